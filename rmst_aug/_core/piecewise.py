"""A rate that is constant between breaks: its integral, and the inverse of that."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rmst_aug._core import Array


def _pieces(rates: Any, breaks: Sequence[float]) -> list[tuple[float, float, float]]:
    """Return the rate, start and length of each piece. The last piece has an infinite length."""
    starts = [0.0, *breaks]
    return list(zip(rates, starts, np.diff(starts, append=np.inf), strict=True))


def integral(rates: Any, breaks: Sequence[float], time: Any) -> Array:
    """Return the integral of the rate from 0 to each ``time``.

    The rate is ``rates[0]`` until ``breaks[0]``, then ``rates[1]``, and so on. The integral of a
    hazard is the cumulative hazard, and that of a rate of entry is the number enrolled.
    """
    time = np.asarray(time, dtype=float)
    total = np.zeros_like(time)
    for rate, start, length in _pieces(rates, breaks):
        if rate:
            total += rate * np.clip(time - start, 0.0, length)
    return total


def inverse_integral(rates: Any, breaks: Sequence[float], amount: Array) -> Array:
    """Return the first time at which ``integral`` reaches each ``amount``, or infinity if never."""
    time = np.zeros(np.shape(amount))
    for rate, _, length in _pieces(rates, breaks):
        if rate:
            time += np.clip(amount / rate, 0.0, length)
            amount = amount - (rate * length if length < np.inf else 0.0)
        else:
            time += np.where(amount > 0, length, 0.0)
    return time
