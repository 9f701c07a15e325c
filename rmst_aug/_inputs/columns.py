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

# What a label means, however it is stored: 1, 1.0, "1" and b"1 " all have the key 1.0.
Key = float | str

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|inf(inity)?)", re.ASCII | re.I)
_YES_NO_WORDS = {"yes": 1.0, "true": 1.0, "no": 0.0, "false": 0.0}
# Empty text, or one of SAS's missing values: a full stop, alone or before a letter or underscore.
_BLANK = re.compile(r"|\.[A-Za-z_]?")
_MISSING_WORDS = {"na", "n/a", "nan", "null", "<na>", "#n/a", "?"}
DATES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)
# The answers of pandas' infer_dtype for an object column that holds only numbers.
_NUMERIC_OBJECTS = {"floating", "integer", "mixed-integer-float", "boolean", "decimal"}
# The keys with which a flag says yes, in files that leave it blank for no.
_MARKS_FOR_YES = {1.0, "Y", "y", "X", "x"}
# A message lists this many values, and counts the others.
MOST_SHOWN = 5
# NumPy 2's repr of a scalar, such as np.float64(0.5). A group captures the value itself.
_NUMPY_SCALAR = re.compile(
    r"""\bnp\.(?:(?:float|u?int)\d+|str_|bytes_)\((b?'[^']*'|b?"[^"]*"|[^()]*)\)|\bnp\.(True|False)_"""
)


def show(values: Iterable[Any]) -> str:
    """Return the first five values as text for a message, and a count of the others."""
    values = [plain(value) for value in values]
    more = f" and {len(values) - MOST_SHOWN} more" if len(values) > MOST_SHOWN else ""
    return ", ".join(map(repr, values[:MOST_SHOWN])) + more


def plain_repr(value: Any) -> str:
    """Return ``repr(value)`` for a message, with ``0.5`` in place of ``np.float64(0.5)``."""
    return _NUMPY_SCALAR.sub(lambda match: match[1] or match[2], repr(value))


def named(noun: str, values: Iterable[Any]) -> str:
    """Return the noun and the first few values, as in "row 3" or "rows 3, 8"."""
    values = list(values)
    if len(values) > 1:
        noun += "s"
    return f"{noun} {show(values)}"


def plain(value: Any) -> Any:
    """Return the value as a Python scalar, with bytes decoded and SAS's 5.4e-79 read as 0."""
    if isinstance(value, np.generic) and not isinstance(value, DATES):
        value = value.item()
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.decode("latin-1")
    return 0.0 if isinstance(value, float) and is_sas_zero(value) else value


def key_of(label: Any, *, yes_no: bool = False) -> Key:
    """Return what a label means: a float if it is or spells a number, and else its trimmed text.

    With ``yes_no``, the words yes and true mean 1.0, and no and false mean 0.0.
    """
    label = plain(label)
    if isinstance(label, numbers.Real | Decimal):
        return float(label)
    text = str(label).strip()
    if yes_no and text.casefold() in _YES_NO_WORDS:
        return _YES_NO_WORDS[text.casefold()]
    return plain(float(text)) if _NUMBER.fullmatch(text) else text


def fold(text: str) -> str:
    """Return the text without its case, spaces, invisible characters or choice of Unicode form.

    Two labels that fold to the same text are probably two spellings of one label.
    """
    text = unicodedata.normalize("NFKC", text).casefold()
    return "".join(c for c in text if c.isprintable() and not c.isspace())


def did_you_mean(value: Any, choices: Iterable[Any]) -> str:
    """Return " Did you mean ...?" with the choice most like ``value``, or "" if none is close.

    Only text is compared, because 2 is not a misspelling of 12.
    """
    key = key_of(value)
    if not isinstance(key, str):
        return ""
    texts = {fold(text): choice for choice in choices if isinstance(text := key_of(choice), str)}
    close = get_close_matches(fold(key), texts, n=1, cutoff=0.7)
    return f" Did you mean {show([texts[close[0]]])}?" if close else ""


@dataclass
class Column:
    """One column of the user's data, held either as numbers or as labels.

    A numeric column has ``values``, of shape (n,). Any other column has ``values=None``, its
    distinct ``labels``, and ``codes`` of shape (n,), which give each row's position in the labels,
    or −1 if the row is missing.
    """

    title: str  # how messages name it
    name: Any  # the name that the user's Series had, or None
    index: pd.Index | None  # the index that the user's Series had, or None
    values: Array | None = None
    codes: Any = None
    labels: Sequence[Any] = ()
    declared: bool = False  # the user gave it a categorical dtype
    stored: Sequence[Any] = ()  # the labels before bytes were decoded

    def __len__(self) -> int:
        return len(self.codes if self.values is None else self.values)

    def rows(self, mask: Array) -> str:
        """Return a phrase that names the rows in ``mask``, by their index if there is one."""
        where = np.flatnonzero(mask)
        if self.index is None:
            return f"{named('row', where)} (counting from 0)"
        noun = "rows" if where.size > 1 else "row"
        return f"{noun} with index {show(self.index[where])}"

    def literal(self, label: Any) -> str:
        """Return the label as Python code that matches the user's own column.

        A SAS file holds bytes, which never equal text, so advice must then write ``b'Dead'``.
        """
        for decoded, stored in zip(self.labels, self.stored, strict=False):
            if decoded == label and isinstance(stored, bytes):
                return ascii(bytes(stored))
        return ascii(label)

    def per_row(self, per_label: Sequence[Any], missing: Any) -> Array:
        """Return each row's entry of ``per_label``, or ``missing`` for a row that has no label.

        The code of a missing row is −1, which picks the entry that is added at the end.
        """
        return np.array([*per_label, missing])[self.codes]

    @property
    def is_yes_no(self) -> bool:
        """Return whether the labels all mean yes or no, and at least one of them is a word."""
        if self.values is not None:
            return False
        keys = {key_of(label, yes_no=True) for label in self.labels}
        words = any(isinstance(key_of(label), str) for label in self.labels)
        return words and keys <= {0.0, 1.0}

    def keys(self) -> list[Key]:
        """Return what each label means (see ``key_of``), in the order of the labels."""
        yes_no = self.is_yes_no
        return [key_of(label, yes_no=yes_no) for label in self.labels]

    def as_labels(self) -> "Column":
        """Return the column as codes and labels, even if it holds numbers."""
        if self.values is None:
            return self
        codes, labels = pd.factorize(self.values)
        return Column(self.title, self.name, self.index, None, codes, labels.tolist())

    def as_numbers(self) -> Array | None:
        """Return the column as floats, with NaN for a missing row, or None if it holds words."""
        if self.values is not None:
            return self.values.astype(float, copy=False)
        keys = self.keys()
        return None if any(isinstance(key, str) for key in keys) else self.per_row(keys, np.nan)

    def refuse_missing(self, remedy: str) -> None:
        """Raise if any row is NaN, blank, or text such as "NA" that stands for a missing value.

        ``remedy`` ends the message. A flag that holds only yes and blanks gets different advice,
        because its blanks probably mean no.
        """
        missing_labels: list[Any] = []
        if self.values is not None:
            if self.values.dtype.kind != "f":
                return
            missing = np.isnan(self.values)
        else:
            flags = [self._means_missing(label) for label in self.labels]
            missing = self.per_row(flags, True)
            missing_labels = [self.labels[c] for c in np.unique(self.codes[missing]) if c >= 0]
        if not np.count_nonzero(missing):
            return
        labelled = self.as_labels()
        present = [labelled.labels[code] for code in np.unique(labelled.codes[~missing])[:2]]
        if len(present) == 1 and key_of(*present, yes_no=True) in _MARKS_FOR_YES:
            raise ValueError(
                f"{self.title} is {show(present)} or missing ({self.rows(missing)}), like a flag "
                "that is left blank for no. If so, recode the blanks as no, and keep those rows: "
                f"column.isin([{_spellings(*present)}]) gives True and False."
            )
        if not missing_labels:
            raise ValueError(
                f"{self.title} has missing values (NaN) in {self.rows(missing)}. {remedy}"
            )
        advice = (
            f"Make them NaN, with na_values=[{show(missing_labels)}] in read_csv, or with .replace."
        )
        if any(not _BLANK.fullmatch(mark.strip()) for mark in missing_labels):
            advice += ' (If that is a real level, declare it with .astype("category").)'
        raise ValueError(
            f"{self.title} has missing values written as text ({show(missing_labels)}) in "
            f"{self.rows(missing)}. {advice} {remedy}"
        )

    def refuse_words(self, remedy: str = "") -> ValueError:
        """Return the error about text in a numeric column, for the caller to raise."""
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
        """Raise if two labels differ only by case, spaces or Unicode form."""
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
        """Return whether the label is blank, or an undeclared word such as "NA"."""
        if not isinstance(label, str):
            return False
        text = label.strip()
        word = not self.declared and text.casefold() in _MISSING_WORDS
        return word or bool(_BLANK.fullmatch(text))


def as_array(data: Any) -> Array:
    """Return the data as an array, in which masked entries are NaN and numbers stay numbers.

    NumPy would otherwise turn every number into text if one entry were text.
    """
    if isinstance(data, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(data), np.nan, data.data.astype(object))
    array = np.asarray(data)
    return np.asarray(data, dtype=object) if array.dtype.kind in "SU" else array


def read_column(data: Any, role: str) -> Column:
    """Return any one-dimensional data as a ``Column``. Dates and complex numbers are refused.

    ``role`` says in messages what the column is for, as "time" or "Covariate" does. The column may
    share the memory of ``data``, and its missing values are not yet refused.
    """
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
    """Return the data as a pandas or NumPy column, or raise if they have another shape."""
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
    """Return the label as Python code, both as text and as the bytes that a SAS file holds."""
    return f"{label!r}, {label.encode()!r}" if isinstance(label, str) else repr(label)


def _date_error(title: str) -> ValueError:
    """Return the error for a column of dates where numbers are needed."""
    return ValueError(
        f"{title} holds dates or timedeltas, which carry no agreed unit. Make it a number, "
        "with times in tau's unit: (end - start) / pd.Timedelta(days=1) gives days."
    )
