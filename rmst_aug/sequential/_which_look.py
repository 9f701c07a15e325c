"""Which of the design's looks a call to ``interim_analysis`` is."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._inputs.parameters import check_count
from rmst_aug._warn import warn
from rmst_aug.exceptions import OffPlanWarning
from rmst_aug.planning._stopping_rules import StoppingRules
from rmst_aug.sequential._history import EXTRA, stopped_at
from rmst_aug.sequential._progress import NEARLY_COMPLETE, FollowUpProgress


@dataclass(frozen=True)
class LookPosition:
    """A look's place in the design, whose looks count from 0."""

    planned: int | None  # None for an extra look
    taken: int  # the planned looks that were taken or skipped before it
    overrun: bool = False  # whether it analyses the data that came in after an early stop

    @property
    def kind(self) -> int:
        """Return the planned look that says whether this one has efficacy and futility boundaries.

        That is the look itself or, for an extra look, the next planned one.
        """
        return self.taken if self.planned is None else self.planned

    @property
    def next_look(self) -> int:
        """Return the number, from 0, of the first planned look after this one."""
        return self.taken if self.planned is None else self.planned + 1

    @property
    def number(self) -> int:
        """Return the history's ``planned_look``: the number from 1, or ``EXTRA``."""
        return EXTRA if self.planned is None else self.planned + 1

    def is_final(self, rules: StoppingRules) -> bool:
        """Return whether this is the design's last look, which spends all the remaining alpha."""
        return self.planned == rules.n_looks - 1

    def tau(self, rules: StoppingRules) -> float:
        """Return the horizon. An extra look has the previous planned look's, or else the first."""
        if self.planned is None:
            return float(rules.taus[max(self.taken - 1, 0)])
        return float(rules.taus[self.planned])


def identify_look(
    look: Any, final: bool, history: pd.DataFrame, progress: FollowUpProgress
) -> LookPosition:
    """Return which of the design's looks this call is, or raise if it can be none of them.

    ``look`` and ``final`` are the arguments of ``interim_analysis``. By default the call is the
    next planned look, or the final one once follow-up is over. After an early stop it can only be
    the overrun, the analysis of the data that came in afterwards.
    """
    n_looks, stop = progress.schedule.rules.n_looks, stopped_at(history)
    if stop is not None:
        return _overrun(look, final, history, stop)
    taken = int(max(history["planned_look"], default=0))
    if isinstance(look, str) and look == "extra":
        if final:
            raise ValueError('An extra look is never final. Leave out look="extra" or final=True.')
        return LookPosition(None, taken)
    if look is not None:
        name = 'look, unless it is "extra", counts the planned looks from 1, and so'
        if check_count(name, look, 1, n_looks) <= taken:
            raise ValueError(
                f"look={look}, but previous already has planned look {taken}, and a look is never "
                'renamed. Name a later one, or look="extra". To repeat a look on corrected data, '
                "pass the history from before it."
            )
    planned = taken if look is None else int(look) - 1
    if final or look == n_looks:
        _warn_if_closed_early(history, progress)
        planned = n_looks - 1
    elif look is not None:
        planned = n_looks - 1 if _closes_though_named(progress) else planned
    else:
        _warn_about_unnamed_look(planned, progress)
        planned = n_looks - 1 if progress.complete else planned
    if planned and history.empty:
        warn(
            f"This is planned look {planned + 1}, but no previous was given, so it is taken to be "
            "the first that was held.",
            OffPlanWarning,
            remedy=(
                "If an earlier one was held, this boundary is too low: pass "
                "that look's history as previous."
            ),
        )
    return LookPosition(planned, taken)


def _overrun(look: Any, final: bool, history: pd.DataFrame, stop: int) -> LookPosition:
    """Return the place of the one analysis that may follow an early stop, or else raise."""
    row = history.iloc[stop]
    remedy = "Report that result, and describe later data with AugmentedRMST."
    if stop + 1 < len(history):
        remedy = f"Its overrun has been analysed too. {remedy}"
    elif row["decision"] != "not shown":
        number = int(row["planned_look"])
        if final and look is None:
            before = int(max(history["planned_look"].iloc[:stop], default=0))
            return LookPosition(None if number == EXTRA else number - 1, before, overrun=True)
        remedy = (
            "For the final inference with the data that came in afterwards, call once more with "
            "final=True and no look."
        )
        if row["action"] != "stop" and row["spending_time"] < 1:
            remedy += (
                " If the committee chose to continue instead, pass "
                'previous=result.record("continue").history, or write continue in that '
                "look's column 'action'."
            )
    cause = f"with the decision {row['decision']!r}, so no alpha is left for another"
    if row["decision"] in ("continue", "futility"):
        cause = "because the committee stopped it, so no later look can make a claim"
    raise ValueError(f"The trial stopped at look {row['look']}, {cause}. {remedy}")


def _closes_though_named(progress: FollowUpProgress) -> bool:
    """Return whether a look that was named as an interim one must be the final analysis.

    It must if follow-up is over, the follow-up fraction is at least 0.95, and any final date that a
    blinded review set has come.
    """
    has_follow_up = progress.complete and progress.fraction >= NEARLY_COMPLETE
    return bool(has_follow_up) and not progress.is_before_reviewed_date


def _warn_if_closed_early(history: pd.DataFrame, progress: FollowUpProgress) -> None:
    """Warn if a final analysis follows an earlier look with under 95% of the follow-up.

    Spending all the alpha because an earlier look was promising raises the type I error.
    """
    if history.empty or progress.fraction >= NEARLY_COMPLETE:
        return
    message = (
        f"This final analysis spends all the remaining alpha with only {progress.fraction:.0%} of "
        "the planned follow-up in. That is valid only if the date was chosen without sight of the "
        "results, as when funding ends. If an earlier look's result prompted it, the type I error "
        "is raised, and this result cannot support a claim."
    )
    if history["action"].iloc[-1] != "continue":
        message += (
            " If the committee had already stopped the trial at the last look, pass "
            'previous=result.record("stop").history, and these data are its overrun.'
        )
    warn(message, OffPlanWarning)


def _warn_about_unnamed_look(planned: int, progress: FollowUpProgress) -> None:
    """Warn if a call with neither ``look`` nor ``final`` may not be the look that was meant.

    ``planned`` is the next planned look, counted from 0. One case is a call that closes the trial
    with under 95% of the follow-up, or before a review's final date. The other is a date that is
    nearer to another look, which is final or has other kinds of boundary.
    """
    schedule, fraction = progress.schedule, float(progress.fraction)
    rules, last = schedule.rules, schedule.rules.n_looks - 1
    if progress.complete or planned == last:
        if fraction < NEARLY_COMPLETE or progress.is_before_reviewed_date:
            why = "it is the design's last"
            if progress.complete:
                why = "follow-up after the last entry is over"
            when = f"with only {fraction:.0%} of the planned follow-up in"
            if fraction >= NEARLY_COMPLETE:
                when = "before the date that the blinded review set"
            warn(
                f"This look closes the trial, because {why}, {when}. The result stands: taking it "
                "again as an extra look after seeing it would raise the type I error.",
                OffPlanWarning,
                remedy='If a look must not close the trial, pass look="extra" before you '
                "see its result.",
            )
        return
    nearest = int(np.abs(schedule.model.cutoffs - progress.date).argmin())
    kinds = {(rules.has_efficacy(k), rules.has_futility(k)) for k in (planned, nearest)}
    own_boundaries = rules.spending_times is not None or bool(rules.futility_z) or len(kinds) > 1
    if nearest != planned and (own_boundaries or nearest == last):
        warn(
            f"This was taken as planned look {planned + 1}, but its date is nearer that of look "
            f"{nearest + 1}, and the two have different boundaries.",
            OffPlanWarning,
            remedy=(
                "Use the look that was intended "
                'before the result was seen, and name every look: look=its number, look="extra" or '
                "final=True."
            ),
        )
