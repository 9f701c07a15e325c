"""Check that a running trial's dates and units can be those of its design."""

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.calendar import StudyCalendar
from rmst_aug._core.piecewise import integral
from rmst_aug._inputs.cutoff import TrialDates
from rmst_aug._inputs.outcome import Outcome
from rmst_aug._warn import warn
from rmst_aug.exceptions import CalendarWarning
from rmst_aug.planning._model import DesignModel
from rmst_aug.planning._settings import PlannerSettings

# A pace below this fraction of the planned pace suggests a wrong unit of time. The two closest
# units, weeks and months, give the fraction 0.23.
_FAR_BELOW = 0.35
_UNIT_REMEDY = "Give entry and cutoff in tau's unit, or as EntryDates(dates, unit=tau's unit)."


def check_calendar(
    settings: PlannerSettings,
    model: DesignModel | None,
    n_planned: int,
    timeline: TrialDates,
    outcome: Outcome,
) -> None:
    """Raise an error or warn if the entry dates and the cut-off do not fit the design or the data.

    Dates in a shorter unit than the design's look like very slow enrolment. That is an error if
    the outcomes confirm it, and otherwise a warning. ``model`` is None if the design was not
    fitted. The rules are this package's own.
    """
    timeline.check_is_cut(outcome)
    assert settings.calendar is not None
    calendar, tau = settings.calendar.for_size(n_planned), settings.tau
    elapsed, possible_follow_up = (
        timeline.elapsed(timeline.cutoff),
        timeline.followed(timeline.cutoff),
    )
    censored = (outcome.event == 0) & (outcome.time < tau)
    if _relative_pace(calendar, timeline, len(outcome) / n_planned) < _FAR_BELOW:
        unit = f" {timeline.clock.unit}" if timeline.clock.unit else ""
        finding = (
            f"According to entry and cutoff, the trial has run for {elapsed:.5g}{unit} and has "
            f"{len(outcome)} subjects. The design has {n_planned} subjects by time "
            f"{calendar.accrual:.5g}, and ends at time {calendar.end:.5g}."
        )
        short = outcome.time < _FAR_BELOW * possible_follow_up
        many_censored_early = np.mean(short & censored) > 0.2
        if many_censored_early or (elapsed > 4 * calendar.end and short.mean() > 0.5):
            raise ValueError(
                f"{finding} The subjects' times are far shorter than these dates allow. So entry "
                f"and cutoff are in a shorter unit than the times. {_UNIT_REMEDY}"
            )
        if model is not None:
            _check_number_of_events(model, outcome, tau, finding)
        warn(
            finding,
            CalendarWarning,
            remedy=f"If enrolment is not so slow, check the unit. {_UNIT_REMEDY}",
        )
    _warn_if_data_end_early(timeline, possible_follow_up - outcome.time, censored, tau)


def _relative_pace(calendar: StudyCalendar, timeline: TrialDates, enrolled: float) -> float:
    """Return the trial's pace as a fraction of the planned pace.

    It is the fraction ``enrolled`` of the planned size, divided by the fraction that was due by
    the last entry. It is also low if the trial has run far beyond its planned end.
    """
    pace_by_duration = calendar.end / max(timeline.elapsed(timeline.cutoff), calendar.end)
    if not calendar.accrual:  # everyone enters at once, so there is no rate of enrolment
        return float(pace_by_duration)
    dates = [np.ptp(timeline.entry), calendar.accrual]
    due_so_far, due_in_all = integral(calendar.rates, calendar.breaks, dates)
    return float(min(enrolled * due_in_all / max(due_so_far, 1e-100), 4 * pace_by_duration))


def _check_number_of_events(model: DesignModel, outcome: Outcome, tau: float, finding: str) -> None:
    """Raise an error, which opens with ``finding``, if there are far fewer events than planned.

    The expected number is the sum of the planned cumulative hazard, −log S(t), at each subject's
    time up to tau. With 20 or fewer expected events, chance could explain the difference.
    """
    planned_survival = model.sample.free_of_event.at(np.minimum(outcome.time, tau))
    expected = -np.log(np.maximum(planned_survival, 1e-3)).sum()
    events = np.count_nonzero((outcome.event == 1) & (outcome.time <= tau))
    if expected > 20 and events < 0.75 * _FAR_BELOW * expected:
        raise ValueError(
            f"{finding} The trial has {events} events by tau={tau:g}, where the design expects "
            f"{expected:.0f}. So the times, entry and cutoff are in a shorter unit than tau. "
            f"Convert the times to tau's unit. {_UNIT_REMEDY}"
        )


def _warn_if_data_end_early(timeline: TrialDates, gaps: Array, censored: Array, tau: float) -> None:
    """Warn if the data seem to have been cut well before the cut-off that the user gave.

    ``gaps`` is the time from each subject's last observation to the cut-off, and ``censored``
    marks those censored before tau. Both have the shape (subjects,). The sign of an earlier cut
    is that nobody was seen near the cut-off, and that many were censored just before the data end.
    """
    gap = gaps.min()
    at_the_end = censored & (gaps < gap + min(gap, 0.1 * tau))
    if gap > 0.02 * tau and at_the_end.sum() > max(10, 0.05 * len(gaps)):
        warn(
            f"The data end on {timeline.clock.text(timeline.cutoff - gap)}, well before "
            f"cutoff={timeline.clock.text(timeline.cutoff)}, so the calculation assumes more "
            "follow-up than the trial has.",
            CalendarWarning,
            remedy="Give as cutoff the date of the data, not of the meeting.",
        )
