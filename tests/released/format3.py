"""The kinds of object and file that version 0.3.0 added, and the questions to put to each."""

import numpy as np
import pandas as pd
from lifelines import KaplanMeierFitter
from scipy import stats
from sklearn.base import clone
from sklearn.ensemble import RandomForestRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline

import rmst_aug
from rmst_aug import (
    AugmentedRMST,
    EntryDates,
    ForwardE2Selector,
    MultiArmPlanner,
    MultiArmRMST,
    RandomizationResult,
    ReviewResult,
    RMSTPowerPlanner,
    SubgroupResult,
    TippingResult,
    blinded_review,
    cut_at,
    load_design,
    make_outcome,
    plotting,
    simulation,
)
from rmst_aug.curves import FollowUp, PiecewiseExponential, ProportionalHazards
from rmst_aug.sequential import HwangShihDeCani, InterimResult, SequentialPlanner, interim_analysis

TAU, COLON = 1825, rmst_aug.datasets.load_colon()
X = COLON[["age", "nodes", "differ", "extent"]]
Y = make_outcome(COLON["time"], COLON["status"], COLON["rx"])
TWO_ARMS = (COLON["rx"] != "Obs").to_numpy()
CAUSES = make_outcome(COLON["time"], COLON["status"] * (1 + (COLON["age"] > 72)), competing=2)
ONE_SIDED = {"alternative": "greater", "alpha": 0.025}
MEDIAN_12 = PiecewiseExponential.from_median(12)

# A trial on the plan of ``monitored_design``, with dates of entry, drawn without the package.
_RNG = np.random.default_rng(3)
DATES = np.datetime64("2020-01-01") + np.linspace(0, 1095, 400).astype(int)
_ARM = np.where(np.arange(400) % 2, "drug", "placebo")
TRIAL = make_outcome(
    _RNG.exponential(12 / np.log(2) / 0.85 ** (_ARM == "drug")), np.ones(400), _ARM
)
LOOK_DATES = ["2022-05-01", "2022-09-01", "2023-01-01", "2024-07-01"]


def monitored_design():
    shape = ProportionalHazards(hazard_ratio=0.7, hold="ratio")
    planner = RMSTPowerPlanner(18, censoring=FollowUp(36, 18), effect_shape=shape, **ONE_SIDED)
    looks = {"information": [0.6, 0.8, 1], "spend_by": "follow-up"}
    futility = {"futility": HwangShihDeCani(-8), "futility_at": [1]}
    return SequentialPlanner(planner, **looks, **futility).fit_curves(MEDIAN_12)


def known_on(date):
    """The trial's data on that date, and the arguments that date them."""
    known = cut_at(None, TRIAL, entry=EntryDates(DATES, unit="months"), cutoff=date)
    entry = EntryDates(DATES[np.datetime64(date) >= DATES], unit="months")
    return known, {"entry": entry, "cutoff": date, "n_planned": 400}


def look(design, date, previous=None, **options):
    known, dated = known_on(date)
    analysis = AugmentedRMST(18, control="placebo")
    return interim_analysis(design, analysis, *known, **dated, previous=previous, **options)


def first_two_looks(design):
    """A planned look, and then an extra one."""
    return look(design, LOOK_DATES[1], look(design, LOOK_DATES[0]).history, look="extra")


def continued(design, history):
    """The numbers of the two looks after those."""
    last = look(design, LOOK_DATES[3], look(design, LOOK_DATES[2], history).history)
    columns = ["z", "efficacy_z", "futility_z", "alpha_spent"]
    return [last.history[columns], last.estimate, last.conf_int, last.p_value]


def designs():
    """One of each kind of design that a file can hold."""
    paced = RMSTPowerPlanner(TAU, 150, censoring=FollowUp.at_rate(0.3, 1500, 1e-4), **ONE_SIDED)
    by_arm = RMSTPowerPlanner(TAU, 150, censoring=FollowUp(900, 1500, [1e-4, 3e-4]))
    ratio = RMSTPowerPlanner(TAU, effect_shape=ProportionalHazards(hazard_ratio=0.7, hold="ratio"))
    arms = MultiArmPlanner(RMSTPowerPlanner(TAU), hazard_ratios=[0.7, 0.65], allocation=[2, 1, 1])
    horizons = {"cutoffs": [1500, 2400], "taus": [900, TAU], "spending_times": [0.4, 1]}
    growing = SequentialPlanner(clone(ratio).set_params(censoring=FollowUp(900, 1500)), **horizons)
    steps = KaplanMeierFitter().fit(Y["time"], Y["event"])
    weibull, unbounded = stats.weibull_min(1.1, scale=3500), stats.truncnorm(-2, np.inf, 3e3, 1500)
    short = make_outcome(np.minimum(Y["time"], 1500), Y["event"] & (Y["time"] <= 1500))
    known, dated = known_on("2022-01-01")
    return {
        "data": clone(paced).fit(X, Y),
        "data, small sample": RMSTPowerPlanner(TAU, 150, small_sample=True).fit(X, Y),
        "competing events": clone(ratio).fit(X, CAUSES),
        "pipeline": make_pipeline(ForwardE2Selector(TAU), clone(paced)).fit(X, Y),
        "two curves": RMSTPowerPlanner(TAU).fit_curves(PiecewiseExponential(4e-4), weibull),
        "an infinite parameter": RMSTPowerPlanner(TAU, 100).fit_curves(unbounded),
        "Kaplan-Meier": clone(by_arm).fit_curves(steps, variance_reduction=0.2),
        "arms": clone(arms).fit(X, Y),
        "looks": monitored_design(),
        "growing horizon": clone(growing).fit(X, Y),
        "review with a limit": blinded_review(paced, X, Y, n_planned=900, n_max=900),
        "review with a tail": blinded_review(by_arm, X, short, n_planned=900, tail=weibull),
        "review of a ratio": blinded_review(clone(ratio).fit(X, CAUSES), X, CAUSES, n_planned=900),
        "review of arms": blinded_review(clone(arms).fit(X, Y), X, Y, n_planned=900),
        "review of looks": blinded_review(monitored_design(), *known, **dated),
    }


def build():
    test, two = AugmentedRMST(TAU, control="Lev"), (X[TWO_ARMS], Y[TWO_ARMS])
    corrected = clone(test).set_params(small_sample=True)
    numeric = COLON.loc[TWO_ARMS, ["age", "nodes"]]
    forest = RandomForestRegressor(5, min_samples_leaf=30, random_state=0)
    forest.fit(COLON.loc[~TWO_ARMS, ["age", "nodes"]], rmst_aug.pseudo_values(Y[~TWO_ARMS], TAU))
    frozen = {"regressor": FrozenEstimator(forest), "random_state": 0}
    curves = RMSTPowerPlanner(4).fit_curves(PiecewiseExponential(0.3), PiecewiseExponential(0.15))
    minimized = simulation.paper_scenario("2a", randomization=simulation.Minimization({"V1": [0]}))
    run = {"n_trials": 100, "random_state": 1}
    return {
        **{f"design, {name}": design for name, design in designs().items()},
        "corrected analysis": clone(corrected).fit(*two),
        "frozen regressor": clone(test).set_params(**frozen).fit(numeric, Y[TWO_ARMS]),
        "corrected subgroups": rmst_aug.subgroup_analysis(
            MultiArmRMST(TAU, control="Obs", small_sample=True), X, Y, by=COLON[["sex"]]
        ),
        "tipping point": rmst_aug.tipping_point(corrected, *two, lost=~Y["event"][TWO_ARMS]),
        "re-randomization": rmst_aug.randomization_test(
            corrected, *two, n_resamples=99, random_state=0
        ),
        "calibration": simulation.calibrate_size(curves, AugmentedRMST(4), **run),
        "minimization": minimized,
        "log-rank": simulation.simulate_trials(
            minimized, AugmentedRMST(5), n=300, logrank=True, **run
        ),
        "extra look": first_two_looks(monitored_design()),
    }


def ask(thing, ask_older):
    """Numbers from every public method. Text and figures must only be made without error."""
    repr(thing)
    if hasattr(thing, "steps") and not isinstance(thing, ReviewResult):
        return [rmst_aug.report(thing) is not None, *ask_design(thing[-1])]
    if hasattr(thing, "report"):
        thing.report()
    if isinstance(thing, ReviewResult):
        return [thing.n_total, thing.power, thing.n_interval, *ask_design(thing.planner)]
    if isinstance(thing, RMSTPowerPlanner | MultiArmPlanner | SequentialPlanner):
        return ask_design(thing)
    if isinstance(thing, AugmentedRMST):
        return [thing.summary(), thing.predict(X[thing.feature_names_in_])]
    if isinstance(thing, SubgroupResult):
        return [thing.table.iloc[:, :6], thing.interaction]
    if isinstance(thing, TippingResult):
        plotting.TippingDisplay.from_estimator(thing)
        return [thing.table, thing.tipping_point]
    if isinstance(thing, RandomizationResult):
        return [thing.p_value, thing.statistic, thing.null_distribution]
    if isinstance(thing, simulation.SizeCalibration):
        return [thing.n_total, thing.power, thing.tails, thing.search]
    if isinstance(thing, InterimResult):
        plotting.BoundaryDisplay.from_estimator(thing)
        stored = [thing.z, thing.conditional_power_at(1.0), thing.later_looks["efficacy_z"]]
        return [*stored, *continued(thing.design, thing.history)]
    return ask_older(thing)


def ask_design(planner):
    planner.report()
    answers = [planner.sample_size(), planner.predict_power(900), planner.expected_events(900)]
    if isinstance(planner, SequentialPlanner):
        answers.append(planner.boundaries())
    return answers


def store_files(folder):
    for name, design in designs().items():
        rmst_aug.save_design(design, folder / f"{name}.json")
    first_two_looks(monitored_design()).history.to_csv(folder / "dated.csv", index=False)


def ask_files(folder):
    """Numbers from each design file, and from the looks that follow the stored history."""
    answers = {}
    for path in sorted(folder.glob("*.json")):
        planner = load_design(path)
        answers[path.name] = [getattr(planner, "n_total_", 0), *ask_design(planner)]
    design, history = load_design(folder / "looks.json"), pd.read_csv(folder / "dated.csv")
    return answers | {"dated.csv": continued(design, history)}
