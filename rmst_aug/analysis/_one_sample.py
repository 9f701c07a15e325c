"""One group's restricted mean, and each subject's influence on it."""

from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core import Array
from rmst_aug._core.hypothesis import Hypothesis
from rmst_aug._inputs import adequacy, parameters
from rmst_aug._inputs.arms import read_groups, sorted_keys
from rmst_aug._inputs.outcome import read_outcome
from rmst_aug._isolation import filters_kept
from rmst_aug.analysis._tables import group_table

__all__ = ["pseudo_values", "restricted_mean"]


@filters_kept()
def restricted_mean(y: Any, tau: float, *, start: float = 0.0, alpha: float = 0.05) -> pd.DataFrame:
    """Return each group's RMST, with Greenwood's standard error.

    The RMST is the area under the Kaplan-Meier curve from ``start`` to ``tau``. With competing
    events, it is the length of that period minus the mean time lost to the event of interest.

    Parameters
    ----------
    y : structured array or DataFrame of shape (n_subjects,)
        From ``make_outcome``, with any number of arms or none.
    tau : float
        The horizon.
    start : float, default=0.0
        Count only the time from here to ``tau``.
    alpha : float, default=0.05
        The two-sided confidence intervals have the level 1 − ``alpha``.

    Returns
    -------
    table : DataFrame
        A row for each arm, or the one row ``"all"``, with ``estimate``, ``std_error``,
        ``lower``, ``upper``, ``subjects``, ``events`` by tau and ``at_risk`` at tau.

    References
    ----------
    Kaplan and Meier (1958). Journal of the American Statistical Association 53, 457-481. The
    survival curve.

    Aalen and Johansen (1978). Scandinavian Journal of Statistics 5, 141-150. Competing events.

    Examples
    --------
    >>> from rmst_aug import make_outcome, restricted_mean
    >>> from rmst_aug.datasets import load_colon
    >>> colon = load_colon()
    >>> y = make_outcome(colon["time"], colon["status"], arm=colon["rx"])
    >>> restricted_mean(y, tau=1825)["estimate"].round(1).to_dict()
    {'Lev': 1326.5, 'Lev+5FU': 1455.6, 'Obs': 1336.6}
    """
    estimand = parameters.check_estimand(tau, start)
    level = parameters.check_hypothesis(alpha, "two-sided", 0.0, estimand.length).alpha
    outcome = read_outcome(y, with_arm=True, tau=estimand.tau)
    groups: list[tuple[Any, Any]] = [("all", slice(None))]
    if outcome.arm is not None:
        by_key = read_groups(outcome)
        groups = [by_key[key] for key in sorted_keys(by_key)]
    labels = [label for label, _ in groups]
    fits = [estimand.fit(outcome.time[rows], outcome.event[rows]) for _, rows in groups]
    curves = [fit for fit, _ in fits]
    adequacy.check_samples(curves, () if outcome.arm is None else labels, compared=False)
    adequacy.check_intervals(curves, labels)
    estimates = np.array([fit.curve.rmst for fit in curves])
    std_errors = np.array([np.linalg.norm(residuals) / fit.n for fit, residuals in fits])
    half_widths = Hypothesis(level).critical_value * std_errors
    rows = np.column_stack(
        [estimates, std_errors, estimates - half_widths, estimates + half_widths]
    )
    return group_table(rows, curves, labels)


@filters_kept()
def pseudo_values(y: Any, tau: float, *, start: float = 0.0) -> Array:
    """Return each subject's pseudo-value, an outcome for regression of the RMST.

    Given the covariates, the mean of a pseudo-value is approximately the subject's RMST, so any
    scikit-learn regressor can be fitted to the pseudo-values. Each is the RMST of the whole sample
    minus the subject's weighted martingale residual.

    They come from the curve of all the
    subjects by the infinitesimal jackknife, as in R's ``survival::pseudo``, and so assume
    that censoring depends on neither the covariates nor the arm.

    Parameters
    ----------
    y : structured array or DataFrame of shape (n_subjects,)
        From ``make_outcome``. An arm in it is never read.
    tau, start : float
        As in ``restricted_mean``.

    Returns
    -------
    values : ndarray of shape (n_subjects,)
        The pseudo-values, in the unit of the times.

    References
    ----------
    Andersen, Hansen and Klein (2004). Lifetime Data Analysis 10, 335-350. Pseudo-values.

    Examples
    --------
    >>> from rmst_aug import make_outcome, pseudo_values
    >>> y = make_outcome([1, 2, *[4] * 10], [1, 0, *[0] * 10])
    >>> pseudo_values(y, tau=3)[:3].round(6).tolist()
    [1.0, 3.0, 3.0]
    """
    estimand = parameters.check_estimand(tau, start)
    outcome = read_outcome(y, tau=estimand.tau)
    fit, residuals = estimand.fit(outcome.time, outcome.event)
    adequacy.check_samples([fit], compared=False)
    return fit.curve.rmst - residuals
