"""Mixed block sizes, weighted minimization, and cut points that were meant as something else."""

import pickle
from collections import Counter
from fractions import Fraction
from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest

from rmst_aug import AugmentedRMST, randomization_test
from rmst_aug._core.assignment import longest_run_of_blocks, mixed_blocks
from rmst_aug.analysis._schemes import minimizer_of
from rmst_aug.curves import PiecewiseExponential
from rmst_aug.exceptions import ImbalanceWarning, RMSTWarning
from rmst_aug.simulation import (
    CurveScenario,
    Minimization,
    ResampledScenario,
    StratifiedBlocks,
    paper_scenario,
    simulate_trials,
)
from tests.analysis.scheme_trials import null_results, null_trial, tail_rejections
from tests.common import ignore_advice, monte_carlo

FACTORS, CUTS = ["ecog", "sex"], {"V1": [0], "V2": [-1, 1]}
MIXED = StratifiedBlocks(FACTORS, block_size=[4, 6])
WEIGHTED = Minimization(FACTORS, weights={"ecog": 2, "sex": 1})


def rerandomize(scheme, factors, y):
    options = {"factors": factors, "n_resamples": 99, "random_state": 0}
    return randomization_test(AugmentedRMST(2), None, y, randomization=scheme, **options)


def sequence_probabilities(blocks, n):
    """The exact probability of each sequence of the first n arms, by listing every block."""
    if n <= 0:
        return {(): 1.0}
    probabilities = Counter()
    for block in blocks:
        orders = set(permutations(block))
        rests = sequence_probabilities(blocks, n - len(block))
        for order, rest in product(orders, rests):
            probabilities[(order + rest)[:n]] += rests[rest] / len(orders) / len(blocks)
    return probabilities


def assert_frequencies(draws, probabilities):
    seen = Counter(map(tuple, draws.tolist()))
    assert set(seen) <= {sequence for sequence, p in probabilities.items() if p > 0}
    for sequence, probability in probabilities.items():
        mean = len(draws) * probability
        assert abs(seen[sequence] - mean) <= 4.5 * np.sqrt(mean)


@pytest.mark.parametrize(
    "blocks",
    [
        [(1, 1, 0, 0), (1, 1, 1, 0, 0, 0)],
        [(1, 0), (1, 0), (1, 1, 0, 0)],
        [(1, 1, 0), (1, 1, 1, 1, 0, 0)],
    ],
)
def test_mixed_blocks_give_and_recognize_the_sequences_of_their_definition(blocks):
    arrays, expected = list(map(np.array, blocks)), sequence_probabilities(blocks, 9)
    lists = np.array([0, 3, 0, 0, 3, 0, 0, 0, 3, 0, 0, 0])
    draws = mixed_blocks(lists, arrays, 60_000, np.random.default_rng(0))
    assert_frequencies(draws[:, lists == 0], expected)
    assert_frequencies(draws[:, lists == 3], sequence_probabilities(blocks, 3))
    assert np.abs(np.corrcoef(draws.T)[lists == 0][:, lists == 3]).max() < 4.5 / np.sqrt(60_000)
    starts = {sequence[:length] for sequence in expected for length in range(10)}
    for sequence in product((0, 1), repeat=9):
        longest = max(length for length in range(10) if sequence[:length] in starts)
        assert longest_run_of_blocks(np.array(sequence), arrays) == longest


@pytest.mark.parametrize("arms", [[1, 0], [1, 1, 0]])
@pytest.mark.parametrize("imbalance", ["range", "variance"])
@pytest.mark.parametrize("chance", [0.8, 1.0])
def test_weighted_minimization_gives_the_sequences_of_its_definition(arms, imbalance, chance):
    levels, k = np.array([[0, 2, 4], [1, 3, 5], [0, 2, 5], [1, 2, 5], [0, 3, 4]]), len(arms)
    measure, expected = {"range": np.ptp, "variance": np.var}[imbalance], Counter()
    for virtual in product(range(k), repeat=5):
        counts, probability = np.zeros((6, k)), 1.0
        for level, choice in zip(levels, virtual, strict=True):
            totals = np.array(
                [measure(counts[level] + one, axis=1) @ [1, 2, 3] for one in np.eye(k)]
            )
            best = np.isclose(totals, totals.min())
            preferred = best[choice] / best.sum()
            probability *= preferred * chance + (1 - preferred) * (1 - chance) / (k - 1)
            counts[level, choice] += 1
        expected[tuple(arms[v] for v in virtual)] += probability
    # The first two weights tie with the third, and the dict is not in the factors' order.
    options = {"probability": chance, "imbalance": imbalance}
    scheme = Minimization(list("abc"), weights={"c": 0.3, "a": 0.1, "b": 0.2}, **options)
    rule, rng = minimizer_of(scheme, np.array([1 / k, 1 - 1 / k])), np.random.default_rng(0)
    for given in (levels, np.repeat(levels[..., None], 20_000, axis=-1)):
        assert_frequencies(rule.draw(given, 20_000, rng), expected)
    for sequence, probability in expected.items():
        assert (rule.first_impossible(levels, np.array(sequence)) is None) == (probability > 0)


@ignore_advice
@pytest.mark.parametrize("scheme", [MIXED, WEIGHTED], ids=["mixed", "weighted"])
def test_the_level_holds_in_each_tail(scheme):
    """The level is 20% a tail, where few trials can show a fault."""
    rejected = tail_rejections(null_results(scheme, 40, 0.5, 300, 49, seed=0), 0.2)
    assert rejected.mean(axis=0).tolist() == [monte_carlo(0.2, len(rejected))] * 2
    assert rejected.any(axis=1).mean() == monte_carlo(0.4, len(rejected))


def test_assignments_that_the_schemes_could_not_give_are_recognized():
    rng = np.random.default_rng(0)
    factors, y = null_trial(MIXED, 300, 0.5, rng)
    assert rerandomize(MIXED, factors, y).warnings == ()
    with pytest.raises(ValueError, match=r"list every size, as in block_size=\[4, 6\]"):
        rerandomize(StratifiedBlocks(FACTORS), factors, y)
    rows = np.flatnonzero((factors == [0, 1]).all(axis=1))[:4]
    y["arm"][rows] = True  # no block of 4 or 6 opens with four treated
    with pytest.raises(ValueError, match=rf"Blocks of 4 or 6 .* 1 of 6 strata.* {rows[3]}\b"):
        rerandomize(MIXED, factors, y)

    strict = Minimization(FACTORS, weights={"ecog": 3, "sex": 1}, probability=1)
    factors, y = null_trial(strict, 300, 0.5, rng)
    assert rerandomize(strict, factors, y).warnings == ()
    with pytest.raises(ValueError, match="the other arm was due"):
        rerandomize(Minimization(FACTORS, weights={"ecog": 1, "sex": 3}, probability=1), factors, y)
    y["arm"] = rng.random(300) < 0.6
    with pytest.warns(ImbalanceWarning, match="would hardly have given these arms"):
        rerandomize(WEIGHTED, factors, y)


def test_simulated_trials_follow_the_schemes():
    def sample(scheme, fraction=0.5):
        scenario = paper_scenario("1a", randomization=scheme, treated_fraction=fraction)
        return scenario.sample(3000, random_state=0)

    X, y = sample(StratifiedBlocks(CUTS, block_size=[3, 6]), 2 / 3)
    for rows in X.groupby("stratum", observed=True).indices.values():
        excess = np.cumsum(y["arm"][rows] - Fraction(2, 3))[2::3]  # 0 at each block's end
        assert excess.any() and not (excess[1:] * excess[:-1]).any()

    for heavy, light in permutations(CUTS):
        X, y = sample(Minimization(CUTS, weights={heavy: 5, light: 1}, probability=1))
        lead = pd.Series(2 * y["arm"] - 1.0)
        widest = {
            v: lead.groupby(X[f"{v}_level"], observed=True).cumsum().abs().max() for v in CUTS
        }
        assert widest[heavy] == 1 < widest[light]

    curve, blocks = PiecewiseExponential(0.2), StratifiedBlocks(block_size=[4, 8])
    scenario = CurveScenario(curve, [curve] * 2, allocation=[2, 1, 1], randomization=blocks)
    arms = scenario.sample(800, random_state=0)[1]["arm"]
    assert np.bincount(arms) == pytest.approx([400, 200, 200], abs=2)


@pytest.mark.parametrize(
    "scheme",
    [StratifiedBlocks(CUTS, block_size=[4, 6]), Minimization(CUTS, weights={"V1": 2, "V2": 1})],
)
def test_a_simulation_keeps_its_level_and_its_report_repeats_it(scheme):
    scenario = paper_scenario("1a", randomization=scheme)
    result = simulate_trials(scenario, AugmentedRMST(3), n=400, n_trials=1000, random_state=0)
    assert result.power == monte_carlo(0.05, 1000)
    exec(result.report().split("```")[1].removeprefix("python"), names := {})
    assert repr(names["result"]) == repr(result)


def test_one_size_and_equal_weights_draw_as_the_plain_schemes_do():
    for plain, spelled_out in (
        (StratifiedBlocks(CUTS), StratifiedBlocks(CUTS, block_size=np.array([4]))),
        (Minimization(CUTS), Minimization(CUTS, weights=pd.Series({"V1": 0.3, "V2": 0.3}))),
    ):
        scenarios = (paper_scenario("1a", randomization=s) for s in (plain, spelled_out))
        np.testing.assert_array_equal(*(s.sample(500, random_state=0)[1] for s in scenarios))


def test_the_report_states_sizes_weights_and_cut_points():
    cuts, rng = {"ecog": [1, 0], "sex": None}, np.random.default_rng(0)
    for drawn_by, scheme, words in (
        (
            MIXED,
            StratifiedBlocks(cuts, block_size=[4, 6]),
            "blocks of 4 or 6 (each block's size drawn with equal probability) within ecog (cut "
            "at 0 and 1) and sex",
        ),
        (
            WEIGHTED,
            Minimization(cuts, weights=WEIGHTED.weights),
            "over ecog (cut at 0 and 1; weight 2) and sex (weight 1)",
        ),
    ):
        factors, y = null_trial(drawn_by, 200, 0.5, rng)
        result = pickle.loads(pickle.dumps(rerandomize(scheme, factors, y)))
        assert words in result.report()
        names = {"X": None, "y": y, "factors": factors}
        exec(result.report().split("```")[1].removeprefix("python"), names)
        assert repr(names["result"]) == repr(result)


def test_numbers_in_by_that_divide_nobody_are_refused():
    factors, y = null_trial(WEIGHTED, 200, 0.5, np.random.default_rng(0))
    factors = factors.clip(upper=1)
    remedy = r"Minimization\(\['ecog', 'sex'\], weights={'ecog': 2, 'sex': 1}\)"
    for scheme, message in (
        (Minimization({"ecog": 2, "sex": 1}), f"one level.*{remedy}"),
        (StratifiedBlocks({"ecog": 4}), "one level.*block_size="),
    ):
        with pytest.raises(ValueError, match=message):
            rerandomize(scheme, factors, y)
        with pytest.raises(ValueError, match=r"weights=|block_size="):
            ResampledScenario(factors, y, tau=2, effect=0, randomization=scheme).sample(100)
    with pytest.raises(ValueError, match=f"is categorical.*{remedy}"):
        rerandomize(Minimization({"ecog": 2, "sex": 1}), factors.astype("category"), y)
    with pytest.raises(ValueError, match=r"\(none\) leave every subject in one level"):
        rerandomize(Minimization({"ecog": []}), factors, y)
    with pytest.warns(RMSTWarning, match="more than once.*weights="):
        Minimization(["ecog", "ecog", "sex"])


def test_a_simulated_level_that_may_be_absent_by_chance_only_warns():
    scenario = paper_scenario("1a", randomization=StratifiedBlocks({"V1": [65]}))
    with pytest.warns(RMSTWarning, match="one level.*may be chance"):
        scenario.sample(20, random_state=0)
    with pytest.raises(ValueError, match="one level"):
        simulate_trials(scenario, AugmentedRMST(3), n=200, n_trials=100, random_state=0)


def test_bad_sizes_and_weights_get_a_remedy():
    for sizes, message in (([], "is empty"), ([4, 1], "Each block_size"), ("46", "such as")):
        with pytest.raises(ValueError, match=message):
            StratifiedBlocks(block_size=sizes)
    with pytest.raises(ValueError, match=r"A block of 4 cannot hold.*block_size=\[3, 6\]"):
        paper_scenario("1a", treated_fraction=2 / 3, randomization=MIXED)
    for weights, message in (
        ([2, 1], "must be a dict"),
        ({"ecog": 2}, "no weight for 'sex'"),
        ({"ECOG": 2, "sex": 1}, "Did you mean 'ecog'"),
        ({"ecog": 0, "sex": 1}, "The weight of 'ecog' must be a finite number above 0"),
    ):
        with pytest.raises(ValueError, match=message):
            Minimization(FACTORS, weights=weights)
