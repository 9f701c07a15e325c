"""Check that a running trial's dates and units can be those of its design."""

import numpy as np

from rmst_aug._core.piecewise import integral
from rmst_aug._inputs.cutoff import TrialDates
from rmst_aug._inputs.outcome import Outcome
from rmst_aug._warn import warn
from rmst_aug.exceptions import (
    CalendarWarning,
)
from rmst_aug.planning._model import DesignModel
from rmst_aug.planning._settings import PlannerSettings

_FAR_BELOW = 0.35  # of the plan. The nearest two units, weeks and months, make it 0.23.


def check_calendar(
    settings: PlannerSettings,
    model: DesignModel | None,
    n_planned: int,
    timeline: TrialDates,
    outcome: Outcome,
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
        planned = model.sample.free_of_event.at(np.minimum(outcome.time, tau)) if model else 1.0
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
            "follow-up than it has.",
            CalendarWarning,
            remedy="Give as cutoff the date of the data, not of the meeting.",
        )
