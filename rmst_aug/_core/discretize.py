"""Approximate any survival function by a step curve.

The time axis is divided into cells, and a cell is halved until the curve falls by at most
``_MAX_FALL`` in it. This finds jumps, changes of slope and infinite hazards without being told
where they are. Each cell's fall is put at its middle, so the error is of second order: about 1e-7
of the variance.
"""

from collections.abc import Sequence

import numpy as np

from rmst_aug._core import TINY, Array, StoredFunction, TimeFunction
from rmst_aug._core.step_curve import StepCurve

_CELLS = 4096  # the number of equal cells before any is halved
_MAX_FALL = 2e-4  # the largest fall in survival that one cell may hold, unless it is a jump
_MAX_HALVINGS = 64  # ends the halving at a jump at time 0, which no relative width can detect
_NARROWEST = 1e-13  # relative width at which a cell is taken to hold a jump


def refine(sf: TimeFunction, grid: Array) -> tuple[Array, Array]:
    """Return a finer ``grid`` of times, and the values of the survival function ``sf`` on it.

    Between neighbouring times, ``sf`` falls by at most ``_MAX_FALL``, except where it jumps.
    """
    values = sf(grid)
    for _ in range(_MAX_HALVINGS):
        too_steep = (-np.diff(values) > _MAX_FALL) & ~_holds_jump(grid)
        cells = np.flatnonzero(too_steep)
        if not cells.size:
            break
        middle = (grid[cells] + grid[cells + 1]) / 2
        grid, values = np.insert(grid, cells + 1, middle), np.insert(values, cells + 1, sf(middle))
    return grid, values


def even_grid(start: float, stop: float) -> Array:
    """Return the edges of ``_CELLS`` equal cells from ``start`` to ``stop``."""
    return np.linspace(start, stop, _CELLS + 1)


def discretize(
    sf: TimeFunction,
    tau: float,
    *,
    start: float = 0.0,
    after: float | None = None,
    knots: Sequence[float] = (),
    censoring: TimeFunction | None = None,
) -> StepCurve:
    """Return a step curve that approximates the survival function ``sf`` up to ``tau``.

    Each step has the hazard 1 − S(right edge)/S(left edge) of its cell. The curve's area is counted
    from ``start``. With ``after``, the curve begins at that time and is conditional on survival to
    it. ``knots`` are times that must be edges of cells, such as the end of a delay. The cells are
    also made narrow wherever the survival function ``censoring`` falls steeply.
    """
    first_time = after or 0.0
    grid = np.union1d(
        even_grid(first_time, tau), [k for k in (start, *knots) if first_time < k < tau]
    )
    if censoring is not None:
        grid, _ = refine(censoring, grid)
    grid, values = refine(sf, grid)
    # A jump belongs to its cell's right edge, where it can tie with a knot or with tau.
    time = np.append(first_time, np.where(_holds_jump(grid), grid[1:], (grid[:-1] + grid[1:]) / 2))
    values_before = np.append(1.0 if after is None else values[0], values[:-1])
    hazard = np.clip(1 - values / np.maximum(values_before, TINY), 0.0, 1.0)
    return StepCurve(time, hazard, tau, start)


@StoredFunction
def invert(grid: Array, values: Array, level: Array) -> Array:
    """Return the time at which a survival curve first falls to each ``level``.

    ``grid`` and ``values`` are from ``refine``. The curve is linear within a cell, unless the cell
    holds a jump. The time is infinite if the curve does not reach the level on the grid.
    """
    cell = np.searchsorted(-values, -level)
    right, left = np.minimum(cell, grid.size - 1), np.maximum(cell - 1, 0)
    width = np.append(0.0, np.diff(grid) * ~_holds_jump(grid))[right]
    fraction_back = (level - values[right]) / np.maximum(values[left] - values[right], TINY)
    return np.where(cell < grid.size, grid[right] - width * np.clip(fraction_back, 0, 1), np.inf)


def _holds_jump(grid: Array) -> Array:
    """Return whether each cell is so narrow that any fall within it counts as a jump."""
    return np.diff(grid) <= _NARROWEST * grid[1:]
