"""Adjusted p-values of many comparisons, far into the tail."""

import pickle
from unittest.mock import patch

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.pipeline import make_pipeline

from rmst_aug import MultiArmRMST
from rmst_aug._core.contrasts import Contrasts
from rmst_aug._core.hypothesis import Hypothesis
from rmst_aug._core.multiplicity import adjust, against_control
from rmst_aug._core.null_distribution import NORMAL
from rmst_aug.analysis import _family as family
from tests.common import ignore_advice
from tests.designs import ONE_SIDED, several_arms, simulate


def pairs(arms):
    first, second = np.triu_indices(arms, 1)
    return np.eye(arms)[first] - np.eye(arms)[second]


def contrasts(scores, weights):
    """Of independent arms with equal variances."""
    return Contrasts(scores, np.ones(np.shape(scores)), NORMAL, weights)


def dunnett(level, count, sides, rho=0.5):
    """Given what they share, equally correlated statistics are independent."""
    shared, weights = np.polynomial.hermite_e.hermegauss(150)
    one = stats.norm(rho**0.5 * shared, (1 - rho) ** 0.5)
    inside = one.cdf(level) - (sides == 2) * one.cdf(-level)
    return (1 - inside**count) @ weights / weights.sum()


@pytest.mark.parametrize("arms", [3, 4, 5, 10])
def test_all_pairs_follow_the_studentized_range(arms):
    weights = pairs(arms)
    scores = np.resize([5.7, -4.2, 3.5, 5.0, 2.8, -2.0, 0.5], len(weights))
    found = adjust(Hypothesis(0.001), contrasts(scores, weights), "single-step")
    exact = stats.studentized_range(arms, np.inf, scale=0.5**0.5)
    assert_allclose(found.p_values, exact.sf(np.abs(scores)), rtol=0.005)
    assert exact.sf(found.critical_value) == pytest.approx(0.001, rel=0.005)


@pytest.mark.parametrize("test", [Hypothesis(), Hypothesis(0.025, "greater")])
@pytest.mark.parametrize("count", [5, 12])
def test_step_down_follows_dunnetts_integral(test, count):
    scores = np.linspace(5.3, 0.4, count)
    expected = np.array([dunnett(z, count - k, test.sides) for k, z in enumerate(scores)])
    order = np.random.default_rng(0).permutation(count)
    found = adjust(test, contrasts(scores[order], against_control(count + 1)), "step-down")
    assert_allclose(found.p_values, expected[order], rtol=0.005)


def test_a_repeated_or_reversed_comparison_counts_once():
    weights, scores = against_control(5), np.array([5.0, 4.0, 3.0, 1.0])
    expected = [dunnett(z, 4, 2) for z in scores]
    both = contrasts(np.r_[scores, -scores, scores], np.r_[weights, -weights, weights])
    assert_allclose(adjust(Hypothesis(), both, "single-step").p_values, expected * 3, rtol=0.005)
    one_sided = adjust(Hypothesis(0.025, "greater"), both, "single-step")
    assert_allclose(one_sided.p_values[:4], expected, rtol=0.005)


@pytest.mark.parametrize("alpha", [0.01, 1e-4])
def test_a_batch_decides_trials_on_either_side_of_alpha(alpha):
    weights, shares = pairs(5), np.array([0.7, 0.88, 0.95, 0.997, 1.003, 1.05, 1.12, 1.4])
    scores = np.zeros((len(shares), len(weights)))
    scores[:, 0] = stats.studentized_range.isf(alpha * shares, 5, np.inf) / 2**0.5
    batch = contrasts(scores, np.array([weights] * len(shares)))
    found = adjust(Hypothesis(alpha), batch, "single-step", coarse=True)
    assert ((found.p_values[:, 0] < alpha) == (shares < 1)).all()
    assert ((scores[:, 0] > found.critical_value) == (shares < 1)).all()


@ignore_advice
def test_a_simulation_decides_each_trial_as_fit_does():
    scenario, test = (
        several_arms([0, 0.3, 0.6, 0.9]),
        MultiArmRMST(5, contrasts="pairs", alpha=0.01),
    )
    batched, single = (
        simulate(scenario, a, n=800, n_trials=12).comparisons for a in (test, make_pipeline(test))
    )
    assert 0 < single["reject"].sum() < len(single)
    assert (batched["reject"] == single["reject"]).all()
    assert_allclose(batched["p_adjusted"], single["p_adjusted"], rtol=0.03)


@ignore_advice
def test_the_adjustment_is_computed_once_and_not_stored():
    X, y = several_arms([0.3, 0.6]).sample(300, random_state=0)
    test = MultiArmRMST(5, **ONE_SIDED).fit(X, y)
    with patch.object(family, "adjust", wraps=adjust) as counted:
        table = test.summary()
        expected = table.to_numpy().copy()
        table.iloc[:] = 0.0
        test.report()
        assert test.critical_value_ > 1.96
        assert_allclose(test.summary(), expected)
        assert counted.call_count == 1
        assert_allclose(pickle.loads(pickle.dumps(test)).summary(), expected)
        assert counted.call_count == 2
