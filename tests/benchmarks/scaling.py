"""Every public call that takes subjects, at 20,000 and at 200,000. None may grow 20 times.

python -m tests.benchmarks.scaling [WORD]     only the calls with WORD in their name
"""

import sys
import time
import warnings
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from lifelines import KaplanMeierFitter
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from threadpoolctl import threadpool_limits

import rmst_aug as ra
from rmst_aug import plotting, simulation, validation
from rmst_aug.curves import FollowUp, ProportionalHazards
from rmst_aug.sequential import SequentialPlanner, interim_analysis
from tests.benchmarks.speed import peak_memory
from tests.benchmarks.table import Table

LIMIT = 20


def data_of(n):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.standard_normal((n, 3)), columns=list("abc"))
    X["site"] = rng.choice(list("pqrs"), n)
    event_time, limit = rng.exponential(3 * np.exp(X["a"] / 2)), rng.uniform(0, 16, n)
    t, event, arm = np.minimum(event_time, limit), event_time <= limit, rng.integers(2, size=n)
    d = SimpleNamespace(n=n, X=X, t=t, event=event, arm=arm, y=ra.make_outcome(t, event, arm))
    d.three = ra.make_outcome(t, event, rng.integers(3, size=n))
    d.causes = ra.make_outcome(t, event * rng.integers(1, 3, n), arm, competing=2)
    d.adsl = X.assign(USUBJID=[f"s{k}".encode() for k in range(n)], TRTP=arm)
    d.adtte = pd.DataFrame({"USUBJID": d.adsl["USUBJID"], "AVAL": t, "CNSR": 1 - event})[::-1]
    options = {"censoring": FollowUp(8, 4), "effect_shape": ProportionalHazards()}
    d.planner = ra.RMSTPowerPlanner(4, 0.3, treated_fraction=2 / 3, **options).fit(X, d.y)
    d.equal = clone(d.planner).set_params(treated_fraction=0.5)
    d.looks = SequentialPlanner(d.equal, information=[0.6, 1]).fit(X, d.y)
    d.test, d.selector = ra.AugmentedRMST(4).fit(X, d.y), ra.ForwardE2Selector(4, cv=3).fit(X, d.y)
    d.entry, d.curve = np.linspace(0, 8, n), KaplanMeierFitter().fit(t, event)
    d.scenario = simulation.paper_scenario("2a")
    return d


def look(d):
    known = ra.cut_at(d.X, d.y, entry=d.entry, cutoff=8)
    return interim_analysis(d.looks, d.test, *known, n_planned=d.n, entry=d.entry, cutoff=8)


def drawn(display):
    display.figure_.canvas.draw()
    plt.close(display.figure_)


def with_everything(estimator, d, y):
    estimator.fit(d.X, y).summary()
    return estimator.predict(d.X), estimator.score(d.X, y), estimator.report()


CALLS = {
    "make_outcome": lambda d: ra.make_outcome(pd.Series(d.t), pd.Series(d.event), d.X["site"]),
    "from_adam": lambda d: ra.from_adam(d.adtte, d.adsl, arm="TRTP", covariates=list(d.X)),
    "cut_at": lambda d: ra.cut_at(d.X, d.y, entry=d.entry, cutoff=6),
    "restricted_mean": lambda d: ra.restricted_mean(d.three, 4),
    "pseudo_values": lambda d: ra.pseudo_values(d.causes, 4),
    "AugmentedRMST": lambda d: with_everything(ra.AugmentedRMST(4, small_sample=True), d, d.y),
    "AugmentedRMST, competing": lambda d: with_everything(
        ra.AugmentedRMST(4, start=1), d, d.causes
    ),
    "AugmentedRMST, regressor": lambda d: ra.AugmentedRMST(4, regressor=LinearRegression()).fit(
        d.X, d.y
    ),
    "AugmentedRMST, doubly robust": lambda d: ra.AugmentedRMST(4, censoring_model="cox").fit(
        d.X[["a"]], d.y
    ),
    "MultiArmRMST": lambda d: with_everything(ra.MultiArmRMST(4), d, d.three),
    "RMSTRegressor": lambda d: with_everything(ra.RMSTRegressor(4), d, d.y),
    "RMSTRegressor, weights": lambda d: ra.RMSTRegressor(4, method="ipcw", link="log").fit(
        d.X, d.y
    ),
    "subgroup_analysis": lambda d: ra.subgroup_analysis(
        d.test, d.X, d.y, by=d.X[["site"]]
    ).report(),
    "ForwardE2Selector": lambda d: clone(d.selector).fit_transform(d.X, d.y),
    "RMSTPowerPlanner": lambda d: with_everything(clone(d.planner), d, d.y),
    "fit_curves": lambda d: clone(d.planner).fit_curves(d.curve).sample_size(),
    "sample_size_table": lambda d: d.planner.sample_size_table(tau=[3, 4], effect=[0.2, 0.3]),
    "sample_size_interval": lambda d: d.planner.sample_size_interval(n_resamples=20),
    "detectable_effect": lambda d: d.planner.detectable_effect(500),
    "required_follow_up": lambda d: d.planner.required_follow_up(2000),
    "MultiArmPlanner": lambda d: with_everything(ra.MultiArmPlanner(d.equal, [0.3, 0.3]), d, d.y),
    "SequentialPlanner": lambda d: with_everything(clone(d.looks), d, d.y),
    "blinded_review": lambda d: ra.blinded_review(d.planner, d.X, d.y, n_planned=d.n).report(),
    "interim_analysis": lambda d: look(d).report(),
    "ResampledScenario": lambda d: simulation.ResampledScenario(d.X, d.y, tau=4, effect=0.3),
    "design_scenario": lambda d: simulation.design_scenario(d.planner).sample(d.n),
    "reference": lambda d: d.scenario.reference(d.n),
    "simulate_trials": lambda d: simulation.simulate_trials(d.scenario, d.test, n=d.n, n_trials=6),
    "check_kaplan_meier": lambda d: validation.check_kaplan_meier(d.y, 4),
    "cross_validate_kaplan_meier": lambda d: validation.cross_validate_kaplan_meier(d.y, 4, 2),
    "KaplanMeierDisplay": lambda d: drawn(plotting.KaplanMeierDisplay.from_estimator(d.test)),
    "HorizonDisplay": lambda d: drawn(
        plotting.HorizonDisplay.from_estimator(d.test, d.X, d.y, taus=[1, 2, 3, 4])
    ),
    "ForestDisplay": lambda d: drawn(plotting.ForestDisplay.from_estimator(d.test)),
    "PowerCurveDisplay": lambda d: drawn(plotting.PowerCurveDisplay.from_estimator(d.planner)),
    "SelectionPathDisplay": lambda d: drawn(
        plotting.SelectionPathDisplay.from_estimator(d.selector)
    ),
    "BoundaryDisplay": lambda d: drawn(plotting.BoundaryDisplay.from_estimator(d.looks)),
}


def seconds(call, data):
    """The least of up to five turns; a slow call gets fewer."""
    times = []
    while len(times) < 5 and sum(times) < 1:
        start = time.perf_counter()
        call(data)
        times.append(time.perf_counter() - start)
    return min(times)


def main(word=""):
    sizes = data_of(20_000), data_of(200_000)
    table = Table(
        "Call", "Seconds at 200,000", "Growth in time", "MB at 200,000", "Growth in memory"
    )
    for name, call in CALLS.items():
        if word in name:
            memory = [peak_memory(lambda call=call, data=data: call(data)) for data in sizes]
            times = [seconds(call, data) for data in sizes]
            growth = times[1] / times[0], memory[1] / memory[0]
            cells = times[1], f"{growth[0]:.1f}", round(memory[1] / 1e6), f"{growth[1]:.1f}"
            table.add(name, *cells, ok=max(growth) <= LIMIT)
    return table.finish()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        sys.exit(main(*sys.argv[1:]))
