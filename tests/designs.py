"""Simulated designs that the benchmarks run at length and the tests run briefly."""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

from rmst_aug import AugmentedRMST, RMSTPowerPlanner, blinded_review, make_outcome
from rmst_aug.curves import FollowUp, PiecewiseExponential, ProportionalHazards
from rmst_aug.datasets import load_colon
from rmst_aug.exceptions import EstimabilityWarning, FewAtRiskWarning, ImmatureDataWarning
from rmst_aug.sequential import SequentialPlanner
from rmst_aug.simulation import (
    CurveScenario,
    CustomScenario,
    ResampledScenario,
    ReviewPlan,
    StratifiedBlocks,
    design_scenario,
    paper_scenario,
    simulate_trials,
)
from tests.common import ROOT

# (n, covariates, treated fraction): the 5% test's rejection rate, plain and corrected, in
# 15,000 trials of a separate plain implementation.
SMALL_TRIALS = {
    (60, 3, 1 / 2): (0.074, 0.054),
    (100, 2, 1 / 2): (0.062, 0.050),
    (100, 10, 1 / 2): (0.087, 0.053),
    (200, 20, 1 / 2): (0.079, 0.051),
    (150, 10, 2 / 3): (0.085, 0.052),
    (500, 2, 1 / 2): (0.054, 0.053),
}

_CONTROL, _BETTER = PiecewiseExponential(0.2), PiecewiseExponential(0.14)
# name: control, treated, options of the test, treated fraction
CURVE_DESIGNS = {
    "1:1": (_CONTROL, _BETTER, {}, 1 / 2),
    "2:1, delayed effect": (
        PiecewiseExponential(0.3),
        PiecewiseExponential([0.3, 0.15], [1]),
        {},
        2 / 3,
    ),
    "One-sided, Weibull shape 0.7": (
        stats.weibull_min(0.7, scale=4),
        stats.weibull_min(0.7, scale=7),
        {"alternative": "greater", "alpha": 0.025},
        1 / 2,
    ),
    "Non-inferiority": (
        _CONTROL,
        _CONTROL,
        {"alternative": "greater", "alpha": 0.025, "margin": 0.35},
        1 / 2,
    ),
}


def simulate(scenario, analysis, **run):
    """Trials without an RMST stay counted in the result, so the warning adds nothing."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EstimabilityWarning)
        return simulate_trials(scenario, analysis, **{"random_state": 0, **run})


def small_trial(design, name, small_sample, **run):
    n, n_covariates, fraction = design
    scenario = paper_scenario(name, n_noise=n_covariates - 2, treated_fraction=fraction)
    return simulate(scenario, AugmentedRMST(4, small_sample=small_sample), n=n, **run)


def crowded_review(in_planner, in_analysis, **run):
    """A review of 100 subjects with 2 useful and 18 useless covariates, for power 0.8."""
    planner = RMSTPowerPlanner(5, 0.51424, small_sample=in_planner)
    review = ReviewPlan(planner, n_reviewed=100, n_max=800, step=10)
    analysis = AugmentedRMST(5, small_sample=in_analysis)
    return simulate(paper_scenario("2a", n_noise=18), analysis, n=500, review=review, **run)


def stratified(in_covariates, **run):
    """Null trials in blocks within the signs of V1 and V2, with those strata as X or no X."""
    blocks = StratifiedBlocks({"V1": [0], "V2": [0]})
    result = simulate(paper_scenario("1a", randomization=blocks), AugmentedRMST(5), n=500, **run)
    return result.power if in_covariates else result.power_unadjusted


def planned_from_curves(name, **run):
    control, treated, test, fraction = CURVE_DESIGNS[name]
    shared = {"censoring": FollowUp(2, 3, dropout=0.02), "treated_fraction": fraction}
    planner = RMSTPowerPlanner(4, **shared, **test).fit_curves(control, treated)
    scenario = CurveScenario(control, treated, **shared)
    return simulate(scenario, AugmentedRMST(4, **test), n=planner.sample_size(), **run)


def immature_reviews(n_reviews):
    """Sizes from 400 subjects followed for U(0, 3.8): projected, and taken as complete."""
    hazard, rng = np.log(5) / 5, np.random.default_rng(0)
    planners = [RMSTPowerPlanner(3, 0.2567, censoring=c) for c in (FollowUp(3.8, 3), None)]
    sizes = []
    for _ in range(n_reviews):
        time = rng.exponential(1 / (hazard * np.repeat([1, 0.7], 200)))
        limit = rng.uniform(0, 3.8, 400)
        y = make_outcome(np.minimum(time, limit), time <= limit)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FewAtRiskWarning)
            warnings.simplefilter("ignore", ImmatureDataWarning)
            sizes.append([blinded_review(p, None, y, n_planned=500).n_total for p in planners])
    return np.array(sizes)


def nonlinear_trial(n, rng):
    """A null trial whose prognosis is an interaction and a square."""
    X = rng.standard_normal((n, 5))
    score = 1.2 + 0.8 * X[:, 0] * X[:, 1] - 0.6 * (X[:, 2] ** 2 - 1)
    time, limit = np.sqrt(rng.exponential(size=n)) * np.exp(score), rng.uniform(0, 12, n)
    return X, make_outcome(np.minimum(time, limit), time <= limit, rng.integers(2, size=n))


NONLINEAR = CustomScenario(nonlinear_trial, true_difference=0.0)


def variance_removed(result):
    trials = result.trials
    return float(1 - np.mean((trials["std_error"] / trials["std_error_unadjusted"]) ** 2))


def coarse_times(variance, **run):
    """Null trials of scenario 1a whose times are recorded in half-years."""

    def generate(n, rng):
        X, y = paper_scenario("1a").sample(n, random_state=rng)
        return X, make_outcome(np.ceil(2 * y["time"]) / 2, y["event"], y["arm"])

    return simulate(generate, AugmentedRMST(5, variance=variance), n=500, **run)


def exponential(risk):
    """The curve with that risk by time 1."""
    return PiecewiseExponential(-np.log(1 - risk))


# n, treated fraction, control's and treated arm's risk by tau
SKEWED = [
    (600, 2 / 3, 0.05, 0.05),
    (600, 3 / 4, 0.05, 0.05),
    (200, 3 / 4, 0.15, 0.15),
    (90, 2 / 3, 0.5, 0.5),
    (90, 3 / 4, 0.9, 0.9),
    (600, 1 / 3, 0.04, 0.08),
    (600, 1 / 2, 0.04, 0.08),
]


def tails(design, small_sample, **run):
    """How often a true null is rejected for benefit, and for harm, each at a nominal 0.025."""
    n, fraction, *risks = design
    curves = map(exponential, risks)
    scenario = CurveScenario(*curves, censoring=FollowUp(1, 0.6), treated_fraction=fraction)
    margin = -scenario.true_difference(1)
    options = {"alternative": "greater", "alpha": 0.025, "margin": margin} if margin else {}
    trials = simulate(scenario, AugmentedRMST(1, small_sample=small_sample, **options), n=n, **run)
    return (trials.trials["lower"] > -margin).mean(), (trials.trials["upper"] < -margin).mean()


# control hazard, hazard ratio, treated fraction, subjects reviewed: the size needed at tau = 3
UNEQUAL_REVIEWS = {
    (0.075, 0.5, 2 / 3, 360): 715,
    (0.04, 0.5, 3 / 4, 800): 1643,
    (0.7, 0.65, 1 / 3, 120): 262,
}


def unequal_review(design, **run):
    hazard, ratio, fraction, reviewed = design
    curves, n = map(PiecewiseExponential, (hazard, hazard * ratio)), UNEQUAL_REVIEWS[design]
    scenario = CurveScenario(*curves, treated_fraction=fraction)
    planner = RMSTPowerPlanner(3, scenario.true_difference(3), treated_fraction=fraction)
    review = ReviewPlan(planner, n_reviewed=reviewed, n_max=2 * n)
    return simulate(scenario, AugmentedRMST(3), n=n, review=review, **run)


def several_arms(effects, allocation=None):
    """Trials with five covariates, of which two are prognostic. tau = 5 suits it."""
    X, y = paper_scenario("1a", n_noise=3, censoring=None).sample(20_000, random_state=0)
    return ResampledScenario(
        X, y, tau=5, effect=effects, allocation=allocation, censoring=FollowUp(8, 0)
    )


def colon_recurrence(colon_file):
    """The colon trial's 888 subjects, with 1 for a recurrence and 2 for a death without one."""
    records = pd.read_csv(colon_file).query("etype == 1").set_index("id")
    deaths = load_colon().set_index("id")
    records = records.loc[deaths.index]
    died_first = (
        (records["status"] == 0) & (deaths["status"] == 1) & (deaths["time"] <= records["time"])
    )
    return deaths.assign(time=records["time"], status=records["status"] + 2 * died_first)


RECURRENCE = colon_recurrence(ROOT / "rmst_aug" / "datasets" / "colon.csv")
ONE_SIDED = {"alternative": "greater", "alpha": 0.025}
CALENDAR_A = FollowUp(36, 18, dropout=-np.log(0.95) / 12)
MEDIAN_12 = PiecewiseExponential.from_median(12)


def design_a(variance_reduction=0.0, tau=18, ratio=0.7, planner=None, **looks):
    """A control median of 12 months and a hazard ratio, monitored one-sided at 2.5%."""
    options = ONE_SIDED | {"censoring": CALENDAR_A} | (planner or {})
    shaped = RMSTPowerPlanner(tau, effect_shape=ProportionalHazards(hazard_ratio=ratio), **options)
    design = SequentialPlanner(
        shaped, **({} if "cutoffs" in looks else {"information": [0.5, 0.75, 1]}) | looks
    )
    return design.fit_curves(MEDIAN_12, variance_reduction=variance_reduction)


_SMALL = {"small_sample": True}
GROWING = {
    "tau": 24,
    "cutoffs": [16, 30, 54],
    "taus": [12, 18, 24],
    "spending_times": [0.3, 0.6, 1],
}
# name: the arguments of design_a, and whether there is a review
MONITORED = {
    "60% removed, two looks in enrolment, Pocock": (
        {
            "variance_reduction": 0.6,
            "ratio": 0.78,
            "planner": _SMALL,
            "cutoffs": [25, 33, 54],
            "spending": "pocock",
        },
        False,
    ),
    "A growing τ": (
        {"variance_reduction": 0.3, "ratio": 0.75, "planner": _SMALL, **GROWING},
        False,
    ),
    "2:1": (
        {
            "variance_reduction": 0.3,
            "planner": _SMALL | {"treated_fraction": 2 / 3},
            "information": [0.55, 0.8, 1],
        },
        False,
    ),
    "A blinded review first": (
        {"variance_reduction": 0.3, "ratio": 0.735, "planner": _SMALL},
        True,
    ),
}


def monitored(name, null, **run):
    """Trials of 500 with three looks, and the power that their plan promises."""
    options, reviewed = MONITORED[name]
    design = design_a(**options)
    review = ReviewPlan(design, at_time=23, n_max=700) if reviewed else None
    scenario = design_scenario(design, effect=0 if null else None)
    analysis = AugmentedRMST(design.planner.tau, **_SMALL)
    result = simulate(scenario, analysis, n=500, looks=design, review=review, **run)
    return result, 0.8 if reviewed else design.predict_power(500)


def dependent_trial(n, rng, dependence=0.7):
    """A null trial in which the sicker treated subjects drop out. tau = 3 suits it."""
    X, arm = rng.standard_normal((n, 3)), rng.integers(2, size=n)
    time = rng.exponential(1 / (0.3 * np.exp(0.9 * X[:, 0])))
    limit = rng.exponential(1 / (0.2 * np.exp(dependence * X[:, 0] * arm)))
    return X, make_outcome(np.minimum(time, limit), time <= limit, arm)
