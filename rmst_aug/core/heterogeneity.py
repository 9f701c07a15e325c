"""Compare and combine the independent estimates of several subgroups."""

import numpy as np
from scipy.special import chdtrc, fdtrc

from rmst_aug.core import Array
from rmst_aug.core.contrasts import Contrasts
from rmst_aug.core.reference import Reference


def interaction_p_value(estimates: Array, errors: Array, df: Array | None) -> float:
    """Cochran's Q against χ²; with degrees of freedom for each error, Welch's F."""
    count, weights = len(estimates), errors**-2.0
    statistic = weights @ (estimates - np.average(estimates, weights=weights)) ** 2
    if df is None:
        return float(chdtrc(count - 1, statistic))
    noise = np.sum((1 - weights / weights.sum()) ** 2 / df) / (count**2 - 1)
    ratio = statistic / (count - 1) / (1 + 2 * (count - 2) * noise)
    return float(fdtrc(count - 1, 1 / (3 * noise), ratio))


def weighted_mean(parts: list[Contrasts], sizes: Array) -> Contrasts:
    """The levels weighted by size. Their variances add, and so do their third cumulants."""
    weights = sizes / sizes.sum()
    errors = weights * np.ravel([part.std_error for part in parts])
    error, reference = np.hypot.reduce(errors, keepdims=True), parts[0].reference
    if reference.df is not None:
        df, shift = (
            np.ravel([getattr(p.reference, name) for p in parts]) for name in ("df", "shift")
        )
        shares = errors / error
        reference = Reference.skewed(6 * shift @ shares**3, 1 / np.sum(shares**4 / df))
    estimate = weights @ np.array([part.estimate for part in parts])
    return Contrasts(estimate, error, reference, np.empty((1, 0)))
