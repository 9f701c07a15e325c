"""A trained model from the design to the final analysis, and the ways to overstate its gain."""

import numpy as np
import pytest
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import PolynomialFeatures, StandardScaler
from sklearn.tree import DecisionTreeRegressor
from sksurv.ensemble import RandomSurvivalForest

from rmst_aug import (
    AugmentedRMST,
    MultiArmPlanner,
    PrognosticScore,
    RMSTPowerPlanner,
    SequentialPlanner,
    blinded_review,
    cut_at,
    interim_analysis,
    make_outcome,
    pseudo_values,
    report,
)
from rmst_aug.curves import FollowUp
from rmst_aug.exceptions import ChangedCovariatesWarning, OptimisticPlanWarning
from rmst_aug.simulation import (
    ResampledScenario,
    ReviewPlan,
    calibrate_size,
    design_scenario,
    simulate_trials,
)
from tests.common import ignore_advice
from tests.prognosis.test_score import TAU, patients

FOREST = RandomForestRegressor(20, min_samples_leaf=5, random_state=0)


def trial(n, seed):
    X, y = patients(n, seed)
    return X, make_outcome(y["time"], y["event"], np.arange(n) % 2)


@pytest.fixture(scope="module")
def design():
    steps = StandardScaler().set_output(transform="pandas"), PrognosticScore(FOREST, TAU)
    steps[1].random_state = 0
    return make_pipeline(*steps, RMSTPowerPlanner(TAU, 0.3)).fit(*patients(800))


def test_the_size_from_the_training_data_is_that_which_new_patients_need(design):
    X, y = patients(8000, seed=1)
    scores = design[:-1].transform(X)["prognostic_score"]
    pseudo = pseudo_values(y, TAU)
    variance = 4 * pseudo.var() * (1 - np.corrcoef(scores, pseudo)[0, 1] ** 2)
    assert design[-1].sample_size() == pytest.approx(variance * (2.8016 / 0.3) ** 2, rel=0.12)
    assert "rests on out-of-fold scores" in report(design)
    assert "trained on the pseudo-values of 800 subjects" in report(design[:-1])


# A score that knows the outcomes also seems to remove so much that the formula is doubted.
ignore_formula = pytest.mark.filterwarnings("ignore::rmst_aug.exceptions.PowerFormulaWarning")


@ignore_formula
def test_the_locked_score_on_its_training_subjects_warns_and_so_does_the_report(design):
    locked = make_pipeline(FrozenEstimator(design[:-1]), RMSTPowerPlanner(TAU, 0.3))
    with pytest.warns(OptimisticPlanWarning, match="800 of these 800 rows"):
        locked.fit(*patients(800))
    text = report(locked)
    assert "800 of these 800 rows" in text and "out-of-fold scores, " not in text


@ignore_formula
@pytest.mark.parametrize("wrapped", [False, True])
def test_a_planner_warns_of_a_frozen_regressor_and_its_report_says_what_was_done(wrapped):
    X, y = patients(300)
    frozen = FrozenEstimator(
        RandomForestRegressor(10, random_state=0).fit(X.to_numpy(), pseudo_values(y, TAU))
    )
    planner = RMSTPowerPlanner(TAU, 0.1, regressor=make_pipeline(frozen) if wrapped else frozen)
    with pytest.warns(OptimisticPlanWarning, match="PrognosticScore"):
        planner.fit(X, y)
    text = planner.report()
    assert "was not fitted again" in text and "these, out of fold" not in text


def test_a_frozen_model_of_risk_is_kept_and_an_unfrozen_survival_model_is_refused():
    X, y = trial(400, seed=1)
    earlier, outcome = patients(400)
    forest = RandomSurvivalForest(10, min_samples_leaf=20, random_state=0).fit(earlier, outcome)
    with_regressor = AugmentedRMST(TAU, regressor=FrozenEstimator(forest)).fit(X, y)
    as_column = AugmentedRMST(TAU).fit(X.assign(risk=forest.predict(X)), y)
    assert with_regressor.estimate_ == pytest.approx(as_column.estimate_)
    with pytest.raises(TypeError, match=r"RandomSurvivalForest is a survival.*PrognosticScore"):
        AugmentedRMST(TAU, regressor=forest).fit(X, y)


def test_a_union_of_the_score_and_its_own_columns_warns():
    score = PrognosticScore(LinearRegression(), TAU, cv=10, random_state=0)
    union = make_union(score, StandardScaler()).set_output(transform="pandas")
    plan = make_pipeline(union, RMSTPowerPlanner(TAU, 0.3))
    with pytest.warns(OptimisticPlanWarning, match="PrognosticScore's keep"):
        plan.fit(*patients(200))
    assert "the size may be too small" in report(plan)


def test_a_grid_search_chooses_the_better_model():
    plan = make_pipeline(PrognosticScore(None, TAU, random_state=0), RMSTPowerPlanner(TAU, 0.3))
    models = [DecisionTreeRegressor(min_samples_leaf=3), LinearRegression()]
    search = GridSearchCV(plan, {"prognosticscore__model": models}, cv=3).fit(*patients(600))
    assert search.best_index_ == 1


@pytest.mark.parametrize("shape", ["flat", "nested", "frozen", "in a wrapper", "in a branch"])
@pytest.mark.parametrize("reselect", [False, True])
def test_a_review_keeps_the_scores_fit_at_any_depth(shape, reselect):
    score, planner = PrognosticScore(FOREST, TAU, cv=2, random_state=0), RMSTPowerPlanner(TAU, 0.3)
    training, (X, y) = patients(200), patients(300, seed=1)
    scores = PrognosticScore(FOREST, TAU, cv=2, random_state=0).fit(*training).transform(X)
    plan = {
        "nested": make_pipeline(make_pipeline(make_pipeline(score)), planner),
        "in a wrapper": MultiArmPlanner(make_pipeline(score, planner), [0.3]),
        "in a branch": make_pipeline(make_column_transformer((score, ["a", "b", "c"])), planner),
    }.get(shape, make_pipeline(score, planner))
    plan.fit(*training)
    review = blinded_review(
        FrozenEstimator(plan) if shape == "frozen" else plan, X, y, n_planned=500, reselect=reselect
    )
    expected = np.corrcoef(scores.iloc[:, 0], pseudo_values(y, TAU))[0, 1] ** 2
    assert review.variance_reduction == pytest.approx(expected, rel=0.01)
    assert "locked beforehand" in review.report() and "Supply fitted_steps" in review.report()


def test_a_review_refuses_a_score_that_was_never_trained():
    plan = make_pipeline(PrognosticScore(FOREST, TAU), RMSTPowerPlanner(TAU, 0.3))
    with pytest.raises(ValueError, match="fit the design to the earlier patients"):
        blinded_review(plan, *patients(200), n_planned=500)


def test_the_final_analysis_adjusts_for_the_locked_score_and_says_who_trained_it(design):
    X, y = trial(400, seed=2)
    analysis = make_pipeline(FrozenEstimator(design[:-1]), AugmentedRMST(TAU)).fit(X, y)
    by_hand = AugmentedRMST(TAU).fit(design[1].transform(design[0].transform(X)), y)
    assert analysis[-1].estimate_ == by_hand.estimate_
    assert "RandomForestRegressor, which was trained on the pseudo-values of 800" in report(
        analysis
    )


def test_simulations_resample_the_out_of_fold_scores(design):
    n, analysis = design[-1].sample_size(), AugmentedRMST(TAU)
    locked = make_pipeline(FrozenEstimator(design[:-1]), analysis)
    review = ReviewPlan(design, n_max=2 * n, n_reviewed=n // 2)
    for options in ({}, {"review": review}):
        run = {"n": n, "n_trials": 600, "random_state": 0} | options
        result = simulate_trials(design_scenario(design), locked, **run)
        assert result.power == pytest.approx(0.8, abs=0.06)
    with pytest.raises(ValueError, match="FrozenEstimator"):
        simulate_trials(design_scenario(design), make_pipeline(design[:-1], analysis), **run)


def test_resampling_the_training_rows_through_the_locked_model_warns(design):
    scenario = ResampledScenario(*patients(800), tau=TAU, effect=0.3)
    locked = make_pipeline(FrozenEstimator(design[:-1]), AugmentedRMST(TAU))
    review = ReviewPlan(design, n_max=400, n_reviewed=200)
    with pytest.warns(OptimisticPlanWarning, match="and design_scenario"):
        result = simulate_trials(scenario, locked, n=300, n_trials=2, review=review)
    assert not result.trials["review_failed"].any()


@pytest.mark.parametrize("frozen", [False, True])
def test_calibration_prepares_the_covariates_once(frozen):
    columns = make_column_transformer((PolynomialFeatures(include_bias=False), ["a", "b"]))
    plan = make_pipeline(columns, RMSTPowerPlanner(TAU, 0.4)).fit(*patients(800))
    analysis, run = AugmentedRMST(TAU), {"n_trials": 200, "random_state": 0}
    first = FrozenEstimator(plan[:-1]) if frozen else columns
    with_steps = calibrate_size(plan, make_pipeline(first, analysis), **run)
    without = calibrate_size(plan, analysis, **run)
    assert with_steps.simulation.trials.equals(without.simulation.trials)


@ignore_advice
def test_an_analysis_with_other_steps_than_the_design_is_explained():
    columns = make_column_transformer((StandardScaler(), ["a", "b"]))
    plan = make_pipeline(columns, PolynomialFeatures(), RMSTPowerPlanner(TAU, 0.4))
    scenario, run = design_scenario(plan.fit(*patients(400))), {"n": 200, "n_trials": 2}
    with pytest.warns(ChangedCovariatesWarning, match="shares only the first 1"):
        simulate_trials(scenario, make_pipeline(columns, AugmentedRMST(TAU)), **run)
    other = make_column_transformer((StandardScaler(), ["c"]))
    with pytest.raises(ValueError, match="Begin the analysis with the design's steps"):
        simulate_trials(scenario, make_pipeline(other, AugmentedRMST(TAU)), **run)


@ignore_advice
def test_a_look_whose_analysis_leaves_out_the_designs_score_warns():
    planner = RMSTPowerPlanner(TAU, 0.3, censoring=FollowUp(6, TAU))
    looks = SequentialPlanner(planner, information=[0.7, 1])
    score = PrognosticScore(LinearRegression(), TAU, random_state=0)
    design = make_pipeline(score, looks).fit(*patients(400))
    X, y, entry = cut_at(
        *trial(400, 1), entry=np.linspace(0, 6, 400), cutoff=TAU + 3, return_entry=True
    )
    with_score = make_pipeline(FrozenEstimator(design[:-1]), AugmentedRMST(TAU))
    for analysis in (with_score, AugmentedRMST(TAU)):
        look = interim_analysis(design, analysis, X, y, n_planned=400, entry=entry, cutoff=TAU + 3)
        warned = "counts on a prognostic score" in " ".join(look.warnings)
        assert warned == (analysis is not with_score)
