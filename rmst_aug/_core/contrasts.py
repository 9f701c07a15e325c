"""Step 3: weighted sums of the arms' estimates, with their standard errors."""

from dataclasses import dataclass, replace

import numpy as np

from rmst_aug._core import TINY, Array, Values
from rmst_aug._core.augmentation import ArmEstimates
from rmst_aug._core.null_distribution import NORMAL, NullDistribution, skewness

DIFFERENCE = np.array([[-1.0, 1.0]])


@dataclass(frozen=True)
class Contrasts:
    """c contrasts, along the last axis of every field but ``psi``."""

    estimate: Array
    std_error: Array
    null_distribution: NullDistribution
    psi: Array  # (..., c, subjects)

    @property
    def correlation(self) -> Array:
        return correlation_of(self.psi @ self.psi.swapaxes(-1, -2))


def contrast(
    found: ArmEstimates, weights: Array, small_sample: bool = False, null: float = 0.0
) -> Contrasts:
    """The contrasts with ``weights`` (c, arms). Each has the variance Σψ².

    The small-sample version multiplies arm z's part of that by n_z/(n_z − 1), and refers to
    Student's t on Welch's degrees of freedom times (n − q − k)/(n − k), allowing for skewness.
    """
    estimate, psi = found.estimates @ weights.T, weights @ found.psi
    if not small_sample:
        return Contrasts(estimate, np.sqrt(np.add.reduce(psi * psi, axis=-1)), NORMAL, psi)
    sums, sizes = _power_sums(found, psi), np.maximum(found.sizes, 2)[..., None, :]
    parts = sums[0] * sizes / (sizes - 1)
    variance, k = parts.sum(axis=-1), sizes.shape[-1]
    fractions = (parts + TINY) / (variance[..., None] + k * TINY)
    welch = 1 / (fractions * fractions / (sizes - 1)).sum(axis=-1)
    df = welch * (1 - np.asarray(found.rank)[..., None] / np.maximum(found.n - k, 1))
    gamma = skewness(_pooled_moments(sums, weights, sizes), weights, sizes, null)
    return Contrasts(
        estimate, np.sqrt(variance), NullDistribution.skewed(gamma * found.skew_known, df), psi
    )


def arm_means(found: ArmEstimates, small_sample: bool) -> Contrasts:
    """Each arm alone. Its own third moment is too noisy to correct for."""
    means = contrast(found, np.eye(found.sizes.shape[-1]), small_sample)
    return replace(means, null_distribution=NullDistribution(means.null_distribution.df))


def log_ratio(found: ArmEstimates, small_sample: bool, lost_from: float | None = None) -> Contrasts:
    """The log ratio of one trial's two estimates, or of what each falls short of ``lost_from``.

    The standard error is the delta method's. The logarithm's curvature skews the statistic too:
    with s_z the arms' pooled standard errors on the log scale and s² = s₀² + s₁², it adds
    (s₀⁴ − s₁⁴)/2s³ to Hall's a, and nothing to b.
    """
    sign = 1.0 if lost_from is None else -1.0
    amounts = found.estimates if lost_from is None else lost_from - found.estimates
    if amounts.min() <= 1e-12 * (lost_from or amounts.max()):
        return Contrasts(np.full(1, np.nan), np.full(1, np.nan), NORMAL, found.psi[:1])
    ratio = contrast(found, sign * DIFFERENCE / amounts, small_sample)
    null_distribution = ratio.null_distribution
    if small_sample and found.skew_known:
        pooled = contrast(found, sign * DIFFERENCE / (amounts @ found.observed_allocation), True)
        own = np.sum(pooled.psi**2 * (found.sizes**2 @ found.members)) / found.n / found.sizes
        curvature = (own[0] - own[1]) / (2 * np.sqrt(own.sum()) + TINY)
        null_distribution = NullDistribution(
            null_distribution.df,
            pooled.null_distribution.bend + curvature,
            pooled.null_distribution.shift,
        )
    return replace(
        ratio, estimate=DIFFERENCE @ np.log(amounts), null_distribution=null_distribution
    )


def correlation_of(covariance: Array) -> Array:
    scale = np.sqrt(np.einsum("...ii->...i", covariance)) + TINY**0.5
    return covariance / scale[..., :, None] / scale[..., None, :]


def _power_sums(found: ArmEstimates, psi: Array) -> list[Array]:
    """Σψ², Σψ³ and Σψ⁴ over each arm's subjects, as (..., c, arms)."""
    members, power, sums = found.members.swapaxes(-1, -2).astype(float), psi.copy(), []
    for _ in range(3):
        power *= psi
        sums.append(power @ members)
    return sums


def _pooled_moments(sums: list[Array], weights: Array, sizes: Array) -> list[Values]:
    """The means of r², r³ and r⁴ for r = n_z ψ / w_z, with arm z weighted by |w_z|⁴."""
    total = (weights**4 * sizes).sum(axis=-1)
    return [
        (part * weights ** (4 - order) * (weights != 0) * (1.0 * sizes) ** order).sum(axis=-1)
        / total
        for order, part in enumerate(sums, start=2)
    ]
