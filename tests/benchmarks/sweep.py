"""Plan designs drawn at random, simulate them, and hold each promise against what happened.

python -m tests.benchmarks.sweep [--designs 200] [--seed 0] [--csv FILE]

The truth is made here, from Weibull curves and a normal copula, and not by design_scenario.
Reference samples are large. Power is from 1,000 trials and the tails from 2,500. Near a limit they
are measured again in 4,000 and 8,000 fresh trials. A warning counts if the plan, or three of five
trials, gave it. A doubt about the local formula does not count if a review replaces that size.
"""

import argparse
import sys
import warnings
from collections import Counter
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

from rmst_aug import AugmentedRMST, RMSTPowerPlanner, blinded_review, make_outcome
from rmst_aug.curves import FollowUp, ProportionalHazards
from rmst_aug.exceptions import NotEstimableError, PowerFormulaWarning, RMSTWarning
from rmst_aug.simulation import CurveScenario, ReviewPlan
from rmst_aug.simulation._batch import Generated
from tests.benchmarks.table import Table
from tests.designs import simulate

TAU, TAIL, SIZES = 1.0, 0.025, (50, 3000)
# Trials in a first run, and in a fresh, longer one if the first comes near its limit.
EFFECT_TRIALS, NULL_TRIALS = (1000, 4000), (2500, 8000)
TYPICAL = 5  # trials whose analysis and review may warn; a warning counts if most raise it
FORMULA = "formula: "  # marks the note of a PowerFormulaWarning


@dataclass(frozen=True)
class Weibull:
    """Its hazard is multiplied after a delay, and events are seen at ``visits`` in each tau."""

    risk: float
    shape: float
    visits: int
    ratio: float = 1.0
    delay: float = 0.0

    def sf(self, time):
        time = np.floor(time * self.visits + 1e-9) / self.visits if self.visits else time
        total, early = self._hazard(time), self._hazard(np.minimum(time, self.delay))
        return np.exp(-early - self.ratio * (total - early))

    def isf(self, level):
        total, early = -np.log(level), self._hazard(self.delay)
        total = np.where(total > early, early + (total - early) / self.ratio, total)
        time = (total / self._hazard(1.0)) ** (1 / self.shape)
        return np.ceil(time * self.visits) / self.visits if self.visits else time

    def _hazard(self, time):
        return -np.log(1 - self.risk) * np.maximum(time, 0) ** self.shape


class Copula(CurveScenario):
    def __init__(self, design, treated, censoring):
        fraction = design.fraction
        super().__init__(design.curve(), treated, censoring=censoring, treated_fraction=fraction)
        self.count, self.link = design.covariates, design.link * bool(design.covariates)

    def _subjects(self, rng, shape):
        normal = rng.standard_normal((self.count + 1, *shape))
        level = special.ndtr(self.link * normal[-1] + np.sqrt(1 - self.link**2) * normal[0])
        return Generated(shape, {f"x{k}": x for k, x in enumerate(normal[1:])}), level


@dataclass(frozen=True)
class Design:
    fraction: float
    risk: float
    shape: float
    visits: int
    ratio: float
    delay: float
    test: str
    target: float
    calendar: str
    accrual: float
    follow_up: float
    dropout: float
    covariates: int
    link: float
    small_sample: bool
    effect_as: str
    review: str
    reviewed: float

    @classmethod
    def draw(cls, rng):
        def pick(*options):
            return options[rng.integers(len(options))]

        return cls(
            fraction=pick(1 / 4, 1 / 3, 1 / 2, 1 / 2, 2 / 3, 3 / 4),
            risk=1 / (1 + np.exp(-rng.uniform(np.log(3 / 97), np.log(95 / 5)))),
            shape=rng.uniform(0.7, 1.6),
            visits=pick(0, 0, 12, 4),
            ratio=rng.uniform(0.4, 0.8) ** pick(1, 1, -1),
            delay=pick(0.0, 0.0, 0.0, 0.25),
            test=pick("two-sided", "two-sided", "one-sided", "margin"),
            target=pick(0.8, 0.9),
            calendar=pick("none", "fixed", "fixed", "rate"),
            accrual=rng.uniform(1, 2.5),
            follow_up=rng.uniform(0.3, 1.2),
            dropout=pick(0.0, 0.05, 0.2, 0.7),
            covariates=pick(0, 0, 2, 2, 5, 10),
            link=rng.uniform(0, 0.85),
            small_sample=pick(False, True),
            effect_as=pick("local", "shape", "shape"),
            review=pick("none", "none", "complete", "calendar"),
            reviewed=rng.uniform(0.4, 0.8),
        )

    def curve(self, ratio=1.0):
        return Weibull(self.risk, self.shape, self.visits, ratio, self.delay)


def hypothesis(design, difference):
    """The test's options, the planned effect, and the hazard ratios of the effect and the null."""
    side = "greater" if (difference > 0) == (design.test == "one-sided") else "less"
    if design.test == "margin":
        return (
            {"alternative": side, "alpha": TAIL, "margin": abs(difference)},
            0.0,
            1.0,
            design.ratio,
        )
    options = {"alternative": side, "alpha": TAIL} if design.test == "one-sided" else {}
    return options, difference, design.ratio, 1.0


def plan(design, options, effect, censoring, seed):
    shape = ProportionalHazards(design.delay) if design.effect_as == "shape" else None
    planner = RMSTPowerPlanner(
        TAU,
        effect,
        target_power=design.target,
        treated_fraction=design.fraction,
        censoring=censoring,
        effect_shape=shape,
        **options,
    )
    if not design.covariates:
        return planner.fit_curves(design.curve())
    # So many that their own sampling error, which n_interval is for, stays out of the result.
    count = int(max(10_000 / design.risk, 40_000))
    return planner.fit(*Copula(design, design.curve(), None).sample(count, random_state=seed))


def review_of(design, planner, n):
    if design.review == "none":
        return None
    when = {"n_reviewed": int(design.reviewed * n)}
    if design.review == "calendar" and planner.censoring is not None:
        accrual = planner.censoring.for_size(n).accrual
        when = {"at_time": max(design.reviewed * accrual, 1.2 * TAU), "update_dropout": True}
    return ReviewPlan(planner, n_max=2 * n, **when)


def typical_trial(scenario, analysis, review, n, rng):
    """Analyse one trial, and review its first subjects, for the warnings alone."""
    X, y = scenario.sample(n, random_state=rng)
    analysis.fit(X, y)
    if review is None:
        return
    rows, lost = np.arange(review.n_reviewed or n), None
    time, event = y["time"], y["event"]
    if review.at_time is not None:
        calendar = review.planner.censoring.for_size(n)
        # Those who have left, or had the event, are drawn again with no study end in the way.
        X, y = scenario.open_ended.sample(n, random_state=rng)
        followed = review.at_time - rng.uniform(0, calendar.accrual, n)
        rows, time = np.flatnonzero(followed > 0), np.minimum(y["time"], followed)
        event, lost = y["event"] & (y["time"] <= followed), ~y["event"] & (y["time"] < followed)
    so_far = make_outcome(time[rows], event[rows])
    lost = None if lost is None else lost[rows]
    blinded_review(review.planner, X.iloc[rows], so_far, n_planned=n, lost=lost)


def raised_by(function, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RMSTWarning)
        try:
            value = function(*arguments)
        except NotEstimableError:
            return None, {"refused"}
    return value, set(map(note_of, caught))


def note_of(warning):
    opening = " ".join(str(warning.message).split()[:3]).rstrip("0123456789,=")
    return FORMULA * issubclass(warning.category, PowerFormulaWarning) + opening


def draw_plan(rng):
    """A design whose size lies in SIZES, with its planner and the warnings so far."""
    while True:
        design = Design.draw(rng)
        difference = CurveScenario(design.curve(), design.curve(design.ratio)).true_difference(TAU)
        options, effect, *ratios = hypothesis(design, difference)
        options["small_sample"] = design.small_sample
        censoring = None
        if design.calendar != "none":
            censoring = FollowUp(design.accrual, design.follow_up, design.dropout)
        planner, notes = raised_by(plan, design, options, effect, censoring, rng)
        n, more = raised_by(planner.sample_size) if planner else (None, None)
        if n and design.calendar == "rate":
            censoring = FollowUp.at_rate(n / design.accrual, design.follow_up, design.dropout)
            planner, notes = raised_by(plan, design, options, effect, censoring, rng)
            n, more = raised_by(planner.sample_size)
        if n and SIZES[0] <= n <= SIZES[1]:
            return design, planner, n, AugmentedRMST(TAU, **options), ratios, notes | more


def study(seed, number):
    rng = np.random.default_rng([seed, number])
    design, planner, n, analysis, ratios, notes = draw_plan(rng)
    review = review_of(design, planner, n)
    if review:  # this one is about the first size, which the review replaces
        notes.discard(f"{FORMULA}The local formula")
    effect, null = (Copula(design, design.curve(ratio), planner.censoring) for ratio in ratios)
    effect.open_ended = Copula(design, design.curve(ratios[0]), FollowUp(0, 99, design.dropout))
    seen = Counter()
    for _ in range(TYPICAL):
        seen.update(raised_by(typical_trial, effect, analysis, review, n, rng)[1])
    notes |= {note for note, count in seen.items() if count > TYPICAL / 2}

    run = {"n": n, "review": review, "random_state": rng, "progress": False}
    promised = design.target if review else raised_by(planner.predict_power, n)[0]
    for effect_trials in EFFECT_TRIALS:
        short = promised - simulate(effect, analysis, n_trials=effect_trials, **run).power
        if short < 0.015:
            break
    for null_trials in NULL_TRIALS:
        result = simulate(null, analysis, n_trials=null_trials, **run)
        high = result.trials["estimate"] > result.true_difference
        if (tail := max((result.trials["reject"] & s).mean() for s in (high, ~high))) < 0.03:
            break
    found = {"n": n, "short": short, "tail": tail, "warned": "; ".join(sorted(notes))}
    return asdict(design) | found | {"effect_trials": effect_trials, "null_trials": null_trials}


def report(rows):
    """A miss is more than two Monte Carlo errors past its limit."""
    noise = 2 * np.sqrt(rows["target"] * (1 - rows["target"]) / rows["effect_trials"])
    tail_noise = 2 * np.sqrt(0.032 * 0.968 / rows["null_trials"])
    fine = (rows["short"] <= 0.025 + noise) & (rows["tail"] <= 0.032 + tail_noise)
    warned = rows["warned"] != ""
    silent, corrected = rows[~warned], rows[rows["small_sample"]]
    table = Table("Measure", "Found", "Limit")
    table.add("Designs", len(rows), "")
    table.add("Fraction that drew a warning", warned.mean(), "")
    kept, bothered = fine[~warned].mean(), warned[fine].mean()
    table.add(
        "Among designs with no warning, the fraction that were sound",
        kept,
        "at least 0.95",
        ok=kept >= 0.95,
    )
    table.add(
        "Among sound designs, the fraction that gave a warning",
        bothered,
        "at most 0.2",
        ok=bothered <= 0.2,
    )
    doubted = rows["warned"][fine].str.contains(FORMULA).mean()
    table.add(
        "Among sound designs, `PowerFormulaWarning`", doubted, "under 0.15", ok=doubted < 0.15
    )
    short = silent["short"].max()
    table.add("Largest silent shortfall in power", short, "under 0.05", ok=short < 0.05)
    tail = silent["tail"].max()
    table.add("Largest silent tail", tail, "at most 0.035", ok=tail <= 0.035)
    table.add("Largest tail with `small_sample=True`", corrected["tail"].max(), "")
    for column in ("short", "tail"):
        print(f"\nThe silent design with the largest {column}:", file=sys.stderr)
        print(silent.loc[silent[column].idxmax()].to_dict(), file=sys.stderr)
    return table.finish()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--designs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--csv", help="write a row for each design")
    given = parser.parse_args()
    found = pd.DataFrame(
        Parallel(-1, batch_size=1, verbose=1)(
            delayed(study)(given.seed, k) for k in range(given.designs)
        )
    )
    if given.csv:
        found.to_csv(given.csv)
    sys.exit(report(found))
