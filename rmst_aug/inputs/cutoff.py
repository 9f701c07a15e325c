"""A trial's data as they were known on a date."""

from typing import Any

import numpy as np

from rmst_aug.core import SAME_TIME, Array
from rmst_aug.inputs.columns import DATES, show
from rmst_aug.inputs.outcome import Outcome, arm_values, pack_outcome, read_outcome
from rmst_aug.inputs.parameters import check_number
from rmst_aug.inputs.tables import read_per_subject, read_table, take_rows

DATES_AS_NUMBERS = (
    "Count dates from the first entry, in tau's unit: (date - start) / pd.Timedelta(days=1) "
    "gives days."
)


def cut_at(X: Any, y: Any, *, entry: Any, cutoff: float) -> tuple[Any, Array]:
    """The data as they were known at ``cutoff``.

    Subjects who entered later are left out, and everyone else is censored at that date.

    Parameters
    ----------
    X : DataFrame or array of shape (n_subjects, n_covariates), or None
        It comes back in the same form.
    y : structured array or DataFrame of shape (n_subjects,)
        From ``make_outcome``.
    entry : array-like of shape (n_subjects,)
        When each subject was randomized, as a number in tau's unit.
    cutoff : float
        A date on the same calendar.

    Returns
    -------
    X, y
        The rows for which ``entry <= cutoff``.

    Examples
    --------
    >>> from rmst_aug import cut_at, make_outcome
    >>> y = make_outcome([5, 8, 3], [1, 1, 1])
    >>> cut_at(None, y, entry=[0, 4, 11], cutoff=10)[1].tolist()
    [(True, 5.0), (False, 6.0)]
    """
    outcome = read_outcome(y, with_arm=True)
    read_table(X, outcome)
    return known_at(X, outcome, read_entry(entry, outcome, X), read_cutoff(cutoff))[1:]


def known_at(X: Any, outcome: Outcome, entry: Array, cutoff: float) -> tuple[Array, Any, Array]:
    """The rows that had entered by ``cutoff``, and their X and y then."""
    rows = np.flatnonzero(entry <= cutoff)
    if not rows.size:
        raise ValueError(
            f"Nobody had entered by cutoff={cutoff:g}: the first entry is at {entry.min():g}. Put "
            "entry and cutoff on one calendar."
        )
    time, followed = outcome.time[rows], cutoff - entry[rows]
    seen = time <= followed + slack(cutoff, time)
    arms = None if outcome.arm is None else arm_values(outcome.arm)[rows]
    y = pack_outcome(np.where(seen, time, followed), outcome.event[rows] * seen, arms)
    return rows, take_rows(X, rows), y


def slack(cutoff: float, time: Array) -> Array:
    """How far rounding can put entry plus time past the cut-off."""
    return 1e-12 * abs(cutoff) + SAME_TIME * time


def read_cutoff(cutoff: Any) -> float:
    if isinstance(cutoff, (*DATES, str)):
        raise ValueError(f"cutoff must be a number, not {cutoff!r}. {DATES_AS_NUMBERS}")
    return check_number("cutoff", cutoff)


def read_entry(entry: Any, outcome: Outcome, X: Any) -> Array:
    column = read_per_subject(entry, "entry", outcome, X)
    column.refuse_missing("Give each subject's date of randomization.")
    values = column.as_numbers()
    if values is None:
        raise ValueError(f"entry must be numbers, not {show(column.labels)}. {DATES_AS_NUMBERS}")
    if not np.isfinite(values).all():
        raise ValueError(f"entry is infinite in {column.rows(~np.isfinite(values))}. Correct it.")
    return values
