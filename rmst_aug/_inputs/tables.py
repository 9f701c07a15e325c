"""Read ``X`` as a two-dimensional table, and keep track of its column names."""

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.validation import validate_data

from rmst_aug._core import Array
from rmst_aug._inputs.alignment import check_aligned
from rmst_aug._inputs.columns import Column, as_array, read_column, show
from rmst_aug._inputs.frames import as_frame, collected, is_polars
from rmst_aug._inputs.outcome import Outcome
from rmst_aug._inputs.parameters import check_cells
from rmst_aug._inputs.repeats import check_index

Table = Any  # a pandas DataFrame or a two-dimensional ndarray


def read_table(X: Any, outcome: Outcome | None = None) -> Table:
    """Return ``X`` as a DataFrame or a 2-D array, which may share the memory of X.

    With an ``outcome``, X must have the same subjects in the same order, and None means a table
    with no columns.
    """
    if X is None:
        if outcome is None:
            raise ValueError("X is needed for its number of rows. Pass df[[]] for no covariates.")
        return np.empty((len(outcome), 0))
    table = _as_table(X)
    if isinstance(table, pd.DataFrame) and table.columns.has_duplicates:
        raise ValueError(
            f"X has more than one column named {show(table.columns[table.columns.duplicated()])}. "
            "Rename or remove the repeats."
        )
    if outcome is None:
        return table
    if not table.shape[1] and is_polars(X):  # Polars may forget the rows with the last column
        return np.empty((len(outcome), 0))
    if len(table) != len(outcome):
        noun = "row" if len(table) == 1 else "rows"
        raise ValueError(
            f"Unequal lengths: X has {len(table)} {noun} and y has "
            f"{len(outcome)}. Take both from the same rows."
        )
    if isinstance(table, pd.DataFrame) and not is_polars(X):
        check_aligned({"X": table.index, "y": outcome.index})
        check_index(table.index, lambda: _row_fingerprints(table, outcome))
    return table


def column_names(table: Table) -> list[str]:
    """Return the columns' names if all are text, and else x0, x1, …, as scikit-learn does."""
    if isinstance(table, pd.DataFrame) and all(isinstance(c, str) for c in table.columns):
        return list(table.columns)
    return list(_default_names(table.shape[1]))


@lru_cache(maxsize=4)
def _default_names(count: int) -> tuple[str, ...]:
    """Return the names x0, x1, … of ``count`` columns."""
    return tuple(f"x{position}" for position in range(count))


def check_features(estimator: Any, table: Table, *, reset: bool) -> None:
    """Record the columns on the estimator if ``reset``, and else check them against that record."""
    if not reset and not table.shape[1] and estimator.n_features_in_:
        raise ValueError(
            f"X has 0 features, but {type(estimator).__name__} is expecting "
            f"{estimator.n_features_in_} features as input. Pass the columns used in fit."
        )
    _check_unnamed_order(estimator, table, reset)
    if reset and isinstance(table, np.ndarray):  # no names to look for
        estimator.n_features_in_ = table.shape[1]
    else:
        validate_data(estimator, table, reset=reset, skip_check_array=True)


def refuse_sizes(X: Any, planner: Any) -> None:
    """Raise if a planner's ``predict`` seems to have been given sample sizes, and not covariates.

    That is a number, a flat list, or one unnamed column that cannot be the fitted covariates.
    """
    if X is None or hasattr(X, "columns"):
        return
    shape = X.shape if hasattr(X, "shape") else np.asarray(X).shape
    n_features = getattr(planner, "n_features_in_", 0)
    named = hasattr(planner, "feature_names_in_")
    if len(shape) < 2 or (shape[1] == 1 and n_features != 1 and (named or not n_features)):
        raise ValueError(
            "predict takes a table of covariates and gives each row's RMST. For the power of "
            "sample sizes, use predict_power(n). Reshape your data with df[[...]] if these are "
            "covariates."
        )


def _check_unnamed_order(estimator: Any, table: Table, reset: bool) -> None:
    """Record or check the order of column labels that are not text, which scikit-learn ignores."""
    labels = None
    if isinstance(table, pd.DataFrame) and not all(isinstance(c, str) for c in table.columns):
        labels = list(table.columns)
    if reset:
        vars(estimator)["_column_labels"] = labels
        return
    fitted_labels = vars(estimator).get("_column_labels")
    if fitted_labels and labels and fitted_labels != labels and set(fitted_labels) == set(labels):
        raise ValueError(f"X has its columns in another order than in fit. Use X[{fitted_labels}].")


def _row_fingerprints(table: pd.DataFrame, outcome: Outcome) -> Any:
    """Return a number for each row that tells subjects apart: a hash of X, or else the time."""
    if not table.shape[1]:
        return outcome.time
    return pd.util.hash_pandas_object(table.astype(str), index=False).to_numpy()


def _as_table(X: Any) -> Table:
    """Return any table, sparse matrix or nested list as a DataFrame or a dense 2-D array."""
    if type(X) is np.ndarray and X.ndim == 2 and X.dtype.kind in "biuf":
        return X
    if (frame := as_frame(X)) is not None:
        # scikit-learn takes the subclasses of str, such as np.str_, for no names at all.
        if any(isinstance(name, str) and type(name) is not str for name in frame.columns):
            names = [str.__str__(name) if isinstance(name, str) else name for name in frame.columns]
            return frame.set_axis(pd.Index(names, dtype=object), axis=1)
        return frame
    if sparse.issparse(X):
        check_cells(*X.shape)
        return X.toarray()
    array = as_array(X)
    if array.dtype.names:
        raise ValueError(
            "X is a structured array. The order is fit(X, y), with X=None for no covariates; "
            "convert covariates with pd.DataFrame(X)."
        )
    if array.ndim != 2:
        raise ValueError(
            f"X must be a table with a row for each subject, but has shape {array.shape}. "
            'Reshape your data: for one covariate use df[["name"]] or x.reshape(-1, 1).'
        )
    return array


def take_rows(data: Any, rows: Array) -> Any:
    """Return the rows of X or y at these positions, in the same kind of container."""
    data = collected(data)
    if data is None:
        return None
    if isinstance(data, pd.DataFrame):
        return data.iloc[rows]
    if sparse.issparse(data):
        return data.tocsr()[rows]
    return (as_array(data) if isinstance(data, list | tuple) else data)[rows]


def index_of(data: Any) -> pd.Index | None:
    """Return the index of a pandas DataFrame, and None for anything else."""
    return data.index if isinstance(data, pd.DataFrame) else None


def read_per_subject(data: Any, role: str, outcome: Outcome, X: Any) -> Column:
    """Return a further column, such as the entries, after checking that its rows match X and y."""
    column = read_column(data, role)
    if len(column) != len(outcome):
        raise ValueError(
            f"Unequal lengths: {column.title} has {len(column)} and y has {len(outcome)}. Give a "
            "value for each subject."
        )
    check_aligned({"X": index_of(X), "y": outcome.index, column.title: column.index})
    return column


def read_lost(lost: Any, outcome: Outcome, X: Any) -> Array:
    """Return whether each subject was lost to follow-up, as booleans of shape (n,).

    Only a censored subject can be lost.
    """
    column = read_per_subject(lost, "lost", outcome, X)
    column.refuse_missing("Give False for a subject who is still followed or has had the event.")
    values = column.as_numbers()
    if values is None or not np.isin(values, (0, 1)).all():
        labels = column.as_labels().labels
        example = next((v for v in labels if "lost" in str(v).casefold()), None)
        suggestion = "" if example is None else f", as in column.isin([{column.literal(example)}])"
        raise ValueError(
            f"{column.title} holds {show(labels)}, not True/False. Give True for every reason "
            f"that means that the subject has left the study for good{suggestion}."
        )
    if (both := (values == 1) & (outcome.event > 0)).any():
        raise ValueError(
            f"{column.title} flags subjects who had an event, in {column.rows(both)}. It marks "
            "only those who were censored because they left the study for good."
        )
    return values == 1
