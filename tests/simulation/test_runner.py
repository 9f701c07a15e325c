import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from rmst_aug import AugmentedRMST, ForwardE2Selector, RMSTPowerPlanner, make_outcome
from rmst_aug.curves import FollowUp, PiecewiseExponential, ProportionalHazards
from rmst_aug.exceptions import EstimabilityWarning
from rmst_aug.simulation import (
    CurveScenario,
    ResampledScenario,
    ReviewPlan,
    StratifiedBlocks,
    paper_scenario,
    simulate_trials,
)
from tests.common import PAPER, THREE, monte_carlo, random_trial
from tests.designs import simulate

TEST = AugmentedRMST(5)
RESULTS = ["estimate", "std_error", "lower", "upper", "p_value"]


def tied_trial(n, rng):
    X, y = random_trial(n, 2, rng, tied=True)
    site = rng.choice(["a", "b", "rare"], n, p=[0.6, 0.39, 0.01])
    return pd.DataFrame({"x": X[:, 0], "site": site, "constant": 1.0}), y


def assert_batched_is_fit(scenario, analysis, **run):
    """In a pipeline, the same estimator goes through ``fit`` trial by trial."""
    batched, single = (
        simulate(scenario, a, **run).trials for a in (analysis, make_pipeline(analysis))
    )
    assert batched["estimable"].any()
    assert_allclose(batched[RESULTS], single[RESULTS], rtol=1e-9, atol=1e-12)
    return batched


@pytest.mark.parametrize(
    "options",
    [
        {},
        PAPER,
        {"variance": "nelson-aalen", "treated_fraction": 0.505, "small_sample": True},
        {"alternative": "greater", "margin": 0.2, "alpha": 0.025},
    ],
)
@pytest.mark.parametrize("scenario", [paper_scenario("3a"), tied_trial], ids=["untied", "tied"])
@pytest.mark.filterwarnings("ignore:The analysis has treated_fraction=0.505")
def test_the_batch_gives_each_trial_what_fit_gives(scenario, options):
    assert_batched_is_fit(scenario, AugmentedRMST(4, **options), n=300, n_trials=15)


def test_the_unadjusted_columns_are_fit_without_covariates():
    drop = make_pipeline(FunctionTransformer(lambda X: X[[]]), AugmentedRMST(4, small_sample=True))
    trials = simulate(tied_trial, drop, n=300, n_trials=10).trials
    assert_allclose(trials[RESULTS], trials[[f"{name}_unadjusted" for name in RESULTS]])


def test_the_batch_matches_fit_on_resampled_strata(earlier):
    blocks = StratifiedBlocks(["differ", "sex"])
    scenario = ResampledScenario(
        earlier.X[[*THREE, "sex"]], earlier.y, tau=1825, randomization=blocks
    )
    assert_batched_is_fit(scenario, AugmentedRMST(1825, control="Lev"), n=200, n_trials=15)


@pytest.mark.parametrize("n", [6, 40])
def test_trials_without_an_answer_are_counted(n):
    trials = assert_batched_is_fit(paper_scenario("2a"), TEST, n=n, n_trials=150)
    with pytest.warns(EstimabilityWarning, match="of 150 trials could not be analysed"):
        result = simulate_trials(paper_scenario("2a"), TEST, n=n, n_trials=150, random_state=0)
    assert len(result.trials) == 150 > result.n_not_estimable == trials["estimate"].isna().sum() > 0
    assert result.power == np.sum(trials["p_value"] < 0.05) / 150


@pytest.mark.parametrize(
    ("options", "when"),
    [
        ({}, {"n_reviewed": 30}),
        ({"small_sample": True, **PAPER}, {"n_reviewed": 80, "step": 10, "allow_decrease": False}),
        ({"censoring": FollowUp(4, 3, 0.05)}, {"at_time": 3.3}),
        ({"treated_fraction": 0.7, "small_sample": True}, {"n_reviewed": 60}),
        ({"treated_fraction": 0.3, "effect_shape": ProportionalHazards(0.5)}, {"n_reviewed": 60}),
        ({"censoring": FollowUp.at_rate(60, 2)}, {"at_time": 3.3, "update_dropout": True}),
        (
            {"effect": None, "effect_shape": ProportionalHazards(hazard_ratio=0.6)},
            {"n_reviewed": 60},
        ),
    ],
)
def test_the_batched_review_is_blinded_review(options, when):
    planner, run = RMSTPowerPlanner(3, **{"effect": 0.33} | options), {"n": 250, "n_trials": 25}
    calendar, fraction = FollowUp(4, 3, 0.05), planner.treated_fraction
    scenario = paper_scenario("2a", censoring=calendar, treated_fraction=fraction)
    plans = [
        ReviewPlan(p, n_max=405, **when)
        for p in (planner, make_pipeline(FunctionTransformer(), planner))
    ]
    batched = assert_batched_is_fit(scenario, AugmentedRMST(3), review=plans[0], **run)
    single = simulate(scenario, AugmentedRMST(3), review=plans[1], **run).trials
    pd.testing.assert_frame_equal(batched, single)
    assert batched["n"].nunique() > 3


def test_a_calendar_review():
    calendar, curve = FollowUp(4, 3), PiecewiseExponential(0.3)
    scenario = paper_scenario("2b", censoring=calendar)
    planner = RMSTPowerPlanner(3, 0.2567, censoring=calendar)
    run = {"analysis": AugmentedRMST(3), "n": 400, "random_state": 0}
    late = simulate(
        scenario, review=ReviewPlan(planner, at_time=3.8, n_max=800), n_trials=2000, **run
    )
    assert late.power == monte_carlo(0.8, 2000)
    assert late.trials["n_reviewed"].mean() == pytest.approx(380, abs=1)
    assert late.trials["duration"].mean() == pytest.approx(
        late.trials["n"].mean() / 100 + 3, abs=0.02
    )

    with pytest.warns(EstimabilityWarning, match="In 400 of 400 trials the review gave no answer"):
        early = simulate_trials(
            scenario, review=ReviewPlan(planner, at_time=2, n_max=800), n_trials=400, **run
        )
    assert set(early.trials["n"]) == {400}
    helped = simulate(
        scenario, review=ReviewPlan(planner, at_time=2, n_max=800, tail=curve), n_trials=20, **run
    )
    assert helped.trials["n"].mean() == pytest.approx(527, rel=0.15)


def run_of(n_trials=300, analysis=TEST, **options):
    return simulate(paper_scenario("2a"), analysis, n=500, n_trials=n_trials, **options).trials


class AllAtTheEnd(joblib.parallel.ThreadingBackend):
    """Like the multiprocessing backend, without forking a process that has threads."""

    supports_return_generator = False


@pytest.mark.parametrize("backend", ["loky", "threading", AllAtTheEnd()])
def test_a_seed_gives_the_same_trials_on_any_backend(backend):
    with joblib.parallel_config(backend=backend):
        pd.testing.assert_frame_equal(run_of(n_jobs=2), run_of(), check_exact=True)


def test_a_local_dask_cluster_gives_the_serial_answer():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            clustered = run_of(n_jobs=-1)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
    pd.testing.assert_frame_equal(clustered, run_of(), check_exact=True)


def test_seeds():
    pd.testing.assert_frame_equal(run_of(140), run_of(300)[:140])
    assert run_of()["estimate"].is_unique
    assert not run_of(random_state=1)["estimate"].isin(run_of()["estimate"]).any()
    unseeded = simulate_trials(paper_scenario("2a"), TEST, n=500, n_trials=5)
    pd.testing.assert_frame_equal(unseeded.trials, run_of(5, random_state=unseeded.seed))
    forest = AugmentedRMST(5, regressor=ExtraTreesRegressor(2), cv=2)
    pd.testing.assert_frame_equal(run_of(6, forest), run_of(6, forest))


def test_the_figures_summarise_the_trials():
    result = simulate(paper_scenario("2a"), TEST, n=500, n_trials=400)
    trials, truth = result.trials, 0.51424
    assert result.power_unadjusted == np.mean(trials["lower_unadjusted"] > 0)
    assert result.power_se == pytest.approx(trials["reject"].std(ddof=0) / 20)
    assert result.power_unadjusted_se == pytest.approx(trials["reject_unadjusted"].std(ddof=0) / 20)
    assert result.bias == pytest.approx(trials["estimate"].mean() - truth, abs=1e-5)
    assert result.coverage == np.mean(
        abs(trials["estimate"] - truth) < 1.959964 * trials["std_error"]
    )
    assert f"rejects {result.power:.3f}" in repr(result)
    assert np.isnan(simulate(tied_trial, AugmentedRMST(3), n=300, n_trials=3).coverage)


class Doubled(BaseEstimator):
    def __init__(self, tau):
        self.tau = tau

    def fit(self, X, y):
        self.estimate_ = 2 * AugmentedRMST(self.tau).fit(X, y).estimate_
        self.std_error_, self.conf_int_, self.p_value_ = 1.0, (0.0, 1.0), 0.5
        return self


def test_searches_and_other_estimators():
    assert_allclose(run_of(3, Doubled(5))["estimate"], 2 * run_of(3)["estimate"])
    model = make_pipeline(ForwardE2Selector(5), AugmentedRMST(5, control="Placebo"))
    search = GridSearchCV(model, {"forwarde2selector__tol": [0.001, 0.9]}, cv=2)
    assert_allclose(run_of(3, search)["estimate"], run_of(3)["estimate"])


def test_a_function_takes_the_analysiss_control():
    def labelled(n, rng):
        X, y = random_trial(n, 1, rng)
        return X, make_outcome(y["time"], y["event"], np.where(y["arm"], "A", "B"))

    ours = simulate(labelled, AugmentedRMST(3, control="B"), n=300, n_trials=3).trials
    coded = simulate(
        lambda n, rng: random_trial(n, 1, rng), AugmentedRMST(3), n=300, n_trials=3
    ).trials
    pd.testing.assert_frame_equal(ours, coded)


def test_the_progress_bar(capsys):
    run_of()
    assert not capsys.readouterr().err
    run_of(progress=True)
    assert "300/300" in capsys.readouterr().err


CURVE, PLANNER = PiecewiseExponential(0.2), RMSTPowerPlanner(5, 0.5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scenario": "2a"}, "paper_scenario"),
        ({"scenario": lambda n, rng: random_trial(9, 1)}, "gave 9 subjects"),
        ({"analysis": "rmst"}, "must be AugmentedRMST"),
        ({"analysis": PLANNER}, "must end in AugmentedRMST"),
        ({"analysis": AugmentedRMST(9)}, "after the study's end"),
        ({"analysis": make_pipeline(ForwardE2Selector(5, keep="age"), TEST)}, "keep names 'age'"),
        ({"n_trials": 0}, "n_trials"),
        ({"review": PLANNER}, "must be ReviewPlan"),
        ({"review": ReviewPlan(PLANNER, n_reviewed=100, n_max=200)}, "must lie between"),
        ({"review": ReviewPlan(RMSTPowerPlanner(4, 0.5), n_reviewed=99, n_max=600)}, "the same"),
        (
            {
                "scenario": CurveScenario(CURVE, CURVE),
                "review": ReviewPlan(PLANNER, at_time=6, n_max=600),
            },
            "needs a calendar",
        ),
    ],
)
def test_bad_requests(changes, message):
    request = {"scenario": paper_scenario("2a"), "analysis": TEST, "n": 300, "n_trials": 2}
    with pytest.raises((TypeError, ValueError), match=message):
        simulate_trials(**request | changes)
