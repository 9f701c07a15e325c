"""Futility boundaries that are given as z values, Kim and DeMets's spending, and extra looks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from rmst_aug import AugmentedRMST, load_design, save_design
from rmst_aug.curves import FollowUp, PiecewiseExponential, ProportionalHazards
from rmst_aug.exceptions import NotEstimableError
from rmst_aug.sequential import KimDeMets, SequentialPlanner
from rmst_aug.simulation import design_scenario, simulate_trials
from tests.common import ignore_advice, monte_carlo
from tests.sequential.trials import (
    GROWING,
    HAZARD_18,
    THREE_DATES,
    design_18,
    difference,
    look,
    planner_for,
    trial,
)

INFORMATION = [0.6, 0.8, 1]


@pytest.mark.parametrize("futility", [[0.8, 1.2], [None, 1.2, None], (0.8, None)])
def test_the_planned_power_obeys_stated_futility_and_the_efficacy_boundaries_do_not(futility):
    design = design_18(information=INFORMATION, futility=futility)
    table = design.boundaries(500)
    assert table["efficacy_z"].equals(
        design_18(information=INFORMATION).boundaries(500)["efficacy_z"]
    )
    mean = difference(HAZARD_18, 0.7, 18) * np.sqrt(table["information"].to_numpy())
    fractions = np.array(INFORMATION)
    link = np.sqrt(np.minimum.outer(fractions, fractions) / np.maximum.outer(fractions, fractions))
    low, high = [-np.inf if z is None else z for z in futility[:2]], table["efficacy_z"].tolist()
    power = stats.norm.sf(high[0] - mean[0])
    for k in (1, 2):
        law = stats.multivariate_normal(mean[: k + 1], link[: k + 1, : k + 1], seed=0)
        power += law.cdf([*high[:k], np.inf], lower_limit=[*low[:k], high[k]])
    assert design.predict_power(500) == pytest.approx(power, abs=3e-4)


def test_simulated_trials_obey_stated_futility():
    design = design_18(information=INFORMATION, futility=[1.5, None])
    run = {"n": 500, "n_trials": 1000, "looks": design, "random_state": 0}
    result = simulate_trials(design_scenario(design), AugmentedRMST(18), **run)
    assert result.power == monte_carlo(design.predict_power(500), 1000)
    assert set(result.trials.query("decision == 'futility'")["look"]) == {1}


def test_a_look_has_its_stated_boundary_and_an_extra_look_has_none(tmp_path):
    design = design_18(**THREE_DATES, futility=[0, 0.5], spending=KimDeMets(3))
    save_design(design, tmp_path / "design.json")
    loaded, data = load_design(tmp_path / "design.json"), trial(500, 36, ratio=1.2)
    first = look(design, data, 28, look=1)
    extra = look(loaded, data, 31, first, look="extra")
    second = look(loaded, data, 35, extra, look=2)
    assert_allclose(second.history["futility_z"], [0, np.nan, 0.5])
    assert second.history["decision"].tolist() == ["futility", "continue", "futility"]
    assert "below 0 at look 1 and below 0.5 at look 2" in loaded.report()
    with pytest.raises(ValueError, match="another design"):
        look(design_18(**THREE_DATES, futility=[0, 0.6], spending=KimDeMets(3)), data, 35, first)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"futility": [0]}, "1 entries, and the design has 3 looks"),
        ({"futility": [0, 0.5, 1]}, "last look is the final analysis"),
        ({"futility": [0, "low"]}, "Each z value of futility"),
        ({"futility": [0, 2.9]}, "not below the efficacy boundary"),
        ({"futility": [0, 0], "futility_at": [1]}, "Leave futility_at out"),
    ],
)
def test_a_list_that_cannot_be_meant_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        design_18(information=INFORMATION, **options)


@ignore_advice
def test_futility_before_a_delayed_effect_puts_the_power_out_of_reach():
    planner = planner_for(18, FollowUp(36, 18))
    planner.set_params(effect_shape=ProportionalHazards(12, hazard_ratio=0.3))
    design = SequentialPlanner(planner, **GROWING, futility=[0, None])
    design.fit_curves(PiecewiseExponential(HAZARD_18))
    assert design.predict_power(100_000) == pytest.approx(0.5, abs=0.001)
    with pytest.raises(NotEstimableError, match="no sample size reaches the target"):
        design.sample_size()


@ignore_advice
def test_with_a_growing_horizon_an_extra_look_spends_by_its_date():
    design, fast = design_18(**GROWING), trial(500, 20)
    extra = look(design, fast, 30, look(design, fast, 24, look=1), look="extra")
    assert extra.follow_up_fraction > 0.9  # by that, it would spend nearly everything
    assert extra.history["spending_time"][1] == pytest.approx(0.45)  # midway between 0.3 and 0.6
