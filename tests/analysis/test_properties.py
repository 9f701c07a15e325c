"""Invariances, on small trials full of awkward cases."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from rmst_aug import AugmentedRMST, ForwardE2Selector, RMSTPowerPlanner, make_outcome
from rmst_aug.exceptions import NotEstimableError
from tests import plain
from tests.common import KAPPA, ignore_advice

pytestmark = ignore_advice
TAU = 4


@st.composite
def trials(draw):
    """Whole-number times, so ties abound; there are always events at 0 and at tau."""
    rng, n = np.random.default_rng(draw(st.integers(0, 10**6))), draw(st.integers(16, 40))
    time, event = rng.integers(0, 7, n).astype(float), rng.random(n) < 0.7
    arm = rng.random(n) < draw(st.sampled_from([0.3, 0.5]))
    time[:6], event[:6], arm[:6] = [0, 2, TAU, 6, 6, 1], True, [0, 0, 0, 0, 1, 1]
    kind = draw(st.sampled_from(["usual", "an arm without events", "a curve that reaches 0"]))
    if kind == "an arm without events":
        event[arm] = False
    elif kind == "a curve that reaches 0":
        time[arm], event[arm] = np.minimum(time[arm], 3), event[arm] | (time[arm] >= 3)
    levels = pd.Categorical(rng.permutation(np.arange(n) % 3))
    X = pd.DataFrame({"a": rng.normal(size=n), "b": rng.poisson(3, n), "c": levels})
    options = {"variance": draw(st.sampled_from(list(KAPPA)))}
    small = {"small_sample": draw(st.booleans())}
    return SimpleNamespace(
        X=X, time=time, event=event, arm=arm, tau=TAU, options=options, small=small
    )


def results(trial, **changes):
    """Numbers in the unit of time, and numbers without a unit."""
    t = SimpleNamespace(**vars(trial) | changes)
    y = make_outcome(t.time, t.event, t.arm)
    test = AugmentedRMST(t.tau, **t.options, **t.small).fit(t.X, y)
    planner = RMSTPowerPlanner(t.tau, t.tau / 20, **t.options, **t.small).fit(t.X, y)
    selector = ForwardE2Selector(t.tau, n_features_to_select=3, **t.options).fit(t.X, y)
    ratio = test.summary().loc[("augmented", "ratio")]
    timed = [test.estimate_, test.std_error_, planner.rmst_, planner.sigma2_**0.5]
    timed += [*np.sort(test.predict(t.X)), *np.sort(planner.predict(t.X))]
    pure = [test.p_value_, ratio["p_value"], test.score(t.X, y), planner.score(t.X, y)]
    pure += [planner.predict_power(300), *selector.path_["variance_reduction"]]
    return np.array(timed), np.array(pure)


def baseline(trial):
    try:
        return results(trial)
    except NotEstimableError as error:  # a level can be one whole arm by chance
        assume("reveal the arm" not in str(error))
        raise


def assert_unchanged(trial, unit=1.0, **changes):
    (timed, pure), (new_timed, new_pure) = baseline(trial), results(trial, **changes)
    assert_allclose(new_timed / unit, timed, rtol=1e-6, atol=1e-7)
    assert_allclose(new_pure, pure, rtol=1e-6, atol=1e-7)


@given(trials(), st.randoms())
def test_row_order(trial, random):
    rows = random.sample(range(len(trial.X)), len(trial.X))
    shuffled = {name: getattr(trial, name)[rows] for name in ("time", "event", "arm")}
    assert_unchanged(trial, X=trial.X.iloc[rows], **shuffled)


@given(trials(), st.sampled_from([1e-6, 1 / 365.25, 30.4375, 1e9]))
def test_time_unit(trial, unit):
    assert_unchanged(trial, unit, time=trial.time * unit, tau=TAU * unit)


@given(trials())
def test_swapped_arms(trial):
    (timed, pure), (swapped, new_pure) = baseline(trial), results(trial, arm=~trial.arm)
    assert_allclose(swapped[:2], [-timed[0], timed[1]], atol=1e-9)
    assert_allclose(new_pure, pure, atol=1e-9)


@given(trials(), st.sampled_from([-1e6, 0, 60]), st.sampled_from([1e-200, -1e-9, 1, 1e12, 1e200]))
def test_shifted_and_rescaled_covariates(trial, shift, scale):
    assert_unchanged(trial, X=trial.X.assign(a=(trial.X["a"] + shift) * scale))


@given(trials(), st.permutations([0, 1, 2, 7]))
def test_another_baseline_level_even_an_empty_one(trial, order):
    assert_unchanged(trial, X=trial.X.assign(c=trial.X["c"].cat.set_categories(order)))


@given(trials(), st.sampled_from([0, 0.1, 1e15 / 3]), st.sampled_from([1e-12, 1, 1e12]))
def test_constant_and_duplicated_columns(trial, constant, scale):
    X = trial.X
    nearly = np.where(np.arange(len(X)) % 2, 0.3, 0.1 + 0.2)
    assert_unchanged(trial, X=X.assign(k=constant, nearly=nearly, twin=X["a"] * scale, one="same"))


@given(trials())
def test_the_plain_version_agrees(trial):
    X, y = trial.X[["a", "b"]].to_numpy(), make_outcome(trial.time, trial.event, trial.arm)
    slow = plain.Analysis(X, y, TAU, KAPPA[trial.options["variance"]])
    test = AugmentedRMST(TAU, **trial.options).fit(X, y)
    assert_allclose([test.estimate_, test.std_error_], [slow.estimate, slow.std_error], atol=1e-10)
