"""Encode a table of covariates as numbers: linear terms, and indicators for levels."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from rmst_aug._core import Array
from rmst_aug._inputs.columns import Column, Key, did_you_mean, key_of, read_column, show
from rmst_aug._inputs.follows_time import warn_if_columns_follow_time
from rmst_aug._inputs.levels import check_levels, refuse_numeric_codes
from rmst_aug._inputs.outcome import Outcome
from rmst_aug._inputs.parameters import check_cells
from rmst_aug._inputs.rounding import is_sas_zero, without_sas_zero
from rmst_aug._inputs.tables import Table, column_names
from rmst_aug._warn import warn
from rmst_aug.exceptions import UnseenLevelWarning

_IMPUTE = (
    "No row is dropped for you: fill them in, or put an imputer in a pipeline. For numbers that "
    "is make_pipeline(SimpleImputer(), estimator). A categorical needs "
    'SimpleImputer(strategy="most_frequent") and then OneHotEncoder, in a ColumnTransformer, or '
    "its codes would enter as numbers."
)
# Quick checks read this many rows. They are enough that no covariate equals the outcome by chance.
_FIRST_ROWS = 20


class Covariate(NamedTuple):
    """How one column of X is encoded. ``levels`` is None if it is a linear term."""

    name: str
    levels: tuple[Key, ...] | None = None  # their keys, with the reference level first
    labels: tuple[str, ...] = ()  # the levels as text, for column names and messages
    frequencies: tuple[float, ...] = ()  # of the training rows at each level
    yes_no: bool = False  # whether it holds words for yes and no, which become 1 and 0

    @property
    def is_categorical(self) -> bool:
        """Return whether it is encoded by indicators that are named after its levels."""
        return self.levels is not None and not self.yes_no

    @property
    def encoded_names(self) -> list[str]:
        """Return the names of its encoded columns. The reference level has no column."""
        if self.is_categorical:
            return [f"{self.name}_{label}" for label in self.labels[1:]]
        return [self.name]

    def encode(self, column: Column, allow_unseen: bool) -> Array:
        """Return the encoded columns, with shape (n, 1) for a number and (n, levels − 1) otherwise.

        A level that had no training rows gets the training frequencies in place of indicators, so
        that its subjects count as average. A level that is not even declared is an error, unless
        ``allow_unseen``.
        """
        if self.levels is None:
            return _finite_numbers(column)[:, None]
        column = column.as_labels()
        positions = {key: position for position, key in enumerate(self.levels)}
        codes = [positions.get(key_of(v, yes_no=self.yes_no), -1) for v in column.labels]
        level = column.per_row(codes, -1)
        if (level < 0).any():
            self._report_unseen(column, level < 0, allow_unseen)
        # Row k of ``rows`` encodes level k. The extra last row is for position -1, an unseen level.
        frequencies = np.array(self.frequencies)
        rows = np.vstack(
            [np.where(frequencies[:, None] > 0, np.eye(frequencies.size), frequencies), frequencies]
        )
        return rows[level, 1:]

    def _report_unseen(self, column: Column, unseen: Array, allowed: bool) -> None:
        """Warn of the levels in the rows ``unseen`` if they are ``allowed``, and else raise."""
        labels = [column.labels[code] for code in np.unique(column.codes[unseen])]
        message = (
            f"{column.title} has levels unseen in fit ({show(labels)}) in {column.rows(unseen)}; "
            f"fit saw {show(self.labels)}.{did_you_mean(labels[0], self.labels)}"
        )
        remedy = "Recode them, or declare every level with pd.CategoricalDtype before fit."
        if not allowed:
            raise ValueError(f"{message} {remedy}")
        warn(f"{message} They are scored at the training mean.", UnseenLevelWarning, remedy=remedy)


@dataclass(frozen=True)
class Encoder:
    """How every column of X is encoded as numbers, as learnt from the training data."""

    covariates: tuple[Covariate, ...]

    @property
    def encoded_names(self) -> list[str]:
        """Return the names of all the encoded columns, in order."""
        return [name for covariate in self.covariates for name in covariate.encoded_names]

    @property
    def owners(self) -> Array:
        """Return, for each encoded column, the position of its covariate in X."""
        widths = [len(covariate.encoded_names) for covariate in self.covariates]
        return np.repeat(np.arange(len(widths)), np.array(widths, dtype=int))

    def encode(self, table: Table, *, allow_unseen: bool = False) -> Array:
        """Return floats of shape (n, encoded columns), which may share the table's memory."""
        if all(covariate.levels is None for covariate in self.covariates):
            values = _clean_numbers(table)
            if values is not None:
                return values
        pairs = zip(self.covariates, _columns(table), strict=True)
        return np.hstack([covariate.encode(column, allow_unseen) for covariate, column in pairs])


def fit_encoder(table: Table, outcome: Outcome) -> tuple[Encoder, Array]:
    """Learn how to encode each column, and return the encoder and the encoded table.

    The encoded table has shape (n, encoded columns), and may share the memory of ``table``.
    ``outcome`` is read only to refuse a covariate that is a copy of it.
    """
    names = column_names(table)
    values = _clean_numbers(table)
    if values is not None:
        encoder = _all_linear(tuple(names))
    else:
        columns = list(_columns(table))
        encoder = Encoder(tuple(map(_learn_covariate, names, columns)))
        check_cells(len(outcome), len(encoder.encoded_names))
        pairs = zip(encoder.covariates, columns, strict=True)
        values = np.hstack([covariate.encode(column, False) for covariate, column in pairs])
    _refuse_outcome_copies(encoder, values, outcome)
    warn_if_columns_follow_time(encoder.encoded_names, values, outcome)
    return encoder, values


@lru_cache(maxsize=4)
def _all_linear(names: tuple[str, ...]) -> Encoder:
    """Return the encoder for numeric columns. It is cached, for speed in simulations."""
    return Encoder(tuple(map(Covariate, names)))


def refuse_incomplete(table: Table) -> None:
    """Refuse a numeric array that holds NaN or infinity."""
    if table.dtype.kind == "f" and _clean_numbers(table) is None:
        for column in _columns(table):
            _finite_numbers(column)


def _clean_numbers(table: Table) -> Array | None:
    """Return the table as floats if it holds only finite numbers in NumPy's types, and else None.

    This is the fast path, which avoids reading the columns one at a time.
    """
    if not table.shape[1]:
        return np.empty(table.shape)
    dtypes = set(table.dtypes) if isinstance(table, pd.DataFrame) else {table.dtype}
    if not all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
        return None
    values = np.asarray(table, dtype=float)
    # SAS's zero (5.4e-79) matters only in a column that holds nothing else, and such a column shows
    # it in the first rows. So a large array need not be searched in full.
    if isinstance(table, pd.DataFrame) or np.count_nonzero(is_sas_zero(values[:_FIRST_ROWS])):
        values = without_sas_zero(values)
    return values if np.isfinite(values).all() else None


def _columns(table: Table) -> Iterator[Column]:
    """Yield each column of the table as a ``Column``, and raise at one that has missing values."""
    for position, name in enumerate(column_names(table)):
        if isinstance(table, pd.DataFrame):
            column = read_column(table.iloc[:, position], "Covariate")
        else:
            column = read_column(table[:, position], f"Covariate {name!r}")
        column.refuse_missing(_IMPUTE)
        yield column


def _finite_numbers(column: Column) -> Array:
    """Return the column as floats, or raise if it holds words or infinity."""
    values = column.as_numbers()
    if values is None:
        raise column.refuse_words()
    if np.isinf(values).any():
        raise ValueError(
            f"{column.title} has infinite values in {column.rows(np.isinf(values))}. Correct "
            "them, or the transformation (such as a logarithm of 0) that made them."
        )
    return values


def _learn_covariate(name: str, column: Column) -> Covariate:
    """Return how to encode the column: as a linear term, as yes/no, or by its levels.

    Numbers are linear, even when written as text, unless the column has a categorical dtype. Such a
    dtype also fixes the order of the levels, which are otherwise sorted as text.
    """
    if column.values is not None:
        return Covariate(name)
    keys = column.keys()
    if column.is_yes_no and not (column.declared and len(set(keys)) == len(keys)):
        fraction = float(np.mean(column.per_row(keys, np.nan)))
        return Covariate(name, (0.0, 1.0), ("no", "yes"), (1 - fraction, fraction), yes_no=True)
    if not column.declared and all(isinstance(key, float) for key in keys):
        refuse_numeric_codes(column)
        return Covariate(name)

    counts = np.bincount(column.codes, minlength=len(keys))
    check_levels(column, keys, counts)
    order = list(range(len(keys)))
    if not column.declared:
        order.sort(key=lambda code: str(keys[code]))
    return Covariate(
        name,
        tuple(key_of(column.labels[code]) for code in order),
        tuple(str(column.labels[code]).strip() for code in order),
        tuple(counts[order] / len(column)),
    )


def refuse_outcome_copies_in(table: Table, outcome: Outcome) -> None:
    """Refuse a copy of the time or of the event flag, in a table that may have text and gaps."""
    frame = pd.DataFrame(table).set_axis(column_names(table), axis=1).infer_objects()
    numbers = frame.select_dtypes(["number", "bool"], exclude="timedelta")
    if numbers.shape[1]:
        values = numbers.to_numpy(dtype=float, na_value=np.nan)
        _refuse_outcome_copies(_all_linear(tuple(numbers.columns)), values, outcome)
        warn_if_columns_follow_time(list(numbers.columns), values, outcome)


def _refuse_outcome_copies(encoder: Encoder, values: Array, outcome: Outcome) -> None:
    """Raise if an encoded column equals the time, the event flag or the reverse of that flag.

    ``values`` has shape (n, encoded columns). A match could be chance in fewer than 20 subjects, or
    for a flag with fewer than 5 subjects on one side, so those matches are allowed.
    """
    if len(outcome) < _FIRST_ROWS:
        return
    # The first subject rules out most tables at almost no cost: a copy must match there too.
    first_time = outcome.time[0]
    if not any(
        v in (0.0, 1.0) or abs(v - first_time) <= 1e-5 * first_time for v in values[0].tolist()
    ):
        return
    flag, event = "event flag", outcome.event == 1
    for what, target in (("time", outcome.time), (flag, event), (flag, ~event)):
        for position in np.flatnonzero(
            np.isclose(values[:_FIRST_ROWS], target[:_FIRST_ROWS, None]).all(axis=0)
        ):
            n_like_first = np.sum(target == target[0])
            varied = min(n_like_first, len(target) - n_like_first) >= 5 or what == "time"
            if varied and np.allclose(values[:, position], target):
                name = encoder.covariates[encoder.owners[position]].name
                raise ValueError(
                    f"Covariate {name!r} is a copy of the outcome's {what}. Covariates must be "
                    f"known at randomization: remove it with X.drop(columns={name!r})."
                )
