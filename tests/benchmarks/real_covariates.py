"""The type I error and the planned power of trials whose covariates are real ones.

python -m tests.benchmarks.real_covariates [--designs 100] [--seed 0] [--csv FILE]

Each design resamples one of six public data sets, with its columns as they are. A patient keeps
their covariates and their rank in survival; a censored patient gets a rank from the rest of the
Kaplan-Meier curve. Half of the designs add sites whose sizes fall as 1/k, and whose hazards may
differ. The control arm has the data's curve, a treated arm has that curve with a hazard ratio, and
censoring follows the data's own censoring curve. The curves come from lifelines, and nothing here
uses design_scenario.

A design has no effect, or lies at a non-inferiority margin. A tail is family-wise if there are more
than two arms. A tail or a power is measured again in fresh trials if it comes near its limit.
Planned power is the mean over 40 reference samples of 500 control patients. With few events, that
mean has a standard error of about 0.01, so near the limit it is measured again in 400 fresh
samples.
"""

import argparse
import sys
import warnings
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from lifelines import KaplanMeierFitter
from scipy.stats import rankdata

from rmst_aug import AugmentedRMST, MultiArmPlanner, MultiArmRMST, RMSTPowerPlanner
from rmst_aug.curves import ProportionalHazards
from rmst_aug.exceptions import (
    NotEstimableError,
    RMSTWarning,
    SmallSampleWarning,
    StrayLabelWarning,
)
from rmst_aug.simulation import Minimization, StratifiedBlocks
from rmst_aug.simulation._batch import Generated
from rmst_aug.simulation._scenarios import RandomizedScenario
from tests import real_data
from tests.benchmarks.table import Table
from tests.designs import simulate

POPULATION = 50_000
FIRST_TRIALS, FRESH_TRIALS, POWER_TRIALS = 3000, 16_000, 2500
CORRECTED_LIMIT, PLAIN_LIMIT, POWER_LIMIT = 0.032, 0.035, 0.03
TYPICAL_TRIALS, REFERENCE_SAMPLES, REFERENCE_SIZE = 25, 40, 500
NEAR_POWER_LIMIT, FRESH_REFERENCE_SEEDS = 0.025, range(1000, 1400)
ALLOCATIONS = [(1, 1), (1, 1), (1, 2), (1, 3), (1, 3), (3, 1), (1, 1, 1), (1, 2, 2), (3, 1, 1, 1)]


class StepCurve:
    """A Kaplan-Meier curve from lifelines, raised to the power of a hazard ratio."""

    def __init__(self, time, event, ratio=1.0):
        curve = KaplanMeierFitter().fit(time, event).survival_function_.iloc[:, 0]
        self.times, self.values = curve.index.to_numpy(), curve.to_numpy() ** ratio

    def sf(self, time):
        return np.append(1.0, self.values)[np.searchsorted(self.times, time, side="right")]

    def isf(self, level):
        return np.append(self.times, 1e9)[np.searchsorted(-self.values, -level, side="right")]

    def rmst(self, tau):
        return self.values @ np.diff(np.minimum(np.append(self.times, np.inf), tau))


@dataclass(frozen=True)
class Design:
    data: str
    n: int
    allocation: tuple
    sites: int
    site_spread: float  # the log hazards of the sites run from minus this to plus this
    randomization: str
    margin_ratio: float  # the hazard ratio at the margin, or 1 for a test of no effect
    seed: int

    @classmethod
    def draw(cls, rng):
        def pick(options):
            return options[rng.integers(len(options))]

        n = round(np.exp(rng.uniform(np.log(80), np.log(1000))))
        return cls(
            data=pick(real_data.NAMES),
            n=n,
            allocation=pick(ALLOCATIONS),
            sites=pick([0, int(rng.integers(5, min(n // 8, 40) + 1))]),
            site_spread=pick([0.0, 0.6, 1.2]),
            randomization=pick(["simple", "blocks", "minimization"]),
            margin_ratio=pick([1.0, rng.uniform(1.3, 2.0)]),
            seed=int(rng.integers(2**31)),
        )

    @property
    def tau(self):
        return real_data.load(self.data).tau

    def loss(self, ratio):
        """Return the RMST that a hazard ratio takes away."""
        data = real_data.load(self.data)
        control, treated = (StepCurve(data.time, data.event, r).rmst(self.tau) for r in (1, ratio))
        return control - treated

    @property
    def hypothesis(self):
        if self.margin_ratio == 1:
            return {}
        return {"alternative": "greater", "alpha": 0.025, "margin": self.loss(self.margin_ratio)}

    def analysis(self, small_sample):
        kind = AugmentedRMST if len(self.allocation) == 2 else MultiArmRMST
        return kind(self.tau, small_sample=small_sample, **self.hypothesis)

    def scheme(self):
        by = ["site"] if self.sites else list(real_data.load(self.data).factors)
        if self.randomization == "blocks":
            size = sum(self.allocation) * (2 if sum(self.allocation) < 4 else 1)
            return StratifiedBlocks(by, block_size=size, as_covariate=False)
        return Minimization(by) if self.randomization == "minimization" else None

    @property
    def ratio_to_detect(self):
        """A hazard ratio that gives a power near 0.8, unless the events are too few for that."""
        data = real_data.load(self.data)
        risk = 1 - StepCurve(data.time, data.event).sf(self.tau)
        events = self.n * risk * np.array(self.allocation) / sum(self.allocation)
        distance = min(2.8 * np.sqrt(1 / events[0] + 1 / events[1]), 1.3)
        return float(self.margin_ratio * np.exp(-distance))


class RealPatients(RandomizedScenario):
    def __init__(self, design, ratio, randomized=True):
        data, rng = real_data.load(design.data), np.random.default_rng(design.seed)
        control, treated = (StepCurve(data.time, data.event, r) for r in (1, ratio))
        rows = rng.integers(len(data.time), size=POPULATION)
        time, event = data.time[rows], data.event[rows]
        after, before = control.sf(time), control.sf(time - 1e-9)
        level = rng.uniform(np.where(event, after, 0), np.where(event, before, after) + 1e-12)
        self.columns, self.levels = {}, {}
        for name, column in data.X.items():
            if column.dtype == "category":
                self.levels[name] = tuple(f"level {label}" for label in column.cat.categories)
                column = column.cat.codes
            self.columns[name] = column.to_numpy()[rows]
        if design.sites:
            sizes = 1 / np.arange(1, design.sites + 1)
            site = rng.choice(design.sites, POPULATION, p=sizes / sizes.sum())
            level **= np.exp(-design.site_spread * np.linspace(-1, 1, design.sites))[site]
            self.columns["site"] = site
            self.levels["site"] = tuple(f"site {k}" for k in range(design.sites))
        self.level = (rankdata(level) - 0.5) / POPULATION
        self.difference = -design.loss(ratio)
        allocation = np.array(design.allocation) / sum(design.allocation)
        inverses = [control.isf, *[treated.isf] * (len(allocation) - 1)]
        scheme = design.scheme() if randomized else None
        super().__init__(inverses, design.tau + 1, None, allocation, scheme)
        self._censoring_time = StepCurve(data.time, ~data.event).isf

    def true_difference(self, tau, *, start=0.0):
        treated_arms = len(self._allocation) - 1
        return self.difference if treated_arms == 1 else np.full(treated_arms, self.difference)

    def _subjects(self, rng, shape):
        rows = rng.integers(POPULATION, size=shape)
        columns = {name: values[rows] for name, values in self.columns.items()}
        return Generated(shape, columns, self.levels), self.level[rows]


def column(result, name):
    """Return that column as (trials, comparisons)."""
    table = getattr(result, "comparisons", result.trials)
    return table[name].to_numpy().reshape(result.n_trials, -1)


def worst_tail(design, small_sample, limit):
    """Return the larger tail and its Monte Carlo error."""
    scenario = RealPatients(design, design.margin_ratio)
    for number, trials in enumerate((FIRST_TRIALS, FRESH_TRIALS)):
        run = {"n": design.n, "n_trials": trials, "random_state": design.seed + number}
        result = simulate(scenario, design.analysis(small_sample), **run)
        reject, high = column(result, "reject"), column(result, "estimate") > scenario.difference
        tail = max((reject & side).any(axis=1).mean() for side in (high, ~high))
        error = np.sqrt(limit * (1 - limit) / trials)
        if tail < limit - error or (not small_sample and tail > limit + 2 * error):
            break
    return tail, error


def raises_warning(work, kind):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            value = work()
        except NotEstimableError:
            return np.nan, True
    relevant = [w for w in caught if not issubclass(w.category, StrayLabelWarning)]
    return value, any(issubclass(w.category, kind) for w in relevant)


def fraction_warned(design):
    """Return how often the uncorrected analysis warns that the sample is too small."""
    scenario, analysis = RealPatients(design, design.margin_ratio), design.analysis(False)
    trials = (scenario.sample(design.n, random_state=k) for k in range(TYPICAL_TRIALS))
    fits = [raises_warning(lambda t=t: analysis.fit(*t), SmallSampleWarning) for t in trials]
    return np.mean([warned for _, warned in fits])


def planned_power(design, seeds=range(REFERENCE_SAMPLES)):
    """Return the mean planned power, and the fraction of the plans that warned."""
    effect, (controls, *treated) = -design.loss(design.ratio_to_detect), design.allocation
    options = {"effect_shape": ProportionalHazards(), "small_sample": True} | design.hypothesis
    if len(treated) == 1:
        fraction = treated[0] / (controls + treated[0])
        planner = RMSTPowerPlanner(design.tau, effect, treated_fraction=fraction, **options)
    else:
        inner = RMSTPowerPlanner(design.tau, **options)
        planner = MultiArmPlanner(inner, [effect] * len(treated), allocation=design.allocation)
    reference = RealPatients(design, 1.0, randomized=False)
    samples = (reference.sample(REFERENCE_SIZE, random_state=k) for k in seeds)
    plans = [
        raises_warning(lambda s=s: planner.fit(*s).predict_power(design.n), RMSTWarning)
        for s in samples
    ]
    return np.nanmean([power for power, _ in plans]), np.mean([warned for _, warned in plans])


def simulated_power(design, promised):
    """Return the power and its Monte Carlo error, from fresh trials if it is far from a promise."""
    scenario = RealPatients(design, design.ratio_to_detect)
    for number, trials in enumerate((POWER_TRIALS, FRESH_TRIALS), start=2):
        run = {"n": design.n, "n_trials": trials, "random_state": design.seed + number}
        power = column(simulate(scenario, design.analysis(True), **run), "reject").mean()
        if promised is None or abs(power - promised) <= NEAR_POWER_LIMIT:
            break
    return power, np.sqrt(power * (1 - power) / trials)


def measure(design):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        corrected, corrected_error = worst_tail(design, True, CORRECTED_LIMIT)
        plain, plain_error = worst_tail(design, False, PLAIN_LIMIT)
        planned, plans_warned = planned_power(design)
        power, power_error = simulated_power(design, planned if plans_warned <= 0.5 else None)
        if plans_warned <= 0.5 and abs(power - planned) > NEAR_POWER_LIMIT:
            planned = planned_power(design, FRESH_REFERENCE_SEEDS)[0]
    return asdict(design) | {
        "corrected": corrected,
        "corrected_error": corrected_error,
        "plain": plain,
        "plain_error": plain_error,
        "analyses_warned": fraction_warned(design),
        "power": power,
        "power_error": power_error,
        "planned": planned,
        "plans_warned": plans_warned,
    }


def summarize(results):
    table = Table("Measure", "Found", "Limit")
    table.add("Designs", len(results), "")
    beyond = results["corrected"] - 2 * results["corrected_error"] > CORRECTED_LIMIT
    largest = results["corrected"].max()
    table.add(
        "Largest tail with `small_sample=True`", largest, CORRECTED_LIMIT, ok=not beyond.any()
    )
    table.add("Largest tail without it", results["plain"].max(), "")
    silent = results[results["analyses_warned"] <= 0.5]
    table.add("Designs in which most uncorrected analyses did not warn", len(silent), "")
    beyond = silent["plain"] - 2 * silent["plain_error"] > PLAIN_LIMIT
    table.add(
        "Largest uncorrected tail in those", silent["plain"].max(), PLAIN_LIMIT, ok=not beyond.any()
    )
    silent = results[results["plans_warned"] <= 0.5]
    excess = silent["power"] - silent["planned"]
    table.add("Designs in which most plans did not warn", len(silent), "")
    for title, gaps in (("below", -excess), ("above", excess)):
        beyond = gaps - 2 * silent["power_error"] > POWER_LIMIT
        table.add(
            f"Most that the power was {title} the plan in those",
            gaps.max(),
            POWER_LIMIT,
            ok=not beyond.any(),
        )
    return table.finish()


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--designs", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--csv")
    options = parser.parse_args()
    generator = np.random.default_rng(options.seed)
    drawn = [Design.draw(generator) for _ in range(options.designs)]
    measured = pd.DataFrame(Parallel(n_jobs=-1)(map(delayed(measure), drawn)))
    if options.csv:
        measured.to_csv(options.csv, index=False)
    sys.exit(summarize(measured))
