"""How far the data of a look lag behind its cut-off.

A lag that differs between the arms biases the estimate, and no boundary can repair that. At a
non-inferiority margin even an equal lag raises the type I error.
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import mannwhitneyu

from rmst_aug._core import EVENT, Array
from rmst_aug._inputs.columns import show
from rmst_aug._inputs.cutoff import TrialDates
from rmst_aug._inputs.outcome import Outcome
from rmst_aug._warn import warn
from rmst_aug.analysis._comparison import AnalysisResult
from rmst_aug.exceptions import OffPlanWarning

_NEGLIGIBLE = 0.01  # a lag under this fraction of tau is ignored
_BEYOND_CHANCE = 0.005  # a p-value; it is small because every look makes the test
_FEWEST_SUBJECTS = 5  # in an arm, for a median to mean something
_RECENT = 1 / 8  # of tau: the time before the cut-off in which late reports would be missing
_CLEAR_DEFICIT = 2.6  # standard deviations: one-sided 0.5%, since every look makes the test
_CONFIRM = "Before the committee acts on a crossing, confirm it on cleaned data for the same date."


@dataclass(frozen=True)
class DataLag:
    """The time from the last contact to the cut-off, among the subjects censored before tau."""

    medians: tuple[float, ...]  # for each arm, the control first; NaN if it has no such subject
    # The same lags in each arm, for those who entered less than tau ago. The others are mostly
    # dropouts, whose last contact is long ago however current the data are.
    of_recent_entrants: tuple[Array, ...]
    recent_events: tuple[int, float] | None  # seen and expected, if clearly too few were seen

    @classmethod
    def of(cls, outcome: Outcome, timeline: TrialDates, members: Array, tau: float) -> "DataLag":
        """Return the lags in each arm, and any shortage of events just before the cut-off.

        A subject's lag is the time from entry to the cut-off, less the observed time. ``members``
        is a mask with the shape (arms, subjects). See "Data that lag" in docs/method.md.
        """
        possible = timeline.followed(timeline.cutoff)
        lag = np.maximum(possible - outcome.time, 0.0)
        lag[lag <= 1.5 * timeline.clock.day + 1e-6 * tau] = 0.0  # the day of entry may be counted
        censored = (outcome.event == 0) & (outcome.time < tau)
        medians = tuple(_median(lag[arm & censored]) for arm in members)
        recent = tuple(lag[arm & censored & (possible < tau)] for arm in members)
        return cls(medians, recent, _deficit_of_recent_events(outcome, possible, tau))

    def warn(self, comparison: AnalysisResult, unit: str | None, crossed: bool) -> None:
        """Warn if the data lag behind the cut-off in a way that can raise the type I error.

        Lags that differ between the arms, by a Mann-Whitney test, warn if their medians or upper
        quartiles differ too. If only their means differ, the cause may be unequal dropout, which
        does no harm. That warns only if the look ``crossed`` a boundary for efficacy or harm.

        With a non-inferiority margin, an equal lag or late reporting of events also warns.
        Otherwise late reporting warns only at a crossing.
        """
        negligible, test = _NEGLIGIBLE * comparison.settings.tau, comparison.settings.hypothesis
        unit = f" {unit}" if unit else ""
        lags, lagging = self.of_recent_entrants, None
        if min(map(len, lags)) >= _FEWEST_SUBJECTS:
            medians = [_median(lag) for lag in lags]
            upper_quartiles = [float(np.quantile(lag, 0.75)) for lag in lags]
            means = [float(lag.mean()) for lag in lags]
            gap = max(np.ptp(medians), np.ptp(upper_quartiles), np.ptp(means) if crossed else 0.0)
            names = [show([label]) for label in comparison.arms.labels]
            finding = (
                "Among censored subjects who entered less than tau ago, the median time from the "
                f"last contact to the cut-off is {medians[0]:.3g}{unit} in arm {names[0]} and "
                f"{medians[1]:.3g}{unit} in arm {names[1]}. The means are {means[0]:.3g} and "
                f"{means[1]:.3g}{unit}."
            )
            if gap > negligible and mannwhitneyu(*lags).pvalue < _BEYOND_CHANCE:
                warn(
                    f"Follow-up is more current in one arm. {finding} Unless the cause is that "
                    "more subjects have left one arm, this biases the difference, and the "
                    "boundaries cannot allow for it.",
                    OffPlanWarning,
                    remedy=_CONFIRM,
                )
                return
            lagging = finding if max(upper_quartiles) > negligible else None
        late = None
        if self.recent_events is not None:
            late = (
                f"Events seem to be reported late: the last {_RECENT * comparison.settings.tau:.3g}"
                f"{unit} before the cut-off have {self.recent_events[0]}, where earlier follow-up "
                f"predicts {self.recent_events[1]:.0f}."
            )
        if test.margin and (lagging or late):
            warn(
                f"The data lag behind the cut-off. {lagging or late} At a non-inferiority margin "
                "even a lag that is equal in both arms can raise the type I error.",
                OffPlanWarning,
                remedy=_CONFIRM,
            )
        elif crossed and late:
            warn(
                f"{late} If the delay differs between the arms, it biases the difference, and "
                "these data cannot show whether it does.",
                OffPlanWarning,
                remedy=_CONFIRM,
            )


def _median(values: Array) -> float:
    """Return the median, or NaN if there are no values."""
    return float(np.median(values)) if values.size else np.nan


def _deficit_of_recent_events(
    outcome: Outcome, possible: Array, tau: float
) -> tuple[int, float] | None:
    """Return the events seen and expected just before the cut-off, if clearly too few were seen.

    This is a log-rank test. At each event's time since entry, it compares the subjects at risk for
    whom that time falls just before the cut-off with the other subjects at risk. ``possible`` is
    the time from each subject's entry to the cut-off.

    With q_j the recent fraction of the risk set at event j, the expected count is Σ q_j and its
    variance is Σ q_j (1 − q_j). Recent means within tau / 8 of the cut-off. The result is None
    unless the count is more than 2.6 standard deviations too low.
    """
    becomes_recent, is_event = possible - _RECENT * tau, outcome.event == EVENT
    event_times, followed_recently = outcome.time[is_event], outcome.time > becomes_recent
    at_risk = len(outcome) - np.sort(outcome.time).searchsorted(event_times)
    arrived = np.sort(becomes_recent[followed_recently]).searchsorted(event_times)
    departed = np.sort(outcome.time[followed_recently]).searchsorted(event_times)
    recent_fraction = (arrived - departed) / at_risk
    seen, expected = np.count_nonzero(is_event & followed_recently), float(recent_fraction.sum())
    std_deviation = np.sqrt(np.sum(recent_fraction * (1 - recent_fraction)))
    if std_deviation > 0 and expected - seen > _CLEAR_DEFICIT * std_deviation:
        return int(seen), expected
    return None
