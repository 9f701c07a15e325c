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
    """The numeric covariates V of a batch, in which a column means the same in every trial."""

    values: Array  # (trials, subjects, columns)
    names: list[str]  # of the columns of X
    owners: Array  # for each encoded column, the position in X that it comes from


@dataclass(frozen=True)
class Generated:
    """The covariates that a built-in scenario drew, by name.

    ``shape`` is (trials, subjects), which is also the shape of each of the ``columns``. A column
    that is named in ``levels`` is categorical, and holds positions in its tuple of labels.
    """

    shape: tuple[int, int]
    columns: dict[str, Array] = field(default_factory=dict)
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)

    def matrix(self, n_subjects: int) -> Array:
        """Return the numeric covariates of the first subjects, as (trials, subjects, columns).

        A categorical covariate becomes an indicator for each level except its first.
        """
        encoded = []
        for name, values in self.columns.items():
            head = values[:, :n_subjects]
            if name in self.levels:
                encoded += [head == code for code in range(1, len(self.levels[name]))]
            else:
                encoded.append(head)
        if not encoded:
            return np.empty((self.shape[0], n_subjects, 0))
        # With subjects contiguous, arithmetic on a few columns is several times as fast.
        return np.stack(encoded, axis=1, dtype=float).swapaxes(1, 2)

    def encoded(self, sizes: Array) -> Encoded | None:
        """Return the numeric covariates with their names, for trials of ``sizes`` subjects.

        Return None if a covariate has so many levels that ``fit`` might refuse it as an identifier.
        The caller then fits each trial separately.
        """
        widths = [len(self.levels[name]) - 1 if name in self.levels else 1 for name in self.columns]
        if max(widths, default=0) + 1 > most_levels(sizes.min()):
            return None
        owners = np.repeat(np.arange(len(widths)), np.array(widths, dtype=int))
        return Encoded(self.matrix(max(sizes.max(), 1)), list(self.columns), owners)

    def take(self, trials: Array, n_subjects: int) -> "Generated":
        """Return the covariates of the first ``n_subjects`` in the rows ``trials``."""
        columns = {name: values[trials, :n_subjects] for name, values in self.columns.items()}
        return Generated((len(trials), n_subjects), columns, self.levels)

    def table(self, trial: int, n: int) -> pd.DataFrame:
        """Return X for the first ``n`` subjects of one trial."""
        data = {name: values[trial, :n] for name, values in self.columns.items()}
        for name, labels in self.levels.items():
            data[name] = pd.Categorical.from_codes(data[name], labels)
        return pd.DataFrame(data, index=pd.RangeIndex(n))


@dataclass(frozen=True)
class Supplied:
    """The covariates that a user's function drew: X for each trial, with that trial's outcome."""

    tables: list[Any]
    outcomes: list[Outcome]

    def matrix(self, n_subjects: int) -> Array:
        """Return the numeric covariates of the first subjects, as (trials, subjects, columns).

        Each trial is encoded separately. One with fewer columns is padded with columns of zeros,
        which do not change a regression.
        """
        encoded = [fit_encoder(*trial)[1] for trial in zip(self.tables, self.outcomes, strict=True)]
        padded = np.zeros((len(encoded), max(values.shape[1] for values in encoded), n_subjects))
        for target, values in zip(padded, encoded, strict=True):
            target[: values.shape[1]] = values[:n_subjects].T
        return padded.swapaxes(1, 2)

    def encoded(self, sizes: Array) -> Encoded | None:
        """Return the numeric covariates of each trial's first ``sizes`` subjects, aligned.

        Each covariate gets as many columns as it needs in any trial, and a trial with fewer levels
        is padded with zeros. Return None if the trials' column names differ, or a trial is empty.
        """
        names = column_names(self.tables[0])
        if not sizes.all() or any(column_names(table) != names for table in self.tables):
            return None
        trials = [
            fit_encoder(self.table(trial, n), Outcome(outcome.time[:n], outcome.event[:n], None))
            for trial, (outcome, n) in enumerate(zip(self.outcomes, sizes, strict=True))
        ]
        trial_owners = [encoder.owners for encoder, _ in trials]
        widths = np.max(
            [np.bincount(own_columns, minlength=len(names)) for own_columns in trial_owners], axis=0
        )
        owners = np.repeat(np.arange(len(names)), widths)
        padded = np.zeros((len(trials), owners.size, sizes.max()))
        for target, own_columns, (_, values) in zip(padded, trial_owners, trials, strict=True):
            # A column keeps its offset within its covariate, whose block may start later.
            destination = (
                np.arange(own_columns.size)
                + owners.searchsorted(own_columns)
                - own_columns.searchsorted(own_columns)
            )
            target[destination, : len(values)] = values.T
        return Encoded(padded.swapaxes(1, 2), names, owners)

    def take(self, trials: Array, width: int) -> "Supplied":
        """Return the rows ``trials``. Their tables are cut to size only when they are read."""
        return Supplied([self.tables[k] for k in trials], [self.outcomes[k] for k in trials])

    def table(self, trial: int, n: int) -> Any:
        """Return X for the first ``n`` subjects of one trial."""
        table = self.tables[trial]
        return table.iloc[:n] if isinstance(table, pd.DataFrame) else table[:n]


def who_is_present(sizes: Array) -> Array | None:
    """Return a (trials, largest size) mask that is true for each trial's first ``sizes`` subjects.

    Return None if every trial has the largest size, so that callers can skip the masking.
    """
    width = max(int(sizes.max()), 1)
    return None if sizes.min() == width else np.arange(width) < sizes[:, None]


@dataclass(frozen=True)
class TrialBatch:
    """Simulated trials, with ``time``, ``event``, ``arm`` and ``entry`` as (trials, subjects).

    ``time`` counts from the subject's entry. ``event`` is boolean, or holds the codes of competing
    events. ``arm`` holds positions in ``labels``.
    """

    time: Array
    event: Array
    arm: Array  # 0 is the control
    covariates: Generated | Supplied
    labels: tuple[Any, ...] = (0, 1)
    entry: Array | None = None  # calendar dates of entry, if a review or a look needs them

    @property
    def arm_sizes(self) -> Array:
        """Return the number of subjects in each arm, summed over the trials."""
        return np.bincount(self.arm.ravel(), minlength=len(self.labels))

    def censored(self, limit: Any) -> "TrialBatch":
        """Return the batch censored at the time ``limit``: one number, or one for each subject."""
        event = self.event * (self.time <= limit)
        return replace(self, time=np.minimum(self.time, limit), event=event)

    def at_date(self, date: Array) -> "TrialBatch":
        """Return each trial as it is known on its calendar ``date``, of shape (trials,).

        A subject who has not yet entered is censored at time 0.
        """
        assert self.entry is not None
        return self.censored(np.maximum(date[:, None] - self.entry, 0))

    def take(self, trials: Array, n_subjects: int) -> "TrialBatch":
        """Return the first ``n_subjects`` of the rows ``trials``. Entry times are required."""
        assert self.entry is not None
        time, event, arm, entry = (
            v[trials, :n_subjects] for v in (self.time, self.event, self.arm, self.entry)
        )
        return TrialBatch(
            time, event, arm, self.covariates.take(trials, n_subjects), self.labels, entry
        )

    def head(self, sizes: Array) -> tuple[Array, Array, Array, Array | None]:
        """Return time, event and arm up to the largest of ``sizes``, and a mask of the subjects.

        The mask marks each trial's first ``sizes`` subjects. It is None if all are included.
        """
        width = max(int(sizes.max()), 1)
        time, event, arm = (
            np.ascontiguousarray(values[:, :width]) for values in (self.time, self.event, self.arm)
        )
        return time, event, arm, who_is_present(sizes)

    def trial(self, trial: int, n: int) -> tuple[Any, Array]:
        """Return ``(X, y)`` for one trial's first ``n`` subjects, with arms numbered from 0."""
        rows = np.s_[trial, :n]
        y = pack_outcome(self.time[rows], self.event[rows], self.arm[rows].astype(int))
        return self.covariates.table(trial, n), y
