"""The planner's warnings about power, held against simulated trials with real covariates."""

import re
import warnings

import numpy as np
import pytest
from scipy.special import ndtr

from rmst_aug import MultiArmPlanner, MultiArmRMST, RMSTPowerPlanner, make_outcome
from rmst_aug.curves import ProportionalHazards
from rmst_aug.exceptions import PowerFormulaWarning
from rmst_aug.simulation import CustomScenario
from tests.benchmarks.real_covariates import Design, RealPatients
from tests.designs import simulate

TRIALS = 3000  # the Monte Carlo error of a power is then at most 0.009


def planned_and_simulated(data, n, allocation, sites, randomization):
    """Return the planned power, the text of the planner's warnings, and the simulated power."""
    design = Design(data, n, allocation, sites, 0.0, randomization, margin_ratio=1.0, seed=0)
    planner = RMSTPowerPlanner(
        design.tau,
        -design.loss(design.ratio_to_detect),
        treated_fraction=allocation[1] / sum(allocation),
        effect_shape=ProportionalHazards(),
        small_sample=True,
    )
    reference = RealPatients(design, 1.0, randomized=False).sample(50_000, random_state=0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", PowerFormulaWarning)
        planned = planner.fit(*reference).predict_power(n)
    scenario = RealPatients(design, design.ratio_to_detect)
    trials = simulate(scenario, design.analysis(True), n=n, n_trials=TRIALS, random_state=0)
    return planned, " ".join(str(warning.message) for warning in caught), trials.power


def test_noisy_slopes_at_three_to_one_cost_power_and_the_planner_says_how_much():
    # About 18 events and 15 columns. The standard error is as planned, but the test corrects less
    # for skewness than the formula assumes, so its critical value is higher.
    planned, text, simulated = planned_and_simulated("aids", 450, (1, 3), 0, "simple")
    foreseen = float(re.search(r"overstated by about (0\.\d+)", text)[1])
    assert planned - simulated > 0.03
    assert foreseen == pytest.approx(planned - simulated, abs=0.03)


def test_columns_that_minimization_balances_cost_less_than_the_formula_sets_aside():
    planned, text, simulated = planned_and_simulated("veterans", 150, (3, 1), 0, "minimization")
    bound = float(re.search(r"understated by up to (0\.\d+)", text)[1])
    assert 0.015 < simulated - planned < bound + 0.02


def test_a_plan_with_many_events_for_each_column_is_right_and_gives_no_warning():
    planned, text, simulated = planned_and_simulated("gbsg2", 600, (1, 3), 0, "simple")
    assert not text
    assert simulated == pytest.approx(planned, abs=0.03)


def test_a_strong_covariate_that_explains_less_under_treatment_lowers_the_power_for_all():
    def subjects(ratios, rng):
        """Half of the controls have an event by tau = 1. The covariate's correlation is 0.8."""
        x, noise = rng.standard_normal((2, len(ratios)))
        time = np.log(ndtr(0.8 * x + 0.6 * noise)) / np.log(0.5) / ratios
        return x[:, None], time, np.ones(len(ratios))

    def trial(n, rng):
        arm = rng.integers(3, size=n)
        X, time, event = subjects(np.where(arm > 0, 0.65, 1.0), rng)
        return X, make_outcome(time, event, arm)

    X, time, event = subjects(np.ones(50_000), np.random.default_rng(0))
    planner = RMSTPowerPlanner(1, effect_shape=ProportionalHazards(), small_sample=True)
    design = MultiArmPlanner(planner, hazard_ratios=[0.65, 0.65], goal="all")
    with pytest.warns(PowerFormulaWarning, match='goal="all" is about') as caught:
        planned = design.fit(X, make_outcome(time, event)).predict_power(532)
    foreseen = float(re.search(r"is about (0\.\d+)", str(caught[0].message))[1])
    analysis = MultiArmRMST(1, small_sample=True)
    simulated = simulate(CustomScenario(trial), analysis, n=532, n_trials=TRIALS).power_all
    assert planned - simulated > 0.025
    assert foreseen == pytest.approx(simulated, abs=0.025)


@pytest.mark.parametrize(("correlation", "warns"), [(0.9, True), (0.6, False)])
def test_very_strong_covariates_warn_if_the_treatment_causes_events(correlation, warns):
    x, noise = np.random.default_rng(0).standard_normal((2, 2000))
    time = -np.log(ndtr(correlation * x + np.sqrt(1 - correlation**2) * noise))
    shape = ProportionalHazards(hazard_ratio=1.3)
    planner = RMSTPowerPlanner(1.5, effect_shape=shape, small_sample=True)
    planner.fit(x[:, None], make_outcome(time, np.ones(2000)))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        planner.sample_size()
    assert (planner.variance_reduction_ > 0.5) == warns
    assert any("in either direction" in str(each.message) for each in caught) == warns
