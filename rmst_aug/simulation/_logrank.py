"""The log-rank test of simulated trials, and the simulations that it does not suit."""

import numpy as np

from rmst_aug._core import SAME_TIME, Array
from rmst_aug._core.hypothesis import Hypothesis
from rmst_aug._core.logrank import logrank
from rmst_aug._warn import warn
from rmst_aug.exceptions import RMSTWarning
from rmst_aug.simulation._batch import TrialBatch
from rmst_aug.simulation._sampling import LAST_TIME, Sampler

_FEW_FOLLOWED = 1e-3  # a probability of being uncensored too small to matter


def check_logrank(hypothesis: Hypothesis, multi_arm: bool, looks: bool) -> None:
    """Raise if the log-rank test is requested with several arms, a margin or interim looks."""
    if multi_arm:
        raise ValueError(
            "logrank=True compares two arms, and makes no adjustment for the comparisons of "
            "MultiArmRMST. Simulate two of the arms with AugmentedRMST, or leave logrank out."
        )
    if hypothesis.margin:
        raise ValueError(
            f"logrank=True tests for no difference, and the RMST's margin={hypothesis.margin:g} "
            "does not define a margin for the hazard ratio. Leave margin or logrank out."
        )
    if looks:
        raise ValueError(
            "logrank=True is for a single analysis: the design's boundaries follow the RMST's "
            "information, and the log-rank test would need its own boundaries. Leave looks or "
            "logrank out."
        )


def warn_about_follow_up(sampler: Sampler, n: int, censors_itself: bool) -> None:
    """Warn if the scenario's follow-up after tau, which the log-rank test uses, is unrealistic.

    That is so if its curves end before its follow-up does, or if it has no censoring.
    ``censors_itself`` is true for a user's function, which may apply its own censoring.
    """
    longest_follow_up = LAST_TIME
    if sampler.calendar is not None:
        longest_follow_up = float(sampler.calendar.for_size(n).end)
    elif sampler.censoring_time is not None:
        longest_follow_up = min(
            longest_follow_up, sampler.censoring_time(np.array([_FEW_FOLLOWED]))[0]
        )
    if sampler.end * (1 + SAME_TIME) < longest_follow_up:
        warn(
            f"The scenario has no events after time {sampler.end:g}, though its censoring follows "
            "subjects for longer, so power_logrank is the power with follow-up ending at that "
            "time.",
            RMSTWarning,
            remedy=(
                "Use curves that cover all follow-up, or a ResampledScenario with a later tau "
                "than the analysis's."
            ),
        )
    elif sampler.calendar is None and sampler.censoring_time is None and not censors_itself:
        warn(
            "The scenario has no censoring, so the log-rank test follows everyone to their event, "
            "and power_logrank is higher than a real trial's.",
            RMSTWarning,
            remedy="Give the scenario censoring=FollowUp(...).",
        )


def logrank_p_values(hypothesis: Hypothesis, batch: TrialBatch, sizes: Array) -> Array:
    """Return the log-rank p-value of each trial's first ``sizes`` subjects, as (trials,).

    The statistic is the unstratified one of ``_core.logrank``, on all follow-up. The p-value has
    the sidedness of ``hypothesis``, and is NaN where the statistic has no variance.
    """
    time, event, arm, present = batch.head(sizes)
    if event.dtype != bool:
        raise ValueError(
            "logrank=True is not for competing events. It would compare cause-specific hazards, "
            "which can be equal when the time lost to the event differs, and the reverse. Leave "
            "logrank out, or simulate the first event of any cause."
        )
    return hypothesis.p_value(logrank(time, event, arm == 1, present))[:, 0]
