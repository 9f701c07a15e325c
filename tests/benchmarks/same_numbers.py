"""Check that a change of the code has changed no number.

python -m tests.benchmarks.same_numbers COMMIT

It runs seeded designs, analyses, looks, reviews and simulations with the package of that commit
and with today's. They must agree to 1e-10, and so must the classes of their warnings and errors.
It uses public calls only, and takes about a minute.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import rmst_aug as rmst
from rmst_aug import simulation
from rmst_aug.curves import FollowUp, Mixture, PiecewiseExponential, ProportionalHazards

TAU, TOLERANCE = 18, 1e-10
LOOKS = [
    {"information": [0.7, 0.85, 1], "futility": "obrien-fleming"},
    {"cutoffs": [28, 35, 54], "spend_by": "follow-up", "futility": [0, 0.5]},
    {"cutoffs": [24, 36, 54], "taus": [12, 15, 18], "spending_times": [0.3, 0.6, 1]},
    {"information": [0.7, 1], "spending": "pocock", "spend_by": "follow-up", "futility": "pocock"},
]


def pick(rng, *options):
    return options[rng.integers(len(options))]


def trial(rng, n=400, arms=2, competing=False):
    X = pd.DataFrame({"a": rng.normal(size=n), "b": rng.random(n) < 0.2})
    X["site"] = pd.Categorical(rng.integers(4, size=n))
    arm = rng.choice(arms, n, p=pick(rng, None, np.arange(1, arms + 1) / sum(range(arms + 1))))
    time, limit = rng.exponential(17 * np.exp(X["a"] / 2 + 0.25 * arm)), rng.exponential(90, n)
    time = np.ceil(time) if rng.random() < 0.2 else time
    status = (time <= limit) * (1 + competing * (rng.random(n) < 0.2))
    codes = {"competing": 2} if competing else {}
    return X, rmst.make_outcome(np.minimum(time, limit), status, arm, **codes)


def hypothesis(rng):
    one_sided = {"alternative": "greater", "alpha": 0.025}
    test = pick(rng, {}, one_sided, one_sided | {"margin": 0.5})
    return test | {"small_sample": pick(rng, True, False)}


def planner(rng, test, calendar=None, fraction=None):
    calendar = calendar or pick(rng, FollowUp(36, 18, 0.005), FollowUp.at_rate(14, 18))
    shape = ProportionalHazards(
        pick(rng, 0, 0, 2), hazard_ratio=0.68, hold=pick(rng, "ratio", "difference")
    )
    fraction = fraction or pick(rng, 0.5, 2 / 3)
    options = {"censoring": calendar, "effect_shape": shape, "treated_fraction": fraction}
    return rmst.RMSTPowerPlanner(TAU, **options, **test)


def fitted(rng, design):
    if rng.random() < 0.5:
        return design.fit(*trial(rng, 600))
    return design.fit_curves(PiecewiseExponential(0.055), variance_reduction=pick(rng, 0, 0.2))


def any_design(rng, test):
    kind = rng.integers(3)
    if kind == 0:
        return fitted(rng, planner(rng, test))
    if kind == 1:
        looks = rmst.sequential.SequentialPlanner(
            planner(rng, test, FollowUp(36, 18)), **pick(rng, *LOOKS)
        )
        return fitted(rng, looks)
    inner = rmst.RMSTPowerPlanner(TAU, censoring=FollowUp(36, 18), **test)
    goal = pick(rng, "each", "any", "all")
    return fitted(rng, rmst.MultiArmPlanner(inner, hazard_ratios=[0.65, 0.7], goal=goal))


def a_design(rng):
    design = any_design(rng, hypothesis(rng))
    return [design.summary(), design.predict_power([200, 700]), design.detectable_effect(600)]


def a_design_from_strata(rng):
    control = Mixture([PiecewiseExponential(h) for h in rng.uniform(0.02, 0.2, 3)], [0.2, 0.3, 0.5])
    design = rmst.RMSTPowerPlanner(TAU, censoring=FollowUp(36, 12), **hypothesis(rng))
    design.fit_curves(control, control.with_hazard_ratio(0.7), variance_reduction="strata")
    return [design.summary(), design.variance_reduction_]


def an_analysis(rng):
    arms, options = pick(rng, 2, 2, 3), hypothesis(rng) | {"start": pick(rng, 0, 0, 3)}
    X, y = trial(rng, arms=arms, competing=rng.random() < 0.2)
    options |= pick(rng, {}, {}, {"regressor": Ridge(), "random_state": 0})
    analysis = (rmst.AugmentedRMST if arms == 2 else rmst.MultiArmRMST)(TAU, **options).fit(X, y)
    subgroups = rmst.subgroup_analysis(analysis, X[["a"]], y, by=X["b"])
    return [analysis.summary(), analysis.predict(X[:3]), subgroups.table, subgroups.interaction]


def another_analysis(rng):
    (X, y), analysis = trial(rng, 200), rmst.AugmentedRMST(TAU, **hypothesis(rng))
    lost, scheme = ~y["event"] & (y["time"] < TAU), simulation.Minimization(["b", "site"])
    draws = {"n_resamples": 99, "random_state": 0, "randomization": pick(rng, None, scheme)}
    score = rmst.PrognosticScore(Ridge(), TAU, random_state=0)
    return pick(
        rng,
        lambda: [rmst.tipping_point(analysis, X, y, lost=lost).table],
        lambda: [rmst.randomization_test(analysis, X, y, **draws).null_distribution],
        lambda: [rmst.RMSTRegressor(TAU, method=pick(rng, "ipcw", "pseudo")).fit(X, y).summary()],
        lambda: [analysis.set_params(censoring_model="cox").fit(X, y).summary()],
        lambda: [rmst.ForwardE2Selector(TAU, cv=3).fit(X, y).path_],
        lambda: [score.fit_transform(X, y), rmst.survival_summary(y, times=[6]).summary()],
    )()


def a_review(rng):
    design, (X, y) = any_design(rng, hypothesis(rng)), trial(rng, 500)
    X, y, entry = rmst.cut_at(X, y, entry=rng.uniform(0, 36, 500), cutoff=30, return_entry=True)
    review = rmst.blinded_review(design, X, y, n_planned=500, entry=entry, cutoff=30)
    return [review.n_total, review.power, review.effects, review.n_interval, review.sigma2]


def some_looks(rng):
    test, (X, y), entry = hypothesis(rng), trial(rng, 500), rng.uniform(0, 36, 500)
    inner = planner(rng, test, FollowUp(36, 18))
    design = fitted(rng, rmst.sequential.SequentialPlanner(inner, **pick(rng, *LOOKS)))
    analysis, history, figures = rmst.AugmentedRMST(TAU, **test), None, []
    for date, named in ((28, {"look": 1}), (31, {"look": "extra"}), (55, {"final": True})):
        lag = rng.uniform(0, 2, 500) * (date < 55)
        late = rmst.make_outcome(y["time"], y["event"] & (entry + y["time"] + lag < date), y["arm"])
        *known, entered = rmst.cut_at(X, late, entry=entry, cutoff=date, return_entry=True)
        dated = {"entry": entered, "cutoff": date, "previous": history, "n_planned": 500}
        result = rmst.sequential.interim_analysis(design, analysis, *known, **dated, **named)
        figures += [result.summary(), result.conditional_power, result.conf_int, result.later_looks]
        history = result.record("continue" if date < 55 else "stop").history
    return figures


def a_simulation(rng):
    test, run = hypothesis(rng), {"n": 300, "n_trials": 30, "random_state": 0}
    design = any_design(rng, test)
    scenario, analysis = simulation.design_scenario(design), rmst.AugmentedRMST(TAU, **test)
    if isinstance(design, rmst.MultiArmPlanner):
        analysis = rmst.MultiArmRMST(TAU, **test)
    elif not isinstance(design, rmst.RMSTPowerPlanner):
        run["looks"] = design
    elif rng.random() < 0.3:
        return [simulation.calibrate_size(design, analysis, n_trials=100, random_state=0).search]
    if rng.random() < 0.4:
        run["review"] = simulation.ReviewPlan(design, n_max=600, at_time=23)
    return [simulation.simulate_trials(scenario, analysis, **run).trials]


def a_simulation_of_the_paper(rng):
    blocks = simulation.StratifiedBlocks({"V1": [0]}, block_size=pick(rng, 4, [2, 4]))
    scenario = simulation.paper_scenario(pick(rng, "1a", "2a", "3b"), randomization=blocks)
    analysis = make_pipeline(rmst.ForwardE2Selector(4), rmst.AugmentedRMST(4))
    run = {"n": 200, "n_trials": 20, "random_state": 0, "logrank": True}
    return [simulation.simulate_trials(scenario, analysis, **run).trials]


COUNTS = {
    a_design: 60,
    a_design_from_strata: 10,
    an_analysis: 70,
    another_analysis: 40,
    a_review: 40,
    some_looks: 30,
    a_simulation: 40,
    a_simulation_of_the_paper: 10,
}


def numbers_in(value):
    if isinstance(value, pd.DataFrame | pd.Series | np.ndarray):
        value = np.ravel(np.asarray(value, dtype=object)).tolist()
    if isinstance(value, list | tuple):
        return [number for item in value for number in numbers_in(item)]
    return [float(value)] if isinstance(value, int | float | np.number | np.bool_) else []


def run_all():
    """Return each case's numbers, and the classes of the warnings and the error that it raised."""
    results = {}
    for case, count in COUNTS.items():
        for seed in range(count):
            with warnings.catch_warnings(record=True, action="always") as caught:
                try:
                    numbers, raised = numbers_in(case(np.random.default_rng(seed))), set()
                except ValueError as error:
                    numbers, raised = [], {type(error).__name__}
            results[case.__name__, seed] = numbers, raised | {w.category.__name__ for w in caught}
    return results


def results_at(commit):
    with tempfile.TemporaryDirectory() as folder:
        root, stored = Path(__file__).parents[2], Path(folder, "results.pickle")
        archive = subprocess.check_output(["git", "archive", commit, "rmst_aug"], cwd=root)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        command = [sys.executable, __file__, "--store", stored]
        subprocess.run(command, env=os.environ | {"PYTHONPATH": folder}, check=True)
        return pickle.loads(stored.read_bytes())


def compare(then, now):
    changed = []
    for case, (numbers, raised) in now.items():
        old_numbers, old_raised = then[case]
        agree = len(numbers) == len(old_numbers) and np.allclose(
            numbers, old_numbers, rtol=TOLERANCE, atol=TOLERANCE, equal_nan=True
        )
        if not agree or raised != old_raised:
            changed.append(case)
    count, answered = sum(len(n) for n, _ in now.values()), sum(bool(n) for n, _ in now.values())
    print(
        f"{len(now)} cases, of which {answered} gave {count} numbers. Changed: {changed or 'none'}"
    )
    return int(bool(changed))


if __name__ == "__main__":
    if sys.argv[1] == "--store":
        Path(sys.argv[2]).write_bytes(pickle.dumps(run_all()))
    else:
        sys.exit(compare(results_at(sys.argv[1]), run_all()))
