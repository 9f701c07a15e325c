"""Censoring that depends on covariates."""

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter, WeibullAFTFitter
from numpy.testing import assert_allclose
from sksurv.ensemble import RandomSurvivalForest
from sksurv.linear_model import CoxPHSurvivalAnalysis

from rmst_aug import AugmentedRMST, make_outcome
from rmst_aug._core import doubly_robust
from rmst_aug.exceptions import ExtremeWeightsWarning, WorkingModelWarning
from tests import plain
from tests.common import ignore_advice, random_trial
from tests.designs import dependent_trial

COX = {"censoring_model": "cox"}


def trial(n, seed=0, **options):
    return dependent_trial(n, np.random.default_rng(seed), **options)


@ignore_advice
@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("model", ["cox", CoxPHFitter()], ids=["cox", "fitter"])
def test_without_covariates_it_is_the_unadjusted_analysis(tied, model):
    _, y = random_trial(300, 1, tied=tied)
    expected = AugmentedRMST(3, start=0.7).fit(None, y)
    # A constant column takes the whole way through the models and the formula.
    for X in (None, np.ones((300, 1)))[: 1 + isinstance(model, str)]:
        test = AugmentedRMST(3, start=0.7, censoring_model=model).fit(X, y)
        assert_allclose(
            [test.estimate_, test.std_error_], [expected.estimate_, expected.std_error_]
        )


@ignore_advice
def test_it_matches_the_plain_version():
    (X, y), influence, means = trial(160), np.zeros(160), []
    for arm in (0, 1):
        rows = y["arm"] == arm
        time, event = y["time"][rows], y["event"][rows]
        data = pd.DataFrame(X[rows]).assign(time=np.minimum(time, 3))
        tables = [
            CoxPHFitter()
            .fit(data.assign(flag=flag & (time < 3)), "time", "flag")
            .predict_survival_function(data)
            for flag in (event, ~event)
        ]
        found = plain.doubly_robust(
            time, event, 3, *(lambda i, t, table=table: table.at[t, i] for table in tables)
        )
        means.append(found.mean())
        influence[rows] = (found - found.mean()) * (2 * arm - 1) / rows.mean()
    share, V = y["arm"].mean(), X - X.mean(axis=0)
    W = (y["arm"] - share)[:, None] * V
    removed = W @ np.linalg.solve(share * (1 - share) * V.T @ V, W.T @ influence)
    test = AugmentedRMST(3, **COX).fit(X, y)
    # lifelines' baseline is Breslow's, and ours differs from it by about 1/(2·at risk).
    assert test.estimate_ == pytest.approx(means[1] - means[0] - removed.mean(), abs=1e-3)
    assert test.std_error_ == pytest.approx(np.linalg.norm(influence - removed) / 160, rel=3e-3)


@ignore_advice
def test_it_removes_the_bias_and_a_coarser_grid_hardly_matters(monkeypatch):
    X, y = trial(12_000)
    naive, robust = (AugmentedRMST(3, **options).fit(X, y) for options in ({}, COX))
    assert abs(robust.estimate_) < 3 * robust.std_error_
    assert naive.estimate_ - robust.estimate_ == pytest.approx(0.062, abs=0.015)
    X, y = X[:4500], y[:4500]
    thinned = AugmentedRMST(3, **COX).fit(X, y)
    monkeypatch.setattr(doubly_robust, "MOST_STEPS", 10**6)
    whole = AugmentedRMST(3, **COX).fit(X, y)
    assert 0 < abs(thinned.estimate_ - whole.estimate_) < whole.std_error_ / 100


@ignore_advice
@pytest.mark.parametrize(
    "model",
    [
        CoxPHFitter(),
        WeibullAFTFitter(),
        CoxPHSurvivalAnalysis(),
        RandomSurvivalForest(15, min_samples_leaf=30),
    ],
    ids=lambda model: type(model).__name__,
)
def test_other_models_out_of_fold(model):
    X, y = trial(400)
    X = np.column_stack([X, X[:, 0]])  # collinear
    expected = AugmentedRMST(3, **COX).fit(X, y)
    test = AugmentedRMST(3, censoring_model=model, survival_model=model, cv=3, random_state=0).fit(
        X, y
    )
    assert test.estimate_ == pytest.approx(expected.estimate_, abs=expected.std_error_)
    assert test.std_error_ == pytest.approx(expected.std_error_, rel=0.1)
    assert not hasattr(model, "params_") and not hasattr(model, "n_features_in_")


def test_little_or_no_censoring():
    X, y = trial(300)
    for kept in (0, 3):
        event = y["event"] | (np.cumsum(~y["event"] & (y["time"] < 3)) > kept)
        outcome = make_outcome(y["time"], event, y["arm"])
        robust, plain_fit = (
            AugmentedRMST(2, small_sample=True, **o).fit(X, outcome) for o in (COX, {})
        )
        assert robust.estimate_ == pytest.approx(plain_fit.estimate_, abs=kept / 150 + 1e-9)
    assert 0.97 < robust.min_uncensored_ < 1


@pytest.mark.filterwarnings("ignore::rmst_aug.exceptions.SmallSampleWarning")
def test_a_rare_level_and_extreme_weights_warn():
    X, y = trial(500, dependence=0)
    rare = np.isin(np.arange(500), np.flatnonzero(y["event"])[:8])
    with pytest.warns(WorkingModelWarning, match="censoring model of arm . has no stable fit"):
        test = AugmentedRMST(3, **COX).fit(np.column_stack([X, rare]), y)
    assert abs(test.estimate_) < 3 * test.std_error_
    X, y = trial(1000, dependence=1.5)
    survivor = np.flatnonzero((y["arm"] == 1) & (y["time"] > 3))[0]
    X[survivor, 0] = 1.4
    with pytest.warns(ExtremeWeightsWarning, match="Nothing was trimmed"):
        assert AugmentedRMST(3, **COX).fit(X, y).min_uncensored_ < 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"censoring_model": "forest"}, "must be .cox."),
        ({"survival_model": CoxPHFitter()}, "needs a censoring_model"),
        (
            {"censoring_model": CoxPHSurvivalAnalysis(alpha=-1)},
            "censoring model of arm 0 could not be fitted",
        ),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        AugmentedRMST(3, **options).fit(*trial(200))
