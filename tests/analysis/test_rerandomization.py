"""The re-randomization test, and what it shares with the tipping-point analysis."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from scipy.special import ndtri
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

from rmst_aug import (
    AugmentedRMST,
    ForwardE2Selector,
    MultiArmRMST,
    RMSTPowerPlanner,
    make_outcome,
    randomization_test,
    report,
    tipping_point,
)
from rmst_aug._core.assignment import Minimizer, block_slots, permuted_blocks
from rmst_aug._sklearn.pipelines import steps_of
from rmst_aug.exceptions import (
    EstimabilityWarning,
    ImbalanceWarning,
    RMSTWarning,
    SmallSampleWarning,
)
from rmst_aug.sequential import SequentialPlanner
from rmst_aug.simulation import Minimization, StratifiedBlocks, paper_scenario
from tests.analysis.test_tipping import TWELVE
from tests.common import ignore_advice, monte_carlo, printed, random_trial

FEW = {"n_resamples": 99, "random_state": 0}
CUTS = {"V1": [0], "V2": [0]}
GREATER = AugmentedRMST(9, alternative="greater")
CHECKS = {
    "tipping": lambda analysis, X, y: tipping_point(analysis, X, y, lost=~y["event"]),
    "redrawn": lambda analysis, X, y: randomization_test(analysis, X, y, **FEW),
}


class CentredByArm(TransformerMixin, BaseEstimator):
    def fit(self, X, y):
        self.mean_ = X[y["arm"] == 1].mean(axis=0)
        return self

    def transform(self, X):
        return np.abs(X - self.mean_)


def trial_under(scheme, share=0.5, n=203):
    scenario = paper_scenario("1a", randomization=scheme, treated_fraction=share)
    return AugmentedRMST(3, treated_fraction=share), *scenario.sample(n, random_state=0)


@ignore_advice
def test_twelve_subjects_give_an_independent_implementations_values():
    covariate = np.array([[1, 0, 1, 2, 3, 2, 0, 1, 2, 1, 2, 3]]).T
    for X, z, count in ((None, "0.913351", 180), (covariate, "1.281887", 144)):
        found = randomization_test(GREATER, X, TWELVE, n_resamples=924)
        assert (found.statistic, found.p_value) == (printed(z), count / 924)
        assert (found.p_value_se, found.null_distribution.size) == (0, 924)
    assert randomization_test(AugmentedRMST(9), None, TWELVE).p_value == 360 / 924
    mirrored = AugmentedRMST(9, control=1, alternative="less")
    assert randomization_test(mirrored, None, TWELVE).p_value == 180 / 924
    drawn = randomization_test(GREATER, None, TWELVE, n_resamples=923, random_state=0)
    assert drawn.p_value == monte_carlo(180 / 924, 923)
    assert drawn.p_value_se == pytest.approx(np.sqrt(180 * 744 / 924**2 / 923), rel=0.1)


@ignore_advice
@pytest.mark.parametrize("competing", [False, True])
@pytest.mark.parametrize(
    "analysis",
    [
        AugmentedRMST(3, start=1, center=False),
        AugmentedRMST(3, small_sample=True, treated_fraction=0.6),
        AugmentedRMST(3, regressor=DecisionTreeRegressor(max_depth=2), random_state=1),
        make_pipeline(ForwardE2Selector(3, n_features_to_select=1), AugmentedRMST(3)),
        make_pipeline(CentredByArm(), AugmentedRMST(3)),
    ],
)
def test_each_draw_has_the_z_of_a_fit_to_its_arms(analysis, competing):
    (X, y), rng = random_trial(90, 2, tied=True), np.random.default_rng(0)
    status = y["event"] * (1 + (np.arange(90) % 3 == 0) * competing)
    draws, expected = np.array([y["arm"], *(rng.permutation(y["arm"]) for _ in range(4))]), []
    outcomes = [
        make_outcome(y["time"], status, a, competing=2 if competing else None) for a in draws
    ]
    for outcome in outcomes:
        fitted = steps_of(clone(analysis).fit(X, outcome))[-1]
        expected.append(ndtri(fitted.p_value_ / 2))
    found = randomization_test(analysis, X, outcomes[0], randomization=draws)
    assert -np.abs(found.null_distribution) == pytest.approx(expected)


@ignore_advice
def test_a_short_arm_is_carried_flat_and_an_undefined_z_counts_in_both_tails():
    # The treated have 1, 2 and 3+: an area of 1 + 2/3 + 3/3 to tau = 5, with a variance of
    # (5/3)²/6 + 1/2. The controls have 4, 5+ and 5+: 14/3, with a variance of (2/3)²/6.
    y = make_outcome([1, 2, 3, 4, 5, 5], [1, 1, 0, 1, 0, 0], [1, 0, 1, 0, 1, 0])
    draws = [[1, 1, 1, 0, 0, 0], [1, 0, 0, 0, 0, 0], [1] * 6, [0] * 6, [1, 0, 1, 0, 1, 0]]
    for alternative, extreme in (("greater", 4), ("less", 5), ("two-sided", 5)):
        with pytest.warns(EstimabilityWarning, match="In 3 of 5 draws"):
            found = randomization_test(
                AugmentedRMST(5, alternative=alternative), None, y, randomization=draws
            )
        assert found.p_value == (1 + extreme) / 6
    assert found.null_distribution[0] == pytest.approx(-2 / np.sqrt(25 / 54 + 1 / 2 + 4 / 54))


def test_unfinished_blocks_are_the_start_of_whole_ones():
    strata = np.array([0, 1, 0, 0, 1, 0, 0, 0])  # a block and a half, and half a block
    slots, block = block_slots(strata, 4), np.array([1, 1, 0, 0])
    arms = permuted_blocks(slots, block, 6000, np.random.default_rng(0))
    assert set(arms[:, [0, 2, 3, 5]].sum(axis=1)) == {2}
    assert np.mean(arms[:, 1] & arms[:, 4]) == monte_carlo(1 / 6, 6000)
    assert np.mean(arms[:, [1, 4, 6, 7]].all(axis=1)) == monte_carlo(1 / 36, 6000)


@pytest.mark.parametrize("arms", [[1, 0], [1, 1, 0]])
@pytest.mark.parametrize("measure", [np.ptp, np.var])
@pytest.mark.parametrize("chance", [0.8, 1.0])
def test_minimization_gives_each_sequence_the_chance_that_its_definition_does(
    arms, measure, chance
):
    levels, k = np.array([[0, 2], [0, 3], [1, 2], [0, 2], [0, 3]]), len(arms)
    expected = dict.fromkeys(product((0, 1), repeat=5), 0.0)
    for virtual in product(range(k), repeat=5):
        counts, probability = np.zeros((4, k)), 1.0
        for level, choice in zip(levels, virtual, strict=True):
            totals = np.array([measure(counts[level] + one, axis=1).sum() for one in np.eye(k)])
            best = np.isclose(totals, totals.min())
            preferred = best[choice] / best.sum()
            probability *= preferred * chance + (1 - preferred) * (1 - chance) / (k - 1)
            counts[level, choice] += 1
        expected[tuple(arms[v] for v in virtual)] += probability
    rule, rng = Minimizer(np.array(arms), chance, measure is np.ptp), np.random.default_rng(0)
    for given in (levels, np.repeat(levels[..., None], 20_000, axis=-1)):
        seen = np.bincount(rule.draw(given, 20_000, rng) @ 2 ** np.arange(4, -1, -1), minlength=32)
        means = 20_000 * np.array(list(expected.values()))
        assert (np.abs(seen - means) <= 4.5 * np.sqrt(means)).all()
    for sequence, probability in expected.items():
        assert (rule.first_impossible(levels, np.array(sequence)) is None) == (probability > 0)


@pytest.mark.parametrize("scheme", [StratifiedBlocks(CUTS), Minimization(CUTS)])
def test_balancing_prognostic_factors_narrows_the_unadjusted_null(scheme):
    analysis, X, y = trial_under(scheme, n=1003)
    found = randomization_test(
        analysis, None, y, randomization=scheme, factors=X, n_resamples=2000, random_state=0
    )
    shuffled = randomization_test(analysis, None, y, n_resamples=2000, random_state=0)
    # Balance takes out the share of the variance that the factors explain.
    balanced = X.select_dtypes("category")
    left = np.sqrt(1 - clone(analysis).fit(balanced, y).variance_reduction_)
    assert found.null_distribution.std() == pytest.approx(left, abs=0.05)
    assert found.null_distribution.std() < shuffled.null_distribution.std()
    assert shuffled.null_distribution.std() == pytest.approx(1, abs=0.06)
    found = pickle.loads(pickle.dumps(found))
    exec(
        found.report().split("```")[1].removeprefix("python"), names := dict(X=None, y=y, factors=X)
    )
    assert repr(names["result"]) == repr(found)


def test_a_seed_gives_one_answer_on_any_workers_and_shows_progress(capsys):
    analysis, X, y = trial_under(scheme := Minimization(CUTS))
    options = {"randomization": scheme, "n_resamples": 2100, "random_state": 3}
    alone = randomization_test(analysis, X, y, progress=True, **options)
    assert "2100/2100" in capsys.readouterr().err
    with parallel_config(backend="threading"):
        shared = randomization_test(analysis, X, y, n_jobs=2, **options)
    np.testing.assert_array_equal(alone.null_distribution, shared.null_distribution)
    assert np.unique(alone.null_distribution).size == 2100


@ignore_advice
def test_assignments_that_the_scheme_could_not_give_are_named():
    blocks, y = StratifiedBlocks(["site"]), TWELVE[[0, 6, 1, 7, 2, 8, 9, 3, 10, 11, 4, 5]]
    sites = pd.DataFrame({"site": list("aaaaabbabbaa")}, index=range(101, 113))
    with pytest.raises(ValueError, match=r"2 of 3 blocks.*4 treated of 4.*105, 108, 111, 112"):
        randomization_test(AugmentedRMST(4), sites, y, randomization=blocks)
    with pytest.raises(ValueError, match=r"3 treated of 3, .*105, 108, 111"):  # unfinished
        randomization_test(AugmentedRMST(4), None, y[:11], randomization=blocks, factors=sites[:11])

    analysis, X, y = trial_under(strict := Minimization(CUTS, probability=1))
    randomization_test(analysis, X, y, randomization=strict, **FEW)
    with pytest.raises(ValueError, match="the other arm was due in row with index"):
        randomization_test(analysis, X[::-1], y[::-1], randomization=strict, **FEW)
    _, X, y = trial_under(Minimization(CUTS), 2 / 3)  # and the analysis says 1:1
    with pytest.warns(
        ImbalanceWarning, match="exceeds every simulated imbalance in rows with index"
    ):
        randomization_test(AugmentedRMST(3), X, y, randomization=Minimization(CUTS), **FEW)


@pytest.mark.parametrize("scheme", [StratifiedBlocks(CUTS, block_size=6), Minimization(CUTS)])
def test_unequal_arms_warn_unless_the_analysis_adjusts_for_the_scheme(scheme):
    analysis, X, y = trial_under(scheme, 2 / 3)
    assert randomization_test(analysis, X, y, randomization=scheme, **FEW).warnings == ()
    with pytest.warns(ImbalanceWarning, match="does not adjust for all"):
        randomization_test(analysis, X[["V1", "V2"]], y, randomization=scheme, **FEW)


def test_it_does_not_warn_of_the_level_that_it_mends():
    X, y = random_trial(70, 6)
    with pytest.warns(SmallSampleWarning):
        AugmentedRMST(2).fit(X, y)
    assert randomization_test(AugmentedRMST(2), X, y, **FEW).warnings == ()
    with pytest.warns(SmallSampleWarning, match="no p-value can be below"):
        randomization_test(AugmentedRMST(2), X, y, n_resamples=19)


def test_a_vendors_columns_must_follow_the_subjects(trial):
    analysis, rng = AugmentedRMST(1825, control="Lev"), np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=583)}, index=np.arange(583) + 1000)
    draws = pd.DataFrame([rng.permutation(trial.y["arm"]) for _ in range(60)])
    named = draws.set_axis(X.index.astype(str), axis=1)
    found = (randomization_test(analysis, X, trial.y, randomization=d) for d in (draws, named))
    assert next(found).p_value == next(found).p_value
    with pytest.raises(ValueError, match="position 0 is 1582 in one and 1000"):
        randomization_test(analysis, X, trial.y, randomization=named.iloc[:, ::-1])


def test_a_vendors_draws_are_read_by_label_and_checked(trial):
    analysis, rng = AugmentedRMST(1825, control="Lev"), np.random.default_rng(0)
    labels = np.array([rng.permutation(trial.y["arm"]) for _ in range(60)])

    def null(draws):
        return randomization_test(analysis, None, trial.y, randomization=draws).null_distribution

    np.testing.assert_array_equal(null(pd.DataFrame(labels)), null(labels == "Lev+5FU"))
    stuck = labels.copy()
    stuck[:, 7] = "Lev" if trial.y["arm"][7] != "Lev" else "Lev+5FU"
    for draws, message in (
        (labels.T, "Transpose it"),
        ([labels[0], labels[1, 1:]], "a column for each of the 583 subjects"),
        (np.where(labels == "Lev", "Obs", labels), "holds 'Obs'"),
        (np.where(labels == "Lev", np.nan, 1), "missing values"),
        (stuck, r"own arm to row 7 \("),
        (rng.random((200, labels.shape[1])) < 0.75, "The draws treat 7"),
    ):
        with pytest.raises(ValueError, match=message):
            null(draws)


def test_what_it_cannot_do_is_refused_with_the_reason():
    analysis, X, y = trial_under(None)
    with pytest.raises(ValueError, match="no meaning at a margin"):
        randomization_test(AugmentedRMST(3, alternative="greater", margin=0.1), X, y)
    with pytest.raises(TypeError, match="randomization must be None"):
        randomization_test(analysis, X, y, randomization="blocks")
    for options, message in (
        ({"factors": X}, "randomization names none"),
        ({"randomization": Minimization(["v1"])}, "neither X nor factors.*Did you mean 'V1'"),
        ({"randomization": Minimization(["V1"])}, "need cut points"),
        ({"randomization": Minimization(CUTS), "factors": X[::-1]}, "different orders"),
        ({"randomization": Minimization(CUTS), "factors": X.mask(X > 2)}, "missing values"),
    ):
        with pytest.raises(ValueError, match=message):
            randomization_test(analysis, X, y, **options)


@pytest.mark.parametrize("check", CHECKS.values(), ids=CHECKS)
def test_both_checks_refuse_other_analyses_with_the_reason(check):
    for analysis, message in (
        (MultiArmRMST(3), "works with two arms"),
        (AugmentedRMST(3, censoring_model="cox"), "cannot take a censoring_model: "),
        (SequentialPlanner(RMSTPowerPlanner(3, 0.3)), "With interim looks"),
    ):
        with pytest.raises((TypeError, ValueError), match=message):
            check(analysis, *random_trial(100, 2))


@ignore_advice
@pytest.mark.parametrize("check", CHECKS.values(), ids=CHECKS)
def test_both_checks_see_through_wrappers_and_change_no_argument(check):
    X, y = random_trial(200, 2)
    expected = repr(check(AugmentedRMST(3), X, y))
    for wrapped in (
        AugmentedRMST(3),
        FrozenEstimator(AugmentedRMST(3).fit(X[:99], y[:99])),
        make_pipeline(FrozenEstimator(StandardScaler().fit(X[:99])), AugmentedRMST(3)),
        make_pipeline(StandardScaler(), "passthrough", make_pipeline(AugmentedRMST(3))),
        make_pipeline(StandardScaler(), FrozenEstimator(AugmentedRMST(3).fit(X[:99], y[:99]))),
        GridSearchCV(AugmentedRMST(3), {"center": [True]}, cv=2).fit(X, y),
    ):
        before = pickle.dumps((wrapped, X, y))
        found = check(wrapped, X, y)
        assert repr(found) == expected
        assert pickle.dumps((wrapped, X, y)) == before
        assert report(found, unit="years") == found.report(unit="years")


def test_a_warning_about_the_level_names_it_where_it_applies():
    X, y = random_trial(60, 6)
    for options, named in (({}, True), ({"alternative": "greater", "margin": 0.2}, False)):
        with pytest.warns(RMSTWarning) as raised:
            AugmentedRMST(3, **options).fit(X, y)
        assert any("randomization_test" in str(each.message) for each in raised) == named
