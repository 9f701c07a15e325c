"""Read ``X`` as a two-dimensional table, and keep track of its column names."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.validation import validate_data

from rmst_aug.inputs.alignment import check_aligned
from rmst_aug.inputs.columns import as_array, from_polars, is_polars, show
from rmst_aug.inputs.outcome import Outcome

Table = Any  # a pandas DataFrame or a two-dimensional ndarray


def read_table(X: Any, outcome: Outcome | None = None) -> Table:
    """``X`` with one row for each subject of ``outcome``. The result may share X's memory."""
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
    if is_polars(X) and not table.shape[1]:  # Polars may forget the rows with the last column
        return np.empty((len(outcome), 0))
    if len(table) != len(outcome):
        raise ValueError(
            f"Unequal lengths: X has {len(table)} rows and y has {len(outcome)}. Take both "
            "from the same rows."
        )
    if isinstance(X, pd.DataFrame):
        check_aligned({"X": X.index, "y": outcome.index})
    return table


def column_names(table: Table) -> list[str]:
    """The names that scikit-learn would give."""
    if isinstance(table, pd.DataFrame) and all(isinstance(c, str) for c in table.columns):
        return list(table.columns)
    return [f"x{position}" for position in range(table.shape[1])]


def check_features(estimator: Any, table: Table, *, reset: bool) -> None:
    """Record the columns in ``fit``, or compare them with that record."""
    if not reset and not table.shape[1] and estimator.n_features_in_:
        raise ValueError(
            f"X has 0 features, but {type(estimator).__name__} is expecting "
            f"{estimator.n_features_in_} features as input. Pass the columns used in fit."
        )
    if reset and isinstance(table, np.ndarray):  # no names to look for
        estimator.n_features_in_ = table.shape[1]
    else:
        validate_data(estimator, table, reset=reset, skip_check_array=True)


def refuse_sizes(X: Any, planner: Any) -> None:
    """Refuse sample sizes where a planner's ``predict`` wants covariates."""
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


def _as_table(X: Any) -> Table:
    if isinstance(X, pd.DataFrame):
        return X
    if is_polars(X) and hasattr(X, "get_columns"):
        columns = {column.name: from_polars(column) for column in X.get_columns()}
        return pd.DataFrame(columns, index=pd.RangeIndex(len(X)))
    if hasattr(X, "column_names") and hasattr(X, "to_pandas"):  # an Arrow table
        return X.to_pandas()
    if sparse.issparse(X):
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
