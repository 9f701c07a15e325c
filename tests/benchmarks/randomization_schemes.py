"""The level of the re-randomization test under mixed block sizes and weighted minimization.

python -m tests.benchmarks.randomization_schemes [TRIALS]

The trials' own arms come from plain loops, and not from the package. Treatment changes nothing,
so the test is exact, and each tail must lie within 3.5 Monte Carlo errors of 0.025. No trial
may be refused as impossible. "Doubted" counts those that were warned of as too unbalanced.
"""

import sys
import warnings

import numpy as np
from joblib import Parallel, delayed

from rmst_aug.simulation import Minimization, StratifiedBlocks
from tests.analysis.scheme_trials import null_results, tail_rejections
from tests.benchmarks.table import Table

TRIALS, DRAWS, LEVEL = 2000, 199, 0.025
FACTORS = ["ecog", "sex"]


def blocks(*sizes, by=FACTORS):
    return StratifiedBlocks(by, block_size=sizes)


def weighted(ecog, sex, **options):
    return Minimization(FACTORS, weights={"ecog": ecog, "sex": sex}, **options)


# The scheme, the number of subjects, the treated fraction, and other options of null_results.
DESIGNS = {
    "Blocks of 4 or 6": (blocks(4, 6), 60, 1 / 2, {}),
    "Blocks of 2, 4 or 8, heavy dropout": (
        blocks(2, 4, 8, by=["sex"]),
        80,
        1 / 2,
        {"dropout": 0.4},
    ),
    "Blocks of 3 or 6 at 2:1, adjusted": (blocks(3, 6), 60, 2 / 3, {"adjusted": True}),
    "Blocks of 4 or 8 at 3:1, rare events": (blocks(4, 8), 120, 3 / 4, {"hazard": 0.06}),
    "Weights 2 and 1": (weighted(2, 1), 60, 1 / 2, {}),
    "Weights 1 and 3, variance, probability 0.95, common events": (
        weighted(1, 3, imbalance="variance", probability=0.95),
        60,
        1 / 2,
        {"hazard": 0.6},
    ),
    "Weights 2 and 1 at 2:1, adjusted": (weighted(2, 1), 60, 2 / 3, {"adjusted": True}),
    "Weights 3 and 1, probability 1": (weighted(3, 1, probability=1), 60, 1 / 2, {}),
}


def study(scheme, n, fraction, options, n_trials, seed):
    warnings.simplefilter("ignore")
    results = list(null_results(scheme, n, fraction, n_trials, DRAWS, seed, **options))
    doubted = sum("would hardly have given" in " ".join(r.warnings) for r in results)
    return tail_rejections(results, LEVEL), doubted


def main(n_trials):
    table = Table("Design", "n", "Trials", "Upper tail", "Lower tail", "Doubted")
    studies = Parallel(2, return_as="generator")(
        delayed(study)(*design, n_trials, seed) for seed, design in enumerate(DESIGNS.values())
    )
    for (name, (_, n, *_)), (rejected, doubted) in zip(DESIGNS.items(), studies, strict=True):
        rates, error = rejected.mean(axis=0), np.sqrt(LEVEL * (1 - LEVEL) / len(rejected))
        ok = np.abs(rates - LEVEL).max() <= 3.5 * error
        table.add(name, n, len(rejected), *rates, doubted, ok=ok)
    return table.finish()


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else TRIALS))
