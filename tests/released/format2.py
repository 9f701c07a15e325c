"""The kinds of object that version 0.2.0 added, and the questions to put to each."""

import numpy as np
import pandas as pd
from lifelines import WeibullAFTFitter
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import rmst_aug
from rmst_aug import (
    AugmentedRMST,
    ForwardE2Selector,
    MultiArmPlanner,
    MultiArmRMST,
    RMSTPowerPlanner,
    RMSTRegressor,
    SubgroupResult,
    blinded_review,
    cut_at,
    make_outcome,
    plotting,
    simulation,
    subgroup_analysis,
)
from rmst_aug.curves import FollowUp, PiecewiseExponential, ProportionalHazards
from rmst_aug.sequential import HwangShihDeCani, InterimResult, SequentialPlanner, interim_analysis

TAU, COLON = 1825, rmst_aug.datasets.load_colon()
X = COLON[["age", "nodes", "differ", "extent"]]
Y = make_outcome(COLON["time"], COLON["status"], COLON["rx"])
TWO = (COLON["rx"] != "Obs").to_numpy()
CAUSES = make_outcome(
    COLON["time"], COLON["status"] * (1 + (COLON["age"] > 72)), COLON["rx"], competing=2
)
ONE_SIDED = {"alternative": "greater", "alpha": 0.025}
RUN = {"n": 300, "n_trials": 20, "random_state": 1}
MEDIAN_12 = PiecewiseExponential.from_median(12)

# A trial on the plan of ``monitored_design``, drawn without the package.
_RNG = np.random.default_rng(0)
ENTRY, _ARM = np.linspace(0, 36, 400), np.arange(400) % 2
TRIAL = make_outcome(_RNG.exponential(12 / np.log(2) / 0.85**_ARM), np.ones(400), _ARM)


def monitored_design(**options):
    shape = ProportionalHazards(hazard_ratio=0.7)
    planner = RMSTPowerPlanner(18, censoring=FollowUp(36, 18), effect_shape=shape, **ONE_SIDED)
    options = options or {"information": [0.6, 0.8, 1], "futility": HwangShihDeCani(-8)}
    return SequentialPlanner(planner, **options).fit_curves(MEDIAN_12)


def look(design, cutoff, previous=None):
    known = cut_at(None, TRIAL, entry=ENTRY, cutoff=cutoff)
    when = {"entry": ENTRY[cutoff >= ENTRY], "cutoff": cutoff, "previous": previous}
    return interim_analysis(design, AugmentedRMST(18), *known, n_planned=400, **when)


def continued(design, history):
    """The numbers of the two looks after the first."""
    second = look(design, 35, history)
    last = look(design, 54, second.history)
    columns = ["z", "efficacy_z", "futility_z", "alpha_spent"]
    return [last.history[columns], last.estimate, last.conf_int, last.p_value]


def build():
    test, two = AugmentedRMST(TAU, control="Lev"), (X[TWO], Y[TWO])
    arms = MultiArmRMST(TAU, control="Obs")
    paced = RMSTPowerPlanner(TAU, 150, censoring=FollowUp.at_rate(0.3, 1500, 1e-4), **ONE_SIDED)
    selecting = make_pipeline(ForwardE2Selector(TAU), paced)
    on_data = SequentialPlanner(selecting, information=[0.9, 1], spending="pocock").fit(X, Y)
    design, several = monitored_design(), MultiArmPlanner(paced, [150, 200], allocation=[2, 1, 1])
    growing = {"cutoffs": [24, 36, 54], "taus": [12, 15, 18], "spending_times": [0.3, 0.6, 1]}
    first, scenario = look(design, 28), simulation.design_scenario(design)
    early = cut_at(None, TRIAL, entry=ENTRY, cutoff=24)
    three = simulation.design_scenario(clone(several).fit(X, Y))
    aft = {"censoring_model": WeibullAFTFitter(penalizer=0.1), "cv": 2, "random_state": 0}
    return {
        "window": clone(test).set_params(start=730).fit(*two),
        "competing": clone(test).fit(X[TWO], CAUSES[TWO]),
        "doubly robust": clone(test).set_params(censoring_model="cox").fit(*two),
        "doubly robust, out of fold": clone(test).set_params(**aft).fit(*two),
        "arms": clone(arms).fit(X, Y),
        "arms, small": clone(arms).set_params(small_sample=True, **ONE_SIDED).fit(X, Y),
        "arms, unfitted": arms,
        "regression": RMSTRegressor(TAU).fit(X, Y),
        "subgroups": subgroup_analysis(test, *two, by=COLON.loc[TWO, ["sex", "node4"]]),
        "planner at a rate": clone(paced).fit(X, Y),
        "planner, competing": clone(paced).fit(X, CAUSES),
        "planner of a ratio": design.planner_,
        "multi-arm planner": clone(several).fit(X, Y),
        "multi-arm planner, curves": clone(several).fit_curves(PiecewiseExponential(4e-4)),
        "looks": design,
        "looks, growing": monitored_design(**growing),
        "looks on data": on_data,
        "looks, unfitted": clone(on_data),
        "review of looks": blinded_review(design, *early, n_planned=400),
        "review, 2:1": blinded_review(
            clone(paced).set_params(treated_fraction=2 / 3), X, Y, n_planned=900, lost=~Y["event"]
        ),
        "first look": first,
        "last look": look(design, 54, look(design, 35, first.history).history),
        "design's curves": scenario,
        "design's data": simulation.design_scenario(on_data),
        "simulated looks": simulation.simulate_trials(
            scenario, AugmentedRMST(18), looks=design, **RUN
        ),
        "simulated arms": simulation.simulate_trials(three, MultiArmRMST(TAU), **RUN),
        "boundary table": design.boundaries(400),
    }


def ask(thing, ask_older):
    """Numbers from every public method. Text and figures must only be made without error."""
    repr(thing)
    if hasattr(thing, "fit") and not any(name.endswith("_") for name in vars(thing)):
        thing = clone(thing).fit(X, Y)
    if hasattr(thing, "report"):
        thing.report()
    if isinstance(thing, InterimResult):
        plotting.BoundaryDisplay.from_estimator(thing)
        thing.analysis.report()
        stored = [thing.z, thing.conditional_power, thing.repeated_interval, thing.p_value or 0]
        more = continued(thing.design, thing.history) if thing.look == 1 else []
        return [*stored, thing.analysis.summary(), *more]
    if isinstance(thing, SequentialPlanner):
        plotting.BoundaryDisplay.from_estimator(thing)
        return [thing.summary(), thing.boundaries(), thing.predict_power([900, 1200])]
    if isinstance(thing, MultiArmPlanner):
        return [*thing.summary(), thing.predict_power(900)]
    if isinstance(thing, MultiArmRMST):
        plotting.ForestDisplay.from_estimator(thing)
        estimates = thing.summary().drop(columns="p_adjusted")  # corrected since, at 1e-4
        return [estimates, thing.arm_summary(), thing.predict(X), thing.score(X, Y)]
    if isinstance(thing, RMSTRegressor):
        return [thing.summary(), thing.predict(X), thing.score(X, Y)]
    if isinstance(thing, SubgroupResult):
        plotting.ForestDisplay.from_estimator(thing)
        return [thing.table.iloc[:, :6], thing.interaction, thing.stratified.select_dtypes(float)]
    if isinstance(thing, AugmentedRMST):
        plotting.KaplanMeierDisplay.from_estimator(thing)
        return [thing.summary(), thing.predict(X)]
    if isinstance(thing, RMSTPowerPlanner):
        return [thing.summary(), thing.detectable_effect(900), thing.sample_size_table()]
    if isinstance(thing, simulation.MultiArmSimulation):
        return [thing.summary().select_dtypes(float), thing.power_all]
    if hasattr(thing, "true_difference") and hasattr(thing, "sample"):
        return [thing.sample(9, random_state=0)[1]["time"]]
    return ask_older(thing)


def store_history(folder):
    design = monitored_design()
    history = look(design, 28).history
    history.to_csv(folder / "history.csv", index=False)
    return continued(design, history)


def continue_history(folder):
    return continued(monitored_design(), pd.read_csv(folder / "history.csv"))
