"""Many simulated trials side by side. Arrays are (trials, subjects), in order of entry."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core import Array
from rmst_aug._inputs.covariates import fit_encoder
from rmst_aug._inputs.levels import most_levels
from rmst_aug._inputs.outcome import Outcome, pack_outcome
from rmst_aug._inputs.tables import column_names


@dataclass(frozen=True)
class Encoded:
    """V of a batch whose trials all have each column of X in the same place."""

    values: Array  # (trials, subjects, columns)
    names: list[str]  # of the columns of X
    owners: Array  # for each encoded column, the position in X that it comes from


@dataclass(frozen=True)
class Generated:
    """Covariates by name. Those with ``levels`` are categorical, and hold codes."""

    shape: tuple[int, int]
    columns: dict[str, Array] = field(default_factory=dict)
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)

    def matrix(self, width: int) -> Array:
        """V for the first ``width`` subjects, as (trials, subjects, columns)."""
        encoded = []
        for name, values in self.columns.items():
            codes = range(1, len(self.levels.get(name, ())))
            head = values[:, :width]
            encoded += [head == code for code in codes] if name in self.levels else [head]
        if not encoded:
            return np.empty((self.shape[0], width, 0))
        # With subjects contiguous, arithmetic on a few columns is several times as fast.
        return np.stack(encoded, axis=1, dtype=float).swapaxes(1, 2)

    def encoded(self, sizes: Array) -> Encoded | None:
        """None if ``fit`` might take a column for an identifier, and refuse it."""
        widths = [len(self.levels[name]) - 1 if name in self.levels else 1 for name in self.columns]
        if max(widths, default=0) + 1 > most_levels(sizes.min()):
            return None
        owners = np.repeat(np.arange(len(widths)), np.array(widths, dtype=int))
        return Encoded(self.matrix(max(sizes.max(), 1)), list(self.columns), owners)

    def take(self, trials: Array, width: int) -> "Generated":
        columns = {name: values[trials, :width] for name, values in self.columns.items()}
        return Generated((len(trials), width), columns, self.levels)

    def table(self, trial: int, n: int) -> pd.DataFrame:
        data = {name: values[trial, :n] for name, values in self.columns.items()}
        for name, labels in self.levels.items():
            data[name] = pd.Categorical.from_codes(data[name], labels)
        return pd.DataFrame(data, index=pd.RangeIndex(n))


@dataclass(frozen=True)
class Supplied:
    """Covariates as a user's function made them, a table for each trial."""

    tables: list[Any]
    outcomes: list[Outcome]

    def matrix(self, width: int) -> Array:
        encoded = [fit_encoder(*trial)[1] for trial in zip(self.tables, self.outcomes, strict=True)]
        padded = np.zeros((len(encoded), max(values.shape[1] for values in encoded), width))
        for target, values in zip(padded, encoded, strict=True):
            target[: values.shape[1]] = values[:width].T
        return padded.swapaxes(1, 2)

    def encoded(self, sizes: Array) -> Encoded | None:
        """Each trial's first subjects, with zeros for the levels that they lack.

        None if the trials' columns differ, or one has nobody yet.
        """
        names = column_names(self.tables[0])
        if not sizes.all() or any(column_names(table) != names for table in self.tables):
            return None
        trials = [
            fit_encoder(self.table(trial, n), Outcome(outcome.time[:n], outcome.event[:n], None))
            for trial, (outcome, n) in enumerate(zip(self.outcomes, sizes, strict=True))
        ]
        places = [encoder.owners for encoder, _ in trials]
        widths = np.max([np.bincount(own, minlength=len(names)) for own in places], axis=0)
        owners = np.repeat(np.arange(len(names)), widths)
        padded = np.zeros((len(trials), owners.size, sizes.max()))
        for target, own, (_, values) in zip(padded, places, trials, strict=True):
            moved = np.arange(own.size) + owners.searchsorted(own) - own.searchsorted(own)
            target[moved, : len(values)] = values.T
        return Encoded(padded.swapaxes(1, 2), names, owners)

    def take(self, trials: Array, width: int) -> "Supplied":
        return Supplied([self.tables[k] for k in trials], [self.outcomes[k] for k in trials])

    def table(self, trial: int, n: int) -> Any:
        table = self.tables[trial]
        return table.iloc[:n] if isinstance(table, pd.DataFrame) else table[:n]


def who_is_present(sizes: Array) -> Array | None:
    """Which of the longest trial's places each trial fills; None if they all fill all."""
    width = max(int(sizes.max()), 1)
    return None if sizes.min() == width else np.arange(width) < sizes[:, None]


@dataclass(frozen=True)
class TrialBatch:
    time: Array
    event: Array
    arm: Array  # 0 is the control
    covariates: Generated | Supplied
    labels: tuple[Any, ...] = (0, 1)
    entry: Array | None = None  # on the study's calendar, if it is followed in time

    @property
    def arm_sizes(self) -> Array:
        """Over all the trials."""
        return np.bincount(self.arm.ravel(), minlength=len(self.labels))

    def censored(self, limit: Any) -> "TrialBatch":
        event = self.event * (self.time <= limit)
        return replace(self, time=np.minimum(self.time, limit), event=event)

    def at_date(self, date: Array) -> "TrialBatch":
        """Each trial as it is known on its date."""
        assert self.entry is not None
        return self.censored(np.maximum(date[:, None] - self.entry, 0))

    def take(self, trials: Array, width: int) -> "TrialBatch":
        """The first ``width`` subjects of some trials that have entry times."""
        assert self.entry is not None
        time, event, arm, entry = (
            v[trials, :width] for v in (self.time, self.event, self.arm, self.entry)
        )
        return TrialBatch(time, event, arm, self.covariates.take(trials, width), self.labels, entry)

    def head(self, sizes: Array) -> tuple[Array, Array, Array, Array | None]:
        """Time, event and arm of each trial's first subjects, and who is ``present``."""
        width = max(int(sizes.max()), 1)
        time, event, arm = (
            np.ascontiguousarray(values[:, :width]) for values in (self.time, self.event, self.arm)
        )
        return time, event, arm, who_is_present(sizes)

    def trial(self, trial: int, n: int) -> tuple[Any, Array]:
        """(X, y) of one trial's first n subjects, with the arms' numbers."""
        rows = np.s_[trial, :n]
        y = pack_outcome(self.time[rows], self.event[rows], self.arm[rows].astype(int))
        return self.covariates.table(trial, n), y
