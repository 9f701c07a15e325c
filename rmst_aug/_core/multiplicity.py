"""Step 4, for several contrasts at once: inference from the largest statistic."""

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

_FEW = 6
COLUMNS = ("estimate", "std_error", "lower", "upper", "p_value", "p_adjusted")
# How near alpha a coarse p-value decides nothing, for few statistics and for many.
_UNDECIDED = {True: 0.03, False: 0.15}


@dataclass(frozen=True)
class Adjusted:
    p_values: Array  # (..., contrasts)
    critical_value: Array  # (...), on the normal scale


def largest_beyond(level: Values, correlation: Array, sides: int, coarse: bool = False) -> Values:
    """The null probability that the largest statistic, or absolute value, is above ``level``.

    It is the sum of the probabilities that each is the first above it, which keeps a small
    probability's digits. For many statistics, one rectangle gives the probabilities that a plan
    needs; an analysis has ``adjust``.
    """
    count, level = correlation.shape[-1], np.asarray(level)
    high = np.broadcast_to(level[..., None], correlation.shape[:-1])
    low = -high if sides == 2 else np.full(high.shape, -np.inf)
    if count > _FEW and np.all(ndtr(-level) > 1e-5):
        return 1 - rectangle(low, high, correlation, coarse)
    firsts = (beyond(low[..., :k], high[..., :k], level, correlation, coarse) for k in range(count))
    return np.minimum(sides * sum(firsts), 1.0)


def critical_value(hypothesis: Hypothesis, correlation: Array, coarse: bool = False) -> Values:
    """The level that the largest passes with probability alpha, for a plan or a few statistics."""

    def probability(level: Values) -> Values:
        return largest_beyond(level, correlation, hypothesis.sides, coarse)

    return _level_at_alpha(probability, hypothesis, correlation.shape, coarse)


def adjust(
    hypothesis: Hypothesis, found: Contrasts, multiplicity: str | None, coarse: bool = False
) -> Adjusted:
    """Single-step against all the statistics; step-down against those not yet rejected.

    ``coarse`` is for a batch of trials. One that its points cannot decide is taken again alone.
    """
    p_value = hypothesis.p_value(found)
    if multiplicity is None:
        return Adjusted(p_value, np.full(p_value.shape[:-1], hypothesis.critical_value))
    score, correlation = np.nan_to_num(hypothesis.score(found)), found.correlation
    levels = np.abs(score) if hypothesis.sides == 2 else score
    few, step_down = levels.shape[-1] <= _FEW, multiplicity == "step-down"
    method = _adjust_few if few else _adjust_many
    adjusted, critical = method(hypothesis, levels, correlation, step_down, coarse)
    if coarse:
        close = np.abs(adjusted / hypothesis.alpha - 1) < _UNDECIDED[few]
        for trial in np.flatnonzero(close.any(axis=-1)):
            one = levels[trial], correlation[trial]
            adjusted[trial], critical[trial] = method(hypothesis, *one, step_down, False)
    return Adjusted(np.maximum(adjusted, p_value), critical)


def simultaneous(hypothesis: Hypothesis, found: Contrasts, adjusted: Adjusted) -> tuple[Array, ...]:
    """The ``COLUMNS``. The intervals are the single-step ones under either adjustment."""
    interval = hypothesis.interval(found, adjusted.critical_value[..., None])
    return found.estimate, found.std_error, *interval, hypothesis.p_value(found), adjusted.p_values


def _adjust_few(
    hypothesis: Hypothesis, levels: Array, correlation: Array, step_down: bool, coarse: bool
) -> tuple[Array, Array]:
    critical = np.array(critical_value(hypothesis, correlation, coarse))
    order = np.argsort(-levels, axis=-1, kind="stable")
    ranked = np.take_along_axis(levels, order, axis=-1)
    if step_down:
        correlation = np.take_along_axis(correlation, order[..., :, None], axis=-2)
        correlation = np.take_along_axis(correlation, order[..., None, :], axis=-1)
    probabilities = []
    for k in range(levels.shape[-1]):
        rivals = correlation[..., k:, k:] if step_down else correlation
        probabilities.append(largest_beyond(ranked[..., k], rivals, hypothesis.sides, coarse))
    adjusted = np.maximum.accumulate(np.stack(probabilities, axis=-1), axis=-1)
    return np.take_along_axis(adjusted, np.argsort(order, axis=-1), axis=-1), critical


def _adjust_many(
    hypothesis: Hypothesis, levels: Array, correlation: Array, step_down: bool, coarse: bool
) -> tuple[Array, Array]:
    """One pass over the statistics, from the weakest up, serves every level."""
    if levels.ndim > 1:
        trials = zip(levels, correlation, strict=True)
        found = [_adjust_many(hypothesis, *trial, step_down, coarse) for trial in trials]
        return np.array([each[0] for each in found]), np.array([each[1] for each in found])

    def probability(tails: Array, level: Values) -> float:
        return min(hypothesis.sides * np.minimum(tails, ndtr(-level)).mean(axis=1).sum(), 1.0)

    order = np.argsort(levels, kind="stable")
    probabilities: list[float] = []
    for limits in leading_limits(correlation, hypothesis.sides, order, coarse):
        if step_down:
            probabilities.append(probability(ndtr(-limits), levels[order[len(probabilities)]]))
    overall = partial(probability, ndtr(-limits))
    probabilities = probabilities or [overall(level) for level in levels[order]]
    adjusted = np.maximum.accumulate(probabilities[::-1])[::-1][np.argsort(order)]
    return adjusted, np.array(_level_at_alpha(overall, hypothesis, correlation.shape, coarse))


def _level_at_alpha(
    probability: Callable[[Values], Values],
    hypothesis: Hypothesis,
    shape: tuple[int, ...],
    coarse: bool,
) -> Values:
    """It lies between one statistic's critical value and Bonferroni's."""
    alone = np.full(shape[:-2], hypothesis.critical_value)
    bonferroni = -ndtri(hypothesis.alpha / hypothesis.sides / shape[-1])

    def surplus(level: Values) -> Values:
        return probit(probability(level)) - ndtri(hypothesis.alpha)

    return root_between(surplus, alone, alone * 0 + bonferroni, near=1e-3 if coarse else 1e-9)


def all_equal(against_control: Contrasts) -> float:
    """The p-value of Wald's test that one trial's arms are all alike."""
    score = Hypothesis().score(against_control)
    statistic = score @ np.linalg.solve(against_control.correlation, score)
    return float(chdtrc(score.size, statistic))


def against_control(n_arms: int) -> Array:
    return np.eye(n_arms)[1:] - np.eye(n_arms)[0]
