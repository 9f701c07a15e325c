"""Designs with variance_reduction="strata". tests/benchmarks/strata.py is the full study."""

import pickle
import re
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rmst_aug import MultiArmPlanner, RMSTPowerPlanner, blinded_review, make_outcome
from rmst_aug.curves import FollowUp, Mixture, PiecewiseExponential, ProportionalHazards
from rmst_aug.exceptions import NotEstimableError, OptimisticPlanWarning
from rmst_aug.sequential import SequentialPlanner, interim_analysis
from rmst_aug.simulation import (
    CustomScenario,
    ReviewPlan,
    calibrate_size,
    design_scenario,
    simulate_trials,
)
from tests.common import ignore_advice
from tests.strata import TAU, TRIALS, StratifiedTrial

LOW, HIGH, CURED = PiecewiseExponential(0.02), PiecewiseExponential(0.15), PiecewiseExponential(0)
CONTROL = Mixture({"low": LOW, "high": HIGH}, [0.6, 0.4])
TREATED = CONTROL.with_hazard_ratio(0.7)
CENSORED = TRIALS["1:1, censored"]
UNEVEN = TRIALS["3:1, censored, a ratio for each stratum"]
GROWING = {"cutoffs": [18, 27, 36], "taus": [8, 16, TAU], "spending_times": [0.4, 0.7, 1]}
each_trial = pytest.mark.parametrize("trial", TRIALS.values(), ids=list(TRIALS))


def planned(control=CONTROL, treated=TREATED, **options):
    planner = RMSTPowerPlanner(TAU, **options)
    return planner.fit_curves(control, treated, variance_reduction="strata")


def with_looks(trial, **looks):
    design = SequentialPlanner(trial.planner(), spending="pocock", **looks)
    return design.fit_curves(*trial.curves(), variance_reduction="strata")


def four_errors(probability, n_trials):
    return 4 * np.sqrt(probability * (1 - probability) / n_trials)


@each_trial
def test_the_reduction_is_that_of_integration_and_of_a_large_trial(trial):
    design, (unadjusted, adjusted) = trial.design(), trial.variances()
    assert design.sigma2_ == pytest.approx(unadjusted, rel=1e-5)
    assert design.variance_reduction_ == pytest.approx(1 - adjusted / unadjusted, abs=1e-5)
    large = trial.analysis().fit(*trial.generate(500_000, np.random.default_rng(0)))
    assert design.variance_reduction_ == pytest.approx(large.variance_reduction_, abs=0.005)


@pytest.mark.parametrize("trial", [CENSORED, UNEVEN])
def test_independently_generated_trials_have_the_planned_power(trial):
    n, scenario = trial.design().sample_size(), CustomScenario(trial.generate)
    result = simulate_trials(scenario, trial.analysis(), n=n, n_trials=1500, random_state=0)
    assert result.power == pytest.approx(0.8, abs=four_errors(0.8, 1500))


def test_strata_are_matched_by_name_and_not_by_place():
    reordered = Mixture(dict(reversed(TREATED.curves.items())), [0.4, 0.6])
    assert planned(treated=reordered).e2_ == pytest.approx(planned().e2_)


def test_entry_at_a_rate_gives_each_size_its_own_fraction():
    at_rate = FollowUp.at_rate(20, follow_up=6)
    design = planned(censoring=at_rate)
    for n in (600, 1500):
        fixed = planned(censoring=at_rate.for_size(n))
        assert design.predict_power(n) == pytest.approx(fixed.predict_power(n), abs=1e-5)


def test_a_table_gives_each_tau_its_own_reduction():
    shorter = RMSTPowerPlanner(8).fit_curves(CONTROL, TREATED, variance_reduction="strata")
    assert shorter.variance_reduction_ < planned().variance_reduction_ - 0.05
    assert planned().sample_size_table(tau=[8])["n"].item() == shorter.sample_size()


def test_the_unadjusted_power_and_a_pickle():
    design = pickle.loads(pickle.dumps(planned()))
    plain = RMSTPowerPlanner(TAU).fit_curves(CONTROL, TREATED)
    assert design.summary(700)["power_unadjusted"] == pytest.approx(plain.predict_power(700))
    assert design.sample_size() == planned().sample_size() < plain.sample_size()


def test_a_small_sample_analysis_pays_a_subject_for_each_coefficient():
    # Two subjects are for the arms' variances, and one is for the second stratum.
    assert planned(small_sample=True).sample_size() == planned().sample_size() + 3


@pytest.mark.parametrize(
    ("control", "treated", "message"),
    [
        (CONTROL, None, r"control.with_hazard_ratio\(ratio\)"),
        (CONTROL, LOW, "the treated curve is not one"),
        (LOW, TREATED, "the control curve is not one"),
        (CONTROL, Mixture([LOW, HIGH], [0.6, 0.4]), "strata differ .* a list of 2 without names"),
        (CONTROL, Mixture({"low": LOW, "poor": HIGH}, [0.6, 0.4]), "strata differ .*'poor'"),
        (Mixture([LOW], [1]), Mixture([LOW, HIGH], [0.6, 0.4]), "strata differ"),
        (CONTROL, Mixture(TREATED.curves, [0.5, 0.5]), "'low' has 0.6 in the control .* 0.5"),
        (Mixture([CURED, HIGH], [0.3, 0.7]), Mixture([CURED, LOW], [0.3, 0.7]), "it is cured"),
        (
            *[Mixture([PiecewiseExponential(1e-9), arm], [0.3, 0.7]) for arm in (HIGH, LOW)],
            "it is cured",
        ),
        (
            *[Mixture({"Cured": LOW, "others": arm}, [0.3, 0.7]) for arm in (HIGH, LOW)],
            "refers to cure",
        ),
    ],
)
def test_curves_that_are_not_baseline_strata_are_refused(control, treated, message):
    with pytest.raises(ValueError, match=message):
        planned(control, treated)


def test_a_misspelt_option_and_a_multi_arm_plan_are_refused():
    with pytest.raises(ValueError, match='unless it is "strata"'):
        RMSTPowerPlanner(TAU).fit_curves(CONTROL, TREATED, variance_reduction="stratum")
    with pytest.raises(ValueError, match=r'MultiArmPlanner cannot use .*"strata"'):
        MultiArmPlanner(RMSTPowerPlanner(TAU), [2, 2]).fit_curves(
            CONTROL, variance_reduction="strata"
        )


@ignore_advice
def test_a_growing_tau_gives_each_look_its_own_reduction():
    # Everyone has been followed to each look's tau, so a look is like a trial with one analysis.
    trial = replace(UNEVEN, dropout=None)
    looks = GROWING | {"cutoffs": [10, 18, 26]}
    design = SequentialPlanner(trial.planner(censoring=FollowUp(1, 25)), **looks)
    design.fit_curves(*trial.curves(), variance_reduction="strata")
    expected = [500 / trial.variances(tau)[1] for tau in looks["taus"]]
    assert_allclose(design.boundaries(500)["information"], expected, rtol=1e-4)


@pytest.mark.parametrize("looks", [GROWING, {"cutoffs": [30, 36]}], ids=["growing", "fixed"])
def test_simulated_looks_reject_as_planned(looks):
    design = with_looks(CENSORED, **looks)
    n, run = design.sample_size(), {"n_trials": 2000, "looks": design, "random_state": 0}
    trials = simulate_trials(design_scenario(design), CENSORED.analysis(), n=n, **run).trials
    for look, probability in design.boundaries(n)["reject"].items():
        rejected = (trials["reject"] & (trials["look"] == look)).mean()
        assert rejected == pytest.approx(probability, abs=four_errors(probability, 2000))


@ignore_advice
def test_a_real_look_has_the_planned_information():
    design, rng, n = with_looks(CENSORED, **GROWING), np.random.default_rng(0), 40_000
    X, time, arm = CENSORED.uncensored(n, rng)
    entry = rng.uniform(0, 24, n)
    followed, seen = np.minimum(18 - entry, rng.exponential(100, n)), entry < 18
    y = make_outcome(np.minimum(time, followed)[seen], (time <= followed)[seen], arm=arm[seen])
    look = interim_analysis(
        design, CENSORED.analysis(), X[seen], y, n_planned=n, entry=entry[seen], cutoff=18
    )
    information = look.history["std_error"].item() ** -2
    assert information == pytest.approx(design.boundaries(n)["information"][1], rel=0.03)


@pytest.mark.parametrize("trial", [UNEVEN, TRIALS["3:1, censored, cure within the strata"]])
def test_the_scenario_draws_the_stratum_as_the_covariate(trial):
    design = trial.design()
    X, y = design_scenario(design).sample(300_000, random_state=0)
    assert list(X) == ["stratum"]
    assert_allclose(X["stratum"].value_counts(normalize=True, sort=False), trial.weights, atol=4e-3)
    large = trial.analysis().fit(X, y)
    assert large.estimate_ == pytest.approx(design.effect_, abs=4 * large.std_error_)
    assert large.variance_reduction_ == pytest.approx(design.variance_reduction_, abs=0.005)


@pytest.mark.parametrize("ratio", [1.0, 0.5, 1.3])
def test_another_effect_moves_every_stratum_by_one_factor(ratio):
    hazards = np.array([0.02, 0.15])
    treated, control = ((1 - np.exp(-h * TAU)) / h for h in (ratio * hazards, hazards))
    effect = float(np.dot([0.6, 0.4], treated - control))
    scenario = design_scenario(planned(treated=CONTROL.with_hazard_ratio([1, 0.5])), effect=effect)
    assert scenario.true_difference(TAU) == pytest.approx(effect, abs=1e-5)
    X, y = scenario.sample(100_000, random_state=0)
    for stratum, hazard in zip(["low", "high"], hazards, strict=True):
        time = y["time"][(X["stratum"] == stratum) & (y["arm"] == 1)]
        assert 1 / time.mean() == pytest.approx(ratio * hazard, rel=4 / np.sqrt(time.size))


def test_an_effect_that_no_ratio_gives_is_refused():
    with pytest.raises(NotEstimableError, match="No hazard ratio within the strata gives"):
        design_scenario(planned(), effect=20)


def test_calibration_and_a_simulated_review_agree_with_the_formula():
    design, analysis = CENSORED.design(), CENSORED.analysis()
    n = design.sample_size()
    calibrated = calibrate_size(design, analysis, n_trials=1500, random_state=0)
    assert calibrated.n_total == pytest.approx(n, rel=0.09)  # four Monte Carlo errors
    assert "stratum was drawn at random" in calibrated.report()
    run = {"review": ReviewPlan(design, n_max=2 * n, n_reviewed=n // 2), "random_state": 0}
    reviewed = simulate_trials(design_scenario(design), analysis, n=n, n_trials=300, **run)
    assert reviewed.trials["n"].median() == pytest.approx(n, rel=0.03)


def test_a_review_warns_by_how_much_pooling_undersizes_the_trial():
    trial = StratifiedTrial(treated_fraction=0.75, ratios=(0.3, 0.6, 1.1), dropout=(0.01, 0.01))
    design, (X, y) = trial.design(), trial.generate(100_000, np.random.default_rng(0))
    with pytest.warns(OptimisticPlanWarning, match="pooled data cannot show"):
        review = blinded_review(design, X, y, n_planned=design.sample_size())
    factor = float(re.search(r"requires by (\d\.\d+)", " ".join(review.warnings))[1])
    assert factor > 1.08
    assert factor * review.n_required == pytest.approx(design.sample_size(), rel=0.025)


def test_a_review_with_equal_arms_does_not_warn_and_takes_competing_events():
    design, (X, y) = CENSORED.design(), CENSORED.generate(400, np.random.default_rng(0))
    assert blinded_review(design, X, y, n_planned=560).warnings == ()
    cause = np.where(np.arange(400) % 10 == 0, 2, 1) * y["event"]
    competing = make_outcome(y["time"], cause, competing=2)
    # A review takes only the difference from the design's curves.
    stated = CENSORED.planner(effect=design.effect_)
    sizes = [blinded_review(each, X, competing, n_planned=560).n_total for each in (design, stated)]
    assert sizes[0] == sizes[1]


def test_the_report_says_where_the_hazard_ratio_acts():
    text = planned().report(unit="months")
    assert "a hazard ratio of 0.700 within each stratum" in text
    assert '"low" is 60.0% of the subjects, with exponential survival and a median of 34.66' in text
    assert "stratum is known at baseline" in text
    each = planned(treated=CONTROL.with_hazard_ratio([0.8, 0.6])).report()
    assert '0.800 in "low" and 0.600 in "high"' in each
    delayed = Mixture({"low": LOW, "high": PiecewiseExponential([0.15, 0.05], [3])}, [0.6, 0.4])
    assert (
        "Effect: the difference between the two assumed curves" in planned(treated=delayed).report()
    )
    whole = RMSTPowerPlanner(TAU, effect_shape=ProportionalHazards(hazard_ratio=0.7))
    assert "the whole curve, and not within each stratum" in whole.fit_curves(CONTROL).report()


def test_the_reports_code_makes_the_mixtures_again():
    curves = replace(UNEVEN, shape=1.4, cured=(0.3, 0, 0)).curves()
    design = RMSTPowerPlanner(TAU, censoring=Mixture([CURED, LOW], [0.5, 0.5])).fit_curves(*curves)
    (code,) = re.findall(r"^```python\n(.*?)^```", design.report(), re.M | re.S)
    exec(code, names := {})
    assert (names["design"].sigma2_, names["design"].effect_) == (design.sigma2_, design.effect_)
