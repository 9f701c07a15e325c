"""Check the package, and a set of reference data, against lifelines' Kaplan-Meier curve."""

from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core import Array
from rmst_aug._core.kaplan_meier import fit_kaplan_meier
from rmst_aug._core.sizing import difference_variance
from rmst_aug._inputs import adequacy, parameters
from rmst_aug._inputs.arms import read_groups
from rmst_aug._inputs.outcome import Outcome, read_outcome
from rmst_aug._text.tables import ResultTable

_AGREEMENT = 1e-9  # the two packages compute the same product, so only rounding may differ


def check_kaplan_meier(y: Any, tau: float) -> pd.DataFrame:
    """Compare our survival curve, censoring curve and RMST with lifelines', arm by arm.

    Parameters
    ----------
    y : structured array or DataFrame of shape (n_subjects,)
        From ``make_outcome``, with any number of arms or none.
    tau : float
        The horizon.

    Returns
    -------
    table : DataFrame
        A row for each arm, or one called ``"all"``. It has ``n``, ``events`` by tau,
        ``rmst``, ``rmst_lifelines``, the largest differences up to tau between the two
        packages' curves (``survival_gap``, ``censoring_gap``), and whether everything
        ``agrees`` to 1e-9.

    References
    ----------
    Kaplan and Meier (1958). Journal of the American Statistical Association 53, 457-481.

    Examples
    --------
    >>> from rmst_aug import make_outcome
    >>> from rmst_aug.datasets import load_colon
    >>> from rmst_aug.validation import check_kaplan_meier
    >>> colon = load_colon()
    >>> y = make_outcome(colon["time"], colon["status"], arm=colon["rx"])
    >>> check_kaplan_meier(y, tau=1825)["agrees"].tolist()
    [True, True, True]
    """
    tau = parameters.check_tau(tau)
    outcome = _read_one_cause(y, tau, with_arm=True)
    everyone = [("all", np.ones(len(outcome), dtype=bool))]
    groups = dict(everyone if outcome.arm is None else read_groups(outcome).values())
    fits = [
        fit_kaplan_meier(outcome.time, outcome.event, tau, member=m)[0] for m in groups.values()
    ]
    adequacy.check_samples(fits, () if outcome.arm is None else list(groups))

    rows = []
    for fit, member in zip(fits, groups.values(), strict=True):
        time, event = outcome.time[member], outcome.event[member]
        distinct, rank = np.unique(time, return_inverse=True)
        grid = distinct[distinct <= tau]
        theirs = _lifelines_curve(time, event)
        # On this scale an event comes just before a censoring at the same time, as in ours.
        censoring = _lifelines_curve(2 * rank + 2 - event, ~event)
        their_censoring = _at(censoring, 2 * np.arange(grid.size) + 1)
        gaps = {
            "survival_gap": np.abs(fit.curve.at(grid) - _at(theirs, grid)).max(initial=0),
            "censoring_gap": np.abs(fit.censoring_survival(grid) - their_censoring).max(initial=0),
        }
        ours, their_rmst = float(fit.curve.rmst), _area(theirs, tau)
        agrees = max(*gaps.values(), abs(ours - their_rmst) / tau) < _AGREEMENT
        counts = {"n": int(fit.n), "events": int(fit.n_events)}
        rows.append(counts | {"rmst": ours, "rmst_lifelines": their_rmst, **gaps, "agrees": agrees})
    return ResultTable(rows, index=pd.Index(list(groups), name="arm"))


def cross_validate_kaplan_meier(
    y: Any,
    tau: float,
    cv: Any = 5,
    *,
    treated_fraction: float = 0.5,
    variance: str = "greenwood",
    random_state: Any = 0,
) -> pd.DataFrame:
    """Compare the curve, the RMST and the variance between training and held-out subjects.

    The variance σ̃² is n times the variance of the unadjusted difference in RMST, if both arms
    are like these data::

        σ̃² = mean(m²) / (π (1 − π))

    Here m is each subject's influence on the RMST of the training curve, and π is
    ``treated_fraction``. The sample size is proportional to σ̃². If ``sigma2_train`` varies much
    between folds, or ``sigma2_test`` is usually above it, the data are too few to plan on.

    Parameters
    ----------
    y : structured array or DataFrame of shape (n_subjects,)
        From ``make_outcome``. An arm in it is never read.
    tau : float
        The horizon.
    cv : int or splitter, default=5
        A number means shuffled ``KFold``.
    treated_fraction : float, default=0.5
        As in ``RMSTPowerPlanner``; it scales σ̃².
    variance : {"greenwood", "nelson-aalen", "martingale"}, default="greenwood"
        As in ``RMSTPowerPlanner``.
    random_state : int, NumPy generator or None, default=0
        Seeds the shuffle.

    Returns
    -------
    table : DataFrame
        A row for each fold. ``n``, ``at_risk`` (at tau), ``rmst`` and ``sigma2`` each
        come with ``_train`` and ``_test``; ``curve_gap`` is the largest distance between
        the two curves up to tau, where both have follow-up. An RMST is NaN where its
        subjects' follow-up ends before tau. ``sigma2_test`` comes from held-out residuals
        on the training curve, so it needs only the training subjects to reach tau.

    References
    ----------
    Kaplan and Meier (1958). Journal of the American Statistical Association 53, 457-481.

    Hattori S, Uno H (2025). On sample size determination for restricted mean survival time-based
    tests in randomized clinical trials. Biometrical Journal 67(2), e70046.

    Examples
    --------
    >>> from rmst_aug import make_outcome
    >>> from rmst_aug.datasets import load_colon
    >>> from rmst_aug.validation import cross_validate_kaplan_meier
    >>> earlier = load_colon().query("rx == 'Obs'")
    >>> y = make_outcome(earlier["time"], earlier["status"])
    >>> cross_validate_kaplan_meier(y, tau=1825)["n_test"].tolist()
    [61, 61, 61, 61, 61]
    """
    tau, kappa = parameters.check_tau(tau), parameters.check_variance(variance)
    fraction, outcome = parameters.check_fraction(treated_fraction), _read_one_cause(y, tau)
    time, event = outcome.time, outcome.event
    everyone = [fit_kaplan_meier(time, event, tau, kappa)[0]]
    adequacy.check_samples(everyone)
    adequacy.check_ties(everyone, kappa)

    rows = []
    for train, test in parameters.read_folds(cv, event, parameters.check_seed(random_state)):
        fit, _ = fit_kaplan_meier(time[train], event[train], tau, kappa)
        row: dict[str, float] = {}
        curves, both_known_until = [], tau
        for name, part in (("train", train), ("test", test)):
            curves.append(_lifelines_curve(time[part], event[part]))
            end = time[part].max() if curves[-1].predict(time[part].max()) > 0 else np.inf
            one_arm_variance = np.mean(fit.residuals(time[part], event[part]) ** 2)
            sigma2 = difference_variance(one_arm_variance, one_arm_variance, fraction)
            row[f"n_{name}"] = len(part)
            row[f"at_risk_{name}"] = int(np.sum(time[part] >= tau))
            row[f"rmst_{name}"] = _area(curves[-1], tau) if end >= tau else np.nan
            row[f"sigma2_{name}"] = sigma2 if fit.estimable else np.nan
            both_known_until = min(both_known_until, end)
        grid = time[time <= both_known_until]
        row["curve_gap"] = np.abs(_at(curves[0], grid) - _at(curves[1], grid)).max(initial=0)
        rows.append(row)
    paired = [
        f"{q}_{part}" for q in ("n", "at_risk", "rmst", "sigma2") for part in ("train", "test")
    ]
    index = pd.RangeIndex(1, len(rows) + 1, name="fold")
    return ResultTable(rows, index=index, columns=[*paired, "curve_gap"])


def _read_one_cause(y: Any, tau: float, with_arm: bool = False) -> Outcome:
    """Return the outcome, or raise if it has competing events."""
    outcome = read_outcome(y, with_arm=with_arm, tau=tau)
    if outcome.event.dtype != bool:
        raise ValueError(
            "These checks are of the Kaplan-Meier curve, and y has competing events. To check the "
            'all-cause curve, pass make_outcome(y["time"], y["event"] | y["competing"]).'
        )
    return outcome


def _lifelines_curve(time: Array, event: Array) -> Any:
    """Return lifelines' Kaplan-Meier fit of these subjects."""
    from lifelines import KaplanMeierFitter  # slow to import, and it loads matplotlib

    return KaplanMeierFitter().fit(time, event)


def _at(curve: Any, time: Array) -> Array:
    """Return a lifelines curve's survival probability at each time."""
    return curve.survival_function_at_times(time.astype(float)).to_numpy()


def _area(curve: Any, tau: float) -> float:
    """Return the RMST as lifelines computes it: the area under its curve from 0 to tau."""
    from lifelines.utils import restricted_mean_survival_time

    # Its return_variance is the variance of min(T, tau), not of the estimate, so it is not used.
    return float(restricted_mean_survival_time(curve, tau))
