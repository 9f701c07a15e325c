"""The small-sample test when the margin changes an arm's distribution greatly."""

import pickle

import numpy as np
import pytest
from scipy import stats

from rmst_aug import AugmentedRMST, make_outcome
from rmst_aug._core.null_distribution import skewness
from rmst_aug._sklearn.results import result_of
from rmst_aug.simulation import CurveScenario
from tests.benchmarks.margins import Plateau
from tests.common import ignore_advice
from tests.designs import ONE_SIDED, simulate

WEIGHTS = np.array([-1.0, 1.0])


def central_moments(law):
    variance, skew, excess = law.stats(moments="vsk")
    return variance, skew * variance**1.5, (excess + 3) * variance**2


@pytest.mark.parametrize(
    ("family", "pooled_mean", "null"),
    [
        (stats.bernoulli, 0.2, -0.16),
        (stats.bernoulli, 0.4, 0.35),
        (stats.poisson, 2.0, -1.5),
        (lambda mean: stats.gamma(3, scale=mean / 3), 1.0, -0.5),
    ],
)
def test_a_large_tilt_is_exact_for_the_textbook_exponential_families(family, pooled_mean, null):
    sizes = np.array([150, 50])
    means = pooled_mean + null * np.array([-0.25, 0.75])  # their weighted mean is the pooled one
    k2, k3, _ = np.transpose([central_moments(family(mean)) for mean in means])
    expected = np.sum(WEIGHTS * k3 / sizes**2) / np.sum(k2 / sizes) ** 1.5
    pooled = central_moments(family(pooled_mean))
    assert skewness(pooled, WEIGHTS, sizes, null) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("control", "ratio", "treated_fraction", "n"),
    [
        # The linear approximation rejected 10%, 7%, 0.6% and 3.5% of these trials.
        (Plateau(0.1, 30), 3, 0.15, 300),
        (Plateau(0.1, 30), 3, 0.2, 300),
        (Plateau(0.1, 30), 3, 0.5, 200),
        (Plateau(0.0, 2.5), 2.7, 0.25, 88),
    ],
)
def test_the_type_i_error_holds_at_a_wide_margin(control, ratio, treated_fraction, n):
    scenario = CurveScenario(control, control.times(ratio), treated_fraction=treated_fraction)
    margin = -scenario.true_difference(1)
    analysis = AugmentedRMST(1, margin=margin, small_sample=True, **ONE_SIDED)
    rate = simulate(scenario, analysis, n=n, n_trials=6000).power
    assert 0.012 < rate < 0.035  # the Monte Carlo error is 0.002


@ignore_advice
def test_an_analysis_that_was_stored_before_the_correction_keeps_its_p_value():
    survival = np.concatenate([(np.arange(n) + 0.5) / n for n in (255, 45)])
    time = np.where(survival > 0.1, stats.expon.isf((survival - 0.1) / 0.9) / 30, 2)
    y = make_outcome(time, time < 2, np.repeat([0, 1], [255, 45]))
    analysis = AugmentedRMST(1, margin=0.115, small_sample=True, **ONE_SIDED).fit(None, y)
    stored = pickle.loads(pickle.dumps(analysis))
    del vars(result_of(stored).settings)["linear_tilt"]  # as in a pickle of 0.3.0
    p_value = stored.summary().loc[("unadjusted", "difference"), "p_value"]
    assert p_value == pytest.approx(5.54683e-05, rel=1e-4)  # what version 0.3.0 gives
    assert analysis.p_value_ != pytest.approx(p_value, rel=0.05)
