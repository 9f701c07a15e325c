"""Long simulations of several arms, other estimands, looks, dependent censoring and subgroups.

python -m tests.benchmarks.extensions [STUDY ...]

The multi-arm designs that are drawn at random have hazard ratios of about 0.35 to 0.65 or their
inverses, a risk of 15% to 85% in the control arm, and up to twice as many controls as subjects in
another arm. About half have the goal "all", and each is simulated 4,000 times.

For dependent censoring, tau = 3, the event hazard is 0.3 exp(0.9 x1), and the dropout hazard is
0.2. Under dependent censoring, the treated arm's dropout hazard is multiplied by exp(0.7 x1). The
forests have 20 trees, 20 subjects in a leaf and three folds.
"""

import re
import sys
import warnings
from unittest import mock

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sksurv.ensemble import RandomSurvivalForest

from rmst_aug import (
    AugmentedRMST,
    MultiArmPlanner,
    MultiArmRMST,
    RMSTPowerPlanner,
    RMSTRegressor,
    make_outcome,
    subgroup_analysis,
)
from rmst_aug.analysis import _doubly_robust as working
from rmst_aug.curves import FollowUp, ProportionalHazards
from rmst_aug.exceptions import NotEstimableError
from rmst_aug.simulation import CurveScenario, design_scenario, paper_scenario
from tests import designs
from tests.benchmarks.table import Table

LONG, SHORT = {"n_trials": 20_000, "n_jobs": -1}, {"n_trials": 10_000, "n_jobs": -1}


def repeated(function, count, *arguments):
    """A row of results for each of ``count`` seeds."""

    def some(seeds):
        with warnings.catch_warnings(action="ignore"):
            return [function(np.random.default_rng(seed), *arguments) for seed in seeds]

    return np.concatenate(Parallel(-1)(delayed(some)(s) for s in np.array_split(range(count), 20)))


def arms():
    table = Table("Four arms", "Family-wise error", "Joint coverage")
    test = MultiArmRMST(5, small_sample=True)
    for name, last, least in (("No effect", 0, 0.045), ("One arm effective", 0.7, 0)):
        result = designs.simulate(designs.several_arms([0, 0, last]), test, n=600, **LONG)
        error = result.familywise_error
        table.add(name, f"{error:.4f}", result.coverage, ok=least <= error <= 0.056)
    for risk in (0.08, 0.9):
        curve = designs.exponential(risk)
        scenario = CurveScenario(
            curve, [curve] * 3, censoring=FollowUp(1, 0.6, 0.5), allocation=[3, 1, 1, 1]
        )
        result = designs.simulate(scenario, MultiArmRMST(1, small_sample=True), n=900, **SHORT)
        error = result.familywise_error
        table.add(
            f"3:1:1:1, n = 900, {risk:.0%} risk, heavy dropout",
            f"{error:.4f}",
            result.coverage,
            ok=error <= 0.06,
        )
    return table


def planned():
    table = Table("Design", "n", "Promised", "Simulated")
    earlier = designs.RECURRENCE.query("rx == 'Obs'")
    deaths = designs.load_colon().query("rx == 'Obs'")
    X, y = deaths[["nodes", "differ"]], make_outcome(deaths["time"], deaths["status"])
    causes = make_outcome(earlier["time"], earlier["status"], competing=2)
    shared = {"censoring": FollowUp(1000, 1200, 1e-4), "effect_shape": ProportionalHazards()}

    def add(name, design, analysis, read=lambda result: result.power):
        n = design.sample_size()
        scenario = design_scenario(design)  # enough trials to tell 0.015 short from 0.02
        power = read(designs.simulate(scenario, analysis, n=n, n_trials=40_000, n_jobs=-1))
        table.add(
            name, n, design.predict_power(n), power, ok=abs(power - design.predict_power(n)) <= 0.02
        )

    goals = {
        "each": lambda r: r.power_each.min(),
        "any": lambda r: r.power,
        "all": lambda r: r.power_all,
    }
    for goal, read in goals.items():
        design = MultiArmPlanner(
            RMSTPowerPlanner(1825, **shared), [150, 180], allocation=[3, 2, 2], goal=goal
        )
        add(f'Three arms, 3:2:2, for "{goal}"', design.fit(X, y), MultiArmRMST(1825), read)
    add(
        "A window from 730",
        RMSTPowerPlanner(1825, 120, start=730, **shared).fit(X, y),
        AugmentedRMST(1825, start=730),
    )
    add(
        "Competing events",
        RMSTPowerPlanner(1825, 170, **shared).fit(X, causes),
        AugmentedRMST(1825),
    )
    options = {"small_sample": True, "start": 365}
    design = RMSTPowerPlanner(1825, -150, treated_fraction=3 / 4, **options, **shared).fit(
        X, causes
    )
    add("Both, 3:1, for harm", design, AugmentedRMST(1825, **options))
    return table


def _draw_arms(rng):
    """A design with several arms and at most 1,000 subjects, its size, and what it warned of."""
    while True:
        count, control = rng.integers(2, 5), designs.exponential(rng.uniform(0.15, 0.85))
        ratios = (rng.uniform(0.35, 0.65) * rng.uniform(0.9, 1.1, count)) ** rng.choice([1, 1, -1])
        shapes = (ProportionalHazards(hazard_ratio=ratio) for ratio in ratios)
        effects = [RMSTPowerPlanner(1, effect_shape=s).fit_curves(control).effect_ for s in shapes]
        planner = RMSTPowerPlanner(
            1,
            target_power=rng.choice([0.8, 0.9]),
            censoring=FollowUp(1.5, 1, rng.choice([0.05, 0.4])),
            effect_shape=[None, ProportionalHazards(), ProportionalHazards()][rng.integers(3)],
            small_sample=bool(rng.integers(2)),
        )
        design = MultiArmPlanner(
            planner,
            effects,
            allocation=[rng.choice([1, 1.5, 2]), *[1] * count],
            goal=str(rng.choice(["all", "all", "each", "any"])),
        )
        with warnings.catch_warnings(record=True, action="always") as raised:
            n = design.fit_curves(control, variance_reduction=rng.choice([0, 0.3])).sample_size()
        if n <= 1000:
            return design, n, [str(warning.message) for warning in raised]


def _goal(rng):
    """The shortfall at the planned n if silent, or at the n advised if that is the one warning."""
    design, n, messages = _draw_arms(rng)
    promised = design.predict_power(n)
    if messages:
        advised = re.search(r"needs about n=(\d+)", messages[0])
        if len(messages) > 1 or not advised:
            return np.nan, np.nan
        n, promised = int(advised[1]), design.planner.target_power
    test = MultiArmRMST(1, small_sample=design.planner.small_sample)
    result = designs.simulate(design_scenario(design), test, n=n, n_trials=4000, random_state=rng)
    power = {"each": result.power_each.min(), "any": result.power, "all": result.power_all}
    short = promised - power[design.goal]
    return (np.nan, short) if messages else (short, np.nan)


def goals():
    table = Table("Designs", "Number", "Mean shortfall", "Largest shortfall")
    names = "Silent, at the planned n", "Warned of noisy standard errors alone, at the n advised"
    for name, short in zip(names, repeated(_goal, 60).T, strict=True):
        short = short[~np.isnan(short)]
        table.add(name, len(short), short.mean(), short.max(), ok=short.max() < 0.04)
    return table


def looks():
    table = Table("Design", "Level", "Promised power", "Simulated power", "Coverage after stopping")
    for name in designs.MONITORED:
        null, _ = designs.monitored(name, True, n_trials=40_000, n_jobs=-1)
        effect, promised = designs.monitored(name, False, random_state=1, **LONG)
        covers = np.isnan(effect.coverage) or 0.94 <= effect.coverage <= 0.965
        ok = null.power <= 0.028 and abs(effect.power - promised) <= 0.015 and covers
        coverage = "none is given" if np.isnan(effect.coverage) else effect.coverage
        table.add(name, f"{null.power:.4f}", promised, effect.power, coverage, ok=ok)
    return table


def _figures(X, y, **options):
    test = AugmentedRMST(3, **options).fit(X, y)
    return test.estimate_, test.p_value_


def _dependent(rng):
    """As released; doubly robust; and that with x₁ hidden from one model or the other."""
    (X, y), fits, fit_model = designs.dependent_trial(600, rng), {}, working.fit_model

    def hiding(role):
        def fit(model, values, time, event, seed, title):
            seen = np.array([role not in title, 1, 1])
            if (title, seen[0]) not in fits:
                fits[title, seen[0]] = fit_model(model, values * seen, time, event, seed, title)
            return fits[title, seen[0]]

        with mock.patch.object(working, "fit_model", fit):
            return _figures(X, y, censoring_model="cox")

    return [_figures(X, y), *map(hiding, ("neither", "survival", "censoring"))]


def _independent(rng):
    X, y = designs.dependent_trial(600, rng, dependence=0)
    return [_figures(X, y), _figures(X, y, censoring_model="cox")]


def _forest(rng):
    forest = RandomSurvivalForest(20, min_samples_leaf=20, max_features=None)
    options = {"censoring_model": forest, "survival_model": forest, "cv": 3, "random_state": rng}
    try:
        return [_figures(*designs.dependent_trial(600, rng), **options)]
    except NotEstimableError:  # a forest can give a subject no chance of staying uncensored
        return [(np.nan, np.nan)]


def robust():
    table = Table("Censoring", "Analysis", "Trials", "Bias", "SD", "Level")
    studies = [
        (
            "Dependent",
            _dependent,
            2000,
            [
                "Augmented",
                "Cox models",
                "x₁ not in the survival model",
                "x₁ not in the censoring model",
            ],
        ),
        ("Independent", _independent, 2000, ["Augmented", "Cox models"]),
        ("Dependent", _forest, 400, ["Random survival forests"]),
    ]
    for censoring, function, count, names in studies:
        found = repeated(function, count)
        found = found[~np.isnan(found).any(axis=(1, 2))]
        for name, (estimates, p_values) in zip(names, found.transpose(1, 2, 0), strict=True):
            bias, level = estimates.mean(), np.mean(p_values < 0.05)
            ok = (
                abs(bias) < 0.01
                and 0.035 <= level <= 0.062
                and estimates.std() < 1.1 * found[:, 0, 0].std()
            )
            table.add(
                censoring,
                name,
                f"{len(found)} of {count}" if len(found) < count else count,
                bias,
                estimates.std(),
                level,
                ok=ok or name in ("Augmented", "Random survival forests"),
            )
    return table


def _interaction(rng):
    X, y = paper_scenario("2a").sample(450, random_state=rng)
    by = pd.DataFrame({"group": np.arange(450) % 3})
    tests = AugmentedRMST(4), AugmentedRMST(4, small_sample=True)
    return [subgroup_analysis(test, X, y, by=by).interaction["group"] for test in tests]


def subgroups():
    table = Table("`small_sample`", "Level of the interaction test")
    for corrected, level in enumerate(np.mean(repeated(_interaction, 4000) < 0.05, axis=0)):
        table.add(bool(corrected), level, ok=abs(level - 0.05) <= 0.01)
    return table


def _regression(rng):
    X, y = paper_scenario("1a", treated_fraction=2 / 3).sample(500, random_state=rng)
    options = [
        {"method": m, "link": link} for m in ("pseudo", "ipcw") for link in ("identity", "log")
    ]
    return [
        RMSTRegressor(4, **o).fit(X.assign(z=y["arm"]), y).summary().loc["z", "p_value"]
        for o in options
    ]


def regression():
    table = Table("`method`", "Level, identity link", "Level, log link")
    levels = np.mean(repeated(_regression, 2000) < 0.05, axis=0).reshape(2, 2)
    for method, pair in zip(("pseudo", "ipcw"), levels, strict=True):
        table.add(f'`"{method}"`', *pair, ok=pair.max() <= 0.065)
    return table


STUDIES = [arms, planned, goals, looks, robust, subgroups, regression]

if __name__ == "__main__":
    by_name = {study.__name__: study for study in STUDIES}
    sys.exit(max([by_name[name]().finish() for name in sys.argv[1:] or by_name]))
