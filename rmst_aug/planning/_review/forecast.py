"""The date on which a reviewed trial will have its power, given the entries that it really has."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rmst_aug._core.calendar import Entries
from rmst_aug._inputs.cutoff import Timeline
from rmst_aug.exceptions import NotEstimableError
from rmst_aug.planning._design import Design
from rmst_aug.planning._diagnostics import SAFE_PROBABILITY
from rmst_aug.planning._model import Model
from rmst_aug.planning._review.effects import under_each_effect
from rmst_aug.planning._timing import shortest_follow_up


@dataclass(frozen=True)
class Forecast:
    """Each is a time on the entries' calendar, or a date; None for a power never reached."""

    cutoff: Any
    last_entry: Any
    final_cutoff: Any
    by_effect: list[Any]  # the same for the difference alone, and for any hazard ratio alone


def projected_entries(
    model: Model, timeline: Timeline, enrolled: int, planned: int, n: int
) -> Entries:
    """Of n subjects. Any who are enrolled and not in the timeline entered after those who are."""
    today, times = timeline.elapsed(timeline.cutoff), np.sort(timeline.entry) - timeline.start
    unlisted = np.linspace(times[-1], today, enrolled - times.size + 1)[1:]
    entries = Entries.on(model.calendar, np.append(times, unlisted))
    return replace(entries.continued(today, n, closed=enrolled >= planned), size=n)


def forecast(design: Design, timeline: Timeline, entries: Entries) -> Forecast:
    as_date, dates = timeline.clock.date, dict[str, Any]()
    models = under_each_effect(design)
    for name, model in models.items():
        dates[name] = None
        with suppress(NotEstimableError):  # no follow-up will do
            if model is not None and model.is_detectable:
                real = model.one_look.with_settings(calendar=entries)
                wait = shortest_follow_up(real, entries.times.size, SAFE_PROBABILITY)
                dates[name] = as_date(
                    max(timeline.cutoff_after(entries.accrual + wait), timeline.cutoff)
                )
    needed = [dates[name] for name, model in models.items() if model is not None]
    final, last = None if None in needed else max(needed), timeline.start + entries.accrual
    return Forecast(as_date(timeline.cutoff), as_date(last), final, list(dates.values()))
