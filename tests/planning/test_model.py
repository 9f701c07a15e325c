"""What the one design model lets every planner do: dropout by arm, ratios, reviews and methods."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from rmst_aug import (
    AugmentedRMST,
    MultiArmPlanner,
    MultiArmRMST,
    RMSTPowerPlanner,
    blinded_review,
    make_outcome,
)
from rmst_aug._sklearn.results import result_of
from rmst_aug.curves import FollowUp, PiecewiseExponential, ProportionalHazards
from rmst_aug.exceptions import OptimisticPlanWarning
from rmst_aug.sequential import SequentialPlanner
from rmst_aug.simulation import CurveScenario, ReviewPlan, design_scenario
from tests.common import THREE, ignore_advice
from tests.designs import ONE_SIDED, simulate
from tests.sequential.trials import difference

CONTROL, Z = PiecewiseExponential(0.2), stats.norm.ppf([0.975, 0.8]).sum()


def variance(hazard, dropout, end=8):
    """Of one arm's RMST to 4, with entry over 3."""

    def term(t):
        area = (np.exp(-hazard * t) - np.exp(-4 * hazard)) / hazard
        return area**2 * hazard * np.exp((hazard + dropout) * t) / min((end - t) / 3, 1)

    return integrate.quad(term, 0, 4)[0]


def planner(dropout=0.0, ratio=None, hold="difference", **options):
    shape = ProportionalHazards(hazard_ratio=ratio, hold=hold)
    censoring = FollowUp(3, 5, dropout)
    return RMSTPowerPlanner(4, censoring=censoring, effect_shape=shape, **ONE_SIDED | options)


def pooled(hazards, allocation, dropout=0.0, n=24_000):
    """(y, lost) of a trial with no chance in it."""
    arm = np.repeat(range(len(hazards)), np.round(n * np.array(allocation)).astype(int))
    levels = [(np.arange(1, n + 1) * root**0.5) % 1 for root in (2, 3)]
    time = -np.log(levels[0]) / np.take(hazards, arm)
    leaves = -np.log(levels[1]) / (np.take(np.broadcast_to(dropout, len(hazards)), arm) + 1e-9)
    return make_outcome(np.minimum(time, leaves), time <= leaves), time > leaves


@ignore_advice
@pytest.mark.parametrize("fraction", [0.5, 0.75])
def test_dropout_by_arm_in_a_plan_and_its_review(fraction):
    design = planner((0.25, 0.03), 0.7, treated_fraction=fraction).fit_curves(CONTROL)
    sigma2 = variance(0.2, 0.25) / (1 - fraction) + variance(0.14, 0.03) / fraction
    assert design.sigma2_ == pytest.approx(sigma2, rel=1e-6)
    y, lost = pooled([0.2, 0.14], [1 - fraction, fraction], [0.25, 0.03])
    assert blinded_review(design, None, y, n_planned=900).sigma2 == pytest.approx(sigma2, rel=0.005)
    hopeful = planner((0.1, 0.012), 0.7, "ratio", treated_fraction=fraction).fit_curves(CONTROL)
    review = blinded_review(hopeful, None, y, n_planned=900, lost=lost)
    assert_allclose(review.dropout, [0.25, 0.03], rtol=0.01)
    assert review.n_required == pytest.approx(sigma2 * (Z / difference(0.2, 0.7, 4)) ** 2, rel=0.01)
    assert "63% of the control arm and 11% of the treated arm" in design.report()


def test_equal_hazards_are_one_hazard():
    looks = {"information": [0.9, 1]}
    one, each = (
        SequentialPlanner(planner(d, 0.7), **looks).fit_curves(CONTROL) for d in (0.1, [0.1, 0.1])
    )
    assert_allclose(one.boundaries(900), each.boundaries(900), rtol=1e-12)


@ignore_advice
def test_dropout_by_arm_at_a_look_and_beside_covariates(earlier):
    design = SequentialPlanner(planner((0.25, 0.03), 0.7), cutoffs=[5, 8]).fit_curves(CONTROL)
    expected = [500 / (variance(0.2, 0.25, end) + variance(0.14, 0.03, end)) for end in (5, 8)]
    assert_allclose(design.boundaries(1000)["information"], expected, rtol=1e-6)
    # Censoring does not change what covariates take off the variance.
    fits = (RMSTPowerPlanner(1825, 150, censoring=FollowUp(900, 1825, d)) for d in (0, (6e-4, 0)))
    e2 = [each.fit(earlier.X[THREE], earlier.y).e2_ for each in fits]
    assert e2[0] == pytest.approx(e2[1])


def test_a_scenario_loses_each_arm_at_its_own_rate():
    never = PiecewiseExponential(0.0)
    scenario = CurveScenario(never, [never, never], censoring=FollowUp(3, 5, (0.25, 0.0, 0.1)))
    _, y = scenario.sample(30_000, random_state=0)
    followed = [np.mean(y["time"][y["arm"] == arm] > 4) for arm in range(3)]
    assert_allclose(followed, np.exp([-1, 0, -0.4]), atol=0.015)
    assert FollowUp(3, 5, (0.25, 0.1)).sf(4, arm=1) == pytest.approx(np.exp(-0.4))


@ignore_advice
def test_hazard_ratios_and_dropout_of_several_arms():
    dropout, ratios = (0.2, 0.0, 0.1), [0.7, 0.6]
    design = MultiArmPlanner(planner(dropout), hazard_ratios=ratios).fit_curves(CONTROL)
    v = [3 * variance(0.2 * ratio, h) for ratio, h in zip([1, *ratios], dropout, strict=True)]
    drift = [
        difference(0.2, r, 4) / np.sqrt((v[0] + own) / 900)
        for r, own in zip(ratios, v[1:], strict=True)
    ]
    facts = design.summary(900)
    assert_allclose(
        facts["power_each"], stats.norm.sf(facts["critical_value"] - np.array(drift)), atol=1e-6
    )
    law = stats.multivariate_normal(cov=v[0] + np.diag(v[1:]))
    assert law.cdf(facts["critical_value"] * np.sqrt(np.diag(law.cov))) == pytest.approx(
        0.975, abs=1e-4
    )
    assert "dropout=(0.2, 0.0, 0.1)" in design.report()


@ignore_advice
@pytest.mark.parametrize("allocation", [[0.25] * 4, [0.5, 0.25, 0.125, 0.125]])
@pytest.mark.parametrize("dropout", [0.0, (0.2, 0.05, 0.05, 0.0)])
def test_a_review_of_several_arms_finds_the_planned_size_on_plan(allocation, dropout):
    ratios = [0.5, 0.6, 0.5]
    design = MultiArmPlanner(planner(dropout), hazard_ratios=ratios, allocation=allocation)
    y, lost = pooled(0.2 * np.array([1, *ratios]), allocation, dropout)
    review = blinded_review(design.fit_curves(CONTROL), None, y, n_planned=900, lost=lost)
    assert review.n_required == pytest.approx(design.sample_size(), rel=0.01)
    assert_allclose(review.effects["n_required"], design.sample_size(), rtol=0.015)


def test_a_review_of_several_arms_can_hold_the_ratios():
    options, (y, _) = {"hazard_ratios": [0.7, 0.7]}, pooled([0.1, 0.07, 0.07], [1 / 3] * 3, n=1500)
    needed = (
        MultiArmPlanner(planner(), **options).fit_curves(PiecewiseExponential(0.1)).sample_size()
    )
    held = MultiArmPlanner(planner(), **options, hold="ratio").fit_curves(CONTROL)
    review = blinded_review(held, None, y, n_planned=900)
    assert review.n_required == pytest.approx(needed, rel=0.02)
    assert review.n_interval[0] < needed < review.n_interval[1]
    assert "split into arms with hazard ratios of 0.700 and 0.700" in review.report()
    with pytest.warns(OptimisticPlanWarning, match='hold="ratio"'):
        blinded_review(
            held.set_params(hold="difference").fit_curves(CONTROL), None, y, n_planned=900
        )


@ignore_advice
@pytest.mark.parametrize("goal", ["each", "all"])
def test_a_simulated_review_of_several_arms_is_the_real_one(goal):
    design = MultiArmPlanner(
        planner((0.2, 0.05, 0.1)), [0.35, 0.45], allocation=[2, 1, 1], goal=goal
    )
    scenario = design_scenario(design.fit_curves(CONTROL))
    review = ReviewPlan(design, at_time=4.5, n_max=2000, update_dropout=True)
    run = {"n": 500, "n_trials": 3, "review": review}
    sizes = simulate(scenario, MultiArmRMST(4, **ONE_SIDED), **run).trials["n"]
    rng = np.random.default_rng([0, 0])
    rng.integers(2**31)
    batch = result_of(scenario).in_time(rng, (2**16 // 2000, 2000), 500, 4.5)
    for k, size in enumerate(sizes):
        _, y = batch.at_date(np.full(len(batch.time), 4.5)).trial(k, 500)
        lost = ~y["event"] & (y["time"] < 4.5 - batch.entry[k, :500])
        assert blinded_review(design, None, y, n_planned=500, lost=lost).n_total == pytest.approx(
            size, abs=1
        )


@ignore_advice
@pytest.mark.parametrize(
    "wrap",
    [
        lambda inner, effect: MultiArmPlanner(inner, [effect] * 2, goal="all"),
        lambda inner, effect: SequentialPlanner(
            inner.set_params(effect=effect), information=[0.9, 1]
        ),
    ],
    ids=["arms", "looks"],
)
def test_every_planner_has_every_method(wrap, earlier):
    def fitted(tau=1825, effect=150, X=earlier.X[THREE]):
        inner = RMSTPowerPlanner(
            tau, censoring=FollowUp(2000, 1825), effect_shape=ProportionalHazards()
        )
        return wrap(inner, effect).fit(X, earlier.y)

    design = fitted()
    n = design.sample_size()
    assert fitted(effect=design.detectable_effect(700)).predict_power(700) == pytest.approx(0.8)
    table = design.power_table([n]).loc[n]
    assert table["augmented"] == design.predict_power(n)
    assert table["unadjusted"] == pytest.approx(fitted(X=None).predict_power(n), abs=0.003)
    sizes = design.sample_size_table(tau=[1700, 1825], effect=[150, 180])
    assert sizes.loc[1700, 180] == fitted(1700, 180).sample_size()
    assert sizes.loc[1825, 150] == n
    low, high = design.sample_size_interval(n_resamples=40, random_state=0)
    assert 0.7 * n < low < n < high < 1.4 * n
    assert 0.3 * n < design.expected_events(n) < 0.48 * n  # 47% of the controls die by tau
    assert design.estimable_probability(n) == pytest.approx(1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: planner((0.1, 0.1, 0.2), 0.7).fit_curves(CONTROL), "3 hazards for 2 arms"),
        (
            lambda: MultiArmPlanner(planner((0.1, 0.2)), [0.3, 0.3]).fit_curves(CONTROL),
            "2 hazards for 3",
        ),
        (
            lambda: CurveScenario(CONTROL, CONTROL, censoring=FollowUp(3, 5, (0, 0, 1))).sample(9),
            "3 hazards",
        ),
        (lambda: FollowUp(3, 5, (0.1, -0.1)), "dropout"),
        (lambda: FollowUp(3, 5, (0.1, 0.2)).sf(1), "arm"),
        (
            lambda: MultiArmPlanner(planner()).fit_curves(CONTROL),
            "either effects= or hazard_ratios=",
        ),
        (
            lambda: MultiArmPlanner(planner(), [0.3], hazard_ratios=[0.7]).fit_curves(CONTROL),
            "either",
        ),
        (
            lambda: MultiArmPlanner(planner(), [0.3], hold="ratio").fit_curves(CONTROL),
            "needs ratios",
        ),
        (
            lambda: simulate(
                CurveScenario(CONTROL, CONTROL),
                AugmentedRMST(4),
                review=ReviewPlan(MultiArmPlanner(planner(), [0.3, 0.3]), n_reviewed=50, n_max=99),
                n=60,
                n_trials=1,
            ),
            "3 arms, and the scenario has 2",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
