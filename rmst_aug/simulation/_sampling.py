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

LAST_TIME = 1e12  # stands for "never": a subject who lasts this long is censored there
Shape = tuple[int, int]  # (trials, subjects)


@dataclass(frozen=True)
class Exits:
    """The random draws that end each subject's follow-up, other than an event.

    They do not depend on the trial's size, so they can be drawn before a review has set it.
    """

    calendar: StudyCalendar | None
    place: Array | None  # (trials, subjects): the uniform quantile of each subject's entry date
    dropout: Values  # the time to dropout or other random censoring; infinite if there is none

    def entry(self, n: Values) -> Array:
        """Return each subject's calendar date of entry, in a trial of ``n`` subjects."""
        assert self.calendar is not None and self.place is not None
        return self.calendar.for_size(n).entry_time(self.place)

    def study_end(self, n: Values) -> Values:
        """Return the time from each subject's entry to the final analysis of a trial of ``n``."""
        return np.inf if self.calendar is None else self.calendar.for_size(n).end - self.entry(n)

    def censor(self, batch: TrialBatch, n: Values) -> TrialBatch:
        """Return the batch censored at dropout or at the end of a trial of ``n`` subjects."""
        return batch.censored(np.minimum(self.study_end(n), self.dropout))


@dataclass(frozen=True)
class Sampler:
    """Draws censored trials from a scenario.

    ``draw(rng, shape)`` returns the trials before the scenario's censoring is applied.
    ``censoring`` is the probability of being uncensored, as a curve. Censoring times come from
    ``calendar`` (accrual, follow-up and dropout), or else from ``censoring_time``, the inverse of
    that curve. Without censoring, all three are None. ``origin`` describes the scenario.
    """

    draw: Callable[[np.random.Generator, Shape], TrialBatch]
    censoring: Curve | None
    calendar: StudyCalendar | None
    censoring_time: TimeFunction | None  # for censoring that is not a calendar
    allocation: Array | None  # the probability of each arm, if it is known
    origin: Origin
    end: float = np.inf  # of the arms' curves: whoever gets there is censored

    def exits(self, rng: np.random.Generator, batch: TrialBatch) -> Exits:
        """Draw the entry quantile and the random censoring time of every subject in the batch."""
        shape = batch.time.shape
        if self.calendar is not None:
            return Exits(self.calendar, rng.random(shape), dropout_times(self.calendar, rng, batch))
        inverse = self.censoring_time
        return Exits(None, None, np.inf if inverse is None else inverse(rng.random(shape)))

    def settled_at(self, tau: float) -> "Sampler":
        """Return a sampler that rounds times very close to ``tau`` to ``tau``, as ``fit`` does."""
        return replace(self, draw=partial(_snapped, self.draw, tau))

    def in_time(
        self, rng: np.random.Generator, shape: Shape, n: int, review_date: float = 0.0
    ) -> TrialBatch:
        """Draw trials with entry dates, censored only by dropout.

        ``n`` is the planned size. Any further subjects enter after ``review_date``.
        """
        assert self.calendar is not None
        batch = replace(
            self.draw(rng, shape), entry=entry_times(self.calendar, rng, shape, n, review_date)
        )
        return batch.censored(dropout_times(self.calendar, rng, batch))

    def trials(self, rng: np.random.Generator, shape: Shape) -> TrialBatch:
        """Draw trials of a fixed size, censored as they are at the final analysis."""
        batch = self.draw(rng, shape)
        return self.exits(rng, batch).censor(batch, shape[1])


def _snapped(draw: Callable[..., TrialBatch], tau: float, *arguments: Any) -> TrialBatch:
    """Call ``draw``, and set the times that differ from ``tau`` only by rounding to ``tau``."""
    batch = draw(*arguments)
    return replace(batch, time=snap(batch.time, tau))


def inverse_of(curve: Any, role: str) -> TimeFunction:
    """Return S⁻¹, which turns a uniform variable into a time with the survival function ``curve``.

    A curve without an exact inverse is inverted numerically, on a geometric grid that suits any
    unit of time. ``role`` names the curve in error messages.
    """
    survival = read_curve(curve, role)
    if (exact := exact_inverse(curve)) is not None:
        return exact
    grid = np.geomspace(1 / LAST_TIME, min(survival.end, LAST_TIME), 8192)
    grid, values = refine(survival.sf, np.union1d(grid, [0.0, *survival.jumps]))
    return partial(invert, grid, np.minimum.accumulate(values))


def dropout_times(calendar: StudyCalendar, rng: np.random.Generator, batch: TrialBatch) -> Values:
    """Draw exponential dropout times as (trials, subjects), or return infinity without dropout."""
    check_dropout_count(calendar, len(batch.labels))
    if not np.any(calendar.dropout):
        return np.inf
    is_by_arm = np.ndim(calendar.dropout) > 0
    hazard = np.take(calendar.dropout, batch.arm) if is_by_arm else calendar.dropout
    # The lower limit avoids a division by zero in an arm without dropout.
    return rng.exponential(1 / np.maximum(hazard, 1e-100), batch.time.shape)


def entry_times(
    calendar: StudyCalendar, rng: np.random.Generator, shape: Shape, n: int, review_date: float
) -> Array:
    """Draw the calendar dates of entry, in increasing order, as (trials, subjects).

    The ``n`` planned subjects enter independently over the accrual period. Further subjects, whom a
    review may add, follow as a Poisson process at the last accrual rate. If accrual ends before
    ``review_date``, they start to enter only on that date.
    """
    calendar = calendar.for_size(n)
    planned = np.sort(rng.random((shape[0], n)), axis=1)
    further = 1 + np.cumsum(rng.exponential(1 / n, (shape[0], shape[1] - n)), axis=1)
    pause = max(review_date - calendar.accrual, 0.0)
    return np.hstack([calendar.entry_time(planned), calendar.entry_time(further) + pause])
