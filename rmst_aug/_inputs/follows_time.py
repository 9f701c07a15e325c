"""Warn of a covariate that is the outcome's own time in another form, such as another unit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rmst_aug._core import Array
from rmst_aug._inputs.outcome import Outcome
from rmst_aug._warn import is_quiet, warn
from rmst_aug.exceptions import PostBaselineWarning

# A quick check of these first rows rules out nearly every real covariate, so a fit stays fast.
_FIRST_ROWS = 64
# The probability that 10 different values are in the order of the times by chance is 2/10!.
_ENOUGH_VALUES = 10


def warn_if_columns_follow_time(names: Sequence[str], values: Array, outcome: Outcome) -> None:
    """Warn of each column that rises, or falls, without exception as the event time rises.

    ``values`` has the shape (subjects, columns). Only subjects with an event are compared. For a
    censored subject, a true baseline covariate, the entry date, can determine the time.
    """
    if is_quiet() or not values.shape[1]:
        return
    first = slice(_FIRST_ROWS)
    suspects = _is_monotone(values[_events_in_order(outcome.time[first], outcome.event[first])])
    if not suspects.any():
        return
    rows = _events_in_order(outcome.time, outcome.event)
    for position in suspects.nonzero()[0]:
        column = values[rows, position]
        column = column[~np.isnan(column)]
        if _is_monotone(column) and np.unique(column).size >= _ENOUGH_VALUES:
            warn(
                f"Covariate {names[position]!r} puts the subjects with an event in exactly the "
                "order of their event times. It seems to be the outcome itself, in another unit or "
                "form. Adjusting for it removes the treatment effect, and makes a planned trial "
                "far too small.",
                PostBaselineWarning,
                remedy="Remove it from X. A covariate must be known at randomization.",
            )


def _events_in_order(time: Array, event: Array) -> Array:
    """Return the rows of the subjects with an event, from the earliest event to the latest."""
    rows = event.nonzero()[0]
    return rows[time[rows].argsort()]


def _is_monotone(values: Array) -> Any:
    """Return whether each column never falls, or never rises, from one row to the next."""
    earlier, later = values[:-1], values[1:]
    return ~((later < earlier).any(axis=0) & (later > earlier).any(axis=0))
