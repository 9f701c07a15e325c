"""Compare and combine the independent estimates of subgroups.

A "level" is one subgroup: the subjects who share a value of the subgroup variable. "Corrected"
means that the analysis uses the small-sample corrections.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth
from scipy.special import chdtrc, chdtri, fdtrc, fdtri

from rmst_aug._core import TINY, Array
from rmst_aug._core.augmentation import ArmEstimates
from rmst_aug._core.contrasts import Contrasts
from rmst_aug._core.null_distribution import NullDistribution


class LevelEffects(NamedTuple):
    """The r independent contrasts of k arms within a subgroup, with their uncertainty.

    Leading axes count trials, or subgroups.
    """

    estimate: Array  # (..., r)
    covariance: Array  # (..., r, r): the covariance that the test of interaction uses
    by_arm: Array  # (..., k, r, r): each arm's part of the covariance, corrected for small samples
    df: Array  # (..., k): the degrees of freedom of each arm's part
    skewness: Array  # (...): Mardia's multivariate skewness divided by r; γ² for one contrast


def independent_contrasts(weights: Array) -> Array:
    """Return orthonormal contrasts (r, arms) that span the same space as the rows of ``weights``.

    r is the rank of ``weights``. An arm that is in none of its rows gets weights of exactly 0.
    """
    rows = weights / np.linalg.norm(weights, axis=1, keepdims=True)
    return orth(rows.T, rcond=1e-7).T * weights.any(axis=0)


def level_effects(
    adjusted: ArmEstimates, plain: ArmEstimates, allocation: Array, basis: Array, corrected: bool
) -> LevelEffects:
    """Return one subgroup's contrasts ``basis`` (r, arms), with their covariance and skewness.

    ``adjusted`` and ``plain`` are the subgroup's estimates with and without covariates, and
    ``allocation`` holds each arm's probability π_z. Arm z's part of the covariance is n_z/(n_z − 1)
    times Σψψᵀ over its subjects. It has (n_z − 1){1 − q/(n − k)} degrees of freedom, for q
    covariate columns, n subjects and k arms.

    If the analysis is not ``corrected``, its test uses the plain sum Σψψᵀ, which overfitting makes
    too small. ``by_arm`` then approximates the leave-one-out influences, by giving every subject
    the mean leverage q/n. This lets ``interaction_error_rate`` judge the uncorrected test.
    """
    rank, sizes = np.asarray(adjusted.rank)[..., None], np.maximum(adjusted.sizes, 2)
    held_out = adjusted
    if not corrected:
        own_part = (1 / allocation - 1) * rank / adjusted.n
        held_out = replace(adjusted, psi=adjusted.psi + plain.psi * own_part[..., None])
    psi, held_out_psi = basis @ adjusted.psi, basis @ held_out.psi
    psi_by_arm = held_out_psi[..., None, :, :] * adjusted.members[..., None, :]
    by_arm = psi_by_arm @ psi_by_arm.swapaxes(-1, -2) * (sizes / (sizes - 1))[..., None, None]
    return LevelEffects(
        adjusted.estimates @ basis.T,
        by_arm.sum(axis=-3) if corrected else psi @ psi.swapaxes(-1, -2),
        by_arm,
        (sizes - 1) * (1 - rank / np.maximum(adjusted.n - sizes.shape[-1], 1)),
        _skewness(held_out_psi, adjusted.members, sizes, basis) * adjusted.skew_known,
    )


def _skewness(psi: Array, members: Array, sizes: Array, basis: Array) -> Array:
    """Return Mardia's multivariate skewness of r contrasts' estimates, divided by r.

    For one contrast it is the square of the ordinary skewness. ``psi`` (..., r, subjects) holds the
    influences on the contrasts ``basis`` (r, arms). The second and third moments of the influences
    are pooled over the arms, because an arm's own moments are correlated with its estimate.
    """
    arm_weights = np.sum(basis**2, axis=0)
    influence = (basis.T @ psi) * members * (sizes / (arm_weights + TINY))[..., None]
    k2, k3 = (
        np.sum(influence**k, axis=-1) @ arm_weights**2 / (sizes @ arm_weights**2) for k in (2, 3)
    )
    inner = basis.T @ np.linalg.inv(basis / sizes[..., None, :] @ basis.T) @ basis
    total = np.einsum("...a,...ab,...b->...", sizes**-2.0, inner**3, sizes**-2.0)
    return total * (k3 / (k2 + 1e-100) ** 1.5) ** 2 / len(basis)


def interaction_p_value(levels: LevelEffects, corrected: bool) -> float:
    """Return the p-value for the hypothesis that the effects are the same in every subgroup.

    The first axis of ``levels`` counts the subgroups g. The statistic is Q = Σ (d_g − d)ᵀ W_g (d_g
    − d), where d_g holds the estimates, W_g is their inverse covariance, and d is their weighted
    mean. Q is referred to χ², or if ``corrected`` to the scaled F distribution of Johansen (1980).
    For one contrast, these are Cochran's test and Welch's analysis of variance.
    """
    weights = np.linalg.inv(levels.covariance)
    pooled = np.linalg.solve(weights.sum(axis=0), np.einsum("gab,gb->a", weights, levels.estimate))
    deviations = levels.estimate - pooled
    statistic = np.einsum("ga,gab,gb->", deviations, weights, deviations)
    if not corrected:
        return float(chdtrc(_rank(levels), statistic))
    scale, denominator_df, _ = _johansen(levels)
    return float(fdtrc(_rank(levels), denominator_df, statistic / scale))


def interaction_error_rate(levels: LevelEffects, corrected: bool, alpha: float) -> float:
    """Return the approximate type I error of ``interaction_p_value`` at the level ``alpha``.

    This is the package's own approximation, which decides whether to warn. Q is taken to follow
    Johansen's scaled F distribution, multiplied by three factors:

    - The ratio of the corrected covariance to the covariance that the test uses.
    - A factor for the skewness γ, which neither test allows for. Near the 5% point it makes a
      squared t statistic larger by the fraction 2γ². Twice that is used, because a small sample
      understates its own γ.
    - With r contrasts, 1 + (1 − 1/r) A/df, where A is as in ``_johansen`` and df is Q's degrees
      of freedom. In simulations, F allows that much too little for the noise in the variances.
    """
    rank = _rank(levels)
    scale, denominator_df, contributions = _johansen(levels)
    critical = scale * fdtri(rank, denominator_df, 1 - alpha) if corrected else chdtri(rank, alpha)
    variance_ratio = _mean_diagonal(np.linalg.solve(levels.covariance, levels.by_arm.sum(axis=1)))
    inflation = (1 + 4 * contributions**2 * levels.skewness) * variance_ratio
    inflation *= 1 + (1 - 1 / levels.estimate.shape[-1]) * (rank + 2) / (3 * denominator_df)
    return float(
        fdtrc(rank, denominator_df, critical / scale / np.average(inflation, weights=contributions))
    )


def _rank(levels: LevelEffects) -> int:
    """Return the degrees of freedom of the test of interaction: (subgroups − 1) × contrasts."""
    return levels.estimate[1:].size


def _mean_diagonal(matrices: Array) -> Array:
    """Return the mean of each square matrix's diagonal."""
    return np.einsum("...aa->...", matrices) / matrices.shape[-1]


def _johansen(levels: LevelEffects) -> tuple[float, float, Array]:
    """Return the constants of the F approximation of Johansen (1980) to the Wald statistic Q.

    Let f be Q's degrees of freedom. For each subgroup and arm, let M be the arm's covariance times
    the subgroup's block of the matrix in Q's quadratic form, and let ν be the arm's degrees of
    freedom. With A = ½ Σ {tr(M)² + tr(M²)}/ν, the three results are:

    - The divisor f + 2A(f − 1)/(f + 2), which turns Q into an F statistic.
    - That statistic's denominator degrees of freedom, f(f + 2)/(3A).
    - Each subgroup's contribution to the mean of Q, divided by the number of contrasts.
    """
    rank, weights = _rank(levels), np.linalg.inv(levels.by_arm.sum(axis=1))
    residual = weights - weights @ np.linalg.inv(weights.sum(axis=0)) @ weights
    cells = residual[:, None] @ levels.by_arm
    squares = np.einsum("gzaa->gz", cells) ** 2 + np.einsum("gzab,gzba->gz", cells, cells)
    johansen_a = np.sum(squares / levels.df) / 2
    scale = rank + 2 * johansen_a * (rank - 1) / (rank + 2)
    return scale, rank * (rank + 2) / (3 * johansen_a), _mean_diagonal(cells.sum(axis=1))


def weighted_mean(parts: list[Contrasts], sizes: Array) -> Contrasts:
    """Return the mean of the subgroups' contrasts ``parts``, weighted by the subgroups' ``sizes``.

    The subgroups are independent, so their weighted variances add, and so do their third cumulants.
    Let u_g be subgroup g's weighted standard error divided by that of the mean. With small-sample
    corrections, the mean has the skewness Σ γ_g u_g³, and 1/Σ(u_g⁴/df_g) degrees of freedom (Welch,
    1947).
    """
    weights = sizes / sizes.sum()
    std_errors = weights[:, None] * np.array([part.std_error for part in parts])
    std_error, null_distribution = np.hypot.reduce(std_errors), parts[0].null_distribution
    if null_distribution.df is not None:
        df = np.array([part.null_distribution.df for part in parts])
        shift = np.array([part.null_distribution.shift for part in parts])  # the skewness over 6
        relative_errors = std_errors / std_error
        null_distribution = NullDistribution.skewed(
            6 * np.sum(shift * relative_errors**3, axis=0),
            1 / np.sum(relative_errors**4 / df, axis=0),
        )
    estimate = weights @ np.array([part.estimate for part in parts])
    psi = np.hstack([weight * part.psi for weight, part in zip(weights, parts, strict=True)])
    return Contrasts(estimate, std_error, null_distribution, psi)
