"""Short seeded versions of the long simulations in tests/benchmarks/operating.py."""

import pytest
from sklearn.pipeline import make_pipeline

from rmst_aug import AugmentedRMST, ForwardE2Selector, RMSTPowerPlanner
from rmst_aug.simulation import ReviewPlan, paper_scenario
from tests import designs
from tests.common import PAPER, monte_carlo

N = 3000


@pytest.mark.parametrize(("design", "rates"), designs.SMALL_TRIALS.items(), ids=str)
def test_level_and_coverage_in_small_trials(design, rates):
    for small_sample, rate in zip((False, True), rates, strict=True):
        assert designs.small_trial(design, "1a", small_sample, n_trials=N).power == monte_carlo(
            rate, N
        )
    assert designs.small_trial(design, "2a", True, n_trials=N).coverage == monte_carlo(0.95, N)


def test_the_correction_restores_the_power_of_a_crowded_review():
    assert designs.crowded_review(True, True, n_trials=1500).power == monte_carlo(0.8, 1500)
    assert designs.crowded_review(False, True, n_trials=1500).power < 0.75


def test_only_greenwoods_variance_keeps_the_level_with_ties():
    assert designs.coarse_times("greenwood", n_trials=1000).power == monte_carlo(0.05, 1000)
    assert designs.coarse_times("martingale", n_trials=1000).power == monte_carlo(0.105, 1000)


def test_stratified_blocks():
    assert designs.stratified(True, n_trials=8000) == monte_carlo(0.05, 8000)
    assert designs.stratified(False, n_trials=8000) == monte_carlo(0.034, 8000)


@pytest.mark.parametrize("name", designs.CURVE_DESIGNS)
def test_designs_from_curves_reach_their_power(name):
    assert designs.planned_from_curves(name, n_trials=5000).power == monte_carlo(0.8, 5000)


def test_blind_selection_on_the_trial_keeps_the_level():
    analysis = make_pipeline(ForwardE2Selector(4), AugmentedRMST(4, small_sample=True))
    result = designs.simulate(paper_scenario("1a", n_noise=8), analysis, n=150, n_trials=600)
    assert result.power == monte_carlo(0.05, 600)


@pytest.mark.parametrize(
    ("name", "augmented", "unadjusted"), [("2a", 0.925, 0.843), ("3b", 0.910, 0.910)]
)
def test_the_papers_table_1(name, augmented, unadjusted):
    result = designs.simulate(paper_scenario(name), AugmentedRMST(5, **PAPER), n=500, n_trials=N)
    assert result.power == monte_carlo(augmented, N)
    assert result.power_unadjusted == monte_carlo(unadjusted, N)


@pytest.mark.parametrize(
    ("name", "effect", "adjusted", "median", "power"),
    [
        ("2a", 0.514, True, 340, 0.806),
        ("3a", 0.595, True, 280, 0.81),
        ("3a", 0.595, False, 370, 0.81),
    ],
)
def test_the_papers_table_2(name, effect, adjusted, median, power):
    """Scenario 3's values are a separate plain program's; the paper sized it for 0.514."""
    planner = RMSTPowerPlanner(5, effect, **PAPER)
    review = ReviewPlan(planner, n_reviewed=200, n_max=600, step=10, use_covariates=adjusted)
    result = designs.simulate(
        paper_scenario(name), AugmentedRMST(5, **PAPER), n=500, review=review, n_trials=N
    )
    assert result.n_quartiles["median"] == pytest.approx(median, abs=10)
    assert (result.power if adjusted else result.power_unadjusted) == monte_carlo(power, N)
