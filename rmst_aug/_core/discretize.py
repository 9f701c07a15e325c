"""Turn any survival function into a step curve fine enough to stand in for it.

Cells are halved until the curve falls by at most ``_MAX_FALL`` in each. That finds jumps,
kinks and infinite hazards without being told where they are. Each cell's fall is put at
its middle, so the error is of second order: about 1e-7 of the variance.
"""

from collections.abc import Sequence

import numpy as np

from rmst_aug._core import TINY, Array, StoredFunction, TimeFunction
from rmst_aug._core.step_curve import StepCurve

_CELLS = 4096
_MAX_FALL = 2e-4
_MAX_HALVINGS = 64
_NARROWEST = 1e-13  # relative width at which a cell is taken to hold a jump


def refine(sf: TimeFunction, grid: Array) -> tuple[Array, Array]:
    """A finer grid on which ``sf`` changes little from point to point, and its values."""
    values = sf(grid)
    for _ in range(_MAX_HALVINGS):
        coarse = (-np.diff(values) > _MAX_FALL) & ~_holds_jump(grid)
        cells = np.flatnonzero(coarse)
        if not cells.size:
            break
        middle = (grid[cells] + grid[cells + 1]) / 2
        grid, values = np.insert(grid, cells + 1, middle), np.insert(values, cells + 1, sf(middle))
    return grid, values


def even_grid(start: float, stop: float) -> Array:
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
    """``sf`` up to ``tau``, with its area from ``start``; with ``after``, given survival to it.

    No cell spans one of the ``knots``, nor a steep part of ``censoring``.
    """
    first = after or 0.0
    grid = np.union1d(even_grid(first, tau), [k for k in (start, *knots) if first < k < tau])
    if censoring is not None:
        grid, _ = refine(censoring, grid)
    grid, values = refine(sf, grid)
    # A jump belongs to its cell's right edge, where it can tie with a knot or with tau.
    time = np.append(first, np.where(_holds_jump(grid), grid[1:], (grid[:-1] + grid[1:]) / 2))
    before = np.append(1.0 if after is None else values[0], values[:-1])
    hazard = np.clip(1 - values / np.maximum(before, TINY), 0.0, 1.0)
    return StepCurve(time, hazard, tau, start)


@StoredFunction
def invert(grid: Array, values: Array, level: Array) -> Array:
    """When a refined curve first falls to each level; infinity if not on the grid."""
    cell = np.searchsorted(-values, -level)
    right, left = np.minimum(cell, grid.size - 1), np.maximum(cell - 1, 0)
    width = np.append(0.0, np.diff(grid) * ~_holds_jump(grid))[right]
    back = (level - values[right]) / np.maximum(values[left] - values[right], TINY)
    return np.where(cell < grid.size, grid[right] - width * np.clip(back, 0, 1), np.inf)


def _holds_jump(grid: Array) -> Array:
    return np.diff(grid) <= _NARROWEST * grid[1:]
