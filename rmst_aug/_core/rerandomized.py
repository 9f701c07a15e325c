"""The test statistic of one trial under other assignments, and the p-value that they give."""

import math
from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.hypothesis import Hypothesis

_TIE = 1e-9


def count_shuffles(treated: Array, most: int) -> int | None:
    """The number of ways to choose as many treated, or None if it is above ``most``."""
    few = min(int(treated.sum()), int(treated.size - treated.sum()))
    if few > math.log2(most):  # there are at least 2**few
        return None
    count = math.comb(treated.size, few)
    return count if count <= most else None


def every_shuffle(treated: Array, size: int) -> Iterator[Array]:
    """All of those ways, ``size`` rows at a time."""
    choices = combinations(range(treated.size), int(treated.sum()))
    while chosen := list(islice(choices, size)):
        arms = np.zeros((len(chosen), treated.size), dtype=np.int8)
        np.put_along_axis(arms, np.array(chosen), 1, axis=1)
        yield arms


def tail_p_value(
    hypothesis: Hypothesis, statistic: float, null: Array, enumerated: bool
) -> tuple[float, float]:
    """The p-value and its Monte Carlo error. A tie or a NaN counts in both tails.

    Unless the assignments were ``enumerated``, the trial's own counts as one more draw.
    """
    own = 0 if enumerated else 1
    extreme = min(
        np.count_nonzero(~(sign * null < sign * statistic - _TIE)) for sign in hypothesis.signs
    )
    tail = float((own + extreme) / (own + null.size))
    std_error = own * hypothesis.sides * math.sqrt(tail * (1 - tail) / null.size)
    return min(hypothesis.sides * tail, 1.0), std_error
