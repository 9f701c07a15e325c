"""A review of a sequential design: it always prints, and later looks get its calendar."""

import re

import numpy as np
import pytest

from rmst_aug import (
    AugmentedRMST,
    blinded_review,
    cut_at,
    interim_analysis,
    load_design,
    save_design,
)
from rmst_aug.curves import FollowUp, PiecewiseExponential
from rmst_aug.exceptions import NotEstimableError
from rmst_aug.planning._review import forecast
from rmst_aug.sequential import SequentialPlanner
from tests.common import ignore_advice
from tests.sequential.trials import difference, look, planner_for, trial, variance

pytestmark = ignore_advice


def review_of(design, data, date, n_planned, **options):
    _, y, entry = cut_at(None, data[0], entry=data[1], cutoff=date, return_entry=True)
    return blinded_review(design, None, y, n_planned=n_planned, entry=entry, cutoff=date, **options)


def rare_events(hold):
    planner = planner_for(36, FollowUp.at_rate(240, 24), 0.8, hold, target_power=0.9)
    design = SequentialPlanner(planner, information=[0.7, 0.85, 1])
    n = design.fit_curves(PiecewiseExponential(0.00375)).sample_size()
    return design, trial(n, n / 240, 0.8 * 0.00375, 0.8), n


def test_with_few_events_the_review_prints_and_its_date_is_that_for_the_held_ratio():
    design, data, n = rare_events("ratio")
    review = review_of(design, data, 38, n)
    assert 70 < review.final_cutoff < 90
    assert review.final_cutoff == review.effects.loc["ratio", "final_cutoff"]

    def followed(time):
        return np.minimum(240 * (review.final_cutoff - time), review.n_total)

    # One analysis on that date has a little more than the 90% that three looks need.
    z = difference(0.003, 0.8, 36) / np.sqrt(variance(0.003, 0.8, 36, followed))
    assert z == pytest.approx(3.29, abs=0.1)
    body, _, appendix = review.report().partition("#### Appendix")
    assert body.split("\n\n")[1].startswith(f"The new total is **{review.n_total}**")
    assert body.count("target power is reached") == 1 and "Difference:" in appendix
    assert f"{review.final_cutoff:.2f}" in repr(review)


def test_a_size_so_small_that_the_first_look_must_wait_for_tau_can_still_be_monitored():
    design, data, n = rare_events("difference")
    review = review_of(design, data, 38, n)
    assert review.n_required < n and "Needed" in repr(review) and review.report()
    assert look(review.planner, data, 45, n_planned=review.n_required, look=1).planned_look == 1


def test_an_error_in_a_side_calculation_is_given_as_its_reason_and_never_as_no_date(monkeypatch):
    real = forecast._first_cutoff_with_power

    def failing_for_the_difference(model, *arguments):
        if model.settings.hazard_ratios is None or model.stated_effects[0] > 0.42:
            raise NotEstimableError("There is a reason. And a remedy.")
        return real(model, *arguments)

    monkeypatch.setattr(forecast, "_first_cutoff_with_power", failing_for_the_difference)
    design, data, n = rare_events("ratio")
    review = review_of(design, data, 38, n)
    assert review.final_cutoff is not None
    assert "its date is left out, because there is a reason" in review.report()


def fast_enrolment():
    planner = planner_for(24, FollowUp.at_rate(25, 6))
    design = SequentialPlanner(planner, information=[0.7, 0.85, 1])
    n = design.fit_curves(PiecewiseExponential(0.025)).sample_size()
    return design, trial(n, n / 45, 0.025, 0.9), n


def test_a_named_look_before_the_reviews_date_does_not_close_the_trial(tmp_path):
    design, data, n = fast_enrolment()
    review = review_of(design, data, 25, n, allow_decrease=False, n_max=n)
    save_design(review, tmp_path / "review.json")
    for planner in (review.planner, load_design(tmp_path / "review.json")):
        first = look(planner, data, 25.5, look=1)
        second = look(planner, data, review.final_cutoff - 0.5, first, look=2)
        assert review.final_cutoff - 0.5 > n / 45 + 6  # the design's follow-up is over
        assert second.planned_look == 2 and second.history["alpha_spent"][1] < 0.025
        assert second.later_looks["cutoff"].tolist() == pytest.approx([review.final_cutoff])
        assert look(planner, data, review.final_cutoff, second, final=True).planned_look == 3


def test_the_calendar_changes_no_boundary_and_the_table_has_the_projected_enrolment():
    design, _, n = fast_enrolment()
    data = trial(n, n / 10, 0.025, 0.9)  # 10 enter in a month, where 25 were planned
    limits = {"allow_decrease": False, "n_max": n}
    dated = review_of(design, data, 30, n, **limits)
    undated = blinded_review(
        design, *cut_at(None, data[0], entry=data[1], cutoff=30), n_planned=n, **limits
    )
    with_dates, without = (look(review.planner, data, 40, look=1) for review in (dated, undated))
    assert with_dates.history.equals(without.history)
    planned = int(re.search(r"Subjects \| 400 \| (\d+)", with_dates.report())[1])
    assert planned == pytest.approx(400, abs=3)
    assert "The review had no entry dates" in without.report()


def test_a_look_that_is_given_the_size_from_before_the_review_warns(tmp_path):
    design, data, n = rare_events("ratio")
    review = review_of(design, data, 38, n)
    assert review.n_total > n
    save_design(review, tmp_path / "reviewed.json")
    for planner in (review.planner, load_design(tmp_path / "reviewed.json")):
        for size in (n, review.n_total):
            _, y, entry = cut_at(None, data[0], entry=data[1], cutoff=45, return_entry=True)
            dated = {"n_planned": size, "entry": entry, "cutoff": 45}
            result = interim_analysis(planner, AugmentedRMST(36), None, y, **dated)
            assert ("before the blinded review" in " ".join(result.warnings)) == (size == n)
