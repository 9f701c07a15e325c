"""Read an event flag in any coding, with advice that cannot reverse it."""

import re
from typing import Any

import numpy as np
from pandas.api.types import is_list_like

from rmst_aug._core import COMPETING, Array
from rmst_aug._inputs.columns import Column, Key, did_you_mean, fold, key_of, plain_repr, show
from rmst_aug._warn import warn
from rmst_aug.exceptions import StrayLabelWarning

# Names of columns in which 1 or True usually means that there was no event.
_SUGGESTS_CENSORING = re.compile(
    r"cnsr|censor|(?<![a-z])cens(?![a-z])|^(is_?)?(alive|survived|living)$", re.IGNORECASE
)
# Labels that an error message may suggest as the event. They are never assumed to be the event.
_EVENT_WORDS = {"dead", "deceased", "died", "death", "event"}


def read_event(column: Column, event_value: Any, competing: Any) -> Array:
    """Return each subject's event status, with shape (n,).

    It is boolean if ``competing`` is None. Otherwise it holds the codes of ``_core``: 0 for
    censored, 1 for the event of interest and 2 for a competing event. ``event_value`` and
    ``competing`` are those of ``make_outcome``.
    """
    _check_direction(column, event_value)
    if competing is None:
        return (
            _read_standard_flag(column, None)
            if event_value is None
            else _match_event_value(column, event_value)
        )
    if is_list_like(event_value):
        raise ValueError(
            f"event_value must be one value, not {plain_repr(event_value)}. Give those one code "
            "with .replace, and leave the competing events their own."
        )
    values = list(competing) if is_list_like(competing) else [competing]
    labelled = column.as_labels()
    keys, targets = _keys(labelled, [1 if event_value is None else event_value, *values])
    if targets[0] in targets[1:]:
        remedy = "" if event_value is not None else " If 1 is one of those, set event_value too."
        raise ValueError(
            f"competing={plain_repr(competing)} includes the value that means the event of "
            f"interest. List only the other causes.{remedy}"
        )
    censored = {
        key: label for key, label in zip(keys, labelled.labels, strict=True) if key not in targets
    }
    absent = [value for value, key in zip(values, targets[1:], strict=True) if key not in keys]
    if absent:
        _check_absent_causes(labelled, absent, list(censored.values()))
    competes = labelled.per_row([key in targets[1:] for key in keys], False)
    event = (
        _read_standard_flag(column, competes)
        if event_value is None
        else _match_event_value(column, event_value)
    )
    return np.where(competes, COMPETING, event).astype(np.int8)


def _check_absent_causes(column: Column, absent: list[Any], censored: list[Any]) -> None:
    """Warn or raise about the competing causes that the user named but the data lack.

    A cause may not have occurred yet. But if it is misspelt, its events would count as censored. So
    this is an error if the labels left as ``censored`` are more than one, or if one of them is
    another spelling of an absent cause. Otherwise it is a warning.
    """
    verb = "occur" if len(absent) > 1 else "occurs"
    finding = f"competing names {show(absent)}, which never {verb} in {column.title}"
    if len(censored) > 1:
        finding += f", and so {show(censored)} would all count as censored"
    elif censored:
        finding += f", and so {show(censored)} would count as censored"
    finding += "." + "".join(dict.fromkeys(did_you_mean(value, censored) for value in absent))
    respelt = {fold(str(key_of(v))) for v in absent} & {fold(str(key_of(v))) for v in censored}
    if len(censored) > 1 or respelt:
        raise ValueError(
            f"{finding} Give competing the values that preclude the event, as the data spell them, "
            "and no others. If there are none, leave it out."
        )
    warn(
        finding,
        StrayLabelWarning,
        remedy=(
            "If any subject had such an event, give it that code in the data, or correct "
            "competing. If nobody has, leave that value out."
        ),
    )


def _check_direction(column: Column, event_value: Any) -> None:
    """Raise if the column's name suggests a censoring flag, and its direction is in doubt.

    The name alone cannot give the direction, because ``1 - flag`` and ``flag == 0`` keep the name.
    """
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
    """Return a sentence on the likely cause if all the flags are equal, and else ""."""
    if flags.any() and not flags.all():
        return ""
    return (
        " Every row has the same value here: pandas.read_sas reads 0 as 5.4e-79 and text as "
        "bytes, so comparisons with them fail. Pass the column as it was read."
    )


def _read_standard_flag(column: Column, competes: Array | None) -> Array:
    """Return a column of 0/1, True/False or yes/no as booleans, and raise for any other coding.

    The rows in the mask ``competes`` hold a competing event's code, and so may have any value.
    """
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
    """Return the keys of the column's labels, and the keys of ``values`` read in the same way."""
    column.refuse_near_duplicates()
    keys = column.keys()
    if len({type(key) for key in keys}) > 1:
        raise column.refuse_words()
    return keys, [key_of(value, yes_no=isinstance(keys[0], float)) for value in values]


def _match_event_value(column: Column, event_value: Any) -> Array:
    """Return where the column equals ``event_value``, or raise if it never does."""
    if is_list_like(event_value):
        wanted = {key_of(value) for value in event_value}
        held = [column.literal(v) for v in column.as_labels().labels if key_of(v) in wanted]
        listed = ", ".join(held) if len(held) >= len(wanted) else "..."
        raise ValueError(
            f"event_value must be one value, not {plain_repr(event_value)}. For several, pass "
            f"column.isin([{listed}]).to_numpy() as the event, and leave event_value out."
        )
    labelled = column.as_labels()
    keys, (target,) = _keys(labelled, [event_value])
    event = labelled.per_row([key == target for key in keys], False)
    if not event.any():
        remedy = "Set event_value to the one of these that means an event, if any does."
        if column.values is not None and column.values.dtype.kind == "b":
            remedy = constant_flag_hint(column.values).strip() or remedy
        elif target == 0 and "cnsr" in str(column.name).lower():
            remedy = (
                "In ADaM every other value means censored, so nobody has had the event. Check the "
                "endpoint, the population and the data cut."
            )
        raise ValueError(
            f"event_value={plain_repr(event_value)} never occurs in {column.title}, which holds "
            f"{show(labelled.labels)}.{did_you_mean(event_value, labelled.labels)} {remedy}"
        )
    return event
