"""The steps from one sample's residuals to a trial's variance, and then to whole subjects.

The formulas are under "Planning" in docs/method.md. π is the fraction of the subjects who are
treated, and m is a subject's residual from ``kaplan_meier``.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rmst_aug._core import Array, Values
from rmst_aug._core.normal import probit
from rmst_aug._core.roots import root_between
from rmst_aug._core.span import CovariateSpan

NEARLY_ALL = 1 - 1e-9  # removing this fraction of a variance leaves only rounding error


@dataclass(frozen=True)
class CovariateGain:
    """How much of one arm's variance the covariates remove: an estimate, or an assumed fraction.

    An estimate comes from the regression of a sample's residuals m on its covariates. ``observed``
    and ``explained`` are on the scale of n times the variance of the RMST.
    """

    observed: Values = 0.0  # mean(m²) under the sample's own censoring
    explained: Values = 0.0  # the mean square of the fitted m; censoring does not change it
    n: Values = np.inf  # the size of the sample; infinite if nothing was estimated
    rank: Values = 0  # the number of linearly independent covariate columns
    assumed: float = 0.0  # a variance reduction that the user states, as a fraction

    @classmethod
    def estimate(cls, residuals: Array, span: CovariateSpan) -> "CovariateGain":
        """Return the gain from regressing ``residuals`` (..., subjects) on the covariates.

        ``explained`` is mean(mV)ᵀ mean(VVᵀ)⁻¹ mean(mV), where V holds the covariates of ``span``.
        This is {π(1 − π)}² e₂ in Hattori and Uno (2025).
        """
        explained = np.sum(span.coordinates(residuals[..., None, :]) ** 2, axis=(-2, -1))
        return cls(np.sum(residuals**2, axis=-1) / span.n, explained / span.n, span.n, span.rank)

    def without_covariates(self) -> "CovariateGain":
        """Return a copy in which the covariates explain nothing and have no columns."""
        return replace(self, explained=0.0, rank=0, assumed=0.0)

    def variance_explained(self, one_arm: Values) -> Values:
        """Return the variance reduction: the fraction of ``one_arm`` that the covariates remove.

        ``one_arm`` is n times the variance of one arm's unadjusted RMST, under the planned
        censoring.
        """
        return self.assumed + self.explained / one_arm

    def variance_left(self, one_arm: Values, small_sample: bool) -> Values:
        """Return the fraction of the variance ``one_arm`` that remains after adjustment.

        ``one_arm`` is n times the variance of one arm's unadjusted RMST. A regression fits its own
        sample too well. So ``small_sample`` multiplies the sample's residual variance, observed −
        explained, by n/(n − rank − 1). See "Small samples" in docs/method.md.
        """
        fraction_left = 1 - self.variance_explained(one_arm)
        if small_sample:
            optimism = (self.rank + 1) / (self.n - self.rank - 1)
            fraction_left = fraction_left + (self.observed - self.explained) * optimism / one_arm
        return fraction_left


def moments_left(moments: Array, left: Values) -> Array:
    """Return the means of r², r³ and r⁴ of a subject's influence r, after adjustment.

    ``moments`` holds the unadjusted means along its first axis, and ``left`` is the fraction of the
    variance that the covariates leave. The variance, the skewness and the excess kurtosis are each
    multiplied by ``left``. This is the package's own rule: in simulations with normal covariates,
    the skewness and the excess kurtosis fall about as fast as the variance.
    """
    k2, k3, k4 = moments
    return np.array([k2 * left, k3 * left**2.5, ((k4 - 3 * k2**2) * left + 3 * k2**2) * left**2])


def difference_variance(control: Values, treated: Values, treated_fraction: Values) -> Values:
    """Return n times the variance of the difference between two arms: v₁/π + v₀/(1 − π).

    ``control`` and ``treated`` are v₀ and v₁, each arm's variance times its own size.
    """
    return treated / treated_fraction + control / (1 - treated_fraction)


def column_cost(control: Values, treated: Values, treated_fraction: Values) -> Values:
    """Return how many extra subjects make up for estimating one covariate column's coefficient.

    ``control`` and ``treated`` are v₀ and v₁, each arm's variance times its own size. With the odds
    o = π/(1 − π) of being treated, the cost is

        {v₁/(oπ) + o v₀/(1 − π)} / {v₁/π + v₀/(1 − π)}.

    It is 1 at 1:1 allocation, and 7/3 at 3:1 with equal variances. This is the package's own rule;
    see "Small samples" in docs/method.md.
    """
    odds = treated_fraction / (1 - treated_fraction)
    coefficient_noise = difference_variance(control * odds, treated / odds, treated_fraction)
    return coefficient_noise / difference_variance(control, treated, treated_fraction)


def welch_fraction(control: Values, treated: Values, treated_fraction: Values) -> Values:
    """Return the degrees of freedom of Welch (1947), divided by the total sample size.

    ``control`` and ``treated`` are each arm's variance times its own size. If the treated arm gives
    the fraction f of the difference's variance, the result is 1/{f²/π + (1 − f)²/(1 − π)}. This is
    the large-sample form, with each arm's size in place of its size less 1.
    """
    treated_part = (
        treated / treated_fraction / difference_variance(control, treated, treated_fraction)
    )
    return 1 / (
        treated_part**2 / treated_fraction + (1 - treated_part) ** 2 / (1 - treated_fraction)
    )


def e2_from(explained: Values, sigma2: Values, treated_fraction: Values) -> Values:
    """Return e₂ of Hattori and Uno (2025), from the variance reduction ``explained``.

    ``sigma2`` is σ̃², n times the variance of the unadjusted difference. The variance reduction is
    the fraction π(1 − π)e₂/σ̃², and this function solves that equation for e₂.
    """
    return explained * sigma2 / (treated_fraction * (1 - treated_fraction))


def round_up(n: Values, step: int) -> Values:
    """Return the least multiple of ``step`` that is not below n, ignoring rounding error in n."""
    return np.ceil(np.asarray(n) / step * (1 - 1e-13)) * step


def least_size(
    power: Callable[[Values], Values], target: float, guess: Values, smallest: float
) -> Values:
    """Return the sample size, not yet rounded, at which ``power(n)`` equals ``target``.

    ``power`` must rise with n. The search starts from ``guess``, which has one value for each trial
    of a batch, and never goes below ``smallest``. It takes doubling steps in log n until the target
    lies between two sizes, and then solves on the probit scale, where power is smooth. If the steps
    never reach the target, the result is the last size that was tried.
    """

    def surplus(log_n: Values) -> Values:
        """Return how far the power at that log size is above the target, on the probit scale."""
        return probit(np.clip(power(np.exp(log_n)), 1e-9, 1 - 1e-9)) - probit(target)

    log_smallest, inner = np.log(smallest), np.log(np.maximum(guess, smallest))
    direction, stride = np.where(surplus(inner) < 0, 1.0, -1.0), 0.25
    outer = np.maximum(inner + direction * stride, log_smallest)
    while stride < 10:  # by then n has moved by a factor of more than e³⁰
        not_bracketed = (direction * surplus(outer) < 0) & (outer > log_smallest)
        if not np.any(not_bracketed):
            break
        stride *= 2
        inner = np.where(not_bracketed, outer, inner)
        outer = np.maximum(outer + not_bracketed * direction * stride, log_smallest)
    return np.exp(root_between(surplus, inner, outer, 1e-10, near=1e-11))


def arm_sizes(n: int, allocation: Array) -> tuple[int, ...]:
    """Return each arm's whole number of subjects, out of n with the fractions ``allocation``.

    Each arm's share is rounded down, and the subjects left over go to the arms with the largest
    remainders. If remainders are equal, the later arm comes first.
    """
    sizes = np.floor(n * allocation + 1e-9)
    order = np.argsort(np.round(n * allocation - sizes, 9), kind="stable")[::-1]
    sizes[order[: n - int(sizes.sum())]] += 1
    return tuple(map(int, sizes))


def bounded_size(
    required: Values, enrolled: Values, step: int, floor: int, ceiling: float
) -> tuple[Values, Values]:
    """Return the sample size that a blinded review chooses, and whether ``ceiling`` is too low.

    The size is the larger of ``required`` and the number already ``enrolled``, rounded up to a
    multiple of ``step``. It is then kept between ``floor`` and ``ceiling``. The second value is
    true if ``required`` is above ``ceiling``.
    """
    size = np.maximum(round_up(np.maximum(required, enrolled), step), floor)
    return np.minimum(size, ceiling), required > ceiling


def possible_effects(rmst: Values, length: float, treated: float) -> tuple[Values, Values]:
    """Return the least and greatest difference in RMST that keep both arms in [0, ``length``].

    ``rmst`` is the RMST of a sample in which the fraction ``treated`` is treated: 0 for control
    data, and π for a pooled trial. With a difference Δ, the control's RMST is rmst − treated × Δ,
    and the treated arm's is rmst + (1 − treated) × Δ. ``length`` is that of the RMST's window.
    """
    low, high = -rmst / (1 - treated), (length - rmst) / (1 - treated)
    if treated:
        low = np.maximum(low, (rmst - length) / treated)
        high = np.minimum(high, rmst / treated)
    return low, high
