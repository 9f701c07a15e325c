"""Spending, futility and conditional power when the events or the enrolment are not the plan's."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from rmst_aug import AugmentedRMST
from rmst_aug.curves import FollowUp, PiecewiseExponential
from rmst_aug.exceptions import OffPlanWarning, OptimisticPlanWarning
from rmst_aug.sequential import SequentialPlanner
from rmst_aug.simulation import CurveScenario, ReviewPlan
from tests.common import ignore_advice, monte_carlo
from tests.designs import simulate
from tests.sequential.trials import (
    GROWING,
    HAZARD_18,
    THREE_DATES,
    design_18,
    design_36,
    difference,
    hazard_for,
    look,
    on_date,
    planner_for,
    skipping,
    trial,
    variance,
)

FEW = trial(2400, 48, hazard_for(0.12), 0.9)
FUTILITY = {"futility": "obrien-fleming"}


def obrien_fleming(time, total=0.025):
    return 2 * stats.norm.sf(stats.norm.isf(total / 2) / np.sqrt(time))


def next_bound(first, correlation, total):
    law = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]])
    return optimize.brentq(lambda b: 1 - law.cdf([first, b]) - total, 1, 6)


def few_events(risk, ratio=0.7):
    curves = (PiecewiseExponential(hazard_for(risk) * r) for r in (1, ratio))
    return CurveScenario(*curves, censoring=FollowUp(48, 24))


@pytest.mark.parametrize("accrual", [24, 48, 96])
def test_the_follow_up_fraction_is_the_designs_variance_on_the_real_entries(accrual):
    data, hazard = trial(2400, accrual, hazard_for(0.2)), hazard_for(0.2)
    final = variance(hazard, 0.7, 36, lambda t: 2400 * np.minimum((72 - t) / 48, 1))
    expected = final / variance(hazard, 0.7, 36, on_date(data[1], 44))
    result = look(design_36(spend_by="follow-up"), data, 44, look=1)
    assert result.follow_up_fraction == pytest.approx(expected, abs=1e-3)
    assert result.efficacy_z == pytest.approx(
        stats.norm.isf(obrien_fleming(min(expected, 0.95))), abs=5e-3
    )


def test_on_plan_the_fraction_is_the_planned_one_whatever_the_origin_and_the_covariates():
    design = design_18(0.35, information=[0.6, 0.85, 1])
    (y, entry), date = trial(420, 36), design.boundaries(420)["cutoff"][1]
    with pytest.warns(OffPlanWarning, match="counts on covariates, and this look's analysis has"):
        result = look(design, (y, entry + 2020), date + 2020)
    assert result.follow_up_fraction == pytest.approx(0.6, abs=3e-3)


@skipping
def test_few_events_do_not_end_the_trial_by_information():
    design = design_36()
    with pytest.warns(
        OptimisticPlanWarning, match="makes a difference of 0.7.*, not the planned 1.06"
    ):
        result = look(design, FEW, 52, look=2)
    assert result.summary()["information_fraction"][1] > 1
    assert result.decision == "continue"
    assert result.history["spending_time"][0] == pytest.approx((1 + result.follow_up_fraction) / 2)


@ignore_advice
@pytest.mark.parametrize(
    ("options", "power"),
    [
        ({"spending_times": [0.6, 0.8, 1]}, 0.670),
        (FUTILITY, 0.635),
        ({"spend_by": "follow-up"}, 0.670),
    ],
)
def test_the_power_with_few_events(options, power):
    """Against a separate plain implementation. Ending on information alone gave 0.504."""
    run = {"n": 2400, "n_trials": 400, "looks": design_36(**options)}
    trials = simulate(few_events(0.12), AugmentedRMST(36), **run).trials
    assert trials["reject"].mean() == monte_carlo(power, 400)
    assert set(trials.loc[trials["decision"] == "not shown", "look"]) == {3}


@ignore_advice
@pytest.mark.parametrize("options", [{}, {"spend_by": "follow-up"}, {"hold": "ratio"}])
@pytest.mark.parametrize("risk", [0.12, 0.3])
def test_futility_takes_the_smaller_difference(options, risk):
    data = trial(2400, 48, hazard_for(risk), 0.7)
    result = look(design_36(target=0.9, **FUTILITY, **options), data, 44)
    smaller = difference(hazard_for(min(risk, 0.2)), 0.7, 36)
    beta = obrien_fleming(result.history["spending_time"][0], 0.1)
    expected = smaller / result.std_error + stats.norm.ppf(beta)
    assert result.futility_z == pytest.approx(expected, abs=0.04)


def test_a_trial_on_plan_keeps_the_planned_difference_in_futility():
    result = look(design_36(**FUTILITY), trial(2400, 48, hazard_for(0.19), 0.7), 44)
    assert result.history["spending_time"][0] == result.summary()["information_fraction"][1]
    beta = obrien_fleming(result.history["spending_time"][0], 0.2)
    drift = difference(hazard_for(0.2), 0.7, 36) / result.std_error
    assert result.futility_z == pytest.approx(drift + stats.norm.ppf(beta), abs=1e-5)


def test_futility_does_not_rise_with_a_drift_far_above_the_plan():
    """Non-inferiority with few events is all but sure, and z = 2 is no reason to give it up."""
    planner = planner_for(36, FollowUp(48, 24), ratio=1.0, margin=1.0)
    design = SequentialPlanner(planner, information=[0.8, 1], spend_by="follow-up", **FUTILITY)
    planned = design.fit_curves(PiecewiseExponential(hazard_for(0.2))).boundaries(2400).loc[1]
    result = look(design, trial(2400, 48, hazard_for(0.1)), planned["cutoff"])
    assert result.futility_z == pytest.approx(planned["futility_z"], abs=0.15)


@skipping
def test_futility_for_a_stated_difference_warns_when_the_risk_is_not_the_plans():
    design = design_36(**FUTILITY)
    design.set_params(planner__effect_shape=None, planner__effect=1.1)
    design.fit_curves(PiecewiseExponential(hazard_for(0.2)))
    with pytest.warns(OffPlanWarning, match="still assumes the planned difference"):
        assert look(design, FEW, 52, look=2).decision == "futility"


@ignore_advice
@pytest.mark.parametrize(("accrual", "risk"), [(48, 0.12), (96, 0.2), (40, 0.3)])
def test_conditional_power_by_hand(accrual, risk):
    """Without covariates the increments are independent, and the last look is 24 after accrual."""
    hazard, data = hazard_for(risk), trial(2400, accrual, hazard_for(risk), 0.85)
    result = look(design_36("ratio", spend_by="follow-up"), data, 50, look=2)
    today, end = (variance(hazard, 0.85, 36, on_date(data[1], c)) for c in (50, accrual + 24))
    share, error = end / today, result.std_error * np.sqrt(end / today)
    bound = next_bound(result.efficacy_z, share**0.5, 0.025)

    def power(effect):
        mean = result.z * share**0.5 + effect / error * (1 - share)
        return pytest.approx(stats.norm.cdf((mean - bound) / np.sqrt(1 - share)), abs=0.012)

    assert [result.conditional_power_at(e) for e in (0, 1)] == [power(0), power(1)]
    pooled = optimize.brentq(  # the control's hazard with which a ratio of 0.7 has these events
        lambda h: (
            np.exp(-h * 18)
            + np.exp(-0.7 * h * 18)
            - np.exp(-hazard * 18)
            - np.exp(-0.85 * hazard * 18)
        ),
        0,
        1,
    )
    assert result.conditional_power == power(difference(pooled, 0.7, 36))
    assert result.later_looks.loc[3, "cutoff"] == pytest.approx(accrual + 24, abs=0.1)


@ignore_advice
def test_conditional_power_does_not_count_on_a_gain_that_is_not_there():
    data, noise = trial(420, 36, ratio=0.78), pd.DataFrame({"x": np.arange(420) % 7})
    hoped, none = (
        design_18(gain, cutoffs=[28, 38, 54], spending_times=[0.6, 0.85, 1]) for gain in (0.35, 0)
    )
    powers = [look(design, data, 38, X=noise, look=2).conditional_power for design in (hoped, none)]
    assert 0.3 < powers[1] < 0.7
    assert powers[0] == pytest.approx(powers[1], abs=0.01)


@ignore_advice
def test_conditional_power_counts_on_a_gain_that_was_not_planned():
    (y, entry), design = trial(420, 36, ratio=0.85), design_18(**THREE_DATES)
    X = pd.DataFrame(
        {"x": np.minimum(y["time"] * 0.85 ** y["arm"], 18) + 9 * np.sin(np.arange(420))}
    )
    result = look(design, (y, entry), 35, X=X, look=2)
    final = look(design, (y, entry), 54, X=X, final=True)
    assert final.analysis.variance_reduction_ > 0.3
    assert result.later_looks.loc[3, "std_error"] == pytest.approx(final.std_error, rel=0.03)


def test_later_horizons_scale_as_the_designs_effects_do():
    result = look(design_18(**GROWING), trial(500, 36, ratio=0.8), 24, look=1)
    planned = difference(HAZARD_18, 0.7, 12)
    assert result.conditional_power_at(planned) == pytest.approx(result.conditional_power, abs=1e-5)
    assert result.conditional_power_at(0) < 0.1 < 0.5 < result.conditional_power


@ignore_advice
def test_a_simulated_review_holds_the_ratio_and_its_looks_follow_it():
    design = design_36("ratio")
    n, review = design.sample_size(), ReviewPlan(design, at_time=39, n_max=4500)
    run = {"n": n, "n_trials": 100, "looks": design, "review": review}
    trials = simulate(few_events(0.14), AugmentedRMST(36), **run).trials
    assert trials["effect"].median() == pytest.approx(
        difference(hazard_for(0.14), 0.7, 36), rel=0.05
    )
    assert_allclose(trials["n_planned"].median() / n, 0.2 / 0.14, rtol=0.08)


def test_more_subjects_than_needed_do_not_raise_futility_in_silence():
    looks = {"information": [0.8, 1], **FUTILITY}
    planned, data = design_18(**looks).boundaries().loc[1], trial(1100, 36, ratio=0.83)
    result = look(design_18(**looks, spend_by="follow-up"), data, planned["cutoff"])
    assert result.futility_z == pytest.approx(planned["futility_z"], abs=0.15)
    with pytest.warns(OffPlanWarning, match="futility boundary is crossed, yet conditional power"):
        look(design_18(**looks), data, planned["cutoff"])


@ignore_advice
@pytest.mark.parametrize("factor", [1 / 3, 3])
def test_a_growing_horizon_is_projected_at_the_risk_seen(factor):
    hazard, looks = HAZARD_18 * factor, GROWING | {"efficacy_at": []}
    data = trial(500, 36, hazard, 0.7)
    result = look(design_18(planner={"hold": "ratio"}, **looks), data, 24)
    error = variance(hazard, 0.7, 18, on_date(data[1], 54)) ** 0.5
    assert result.later_looks.loc[3, "std_error"] == pytest.approx(error, rel=0.04)
    truth = design_18(**looks).fit_curves(PiecewiseExponential(hazard))
    assert result.conditional_power == pytest.approx(
        look(truth, data, 24).conditional_power, abs=0.02
    )
