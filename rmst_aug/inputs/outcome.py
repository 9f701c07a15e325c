"""Build and read ``y``: the time, the event flag and the arm."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug.core import COMPETING, EVENT, Array
from rmst_aug.inputs.alignment import check_aligned
from rmst_aug.inputs.columns import Column, is_polars, key_of, read_column, show

_SUGGESTS_CENSORING = re.compile(
    r"cnsr|censor|(?<![a-z])cens(?![a-z])|^(is_?)?(alive|survived)$", re.IGNORECASE
)
_HOW = 'Build it with y = make_outcome(df["time"], df["status"], arm=df["arm"]).'
_NO_DROPPING = "No row is dropped for you: fill them in, or remove those subjects yourself."


@dataclass(frozen=True)
class Outcome:
    time: Array
    event: Array
    arm: Column | None
    index: pd.Index | None = None

    def __len__(self) -> int:
        return len(self.time)


def make_outcome(time: Any, event: Any, arm: Any = None, *, event_value: Any = None) -> Array:
    """Check follow-up data and pack them as the ``y`` that every estimator takes.

    Parameters
    ----------
    time : array-like of shape (n_subjects,)
        Time from randomisation to the event or to censoring, in the unit of ``tau``.
    event : array-like of shape (n_subjects,)
        Whether the event was seen: 1/0, True/False or yes/no. Any other coding, or a
        column whose name suggests a censoring flag, needs ``event_value``.
    arm : array-like of shape (n_subjects,), optional
        The randomized arm. Only the analysis reads it.
    event_value : scalar, optional
        The value that means an event; all others mean censored. Use 0 for ADaM's
        ``CNSR``, 2 for R's 1/2 coding, or a word such as ``"Dead"``.

    Returns
    -------
    y : structured ndarray of shape (n_subjects,)
        With fields ``event``, ``time`` and, if given, ``arm``.

    Examples
    --------
    >>> from rmst_aug import make_outcome
    >>> make_outcome([5, 8, 3], [0, 1, 2], event_value=0)["event"]
    array([ True, False, False])
    """
    given = {"time": time, "event": event} | ({} if arm is None else {"arm": arm})
    outcome = _read(given, event_value)
    arms = None if outcome.arm is None else _arm_values(outcome.arm)
    return pack_outcome(outcome.time, outcome.event, arms)


def pack_outcome(time: Array, event: Array, arm: Array | None = None) -> Array:
    """``y``, from the core's arrays."""
    fields = {"event": event if event.dtype == bool else event == EVENT, "time": time}
    if arm is not None:
        fields["arm"] = arm
    if event.dtype != bool:
        fields["competing"] = event == COMPETING
    packed = np.empty(len(fields["time"]), [(name, v.dtype) for name, v in fields.items()])
    for name, values in fields.items():
        packed[name] = values
    return packed


def read_outcome(y: Any, *, with_arm: bool = False) -> Outcome:
    """Any accepted form of ``y``. Without ``with_arm``, the arm is never looked at."""
    if y is None:
        raise ValueError(
            f"This estimator requires y to be passed, but the target y is None. {_HOW}"
        )
    is_frame = isinstance(y, pd.DataFrame) or (is_polars(y) and hasattr(y, "columns"))
    names = list(y.columns) if is_frame else getattr(getattr(y, "dtype", None), "names", None)
    if not names:
        raise ValueError(f"y must hold a time and an event flag for each subject. {_HOW}")
    if "time" in names and "event" in names:
        wanted = ["time", "event"] + ["arm"] * (with_arm and "arm" in names)
        return _read({name: y[name] for name in wanted}, None)
    if not is_frame and len(names) == 2 and y.dtype[0].kind == "b":  # scikit-survival's
        return _read({"time": y[names[1]], "event": y[names[0]]}, None)
    raise ValueError(f"y needs fields named 'time' and 'event', but has {show(names)}. {_HOW}")


def read_lost(lost: Any, outcome: Outcome, index: Any) -> Array:
    """Who has left the study for good. ``index`` is that of X, if it has one."""
    column = read_column(lost, "lost")
    if len(column) != len(outcome):
        raise ValueError(
            f"Unequal lengths: lost has {len(column)} and y has {len(outcome)}. Give a flag for "
            "each subject."
        )
    indexes = {"X": index if isinstance(index, pd.Index) else None, "y": outcome.index}
    check_aligned(indexes | {"lost": column.index})
    column.refuse_missing("Give False for a subject who is still followed or has had the event.")
    values = column.as_numbers()
    if values is None or not np.isin(values, (0, 1)).all():
        raise ValueError(
            f"{column.title} holds {show(column.as_labels().labels)}, not True/False. Pass a "
            'comparison, such as df["reason"] == "Lost to follow-up".'
        )
    if (both := (values == 1) & (outcome.event > 0)).any():
        raise ValueError(
            f"{column.title} flags subjects who had an event, in {column.rows(both)}. It marks "
            "only those who were censored because they left the study for good."
        )
    return values == 1


def _read(given: dict[str, Any], event_value: Any) -> Outcome:
    columns = {role: read_column(data, role) for role, data in given.items()}
    lengths = {column.title: len(column) for column in columns.values()}
    if len(set(lengths.values())) > 1:
        counts = ", ".join(f"{title} has {length}" for title, length in lengths.items())
        raise ValueError(f"Unequal lengths: {counts}. Take them all from the same rows.")
    time, event, arm = columns["time"], columns["event"], columns.get("arm")
    if not len(time):
        raise ValueError("The outcome has 0 samples. Check the filter that chose the subjects.")
    check_aligned({column.title: column.index for column in columns.values()})
    for column in columns.values():
        column.refuse_missing(_NO_DROPPING)
    if arm is not None:
        arm.refuse_near_duplicates()
    times = _read_time(time, event)
    return Outcome(times, _read_event(event, event_value), arm, time.index)


def _read_time(column: Column, event: Column) -> Array:
    time = column.as_numbers()
    time = None if time is None else np.array(time)  # our own copy, and a contiguous one
    is_flag = column.is_yes_no or (column.values is not None and column.values.dtype.kind == "b")
    few_words = time is None and len(column.labels) <= 3
    few_codes = time is not None and time.max() <= 3 and np.isin(time, (0, 1, 2, 3)).all()
    if is_flag or ((few_words or few_codes) and _looks_like_time(event)):
        raise ValueError(
            f"time and event look swapped: {column.title} holds only "
            f"{show(column.as_labels().labels)}, and {event.title} holds "
            f"{show(event.as_labels().labels)}. The order is make_outcome(time, event)."
        )
    if time is None:
        raise column.refuse_words("Dates must first become a duration in tau's unit.")
    if time.min() < 0 or time.max() == np.inf:
        bad = (time < 0) | np.isinf(time)
        raise ValueError(
            f"{column.title} has negative or infinite values ({show(time[bad])}) in "
            f"{column.rows(bad)}. Count time from randomisation, and give a subject with no "
            "event their last follow-up time."
        )
    return time


def _looks_like_time(event: Column) -> bool:
    values = event.as_numbers()
    if values is None or np.isin(values, (0, 1, 2, 3)).all():
        return False
    return np.unique(values).size > min(4, len(values) // 2)


def _read_event(column: Column, event_value: Any) -> Array:
    if event_value is not None:
        return _match_event(column.as_labels(), event_value)
    if isinstance(column.name, str) and _SUGGESTS_CENSORING.search(column.name):
        raise ValueError(
            f"The name of {column.title} suggests a censoring flag, which is the reverse of an "
            "event flag. Say which value means an event: make_outcome(..., event_value=0) for "
            "ADaM's CNSR, or event_value=1 if 1 really is an event."
        )
    if column.values is not None and column.values.dtype.kind == "b":
        return column.values.copy()
    values = column.as_numbers()
    if values is not None:
        event = values == 1
        if (event | (values == 0)).all():
            return event
    labels = sorted(column.as_labels().labels, key=str)
    if values is None:
        example = f"event_value={labels[-1]!r} if that is the event"
    elif set(values) <= {1, 2}:
        example = "event_value=2 for R's coding of 1 = censored, 2 = event"
    else:
        example = "event_value=1 to censor every other code, or event_value=0 for ADaM's CNSR"
    raise ValueError(
        f"{column.title} holds {show(labels)}, not 0/1, True/False or yes/no. Say which value "
        f"means an event, in make_outcome(time, event, event_value=...): {example}."
    )


def _match_event(column: Column, event_value: Any) -> Array:
    if np.ndim(event_value):
        raise ValueError(
            f"event_value must be one value, not {event_value!r}. For several, pass "
            'df["status"].isin([...]).to_numpy() as the event.'
        )
    column.refuse_near_duplicates()
    keys = column.keys()
    if len({type(key) for key in keys}) > 1:
        raise column.refuse_words()
    target = key_of(event_value, yes_no=isinstance(keys[0], float))
    event = column.per_row([key == target for key in keys], False)
    if not event.any():
        raise ValueError(
            f"event_value={event_value!r} never occurs in {column.title}, which holds "
            f"{show(column.labels)}. Set event_value to the one of these that means an event."
        )
    return event


def _arm_values(arm: Column) -> Array:
    if arm.values is not None:
        return arm.values
    mixed = len({type(label) for label in arm.labels}) > 1
    return np.array(arm.labels, dtype=object if mixed else None)[arm.codes]
