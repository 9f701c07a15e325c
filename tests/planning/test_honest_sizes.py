"""Sizes and tests keep their word, or warn."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.pipeline import make_pipeline

from rmst_aug import (
    AugmentedRMST,
    ForwardE2Selector,
    MultiArmPlanner,
    RMSTPowerPlanner,
    blinded_review,
    make_outcome,
)
from rmst_aug.curves import FollowUp, PiecewiseExponential, ProportionalHazards
from rmst_aug.exceptions import (
    FewEventsWarning,
    ImmatureDataWarning,
    NotEstimableError,
    OptimisticPlanWarning,
    SmallSampleWarning,
    TiesWarning,
)
from rmst_aug.sequential import SequentialPlanner
from rmst_aug.simulation import CurveScenario, ReviewPlan, design_scenario, paper_scenario
from tests import designs, plain
from tests.common import THREE, ignore_advice, monte_carlo, random_trial
from tests.designs import exponential, simulate


def area(hazard, tau):
    return (1 - np.exp(-hazard * tau)) / hazard


def ideal(hazards, counts):
    """Uncensored subjects at the quantiles of exponential curves."""
    times = [
        stats.expon.ppf((np.arange(n) + 0.5) / n) / h for h, n in zip(hazards, counts, strict=True)
    ]
    return make_outcome(np.concatenate(times), np.ones(sum(counts)))


@pytest.mark.parametrize(("design", "needed"), designs.UNEQUAL_REVIEWS.items(), ids=str)
def test_a_review_of_unequal_arms(design, needed):
    result = designs.unequal_review(design, n_trials=400)
    assert result.n_quartiles["median"] == pytest.approx(needed, rel=0.04)
    assert result.power == monte_carlo(0.81, 400)


@ignore_advice
@pytest.mark.parametrize("delay", [0, 1])
def test_the_split_recovers_the_arms(delay):
    curves = PiecewiseExponential(0.2), PiecewiseExponential([0.2, 0.08], [delay or 1e-9])
    times = [c.isf((np.arange(n) + 0.5) / n) for c, n in zip(curves, (2000, 6000), strict=True)]
    v0, v1 = (np.minimum(time, 3).var() for time in times)
    effect = np.minimum(times[1], 3).mean() - np.minimum(times[0], 3).mean()
    pooled = np.minimum(np.concatenate(times), 3).var()
    planner = RMSTPowerPlanner(
        3, effect, treated_fraction=0.75, effect_shape=ProportionalHazards(delay)
    )
    y = make_outcome(np.concatenate(times), np.ones(8000))
    factor = (v1 + 3 * v0) / (3 * v1 + v0)
    review = blinded_review(planner, None, y, n_planned=8000)
    assert review.sigma2 == pytest.approx(pooled * factor / (3 / 16), rel=1e-3)


def test_a_review_learns_dropout():
    rng, effect = np.random.default_rng(0), area(0.175, 5) - area(0.25, 5)
    time, leaves = rng.exponential(1 / np.tile([0.25, 0.175], 10_000)), rng.exponential(4, 20_000)
    followed = rng.uniform(0, 6, 20_000)
    seen = np.minimum(time, np.minimum(leaves, followed))
    y = make_outcome(seen, time == seen)
    planner = RMSTPowerPlanner(5, effect, censoring=FollowUp(6, 5, 0.02))
    assumed, learnt = (
        blinded_review(planner, None, y, n_planned=458, lost=lost)
        for lost in (None, leaves == seen)
    )
    assert (assumed.n_required, learnt.n_required) == pytest.approx((458, 616), rel=0.02)
    assert learnt.dropout == pytest.approx(
        np.sum((leaves == seen) & (seen < 5)) / np.minimum(seen, 5).sum()
    )
    assert "0.02 is assumed" in repr(assumed)
    assert "assumed" not in repr(learnt)
    assert planner.censoring.dropout == 0.02
    for lost, message in (
        (time == seen, "had an event"),
        (seen, "not True/False"),
        ([True], "Unequal"),
    ):
        with pytest.raises(ValueError, match=message):
            blinded_review(planner, None, y, n_planned=458, lost=lost)
    with pytest.raises(ValueError, match="Set censoring=FollowUp"):
        blinded_review(RMSTPowerPlanner(5, effect), None, y, n_planned=458, lost=leaves == seen)


def test_a_simulated_review_learns_dropout():
    curves = PiecewiseExponential(0.25), PiecewiseExponential(0.175)
    scenario = CurveScenario(*curves, censoring=FollowUp(6, 5, 0.25))
    planner = RMSTPowerPlanner(5, scenario.true_difference(5), censoring=FollowUp(6, 5, 0.02))
    review = ReviewPlan(planner, n_reviewed=300, n_max=800, update_dropout=True)
    result = simulate(scenario, AugmentedRMST(5), n=458, n_trials=600, review=review)
    assert result.n_quartiles["median"] == pytest.approx(616, rel=0.02)
    assert result.power == monte_carlo(0.8, 600)


def test_the_local_formula_warns_with_the_size_under_proportional_hazards():
    hazards = np.log(2) / 4 * np.array([1, 0.65])
    effect = area(hazards[1], 18) - area(hazards[0], 18)
    variances = [
        plain.arm_variance(lambda t, h=h: np.exp(-h * t), lambda t, h=h: h, lambda t: 1, 18)
        for h in hazards
    ]
    needed = optimize.brentq(lambda n: plain.power(effect, 2 * sum(variances), n) - 0.8, 9, 999)
    planner = RMSTPowerPlanner(18, effect).fit(None, ideal(hazards[:1], [5000]))
    with pytest.warns(
        OptimisticPlanWarning, match=rf"0\.71\d.*n={np.ceil(needed):.0f}.*effect_shape="
    ):
        assert planner.sample_size() == np.ceil(4 * variances[0] * (2.801585 / effect) ** 2)


@pytest.mark.filterwarnings("ignore::rmst_aug.exceptions.FewAtRiskWarning")
@pytest.mark.parametrize(
    "ask",
    [
        lambda planner, fit: fit(planner).predict_power(157),
        lambda planner, fit: fit(planner).predict_power([20, 157, 5000]),
        lambda planner, fit: fit(planner).power_table([157]),
        lambda planner, fit: fit(planner).detectable_effect([5000, 157]),
        lambda planner, fit: fit(MultiArmPlanner(planner, [planner.effect])).predict_power(157),
        lambda planner, fit: fit(SequentialPlanner(planner, cutoffs=[40, 70])).predict_power(157),
    ],
    ids=["one size", "many", "table", "effect", "arms", "looks"],
)
def test_a_power_warns_as_a_size_does(ask):
    """The local formula promises 0.80 with 157, and the test above shows that to be 0.71."""
    hazards = np.log(2) / 4 * np.array([1, 0.65])
    effect, y = area(hazards[1], 18) - area(hazards[0], 18), ideal(hazards[:1], [1000])
    planner = RMSTPowerPlanner(18, effect, censoring=FollowUp(20, 50), small_sample=True)
    with pytest.warns(OptimisticPlanWarning, match=r"n=157 the power 0\.[78]\d\d.*is 0\.[67]"):
        ask(planner, lambda design: design.fit(None, y))


@pytest.mark.parametrize("design", [designs.SKEWED[k] for k in (2, 4, 6)], ids=str)
def test_each_tail_keeps_its_level(design):
    rates = designs.tails(design, True, n_trials=6000)[: 1 + (design[2] == design[3])]
    assert list(rates) == [monte_carlo(0.025, 6000)] * len(rates)


def test_skewed_tests_warn_unless_corrected():
    scenario = CurveScenario(exponential(0.05), exponential(0.05), treated_fraction=0.75)
    X, y = scenario.sample(900, random_state=0)
    with pytest.warns(SmallSampleWarning, match="in one direction.*small_sample=True"):
        AugmentedRMST(1).fit(X, y)
    planner = RMSTPowerPlanner(1, treated_fraction=0.75).fit_curves(
        exponential(0.1), exponential(0.04)
    )
    with pytest.warns(SmallSampleWarning, match="in one direction.*on the planner"):
        planner.sample_size()


@ignore_advice
def test_the_corrected_interval_holds_what_the_test_does_not_reject():
    _, y = random_trial(60, 1)
    test = AugmentedRMST(3, small_sample=True).fit(None, y)
    at_its_p = AugmentedRMST(3, small_sample=True, alpha=test.p_value_).fit(None, y)
    assert np.abs(at_its_p.conf_int_).min() == pytest.approx(0, abs=1e-9)


@ignore_advice
def test_the_ratios_keep_each_tail_too():
    scenario = CurveScenario(exponential(0.15), exponential(0.15), treated_fraction=0.75)
    _, y = scenario.sample(400, random_state=0)
    p_values = AugmentedRMST(1, small_sample=True).fit(None, y).summary()["p_value"]["augmented"]
    assert_allclose(p_values[["ratio", "rmtl_ratio"]], p_values["difference"], atol=0.02)


@pytest.mark.parametrize("risks", [(0.2, 0.08), (0.08, 0.2)], ids=["benefit", "harm"])
def test_the_planner_allows_for_the_correction(risks):
    planner = RMSTPowerPlanner(1, treated_fraction=0.75, small_sample=True)
    n = planner.fit_curves(*map(exponential, risks)).sample_size()
    assert planner.predict_power(n - 1) < 0.8 <= planner.predict_power(n)
    result = simulate(
        design_scenario(planner), AugmentedRMST(1, small_sample=True), n=n, n_trials=3000
    )
    assert result.power == pytest.approx(0.81, abs=0.03)


def test_a_size_on_few_events_warns():
    hazard = -np.log(0.95)
    effect, y = area(0.6 * hazard, 1) - area(hazard, 1), ideal([hazard, 0.6 * hazard], [150, 150])
    with pytest.warns(FewEventsWarning, match="only 13 events.*n_interval"):
        review = blinded_review(RMSTPowerPlanner(1, effect), None, y, n_planned=4000)
    assert review.n_interval[0] < 2500 < 4128 < 6500 < review.n_interval[1]
    with pytest.warns(FewEventsWarning, match="only 13 events.*fit_curves"):
        RMSTPowerPlanner(1, effect).fit(None, y).sample_size()
    y = make_outcome([0.5, 0.9, *[1] * 298], [1, 1, *[0] * 298])
    for refused in (
        lambda: blinded_review(RMSTPowerPlanner(1, effect), None, y, n_planned=4000),
        lambda: RMSTPowerPlanner(1, effect).fit(None, y),
    ):
        with pytest.raises(NotEstimableError, match="only 2 events") as error:
            refused()
        assert "unit" not in str(error.value)


@ignore_advice
def test_the_reviews_interval_covers_the_size_needed():
    scenario = paper_scenario("1b", censoring=None)
    variance = plain.arm_variance(lambda t: 0.2 ** (t / 5), lambda t: np.log(5) / 5, lambda t: 1, 5)
    needed, planner = 4 * variance * (2.801585 / 0.5) ** 2, RMSTPowerPlanner(5, 0.5)
    intervals = np.array(
        [
            blinded_review(
                planner, None, scenario.sample(100, random_state=seed)[1], n_planned=400
            ).n_interval
            for seed in range(60)
        ]
    )
    assert np.mean((intervals[:, 0] <= needed) & (needed <= intervals[:, 1])) == monte_carlo(
        0.95, 60
    )
    assert np.median(intervals[:, 1] / intervals[:, 0]) < 1.5


@pytest.mark.parametrize("seed", range(4))
def test_a_selection_of_noise_warns(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((150, 40))
    y = make_outcome(rng.exponential(5 * np.exp(-X[:, 0] / 2)), np.ones(150))
    design = make_pipeline(ForwardE2Selector(5), RMSTPowerPlanner(5, 0.5, small_sample=True))
    with pytest.warns(SmallSampleWarning, match="may be noise.*cv=5"):
        design.fit(X, y)
    design.set_params(forwarde2selector__cv=5).fit(X, y)


@pytest.fixture
def at_3_8():
    X, full = paper_scenario("2a", censoring=None).sample(400, random_state=0)
    followed = 3.8 - np.linspace(0, 3.8, 400, endpoint=False)
    return X, make_outcome(np.minimum(full["time"], followed), full["time"] <= followed)


def test_the_follow_up_needed_states_its_accrual(at_3_8):
    fixed, paced = (
        blinded_review(RMSTPowerPlanner(3, 0.25, censoring=c), *at_3_8, n_planned=470, step=10)
        for c in (FollowUp(4.5, 3), FollowUp.at_rate(400 / 3.8, 3))
    )
    assert re.search(r"0\.586 .*accrual lasts\s+4\.5;\s+0\.71\d if it ends", repr(fixed), re.S)
    assert paced.follow_up_needed == pytest.approx(0.717, abs=5e-4)


def test_reviews_warn_of_what_they_assume(at_3_8):
    with pytest.warns(ImmatureDataWarning, match="censoring=FollowUp"):
        blinded_review(RMSTPowerPlanner(3, 0.25), *at_3_8, n_planned=470)
    planner = RMSTPowerPlanner(3, 0.25, censoring=FollowUp(9, 0.5))
    with pytest.warns(OptimisticPlanWarning, match=r"at_rate\(\[100\], 0.5, 0\)"):
        blinded_review(planner, *at_3_8, n_planned=900)


def test_a_review_plan_must_have_the_scenarios_allocation():
    review = ReviewPlan(RMSTPowerPlanner(5, 0.5), n_reviewed=100, n_max=600)
    scenario = paper_scenario("2a", treated_fraction=0.75)
    for source in (scenario, lambda n, rng: scenario.sample(n, random_state=rng)):
        with pytest.raises(
            ValueError, match=r"treated_fraction=0\.5, but the scenario treats 0\.7"
        ):
            simulate(source, AugmentedRMST(5), n=400, n_trials=5, review=review)


def test_the_papers_variance_warns_of_ties():
    X, y = random_trial(600, 1, tied=True)
    for estimator in (AugmentedRMST, RMSTPowerPlanner):
        with pytest.warns(TiesWarning, match="greenwood"):
            estimator(3, variance="martingale").fit(X, y)


def test_a_hazard_ratio_gives_the_effect(earlier):
    shape = ProportionalHazards(hazard_ratio=0.7)
    planner = RMSTPowerPlanner(1825, effect_shape=shape).fit(earlier.X[THREE], earlier.y)
    slow = plain.Sample(earlier.y["time"], earlier.y["event"], 1825)
    control = np.array([slow.survival(day) for day in range(1825)])
    assert planner.effect_ == pytest.approx(np.sum(control**0.7 - control))
    assert list(planner.sample_size_table(tau=[1400, 1825])) == ["effect", "n"]
    assert (
        blinded_review(planner, None, earlier.y, n_planned=400).planner.effect_ == planner.effect_
    )
    with pytest.raises(ValueError, match="both state the effect"):
        RMSTPowerPlanner(1825, 150, effect_shape=shape).fit(None, earlier.y)

    y, planner = ideal([0.3, 0.21], [3000, 3000]), RMSTPowerPlanner(3, effect_shape=shape)
    unfitted = blinded_review(planner, None, y, n_planned=6000)
    assert unfitted.planner.effect_ == pytest.approx(area(0.21, 3) - area(0.3, 3), rel=1e-3)


def test_entry_at_a_rate():
    curves = exponential(0.2), exponential(0.13)
    rate = FollowUp.at_rate([40, 120], 1, 0.05, breaks=[1])
    planner = RMSTPowerPlanner(4, censoring=rate).fit_curves(*curves)

    def power(n):
        fixed = FollowUp(1 + (n - 40) / 120, 1, 0.05, accrual_rates=[1, 3], accrual_breaks=[1])
        return RMSTPowerPlanner(4, censoring=fixed).fit_curves(*curves).predict_power(n)

    n = planner.sample_size()
    assert power(n - 1) < 0.8 <= power(n)
    assert_allclose(planner.predict_power([500, 700]), [power(500), power(700)], rtol=1e-6)
    assert planner.summary()["duration"] == pytest.approx(2 + (n - 40) / 120)
    result = simulate(design_scenario(planner), AugmentedRMST(4), n=n, n_trials=2000)
    assert result.power == monte_carlo(0.8, 2000)
    with pytest.raises(ValueError, match="for_size"):
        rate.sf(1)


@pytest.mark.parametrize(("risk", "share"), [(0.5, 0.3), (0.06, 0.5)])
def test_a_scenario_from_curves_removes_the_assumed_share(risk, share):
    shape = ProportionalHazards(hazard_ratio=0.6)
    planner = RMSTPowerPlanner(1, censoring=FollowUp(1, 0.7), effect_shape=shape)
    scenario = design_scenario(planner.fit_curves(exponential(risk), variance_reduction=share))
    assert scenario.true_difference(1) == pytest.approx(planner.effect_, rel=1e-5)
    test = AugmentedRMST(1).fit(*scenario.sample(100_000, random_state=0))
    assert test.variance_reduction_ == pytest.approx(share, abs=0.015)


def test_a_scenario_from_a_pipeline(earlier):
    planner = RMSTPowerPlanner(1825, 0, alternative="greater", margin=150, alpha=0.025)
    design = make_pipeline(ForwardE2Selector(1825), planner).fit(earlier.X, earlier.y)
    assert list(design_scenario(design).sample(5)[0]) == THREE
    test = AugmentedRMST(1825, alternative="greater", margin=150, alpha=0.025)
    for effect, rate in ((None, 0.8), (-150, 0.025)):
        result = simulate(design_scenario(design, effect=effect), test, n=387, n_trials=1500)
        assert result.power == monte_carlo(rate, 1500)
