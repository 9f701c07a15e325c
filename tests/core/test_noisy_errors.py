import numpy as np
import pytest
from numpy.testing import assert_allclose

from rmst_aug._core.noisy_errors import joint_power_probit


@pytest.mark.parametrize("limit", [2.3, -2.3])
def test_it_matches_wald_statistics_of_exponential_samples(limit):
    """An exponential with mean m has central moments m², 2m³ and 9m⁴."""
    rng, means, shares = np.random.default_rng(0), np.array([1, 1.3, 0.7]), np.array([2, 1, 1]) / 4
    values = rng.exponential(size=(12_000, 3, 220)) * means[:, None]
    counts = rng.multinomial(320, shares, size=12_000)
    values[np.arange(220) >= counts[..., None]] = np.nan
    estimate, variance = np.nanmean(values, axis=2), np.nanvar(values, axis=2, ddof=1) / counts
    true = means**2 / (320 * shares)
    error = np.sqrt(true[1:] + true[0])
    found = (
        estimate[:, 1:] - estimate[:, :1] - limit * np.sqrt(variance[:, 1:] + variance[:, :1])
    ) / error

    moments = np.array([means**2, 2 * means**3, 9 * means**4])
    shift = (means[1:] - means[0]) / error
    mean, covariance = joint_power_probit(shift, np.full(2, limit), true, moments, 320 * shares)
    # The Monte Carlo errors are up to 0.011 and 0.018, and the expansion leaves out terms in 1/n.
    assert_allclose(mean, found.mean(axis=0), atol=0.05)
    assert_allclose(covariance, np.cov(found.T), atol=0.06)
    known = true[0] / np.outer(error, error) + np.diag(true[1:] / error**2)
    assert np.abs(known - np.cov(found.T)).max() > 0.2
