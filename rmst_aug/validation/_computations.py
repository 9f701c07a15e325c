"""Compute each case of ``_reference_values`` through the package's public calls.

Each function has its case's name, and returns the numbers in the order of that case's values.
"""

from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core import Array
from rmst_aug._inputs.cutoff import cut_at
from rmst_aug._inputs.outcome import make_outcome
from rmst_aug.analysis import AugmentedRMST, RMSTRegressor, pseudo_values
from rmst_aug.curves import FollowUp, PiecewiseExponential, ProportionalHazards
from rmst_aug.datasets import load_colon
from rmst_aug.planning import RMSTPowerPlanner
from rmst_aug.selection import ForwardE2Selector
from rmst_aug.sequential import HwangShihDeCani, KimDeMets, SequentialPlanner, interim_analysis

_FIVE_YEARS = 1825  # days
_PAPERS_SETTINGS: dict[str, Any] = {"variance": "martingale", "center": False}
_ONE_SIDED: dict[str, Any] = {"alternative": "greater", "alpha": 0.025}


def _colon(rows: str) -> tuple[pd.DataFrame, Array]:
    """Return the colon data's rows that satisfy the query ``rows``, and their outcome."""
    data = load_colon().query(rows)
    return data, make_outcome(data["time"], data["status"], arm=data["rx"])


def _two_arm_figures(y: Array, tau: float) -> list[float]:
    """Return each arm's unadjusted RMST and SE, then each contrast with its limits and p-value."""
    table = AugmentedRMST(tau, control="Lev").fit(None, y).summary().loc["unadjusted"]
    arms = table.loc[["control", "treated"], ["estimate", "std_error"]]
    contrasts = table.loc[["difference", "ratio", "rmtl_ratio"]].drop(columns="std_error")
    return [*arms.to_numpy().ravel(), *contrasts.to_numpy().ravel()]


def colon_analysis() -> list[float]:
    """Lev+5FU against Lev, with tau = 1825 days."""
    return _two_arm_figures(_colon("rx != 'Obs'")[1], _FIVE_YEARS)


def colon_analysis_with_ties() -> list[float]:
    """The same, with the times rounded up to half-years, and tau = 10."""
    y = _colon("rx != 'Obs'")[1]
    return _two_arm_figures(make_outcome(np.ceil(y["time"] / 182.5), y["event"], y["arm"]), 10)


def _augmented_analysis(small_sample: bool) -> AugmentedRMST:
    data, y = _colon("rx != 'Obs'")
    analysis = AugmentedRMST(_FIVE_YEARS, control="Lev", small_sample=small_sample)
    return analysis.fit(data[["nodes", "differ", "extent"]], y)


def colon_augmented_analysis() -> list[float]:
    """Compare Lev+5FU with Lev, adjusted for nodes, differ and extent."""
    analysis = _augmented_analysis(small_sample=False)
    return [analysis.estimate_, analysis.std_error_]


def colon_corrected_analysis() -> list[float]:
    """Make the same comparison with the small-sample correction."""
    analysis = _augmented_analysis(small_sample=True)
    return [analysis.estimate_, analysis.std_error_, analysis.p_value_]


def _regression_figures(method: str) -> list[float]:
    """Return the coefficients and SEs of the five-year RMST on treatment, age and nodes."""
    data, y = _colon("rx != 'Obs'")
    model = RMSTRegressor(_FIVE_YEARS, method=method).fit(data[["rx", "age", "nodes"]], y)
    table = model.summary()
    return [*table["estimate"], *table["std_error"]]


def colon_weighted_regression() -> list[float]:
    """The RMST on treatment, age and nodes, with censoring weights."""
    return _regression_figures("ipcw")


def colon_pseudo_values() -> list[float]:
    """The first three pseudo-values of the two treated arms together."""
    return list(pseudo_values(_colon("rx != 'Obs'")[1], _FIVE_YEARS)[:3])


def colon_pseudo_value_regression() -> list[float]:
    """The pseudo-values on treatment, age and nodes, with the sandwich variance."""
    return _regression_figures("pseudo")


def colon_design() -> list[float]:
    """An effect of 150 days, from the observation arm, without and with four covariates."""
    data, y = _colon("rx == 'Obs'")
    planners = [
        RMSTPowerPlanner(_FIVE_YEARS, 150, **_PAPERS_SETTINGS).fit(X, y)
        for X in (None, data[["nodes", "differ", "extent", "adhere"]])
    ]
    powers = [planner.predict_power(n) for planner in planners for n in (360, 490)]
    return [*powers, *(planner.sample_size(step=10) for planner in planners)]


def colon_selection() -> list[float]:
    """Forward selection among the eight covariates of the observation arm."""
    data, y = _colon("rx == 'Obs'")
    X = data[["sex", "age", "obstruct", "perfor", "adhere", "nodes", "differ", "extent"]]
    selector = ForwardE2Selector(_FIVE_YEARS, n_features_to_select=8, **_PAPERS_SETTINGS)
    return list(selector.fit(X, y).path_.loc[[3, 4, 8], "e2"])


def _fixed_design(
    control: Any, treated: Any, calendar: FollowUp, n: int, target_power: float = 0.8
) -> list[float]:
    """Return the power and the probability of an estimate with n subjects, and the even size."""
    planner = RMSTPowerPlanner(4, censoring=calendar, target_power=target_power)
    planner.fit_curves(control, treated)
    return [planner.predict_power(n), planner.estimable_probability(n), planner.sample_size(step=2)]


def exponential_design() -> list[float]:
    """Hazards of 0.2 and 0.14, accrual 2, follow-up 3, tau = 4 and 500 subjects."""
    return _fixed_design(PiecewiseExponential(0.2), PiecewiseExponential(0.14), FollowUp(2, 3), 500)


def delayed_effect_design() -> list[float]:
    """A hazard of 0.3 that treatment halves after time 1, 400 subjects, and a target of 90%."""
    treated = PiecewiseExponential([0.3, 0.15], [1])
    return _fixed_design(PiecewiseExponential(0.3), treated, FollowUp(3, 1.5), 400, 0.9)


def short_follow_up_design() -> list[float]:
    """Hazards of 0.6 and 0.4, accrual 3, follow-up 1.2, tau = 4 and 100 subjects."""
    curves = PiecewiseExponential(0.6), PiecewiseExponential(0.4)
    return _fixed_design(*curves, FollowUp(3, 1.2), 100)[:2]


def _median_12_design(**looks: Any) -> SequentialPlanner:
    """Return a sequential design for a median of 12 and a hazard ratio of 0.7, with these looks.

    Accrual takes 36 months and follow-up 18 more, 5% drop out each year, and tau is 18.
    """
    calendar = FollowUp(36, 18, dropout=-np.log(0.95) / 12)
    shape = ProportionalHazards(hazard_ratio=0.7)
    planner = RMSTPowerPlanner(18, censoring=calendar, effect_shape=shape, **_ONE_SIDED)
    return SequentialPlanner(planner, **looks).fit_curves(PiecewiseExponential.from_median(12))


def three_look_design() -> list[float]:
    """A median of 12, a hazard ratio of 0.7, tau = 18, and 540 subjects."""
    table = _median_12_design(information=[0.5, 0.75, 1]).boundaries(540)
    return [*table["cutoff"][:2], *table["efficacy_z"], *table["reject"], *table["information"]]


def design_with_futility() -> list[float]:
    """A median of 10, a hazard ratio of 0.6 after 4 months, and tau = 24."""
    hazard, calendar = np.log(2) / 10, FollowUp(36, 12, dropout=0.005)
    design = SequentialPlanner(
        RMSTPowerPlanner(24, censoring=calendar, treated_fraction=2 / 3, **_ONE_SIDED),
        information=[0.6, 0.8, 1],
        spending=HwangShihDeCani(-4),
        futility=HwangShihDeCani(-2),
    )
    design.fit_curves(
        PiecewiseExponential(hazard), PiecewiseExponential([hazard, 0.6 * hazard], [4])
    )
    table = design.boundaries(675.30)  # lrstat's size, before it is rounded up
    figures = [*table["cutoff"][:2], *table["efficacy_z"], *table["futility_z"][:2]]
    return [*figures, design.sample_size()]


def _boundaries_at_three_looks(spending: Any) -> list[float]:
    """Monitor a trial of three cohorts, each of which is a copy of the colon trial.

    Each cohort is followed to its end before the next enters. So the information fractions are
    exactly 1/3, 2/3 and 1, and the increments are independent, as rpact assumes.
    """
    cohort = _colon("rx != 'Obs'")[1]
    y, entry = np.tile(cohort, 3), np.repeat([0.0, 4000.0, 8000.0], len(cohort))
    cutoffs, history = [3500, 7500, 11_500], None
    design = SequentialPlanner(
        RMSTPowerPlanner(_FIVE_YEARS, 100, censoring=FollowUp(8000, 3500), **_ONE_SIDED),
        cutoffs=cutoffs,
        spending=spending,
        spending_times=[1 / 3, 2 / 3, 1],
    ).fit(None, cohort)
    analysis = AugmentedRMST(_FIVE_YEARS, control="Lev")
    for look, cutoff in enumerate(cutoffs, start=1):
        _, known, entered = cut_at(None, y, entry=entry, cutoff=cutoff, return_entry=True)
        dated: dict[str, Any] = {"entry": entered, "cutoff": cutoff, "look": look}
        result = interim_analysis(
            design, analysis, None, known, n_planned=len(y), previous=history, **dated
        )
        history = result.record("continue" if look < 3 else "stop").history
    return list(result.history["efficacy_z"])


def obrien_fleming_looks() -> list[float]:
    """Return the efficacy boundaries at three equal steps, for O'Brien-Fleming spending."""
    return _boundaries_at_three_looks("obrien-fleming")


def pocock_looks() -> list[float]:
    """Return the efficacy boundaries at three equal steps, for Pocock spending."""
    return _boundaries_at_three_looks("pocock")


def hwang_shih_decani_looks() -> list[float]:
    """Return the efficacy boundaries at three equal steps, for Hwang-Shih-DeCani with γ = −4."""
    return _boundaries_at_three_looks(HwangShihDeCani(-4))


def kim_demets_boundaries() -> list[float]:
    """The power family with ρ = 2, at the information fractions 0.6, 0.8 and 1."""
    design = _median_12_design(information=[0.6, 0.8, 1], spending=KimDeMets(2))
    return list(design.boundaries(540)["efficacy_z"])
