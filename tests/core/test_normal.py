"""Rectangle probabilities, and the boundaries and critical values that rest on them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from rmst_aug._core.boundaries import efficacy_bounds, obrien_fleming, pocock
from rmst_aug._core.hypothesis import Hypothesis
from rmst_aug._core.multiplicity import critical_value
from rmst_aug._core.normal import rectangle
from rmst_aug.planning._stopping_rules import StoppingRules
from rmst_aug.sequential import HwangShihDeCani
from rmst_aug.sequential._boundaries import LookBoundaries, LookStatistics, after_stopping
from rmst_aug.validation._reference_values import expected as reference

ONE_SIDED = Hypothesis(0.025, "greater")


def brownian(times):
    return np.sqrt(np.minimum.outer(times, times) / np.maximum.outer(times, times))


@pytest.mark.parametrize("size", [2, 3, 4, 6])
def test_rectangles_match_scipy(size):
    rng = np.random.default_rng(size)
    correlation = np.corrcoef(rng.normal(size=(size, size + 3)))
    lower, upper = rng.normal(-1.5, 0.5, size), rng.normal(1, 0.5, size)
    lower[0] = -np.inf
    expected = stats.multivariate_normal.cdf(upper, cov=correlation, lower_limit=lower)
    assert rectangle(lower, upper, correlation) == pytest.approx(expected, abs=1e-4)
    both = rectangle(
        np.array([lower, -upper]), np.array([upper, -lower]), np.array([correlation] * 2)
    )
    assert_allclose(both, expected, atol=1e-4)


@pytest.mark.parametrize(("count", "value"), [(2, 2.212135), (3, 2.348976), (4, 2.441775)])
def test_dunnetts_values(count, value):  # mvtnorm's
    correlation = (np.eye(count) + 1) / 2
    assert critical_value(ONE_SIDED, correlation) == pytest.approx(value, abs=5e-5)


@pytest.mark.parametrize("arms", [3, 4, 5])
def test_all_pairs_give_the_studentized_range(arms):
    first, second = np.triu_indices(arms, 1)
    weights = np.eye(arms)[first] - np.eye(arms)[second]
    expected = stats.studentized_range.ppf(0.95, arms, np.inf) / np.sqrt(2)
    assert critical_value(Hypothesis(), weights @ weights.T / 2) == pytest.approx(
        expected, abs=1e-3
    )


@pytest.mark.parametrize(
    ("spending", "expected"),
    [  # gsDesign's and rpact's
        (obrien_fleming, reference("obrien_fleming_looks")),
        (obrien_fleming, [4.876885, 3.357012, 2.680280, 2.289817, 2.031032]),
        (pocock, reference("pocock_looks")),
        (HwangShihDeCani(-4), reference("hwang_shih_decani_looks")),
    ],
)
def test_textbook_boundaries(spending, expected):
    times = np.arange(1, len(expected) + 1) / len(expected)
    assert_allclose(
        efficacy_bounds(brownian(times), spending(times, 0.025), 1), expected, atol=1e-4
    )


def test_looks_that_all_but_coincide():
    for gap in (1e-3, 1e-7, 0):
        times = np.array([0.5, 0.5 + gap, 1])
        bounds = efficacy_bounds(brownian(times), np.array([0.005, 0.01, 0.025]), 1)
        without = efficacy_bounds(brownian(times[1:]), np.array([0.01, 0.025]), 1)
        assert_allclose(bounds[1:], without, atol=1e-3)


def test_inference_after_stopping():  # a plain integration's; rpact agrees to 2e-4
    information = np.array([1.0, 2.0])
    errors, none = information**-0.5, np.full(2, np.nan)
    evidence = LookStatistics(
        np.array([0, 2.8]) * errors, errors, none, np.zeros(2), brownian(information)
    )
    rules = StoppingRules(ONE_SIDED, 1, None, None, np.ones(3), None, None, None)
    found = after_stopping(
        rules,
        evidence,
        LookBoundaries(np.array(reference("obrien_fleming_looks")[:2]), none, none, none),
    )
    assert_allclose(found[:3], [1.978351, 0.590956, 3.364801], atol=1e-4)
    assert found[3] == pytest.approx(0.0026074, abs=1e-7)
