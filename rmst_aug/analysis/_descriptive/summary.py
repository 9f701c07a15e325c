"""The descriptive survival table that a study report prints beside the RMST."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core import Array
from rmst_aug._inputs.arms import Arms, read_arms, read_groups
from rmst_aug._inputs.outcome import Outcome, read_outcome
from rmst_aug._inputs.parameters import check_number, check_numbers
from rmst_aug._isolation import filters_kept
from rmst_aug._text.context import Reported, ReportOptions
from rmst_aug._text.markdown import Record, joined
from rmst_aug._text.tables import ResultTable
from rmst_aug._warn import recorded, warn
from rmst_aug.analysis._descriptive.report import SurvivalTables, survival_record, survival_report
from rmst_aug.analysis._descriptive.statistics import (
    cox_hazard_ratio,
    curve_at,
    has_event_while_others_at_risk,
    kaplan_meier_curve,
    logrank_p_value,
    median_time,
)
from rmst_aug.exceptions import FewAtRiskWarning, FewEventsWarning

__all__ = ["survival_summary"]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SurvivalSummary(Record, Reported, SurvivalTables):
    """The result of ``survival_summary``, which describes its tables."""

    def summary(self) -> pd.DataFrame:
        """Return each arm's counts, median with its confidence limits, and median follow-up."""
        return ResultTable(self.by_arm.copy())

    def _record(self) -> tuple[str, dict[str, str]]:
        return survival_record(self)

    def __rmst_report__(self, context: ReportOptions) -> str:
        return survival_report(self, context)


@filters_kept()
def survival_summary(
    y: Any, *, times: Any = (), control: Any = None, alpha: float = 0.05
) -> SurvivalSummary:
    """Describe each arm by its median, survival at chosen times, and hazard ratio.

    These are the numbers that a study report prints beside the RMST. They are descriptive:
    they use all the follow-up, and allow for no covariates, strata, interim looks or multiple
    comparisons. lifelines computes them, under the conventions of R's survival package with
    ``conf.type = "log-log"`` and Efron's method for ties.

    Parameters
    ----------
    y : structured array or DataFrame of shape (n_subjects,)
        From ``make_outcome``, with any number of arms or none. Competing events are refused.
    times : float or sequence of float, default=()
        The landmark times at which to estimate survival, in the unit of ``y``.
    control : label, default=None
        The control arm. It may be left out if the arms are 0, 1, ... or there is only one.
    alpha : float, default=0.05
        The two-sided confidence intervals have the level 1 − ``alpha``.

    Returns
    -------
    result : object
        It prints as a short record, and has these methods and attributes:

        - ``summary()``: a row for each arm, the control first, with ``subjects``, ``events``,
          ``censored``, ``median``, ``median_lower``, ``median_upper`` and ``median_follow_up``
          (by reverse Kaplan-Meier). A median or limit that is not reached is NaN.
        - ``landmarks``: ``survival``, ``lower`` and ``upper``, by arm and time. All three are
          NaN beyond the arm's follow-up. The limits are NaN where the curve is 0, and where it
          is still 1 after someone was censored.
        - ``comparisons``: a row for each other arm, with the Cox ``hazard_ratio`` against the
          control, its ``lower`` and ``upper`` limits, and the two-sided ``logrank_p_value``.
          Each row uses only those two arms. The ratio is NaN if it has no finite estimate,
          as when an arm has no events.
        - ``report()``: the tables and their method, as Markdown.
        - ``warnings``: the messages of the warnings that were raised.

    References
    ----------
    Kaplan and Meier (1958). Journal of the American Statistical Association 53, 457-481. The
    survival curve.

    Therneau and Grambsch (2000). Modeling Survival Data. Springer. The Cox model.

    Examples
    --------
    >>> from rmst_aug import make_outcome, survival_summary
    >>> from rmst_aug.datasets import load_colon
    >>> colon = load_colon()
    >>> y = make_outcome(colon["time"], colon["status"], arm=colon["rx"])
    >>> result = survival_summary(y, times=[1825], control="Obs")
    >>> result.summary()["events"].to_dict()
    {'Obs': 164, 'Lev': 149, 'Lev+5FU': 117}
    """
    alpha = check_number("alpha (0.05 for 95% intervals)", alpha, 0, 1)
    landmark_times = np.unique(check_numbers("times", times, 0, closed=True))
    with recorded() as warnings:
        outcome = read_outcome(y, with_arm=True)
        if outcome.event.dtype != bool:
            raise ValueError(
                "survival_summary cannot take competing events: a Kaplan-Meier curve that censors "
                "them overstates the risk of the event, so its medians and landmarks would be "
                "wrong. Use restricted_mean, or KaplanMeierDisplay with scale='incidence'. To "
                "describe the time to the first event of any kind, code every cause as the event."
            )
        labels, members = _read_arms(outcome, control)
        index = pd.Index(labels, name="arm")
        samples = [(outcome.time[rows], outcome.event[rows]) for rows in members]
        curves = [kaplan_meier_curve(time, event, alpha) for time, event in samples]
        arm_rows = [_describe_arm(*one, curve) for one, curve in zip(samples, curves, strict=True)]
        landmarks = _landmarks(index, curves, landmark_times)
        comparisons = _comparisons(index, outcome, members, alpha)
    return SurvivalSummary(
        by_arm=pd.DataFrame(arm_rows, index=index),
        landmarks=landmarks,
        comparisons=comparisons,
        alpha=alpha,
        warnings=tuple(warnings),
    )


def _read_arms(outcome: Outcome, control: Any) -> tuple[tuple[Any, ...], Array]:
    """Return the arms' labels, the control's first, and their members as (arms, subjects)."""
    everyone = np.ones((1, len(outcome)), dtype=bool)
    if outcome.arm is None and control is None:
        return ("all",), everyone
    groups = read_groups(outcome)
    if len(groups) > 1:
        arms, members = read_arms(outcome, control)
        return arms.labels, members
    only_arm = Arms(tuple(label for label, _ in groups.values()), tuple(groups))
    if control is not None:
        only_arm.position(control)  # raises if the control is some other arm
    return only_arm.labels, everyone


def _describe_arm(time: Array, event: Array, curve: pd.DataFrame) -> dict[str, float]:
    """Return one arm's counts, its median with confidence limits, and its median follow-up."""
    # Reverse Kaplan-Meier takes censoring as the event. Its limits, and so alpha, are not used.
    still_followed = kaplan_meier_curve(time, ~event, alpha=0.05)["survival"]
    return {
        "subjects": time.size,
        "events": int(event.sum()),
        "censored": int((~event).sum()),
        "median": median_time(curve["survival"]),
        "median_lower": median_time(curve["lower"]),
        "median_upper": median_time(curve["upper"]),
        "median_follow_up": median_time(still_followed),
    }


def _landmarks(arms: pd.Index, curves: list[pd.DataFrame], times: Array) -> pd.DataFrame:
    """Return each arm's survival and limits at ``times``; beyond follow-up, NaN with a warning."""
    estimates = [curve_at(curve, times) for curve in curves]
    for arm, curve, values in zip(arms, curves, estimates, strict=True):
        if late := [f"{time:g}" for time in times[np.isnan(values[:, 0])]]:
            warn(
                f"Follow-up in arm {arm} ends at {curve.index[-1]:g}, so its survival at "
                f"{joined(late)} is not estimated, and is NaN.",
                FewAtRiskWarning,
                remedy="Choose earlier times, in the unit of y.",
            )
    index = pd.MultiIndex.from_product([arms, times], names=["arm", "time"])
    return ResultTable(np.vstack(estimates), index=index, columns=["survival", "lower", "upper"])


def _comparisons(arms: pd.Index, outcome: Outcome, members: Array, alpha: float) -> pd.DataFrame:
    """Compare each arm with the control, using only the subjects of those two arms."""
    rows = []
    for arm, in_arm in zip(arms[1:], members[1:], strict=True):
        pair = members[0] | in_arm
        time, event, treated = outcome.time[pair], outcome.event[pair], in_arm[pair]
        p_value = logrank_p_value(time, event, treated)
        if reason := _why_no_hazard_ratio(time, event, {arms[0]: ~treated, arm: treated}):
            missing = "hazard ratio and log-rank p-value" if np.isnan(p_value) else "hazard ratio"
            warn(
                f"There is no {missing} for arm {arm} against arm {arms[0]}, because {reason}. "
                "The table has NaN there.",
                FewEventsWarning,
                remedy="Report the numbers of events instead.",
            )
            rows.append([np.nan, np.nan, np.nan, p_value])
        else:
            rows.append([*cox_hazard_ratio(time, event, treated, alpha), p_value])
    columns = ["hazard_ratio", "lower", "upper", "logrank_p_value"]
    return ResultTable(rows, index=arms[1:], columns=columns, dtype=float)


def _why_no_hazard_ratio(time: Array, event: Array, members: dict[Any, Array]) -> str | None:
    """Return the reason why two arms have no finite hazard ratio, or None if they have one."""
    for arm, in_arm in members.items():
        if not event[in_arm].any():
            return f"arm {arm} has no events"
    for arm, in_arm in members.items():
        if not has_event_while_others_at_risk(time, event, in_arm):
            return f"every event in arm {arm} comes after follow-up in the other arm has ended"
    return None
