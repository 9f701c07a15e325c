"""Medians, landmark survival, hazard ratios and log-rank tests, from lifelines.

Where lifelines and R's survival package differ, these functions follow R. In all of them,
``time`` and ``event`` have shape (subjects,), and ``event`` is False for a censored subject.
"""

from typing import Literal

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

from rmst_aug._core import SAME_TIME, Array
from rmst_aug._isolation import lifelines_isolated
from rmst_aug._warn import warn
from rmst_aug.exceptions import WorkingModelWarning

_EQUAL_TO_HALF = np.finfo(float).eps ** 0.5  # R's tolerance, about 1.5e-8
_LARGEST_LOG_RATIO = 50  # far beyond any finite estimate from data that fit in memory


def kaplan_meier_curve(time: Array, event: Array, alpha: float) -> pd.DataFrame:
    """Return the Kaplan-Meier curve with its pointwise 1 − alpha confidence limits.

    There is a row for each distinct time, with ``survival``, ``lower`` and ``upper``. The limits
    are on the log-log scale: S^exp(∓z σ / log S), where σ² = Σ d / (n (n − d)) is Greenwood's
    sum over the d events among n at risk. They are NaN where S is 0 or 1, as in R's ``survfit``,
    because log(−log S) is not finite there.
    """
    from lifelines import KaplanMeierFitter

    with lifelines_isolated():
        fitter = KaplanMeierFitter(alpha=alpha).fit(time, event)
    curve = pd.concat([fitter.survival_function_, fitter.confidence_interval_], axis=1)
    curve = curve.set_axis(["survival", "lower", "upper"], axis=1).loc[np.unique(time)]
    curve.loc[curve["survival"].isin([0, 1]), ["lower", "upper"]] = np.nan
    return curve


def median_time(curve: pd.Series) -> float:
    """Return the first time at which a curve is at or below 0.5, or NaN if it never is.

    If the curve equals 0.5 there and falls again later, the result is the midpoint of the two
    times. This is the rule of R's ``print(survfit(...))``. Applied to a curve's confidence
    limits, it gives the limits of the median.
    """
    reached = curve[curve < 0.5 + _EQUAL_TO_HALF]
    if reached.empty:
        return np.nan
    later_falls = reached[reached < reached.iloc[0]]
    if abs(reached.iloc[0] - 0.5) < _EQUAL_TO_HALF and not later_falls.empty:
        return float(reached.index[0] + later_falls.index[0]) / 2
    return float(reached.index[0])


def curve_at(curve: pd.DataFrame, times: Array) -> Array:
    """Return a curve's survival and limits at ``times``, with shape (times, 3).

    An event at one of the times counts by that time. As in R's ``summary(fit, times=...)``,
    all three are 1 before the first observed time. They are NaN after the last.
    """
    rows = np.searchsorted(curve.index, times * (1 + SAME_TIME), side="right")
    values = np.vstack([np.ones(3), curve.to_numpy()])[rows]
    values[times * (1 - SAME_TIME) > curve.index[-1]] = np.nan
    return values


def has_event_while_others_at_risk(time: Array, event: Array, in_arm: Array) -> bool:
    """Return whether the arm has an event while someone outside the arm is at risk.

    Cox's partial likelihood has a finite maximum exactly when this holds for both arms.
    """
    return bool(np.any(time[event & in_arm] <= time[~in_arm].max()))


def cox_hazard_ratio(time: Array, event: Array, treated: Array, alpha: float) -> Array:
    """Return the hazard ratio of treated to control, and its 1 − alpha Wald limits.

    These are exp(β) and exp(β ∓ z SE), where β maximizes Cox's partial likelihood with the
    arm as the only covariate and Efron's method for ties, as in R's ``coxph``. The caller must
    check that the maximum is finite.
    """
    from lifelines import CoxPHFitter
    from lifelines.exceptions import ConvergenceWarning

    data = pd.DataFrame({"time": time, "event": event, "treated": treated.astype(float)})
    # lifelines takes its starting value on the scale of the standardized covariate.
    start = np.array([_starting_log_ratio(time, event, treated) * data["treated"].std()])
    with lifelines_isolated() as caught:
        fitter = CoxPHFitter(alpha=alpha).fit(data, "time", "event", initial_point=start)
    # Before it fits, lifelines guesses from each column whether the maximum is infinite. We know
    # that it is not, so only its other warnings are passed on.
    messages = [str(each).strip() for each in caught if isinstance(each, ConvergenceWarning)]
    if any(not message.startswith("Column") for message in messages):
        warn(
            "lifelines warned that its Cox model may not have converged.",
            WorkingModelWarning,
            remedy="Check the hazard ratio with other software before you report it.",
        )
    return np.exp([fitter.params_["treated"], *fitter.confidence_intervals_.loc["treated"]])


def _starting_log_ratio(time: Array, event: Array, treated: Array) -> float:
    """Return the root of Efron's score, as the value from which lifelines starts its search.

    From its own start at 0, lifelines' Newton steps can diverge if one arm is very small.

    The score is the treated arm's number of events less Σ r₁e^β / (r₁e^β + r₀), summed over all
    the events. For the k-th of d tied events, counted from 0, r is the arm's number at risk
    less k/d of its events at that time. The score falls as β rises, so it has one root.
    """

    def count_before(times: Array, limits: Array, side: Literal["left", "right"]) -> Array:
        return np.searchsorted(np.sort(times), limits, side=side)

    def count_at(times: Array, limits: Array) -> Array:
        return count_before(times, limits, "right") - count_before(times, limits, "left")

    event_times = np.sort(time[event])
    rank_in_tie = np.arange(event_times.size) - count_before(event_times, event_times, "left")
    fraction_removed = rank_in_tie / count_at(event_times, event_times)
    risk_sets = []
    for in_arm in (treated, ~treated):
        at_risk = in_arm.sum() - count_before(time[in_arm], event_times, "left")
        risk_sets.append(at_risk - fraction_removed * count_at(time[in_arm & event], event_times))
    with np.errstate(divide="ignore"):
        log_odds = np.log(risk_sets[0]) - np.log(risk_sets[1])

    def score(log_ratio: float) -> float:
        return np.sum(event & treated) - expit(log_ratio + log_odds).sum()

    return brentq(score, -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)


def logrank_p_value(time: Array, event: Array, treated: Array) -> float:
    """Return the two-sided p-value of the log-rank test, as in R's ``survdiff``.

    The statistic is (O − E)² / V on one degree of freedom, with the treated arm's observed and
    expected events and the hypergeometric variance. The p-value is NaN if V is 0: that is,
    unless some event occurs while both arms are at risk and someone at risk outlives it.
    """
    from lifelines.statistics import logrank_test

    both_at_risk = time <= min(time[treated].max(), time[~treated].max())
    someone_outlives = (time < time.max()) | (~event[time == time.max()]).any()
    if not (event & both_at_risk & someone_outlives).any():
        return np.nan
    with lifelines_isolated():
        test = logrank_test(time[treated], time[~treated], event[treated], event[~treated])
    return float(test.p_value)
