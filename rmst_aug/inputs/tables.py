"""Read ``X`` as a two-dimensional table, and keep track of its column names."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.validation import validate_data

from rmst_aug.inputs.alignment import check_aligned
from rmst_aug.inputs.columns import as_array, show
from rmst_aug.inputs.frames import as_frame, is_polars
from rmst_aug.inputs.outcome import Outcome
from rmst_aug.inputs.parameters import check_cells
from rmst_aug.inputs.repeats import check_index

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
    if isinstance(table, pd.DataFrame) and not is_polars(X):
        check_aligned({"X": table.index, "y": outcome.index})
        check_index(table.index, lambda: _contents(table, outcome))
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
    _check_unnamed_order(estimator, table, reset)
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


def _check_unnamed_order(estimator: Any, table: Table, reset: bool) -> None:
    """scikit-learn checks only names that are text."""
    labels = None
    if isinstance(table, pd.DataFrame) and not all(isinstance(c, str) for c in table.columns):
        labels = list(table.columns)
    if reset:
        vars(estimator)["_column_labels"] = labels
        return
    then = vars(estimator).get("_column_labels")
    if then and labels and then != labels and set(then) == set(labels):
        raise ValueError(f"X has its columns in another order than in fit. Use X[{then}].")


def _contents(table: pd.DataFrame, outcome: Outcome) -> Any:
    """What tells one subject from another."""
    if not table.shape[1]:
        return outcome.time
    return pd.util.hash_pandas_object(table.astype(str), index=False).to_numpy()


def _as_table(X: Any) -> Table:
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
