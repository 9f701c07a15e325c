"""Compare and combine the independent estimates of several subgroups."""

import numpy as np
from scipy.special import chdtrc, chdtri, fdtrc, fdtri

from rmst_aug._core import Array
from rmst_aug._core.contrasts import Contrasts
from rmst_aug._core.null_distribution import NullDistribution


def interaction_p_value(estimates: Array, errors: Array, df: Array | None) -> float:
    """Cochran's Q against χ²; with degrees of freedom for each error, Welch's F."""
    count, weights = len(estimates), errors**-2.0
    statistic = weights @ (estimates - np.average(estimates, weights=weights)) ** 2
    if df is None:
        return float(chdtrc(count - 1, statistic))
    scale, denominator = _welch(weights, df)
    return float(fdtrc(count - 1, denominator, statistic / scale))


def interaction_error_rate(
    errors: Array, df: Array, skewness: Array, plain_errors: Array | None, alpha: float
) -> float:
    """About how often Welch's F rejects wrongly, or Cochran's Q if it uses ``plain_errors``.

    ``errors`` are the corrected ones. Skewness γ, which neither test allows for, makes a Student
    statistic's square near the 5% point larger by about 2γ² times itself. Twice that is
    taken here, because a small sample understates its own γ.
    """
    rank, weights = len(errors) - 1, errors**-2.0
    scale, denominator = _welch(weights, df)
    parts = 1 - weights / weights.sum()  # of the mean of Q
    inflation = 1 + 4 * (parts * skewness) ** 2
    critical = scale * fdtri(rank, denominator, 1 - alpha)
    if plain_errors is not None:
        critical, inflation = chdtri(rank, alpha), inflation * (errors / plain_errors) ** 2
    return float(fdtrc(rank, denominator, critical / scale / np.average(inflation, weights=parts)))


def _welch(weights: Array, df: Array) -> tuple[float, float]:
    """What Q is divided by to follow F, and F's second degrees of freedom."""
    count = len(weights)
    noise = np.sum((1 - weights / weights.sum()) ** 2 / df) / (count**2 - 1)
    return (count - 1) * (1 + 2 * (count - 2) * noise), 1 / (3 * noise)


def weighted_mean(parts: list[Contrasts], sizes: Array) -> Contrasts:
    """The levels weighted by size. Their variances add, and so do their third cumulants."""
    weights = sizes / sizes.sum()
    errors = weights * np.ravel([part.std_error for part in parts])
    error, null_distribution = np.hypot.reduce(errors, keepdims=True), parts[0].null_distribution
    if null_distribution.df is not None:
        df, shift = (
            np.ravel([getattr(p.null_distribution, name) for p in parts])
            for name in ("df", "shift")
        )
        shares = errors / error
        null_distribution = NullDistribution.skewed(
            6 * shift @ shares**3, 1 / np.sum(shares**4 / df)
        )
    estimate = weights @ np.array([part.estimate for part in parts])
    return Contrasts(estimate, error, null_distribution, np.empty((1, 0)))
