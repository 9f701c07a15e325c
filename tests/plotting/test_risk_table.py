"""The table under a survival plot, and ticks that a user sets after a figure is drawn."""

import io
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest

from rmst_aug import AugmentedRMST, make_outcome, plotting, tipping_point
from rmst_aug.plotting import KaplanMeierDisplay
from tests.common import ignore_advice
from tests.plotting.trials import TRIALS, WORDS, misplaced_text

ALL = ("at risk", "events", "censored")


def counts_in(ax):
    """The table's numbers, row by row from the top."""
    ax.figure.canvas.draw()
    return [int(text.get_text()) for text in ax.texts if text.get_text().isdigit()]


def labels_of(axis):
    axis.figure.canvas.draw()
    return [label.get_text() for label in axis.get_ticklabels()]


@pytest.fixture(scope="module")
def analysis(trial):
    return AugmentedRMST(1825, control="Lev").fit(None, trial.y)


def at_risk(y, times):
    return [np.sum(y["time"][y["arm"] == arm] >= t) for arm in ("Lev+5FU", "Lev") for t in times]


@pytest.mark.parametrize("name", ["margin", "arms"])
def test_the_counts_are_those_of_the_data(name):
    trial, times, expected = TRIALS[name](), range(0, 55, 6), []
    display = KaplanMeierDisplay.from_estimator(trial.analysis, times=times, counts=ALL, **WORDS)
    for arm in display.labels[::-1]:
        time, event = (trial.y[field][trial.y["arm"] == arm] for field in ("time", "event"))
        expected += [np.sum(time >= t) for t in times]
        expected += [np.sum(time[rows] <= t) for rows in (event, ~event) for t in times]
    assert counts_in(display.ax_) == expected
    assert labels_of(display.ax_.xaxis) == list(map(str, times))
    assert misplaced_text(display.figure_) == []


@ignore_advice
def test_ties_at_a_column_and_competing_events():
    # Each arm has an event at 1; an event, a competing event and a censoring at 2; and 3+, 4.
    y = make_outcome(
        [1, 2, 2, 2, 3, 4] * 2, [1, 1, 2, 0, 0, 1] * 2, list("aaaaaabbbbbb"), competing=2
    )
    analysis = AugmentedRMST(3, control="a").fit(None, y)
    display = KaplanMeierDisplay.from_estimator(analysis, times=[0, 2, 4], counts=ALL)
    assert counts_in(display.ax_) == [*(6, 5, 1), *(0, 2, 3), *(0, 1, 1), *(0, 1, 2)] * 2
    assert counts_in(display.plot(times=[2], counts="censored").ax_) == [1, 1]
    assert counts_in(display.plot(counts=()).ax_) == []


def test_the_labels_and_the_table_follow_later_ticks_and_limits(analysis, trial):
    display = pickle.loads(pickle.dumps(KaplanMeierDisplay.from_estimator(analysis)))
    ax, ticks = display.ax_, range(0, 3601, 400)
    for text in ax.texts:
        text.set_color("red")
    ax.set_xticks(ticks)
    assert labels_of(ax.xaxis) == list(map(str, ticks))
    assert counts_in(ax) == at_risk(trial.y, ticks)
    assert {text.get_color() for text in ax.texts} == {"red"}
    ax.set_xlim(0, 1300)
    assert counts_in(ax) == at_risk(trial.y, ticks[:4])
    assert ax.get_position().width > 0.8  # nothing that is left outside squeezes the axes


def test_the_first_saved_image_has_the_new_table_without_a_layout_engine(analysis):
    def saved(ax):
        ax.figure.savefig(image := io.BytesIO(), format="raw")
        return image.getvalue()

    before, after = (plt.subplots(gridspec_kw={"bottom": 0.4})[1] for _ in range(2))
    KaplanMeierDisplay.from_estimator(analysis, ax=before, times=[0, 1000, 3000])
    KaplanMeierDisplay.from_estimator(analysis, ax=after).ax_.set_xticks([0, 1000, 3000])
    assert saved(before) == saved(after)


def test_bad_times_and_counts_are_refused(analysis):
    display = KaplanMeierDisplay.from_estimator(analysis)
    for options, message in (
        ({"counts": ["at_risk"]}, "Did you mean 'at risk'"),
        ({"counts": None}, "counts must be one of"),
        ({"times": [-1]}, "Each of times"),
        ({"times": []}, "times is empty"),
        ({"times": [0, 3000], "max_time": 2000}, "beyond max_time"),
    ):
        with pytest.raises(ValueError, match=message):
            display.plot(**options)
    display.curves = [curve[["survival", "at_risk"]] for curve in display.curves]
    with pytest.raises(ValueError, match="needs the column 'cumulative_events'"):
        display.plot(counts=ALL)


@ignore_advice
def test_the_other_figures_label_later_ticks(analysis, trial):
    grid, lost = [0, 0.5, 1, 4, np.inf], ~trial.y["event"]
    tipped = tipping_point(analysis, None, trial.y, lost=lost, treated=grid, control=grid)
    ax = plotting.TippingDisplay.from_estimator(tipped).ax_
    for axis in (ax.xaxis, ax.yaxis):
        assert labels_of(axis) == ["0", "0.5", "1", "4", "∞"]
        axis.set_ticks(np.log([0.45, 0.75, 2, 4, 4.5]))  # the outer two lie in the gaps
        assert labels_of(axis) == ["", "0.75", "2", "4", ""]
    for display, ticks in (
        (plotting.ForestDisplay.from_estimator(analysis), [30, 70]),
        (plotting.ForestDisplay.from_estimator(analysis, quantity="ratio"), [1.03, 1.07]),
        (plotting.HorizonDisplay.from_estimator(analysis, None, trial.y, taus=[900, 1825]), [3, 7]),
    ):
        display.ax_.set_xticks(ticks)
        assert labels_of(display.ax_.xaxis) == list(map(str, ticks))
