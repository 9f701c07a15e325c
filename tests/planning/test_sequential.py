"""Designs with looks."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from rmst_aug import ForwardE2Selector, RMSTPowerPlanner, blinded_review
from rmst_aug.curves import FollowUp, ProportionalHazards
from rmst_aug.sequential import SequentialPlanner
from rmst_aug.validation._reference_values import expected
from tests.common import THREE, ignore_advice
from tests.designs import GROWING, MEDIAN_12, ONE_SIDED, design_a


@pytest.mark.parametrize(
    ("options", "cutoffs", "z", "reject"),
    [  # from a separate plain program
        (
            {"variance_reduction": 0.3},
            [24.863626, 33.675621],
            [2.962588, 2.364888, 2.013951],
            [0.300827, 0.437983, 0.189235],
        ),
        (GROWING, [16, 30], [3.928573, 2.670548, 1.976198], [0.006716, 0.388346, 0.490482]),
    ],
)
def test_design_a(options, cutoffs, z, reject):
    design = design_a(**options)
    table = design.boundaries(540)
    assert_allclose(table["cutoff"], [*cutoffs, 54], atol=0.01)
    assert_allclose(table[["efficacy_z", "reject"]].T, [z, reject], atol=2e-4)
    assert design.predict_power(540) == pytest.approx(sum(reject), abs=2e-4)


def test_the_size_and_facts_of_design_a():
    design = design_a(planner={"target_power": 0.9})
    table, facts = design.boundaries(540), design.summary(540)
    assert design.sample_size() == np.ceil(692.86)
    lrstat = expected("three_look_design")
    dates, early = np.array(lrstat[:2]), lrstat[5:7]
    stops = [*early, 1 - sum(early)]
    assert facts["expected_n"] == pytest.approx(np.dot(stops, [*15 * dates, 540]), rel=1e-4)
    null = np.diff([0, *table["alpha_spent"][:2], 1])
    assert facts["expected_duration_null"] == pytest.approx(null @ table["cutoff"])
    assert table["events"][3] == pytest.approx(design.planner_.expected_events(540))


@ignore_advice
@pytest.mark.parametrize(
    ("looks", "count", "factor"),
    [  # gsDesign's and rpact's
        ({}, 3, 1.011853),
        ({}, 5, 1.023078),
        ({"spending": "pocock"}, 3, 1.154220),
        ({"spending": lambda t, total: total * np.expm1(4 * t) / np.expm1(4)}, 3, 1.015197),
        ({"futility": "obrien-fleming"}, 3, 1.059393),
    ],
)
def test_textbook_inflation(looks, count, factor):
    planner = RMSTPowerPlanner(2, 0.005, target_power=0.9, censoring=FollowUp(100, 2), **ONE_SIDED)
    design = SequentialPlanner(
        planner, information=np.arange(1, count + 1) / count, **looks
    ).fit_curves(MEDIAN_12)
    assert design.sample_size() / planner.fit_curves(MEDIAN_12).sample_size() == pytest.approx(
        factor, abs=5e-5
    )
    if "futility" in looks:
        assert_allclose(design.boundaries()["futility_z"][:2], [-0.694541, 1.002460], atol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"effect": -150},
        {"effect": 0, "alternative": "less", "margin": 150, "small_sample": True},
        {
            "effect": 150,
            "treated_fraction": 0.7,
            "small_sample": True,
            "censoring": FollowUp.at_rate(0.3, 1200),
        },
    ],
)
def test_one_look_is_the_one_look_planner(earlier, options):
    planner = RMSTPowerPlanner(1825, **{"censoring": FollowUp(2000, 1200)} | options)
    design = SequentialPlanner(planner, information=[1]).fit(earlier.X[THREE], earlier.y)
    planner.fit(earlier.X[THREE], earlier.y)
    assert design.sample_size() == planner.sample_size()
    assert design.predict_power(400) == pytest.approx(planner.predict_power(400), abs=1e-5)


def test_a_two_sided_design_spends_half_on_each_side():
    two = design_a(planner={"alternative": "two-sided", "alpha": 0.05}).boundaries(540)
    assert_allclose(two["efficacy_z"], [2.962588, 2.359018, 2.014084], atol=2e-4)
    assert two["alpha_spent"][3] == 0.05


@ignore_advice
def test_data_give_each_horizon_its_own_gain(earlier):
    options = {"censoring": FollowUp(2000, 1825), "effect_shape": ProportionalHazards()}
    looks = {"cutoffs": [2600, 3825], "taus": [600, 1825], "spending_times": [0.5, 1]}
    design = SequentialPlanner(RMSTPowerPlanner(1825, 1e-3, **options), **looks).fit(
        earlier.X[THREE], earlier.y
    )
    short = RMSTPowerPlanner(600, censoring=FollowUp(2000, 600)).fit(earlier.X[THREE], earlier.y)
    assert 400 / design.boundaries(400)["information"][1] == pytest.approx(
        short.sigma2_ - short.e2_ / 4, rel=1e-4
    )


def test_a_review_of_a_design_with_looks(earlier, trial):
    planner = RMSTPowerPlanner(1825, 150, censoring=FollowUp(6000, 1825), **ONE_SIDED)
    inner = make_pipeline(ForwardE2Selector(1825), planner)
    design = SequentialPlanner(inner, information=[0.6, 1], spending="pocock").fit(
        earlier.X, earlier.y
    )
    X, y = trial.X[:200], trial.y[:200]
    review, one_look = (blinded_review(d, X, y, n_planned=440) for d in (design, design.planner_))
    factor = design.sample_size() / design.planner_[-1].sample_size()
    assert review.n_total / one_look.n_total == pytest.approx(factor, abs=0.01) != 1
    assert review.covariates == tuple(THREE)
    assert review.planner.predict_power(review.n_total - 1) < 0.8 <= review.power
    assert review.n_interval[0] < review.n_total < review.n_interval[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"information": [1 / 3, 2 / 3, 1]},
            r"before anyone can reach tau=18: by that date, .* is already 0\.3\d\d",
        ),
        ({"cutoffs": [18, 54]}, "nobody can have been followed"),
        ({"information": [0.75, 0.5, 1]}, "must increase"),
        ({"information": [0.5, 0.75]}, "must end in 1"),
        ({"cutoffs": [24, 50]}, "must end in 54"),
        ({"cutoffs": pd.to_datetime(["2030-01-01", "2031-01-01"])}, "must be numbers"),
        ({"information": np.linspace(0.5, 1, 11)}, "limit is 1 to 10"),
        ({"cutoffs": [24, 54], "information": [0.5, 1]}, "either information="),
        ({"taus": [12, 15, 18]}, "cutoffs= and spending_times="),
        ({"spending_times": [0.5, 1]}, "an entry for every look"),
        ({"spending": "OF"}, "obrien-fleming"),
        ({"futility": lambda t, total: total * (1 - t)}, "may not fall"),
        ({"planner": {"censoring": None}}, "need a study calendar"),
        ({"planner": {"censoring": FollowUp.at_rate(15, 18)}, "cutoffs": [24, 54]}, "for_size"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        design_a(**options)
