"""Mixture as a curve: its values, its hazard ratios, its refusals, and where it serves."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from numpy.testing import assert_allclose
from scipy.stats import expon, weibull_min

from rmst_aug import MultiArmPlanner, RMSTPowerPlanner, blinded_review, make_outcome
from rmst_aug.curves import FollowUp, Mixture, PiecewiseExponential, ProportionalHazards
from rmst_aug.simulation import CurveScenario
from tests.common import ignore_advice

LOW, HIGH, CURED = PiecewiseExponential(0.1), PiecewiseExponential(0.5), PiecewiseExponential(0)
NAMED = Mixture({"low": LOW, "high": HIGH}, [0.6, 0.4])
TIME = np.array([0, 0.5, 2, 7])


class ByHand:
    """The same curve as NAMED."""

    def sf(self, time):
        return 0.6 * np.exp(-0.1 * time) + 0.4 * np.exp(-0.5 * time)


def test_the_curve_is_the_weighted_mean_however_the_strata_are_given():
    for mixture in (
        NAMED,
        Mixture([LOW, expon(scale=2)], np.array([0.6, 0.4])),
        Mixture({"low": LOW, "high": HIGH}, {"high": 0.4, "low": 0.6}),
        Mixture(pd.Series({"low": LOW, "high": HIGH}), pd.Series({"high": 0.4, "low": 0.6})),
        Mixture([LOW, Mixture([LOW, HIGH], [0.2, 0.8])], (0.5, 0.5)),
    ):
        assert_allclose(mixture.sf(TIME), ByHand().sf(TIME))
        assert mixture.sf(2) == pytest.approx(ByHand().sf(2))


def test_a_hazard_ratio_acts_within_each_stratum():
    mixture = Mixture({"low": LOW, "high": weibull_min(2, scale=3)}, [0.6, 0.4])
    for ratio, (low, high) in [
        (0.5, (0.5, 0.5)),
        ([0.5, 2], (0.5, 2)),
        ({"high": 2, "low": 0.5}, (0.5, 2)),
    ]:
        expected = 0.6 * np.exp(-0.1 * low * TIME) + 0.4 * np.exp(-high * (TIME / 3) ** 2)
        assert_allclose(mixture.with_hazard_ratio(ratio).sf(TIME), expected)
    twice = mixture.with_hazard_ratio(0.5).with_hazard_ratio(0.4)
    assert_allclose(twice.curves["high"].sf(TIME), np.exp(-0.2 * (TIME / 3) ** 2))


def test_the_cured_stay_cured_under_a_hazard_ratio():
    nested = Mixture([Mixture([CURED, LOW], [0.3, 0.7]), HIGH], [0.5, 0.5])
    assert nested.with_hazard_ratio(0.5).sf(1e4) == pytest.approx(0.15)


def test_it_is_a_value_that_its_repr_and_a_pickle_give_back():
    curves, weights = {"low": LOW, "high": HIGH}, [0.6, 0.4]
    mixture = Mixture(curves, weights)
    curves["low"], weights[0], mixture.curves["high"] = HIGH, 0.1, LOW
    assert mixture == NAMED == eval(repr(mixture)) == pickle.loads(pickle.dumps(mixture))
    assert hash(mixture) == hash(NAMED)
    assert mixture != NAMED.with_hazard_ratio(0.5)


def test_a_fitted_stratum_is_copied_and_keeps_the_end_of_its_follow_up():
    fitted = KaplanMeierFitter().fit([1, 2, 3, 4], [1, 1, 0, 0])
    mixture = Mixture([fitted, CURED], [0.5, 0.5])
    fitted.fit([10, 20], [1, 1])
    # The first stratum's area up to 4 is 1 + 0.75 + 2 × 0.5, and the second's is 4.
    assert RMSTPowerPlanner(4, 0.2).fit_curves(mixture).rmst_ == pytest.approx(3.375)
    for curve in (mixture, mixture.with_hazard_ratio(0.5)):
        with pytest.raises(ValueError, match="beyond the follow-up of the control curve"):
            RMSTPowerPlanner(5, 0.2).fit_curves(curve)


@pytest.mark.parametrize(
    ("curves", "weights", "message"),
    [
        ([LOW, HIGH], [60, 40], r"sum to 100\. .* gives \[0.6, 0.4\]"),
        ([LOW, HIGH], [1.0], "has 1 for 2 strata"),
        ([LOW, HIGH], [1.2, -0.2], "stratum 2 must be a finite number above 0"),
        ([LOW, HIGH], [np.nan, 0.5], "stratum 1 must be a finite number"),
        ([LOW, HIGH], {"low": 0.5, "high": 0.5}, "Give the curves as a dict"),
        ({"low": LOW, "high": HIGH}, {"low": 0.5, "hihg": 0.5}, "Use the same names"),
        ({1: LOW, "1": HIGH}, [0.5, 0.5], "the same name"),
        ({"low": 24, "high": 6}, [0.5, 0.5], "stratum 'low' curve .*from_median"),
        (LOW, [1], "a list with a survival curve for each stratum"),
        ([], [], "a list with a survival curve for each stratum"),
    ],
)
def test_bad_strata_are_refused(curves, weights, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Mixture(curves, weights)


@pytest.mark.parametrize("weights", [[0.33, 0.33, 0.33], [125, 461, 252], [1, 1e-6, 2]])
def test_the_weights_that_the_message_suggests_work(weights):
    with pytest.raises(ValueError, match="must sum to 1") as raised:
        Mixture([LOW, HIGH, CURED], weights)
    suggested = eval(re.search(r"\[.*\]", str(raised.value))[0])
    mended = Mixture([LOW, HIGH, CURED], suggested)
    assert_allclose(mended.weights, np.divide(weights, sum(weights)), atol=2e-4)


@pytest.mark.parametrize(
    ("ratio", "message"),
    [(0, "above 0"), ([0.7], "has 1 for 2 strata"), ({"low": 0.7}, "Use the same names")],
)
def test_bad_hazard_ratios_are_refused(ratio, message):
    with pytest.raises(ValueError, match=message):
        NAMED.with_hazard_ratio(ratio)


@ignore_advice
def test_it_serves_wherever_a_curve_does():
    time = np.linspace(0.01, 2, 200)
    y = make_outcome(time, np.arange(200) % 3 == 0)
    shaped = RMSTPowerPlanner(4, effect_shape=ProportionalHazards(hazard_ratio=0.7))
    reviewed = RMSTPowerPlanner(4, 0.3, censoring=FollowUp(2, 3))

    def answers(curve):
        return [
            shaped.fit_curves(curve).sample_size(),
            RMSTPowerPlanner(4, 0.3, censoring=curve).fit_curves(LOW).sample_size(),
            MultiArmPlanner(RMSTPowerPlanner(4), [0.3, 0.4]).fit_curves(curve).sample_size(),
            blinded_review(reviewed, None, y, n_planned=400, tail=curve).n_total,
            CurveScenario(curve, LOW).sample(500, random_state=0)[1]["time"].mean(),
        ]

    assert_allclose(answers(NAMED), answers(ByHand()))


def test_simulated_subjects_who_are_cured_have_no_event():
    mixture = Mixture([CURED, HIGH], [0.3, 0.7])
    _, y = CurveScenario(mixture, mixture).sample(20_000, random_state=0)
    assert y["event"].mean() == pytest.approx(0.7, abs=4 * np.sqrt(0.21 / 20_000))
