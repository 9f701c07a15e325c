"""The corrected estimator, and its warnings, where some subjects have a high leverage."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from rmst_aug import (
    AugmentedRMST,
    ForwardE2Selector,
    MultiArmRMST,
    RMSTPowerPlanner,
    make_outcome,
    subgroup_analysis,
    tipping_point,
)
from rmst_aug.exceptions import SmallSampleWarning
from rmst_aug.simulation import simulate_trials
from tests import plain, real_data
from tests.common import ignore_advice, monte_carlo

TAU = 4


def outcome(rng, hazard, arm):
    time, limit = rng.exponential(1 / hazard), rng.exponential(12, len(arm))
    return make_outcome(np.minimum(time, limit), time <= limit, arm)


def rare_indicators(n, rng, treated=0.75):
    X, arm = (rng.random((n, 8)) < 0.04) * 1.0, (rng.random(n) < treated) * 1
    return X, outcome(rng, 0.06 * np.exp(1.5 * X.sum(axis=1)), arm)


def sites(n, rng, spread=1.2, blocks=False):
    sizes = 1 / np.arange(1, 41)
    site, arm = rng.choice(40, n, p=sizes / sizes.sum()), (rng.random(n) < 0.75) * 1
    if blocks:
        for rows in (np.flatnonzero(site == k) for k in range(40)):
            lists = np.tile([0, 1, 1, 1], (len(rows) // 4 + 1, 1))
            arm[rows] = rng.permuted(lists, axis=1).ravel()[: len(rows)]
    hazard = 0.15 * np.exp(np.linspace(-spread, spread, 40))[site]
    return np.eye(40)[site, 1:], outcome(rng, hazard, arm)


def sites_in_blocks(n, rng):
    return sites(n, rng, blocks=True)


def whas500(n, rng):
    data = real_data.load("whas500")
    rows = rng.integers(500, size=n)
    time = data.time[rows] * TAU / data.tau
    y = make_outcome(time, data.event[rows], (rng.random(n) < 0.75) * 1)
    return data.X.to_numpy(dtype=float)[rows], y


def messages(work):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        work()
    return " ".join(str(w.message) for w in caught if w.category is SmallSampleWarning)


def slow_arms(X, y):
    arm, residuals, rmst = y["arm"], np.zeros(len(y)), []
    for z in range(arm.max() + 1):
        sample = plain.Sample(y["time"][arm == z], y["event"][arm == z], TAU)
        residuals[arm == z] = -sample.residuals()
        rmst.append(sample.area())
    return plain.corrected_arms(X - X.mean(axis=0), arm, residuals, rmst)[0]


@ignore_advice
@pytest.mark.parametrize("generate", [rare_indicators, sites, sites_in_blocks, whas500])
def test_each_tail_keeps_its_level_and_the_estimate_has_no_bias(generate):
    """The uncorrected estimate has tails of 0.04 to 0.15 here, and a bias of 0.2 to 0.9 SD."""
    analysis = AugmentedRMST(TAU, small_sample=True)
    trials = simulate_trials(generate, analysis, n=200, n_trials=1500, random_state=0).trials
    for side in (trials["estimate"] > 0, trials["estimate"] < 0):
        assert (trials["reject"] & side).mean() == monte_carlo(0.025, 1500)
    move = trials["estimate"] - trials["estimate_unadjusted"]
    assert abs(move.mean()) < 0.07 * trials["estimate_unadjusted"].std()


@ignore_advice
@pytest.mark.parametrize("generate", [rare_indicators, sites, sites_in_blocks, whas500])
def test_the_fast_estimator_matches_the_one_with_the_hat_matrix(generate):
    X, y = generate(120, np.random.default_rng(1))
    table = AugmentedRMST(TAU, small_sample=True).fit(X, y).summary().loc["augmented", "estimate"]
    control, treated = slow_arms(X, y)
    expected = [control, treated, treated - control, treated / control]
    assert_allclose(table[["control", "treated", "difference", "ratio"]], expected)


@ignore_advice
def test_more_arms_subgroups_and_the_tipping_point_use_the_same_estimator():
    rng = np.random.default_rng(2)
    X, y = rare_indicators(240, rng)
    analysis, half = AugmentedRMST(TAU, small_sample=True), np.arange(240) < 120
    by_level = subgroup_analysis(analysis, X, y, by=pd.Series(half, name="half")).table
    expected = np.diff(slow_arms(X[half], y[half]))[0]
    assert by_level.loc[("half", True), "estimate"] == pytest.approx(expected)
    tipping = tipping_point(analysis, X, y, lost=~y["event"] & (y["time"] < TAU)).table
    assert np.isclose(tipping["estimate"], np.diff(slow_arms(X, y))[0]).any()

    y["arm"] = rng.choice(3, 240, p=[0.5, 0.25, 0.25])
    arms = MultiArmRMST(TAU, control=0, small_sample=True).fit(X, y).arm_summary()
    assert_allclose(arms["estimate"], slow_arms(X, y))


@ignore_advice
def test_an_arm_with_no_events_is_not_adjusted():
    X, y = rare_indicators(200, np.random.default_rng(3))
    y["event"][y["arm"] == 0] = False
    table = AugmentedRMST(TAU, small_sample=True).fit(X, y).summary().loc["augmented"]
    assert table.loc["control", ["estimate", "std_error"]].tolist() == pytest.approx([TAU, 0])
    assert table.loc["treated", "estimate"] == pytest.approx(slow_arms(X, y)[1])


def test_the_default_warns_where_its_bias_matters_and_not_with_normal_covariates():
    def warned(X, y):
        return "small_sample=True" in messages(lambda: AugmentedRMST(TAU).fit(X, y))

    rng, rare, normal = np.random.default_rng(4), [], []
    for _ in range(40):
        X, y = rare_indicators(600, rng, treated=2 / 3)
        rare.append(warned(X, y))
        X, arm = rng.normal(size=(600, 3)), rng.integers(2, size=600)
        normal.append(warned(X, outcome(rng, 0.2 * np.exp(X[:, 0] / 2), arm)))
    assert np.mean(rare) > 0.6 and np.mean(normal) < 0.1


def test_useless_small_sites_are_named_as_the_cost_of_precision():
    rng, named = np.random.default_rng(5), []
    for _ in range(20):
        X, y = sites(200, rng, spread=0)
        site = pd.Categorical((X @ np.arange(1, 40)).astype(int))
        table = pd.DataFrame({"age": rng.normal(size=200), "site": site})
        analysis = AugmentedRMST(TAU, small_sample=True)
        text = messages(lambda: analysis.fit(table, y))  # noqa: B023
        named.append("leverage is in 'site'. " in text and "pool small levels" in text)
    assert np.mean(named) > 0.6

    X, y = sites(2000, rng, spread=0)
    table = pd.DataFrame({"site": pd.Categorical((X @ np.arange(1, 40)).astype(int))})
    planner = RMSTPowerPlanner(TAU, 0.6, treated_fraction=0.75, small_sample=True).fit(table, y)
    assert "leverage is in 'site'" in messages(planner.sample_size)
    assert "leverage" not in messages(lambda: planner.predict_power(20_000))


@pytest.mark.parametrize("options", [{}, {"n_features_to_select": 8, "cv": 5}])
def test_choosing_among_noise_warns_of_shrinkage_and_names_cv(options):
    rng = np.random.default_rng(6)
    X, arm = rng.normal(size=(200, 80)), rng.integers(2, size=200)
    y = outcome(rng, np.where(arm, 0.375, 0.25), arm)
    test = AugmentedRMST(TAU, alternative="greater", margin=0.457, alpha=0.025, small_sample=True)
    text = messages(lambda: make_pipeline(ForwardE2Selector(TAU, **options), test).fit(X, y))
    assert all(word in text for word in ("shrinks the estimate", "non-inferiority", "cv=5"))
