"""The probability that correlated standard normal variables all lie within their limits."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from rmst_aug._core import Array, Values

_DEPENDENT = 1e-10  # a conditional variance this small is only rounding error


class _PointCounts(NamedTuple):
    """The numbers of integration points at one level of precision."""

    line: int  # Gauss-Legendre points for an integral in one dimension
    square_side: int  # Gauss-Legendre points along each side in two dimensions
    log2_sobol: int  # log₂ of the number of Sobol points in more dimensions
    log2_leading: int  # the same for ``leading_limits``


# About six digits from Gauss-Legendre points, four from Sobol's, and 0.3% in ``leading_limits``.
_FINE = _PointCounts(line=128, square_side=48, log2_sobol=14, log2_leading=15)
# A quick first answer for a batch of simulated trials; about 5% in ``leading_limits``.
_COARSE = _PointCounts(line=16, square_side=9, log2_sobol=8, log2_leading=10)


def rectangle(lower: Array, upper: Array, correlation: Array, coarse: bool = False) -> Values:
    """Return P(lower < Z < upper) for standard normal variables Z with that ``correlation``.

    The limits have the shape (..., variables), and the result has the shape (...). ``correlation``
    may be singular. ``coarse`` uses fewer integration points, for speed.

    The method of Genz (1992) writes Z = Ly, where the y are independent and standard normal. Given
    the earlier y, the limits confine the next y to an interval. The probability is the mean, over
    the integration points, of the product of these intervals' probabilities. The points are fixed,
    so every run gives the same digits.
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
            conditional_mean = (
                (factor[..., k, None, :step] @ drawn[..., :step, :])[..., 0, :] if step else 0.0
            )
            slope = factor[..., k, step, None]
            ends = (
                (lower[..., k, None] - conditional_mean) / slope,
                (upper[..., k, None] - conditional_mean) / slope,
            )
            if k == variables[0]:
                low, high = ends
            else:  # a dependent variable narrows the same y, and its slope may be negative
                low, high = np.maximum(low, np.minimum(*ends)), np.minimum(high, np.maximum(*ends))
        open_below = len(variables) == 1 and np.all(lower[..., variables[0]] == -np.inf)
        below = 0.0 if open_below else ndtr(low)
        width = np.maximum(ndtr(high) - below, 0.0)
        probability = probability * width
        if step < len(points):
            drawn[..., step, :] = ndtri(np.clip(below + points[step] * width, 1e-300, 1 - 1e-16))
    return np.minimum(probability @ weights, 1.0)


def _factorize(correlation: Array, lower: Array, upper: Array) -> tuple[Array, list[list[int]]]:
    """Return a pivoted Cholesky factor L of ``correlation``, and the variables of each column.

    Z = Ly for independent y, and L has the shape (..., variables, rank). Each column pivots on the
    remaining variable that is least likely to lie within its limits, which makes the integration
    more precise. For each column, the list holds that variable and then any others that are fully
    determined once this y is known. A batch of trials shares one order.
    """
    conditional, waiting = correlation.copy(), list(range(correlation.shape[-1]))
    trial_axes, columns, limited_by = tuple(range(conditional.ndim - 2)), [], []
    while waiting:
        std_dev = np.sqrt(np.maximum(np.einsum("...ii->...i", conditional), _DEPENDENT))
        probabilities = np.mean(ndtr(upper / std_dev) - ndtr(lower / std_dev), axis=trial_axes)
        pivot = waiting.pop(int(np.argmin(probabilities[waiting].round(12))))
        column = conditional[..., pivot] / std_dev[..., pivot, None]
        column[..., pivot] = std_dev[..., pivot]
        conditional -= column[..., :, None] * column[..., None, :]
        settled = [k for k in waiting if np.all(conditional[..., k, k] <= _DEPENDENT)]
        waiting = [k for k in waiting if k not in settled]
        columns.append(np.where(column == 0, 1e-100, column))  # ``rectangle`` divides by these
        limited_by.append([pivot, *settled])
    return np.stack(columns, axis=-1), limited_by


@cache
def _points(dimensions: int, coarse: bool) -> tuple[Array, Array]:
    """Return integration points (dimensions, count) in the unit cube, and weights that sum to 1."""
    if dimensions == 0:
        return np.empty((0, 1)), np.ones(1)
    counts = _COARSE if coarse else _FINE
    if dimensions > 2:
        points = qmc.Sobol(dimensions, scramble=False).random_base2(counts.log2_sobol)
        count = len(points)
        return np.ascontiguousarray(points.T) + 0.5 / count, np.full(count, 1 / count)
    per_side = counts.line if dimensions == 1 else counts.square_side
    nodes, weights = np.polynomial.legendre.leggauss(per_side)
    # The integrand is steep at both ends, so the nodes are drawn towards them.
    u = (nodes + 1) / 2
    nodes, weights = u * u * (3 - 2 * u), weights * 3 * u * (1 - u)
    grid = np.reshape(np.meshgrid(*[nodes] * dimensions), (dimensions, -1))
    return grid, np.prod(np.meshgrid(*[weights] * dimensions), axis=0).ravel()


def probit(probability: Values) -> Values:
    """Return Φ⁻¹(probability), kept finite at 0 and 1.

    On this scale a normal tail probability is nearly linear in its limit, so equations solve fast.
    """
    return ndtri(np.clip(probability, 1e-300, 1 - 1e-15))


def beyond(
    low: Array, high: Array, limit: Values, correlation: Array, coarse: bool = False
) -> Values:
    """Return P(low_j < Z_j < high_j for the first k variables, and the next Z is above ``limit``).

    The Z are standard normal. ``low`` and ``high`` have the shape (..., k), where k may be 0. Only
    the first k + 1 rows and columns of ``correlation`` are used.
    """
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
    """Yield, for each standard normal variable Z_j, the value T_j above which it is the largest.

    The variables join one at a time in that ``order``, and each step compares only those that have
    joined. It yields T as (variables so far, integration points). The next step overwrites it.

    Write Z_k = ρ_jk Z_j + e_k, where e is independent of Z_j. Then Z_j is the largest when it is
    above T_j = max_k e_k/(1 − ρ_jk). So the largest variable is above c with the probability Σ_j E
    Φ(−max(c, T_j)), where E is the mean over the points. No term is above Φ(−c), so a small
    probability has as many correct digits as a large one. With two ``sides`` the absolute values
    are compared, and the sum is half of the probability. See "Four steps" in docs/method.md.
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
            new_given_earlier, earlier_given_new = (
                value - rho * values[:new],
                values[:new] - rho * value,
            )
            for sign in signs:
                scale = sign / (1 - sign * rho)
                np.maximum(limits[new], (earlier_given_new * scale).max(axis=0), out=limits[new])
                np.maximum(earlier, new_given_earlier * scale, out=earlier)
        yield limits[: new + 1]


@cache
def _normal_points(dimensions: int, coarse: bool) -> Array:
    """Return fixed, equally weighted standard normal integration points, as (dimensions, count).

    Sobol's first points lie along the cube's diagonals. So each axis is shifted, modulo 1, by its
    own multiple of the golden ratio.
    """
    counts = _COARSE if coarse else _FINE
    points = qmc.Sobol(dimensions, scramble=False).random_base2(counts.log2_leading).T
    offset = np.arange(1, dimensions + 1)[:, None] ** 2 * (5**0.5 - 1) / 2
    return ndtri(np.ascontiguousarray(points + offset) % 1)
