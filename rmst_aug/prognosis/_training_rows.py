"""Recognize the subjects on whom a model was trained, by their covariates or their outcomes."""

import numpy as np
import pandas as pd
from scipy.stats import hypergeom

from rmst_aug._core import Array
from rmst_aug._inputs.columns import key_of
from rmst_aug._inputs.outcome import Outcome
from rmst_aug._inputs.tables import Table

_IMPLAUSIBLE = 1e-6  # a p-value below which chance is no explanation
_ENOUGH_PATTERNS = 20  # distinct rows, whose counts two samples will not share by chance
_MIXER = np.uint64(1_000_003)  # a prime multiplier, so that a row's hash depends on column order


def row_hashes(table: Table) -> Array:
    """Return a number for each row, which does not depend on the columns' dtypes."""
    hashes = np.zeros(len(table), dtype=np.uint64)
    for _, column in pd.DataFrame(table).items():
        hashes = hashes * _MIXER ^ _column_hashes(column)
    return hashes


def _column_hashes(column: pd.Series) -> Array:
    """Return a hash of each value, which is the same whether a number is stored as text or not."""
    if column.dtype.kind in "biuf":
        return _number_hashes(column.to_numpy(dtype=float, na_value=np.nan))
    codes, labels = pd.factorize(column.astype(object).map(str).where(column.notna()))
    keys = [key_of(label, yes_no=True) for label in labels]
    keys.append(np.nan)  # for the code -1, which marks a missing value
    is_text = np.array([isinstance(key, str) for key in keys])
    hashes = _number_hashes(np.array([np.nan if isinstance(key, str) else key for key in keys]))
    hashes[is_text] = pd.util.hash_array(np.array(keys, dtype=object)[is_text])
    return hashes[codes]


def _number_hashes(values: Array) -> Array:
    """Return a hash of each number, after rounding it to single precision.

    That ignores the last digits, which can change when data are written to a text file.
    """
    with np.errstate(over="ignore"):
        rounded = values.astype(np.float32) + np.float32(0)  # adding 0 turns −0 into 0
    return pd.util.hash_array(np.where(np.isnan(rounded), np.float32(np.inf), rounded))


def count_training_subjects(training: Array, new: Array) -> int:
    """Return how many of the ``new`` rows are training subjects, or 0 if chance explains them.

    With discrete covariates, most new patients match some training row. A new patient does that
    as often as a training row matches another one. So the matches count only if they are twice as
    common as that, and Fisher's exact test rules out chance, or if the table is the same.
    """
    repeated = pd.Series(training).duplicated(keep=False).sum()
    same_rows = np.array_equal(np.sort(training), np.sort(new))
    varied = np.unique(training).size >= _ENOUGH_PATTERNS
    if np.array_equal(training, new) or (same_rows and varied):
        return len(new)
    matches = int(np.isin(new, training).sum())
    if matches * len(training) <= 2 * repeated * len(new):
        return 0
    p_value = hypergeom.sf(matches - 1, len(training) + len(new), matches + repeated, len(new))
    return matches if p_value < _IMPLAUSIBLE else 0


def count_training_outcomes(
    training: Outcome, training_hashes: Array, new: Outcome, new_hashes: Array
) -> int:
    """Return how many new subjects have a training subject's outcome; 0 if chance explains it.

    This finds training subjects whom the covariates alone do not reveal. The hashes are those of
    the rows of covariates. First the covariates and the outcome are compared together, which
    works when the covariates take few values. Then the outcomes are compared alone, which works
    when a covariate was derived again in another way.

    Two trials can share a closing date or a schedule of visits. So only event times are compared,
    each different value counts once, and training times beyond the last new one are left out.
    """
    is_new_event = new.event != 0
    if not is_new_event.any():
        return 0
    is_comparable = (training.event != 0) & (training.time <= new.time[is_new_event].max())
    if not is_comparable.any():
        return 0
    training_times, new_times = _number_hashes(training.time), _number_hashes(new.time)
    comparisons = [(training_times, new_times)]
    if len(new_hashes) == len(new):  # a later step may have removed rows
        together = training_hashes * _MIXER ^ training_times, new_hashes * _MIXER ^ new_times
        comparisons.insert(0, together)
    for training_keys, new_keys in comparisons:
        known, seen = training_keys[is_comparable], np.unique(new_keys[is_new_event])
        if seen.size >= _ENOUGH_PATTERNS and count_training_subjects(known, seen):
            return int(np.isin(new_keys[is_new_event], known).sum())
    return 0


def count_copies_across_folds(hashes: Array, time: Array, fold: Array) -> int:
    """Return how many rows have a copy, time included, in another fold; 0 if chance explains it.

    ``hashes``, ``time`` and ``fold`` have the shape (subjects,). The number of copies by chance is
    counted after shuffling the times. By this package's own rule, the real count must exceed twice
    that number, plus 10 rows or 5% of the rows, whichever is more.
    """

    def count(times: Array) -> int:
        rows = pd.DataFrame({"covariates": hashes, "time": times, "fold": fold})
        return int((rows.groupby(["covariates", "time"])["fold"].transform("nunique") > 1).sum())

    copies, by_chance = count(time), count(np.random.default_rng(0).permutation(time))
    return copies if copies > 2 * by_chance + max(10, len(time) / 20) else 0
