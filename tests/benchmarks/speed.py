"""Time and memory as ratios to peers in the same run. Needs the `benchmarks` extra.

python -m tests.benchmarks.speed [SECTION ...]

The sections "release" and "corrected" take a released package from the git history.
"""

import importlib
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import greenwood
import numpy as np
import pandas as pd
import surpyval
from lifelines import CoxPHFitter, KaplanMeierFitter
from lifelines.utils import restricted_mean_survival_time
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_limits

import rmst_aug
from rmst_aug import AugmentedRMST, ForwardE2Selector, MultiArmRMST, RMSTRegressor, make_outcome
from rmst_aug.simulation import calibrate_size, design_scenario, paper_scenario, simulate_trials
from tests import designs
from tests.benchmarks.table import Table
from tests.common import ROOT

TAU, RELEASE = 5, "891f01b"


def trial(n, n_covariates, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, n_covariates))
    event_time, limit = rng.exponential(3 * np.exp(X[:, 0] / 2)), rng.uniform(0, 8, n)
    return X, np.minimum(event_time, limit), event_time <= limit, rng.integers(2, size=n)


def ours(X, t, event, arm, package=rmst_aug):
    return package.AugmentedRMST(TAU).fit(X, package.make_outcome(t, event, arm))


def with_greenwood(X, t, event, arm):
    return greenwood.rmst_test(greenwood.Surv(t, event), TAU, arm).estimate


def with_surpyval(X, t, event, arm):
    fits = [surpyval.KaplanMeier.fit(t[arm == z], c=1 - event[arm == z]) for z in (1, 0)]
    return surpyval.rmst_diff(*fits, TAU)["difference"]


def with_lifelines(X, t, event, arm):
    fits = [KaplanMeierFitter().fit(t[arm == z], event[arm == z]) for z in (1, 0)]
    return np.subtract(*(restricted_mean_survival_time(fit, TAU) for fit in fits))


PEERS = {"greenwood": with_greenwood, "surpyval": with_surpyval, "lifelines": with_lifelines}


def race(calls, rounds):
    """Each call's median seconds. They take turns, so a slow spell slows them all."""
    seconds = {name: [] for name in calls}
    for _ in range(rounds + 1):
        for name, call in calls.items():
            start = time.perf_counter()
            call()
            seconds[name].append(time.perf_counter() - start)
    return {name: np.median(times[1:]) for name, times in seconds.items()}


def over(function, trials):
    return lambda: [function(*data) for data in trials]


def simulate(n_trials, n_jobs=None, package=rmst_aug):
    scenario, analysis = package.simulation.paper_scenario("2a"), package.AugmentedRMST(TAU)
    run = {"n": 500, "n_trials": n_trials, "n_jobs": n_jobs, "random_state": 0, "progress": False}
    return lambda: package.simulation.simulate_trials(scenario, analysis, **run)


def select(data, package=rmst_aug):
    selector = package.ForwardE2Selector(TAU, n_features_to_select=20)
    return lambda: selector.fit(data[0], package.make_outcome(*data[1:3]))


def peak_memory(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


class Ratios(Table):
    def __init__(self):
        super().__init__("Task", "Ours", "Compared with", "Ratio", "Limit")

    def compare(self, task, amount, others, limit, unit="ms"):
        scale = {"ms": 1e3, "s": 1, "MB": 1e-6}[unit]
        listed = ", ".join(f"{name} {scale * value:.3g} {unit}" for name, value in others.items())
        ratio = amount / min(others.values())
        self.add(
            task, f"{scale * amount:.3g} {unit}", listed, f"{ratio:.2f}", limit, ok=ratio <= limit
        )

    def race(self, task, call, others, limit, rounds, unit="ms", count=1):
        seconds = {name: s / count for name, s in race({"ours": call, **others}, rounds).items()}
        self.compare(task, seconds.pop("ours"), seconds, limit, unit)


def peers(table):
    for n, count, rounds in ((500, 20, 15), (100_000, 1, 9)):
        trials = [trial(n, 10, seed) for seed in range(count)]
        unadjusted = ours(None, *trials[0][1:]).estimate_
        for peer in (with_greenwood, with_surpyval):  # the race is for the same number
            np.testing.assert_allclose(abs(peer(*trials[0])), abs(unadjusted), rtol=1e-6)
        calls = {name: over(f, trials) for name, f in {"fit": ours, **PEERS}.items()}
        seconds = race(calls | ({"simulate": simulate(2000)} if n == 500 else {}), rounds)
        others = {name: seconds[name] / count for name in PEERS}
        if n == 500:
            table.compare(
                "A simulated trial of 500, with both tests",
                seconds["simulate"] / 2000,
                others,
                0.25,
            )
        limit = 0.6 if n == 500 else 1
        table.compare(f"`fit`, 10 covariates, n = {n:,}", seconds["fit"] / count, others, limit)

    data = trial(1_000_000, 10)
    sort = {"`argsort`": lambda: np.argsort(data[1])}
    table.race("`fit`, 10 covariates, n = 1,000,000", lambda: ours(*data), sort, 4, 7)
    size = {"input": sum(array.nbytes for array in data)}
    table.compare("Its peak extra memory", peak_memory(lambda: ours(*data)), size, 3, "MB")
    data = trial(10_000, 1000)
    table.race(
        "Select 20 of 1,000, n = 10,000",
        select(data),
        {"`X.T @ X`": lambda: data[0].T @ data[0]},
        2,
        5,
    )
    table.race(
        "50,000 trials on two workers",
        simulate(50_000, 2),
        {"one worker": simulate(50_000, 1)},
        0.625,
        2,
        "s",
    )


def package_at(commit):
    """Import the package of that commit into this process, under another name."""
    folder, name = Path(tempfile.mkdtemp()), f"released_{commit}"
    archive = subprocess.check_output(["git", "archive", commit, "rmst_aug"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    for path in (folder / "rmst_aug").rename(folder / name).rglob("*.py"):
        path.write_text(path.read_text().replace("rmst_aug", name))
    sys.path.insert(0, str(folder))
    return importlib.import_module(name)


def corrected(table):
    """The corrected estimator against 0.3.0, whose small_sample corrected only the variance."""
    old = package_at("169f15e")

    def fit(package, X, t, event, arm):
        analysis = package.AugmentedRMST(TAU, small_sample=True)
        return analysis.fit(X, package.make_outcome(t, event, arm))

    def simulation(package, n_noise):
        scenario = package.simulation.paper_scenario("2a", n_noise=n_noise)
        analysis = package.AugmentedRMST(TAU, small_sample=True)
        run = {"n": 500, "n_trials": 2000, "random_state": 0, "progress": False}
        return lambda: package.simulation.simulate_trials(scenario, analysis, **run)

    peaks = []
    for n, count, rounds in ((500, 20, 41), (100_000, 1, 15), (1_000_000, 1, 5)):
        trials = [trial(n, 10, seed) for seed in range(count)]
        now, then = (over(partial(fit, package), trials) for package in (rmst_aug, old))
        table.race(f"A corrected `fit`, n = {n:,}", now, {"0.3.0": then}, 1.4, rounds, count=count)
        peaks.append(peak_memory(now))
    table.compare("Its peak extra memory", peaks[2], {"at n = 100,000": peaks[1]}, 11, "MB")
    for n_noise in (0, 18):
        task = f"A corrected simulated trial, with {n_noise + 2} covariates"
        then = {"0.3.0": simulation(old, n_noise)}
        table.race(task, simulation(rmst_aug, n_noise), then, 1.4, 5, count=2000)


def release(table):
    old = package_at(RELEASE)
    for n, count, rounds in ((500, 20, 61), (100_000, 1, 21), (1_000_000, 1, 7)):
        trials = [trial(n, 10, seed) for seed in range(count)]
        then = over(ours, [(*data, old) for data in trials])
        table.race(
            f"`fit`, n = {n:,}", over(ours, trials), {"0.1.0": then}, 1.1, rounds, count=count
        )
    table.compare(
        "Its peak extra memory",
        peak_memory(over(ours, trials)),
        {"0.1.0": peak_memory(then)},
        1.1,
        "MB",
    )
    table.race(
        "A simulated trial",
        simulate(2000),
        {"0.1.0": simulate(2000, package=old)},
        1.1,
        7,
        count=2000,
    )
    data = trial(10_000, 1000)
    table.race("Select 20 of 1,000", select(data), {"0.1.0": select(data, old)}, 1.1, 7)


def arms(table):
    X, t, event, arm = trial(100_000, 10)
    four = arm + 2 * (np.arange(100_000) % 2)
    two = {"two arms": lambda: ours(X, t, event, arm)}
    table.race(
        "Four arms, n = 100,000",
        lambda: MultiArmRMST(TAU).fit(X, make_outcome(t, event, four)),
        two,
        2,
        9,
    )


def looks(table):
    design = designs.design_a(0.3)

    def size(planner):
        return lambda: planner.fit_curves(designs.MEDIAN_12, variance_reduction=0.3).sample_size()

    table.race(
        "A three-look plan and its size", size(design), {"one look": size(design.planner)}, 100, 9
    )
    for name, effect in (("the effect", None), ("the null", 0)):
        given = design_scenario(design, effect=effect), AugmentedRMST(18, **designs.ONE_SIDED)
        run = {"n": 500, "n_trials": 2000, "random_state": 0, "progress": False}
        one = {"one look": lambda given=given, run=run: simulate_trials(*given, **run)}
        task = f"A simulated three-look trial, under {name}"
        table.race(
            task,
            lambda given=given, run=run: simulate_trials(*given, looks=design, **run),
            one,
            5,
            3,
            count=2000,
        )


def simulations(table):
    run = {"n": 500, "n_trials": 2000, "random_state": 0, "progress": False}
    scenario = paper_scenario("2a", n_noise=8)
    pipeline = make_pipeline(ForwardE2Selector(TAU), AugmentedRMST(TAU))
    table.race(
        "A simulated trial that selects among 10 candidates",
        lambda: simulate_trials(scenario, pipeline, **run),
        {"a plain trial, with 2 covariates": simulate(2000)},
        5,
        5,
        count=2000,
    )

    design = designs.design_a(0.3).planner.fit_curves(designs.MEDIAN_12, variance_reduction=0.3)
    analysis = AugmentedRMST(18, **designs.ONE_SIDED)
    run = {"n_trials": 20_000, "random_state": 0, "progress": False}
    n = calibrate_size(design, analysis, **run).n_total
    table.race(
        "`calibrate_size` of a fixed design",
        lambda: calibrate_size(design, analysis, **run),
        {"one run": lambda: simulate_trials(design_scenario(design), analysis, n=n, **run)},
        4,
        2,
        "s",
    )


def models(table):
    X, y = designs.dependent_trial(20_000, np.random.default_rng(0))
    robust, fit, spent = AugmentedRMST(3, censoring_model="cox"), CoxPHFitter.fit, []

    def timed(*arguments):
        start, fitted = time.perf_counter(), fit(*arguments)
        spent.append(time.perf_counter() - start)
        return fitted

    with mock.patch.object(CoxPHFitter, "fit", timed):
        whole = race({"fit": lambda: robust.fit(X, y)}, 2)["fit"]
    table.compare("Doubly robust, n = 20,000", whole, {"its Cox fits": sum(spent[4:]) / 2}, 2, "s")
    table.compare(
        "Its peak extra memory", peak_memory(lambda: robust.fit(X, y)), {"the limit": 1e9}, 1, "MB"
    )

    # At 100,000, surpyval asks for an array of 37 GiB.
    small = trial(4000, 10)
    theirs = {
        "surpyval": lambda: surpyval.pseudo_regression(
            small[1], small[0], 1 - small[2], quantity="rmst", tau=TAU
        )
    }
    table.race(
        "`RMSTRegressor`, n = 4,000",
        lambda: RMSTRegressor(TAU).fit(small[0], make_outcome(*small[1:3])),
        theirs,
        1,
        1,
    )
    X, t, event, _ = trial(100_000, 10)
    frame = pd.DataFrame(X).add_prefix("x").assign(t=t, event=event)
    cox = {"lifelines' Cox fit": lambda: CoxPHFitter().fit(frame, "t", "event")}
    table.race(
        "`RMSTRegressor`, n = 100,000",
        lambda: RMSTRegressor(TAU).fit(X, make_outcome(t, event)),
        cox,
        1,
        1,
        "s",
    )


if __name__ == "__main__":
    sections = {
        f.__name__: f for f in (peers, release, corrected, arms, looks, simulations, models)
    }
    ratios = Ratios()
    warnings.simplefilter("ignore")  # the advice is still worked out, and so still timed
    with threadpool_limits(1):
        for name in sys.argv[1:] or sections:
            sections[name](ratios)
    sys.exit(ratios.finish())
