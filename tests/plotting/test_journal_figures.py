"""What a journal asks of a figure, on the trials that strain one."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from lifelines import KaplanMeierFitter
from numpy.testing import assert_allclose

from rmst_aug import AugmentedRMST, MultiArmRMST, plotting, tipping_point
from tests.common import ignore_advice
from tests.designs import ONE_SIDED, design_a
from tests.plotting.trials import LONG_NAMES, TAU, TRIALS, misplaced_text

pytestmark = ignore_advice
Z = 1.959964


@cache
def made(name):
    return TRIALS[name]()


def lines_of(forest):
    """Each line of a forest's text, by its label."""
    ax = forest.ax_
    return [
        (label.get_text().strip(), [t.get_text() for t in ax.texts if t.xy[1] == place])
        for place, label in zip(ax.get_yticks(), ax.get_yticklabels(), strict=True)
    ]


@pytest.mark.parametrize("name", TRIALS)
def test_no_text_overlaps_or_is_clipped(name):
    for title, display in made(name).results():
        assert title == "incidence" or misplaced_text(display.figure_) == []


@pytest.mark.parametrize("scale", ["survival", "incidence"])
def test_a_large_trial_with_a_low_risk_fills_its_axes_unburied(scale):
    trial = made("large")
    display = plotting.KaplanMeierDisplay.from_estimator(trial.analysis, scale=scale)
    control = trial.y[trial.y["arm"] == "Placebo"]
    curve = KaplanMeierFitter().fit(control["time"], control["event"]).survival_function_
    expected = curve.iloc[:, 0] if scale == "survival" else 1 - curve.iloc[:, 0]
    assert_allclose(display.lines_[0].get_ydata(), expected, atol=1e-12)
    low, high = display.ax_.get_ylim()
    assert low <= expected.min() and expected.max() <= high < low + 1.3 * np.ptp(expected)
    assert not any(len(marks.get_xdata()) for marks in display.marks_)
    marks = display.plot(scale=scale, marks=True).marks_[0]
    assert len(marks.get_xdata()) > 500
    assert_allclose(marks.get_ydata(), expected[marks.get_xdata()], atol=1e-12)


def test_marks_can_be_hidden_and_bad_options_are_named():
    display = plotting.KaplanMeierDisplay.from_estimator(made("small").analysis, marks=False)
    assert not len(display.marks_[0].get_xdata()) and display.ax_.get_ylim()[0] == 0
    for name in ("scale", "marks"):
        with pytest.raises((ValueError, TypeError), match=name):
            display.plot(**{name: "risk"})


def test_a_one_sided_analysis_has_the_reports_interval_and_its_margin():
    trial = made("margin")
    test, survival = trial.analysis, plotting.KaplanMeierDisplay.from_estimator(trial.analysis)
    ends = test.estimate_ + np.array([-Z, Z]) * test.std_error_
    reported = re.search(r"95% confidence interval (\S+) to ([-\d.]+)", test.report()).groups()
    assert_allclose(np.array(reported, float), ends, atol=1e-3)
    assert "({:.2f} to {:.2f})".format(*ends).replace("-", "−") in survival.caption
    for fitted, row in ((test, 1), (trial.subgroups, 0)):
        forest = plotting.ForestDisplay.from_estimator(fitted)
        assert_allclose(forest.intervals_[row].get_xdata(), ends, rtol=1e-6)
        assert np.isfinite(forest.table["upper"]).all()
        assert "Estimate (95% CI)" in [text.get_text() for text in forest.ax_.texts]
    horizon = plotting.HorizonDisplay.from_estimator(test, trial.X, trial.y, taus=[12, TAU])
    assert_allclose(horizon.table.loc[TAU, ["lower", "upper"]], ends, rtol=1e-6)
    assert horizon.simultaneous["upper"].max() < horizon.ax_.get_ylim()[1]
    assert horizon.margin_.get_ydata()[0] == -1.5 > horizon.ax_.get_ylim()[0]


def test_intervals_of_another_level_say_so():
    trial = made("margin")
    both = {
        side: AugmentedRMST(TAU, control="Placebo", alternative=side).fit(None, trial.y)
        for side in ("two-sided", "greater")
    }
    lines = lines_of(plotting.ForestDisplay.from_estimator(both))
    assert ["90% CI" in "".join(texts) for _, texts in lines] == [False, False, False, True]


def test_a_subgroup_forest_has_counts_and_the_test_on_its_variables_row():
    trial = made("large")
    found, rows = trial.subgroups, trial.y[trial.by["Sex"] == "Male"]
    lines = dict(lines_of(plotting.ForestDisplay.from_estimator(found)))
    arms = (rows[rows["arm"] == arm] for arm in trial.arms)
    assert lines["Male"][:-1] == [
        f"{np.sum(arm['event'] & (arm['time'] <= TAU))}/{len(arm)}" for arm in arms
    ]
    for variable, p_value in found.interaction.items():
        assert [float(text) for text in lines[variable]] == [pytest.approx(p_value, abs=0.005)]
    stored = replace(found, table=found.table.iloc[:, :7])
    assert f"Male (n = {len(rows)})" in dict(
        lines_of(plotting.ForestDisplay.from_estimator(stored))
    )


def test_a_forest_of_multi_arm_subgroups():
    trial = made("arms")
    forest = plotting.ForestDisplay.from_estimator(trial.subgroups)
    columns = ["estimate", "lower", "upper"]
    expected = np.vstack([trial.analysis.summary()[columns], trial.subgroups.table[columns]])
    assert_allclose(forest.table[columns], expected)
    assert [label for label, _ in lines_of(forest)[4:9]] == [
        "Sex",
        "Female",
        "B − A",
        "C − A",
        "D − A",
    ]
    assert f"B: {LONG_NAMES[1]}" in forest.footnote
    test = MultiArmRMST(TAU, control=LONG_NAMES[0], **ONE_SIDED).fit(None, trial.y)
    table, summary = plotting.ForestDisplay.from_estimator(test).table, test.summary()
    assert_allclose(table["upper"], 2 * summary["estimate"] - summary["lower"])


def test_plain_kaplan_meier_is_not_called_doubly_robust():
    trial = made("small")
    test = AugmentedRMST(TAU, control="Placebo", censoring_model="cox").fit(trial.X, trial.y)
    for fitted in (test, {"Doubly robust": test}):
        labels = [label for label, _ in lines_of(plotting.ForestDisplay.from_estimator(fitted))]
        assert labels[-2:] == ["Plain Kaplan-Meier", "Doubly robust"]


def test_a_power_curve_marks_where_the_boundaries_meet():
    design = design_a(information=[0.8, 1], futility="pocock")
    ((n, power),) = plotting.PowerCurveDisplay.from_estimator(
        design, n=[500, 1000]
    ).kinks_.get_xydata()
    before, at = (design.boundaries(size).loc[1] for size in (n - 1, n))
    assert before["futility_z"] < before["efficacy_z"] and at["futility_z"] == at["efficacy_z"]
    assert power == pytest.approx(at["reject"])
    assert plotting.PowerCurveDisplay.from_estimator(design, n=[400, 500]).kinks_ is None


def test_the_worst_case_does_not_flatten_a_tipping_curve():
    trial = made("large")
    found = tipping_point(trial.analysis, trial.X, trial.y, lost=trial.lost, treated=[1, 2, np.inf])
    ax, worst = plotting.TippingDisplay.from_estimator(found).ax_, found.table["estimate"].min()
    assert worst < ax.get_ylim()[0] < found.table["lower"].iloc[1]
    assert ax.texts[0].get_text().startswith(f"−{-worst:.2f} (")
