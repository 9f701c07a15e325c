"""Simulate designs whose variance reduction comes from strata.

python -m tests.benchmarks.strata [--trials 20000] [--subjects 2000000] [--jobs 2]

The trials come from the generator in tests/strata.py, which uses none of the package's curves.
The limits are for the default numbers of trials and subjects.
"""

import argparse
import sys
import warnings

import numpy as np

from rmst_aug.curves import FollowUp
from rmst_aug.exceptions import RMSTWarning
from rmst_aug.sequential import SequentialPlanner
from rmst_aug.simulation import CustomScenario, simulate_trials
from tests.benchmarks.table import Table
from tests.strata import ACCRUAL, FOLLOW_UP, TAU, TRIALS


def variance_reductions(subjects):
    """The planned reduction must be within 0.005 of that in one large trial."""
    table = Table("Trial", "Planned reduction", "By integration", "In one large trial")
    for seed, (name, trial) in enumerate(TRIALS.items()):
        planned, (unadjusted, adjusted) = trial.design().variance_reduction_, trial.variances()
        large = trial.analysis().fit(*trial.generate(subjects, np.random.default_rng(seed)))
        figures = (planned, 1 - adjusted / unadjusted, large.variance_reduction_)
        ok = abs(large.variance_reduction_ - planned) <= 0.005
        table.add(name, *(f"{figure:.4f}" for figure in figures), ok=ok)
    return table.missed


def powers(run):
    """The power at the planned size must be within 0.015 of the promised power."""
    table = Table("Trial", "n", "Promised", "Simulated", "Unadjusted: promised", "Simulated")
    for seed, (name, trial) in enumerate(TRIALS.items()):
        facts = trial.design().summary()
        n, scenario = facts["n_total"], CustomScenario(trial.generate)
        result = simulate_trials(scenario, trial.analysis(), n=n, random_state=seed, **run)
        unadjusted = (facts["power_unadjusted"], result.power_unadjusted)
        ok = abs(result.power - facts["power"]) <= 0.015
        table.add(name, n, facts["power"], result.power, *unadjusted, ok=ok)
    return table.missed


def growing_horizon(run):
    """The probability of rejecting at each look must be within 0.015 of the planned one."""
    table = Table("Look", "τ", "Planned to reject", "Simulated")
    trial = TRIALS["1:1, censored"]
    looks = {"cutoffs": [18, 27, 36], "taus": [8, 16, TAU], "spending_times": [0.4, 0.7, 1]}
    design = SequentialPlanner(trial.planner(), spending="pocock", **looks)
    n = design.fit_curves(*trial.curves(), variance_reduction="strata").sample_size()
    calendar = FollowUp(ACCRUAL, FOLLOW_UP, trial.dropout)
    scenario = CustomScenario(trial.generate_uncensored, censoring=calendar)
    result = simulate_trials(scenario, trial.analysis(), n=n, looks=design, random_state=0, **run)
    for look, planned in design.boundaries(n).iterrows():
        rejected = float((result.trials["reject"] & (result.trials["look"] == look)).mean())
        ok = abs(rejected - planned["reject"]) <= 0.015
        table.add(look, f"{planned['tau']:g}", planned["reject"], rejected, ok=ok)
    return table.missed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=20_000)
    parser.add_argument("--subjects", type=int, default=2_000_000)
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", RMSTWarning)
    run = {"n_trials": arguments.trials, "n_jobs": arguments.jobs}
    missed = variance_reductions(arguments.subjects) + powers(run) + growing_horizon(run)
    sys.exit(int(missed > 0))
