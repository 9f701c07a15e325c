"""A wrapped estimator gives the plain one's numbers, and no call changes its arguments."""

import inspect
from collections.abc import Mapping
from functools import cache, cached_property
from itertools import pairwise

import joblib
import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from lifelines import CoxPHFitter, KaplanMeierFitter
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, KFold, ShuffleSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import rmst_aug as ra
from rmst_aug import plotting, sequential, simulation, validation
from rmst_aug.curves import FollowUp, PiecewiseExponential, ProportionalHazards
from tests.common import ignore_advice

pytestmark = ignore_advice
N, CALENDAR, CURVE = 160, FollowUp(12, 18), PiecewiseExponential.from_median(12)


def _trial():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.standard_normal(N), "b": rng.integers(2, size=N)})
    time, entry = rng.exponential(17 * np.exp(0.6 * X["a"])), rng.uniform(0, 12, N)
    y = ra.make_outcome(np.minimum(time, 30 - entry), time <= 30 - entry, np.arange(N) % 2)
    return X, y, entry


X, Y, ENTRY = _trial()
ONE_SPLIT = ShuffleSplit(1, test_size=0.2, random_state=0)


@cache
def design():
    planner = ra.RMSTPowerPlanner(18, 3, censoring=CALENDAR, effect_shape=ProportionalHazards())
    return sequential.SequentialPlanner(
        planner, cutoffs=[16, 30], taus=[9, 18], spending_times=[0.1, 1]
    ).fit_curves(CURVE)


def axes():
    return Figure().subplots()


def state(value, seen=()):
    """All that can be reached from ``value``, but for what it has worked out and cached."""
    if id(value) in seen or inspect.isclass(value) or inspect.isroutine(value):
        return id(value)
    seen = (*seen, id(value))
    if isinstance(value, pd.DataFrame | pd.Series):
        labels = [(axis.names, axis.tolist()) for axis in value.axes]
        return repr((labels, value.dtypes, value.to_numpy().tolist(), value.attrs))
    if isinstance(value, np.ndarray):
        return joblib.hash(value), value.flags.writeable
    if isinstance(value, Mapping):
        return [(key, state(item, seen)) for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [state(item, seen) for item in value]
    if isinstance(value, pd.Index) or not getattr(value, "__dict__", None):
        return repr(value)
    return {
        name: state(item, seen)
        for name, item in vars(value).items()
        if not isinstance(getattr(type(value), name, None), cached_property)
    }


def unchanged(function, *arguments, **options):
    before = state([arguments, options])
    try:
        return function(*arguments, **options)
    finally:
        assert state([arguments, options]) == before, function


# Wrappings


def subclass(base):
    return type("Mine", (base,), {})


def hiding(base):
    """Its options are in ``**options``, which ``clone`` cannot see."""

    class Hiding(base):
        def __init__(self, tau, **options):
            super().__init__(tau, **options)

    return Hiding


CLASSES = {"plain": lambda base: base, "Mine": subclass, "Hiding": hiding}
WRAPPERS = {
    "Pipeline": lambda inner: make_pipeline(FunctionTransformer(), inner),
    "Pipeline with a frozen step": lambda inner: make_pipeline(
        FrozenEstimator(FunctionTransformer().fit(X)), "passthrough", inner
    ),
    "FrozenEstimator": lambda inner: FrozenEstimator(inner.fit(X, Y)),
    "GridSearchCV": lambda inner: GridSearchCV(inner, {}, cv=ONE_SPLIT),
}


def _two_looks(analysis):
    early = ra.cut_at(X, Y, entry=ENTRY, cutoff=16)
    options = {"n_planned": N, "entry": ENTRY}
    first = sequential.interim_analysis(design(), analysis, *early[:2], cutoff=16, **options)
    last = sequential.interim_analysis(
        design(), analysis, X, Y, cutoff=30, previous=first.history, **options
    )
    return last.history[["tau", "difference", "std_error"]]


def _simulated(analysis, **options):
    scenario = simulation.CurveScenario(CURVE, CURVE, censoring=CALENDAR) if options else None
    result = simulation.simulate_trials(
        scenario or (lambda n, rng: (X, Y)), analysis, n=N, n_trials=1, random_state=0, **options
    )
    return result.trials[["estimate", "std_error", "p_value", "p_value_unadjusted"]]


def _reviewed(planner):
    plan = simulation.ReviewPlan(planner, n_max=900, n_reviewed=N)
    scenario = simulation.ResampledScenario(X, Y, tau=18)
    return simulation.simulate_trials(
        scenario, ra.AugmentedRMST(18), n=N, n_trials=1, review=plan, random_state=0
    ).trials["n"]


ANALYSIS = ra.AugmentedRMST, {"tau": 9, "small_sample": True}
PLANNER = ra.RMSTPowerPlanner, {"tau": 18, "effect": 2, "censoring": CALENDAR}
USES = {
    "subgroups": (ANALYSIS, lambda a: ra.subgroup_analysis(a, X, Y, by=X[["b"]]).table["estimate"]),
    "looks": (ANALYSIS, _two_looks),
    "simulation": (ANALYSIS, _simulated),
    "simulated looks": (ANALYSIS, lambda a: _simulated(a, looks=design())),
    "horizons": (
        ANALYSIS,
        lambda a: plotting.HorizonDisplay.from_estimator(a, X, Y, taus=[6, 12], ax=axes()).table,
    ),
    "multi-arm": (
        PLANNER,
        lambda p: ra.MultiArmPlanner(p, [3]).fit(X[:99], Y[:99]).predict_power(200),
    ),
    "sequential": (
        PLANNER,
        lambda p: (
            sequential.SequentialPlanner(p, cutoffs=[24, 30]).fit_curves(CURVE).predict_power(200)
        ),
    ),
    "review": (PLANNER, lambda p: ra.blinded_review(p, X[:99], Y[:99], n_planned=99).n_total),
    "simulated review": (PLANNER, _reviewed),
    "scenario": (
        PLANNER,
        lambda p: simulation.design_scenario(p).sample(20, random_state=0)[1]["time"],
    ),
}


def build(use, kind="plain", wrappers=()):
    (base, options), _ = USES[use]
    model = CLASSES[kind](base)(**options)
    for wrapper in wrappers:
        model = WRAPPERS[wrapper](model)
    return model.fit(X, Y)


@cache
def plain_numbers(use):
    return USES[use][1](build(use))


def check(use, kind, wrappers):
    try:
        found = unchanged(USES[use][1], build(use, kind, wrappers))
    except (TypeError, ValueError) as error:
        frozen = "FrozenEstimator" in wrappers and use in ("simulation", "simulated looks")
        refusable = ["FrozenEstimator"] * frozen + ["Hiding"] * (kind == "Hiding")
        if not any(name in str(error) for name in refusable):
            raise
    else:
        assert_allclose(found, plain_numbers(use), rtol=1e-9)


@pytest.mark.parametrize("use", USES)
def test_each_wrapping_gives_the_plain_numbers_or_is_refused_by_name(use):
    for kind in ("Mine", "Hiding"):
        check(use, kind, [])
    for wrapper in WRAPPERS:
        check(use, "plain", [wrapper])


@settings(max_examples=25)
@given(
    st.sampled_from(list(USES)),
    st.sampled_from(["plain", "Mine"]),
    st.lists(st.sampled_from(list(WRAPPERS)), min_size=2, max_size=3),
)
def test_so_does_any_stack_of_wrappings(use, kind, wrappers):
    assume(("FrozenEstimator", "GridSearchCV") not in pairwise(wrappers))  # scikit-learn fails
    check(use, kind, wrappers)


def test_the_report_of_a_nested_pipeline_runs():
    model, names = (
        build("review", wrappers=["Pipeline", "GridSearchCV", "Pipeline"]),
        {"X": X, "y": Y},
    )
    exec(ra.report(model).split("```python")[1].split("```")[0], names)
    assert names["n"] == build("review").sample_size()


def test_a_subclass_has_each_looks_horizon():
    last = _two_looks(subclass(ra.AugmentedRMST)(9)).iloc[-1]
    assert last["difference"] == pytest.approx(ra.AugmentedRMST(18).fit(X, Y).estimate_)


def test_a_frozen_selector_keeps_its_horizon():
    selector = ra.ForwardE2Selector(18, keep=["a"]).fit(X, Y)
    unchanged(_two_looks, make_pipeline(FrozenEstimator(selector), ra.AugmentedRMST(9)))


def test_searches_that_cannot_stand_for_one_analysis_are_refused():
    search = GridSearchCV(ra.AugmentedRMST(9), {"tau": [12]}, cv=ONE_SPLIT)
    with pytest.raises(TypeError, match=r"fitted search.* ends in GridSearchCV"):
        _two_looks(search)
    with pytest.raises(ValueError, match="GridSearchCV chose tau=12"):
        _simulated(search)


def test_the_scenario_of_a_planner_that_kept_its_regressor():
    squares = make_pipeline(FunctionTransformer(np.abs), LinearRegression())
    rng = np.random.default_rng(0)
    y = ra.make_outcome(rng.exponential(np.exp(2 * X["a"].abs())), np.ones(N))
    planner = ra.RMSTPowerPlanner(9, 1, regressor=squares, random_state=0).fit(X, y)
    assert planner.e2_ > 2 * ra.RMSTPowerPlanner(9, 1).fit(X, y).e2_
    drawn, _ = simulation.design_scenario(planner).sample(50, random_state=0)
    assert set(drawn.itertuples(index=False)) <= set(X.itertuples(index=False))


# Arguments

FORMS = {
    "frame": lambda: (X.assign(b=pd.Categorical(X["b"])), pd.DataFrame(Y)),
    "array": lambda: (X.to_numpy(dtype=float, copy=True), Y.copy()),
}


def _calls(X, y):
    """Every public function and ``fit``, as (callable, arguments, options), with mutable inputs."""
    frame, folds = pd.DataFrame(Y), KFold(2, shuffle=True, random_state=0)
    curve = KaplanMeierFitter().fit(Y["time"], Y["event"])
    models = {"regressor": LinearRegression(), "cv": folds}
    planner = ra.RMSTPowerPlanner(18, 2, censoring=CALENDAR, **models)
    selector = ra.ForwardE2Selector(18, keep=[], cv=folds)
    estimators = [
        ra.AugmentedRMST(18, censoring_model=CoxPHFitter(), **models),
        ra.MultiArmRMST(18, contrasts={"c": {1: 1, 0: -1}}, allocation=np.array([2.0, 2.0])),
        ra.RMSTRegressor(18),
        selector,
        planner,
        ra.MultiArmPlanner(planner, np.array([2.0]), allocation=[2, 1]),
        sequential.SequentialPlanner(planner, cutoffs=np.array([24.0, 30.0])),
    ]
    for estimator in estimators:
        parameters = estimator.get_params(deep=False)
        yield (lambda X, y, _, fit=estimator.fit: fit(X, y)), (X, y, parameters), {}
        for name, arguments in {"predict": [X], "transform": [X], "score": [X, y]}.items():
            if hasattr(estimator, name):
                yield getattr(estimator, name), arguments, {}
    test, sizes = ra.AugmentedRMST(18).fit(X, y), np.array([300.0, 200.0])
    yield planner.power_table, [sizes], {}
    yield planner.detectable_effect, [sizes], {}
    yield planner.sample_size_table, [], {"tau": [18, 12], "effect": np.array([2.0])}
    yield ra.RMSTPowerPlanner(18, 2).fit_curves, [curve], {}
    yield ra.make_outcome, [frame["time"], frame["event"], frame["arm"]], {}
    yield ra.cut_at, [X, y], {"entry": ENTRY.copy(), "cutoff": 16}
    yield ra.save_design, [design(), "design.json"], {}
    yield ra.load_design, ["design.json"], {}
    yield ra.report, [test], {}
    yield ra.survival_summary, [y], {"times": np.array([12.0, 6.0])}
    yield validation.qualify, [], {}
    for function in (ra.pseudo_values, ra.restricted_mean):
        yield function, [y, 18], {}
    for function in (validation.check_kaplan_meier, validation.cross_validate_kaplan_meier):
        yield function, [y, 18], {}
    adtte = pd.DataFrame({"USUBJID": range(N), "AVAL": Y["time"], "CNSR": 1 - Y["event"]})
    adsl = pd.DataFrame({"USUBJID": range(N), "TRT01P": Y["arm"], "AGE": ENTRY})
    options = {"paramcd": "OS", "arm": "TRT01P", "covariates": ["AGE"]}
    yield ra.from_adam, [adtte.assign(PARAMCD="OS"), adsl], options
    lost = ~Y["event"] & (ENTRY > 11)
    yield ra.blinded_review, [planner, X, y], {"n_planned": N, "lost": lost, "tail": curve}
    yield ra.randomization_test, [test, X, y], {"n_resamples": 99}
    yield ra.tipping_point, [test, X, y], (losses := {"lost": lost, "treated": [2.0, 1.0]})
    yield ra.subgroup_analysis, [test, X, y], {"by": pd.DataFrame({"late": ENTRY > 6})}
    options = {"n_planned": N, "entry": ENTRY.copy(), "cutoff": 30, "final": True}
    yield sequential.interim_analysis, [design(), test, X, y], options
    yield simulation.paper_scenario, ["1a"], {"censoring": CALENDAR}
    yield simulation.CurveScenario, [curve, [curve]], {"allocation": np.array([2.0, 1.0])}
    yield simulation.ResampledScenario, [X, y], {"tau": 18, "effect": [1.0]}
    yield simulation.design_scenario, [planner], {"effect": np.array([1.0])}
    assumed = ra.RMSTPowerPlanner(18, 4).fit_curves(curve)
    yield simulation.calibrate_size, [assumed, test], {"n_trials": 100, "random_state": 0}
    review = simulation.ReviewPlan(planner, n_max=200, n_reviewed=N)
    options = {"n": N, "n_trials": 1, "review": review}
    yield simulation.simulate_trials, [simulation.design_scenario(planner), test], options
    for display, arguments, options in [
        (plotting.BoundaryDisplay, [design()], {"n": N}),
        (plotting.ForestDisplay, [test], {}),
        (plotting.HorizonDisplay, [test, X, y], {"taus": np.array([12.0, 6.0])}),
        (plotting.KaplanMeierDisplay, [test], {}),
        (plotting.PowerCurveDisplay, [planner], {"n": sizes}),
        (plotting.TippingDisplay, [ra.tipping_point(test, X, y, **losses)], {}),
        (plotting.SelectionPathDisplay, [selector], {}),
    ]:
        yield display.from_estimator, arguments, options


@pytest.mark.parametrize("form", FORMS)
def test_no_public_call_changes_its_arguments(form, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    called = set()
    for function, arguments, options in _calls(*FORMS[form]()):
        unchanged(function, *arguments, **options)
        called.add(function)
    modules = (ra, plotting, sequential, simulation, validation)
    public = {getattr(module, name) for module in modules for name in module.__all__}
    drawings = {getattr(plotting, name).from_estimator for name in plotting.__all__}
    assert set(filter(inspect.isfunction, public)) | drawings <= called
