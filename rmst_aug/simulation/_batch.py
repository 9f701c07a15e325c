"""Many simulated trials side by side. Arrays are (trials, subjects), in order of entry."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core import Array
from rmst_aug._inputs.covariates import fit_encoder
from rmst_aug._inputs.outcome import Outcome, pack_outcome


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

    def take(self, trials: Array, width: int) -> "Supplied":
        return Supplied([self.tables[k] for k in trials], [self.outcomes[k] for k in trials])

    def table(self, trial: int, n: int) -> Any:
        table = self.tables[trial]
        return table.iloc[:n] if isinstance(table, pd.DataFrame) else table[:n]


@dataclass(frozen=True)
class Batch:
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

    def censored(self, limit: Any) -> "Batch":
        event = self.event * (self.time <= limit)
        return replace(self, time=np.minimum(self.time, limit), event=event)

    def at_date(self, date: Array) -> "Batch":
        """Each trial as it is known on its date."""
        assert self.entry is not None
        return self.censored(np.maximum(date[:, None] - self.entry, 0))

    def take(self, trials: Array, width: int) -> "Batch":
        """The first ``width`` subjects of some trials that have entry times."""
        assert self.entry is not None
        time, event, arm, entry = (
            v[trials, :width] for v in (self.time, self.event, self.arm, self.entry)
        )
        return Batch(time, event, arm, self.covariates.take(trials, width), self.labels, entry)

    def head(self, sizes: Array) -> tuple[Array, Array, Array, Array | None]:
        """Time, event and arm of each trial's first subjects, and who is ``present``."""
        width = max(int(sizes.max()), 1)
        present = None if sizes.min() == width else np.arange(width) < sizes[:, None]
        time, event, arm = (
            np.ascontiguousarray(values[:, :width]) for values in (self.time, self.event, self.arm)
        )
        return time, event, arm, present

    def trial(self, trial: int, n: int) -> tuple[Any, Array]:
        """(X, y) of one trial's first n subjects, with the arms' numbers."""
        rows = np.s_[trial, :n]
        y = pack_outcome(self.time[rows], self.event[rows], self.arm[rows].astype(int))
        return self.covariates.table(trial, n), y
