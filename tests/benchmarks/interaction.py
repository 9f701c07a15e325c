"""The interaction test's level where one level of the variable is small.

python -m tests.benchmarks.interaction [--trials 10000] [--seed 0] [--multi-arm]

Levels are fitted in batches. The first trials of each design also go through subgroup_analysis,
which must give the same p-values and warnings. The times are exponential, tau = 1, and there is no
effect. A trial that is left with one level has no test, and counts as not rejecting.
"""

import argparse
import sys
import warnings
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from rmst_aug import AugmentedRMST, MultiArmRMST, make_outcome, subgroup_analysis
from rmst_aug._core.augmentation import arms_explained, augment, augment_corrected, unadjusted
from rmst_aug._core.estimand import RestrictedMean, members_of
from rmst_aug._core.heterogeneity import LevelEffects, independent_contrasts, level_effects
from rmst_aug._core.multiplicity import against_control
from rmst_aug._core.sizing import NEARLY_ALL
from rmst_aug._core.span import CovariateSpan, capacity
from rmst_aug.analysis._subgroups.interaction import Interaction, expected_events
from rmst_aug.exceptions import NotEstimableError
from tests.benchmarks.table import Table

SMALLEST, LIMIT, REPEATED = (2, 4, 6, 10, 14, 20, 26, 34, 42, 50), 0.065, 3
PER_ARM = (2, 10, 15, 25, 40, 70, 120)  # in the smallest level of a multi-arm trial


@dataclass(frozen=True)
class Design:
    """No effect, exponential times and tau = 1."""

    others: tuple[int, ...]  # the sizes of the other levels
    allocation: tuple[int, ...]  # the control's first
    risk: float
    dropout: float = 0.2
    covariates: int = 0
    contrasts: str = "control"  # the batches do not use it: all pairs must give the same test

    def level(self, n, trials, rng):
        X = rng.standard_normal((trials, n, self.covariates))
        score = rng.standard_normal((trials, n))
        score = 0.6 * X[..., 0] + 0.8 * score if self.covariates else score
        time = np.log(ndtr(score)) / np.log(1 - self.risk)
        lost = rng.exponential(1 / self.dropout, time.shape)
        limits = np.cumsum(self.allocation[:0:-1]) / sum(self.allocation)
        arm = np.sum(rng.random(time.shape)[..., None] < limits, axis=-1)
        return X, np.minimum(time, lost), time <= lost, arm


DESIGNS = [
    Design((200, 200), (1, 1), 0.6),
    Design((400,), (1, 1), 0.9),
    Design((400,), (1, 1), 0.6, covariates=3),
    Design((400,), (1, 1), 0.25),
    Design((400,), (1, 2), 0.6, dropout=0.9),
    Design((200, 200), (1, 3), 0.5),
    Design((400,), (1, 3), 0.95, covariates=1),
    Design((50,) * 6, (1, 1), 0.6),
]
MULTI_ARM = [
    Design((300, 300), (1, 1, 1), 0.6),
    Design((600,), (1, 1, 1), 0.95, contrasts="pairs"),
    Design((1200,), (1, 1, 1), 0.1),
    Design((600,), (1, 2, 2), 0.5, dropout=0.9),
    Design((600,), (1, 1, 1, 1), 0.6, covariates=3, contrasts="pairs"),
    Design((600,), (1, 1, 1, 1), 0.25),
    Design((600,), (3, 1, 1, 1), 0.9, covariates=1),
    Design((100,) * 5, (1, 1, 1, 1), 0.6, contrasts="pairs"),
]


def facts_of(X, time, event, arm, n_arms):
    """Uncorrected and corrected: each trial's facts about one level, or None."""
    fits = RestrictedMean(1.0).fit_arms(time, event, members_of(arm, n_arms))
    found = held_out = plain = unadjusted(fits)
    allocation, usable = plain.observed_allocation, fits.estimable
    if X.shape[-1]:
        span = CovariateSpan(X, True)
        usable &= span.rank <= capacity(X.shape[1])
        usable &= arms_explained(plain, span).max(axis=-1) < NEARLY_ALL
        found = augment(plain, span, allocation)[0]
        held_out = augment_corrected(plain, span, allocation)
    basis = independent_contrasts(against_control(n_arms))
    events = np.stack([curve.n_events for curve in fits.curves], axis=-1)
    usable &= np.sum(events == 0, axis=-1) < 2
    expected = expected_events(events, plain.sizes, basis)
    both = (
        level_effects(f, plain, allocation, basis, c) for f, c in ((found, False), (held_out, True))
    )
    return [
        [
            (expected[k], LevelEffects(*(field[k] for field in effects))) if ok else None
            for k, ok in enumerate(usable)
        ]
        for effects in both
    ]


def repeat_in_public(design, levels, trial, test):
    X, time, event, arm = (
        np.concatenate([v[trial] for v in part]) for part in zip(*levels, strict=True)
    )
    by = np.repeat(range(len(levels)), [level[1].shape[1] for level in levels])
    analysis, y = AugmentedRMST(1.0, small_sample=test.corrected), make_outcome(time, event, arm)
    if len(design.allocation) > 2:
        options = {"contrasts": design.contrasts, "multiplicity": None}
        analysis = MultiArmRMST(1.0, small_sample=test.corrected, **options)
    with suppress(NotEstimableError):
        found = subgroup_analysis(analysis, X if X.size else None, y, by=pd.DataFrame({"g": by}))
        np.testing.assert_allclose(found.interaction["g"], test.p_value, rtol=1e-6)
        said = " ".join(message for message in found.warnings if "interaction" in message)
        assert ("leaves out" in said) == bool(test.left_out)
        assert ("wrongly reject" in said) == test.rejects_too_often


def study(design, trials, rng, smallest=None):
    """A row for each size of the smallest level, with the correction and without."""
    n_arms = len(design.allocation)
    smallest = smallest or (SMALLEST if n_arms == 2 else [n * n_arms for n in PER_ARM])
    others = [design.level(n, trials, rng) for n in design.others]
    known, rows = [facts_of(*level, n_arms) for level in others], []
    for n in smallest:
        small = design.level(n, trials, rng)
        for corrected, levels in enumerate(zip(facts_of(*small, n_arms), *known, strict=True)):
            tests = [
                Interaction.of(dict(enumerate(facts)), bool(corrected))
                for facts in zip(*levels, strict=True)
            ]
            for trial in range(REPEATED):
                repeat_in_public(design, [small, *others], trial, tests[trial])
            rejects = np.array([test.p_value < 0.05 for test in tests])
            silent = np.array([not test.rejects_too_often for test in tests])
            rows.append(
                {
                    "n": n,
                    "corrected": bool(corrected),
                    "level": rejects.mean(),
                    "warned": 1 - silent.mean(),
                    "unwarned": (rejects & silent).mean(),
                }
            )
    return pd.DataFrame(rows)


def report(designs, trials, rng):
    """The largest rates over the sizes. Saying that a level is left out is no warning here."""
    header = ("Other levels", "Allocation, control first", "Risk", "Dropout hazard", "Covariates")
    table = Table(*header, "Plain", "Plain, mostly silent", "Corrected")
    for design in designs:
        rows = study(design, trials, rng)
        plain, silent = rows[~rows["corrected"]], rows[rows["warned"] <= 0.5]
        quiet = silent["level"][~silent["corrected"]]
        table.add(
            f"{len(design.others)} of {design.others[0]}",
            ":".join(map(str, design.allocation)),
            f"{design.risk:.0%}",
            f"{design.dropout:g}",
            design.covariates,
            plain["level"].max(),
            quiet.max() if quiet.size else "none",
            rows["level"][rows["corrected"]].max(),
            ok=max(silent["level"].max(), rows["unwarned"].max()) <= LIMIT,
        )
        print(rows.round(3).to_string(), file=sys.stderr)
    return table.finish()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--multi-arm", action="store_true")
    given = parser.parse_args()
    warnings.simplefilter("ignore")  # they are counted, and small levels divide by 0
    designs = MULTI_ARM if given.multi_arm else DESIGNS
    sys.exit(report(designs, given.trials, np.random.default_rng(given.seed)))
