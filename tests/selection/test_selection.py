import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold

from rmst_aug import ForwardE2Selector
from rmst_aug.exceptions import NotEstimableError, SmallSampleWarning
from tests import plain
from tests.common import THREE, printed, random_trial


def test_the_path_matches_refitting_for_every_candidate():
    X, y = random_trial(90, 8, tied=True)
    X[:, 3] += X[:, 0]
    X = np.column_stack([X, X[:, 0] - X[:, 1], np.full(90, 0.1)])
    groups = {"a": [0, 5], "b": [1, 2, 8], "c": [3], "d": [4], "e": [6, 7], "f": [9]}
    path = ForwardE2Selector(3, n_features_to_select=6, feature_groups=groups).fit(X, y).path_
    m, taken = plain.Sample(y["time"], y["event"], 3).residuals(), []
    for row in path.itertuples():
        gains = {name: plain.e2(m, X[:, taken + columns]) for name, columns in groups.items()}
        assert (row.covariate, row.e2) == (
            max(gains, key=gains.get),
            pytest.approx(max(gains.values())),
        )
        taken += groups.pop(row.covariate)


def test_keep_enters_first_and_counts(earlier):
    selector = ForwardE2Selector(1825, keep=["sex", 1]).fit(earlier.X, earlier.y)
    assert list(selector.path_["covariate"]) == ["sex", "age", *THREE]
    selector.set_params(keep="sex", n_features_to_select=2).fit(earlier.X, earlier.y)
    assert list(selector.get_feature_names_out()) == ["sex", "nodes"]


@pytest.mark.parametrize(
    "groups",
    [
        {"differ": ["differ_1", "differ_2", "differ_3"], "extent": [f"extent_{k}" for k in "1234"]},
        [[6, 7, 8], [9, 10, 11, 12]],
        lambda name: name.split("_")[0],
    ],
)
def test_grouped_indicators_are_the_categorical(earlier, groups):
    selector = ForwardE2Selector(1825, feature_groups=groups).fit(
        pd.get_dummies(earlier.X), earlier.y
    )
    assert list(selector.path_["e2"]) == [
        printed(v) for v in ("853744.4", "1079773.3", "1165104.9")
    ]
    assert selector.get_support().sum() == 8


def test_held_out_gain_matches_cross_validated_regression():
    X, y = random_trial(120, 3)
    folds = KFold(4)
    selector = ForwardE2Selector(3, keep=[1, 0], n_features_to_select=2, cv=folds).fit(X, y)
    m = plain.Sample(y["time"], y["event"], 3).residuals()
    left = np.empty(120)
    for train, test in folds.split(X):  # the working model has slopes, and no intercept
        slopes = LinearRegression().fit(X[train, :2], m[train]).coef_
        left[test] = m[test] - (X[test, :2] - X[train, :2].mean(axis=0)) @ slopes
    assert selector.path_["held_out_reduction"][2] == pytest.approx(1 - left @ left / (m @ m))


@pytest.mark.filterwarnings("ignore:.*may be noise")
def test_cv_stops_before_the_noise():
    counts = []
    for seed in range(10):
        X, y = random_trial(200, 60, seed)
        chosen = [ForwardE2Selector(3, cv=cv).fit(X, y).get_support() for cv in (None, 5)]
        counts.append([chosen[0][1:].sum(), chosen[1][1:].sum(), chosen[1][0]])
    without, with_cv, found = np.mean(counts, axis=0)
    assert with_cv < 1 < 4 < without
    assert found == 1


@pytest.mark.filterwarnings("ignore:.*may be noise")
def test_selection_stops_at_what_the_subjects_can_carry():
    X, y = random_trial(40, 100)
    with pytest.warns(SmallSampleWarning, match="Selection stopped"):
        assert ForwardE2Selector(2, tol=0).fit(X, y).get_support().sum() == 20
    with pytest.raises(NotEstimableError, match="more than 40 subjects can carry"):
        ForwardE2Selector(2, n_features_to_select=30).fit(X, y)


def test_transform_keeps_the_kind_of_table(earlier):
    selector = ForwardE2Selector(1825).fit(earlier.X, earlier.y)
    pd.testing.assert_frame_equal(selector.transform(earlier.X), earlier.X[THREE])
    assert (
        selector.set_output(transform="pandas").transform(earlier.X)["differ"].dtype == "category"
    )

    X, y = random_trial(300, 3)
    selector = ForwardE2Selector(3, n_features_to_select=1).fit(X, y)
    assert_allclose(selector.transform(sparse.csr_matrix(X)).toarray(), X[:, :1])
    assert list(selector.transform(pd.DataFrame(X)).columns) == ["x0"]
    assert list(selector.set_output(transform="polars").transform(X).columns) == ["x0"]
    frame = pl.DataFrame(X, schema=["a", "b", "c"])
    assert ForwardE2Selector(3, n_features_to_select=1).fit_transform(frame, y).equals(frame[["a"]])


def test_nothing_selected_leaves_no_columns(earlier):
    selector = ForwardE2Selector(1825, tol=0.5).fit(earlier.X, earlier.y)
    assert selector.transform(earlier.X).shape == (305, 0)
    assert selector.power_path(400, 150).empty
    frame = pl.DataFrame({"age": earlier.X["age"].to_numpy()})
    assert selector.fit_transform(frame, earlier.y).shape == (305, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": ["node"]}, "keep names 'node'"),
        ({"feature_groups": [["age", "sex"], ["sex"]]}, "'sex' twice"),
        ({"feature_groups": ["age", "sex"]}, "must be a dict"),
        ({"feature_groups": {"age": ["sex"]}}, "another column's name"),
        ({"n_features_to_select": 9}, "the 8 feature"),
        ({"n_features_to_select": 1, "keep": ["age", "sex"]}, "the 2 in keep"),
        ({"n_features_to_select": 0.5}, "whole number"),
        ({"tol": -1}, "tol"),
        ({"cv": 1}, "cv"),
    ],
)
def test_bad_options(earlier, options, message):
    with pytest.raises(ValueError, match=message):
        ForwardE2Selector(1825, **options).fit(earlier.X, earlier.y)
