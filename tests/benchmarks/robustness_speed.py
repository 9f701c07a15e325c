"""The cost of a tipping-point map and of re-randomizing, and its growth with the subjects.

python -m tests.benchmarks.robustness_speed [speed] [growth]
"""

import sys
import warnings
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

from rmst_aug import AugmentedRMST, make_outcome, randomization_test, tipping_point
from rmst_aug.plotting import TippingDisplay
from rmst_aug.simulation import Minimization, StratifiedBlocks, paper_scenario, simulate_trials
from tests.benchmarks import scaling
from tests.benchmarks.speed import TAU, Ratios, ours, peak_memory, trial

GRID = {"treated": np.geomspace(0.25, 8, 20), "control": np.geomspace(0.25, 8, 20)}
FACTORS = {"V1": [0], "V2": [-1, 1]}
SCHEMES = {
    "shuffles": None,
    "blocks": StratifiedBlocks(FACTORS, as_covariate=False),
    "minimization": Minimization(FACTORS, as_covariate=False),
}
SEEDED = {"random_state": 0, "progress": False}


def redraw(scheme, n):
    """A scenario with five covariates, and the test of one of its trials with so many draws."""
    scenario = paper_scenario("2a", n_noise=3, randomization=scheme)
    given = AugmentedRMST(TAU), *scenario.sample(n, random_state=0)
    return scenario, lambda draws: randomization_test(
        *given, randomization=scheme, n_resamples=draws, **SEEDED
    )


def speed():
    table, (X, t, event, arm) = Ratios(), trial(500, 5)
    y, lost = make_outcome(t, event, arm), ~event & (np.arange(500) % 2 == 0)
    table.race(
        "A 20 by 20 map, n = 500",
        lambda: tipping_point(AugmentedRMST(TAU), X, y, lost=lost, **GRID),
        {"100 fits": lambda: [ours(X, t, event, arm) for _ in range(100)]},
        1,
        9,
    )
    for name, scheme in SCHEMES.items():
        scenario, test = redraw(scheme, 500)

        def simulate(scenario=scenario):
            return simulate_trials(scenario, AugmentedRMST(TAU), n=500, n_trials=9999, **SEEDED)

        task, others = f"9,999 draws by {name}", {"9,999 trials under that scheme": simulate}
        table.race(task, lambda test=test: test(9999), others, 1, 3, "s")
        few, many = (
            peak_memory(lambda test=test, draws=draws: test(draws)) - 8 * draws
            for draws in (4000, 40_000)
        )
        table.compare("Memory of 40,000, less their z", many, {"of 4,000": few}, 1.02, "MB")
    return table.finish()


def growth():
    def tipped(d, **options):
        return tipping_point(d.test, d.X, d.y, lost=~d.event & (d.X["b"] > 0), **options)

    calls = {
        "tipping_point": lambda d: tipped(d, reference=True).report(),
        "tipping_point, map": lambda d: scaling.drawn(
            TippingDisplay.from_estimator(tipped(d, **GRID))
        ),
    }
    for name, scheme in SCHEMES.items():
        tests = {n: redraw(scheme, n)[1] for n in (20_000, 200_000)}
        calls[f"randomization_test, {name}"] = lambda d, tests=tests: tests[d.n](99).report()
    with mock.patch.dict(scaling.CALLS, calls, clear=True):
        return scaling.main()


if __name__ == "__main__":
    sections = {"speed": speed, "growth": growth}
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        sys.exit(sum(sections[name]() for name in sys.argv[1:] or sections))
