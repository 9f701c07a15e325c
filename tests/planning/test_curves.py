"""Assumed curves, and plans made from them."""

from types import SimpleNamespace

import lifelines
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from rmst_aug import RMSTPowerPlanner
from rmst_aug.curves import FollowUp, PiecewiseExponential, ProportionalHazards
from rmst_aug.exceptions import EstimabilityWarning, NotEstimableError, SmallSampleWarning
from tests import plain
from tests.common import printed

Exp = PiecewiseExponential
HAZARD = np.log(5) / 5


def test_piecewise_exponential():
    curve = Exp([0.5, 0, 0.25], [1, 2])
    assert_allclose(curve.sf([-1, 0.5, 1.5, 4]), np.exp([0, -0.25, -0.5, -1]))
    assert_allclose(curve.isf(np.exp([0, -0.25, -1])), [0, 0.5, 4])
    assert Exp([1, 0], [1]).isf(0.1) == np.inf
    assert Exp.from_median(7).sf(7) == pytest.approx(0.5)
    assert_allclose(Exp.from_survival([1, 2, 5], [0.9, 0.9, 0.4]).sf([1, 2, 5]), [0.9, 0.9, 0.4])


def test_follow_up():
    assert_allclose(FollowUp(2, 3, 0.1).sf([1, 4, 6]), [np.exp(-0.1), np.exp(-0.4) / 2, 0])
    # A fifth enter in the first year, and the rest evenly in the next two.
    ramp = FollowUp(3, 2, accrual_rates=[1, 2], accrual_breaks=[1])
    assert_allclose(ramp.sf([2, 3, 4, 4.5]), [1, 0.6, 0.2, 0.1])
    assert_allclose(FollowUp(0, 2).sf([1.9, 2.1]), [1, 0])


def test_the_papers_exponential_colon_case():
    planner = RMSTPowerPlanner(1825, 150, censoring=stats.expon(scale=1 / 1.95e-5))
    assert planner.fit_curves(stats.expon(scale=1 / 3.58e-4)).predict_power(490) == printed("0.759")


@pytest.mark.parametrize(
    ("treated", "delay", "ratio", "effect", "local", "exact"),
    [
        (Exp(0.7 * HAZARD), 0, 0.7, "0.51424", "0.851", "0.839"),
        (Exp([HAZARD, np.log(2) / 5], [1]), 1, np.log(2) / np.log(5), "0.59506", "0.935", "0.909"),
    ],
)
def test_the_papers_scenarios(treated, delay, ratio, effect, local, exact):
    planner = RMSTPowerPlanner(5, censoring=stats.uniform(0, 8)).fit_curves(Exp(HAZARD), treated)
    assert (planner.effect_, planner.predict_power(500)) == (printed(effect), printed(exact))
    planner.set_params(effect=float(effect)).fit_curves(Exp(HAZARD))
    assert planner.predict_power(500) == printed(local)
    planner.set_params(effect_shape=ProportionalHazards(delay)).fit_curves(Exp(HAZARD))
    assert planner.predict_power(500) == printed(exact)
    assert planner.hazard_ratio_ == pytest.approx(ratio, abs=1e-5)


@pytest.mark.parametrize("shape", [0.2, 0.5, 1, 6])
def test_weibull_variance_is_that_of_the_capped_time(shape):
    curve = stats.weibull_min(shape, scale=2)
    first, second = (
        integrate.quad(lambda t, k=k: k * t ** (k - 1) * curve.sf(t), 0, 3)[0] for k in (1, 2)
    )
    planner = RMSTPowerPlanner(3).fit_curves(curve)
    assert_allclose([planner.rmst_, planner.sigma2_], [first, 4 * (second - first**2)], rtol=1e-6)


def test_kinks_in_both_curves():
    curve = Exp([0.1, 1.5, 0.2], [0.777, 1.3])
    calendar = FollowUp(3, 1.1, 0.05, accrual_rates=[1, 5], accrual_breaks=[1])

    def hazard(t):
        return curve.hazards[np.searchsorted(curve.breaks, t)]

    variance = plain.arm_variance(curve.sf, hazard, calendar.sf, 4, [0.777, 1.1, 1.3, 3.1])
    planner = RMSTPowerPlanner(4, censoring=calendar, treated_fraction=0.25)
    assert planner.fit_curves(curve).sigma2_ == pytest.approx(variance * 16 / 3, rel=1e-6)
    events = integrate.quad(
        lambda t: curve.sf(t) * hazard(t) * calendar.sf(t), 0, 4, points=[0.777, 1.3]
    )
    assert planner.expected_events(100) == pytest.approx(100 * events[0], rel=1e-6)


def test_unannounced_steps_with_tied_censoring():
    # T is 0, 1, 2 or 3 and C is 1 or 9, all equally likely; an event at 1 is always seen.
    # With A = 3/2, 3/4, 1/4 and G(t−) = 1, 1, 1/2, the variance is ΣA²(1/S − 1/S₋)/G.
    censoring = SimpleNamespace(sf=lambda t: np.where(t < 1, 1, 0.5))
    planner = RMSTPowerPlanner(3.3, censoring=censoring).fit_curves(stats.randint(0, 4))
    assert planner.sigma2_ == pytest.approx(4 * (9 / 4 / 3 + 9 / 16 * 2 / 3 + 1 / 16 * 2 * 2))


def test_lifelines_models(earlier):
    time, event = earlier.y["time"], earlier.y["event"]
    planner = RMSTPowerPlanner(
        1825, censoring=lifelines.KaplanMeierFitter().fit(time + 0.1 * ~event, ~event)
    )
    assert planner.fit_curves(lifelines.KaplanMeierFitter().fit(time, event)).sigma2_ == printed(
        "1397965.8"
    )
    weibull = lifelines.WeibullFitter().fit(time, event)
    same = planner.fit_curves(stats.weibull_min(weibull.rho_, scale=weibull.lambda_)).sigma2_
    assert planner.fit_curves(weibull).sigma2_ == pytest.approx(same)
    nelson = lifelines.NelsonAalenFitter().fit(time, event)
    assert planner.fit_curves(nelson).sigma2_ == pytest.approx(1397965.8, rel=0.01)
    with pytest.raises(ValueError, match="beyond the follow-up of the control curve"):
        RMSTPowerPlanner(4000).fit_curves(lifelines.KaplanMeierFitter().fit(time, event))
    for wrong in (lifelines.KaplanMeierFitter(), lifelines.CoxPHFitter()):
        with pytest.raises(TypeError, match="fitted univariate"):
            planner.fit_curves(wrong)


def test_an_assumed_variance_reduction():
    planner = RMSTPowerPlanner(4).fit_curves(Exp(0.2), Exp(0.14), variance_reduction=0.25)
    table = planner.power_table([300, 400])
    assert table.loc[300, "augmented"] == pytest.approx(table.loc[400, "unadjusted"])
    assert planner.e2_ / 4 == pytest.approx(0.25 * planner.sigma2_)
    effect = (1 - np.exp(-0.14 * 3)) / 0.14 - (1 - np.exp(-0.2 * 3)) / 0.2
    assert planner.sample_size_table(tau=[3, 4]).loc[3, "effect"] == pytest.approx(effect)
    with pytest.raises(ValueError, match="made from curves"):
        planner.sample_size_interval()


def test_a_low_chance_of_an_estimate_warns():
    planner = RMSTPowerPlanner(4, censoring=FollowUp(3, 1.2)).fit_curves(Exp(0.6), Exp(0.4))
    with pytest.warns(EstimabilityWarning, match="is 0.252"):
        planner.predict_power(100)
    with pytest.warns(EstimabilityWarning):
        planner.sample_size()


def test_a_tiny_size_warns():
    rate_given_as_scale = stats.expon(scale=1 / 2500)
    with pytest.warns(SmallSampleWarning, match="share one unit"):
        RMSTPowerPlanner(1825, 150).fit_curves(rate_given_as_scale).sample_size()


def two_curves(follow_up, accrual=2):
    planner = RMSTPowerPlanner(4, censoring=FollowUp(accrual, follow_up))
    return planner.fit_curves(Exp(0.2), Exp(0.14))


def test_the_shortest_follow_up():
    needed = two_curves(4).required_follow_up(620)
    assert (
        two_curves(needed - 1e-6).predict_power(620) < 0.8 <= two_curves(needed).predict_power(620)
    )
    # With subjects to spare, what holds the analysis back is that someone must reach tau.
    assert two_curves(two_curves(4).required_follow_up(900)).estimable_probability(
        900
    ) == pytest.approx(0.99)
    assert two_curves(4, accrual=9).required_follow_up(2000) == 0
    assert two_curves(5, accrual=0).required_follow_up(900) == 4
    with pytest.raises(
        NotEstimableError, match=r"No follow-up is long enough.*at least 6\d\d subjects"
    ):
        two_curves(3).required_follow_up(500)
    with pytest.raises(ValueError, match="needs a study calendar"):
        RMSTPowerPlanner(4, 0.3).fit_curves(Exp(0.2)).required_follow_up(500)


@pytest.mark.parametrize(
    ("options", "curves", "message"),
    [
        ({"effect": 0.3, "censoring": FollowUp(2, 1)}, [Exp(0.2)], "after the study's end.* 3"),
        ({"effect": 0.3, "censoring": FollowUp(2, 2)}, [Exp(0.2)], "after the study's end"),
        ({"effect": 0.3}, [SimpleNamespace(sf=stats.expon.cdf)], "control curve rises"),
        ({"effect": 0.3}, [SimpleNamespace(sf=lambda t: 100 * np.exp(-t))], "not a probability"),
        ({"effect": 0.3}, [stats.weibull_min], "Give a SciPy distribution its parameters"),
        ({"effect": 0.3}, [stats.norm(3, 2)], "negative times"),
        ({"effect": 0.3}, [Exp(0)], "no events before tau"),
        ({"effect": 0.9, "effect_shape": ProportionalHazards(2)}, [Exp(0.2)], "No hazard ratio"),
        ({"effect": 0.1, "effect_shape": ProportionalHazards(4)}, [Exp(0.2)], "at or after tau"),
        ({}, [Exp(0.2), stats.expon(scale=5)], "zero effect with no margin"),
        ({"effect": 0.3}, [Exp(0.2), Exp(0.1)], "must be left out"),
        ({"effect_shape": ProportionalHazards()}, [Exp(0.2), Exp(0.1)], "must be left out"),
    ],
)
def test_a_design_that_cannot_work_says_why(options, curves, message):
    with pytest.raises(ValueError, match=message):
        RMSTPowerPlanner(4, **options).fit_curves(*curves).sample_size()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Exp([0.1, 0.2]), "one more entry than breaks"),
        (lambda: Exp([0.1, -0.2], [1]), "hazards must be"),
        (lambda: Exp([1, 2, 3], [2, 1]), "breaks must increase"),
        (lambda: Exp.from_survival([1, 2], [0.5, 0.6]), "rises at time 2"),
        (lambda: Exp.from_survival([1, 2], [80, 60]), "0.6 for 60%"),
        (lambda: Exp.from_median(0), "median must be"),
        (lambda: FollowUp(-1, 2), "accrual must be"),
        (lambda: FollowUp(2, 2, accrual_rates=[1, 2], accrual_breaks=[2]), "before the end"),
        (lambda: ProportionalHazards(-1), "delay must be"),
    ],
)
def test_bad_assumptions(make, message):
    with pytest.raises(ValueError, match=message):
        make()
