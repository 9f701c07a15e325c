"""Compare and combine the independent estimates of subgroups."""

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
    """r independent contrasts of k arms. Leading axes are for trials, or for levels."""

    estimate: Array  # (..., r)
    covariance: Array  # (..., r, r), as the test takes it
    by_arm: Array  # (..., k, r, r): each arm's part of the corrected covariance
    df: Array  # (..., k), of those parts
    skewness: Array  # (...): Mardia's measure over r, which is γ² for one contrast


def independent_contrasts(weights: Array) -> Array:
    """As many orthonormal contrasts as the rank of ``weights``, which say all that they say."""
    rows = weights / np.linalg.norm(weights, axis=1, keepdims=True)
    return orth(rows.T, rcond=1e-7).T * weights.any(axis=0)


def level_effects(
    found: ArmEstimates, plain: ArmEstimates, allocation: Array, basis: Array, corrected: bool
) -> LevelEffects:
    """One level's effects. An uncorrected fit's ``by_arm`` is corrected with the mean leverage."""
    rank, sizes = np.asarray(found.rank)[..., None], np.maximum(found.sizes, 2)
    held_out = found
    if not corrected:
        own_part = (1 / allocation - 1) * rank / found.n
        held_out = replace(found, psi=found.psi + plain.psi * own_part[..., None])
    psi, fair = basis @ found.psi, basis @ held_out.psi
    own = fair[..., None, :, :] * found.members[..., None, :]
    by_arm = own @ own.swapaxes(-1, -2) * (sizes / (sizes - 1))[..., None, None]
    return LevelEffects(
        found.estimates @ basis.T,
        by_arm.sum(axis=-3) if corrected else psi @ psi.swapaxes(-1, -2),
        by_arm,
        (sizes - 1) * (1 - rank / np.maximum(found.n - sizes.shape[-1], 1)),
        _skewness(fair, found.members, sizes, basis) * found.skew_known,
    )


def _skewness(psi: Array, members: Array, sizes: Array, basis: Array) -> Array:
    """From moments that are pooled over the arms, as a single contrast's are."""
    reach = np.sum(basis**2, axis=0)
    influence = (basis.T @ psi) * members * (sizes / (reach + TINY))[..., None]
    k2, k3 = (np.sum(influence**k, axis=-1) @ reach**2 / (sizes @ reach**2) for k in (2, 3))
    inner = basis.T @ np.linalg.inv(basis / sizes[..., None, :] @ basis.T) @ basis
    total = np.einsum("...a,...ab,...b->...", sizes**-2.0, inner**3, sizes**-2.0)
    return total * (k3 / (k2 + 1e-100) ** 1.5) ** 2 / len(basis)


def interaction_p_value(levels: LevelEffects, corrected: bool) -> float:
    """Wald's Q against χ², or Johansen's (1980) F. For one contrast: Cochran's, or Welch's."""
    weights = np.linalg.inv(levels.covariance)
    pooled = np.linalg.solve(weights.sum(axis=0), np.einsum("gab,gb->a", weights, levels.estimate))
    gaps = levels.estimate - pooled
    statistic = np.einsum("ga,gab,gb->", gaps, weights, gaps)
    if not corrected:
        return float(chdtrc(_rank(levels), statistic))
    scale, denominator, _ = _johansen(levels)
    return float(fdtrc(_rank(levels), denominator, statistic / scale))


def interaction_error_rate(levels: LevelEffects, corrected: bool, alpha: float) -> float:
    """About how often that test rejects wrongly.

    Skewness γ, which neither test allows for, makes a Student statistic's square near the 5%
    point larger by about 2γ² times itself. Twice that is taken here, because a small sample
    understates its own γ. With r contrasts, F also allows too little for the noise of each arm's
    own variance: simulations put that at 1 − 1/r times Johansen's A over Q's degrees of freedom.
    """
    rank, (scale, denominator, parts) = _rank(levels), _johansen(levels)
    critical = scale * fdtri(rank, denominator, 1 - alpha) if corrected else chdtri(rank, alpha)
    understated = _mean_diagonal(np.linalg.solve(levels.covariance, levels.by_arm.sum(axis=1)))
    inflation = (1 + 4 * parts**2 * levels.skewness) * understated
    inflation *= 1 + (1 - 1 / levels.estimate.shape[-1]) * (rank + 2) / (3 * denominator)
    return float(fdtrc(rank, denominator, critical / scale / np.average(inflation, weights=parts)))


def _rank(levels: LevelEffects) -> int:
    return levels.estimate[1:].size


def _mean_diagonal(matrices: Array) -> Array:
    return np.einsum("...aa->...", matrices) / matrices.shape[-1]


def _johansen(levels: LevelEffects) -> tuple[float, float, Array]:
    """What Q is divided by to follow F, F's second degrees of freedom, and each level's part."""
    rank, weights = _rank(levels), np.linalg.inv(levels.by_arm.sum(axis=1))
    residual = weights - weights @ np.linalg.inv(weights.sum(axis=0)) @ weights
    cells = residual[:, None] @ levels.by_arm
    squares = np.einsum("gzaa->gz", cells) ** 2 + np.einsum("gzab,gzba->gz", cells, cells)
    noise = np.sum(squares / levels.df) / 2
    scale = rank + 2 * noise * (rank - 1) / (rank + 2)
    return scale, rank * (rank + 2) / (3 * noise), _mean_diagonal(cells.sum(axis=1))


def weighted_mean(parts: list[Contrasts], sizes: Array) -> Contrasts:
    """The levels weighted by size. Their variances add, and so do their third cumulants."""
    weights = sizes / sizes.sum()
    std_errors = weights[:, None] * np.array([part.std_error for part in parts])
    std_error, null_distribution = np.hypot.reduce(std_errors), parts[0].null_distribution
    if null_distribution.df is not None:
        df, shift = (
            np.array([getattr(p.null_distribution, name) for p in parts])
            for name in ("df", "shift")
        )
        allocation = std_errors / std_error
        null_distribution = NullDistribution.skewed(
            6 * np.sum(shift * allocation**3, axis=0), 1 / np.sum(allocation**4 / df, axis=0)
        )
    estimate = weights @ np.array([part.estimate for part in parts])
    psi = np.hstack([weight * part.psi for weight, part in zip(weights, parts, strict=True)])
    return Contrasts(estimate, std_error, null_distribution, psi)
