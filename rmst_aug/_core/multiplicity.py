"""Step 4, for several contrasts at once: inference from the largest statistic (Dunnett, 1955).

``coarse`` asks for fewer integration points, which is faster and less precise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from rmst_aug._core import Array, Values
from rmst_aug._core.contrasts import Contrasts
from rmst_aug._core.hypothesis import Hypothesis
from rmst_aug._core.normal import beyond, leading_limits, probit, rectangle
from rmst_aug._core.roots import root_between

_FEW = 6  # up to this many statistics, a separate integral for each one is quick enough
COLUMNS = ("estimate", "std_error", "lower", "upper", "p_value", "p_adjusted")
# A coarse p-value within this relative distance of alpha could be on the wrong side of it.
_UNDECIDED_FOR_FEW, _UNDECIDED_FOR_MANY = 0.03, 0.15


@dataclass(frozen=True)
class Adjusted:
    """The p-values adjusted for multiplicity, and the critical value of simultaneous intervals."""

    p_values: Array  # (..., contrasts)
    critical_value: Array  # (...), on the normal scale


def largest_beyond(level: Values, correlation: Array, sides: int, coarse: bool = False) -> Values:
    """Return the probability that the largest of some standard normal statistics exceeds ``level``.

    With two ``sides``, absolute values are compared. ``correlation`` has the shape (...,
    statistics, statistics), and the result has the shape (...).

    The result is the sum of the probabilities that each statistic is the first above the level,
    which keeps the digits of a small probability. With many statistics and a moderate level, it is
    1 − P(none is above), which needs only one integral and is precise enough for planning.
    """
    count, level = correlation.shape[-1], np.asarray(level)
    high = np.broadcast_to(level[..., None], correlation.shape[:-1])
    low = -high if sides == 2 else np.full(high.shape, -np.inf)
    if count > _FEW and np.all(ndtr(-level) > 1e-5):
        return 1 - rectangle(low, high, correlation, coarse)
    first_to_exceed = (
        beyond(low[..., :k], high[..., :k], level, correlation, coarse) for k in range(count)
    )
    return np.minimum(sides * sum(first_to_exceed), 1.0)


def critical_value(hypothesis: Hypothesis, correlation: Array, coarse: bool = False) -> Values:
    """Return the z value that the largest statistic exceeds with the null probability alpha.

    This is the critical value of Dunnett (1955), for any ``correlation`` of the statistics.
    """

    def probability(level: Values) -> Values:
        return largest_beyond(level, correlation, hypothesis.sides, coarse)

    return _level_at_alpha(probability, hypothesis, correlation.shape, coarse)


def adjust(
    hypothesis: Hypothesis, contrasts: Contrasts, multiplicity: str | None, coarse: bool = False
) -> Adjusted:
    """Return the contrasts' adjusted p-values, and the critical value of simultaneous intervals.

    A single-step p-value is the null probability that the largest of all the statistics exceeds the
    observed one. With ``multiplicity="step-down"``, each statistic is compared only with itself and
    the smaller ones. With None, nothing is adjusted.

    ``coarse`` is for a batch of trials, and uses fewer integration points. A trial with an adjusted
    p-value close to alpha is then computed again with all the points.
    """
    p_value = hypothesis.p_value(contrasts)
    if multiplicity is None:
        return Adjusted(p_value, np.full(p_value.shape[:-1], hypothesis.critical_value))
    score, correlation = np.nan_to_num(hypothesis.score(contrasts)), contrasts.correlation
    levels = np.abs(score) if hypothesis.sides == 2 else score
    few, step_down = levels.shape[-1] <= _FEW, multiplicity == "step-down"
    method = _adjust_few if few else _adjust_many
    adjusted, critical = method(hypothesis, levels, correlation, step_down, coarse)
    if coarse:
        undecided = _UNDECIDED_FOR_FEW if few else _UNDECIDED_FOR_MANY
        close = np.abs(adjusted / hypothesis.alpha - 1) < undecided
        for trial in np.flatnonzero(close.any(axis=-1)):
            one = levels[trial], correlation[trial]
            adjusted[trial], critical[trial] = method(hypothesis, *one, step_down, False)
    return Adjusted(np.maximum(adjusted, p_value), critical)


def simultaneous(
    hypothesis: Hypothesis, contrasts: Contrasts, adjusted: Adjusted
) -> tuple[Array, ...]:
    """Return the ``COLUMNS`` of the table of contrasts, with simultaneous confidence limits.

    The limits are the single-step ones, even if the p-values are step-down.
    """
    interval = hypothesis.interval(contrasts, adjusted.critical_value[..., None])
    return (
        contrasts.estimate,
        contrasts.std_error,
        *interval,
        hypothesis.p_value(contrasts),
        adjusted.p_values,
    )


def _adjust_few(
    hypothesis: Hypothesis, statistics: Array, correlation: Array, step_down: bool, coarse: bool
) -> tuple[Array, Array]:
    """Return the adjusted p-values and the critical value, with one integral for each statistic.

    ``statistics`` (..., contrasts) are z values, or their absolute values in a two-sided test. They
    are taken from the largest down, and a p-value is never below that of a larger statistic.
    """
    critical = np.array(critical_value(hypothesis, correlation, coarse))
    order = np.argsort(-statistics, axis=-1, kind="stable")
    ranked = np.take_along_axis(statistics, order, axis=-1)
    if step_down:
        correlation = np.take_along_axis(correlation, order[..., :, None], axis=-2)
        correlation = np.take_along_axis(correlation, order[..., None, :], axis=-1)
    probabilities = []
    for k in range(statistics.shape[-1]):
        rivals = correlation[..., k:, k:] if step_down else correlation
        probabilities.append(largest_beyond(ranked[..., k], rivals, hypothesis.sides, coarse))
    adjusted = np.maximum.accumulate(np.stack(probabilities, axis=-1), axis=-1)
    return np.take_along_axis(adjusted, np.argsort(order, axis=-1), axis=-1), critical


def _adjust_many(
    hypothesis: Hypothesis, statistics: Array, correlation: Array, step_down: bool, coarse: bool
) -> tuple[Array, Array]:
    """Return the adjusted p-values and the critical value, from one set of integration points.

    ``statistics`` (..., contrasts) are z values, or their absolute values in a two-sided test.
    ``leading_limits`` adds them from the smallest up. After each addition it gives the distribution
    of the largest so far, which is what a step-down p-value needs. The last distribution, of the
    largest of all, gives the single-step p-values and the critical value.
    """
    if statistics.ndim > 1:
        trials = zip(statistics, correlation, strict=True)
        by_trial = [_adjust_many(hypothesis, *trial, step_down, coarse) for trial in trials]
        return np.array([each[0] for each in by_trial]), np.array([each[1] for each in by_trial])

    def probability(tails: Array, level: Values) -> float:
        """Return P(largest > ``level``), from ``tails`` = Φ(−T) with T from ``leading_limits``."""
        return min(hypothesis.sides * np.minimum(tails, ndtr(-level)).mean(axis=1).sum(), 1.0)

    order = np.argsort(statistics, kind="stable")
    probabilities: list[float] = []
    for limits in leading_limits(correlation, hypothesis.sides, order, coarse):
        if step_down:
            probabilities.append(probability(ndtr(-limits), statistics[order[len(probabilities)]]))
    overall = partial(probability, ndtr(-limits))
    probabilities = probabilities or [overall(level) for level in statistics[order]]
    adjusted = np.maximum.accumulate(probabilities[::-1])[::-1][np.argsort(order)]
    return adjusted, np.array(_level_at_alpha(overall, hypothesis, correlation.shape, coarse))


def _level_at_alpha(
    probability: Callable[[Values], Values],
    hypothesis: Hypothesis,
    shape: tuple[int, ...],
    coarse: bool,
) -> Values:
    """Return the z value at which ``probability``, that the largest statistic exceeds it, is alpha.

    The value lies between the unadjusted critical value and Bonferroni's. ``shape`` is that of the
    correlation matrices, (..., statistics, statistics).
    """
    unadjusted = np.full(shape[:-2], hypothesis.critical_value)
    bonferroni = -ndtri(hypothesis.alpha / hypothesis.sides / shape[-1])

    def surplus(level: Values) -> Values:
        """Return how far the probability at ``level`` is above alpha, on the probit scale."""
        return probit(probability(level)) - ndtri(hypothesis.alpha)

    return root_between(
        surplus, unadjusted, unadjusted * 0 + bonferroni, near=1e-3 if coarse else 1e-9
    )


def all_equal(against_control: Contrasts) -> float:
    """Return the p-value of the Wald test that all the arms of one trial have the same RMST.

    ``against_control`` compares each other arm with the control. With z their statistics on the
    normal scale and R their correlation, zᵀR⁻¹z follows χ² with one degree of freedom for each.
    """
    score = Hypothesis().score(against_control)
    statistic = score @ np.linalg.solve(against_control.correlation, score)
    return float(chdtrc(score.size, statistic))


def against_control(n_arms: int) -> Array:
    """Return the weights (arms − 1, arms) of the contrasts "each other arm minus the control"."""
    return np.eye(n_arms)[1:] - np.eye(n_arms)[0]
