"""One group's estimate, a window, and competing events."""

import numpy as np
import pytest
from lifelines.datasets import load_waltons
from numpy.testing import assert_allclose
from scipy import integrate

from rmst_aug import (
    AugmentedRMST,
    ForwardE2Selector,
    MultiArmRMST,
    RMSTPowerPlanner,
    blinded_review,
    make_outcome,
    pseudo_values,
    restricted_mean,
)
from rmst_aug.curves import FollowUp, PiecewiseExponential, ProportionalHazards
from rmst_aug.exceptions import FewEventsWarning, StrayLabelWarning
from rmst_aug.simulation import design_scenario
from rmst_aug.validation._reference_values import expected as reference
from tests import plain
from tests.common import THREE, ignore_advice, monte_carlo, random_trial
from tests.designs import RECURRENCE, simulate

TREATED = RECURRENCE.query("rx != 'Obs'")


def recurrence(data):
    return make_outcome(data["time"], data["status"], data["rx"], competing=2)


def with_causes(n, seed=0):
    X, y = random_trial(n, 2, seed, tied=True)
    status = y["event"] * np.where(X[:, 1] > 1.5, 2, 1)
    return X, make_outcome(y["time"], status, y["arm"], competing=2), status


@ignore_advice
def test_one_groups_estimate(trial):
    flies = load_waltons()
    table = restricted_mean(make_outcome(flies["T"], flies["E"], flies["group"]), 10)
    assert table.loc["miR-137", "std_error"] == pytest.approx(0.123, abs=5e-4)
    row = restricted_mean(trial.y, 1825).loc["Lev"]  # survRM2's
    mean, error = reference("colon_analysis")[:2]
    assert_allclose(row[:4], [mean, error, mean - 1.959964 * error, mean + 1.959964 * error])
    lev = trial.y[trial.y["arm"] == "Lev"]
    assert list(row[4:]) == [
        294,
        np.sum(lev["event"] & (lev["time"] <= 1825)),
        np.sum(lev["time"] >= 1825),
    ]
    assert list(restricted_mean(make_outcome(lev["time"], lev["event"]), 1825).index) == ["all"]
    assert list(restricted_mean(make_outcome([5] * 12, [0] * 12), 3).iloc[0, :2]) == [3, 0]


def test_every_table_of_a_groups_own_interval_warns_on_few_events():
    time, arm = np.tile(np.linspace(0.01, 2, 200), 2), np.repeat(["few", "many"], 200)
    y = make_outcome(time + (arm == "few") * 0.901, np.ones(400), arm)
    message = "events by tau in 'few', a group's own interval"
    with pytest.warns(FewEventsWarning, match=message):
        assert restricted_mean(y, 1)["events"].tolist() == [9, 100]
    two, several = (
        test(1, control="few", small_sample=True).fit(None, y)
        for test in (AugmentedRMST, MultiArmRMST)
    )
    for show in (two.summary, several.arm_summary):
        with pytest.warns(FewEventsWarning, match=message):
            show()
    for test in (two, several):
        with pytest.warns(FewEventsWarning, match=message):
            assert "a group's own interval misses" in test.report()
    assert len(several.summary()) == 1  # it holds only the contrast, and so does not warn


@pytest.mark.parametrize(
    ("competing", "arms", "differences"),
    [
        (
            False,
            [670.164365, 28.793446, 785.668285, 26.932779],
            [115.503921, 39.426351, 109.340791, 37.580641],
        ),
        # The arms are survival's survfit's.
        (
            True,
            [1118.192874, 42.605202, 1342.193601, 39.385209],
            [224.000727, 58.020668, 217.984417, 55.430398],
        ),
    ],
)
def test_colon_values(trial, competing, arms, differences):
    y, start = (recurrence(TREATED), 0) if competing else (trial.y, 730)
    columns = ["estimate", "std_error"]
    assert_allclose(
        restricted_mean(y, 1825, start=start)[columns].to_numpy().ravel(), arms, atol=1e-6
    )
    summary = AugmentedRMST(1825, start=start, control="Lev").fit(trial.X[THREE], y).summary()
    assert_allclose(
        summary.xs("difference", level=1)[columns].to_numpy().ravel(), differences, atol=1e-6
    )
    lost = 1825 - start - np.array(arms[::2])
    assert summary.loc[("unadjusted", "rmtl_ratio"), "estimate"] == pytest.approx(lost[1] / lost[0])


def test_no_window_and_no_competing_event_change_nothing(trial):
    with pytest.warns(StrayLabelWarning, match="never occurs"):
        y = make_outcome(trial.y["time"], trial.y["event"] * 1, trial.y["arm"], competing=2)
    test = AugmentedRMST(1825, start=0, control="Lev").fit(trial.X[THREE], y)
    assert_allclose([test.estimate_, test.std_error_], [124.5172, 46.3229], atol=5e-5)


@ignore_advice
@pytest.mark.parametrize("start", [0, 1.2])
def test_residuals_are_the_derivatives_of_the_estimate(start):
    X, y, status = with_causes(60)
    estimate, influence = plain.time_not_lost(y["time"], status, 3, start)
    assert_allclose(pseudo_values(y, 3, start=start), estimate + influence, atol=1e-6)
    planner = RMSTPowerPlanner(3, start=start).fit(X, y)
    assert_allclose(
        [planner.sigma2_, planner.e2_],
        [4 * np.mean(influence**2), plain.e2(influence, X)],
        rtol=1e-6,
    )
    assert planner.score(X, y) == pytest.approx(planner.variance_reduction_)
    selector = ForwardE2Selector(3, start=start, n_features_to_select=2).fit(X, y)
    assert selector.path_["e2"][2] == pytest.approx(planner.e2_)
    assert (
        blinded_review(planner.set_params(effect=0.2).fit(X, y), X, y, n_planned=99).e2
        == planner.e2_
    )


@ignore_advice
def test_a_new_subjects_residual_between_the_steps():
    X, y, status = with_causes(60)
    planner, times = RMSTPowerPlanner(3, start=0.7).fit(X, y), np.array([0.2, 1.3, 1.3, 1.3, 2.8])
    causes = np.array([1, 0, 1, 2, 2])
    weights = np.append(np.ones(60), np.zeros(5))
    influence = plain.time_not_lost(
        np.append(y["time"], times), np.append(status, causes), 3, 0.7, weights
    )[1][60:]
    left = influence - (planner.predict(X[:5]) - planner.rmst_)
    expected = 1 - left @ left / (influence @ influence)
    assert planner.score(X[:5], make_outcome(times, causes, competing=2)) == pytest.approx(
        expected, abs=1e-5
    )


def test_a_window_from_curves():
    def moment(order):
        return integrate.quad(lambda t: order * (t - 1) ** (order - 1) * np.exp(-0.3 * t), 1, 4)[0]

    planner = RMSTPowerPlanner(4, start=1).fit_curves(PiecewiseExponential(0.3))
    assert_allclose(
        [planner.rmst_, planner.sigma2_], [moment(1), 4 * (moment(2) - moment(1) ** 2)], rtol=1e-6
    )


@pytest.mark.parametrize("competing", [False, True])
def test_planned_trials_reach_their_power(earlier, competing):
    y, start = (recurrence(RECURRENCE.query("rx == 'Obs'")), 0) if competing else (earlier.y, 730)
    options = {
        "start": start,
        "censoring": FollowUp(1000, 1200, 1e-4),
        "effect_shape": ProportionalHazards(100),
    }
    planner = RMSTPowerPlanner(1825, 170, **options).fit(earlier.X[["nodes"]], y)
    result = simulate(
        design_scenario(planner),
        AugmentedRMST(1825, start=start),
        n=planner.sample_size(),
        n_trials=2000,
    )
    assert (result.true_difference, result.power) == (pytest.approx(170), monte_carlo(0.8, 2000))
    assert result.coverage == monte_carlo(0.95, 2000)


@pytest.mark.parametrize(
    ("status", "options", "message"),
    [
        ([0, 1, 2], {"competing": 1}, "includes the value that means the event"),
        ([0, 1, 2, 3], {"competing": 2}, "event_value="),
        (
            ["no", "relapse", "death"],
            {"event_value": "relapse", "competing": "Death"},
            "never occurs",
        ),
    ],
)
def test_codes_that_would_lose_a_competing_event(status, options, message):
    with pytest.raises(ValueError, match=message):
        make_outcome(np.arange(len(status)) + 5, status, **options)
