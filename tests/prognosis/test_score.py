"""PrognosticScore alone: its models, its out-of-fold rules and its refusals."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from lifelines import CoxPHFitter, KaplanMeierFitter, WeibullAFTFitter
from numpy.testing import assert_allclose
from scipy.integrate import quad
from sklearn.ensemble import RandomForestRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Lasso, LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold, LeaveOneOut
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sksurv.linear_model import CoxnetSurvivalAnalysis, CoxPHSurvivalAnalysis, IPCRidge
from sksurv.util import Surv

from rmst_aug import PrognosticScore, make_outcome
from rmst_aug.exceptions import (
    OptimisticPlanWarning,
    RepeatedSubjectsWarning,
    WorkingModelWarning,
)
from tests import plain
from tests.common import ignore_advice

TAU = 4


def patients(n, seed=0, strength=0.8):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "c"])
    time, limit = rng.exponential(4 * np.exp(strength * X["a"])), rng.exponential(12, n)
    return X, make_outcome(np.minimum(time, limit), time <= limit)


def slow_pseudo_values(y):
    sample = plain.Sample(y["time"], y["event"], TAU)
    return sample.area() - sample.residuals()


def test_out_of_fold_and_locked_scores_match_a_computation_by_hand():
    (X, y), new = patients(90), patients(10, seed=1)[0]
    folds, expected = list(KFold(3).split(X)), np.empty(90)
    for train, test in folds:
        model = LinearRegression().fit(X.iloc[train], slow_pseudo_values(y[train]))
        expected[test] = model.predict(X.iloc[test])
    mean = expected.mean()
    for _, test in folds:
        expected[test] += mean - expected[test].mean()

    score = PrognosticScore(LinearRegression(), TAU, cv=folds)
    assert_allclose(score.fit_transform(X, y)["prognostic_score"], expected)
    pseudo = slow_pseudo_values(y)
    assert score.variance_reduction_ == pytest.approx(np.corrcoef(expected, pseudo)[0, 1] ** 2)
    locked = LinearRegression().fit(X, pseudo).predict(new)
    assert_allclose(pickle.loads(pickle.dumps(score)).transform(new).iloc[:, 0], locked)


@pytest.mark.parametrize("start", [0.0, 1.0])
def test_a_survival_models_score_is_the_area_under_its_curve(start):
    (X, y), new = patients(150), patients(4, seed=1)[0]
    frame = X.assign(time=y["time"], event=y["event"])
    grid = np.linspace(start, TAU, 20_001)
    curves = CoxPHSurvivalAnalysis().fit(X, Surv.from_dataframe("event", "time", frame))
    cox = [curve(grid).mean() * (TAU - start) for curve in curves.predict_survival_function(new)]
    fitted = WeibullAFTFitter().fit(frame, "time", "event")
    shape, scales = (
        np.exp(fitted.params_["rho_"].item()),
        fitted.predict_percentile(new, p=1 / np.e),
    )
    weibull = [quad(lambda t, s=s: np.exp(-((t / s) ** shape)), start, TAU)[0] for s in scales]
    models = [
        (CoxPHSurvivalAnalysis(), cox),
        (GridSearchCV(make_pipeline(SimpleImputer(), CoxPHSurvivalAnalysis()), {}, cv=2), cox),
        (CoxPHFitter(), cox),
        (make_pipeline(SimpleImputer(), CoxPHFitter()), cox),
        (WeibullAFTFitter(), weibull),
    ]
    for model, expected in models:
        score = PrognosticScore(model, TAU, start=start, cv=2, random_state=0).fit(X, y)
        assert_allclose(score.transform(new)["prognostic_score"], expected, atol=1e-3)


@pytest.mark.parametrize(("model", "sign"), [(CoxnetSurvivalAnalysis(), -1), (IPCRidge(), 1)])
def test_a_model_without_a_curve_gives_minus_its_risk_or_else_its_time(model, sign):
    (X, y), new = patients(300), patients(5, seed=1)[0]
    score = PrognosticScore(model, TAU, random_state=0).fit(X, y)
    assert_allclose(score.transform(new).iloc[:, 0], sign * model.fit(X, y).predict(new))


@ignore_advice
def test_a_useless_score_gains_nothing_even_with_many_folds():
    """Without the centring and the rule for the slope, the mean gain here is about 20%."""
    scores = [PrognosticScore(Lasso(0.2), TAU, cv=20, random_state=k) for k in range(15)]
    fits = [score.fit(*patients(100, k, strength=0)) for k, score in enumerate(scores)]
    assert np.mean([fit.variance_reduction_ for fit in fits]) < 0.015


def test_a_linear_score_gets_no_credit_beside_the_columns_that_it_was_made_from():
    X, y = patients(300)
    score = PrognosticScore(LinearRegression(), TAU, keep=["a", "b", "c"], random_state=0)
    with pytest.warns(WorkingModelWarning, match="beyond what 'a', 'b', 'c' already predict"):
        output = score.fit_transform(X, y)
    assert output["prognostic_score"].nunique() == 1
    pd.testing.assert_frame_equal(output.iloc[:, 1:], X)


@pytest.mark.parametrize("library", ["pandas", "polars", "numpy"])
def test_kept_columns_keep_their_type_and_the_callers_table_is_not_changed(library):
    X, y = patients(200)
    X["b"] = pd.Categorical(np.where(X["b"] > 0, "high", "low"), ["low", "high"])
    given = {"pandas": X.copy(), "polars": pl.from_pandas(X), "numpy": X.to_numpy()}[library]
    score = PrognosticScore(CoxPHFitter(), TAU, keep=[1], cv=2, random_state=0)
    output = score.fit_transform(given, y)
    assert type(output) is type(given) and given.shape == (200, 3)
    assert np.asarray(output)[:, 1].tolist() == X["b"].tolist()
    assert list(score.get_feature_names_out()) == [
        "prognostic_score",
        "x1" if library == "numpy" else "b",
    ]
    if library == "pandas":
        assert output["b"].dtype == X["b"].dtype
        pd.testing.assert_frame_equal(given, X)


def test_the_training_subjects_are_recognized_in_any_order_and_after_a_csv_file(tmp_path):
    (X, y), new = patients(200), patients(200, seed=1)[0]
    score = PrognosticScore(LinearRegression(), TAU, random_state=0).fit(X, y)
    X.sample(frac=1, random_state=0).to_csv(tmp_path / "X.csv", index=False)
    for table, count in [(pd.read_csv(tmp_path / "X.csv"), 200), (pd.concat([new, X[:40]]), 40)]:
        with pytest.warns(OptimisticPlanWarning, match=f"^{count} of these .* was trained"):
            score.transform(table)
    assert len(score.transform(new)) == 200


def test_new_patients_with_discrete_covariates_are_not_taken_for_training_subjects():
    X, y = patients(300)
    model = make_pipeline(OneHotEncoder(handle_unknown="ignore"), LinearRegression())
    score = PrognosticScore(model, TAU, random_state=0).fit(X.round(), y)
    for seed in range(1, 20):
        score.transform(patients(300, seed)[0].round())  # a warning would be an error here
    with pytest.warns(OptimisticPlanWarning, match="300 of these 300"):
        score.transform(X.round())


def test_several_arms_and_repeated_patients_bring_warnings():
    X, y = patients(200)
    score = PrognosticScore(RandomForestRegressor(10, min_samples_leaf=10), TAU, random_state=0)
    with pytest.warns(WorkingModelWarning, match="more than one arm.*regressor="):
        score.fit_transform(X, make_outcome(y["time"], y["event"], np.arange(200) % 2))
    rows = np.random.default_rng(0).integers(200, size=200)
    with pytest.warns(RepeatedSubjectsWarning, match="a copy in another fold"):
        score.fit(X.to_numpy()[rows], y[rows])


def with_rare_level(X):
    return X.assign(a=np.where(np.arange(len(X)) == 0, "rare", "common"))[["a"]]


@pytest.mark.parametrize(
    ("options", "change", "message"),
    [
        ({"model": LogisticRegression()}, None, "must be a scikit-learn regressor"),
        ({"model": KaplanMeierFitter()}, None, "lifelines regression fitter"),
        ({"model": FrozenEstimator(LinearRegression())}, None, "without FrozenEstimator"),
        ({"cv": LeaveOneOut()}, None, "Fold 1 of cv has 1 of the 100 subjects.*fewer folds"),
        ({"keep": ["d"]}, None, "keep names 'd'"),
        ({}, lambda X: X.assign(a=np.nan), "LinearRegression, could not be.*SimpleImputer"),
        ({}, lambda X: X[[]], "needs covariates"),
        (
            {"model": make_pipeline(OneHotEncoder(), LinearRegression())},
            with_rare_level,
            'failed in fold.*rare.*handle_unknown="ignore"',
        ),
    ],
)
def test_what_cannot_work_is_named(options, change, message):
    X, y = patients(100)
    score = PrognosticScore(**{"model": LinearRegression(), "tau": TAU} | options)
    with pytest.raises((TypeError, ValueError), match=message):
        score.fit(change(X) if change else X, y)


def test_the_outcome_among_the_covariates_and_competing_events_in_a_survival_model_are_refused():
    X, y = patients(100)
    with pytest.raises(ValueError, match="'days' is a copy of the outcome's time"):
        PrognosticScore(LinearRegression(), TAU).fit(X.assign(days=y["time"]), y)
    status = np.where(np.arange(100) % 5 == 0, 2, y["event"])
    with pytest.raises(ValueError, match=r"CoxPHFitter knows only one kind.*regressor"):
        PrognosticScore(CoxPHFitter(), TAU).fit(X, make_outcome(y["time"], status, competing=2))
