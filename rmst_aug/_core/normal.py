"""The probability that correlated standard normal variables all lie within their limits."""

from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from rmst_aug._core import Array, Values

_DEPENDENT = 1e-10  # a variance left that is only rounding error
# Gauss-Legendre points along each side in one and two dimensions, and log₂ of the Sobol points
# in more. The fine ones give about six digits and four; the coarse, a batch's first answer.
_POINTS = {False: (128, 48, 14), True: (16, 9, 8)}
_LEADING_POINTS = {False: 15, True: 10}  # log₂; they give a probability to about 0.3% and 5%


def rectangle(lower: Array, upper: Array, correlation: Array, coarse: bool = False) -> Values:
    """P(lower < Z < upper), with the variables on the last axis. ``correlation`` may be singular.

    Genz's method writes Z = Ly for independent y, and conditions on one y at a time, the
    rarest variable first. The points are fixed, so every run gives the same digits.
    """
    lower, upper = np.broadcast_arrays(lower, upper)
    # Probabilities are most precise in the lower tail, so variables are turned to face it.
    sign = np.where(lower > -upper, -1.0, 1.0)
    lower, upper = np.where(sign < 0, -upper, lower), np.where(sign < 0, -lower, upper)
    factor, limited_by = _factorize(
        correlation * sign[..., :, None] * sign[..., None, :], lower, upper
    )
    points, weights = _points(len(limited_by) - 1, coarse)

    probability: Values = 1.0
    drawn = np.empty((*factor.shape[:-2], len(limited_by) - 1, weights.size))
    for step, variables in enumerate(limited_by):
        low: Values = -np.inf
        high: Values = np.inf
        for k in variables:
            known = (factor[..., k, None, :step] @ drawn[..., :step, :])[..., 0, :] if step else 0.0
            slope = factor[..., k, step, None]
            ends = (lower[..., k, None] - known) / slope, (upper[..., k, None] - known) / slope
            if k == variables[0]:
                low, high = ends
            else:
                low, high = np.maximum(low, np.minimum(*ends)), np.minimum(high, np.maximum(*ends))
        open_below = len(variables) == 1 and np.all(lower[..., variables[0]] == -np.inf)
        below = 0.0 if open_below else ndtr(low)
        width = np.maximum(ndtr(high) - below, 0.0)
        probability = probability * width
        if step < len(points):
            drawn[..., step, :] = ndtri(np.clip(below + points[step] * width, 1e-300, 1 - 1e-16))
    return np.minimum(probability @ weights, 1.0)


def _factorize(correlation: Array, lower: Array, upper: Array) -> tuple[Array, list[list[int]]]:
    """L, and for each y the variables that are settled once it is drawn."""
    left, waiting = correlation.copy(), list(range(correlation.shape[-1]))
    trials, columns, limited_by = tuple(range(left.ndim - 2)), [], []
    while waiting:
        spread = np.sqrt(np.maximum(np.einsum("...ii->...i", left), _DEPENDENT))
        probabilities = np.mean(ndtr(upper / spread) - ndtr(lower / spread), axis=trials)
        first = waiting.pop(int(np.argmin(probabilities[waiting].round(12))))
        column = left[..., first] / spread[..., first, None]
        column[..., first] = spread[..., first]
        left -= column[..., :, None] * column[..., None, :]
        settled = [k for k in waiting if np.all(left[..., k, k] <= _DEPENDENT)]
        waiting = [k for k in waiting if k not in settled]
        columns.append(np.where(column == 0, 1e-100, column))
        limited_by.append([first, *settled])
    return np.stack(columns, axis=-1), limited_by


@cache
def _points(dimensions: int, coarse: bool) -> tuple[Array, Array]:
    """Points (dimensions, count) in the unit cube, and their weights."""
    if dimensions == 0:
        return np.empty((0, 1)), np.ones(1)
    if dimensions > 2:
        points = qmc.Sobol(dimensions, scramble=False).random_base2(_POINTS[coarse][2])
        count = len(points)
        return np.ascontiguousarray(points.T) + 0.5 / count, np.full(count, 1 / count)
    nodes, weights = np.polynomial.legendre.leggauss(_POINTS[coarse][dimensions - 1])
    # The integrand is steep at both ends, so the nodes are drawn towards them.
    u = (nodes + 1) / 2
    nodes, weights = u * u * (3 - 2 * u), weights * 3 * u * (1 - u)
    grid = np.reshape(np.meshgrid(*[nodes] * dimensions), (dimensions, -1))
    return grid, np.prod(np.meshgrid(*[weights] * dimensions), axis=0).ravel()


def probit(probability: Values) -> Values:
    """A probability on the scale on which it is nearly linear in a limit."""
    return ndtri(np.clip(probability, 1e-300, 1 - 1e-15))


def beyond(
    low: Array, high: Array, limit: Values, correlation: Array, coarse: bool = False
) -> Values:
    """The probability that the first variables are within limits, and the last above its own."""
    limit = np.broadcast_to(limit, low.shape[:-1])[..., None]
    if not low.shape[-1]:
        return ndtr(-limit[..., 0])
    count = low.shape[-1] + 1
    lower = np.concatenate([low, limit], axis=-1)
    upper = np.concatenate([high, np.full(limit.shape, np.inf)], axis=-1)
    return rectangle(lower, upper, correlation[..., :count, :count], coarse)


def leading_limits(
    correlation: Array, sides: int, order: Array, coarse: bool = False
) -> Iterator[Array]:
    """As the variables join in that ``order``, the values above which each leads those so far.

    Z_k = ρ_jk Z_j + e_k with e independent of Z_j, so Z_j is the largest once it is above
    T_j = max e_k/(1 − ρ_jk), and the largest is above c with probability Σ_j E Φ(−max(c, T_j)).
    No term passes Φ(−c), so a small probability has as many digits as a large one. With two
    ``sides`` the rivals are absolute values, and the sum is half the probability.

    Each array is T (variables so far, points), and the next step overwrites it.
    """
    ends = np.ones(len(correlation))
    factor = _factorize(correlation, -ends, ends)[0][order]
    values = factor @ _normal_points(factor.shape[1], coarse)
    correlation, signs = correlation[np.ix_(order, order)], (1, -1)[:sides]
    limits = np.full(values.shape, 0.0 if sides == 2 else -np.inf)
    for new, value in enumerate(values):
        rho, earlier = correlation[new, :new, None], limits[:new]
        if any(np.any(1 - sign * rho <= _DEPENDENT) for sign in signs):
            limits[new] = np.inf  # it repeats an earlier variable, which counts once
        elif new:
            own, theirs = value - rho * values[:new], values[:new] - rho * value
            for sign in signs:
                scale = sign / (1 - sign * rho)
                np.maximum(limits[new], (theirs * scale).max(axis=0), out=limits[new])
                np.maximum(earlier, own * scale, out=earlier)
        yield limits[: new + 1]


@cache
def _normal_points(dimensions: int, coarse: bool) -> Array:
    """Standard normal points (dimensions, count) of equal weight.

    Sobol's first points lie along the cube's diagonals, so each axis is turned by a fixed amount.
    """
    points = qmc.Sobol(dimensions, scramble=False).random_base2(_LEADING_POINTS[coarse]).T
    turn = np.arange(1, dimensions + 1)[:, None] ** 2 * (5**0.5 - 1) / 2
    return ndtri(np.ascontiguousarray(points + turn) % 1)
