"""Pseudo-values, regression and subgroups."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.base import is_regressor
from sklearn.compose import make_column_transformer
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from rmst_aug import AugmentedRMST, RMSTRegressor, make_outcome, pseudo_values, subgroup_analysis
from rmst_aug._core.heterogeneity import LevelEffects, interaction_p_value
from rmst_aug.exceptions import (
    CollinearityWarning,
    FewEventsWarning,
    NotEstimableError,
    SmallSampleWarning,
)
from rmst_aug.validation._reference_values import expected
from tests.common import THREE, ignore_advice, random_trial

TEST = AugmentedRMST(1825, control="Lev")


@pytest.mark.parametrize(
    ("options", "estimates", "errors"),
    [  # survival's pseudo with the sandwich, then survRM2
        ({}, *np.reshape(expected("colon_pseudo_value_regression"), (2, 4))),
        ({"method": "ipcw"}, *np.reshape(expected("colon_weighted_regression"), (2, 4))),
        (
            {"method": "ipcw", "link": "log"},
            [7.43834036, 0.08509563, -0.00207203, -0.03514363],
            [0.09362039, 0.03411547, 0.00143971, 0.00766346],
        ),
        (
            {"method": "ipcw", "link": "log", "time_lost": True},
            [5.54746505, -0.27079146, 0.00624238, 0.06733929],
            [0.31553966, 0.11423899, 0.00485852, 0.01343527],
        ),
    ],
)
def test_colon_regressions(trial, options, estimates, errors):
    model = RMSTRegressor(1825, **options).fit(trial.data[["rx", "age", "nodes"]], trial.y)
    summary = model.summary()
    assert list(summary.index) == ["intercept", "rx_Lev+5FU", "age", "nodes"]
    assert_allclose(summary[["estimate", "std_error"]].T, [estimates, errors], rtol=4e-6)
    linear = estimates[0] + estimates[2] * 60 + estimates[3] * 2
    new = pd.DataFrame({"rx": ["Lev"], "age": [60], "nodes": [2]})
    assert model.predict(new)[0] == pytest.approx(
        np.exp(linear) if "link" in options else linear, rel=1e-5
    )


def test_the_score_allows_for_censoring():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20_000, 1))
    time, limit = rng.exponential(2 * np.exp(X[:, 0])), rng.exponential(3, 20_000)
    y = make_outcome(np.minimum(time, limit), time <= limit)
    model = RMSTRegressor(3).fit(X[:10_000], y[:10_000])
    uncensored = r2_score(np.minimum(time[10_000:], 3), model.predict(X[10_000:]))
    assert model.score(X[10_000:], y[10_000:]) == pytest.approx(uncensored, abs=0.02)
    assert is_regressor(model)


@ignore_advice
def test_a_search_with_collinear_columns(trial):
    sets = [make_column_transformer((OneHotEncoder(), [name])) for name in ("sex", "node4")]
    model = make_pipeline(sets[0], RMSTRegressor(1825, method="ipcw"))
    search = GridSearchCV(model, {"columntransformer": sets}, cv=3).fit(trial.data, trial.y)
    assert search.best_index_ == 1
    alone = RMSTRegressor(1825, method="ipcw").fit(trial.data[["node4"]], trial.y)
    assert_allclose(search.predict(trial.data), alone.predict(trial.data[["node4"]]))
    with pytest.warns(CollinearityWarning, match="drop="):
        assert search.best_estimator_[-1].summary()["estimate"].isna().all()


def test_what_a_regression_cannot_support(trial):
    survivors = (trial.y["time"] > 3000)[:, None]
    with pytest.raises(NotEstimableError, match="no finite solution"):
        RMSTRegressor(1825, method="ipcw", link="log", time_lost=True).fit(survivors, trial.y)
    with pytest.warns(FewEventsWarning, match="events by tau the estimates are skewed"):
        RMSTRegressor(250).fit(None, trial.y)
    with pytest.warns(SmallSampleWarning, match="depend on only a few subjects"):
        RMSTRegressor(1825).fit(np.arange(583)[:, None] < 3, trial.y)


def test_colon_subgroups(trial):  # survRM2's
    result = subgroup_analysis(TEST, None, trial.y, by=trial.data[["node4", "sex"]])
    estimates, errors, sizes = np.array(
        [[81.788723, 213.274427], [51.148044, 105.846924], [432, 151]]
    )
    assert_allclose(
        result.table.loc["node4", ["estimate", "std_error", "subjects"]].T,
        [estimates, errors, sizes],
    )
    z = np.diff(estimates)[0] / np.linalg.norm(errors)
    assert result.interaction["node4"] == pytest.approx(2 * stats.norm.sf(z), rel=1e-6)
    expected = estimates @ sizes / 583, np.linalg.norm(errors * sizes) / 583
    assert_allclose(result.stratified.loc["node4"][:2], expected)


def test_with_two_levels_the_corrected_interaction_test_is_welchs():
    first, second = np.random.default_rng(0).normal(size=(2, 9))
    samples = first, 3 * second[:6]
    mean, variance, df = np.transpose([(s.mean(), stats.sem(s) ** 2, s.size - 1) for s in samples])
    variance = variance[:, None, None]
    levels = LevelEffects(mean[:, None], variance, variance[:, None], df[:, None], np.zeros(2))
    found = interaction_p_value(levels, corrected=True)
    assert found == pytest.approx(stats.ttest_ind(*samples, equal_var=False).pvalue)


@ignore_advice
def test_a_subgroup_without_an_estimate_says_so(trial):
    site = np.where(np.arange(583) < 1, "tiny", np.where(np.arange(583) % 2, "a", "b"))
    site[np.flatnonzero(~trial.y["event"] & (trial.y["time"] < 1825))] = "late"
    result = subgroup_analysis(TEST, trial.X[THREE], trial.y, by=pd.DataFrame({"site": site}))
    table = result.table.loc["site"]
    assert table["estimate"].isna().to_dict() == {
        "a": False,
        "b": False,
        "late": True,
        "tiny": True,
    }
    assert table["subjects"].sum() == 583
    assert "beyond the follow-up" in table.loc["late", "note"] in repr(result)
    assert 0 < result.interaction["site"] < 1
    assert np.isnan(result.stratified.loc["site", "estimate"])


def test_subgroups_refuse_what_they_would_lose():
    X, y = random_trial(200, 1)
    for by, message in (
        (pd.DataFrame({"x": X[:, 0]}), "pandas.cut"),
        (pd.DataFrame({"x": ["a", "b", None, "a"] * 50}), "level of their own"),
        (pd.DataFrame({"x": [0, 1]}), "Unequal lengths"),
        ("x", "must be a DataFrame"),
    ):
        with pytest.raises(ValueError, match=message):
            subgroup_analysis(AugmentedRMST(3, small_sample=True), X, y, by=by)


def test_the_log_link_solves_the_quasi_poisson_equation_and_not_the_gaussian(trial):
    outcome = pseudo_values(trial.y, tau=1825)

    def both(X):
        ours = RMSTRegressor(1825, link="log").fit(X, trial.y).summary()["estimate"].to_numpy()
        design = np.column_stack([np.ones(len(X)), X])
        assert_allclose((outcome - np.exp(design @ ours)) @ design, 0, atol=1e-4)
        gaussian = optimize.least_squares(lambda b: outcome - np.exp(design @ b), ours + 0.01)
        return ours, gaussian.x

    assert_allclose(*both(trial.data[["node4"]]), atol=1e-5)  # saturated
    ours, gaussian = both(trial.data[["nodes"]])
    assert abs(ours[1] / gaussian[1] - 1) > 0.01
