import pickle
from types import SimpleNamespace

import lifelines
import numpy as np
import pytest
from scipy import stats

from rmst_aug import AugmentedRMST, RMSTPowerPlanner, make_outcome
from rmst_aug._sklearn.results import result_of
from rmst_aug.curves import FollowUp, PiecewiseExponential, ProportionalHazards
from rmst_aug.exceptions import FewAtRiskWarning
from rmst_aug.simulation import (
    CurveScenario,
    Minimization,
    ResampledScenario,
    StratifiedBlocks,
    paper_scenario,
)
from rmst_aug.validation._reference_values import expected as reference
from tests.common import THREE, monte_carlo
from tests.designs import simulate

NEVER = PiecewiseExponential(0)


def follows(sample, sf):
    return stats.kstest(sample, lambda t: 1 - sf(t)).pvalue > 1e-3


def test_the_papers_model_as_it_is_written():
    rng, n = np.random.default_rng(0), 100_000
    b1, b2, e, e1, e2 = rng.standard_normal((5, n))
    literal = [
        b1 + e1,
        b2 + e2,
        -np.log(stats.norm.cdf((b1 + b2 + e) / np.sqrt(3))) / (np.log(5) / 5),
    ]
    X, y = paper_scenario("1a", censoring=None).sample(n, random_state=0)
    np.testing.assert_allclose(
        np.cov([X["V1"], X["V2"], y["time"]]), np.cov(literal), rtol=0.04, atol=0.04
    )
    X, y = paper_scenario("1b", censoring=None).sample(n, random_state=0)
    assert abs(np.corrcoef(X["V1"], y["time"])[0, 1]) < 4 / np.sqrt(n)


def test_mismatched_reference_data():
    X, y = paper_scenario("2a").reference(matched=False, random_state=0)
    assert (len(X), len(y)) == (200, 200)
    assert X.max().max() < 1 < paper_scenario("2a").reference(random_state=0)[0].max().min()


@pytest.mark.parametrize(
    "curve",
    [
        PiecewiseExponential([0.5, 0, 0.2], [1, 2]),
        stats.lognorm(1),
        SimpleNamespace(sf=stats.weibull_min(0.4).sf),
    ],
)
def test_times_follow_their_curves(curve):
    _, y = CurveScenario(NEVER, curve, treated_fraction=0.8).sample(20_000, random_state=0)
    assert y["arm"].mean() == monte_carlo(0.8, 20_000)
    assert np.array_equal(y["event"], y["arm"] == 1)
    assert follows(y["time"][y["arm"] == 1], curve.sf)


@pytest.mark.parametrize(
    "censoring",
    [FollowUp(3, 2, 0.1, accrual_rates=[1, 4], accrual_breaks=[1]), stats.uniform(1, 2)],
)
def test_censoring_follows_its_curve(censoring):
    _, y = CurveScenario(NEVER, NEVER, censoring=censoring).sample(20_000, random_state=0)
    assert follows(y["time"], censoring.sf)


def test_a_kaplan_meier_curve_gives_its_own_times():
    curve = lifelines.KaplanMeierFitter().fit([1, 2.5, 2.5, 4], [1, 1, 1, 0])
    _, y = CurveScenario(curve, curve).sample(4000, random_state=0)
    assert set(zip(y["time"], y["event"], strict=True)) == {(1, True), (2.5, True), (4, False)}
    assert np.mean(y["time"] == 2.5) == monte_carlo(0.5, 4000)


def test_the_chance_of_an_estimate_is_rmstdesigns():
    curves = PiecewiseExponential(0.6), PiecewiseExponential(0.4)
    scenario = CurveScenario(*curves, censoring=FollowUp(3, 1.2), randomization=StratifiedBlocks())
    result = simulate(scenario, AugmentedRMST(4), n=100, n_trials=10_000)
    assert 1 - result.n_not_estimable / 10_000 == monte_carlo(
        reference("short_follow_up_design")[1], 10_000
    )


def test_every_block_is_balanced():
    blocks = StratifiedBlocks({"V1": [0], "V2": [-1, 1]}, block_size=6)
    X, y = paper_scenario("1a", randomization=blocks, treated_fraction=2 / 3).sample(
        900, random_state=0
    )
    strata = X.groupby([X["V1"] > 0, np.digitize(X["V2"], [-1, 1])])
    assert strata["stratum"].nunique().tolist() == [1] * 6
    for rows in strata.indices.values():
        whole = y["arm"][rows][: len(rows) // 6 * 6].reshape(-1, 6)
        assert set(whole.sum(axis=1)) == {4}
        assert len(np.unique(whole, axis=0)) > 3


@pytest.mark.parametrize("share", [1 / 2, 2 / 3])
def test_minimization_balances_each_factor_and_gives_everyone_the_planned_chance(share):
    scheme = Minimization({"V1": [0], "V2": [-1, 1]})
    scenario = paper_scenario("1a", randomization=scheme, treated_fraction=share)
    X, y = scenario.sample(2000, random_state=0)
    assert (X["V2_level"].cat.codes == np.digitize(X["V2"], [-1, 1])).all()
    for name in ("V1_level", "V2_level"):  # simple randomization would leave an SD of 11 to 16
        assert (y["arm"] - share + 0 * X["V1"]).groupby(
            X[name], observed=True
        ).sum().abs().max() < 5
    arms = result_of(scenario).trials(np.random.default_rng(0), (8000, 7)).arm
    assert arms.mean(axis=0).tolist() == [monte_carlo(share, 8000)] * 7


def test_minimization_serves_a_simulation_and_its_report():
    scenario = paper_scenario("1a", randomization=Minimization({"V1": [0]}, probability=0.9))
    result = simulate(scenario, AugmentedRMST(3), n=200, n_trials=2000)
    assert result.power == monte_carlo(0.05, 2000)
    assert "from rmst_aug.simulation import Minimization" in result.report()


def test_minimization_that_cannot_be_done():
    for options in ({"by": []}, {"probability": 0.3}, {"probability": 80}, {"imbalance": "sd"}):
        with pytest.raises(ValueError, match=next(iter(options))):
            Minimization(**{"by": ["V1"]} | options)
    with pytest.raises(ValueError, match="thirds as 1/3"):
        paper_scenario("1a", randomization=Minimization({"V1": [0]}), treated_fraction=0.667)


def test_blocks_open_under_the_name_that_old_pickles_give():
    stored = b"crmst_aug.simulation._randomization\nStratifiedBlocks\n."
    assert pickle.loads(stored) is StratifiedBlocks


def test_strata_that_cannot_be_made():
    with pytest.raises(ValueError, match="whole subjects"):
        paper_scenario("1a", randomization=StratifiedBlocks(), treated_fraction=2 / 3)
    for by, message in ((["V1"], "need cut points"), (["age"], "Cannot stratify by 'age'")):
        with pytest.raises(ValueError, match=message):
            paper_scenario("1a", randomization=StratifiedBlocks(by)).sample(10)


def test_resampling_gives_the_datas_curve_and_the_chosen_effect(earlier):
    shape = ProportionalHazards(delay=300)
    scenario = ResampledScenario(
        earlier.X[THREE], earlier.y, tau=1825, effect=150, effect_shape=shape
    )
    X, y = scenario.sample(200_000, random_state=0)
    summary = AugmentedRMST(1825).fit(X, y).summary().loc["unadjusted"]
    fitted = lifelines.KaplanMeierFitter().fit(earlier.y["time"], earlier.y["event"])
    control = fitted.predict(np.arange(1825)).sum()
    for row, truth in (("control", control), ("difference", 150)):
        assert summary.loc[row, "estimate"] == pytest.approx(
            truth, abs=4 * summary.loc[row, "std_error"]
        )
    assert scenario.true_difference(300) == 0
    with pytest.raises(ValueError, match="follows subjects to tau=1825"):
        scenario.true_difference(2000)


@pytest.mark.parametrize("lighter", [False, True])
def test_resampling_keeps_the_link_under_heavy_censoring(lighter):
    """Against the scenario that made the data, whether its censoring is kept or lifted."""
    reference = paper_scenario("1a").reference(6000, random_state=0)
    censoring = {"censoring": FollowUp(1, 5)} if lighter else {}
    made = [ResampledScenario(*reference, tau=5, **censoring), paper_scenario("1a", **censoring)]
    ours, truth = (RMSTPowerPlanner(5).fit(*s.sample(60_000, random_state=1)) for s in made)
    assert ours.sigma2_ == pytest.approx(truth.sigma2_, rel=0.04)
    assert ours.variance_reduction_ == pytest.approx(truth.variance_reduction_, abs=0.035)


def test_resampling_a_curve_that_reaches_zero():
    y = make_outcome([1, 2, 2, 3], [1, 0, 1, 1])
    with pytest.warns(FewAtRiskWarning, match="falls from 0.50 to 0"):
        scenario = ResampledScenario(None, y, tau=5, censoring=NEVER)
    _, drawn = scenario.sample(4000, random_state=0)
    assert drawn["event"].all()
    assert np.mean(drawn["time"] == 3) == monte_carlo(0.5, 4000)
