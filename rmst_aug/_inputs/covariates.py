"""Encode a table of covariates as numbers: linear terms, and indicators for levels."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from rmst_aug._core import Array
from rmst_aug._inputs.columns import Column, Key, did_you_mean, key_of, read_column, show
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
_PROBE = 20  # rows enough that a covariate does not equal the outcome by chance


class Covariate(NamedTuple):
    """One column of X. ``levels`` is None if it is a linear term."""

    name: str
    levels: tuple[Key, ...] | None = None
    labels: tuple[str, ...] = ()
    frequencies: tuple[float, ...] = ()  # of the training rows at each level
    yes_no: bool = False

    @property
    def is_categorical(self) -> bool:
        return self.levels is not None and not self.yes_no

    @property
    def encoded_names(self) -> list[str]:
        if self.is_categorical:
            return [f"{self.name}_{label}" for label in self.labels[1:]]
        return [self.name]

    def encode(self, column: Column, allow_unseen: bool) -> Array:
        if self.levels is None:
            return _numbers(column)[:, None]
        column = column.as_labels()
        positions = {key: position for position, key in enumerate(self.levels)}
        codes = [positions.get(key_of(v, yes_no=self.yes_no), -1) for v in column.labels]
        level = column.per_row(codes, -1)
        if (level < 0).any():
            self._report_unseen(column, level < 0, allow_unseen)
        # A level without training rows, declared or not, stands for the average subject.
        frequencies = np.array(self.frequencies)
        rows = np.vstack(
            [np.where(frequencies[:, None] > 0, np.eye(frequencies.size), frequencies), frequencies]
        )
        return rows[level, 1:]

    def _report_unseen(self, column: Column, unseen: Array, allowed: bool) -> None:
        labels = [column.labels[code] for code in np.unique(column.codes[unseen])]
        message = (
            f"{column.title} has levels unseen in fit ({show(labels)}) in {column.rows(unseen)}; "
            f"fit saw {show(self.labels)}.{did_you_mean(labels[0], self.labels)}"
        )
        remedy = "Recode them, or declare every level with pd.CategoricalDtype before fit."
        if not allowed:
            raise ValueError(f"{message} {remedy}")
        warn(f"{message} They are scored at the training mean. {remedy}", UnseenLevelWarning)


@dataclass(frozen=True)
class Encoder:
    covariates: tuple[Covariate, ...]

    @property
    def encoded_names(self) -> list[str]:
        return [name for covariate in self.covariates for name in covariate.encoded_names]

    @property
    def owners(self) -> Array:
        """For each encoded column, the position in X that it comes from."""
        widths = [len(covariate.encoded_names) for covariate in self.covariates]
        return np.repeat(np.arange(len(widths)), np.array(widths, dtype=int))

    def encode(self, table: Table, *, allow_unseen: bool = False) -> Array:
        if all(covariate.levels is None for covariate in self.covariates):
            values = _clean_numbers(table)
            if values is not None:
                return values
        pairs = zip(self.covariates, _columns(table), strict=True)
        return np.hstack([covariate.encode(column, allow_unseen) for covariate, column in pairs])


def fit_encoder(table: Table, outcome: Outcome) -> tuple[Encoder, Array]:
    """Learn each column's kind and encode it. The result may share the table's memory."""
    names = column_names(table)
    values = _clean_numbers(table)
    if values is not None:
        encoder = _all_linear(tuple(names))
    else:
        columns = list(_columns(table))
        encoder = Encoder(tuple(map(_learn, names, columns)))
        check_cells(len(outcome), len(encoder.encoded_names))
        pairs = zip(encoder.covariates, columns, strict=True)
        values = np.hstack([covariate.encode(column, False) for covariate, column in pairs])
    _refuse_outcome_copies(encoder, values, outcome)
    return encoder, values


@lru_cache(maxsize=4)
def _all_linear(names: tuple[str, ...]) -> Encoder:
    return Encoder(tuple(map(Covariate, names)))


def refuse_incomplete(table: Table) -> None:
    """Refuse a numeric array that holds NaN or infinity."""
    if table.dtype.kind == "f" and _clean_numbers(table) is None:
        for column in _columns(table):
            _numbers(column)


def _clean_numbers(table: Table) -> Array | None:
    """The quick way through, for a table of finite numbers."""
    if not table.shape[1]:
        return np.empty(table.shape)
    dtypes = set(table.dtypes) if isinstance(table, pd.DataFrame) else {table.dtype}
    if not all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
        return None
    values = np.asarray(table, dtype=float)
    # Beside other numbers SAS's zero is as good as 0, so an array's first rows settle it.
    if isinstance(table, pd.DataFrame) or np.count_nonzero(is_sas_zero(values[:_PROBE])):
        values = without_sas_zero(values)
    return values if np.isfinite(values).all() else None


def _columns(table: Table) -> Iterator[Column]:
    for position, name in enumerate(column_names(table)):
        if isinstance(table, pd.DataFrame):
            column = read_column(table.iloc[:, position], "Covariate")
        else:
            column = read_column(table[:, position], f"Covariate {name!r}")
        column.refuse_missing(_IMPUTE)
        yield column


def _numbers(column: Column) -> Array:
    values = column.as_numbers()
    if values is None:
        raise column.refuse_words()
    if np.isinf(values).any():
        raise ValueError(
            f"{column.title} has infinite values in {column.rows(np.isinf(values))}. Correct "
            "them, or the transformation (such as a logarithm of 0) that made them."
        )
    return values


def _learn(name: str, column: Column) -> Covariate:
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


def _refuse_outcome_copies(encoder: Encoder, values: Array, outcome: Outcome) -> None:
    if len(outcome) < _PROBE:
        return
    first = outcome.time[0]
    if not any(v in (0.0, 1.0) or abs(v - first) <= 1e-5 * first for v in values[0].tolist()):
        return
    flag, event = "event flag", outcome.event == 1
    for what, target in (("time", outcome.time), (flag, event), (flag, ~event)):
        for position in np.flatnonzero(
            np.isclose(values[:_PROBE], target[:_PROBE, None]).all(axis=0)
        ):
            usual = np.sum(target == target[0])
            varied = min(usual, len(target) - usual) >= 5 or what == "time"
            if varied and np.allclose(values[:, position], target):
                name = encoder.covariates[encoder.owners[position]].name
                raise ValueError(
                    f"Covariate {name!r} is a copy of the outcome's {what}. Covariates must be "
                    f"known at randomization: remove it with X.drop(columns={name!r})."
                )
