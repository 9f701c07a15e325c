import re
from xml.etree import ElementTree

import markdown
import numpy as np
import pytest
import scipy.stats
from sklearn.ensemble import RandomForestRegressor
from sklearn.model_selection import KFold
from sklearn.utils import estimator_html_repr

import rmst_aug
from rmst_aug import AugmentedRMST, RMSTPowerPlanner, blinded_review, make_outcome
from rmst_aug.curves import FollowUp, PiecewiseExponential, ProportionalHazards
from tests.common import THREE

NAMES = {
    "scipy": scipy,
    **{
        k.__name__: k
        for k in (FollowUp, PiecewiseExponential, ProportionalHazards, RandomForestRegressor, KFold)
    },
}
AWKWARD = ["$5 to $9", "a|b", "<script>x</script>", "_a_ *b* `c` [d](e) &amp; \\ ~~f~~ www.g.h"]


def stated(report, label):
    """The keyword arguments in one line of a report."""
    (line,) = [line for line in report.splitlines() if line.startswith(f"- {label}")]
    return eval(f"dict({', '.join(re.findall('`(.*?)`', line))})", dict(NAMES))


def stated_size(report):
    return int(re.search(r"\*\*(\d+)\*\* subjects", report)[1])


def stated_step(report):
    return int((re.search(r"least multiple of (\d+)", report) or [0, 1])[1])


def stated_covariates(report, data):
    """The columns named, stripped of their dtypes and typed again from the report."""
    kinds = dict(re.findall(r"(\w+) \((numeric|categorical)", report))
    return (
        data[list(kinds)]
        .astype(float)
        .astype({k: "category" for k, v in kinds.items() if v != "numeric"})
    )


@pytest.mark.parametrize(
    "options",
    [
        {"effect": 150},
        {
            "effect": 20 / 3,
            "alternative": "greater",
            "margin": 100,
            "alpha": 0.025,
            "target_power": 0.9,
        },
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
    report = planner.report(step=3)
    rebuilt = RMSTPowerPlanner(**stated(report, "Options"))
    rebuilt.fit(stated_covariates(report, earlier.data), earlier.y)
    assert rebuilt.sample_size(stated_step(report)) == stated_size(report) == planner.sample_size(3)
    assert rebuilt.e2_ == pytest.approx(planner.e2_, rel=1e-12)


def test_a_plan_from_curves_is_rebuilt_from_its_report():
    curves = (
        scipy.stats.weibull_min(0.8, scale=4),
        PiecewiseExponential.from_survival([1, 4], [0.75, 0.5]),
    )
    planner = RMSTPowerPlanner(4, censoring=FollowUp(2, 3)).fit_curves(
        *curves, variance_reduction=0.15
    )
    report = planner.report()
    again = [eval(text, dict(NAMES)) for text in re.findall(r"curve: `(.*?)`", report)]
    rebuilt = RMSTPowerPlanner(**stated(report, "Options")).fit_curves(
        *again, **stated(report, "Share")
    )
    assert rebuilt.sample_size() == stated_size(report) == planner.sample_size()


def test_a_review_is_rebuilt_from_its_report(trial):
    rules = {"n_planned": 390, "step": 10, "n_enrolled": 250, "n_max": 500}
    report = blinded_review(
        RMSTPowerPlanner(1825, 150), trial.X[THREE][:200], trial.y[:200], **rules
    ).report()
    X, planner = (
        stated_covariates(report, trial.data[:200]),
        RMSTPowerPlanner(**stated(report, "Options")),
    )
    assert blinded_review(planner, X, trial.y[:200], **stated(report, "Rules")).n_total == 400
    assert stated_size(report) == 400


def test_the_analysis_report(trial):
    report = AugmentedRMST(1825, control="Lev").fit(trial.X[THREE], trial.y).report()
    for fact in (
        "**124.5**",
        "control arm, Lev (294",
        "| 129.1 | 33.34 to 224.8 | 0.00823 |",
        "nodes (numeric)",
    ):
        assert fact in report
    assert "doi 10.1002/bimj.70046" in report
    assert f"rmst_aug {rmst_aug.__version__}" in report
    one_sided = (
        AugmentedRMST(1825, control="Lev", alternative="less", margin=9).fit(None, trial.y).report()
    )
    assert "the difference is at least 9" in one_sided
    assert "-infinity to" in one_sided


@pytest.mark.parametrize("label", AWKWARD)
def test_labels_stay_text(trial, label):
    def views(name):
        X = trial.X[["nodes"]].assign(kind=np.where(trial.X["sex"], f"{name} 1", "other"))
        X = X.rename(columns={"nodes": name})
        y = make_outcome(
            trial.y["time"], trial.y["event"], np.where(trial.y["arm"] == "Lev", name, "z")
        )
        test, planner = (
            AugmentedRMST(1825, control=name).fit(X, y),
            RMSTPowerPlanner(1825, 150).fit(X, y),
        )
        review = blinded_review(planner, X, y, n_planned=600)
        reports = [result.report() for result in (test, planner, review)]
        assert "$" not in "".join(reports)
        assert "<script>x" not in estimator_html_repr(test)
        pages = [
            *(markdown.markdown(r, extensions=["tables"]) for r in reports),
            review._repr_html_(),
        ]
        return [ElementTree.fromstring(f"<div>{page}</div>") for page in pages]

    for awkward, ordinary in zip(views(label), views("plain"), strict=True):
        assert [node.tag for node in awkward.iter()] == [node.tag for node in ordinary.iter()]
        assert label in "".join(awkward.itertext())


def test_the_summary_fits_a_terminal_whole(trial):
    summary = AugmentedRMST(1825, control="Lev").fit(trial.X[THREE], trial.y).summary()
    lines = repr(summary).splitlines()
    assert (len(lines), max(map(len, lines)) <= 80) == (12, True)
    assert lines[4].split()[:5] == ["difference", "129.06", "48.838", "33.337", "224.78"]
