"""Constants and small helpers that several test files use."""

from pathlib import Path

import numpy as np
import pytest

from rmst_aug import make_outcome

ROOT = Path(__file__).parents[1]
PAPER = {"variance": "martingale", "center": False}
THREE = ["nodes", "differ", "extent"]
EIGHT = ["sex", "age", "obstruct", "perfor", "adhere", "nodes", "differ", "extent"]
KAPPA = {"greenwood": 1, "nelson-aalen": 0.5, "martingale": 0}

# For data that are tiny on purpose.
ignore_advice = pytest.mark.filterwarnings("ignore::rmst_aug.exceptions.RMSTWarning")


def printed(text):
    """Equal to any number that rounds to this one."""
    return pytest.approx(float(text), rel=0, abs=0.50001 * 10.0 ** -len(text.partition(".")[2]))


def monte_carlo(rate, n_trials):
    """Equal to any simulated rate within 3.5 standard errors."""
    return pytest.approx(rate, abs=3.5 * np.sqrt(rate * (1 - rate) / n_trials))


def random_trial(n, n_covariates, seed=0, tied=False):
    """(X, y) in which the first covariate is prognostic. tau = 3 suits it."""
    rng = np.random.default_rng(seed)
    X, arm = rng.normal(1, 2, size=(n, n_covariates)), rng.random(n) < 0.6
    time = rng.exponential(3 * np.exp(0.4 * (X[:, 0] - 1) + 0.3 * arm))
    limit = rng.uniform(0, 12, n)
    if tied:
        time, limit = np.round(2 * time) / 2, np.round(2 * limit) / 2
    return X, make_outcome(np.minimum(time, limit), time <= limit, arm)
