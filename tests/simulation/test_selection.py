"""The batched selector against the pipeline, which a subclass sends through ``fit``."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from rmst_aug import AugmentedRMST, ForwardE2Selector, MultiArmRMST, RMSTPowerPlanner, make_outcome
from rmst_aug._inputs.covariates import fit_encoder
from rmst_aug._inputs.outcome import read_outcome
from rmst_aug._sklearn.results import result_of
from rmst_aug._warn import quiet
from rmst_aug.curves import FollowUp
from rmst_aug.exceptions import NotEstimableError
from rmst_aug.simulation import (
    CustomScenario,
    ResampledScenario,
    ReviewPlan,
    StratifiedBlocks,
    paper_scenario,
)
from rmst_aug.simulation._selection import selected_columns
from tests import designs
from tests.designs import simulate

NOISY = paper_scenario("2a", n_noise=8, censoring=FollowUp(4, 4))
STRATIFIED = paper_scenario("2a", n_noise=3, randomization=StratifiedBlocks({"V1": [-1, 0, 1]}))


class Unbatched(ForwardE2Selector):
    pass


def awkward(n, rng, n_arms=2, causes=1):
    """Tied times, tied gains, levels that some trials lack, and columns that hold nothing."""
    x, site = rng.normal(size=(2, n)), rng.choice(["a", "b", "c", "d"], n, p=[0.02, 0.4, 0.3, 0.28])
    X = pd.DataFrame({"site": site, "x": x[0], "copy": -3 * x[0], "z": x[1], "sum": x.sum(axis=0)})
    X = X.assign(constant=1.0, one_level="only", flag=site == "b")
    time = np.ceil(rng.exponential(4 * np.exp(x[0] / 2 + (site == "c"))))
    limit = rng.integers(1, 12, n)
    status, arm = (time <= limit) * rng.integers(1, causes + 1, n), rng.integers(n_arms, size=n)
    return X, make_outcome(np.minimum(time, limit), status, arm, competing=[None, 2][causes - 1])


def is_fitted_one_by_one(scenario, analysis, **run):
    with mock.patch.object(
        ForwardE2Selector, "fit", autospec=True, side_effect=ForwardE2Selector.fit
    ) as fit:
        return simulate(scenario, analysis, **run), fit.called


@pytest.mark.parametrize(
    ("scenario", "options"),
    [
        (NOISY, {}),
        (NOISY, {"tol": 0.0}),
        (NOISY, {"tol": 0.2, "start": 1, "variance": "martingale"}),
        (NOISY, {"n_features_to_select": 7, "keep": ["noise3", 5]}),
        (NOISY, {"feature_groups": lambda name: name[-1], "keep": "8"}),
        (STRATIFIED, {"center": False}),
        (CustomScenario(awkward), {}),
        (CustomScenario(awkward), {"n_features_to_select": 6, "center": False}),
        (CustomScenario(awkward), {"feature_groups": [["z", "site"]], "keep": ["constant", "sum"]}),
        (CustomScenario(lambda n, rng: awkward(n, rng, causes=2)), {"tol": 0.03}),
    ],
)
def test_every_trial_gets_the_columns_that_fit_chooses(scenario, options):
    selector, sizes = ForwardE2Selector(4, **options), np.array([9, 12, 14, 16, 20, 40, 80, 120])
    with quiet():
        batch = result_of(scenario).trials(np.random.default_rng(0), (len(sizes), 120))
        values, usable = selected_columns(selector, 4, batch, sizes)
        for trial, n in enumerate(sizes):
            X, y = batch.trial(trial, n)
            try:
                expected = fit_encoder(selector.fit_transform(X, y), read_outcome(y))[1]
            except NotEstimableError:
                assert not usable[trial]
                continue
            found = values[trial, :n]
            assert usable[trial]
            assert_allclose(found[:, found.any(axis=0)], expected[:, expected.any(axis=0)])
    assert usable[-3:].all()


def assert_batched_is_pipeline(scenario, analysis, tau, **run):
    (batched, fitted), (single, fitted_singly) = (
        is_fitted_one_by_one(scenario, make_pipeline(kind(tau), analysis), n_trials=6, **run)
        for kind in (ForwardE2Selector, Unbatched)
    )
    assert fitted_singly and not fitted and batched.trials["estimable"].any()
    pd.testing.assert_frame_equal(batched.trials, single.trials, rtol=1e-8)
    return batched, single


@pytest.mark.parametrize(
    ("analysis", "run"),
    [
        (AugmentedRMST(5), {}),
        (AugmentedRMST(3, small_sample=True, center=False), {}),
        (
            AugmentedRMST(4),
            {"review": ReviewPlan(RMSTPowerPlanner(4, 0.6), n_reviewed=60, n_max=300)},
        ),
    ],
)
def test_the_results_are_the_pipelines(analysis, run):
    assert_batched_is_pipeline(NOISY, analysis, 4, n=150, **run)


def test_resampled_categories_and_three_arms(earlier):
    X = earlier.X[["nodes", "differ", "extent", "sex"]]
    scenario = ResampledScenario(X, earlier.y, tau=1825, effect=[100, 200])
    batched, single = assert_batched_is_pipeline(scenario, MultiArmRMST(1825), 1825, n=200)
    columns = ["estimate", "std_error"]
    assert_allclose(batched.comparisons[columns], single.comparisons[columns], rtol=1e-8)


def test_each_look_selects_again():
    design = designs.design_a(0.3).fit_curves(designs.MEDIAN_12)
    scenario = paper_scenario("2a", n_noise=3, censoring=design.planner.censoring)
    analysis = AugmentedRMST(18, **designs.ONE_SIDED)
    assert_batched_is_pipeline(scenario, analysis, 5, n=200, looks=design)


@pytest.mark.parametrize(
    ("scenario", "steps"),
    [
        (NOISY, [ForwardE2Selector(4, cv=2)]),
        (NOISY, [StandardScaler(), ForwardE2Selector(4)]),
        (paper_scenario("2a", n_noise=200), [ForwardE2Selector(4, n_features_to_select=1)]),
    ],
)
def test_other_pipelines_go_through_fit(scenario, steps):
    pipeline = make_pipeline(*steps, AugmentedRMST(4))
    result, fitted = is_fitted_one_by_one(scenario, pipeline, n=100, n_trials=2)
    assert fitted and result.trials["estimable"].all()


@pytest.mark.parametrize(
    "options", [{"tol": 2}, {"keep": "V3"}, {"n_features_to_select": 11}, {"treated_fraction": 1}]
)
def test_the_selectors_parameters_are_still_checked(options):
    pipeline = make_pipeline(ForwardE2Selector(4, **options), AugmentedRMST(4))
    with pytest.raises(ValueError, match=next(iter(options))):
        simulate(NOISY, pipeline, n=100, n_trials=2)
