"""From one sample's residuals to a trial's variance, and from that to whole subjects."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rmst_aug._core import Array, Values
from rmst_aug._core.normal import probit
from rmst_aug._core.roots import root_between
from rmst_aug._core.span import CovariateSpan

NEARLY_ALL = 1 - 1e-9  # a part of the variance that leaves only rounding error


@dataclass(frozen=True)
class CovariateGain:
    """What covariates remove from one arm's variance: estimated, or an assumed part."""

    observed: Values = 0.0  # mean(m²) under the sample's own censoring
    explained: Values = 0.0  # the part of it in the covariates' span, whatever the censoring
    n: Values = np.inf
    rank: Values = 0
    assumed: float = 0.0

    @classmethod
    def estimate(cls, residuals: Array, span: CovariateSpan) -> "CovariateGain":
        explained = np.sum(span.coordinates(residuals[..., None, :]) ** 2, axis=(-2, -1))
        return cls(np.sum(residuals**2, axis=-1) / span.n, explained / span.n, span.n, span.rank)

    def without_covariates(self) -> "CovariateGain":
        return replace(self, explained=0.0, rank=0, assumed=0.0)

    def variance_explained(self, one_arm: Values) -> Values:
        return self.assumed + self.explained / one_arm

    def variance_left(self, one_arm: Values, small_sample: bool) -> Values:
        """The correction scales the sample's residual variance by n/(n − rank − 1)."""
        left = 1 - self.variance_explained(one_arm)
        if small_sample:
            optimism = (self.rank + 1) / (self.n - self.rank - 1)
            left = left + (self.observed - self.explained) * optimism / one_arm
        return left


def moments_left(moments: Array, left: Values) -> Array:
    """The means of r², r³ and r⁴ once covariates have left that part of the variance.

    What covariates remove carries more than its share of the skew. In simulations with normal
    covariates, the residuals' skewness and excess kurtosis fall about as their variance does.
    """
    k2, k3, k4 = moments
    return np.array([k2 * left, k3 * left**2.5, ((k4 - 3 * k2**2) * left + 3 * k2**2) * left**2])


def difference_variance(control: Values, treated: Values, treated_fraction: Values) -> Values:
    """n times the variance of the difference, from each arm's own."""
    return treated / treated_fraction + control / (1 - treated_fraction)


def column_cost(control: Values, treated: Values, treated_fraction: Values) -> Values:
    """The subjects that estimating one column's coefficient costs: 1 if the arms are equal."""
    odds = treated_fraction / (1 - treated_fraction)
    noise = difference_variance(control * odds, treated / odds, treated_fraction)
    return noise / difference_variance(control, treated, treated_fraction)


def welch_fraction(control: Values, treated: Values, treated_fraction: Values) -> Values:
    """Welch's degrees of freedom, as a fraction of the subjects."""
    part = treated / treated_fraction / difference_variance(control, treated, treated_fraction)
    return 1 / (part**2 / treated_fraction + (1 - part) ** 2 / (1 - treated_fraction))


def e2_from(explained: Values, sigma2: Values, treated_fraction: Values) -> Values:
    """The e₂ for which π(1−π)e₂ is that part of σ̃²."""
    return explained * sigma2 / (treated_fraction * (1 - treated_fraction))


def round_up(n: Values, step: int) -> Values:
    """The least multiple of ``step`` that is not below n, rounding error aside."""
    return np.ceil(np.asarray(n) / step * (1 - 1e-13)) * step


def least_size(
    power: Callable[[Values], Values], target: float, guess: Values, smallest: float
) -> Values:
    """The n, from ``smallest`` on, at which ``power`` is the target."""

    def surplus(log_n: Values) -> Values:
        return probit(np.clip(power(np.exp(log_n)), 1e-9, 1 - 1e-9)) - probit(target)

    floor, inner = np.log(smallest), np.log(np.maximum(guess, smallest))
    away, stride = np.where(surplus(inner) < 0, 1.0, -1.0), 0.25
    outer = np.maximum(inner + away * stride, floor)
    while stride < 10 and np.any(further := (away * surplus(outer) < 0) & (outer > floor)):
        stride *= 2
        inner = np.where(further, outer, inner)
        outer = np.maximum(outer + further * away * stride, floor)
    return np.exp(root_between(surplus, inner, outer, 1e-10, near=1e-11))


def arm_sizes(n: int, allocation: Array) -> tuple[int, ...]:
    """Whole subjects by largest remainder; later arms take the odd ones."""
    sizes = np.floor(n * allocation + 1e-9)
    order = np.argsort(np.round(n * allocation - sizes, 9), kind="stable")[::-1]
    sizes[order[: n - int(sizes.sum())]] += 1
    return tuple(map(int, sizes))


def bounded_size(
    required: Values, enrolled: Values, step: int, floor: int, ceiling: float
) -> tuple[Values, Values]:
    """The size that a review settles on, and whether ``ceiling`` cut it short."""
    size = np.maximum(round_up(np.maximum(required, enrolled), step), floor)
    return np.minimum(size, ceiling), required > ceiling


def possible_effects(rmst: Values, length: float, treated: float) -> tuple[Values, Values]:
    """The differences that keep both arms in [0, length], given a sample's RMST.

    ``treated`` is 0 for control data, and π for a pooled trial.
    """
    low, high = -rmst / (1 - treated), (length - rmst) / (1 - treated)
    if treated:
        low = np.maximum(low, (rmst - length) / treated)
        high = np.minimum(high, rmst / treated)
    return low, high
