"""
Reproduce the paper's tables
============================

Print our Tables 1 to 4, with Hattori and Uno's values in brackets.

A star marks a simulated cell that is further from the paper's than 0.015 (Table 1), 0.02
(Table 2) or 10 subjects. docs/paper.md says why those differ.

To run it::

    python examples/reproduce_paper.py [--trials 10000] [--jobs 2]
"""

import argparse
import warnings

import numpy as np
from joblib import Parallel, delayed
from paper_tables import TABLE_1, TABLE_2, TABLE_3, TABLE_4

from rmst_aug import (
    AugmentedRMST,
    ForwardE2Selector,
    RMSTPowerPlanner,
    blinded_review,
    make_outcome,
)
from rmst_aug.datasets import load_colon
from rmst_aug.exceptions import EstimabilityWarning, FewAtRiskWarning, OptimisticPlanWarning
from rmst_aug.simulation import ReviewPlan, paper_scenario, simulate_trials

PAPER = {"variance": "martingale", "center": False}
SCENARIOS = ["1a", "1b", "2a", "2b", "3a", "3b"]
EFFECTS = {"1": 0.51424, "2": 0.51424, "3": 0.59506}
ANALYSIS = AugmentedRMST(5, **PAPER)


def cell(ours: float, theirs: float, tolerance: float = np.inf, digits: int = 3) -> str:
    return f"{ours:.{digits}f} ({theirs:.{digits}f})" + (
        " \\*" if abs(ours - theirs) > tolerance else ""
    )


def show(title: str, header: list[str], rows: list[list]) -> None:
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")


def predicted_power(name: str, matched: bool, n_trials: int) -> dict[str, float]:
    """The mean power at n = 500 that reference data of 200 controls predict."""
    scenario, rng = paper_scenario(name), np.random.default_rng([SCENARIOS.index(name), matched])
    planner = RMSTPowerPlanner(5, EFFECTS[name[0]], **PAPER)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FewAtRiskWarning)  # both come now and then, at this size
        warnings.simplefilter("ignore", EstimabilityWarning)
        warnings.simplefilter("ignore", OptimisticPlanWarning)  # the table shows by how much
        references = (
            scenario.reference(matched=matched, random_state=rng) for _ in range(n_trials)
        )
        tables = [planner.fit(X, y).power_table(500).to_numpy()[0] for X, y in references]
    return dict(zip(["unadjusted", "augmented"], np.mean(tables, axis=0), strict=True))


def table_1(n_trials: int, n_jobs: int) -> None:
    cases = [(name, matched) for name in SCENARIOS[2:] for matched in (True, False)]
    means = Parallel(n_jobs)(delayed(predicted_power)(*case, n_trials) for case in cases)
    predicted, rows = dict(zip(cases, means, strict=True)), []
    for seed, name in enumerate(SCENARIOS):
        result = simulate_trials(
            paper_scenario(name),
            ANALYSIS,
            n=500,
            n_trials=n_trials,
            random_state=seed,
            n_jobs=n_jobs,
        )
        for test, power in (("augmented", result.power), ("unadjusted", result.power_unadjusted)):
            theirs = TABLE_1[name, test]
            rows.append([name, test, cell(power, theirs[0], 0.015)])
            for matched, value in zip((True, False), theirs[1:], strict=True):
                rows[-1].append(cell(predicted[name, matched][test], value, 0.015) if value else "")
    show("Table 1: power at n = 500", ["Scenario", "Test", "Power", "cPP", "mPP"], rows)


def reviewed(name: str, n_reviewed: int, test: str, effect: float, **run):
    """The power, the median final n, and the number of reviews that gave no answer."""
    review = ReviewPlan(
        RMSTPowerPlanner(5, effect, **PAPER),
        n_reviewed=n_reviewed,
        n_max=800,
        step=10,
        use_covariates=test == "augmented",
    )
    seed = 100 * n_reviewed + SCENARIOS.index(name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EstimabilityWarning)  # the table counts them
        result = simulate_trials(
            paper_scenario(name), ANALYSIS, n=500, review=review, random_state=seed, **run
        )
    power = result.power if test == "augmented" else result.power_unadjusted
    failures = result.trials["review_failed"] | ~result.trials["estimable"]
    return power, result.n_quartiles["median"], failures.sum()


def table_2(n_trials: int, n_jobs: int) -> None:
    rows, run = [], {"n_trials": n_trials, "n_jobs": n_jobs}
    for (n_reviewed, test), printed in TABLE_2.items():
        for name, (their_power, their_median) in zip(SCENARIOS, printed, strict=True):
            power, median, failures = reviewed(name, n_reviewed, test, EFFECTS[name[0]], **run)
            other = ""
            if name[0] == "3":
                other = cell(
                    reviewed(name, n_reviewed, test, 0.51424, **run)[1], their_median, 10, 0
                )
            cells = [cell(power, their_power, 0.02), cell(median, their_median, 10, 0), other]
            rows.append([n_reviewed, test, name, *cells, failures])
    header = [
        "Reviewed",
        "Test",
        "Scenario",
        "Power",
        "Median n",
        "If sized for 0.514",
        "No answer",
    ]
    show("Table 2: after a blinded review", header, rows)


def colon_tables() -> None:
    colon = load_colon()
    earlier, early = colon[colon["rx"] == "Obs"], colon[colon["rx"] != "Obs"].head(200)
    y, y_early = (make_outcome(data["time"], data["status"]) for data in (earlier, early))
    four, columns = ["nodes", "differ", "extent", "adhere"], []
    for covariates in ([], four):
        planner = RMSTPowerPlanner(1825, 150, **PAPER).fit(earlier[covariates], y)
        review = blinded_review(planner, early[covariates], y_early, n_planned=490)
        columns += [stage.predict_power(list(TABLE_3)) for stage in (planner, review.planner)]
    rows = [
        [n, *map(cell, ours, theirs)]
        for (n, theirs), ours in zip(TABLE_3.items(), np.transpose(columns), strict=True)
    ]
    header = [
        "n",
        "Unadjusted, design",
        "Unadjusted, review",
        "Augmented, design",
        "Augmented, review",
    ]
    show("Table 3: predicted power on the colon data", header, rows)

    selector = ForwardE2Selector(1825, n_features_to_select=8, **PAPER)
    selector.fit(earlier[[*four, "obstruct", "perfor", "sex", "age"]], y)
    rows = [
        [
            ours.Index,
            f"{ours.covariate} ({label})",
            cell(ours.e2, e2, digits=0),
            cell(ours.power, power),
        ]
        for ours, (label, e2, power) in zip(
            selector.power_path(490, 150).itertuples(), TABLE_4, strict=True
        )
    ]
    show("Table 4: forward selection on the colon data", ["Step", "Covariate", "e₂", "Power"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Reproduce the paper's tables")
    parser.add_argument("--trials", type=int, default=10_000)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    table_1(arguments.trials, arguments.jobs)
    table_2(arguments.trials, arguments.jobs)
    colon_tables()
