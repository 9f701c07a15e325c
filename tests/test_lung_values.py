"""POPLAR and OAK: the paper's values, and with the defaults a separate plain program's."""

import pytest

from rmst_aug import AugmentedRMST, RMSTPowerPlanner, blinded_review, make_outcome
from tests.common import PAPER, printed

FIVE = ["METSITES", "BAGE", "TOBHX", "SEX", "HIST"]


def outcome(data):
    return make_outcome(data["OS"], data["OS.CNSR"], arm=data["TRT01P"], event_value=0)


def test_poplar(lung):
    test = AugmentedRMST(18, control="Docetaxel", **PAPER).fit(None, outcome(lung.poplar))
    found = [test.estimate_, *test.conf_int_, test.p_value_]
    assert found == [printed(value) for value in ("1.22", "-0.23", "2.67", "0.099")]


@pytest.mark.parametrize(("settings", "sizes"), [(PAPER, [710, 580]), ({}, [730, 580])])
def test_design(lung, settings, sizes):
    planner, y = RMSTPowerPlanner(18, 1.5, target_power=0.9, **settings), outcome(lung.docetaxel)
    assert [planner.fit(lung.docetaxel[c], y).sample_size(step=10) for c in ([], FIVE)] == sizes


@pytest.mark.parametrize(("count", "e2"), [(1, "15.259"), (2, "72.743")])
def test_table_6(lung, count, e2):
    planner = RMSTPowerPlanner(18, **PAPER).fit(
        lung.docetaxel[FIVE[:count]], outcome(lung.docetaxel)
    )
    assert planner.e2_ == printed(e2)


@pytest.mark.parametrize(
    ("n", "covariates", "settings", "estimate", "error"),
    [
        (580, [], PAPER, "0.985", "0.537"),
        (750, [], PAPER, "1.107", "0.466"),
        (580, [], {}, "0.9854", "0.5406"),
        (750, [], {}, "1.1069", "0.4694"),
        (580, FIVE, {}, "0.9234", "0.5177"),
        (750, FIVE, {}, "1.0586", "0.4506"),
    ],
)
def test_table_7(lung, n, covariates, settings, estimate, error):
    oak = lung.oak.head(n)
    test = AugmentedRMST(18, control="Docetaxel", **settings).fit(oak[covariates], outcome(oak))
    assert (test.estimate_, test.std_error_) == (printed(estimate), printed(error))


@pytest.mark.parametrize(("settings", "sizes"), [(PAPER, [832, 740]), ({}, [847, 743])])
def test_review(lung, settings, sizes):
    planner, early = RMSTPowerPlanner(18, 1.5, target_power=0.9, **settings), lung.oak.head(200)
    reviews = [blinded_review(planner, early[c], outcome(early), n_planned=580) for c in ([], FIVE)]
    assert [review.n_total for review in reviews] == sizes


def test_the_dot_in_oaks_tumour_size_is_refused(lung):
    with pytest.raises(ValueError, match=r"'blSLD' has missing values written as text \('\.'\)"):
        AugmentedRMST(18, control="Docetaxel").fit(lung.oak[["blSLD"]], outcome(lung.oak))
