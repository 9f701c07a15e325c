"""Calibrate the sizes of the sweep's designs, and try each on the sweep's own generator.

python -m tests.benchmarks.calibration [--designs 120] [--seed 0]

It takes the ten designs whose formula is furthest out, and the first ten others with n up to
1,000. None has a review here. The last rows add useless covariates to small reference samples.
Each calibrated size is checked in 4,000 to 20,000 trials.
"""

import argparse
import sys
import warnings
from functools import partial

import numpy as np

from rmst_aug import AugmentedRMST, RMSTPowerPlanner
from rmst_aug.curves import PiecewiseExponential
from rmst_aug.exceptions import RMSTWarning
from rmst_aug.simulation import CurveScenario, calibrate_size
from tests.benchmarks.sweep import Copula, draw_plan
from tests.benchmarks.table import Table
from tests.designs import simulate

SCREENING_TRIALS, SUBJECTS, TRIALS = 600, 2_500_000, (4000, 20_000)


def drawn(seed, number):
    """A design, its true scenario, and a function that gives its true power at n."""
    rng = np.random.default_rng([seed, number])
    design, planner, n, analysis, ratios, _ = draw_plan(rng)
    truth = Copula(design, design.curve(ratios[0]), planner.censoring)

    def power(size, n_trials):
        run = {"n_trials": n_trials, "random_state": rng, "progress": False}
        return simulate(truth, analysis, n=size, **run).power

    return design, planner, n, analysis, truth, power


def chosen(seed, count):
    misses, small = [], []
    for number in range(count):
        _, planner, n, *_, power = drawn(seed, number)
        misses.append(abs(power(n, SCREENING_TRIALS) - planner.predict_power(n)))
        small += [number] * (n <= 1000)
    worst = np.argsort(misses)[::-1][:10].tolist()
    return worst + [number for number in small if number not in worst][:10]


def sweep_designs(seed, numbers):
    """A miss is over 0.01 and two Monte Carlo errors, of the search and the check together.

    A design that was not told of its delay may miss, if its report names that assumption and it
    does not miss once the search is given the true scenario.
    """
    table = Table("Design", "Trials", "Target", "Formula's n", "Its power", "n", "Its power", "")
    for number in numbers:
        design, planner, n, analysis, truth, power = drawn(seed, number)
        count, target = int(np.clip(round(SUBJECTS / n, -3), *TRIALS)), design.target
        limit = 0.01 + 2 * np.sqrt(2 * target * (1 - target) / count)
        calibrate = partial(calibrate_size, planner, analysis, n_trials=count, random_state=number)
        result, before = calibrate(), power(n, TRIALS[0] // 2)
        after, note = power(result.n_total, count), ""
        found = after
        if abs(after - target) > limit and design.delay and "A delayed effect" in result.report():
            size = calibrate(scenario=truth).n_total
            found = power(size, count)
            note = f"given the delay, {size} have {found:.3f}"
        row = number, count, target, n, before, result.n_total, after, note
        table.add(*row, ok=abs(found - target) <= limit)
    return table.finish()


def useless_covariates(seed, samples=5):
    """Each reference sample has 100 subjects, and is used without and with ten of them.

    The test is the corrected one. The other gains power from useless covariates, by rejecting
    too often.
    """
    table = Table("Formula's n", "With them", "Calibrated n", "With them")
    curve, analysis = PiecewiseExponential(0.4), AugmentedRMST(4, small_sample=True)
    for number in range(samples):
        rng = np.random.default_rng([seed, number])
        y = CurveScenario(curve, curve).sample(100, random_state=rng)[1]
        without, padded = (
            calibrate_size(
                RMSTPowerPlanner(4, 0.5).fit(X, y), analysis, n_trials=5000, random_state=rng
            )
            for X in (None, rng.normal(size=(100, 10)))
        )
        sizes = without.n_formula, padded.n_formula, without.n_total, padded.n_total
        # Each size has a Monte Carlo error of 1.3%, and the limit is two of their ratio's.
        table.add(*sizes, ok=padded.n_total >= 0.964 * without.n_total)
    return table.finish()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--designs", type=int, default=120)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    warnings.simplefilter("ignore", RMSTWarning)
    missed = sweep_designs(given.seed, chosen(given.seed, given.designs))
    sys.exit(useless_covariates(given.seed) or missed)
