"""A size settled by simulation."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from scipy import stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from rmst_aug import (
    AugmentedRMST,
    ForwardE2Selector,
    MultiArmPlanner,
    MultiArmRMST,
    RMSTPowerPlanner,
    load_design,
    make_outcome,
    save_design,
)
from rmst_aug.curves import FollowUp, PiecewiseExponential
from rmst_aug.exceptions import (
    EstimabilityWarning,
    NotEstimableError,
    RMSTWarning,
    SmallSampleWarning,
)
from rmst_aug.sequential import SequentialPlanner
from rmst_aug.simulation import CurveScenario, ResampledScenario, calibrate_size, design_scenario
from rmst_aug.simulation._resampled import without_chance_fit
from rmst_aug.simulation._size_search import Run, SizeSearch

CONTROL, TREATED = PiecewiseExponential(0.4), PiecewiseExponential(0.18)
TEST = AugmentedRMST(4, small_sample=True)


def planned(**options):
    return RMSTPowerPlanner(4, **options).fit_curves(CONTROL, TREATED)


def calibrated(design, analysis=TEST, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RMSTWarning)
        return calibrate_size(design, analysis, **{"n_trials": 400, "random_state": 0} | options)


def reference(seed, n=100, link=0.0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 10))).add_prefix("x")
    time = rng.exponential(2.5 * np.exp(link * X["x0"].to_numpy()))
    return X, make_outcome(np.minimum(time, 4), time < 4)


def searched(power, start, seed=0):
    rng = np.random.default_rng(seed)

    def simulate(n, count):
        return Run(n, count, rng.binomial(count, power(n)) / count, 0.0)

    search = SizeSearch(simulate, 0.8, 1.96, 20_000, 4, 25 * start)
    return search.size(start), search.runs


@pytest.mark.parametrize("start", [40, 200, 330, 3000])
@pytest.mark.parametrize(
    "power",
    [
        lambda n: stats.norm.cdf(0.16 * n**0.5 - 1.96),
        lambda n: stats.norm.cdf(0.5 * n**0.5 - 8),
        lambda n: stats.norm.cdf(0.2 * n**0.5 - 1.96) * (1 - 0.993**n),
    ],
    ids=["large-sample", "steep", "often not estimable"],
)
def test_the_search_finds_a_known_curves_crossing_in_few_trials(power, start):
    for seed in range(5):
        n, runs = searched(power, start, seed)
        assert power(n) == pytest.approx(0.8, abs=0.01)  # four Monte Carlo errors
        assert sum(run.n_trials for run in runs) <= 2 * 20_000


def test_a_power_that_levels_off_ends_the_search():
    with pytest.raises(NotEstimableError, match=r"No size up to n=2500.*target power of 0\.8"):
        searched(lambda n: 0.6 * stats.norm.cdf(0.3 * n**0.5 - 1.96), 100)


def test_the_size_has_its_power_in_independent_trials_where_the_formula_fails():
    """Without censoring the RMST is a mean, so plain NumPy can run the trials."""
    truth = [(1 - np.exp(-4 * rate)) / rate for rate in (0.1, 0.32)]
    design = RMSTPowerPlanner(4, truth[1] - truth[0]).fit_curves(PiecewiseExponential(0.1))
    result = calibrated(design, AugmentedRMST(4), n_trials=4000)

    def power(n):
        rng = np.random.default_rng(1)
        arm = rng.random((20_000, n)) < 0.5
        time = np.minimum(rng.exponential(1 / np.where(arm, 0.32, 0.1)), 4)
        arms = [np.ma.array(time, mask=mask) for mask in (arm, ~arm)]
        error = np.sqrt(sum(each.var(axis=1) / each.count(axis=1) for each in arms))
        return np.mean(np.abs(arms[1].mean(axis=1) - arms[0].mean(axis=1)) > 1.96 * error)

    assert power(result.n_formula) < 0.76
    assert power(result.n_total) == pytest.approx(0.805, abs=0.025)
    assert result.power_se == pytest.approx((0.16 / 4000) ** 0.5, rel=0.1)
    assert result.search["n_trials"].sum() + 2 * result.n_trials <= 4 * 4000


def test_workers_and_a_design_file_give_the_same_answer(tmp_path):
    save_design(planned(), tmp_path / "design.json")
    first = calibrated(planned(), step=10)
    with parallel_config(backend="threading"):
        second = calibrated(load_design(tmp_path / "design.json"), step=10, n_jobs=2)
    assert first.n_total % 10 == first.n_formula % 10 == 0
    assert first.report() == second.report()
    pd.testing.assert_frame_equal(first.search, second.search)


def test_the_report_states_the_work_and_repeats_it():
    result = pickle.loads(pickle.dumps(calibrated(design := planned())))
    text = result.report(unit="years")
    for words in (f"**{result.n_total} subjects**", "assumed curves", "400 fresh", "Monte Carlo"):
        assert words in text
    names = {"design": design}
    exec(text.split("```python")[1].split("```")[0], names)
    assert repr(names["result"]) == repr(result)


def test_each_goal_has_its_own_size():
    results = {}
    for goal in ("any", "each", "all"):
        design = MultiArmPlanner(RMSTPowerPlanner(4), hazard_ratios=[0.35, 0.35], goal=goal)
        results[goal] = calibrated(design.fit_curves(CONTROL), MultiArmRMST(4), n_trials=400)
        assert results[goal].n_total == pytest.approx(results[goal].n_formula, rel=0.2)
    assert results["any"].power == results["any"].simulation.power
    assert results["each"].power == results["each"].simulation.power_each.min()
    assert results["all"].power == results["all"].simulation.power_all


def test_the_goal_leaves_out_pairs_of_treated_arms():
    design = MultiArmPlanner(RMSTPowerPlanner(4), hazard_ratios=[0.35, 0.35]).fit_curves(CONTROL)
    result = calibrated(design, MultiArmRMST(4, contrasts="pairs"), n_trials=100)
    assert result.power == result.simulation.power_each.iloc[:2].min()
    assert "only the comparisons with the control" in result.report()


def test_a_group_sequential_design_is_monitored():
    planner = RMSTPowerPlanner(4, censoring=FollowUp(6, 4), alternative="greater", alpha=0.025)
    design = SequentialPlanner(planner, cutoffs=[7, 10]).fit_curves(CONTROL, TREATED)
    result = calibrated(design)
    assert set(result.simulation.trials["look"]) == {1, 2}
    assert result.n_total == pytest.approx(result.n_formula, rel=0.2)
    assert result.tails["lower"] == 0 < result.tails["upper"] < 0.06


def test_the_null_of_non_inferiority_is_at_the_margin():
    options = {"alternative": "greater", "alpha": 0.025, "margin": 0.8}
    design = RMSTPowerPlanner(4, 0, **options).fit_curves(CONTROL)
    result = calibrated(design, AugmentedRMST(4, **options), n_trials=2000)
    assert result.tails["upper"] == pytest.approx(0.025, abs=0.014)


@pytest.mark.filterwarnings("ignore::rmst_aug.exceptions.RMSTWarning")
def test_useless_covariates_do_not_shrink_the_size():
    X, y = reference(0)
    plain, padded = (RMSTPowerPlanner(4, 0.7).fit(columns, y) for columns in (None, X))
    assert padded.sample_size() < 0.95 * plain.sample_size()
    result = calibrated(padded, n_trials=1000)
    assert result.n_total >= plain.sample_size()
    assert "chance fit" in result.report()


@pytest.mark.filterwarnings("ignore::rmst_aug.exceptions.RMSTWarning")
def test_the_allowance_for_chance_spares_real_covariates():
    def part(*data):
        return without_chance_fit(ResampledScenario(*data, tau=4), 0)[1]

    assert np.mean([part(*reference(seed)) > 0 for seed in range(40)]) <= 0.05
    X, y = reference(0, n=400, link=1.0)
    weakened, kept = without_chance_fit(ResampledScenario(X, y, tau=4), 0)
    assert 0.85 < kept < 1

    def explained(X, y):
        residuals = np.linalg.lstsq(np.c_[np.ones(len(X)), X], y["time"], rcond=None)[1]
        return 1 - residuals[0] / len(X) / y["time"].var()

    drawn = weakened.sample(100_000, random_state=0)
    assert explained(*drawn) == pytest.approx(kept * explained(X, y), abs=0.01)


@pytest.mark.filterwarnings("ignore::rmst_aug.exceptions.RMSTWarning")
def test_the_allowance_counts_the_columns_that_a_selector_left_out():
    X, y = reference(0, n=200, link=0.5)
    design = make_pipeline(ForwardE2Selector(4), RMSTPowerPlanner(4, 0.9)).fit(X, y)
    alone, among_ten = (without_chance_fit(design_scenario(design), k)[1] for k in (0, 10))
    assert among_ten < alone
    assert f"explain {among_ten:.0%} as much" in calibrated(design, n_trials=100).report()


@pytest.mark.filterwarnings("ignore::rmst_aug.exceptions.RMSTWarning")
def test_a_pipeline_on_resampled_subjects_stays_at_the_formulas_size(tmp_path):
    X, y = reference(0)
    save_design(RMSTPowerPlanner(4, 1.0).fit(X[["x0"]], y), tmp_path / "design.json")
    design, analysis = load_design(tmp_path / "design.json"), make_pipeline(StandardScaler(), TEST)
    with pytest.raises(ValueError, match=r"not saved.*scenario="):
        calibrate_size(design, analysis)
    scenario = ResampledScenario(X[["x0"]], y, tau=4, effect=1.5)
    result = calibrated(design, analysis, scenario=scenario, n_trials=100)
    assert (result.n_total, result.tails) == (result.n_formula, None)
    assert "not allowed below the formula's" in result.report()


@pytest.mark.filterwarnings("ignore::rmst_aug.exceptions.RMSTWarning")
def test_trials_with_no_estimate_and_a_wrong_level_are_told():
    with pytest.warns(EstimabilityWarning, match="of trials have no result"):
        calibrate_size(planned(censoring=FollowUp(4, 0.3)), TEST, n_trials=400, random_state=0)
    design = RMSTPowerPlanner(4, 1.3).fit(*reference(0))
    with pytest.warns(SmallSampleWarning, match="wrongly rejects.*small_sample=True"):
        calibrate_size(design, AugmentedRMST(4), n_trials=1000, random_state=0)


def test_trials_that_never_reach_tau_end_the_search():
    def generate(n, rng):
        return None, make_outcome(rng.uniform(0, 3, n), np.zeros(n, bool), np.arange(n) % 2)

    with pytest.raises(NotEstimableError, match=r"100% of the trials could not be analysed"):
        calibrated(planned(), scenario=generate)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"analysis": AugmentedRMST(3)}, "analysis has tau=3.*design has tau=4"),
        ({"analysis": AugmentedRMST(4, alpha=0.1)}, "analysis has alpha=0.1"),
        ({"scenario": CurveScenario(CONTROL, CONTROL)}, "lies in the null"),
        ({"scenario": CurveScenario(CONTROL, [TREATED] * 2)}, "same arms and allocation"),
        ({"n_trials": 10}, "n_trials"),
        ({"step": 0}, "step"),
    ],
)
def test_a_question_that_is_not_the_designs_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        calibrated(planned(), **options)


@pytest.mark.parametrize(
    ("curves", "censoring", "message"),
    [
        ((CONTROL, TREATED), None, "follows 100% of subjects to time 4, and the design 50%"),
        ((TREATED, CONTROL), FollowUp(4, 2), "opposite direction"),
    ],
)
def test_a_scenario_that_departs_from_the_design_is_pointed_out(curves, censoring, message):
    design, run = planned(censoring=FollowUp(4, 2)), {"n_trials": 200, "random_state": 0}
    with pytest.warns(RMSTWarning) as raised:
        calibrate_size(design, TEST, scenario=CurveScenario(*curves, censoring=censoring), **run)
    assert any(message in str(warning.message) for warning in raised)
    same = CurveScenario(CONTROL, TREATED, censoring=FollowUp(4, 2))
    assert not calibrate_size(design, TEST, scenario=same, **run).warnings
