"""What a committee and a final report are told."""

import re

import numpy as np
import pytest
from scipy import stats

from rmst_aug import AugmentedRMST
from rmst_aug.exceptions import FewAtRiskWarning, NotEstimableError
from rmst_aug.plotting import BoundaryDisplay, ForestDisplay, KaplanMeierDisplay
from tests.common import ignore_advice
from tests.sequential.trials import GROWING, THREE_DATES, design_18, look, skipping, trial

DESIGN, DATA = design_18(**THREE_DATES, futility="obrien-fleming"), trial(500, 36, ratio=0.68)
FIRST = look(DESIGN, DATA, 28)
STOPPED = look(DESIGN, DATA, 42, FIRST)


def texts(display):
    return " ".join(text.get_text() for text in display.figure_.findobj(type(display.ax_.title)))


def test_the_committees_table():
    row, report = FIRST.summary().loc[1], FIRST.report()
    assert (FIRST.decision, FIRST.analysis.p_value_ < 0.025) == ("continue", True)
    for name in ("efficacy", "futility"):
        bound = getattr(FIRST, f"{name}_z")
        assert row[f"{name}_p"] == pytest.approx(stats.norm.sf(bound))
        assert row[f"{name}_effect"] == pytest.approx(bound * FIRST.std_error)
        assert f"| {name.capitalize()} boundary: z | {bound:.3f} |" in report
    planned = DESIGN.boundaries(500).loc[1]
    assert f"| Subjects | 389 | {500 * 28 / 36:.0f} |" in report
    assert f"| Events by τ | {row['events']} | {planned['events']:.0f} |" in report
    assert f"{FIRST.conditional_power_at(FIRST.difference):.1%} |" in report
    assert "the committee decides" in report
    assert "shown**" not in report


@ignore_advice
def test_the_boundary_as_a_difference_allows_for_the_small_sample_test():
    y, entry = trial(200, 36, 0.015)
    y["arm"] = np.arange(200) % 4 > 0
    design = design_18(planner={"treated_fraction": 0.75}, **THREE_DATES)
    result = look(design, (y, entry), 45, look=2, analysis=AugmentedRMST(18, small_sample=True))
    effect = result.summary()["efficacy_effect"][1]
    assert result.repeated_interval[0] == pytest.approx(result.difference - effect)
    assert effect != pytest.approx(result.efficacy_z * result.std_error, rel=0.005)


def test_the_analysis_of_a_look_draws_no_conclusion():
    report = FIRST.analysis.report()
    assert "shown" not in report
    assert "Naive p" in report
    assert "no allowance for the trial's interim looks" in repr(FIRST.analysis.summary())
    figure = texts(KaplanMeierDisplay.from_estimator(FIRST.analysis))
    assert "no allowance" in figure
    assert not re.search("p [=<]", figure)
    assert "naive" in texts(ForestDisplay.from_estimator(FIRST.analysis))


def test_a_final_report_has_one_headline_which_allows_for_the_looks():
    assert STOPPED.report().startswith("### Interim analysis")  # the committee has yet to decide
    report = STOPPED.record("stop").report()
    assert report.startswith("### Final analysis")
    assert re.findall(r"\*\*(-?[\d.]+)\*\*", report) == [f"{STOPPED.estimate:.3f}"]
    assert (
        f"naive difference, which makes no allowance for the looks, is {STOPPED.difference:.3f}"
        in report
    )
    assert STOPPED.estimate < STOPPED.difference
    assert len(BoundaryDisplay.from_estimator(STOPPED).lines_["efficacy"].get_xdata()) == 2


@skipping
def test_a_final_report_with_a_growing_horizon():
    report = look(design_18(**GROWING), DATA, 54, final=True).report()
    assert "repeated confidence interval" in report
    assert "No single estimate" in report


@ignore_advice
def test_a_look_that_spends_nothing_has_no_boundary_in_print():
    def late(time, total):
        return total * (time > 0.7)

    design = design_18(**THREE_DATES, spending=late, futility=late)
    table, result = design.boundaries(500), look(design, DATA, 28)
    assert table["efficacy_z"][1] == result.efficacy_z == pytest.approx(20)
    assert max(table["futility_z"][1], result.futility_z) < -17
    for text in (
        design.report(500),
        repr(table),
        result.report(),
        repr(result),
        repr(result.summary()),
    ):
        assert not re.search(r"\b20\.0|-1\d\.\d", text)
        assert "none" in text or "no efficacy boundary" in text
    assert BoundaryDisplay.from_estimator(result).lines_["efficacy"].get_ydata().max() < 5


@skipping
def test_no_advice_at_a_look_is_to_change_tau():
    with pytest.warns(FewAtRiskWarning, match="Only [1-9] at risk"):
        result = look(DESIGN, DATA, 19.5)
    with pytest.raises(NotEstimableError, match="Take this look later") as raised:
        look(DESIGN, DATA, 18.01, final=True)
    assert not re.search("(earlier|later|largest) tau", result.report() + str(raised.value))
