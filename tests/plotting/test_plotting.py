import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from rmst_aug import (
    AugmentedRMST,
    ForwardE2Selector,
    MultiArmPlanner,
    MultiArmRMST,
    RMSTPowerPlanner,
    blinded_review,
    make_outcome,
    plotting,
    subgroup_analysis,
)
from tests import plain
from tests.common import THREE
from tests.designs import RECURRENCE, design_a
from tests.plotting.trials import misplaced_text

LONG = r"_{} at $\bad{{5$ a dose | until <unacceptable> toxicity or progression of the disease"


@pytest.fixture
def analysis(trial):
    return AugmentedRMST(1825, control="Lev").fit(trial.X[THREE], trial.y)


def signed_area(collection):
    total = 0.0
    for path in collection.get_paths():
        x, y = path.vertices.T
        total += abs(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2
    return total


def test_the_shaded_area_is_the_difference(analysis, trial):
    display = plotting.KaplanMeierDisplay.from_estimator(analysis)
    gained, lost = map(signed_area, display.areas_)
    assert gained - lost == pytest.approx(129.05681249)
    treated = trial.y["time"][trial.y["arm"] == "Lev+5FU"]
    expected = [str(np.sum(treated >= tick)) for tick in display.ax_.get_xticks()]
    assert [t.get_text() for t in display.ax_.texts if t.get_text().isdigit()][
        : len(expected)
    ] == expected
    assert "Augmented: 125 (34 to 215)" in display.ax_.get_title("left")


def test_power_curves(earlier, trial):
    planner = RMSTPowerPlanner(1825, 150).fit(earlier.X[THREE], earlier.y)
    review = blinded_review(planner, trial.X[THREE][:200], trial.y[:200], n_planned=390)
    display = plotting.PowerCurveDisplay.from_estimator(planner, review=review, n=range(300, 500))
    first = {
        key: line.get_xdata()[np.argmax(line.get_ydata() >= 0.8)]
        for key, line in display.lines_.items()
    }
    assert list(first.values()) == [488, 387, 452, 391]
    assert [marker.get_xdata()[0] for marker in display.markers_.values()] == [390, 391]


def test_selection_path(earlier):
    display = plotting.SelectionPathDisplay.from_estimator(
        ForwardE2Selector(1825).fit(earlier.X, earlier.y)
    )
    assert display.lines_[0].get_xdata()[-1] == pytest.approx(25 * 1165104.9 / 1397965.8)
    assert [label.get_text() for label in display.ax_.get_yticklabels()][1:] == [
        f"+ {c}" for c in THREE
    ]


def test_horizons_keep_the_pipelines_covariates(trial):
    model = make_pipeline(
        ForwardE2Selector(1825, keep=THREE, tol=0.5), AugmentedRMST(1825, control="Lev")
    )
    table = plotting.HorizonDisplay.from_estimator(
        model.fit(trial.X, trial.y), trial.X, trial.y
    ).table
    assert_allclose(
        table.loc[1825], 124.5172 + np.array([0, -1, 1]) * 1.959964 * 46.3229, atol=1e-3
    )
    alone = AugmentedRMST(table.index[9], control="Lev").fit(trial.X[THREE], trial.y)
    assert table["estimate"].iloc[9] == pytest.approx(alone.estimate_)
    with pytest.raises(ValueError, match="not the data"):
        plotting.HorizonDisplay.from_estimator(model, trial.X[:400], trial.y[:400])


def test_forest_on_given_axes(analysis):
    _, ax = plt.subplots()
    display = plotting.ForestDisplay.from_estimator(analysis, quantity="ratio", ax=ax)
    assert display.ax_ is ax
    assert_allclose(display.intervals_[0].get_xdata(), [1.02392752, 1.17590801])


def test_the_wrong_estimator():
    with pytest.raises(NotFittedError):
        plotting.ForestDisplay.from_estimator(AugmentedRMST(5))
    with pytest.raises(TypeError, match="Pass a fitted ForwardE2Selector"):
        plotting.SelectionPathDisplay.from_estimator(AugmentedRMST(5))


@pytest.mark.parametrize("options", [{}, {"alternative": "greater", "margin": 50}])
def test_long_labels_neither_overlap_nor_leave_the_figure(trial, options):
    X = trial.X.rename(columns=LONG.format)
    y = make_outcome(trial.y["time"], trial.y["event"], trial.data["rx"].map(LONG.format))
    test = AugmentedRMST(1825, control=LONG.format("Lev"), **options).fit(X, y)
    design = make_pipeline(ForwardE2Selector(1825, cv=3), RMSTPowerPlanner(1825, 150)).fit(X, y)
    displays = [
        plotting.KaplanMeierDisplay.from_estimator(test, xlabel=LONG),
        plotting.PowerCurveDisplay.from_estimator(
            design, review=blinded_review(design, X, y, n_planned=600)
        ),
        plotting.SelectionPathDisplay.from_estimator(design),
        plotting.HorizonDisplay.from_estimator(test, X, y, taus=[900, 1825], xlabel=LONG),
        plotting.ForestDisplay.from_estimator({LONG: test, "Short": test}),
        plotting.ForestDisplay.from_estimator(test, quantity="rmtl_ratio"),
    ]
    for display in displays:
        assert misplaced_text(display.figure_) == []


def test_censoring_marks_the_number_at_tau_and_the_endpoint(analysis, trial):
    display = plotting.KaplanMeierDisplay.from_estimator(
        analysis, endpoint="overall survival", unit="days"
    )
    control = trial.y[trial.y["arm"] == "Lev"]
    assert set(display.marks_[0].get_xdata()) == set(control["time"][~control["event"]])
    assert 1825 in display.ax_.get_xticks()
    assert (display.ax_.get_xlabel(), display.ax_.get_ylabel()[:16]) == (
        "Time (days)",
        "Overall survival",
    )


def test_a_window_with_competing_events_is_shaded():
    data = RECURRENCE.query("rx != 'Obs'")
    y = make_outcome(data["time"], data["status"], data["rx"], competing=2)
    test = AugmentedRMST(1825, start=365, control="Lev").fit(None, y)
    gained, lost = map(signed_area, plotting.KaplanMeierDisplay.from_estimator(test).areas_)
    assert gained - lost == pytest.approx(test.estimate_)


def test_multi_arm_subgroups_and_the_margin(trial):
    y = make_outcome(RECURRENCE["time"], RECURRENCE["status"] == 1, RECURRENCE["rx"])
    test = MultiArmRMST(1825, control="Obs", alternative="greater", margin=60).fit(None, y)
    assert len(plotting.KaplanMeierDisplay.from_estimator(test).lines_) == 3
    forest = plotting.ForestDisplay.from_estimator(test)
    assert_allclose(
        [marker.get_xdata()[0] for marker in forest.markers_], test.summary()["estimate"]
    )
    assert "Margin −60" in [text.get_text() for text in forest.ax_.texts]
    found = subgroup_analysis(
        AugmentedRMST(1825, control="Lev"), None, trial.y, by=trial.data[["node4"]]
    )
    drawn = [
        marker.get_xdata()[0] for marker in plotting.ForestDisplay.from_estimator(found).markers_
    ]
    assert_allclose(drawn, [129.056812, 81.788723, 213.274427])


def test_the_simultaneous_band(trial):
    taus, test = [900, 1400, 1825], AugmentedRMST(1825, control="Lev").fit(None, trial.y)
    display = plotting.HorizonDisplay.from_estimator(test, None, trial.y, taus=taus)
    X = np.ones((583, 1))
    y = make_outcome(trial.y["time"], trial.y["event"], trial.y["arm"] != "Lev")
    influences = np.array([plain.Analysis(X, y, tau, center=False).H for tau in taus])
    errors = np.linalg.norm(influences, axis=1) / 583
    critical = ((display.simultaneous["upper"] - display.table["estimate"]) / errors).to_numpy()
    chance = stats.multivariate_normal.cdf(
        critical, cov=np.corrcoef(influences), lower_limit=-critical
    )
    assert chance == pytest.approx(0.95, abs=1e-4)


def test_boundaries():
    display = plotting.BoundaryDisplay.from_estimator(design_a(futility="pocock"), 540)
    assert_allclose(
        display.lines_["efficacy"].get_ydata(), [2.962588, 2.359018, 2.014084], atol=2e-4
    )
    assert set(display.lines_) == {"efficacy", "futility"}


def test_power_curves_of_a_multi_arm_trial(earlier):
    design = MultiArmPlanner(RMSTPowerPlanner(1825, alternative="greater", alpha=0.025), [150, 150])
    display = plotting.PowerCurveDisplay.from_estimator(
        design.fit(earlier.X[THREE], earlier.y), n=[688.02]
    )
    assert display.lines_["design", "augmented"].get_ydata()[0] == pytest.approx(0.8, abs=1e-5)
