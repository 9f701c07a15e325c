"""The assignments and the p-value of a re-randomization test."""

import math
from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.hypothesis import Hypothesis

_TIE = 1e-9  # statistics this close differ only by rounding error


def count_shuffles(treated: Array, most: int) -> int | None:
    """Return the number of assignments with the same arm sizes, or None if it is above ``most``.

    ``treated`` marks the trial's treated subjects. The number is the binomial coefficient.
    """
    smaller_arm = min(int(treated.sum()), int(treated.size - treated.sum()))
    if smaller_arm > math.log2(most):  # there are at least 2**few
        return None
    count = math.comb(treated.size, smaller_arm)
    return count if count <= most else None


def every_shuffle(treated: Array, size: int) -> Iterator[Array]:
    """Yield every assignment with the same arm sizes as ``treated``, at most ``size`` at a time.

    Each array has the shape (assignments, subjects), with 1 for a treated subject.
    """
    choices = combinations(range(treated.size), int(treated.sum()))
    while chosen := list(islice(choices, size)):
        arms = np.zeros((len(chosen), treated.size), dtype=np.int8)
        np.put_along_axis(arms, np.array(chosen), 1, axis=1)
        yield arms


def tail_p_value(
    hypothesis: Hypothesis, statistic: float, null: Array, enumerated: bool
) -> tuple[float, float]:
    """Return the p-value of a re-randomization test, and its Monte Carlo standard error.

    ``null`` holds the statistic under each possible or drawn assignment. A tail's p-value is the
    fraction of these that are at least as extreme as the observed ``statistic``. A tie or a NaN
    counts in both tails, which is conservative. A two-sided p-value is twice the smaller tail.

    If all assignments were ``enumerated``, the p-value is exact. Otherwise the trial's own
    assignment counts as one more draw, so that the p-value is valid and never 0.
    """
    own_draws = 0 if enumerated else 1
    extreme = min(
        np.count_nonzero(~(sign * null < sign * statistic - _TIE)) for sign in hypothesis.signs
    )
    tail = float((own_draws + extreme) / (own_draws + null.size))
    std_error = own_draws * hypothesis.sides * math.sqrt(tail * (1 - tail) / null.size)
    return min(hypothesis.sides * tail, 1.0), std_error
