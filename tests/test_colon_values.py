"""Values from Hattori and Uno's tables, and (†) from a separate plain program."""

import pytest
from sklearn.pipeline import make_pipeline

from rmst_aug import (
    AugmentedRMST,
    ForwardE2Selector,
    RMSTPowerPlanner,
    blinded_review,
)
from rmst_aug.datasets import load_colon
from tests.common import EIGHT, PAPER, THREE, printed


def test_the_data(earlier, trial):
    colon = load_colon()
    assert (len(colon), len(earlier.y), earlier.y["event"].sum(), len(trial.y)) == (
        888,
        305,
        164,
        583,
    )
    assert colon["id"].is_monotonic_increasing
    assert list(colon["differ"].cat.categories) == [1, 2, 3]
    assert list(colon["extent"].cat.categories) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("covariates", "powers", "n"),
    [
        ([], "676 688 700 711 722 732 743 752 762 771 780 789 797 805 813", 490),
        ([*THREE, "adhere"], "776 787 798 808 818 827 836 844 852 860 867 874 881 887 893", 390),
    ],
)
def test_table_3(earlier, covariates, powers, n):
    planner = RMSTPowerPlanner(1825, 150, **PAPER).fit(earlier.X[covariates], earlier.y)
    assert list(planner.predict_power(range(360, 501, 10))) == [
        printed(f".{p}") for p in powers.split()
    ]
    assert planner.sample_size(step=10) == n


@pytest.mark.parametrize(
    ("settings", "order", "e2"),
    [
        (
            PAPER,
            "nodes differ extent adhere obstruct perfor sex age",
            "413946.6 1062653.3 1136876.4 1159760.6 1164897.3 1166503.5 1166507.3 1166508.7",
        ),
        (
            {},
            "nodes differ extent adhere age obstruct perfor sex",
            "853744.4 1079773.3 1165104.9 1187924.1 1196162.8 1203465.4 1205709.0 1205747.2",
        ),
    ],
)
def test_selection_path(earlier, settings, order, e2):  # †
    path = (
        ForwardE2Selector(1825, n_features_to_select=8, **settings).fit(earlier.X, earlier.y).path_
    )
    assert list(path["covariate"]) == order.split()
    assert list(path["e2"]) == [printed(value) for value in e2.split()]


def test_table_4(earlier):
    selector = ForwardE2Selector(1825, n_features_to_select=8, **PAPER).fit(earlier.X, earlier.y)
    path = selector.power_path(490, 150)
    assert list(path["e2"].round()[[3, 4, 5, 6, 8]]) == [
        1136876,
        1159761,
        1164897,
        1166504,
        1166509,
    ]
    assert list(path["power"].round(3).loc[3:]) == [0.886, 0.887, 0.888, 0.888, 0.888, 0.888]


@pytest.mark.parametrize(
    ("column", "center", "e2"),
    [("differ", False, "228207.8"), ("nodes", False, "413947"), ("nodes", True, "846431")],
)
def test_one_covariate(earlier, column, center, e2):
    planner = RMSTPowerPlanner(1825, variance="martingale", center=center)
    assert planner.fit(earlier.X[[column]], earlier.y).e2_ == printed(e2)


def test_the_default_design(earlier):
    design = make_pipeline(ForwardE2Selector(1825), RMSTPowerPlanner(1825, 150))
    design.fit(earlier.X, earlier.y)
    assert list(design[0].get_feature_names_out()) == THREE
    assert design[-1].sample_size(step=10) == 390
    assert RMSTPowerPlanner(1825, 150).fit(None, earlier.y).sample_size(step=10) == 490


@pytest.mark.parametrize(
    ("settings", "sigma2", "sizes"),
    [({}, "1397965.8", [488, 387]), (PAPER, "1385756.5", [484, 385])],
)
def test_sizes(earlier, settings, sigma2, sizes):  # †
    for X, n in zip((None, earlier.X[THREE]), sizes, strict=True):
        planner = RMSTPowerPlanner(1825, 150, **settings).fit(X, earlier.y)
        assert (planner.sigma2_, planner.sample_size()) == (printed(sigma2), n)


@pytest.mark.parametrize(("covariates", "n"), [([], 452), (THREE, 391)])
def test_review(trial, covariates, n):  # †
    X, y = trial.X[covariates][:200], trial.y[:200]
    review = blinded_review(RMSTPowerPlanner(1825, 150), X, y, n_planned=390)
    assert (review.sigma2, review.n_total) == (printed("1295205.6"), n)


@pytest.mark.parametrize(
    ("covariates", "settings", "estimate", "error"),
    [
        (THREE, {}, "124.5172", "46.3229"),
        (EIGHT, {}, "120.7534", "45.8012"),
        (THREE, PAPER, "130.1594", "46.3224"),
        (EIGHT, PAPER, "128.3028", "45.9090"),
    ],
)
def test_augmented(trial, covariates, settings, estimate, error):  # †
    test = AugmentedRMST(1825, control="Lev", **settings).fit(trial.X[covariates], trial.y)
    assert (test.estimate_, test.std_error_) == (printed(estimate), printed(error))
