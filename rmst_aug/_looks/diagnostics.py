"""Check that a running trial's dates, units and data can be those of its design."""

import numpy as np
import pandas as pd

from rmst_aug._analysis.comparison import Comparison
from rmst_aug._design.plan import Plan
from rmst_aug._design.settings import Settings
from rmst_aug._looks.progress import Progress
from rmst_aug._warn import warn
from rmst_aug.core import Array
from rmst_aug.core.piecewise import integral
from rmst_aug.exceptions import (
    CalendarWarning,
    ExtremeWeightsWarning,
    FewAtRiskWarning,
    ImbalanceWarning,
    OffPlanWarning,
    OptimisticPlanWarning,
    RMSTWarning,
    SmallSampleWarning,
)
from rmst_aug.inputs.adequacy import implausible_shares
from rmst_aug.inputs.columns import fold, key_of, show
from rmst_aug.inputs.cutoff import Timeline
from rmst_aug.inputs.outcome import Outcome

_FIXED = "The protocol's analysis stands."
# What a committee can do about an analysis's warnings, since it cannot change the analysis.
COMMITTEE_REMEDIES: dict[type[RMSTWarning], str] = {
    FewAtRiskWarning: f"{_FIXED} Take care with a statistic that is near a boundary.",
    ExtremeWeightsWarning: f"{_FIXED} Read it beside the unadjusted estimate.",
    SmallSampleWarning: f"{_FIXED} Near a boundary, read z beside that of small_sample=True.",
}
_FAR_BELOW = 0.35  # of the plan. The nearest two units, weeks and months, make it 0.23.


def check_calendar(
    settings: Settings, plan: Plan | None, n_planned: int, timeline: Timeline, outcome: Outcome
) -> None:
    """Entries in a shorter unit than the design's look like very slow enrolment."""
    timeline.check_is_cut(outcome)
    assert settings.calendar is not None
    calendar, tau = settings.calendar.for_size(n_planned), settings.tau
    elapsed, followed = timeline.elapsed(timeline.cutoff), timeline.followed(timeline.cutoff)
    slowness = calendar.end / max(elapsed, calendar.end)
    if calendar.accrual:
        due = integral(calendar.rates, calendar.breaks, [np.ptp(timeline.entry), calendar.accrual])
        slowness = min(len(outcome) / n_planned * due[1] / max(due[0], 1e-100), 4 * slowness)
    censored = (outcome.event == 0) & (outcome.time < tau)
    if slowness < _FAR_BELOW:
        unit = timeline.clock.unit
        remedy = "Give entry and cutoff in tau's unit, or as EntryDates(dates, unit=tau's unit)."
        opening = (
            f"By entry and cutoff the trial has run for {elapsed:.5g}{f' {unit}' * bool(unit)} "
            f"and has {len(outcome)} subjects, where the design has {n_planned} by "
            f"{calendar.accrual:.5g} and ends at {calendar.end:.5g}"
        )
        short = outcome.time < _FAR_BELOW * followed
        if np.mean(short & censored) > 0.2 or (elapsed > 4 * calendar.end and short.mean() > 0.5):
            raise ValueError(
                f"{opening}; yet the times are far shorter than that allows. So entry and cutoff "
                f"are in a shorter unit than the times. {remedy}"
            )
        planned = plan.control.free_of_event.at(np.minimum(outcome.time, tau)) if plan else 1.0
        expected = -np.log(np.maximum(planned, 1e-3)).sum()
        events = np.count_nonzero((outcome.event == 1) & (outcome.time <= tau))
        if expected > 20 and events < 0.75 * _FAR_BELOW * expected:
            raise ValueError(
                f"{opening}; and it has {events} events by tau={tau:g}, where the design expects "
                f"{expected:.0f}. So the times, entry and cutoff are in a shorter unit than tau. "
                f"Convert the times to tau's unit. {remedy}"
            )
        warn(f"{opening}. If enrolment is not so slow, check the unit. {remedy}", CalendarWarning)
    gaps = followed - outcome.time
    gap = gaps.min()
    at_the_end = censored & (gaps < gap + min(gap, 0.1 * tau))
    if gap > 0.02 * tau and at_the_end.sum() > max(10, 0.05 * len(outcome)):
        warn(
            f"The data end on {timeline.clock.text(timeline.cutoff - gap)}, well before "
            f"cutoff={timeline.clock.text(timeline.cutoff)}, so the trial is taken to have more "
            "follow-up than it has. Give as cutoff the date of the data, not of the meeting.",
            CalendarWarning,
        )


def check_earlier_looks(history: pd.DataFrame, timeline: Timeline) -> None:
    """Today's entries, cut back to each earlier look, must be about the subjects it had."""
    dates, text = np.append(history["cutoff"], timeline.cutoff), timeline.clock.text
    if len(dates) > 1 and dates[-1] <= dates[-2]:
        raise ValueError(
            f"The looks are out of order: their cut-offs are {', '.join(map(text, dates))}. Each "
            "must be later than the last. To repeat a look on corrected data, pass the history "
            "from before it."
        )
    for row in history.itertuples():
        count = np.count_nonzero(timeline.entry <= row.cutoff)
        if abs(count - row.enrolled) > max(0.1 * row.enrolled, 5):
            raise ValueError(
                f"By entry, {count} subjects were in by look {row.look}, on {text(row.cutoff)}, "
                f"but the column 'enrolled' of previous has {row.enrolled}. Pass everyone enrolled "
                "so far, not only the new ones, and keep entry on the calendar that was used then."
            )


def check_same_comparison(history: pd.DataFrame, differences: Array, found: Comparison) -> None:
    """Today's ``differences``, cut back to the earlier looks, should be about those they found."""
    labels = [fold(str(key_of(label, yes_no=True))) for label in found.arms.labels]
    for row, today in zip(history.itertuples(), differences, strict=False):
        if fold(str(key_of(row.control, yes_no=True))) == labels[1] != labels[0]:
            raise ValueError(
                f"The control at look {row.look} was {show([row.control])}, by the column "
                f"'control' of previous, and is now {show(found.arms.labels[:1])}. That would turn "
                "harm into benefit. Give the analysis the protocol's control at every look."
            )
        if abs(today - row.difference) > row.std_error:
            warn(
                f"Cut back to look {row.look}, today's data have the difference {today:.4g}, but "
                f"that look found {row.difference:.4g}. Corrections seldom move it so far. Check "
                "that the control, the arms' codes, the endpoint and the analysis are unchanged.",
                OffPlanWarning,
            )


def warn_about_enrolment(progress: Progress, found: Comparison, final: bool) -> None:
    schedule, times = progress.schedule, progress.entries.times
    enrolled, n_planned, calendar = times.size, round(schedule.n), schedule.timing.calendar
    if enrolled > 1.1 * n_planned + 1:
        warn(
            f"{enrolled} subjects are enrolled, but n_planned={n_planned}, so alpha is spent "
            "against less information than the trial will have. Pass the size it is to reach.",
            OptimisticPlanWarning,
        )
    pause = progress.date - times[-1]
    if not final and enrolled < n_planned and pause * enrolled > 20 * times[-1] > 0:
        warn(
            f"Nobody has entered for {pause:.3g}, with {enrolled} of n_planned={n_planned} in. "
            "Conditional power assumes that the rest will still come, and the trial stays open "
            f"past its follow-up of {calendar.follow_up:g}. If enrolment has closed, pass "
            f"n_planned={enrolled}.",
            OffPlanWarning,
        )
    fraction = schedule.timing.plan.settings.treated_fraction
    if implausible_shares(found.augmented.sizes, np.array([1 - fraction, fraction])):
        warn(
            f"The design treats {fraction:.0%} of the subjects, but {found.shares[1]:.0%} of these "
            "are treated. Check the analysis's control, and the design's treated_fraction.",
            ImbalanceWarning,
        )
