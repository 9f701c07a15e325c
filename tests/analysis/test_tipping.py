"""The tipping-point analysis, against plain loops, imputation and the analysis itself."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

from rmst_aug import AugmentedRMST, ForwardE2Selector, from_adam, make_outcome, tipping_point
from rmst_aug._core.estimand import RestrictedMean
from rmst_aug._core.losses import Losses
from rmst_aug.exceptions import FewEventsWarning, RMSTWarning
from rmst_aug.plotting import TippingDisplay
from tests.common import ignore_advice, printed, random_trial

pytestmark = ignore_advice

TWELVE = make_outcome(
    [2, 3, 5, 6, 8, 9, 1, 2, 4, 4, 7, 9], [1, 0, 1, 0, 1, 0, 1, 1, 0, 1, 1, 0], [1] * 6 + [0] * 6
)
THREE_LOST = np.isin(np.arange(12), [1, 3, 8])


def with_losses(n=300, seed=0, tied=False):
    X, y = random_trial(n, 2, seed, tied)
    return X, y, ~y["event"] & (np.arange(n) % 4 > 0)


def numbers_of(fitted):
    return [fitted.estimate_, fitted.std_error_, *fitted.conf_int_, fitted.p_value_]


def one_cell(analysis, X, y, lost, treated, control=1, reference=False):
    options = {"treated": [treated], "control": [control], "reference": reference}
    return tipping_point(analysis, X, y, lost=lost, **options).table.iloc[0].tolist()


def plain_rmst(y, lost, weight, arm, source, delta, start, tau):
    """The recursion as a loop, for subjects with weights."""
    on, off, followed, area, last = 1.0, 0.0, 1.0, 0.0, 0.0
    for t in sorted({*y["time"][y["time"] < tau], tau}):
        area, last = area + (on + off) * (max(t, start) - max(last, start)), t

        def rate(z, counted, exposed=True, t=t):
            at_risk = (y["arm"] == z) & (y["time"] >= t) & exposed
            return weight[at_risk & counted & (y["time"] == t)].sum() / (weight[at_risk].sum() or 1)

        hazard, after = rate(arm, y["event"]), rate(source, y["event"])
        loss, followed = rate(arm, lost, ~y["event"] | (y["time"] > t)), followed * (1 - after)
        at_once = delta == np.inf or (followed == 0 and delta > 0)
        off = 0.0 if at_once else off * (1 - after) ** delta + on * (1 - hazard) * loss
        on *= (1 - hazard) * (1 - loss)
    return area


@pytest.mark.parametrize(
    ("assumed", "estimate", "error"),
    [
        ((1, 1), "1.520833", "1.665114"),
        ((2, 1), "1.346354", "1.666242"),
        ((2, 0.5), "1.277319", "1.679975"),
        ((1, 1, True), "1.333333", "1.507984"),
    ],
)
def test_twelve_subjects_give_an_independent_implementations_values(assumed, estimate, error):
    found = one_cell(AugmentedRMST(9), None, TWELVE, THREE_LOST, *assumed)
    assert found[:2] == [printed(estimate), printed(error)]


def test_so_does_the_cdisc_pilot(pilot):
    tables = [pd.read_sas(pilot / f"{name}.xpt") for name in ("adtte", "adsl")]
    X, y = from_adam(*tables, paramcd="TTDE", arm="TRTP", covariates=["AGE"])
    rows = y["arm"] != "Xanomeline High Dose"
    X, y, analysis = X[rows], y[rows], AugmentedRMST(150, control="Placebo")
    lost = ~y["event"] & (y["time"] < 150)
    for assumed, values in {
        (1, 1): "-57.7673 8.2395 -57.9094 8.2297",
        (0.5, 2): "-51.6205 8.5161 -51.7661 8.5062",
        (0, 1): "-46.4444 8.6030 -46.6545 8.5826",
        (1, 1, True): "-50.0664 7.8440 -50.2449 7.8279",
    }.items():
        found = [one_cell(analysis, given, y, lost, *assumed)[:2] for given in (None, X)]
        assert np.ravel(found).tolist() == list(map(printed, values.split()))


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"start": 1, "small_sample": True},
        {"alternative": "greater", "margin": 0.2, "small_sample": True, "treated_fraction": 0.6},
        {"alternative": "less", "variance": "martingale", "center": False},
        {"variance": "nelson-aalen", "control": True},
    ],
)
def test_one_is_the_analysis_and_infinity_counts_the_losses_as_events(options, tied):
    (X, y, lost), analysis = with_losses(tied=tied), AugmentedRMST(3, **options)
    ends = [1, np.inf]
    table = tipping_point(analysis, X, y, lost=lost, treated=ends, control=ends).table
    treated = y["arm"] != options.get("control", False)
    for (first, second), row in table.iterrows():
        counted = lost & (np.where(treated, first, second) > 1)
        recoded = make_outcome(y["time"], y["event"] | counted, y["arm"])
        assert row.tolist() == pytest.approx(numbers_of(analysis.fit(X, recoded)), rel=1e-9)


def test_a_fitted_pipeline_keeps_the_seeds_that_it_drew():
    X, y, lost = with_losses()
    last = AugmentedRMST(3, regressor=DecisionTreeRegressor(max_depth=2))
    pipeline = make_pipeline(StandardScaler(), ForwardE2Selector(3, cv=3), last).fit(X, y)
    assert one_cell(pipeline, X, y, lost, 1) == pytest.approx(numbers_of(last))


@pytest.mark.parametrize("reference", [False, True])
@pytest.mark.parametrize("ends_at_zero", [False, True])
def test_the_influence_is_the_numerical_derivative(reference, ends_at_zero):
    """With ties, a window, and a control curve that may reach 0 before some treated are lost."""
    _, y, lost = with_losses(30, seed=3, tied=True)
    if ends_at_zero:
        late = ~y["arm"] & (y["time"] >= 1.5)
        y["time"][late], y["event"][late], lost[late] = 1.5, True, False
        assert (lost & y["arm"] & (y["time"] > 1.5) & (y["time"] < 5)).any()
    deltas, members = np.array([0, 0.4, 3, np.inf]), np.array([~y["arm"], y["arm"]])
    losses = Losses(RestrictedMean(5, 1, 0.7), y["time"], y["event"], lost, members, reference)
    found = losses.arm(1, deltas)
    for delta, rmst, psi in zip(deltas, found.rmst, found.psi, strict=True):
        weights = 1 + 1e-7 * np.eye(31, 30)  # the last row moves nobody
        *moved, plain = (plain_rmst(y, lost, w, 1, not reference, delta, 0.7, 5) for w in weights)
        assert rmst == pytest.approx(plain)
        assert psi == pytest.approx((np.array(moved) - plain) / 1e-7, abs=1e-6)


@pytest.mark.parametrize(("delta", "reference"), [(3, False), (0.5, False), (1, True), (2, True)])
def test_the_closed_form_is_the_limit_of_multiple_imputation(delta, reference):
    rng = np.random.default_rng(0)
    arm = np.arange(80) % 2 == 1
    time, leaves = np.ceil(rng.exponential(np.where(arm, 9, 4))), np.ceil(rng.exponential(9, 80))
    lost = leaves < np.minimum(time, 8)
    y = make_outcome(np.where(lost, leaves, time), ~lost, arm)
    completed = np.tile(np.minimum(y["time"], 8), (20_000, 1))
    for i in np.flatnonzero(lost):
        source = y[arm == (arm[i] and not reference)]
        completed[:, i] = 8
        for t in range(7, int(y["time"][i]), -1):  # backwards, so that the first event stands
            hazard = np.sum(source["event"] & (source["time"] == t)) / np.sum(source["time"] >= t)
            completed[rng.random(20_000) > (1 - hazard) ** (delta if arm[i] else 1), i] = t
    found = tipping_point(AugmentedRMST(8), None, y, lost=lost, treated=delta, reference=reference)
    for value, imputed in (
        (found.table["estimate"], completed[:, arm].mean(1) - completed[:, ~arm].mean(1)),
        (found.details["lost_rmst_treated"], completed[:, arm & lost].mean(1)),
    ):
        assert value.item() == pytest.approx(imputed.mean(), abs=4 * imputed.std() / 20_000**0.5)


@pytest.mark.parametrize(
    ("options", "upwards"),
    [
        ({}, True),
        ({"alternative": "greater", "margin": 0.05, "small_sample": True}, True),
        ({"control": True}, False),  # harm
        ({"control": True, "alternative": "less", "alpha": 0.025}, False),
        ({"alpha": 1e-4}, False),  # not shown at first
    ],
)
def test_the_tipping_point_is_the_nearest_change_on_either_side(options, upwards):
    (X, y, lost), analysis = with_losses(600, seed=1), AugmentedRMST(5, **options)
    found = tipping_point(analysis, X, y, lost=lost)
    point, grid = found.tipping_point, found.table.index.unique("treated")
    assert (point > 1) == upwards
    assert one_cell(analysis, X, y, lost, point)[-1] == pytest.approx(analysis.alpha, rel=1e-5)
    nearer = tipping_point(analysis, X, y, lost=lost, treated=point ** np.linspace(-0.99, 0.99, 9))
    assert (nearer.table["p_value"] < analysis.alpha).nunique() == 1
    assert nearer.tipping_point == point
    assert grid[0] < point < grid[-2]
    assert grid[-1] == np.inf
    assert TippingDisplay.from_estimator(found).boundary_.get_xdata()[0] == np.log(point)


def test_a_result_that_only_infinity_overturns_warns():
    # Nobody on treatment fails after the losses, so no multiple of that hazard does anything.
    time = np.r_[0.5, [1] * 15, [5] * 24, np.linspace(1, 3, 12), [5] * 28]
    arm = np.arange(80) < 40
    lost = arm & (time == 1)
    y = make_outcome(time, (time < 5) & ~lost, arm)
    with pytest.warns(FewEventsWarning, match="No finite δ"):
        found = tipping_point(AugmentedRMST(5), None, y, lost=lost, treated=[1, 2])
    assert found.tipping_point == np.inf
    assert "only if every loss on arm True counts as an event" in found.report()
    assert found.landmarks.loc[np.inf, "lost_rmst_treated"] == 1
    jumped = tipping_point(AugmentedRMST(5, alpha=0.01), None, y, lost=lost, reference=True)
    assert jumped.analysis.p_value_ < 0.01 < jumped.table.loc[(1, 1), "p_value"]
    assert jumped.tipping_point == 1
    assert "Jump to reference alone changes" in jumped.report()
    with pytest.warns(RMSTWarning, match="marks nobody"):
        found = tipping_point(AugmentedRMST(5), None, y, lost=time == 5)
    assert np.isnan(found.tipping_point)
    assert "since nobody in that arm was lost" in found.report()


def test_a_map_draws_its_line_where_the_conclusion_changes():
    (X, y, lost), grid = with_losses(600, seed=1), [0, *np.geomspace(0.2, 20, 15), np.inf]
    found = tipping_point(AugmentedRMST(5), X, y, lost=lost, treated=grid, control=grid[::-1])
    points = np.exp(TippingDisplay.from_estimator(found).boundary_.get_paths()[-1].vertices)
    inner = points[(points.min(axis=1) >= 0.2) & (points.max(axis=1) <= 20)]
    for treated, control in inner[[0, len(inner) // 2, -1]]:
        p_value = one_cell(AugmentedRMST(5), X, y, lost, treated, control)[-1]
        assert p_value == pytest.approx(0.05, abs=0.002)
    assert 34 < found.report().count("\n| ") < 17 * 6
    for options in ({"treated": [1], "control": grid}, {"treated": [np.inf]}):
        shown = TippingDisplay.from_estimator(
            tipping_point(AugmentedRMST(5), X, y, lost=lost, **options)
        )
        assert (shown.contours_, shown.boundary_) == (None, None)


def test_the_reports_code_repeats_a_pickled_result():
    X, y, lost = with_losses()
    analysis = make_pipeline(StandardScaler(), AugmentedRMST(3, regressor=LinearRegression()))
    found = pickle.loads(pickle.dumps(tipping_point(analysis, X, y, lost=lost, reference=True)))
    exec(found.report().split("```")[1].removeprefix("python"), names := dict(X=X, y=y, lost=lost))
    pd.testing.assert_frame_equal(names["result"].table, found.table)
    assert repr(names["result"]) == repr(found)


def test_what_it_cannot_do_is_refused_with_the_reason():
    X, y, lost = with_losses()
    causes = make_outcome(y["time"], y["event"] * (1 + np.arange(300) % 2), y["arm"], competing=2)
    short = make_outcome([1, 2, 3, 1, 2, 5], [1, 1, 0, 1, 1, 0], [1, 1, 1, 0, 0, 0])
    wrong = np.arange(12) == 2
    for data, options, message in (
        ((X, causes), {"lost": lost}, "an assumption for each cause"),
        ((None, TWELVE), {"lost": wrong}, r"had an event, in row 2 \("),
        ((None, short), {"lost": ~short["event"]}, "beyond the follow-up"),
        *(
            ((X, y), {"lost": lost, "treated": bad}, "values of δ")
            for bad in ([], -1, [np.nan], "2")
        ),
        ((X, y), {"lost": lost, "control": [1, 1.0]}, "twice"),
    ):
        with pytest.raises(ValueError, match=message):
            tipping_point(AugmentedRMST(4), *data, **options)


def test_an_analysis_that_does_not_repeat_itself_is_refused():
    X, y, lost = with_losses()
    folds = KFold(3, shuffle=True, random_state=np.random.RandomState(0))
    analysis = AugmentedRMST(3, regressor=DecisionTreeRegressor(max_depth=2), cv=folds)
    X[:, 0] = (X[:, 0] - 1) ** 5  # so that the regressor adds something
    with pytest.raises(ValueError, match="another result when it is repeated"):
        tipping_point(analysis, X, y, lost=lost)
