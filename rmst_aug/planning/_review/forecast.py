"""The date on which a reviewed trial will have its power, given the entries that it really has."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rmst_aug._core.calendar import EnrolmentTimes
from rmst_aug._inputs.cutoff import TrialDates
from rmst_aug.exceptions import NotEstimableError
from rmst_aug.planning._design import FittedDesign, ReviewedCalendar
from rmst_aug.planning._diagnostics import SAFE_PROBABILITY
from rmst_aug.planning._follow_up_needed import NoFollowUpSuffices, shortest_follow_up
from rmst_aug.planning._model import DesignModel
from rmst_aug.planning._review.effects import under_each_effect


@dataclass(frozen=True)
class Forecast:
    """The dates that a review predicts.

    ``cutoff`` is the date of the review's data, and ``last_entry`` is that of the last subject's
    entry, real or projected. ``final_cutoff`` is the first date with the target power, or None if
    there is none. Each is a number or a calendar date, as the user's entries were.
    """

    cutoff: Any
    last_entry: Any
    final_cutoff: Any
    by_effect: list[Any]  # the same for the difference alone, and for any hazard ratio alone
    left_out: dict[str, str] = field(default_factory=dict)  # why an effect's date is unknown


def projected_entries(
    model: DesignModel, timeline: TrialDates, enrolled: int, planned: int, n: int
) -> EnrolmentTimes:
    """Return the entry times of all ``n`` subjects, real and projected, from the first entry.

    ``timeline`` has the reviewed subjects. If more are ``enrolled``, the others are spread evenly
    between the last known entry and the cut-off. The rest enter after the cut-off. Enrolment counts
    as closed if the ``planned`` size has been reached.
    """
    today, times = timeline.elapsed(timeline.cutoff), np.sort(timeline.entry) - timeline.start
    unlisted = np.linspace(times[-1], today, enrolled - times.size + 1)[1:]
    entries = EnrolmentTimes.on(model.calendar, np.append(times, unlisted))
    return replace(entries.continued(today, n, closed=enrolled >= planned), size=n)


def forecast(
    design: FittedDesign, timeline: TrialDates, entries: EnrolmentTimes
) -> tuple[Forecast, ReviewedCalendar]:
    """Return the dates for the review's report, and the calendar that later looks will use.

    If the hazard ratio is held, the final date is that for the ratio alone. Otherwise the design's
    difference and any hazard ratio must both reach the target power.
    """
    held = "ratio" if design.settings.hazard_ratios else "difference"
    models, cutoffs, left_out = under_each_effect(design), dict[str, float | None](), {}
    for name, model in models.items():
        if model is None:
            continue
        try:
            cutoffs[name] = _first_cutoff_with_power(model, timeline, entries)
        except NotEstimableError as error:
            if name == held:
                raise
            left_out[name] = str(error)
    deciding = [cutoffs[held]] if held == "ratio" else list(cutoffs.values())
    reached = [cutoff for cutoff in deciding if cutoff is not None]
    final = max(reached) if len(reached) == len(deciding) else None

    def as_date(cutoff: float | None) -> Any:
        return None if cutoff is None else timeline.clock.date(cutoff)

    dates = Forecast(
        cutoff=as_date(timeline.cutoff),
        last_entry=as_date(timeline.start + entries.accrual),
        final_cutoff=as_date(final),
        by_effect=[as_date(cutoffs.get(name)) for name in models],
        left_out=left_out,
    )
    final_date = None if final is None else float(timeline.elapsed(final))
    return dates, ReviewedCalendar(entries.times, final_date)


def _first_cutoff_with_power(
    model: DesignModel, timeline: TrialDates, entries: EnrolmentTimes
) -> float | None:
    """Return the first cut-off that gives the target power, or None if no follow-up is enough."""
    if not model.is_detectable:
        return None
    real = model.one_look.with_settings(calendar=entries)
    try:
        wait = shortest_follow_up(real, entries.times.size, SAFE_PROBABILITY)
    except NoFollowUpSuffices:
        return None
    return max(timeline.cutoff_after(entries.accrual + wait), timeline.cutoff)
