"""The routes that only large samples take, against the obvious ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rmst_aug._core.risk_sets import sort_members
from rmst_aug._core.span import CovariateSpan

N = 10_000
TIMES = {
    "continuous": lambda rng: rng.exponential(size=N),
    "tied": lambda rng: rng.choice([-0.0, 0.0, 1.0, 2.5, np.inf], N),
    "alike but for the last bits": lambda rng: rng.integers(1, 300, N) + 1e-11 * rng.random(N),
    "negative": lambda rng: rng.normal(size=N),
}


@pytest.mark.parametrize("kind", TIMES)
def test_members_come_in_order_of_time(kind):
    rng = np.random.default_rng(0)
    time, event, member = TIMES[kind](rng), rng.random(N) < 0.5, rng.random(N) < 0.7
    source, ordered, events, _ = sort_members(time, event, member)
    assert_array_equal(ordered, np.sort(time[member]))
    assert_array_equal(np.sort(source), np.flatnonzero(member))
    assert_array_equal(ordered, time[source])
    assert_array_equal(events, event[source])


def test_a_span_in_blocks_gives_least_squares():
    rng = np.random.default_rng(0)
    X, targets = rng.normal(50, 3, (N, 3)), rng.normal(size=(2, N))
    span = CovariateSpan(X, center=True)
    expected = np.linalg.lstsq(X - X.mean(axis=0), targets.T, rcond=None)[0]
    assert_allclose(span.coefficients(span.coordinates(targets)), expected.T, rtol=1e-9)
