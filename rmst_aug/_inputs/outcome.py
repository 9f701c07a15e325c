"""Build and read ``y``: the time, the event flag and the arm."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core import COMPETING, EVENT, Array
from rmst_aug._inputs import repeats
from rmst_aug._inputs.alignment import check_aligned
from rmst_aug._inputs.columns import Column, read_column, show
from rmst_aug._inputs.events import read_event
from rmst_aug._inputs.frames import collected, is_polars
from rmst_aug._inputs.rounding import settle_times

_HOW_TO_BUILD = 'Build it with y = make_outcome(df["time"], df["status"], arm=df["arm"]).'
# A 0/1 field with such a name is probably an arm or a covariate, and not the event flag.
_ARM_LIKE = re.compile(r"arm|trt|treat|group|^rx$|sex", re.IGNORECASE)
_BASIC_FIELDS: list[Any] = [("event", bool), ("time", float)]
# The dtypes of y that ``_read_packed`` can read without converting any column.
_FAST_DTYPES = {np.dtype(_BASIC_FIELDS + arm) for arm in ([], [("arm", int)], [("arm", bool)])}
_IF_MISSING = {
    "time": "No row is dropped for you. A subject with no event needs their last follow-up time; "
    "leaving them out would bias the result.",
    "event": "No row is dropped for you. If a blank means no event, recode it as censored; "
    "leaving those subjects out would bias the result.",
    "arm": "No row is dropped for you: fill them in, or remove those who were never randomized.",
}


@dataclass(frozen=True)
class Outcome:
    """The checked contents of ``y``. Each array has shape (n,).

    ``arm`` is None if y has no arm, or if the caller did not ask for it. ``index`` is the pandas
    index that the times came with, if any, against which the order of other inputs is checked.
    """

    time: Array
    event: Array  # flags, or the core's codes if some event is a competing one
    arm: Column | None
    index: pd.Index | None = None

    def __len__(self) -> int:
        return len(self.time)


def make_outcome(
    time: Any, event: Any, arm: Any = None, *, event_value: Any = None, competing: Any = None
) -> Array:
    """Check follow-up data and pack them as the ``y`` that every estimator takes.

    Parameters
    ----------
    time : array-like of shape (n_subjects,)
        Time from randomization to the event or to censoring, in the unit of ``tau``.
    event : array-like of shape (n_subjects,)
        Whether the event was seen: 1/0, True/False or yes/no. Any other coding, or a
        column whose name suggests a censoring flag, needs ``event_value``.
    arm : array-like of shape (n_subjects,), optional
        The randomized arm. Only the analysis reads it.
    event_value : scalar, optional
        The value that means an event; all others mean censored. Use 0 for ADaM's
        ``CNSR``, 2 for R's 1/2 coding, or a word such as ``"Dead"``.
    competing : scalar or sequence, optional
        The values of ``event`` that mean a competing event: one that precludes the event
        of interest. Every estimator then works on the time lost to the event of interest.

    Returns
    -------
    y : structured ndarray of shape (n_subjects,)
        With fields ``event``, ``time`` and, if given, ``arm`` and ``competing``.

    Examples
    --------
    >>> from rmst_aug import make_outcome
    >>> make_outcome([5, 8, 3], [0, 1, 2], event_value=0)["event"]
    array([ True, False, False])
    """
    if event_value is None and competing is None and _are_clean_arrays(time, event, arm):
        repeats.check_copies(time)
        return pack_outcome(time, event, arm)
    by_role = {"time": time, "event": event}
    if arm is not None:
        by_role["arm"] = arm
    outcome = _read_columns(by_role, event_value, competing)
    arms = None if outcome.arm is None else arm_values(outcome.arm)
    return pack_outcome(outcome.time, outcome.event, arms)


def _are_clean_arrays(time: Any, event: Any, arm: Any) -> bool:
    """Return whether these are NumPy arrays of positive times, booleans and whole arm numbers.

    Such arrays, which simulations make, can be packed with no conversion.
    """
    arrays = (time, event) if arm is None else (time, event, arm)
    for array in arrays:
        if type(array) is not np.ndarray or array.shape != (time.size,):
            return False
    if time.dtype != float or event.dtype != bool or arrays[-1].dtype.kind not in "biu":
        return False
    return bool(time.size) and _are_positive_and_finite(time.min(), time.max())


def _are_positive_and_finite(shortest: float, longest: float) -> bool:
    """Return whether times with this minimum and maximum need no cleaning."""
    return shortest > 1e-70 and longest < np.inf  # also false for SAS's zero, and NaN


def pack_outcome(time: Array, event: Array, arm: Array | None = None) -> Array:
    """Return the structured array ``y`` for times, events and arms that are already checked.

    ``event`` is boolean, or holds the codes of ``_core``. Codes add the field ``competing``.
    """
    fields = {"event": event if event.dtype == bool else event == EVENT, "time": time}
    if arm is not None:
        fields["arm"] = arm
    if event.dtype != bool:
        fields["competing"] = event == COMPETING
    packed = np.empty(len(fields["time"]), [(name, v.dtype) for name, v in fields.items()])
    for name, values in fields.items():
        packed[name] = values
    return packed


def read_outcome(y: Any, *, with_arm: bool = False, tau: float | None = None) -> Outcome:
    """Return any accepted form of ``y`` as an ``Outcome``.

    ``y`` is a structured array or a table with ``time`` and ``event``, or a two-field array like
    scikit-survival's. Without ``with_arm`` the arm is never read, which keeps a blinded step blind.
    Times that differ only by rounding are made equal, to each other and to ``tau``.
    """
    if y is None:
        raise ValueError(
            f"This estimator requires y to be passed, but the target y is None. {_HOW_TO_BUILD}"
        )
    if (packed := _read_packed(y, with_arm, tau)) is not None:
        return packed
    y = collected(y)
    is_frame = isinstance(y, pd.DataFrame) or (is_polars(y) and hasattr(y, "columns"))
    names = list(y.columns) if is_frame else getattr(getattr(y, "dtype", None), "names", None)
    if not names:
        raise ValueError(f"y must hold a time and an event flag for each subject. {_HOW_TO_BUILD}")
    if "time" in names and "event" in names:
        wanted = ["time", "event", "competing"]
        if with_arm:
            wanted.append("arm")
        outcome = _read_columns({name: y[name] for name in wanted if name in names})
    elif not is_frame and len(names) == 2 and (fields := _identify_two_fields(y, names)):
        outcome = _read_columns(fields)
    else:
        raise ValueError(
            f"y needs fields named 'time' and 'event', but has {show(names)}. {_HOW_TO_BUILD}"
        )
    return Outcome(settle_times(outcome.time, tau), outcome.event, outcome.arm, outcome.index)


def has_several_arms(y: Any) -> bool:
    """Return whether ``y`` has an arm with more than one value."""
    y = collected(y)
    names = getattr(y, "columns", getattr(getattr(y, "dtype", None), "names", None))
    return names is not None and "arm" in names and pd.Series(list(y["arm"])).nunique() > 1


def _read_packed(y: Any, with_arm: bool, tau: float | None) -> Outcome | None:
    """Return the outcome quickly if ``y`` is a clean array from ``make_outcome``, and else None."""
    if type(y) is not np.ndarray or y.dtype not in _FAST_DTYPES or y.ndim != 1 or not y.size:
        return None
    time = y["time"].copy()
    ordered = np.sort(time)
    if not _are_positive_and_finite(ordered[0], ordered[-1]):
        return None
    repeats.check_copies(time)
    arm = Column("arm", None, None, y["arm"].copy()) if with_arm and len(y.dtype) > 2 else None
    return Outcome(settle_times(time, tau, ordered), y["event"].copy(), arm)


def _identify_two_fields(y: Array, names: Any) -> dict[str, Any] | None:
    """Return the time and the event of a two-field array, or None if it is unclear which is which.

    A boolean first field is the event, as in scikit-survival. Otherwise exactly one field must hold
    only 0 and 1, and its name must not suggest an arm.
    """
    if y.dtype[0].kind == "b":
        return {"time": y[names[1]], "event": y[names[0]]}
    numbers = [read_column(y[name], name).as_numbers() for name in names]
    is_binary = [values is not None and np.isin(values, (0, 1)).all() for values in numbers]
    event, time = names if is_binary[0] else names[::-1]
    if sum(is_binary) != 1 or _ARM_LIKE.search(event):
        return None
    return {"time": y[time], "event": pd.Series(y[event], name=event)}


def _read_columns(
    by_role: dict[str, Any], event_value: Any = None, competing: Any = None
) -> Outcome:
    """Check the outcome's columns, separately and against each other, and return the ``Outcome``.

    ``by_role`` has the user's data under "time" and "event", and perhaps "arm" and "competing". The
    other arguments are those of ``make_outcome``.
    """
    columns = {role: read_column(data, role) for role, data in by_role.items()}
    lengths = {column.title: len(column) for column in columns.values()}
    if len(set(lengths.values())) > 1:
        counts = ", ".join(f"{title} has {length}" for title, length in lengths.items())
        raise ValueError(f"Unequal lengths: {counts}. Take them all from the same rows.")
    time, event, arm = columns["time"], columns["event"], columns.get("arm")
    if not len(time):
        raise ValueError("The outcome has 0 samples. Check the filter that chose the subjects.")
    check_aligned({column.title: column.index for column in columns.values()})
    for role, column in columns.items():
        column.refuse_missing(_IF_MISSING.get(role, ""))
    if arm is not None:
        arm.refuse_near_duplicates()
    times = _read_time(time, event)
    events = read_event(event, event_value, competing)
    if "competing" in columns:
        events = _with_competing(events, columns["competing"])
    if not repeats.check_index(time.index, lambda: times):
        repeats.check_copies(times)
    return Outcome(times, events, arm, time.index)


def _with_competing(event: Array, column: Column) -> Array:
    """Return the event codes of ``_core``, or the flags unchanged if no event is a competing one.

    ``column`` is the ``competing`` field of y.
    """
    values = column.as_numbers()
    if values is None or not np.isin(values, (0, 1)).all() or (event & (values == 1)).any():
        raise ValueError(
            "The competing field of y must be True or False, and False wherever event is True. "
            "Build y with make_outcome(time, status, competing=...)."
        )
    return np.where(values == 1, COMPETING, event).astype(np.int8) if values.any() else event


def _read_time(column: Column, event: Column) -> Array:
    """Return a copy of the times as floats, or raise if any is negative, infinite or text.

    ``event`` is read only to notice that the user has swapped the two columns.
    """
    time = column.as_numbers()
    time = None if time is None else np.array(time)  # our own copy, and a contiguous one
    is_flag = column.is_yes_no or (column.values is not None and column.values.dtype.kind == "b")
    few_words = time is None and len(column.labels) <= 3
    longest = np.inf if time is None else time.max()
    few_codes = time is not None and longest <= 3 and np.isin(time, (0, 1, 2, 3)).all()
    if is_flag or ((few_words or few_codes) and _looks_like_time(event)):
        raise ValueError(
            f"time and event look swapped: {column.title} holds only "
            f"{show(column.as_labels().labels)}, and {event.title} holds "
            f"{show(event.as_labels().labels)}. The order is make_outcome(time, event)."
        )
    if time is None:
        raise column.refuse_words("Dates must first become a duration in tau's unit.")
    if time.min() < 0 or longest == np.inf:
        bad = (time < 0) | np.isinf(time)
        raise ValueError(
            f"{column.title} has negative or infinite values ({show(time[bad])}) in "
            f"{column.rows(bad)}. Count time from randomization, and give a subject with no "
            "event their last follow-up time."
        )
    return time


def _looks_like_time(event: Column) -> bool:
    """Return whether the event column has too many different numbers to be a status code."""
    values = event.as_numbers()
    if values is None or np.isin(values, (0, 1, 2, 3)).all():
        return False
    return np.unique(values).size > min(4, len(values) // 2)


def arm_values(arm: Column) -> Array:
    """Return each subject's arm as the user labelled it, with shape (n,)."""
    if arm.values is not None:
        return arm.values
    mixed = len({type(label) for label in arm.labels}) > 1
    return np.array(arm.labels, dtype=object if mixed else None)[arm.codes]
