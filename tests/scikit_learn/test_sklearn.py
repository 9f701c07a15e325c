"""The estimators among scikit-learn's tools."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils import estimator_checks

from rmst_aug import (
    AugmentedRMST,
    ForwardE2Selector,
    MultiArmPlanner,
    MultiArmRMST,
    RMSTPowerPlanner,
    RMSTRegressor,
    make_outcome,
)
from rmst_aug.exceptions import UnseenLevelWarning
from tests.common import THREE, ignore_advice

ANALYSIS, PLANNER = AugmentedRMST(1825, control="Lev"), RMSTPowerPlanner(1825, 150)
both = pytest.mark.parametrize("final", [ANALYSIS, PLANNER], ids=["analysis", "planner"])


def as_outcome(y):
    """scikit-learn's checks pass numbers or classes; make an outcome of the same length."""
    if y is None:
        return None
    row = np.arange(len(np.asarray(y)))
    return make_outcome(0.5 + row % 7 / 3, np.ones(len(row)), arm=row % 2)


class AdaptedFit:
    def fit(self, X, y):
        return super().fit(X, as_outcome(y))


class AdaptedScore(AdaptedFit):
    def score(self, X, y):
        return super().score(X, as_outcome(y))


class Analysis(AdaptedScore, AugmentedRMST):
    pass


class Planner(AdaptedScore, RMSTPowerPlanner):
    pass


class Several(AdaptedScore, MultiArmRMST):
    pass


class Selector(AdaptedFit, ForwardE2Selector):
    pass


def expected_failures(estimator):
    return {"check_estimators_empty_data_messages": "no columns is valid, and means unadjusted"}


@ignore_advice
@estimator_checks.parametrize_with_checks(
    [Analysis(2), Several(2), Planner(2), Selector(2, n_features_to_select=1)],
    expected_failed_checks=expected_failures,
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@ignore_advice
@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize(
    "check",
    [
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_dataframe_column_names_consistency",
    ],
)
def test_scikit_learns_checks_of_names_and_output(check):
    getattr(estimator_checks, check)("Selector", Selector(2, n_features_to_select=1))


@ignore_advice
@both
@pytest.mark.parametrize("selected", [False, True])
def test_searches_and_cross_validation(trial, final, selected):
    model = Pipeline([("select", ForwardE2Selector(1825))] * selected + [("final", clone(final))])
    by_hand = [
        clone(model).fit(trial.X.iloc[a], trial.y[a]).score(trial.X.iloc[b], trial.y[b])
        for a, b in KFold(3).split(trial.y)
    ]
    alone = model if selected else final
    assert_allclose(cross_val_score(alone, trial.X, trial.y, cv=3), by_hand)
    grid = {"final__center" if selected else "center": [True, False]}
    search = GridSearchCV(alone, grid, cv=3, n_jobs=2, error_score="raise").fit(trial.X, trial.y)
    assert search.cv_results_["mean_test_score"][0] == pytest.approx(np.mean(by_hand))
    assert search.predict(trial.X).shape == (583,)


@pytest.mark.parametrize(
    "estimator",
    [
        ANALYSIS,
        PLANNER,
        ForwardE2Selector(1825, keep=["age"]),
        MultiArmRMST(1825, control="Lev"),
        RMSTRegressor(1825),
        MultiArmPlanner(PLANNER, [150, 150]),
    ],
)
def test_clone_pickle_and_feature_names(trial, estimator):
    fitted = clone(estimator).fit(trial.X, trial.y)
    copy = pickle.loads(pickle.dumps(fitted))
    method = "predict" if hasattr(fitted, "predict") else "transform"
    assert np.array_equal(getattr(copy, method)(trial.X), getattr(fitted, method)(trial.X))
    assert list(copy.feature_names_in_) == list(trial.X)
    assert not hasattr(clone(fitted), "n_features_in_")
    with pytest.raises(ValueError, match="feature names should match"):
        getattr(copy, method)(trial.X.iloc[:, ::-1])
    assert not hasattr(
        fitted.set_params(**{"keep": None} if method == "transform" else {}).fit(None, trial.y),
        "feature_names_in_",
    )


@ignore_advice
@both
def test_a_search_prefers_prognostic_covariates(trial, final):
    rng = np.random.default_rng(0)
    noise = {f"noise{k}": rng.normal(size=583) for k in range(40)}
    sets = [list(noise)[:3], THREE, THREE + list(noise)]
    choices = [
        make_column_transformer(("passthrough", s)).set_output(transform="pandas") for s in sets
    ]
    search = GridSearchCV(
        Pipeline([("columns", choices[0]), ("final", final)]), {"columns": choices}
    )
    search.fit(trial.X.assign(**noise), trial.y)
    assert search.best_index_ == 1
    assert search.cv_results_["mean_test_score"][0] < 0.01 < 0.05 < search.best_score_


@both
def test_awkward_folds_still_score(trial, final):
    X = trial.X[THREE].assign(site=np.where(np.arange(583) % 3, "north", "south"))
    model = make_pipeline(ForwardE2Selector(1825, keep="site"), clone(final)).fit(X, trial.y)
    for rows in (trial.y["arm"] == "Lev", trial.y["time"] < 900, np.arange(583) == 0):
        assert -5 < model.score(X[rows], trial.y[rows]) < 1
    with pytest.warns(UnseenLevelWarning, match="'east'"):
        unseen = model.score(X.assign(site="east"), trial.y)
    indicator = X.assign(site=(X["site"] == "south") * 1.0)  # the same model, as a number
    numeric = clone(model).fit(indicator, trial.y)
    assert unseen == pytest.approx(
        numeric.score(indicator.assign(site=indicator["site"].mean()), trial.y)
    )
