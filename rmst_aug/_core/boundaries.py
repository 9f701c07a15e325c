"""Step 4, across looks: boundaries by spending, and inference after stopping.

Looks lie along the last axis, and a statistic is positive towards efficacy. Nothing assumes
independent increments: every probability is taken under the ``correlation`` given.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri

from rmst_aug._core import Array, StoredFunction, Values
from rmst_aug._core.normal import beyond, probit
from rmst_aug._core.roots import root_between

NEVER = 20.0  # the boundary of a look that has nothing to spend


def is_boundary(bound: Values) -> Values:
    """False where there is none, or nothing was spent: a futility one is then its mean less 20."""
    return (bound < NEVER - 1e-3) & (bound > -NEVER / 2)


@StoredFunction
def obrien_fleming(time: Values, total: float) -> Values:
    """2 − 2Φ(z_{1−a/2}/√t)."""
    return 2 * ndtr(ndtri(total / 2) / np.sqrt(np.maximum(time, 1e-12)))


@StoredFunction
def pocock(time: Values, total: float) -> Values:
    """a·log{1 + (e − 1)t}."""
    return total * np.log1p((np.e - 1) * time)


def lower_limits(efficacy: Array, sides: int, futility: Array | None = None) -> Array:
    """The trial goes on while the statistic lies between these and ``efficacy``."""
    harm = -efficacy if sides == 2 else np.full(efficacy.shape, -np.inf)
    return harm if futility is None else np.fmax(harm, futility)


def next_bound(
    low: Array, high: Array, correlation: Array, spend: Values, coarse: bool = False
) -> Values:
    """The b at which P(within the earlier limits, and above b now) is ``spend``.

    It lies between the quantiles of ``spend``, and of that plus all the earlier exits.
    """
    spend = np.maximum(spend, ndtr(-NEVER))
    highest = -probit(spend)
    if not low.shape[-1]:
        return highest
    lowest = -probit(spend + np.sum(ndtr(low) + ndtr(-high), axis=-1))

    def surplus(bound: Values) -> Values:
        return probit(beyond(low, high, bound, correlation, coarse)) + highest

    found = root_between(surplus, lowest, highest, 1e-9, near=1e-3 if coarse else 1e-9)
    return np.where(highest >= NEVER - 1e-6, NEVER, found)[()]


def next_futility(
    low: Array, high: Array, drift: Array, correlation: Array, spend: Values, coarse: bool = False
) -> Values:
    """The f at which P(within the earlier limits, and below f) is ``spend``, given ``drift``."""
    earlier = drift[..., :-1]
    return drift[..., -1] - next_bound(earlier - high, earlier - low, correlation, spend, coarse)


def efficacy_bounds(correlation: Array, spent: Array, sides: int, used: Values = ()) -> Array:
    """A boundary for each look after those ``used``. ``spent`` is so far, on one side."""
    bounds = np.array(used, dtype=float)
    for spend in np.diff(spent, prepend=0.0)[len(bounds) :]:
        bounds = np.append(
            bounds, next_bound(lower_limits(bounds, sides), bounds, correlation, spend)
        )
    return bounds


def futility_bounds(
    correlation: Array, spent: Array, sides: int, efficacy: Array, drift: Array, at: Array
) -> Array:
    """For the looks marked in ``at``. They never pass the efficacy ones, and meet them last."""
    bounds = efficacy.copy()
    for k, spend in enumerate(np.diff(spent, prepend=0.0)[:-1]):
        low = lower_limits(efficacy[:k], sides, bounds[:k])
        found = next_futility(low, efficacy[:k], drift[: k + 1], correlation, spend)
        bounds[k] = min(found, efficacy[k]) if at[k] else np.nan
    return bounds


def exits_above(
    low: Array, high: Array, limits: Array, correlation: Array, coarse: bool = False
) -> Array:
    """For each look, the probability of reaching it and being above its limit."""
    looks = range(limits.shape[-1])
    found = (
        beyond(low[..., :k], high[..., :k], limits[..., k], correlation, coarse) for k in looks
    )
    return np.stack(list(found), axis=-1)


def stagewise_p(low: Array, high: Array, correlation: Array, coarse: bool = False) -> Values:
    """The probability of crossing earlier, or of reaching the last look above its ``high``."""
    return np.minimum(exits_above(low, high, high, correlation, coarse).sum(axis=-1), 1.0)


def stagewise_limits(
    p_value: Callable[[Values], Values],
    estimate: Values,
    std_error: Values,
    alpha: float,
    near: float,
) -> Array:
    """The effects at which the stage-wise ``p_value`` is ½, alpha and 1 − alpha, in rows.

    Its probit is nearly linear in the effect, with slope 1/SE, so secants close in fast.
    """
    targets = ndtri([0.5, alpha, 1 - alpha]).reshape(3, *[1] * np.ndim(estimate))
    effect, gap, slope = estimate, probit(p_value(estimate)) - targets, 1 / std_error
    for _ in range(60):
        step = -gap / slope
        effect = effect + step
        if np.all(np.abs(gap) < near):
            break
        gap, before = probit(p_value(effect)) - targets, gap
        with np.errstate(all="ignore"):
            secant = np.clip((gap - before) / step, 0.05 / std_error, 20 / std_error)
        slope = np.where(np.abs(before) > 1e-9, secant, slope)
    return effect
