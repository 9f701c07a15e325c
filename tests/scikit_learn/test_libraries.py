"""Agreement with scikit-learn, lifelines, SciPy and other libraries' tables."""

import sys
import types

import dask.dataframe as dd
import joblib
import lifelines
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn import config_context
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, KFold, permutation_test_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

from rmst_aug import AugmentedRMST, ForwardE2Selector, RMSTPowerPlanner, blinded_review
from rmst_aug.curves import PiecewiseExponential
from rmst_aug.exceptions import OptimisticPlanWarning
from rmst_aug.simulation import CurveScenario, paper_scenario
from tests.common import THREE, ignore_advice
from tests.designs import simulate


def colon_design(**options):
    return make_pipeline(ForwardE2Selector(1825), RMSTPowerPlanner(1825, 150), **options)


def test_workers_get_scikit_learns_configuration():
    first = make_column_transformer(("passthrough", ["V1", "V2"]), verbose_feature_names_out=False)
    model = make_pipeline(first, ForwardE2Selector(5, keep="V2"), AugmentedRMST(5))
    with config_context(transform_output="pandas"), joblib.parallel_config(backend="threading"):
        one, two = (
            simulate(paper_scenario("2a"), model, n=300, n_trials=2, n_jobs=j) for j in (1, 2)
        )
    pd.testing.assert_frame_equal(one.trials, two.trials)


@pytest.mark.parametrize("final", [RMSTPowerPlanner(1825, 150), AugmentedRMST(1825, control="Lev")])
def test_metadata_routing(trial, final):
    model = make_pipeline(ForwardE2Selector(1825, n_features_to_select=1), final)
    search = GridSearchCV(model, {"forwarde2selector__keep": ["sex", "nodes"]}, cv=2)
    expected = search.fit(trial.X, trial.y).cv_results_["mean_test_score"]
    with config_context(enable_metadata_routing=True):
        assert_allclose(search.fit(trial.X, trial.y).cv_results_["mean_test_score"], expected)
    with pytest.raises(ValueError, match="sample_weight"):
        search.best_estimator_.score(trial.X, trial.y, sample_weight=np.ones(583))


def test_a_nested_or_in_place_change_asks_for_a_new_fit(earlier):
    planner = RMSTPowerPlanner(1825, 150, regressor=DecisionTreeRegressor(max_depth=2))
    with pytest.raises(NotFittedError, match="regressor__max_depth was changed from 2 to 4"):
        planner.fit(earlier.X, earlier.y).set_params(regressor__max_depth=4).sample_size()
    selector = ForwardE2Selector(1825, keep=["age"]).fit(earlier.X, earlier.y)
    selector.keep.append("sex")
    with pytest.raises(NotFittedError, match="keep was changed"):
        selector.transform(earlier.X)


@pytest.mark.parametrize(
    "options",
    [
        {"keep": np.array(["age", "sex"])},
        {"keep": pd.Index(["age", "sex"])},
        {"feature_groups": {"both": np.array([0, 1])}},
        {"cv": list(KFold(3).split(range(305)))},
    ],
)
def test_array_parameters_survive_joblib(earlier, tmp_path, options):
    design = colon_design(memory=str(tmp_path))
    design[0].set_params(**options)
    expected = design.fit(earlier.X, earlier.y).score(earlier.X, earlier.y)
    joblib.dump(design.fit(earlier.X, earlier.y), tmp_path / "design")
    assert joblib.load(tmp_path / "design").score(earlier.X, earlier.y) == expected


def test_frozen_estimators(earlier, trial):
    design, (X, y) = colon_design().fit(earlier.X, earlier.y), (trial.X[:200], trial.y[:200])
    for frozen in (FrozenEstimator(design), make_pipeline(FrozenEstimator(design[0]), design[1])):
        review = blinded_review(
            frozen, X, y, n_planned=390, reselect=not hasattr(frozen, "estimator")
        )
        assert (review.n_total, review.reselected) == (391, False)
    scaler = FrozenEstimator(StandardScaler().fit(earlier.X[["nodes"]]))
    with_it, without = (
        blinded_review(
            make_pipeline(*steps, RMSTPowerPlanner(1825, 150)), X[["nodes"]], y, n_planned=390
        )
        for steps in ([scaler], [])
    )
    assert with_it.e2 == pytest.approx(without.e2)

    columns, restricted = ["nodes", "age"], np.minimum(earlier.y["time"], 1825)
    score = DecisionTreeRegressor(max_depth=2, random_state=0).fit(earlier.X[columns], restricted)
    X = trial.X[columns[::-1]]
    with pytest.warns(OptimisticPlanWarning, match="The regressor is frozen"):
        frozen = RMSTPowerPlanner(1825, regressor=FrozenEstimator(score)).fit(X, trial.y)
    by_hand = RMSTPowerPlanner(1825).fit(X.assign(score=score.predict(X[columns])), trial.y)
    assert frozen.e2_ == pytest.approx(by_hand.e2_)
    with pytest.raises(ValueError, match="frozen analysis"):
        simulate(paper_scenario("1a"), FrozenEstimator(AugmentedRMST(5)), n=99, n_trials=1)


def as_polars(X):
    return pl.from_pandas(
        X.astype({"differ": str, "extent": str}).astype(
            {"differ": "category", "extent": "category"}
        )
    )


@pytest.mark.parametrize(
    ("form", "output"),
    [
        (pd.DataFrame, "polars"),
        (as_polars, "pandas"),
        (lambda X: as_polars(X).lazy(), "default"),
        (lambda X: dd.from_pandas(X, npartitions=2), "default"),
    ],
)
def test_categories_survive_other_frames(earlier, form, output):
    design = colon_design().set_output(transform=output)
    assert design.fit(form(earlier.X), earlier.y)[-1].sample_size() == 387
    with config_context(transform_output=output):
        assert colon_design().fit(form(earlier.X), earlier.y)[-1].sample_size() == 387
    assert RMSTPowerPlanner(1825, 150).fit(form(earlier.X[THREE]), earlier.y).sample_size() == 387


@pytest.mark.parametrize("names", [[np.str_("a"), np.str_("b")], [0, 1]])
def test_reordered_columns_are_refused(earlier, names):
    X = earlier.X[["nodes", "age"]].set_axis(names, axis=1)
    with pytest.raises(ValueError, match="order"):
        RMSTPowerPlanner(1825).fit(X, earlier.y).predict(X.iloc[:, ::-1])


def test_a_generator_of_splits(earlier):
    for estimator in (
        ForwardE2Selector(1825),
        RMSTPowerPlanner(1825, regressor=LinearRegression()),
    ):
        expected = vars(estimator.set_params(cv=KFold(3)).fit(earlier.X, earlier.y)).copy()
        estimator.set_params(cv=KFold(3).split(earlier.X)).fit(earlier.X, earlier.y)
        name = "support_" if "support_" in expected else "e2_"
        assert_allclose(getattr(estimator, name), expected[name])
        with pytest.raises(ValueError, match=r"list\(cv\)"):
            estimator.fit(earlier.X, earlier.y)


def test_a_permutation_test(earlier):
    run = {
        "cv": 2,
        "n_permutations": 4,
        "X": earlier.X[["nodes"]],
        "estimator": RMSTPowerPlanner(1825),
    }
    assert permutation_test_score(y=earlier.y, **run)[2] == 1 / 5


def size(curve, tau=1825, effect=150, **options):
    return RMSTPowerPlanner(tau, effect, **options).fit_curves(curve).sample_size()


@pytest.mark.parametrize("kind", ["KaplanMeier", "NelsonAalen", "BreslowFlemingHarrington"])
def test_a_coarse_timeline_changes_nothing(earlier, kind):
    data, fitter = (earlier.y["time"], earlier.y["event"]), getattr(lifelines, f"{kind}Fitter")
    yearly = fitter().fit(*data, timeline=np.arange(9) * 365.0)
    assert (
        size(yearly)
        == size(fitter().fit(*data))
        == pytest.approx(487, abs=0 if kind == "KaplanMeier" else 2)
    )
    assert len(yearly.timeline) == 9


def test_fitters_that_give_no_whole_curve(earlier):
    time, event = earlier.y["time"] + 100, earlier.y["event"]
    with pytest.raises(ValueError, match="nobody enters before time 100"):
        size(lifelines.KaplanMeierFitter().fit(time, event, entry=np.full(305, 100)))
    with pytest.raises(TypeError, match="competing="):
        size(lifelines.AalenJohansenFitter().fit(time + np.arange(305) / 999, event * 1, 1))


@ignore_advice
@pytest.mark.parametrize("fitter", [lifelines.WeibullFitter, lifelines.KaplanMeierFitter])
def test_fitting_a_model_again_changes_no_plan(earlier, fitter):
    time, event = earlier.y["time"], earlier.y["event"]
    curve, censoring = fitter().fit(time, event), fitter().fit(time, ~event)
    planner = RMSTPowerPlanner(1825, 150, censoring=censoring).fit_curves(curve)
    scenario = CurveScenario(curve, PiecewiseExponential(3e-4), censoring=censoring)

    def state():
        review = blinded_review(planner, None, earlier.y, n_planned=500)
        drawn = scenario.sample(9, random_state=0)[1].tolist(), scenario.true_difference(1825)
        return planner.report(), planner.sample_size_table(tau=1500).to_dict(), review.sigma2, drawn

    before = state()
    curve.fit(time[:200] * 2, event[:200])
    censoring.fit(time[:200] * 2, event[:200])
    assert state() == before


@pytest.mark.parametrize(
    "curve", [stats.weibull_min(1.2, 3), stats.expon(0.2), stats.lognorm(1, 0.5), stats.expon]
)
def test_scipy_parameters_in_rs_order(curve):
    for use in (lambda: size(curve, 5, 0.4), lambda: CurveScenario(curve, curve)):
        with pytest.raises(ValueError, match="scale="):
            use()
    assert size(stats.weibull_min(1.2, 0, 3), 5, 0.4) == 521


@ignore_advice
def test_discrete_curves_are_steps(earlier):
    pairs = [(stats.logser(0.8), stats.logser(0.8))]
    if hasattr(stats, "Binomial"):
        pairs.append((stats.Binomial(n=10, p=0.3), stats.binom(10, 0.3)))
    for curve, same in pairs:
        chances = np.append(same.pmf(np.arange(5)), same.sf(4))
        mean, square = chances @ np.arange(6), chances @ np.arange(6) ** 2
        planner = RMSTPowerPlanner(5).fit_curves(curve)
        assert_allclose([planner.rmst_, planner.sigma2_], [mean, 4 * (square - mean**2)], rtol=1e-6)
    data = stats.CensoredData.right_censored(earlier.y["time"], ~earlier.y["event"])
    assert size(stats.ecdf(data)) == size(stats.ecdf(data).sf) == 487


@pytest.mark.filterwarnings("error")
def test_a_notebook_without_widgets(monkeypatch, capsys):
    shell = types.SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setattr("rmst_aug._sklearn.parallel.find_spec", lambda name: None)
    monkeypatch.setattr("rmst_aug._sklearn.parallel._SECONDS_BEFORE_BAR", 0)
    for progress, shown in ((False, False), (None, True)):
        simulate(paper_scenario("1a"), AugmentedRMST(5), n=300, n_trials=3, progress=progress)
        assert ("3/3" in capsys.readouterr().err) == shown
    monkeypatch.undo()
