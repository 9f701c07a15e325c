"""Step 4, for several contrasts at once: inference from the largest statistic."""

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from rmst_aug.core import Array, Values
from rmst_aug.core.contrasts import Contrasts
from rmst_aug.core.hypothesis import Hypothesis
from rmst_aug.core.normal import beyond, probit, rectangle
from rmst_aug.core.roots import root_between

_FEW = 6
COLUMNS = ("estimate", "std_error", "lower", "upper", "p_value", "p_adjusted")


def largest_beyond(level: Values, correlation: Array, sides: int, coarse: bool = False) -> Values:
    """The null chance that the largest statistic, or absolute value, is above ``level``.

    It is the sum of the chances that each is the first above it, which keeps a small
    chance's digits. For many statistics and a large chance, one rectangle does.
    """
    count, level = correlation.shape[-1], np.asarray(level)
    high = np.broadcast_to(level[..., None], correlation.shape[:-1])
    low = -high if sides == 2 else np.full(high.shape, -np.inf)
    if count > _FEW and np.all(ndtr(-level) > 1e-5):
        return 1 - rectangle(low, high, correlation, coarse)
    firsts = (beyond(low[..., :k], high[..., :k], level, correlation, coarse) for k in range(count))
    return np.minimum(sides * sum(firsts), 1.0)


def critical_value(hypothesis: Hypothesis, correlation: Array, coarse: bool = False) -> Values:
    """The level that the largest passes with chance alpha; it is no more than Bonferroni's."""
    alone = np.full(correlation.shape[:-2], hypothesis.critical_value)
    bonferroni = -ndtri(hypothesis.alpha / hypothesis.sides / correlation.shape[-1])

    def surplus(level: Values) -> Values:
        chance = largest_beyond(level, correlation, hypothesis.sides, coarse)
        return probit(chance) - ndtri(hypothesis.alpha)

    return root_between(surplus, alone, alone * 0 + bonferroni, near=1e-3 if coarse else 1e-9)


def adjusted_p_values(
    levels: Array, correlation: Array, sides: int, step_down: bool, coarse: bool = False
) -> Array:
    """Single-step against all the statistics; step-down against those not yet rejected."""
    order = np.argsort(-levels, axis=-1, kind="stable")
    ranked = np.take_along_axis(levels, order, axis=-1)
    if step_down:
        correlation = np.take_along_axis(correlation, order[..., :, None], axis=-2)
        correlation = np.take_along_axis(correlation, order[..., None, :], axis=-1)
    chances = []
    for k in range(levels.shape[-1]):
        rivals = correlation[..., k:, k:] if step_down else correlation
        chances.append(largest_beyond(ranked[..., k], rivals, sides, coarse))
    adjusted = np.maximum.accumulate(np.stack(chances, axis=-1), axis=-1)
    return np.take_along_axis(adjusted, np.argsort(order, axis=-1), axis=-1)


def simultaneous(
    hypothesis: Hypothesis, found: Contrasts, multiplicity: str | None, coarse: bool = False
) -> tuple[Array, ...]:
    """The ``COLUMNS``. The intervals are the single-step ones under either adjustment."""
    p_value = hypothesis.p_value(found)
    if multiplicity is None:
        return found.estimate, found.std_error, *hypothesis.interval(found), p_value, p_value
    score, correlation = np.nan_to_num(hypothesis.score(found)), found.correlation
    levels = np.abs(score) if hypothesis.sides == 2 else score
    step_down = multiplicity == "step-down"
    adjusted = adjusted_p_values(levels, correlation, hypothesis.sides, step_down, coarse)
    if coarse:  # a decision that the coarse points cannot settle is taken again
        close = 0.03 if levels.shape[-1] <= _FEW else 0.2
        for trial in np.flatnonzero((np.abs(adjusted / hypothesis.alpha - 1) < close).any(axis=-1)):
            one = levels[trial], correlation[trial]
            adjusted[trial] = adjusted_p_values(*one, hypothesis.sides, step_down)
    critical = np.asarray(critical_value(hypothesis, correlation, coarse))[..., None]
    interval = hypothesis.interval(found, critical)
    return found.estimate, found.std_error, *interval, p_value, np.maximum(adjusted, p_value)


def all_equal(against_control: Contrasts) -> float:
    """The p-value of Wald's test that one trial's arms are all alike."""
    score = Hypothesis().score(against_control)
    statistic = score @ np.linalg.solve(against_control.correlation, score)
    return float(chdtrc(score.size, statistic))


def against_control(n_arms: int) -> Array:
    return np.eye(n_arms)[1:] - np.eye(n_arms)[0]
