"""Several arms: the analysis, the plan and the simulation."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from rmst_aug import (
    AugmentedRMST,
    ForwardE2Selector,
    MultiArmPlanner,
    MultiArmRMST,
    RMSTPowerPlanner,
    make_outcome,
)
from rmst_aug.curves import FollowUp, PiecewiseExponential, ProportionalHazards
from rmst_aug.datasets import load_colon
from rmst_aug.exceptions import OptimisticPlanWarning
from rmst_aug.simulation import CurveScenario, CustomScenario, StratifiedBlocks, design_scenario
from tests.common import THREE, ignore_advice, monte_carlo
from tests.designs import ONE_SIDED, exponential, several_arms, simulate

COLON = load_colon()
Y = make_outcome(COLON["time"], COLON["status"], COLON["rx"])


def fit(columns=THREE, **options):
    return MultiArmRMST(1825, **{"control": "Obs"} | options).fit(COLON[columns], Y)


@pytest.mark.parametrize(
    ("columns", "estimates", "adjusted", "critical", "chi2"),
    [  # the first row agrees with GFDrmst and mvtnorm
        (
            [],
            [[-10.095698, 48.985201], [118.961115, 47.721172]],
            [0.96955, 0.02403],
            2.21322,
            8.898560,
        ),
        (
            THREE,
            [[-24.180460, 45.207453], [101.014189, 44.241529]],
            [0.81719, 0.04220],
            2.21604,
            8.442928,
        ),
    ],
)
def test_colon_values(columns, estimates, adjusted, critical, chi2):
    test = fit(columns)
    summary = test.summary()
    assert list(summary.index) == [("Lev", "Obs"), ("Lev+5FU", "Obs")]
    assert_allclose(summary[["estimate", "std_error"]], estimates, atol=1e-6)
    assert_allclose(summary["p_adjusted"], adjusted, atol=1e-5)
    assert_allclose(
        (summary["upper"] - summary["estimate"]) / summary["std_error"], critical, atol=1e-5
    )
    assert test.global_p_value_ == pytest.approx(stats.chi2.sf(chi2, 2), rel=1e-6)
    assert_allclose(np.diff(test.arm_summary()["estimate"][::2]), estimates[1][0])
    assert test.predict(COLON[columns]).mean(axis=0) == pytest.approx(
        summary["estimate"].to_numpy()
    )


@pytest.mark.parametrize(
    "options", [{}, {"small_sample": True, "margin": 50, **ONE_SIDED}, {"start": 730}]
)
@pytest.mark.parametrize("multiplicity", [None, "single-step"])
def test_two_arms_are_the_two_arm_analysis(trial, options, multiplicity):
    two = AugmentedRMST(1825, control="Lev", **options).fit(trial.X, trial.y)
    many = MultiArmRMST(1825, control="Lev", multiplicity=multiplicity, **options).fit(
        trial.X, trial.y
    )
    assert_allclose(
        many.summary().iloc[0], [two.estimate_, two.std_error_, *two.conf_int_, *[two.p_value_] * 2]
    )
    assert many.score(trial.X, trial.y) == pytest.approx(two.score(trial.X, trial.y))


def test_step_down_pairs_and_weights():
    single, down = (fit(multiplicity=kind).summary() for kind in ("single-step", "step-down"))
    assert_allclose(down["p_adjusted"], [single["p_value"].iloc[0], single["p_adjusted"].iloc[1]])
    pairs = fit(contrasts="pairs").summary()
    assert pairs.loc[("Lev+5FU", "Lev"), "estimate"] == pytest.approx(101.014189 + 24.180460)
    assert (pairs["p_adjusted"][:2] > single["p_adjusted"]).all()
    named = fit(
        [], control=None, contrasts={"any": {"Lev": 0.5, "Lev+5FU": 0.5, "Obs": -1}}
    ).summary()
    control = np.sqrt(48.985201**2 - 35.40729091**2)
    error = np.linalg.norm([control, 35.40729091 / 2, 33.63683497 / 2])
    assert_allclose(named.loc["any"][:2], [(118.961115 - 10.095698) / 2, error], rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"control": None}, "Say which is the control"),
        ({"contrasts": {"a": {"Lev": 1}}}, "must add to 0"),
        ({"contrasts": {"a": [1, -1, 0]}}, "which arm has which weight"),
        ({"contrasts": {"a": {"Lev": 1, "None": -1}}}, "Unknown arm"),
        ({"multiplicity": "holm"}, "multiplicity"),
        ({"treated_fraction": 0.6}, "allocation="),
        ({"allocation": [1, 1]}, "2 entries for 3 arms"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        fit(**options)
    with pytest.raises(ValueError, match="MultiArmRMST"):
        AugmentedRMST(1825, control="Obs").fit(None, Y)


@pytest.mark.parametrize(("goal", "n"), [("each", 688.02), ("any", 493.32), ("all", 843.17)])
def test_planned_sizes(earlier, goal, n):
    inner = make_pipeline(ForwardE2Selector(1825), RMSTPowerPlanner(1825, **ONE_SIDED))
    design = MultiArmPlanner(inner, [150, 150], goal=goal).fit(earlier.X, earlier.y)
    assert design.sample_size() == np.ceil(n)
    assert design.predict_power(n) == pytest.approx(0.8, abs=1e-5)
    assert design.arm_sizes(689) == (229, 230, 230)


@pytest.mark.parametrize(
    "options", [{}, {"small_sample": True, "censoring": FollowUp.at_rate(0.3, 1000)}]
)
def test_one_treated_arm_is_the_two_arm_plan(earlier, options):
    two = RMSTPowerPlanner(1825, 150, treated_fraction=2 / 3, **options).fit(
        earlier.X[THREE], earlier.y
    )
    many = MultiArmPlanner(RMSTPowerPlanner(1825, **options), [150], allocation=[1, 2])
    assert many.fit(earlier.X[THREE], earlier.y).sample_size() == two.sample_size()


def test_the_local_formula_warns():
    with pytest.warns(OptimisticPlanWarning, match="effect_shape="):
        MultiArmPlanner(RMSTPowerPlanner(18), [2.2, 2.2]).fit_curves(
            PiecewiseExponential(0.17)
        ).sample_size()


def test_shortfalls_that_add_up_over_the_arms_warn_with_a_size_that_holds():
    planner = RMSTPowerPlanner(1, effect_shape=ProportionalHazards(), small_sample=True)
    design = MultiArmPlanner(planner, [0.2] * 3, allocation=[2, 1, 1, 1], goal="all")
    design.fit_curves(exponential(0.6))
    with pytest.warns(OptimisticPlanWarning, match=r'goal="all" is about 0\.7') as raised:
        n = design.sample_size()
    needed = int(re.search(r"needs about n=(\d+)", str(raised[0].message))[1])
    scenario, test = design_scenario(design), MultiArmRMST(1, small_sample=True)
    short, enough = (simulate(scenario, test, n=size, n_trials=1500) for size in (n, needed))
    assert short.power_all < 0.78
    assert enough.power_all == monte_carlo(0.8, 1500)
    design.set_params(goal="any").fit_curves(exponential(0.6)).sample_size()  # and does not warn


@ignore_advice
def test_searches(earlier):
    design = MultiArmPlanner(
        make_pipeline(ForwardE2Selector(1825), RMSTPowerPlanner(1825)), [150, 150]
    )
    grid = {"planner__forwarde2selector__tol": [0.9, 0.03]}
    assert GridSearchCV(design, grid, cv=2).fit(earlier.X[THREE], earlier.y).best_index_ == 1
    model = make_pipeline(ForwardE2Selector(1825), MultiArmRMST(1825, control="Obs"))
    assert (
        GridSearchCV(model, {"forwarde2selector__tol": [0.9, 0.03]}, cv=2)
        .fit(COLON[THREE], Y)
        .best_index_
        == 1
    )


def test_a_planned_trial_reaches_its_powers():
    planner = RMSTPowerPlanner(4, censoring=FollowUp(2, 3), effect_shape=ProportionalHazards())
    design = MultiArmPlanner(planner, [0.4, 0.33], allocation=[3, 2, 2])
    facts = design.fit_curves(PiecewiseExponential(0.25), variance_reduction=0.3).summary()
    result = simulate(design_scenario(design), MultiArmRMST(4), n=facts["n_total"], n_trials=1500)
    promised = [*facts["power_each"], facts["power_any"], facts["power_all"]]
    assert [*result.power_each, result.power, result.power_all] == [
        monte_carlo(p, 1500) for p in promised
    ]
    assert result.familywise_error == 0


def test_the_family_wise_error():
    test = MultiArmRMST(5, small_sample=True, multiplicity="step-down")
    result = simulate(several_arms([0, 0, 0.9]), test, n=600, n_trials=1500)
    assert result.familywise_error == monte_carlo(0.05, 1500)
    assert result.coverage == monte_carlo(0.95, 1500)
    assert f"Family-wise error  {result.familywise_error:.3f}" in " ".join(
        repr(result).split()
    ).replace("error ", "error  ")


@ignore_advice
@pytest.mark.parametrize("contrasts", ["control", "pairs", {"dose": {"low": -1, "high": 1}}])
def test_the_batch_gives_each_trial_what_fit_gives(contrasts):
    source = several_arms([0.3, 0.6], [2, 1, 1])

    def generate(n, rng):
        X, y = source.sample(n, random_state=rng)
        return X, make_outcome(y["time"], y["event"], np.take(["none", "low", "high"], y["arm"]))

    scenario = CustomScenario(generate, true_difference=[0.6, 0.3], control="none")
    test = MultiArmRMST(5, contrasts=contrasts, small_sample=True)
    batched, single = (
        simulate(scenario, a, n=4000, n_trials=6).comparisons for a in (test, make_pipeline(test))
    )
    assert_allclose(batched.astype(float), single.astype(float), atol=2e-3)
    assert (batched["reject"] == single["reject"]).all()


def test_blocks_of_several_arms():
    curve = PiecewiseExponential(0.2)
    scenario = CurveScenario(
        curve, [curve] * 2, allocation=[2, 1, 3], randomization=StratifiedBlocks(block_size=6)
    )
    assert np.bincount(scenario.sample(60)[1]["arm"]).tolist() == [20, 10, 30]
    scenario = CurveScenario(curve, [curve] * 2, allocation=[2, 1, 3])
    assert_allclose(
        np.bincount(scenario.sample(60_000, random_state=0)[1]["arm"]) / 1e4, [2, 1, 3], atol=0.04
    )
