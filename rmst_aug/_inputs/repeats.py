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
# A subject has one row for each endpoint. Labels with more rows than this on average are groups.
_MOST_ENDPOINTS = 15
# With this many distinct times, their counts are very unlikely to have a common factor by chance.
_DISTINCT = 20


def check_index(index: pd.Index | None, contents: Callable[[], Array]) -> bool:
    """Warn if the index seems to name a subject more than once; return True if so.

    An unnamed integer index may only be row numbers that start again, as after ``pandas.concat``.
    It draws the warning only if the labels look like identifiers that all repeat equally often, or
    if rows with one label have the same contents. ``contents()`` gives a number for each row, and
    is called only when it is needed.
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
    # The counts of about four times usually have no common factor, which saves the sort below.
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
            remedy=_REMEDY,
        )


def _rows_agree(codes: Array, contents: Array) -> bool:
    """Return whether rows with the same label are equal far more often than chance explains.

    ``codes`` numbers the labels and ``contents`` summarizes the rows; both have shape (n,). Let a
    be the number of equal pairs among successive rows with one label, and c that number after the
    partners are exchanged. The answer is yes if a − c is above 4√(a + c), which is four standard
    errors for Poisson counts, and above 5% of the pairs. This is the package's own rule.
    """
    order = np.argsort(codes, kind="stable")
    paired = codes[order[1:]] == codes[order[:-1]]
    first, second = contents[order[:-1]][paired], contents[order[1:]][paired]
    alike = np.sum(first == second)
    by_chance = np.sum(first == np.roll(second, len(second) // 2))
    return bool(alike - by_chance > max(4 * np.sqrt(alike + by_chance), len(first) / 20))
