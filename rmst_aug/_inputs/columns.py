"""Read one column, however it is stored, as numbers or as labels."""

import datetime
import numbers
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core import Array
from rmst_aug._inputs.frames import collected, from_arrow_dictionary, from_polars, is_polars
from rmst_aug._inputs.rounding import is_sas_zero, without_sas_zero

Key = float | str

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|inf(inity)?)", re.ASCII | re.I)
_TRUTH = {"yes": 1.0, "true": 1.0, "no": 0.0, "false": 0.0}
_BLANK = re.compile(r"|\.[A-Za-z_]?")  # with SAS's missing values
_MISSING_WORDS = {"na", "n/a", "nan", "null", "<na>", "#n/a", "?"}
DATES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)
_NUMERIC_OBJECTS = {"floating", "integer", "mixed-integer-float", "boolean", "decimal"}
_FLAG_SET = {1.0, "Y", "y", "X", "x"}
_SHOWN = 5
_NUMPY_SCALAR = re.compile(
    r"""\bnp\.(?:(?:float|u?int)\d+|str_|bytes_)\((b?'[^']*'|b?"[^"]*"|[^()]*)\)|\bnp\.(True|False)_"""
)


def show(values: Iterable[Any]) -> str:
    """The first few values, for a message."""
    values = [plain(value) for value in values]
    more = f" and {len(values) - _SHOWN} more" if len(values) > _SHOWN else ""
    return ", ".join(map(repr, values[:_SHOWN])) + more


def plain_repr(value: Any) -> str:
    """Return ``repr(value)`` for a message, with ``0.5`` in place of ``np.float64(0.5)``."""
    return _NUMPY_SCALAR.sub(lambda match: match[1] or match[2], repr(value))


def named(noun: str, values: Iterable[Any]) -> str:
    """The noun, in the right number, and the first few values."""
    values = list(values)
    return f"{noun}{'s' * (len(values) > 1)} {show(values)}"


def plain(value: Any) -> Any:
    """A Python scalar, with the bytes of a SAS file as text."""
    if isinstance(value, np.generic) and not isinstance(value, DATES):
        value = value.item()
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.decode("latin-1")
    return 0.0 if isinstance(value, float) and is_sas_zero(value) else value


def key_of(label: Any, *, yes_no: bool = False) -> Key:
    """What a label means: a number if it spells one, or else its trimmed text."""
    label = plain(label)
    if isinstance(label, numbers.Real | Decimal):
        return float(label)
    text = str(label).strip()
    if yes_no and text.casefold() in _TRUTH:
        return _TRUTH[text.casefold()]
    return plain(float(text)) if _NUMBER.fullmatch(text) else text


def fold(text: str) -> str:
    """Text without its case, spaces, invisible characters or choice of Unicode form."""
    text = unicodedata.normalize("NFKC", text).casefold()
    return "".join(c for c in text if c.isprintable() and not c.isspace())


def did_you_mean(value: Any, choices: Iterable[Any]) -> str:
    """A sentence, led by a space, that names the choice most like ``value``; or nothing.

    Only text has near misses: 2 is no misspelling of 12.
    """
    key = key_of(value)
    texts = {fold(text): choice for choice in choices if isinstance(text := key_of(choice), str)}
    close = get_close_matches(fold(key), texts, n=1, cutoff=0.7) if isinstance(key, str) else []
    return f" Did you mean {show([texts[close[0]]])}?" if close else ""


@dataclass
class Column:
    """Either ``values``, which are numeric, or ``codes`` into ``labels`` (−1 if missing)."""

    title: str  # how messages name it
    name: Any
    index: pd.Index | None
    values: Array | None = None
    codes: Any = None
    labels: Sequence[Any] = ()
    declared: bool = False  # the user gave it a categorical dtype
    stored: Sequence[Any] = ()  # the labels before bytes were decoded

    def __len__(self) -> int:
        return len(self.codes if self.values is None else self.values)

    def rows(self, mask: Array) -> str:
        where = np.flatnonzero(mask)
        if self.index is None:
            return f"{named('row', where)} (counting from 0)"
        return f"row{'s' * (where.size > 1)} with index {show(self.index[where])}"

    def literal(self, label: Any) -> str:
        """The label as advice must spell it, since text never equals a SAS file's bytes."""
        pairs = zip(self.labels, self.stored, strict=False)
        return ascii(
            next((bytes(s) for v, s in pairs if v == label and isinstance(s, bytes)), label)
        )

    def per_row(self, per_label: Sequence[Any], missing: Any) -> Array:
        return np.array([*per_label, missing])[self.codes]

    @property
    def is_yes_no(self) -> bool:
        if self.values is not None:
            return False
        keys = {key_of(label, yes_no=True) for label in self.labels}
        words = any(isinstance(key_of(label), str) for label in self.labels)
        return words and keys <= {0.0, 1.0}

    def keys(self) -> list[Key]:
        yes_no = self.is_yes_no
        return [key_of(label, yes_no=yes_no) for label in self.labels]

    def as_labels(self) -> "Column":
        if self.values is None:
            return self
        codes, labels = pd.factorize(self.values)
        return Column(self.title, self.name, self.index, None, codes, labels.tolist())

    def as_numbers(self) -> Array | None:
        """The column as floats, or None if it holds words."""
        if self.values is not None:
            return self.values.astype(float, copy=False)
        keys = self.keys()
        return None if any(isinstance(key, str) for key in keys) else self.per_row(keys, np.nan)

    def refuse_missing(self, remedy: str) -> None:
        marks: list[Any] = []
        if self.values is not None:
            if self.values.dtype.kind != "f":
                return
            missing = np.isnan(self.values)
        else:
            flags = [self._means_missing(label) for label in self.labels]
            missing = self.per_row(flags, True)
            marks = [self.labels[c] for c in np.unique(self.codes[missing]) if c >= 0]
        if not np.count_nonzero(missing):
            return
        labelled = self.as_labels()
        present = [labelled.labels[code] for code in np.unique(labelled.codes[~missing])[:2]]
        if len(present) == 1 and key_of(*present, yes_no=True) in _FLAG_SET:
            raise ValueError(
                f"{self.title} is {show(present)} or missing ({self.rows(missing)}), like a flag "
                "that is left blank for no. If so, recode the blanks as no, and keep those rows: "
                f"column.isin([{_spellings(*present)}]) gives True and False."
            )
        if not marks:
            raise ValueError(
                f"{self.title} has missing values (NaN) in {self.rows(missing)}. {remedy}"
            )
        advice = f"Make them NaN, with na_values=[{show(marks)}] in read_csv, or with .replace."
        if any(not _BLANK.fullmatch(mark.strip()) for mark in marks):
            advice += ' (If that is a real level, declare it with .astype("category").)'
        raise ValueError(
            f"{self.title} has missing values written as text ({show(marks)}) in "
            f"{self.rows(missing)}. {advice} {remedy}"
        )

    def refuse_words(self, remedy: str = "") -> ValueError:
        """The error for a column that should be numeric, but is not."""
        is_word = [isinstance(key, str) for key in self.keys()]
        words = [label for label, flag in zip(self.labels, is_word, strict=True) if flag]
        return ValueError(
            f"{self.title} should hold numbers but has the text {show(words)} in "
            f"{self.rows(self.per_row(is_word, False))}. Replace those entries with numbers "
            'and convert it with pd.to_numeric, without errors="coerce"; '
            'read decimal commas with decimal=",", and '
            f'thousands separators with thousands=",". {remedy}'.strip()
        )

    def refuse_near_duplicates(self) -> None:
        if self.values is not None or self.is_yes_no:
            return
        spellings: dict[Key, list[Any]] = {}
        for label, key in zip(self.labels, self.keys(), strict=True):
            folded = fold(key) if isinstance(key, str) else key
            spellings.setdefault(folded, []).append(label)
        for key, same in spellings.items():
            if len(same) > 1 and (isinstance(key, str) or self.declared):
                form = "" if all(str(label).isascii() for label in same) else ", or in Unicode form"
                raise ValueError(
                    f"{self.title} has labels that differ only by case or spaces{form}: "
                    f"{show(same)}. If they mean the same, use .replace({self.literal(same[1])}, "
                    f"{self.literal(same[0])}); if not, rename one."
                )

    def _means_missing(self, label: Any) -> bool:
        if not isinstance(label, str):
            return False
        text = label.strip()
        word = not self.declared and text.casefold() in _MISSING_WORDS
        return word or bool(_BLANK.fullmatch(text))


def as_array(data: Any) -> Array:
    """An array in which masked entries are NaN, and numbers beside text stay numbers."""
    if isinstance(data, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(data), np.nan, data.data.astype(object))
    array = np.asarray(data)
    return np.asarray(data, dtype=object) if array.dtype.kind in "SU" else array


def read_column(data: Any, role: str) -> Column:
    """``data`` as a Column; ``role`` says what it is for, as in "time" or "Covariate"."""
    if type(data) is np.ndarray and data.ndim == 1 and data.dtype.kind in "biuf":
        return Column(role, None, None, without_sas_zero(data))
    data = collected(data)
    name = getattr(data, "name", None)
    title = f"{role} {name!r}" if name not in (None, "", role) else role
    index = data.index if isinstance(data, pd.Series) else None
    data = _one_dimensional(data, title)
    column = Column(title, name, index)

    if getattr(data.dtype, "kind", "O") in "mM":
        raise _date_error(title)
    if getattr(data.dtype, "kind", "O") == "c":
        raise ValueError(f"Complex data not supported: {title} must hold real numbers.")
    if isinstance(data.dtype, np.dtype) and data.dtype.kind in "biuf":
        column.values = without_sas_zero(np.asarray(data))
        return column

    data = from_arrow_dictionary(data)
    if isinstance(data.dtype, pd.CategoricalDtype):
        categorical = pd.Categorical(data)
        column.codes, labels, column.declared = categorical.codes, categorical.categories, True
    else:
        objects = np.asarray(data, dtype=object)
        if pd.api.types.infer_dtype(objects) in _NUMERIC_OBJECTS:
            missing = pd.isna(objects)
            values = np.array(np.where(missing, np.nan, objects).tolist())
            values = values if values.dtype.kind in "biuf" else values.astype(float)
            column.values = without_sas_zero(values)
            return column
        try:
            column.codes, labels = pd.factorize(objects)
        except TypeError as error:
            raise TypeError(
                f"In {title}, each argument must be a string or a number, not a collection "
                f"({error}). Give each value a column of its own."
            ) from None
    column.labels, column.stored = [plain(label) for label in labels], labels
    if any(isinstance(label, DATES) for label in column.labels):
        raise _date_error(title)
    return column


def _one_dimensional(data: Any, title: str) -> Any:
    if is_polars(data) and hasattr(data, "dtype"):
        return from_polars(data)
    if not isinstance(data, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        data = as_array(data)
    if data.ndim != 1:
        raise ValueError(
            f"{title} must be one column with a value for each subject, but has shape "
            f'{data.shape}. Pass df["name"], with single brackets.'
        )
    return data


def _spellings(label: Any) -> str:
    """The label as it may be stored, since a SAS file holds text as bytes."""
    return f"{label!r}, {label.encode()!r}" if isinstance(label, str) else repr(label)


def _date_error(title: str) -> ValueError:
    return ValueError(
        f"{title} holds dates or timedeltas, which carry no agreed unit. Make it a number, "
        "with times in tau's unit: (end - start) / pd.Timedelta(days=1) gives days."
    )
