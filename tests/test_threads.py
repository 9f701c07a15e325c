"""No result depends on the warning filters, on NumPy's global generator or on another thread."""

import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from joblib import Parallel, delayed, parallel_config
from lifelines import CoxPHFitter, WeibullAFTFitter
from sklearn.ensemble import RandomForestRegressor
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeRegressor
from sksurv.linear_model import CoxPHSurvivalAnalysis

import rmst_aug
from rmst_aug import (
    AugmentedRMST,
    ForwardE2Selector,
    MultiArmPlanner,
    MultiArmRMST,
    RMSTPowerPlanner,
    RMSTRegressor,
    make_outcome,
)
from rmst_aug._warn import recorded
from rmst_aug.curves import PiecewiseExponential
from rmst_aug.exceptions import WorkingModelWarning
from rmst_aug.simulation import calibrate_size, paper_scenario, simulate_trials
from tests.common import ignore_advice, random_trial
from tests.released import format3

FOLDS = {"cv": 2, "random_state": 0}


def trial(seed):
    """With an odd seed, nobody at a rare level is censored, so the Cox model needs its penalty."""
    X, y = random_trial(160, 2, seed)
    rare = np.arange(160) % 8 == 0
    event = y["event"] | (rare & bool(seed % 2))
    return np.column_stack([X, rare]) if seed % 2 else X, make_outcome(y["time"], event, y["arm"])


def estimate(**options):
    return lambda X, y: AugmentedRMST(3, **options).fit(X, y).conf_int_


def scores(model):
    return lambda X, y: rmst_aug.PrognosticScore(model, 3, **FOLDS).fit_transform(X, y).tolist()


def monitored(X, y):
    return format3.look(format3.monitored_design(), format3.LOOK_DATES[0]).history


def calibrated(X, y):
    curves = RMSTPowerPlanner(4).fit_curves(PiecewiseExponential(0.3), PiecewiseExponential(0.1))
    return calibrate_size(curves, AugmentedRMST(4), n_trials=100, random_state=1).power


CALLS = {
    "Cox": estimate(censoring_model="cox"),
    "scikit-survival": estimate(
        censoring_model="cox", survival_model=CoxPHSurvivalAnalysis(0.1), **FOLDS
    ),
    "lifelines' Cox": estimate(censoring_model="cox", survival_model=CoxPHFitter(), **FOLDS),
    "Weibull": estimate(censoring_model="cox", survival_model=WeibullAFTFitter(), **FOLDS),
    "forest": estimate(regressor=RandomForestRegressor(5), **FOLDS),
    "splitter": estimate(
        regressor=DecisionTreeRegressor(max_depth=2), cv=KFold(3, shuffle=True), random_state=0
    ),
    "arms": lambda X, y: MultiArmRMST(3).fit(X, y).summary(),
    "regression": lambda X, y: RMSTRegressor(3).fit(X, y).coef_,
    "selection": lambda X, y: (
        make_pipeline(ForwardE2Selector(3, cv=2), RMSTPowerPlanner(3, 0.4))
        .fit(X, y)[-1]
        .sample_size_interval(n_resamples=20, random_state=0)
    ),
    "multi-arm plan": lambda X, y: (
        MultiArmPlanner(RMSTPowerPlanner(3), [0.4, 0.5]).fit(X, y).summary()
    ),
    "review": lambda X, y: rmst_aug.blinded_review(RMSTPowerPlanner(3, 0.4), X, y, n_planned=300),
    "look": monitored,
    "subgroups": lambda X, y: (
        rmst_aug.subgroup_analysis(
            AugmentedRMST(3), X, y, by=pd.DataFrame({"high": X[:, 1] > 1})
        ).table
    ),
    "tipping point": lambda X, y: (
        rmst_aug.tipping_point(AugmentedRMST(3), X, y, lost=~y["event"], treated=[1, 2]).table
    ),
    "re-randomization": lambda X, y: (
        rmst_aug.randomization_test(AugmentedRMST(3), X, y, n_resamples=99, random_state=0).p_value
    ),
    "one sample": lambda X, y: (rmst_aug.restricted_mean(y, 3), rmst_aug.pseudo_values(y, 3)),
    "calibration": calibrated,
    "survival table": lambda X, y: rmst_aug.survival_summary(y).comparisons,
    "forest's score": scores(RandomForestRegressor(5)),
    "Cox's score": scores(CoxPHFitter()),
}


def answer(call, seed):
    """Every digit of the result, and the warnings raised on the way."""
    with recorded() as raised:
        result = call(*trial(seed))
    return result.to_dict() if hasattr(result, "to_dict") else result, raised


@pytest.fixture
def switching_often():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(interval)


@ignore_advice
@pytest.mark.parametrize("name", CALLS)
def test_threads_give_what_one_thread_gives(name, switching_often):
    call, seeds = CALLS[name], range(4 if name == "Cox" else 2)
    alone = [answer(call, seed) for seed in seeds]
    together = Parallel(2, backend="threading")(delayed(answer)(call, seed) for seed in seeds)
    assert repr(together) == repr(alone)


@ignore_advice
@pytest.mark.parametrize(
    "options",
    [
        {"censoring_model": "cox"},
        {"censoring_model": "cox", "survival_model": WeibullAFTFitter(), **FOLDS},
        {"regressor": RandomForestRegressor(5), **FOLDS},
    ],
    ids=["Cox", "Weibull", "forest"],
)
def test_threads_leave_the_warning_filters_as_they_were(options, switching_often):
    # pandas changes the filters for a moment, so the test builds its own tables before the threads.
    calls = []
    for X, y in map(trial, range(2)):
        by = pd.DataFrame({"high": X[:, 1] > 1})
        calls.append(delayed(AugmentedRMST(3, **options).fit)(X, y))
        calls.append(delayed(rmst_aug.subgroup_analysis)(AugmentedRMST(3), X, y, by=by))
    filters = list(warnings.filters)
    Parallel(2, backend="threading")(calls)
    assert warnings.filters == filters


@pytest.mark.parametrize("name", ["Cox", "forest"])
def test_the_user_hears_the_same_warnings(name, switching_often):
    def heard(n_jobs):
        fit = delayed(CALLS[name])
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            Parallel(n_jobs, backend="threading")(fit(*trial(seed)) for seed in range(4))
        return sorted((w.category.__name__, str(w.message)) for w in caught)

    alone = heard(1)
    if name == "Cox":
        assert [kind for kind, _ in alone].count(WorkingModelWarning.__name__) >= 2
    assert heard(2) == alone


@pytest.mark.parametrize("name", ["Cox", "lifelines' Cox", "Weibull"])
def test_the_filters_change_no_result(name):
    answers = []
    for action in ("ignore", "error"):
        with warnings.catch_warnings():
            warnings.simplefilter(action)
            warnings.simplefilter("ignore", rmst_aug.exceptions.RMSTWarning)
            answers.append(repr(answer(CALLS[name], 1)))
    assert answers[0] == answers[1]


@ignore_advice
def test_a_simulation_on_threads(switching_often):
    def simulated(n_jobs):
        test = AugmentedRMST(5, regressor=DecisionTreeRegressor(max_depth=2), cv=2)
        with parallel_config("threading"):
            run = {"n": 200, "n_trials": 20, "random_state": 0, "n_jobs": n_jobs}
            return simulate_trials(paper_scenario("2a"), test, **run).trials.to_dict()

    alone, filters = simulated(1), list(warnings.filters)
    assert repr(simulated(2)) == repr(alone)
    assert warnings.filters == filters
