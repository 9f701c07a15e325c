"""Non-inferiority with common events: whether a tail that is too large draws a warning.

python -m tests.benchmarks.margins [--designs 150] [--seed 0]

The designs are drawn as the sweep's are, but with a risk of 80% to 97%, a wide margin, up to two
covariates, and times that are exact or seen at 3, 4 or 6 visits. A tail is from 6,000 trials, or
from 30,000 fresh ones if it reaches 0.03. A design has the SmallSampleWarning if most of 40
analyses give it, both at the margin and where the arms are alike.

A third as many designs have early events and then a plateau, so that the treated arm has almost no
variance at the margin. They have 120 to 600 subjects, of whom 15% to 75% are treated.
"""

import argparse
import sys
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rmst_aug import AugmentedRMST
from rmst_aug.curves import FollowUp
from rmst_aug.exceptions import FewAtRiskWarning, NotEstimableError, SmallSampleWarning
from rmst_aug.simulation import CurveScenario
from tests.benchmarks.sweep import TAIL, TAU, Copula, Design, hypothesis
from tests.benchmarks.table import Table
from tests.designs import simulate

LIMIT, FINE, TYPICAL = 0.035, 0.028, 40
TRIALS = (6000, 30_000)  # a first run, and a fresh one if that comes near the limit


@dataclass(frozen=True)
class Plateau:
    """A curve that falls at ``rate`` towards ``level``, raised to the power of a hazard ratio."""

    level: float
    rate: float
    ratio: float = 1.0

    def sf(self, time):
        return (self.level + (1 - self.level) * np.exp(-self.rate * np.asarray(time))) ** self.ratio

    def times(self, ratio):
        return replace(self, ratio=ratio)


def plateau_tail(rng):
    """Return the corrected tail of a random design whose events are early, and whether it warns."""
    control = Plateau(rng.uniform(0.03, 0.35), np.exp(rng.uniform(np.log(4), np.log(40))))
    ratio, fraction = rng.uniform(1.5, 3.2), rng.choice([0.15, 0.2, 0.25, 1 / 3, 0.5, 2 / 3, 0.75])
    null = CurveScenario(control, control.times(ratio), treated_fraction=fraction)
    n, margin = round(120 * 5 ** rng.random()), -null.true_difference(TAU)
    options = {"alternative": "greater", "alpha": TAIL, "margin": margin, "small_sample": True}
    analysis = AugmentedRMST(TAU, **options)
    tail = tail_of(null, analysis, n, rng)
    return tail, share_warned(null, analysis, n, rng, FewAtRiskWarning) > 0.5


def draw(rng):
    design = replace(
        Design.draw(rng),
        test="margin",
        risk=rng.uniform(0.8, 0.97),
        ratio=rng.uniform(1.6, 2.6) ** rng.choice([1, 1, 1, -1]),
        delay=0.0,
        visits=rng.choice([0, 3, 4, 6]),
        covariates=rng.choice([0, 0, 2]),
    )
    return design, round(60 * 5 ** rng.random())


def share_warned(scenario, analysis, n, rng, kind=SmallSampleWarning):
    warned = []
    for _ in range(TYPICAL):
        X, y = scenario.sample(n, random_state=rng)
        with warnings.catch_warnings(record=True) as caught, suppress(NotEstimableError):
            warnings.simplefilter("always")
            analysis.fit(X, y)
            warned.append(any(issubclass(each.category, kind) for each in caught))
    return np.mean(warned)


def tail_of(null, analysis, n, rng):
    for trials in TRIALS:
        run = {"n": n, "n_trials": trials, "random_state": rng, "progress": False}
        if (tail := simulate(null, analysis, **run).power) < LIMIT - 0.005:
            break
    return tail


def study(design, n, rng):
    difference = CurveScenario(design.curve(), design.curve(design.ratio)).true_difference(TAU)
    options = hypothesis(design, difference)[0]
    censoring = None if design.calendar == "none" else FollowUp(1, 1, min(design.dropout, 0.3))
    null, alike = (Copula(design, design.curve(r), censoring) for r in (design.ratio, 1.0))
    plain, corrected = (AugmentedRMST(TAU, small_sample=c, **options) for c in (False, True))
    return {
        "tail": tail_of(null, plain, n, rng),
        "at_margin": share_warned(null, plain, n, rng),
        "alike": share_warned(alike, plain, n, rng),
        "corrected": tail_of(null, corrected, n, rng),
    }


def report(rows, plateaus):
    """A design warns if most trials do, both at the margin and where the arms are alike."""
    warns = rows[["at_margin", "alike"]].min(axis=1) > 0.5
    table = Table("Measure", "Found", "Limit")
    table.add("Designs", len(rows), "")
    table.add(f"Uncorrected tails above {LIMIT}", int((rows["tail"] > LIMIT).sum()), "")
    table.add("Largest uncorrected tail", rows["tail"].max(), "")
    silent = rows["tail"][~warns].max()
    table.add("Largest without the warning", silent, f"at most {LIMIT}", ok=silent <= LIMIT)
    table.add(f"Fraction of tails under {FINE} that drew it", warns[rows["tail"] < FINE].mean(), "")
    largest = rows["corrected"].max()
    table.add("Largest corrected tail", largest, f"at most {LIMIT}", ok=largest <= LIMIT)
    table.add("Designs with a plateau", len(plateaus), "")
    table.add("Their largest corrected tail", plateaus["tail"].max(), "")
    silent = plateaus["tail"][~plateaus["few_at_risk"]].max()
    table.add(
        "Largest without a `FewAtRiskWarning`", silent, f"at most {LIMIT}", ok=silent <= LIMIT
    )
    print(rows[(rows["tail"] > LIMIT) | (rows["corrected"] > 1.25 * TAIL)], file=sys.stderr)
    return table.finish()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--designs", type=int, default=150)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    generators = [np.random.default_rng([given.seed, k]) for k in range(given.designs)]
    rows = pd.DataFrame([study(*draw(rng), rng) for rng in generators])
    plateaus = [plateau_tail(rng) for rng in generators[: given.designs // 3]]
    sys.exit(report(rows, pd.DataFrame(plateaus, columns=["tail", "few_at_risk"])))
