"""Check that a covariate's text is what it seems: real levels, or real numbers."""

import re
from difflib import SequenceMatcher

import numpy as np

from rmst_aug._core import Array
from rmst_aug._inputs.columns import Column, Key, fold, show
from rmst_aug._warn import warn
from rmst_aug.exceptions import StrayLabelWarning

_DECLARE = 'If these really are levels, declare them with .astype("category").'
# A number with a decimal comma or thousands separators, such as "1.234,5".
_SEPARATED_NUMBER = re.compile(r"[+\-−]?\d*([,.'\s]\d{3})*[,.]?\d+([eE][+-]?\d+)?")
# A measurement with a sign or a unit, such as "<0.5" or "12 mg".
_STARTS_AS_NUMBER = re.compile(r"[^\w]{0,3}\d")
_MOST_NUMERIC_LEVELS = 10  # more labels than this that begin with a number are measurements
_ZERO_PADDED = re.compile(r"\s*0\d+\s*")
_SERIAL_RUN = 20  # this many whole numbers, close together and none repeated, are no measurement


def most_levels(n: int) -> float:
    """Return the most levels that a covariate of n subjects can have and not be an identifier."""
    return max(4, n / 2)


def check_levels(column: Column, keys: list[Key], counts: Array) -> None:
    """Raise if a categorical is really numbers or an identifier, and look for misspelt labels.

    ``keys`` and ``counts`` give each label's meaning and its number of rows.
    """
    _refuse_numbers_with_text(column, keys)
    column.refuse_near_duplicates()
    if np.count_nonzero(counts) > most_levels(len(column)):
        raise _identifier_error(column, int(np.count_nonzero(counts)), "pool its levels")
    if not column.declared:
        _warn_of_strays(column, counts)


def refuse_numeric_codes(column: Column) -> None:
    """Refuse text that spells numbers but names subjects or sites."""
    values = column.per_row(column.keys(), np.nan)
    distinct = len(column.labels) == len(column) >= _SERIAL_RUN and np.isfinite(values).all()
    if distinct and (values % 1 == 0).all() and np.ptp(values) < 3 * len(column):
        raise _identifier_error(column, len(column), "convert it with pd.to_numeric")
    padded = [v for v in column.labels if isinstance(v, str) and _ZERO_PADDED.fullmatch(v)]
    if padded:
        raise ValueError(
            f"{column.title} has leading zeros ({show(padded)}), so it looks like a code or an "
            f"identifier, not a measurement. {_DECLARE} If they are numbers, use pd.to_numeric."
        )


def _identifier_error(column: Column, n_labels: int, alternative: str) -> ValueError:
    """Return the error for an identifier in X. ``alternative`` is the remedy if it is not one."""
    removal = "from X" if column.name is None else f"with X.drop(columns={column.name!r})"
    return ValueError(
        f"{column.title} has {n_labels} different labels for {len(column)} subjects "
        f"({show(column.labels)}), so it looks like an identifier. Remove it "
        f"{removal}, or {alternative}."
    )


def _warn_of_strays(column: Column, counts: Array) -> None:
    """Warn of a label in one row that is a common label with something added or mistyped."""
    common = {fold(str(v)): v for v, n in zip(column.labels, counts, strict=True) if n >= 5}
    for code in np.flatnonzero(counts == 1).tolist():
        stray = fold(str(column.labels[code]))
        for text, label in common.items():
            numbered = re.sub(r"\d", "", text) == re.sub(r"\d", "", stray)  # site 1, site 12
            alike = text in stray or SequenceMatcher(None, text, stray).ratio() > 0.85
            if len(text) >= 3 and alike and not numbered:
                warn(
                    f"{column.title} has the label {column.labels[code]!r} only in "
                    f"{column.rows(column.codes == code)}, and it is taken as a level of its own. "
                    f"If it means {label!r}, correct it.",
                    StrayLabelWarning,
                    remedy=_DECLARE,
                )
                break


def _refuse_numbers_with_text(column: Column, keys: list[Key]) -> None:
    """Raise if a column of numbers has entries such as "<5" or "1,5" that made it text.

    It would otherwise become a categorical, with a level for each value.
    """
    words = [key for key in keys if isinstance(key, str)]
    if not words or (column.declared and not any(isinstance(v, str) for v in column.labels)):
        return
    n_numbers = len(keys) - len(words) + sum(bool(_SEPARATED_NUMBER.fullmatch(w)) for w in words)
    if column.declared:  # R's stringsAsFactors declares these too
        if n_numbers > _MOST_NUMERIC_LEVELS:
            raise column.refuse_words("If these really are levels, give them names.")
    elif n_numbers or sum(bool(_STARTS_AS_NUMBER.match(w)) for w in words) > _MOST_NUMERIC_LEVELS:
        raise column.refuse_words(f"If it is an identifier, remove it. {_DECLARE}")
