"""Step 4, across looks: boundaries by error spending, and inference after stopping.

Looks lie along the last axis. Each look has a z statistic, which is positive towards efficacy.
Nothing assumes independent increments: every probability uses the statistics' ``correlation``
matrix, of shape (..., looks, looks). ``coarse`` asks for fewer integration points, which is faster
and less precise. See "Interim looks" in docs/method.md.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri

from rmst_aug._core import Array, StoredFunction, Values
from rmst_aug._core.normal import beyond, probit
from rmst_aug._core.roots import root_between

# The boundary of a look that has no error to spend. In practice no z statistic reaches it, and
# unlike infinity it keeps the arithmetic finite.
NEVER = 20.0


def is_boundary(bound: Values) -> Values:
    """Return whether each ``bound`` on the z scale is one at which the trial can really stop.

    It is not if it is NaN, or if its look spends no error. An efficacy boundary is then ``NEVER``,
    and a futility boundary is the statistic's mean less ``NEVER``.
    """
    return (bound < NEVER - 1e-3) & (bound > -NEVER / 2)


@StoredFunction
def obrien_fleming(time: Values, total: float) -> Values:
    """Return the error spent by the spending ``time`` t under O'Brien-Fleming-type spending.

    It is 2 − 2Φ(z_{1−a/2}/√t), where a is the ``total`` one-sided error (Lan and DeMets, 1983).
    """
    return 2 * ndtr(ndtri(total / 2) / np.sqrt(np.maximum(time, 1e-12)))


@StoredFunction
def pocock(time: Values, total: float) -> Values:
    """Return the error spent by the spending ``time`` t under Pocock-type spending.

    It is a·log{1 + (e − 1)t}, where a is the ``total`` one-sided error (Lan and DeMets, 1983).
    """
    return total * np.log1p((np.e - 1) * time)


def lower_limits(efficacy: Array, sides: int, futility: Array | None = None) -> Array:
    """Return, for each look, the z value below which the trial stops.

    It is the higher of the ``futility`` boundary (NaN where there is none) and the boundary for
    harm. The boundary for harm is −``efficacy`` in a two-sided test, and otherwise −∞.
    """
    harm = -efficacy if sides == 2 else np.full(efficacy.shape, -np.inf)
    return harm if futility is None else np.fmax(harm, futility)


def next_bound(
    low: Array, high: Array, correlation: Array, spend: Values, coarse: bool = False
) -> Values:
    """Return the boundary b of the next look k that spends the error probability ``spend``.

    ``low`` and ``high``, of shape (..., earlier looks), are the limits between which the trial
    continued. For standard normal statistics Z with that ``correlation``, b solves

        P(low_j < Z_j < high_j at every earlier look j, and Z_k > b) = spend,

    as in Lan and DeMets (1983). b is at most the upper normal quantile of ``spend``, and at least
    that of ``spend`` plus the probabilities of crossing each earlier limit. The result is ``NEVER``
    if there is nothing to spend.
    """
    spend = np.maximum(spend, ndtr(-NEVER))
    highest = -probit(spend)
    if not low.shape[-1]:
        return highest
    lowest = -probit(spend + np.sum(ndtr(low) + ndtr(-high), axis=-1))

    def surplus(bound: Values) -> Values:
        """Return how far the crossing probability is above ``spend``, on the probit scale."""
        return probit(beyond(low, high, bound, correlation, coarse)) + highest

    solution = root_between(surplus, lowest, highest, 1e-9, near=1e-3 if coarse else 1e-9)
    return np.where(highest >= NEVER - 1e-6, NEVER, solution)[()]


def next_futility(
    low: Array, high: Array, drift: Array, correlation: Array, spend: Values, coarse: bool = False
) -> Values:
    """Return the futility boundary f of the next look that spends the type II error ``spend``.

    ``drift``, of shape (..., earlier looks + 1), holds the means of the z statistics under the
    assumed effect. With those means, ``spend`` is the probability of staying between ``low`` and
    ``high`` at every earlier look, and then falling below f. The statistics drift − Z are standard
    normal, so ``next_bound`` solves the same equation for them.
    """
    earlier_drift = drift[..., :-1]
    return drift[..., -1] - next_bound(
        earlier_drift - high, earlier_drift - low, correlation, spend, coarse
    )


def efficacy_bounds(correlation: Array, spent: Array, sides: int, used: Values = ()) -> Array:
    """Return the efficacy boundary of every look, on the z scale, as (looks,).

    ``spent`` is the cumulative one-sided alpha at each look. ``used`` holds the boundaries of the
    looks that have already taken place, which are kept. The others come from ``next_bound`` in
    turn. Futility boundaries are ignored, so they are non-binding.
    """
    bounds = np.array(used, dtype=float)
    for spend in np.diff(spent, prepend=0.0)[len(bounds) :]:
        bounds = np.append(
            bounds, next_bound(lower_limits(bounds, sides), bounds, correlation, spend)
        )
    return bounds


def futility_bounds(
    correlation: Array, spent: Array, sides: int, efficacy: Array, drift: Array, at: Array
) -> Array:
    """Return the futility boundary of every look, on the z scale, as (looks,).

    ``spent`` is the cumulative type II error at each look, and ``drift`` holds the means of the z
    statistics under the assumed effect. An interim look that is false in the mask ``at`` gets NaN.
    A futility boundary is never above the ``efficacy`` boundary, and equals it at the last look.
    """
    bounds = efficacy.copy()
    for k, spend in enumerate(np.diff(spent, prepend=0.0)[:-1]):
        low = lower_limits(efficacy[:k], sides, bounds[:k])
        bound = next_futility(low, efficacy[:k], drift[: k + 1], correlation, spend)
        bounds[k] = min(bound, efficacy[k]) if at[k] else np.nan
    return bounds


def exits_above(
    low: Array, high: Array, limits: Array, correlation: Array, coarse: bool = False
) -> Array:
    """Return the probability of reaching each look and being above its limit, as (..., looks).

    The statistics are standard normal. The trial reaches a look if every earlier statistic lies
    between its ``low`` and ``high``. ``limits`` has one value for each look.
    """
    looks = range(limits.shape[-1])
    probabilities = (
        beyond(low[..., :k], high[..., :k], limits[..., k], correlation, coarse) for k in looks
    )
    return np.stack(list(probabilities), axis=-1)


def stagewise_p(low: Array, high: Array, correlation: Array, coarse: bool = False) -> Values:
    """Return the one-sided p-value in the stage-wise ordering (Tsiatis, Rosner and Mehta, 1984).

    ``high`` holds the efficacy boundaries of the earlier looks, and then the statistic observed at
    the stopping look. ``low`` holds the lower limits. The p-value is the probability of crossing an
    earlier efficacy boundary, or of reaching the stopping look with a larger statistic.
    """
    return np.minimum(exits_above(low, high, high, correlation, coarse).sum(axis=-1), 1.0)


def stagewise_limits(
    p_value: Callable[[Values], Values],
    estimate: Values,
    std_error: Values,
    alpha: float,
    near: float,
) -> Array:
    """Return the median-unbiased estimate and the lower and upper confidence limits, in rows.

    ``p_value(effect)`` is the one-sided stage-wise p-value for the hypothesis that the true effect
    is ``effect``. The three rows are the effects at which it is ½, ``alpha`` and 1 − ``alpha``.

    The probit of the p-value is nearly linear in the effect, with the slope 1/``std_error``. So the
    secant method, started at the ordinary ``estimate``, converges fast. It stops when every probit
    is within ``near`` of its target.
    """
    targets = ndtri([0.5, alpha, 1 - alpha]).reshape(3, *[1] * np.ndim(estimate))
    effect, gap, slope = estimate, probit(p_value(estimate)) - targets, 1 / std_error
    for _ in range(60):
        step = -gap / slope
        effect = effect + step
        if np.all(np.abs(gap) < near):
            break
        gap, previous_gap = probit(p_value(effect)) - targets, gap
        # Integration error can spoil a secant, so its slope stays within a factor of 20 of 1/SE.
        with np.errstate(all="ignore"):
            secant = np.clip((gap - previous_gap) / step, 0.05 / std_error, 20 / std_error)
        slope = np.where(np.abs(previous_gap) > 1e-9, secant, slope)
    return effect
