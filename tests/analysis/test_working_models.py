"""Each family of lifelines' fitters as a working model, against lifelines used by hand."""

import lifelines
import numpy as np
import pandas as pd
import pytest
from lifelines.fitters import ParametricRegressionFitter
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.model_selection import KFold
from sksurv.linear_model import CoxPHSurvivalAnalysis

from rmst_aug import AugmentedRMST, MultiArmRMST, make_outcome
from rmst_aug._inputs.covariates import Covariate, Encoder
from rmst_aug.analysis._working_models import check_model, fit_model, on_columns
from rmst_aug.exceptions import NotEstimableError, WorkingModelWarning
from tests import plain
from tests.common import ignore_advice

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.ApproximationWarning")
N, TIMES = 160, np.array([0.3, 1.0, 2.0])
Cox = lifelines.CoxPHFitter


def _trial():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"site": rng.integers(2, size=N), "age": rng.standard_normal(N)})
    time = rng.exponential(np.exp(1.2 - X["site"] - 0.5 * X["age"]))
    leaves = np.minimum(rng.exponential(np.exp(1.8 - X["site"])), 3)
    return X, make_outcome(np.minimum(time, leaves), time <= leaves, np.arange(N) % 2)


X, Y = _trial()
DATA = X.assign(time=Y["time"], event=Y["event"])
COLUMNS = Encoder((Covariate("site"), Covariate("age")))


def ours(model, values, unit=1, encoder=COLUMNS):
    """Six subjects' survival, in rows."""
    model = on_columns("survival_model", check_model("survival_model", model), encoder)
    return fit_model(model, values, unit * Y["time"], Y["event"], 0, "model")(
        values[:6], unit * TIMES
    )


def one_by_one(fitted, steps):
    """Asked about one subject, lifelines has no order to change."""
    tables = [
        fitted.predict_survival_function(X[k : k + 1], times=None if steps else TIMES).iloc[:, 0]
        for k in range(6)
    ]
    return np.array([table.cummin().clip(upper=1).asof(TIMES) for table in tables])


class Exponential(ParametricRegressionFitter):
    _fitted_parameter_names = ("lambda_",)

    def _cumulative_hazard(self, params, T, Xs):
        from autograd import numpy

        return T / numpy.exp(numpy.dot(Xs["lambda_"], params["lambda_"]))


BOTH = "site + age"  # a formula has an intercept
FAMILIES = {
    "stratified Cox": (lambda: Cox(strata=["site"]), {}),
    "spline Cox": (lambda: Cox("spline", n_baseline_knots=2, strata="site"), {}),
    "piecewise Cox": (lambda: Cox("piecewise", breakpoints=[1], strata="site"), {}),
    "AFT": (lambda: lifelines.LogNormalAFTFitter(fit_intercept=False), {"formula": BOTH}),
    "gamma": (
        lifelines.GeneralizedGammaRegressionFitter,
        {"regressors": {"sigma_": "1", "mu_": BOTH, "lambda_": "1"}},
    ),
    "piecewise": (lambda: lifelines.PiecewiseExponentialRegressionFitter([1]), {}),
    "CRC": (
        lambda: lifelines.CRCSplineFitter(2),
        {"regressors": {"beta_": BOTH, "gamma0_": "1", "gamma1_": "1"}},
    ),
    "Aalen": (lifelines.AalenAdditiveFitter, {}),
    "custom": (Exponential, {"regressors": {"lambda_": BOTH}}),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_each_subject_gets_their_own_curve_whatever_the_origin(family):
    make, options = FAMILIES[family]
    assert X["site"][:6].tolist() != sorted(X["site"][:6])
    fitted = make().fit(DATA, "time", "event", **options)
    expected = one_by_one(fitted, steps=family in ("stratified Cox", "Aalen"))
    # Where the fitter has no times among its options, ours gets them in days.
    unit = 365 if family in ("gamma", "CRC", "spline Cox") else 1
    model = make() if family == "CRC" else fitted  # an earlier fit must leave no trace
    assert_allclose(ours(model, 3 * X.to_numpy() + 5, unit), expected, atol=2e-3)


def test_stated_knots_stay_in_the_unit_of_the_times():
    fitted = Cox("spline", n_baseline_knots=2).fit(DATA, "time", "event")
    model = Cox("spline", n_baseline_knots=2)
    model.knots = 365 * np.percentile(Y["time"][Y["event"]], [5, 50, 95])  # lifelines' own choice
    assert_allclose(ours(model, X.to_numpy(), 365), one_by_one(fitted, False), atol=2e-3)


def test_a_custom_model_keeps_its_own_formulas():
    model = Exponential()
    model.regressors = {"lambda_": "I(age ** 2)"}
    found = ours(model, X.to_numpy())
    assert_allclose(found, one_by_one(model.fit(DATA, "time", "event"), False), atol=1e-6)


def test_a_categorical_stratum_is_one_variable():
    level = np.arange(N) % 3
    encoder = Encoder((Covariate("site", (0, 1, 2), ("a", "b", "c")),))
    found = ours(Cox(strata="site"), np.eye(3)[level][:, 1:], encoder=encoder)
    for k in range(6):
        rows = level == level[k]
        fit = lifelines.NelsonAalenFitter(nelson_aalen_smoothing=False)
        hazard = fit.fit(Y["time"][rows], Y["event"][rows]).cumulative_hazard_at_times(TIMES)
        assert_allclose(found[k], np.exp(-hazard))


@ignore_advice
def test_stratified_models_give_the_plain_versions_estimate():
    folds, means = list(KFold(2).split(X)), []
    for arm in (0, 1):
        data, curves = DATA[Y["arm"] == arm], []
        for flag in (data["event"], ~data["event"] & (data["time"] < 2.5)):
            frame = data.assign(event=flag & (data["time"] < 2.5), time=data["time"].clip(0, 2.5))
            tables = {}
            for train, test in folds:
                fitted = Cox(strata="site").fit(frame[frame.index.isin(train)], "time", "event")
                tables |= dict(fitted.predict_survival_function(frame[frame.index.isin(test)]))
            curves.append(
                lambda i, t, tables=tables, rows=data.index: np.append(1, tables[rows[i]])[
                    tables[rows[i]].index.searchsorted(t, "right")
                ]
            )
        means.append(
            plain.doubly_robust(data["time"].to_numpy(), data["event"].to_numpy(), 2.5, *curves)
        )
    influence, V = np.empty(N), (X - X.mean()).to_numpy()
    for arm, found in enumerate(means):
        influence[Y["arm"] == arm] = (found - found.mean()) * (4 * arm - 2)
    W = (Y["arm"] - 0.5)[:, None] * V
    removed = W @ np.linalg.solve(V.T @ V / 4, W.T @ influence)
    model = Cox(strata=["site"])
    test = AugmentedRMST(2.5, censoring_model=model, survival_model=model, cv=folds)
    expected = means[1].mean() - means[0].mean() - removed.mean()
    assert test.fit(X, Y).estimate_ == pytest.approx(expected, abs=1e-6)


@ignore_advice
def test_refusals():
    with pytest.raises(ValueError, match=r"stratified by 'Site'.* Did you mean 'site'"):
        ours(Cox(strata="Site"), X.to_numpy())
    with pytest.raises(NotEstimableError, match="a stratum has all its subjects in one fold"):
        AugmentedRMST(2.5, censoring_model=Cox(strata="x1"), cv=2).fit(X.to_numpy(), Y)
    for model in (lifelines.CoxTimeVaryingFitter(), lifelines.WeibullFitter()):
        with pytest.raises(ValueError, match=f"baseline covariates.*{type(model).__name__}"):
            AugmentedRMST(2.5, censoring_model=model).fit(X, Y)


def test_a_fit_that_stopped_short_is_refused():
    class Hasty(Exponential):
        _scipy_fit_options = {"gtol": 1e9}  # noqa: RUF012

    with pytest.raises(NotEstimableError, match="far worse than a constant hazard"):
        ours(Hasty(), X.to_numpy(), unit=365)


def test_lifelines_doubts_are_passed_on():
    never = (~Y["event"] & (np.arange(N) < 20)).astype(float)
    with pytest.warns(WorkingModelWarning, match="lifelines warned that .* may not have converged"):
        ours(Cox(), np.column_stack([never, X["age"]]))


def test_a_frozen_model_gets_its_columns_by_name():
    outcome = np.rec.fromarrays([Y["event"], Y["time"]])
    fitted = CoxPHSurvivalAnalysis().fit(X[["age", "site"]], outcome)
    expected = [curve(TIMES) for curve in fitted.predict_survival_function(X[["age", "site"]][:6])]
    assert_allclose(ours(FrozenEstimator(fitted), X.to_numpy()), expected)


@ignore_advice
def test_a_change_inside_any_option_is_noticed():
    fitter, folds, kernel = Cox(penalizer=0.1), KFold(2), kernels.RBF(1.0, "fixed")
    regressor, allocation = GaussianProcessRegressor(kernel, alpha=1.0), pd.Series([1, 1])
    options = {"censoring_model": fitter, "cv": folds, "regressor": regressor}
    test = MultiArmRMST(2.5, allocation=allocation, **options).fit(X, Y)
    fitter.fit(DATA, "time", "event")  # which changes no parameter
    for part, name, value in [
        (fitter, "penalizer", 5.0),
        (fitter, "alpha", 0.5),
        (folds, "n_splits", 3),
        (kernel, "length_scale", 2.0),
        (allocation, "index", [1, 0]),
    ]:
        assert len(test.summary()) == 1
        before = getattr(part, name)
        setattr(part, name, value)
        with pytest.raises(NotFittedError, match="allocation" if name == "index" else name):
            test.summary()
        setattr(part, name, before)
