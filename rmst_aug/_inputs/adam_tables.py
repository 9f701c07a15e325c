"""The columns of ADaM tables, cleaned and indexed by subject."""

from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core import Array
from rmst_aug._inputs.columns import did_you_mean, key_of, named, plain, show
from rmst_aug._inputs.frames import as_frame, from_arrow_dictionary
from rmst_aug._inputs.rounding import without_sas_zero

_SUBJECT = "USUBJID"


class AdamTable:
    """An ADaM table that gives cleaned columns, indexed by USUBJID.

    ``title`` names the table in messages, and ``names`` has its column names in upper case.
    """

    def __init__(self, data: Any, title: str) -> None:
        frame = as_frame(data)
        if frame is None:
            raise TypeError(
                f"{title} must be a DataFrame, not {type(data).__name__}. Read the file first, as "
                'with pandas.read_sas("adtte.xpt").'
            )
        if _SUBJECT in frame.index.names and _SUBJECT not in frame.columns:
            frame = frame.reset_index()
        self.frame, self.title, self.index = frame, title, pd.RangeIndex(len(frame))
        self.names = [str(plain(name)).strip().upper() for name in frame.columns]
        ids = self.column(_SUBJECT)
        if (blank := ids.isna() | (ids == "")).any():
            raise ValueError(
                f"{title} has no {_SUBJECT} in {named('row', np.flatnonzero(blank))} (counting "
                "from 0). Fill it in, or remove the rows if they are empty."
            )
        self.index = pd.Index(as_text(ids), name=_SUBJECT)

    def has(self, name: str) -> bool:
        """Return whether the table has this column, in upper or lower case."""
        return str(name).upper() in self.names

    def stored(self, name: str) -> pd.Series:
        """Return the column as the user stored it, or raise unless exactly one has this name."""
        if (count := self.names.count(str(name).upper())) != 1:
            raise ValueError(
                f"{self.title} needs one column named {name!r}, and has {count}. Its columns are "
                f"{', '.join(self.names)}."
            )
        return self.frame.iloc[:, self.names.index(name.upper())]

    def column(self, name: str) -> pd.Series:
        """Return the column without bytes or padding, and indexed by subject."""
        return _cleaned(self.stored(name)).set_axis(self.index).rename(name)

    def rows(self, mask: Any) -> "AdamTable":
        """Return a table of the rows where ``mask`` is True."""
        kept, mask = copy(self), np.asarray(mask)
        kept.frame, kept.index = self.frame[mask], self.index[mask]
        return kept

    def refuse_repeats(self, remedy: Callable[[], str]) -> None:
        """Raise if a subject has several rows. ``remedy()`` gives the error's advice."""
        if not self.index.is_unique:
            repeated = self.index[self.index.duplicated()].unique()
            raise ValueError(
                f"{self.title} has {named('subject', repeated)} more than once. {remedy()}"
            )


def _cleaned(column: pd.Series) -> pd.Series:
    """Return a copy of the column, with bytes decoded and padding trimmed.

    The copy has one of NumPy's dtypes, or is a categorical.
    """
    column = from_arrow_dictionary(column)
    if column.dtype.kind in "mM":
        return column.copy()
    if column.dtype.kind in "biuf":
        gaps = column.hasnans and not isinstance(column.dtype, np.dtype)
        values = column.to_numpy(float, na_value=np.nan) if gaps else np.asarray(column)
        return pd.Series(without_sas_zero(values), copy=True)
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    codes, labels = (column.cat.codes, column.cat.categories) if declared else pd.factorize(column)
    tidy = [v.strip() if isinstance(v, str) else v for v in map(plain, labels)]
    values = np.array([*tidy, np.nan], dtype=object)[codes]
    if declared:
        return pd.Series(pd.Categorical(values, list(dict.fromkeys(tidy)), column.cat.ordered))
    return pd.Series(values).infer_objects()


def as_text(column: pd.Series) -> pd.Series:
    """Return numeric codes as text, so that 101.0 from one file matches "101" from another."""
    if column.dtype.kind not in "iuf":
        return column.astype(object)
    return column.map(lambda v: str(int(v)) if v % 1 == 0 else str(v), na_action="ignore")


def find_column(name: str, events: AdamTable, subjects: AdamTable | None) -> pd.Series:
    """Return the named column for each record of ADTTE (``events``), from it or from ADSL.

    If both tables have the column, they must agree, and the one whose dtype says more is returned.
    """
    if subjects is None or not subjects.has(name):
        if not events.has(name):
            where = "ADTTE. If it is in ADSL, pass that too" if subjects is None else "either table"
            known = events.names + ([] if subjects is None else subjects.names)
            advice = did_you_mean(name, known) or " Check its spelling."
            raise ValueError(f"There is no column {name!r} in {where}.{advice}")
        return events.column(name)
    in_adsl = subjects.column(name).reindex(events.index)
    if not events.has(name):
        return in_adsl
    in_adtte = events.column(name)
    if (differ := meanings(in_adtte) != meanings(in_adsl)).any():
        first = int(differ.argmax())
        raise ValueError(
            f"{name} disagrees between the tables for {named('subject', events.index[differ])}: "
            f"the first has {show([in_adtte.iloc[first]])} in ADTTE and "
            f"{show([in_adsl.iloc[first]])} in ADSL. Use tables from one data cut, or drop the "
            "column from the one that is wrong."
        )
    return max(in_adtte, in_adsl, key=_dtype_detail)


def _dtype_detail(column: pd.Series) -> int:
    """Return 2 for an ordered categorical, 1 for an unordered one, and 0 for any other column."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return 0
    return 2 if column.dtype.ordered else 1


def meanings(column: pd.Series) -> Array:
    """Return each entry as text that can be compared between files, however it was stored.

    Numbers keep 7 digits, as float32 does. A blank and a missing entry both become "".
    """
    codes, labels = pd.factorize(column)
    keys = [f"{key:.7g}" if isinstance(key, float) else key for key in map(key_of, labels)]
    return np.array([*keys, ""], dtype=object)[codes]
