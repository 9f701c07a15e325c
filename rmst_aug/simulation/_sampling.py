"""Draw event, censoring and entry times."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from rmst_aug._core import Array, TimeFunction, Values
from rmst_aug._core.calendar import StudyCalendar
from rmst_aug._core.discretize import invert, refine
from rmst_aug._inputs.curves import Curve, exact_inverse, read_curve
from rmst_aug._inputs.rounding import snap
from rmst_aug.planning._calendar import check_dropout_count
from rmst_aug.simulation._batch import TrialBatch
from rmst_aug.simulation._report import Origin

LAST_TIME = 1e12  # whoever lasts this long is censored there
Shape = tuple[int, int]


@dataclass(frozen=True)
class Exits:
    """What ends each subject's follow-up, other than an event."""

    calendar: StudyCalendar | None
    place: Array | None  # in the order of entry, as a fraction
    dropout: Values

    def entry(self, n: Values) -> Array:
        assert self.calendar is not None and self.place is not None
        return self.calendar.for_size(n).entry_time(self.place)

    def study_end(self, n: Values) -> Values:
        """The time from each subject's entry to the final analysis of a trial of n."""
        return np.inf if self.calendar is None else self.calendar.for_size(n).end - self.entry(n)

    def censor(self, batch: TrialBatch, n: Values) -> TrialBatch:
        return batch.censored(np.minimum(self.study_end(n), self.dropout))


@dataclass(frozen=True)
class Sampler:
    """A scenario, as the runner needs it."""

    draw: Callable[[np.random.Generator, Shape], TrialBatch]
    censoring: Curve | None
    calendar: StudyCalendar | None
    censoring_time: TimeFunction | None  # for censoring that is not a calendar
    allocation: Array | None  # the probability of each arm, if it is known
    origin: Origin
    end: float = np.inf  # of the arms' curves: whoever gets there is censored

    def exits(self, rng: np.random.Generator, batch: TrialBatch) -> Exits:
        shape = batch.time.shape
        if self.calendar is not None:
            return Exits(self.calendar, rng.random(shape), dropout_times(self.calendar, rng, batch))
        inverse = self.censoring_time
        return Exits(None, None, np.inf if inverse is None else inverse(rng.random(shape)))

    def settled_at(self, tau: float) -> "Sampler":
        """With times that miss tau only by rounding put at it, as ``fit`` puts them."""
        return replace(self, draw=partial(_snapped, self.draw, tau))

    def in_time(
        self, rng: np.random.Generator, shape: Shape, n: int, review: float = 0.0
    ) -> TrialBatch:
        """Trials with their entry times, censored so far only by dropout."""
        assert self.calendar is not None
        batch = replace(
            self.draw(rng, shape), entry=entry_times(self.calendar, rng, shape, n, review)
        )
        return batch.censored(dropout_times(self.calendar, rng, batch))

    def trials(self, rng: np.random.Generator, shape: Shape) -> TrialBatch:
        batch = self.draw(rng, shape)
        return self.exits(rng, batch).censor(batch, shape[1])


def _snapped(draw: Callable[..., TrialBatch], tau: float, *arguments: Any) -> TrialBatch:
    batch = draw(*arguments)
    return replace(batch, time=snap(batch.time, tau))


def inverse_of(curve: Any, role: str) -> TimeFunction:
    """The function that turns a uniform variable into a time from ``curve``."""
    read = read_curve(curve, role)
    if (exact := exact_inverse(curve)) is not None:
        return exact
    grid = np.geomspace(1 / LAST_TIME, min(read.end, LAST_TIME), 8192)
    grid, values = refine(read.sf, np.union1d(grid, [0.0, *read.jumps]))
    return partial(invert, grid, np.minimum.accumulate(values))


def dropout_times(calendar: StudyCalendar, rng: np.random.Generator, batch: TrialBatch) -> Values:
    check_dropout_count(calendar, len(batch.labels))
    if not np.any(calendar.dropout):
        return np.inf
    hazard = np.take(calendar.dropout, batch.arm) if np.ndim(calendar.dropout) else calendar.dropout
    return rng.exponential(1 / np.maximum(hazard, 1e-100), batch.time.shape)


def entry_times(
    calendar: StudyCalendar, rng: np.random.Generator, shape: Shape, n: int, review: float
) -> Array:
    """Sorted entries: n during accrual, then any more at the going rate, after the review."""
    calendar = calendar.for_size(n)
    planned = np.sort(rng.random((shape[0], n)), axis=1)
    further = 1 + np.cumsum(rng.exponential(1 / n, (shape[0], shape[1] - n)), axis=1)
    pause = max(review - calendar.accrual, 0.0)
    return np.hstack([calendar.entry_time(planned), calendar.entry_time(further) + pause])
