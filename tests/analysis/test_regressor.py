import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import KFold, ShuffleSplit, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from rmst_aug import AugmentedRMST, RMSTPowerPlanner
from rmst_aug.simulation import paper_scenario
from tests import designs, plain
from tests.common import ignore_advice, monte_carlo

pytestmark = ignore_advice
QUADRATIC = make_pipeline(PolynomialFeatures(2), LinearRegression())


def nonlinear(n, seed=0):
    return designs.nonlinear_trial(n, np.random.default_rng(seed))


def test_the_column_is_the_out_of_fold_prediction_of_minus_m():
    X, y = nonlinear(200)
    slow = plain.Analysis(X, y, 5)
    minus_m = slow.H * np.where(slow.z, slow.p, slow.p - 1)
    column = cross_val_predict(QUADRATIC, X, minus_m, cv=KFold(4))
    expected = plain.Analysis(np.column_stack([X, column]), y, 5)
    test = AugmentedRMST(5, regressor=QUADRATIC, cv=KFold(4)).fit(X, y)
    assert_allclose([test.estimate_, test.std_error_], [expected.estimate, expected.std_error])
    assert test.augmentation_coef_["regressor"] == pytest.approx(expected.c[-1])


@pytest.mark.parametrize("kind", [AugmentedRMST, RMSTPowerPlanner])
def test_boosting_finds_what_linear_terms_cannot(kind):
    (X, y), (new_X, new_y) = nonlinear(1000), nonlinear(1000, seed=1)
    model = kind(5, regressor=HistGradientBoostingRegressor(), random_state=0).fit(X, y)
    assert model.variance_reduction_ > 0.35
    assert model.score(new_X, new_y) > 0.35
    assert kind(5).fit(X, y).score(new_X, new_y) < 0.01
    rmst = model.predict(new_X, arm=0) if kind is AugmentedRMST else model.predict(new_X)
    assert np.corrcoef(rmst, np.minimum(new_y["time"], 5))[0, 1] > 0.5


def test_the_same_seed_gives_the_same_answer():
    X, y = nonlinear(300)
    forest = make_pipeline(RandomForestRegressor(5))
    found = [
        AugmentedRMST(5, regressor=forest, random_state=s).fit(X, y).estimate_ for s in (1, 1, 2)
    ]
    assert found[0] == found[1] != found[2]
    assert forest[0].random_state is None


@pytest.mark.parametrize("regressor", [LinearRegression(), DummyRegressor()])
@pytest.mark.parametrize("cv", [5, 10])
def test_a_prediction_that_adds_nothing_is_dropped(regressor, cv):
    scenario, options = paper_scenario("1a", n_noise=8), {"regressor": regressor, "cv": cv}
    tests = (AugmentedRMST(5), AugmentedRMST(5, **options))
    without, with_it = (
        designs.simulate(scenario, test, n=500, n_trials=20).trials for test in tests
    )
    # Now and then chance makes the coefficient positive, and then the column changes little.
    assert np.isclose(with_it["p_value"], without["p_value"]).mean() > 0.75
    assert_allclose(with_it["std_error"], without["std_error"], rtol=0.002)
    X, y = scenario.reference(500, random_state=0)
    sizes = [
        RMSTPowerPlanner(5, 0.5, random_state=0, **o).fit(X, y).sample_size() for o in ({}, options)
    ]
    assert sizes[1] == pytest.approx(sizes[0], abs=1)


@pytest.mark.parametrize("cv", [5, 10])
def test_a_forest_on_noise_changes_neither_the_test_nor_the_size(cv):
    forest = RandomForestRegressor(5, min_samples_leaf=5, max_features=3)
    scenario, options = paper_scenario("1b", n_noise=8), {"regressor": forest, "cv": cv}
    tests = (AugmentedRMST(5), AugmentedRMST(5, **options))
    without, with_it = (designs.simulate(scenario, t, n=500, n_trials=15).trials for t in tests)
    # A useless column removes about chi-square(1)/n of the variance: under 2% at n = 500.
    assert_allclose(with_it["std_error"], without["std_error"], rtol=0.01)
    assert ((with_it["estimate"] - without["estimate"]) / without["std_error"]).std() < 0.1
    X, y = scenario.reference(500, random_state=0)
    planners = (RMSTPowerPlanner(5, 0.5, random_state=0, **o).fit(X, y) for o in ({}, options))
    plain_n, forest_n = (planner.sample_size() for planner in planners)
    assert forest_n == pytest.approx(plain_n, rel=0.02)


def test_a_useful_regressor_keeps_the_level():
    analysis = AugmentedRMST(5, regressor=QUADRATIC, cv=2)
    result = designs.simulate(designs.NONLINEAR, analysis, n=500, n_trials=500)
    assert result.power == monte_carlo(0.05, 500)
    assert designs.variance_removed(result) > 0.25


def test_bad_regressors_and_folds():
    X, y = nonlinear(100)
    for wrong in (LogisticRegression(), "forest", LinearRegression):
        with pytest.raises(TypeError, match="must be a scikit-learn regressor"):
            AugmentedRMST(5, regressor=wrong).fit(X, y)
    with pytest.raises(ValueError, match="exactly once"):
        AugmentedRMST(5, regressor=QUADRATIC, cv=ShuffleSplit(3)).fit(X, y)
