"""Two ways to the same number give the same warning."""

import warnings

import numpy as np
import pytest

from rmst_aug import (
    AugmentedRMST,
    ForwardE2Selector,
    MultiArmPlanner,
    MultiArmRMST,
    RMSTPowerPlanner,
    make_outcome,
)
from rmst_aug import exceptions as kinds
from rmst_aug.curves import FollowUp, PiecewiseExponential
from rmst_aug.plotting import HorizonDisplay
from rmst_aug.sequential import SequentialPlanner
from rmst_aug.simulation import CurveScenario, ResampledScenario, simulate_trials
from rmst_aug.validation import cross_validate_kaplan_meier

CURVE = PiecewiseExponential.from_median(12)


def heard(call, kind=kinds.RMSTWarning):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return {str(w.message) for w in caught if issubclass(w.category, kind)}


def test_a_table_counts_each_horizons_own_events(earlier):
    events = np.sum(earlier.y["event"] & (earlier.y["time"] <= 300))
    early, late = (RMSTPowerPlanner(tau, 5).fit(None, earlier.y) for tau in (300, 1825))
    alone = heard(early.sample_size, kinds.FewEventsWarning)
    assert f"only {events} events" in "".join(alone)
    assert heard(lambda: late.sample_size_table(tau=[300]), kinds.FewEventsWarning) == alone
    assert not heard(lambda: early.sample_size_table(tau=[1825]), kinds.FewEventsWarning)


def test_a_follow_up_and_a_path_rest_on_few_events_too(earlier):
    planner = RMSTPowerPlanner(300, 5, censoring=FollowUp(600, 300)).fit(None, earlier.y)
    alone = heard(planner.sample_size, kinds.FewEventsWarning)
    assert alone
    assert heard(lambda: planner.required_follow_up(3000), kinds.FewEventsWarning) == alone
    selector = ForwardE2Selector(300, keep=["nodes"]).fit(earlier.X[["nodes"]], earlier.y)
    with pytest.warns(kinds.FewEventsWarning, match="only 18 events"):
        selector.power_path(3000, 5)
    with pytest.warns(kinds.SmallSampleWarning, match="n=20 leaves an arm"):
        selector.power_path(20, 5)


@pytest.mark.parametrize(
    "wrap", [lambda p: MultiArmPlanner(p, [2]), lambda p: SequentialPlanner(p, information=[1])]
)
def test_a_wrapping_planner_doubts_the_least_size(wrap):
    planner = RMSTPowerPlanner(24, 2, censoring=FollowUp(24, 6))
    alone, wrapped = (
        heard(lambda p=p: p.fit_curves(CURVE).predict_power([40, 700]), kinds.EstimabilityWarning)
        for p in (planner, wrap(planner))
    )
    assert "With n=40" in "".join(alone)
    assert wrapped == alone


@pytest.mark.parametrize("allocation", [[2, 1, 1], {0: 2, 1: 1, 2: 1}])
def test_a_simulated_allocation_must_be_the_scenarios(allocation):
    def run(actual):
        scenario = CurveScenario(CURVE, [CURVE, CURVE], allocation=actual)
        simulate_trials(scenario, MultiArmRMST(12, allocation=allocation), n=150, n_trials=2)

    run([2, 1, 1])
    with pytest.warns(kinds.ImbalanceWarning, match=r"fractions \[0.5 +0.25 0.25\]"):
        run([1, 1, 1])


def test_a_custom_scenarios_allocation_is_read_from_its_trials():
    def generate(n, rng):
        return None, make_outcome(rng.exponential(12, n), np.ones(n), rng.integers(2, size=n))

    simulate_trials(
        generate, AugmentedRMST(12, treated_fraction=0.5), n=200, n_trials=5, random_state=0
    )
    for analysis in (
        AugmentedRMST(12, treated_fraction=2 / 3),
        MultiArmRMST(12, allocation=[1, 2]),
    ):
        with pytest.warns(kinds.ImbalanceWarning, match="but the scenario"):
            simulate_trials(generate, analysis, n=200, n_trials=5, random_state=0)


def test_a_chosen_horizon_warns_as_its_analysis_does(trial):
    end = trial.data.groupby("rx", observed=True)["time"].max().min()
    test = AugmentedRMST(1825, control="Lev").fit(None, trial.y)
    alone = heard(lambda: AugmentedRMST(end, control="Lev").fit(None, trial.y))
    assert "at risk" in "".join(alone)
    drawn = heard(lambda: HorizonDisplay.from_estimator(test, None, trial.y, taus=[1825, end]))
    assert drawn == alone


def test_doubts_about_reference_data_reach_every_reader(earlier):
    twice = np.tile(earlier.y, 2)
    alone = heard(lambda: RMSTPowerPlanner(1825).fit(None, twice))
    assert "stacked" in "".join(alone)
    assert heard(lambda: ResampledScenario(None, twice, tau=1825)) == alone

    yearly = make_outcome(np.ceil(earlier.y["time"] / 365), earlier.y["event"])
    X, options = earlier.X[["nodes"]], {"tau": 5, "variance": "martingale"}
    alone = heard(lambda: RMSTPowerPlanner(**options).fit(X, yearly))
    assert "greenwood" in "".join(alone)
    assert heard(lambda: ForwardE2Selector(**options).fit(X, yearly)) == alone
    assert heard(lambda: cross_validate_kaplan_meier(yearly, **options)) == alone
