"""Read an event flag in any coding, with advice that cannot reverse it."""

import re
from typing import Any

import numpy as np

from rmst_aug.core import COMPETING, Array
from rmst_aug.inputs.columns import Column, Key, fold, key_of, show

_SUGGESTS_CENSORING = re.compile(
    r"cnsr|censor|(?<![a-z])cens(?![a-z])|^(is_?)?(alive|survived|living)$", re.IGNORECASE
)
_EVENT_WORDS = {"dead", "deceased", "died", "death", "event"}


def read_event(column: Column, event_value: Any, competing: Any) -> Array:
    """Flags; or the core's codes, if ``competing`` is given."""
    _check_direction(column, event_value)
    if competing is None:
        return _flags(column, None) if event_value is None else _match(column, event_value)
    values = list(competing) if np.ndim(competing) or isinstance(competing, set) else [competing]
    labelled = column.as_labels()
    keys, targets = _keys(labelled, [1 if event_value is None else event_value, *values])
    if targets[0] in targets[1:]:
        raise ValueError(
            f"competing={competing!r} includes the value that means the event of interest. Give "
            "that as event_value, and the other causes as competing."
        )
    censored = {
        key: label for key, label in zip(keys, labelled.labels, strict=True) if key not in targets
    }
    if len(censored) > 1 and not set(targets[1:]) <= set(keys):
        raise ValueError(
            f"A value in competing={competing!r} never occurs in {column.title}, and "
            f"{show(censored.values())} would all count as censored. Give competing those of them "
            "that preclude the event, and no others."
        )
    competes = labelled.per_row([key in targets[1:] for key in keys], False)
    event = _flags(column, competes) if event_value is None else _match(column, event_value)
    return np.where(competes, COMPETING, event).astype(np.int8)


def _check_direction(column: Column, event_value: Any) -> None:
    """A comparison or 1 − flag keeps the column's name, so the name cannot give the direction."""
    if not (isinstance(column.name, str) and _SUGGESTS_CENSORING.search(column.name)):
        return
    is_boolean = column.values is not None and column.values.dtype.kind == "b"
    as_for_adam = "cnsr" in column.name.lower() and not isinstance(event_value, bool | np.bool_)
    if is_boolean and (event_value is None or (as_for_adam and event_value == 0)):
        assert column.values is not None
        raise ValueError(
            f"The name of {column.title} suggests a censoring flag, but it holds True and False, "
            "as a comparison does, so True could mean either. Pass the file's own column, with "
            "event_value set to its code for an event; from_adam does that for ADaM. Or set "
            "event_value to whichever of True and False means an event."
            + constant_flag_hint(column.values)
        )
    if event_value is None:
        raise ValueError(
            f"The name of {column.title} suggests a censoring flag, which is the reverse of an "
            "event flag. If you have reversed it yourself, as 1 - flag does, so that 1 is an "
            "event, pass event_value=1. Only if it is the file's own flag, in which 0 is an event "
            "as in ADaM's CNSR, pass event_value=0."
        )


def constant_flag_hint(flags: Array) -> str:
    if flags.any() and not flags.all():
        return ""
    return (
        " Every row has the same value here: pandas.read_sas reads 0 as 5.4e-79 and text as "
        "bytes, so comparisons with them fail. Pass the column as it was read."
    )


def _flags(column: Column, competes: Array | None) -> Array:
    if column.values is not None and column.values.dtype.kind == "b":
        return column.values.copy()
    values = column.as_numbers()
    if values is not None:
        event = values == 1
        known = event | (values == 0)
        if (known if competes is None else known | competes).all():
            return event
    labels = sorted(column.as_labels().labels, key=str)
    example = "Look its codes up in the data's dictionary."
    if values is None:
        words = [v for v in labels if re.sub(r"^\d+:", "", fold(str(v))) in _EVENT_WORDS]
        if len(words) == 1:
            example = f"If {words[0]!r} is the event, that is event_value={words[0]!r}."
    elif set(values) <= {1, 2}:
        example = "Only if it has R's coding, 1 = censored and 2 = event, that is event_value=2."
    if len(labels) > 2:
        example += " Other codes count as censored, unless competing= lists them as other causes."
    raise ValueError(
        f"{column.title} holds {show(labels)}, not 0/1, True/False or yes/no. Say which value "
        f"means an event, in make_outcome(time, event, event_value=...). {example}"
    )


def _keys(column: Column, values: list[Any]) -> tuple[list[Key], list[Key]]:
    """The keys of the column's labels, and of ``values`` read in the same way."""
    column.refuse_near_duplicates()
    keys = column.keys()
    if len({type(key) for key in keys}) > 1:
        raise column.refuse_words()
    return keys, [key_of(value, yes_no=isinstance(keys[0], float)) for value in values]


def _match(column: Column, event_value: Any) -> Array:
    if np.ndim(event_value):
        raise ValueError(
            f"event_value must be one value, not {event_value!r}. For several, pass "
            'df["status"].isin([...]).to_numpy() as the event, and leave event_value out.'
        )
    labelled = column.as_labels()
    keys, (target,) = _keys(labelled, [event_value])
    event = labelled.per_row([key == target for key in keys], False)
    if not event.any():
        remedy = "Set event_value to the one of these that means an event, if any does."
        if column.values is not None and column.values.dtype.kind == "b":
            remedy = constant_flag_hint(column.values).strip() or remedy
        raise ValueError(
            f"event_value={event_value!r} never occurs in {column.title}, which holds "
            f"{show(labelled.labels)}. {remedy}"
        )
    return event
