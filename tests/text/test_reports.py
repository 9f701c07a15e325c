import pickle
import re
from xml.etree import ElementTree

import markdown
import numpy as np
import pytest
import scipy.stats
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, SplineTransformer
from sklearn.utils import estimator_html_repr

import rmst_aug
from rmst_aug import (
    AugmentedRMST,
    ForwardE2Selector,
    MultiArmPlanner,
    MultiArmRMST,
    RMSTPowerPlanner,
    RMSTRegressor,
    blinded_review,
    make_outcome,
    report,
    subgroup_analysis,
)
from rmst_aug.curves import FollowUp, PiecewiseExponential, ProportionalHazards
from rmst_aug.sequential import HwangShihDeCani, SequentialPlanner
from rmst_aug.simulation import CurveScenario, paper_scenario
from tests.common import THREE, ignore_advice
from tests.designs import ONE_SIDED, design_a, simulate

AWKWARD = ["$5 to $9", "a|b", "<script>x</script>", "_a_ *b* `c` [d](e) &amp; \\ ~~f~~ www.g.h"]
WORDS = {"endpoint": "overall survival", "unit": "days"}


def repeated(text, given=None, **names):
    """Run a report's one block of code, on data that have lost their dtypes as in a file."""
    (code,) = re.findall(r"^```python\n(.*?)^```", text, re.M | re.S)
    if given is not None:
        names |= {"X": given.X.astype(int), "y": given.y}
    exec(code, names)
    return names


def prose(text):
    return text.partition("```")[0]


def stated_size(text):
    return int(re.search(r"\*\*(\d+)\*\* subjects", text)[1])


@pytest.mark.parametrize(
    "options",
    [
        {"effect": 150},
        {"effect": 20 / 3, "margin": 100, "target_power": 0.9, "start": 100, **ONE_SIDED},
        {
            "effect": np.float64(150),
            "treated_fraction": 2 / 3,
            "variance": "martingale",
            "center": False,
            "small_sample": True,
        },
        {
            "effect": 150,
            "censoring": FollowUp(900, 1200, 1e-4, accrual_rates=[1, 3], accrual_breaks=[300]),
            "effect_shape": ProportionalHazards(200),
        },
        {
            "censoring": FollowUp.at_rate([0.2, 0.4], 1500, breaks=[99]),
            "effect_shape": ProportionalHazards(hazard_ratio=0.7),
        },
        {"effect": 150, "censoring": scipy.stats.weibull_min(1.5, scale=3000)},
        {"effect": 150, "regressor": RandomForestRegressor(8, min_samples_leaf=15), "cv": 3},
        {
            "effect": 150,
            "regressor": RandomForestRegressor(8, max_depth=2),
            "cv": KFold(4),
            "random_state": np.random.default_rng(0),
        },
    ],
)
def test_a_planner_is_rebuilt_from_its_report(earlier, options):
    planner = RMSTPowerPlanner(1825, **options).fit(earlier.X[THREE], earlier.y)
    text = planner.report(step=3)
    again = repeated(text, earlier)
    assert again["n"] == stated_size(text) == planner.sample_size(3)
    assert again["design"].e2_ == pytest.approx(planner.e2_, rel=1e-12)


@ignore_advice
def test_a_pipeline_is_described_and_rebuilt(earlier):
    columns = make_column_transformer(
        (make_pipeline(SimpleImputer(strategy="median"), SplineTransformer(n_knots=3)), ["age"]),
        (FunctionTransformer(np.log1p, feature_names_out="one-to-one"), ["nodes"]),
        (OneHotEncoder(sparse_output=False), ["extent"]),
        ("passthrough", ["differ"]),
    )
    model = make_pipeline(columns, ForwardE2Selector(1825), RMSTPowerPlanner(1825, 150))
    search = GridSearchCV(
        model.set_output(transform="pandas"), {"forwarde2selector__tol": [0.5, 0.005]}, cv=2
    )
    text = report(search.fit(earlier.X, earlier.y), step=2, **WORDS)
    assert (
        repeated(text, earlier)["n"]
        == stated_size(text)
        == search.best_estimator_[-1].sample_size(2)
    )
    for words in (
        "age: missing values replaced by the median, then expanded into splines of degree 3",
        "nodes: transformed by log1p; extent: coded as an indicator",
        "forward selection, blind to the arms",
        "of 2 candidates in 2-fold",
        "τ = 1825 days",
        "overall survival",
    ):
        assert words in text
    assert "&#" not in text and "__" not in prose(text)


def test_designs_with_looks_or_several_arms_are_rebuilt(earlier):
    planner = RMSTPowerPlanner(1825, 150, censoring=FollowUp(6000, 1825, 8.34499e-05), **ONE_SIDED)
    inner = make_pipeline(ForwardE2Selector(1825), planner)
    looks = {"information": np.array([0.6, 0.8, 1]), "futility": HwangShihDeCani(-2)}
    for design in (
        SequentialPlanner(inner, **looks),
        MultiArmPlanner(inner, [150, 170], goal="all"),
    ):
        text = report(design.fit(earlier.X, earlier.y), **WORDS)
        assert repeated(text, earlier)["n"] == stated_size(text) == design.sample_size()
        assert "14% would drop out by τ" in text and "e-05" not in prose(text)
        assert re.search(r"The package adds to that paper.*(interim looks|multi-arm trials)", text)


def test_plans_from_curves_are_rebuilt():
    curves = (
        scipy.stats.weibull_min(0.8, scale=4),
        PiecewiseExponential.from_survival([1, 4], [0.75, 0.5]),
    )
    planner = RMSTPowerPlanner(4, censoring=FollowUp(2, 3)).fit_curves(
        *curves, variance_reduction=0.15
    )
    for design in (planner, design_a(0.2)):
        assert (
            repeated(design.report())["n"] == stated_size(design.report()) == design.sample_size()
        )


def test_a_review_is_rebuilt_from_its_report(earlier, trial):
    design = make_pipeline(ForwardE2Selector(1825), RMSTPowerPlanner(1825, 150)).fit(
        earlier.X, earlier.y
    )
    rules = {"n_planned": 390, "step": 10, "n_enrolled": 250, "n_max": 500}
    text = blinded_review(design, trial.X[:200], trial.y[:200], **rules).report()
    again = repeated(text, X=trial.X[:200].astype(int), y=trial.y[:200])["review"]
    assert (again.n_total, again.n_required, stated_size(text)) == (400, 400, 400)


@ignore_advice
def test_analyses_and_simulations_are_repeated(trial):
    test = AugmentedRMST(1825, control="Lev", censoring_model="cox", small_sample=True)
    with_forest = MultiArmRMST(1825, control="Lev", regressor=RandomForestRegressor(4, max_depth=2))
    for model, name in (
        (test, "analysis"),
        (with_forest, "analysis"),
        (RMSTRegressor(1825, link="log"), "model"),
    ):
        summary = model.fit(trial.X[["nodes", "differ"]], trial.y).summary()
        assert repeated(report(model), trial)[name].summary().equals(summary)
    selector = ForwardE2Selector(1825, cv=3).fit(trial.X, trial.y)
    assert repeated(report(selector), trial)["selector"].path_.equals(selector.path_)
    found = subgroup_analysis(
        AugmentedRMST(1825, control="Lev"), None, trial.y, by=trial.X[["sex"]]
    )
    assert repeated(report(found), trial, by=trial.X[["sex"]])["result"].table.equals(found.table)
    curve = PiecewiseExponential(0.2)
    for scenario, analysis in (
        (paper_scenario("2a"), AugmentedRMST(4)),
        (CurveScenario(curve, [curve] * 2), MultiArmRMST(4)),
    ):
        result = pickle.loads(pickle.dumps(simulate(scenario, analysis, n=300, n_trials=5)))
        assert repeated(report(result))["result"].trials.equals(result.trials)


def test_the_analysis_report(trial):
    text = AugmentedRMST(1825, control="Lev").fit(trial.X[THREE], trial.y).report(**WORDS)
    for fact in (
        "**124.5 days**",
        "| Lev | 294 |",
        "| 129.1 | 33.34 to 224.8 | 0.00823 |",
        "nodes (numeric)",
    ):
        assert fact in text
    assert "doi 10.1002/bimj.70046" in text and f"rmst_aug {rmst_aug.__version__}" in text
    assert "Hattori" not in AugmentedRMST(1825, control="Lev").fit(None, trial.y).report()


@pytest.mark.parametrize(("alternative", "verdict"), [("greater", "shown"), ("less", "not shown")])
def test_non_inferiority_is_concluded_once(trial, alternative, verdict):
    test = AugmentedRMST(1825, control="Lev", alternative=alternative, margin=60, alpha=0.025)
    text = test.fit(None, trial.y).report()
    assert f"Non-inferiority was **{verdict}**" in text and text.count("shown") == 1
    assert "95% confidence interval 33.34 to 224.8" in text and "infinity" not in text


@ignore_advice
def test_filtered_warnings_are_still_reported(trial):
    X = np.random.default_rng(0).normal(size=(80, 30))
    model = make_pipeline(ForwardE2Selector(3100), AugmentedRMST(3100, control="Lev")).fit(
        X, trial.y[:80]
    )
    text = report(pickle.loads(pickle.dumps(model)))
    assert [
        words in text for words in ("may be noise", "at risk at tau=3100", "small_sample=True")
    ] == [True] * 3
    local = RMSTPowerPlanner(18, 2.2).fit_curves(PiecewiseExponential(0.17))
    assert "Under proportional hazards" in local.report()


@pytest.mark.parametrize("label", AWKWARD)
def test_labels_stay_text(trial, label):
    def views(name):
        X = trial.X[["nodes"]].assign(kind=np.where(trial.X["sex"], f"{name} 1", "other"))
        X = X.rename(columns={"nodes": name})
        y = make_outcome(
            trial.y["time"], trial.y["event"], np.where(trial.y["arm"] == "Lev", name, "z")
        )
        test = AugmentedRMST(1825, control=name).fit(X, y)
        planner = RMSTPowerPlanner(1825, 150).fit(X, y)
        review = blinded_review(planner, X, y, n_planned=600)
        results = (test, planner, review, RMSTRegressor(1825).fit(X, y))
        reports = [result.report(endpoint=name, unit=name) for result in results]
        assert "$" not in "".join(map(prose, reports))
        assert "<script>x" not in estimator_html_repr(test)
        pages = [markdown.markdown(r, extensions=["tables", "fenced_code"]) for r in reports]
        return [
            ElementTree.fromstring(f"<div>{page}</div>") for page in (*pages, review._repr_html_())
        ]

    for awkward, ordinary in zip(views(label), views("plain"), strict=True):
        assert [node.tag for node in awkward.iter()] == [node.tag for node in ordinary.iter()]
        assert label in "".join(
            text for node in awkward.iter() if node.tag != "code" for text in node.itertext()
        )


def test_ordinary_labels_are_left_as_they_are(trial):
    X = trial.X[["nodes"]].rename(columns={"nodes": "size_<=20 & >5"})
    assert "size_<=20 & >5 (numeric)" in RMSTPowerPlanner(1825, 150).fit(X, trial.y).report()


def test_the_summary_fits_a_terminal_whole(trial):
    summary = AugmentedRMST(1825, control="Lev").fit(trial.X[THREE], trial.y).summary()
    lines = repr(summary).splitlines()
    assert (len(lines), max(map(len, lines)) <= 80) == (12, True)
    assert lines[4].split()[:5] == ["difference", "129.06", "48.838", "33.337", "224.78"]
