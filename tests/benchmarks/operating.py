"""Long simulations of level, coverage and power.

python -m tests.benchmarks.operating [STUDY ...]

The designs that are not the paper's scenarios are in tests/designs.py. The studies of small trials
and of selection use scenarios 1a and 2a at tau = 4. Those of ties and blocks use 1a with n = 500.
The tails are from 40,000 trials with FollowUp(1, 0.6) and tau = 1. For the regressors, there are
five normal covariates, T = sqrt(E) exp(1.2 + 0.8 x1 x2 - 0.6 (x3^2 - 1)) with E unit exponential,
and censoring is uniform on (0, 12). The review on immature data has a control hazard of log(5)/5, a
hazard ratio of 0.7, tau = 3, and follow-up that is uniform on (0, 3.8) at the review.
"""

import sys
import warnings

import numpy as np
from joblib import Parallel, delayed
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from rmst_aug import AugmentedRMST, ForwardE2Selector, RMSTPowerPlanner
from rmst_aug.exceptions import FewAtRiskWarning, OptimisticPlanWarning
from rmst_aug.simulation import paper_scenario
from tests import designs
from tests.benchmarks.table import Table

LONG = {"n_trials": 20_000, "n_jobs": -1}


def near(rate, expected, n_trials):
    return abs(rate - expected) < 3 * np.sqrt(expected * (1 - expected) / n_trials)


def small():
    table = Table(
        "n",
        "Covariates",
        "Treated",
        "Level, plain",
        "Level, corrected",
        "Coverage, plain",
        "Coverage, corrected",
        "Not estimable",
    )
    for design in designs.SMALL_TRIALS:
        null, effect = (
            [
                designs.small_trial(design, name, on, random_state=seed, **LONG)
                for on in (False, True)
            ]
            for seed, name in enumerate(("1a", "2a"))
        )
        figures = [r.power for r in null] + [r.coverage for r in effect]
        ok = 0.04 <= figures[1] <= 0.058 and 0.942 <= figures[3] <= 0.96
        table.add(*design[:2], f"{design[2]:.0%}", *figures, null[1].n_not_estimable, ok=ok)
    return table


def skewness():
    table = Table("n", "Treated", "Risk by τ", "Plain", "Corrected")
    for design in designs.SKEWED:
        (n, fraction, control, treated), margin = design, design[2] != design[3]
        rates = [designs.tails(design, on, n_trials=40_000, n_jobs=-1) for on in (False, True)]
        ok = rates[1][0] <= 0.034 if margin else all(0.02 <= rate <= 0.03 for rate in rates[1])
        risk = f"{control:.0%}" + f" against {treated:.0%}, at that margin" * margin
        cells = [" / ".join(f"{rate:.4f}" for rate in pair[: 2 - margin]) for pair in rates]
        table.add(n, f"{fraction:.0%}", risk, *cells, ok=ok)
    return table


def unequal():
    table = Table(
        "Control hazard", "Hazard ratio", "Treated", "Reviewed", "Needed", "Median n", "Power"
    )
    for design, needed in designs.UNEQUAL_REVIEWS.items():
        result = designs.unequal_review(design, **LONG)
        n, labels = result.n_quartiles["median"], [*map(str, design[:2]), f"{design[2]:.0%}"]
        ok = abs(n / needed - 1) <= 0.04 and result.power >= 0.78
        table.add(*labels, design[3], needed, n, result.power, ok=ok)
    return table


def review():
    table = Table("Planner corrected", "Analysis corrected", "Power", "Median n")
    for flags in ((False, False), (False, True), (True, True)):
        result = designs.crowded_review(*flags, **LONG)
        labels, ok = [["No", "Yes"][flag] for flag in flags], not flags[0] or result.power >= 0.78
        table.add(*labels, result.power, result.n_quartiles["median"], ok=ok)
    return table


def ties():
    table = Table("`variance`", "Level")
    for variance in ("greenwood", "nelson-aalen", "martingale"):
        level = designs.coarse_times(variance, **LONG).power
        table.add(f'`"{variance}"`', level, ok=variance != "greenwood" or 0.04 <= level <= 0.058)
    return table


def strata():
    table = Table("Covariates", "Level")
    level = designs.stratified(True, **LONG)
    table.add("`V1`, `V2` and the joint strata", level, ok=0.04 <= level <= 0.058)
    table.add("None", designs.stratified(False, **LONG))
    return table


def curves():
    table = Table("Design", "Planned n", "Simulated power")
    for name in designs.CURVE_DESIGNS:
        result = designs.planned_from_curves(name, **LONG)
        n = result.n_quartiles["median"]
        table.add(name, n, result.power, ok=n >= 300 and abs(result.power - 0.8) <= 0.015)
    return table


def immature():
    table, sizes = Table("Review", "Mean n"), designs.immature_reviews(2000).mean(axis=0)
    table.add("With `censoring=`", f"{sizes[0]:.0f}", ok=abs(sizes[0] / 527 - 1) <= 0.03)
    table.add("Without", f"{sizes[1]:.0f}")
    return table


def selection():
    table = Table(
        "n", "Candidates", "All, plain", "Selected, plain", "All, corrected", "Selected, corrected"
    )
    for n, candidates in ((100, 20), (200, 20), (500, 20), (200, 80)):
        scenario, levels = paper_scenario("1a", n_noise=candidates - 2), []
        for on in (False, True):
            test = AugmentedRMST(4, small_sample=on)
            for analysis in (test, make_pipeline(ForwardE2Selector(4), test)):
                levels.append(
                    designs.simulate(scenario, analysis, n=n, n_trials=4000, n_jobs=-1).power
                )
        table.add(n, candidates, *levels)
    return table


def boosting():
    table, n_trials = Table("Adjustment", "Variance removed", "Level", "SD / mean SE"), 2000
    for name, regressor in (("Linear terms", None), ("Boosting", HistGradientBoostingRegressor())):
        analysis = AugmentedRMST(5, regressor=regressor)
        result = designs.simulate(designs.NONLINEAR, analysis, n=1000, n_trials=n_trials, n_jobs=-1)
        removed, row = designs.variance_removed(result), result.summary().loc["augmented"]
        ok = near(result.power, 0.05, n_trials) and (regressor is None or removed >= 0.35)
        table.add(name, removed, result.power, row["sd"] / row["mean_std_error"], ok=ok)
    return table


def _planned_n(scenario, regressor, cv, seed):
    X, y = scenario.reference(500, random_state=seed)
    planner = RMSTPowerPlanner(5, 0.514, regressor=regressor, cv=cv, random_state=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FewAtRiskWarning)
        warnings.simplefilter("ignore", OptimisticPlanWarning)  # the rows share that formula
        return planner.fit(X, y).sample_size()


def regressors():
    """Every row sees the same trials, so it can be held against the row without a regressor."""
    table, n_trials = Table("Scenario", "Regressor", "`cv`", "Level", "Mean planned n"), 4000
    forest = RandomForestRegressor(10, min_samples_leaf=5, max_features=3)
    for name, tried in (("1a", [LinearRegression(), DummyRegressor()]), ("1b", [forest])):
        scenario, plain = paper_scenario(name, n_noise=8), None
        for regressor, cv in [(None, 5), *((r, cv) for r in tried for cv in (5, 10))]:
            analysis = AugmentedRMST(5, regressor=regressor, cv=cv)
            level = designs.simulate(scenario, analysis, n=500, n_trials=n_trials, n_jobs=-1).power
            sizes = (delayed(_planned_n)(scenario, regressor, cv, seed) for seed in range(200))
            size = np.mean(Parallel(-1)(sizes))
            plain = plain or (level, size)
            ok = abs(level - plain[0]) <= 0.005 and abs(size / plain[1] - 1) <= 0.01
            label = ("None", "") if regressor is None else (f"`{type(regressor).__name__}`", cv)
            table.add(name, *label, level, f"{size:.1f}", ok=ok)
    return table


STUDIES = [
    small,
    skewness,
    unequal,
    ties,
    review,
    strata,
    curves,
    immature,
    selection,
    boosting,
    regressors,
]

if __name__ == "__main__":
    by_name = {study.__name__: study for study in STUDIES}
    sys.exit(max([by_name[name]().finish() for name in sys.argv[1:] or by_name]))
