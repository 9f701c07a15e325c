"""Draw event, censoring and entry times."""

from functools import partial
from typing import Any

import numpy as np

from rmst_aug.core import Array, TimeFunction
from rmst_aug.core.discretize import invert, refine
from rmst_aug.curves import FollowUp
from rmst_aug.inputs.curves import read_curve

LAST_TIME = 1e12  # whoever lasts this long is censored there


def inverse_of(curve: Any, role: str) -> TimeFunction:
    """The function that turns a uniform variable into a time from ``curve``."""
    read = read_curve(curve, role)
    if callable(getattr(curve, "isf", None)):
        return curve.isf
    grid = np.geomspace(1 / LAST_TIME, min(read.end, LAST_TIME), 8192)
    grid, values = refine(read.sf, np.union1d(grid, [0.0, *read.jumps]))
    return partial(invert, grid, np.minimum.accumulate(values))


def dropout_times(calendar: FollowUp, rng: np.random.Generator, shape: tuple[int, int]) -> Any:
    return rng.exponential(1 / calendar.dropout, shape) if calendar.dropout else np.inf


def follow_up_times(calendar: FollowUp, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    """Each subject's censoring time at the planned final analysis."""
    left = calendar.accrual + calendar.follow_up - calendar._entry_time(rng.random(shape))
    return np.minimum(left, dropout_times(calendar, rng, shape))


def entry_times(
    calendar: FollowUp, rng: np.random.Generator, shape: tuple[int, int], n: int, review: float
) -> Array:
    """Sorted entries: n during accrual, then any more at the last rate, after the review."""
    planned = np.sort(rng.random((shape[0], n)), axis=1)
    further = 1 + np.cumsum(rng.exponential(1 / n, (shape[0], shape[1] - n)), axis=1)
    pause = max(review - calendar.accrual, 0.0)
    return np.hstack([calendar._entry_time(planned), calendar._entry_time(further) + pause])
