"""Step 3: weighted sums of the arms' estimates, with their standard errors."""

from dataclasses import dataclass, replace

import numpy as np

from rmst_aug._core import TINY, Array, Values
from rmst_aug._core.augmentation import ArmEstimates
from rmst_aug._core.null_distribution import NORMAL, NullDistribution, skewness

DIFFERENCE = np.array([[-1.0, 1.0]])  # the weights of the contrast "treated minus control"


@dataclass(frozen=True)
class Contrasts:
    """The estimates of c contrasts between arms, with what is needed to test them.

    ``estimate`` and ``std_error`` have the shape (..., c). ``null_distribution`` is the
    distribution of their Wald statistics, and ``psi`` holds each subject's influence on each
    contrast.
    """

    estimate: Array
    std_error: Array
    null_distribution: NullDistribution
    psi: Array  # (..., c, subjects)

    @property
    def correlation(self) -> Array:
        """Return the estimates' correlation matrix (..., c, c), from their covariance Σψψᵀ."""
        return correlation_of(self.psi @ self.psi.swapaxes(-1, -2))


def contrast(
    arms: ArmEstimates,
    weights: Array,
    small_sample: bool = False,
    null: float = 0.0,
    linear_tilt: bool = False,
) -> Contrasts:
    """Return the weighted sums of the arms' estimates, for ``weights`` of shape (c, k arms).

    A contrast's influence ψ is the same weighted sum of the arms' influences. Its variance is Σψ²,
    and its statistic is taken as normal.

    With ``small_sample``, arm z's part of the variance is multiplied by n_z/(n_z − 1). The
    statistic then follows Student's t, with the degrees of freedom of Welch (1947) times (n − q −
    k)/(n − k) for q covariate columns. It is also corrected for skewness (Hall, 1992), which is
    evaluated where the contrast equals ``null``; ``linear_tilt`` is as in ``skewness``. See "The
    small-sample test" in docs/method.md.
    """
    estimate, psi = arms.estimates @ weights.T, weights @ arms.psi
    if not small_sample:
        return Contrasts(estimate, np.sqrt(np.add.reduce(psi * psi, axis=-1)), NORMAL, psi)
    sums, sizes = _power_sums(arms, psi), np.maximum(arms.sizes, 2)[..., None, :]
    arm_variances = sums[0] * sizes / (sizes - 1)
    variance, k = arm_variances.sum(axis=-1), sizes.shape[-1]
    fractions = (arm_variances + TINY) / (variance[..., None] + k * TINY)
    welch_df = 1 / (fractions * fractions / (sizes - 1)).sum(axis=-1)
    df = welch_df * (1 - np.asarray(arms.rank)[..., None] / np.maximum(arms.n - k, 1))
    gamma = skewness(_pooled_moments(sums, weights, sizes), weights, sizes, null, linear_tilt)
    return Contrasts(
        estimate, np.sqrt(variance), NullDistribution.skewed(gamma * arms.skew_known, df), psi
    )


def arm_means(arms: ArmEstimates, small_sample: bool) -> Contrasts:
    """Return each arm's own RMST as a contrast, for its confidence interval.

    There is no skewness correction, because one arm's third moment is too noisy to use.
    """
    means = contrast(arms, np.eye(arms.sizes.shape[-1]), small_sample)
    return replace(means, null_distribution=NullDistribution(means.null_distribution.df))


def log_ratio(arms: ArmEstimates, small_sample: bool, lost_from: float | None = None) -> Contrasts:
    """Return the log of the ratio, treated over control, of the RMSTs in one two-arm trial.

    With ``lost_from``, the length of the window, it is the ratio of the times lost, lost_from −
    RMST. The standard error is the delta method's. The result is NaN if either arm's value is about
    0 or less.

    With ``small_sample``, the curvature of the logarithm also skews the statistic. Let s_z be arm
    z's standard error on the log scale, from the variance pooled over the arms, and let s² = s₀² +
    s₁². Then (s₀⁴ − s₁⁴)/(2s³) is added to the coefficient a of ``NullDistribution``, and nothing
    to b. This term is the package's own.
    """
    sign = 1.0 if lost_from is None else -1.0
    amounts = arms.estimates if lost_from is None else lost_from - arms.estimates
    if amounts.min() <= 1e-12 * (lost_from or amounts.max()):
        return Contrasts(np.full(1, np.nan), np.full(1, np.nan), NORMAL, arms.psi[:1])
    ratio = contrast(arms, sign * DIFFERENCE / amounts, small_sample)
    null_distribution = ratio.null_distribution
    if small_sample and arms.skew_known:
        pooled = contrast(arms, sign * DIFFERENCE / (amounts @ arms.observed_allocation), True)
        arm_variances = np.sum(pooled.psi**2 * (arms.sizes**2 @ arms.members)) / arms.n / arms.sizes
        curvature = (arm_variances[0] - arm_variances[1]) / (
            2 * np.sqrt(arm_variances.sum()) + TINY
        )
        null_distribution = NullDistribution(
            null_distribution.df,
            pooled.null_distribution.bend + curvature,
            pooled.null_distribution.shift,
        )
    return replace(
        ratio, estimate=DIFFERENCE @ np.log(amounts), null_distribution=null_distribution
    )


def correlation_of(covariance: Array) -> Array:
    """Return the correlation matrix of ``covariance``. A variance of 0 gives a row of zeros."""
    scale = np.sqrt(np.einsum("...ii->...i", covariance)) + TINY**0.5
    return covariance / scale[..., :, None] / scale[..., None, :]


def _power_sums(arms: ArmEstimates, psi: Array) -> list[Array]:
    """Return Σψ², Σψ³ and Σψ⁴ over each arm's subjects, each as (..., contrasts, arms)."""
    members, power, sums = arms.members.swapaxes(-1, -2).astype(float), psi.copy(), []
    for _ in range(3):
        power *= psi
        sums.append(power @ members)
    return sums


def _pooled_moments(sums: list[Array], weights: Array, sizes: Array) -> list[Values]:
    """Return the means of r², r³ and r⁴, pooled over the arms, each as (..., contrasts).

    ``sums`` is from ``_power_sums``. r = n_z ψ/w_z is a subject's influence, freed from the size
    n_z and the contrast weight w_z of the subject's arm. Subjects are weighted by w_z⁴, so nothing
    is divided by a small weight, and an arm outside the contrast does not count.
    """
    total = (weights**4 * sizes).sum(axis=-1)
    return [
        (part * weights ** (4 - order) * (weights != 0) * (1.0 * sizes) ** order).sum(axis=-1)
        / total
        for order, part in enumerate(sums, start=2)
    ]
