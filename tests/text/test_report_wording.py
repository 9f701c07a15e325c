"""Reports show users' names as they are, in sentences that hold for zero, one and many."""

import re
from xml.etree import ElementTree

import markdown
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.pipeline import FeatureUnion, make_pipeline
from sklearn.preprocessing import FunctionTransformer, PolynomialFeatures, StandardScaler

from rmst_aug import (
    AugmentedRMST,
    ForwardE2Selector,
    MultiArmRMST,
    RMSTPowerPlanner,
    RMSTRegressor,
    make_outcome,
    pseudo_values,
    report,
)
from rmst_aug._text.markdown import about, escape
from rmst_aug.curves import PiecewiseExponential
from rmst_aug.simulation import paper_scenario
from tests.common import ignore_advice
from tests.designs import simulate
from tests.text.test_reports import prose, repeated

REDCAP = ["comorb___1", "site___1"]


def rendered(text):
    return ElementTree.fromstring(f"<div>{markdown.markdown(text, extensions=['extra'])}</div>")


def shown(text):
    return "".join(rendered(prose(text)).itertext())


@pytest.mark.parametrize(
    "label",
    ["# of nodes", "#2", ">65 years", "1. Dose", "2)", "- a", "+", "--", "===", ": a", "    # a"],
)
def test_a_label_can_start_a_line(label):
    for layout, tags in (("{}", "p"), ("a\n{}", "p"), ("- {} = 1", "ul li"), ("- {}", "ul li")):
        page = rendered(layout.format(escape(label)))
        assert [node.tag for node in page.iter()][1:] == tags.split()
        assert label.strip() in "".join(page.itertext())


def test_signs_and_decimals_are_not_escaped():
    labels = ["-5", "+1 SD", "1.5 mg", "a # b", "<65"]
    assert list(map(escape, labels)) == labels


def imputing():
    return ColumnTransformer([("site", SimpleImputer(), REDCAP[:1])], remainder="passthrough")


@ignore_advice
@pytest.mark.parametrize("output", ["default", "pandas"])
@pytest.mark.parametrize(
    ("steps", "names"),
    [
        (lambda X: [SimpleImputer()], REDCAP),
        (lambda X: [imputing(), StandardScaler()], REDCAP),
        (lambda X: [FrozenEstimator(imputing().fit(X))], REDCAP),
        (lambda X: [FeatureUnion([("u", make_pipeline(imputing(), StandardScaler()))])], REDCAP),
        (
            lambda X: [imputing(), ColumnTransformer([("b", StandardScaler(), [1, 0])])],
            REDCAP[::-1],
        ),
        (
            lambda X: [imputing(), PolynomialFeatures(interaction_only=True, include_bias=False)],
            [*REDCAP, " ".join(REDCAP)],
        ),
    ],
)
def test_names_with_double_underscores_survive_a_pipeline(trial, steps, names, output):
    X = trial.X[["nodes", "age"]].set_axis(REDCAP, axis=1)
    model = make_pipeline(*steps(X), RMSTRegressor(1825)).set_output(transform=output)
    text = report(model.fit(X, trial.y))
    assert f"Covariates: {'; '.join(f'{name} (numeric)' for name in names)}." in shown(text)
    assert [row[0].text for row in rendered(prose(text)).iter("tr")][2:] == names
    assert "remainder" not in shown(text)


def test_categories_behind_a_transformer_are_declared_again(trial):
    X = trial.X[["nodes", "differ"]].set_axis(REDCAP, axis=1)
    model = make_pipeline(imputing(), RMSTRegressor(1825)).set_output(transform="pandas")
    text = report(model.fit(X, trial.y))
    assert "site___1_3" in shown(text) and "remainder" not in shown(text)
    assert_allclose(repeated(text, X=X.astype(int), y=trial.y)["model"][-1].coef_, model[-1].coef_)


def test_columns_without_names_are_counted(trial):
    model = make_pipeline(FunctionTransformer(np.asarray), AugmentedRMST(1825, control="Lev"))
    assert "Covariates: 1 unnamed column from" in report(model.fit(trial.X[["age"]], trial.y))


@pytest.mark.parametrize(("keep", "words"), [([], "arms, stopping"), (1, "from age and stopping")])
def test_forced_covariates_are_named(trial, keep, words):
    assert (
        words in ForwardE2Selector(1825, keep=keep).fit(trial.X[["nodes", "age"]], trial.y).report()
    )


def test_the_code_keeps_a_declared_order(trial):
    ages = pd.cut(trial.X["age"], [0, 50, 70, 99], labels=["<50", "50-70", ">70"]).to_frame()
    model = RMSTRegressor(1825).fit(ages, trial.y)
    again = repeated(model.report(), X=ages.astype(str), y=trial.y)["model"].summary()
    assert list(again.index) == ["intercept", "age_50-70", "age_>70"]
    assert_allclose(again, model.summary())


@ignore_advice
@pytest.mark.parametrize("labels", [["c", "a", "b"], [2, 0, 1], [0, 1, 2]])
def test_the_code_keeps_the_labels_of_a_series(trial, labels):
    y = make_outcome(trial.y["time"], trial.y["event"], np.resize(labels, len(trial.y)))
    model = MultiArmRMST(
        1825,
        control=labels[0],
        contrasts={"dose": pd.Series([-1, 0.25, 0.75], labels)},
        allocation=pd.Series([6, 6, 5], labels),
    ).fit(None, y)
    again = repeated(model.report(), y=y)["analysis"]
    assert again.allocation.equals(model.allocation)
    assert again.summary().equals(model.summary())
    assert "only one comparison" in model.report()


def test_a_design_without_covariates():
    text = RMSTPowerPlanner(5, 0.1).fit_curves(PiecewiseExponential(0.2)).report()
    assert "The estimate will not be adjusted for covariates." in text


@ignore_advice
def test_a_covariate_that_adds_variance(trial):
    # Orthogonal to the outcome in each arm, it removes nothing and costs a degree of freedom.
    y, x = trial.y[:80], np.resize([1.0, -1.0], 80)
    for arm in set(y["arm"]):
        rows = y["arm"] == arm
        basis = np.column_stack([np.ones(rows.sum()), pseudo_values(y[rows], tau=1825)])
        x[rows] -= basis @ np.linalg.lstsq(basis, x[rows], rcond=None)[0]
    test = AugmentedRMST(1825, control="Lev", small_sample=True).fit(x[:, None], y)
    errors = test.summary().xs("difference", level=1)["std_error"]
    added = (errors["augmented"] / errors["unadjusted"]) ** 2 - 1
    assert f"The covariate added {added:.1%} to the difference's variance." in test.report()


def test_expected_counts():
    assert [about(count, "event") for count in (0.2, 1.2, 1.7)] == [
        "fewer than 1 event is",
        "about 1 event is",
        "about 2 events are",
    ]


@ignore_advice
def test_one_of_a_thing_is_singular():
    y = make_outcome(np.arange(1, 41), [1, 2] + [0] * 38, competing=2)
    one = simulate(paper_scenario("2a"), AugmentedRMST(4), n=100, n_trials=1)
    texts = {
        "1 event and 1 competing event by": RMSTPowerPlanner(20, 0.2).fit(None, y).report(),
        "an intercept alone": RMSTRegressor(20).fit(None, y).report(),
        "1 trial, planned for 100 subjects, was drawn": one.report(),
        "Simulation of 1 trial ": repr(one),
    }
    for words, text in texts.items():
        assert words in text
        assert not re.search(r"\b1 (trials|subjects)", text)


def test_the_log_link_solves_the_equation_that_it_names(trial):
    X = trial.X[["nodes"]]
    model = RMSTRegressor(1825, link="log").fit(X, trial.y)
    mean, design = model.predict(X), np.column_stack([np.ones(len(X)), X])
    residuals = np.asarray(pseudo_values(trial.y[["event", "time"]], tau=1825)) / mean - 1
    assert_allclose((mean * residuals) @ design, 0, atol=1e-4)
    assert np.abs((mean**2 * residuals) @ design).min() > 1e3
    assert "quasi-Poisson" in model.report()
    assert "quasi-Poisson" not in RMSTRegressor(1825).fit(X, trial.y).report()


@pytest.mark.parametrize(("tau", "said"), [(24, "a median of 14 months, an RMST"), (12, "an RMST")])
def test_a_design_states_the_assumed_median_if_it_is_within_tau(tau, said):
    planner = RMSTPowerPlanner(tau, 1, small_sample=True)
    text = planner.fit_curves(PiecewiseExponential.from_median(14)).report(unit="months")
    assert f"Control curve: assumed, with {said}" in text
    assert "multiplied by" not in text
