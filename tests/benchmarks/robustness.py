"""The coverage of the tipping-point analysis, and the level of the re-randomization test.

python -m tests.benchmarks.robustness [coverage] [level] [strata]

Coverage is from 2,000 trials or more, with two covariates, event hazards of 0.2 and 0.14, and a
hazard of loss of 0.15. Each tail is from 3,000 null trials with 199 re-randomizations, or from
1,000 trials in the study of strata.
"""

import sys
import warnings
from contextlib import suppress
from unittest import mock

import numpy as np
import pandas as pd
from scipy.integrate import dblquad
from scipy.special import ndtr

from rmst_aug import AugmentedRMST, make_outcome, randomization_test, tipping_point
from rmst_aug.exceptions import NotEstimableError
from rmst_aug.simulation import Minimization, StratifiedBlocks, paper_scenario
from tests.benchmarks.table import Table

TAU, HAZARDS, LOSS = 5, np.array([0.2, 0.14]), 0.15
TRIALS, DRAWS = 3000, 199


def subjects(rng, n, width):
    """Covariates, and standard exponential times of which they explain half on a normal scale."""
    X = rng.standard_normal((n, width))
    score = (X.sum(axis=1) / np.sqrt(width) + rng.standard_normal(n)) / np.sqrt(2)
    return X, -np.log(ndtr(score))


def true_rmst(own, after):
    """With a constant hazard on study, another after loss, and loss at the rate LOSS."""
    leaving = own + LOSS
    lost = dblquad(
        lambda u, t: LOSS * np.exp(-leaving * u - after * (t - u)), 0, TAU, 0, lambda t: t
    )
    return -np.expm1(-leaving * TAU) / leaving + lost[0]


@mock.patch(
    "rmst_aug.analysis._sensitivity.tipping_grid._Assumptions.nearest_change", lambda *_: np.nan
)
def coverage():
    """The search for the tipping point, which no interval needs, is left out to save time."""
    table = Table("Assumption", "n", "Treated", "`small_sample`", "Coverage", "Above", "Below")
    designs = [(400, 0.5, False), (400, 0.75, False), (120, 0.75, True)]
    for number, (n, share, small) in enumerate(designs):
        for name, delta, reference in (("δ = 3", 3, False), ("Jump to reference", 1, True)):
            after = delta * HAZARDS[0 if reference else 1]
            truth = true_rmst(HAZARDS[1], after) - true_rmst(HAZARDS[0], HAZARDS[0])
            rng, misses = np.random.default_rng([number, reference]), []
            # δ = 3 at 3:1 lies nearest the limit, so it needs the most trials.
            for _ in range(10_000 if (number, delta) == (1, 3) else 2000):
                (X, time), arm = subjects(rng, n, 2), rng.random(n) < share
                ends = [
                    time / HAZARDS[1 * arm],
                    rng.exponential(1 / LOSS, n),
                    rng.uniform(3, 12, n),
                ]
                first = np.argmin(ends, axis=0)
                y = make_outcome(np.min(ends, axis=0), first == 0, arm)
                options = {"lost": first == 1, "treated": [delta], "reference": reference}
                with suppress(NotEstimableError):
                    found = tipping_point(AugmentedRMST(TAU, small_sample=small), X, y, **options)
                    row = found.table.iloc[0]
                    misses.append([row["lower"] > truth, row["upper"] < truth])
            rates = np.mean(misses, axis=0)
            covered = 1 - rates.sum()
            table.add(name, n, share, small, covered, *rates, ok=0.935 <= covered <= 0.965)
    return table.finish()


def shuffled(n, share, width, hazard, censoring):
    def draw(rng):
        (X, time), arm = subjects(rng, n, width), rng.permutation(n) < share * n
        time, limit = time / hazard, rng.exponential(1 / np.array(censoring)[1 * arm])
        return X, make_outcome(np.minimum(time, limit), time <= limit, arm)

    return draw, AugmentedRMST(3), None


def minimized(share):
    scheme = Minimization({"V1": [0], "V2": [-1, 1]})
    scenario = paper_scenario("1a", randomization=scheme, treated_fraction=share)
    analysis = AugmentedRMST(3, treated_fraction=share)
    return lambda rng: scenario.sample(60, random_state=rng), analysis, scheme


def crossed(covariates):
    """3:1 in blocks. The RMSTs are equal, but the effect's sign is that of an interaction."""

    def draw(rng):
        X, arm = (
            pd.DataFrame(rng.integers(2, size=(400, 2)), columns=["a", "b"]),
            np.zeros(400, int),
        )
        for rows in X.groupby(["a", "b"]).indices.values():
            arm[rows] = rng.permuted(np.tile([0, 1, 1, 1], (100, 1)), axis=1).ravel()[: len(rows)]
        X["joint"] = pd.Categorical(2 * X["a"] + X["b"])
        # Within a stratum the control's times vary widely, and the treated arm's do not.
        sign = 2 * (X["a"] ^ X["b"]).to_numpy() - 1
        time = 2 + np.where(arm, 1.0 * sign + rng.uniform(-0.3, 0.3, 400), rng.uniform(-1, 1, 400))
        return X[covariates], make_outcome(time, np.ones(400), arm), X[["a", "b"]]

    return draw, AugmentedRMST(3.5, treated_fraction=0.75), StratifiedBlocks(["a", "b"])


def tails(designs, n_trials):
    table = Table("Design", "Trials", "Plain", "Re-randomized")
    for number, (name, (draw, analysis, scheme)) in enumerate(designs.items()):
        rng, rejected = np.random.default_rng(number), []
        for _ in range(n_trials):
            X, y, *factors = draw(rng)
            options = {"randomization": scheme, "factors": factors[0] if factors else None}
            with suppress(NotEstimableError):
                found = randomization_test(
                    analysis, X, y, n_resamples=DRAWS, random_state=rng, progress=False, **options
                )
                z = found.statistic * np.array([1, -1])
                rejected.append([z > 1.959964, (z > 0) & (found.p_value <= 0.05)])
        rates = np.mean(rejected, axis=0)
        limit = 0.025 + 3 * np.sqrt(0.025 * 0.975 / len(rejected))
        cells = ("{:.3f} / {:.3f}".format(*pair) for pair in rates)
        table.add(name, len(rejected), *cells, ok="warns" in name or rates[1].max() <= limit)
    return table.finish()


def level():
    designs = {
        "n = 24, 2:1, two covariates": shuffled(24, 2 / 3, 2, 0.3, [0.05, 0.05]),
        "n = 60, 3:1, a 14% risk, three covariates": shuffled(60, 0.75, 3, 0.05, [0.05, 0.05]),
        "n = 60, 2:1, six times the censoring on treatment": shuffled(
            60, 2 / 3, 2, 0.3, [0.05, 0.3]
        ),
        "n = 60, minimization at 1:1": minimized(1 / 2),
        "n = 60, minimization at 2:1": minimized(2 / 3),
    }
    return tails(designs, TRIALS)


def strata():
    designs = {
        "Adjusted for each factor, which warns": crossed(["a", "b"]),
        "Adjusted for the joint strata": crossed(["joint"]),
    }
    return tails(designs, 1000)


if __name__ == "__main__":
    sections = {section.__name__: section for section in (coverage, level, strata)}
    warnings.simplefilter("ignore")
    sys.exit(sum(sections[name]() for name in sys.argv[1:] or sections))
