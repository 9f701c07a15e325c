"""Monitor and review trials that depart from their plans.

python -m tests.benchmarks.off_plan [looks] [review] [lag] [--designs 40] [--seed 0] [--jobs 2]

The trials come from this file's own generator. Each limit is held beyond Monte Carlo error.

For the type I error, each design's interim data are also incomplete, alike in both arms: visits are
up to τ/2 apart, events are reported after a mean of up to τ/4, and adjudication adds and removes up
to 15% of the events. The study "lag" counts the warnings about follow-up that is not current.

A trial may enrol up to 10% more subjects than planned. The type I error is from 8,000 trials of
each design, and the power from 1,500. Each review is simulated 4,000 times, at 1:1 or 2:1.
"""

import argparse
import sys
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import integrate, special, stats

from rmst_aug import AugmentedRMST, RMSTPowerPlanner, blinded_review, cut_at, make_outcome
from rmst_aug._sklearn.results import result_of
from rmst_aug._warn import quiet
from rmst_aug.curves import FollowUp, ProportionalHazards
from rmst_aug.exceptions import NotEstimableError, RMSTWarning
from rmst_aug.planning._schedule import LookSchedule
from rmst_aug.sequential import SequentialPlanner, interim_analysis
from rmst_aug.sequential._boundaries import EFFICACY
from rmst_aug.simulation._analysis import BatchAnalysis
from rmst_aug.simulation._batch import Generated, TrialBatch
from rmst_aug.simulation._looks import BatchMonitor
from tests.benchmarks.incomplete import Lag, decisions
from tests.benchmarks.table import Table

TAU, TEST = 24.0, {"alternative": "greater", "alpha": 0.025, "small_sample": True}
NULL_TRIALS, TRIALS, FOLLOWED, BEYOND = 8000, 1500, 75, 2.5  # the last in standard errors


def weibull(risk, shape):
    return stats.weibull_min(shape, scale=TAU / (-np.log1p(-risk)) ** (1 / shape))


@dataclass(frozen=True)
class Case:
    """A design, and how its trial really goes."""

    risk: float
    shape: float
    ratio: float
    gain: float
    fraction: float
    target: float
    calendar: FollowUp
    timing: dict
    spending: str  # for the level; power is that of O'Brien and Fleming's
    risk_factor: float
    gain_factor: float
    pace: float
    over: float
    change: str

    @classmethod
    def drawn(cls, rng):
        while True:
            accrual, wait = TAU * rng.uniform([1.3, 0.5], [2.5, 1.2])
            calendar = FollowUp(accrual, wait, rng.choice([0, 0.1, 0.3]) / TAU)
            count, kind = rng.integers(2, 5), rng.choice(3, p=[0.45, 0.4, 0.15])
            timing = {"information": np.linspace(rng.uniform(0.5, 0.7), 1, count)}
            if kind:
                first = TAU * (rng.uniform(1.2, 1.6) if kind == 1 else 1.0)
                timing = {"cutoffs": np.linspace(first, accrual + wait, count)}
            if kind == 2:
                timing["taus"] = TAU * np.linspace(0.6, 1, count)
                timing["spending_times"] = np.linspace(0.3, 1, count)
            case = cls(
                *rng.uniform([0.15, 0.8, 0.55, 0.0], [0.65, 1.3, 0.75, 0.25]),
                rng.choice([1 / 2, 1 / 2, 2 / 3, 3 / 4]),
                rng.choice([0.8, 0.9]),
                calendar,
                timing,
                rng.choice(["obrien-fleming", "pocock"]),
                *rng.uniform([0.5, 0], [1.5, 2]),
                2 ** rng.uniform(-1, 1),
                rng.uniform(0, 0.1),
                rng.choice(["added", "skipped", "none"]),
            )
            try:
                if case.design().sample_size() <= 2000 and case.weight() < 1:
                    return case
            except NotEstimableError:  # a look comes before anyone can reach tau
                continue

    def design(self, hold="difference", **options):
        planner = RMSTPowerPlanner(
            TAU,
            censoring=self.calendar,
            effect_shape=ProportionalHazards(hazard_ratio=self.ratio, hold=hold),
            treated_fraction=self.fraction,
            target_power=self.target,
            **TEST,
        )
        design = SequentialPlanner(planner, **self.timing, **options)
        return design.fit_curves(weibull(self.risk, self.shape), variance_reduction=self.gain)

    @property
    def truth(self):
        return weibull(min(self.risk * self.risk_factor, 0.95), self.shape)

    def weight(self):
        """The covariate's correlation with the normal score of the survival level."""
        score = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
        most = np.corrcoef(score, np.minimum(self.truth.ppf(special.ndtr(score)), TAU))[0, 1] ** 2
        return np.sqrt(self.gain * self.gain_factor / most)

    def difference(self, ratio, tau):
        survival = self.truth.sf(time := np.linspace(0, tau, 2001))
        return integrate.trapezoid(survival**ratio - survival, time)

    def looks(self, design, n):
        dates = design.boundaries(n)["cutoff"].to_numpy()
        looks = [(date, k) for k, date in enumerate(dates[:-1])]
        if self.change == "added":
            looks.append(((dates[0] + dates[1]) / 2, None))
        return sorted(looks[1:] if self.change == "skipped" and len(looks) > 1 else looks)

    def trials(self, rng, n, count, ratio):
        """A batch at its end, and what a monitor needs to know of it."""
        size, calendar = (count, round(n * (1 + self.over))), self.calendar
        score, arm = rng.standard_normal(size), (rng.random(size) < self.fraction).astype(np.int8)
        weight = self.weight()
        covariate = weight * score + np.sqrt(1 - weight**2) * rng.standard_normal(size)
        hazard = -np.log(special.ndtr(-score)) / np.where(arm, ratio, 1.0)
        time = self.truth.kwds["scale"] * hazard ** (1 / self.shape)
        entry = np.sort(rng.random(size), axis=1) * calendar.accrual * (1 + self.over) / self.pace
        end = np.maximum(entry[:, -1] + calendar.follow_up, TAU + entry[:, size[1] // 4])
        batch = TrialBatch(
            time, np.ones(size, bool), arm, Generated(size, {"x": covariate}), entry=entry
        )
        if calendar.dropout:
            batch = batch.censored(rng.exponential(1 / calendar.dropout, size))
        facts = {"n": np.full(count, size[1]), "n_planned": np.full(count, n), "duration": end}
        return batch.at_date(end), facts


def successes(case, rng, n, count, ratio, designs):
    """For one analysis at the end, and then for each design, whether each trial succeeded."""
    analyst, found = BatchAnalysis(AugmentedRMST(TAU, **TEST)), []
    monitors = [
        BatchMonitor(LookSchedule.of(result_of(d), n), analyst, case.looks(d, n)) for d in designs
    ]
    for _ in range(count // 100):
        batch, facts = case.trials(rng, n, 100, ratio)
        once = analyst.analyse(batch, facts["n"], 0, 100)["p_value"] < 0.025
        found.append(
            [once, *(m.run(batch, facts, 0, 100)["decision"] == "efficacy" for m in monitors)]
        )
    return np.concatenate(found, axis=1).astype(float)


def false_claims(case, rng, n, design):
    """Return whether each trial with no effect, and with incomplete interim data, claims one."""
    lag = Lag(*rng.uniform(0, [TAU / 2, TAU / 4, 0.15]))
    schedule, analyst = (
        LookSchedule.of(result_of(design), n),
        BatchAnalysis(AugmentedRMST(TAU, **TEST)),
    )
    looks, claims = case.looks(design, n), []
    for _ in range(NULL_TRIALS // 100):
        batch, facts = case.trials(rng, n, 100, 1.0)
        with np.errstate(all="ignore"):  # at the looks that have no estimate
            found, _ = decisions(schedule, analyst, looks, batch, facts, lag.on(batch, rng))
        claims.append(found == EFFICACY)
    return np.concatenate(claims).astype(float)


def conditional_powers(case, rng, n, ratio):
    """(conditional power, later success) at each look that continues.

    It is as printed where the hazard ratio is the planned one, and else at the true difference.
    """
    design, analysis = case.design("ratio", spend_by="follow-up"), AugmentedRMST(TAU, **TEST)
    (batch, facts), looks, pairs = case.trials(rng, n, FOLLOWED, ratio), case.looks(design, n), []
    monitor = BatchMonitor(LookSchedule.of(result_of(design), n), BatchAnalysis(analysis), looks)
    succeeded = monitor.run(batch, facts, 0, FOLLOWED)["decision"] == "efficacy"
    for k in range(FOLLOWED):
        trial, history = batch.trial(k, facts["n"][k]), None
        for date, planned in (look for look in looks if look[0] < facts["duration"][k]):
            X, y, entry = cut_at(*trial, entry=batch.entry[k], cutoff=date, return_entry=True)
            named = {"look": "extra" if planned is None else planned + 1, "previous": history}
            try:
                result = interim_analysis(
                    design, analysis, X, y, n_planned=n, entry=entry, cutoff=date, **named
                )
            except NotEstimableError:
                continue
            if result.decision != "continue":
                break
            history, power = result.history, result.conditional_power
            if ratio != case.ratio:
                power = result.conditional_power_at(case.difference(ratio, history["tau"].iloc[-1]))
            pairs.append((power, succeeded[k]))
    return pairs


def run_case(seed, number):
    rng = np.random.default_rng([seed, number])
    with quiet():
        case = Case.drawn(rng)
        n, by = case.design().sample_size(), {"spend_by": "follow-up"}
        null = false_claims(case, rng, n, case.design(spending=case.spending, **by))
        futility = {"futility": "obrien-fleming"}
        designs = [case.design(**options) for options in (by, {}, by | futility, futility)]
        power = successes(case, rng, n, TRIALS, case.ratio, designs)
        pairs = [
            p for r in (case.ratio, case.ratio**0.5) for p in conditional_powers(case, rng, n, r)
        ]
    losses = power[[0, 0, 1, 2]] - power[1:]
    figures = np.array([[row.mean(), stats.sem(row)] for row in (null, *losses)])
    return case, n, power[0].mean(), figures, pairs


def looks_study(arguments):
    limits, rows, pairs = np.array([0.028, 0.03, 0.05, 0.06, 0.06]), [], []
    titles = [
        "Level",
        "Lost by follow-up",
        "Lost by default",
        "Futility's cost",
        "The same, default",
    ]
    each = Table(
        "n", "Treated", "Looks", "Risk ×", "Gain ×", "Pace ×", "Look", "One analysis", *titles
    )
    tasks = (delayed(run_case)(arguments.seed, k) for k in range(arguments.designs))
    for case, n, once, figures, more in Parallel(arguments.jobs, return_as="generator")(tasks):
        timing = f"{len(next(iter(case.timing.values())))} by {list(case.timing)[-1]}"
        factors = case.risk_factor, case.gain_factor, case.pace
        ok = (figures[:, 0] - BEYOND * figures[:, 1] <= limits).all()
        each.add(n, case.fraction, timing, *factors, case.change, once, *figures[:, 0], ok=ok)
        rows.append(figures)
        pairs += more
    overall = Table("Over the designs", "Mean", "Worst", "Its error", "Limit")
    for title, column, limit in zip(titles, np.swapaxes(rows, 0, 1), limits, strict=True):
        overall.add(title, f"{column[:, 0].mean():.4f}", *column[column[:, 0].argmax()], limit)
    levels = np.array(rows)[:, 0]
    error = np.hypot.reduce(levels[:, 1]) / len(levels)
    mean = levels[:, 0].mean()
    overall.add(
        "The mean level",
        f"{mean:.4f}",
        "",
        f"{error:.4f}",
        0.0255,
        ok=mean - BEYOND * error <= 0.0255,
    )
    calibration = Table("Conditional power", "Looks", "Mean", "Succeeded", "Error")
    pairs = pd.DataFrame(pairs, columns=["power", "succeeded"])
    for fifths in (pd.cut(pairs["power"], np.linspace(0, 1, 6)), pd.qcut(pairs["power"], 5)):
        for interval, group in pairs.groupby(fifths, observed=True):
            (power, share), error = group.mean(), stats.sem(group["succeeded"])
            ok = abs(power - share) - BEYOND * error <= 0.05
            calibration.add(interval, len(group), power, share, error, ok=ok)
    return each.missed + overall.missed + calibration.missed


@dataclass(frozen=True)
class Reviewed:
    """Planned for a ratio of 0.7 and a 30% risk by tau, and reviewed in month 28 of 36 + 12."""

    risk_factor: float
    fraction: float
    competing: float = 0.0  # the hazard of another event

    calendar = FollowUp(36, 12)

    def outcomes(self, rng, n, factor, ratio=0.7):
        arm = rng.random(n) < self.fraction
        time = rng.exponential(TAU / -np.log1p(-0.3 * factor) / np.where(arm, ratio, 1), n)
        other = rng.exponential(1 / self.competing, n) if self.competing else np.inf
        return np.minimum(time, other), np.where(time <= other, 1, 2), arm

    def packed(self, time, cause, arm, followed):
        codes = {"competing": 2} if self.competing else {}
        return make_outcome(np.minimum(time, followed), cause * (time <= followed), arm, **codes)

    def planner(self, rng, factor):
        """From so many controls that their sampling error is a third of a percent."""
        shape = ProportionalHazards(hazard_ratio=0.7, hold="ratio")
        planner = RMSTPowerPlanner(
            TAU, censoring=self.calendar, effect_shape=shape, treated_fraction=self.fraction, **TEST
        )
        return planner.fit(None, self.packed(*self.outcomes(rng, 400_000, factor, 1), TAU))

    def run(self, seed, n_trials):
        rng, sizes, rejected = np.random.default_rng(seed), [], []
        design, needed = self.planner(rng, 1), self.planner(rng, self.risk_factor).sample_size()
        n, most = design.sample_size(), 4 * needed
        for _ in range(n_trials):
            trial, first = self.outcomes(rng, most, self.risk_factor), round(n * 28 / 36)
            known = self.packed(*(v[:first] for v in trial), rng.uniform(0, 28, first))
            review = blinded_review(design, None, known, n_planned=n, n_max=most)
            size = review.n_required  # whatever is enrolled, so that a cut shows too
            y = self.packed(*(v[:size] for v in trial), rng.uniform(12, 48, size))
            sizes.append(size)
            rejected.append(AugmentedRMST(TAU, **TEST).fit(None, y).p_value_ < 0.025)
        return n, needed, np.median(sizes), np.mean(rejected), stats.sem(rejected)


def review_study(arguments):
    cases = [Reviewed(factor, fraction) for factor in (0.6, 1.4) for fraction in (1 / 2, 2 / 3)]
    cases += [replace(case, risk_factor=1, competing=0.02) for case in cases[:2]]
    table = Table("Risk ×", "Treated", "Competing", "Planned", "Needed", "Median", "Power", "Error")

    def run(case):
        with quiet():
            return case.run(arguments.seed, 4000)

    results = Parallel(arguments.jobs, return_as="generator")(map(delayed(run), cases))
    for case, (n, needed, median, power, error) in zip(cases, results, strict=True):
        ok = abs(median / needed - 1) <= 0.05 and abs(power - 0.8) - BEYOND * error <= 0.02
        table.add(*vars(case).values(), n, needed, round(median), power, error, ok=ok)
    return table.missed


def warns_of_lag(seed, visit_gaps):
    """Return whether either interim look of one trial of 800 warns that the arms' lags differ."""
    rng, shape = np.random.default_rng(seed), (1, 800)
    planner = RMSTPowerPlanner(12, 1.0, censoring=FollowUp(24, 12), **TEST)
    design = SequentialPlanner(planner, cutoffs=[18, 24, 36])
    design.fit_curves(stats.expon(scale=12 / np.log(2)))
    time, entry = rng.exponential(12 / np.log(2), shape), np.sort(rng.uniform(0, 24, shape))
    batch = TrialBatch(time, time > 0, rng.integers(2, size=shape), Generated(shape), entry=entry)
    seen_on = Lag(visit_gaps).on(batch.censored(rng.exponential(100, shape)), rng)
    history, messages = None, []
    for look, date in enumerate((18, 24), start=1):
        enrolled = np.sum(entry <= date)
        _, y = seen_on(np.array([date])).trial(0, enrolled)
        dated = {"entry": entry[0, :enrolled], "cutoff": date, "look": look, "previous": history}
        with warnings.catch_warnings(action="ignore"):
            result = interim_analysis(design, AugmentedRMST(12), None, y, n_planned=800, **dated)
        history, messages = result.record("continue").history, [*messages, *result.warnings]
    return any("more current in one arm" in message for message in messages)


def lag_study(arguments):
    table = Table("Months between visits, control and treated", "Trials that warn", "Limit")
    for gaps in ((3, 1), (1, 3), (3, 3), (1, 1)):
        tasks = (delayed(warns_of_lag)([arguments.seed, k], gaps) for k in range(400))
        rate, differ = float(np.mean(Parallel(arguments.jobs)(tasks))), gaps[0] != gaps[1]
        limit, ok = ("at least 0.9", rate >= 0.9) if differ else ("at most 0.05", rate <= 0.05)
        table.add(gaps, rate, limit, ok=ok)
    return table.missed


if __name__ == "__main__":
    studies = {"looks": looks_study, "review": review_study, "lag": lag_study}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", default=list(studies))
    for option, default in (("--designs", 40), ("--seed", 0), ("--jobs", 2)):
        parser.add_argument(option, type=int, default=default)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", RMSTWarning)
    sys.exit(int(sum([studies[name](arguments) for name in arguments.studies]) > 0))
