"""Simulate plans and reviews with a dropout for each arm, and reviews of multi-arm trials.

python -m tests.benchmarks.arms_and_dropout [--trials 10000] [--jobs 2]
"""

import argparse
import sys
import warnings

import numpy as np

from rmst_aug import AugmentedRMST, MultiArmPlanner, MultiArmRMST, RMSTPowerPlanner
from rmst_aug.curves import FollowUp, PiecewiseExponential, ProportionalHazards
from rmst_aug.exceptions import RMSTWarning
from rmst_aug.simulation import ReviewPlan, design_scenario, simulate_trials
from tests.benchmarks.table import Table

TEST = {"alternative": "greater", "alpha": 0.025, "small_sample": True}
CONTROL, WRONG = PiecewiseExponential(0.2), PiecewiseExponential(0.15)


def planner(dropout, ratio=None, **options):
    shape, calendar = ProportionalHazards(hazard_ratio=ratio), FollowUp(4, 3, dropout)
    return RMSTPowerPlanner(4, censoring=calendar, effect_shape=shape, **TEST, **options)


def dropout_by_arm(run):
    """The review's planner assumes half the true dropout, and is told who has left."""
    table = Table("Dropout", "Treated", "Gain", "n", "Promised", "Simulated", "After a review")
    for dropout, gain in (((0.25, 0.03), 0.0), ((0.03, 0.25), 0.2)):
        for fraction in (0.5, 0.75):
            design = planner(dropout, 0.65, treated_fraction=fraction)
            n = design.fit_curves(CONTROL, variance_reduction=gain).sample_size()
            hopeful = planner(np.divide(dropout, 2), 0.65, treated_fraction=fraction)
            when = {"n_reviewed": round(0.6 * n), "n_max": 2 * n, "update_dropout": True}
            review = ReviewPlan(hopeful.fit_curves(CONTROL), **when)
            trials = design_scenario(design), AugmentedRMST(4, **TEST)
            fixed, after = (
                simulate_trials(*trials, n=n, review=r, **run).power for r in (None, review)
            )
            promised = design.predict_power(n)
            ok = abs(fixed - promised) <= 0.015 and abs(after - 0.8) <= 0.02
            table.add(dropout, fraction, gain, n, promised, fixed, after, ok=ok)
    return table.missed


def multi_arm_reviews(run):
    """The design has the true differences, but three quarters of the true hazard."""
    table = Table("Allocation", "Ratios", "Goal", "Planned", "Median n", "Power", "Family-wise")
    for allocation, ratios, goal in (
        ([1, 1, 1], [0.6, 0.6], "each"),
        ([2, 1, 1], [0.65, 0.55], "each"),
        ([1, 2, 2], [0.6, 0.7], "any"),
        ([1, 1, 1, 1], [0.5, 0.5, 0.5], "each"),
    ):
        arms = {"allocation": allocation, "goal": goal}
        truth = MultiArmPlanner(planner(0.03), hazard_ratios=ratios, **arms).fit_curves(CONTROL)
        effects = truth.sample_size_table()["effect"].iloc[0]
        design, needed = MultiArmPlanner(planner(0.03), effects, **arms), truth.sample_size()
        n = design.fit_curves(WRONG).sample_size()
        review = ReviewPlan(design, n_reviewed=round(0.6 * needed), n_max=2 * needed)
        found, null = (
            simulate_trials(
                design_scenario(truth, effect=e), MultiArmRMST(4, **TEST), n=n, review=review, **run
            )
            for e in (None, 0)
        )
        power = found.power if goal == "any" else found.power_each.iloc[np.argmin(effects)]
        level, error = null.familywise_error, np.sqrt(0.025 * 0.975 / run["n_trials"])
        ok = abs(power - 0.8) <= 0.02 and level <= 0.025 + 2.5 * error
        table.add(
            allocation,
            ratios,
            goal,
            n,
            int(found.trials["n"].median()),
            power,
            f"{level:.4f}",
            ok=ok,
        )
    return table.missed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=10_000)
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", RMSTWarning)
    run = {"n_trials": arguments.trials, "n_jobs": arguments.jobs, "random_state": 0}
    sys.exit(int(dropout_by_arm(run) + multi_arm_reviews(run) > 0))
