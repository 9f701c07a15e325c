"""A review of a design that is stated by a hazard ratio, and its forecast of the final analysis."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from rmst_aug import EntryDates, blinded_review, cut_at, make_outcome
from rmst_aug.curves import FollowUp, PiecewiseExponential, ProportionalHazards
from rmst_aug.exceptions import NotEstimableError, OptimisticPlanWarning
from tests.common import ignore_advice
from tests.sequential.trials import (
    GROWING,
    HAZARD_18,
    design_18,
    design_36,
    difference,
    hazard_for,
    look,
    on_date,
    planner_for,
    trial,
    variance,
)


def planned(hold="difference", ratio=0.75, **options):
    planner = planner_for(36, FollowUp(48, 24), ratio, hold, **{"target_power": 0.9} | options)
    return planner.fit_curves(PiecewiseExponential(hazard_for(0.2)))


def review(design, data, cutoff, dated=False, **options):
    _, y, entry = cut_at(None, data[0], entry=data[1], cutoff=cutoff, return_entry=True)
    options |= {"entry": entry, "cutoff": cutoff} if dated else {}
    return blinded_review(design, None, y, **{"n_planned": len(data[0])} | options)


FEWER = trial(3748, 48, hazard_for(0.15), 0.75)
NEEDED = 5062  # by a separate plain implementation, as are 3,748 and the power of 0.69


def test_holding_the_difference_states_the_ratio_too_and_warns():
    assert planned().sample_size() == 3748
    with pytest.warns(OptimisticPlanWarning, match=r'have power 0\.(69|70).*hold="ratio"'):
        result = review(planned(), FEWER, 38)
    assert result.n_total == result.n_enrolled
    assert result.effects.loc["ratio", "n_required"] == pytest.approx(NEEDED, rel=0.02)
    assert "proportional hazards are not assumed" not in result.report()
    assert f"{result.effects.loc['ratio', 'n_required']:.0f} are needed" in result.report()
    with pytest.warns(OptimisticPlanWarning, match="hazard ratio of 0.75"):
        review(result.planner, FEWER, 44)


def test_holding_the_ratio_grows_the_trial():
    result = review(planned("ratio"), FEWER, 38)
    assert result.n_total == pytest.approx(NEEDED, rel=0.02)
    expected = [difference(hazard_for(risk), 0.75, 36) for risk in (0.2, 0.15)]
    assert result.effects["effect"].tolist() == pytest.approx(expected, rel=0.02)
    assert "Hazard ratio (held)" in repr(result)
    assert "hold='ratio'" in result.report()


def test_with_competing_events_the_cause_specific_hazard_is_split():
    (y, _), other = (
        trial(40_000, 1, 0.02, 0.7),
        -np.log((np.arange(40_000) * 2**0.5 + 0.5) % 1) / 0.03,
    )
    causes = make_outcome(np.minimum(y["time"], other), 1 + (other < y["time"]), competing=2)
    planner = planner_for(36, FollowUp(48, 24), hold="ratio").fit(None, causes[y["arm"] == 0])
    lost = [h / (h + 0.03) * (36 + np.expm1(-36 * (h + 0.03)) / (h + 0.03)) for h in (0.02, 0.014)]
    result = blinded_review(planner, None, causes, n_planned=900)
    assert result.planner.effect_ == pytest.approx(lost[0] - lost[1], rel=0.005)


@ignore_advice
def test_a_ratio_that_no_longer_clears_the_margin():
    data, options = trial(3000, 48, hazard_for(0.45), 1.1), {"ratio": 1.1, "margin": 0.6}
    with pytest.raises(NotEstimableError, match="No size suffices"):
        review(planned("ratio", **options), data, 40)
    result = review(planned(**options), data, 40, dated=True)
    assert result.effects.loc["ratio", "n_required"] == np.inf
    assert result.final_cutoff is None
    assert "no size suffices" in " ".join(result.warnings)


def test_a_ratio_is_held_at_every_horizon_and_the_looks_go_on():
    design, data = (
        design_18(planner={"hold": "ratio"}, **GROWING),
        trial(900, 36, HAZARD_18 / 2, 0.7),
    )
    result = review(design, data, 23, n_planned=500)
    truth = design_18(**GROWING).fit_curves(PiecewiseExponential(HAZARD_18 / 2))
    rejections = (d.boundaries(800)["reject"].tolist() for d in (result.planner, truth))
    assert next(rejections) == pytest.approx(next(rejections), abs=0.02)
    assert look(result.planner, data, 24).decision == "continue"


@ignore_advice
def test_futility_after_a_review_that_held_the_difference_still_knows_the_ratio():
    design, data = design_36(futility="obrien-fleming"), trial(2400, 48, hazard_for(0.12), 0.7)
    result = look(review(design, data, 38).planner, data, 44)
    beta = 2 * stats.norm.sf(stats.norm.isf(0.1) / np.sqrt(result.history["spending_time"][0]))
    drift = difference(hazard_for(0.12), 0.7, 36) / result.std_error
    assert result.futility_z == pytest.approx(drift + stats.norm.ppf(beta), abs=0.04)


def test_hold_needs_a_ratio():
    with pytest.raises(ValueError, match="needs a ratio"):
        ProportionalHazards(hold="ratio")


@ignore_advice
@pytest.mark.parametrize(("accrual", "risk"), [(48, 0.17), (60, 0.17), (48, 0.23)])
def test_the_forecast_waits_for_both_the_difference_and_the_ratio(accrual, risk):
    data, hazard = trial(4800, accrual, hazard_for(risk), 0.75), hazard_for(risk)
    result = review(planned(), data, 40, dated=True, allow_decrease=False)
    effect = min(difference(hazard_for(r), 0.75, 36) for r in (0.2, risk))

    def surplus(date):
        error = variance(hazard, 0.75, 36, on_date(data[1], date)) ** 0.5
        return effect / error - stats.norm.ppf([0.975, 0.9]).sum()

    assert result.n_total == 4800
    assert result.final_cutoff == pytest.approx(optimize.brentq(surplus, accrual, 96), abs=1.2)


def test_the_forecast_is_a_date_no_sooner_than_the_last_entry():
    y, entry = trial(9000, 60, hazard_for(0.2), 0.75)
    dates = pd.Timestamp("2030-01-01") + pd.to_timedelta(entry * 30.4375, unit="D")
    data = y, EntryDates(dates, unit="months")
    result = review(planned("ratio"), data, "2033-06-01", dated=True, allow_decrease=False)
    assert abs((result.final_cutoff - dates[-1]).days) <= 2
    assert f"on {result.final_cutoff:%Y-%m-%d}" in result.report()


@ignore_advice
def test_no_date_helps_a_trial_that_is_too_small():
    assert review(planned("ratio"), FEWER, 38, dated=True, n_max=4000).final_cutoff is None
    assert review(planned("ratio"), FEWER, 38).final_cutoff is None
    with pytest.raises(ValueError, match="both, or neither"):
        blinded_review(planned(), None, FEWER[0], n_planned=3748, cutoff=38)


def test_dropout_that_the_dates_show_warns_unless_it_is_flagged():
    y, entry = trial(3748, 48, hazard_for(0.2), 0.75)
    leaves = -np.log((np.arange(3748) * 2**0.5 + 0.5) % 1) / 0.04
    data = make_outcome(np.minimum(y["time"], leaves), y["time"] <= leaves), entry
    with pytest.warns(OptimisticPlanWarning, match=r"dropout hazard is about 0\.0(39|4)"):
        review(planned("ratio"), data, 44, dated=True)


@ignore_advice
def test_after_a_review_the_planned_enrolment_keeps_the_protocols_pace():
    design = design_18(planner={"hold": "ratio"}, information=[0.7, 1])
    data = trial(900, 60, HAZARD_18 / 2, 0.8)
    found = review(design, data, 24, dated=True, n_planned=540)
    result = look(found.planner, data, 32, n_planned=found.n_total)
    assert found.n_total > 700
    assert "| Subjects | 480 | 480 |" in result.report()
    assert found.effects["final_cutoff"].max() == found.final_cutoff
