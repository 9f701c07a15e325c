"""Store objects with a released package, and use them with today's.

python pickles.py store FOLDER    with the released package on the path
python pickles.py check FOLDER    with today's

Both steps put the same questions to each object, and the answers must agree.
"""

import importlib
import pickle
import sys
import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from lifelines import KaplanMeierFitter, WeibullFitter
from scipy import stats
from sklearn.base import clone
from sklearn.ensemble import RandomForestRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import rmst_aug
from rmst_aug import (
    AugmentedRMST,
    ForwardE2Selector,
    ReviewResult,
    RMSTPowerPlanner,
    blinded_review,
    make_outcome,
    plotting,
    simulation,
)
from rmst_aug.curves import FollowUp, PiecewiseExponential, ProportionalHazards

TAU, COLON = 1825, rmst_aug.datasets.load_colon()
TRIAL = COLON.query("rx != 'Obs'")
X = TRIAL[["age", "nodes", "differ", "extent"]]
Y = make_outcome(TRIAL["time"], TRIAL["status"], TRIAL["rx"])
# These mark the objects of format2.py and format3.py, which earlier releases cannot import.
SECOND, THIRD = "format 2: ", "format 3: "
RUN = {"n": 300, "n_trials": 20, "random_state": 1}


def build():
    calendar = FollowUp(900, 1200, 1e-4, accrual_rates=[1, 3], accrual_breaks=[300])
    forest = {"regressor": RandomForestRegressor(5, min_samples_leaf=30), "random_state": 0}
    control, treated = PiecewiseExponential(4e-4), stats.weibull_min(1.1, scale=3500)
    steps, smooth = (f().fit(Y["time"], Y["event"]) for f in (KaplanMeierFitter, WeibullFitter))
    design = make_pipeline(ForwardE2Selector(TAU, keep=["age"]), RMSTPowerPlanner(TAU, 150))
    planner = RMSTPowerPlanner(TAU, 150, censoring=calendar, effect_shape=ProportionalHazards(90))
    review = simulation.ReviewPlan(RMSTPowerPlanner(TAU, 150), n_reviewed=150, n_max=600)
    blocks = simulation.StratifiedBlocks(["differ"])
    resampled = simulation.ResampledScenario(X, Y, tau=TAU, effect=150, randomization=blocks)
    short = make_outcome(np.minimum(Y["time"], 1500), Y["event"] & (Y["time"] <= 1500))
    test = AugmentedRMST(TAU, control="Lev")
    return {
        "analysis": clone(test).fit(X, Y),
        "analysis, small": clone(test).set_params(small_sample=True, **forest).fit(X, Y),
        "analysis, margin": clone(test).set_params(alternative="greater", margin=50).fit(X, Y),
        "analysis, unfitted": test,
        "selector": ForwardE2Selector(TAU, cv=3).fit(X, Y),
        "planner": clone(planner).fit(X, Y),
        "planner, 2:1": RMSTPowerPlanner(TAU, 150, treated_fraction=2 / 3).fit(X, Y),
        "planner, small": RMSTPowerPlanner(TAU, 150, small_sample=True, **forest).fit(X, Y),
        "planner, unfitted": planner,
        "two curves": RMSTPowerPlanner(TAU, censoring=calendar).fit_curves(control, treated),
        "Kaplan-Meier": RMSTPowerPlanner(TAU, 150).fit_curves(steps, variance_reduction=0.2),
        "Weibull": RMSTPowerPlanner(TAU, 150, censoring=stats.expon(scale=9e3)).fit_curves(smooth),
        "pipeline": clone(design).fit(X, Y),
        "search": GridSearchCV(design, {"forwarde2selector__tol": [0.01, 0.5]}, cv=2).fit(X, Y),
        "review": blinded_review(planner, X, Y, n_planned=600, step=10),
        "review, tail": blinded_review(planner, X, short, n_planned=600, tail=control),
        "review plan": review,
        "resampled": resampled,
        "curves": simulation.CurveScenario(steps, treated, censoring=calendar),
        "paper": simulation.paper_scenario("3a", n_noise=1),
        "custom": simulation.CustomScenario(generate, true_difference=0.0, censoring=calendar),
        "simulation": simulation.simulate_trials(resampled, test, review=review, **RUN),
        "table": clone(test).fit(X, Y).summary(),
    }


def generate(n, rng):
    return None, make_outcome(rng.exponential(2000, n), np.ones(n), rng.integers(2, size=n))


def ask(thing):
    """Numbers from every public method. Text and figures must only be made without error."""
    repr(thing)
    if isinstance(thing, pd.DataFrame):
        return [thing]
    if isinstance(thing, simulation.SimulationResult):
        return [thing.summary(), thing.n_quartiles]
    if isinstance(thing, simulation.ReviewPlan):
        scenario = simulation.ResampledScenario(X, Y, tau=TAU, effect=150)
        result = simulation.simulate_trials(scenario, AugmentedRMST(TAU), review=thing, **RUN)
        return [result.trials["n"]]
    if hasattr(thing, "sample"):
        tau = 5 if isinstance(thing, simulation.PaperScenario) else TAU
        result = simulation.simulate_trials(thing, AugmentedRMST(tau), **RUN)
        return [thing.sample(9, random_state=0)[1]["time"], result.summary()]
    if isinstance(thing, ReviewResult):
        thing.report()
        return [thing.n_total, thing.power, thing.follow_up_needed or 0, thing.planner.summary()]
    if hasattr(thing, "best_estimator_") or hasattr(thing, "steps"):
        return [thing.score(X, Y), blinded_review(thing, X, Y, n_planned=600).power]
    if not any(name.endswith("_") for name in vars(thing)):
        thing = clone(thing).fit(X, Y)
    if isinstance(thing, ForwardE2Selector):
        plotting.SelectionPathDisplay.from_estimator(thing)
        return [thing.transform(X), thing.power_path(400, 150)["power"]]
    thing.report()
    if isinstance(thing, AugmentedRMST):
        plotting.KaplanMeierDisplay.from_estimator(thing)
        plotting.ForestDisplay.from_estimator(thing)
        plotting.HorizonDisplay.from_estimator(thing, X, Y, taus=[1000, TAU])
        return [thing.summary(), thing.predict(X), thing.score(X, Y), thing.augmentation_coef_]
    plotting.PowerCurveDisplay.from_estimator(thing)
    answers = [thing.summary(), thing.detectable_effect(900), thing.sample_size_table(tau=1700)]
    if isinstance(thing.censoring, FollowUp):
        answers.append(thing.required_follow_up(900))
    if thing.treated_fraction == 0.5:  # reviews at other allocations have been corrected
        answers.append(blinded_review(thing, X, Y, n_planned=600).n_required)
    if hasattr(thing, "n_features_in_"):
        interval = thing.sample_size_interval(n_resamples=20, random_state=0)
        answers += [thing.predict(X), thing.score(X, Y), interval]
    return answers


def flat(answers):
    return np.concatenate([np.asarray(answer, dtype=float).ravel() for answer in answers])


def numbers(name, thing):
    for mark, module in ((SECOND, "format2"), (THIRD, "format3")):
        if name.startswith(mark):
            return flat(importlib.import_module(module).ask(thing, ask))
    return flat(ask(thing))


def store(folder):
    things, answers = build(), {}
    if not rmst_aug.__version__.startswith("0.1."):
        format2 = importlib.import_module("format2")
        things |= {SECOND + name: thing for name, thing in format2.build().items()}
        answers["history"] = flat(format2.store_history(folder))
    if not rmst_aug.__version__.startswith(("0.1.", "0.2.")):
        format3 = importlib.import_module("format3")
        things |= {THIRD + name: thing for name, thing in format3.build().items()}
        format3.store_files(folder)
        answers |= {name: flat(found) for name, found in format3.ask_files(folder).items()}
    (folder / "things.pickle").write_bytes(pickle.dumps(things))
    joblib.dump(things, folder / "things.joblib")
    answers |= {name: numbers(name, thing) for name, thing in things.items()}
    np.savez(folder / "answers.npz", **answers)


def check(folder):
    answers = np.load(folder / "answers.npz")
    loaded = pickle.loads((folder / "things.pickle").read_bytes())
    again = pickle.loads(pickle.dumps(loaded))
    for things in (loaded, again, joblib.load(folder / "things.joblib")):
        for name, thing in things.items():
            np.testing.assert_allclose(numbers(name, thing), answers[name], rtol=1e-7, err_msg=name)
    print(f"{len(loaded)} stored objects give their released answers")
    if "history" in answers:
        found = flat(importlib.import_module("format2").continue_history(folder))
        np.testing.assert_allclose(found, answers["history"], rtol=1e-7, err_msg="history.csv")
        print("A stored history continues to its released result")
    if "dated.csv" in answers:
        files = importlib.import_module("format3").ask_files(folder)
        assert {name for name in answers if name.endswith(".json")} < set(files)
        for name, found in files.items():
            np.testing.assert_allclose(flat(found), answers[name], rtol=1e-7, err_msg=name)
        print(f"{len(files)} stored design and history files give their released answers")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(f"Using rmst_aug {rmst_aug.__version__}")
    {"store": store, "check": check}[sys.argv[1]](Path(sys.argv[2]))
