"""What the committee did, what may then be claimed, and how the reports say it."""

import io
import pickle
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from rmst_aug import AugmentedRMST, blinded_review, cut_at, make_outcome
from rmst_aug.exceptions import NotEstimableError, OffPlanWarning
from rmst_aug.plotting import BoundaryDisplay
from rmst_aug.sequential import KimDeMets
from tests.common import ignore_advice
from tests.sequential.trials import GROWING, THREE_DATES, design_18, look, trial

TWO_SIDED = {"alternative": "two-sided", "alpha": 0.05}
DESIGN = design_18(**THREE_DATES, futility=[0, 0.5])
STRONG, WEAK, HOPELESS = (trial(500, 36, ratio=ratio) for ratio in (0.5, 0.8, 1.3))


def through_csv(history):
    return pd.read_csv(io.StringIO(history.to_csv(index=False)))


def opening(result):
    return result.report().split("\n\n")[:2]


def test_a_stop_for_futility_is_recorded_with_its_overrun():
    advice = look(DESIGN, HOPELESS, 28)
    stopped = advice.record("stop")
    assert advice.history["action"].isna().all() and stopped.history["action"][0] == "stop"
    overrun = look(DESIGN, HOPELESS, 29, through_csv(stopped.history), final=True)
    assert (overrun.planned_look, overrun.decision) == ("overrun", "futility")
    for result in (stopped, overrun):
        title, first = opening(result)
        assert title == "### Final analysis" and "the committee stopped the trial" in first
        assert "**not shown**" in first and "went on past" not in first
        assert result.conditional_power == 0 and result.later_looks.empty
    with pytest.raises(ValueError, match=r"committee stopped it.*final=True"):
        look(DESIGN, HOPELESS, 35, stopped)


@ignore_advice
@pytest.mark.parametrize("first", [HOPELESS, WEAK])
def test_the_overrun_of_a_stop_without_a_crossing_cannot_make_a_claim(first):
    overrun = look(DESIGN, STRONG, 32, look(DESIGN, first, 28).record("stop"), final=True)
    assert overrun.z > overrun.efficacy_z and overrun.decision != "efficacy"
    assert overrun.p_value is None and overrun.conf_int is None
    text = overrun.report()
    assert "cannot make a claim" in text and "**shown**" not in text and "sided p" not in text


def test_a_stop_where_the_advice_was_to_continue_has_only_the_repeated_interval():
    stopped = look(DESIGN, WEAK, 28).record("stop")
    reach = stopped.efficacy_z * stopped.std_error
    interval = (stopped.difference - reach, stopped.difference + reach)
    assert stopped.repeated_interval == pytest.approx(interval)
    assert stopped.p_value is None and "but the committee stopped" in opening(stopped)[1]


@ignore_advice
def test_after_a_crossing_the_committee_may_continue_with_the_same_boundaries():
    crossing = look(DESIGN, STRONG, 28)
    with pytest.raises(ValueError, match=r'record\("continue"\)'):
        look(DESIGN, STRONG, 35, crossing)
    going_on = crossing.record("continue")
    assert going_on.p_value is None and 0.9 < going_on.conditional_power <= 1
    assert "no claim is made now" in going_on.report() and len(going_on.later_looks) == 2
    assert going_on.record("stop").p_value == crossing.p_value

    second = look(DESIGN, STRONG, 35, through_csv(going_on.history))
    link, spent = second.correlation.loc[1, 2], second.history["alpha_spent"]
    law = stats.multivariate_normal(cov=[[1, -link], [-link, 1]])
    new = law.cdf([crossing.efficacy_z, -second.efficacy_z])
    assert new == pytest.approx(spent[1] - spent[0], abs=2e-5)
    assert second.decision == "efficacy" and second.p_value is None

    faded = look(DESIGN, trial(500, 36), 54, going_on, final=True)
    assert faded.decision == "not shown" and faded.p_value is None
    assert "crossed earlier, at look 1, and the committee continued" in opening(faded)[1]
    with pytest.raises(ValueError, match="cannot continue"):
        faded.record("continue")


@ignore_advice
def test_a_history_that_has_lost_or_misspelt_its_action_is_refused():
    history = look(DESIGN, STRONG, 35, look(DESIGN, STRONG, 28).record("continue")).history
    with pytest.raises(ValueError, match="unless the column 'action' says continue"):
        look(DESIGN, STRONG, 54, history.drop(columns="action"), final=True)
    with pytest.raises(ValueError, match=r"column 'action'.*must be empty or among"):
        look(DESIGN, STRONG, 54, history.assign(action="go on"), final=True)


@pytest.mark.parametrize("closing", [{"final": True}, {"look": 3}])
def test_closing_the_trial_just_after_a_promising_look_warns_and_the_report_says_why(closing):
    data = trial(500, 36, ratio=0.68)
    first = look(DESIGN, data, 28)
    with pytest.warns(OffPlanWarning, match="chosen without sight of the results"):
        last = look(DESIGN, data, 28.03, first, **closing)
    assert (first.decision, last.decision) == ("continue", "efficacy")
    assert "**This result is valid only if that date was chosen" in last.report()


@ignore_advice
@pytest.mark.parametrize(("ratio", "decision"), [(2.0, "efficacy"), (0.5, "harm")])
def test_no_direction_is_called_benefit_or_harm_from_its_sign(ratio, decision):
    design = design_18(planner={"ratio": 1.4, **TWO_SIDED}, **THREE_DATES)
    result = look(design, trial(500, 36, ratio=ratio), 28)
    assert result.decision == decision and "a shorter RMST in arm 1" in repr(result)
    for text in (design.report(), result.report(), result.record("stop").report()):
        assert "efficacy means a **shorter** RMST" in text
        assert not re.search("benefit|harm", text, re.IGNORECASE)
    assert f"shown to be {'shorter' if ratio > 1 else 'longer'}" in result.report()


@ignore_advice
@pytest.mark.parametrize("label", ["None", "=1+1", "@x", "-2", "007", "1e5", "May 1", "a,b"])
def test_any_label_of_the_control_survives_a_csv_file(label):
    y, entry = WEAK
    data = make_outcome(y["time"], y["event"], np.where(y["arm"], "Drug", label)), entry
    analysis = AugmentedRMST(18, control=label)
    first = look(DESIGN, data, 28, analysis=analysis)
    history = through_csv(first.history)
    assert history["control"][0] == first.history["control"][0]
    assert history["control"][0][0].isalpha()
    assert look(DESIGN, data, 35, history, analysis=analysis).look == 2
    released = through_csv(history.assign(control=label).drop(columns="action"))
    for previous in (history, released):
        with pytest.raises(ValueError, match="The control at look 1 was"):
            look(DESIGN, data, 35, previous, analysis=AugmentedRMST(18, control="Drug"))


def test_the_reports_of_a_two_sided_design_lead_with_their_answer_and_agree_on_p():
    design = design_18(planner=TWO_SIDED, information=[0.6, 0.8, 1], spending=KimDeMets(2))
    protocol = design.report()
    assert protocol.split("\n\n")[1].startswith(f"A total of **{design.sample_size()}**")
    assert "on each side is 0.025 × t to the power ρ" in protocol
    # The first look spends 0.05 × 0.6², which is also its two-sided nominal p-value.
    assert f"| 0.01800 | {stats.norm.isf(0.009):.3f} | 0.01800 |" in protocol

    result = look(design, trial(500, 36, ratio=0.6), 28)
    title, first = opening(result)
    assert title == "### Interim analysis"
    assert first.startswith("The boundaries advise that the trial **stop for efficacy**")
    in_table = float(re.search(r"Observed: nominal p \| ([\d.]+)", result.report())[1])
    assert in_table == pytest.approx(result.p_value, rel=1e-3)  # they are equal at a first look


DESIGNS = [
    DESIGN,
    design_18(planner=TWO_SIDED, information=[0.6, 0.8, 1], futility="pocock", efficacy_at=[2]),
    design_18(planner={"hold": "ratio"}, **GROWING, futility=[None, 0.3]),
]
MEETING = st.tuples(
    st.sampled_from([0.1, 3.0, 7.0, 14.0]),  # the months since the last one
    st.sampled_from([{}, {}, {"look": "extra"}, {"look": 2}, {"look": 3}, {"final": True}]),
    st.sampled_from([None, "stop", "continue", "continue"]),
    st.sampled_from(["result", "csv", "pickle", "review"]),
)


def follow_the_refusal(error, take, last):
    """Make the call that the message names. None means that it says that the trial is over."""
    message = str(error)
    if "describe later data with AugmentedRMST" in message:
        return None
    if 'record("continue")' in message:
        assert take(last, final=True).planned_look == "overrun"
        return take(last.record("continue"), look="extra")
    if "call once more with final=True" in message:
        return take(last, final=True)
    assert 'or look="extra"' in message
    return take(last, look="extra")


@ignore_advice
@settings(max_examples=30)
@given(
    st.sampled_from(DESIGNS),
    st.sampled_from([0.5, 0.7, 0.8, 1.0, 1.9]),
    st.lists(MEETING, min_size=2, max_size=4),
)
def test_any_sequence_of_meetings(design, ratio, meetings):
    data, date, last, previous = trial(500, 36, ratio=ratio), 24.0, None, None
    for wait, named, action, keeping in meetings:
        date += wait

        def take(previous, design=design, date=date, **named):
            return look(design, data, date, previous, **named)

        try:
            result = take(previous, **named)
        except ValueError as error:
            assert not isinstance(error, NotEstimableError)
            if (result := follow_the_refusal(error, take, last)) is None:
                return
        if action is not None:
            try:
                result = result.record(action)
            except ValueError as error:
                assert 'record("stop")' in str(error)
                result = result.record("stop")
        check_result(result, design)
        last = pickle.loads(pickle.dumps(result)) if keeping == "pickle" else result
        previous = through_csv(last.history) if keeping == "csv" else last
        if keeping == "review":
            _, y, entry = cut_at(None, data[0], entry=data[1], cutoff=date, return_entry=True)
            limits = {"n_planned": 500, "n_max": 500, "allow_decrease": False}
            review = blinded_review(design, None, y, entry=entry, cutoff=date, **limits)
            assert str(review.n_total) in repr(review) and "Appendix" in review.report()
            design = review.planner


def check_result(result, design):
    history, text = result.history, result.report()
    assert result.decision in repr(result) and len(result.summary()) == len(history)
    assert "efficacy" in BoundaryDisplay.from_estimator(result).lines_
    plt.close()
    spent = history["alpha_spent"].to_numpy()
    assert (np.diff(spent) >= -1e-15).all() and spent[-1] <= design.planner.alpha + 1e-15
    if "**shown" in text:
        stop = history.iloc[-2 if result.planned_look == "overrun" else -1]
        assert abs(stop["z"]) >= stop["efficacy_z"] and stop["action"] != "continue"
