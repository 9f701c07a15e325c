"""Skipped, extra and late looks, looks with one boundary, and the overrun."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from rmst_aug import AugmentedRMST, make_outcome
from rmst_aug.curves import FollowUp, PiecewiseExponential
from rmst_aug.exceptions import OffPlanWarning
from rmst_aug.simulation import CurveScenario
from tests.common import ignore_advice
from tests.designs import simulate
from tests.sequential.test_off_plan import next_bound, obrien_fleming
from tests.sequential.trials import (
    GROWING,
    HAZARD_18,
    THREE_DATES,
    design_18,
    look,
    skipping,
    trial,
)

NULL, STRONG = trial(500, 36), trial(500, 36, ratio=0.55)
DESIGN, GROWS = design_18(**THREE_DATES, spend_by="follow-up"), design_18(**GROWING)
FIXED = design_18(cutoffs=[28, 36, 54], spending_times=[0.3, 0.6, 1])


@pytest.mark.parametrize("named", [{"final": True}, {"look": 3}, {"look": 2}, {}])
def test_a_final_look_uses_the_last_horizon_and_spends_the_rest(named):
    result = look(GROWS, NULL, 54, look(GROWS, NULL, 24), **named)
    assert result.history["tau"].tolist() == [12, 18]
    assert (result.look, result.planned_look, result.decision) == (2, 3, "not shown")
    assert result.history["alpha_spent"][1] == 0.025


def test_the_last_date_is_final_after_a_skipped_look():
    first = look(FIXED, NULL, 28)
    last = look(FIXED, NULL, 54, first)
    assert (last.decision, last.conditional_power) == ("not shown", 0)
    expected = next_bound(first.efficacy_z, last.std_error / first.std_error, 0.025)
    assert last.efficacy_z == pytest.approx(expected, abs=2e-3)


@skipping
def test_follow_up_is_over_at_the_planned_end_only_if_nearly_all_of_it_is_in():
    late, slow = (look(DESIGN, trial(500, accrual), 54, look=2) for accrual in (38, 52))
    assert late.follow_up_fraction > 0.95 > slow.follow_up_fraction
    assert (late.decision, slow.decision) == ("not shown", "continue")


def test_an_unnamed_look_that_closes_the_trial_early_warns_and_an_extra_one_does_not_close_it():
    second = look(DESIGN, NULL, 28, look(DESIGN, NULL, 24))
    with pytest.warns(OffPlanWarning, match=r"only 8\d% of the planned.*The result stands"):
        assert look(DESIGN, NULL, 35, second).decision == "not shown"
    result = look(DESIGN, NULL, 24, look="extra")
    for number, date in enumerate([28, 35, 54], start=1):
        assert result.decision == "continue"
        result = look(DESIGN, NULL, date, result, look=number)
    assert result.history["planned_look"].tolist() == [0, 1, 2, 3]


def test_a_look_that_is_not_in_the_history_is_pointed_out():
    with pytest.warns(OffPlanWarning, match="no previous was given"):
        assert "did not hold planned looks 1 and 2" in look(DESIGN, NULL, 54, final=True).report()
    last = look(DESIGN, NULL, 54, look(DESIGN, NULL, 24), final=True)
    assert "planned look 2, according to the history" in str(last)


def test_an_interim_look_leaves_alpha_for_the_last():
    result = look(DESIGN, NULL, 54, look="extra")
    assert (result.follow_up_fraction, result.decision) == (pytest.approx(1, abs=1e-3), "continue")
    assert result.history["alpha_spent"][0] == pytest.approx(obrien_fleming(0.95))


@skipping
def test_an_extra_look_interpolates_its_spending_time():
    information = FIXED.boundaries(500)["information"]
    result = look(FIXED, trial(500, 50), 40, look="extra")
    expected = np.interp(result.follow_up_fraction, information / information[3], [0.3, 0.6, 1])
    assert 0.3 < expected < 0.6
    assert result.history["spending_time"][0] == pytest.approx(expected, abs=1e-3)
    early = look(GROWS, NULL, 16, look="extra")  # by date, since nobody can reach the last tau
    assert early.history.loc[0, ["tau", "spending_time"]].tolist() == [12, pytest.approx(0.2)]
    assert look(GROWS, NULL, 45, look(GROWS, NULL, 36, look=2), look="extra").analysis.tau == 15


def test_an_unnamed_look_near_anothers_date_warns_if_that_matters():
    with pytest.warns(OffPlanWarning, match="nearer that of look 2.*look="):
        look(FIXED, NULL, 36)
    assert not look(DESIGN, NULL, 35).warnings
    assert not look(FIXED, NULL, 36, look(FIXED, NULL, 28), look=2).warnings


@skipping
def test_enrolment_that_closed_short_warns():
    with pytest.warns(OffPlanWarning, match="pass n_planned=500"):
        assert look(DESIGN, NULL, 54, look=2, n_planned=504).decision == "continue"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"look": 1}, "never renamed"),
        ({"look": 4}, "look.*limit is 3"),
        ({"look": "final"}, 'unless it is "extra"'),
        ({"look": True}, "whole number"),
        ({"look": "extra", "final": True}, "never final"),
    ],
)
def test_a_name_that_cannot_be_right(options, message):
    with pytest.raises(ValueError, match=message):
        look(DESIGN, NULL, 35, look(DESIGN, NULL, 28), **options)


def test_what_a_look_does_not_spend_is_carried_on():
    looks = {"information": [0.6, 0.8, 1], "futility": "obrien-fleming", "spend_by": "follow-up"}
    design = design_18(**looks, efficacy_at=[2], futility_at=[1])
    table = design.boundaries(500)
    second = stats.norm.isf(obrien_fleming(0.8))
    assert_allclose(
        table["efficacy_z"], [20, second, next_bound(second, 0.8**0.5, 0.025)], atol=1e-4
    )
    assert table["futility_z"].isna().tolist() == [False, True, False]
    first = look(design, STRONG, table["cutoff"][1], look=1)
    assert (first.z > 3, first.decision, first.history["alpha_spent"][0]) == (True, "continue", 0)
    result = look(design, STRONG, table["cutoff"][2], first, look=2)
    assert result.efficacy_z == pytest.approx(second, abs=0.01)
    assert np.isnan(result.futility_z)

    late = design_18(**looks, futility_at=[2], efficacy_at=[])
    drift = late.planner_.effect_ * late.boundaries(500)["information"][2] ** 0.5
    expected = drift + stats.norm.ppf(obrien_fleming(0.8, 0.2))
    assert late.boundaries(500)["futility_z"][2] == pytest.approx(expected, abs=1e-4)
    on_plan = trial(500, 36, ratio=0.7)
    result = look(late, on_plan, table["cutoff"][2], look(late, on_plan, table["cutoff"][1]))
    assert result.futility_z == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"efficacy_at": [0]}, "counted from 1"),
        ({"efficacy_at": [4]}, "limit is 3"),
        ({"futility_at": [1]}, "needs a futility boundary"),
        ({"spend_by": "followup"}, "'follow-up'"),
    ],
)
def test_options_that_cannot_be_right(options, message):
    with pytest.raises(ValueError, match=message):
        design_18(**THREE_DATES, **options)


def test_the_overrun_replaces_the_stopping_look():
    data = trial(500, 36, ratio=0.68)
    first = look(DESIGN, data, 24, look=1)
    stop = look(DESIGN, data, 40, first, look=2)
    assert (first.decision, stop.decision) == ("continue", "efficacy")
    with pytest.raises(ValueError, match="call once more with final=True"):
        look(DESIGN, data, 44, stop)
    result = look(DESIGN, data, 44, stop, final=True)
    assert (result.decision, result.planned_look) == ("efficacy", "overrun")
    link, spent = result.std_error / first.std_error, stop.history["alpha_spent"][1]
    law = stats.multivariate_normal(cov=[[1, link], [link, 1]])
    assert result.p_value == pytest.approx(1 - law.cdf([first.efficacy_z, result.z]), rel=0.01)
    assert result.efficacy_z == pytest.approx(next_bound(first.efficacy_z, link, spent), abs=3e-3)
    with pytest.raises(ValueError, match="overrun has been analysed"):
        look(DESIGN, data, 50, result, final=True)


@pytest.mark.parametrize("decision", ["efficacy", "harm"])
def test_the_decision_stands_if_the_overrun_is_weaker(decision):
    design = design_18(planner={"alternative": "two-sided", "alpha": 0.05}, **GROWING)
    (y, entry), arm = trial(500, 36, ratio=0.4), np.arange(500) % 2 == (decision == "efficacy")
    stop = look(design, (make_outcome(y["time"], y["event"], arm), entry), 24)
    with pytest.warns(OffPlanWarning):
        result = look(design, NULL, 30, stop, final=True)
    assert any("would not have crossed" in message for message in result.warnings)
    assert (result.decision, result.analysis.tau) == (decision, 12)
    assert result.p_value == pytest.approx(result.analysis.p_value_)
    assert "**Those fuller data would not have crossed" in result.report()


@ignore_advice
def test_a_simulated_trial_whose_follow_up_ends_early_is_final_at_the_last_horizon():
    curves = (PiecewiseExponential(HAZARD_18 * r) for r in (1, 0.9))
    scenario = CurveScenario(*curves, censoring=FollowUp(12, 18))
    run = {"n": 300, "n_trials": 30}
    trials = simulate(scenario, AugmentedRMST(18), looks=GROWS, **run).trials.query("look == 2")
    assert len(trials) > 20
    error = simulate(scenario, AugmentedRMST(18), **run).trials["std_error"].mean()
    assert trials["std_error"].mean() == pytest.approx(error, rel=0.02)
