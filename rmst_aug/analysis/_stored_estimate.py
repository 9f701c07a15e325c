"""Check that data are those on which a stored analysis was fitted, by this or an older version."""

from typing import Any

from rmst_aug._sklearn.pipelines import steps_of, with_parameters
from rmst_aug._warn import quiet


def gives_stored_estimate(analysis: Any, X: Any, y: Any, stored: float, tolerance: float) -> bool:
    """Return whether a copy of the analysis, fitted to X and y, has the ``stored`` estimate.

    Up to version 0.3.0, ``small_sample=True`` did not change the estimate. A result that was stored
    then has the uncorrected estimate, so that estimate is accepted too.
    """
    settings_to_try = [True, False] if steps_of(analysis)[-1].small_sample else [False]
    for small_sample in settings_to_try:
        with quiet():
            fitted = with_parameters(analysis, small_sample=small_sample).fit(X, y)
        if abs(steps_of(fitted)[-1].estimate_ - stored) <= tolerance:
            return True
    return False
