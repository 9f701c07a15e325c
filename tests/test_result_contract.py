"""Every public result, and every fitted estimator, can be used in the same ways."""

import dataclasses
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.base import BaseEstimator
from sklearn.linear_model import LinearRegression

import rmst_aug as rmst
from rmst_aug.curves import FollowUp, ProportionalHazards
from rmst_aug.datasets import load_colon
from rmst_aug.exceptions import RMSTWarning
from rmst_aug.simulation import calibrate_size, design_scenario, simulate_trials
from tests.common import THREE, ignore_advice

pytestmark = ignore_advice
TAU, COLON = 1825, load_colon()
TRIAL = COLON.query("rx != 'Obs'")
X, Y = TRIAL[THREE], rmst.make_outcome(TRIAL["time"], TRIAL["status"], arm=TRIAL["rx"])
ALL_ARMS = rmst.make_outcome(COLON["time"], COLON["status"], arm=COLON["rx"])
ANALYSIS = rmst.AugmentedRMST(TAU, control="Lev")
PLANNER = rmst.RMSTPowerPlanner(
    TAU, 150, censoring=FollowUp(2500, 1500), effect_shape=ProportionalHazards()
)


def look():
    entry = np.linspace(0, 2500, len(Y))
    known_X, y, entry = rmst.cut_at(X, Y, entry=entry, cutoff=2900, return_entry=True)
    design = made("SequentialPlanner")
    return rmst.interim_analysis(
        design, ANALYSIS, known_X, y, n_planned=583, entry=entry, cutoff=2900
    )


def simulation(planner, analysis):
    return simulate_trials(design_scenario(made(planner)), analysis, n=300, n_trials=5)


MAKERS = {
    "AugmentedRMST": lambda: rmst.AugmentedRMST(TAU, control="Lev").fit(X, Y),
    "MultiArmRMST": lambda: rmst.MultiArmRMST(TAU, control="Obs").fit(COLON[THREE], ALL_ARMS),
    "RMSTRegressor": lambda: rmst.RMSTRegressor(TAU).fit(X, Y),
    "ForwardE2Selector": lambda: rmst.ForwardE2Selector(TAU).fit(X, Y),
    "PrognosticScore": lambda: rmst.PrognosticScore(LinearRegression(), TAU).fit(X, Y),
    "RMSTPowerPlanner": lambda: rmst.RMSTPowerPlanner(**PLANNER.get_params()).fit(X, Y),
    "MultiArmPlanner": lambda: rmst.MultiArmPlanner(PLANNER, [150, 180]).fit(X, Y),
    "SequentialPlanner": lambda: rmst.SequentialPlanner(PLANNER, cutoffs=[2900, 4000]).fit(X, Y),
    "ReviewResult": lambda: rmst.blinded_review(PLANNER, X, Y, n_planned=600),
    "InterimResult": look,
    "SubgroupResult": lambda: rmst.subgroup_analysis(ANALYSIS, X, Y, by=TRIAL["sex"]),
    "TippingResult": lambda: rmst.tipping_point(ANALYSIS, X, Y, lost=~Y["event"]),
    "RandomizationResult": lambda: rmst.randomization_test(ANALYSIS, X, Y, n_resamples=99),
    "SimulationResult": lambda: simulation("RMSTPowerPlanner", ANALYSIS),
    "MultiArmSimulation": lambda: simulation("MultiArmPlanner", rmst.MultiArmRMST(TAU)),
    "SizeCalibration": lambda: calibrate_size(
        made("RMSTPowerPlanner"), ANALYSIS, n_trials=100, random_state=0
    ),
    "SurvivalSummary": lambda: rmst.survival_summary(Y, control="Lev"),
    "Qualification": rmst.validation.qualify,
}


@cache
def made(name):
    return MAKERS[name]()


def test_no_public_result_is_left_out():
    modules = (rmst, rmst.sequential, rmst.simulation, rmst.validation)
    public = [getattr(module, name) for module in modules for name in module.__all__]
    reported = {
        kind.__name__ for kind in public if isinstance(kind, type) and hasattr(kind, "report")
    }
    assert reported == set(MAKERS) - {
        "SurvivalSummary",
        "Qualification",
    }  # only functions name those


@pytest.mark.parametrize("name", MAKERS)
def test_the_contract(name):
    result = made(name)
    assert type(result).__name__ == name
    summary = result.summary()
    assert isinstance(summary, pd.Series | pd.DataFrame) and len(summary)
    assert result.report().startswith("### ") and rmst.report(result) == result.report()
    assert isinstance(result.warnings, tuple) and all(isinstance(w, str) for w in result.warnings)
    lines = repr(result).splitlines()
    assert len(lines) <= 25 and max(map(len, lines)) <= 120
    assert "<table" in result._repr_html_()
    assert isinstance(result, BaseEstimator) or dataclasses.is_dataclass(result)
    copy = pickle.loads(pickle.dumps(result))
    assert copy.summary().equals(summary) and copy.report() == result.report()


@pytest.mark.parametrize("display", ["diagram", "text"])
def test_a_notebook_shows_a_fitted_estimators_result_and_its_warnings(display):
    def shown(estimator):
        with config_context(display=display):
            return estimator._repr_mimebundle_()["text/html"]

    assert "124.52" in shown(made("AugmentedRMST"))  # from a separate plain program
    planner = rmst.RMSTPowerPlanner(TAU, 150)
    assert "n_total" not in shown(planner)
    earlier = COLON.query("rx == 'Obs'")
    y = rmst.make_outcome(earlier["time"], earlier["status"])
    assert "<td>387</td>" in shown(planner.fit(earlier[THREE], y))
    assert "Fit again" in shown(planner.set_params(effect=100))
    assert "has no effect" in shown(rmst.RMSTPowerPlanner(TAU).fit(None, y))
    assert "<b>Warning.</b> This size rests on only" in shown(planner.fit(None, y[:40]))


def test_a_fitted_estimator_keeps_its_warnings():
    with pytest.warns(RMSTWarning) as raised:
        analysis = rmst.AugmentedRMST(TAU, control="Lev").fit(X[:40], Y[:40])
    assert analysis.warnings == tuple(str(warning.message) for warning in raised)


def test_a_multi_arm_analysis_has_its_results_by_comparison():
    analysis = made("MultiArmRMST")  # the values are from a separate plain program
    assert analysis.estimate_["Lev+5FU", "Obs"] == pytest.approx(101.014189)
    assert analysis.std_error_.tolist() == pytest.approx([45.207453, 44.241529])
    assert analysis.p_value_.tolist() == pytest.approx([0.81719, 0.04220], abs=1e-4)
    assert analysis.conf_int_["lower"].iloc[1] == pytest.approx(
        101.0142 - 2.21604 * 44.2415, abs=0.02
    )


@pytest.mark.parametrize(
    "name", ["effect_", "rmst_", "hazard_ratio_", "sigma2_", "e2_", "variance_reduction_"]
)
def test_every_planner_has_the_same_fitted_attributes(name):
    fixed = getattr(made("RMSTPowerPlanner"), name)
    assert getattr(made("SequentialPlanner"), name) == pytest.approx(fixed)
    first = np.ravel(getattr(made("MultiArmPlanner"), name))[0]
    # A comparison of two of three equal arms has two thirds of the subjects.
    assert first == pytest.approx(fixed * (1.5 if name in ("sigma2_", "e2_") else 1))
