import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines.statistics import logrank_test
from numpy.testing import assert_allclose

from rmst_aug import AugmentedRMST, MultiArmRMST, RMSTPowerPlanner, make_outcome, report
from rmst_aug.curves import FollowUp, PiecewiseExponential
from rmst_aug.exceptions import RMSTWarning
from rmst_aug.simulation import CurveScenario, ResampledScenario, ReviewPlan, paper_scenario
from tests import designs
from tests.designs import simulate


def recording(drawn, decimals):
    def generate(n, rng):
        arm = (rng.random(n) < 0.5).astype(int)
        time, limit = rng.exponential(3 + arm).round(decimals), rng.uniform(0, 9, n).round(decimals)
        drawn.append(make_outcome(np.minimum(time, limit), time <= limit, arm))
        return None, drawn[-1]

    return generate


def with_lifelines(y):
    control, treated = (y[y["arm"] == arm] for arm in (0, 1))
    return logrank_test(control["time"], treated["time"], control["event"], treated["event"])


@pytest.mark.parametrize("decimals", [0, 1, 6])
@pytest.mark.parametrize("reviewed", [False, True])
def test_p_values_are_lifelines_on_all_follow_up(decimals, reviewed):
    review = ReviewPlan(RMSTPowerPlanner(2, 0.3), n_reviewed=40, n_max=300) if reviewed else None
    run = {"n": 90, "n_trials": 4, "review": review, "logrank": True}
    trials = simulate(recording(drawn := [], decimals), AugmentedRMST(2), **run).trials
    expected = [with_lifelines(y[:n]).p_value for y, n in zip(drawn, trials["n"], strict=False)]
    assert_allclose(trials["p_value_logrank"], expected, rtol=1e-9)
    assert (trials["n"].nunique() > 1) == reviewed


def test_one_sided_tests_look_the_way_of_the_rmst():
    scenario = CurveScenario(
        PiecewiseExponential(0.4), PiecewiseExponential(0.1), censoring=FollowUp(2, 6)
    )
    both, greater, less = (
        simulate(scenario, AugmentedRMST(2, alternative=side), n=100, n_trials=20, logrank=True)
        for side in ("two-sided", "greater", "less")
    )
    half = both.trials["p_value_logrank"] / 2
    assert_allclose(greater.trials["p_value_logrank"], half)
    assert_allclose(less.trials["p_value_logrank"], 1 - half)
    assert (greater.power_logrank, less.power_logrank) == (1, 0)


def test_it_adds_to_the_result_and_changes_no_trial():
    given, run = (paper_scenario("2a"), AugmentedRMST(5, alpha=0.2)), {"n": 200, "n_trials": 50}
    plain, result = simulate(*given, **run), simulate(*given, **run, logrank=True)
    pd.testing.assert_frame_equal(result.trials[plain.trials.columns], plain.trials)
    power = np.mean(result.trials["p_value_logrank"] < 0.2)
    assert pickle.loads(pickle.dumps(result)).power_logrank == power
    assert result.power_logrank_se == pytest.approx(np.sqrt(power * (1 - power) / 50))
    assert f"Log-rank: rejects {power:.3f}" in report(result)
    assert "logrank=True" in report(result)
    assert np.isnan(plain.power_logrank) and "og-rank" not in report(plain)


def test_a_trial_without_events_does_not_reject():
    def generate(n, rng):
        return None, make_outcome(rng.uniform(1, 9, n), [False] * n, np.arange(n) % 2)

    result = simulate(generate, AugmentedRMST(2), n=20, n_trials=3, logrank=True)
    assert result.trials["p_value_logrank"].isna().all() and result.power_logrank == 0


def test_a_scenario_that_ends_before_follow_up_does_is_pointed_out(earlier):
    def run(censoring):
        scenario = ResampledScenario(None, earlier.y, tau=1825, censoring=censoring)
        return simulate(scenario, AugmentedRMST(1000), n=100, n_trials=2, logrank=True)

    for censoring in (None, FollowUp(1000, 1000)):
        with pytest.warns(RMSTWarning, match="no events after time 1825"):
            run(censoring)
    assert not run(FollowUp(825, 1000)).setup.warnings


def test_endless_follow_up_is_pointed_out():
    scenario = paper_scenario("2a", censoring=None)
    with pytest.warns(RMSTWarning, match="follows everyone to their event"):
        simulate(scenario, AugmentedRMST(3), n=100, n_trials=2, logrank=True)


def competing(n, rng):
    return None, make_outcome(rng.random(n) * 9, np.arange(n) % 3, np.arange(n) % 2, competing=2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"analysis": MultiArmRMST(5)}, "compares two arms"),
        ({"analysis": AugmentedRMST(5, alternative="greater", margin=0.2)}, "define a margin"),
        ({"scenario": competing}, "cause-specific hazards"),
        ({"logrank": "yes"}, "True or False"),
    ],
)
def test_refusals(changes, message):
    run = {"scenario": paper_scenario("2a"), "analysis": AugmentedRMST(5), "logrank": True}
    with pytest.raises(ValueError, match=message):
        simulate(**run | changes, n=60, n_trials=2)


def test_looks_are_refused():
    design = designs.design_a(0.3).fit_curves(designs.MEDIAN_12)
    analysis = AugmentedRMST(18, **designs.ONE_SIDED)
    with pytest.raises(ValueError, match="would need its own"):
        simulate(paper_scenario("2a"), analysis, n=60, n_trials=2, looks=design, logrank=True)
