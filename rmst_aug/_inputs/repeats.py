"""Notice subjects who are in the data more than once."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from rmst_aug._core import Array
from rmst_aug._inputs.columns import show
from rmst_aug._warn import warn
from rmst_aug.exceptions import RepeatedSubjectsWarning

_REMEDY = (
    "Each row counts as a subject, so the standard error would be too small. Keep one row for "
    "each subject, of one endpoint."
)
_MOST_ENDPOINTS = 15
_DISTINCT = 20  # times enough that their counts share no factor by chance


def check_index(index: pd.Index | None, contents: Callable[[], Array]) -> bool:
    """Warn of an index that repeats subjects. ``contents`` gives a number for each row.

    Row numbers that merely start again, as ``pandas.concat`` leaves them, repeat nobody.
    """
    if index is None or index.is_unique:
        return False
    codes, labels = pd.factorize(index, use_na_sentinel=False)
    counts = np.bincount(codes)
    if counts.mean() > _MOST_ENDPOINTS:  # it names groups, such as sites
        return False
    if index.dtype.kind in "iu" and index.name is None:
        same_ids_again = counts.min() == counts.max() and labels.max() >= len(labels)
        if not (same_ids_again or _rows_agree(codes, contents())):
            return False
    warn(
        f"The index has {show(labels[counts > 1])} more than once.",
        RepeatedSubjectsWarning,
        remedy=(f"{_REMEDY} If the index does not name subjects, use .reset_index(drop=True)."),
    )
    return True


def check_copies(time: Array) -> None:
    """Warn if every time occurs twice, or k times, as when a table is stacked on itself."""
    factor = 0
    for probe in time[:: time.size // 4 + 1].tolist():
        if (factor := math.gcd(factor, np.count_nonzero(time == probe))) == 1:
            return
    counts = np.unique(time, return_counts=True)[1]
    if counts.size >= _DISTINCT and (factor := np.gcd.reduce(counts)) > 1:
        warn(
            f"Every time occurs {factor} times, or a multiple of that, as if one table had been "
            "stacked on itself.",
            RepeatedSubjectsWarning,
            remedy=f"{_REMEDY}",
        )


def _rows_agree(codes: Array, contents: Array) -> bool:
    """Whether rows with one label are alike far more often than rows with different ones."""
    order = np.argsort(codes, kind="stable")
    paired = codes[order[1:]] == codes[order[:-1]]
    first, second = contents[order[:-1]][paired], contents[order[1:]][paired]
    alike = np.sum(first == second)
    by_chance = np.sum(first == np.roll(second, len(second) // 2))
    return bool(alike - by_chance > max(4 * np.sqrt(alike + by_chance), len(first) / 20))
