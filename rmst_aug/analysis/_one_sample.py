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
    """Each group's RMST, with Greenwood's standard error.

    With competing events it is ``tau`` less the mean time lost to the event of interest.

    Parameters
    ----------
    y : structured array or DataFrame of shape (n_subjects,)
        From ``make_outcome``, with any number of arms or none.
    tau : float
        The horizon.
    start : float, default=0.0
        Count only the time from here to ``tau``.
    alpha : float, default=0.05
        One less the level of the two-sided intervals.

    Returns
    -------
    table : DataFrame
        A row for each arm, or the one row ``"all"``, with ``estimate``, ``std_error``,
        ``lower``, ``upper``, ``subjects``, ``events`` by tau and ``at_risk`` at tau.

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
    errors = np.array([np.linalg.norm(residuals) / fit.n for fit, residuals in fits])
    reach = Hypothesis(level).critical_value * errors
    rows = np.column_stack([estimates, errors, estimates - reach, estimates + reach])
    return group_table(rows, curves, labels)


@filters_kept()
def pseudo_values(y: Any, tau: float, *, start: float = 0.0) -> Array:
    """A number for each subject whose mean, given their covariates, is their RMST.

    Any scikit-learn regressor can be fitted to them. They come from the curve of all the
    subjects by the infinitesimal jackknife, as in R's ``survival::pseudo``, and so assume
    that censoring depends on neither the covariates nor the arm.

    Parameters
    ----------
    y : structured array or DataFrame of shape (n_subjects,)
        From ``make_outcome``. An arm in it is never read.
    tau, start : float
        As in ``restricted_mean``.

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
