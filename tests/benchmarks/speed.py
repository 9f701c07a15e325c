"""Time and memory as ratios to peers in the same run. Needs the `benchmarks` extra.

python -m tests.benchmarks.speed
"""

import sys
import time
import tracemalloc

import greenwood
import numpy as np
import surpyval
from lifelines import KaplanMeierFitter
from lifelines.utils import restricted_mean_survival_time
from threadpoolctl import threadpool_limits

from rmst_aug import AugmentedRMST, ForwardE2Selector, make_outcome
from rmst_aug.simulation import paper_scenario, simulate_trials
from tests.benchmarks.table import Table

TAU = 5


def trial(n, n_covariates, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, n_covariates))
    event_time, limit = rng.exponential(3 * np.exp(X[:, 0] / 2)), rng.uniform(0, 8, n)
    return X, np.minimum(event_time, limit), event_time <= limit, rng.integers(2, size=n)


def ours(X, t, event, arm):
    return AugmentedRMST(TAU).fit(X, make_outcome(t, event, arm))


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


def simulate(n_trials, n_jobs=None):
    scenario, analysis = paper_scenario("2a"), AugmentedRMST(TAU)
    return lambda: simulate_trials(
        scenario, analysis, n=500, n_trials=n_trials, n_jobs=n_jobs, random_state=0, progress=False
    )


def main():
    table = Table("Task", "Ours", "Compared with", "Ratio", "Limit")

    def compare(task, seconds, others, limit):
        listed = ", ".join(f"{name} {1000 * value:.3g} ms" for name, value in others.items())
        ratio = seconds / min(others.values())
        table.add(
            task, f"{1000 * seconds:.3g} ms", listed, f"{ratio:.2f}", limit, ok=ratio <= limit
        )

    with threadpool_limits(1):
        for n, count, rounds in ((500, 20, 15), (100_000, 1, 9)):
            trials = [trial(n, 10, seed) for seed in range(count)]
            unadjusted = ours(None, *trials[0][1:]).estimate_
            for peer in (with_greenwood, with_surpyval):  # the race is for the same number
                np.testing.assert_allclose(abs(peer(*trials[0])), abs(unadjusted), rtol=1e-6)
            calls = {name: over(f, trials) for name, f in {"fit": ours, **PEERS}.items()}
            seconds = race(calls | ({"simulate": simulate(2000)} if n == 500 else {}), rounds)
            peers = {name: seconds[name] / count for name in PEERS}
            if n == 500:
                task = "A simulated trial of 500, with both tests"
                compare(task, seconds["simulate"] / 2000, peers, 0.25)
            compare(f"`fit`, 10 covariates, n = {n:,}", seconds["fit"] / count, peers, 1)

        data = trial(1_000_000, 10)
        seconds = race({"fit": lambda: ours(*data), "`argsort`": lambda: np.argsort(data[1])}, 7)
        compare("`fit`, 10 covariates, n = 1,000,000", seconds.pop("fit"), seconds, 4)
        tracemalloc.start()
        ours(*data)
        peak, size = tracemalloc.get_traced_memory()[1], sum(array.nbytes for array in data)
        tracemalloc.stop()
        cells = f"{peak / 1e6:.0f} MB", f"input {size / 1e6:.0f} MB", f"{peak / size:.2f}", 3
        table.add("Its peak extra memory", *cells, ok=peak <= 3 * size)

        X, t, event, _ = trial(10_000, 1000)
        selector = ForwardE2Selector(TAU, n_features_to_select=20)
        calls = {
            "fit": lambda: selector.fit(X, make_outcome(t, event)),
            "`X.T @ X`": lambda: X.T @ X,
        }
        seconds = race(calls, 5)
        compare("Select 20 of 1,000, n = 10,000", seconds.pop("fit"), seconds, 2)

        seconds = race({jobs: simulate(100_000, jobs) for jobs in (1, 2)}, 3)
        gain = seconds[1] / seconds[2]
        cells = f"{seconds[2]:.3g} s", f"one worker {seconds[1]:.3g} s", f"{gain:.2f} times as fast"
        table.add("100,000 trials on two workers", *cells, "at least 1.6", ok=gain >= 1.6)
    return table.finish()


if __name__ == "__main__":
    sys.exit(main())
