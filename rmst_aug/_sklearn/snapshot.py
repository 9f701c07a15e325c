"""Remember an estimator's parameters, so as to notice a change at any depth."""

import inspect
from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

_PLAIN = (type(None), bool, int, float, str)


@runtime_checkable
class _HasParameters(Protocol):  # a Gaussian process's kernel is no BaseEstimator
    def get_params(self, deep: bool = True) -> dict[str, Any]: ...


@runtime_checkable
class _Splitter(Protocol):
    def get_n_splits(self) -> int: ...


@runtime_checkable
class _RegressionFitter(Protocol):  # of lifelines, which is slow to import
    def compute_residuals(self, training_dataframe: pd.DataFrame, kind: str) -> pd.DataFrame: ...


def snapshot(value: Any) -> Any:
    """Return a record of a parameter's value that later changes to the value cannot alter.

    Arrays, tables and containers are copied. An estimator or a splitter becomes a dict of its class
    and its parameters. Any other object is kept as it is, so a change inside it is not noticed.
    """
    if isinstance(value, _PLAIN):
        return value
    if isinstance(value, type) and value.__module__.startswith("rmst_aug."):
        return value.__name__  # A pickle of the class itself would name its private module.
    if isinstance(value, pd.Series | pd.DataFrame):
        return value.copy()
    if isinstance(value, np.ndarray | pd.Index):
        return np.array(value)
    if isinstance(value, list | tuple):
        return [snapshot(item) for item in value]
    if isinstance(value, Mapping):
        return {key: snapshot(item) for key, item in value.items()}
    if isinstance(value, BaseEstimator) or issubclass(type(value), _HasParameters):
        return {"class": snapshot(type(value)), **snapshot(value.get_params(deep=False))}
    if issubclass(type(value), _Splitter | _RegressionFitter):
        return {"class": type(value), **snapshot(_arguments(value))}
    return value


def _arguments(value: Any) -> dict[str, Any]:
    """Return the object's attributes that are arguments of its class's or a base's ``__init__``."""
    bases: tuple[Any, ...] = type(value).__mro__[:-1]
    names = (name for base in bases for name in inspect.signature(base.__init__).parameters)
    return {name: vars(value)[name] for name in names if name in vars(value)}


def difference(name: str, then: Any, now: Any) -> tuple[str, Any, Any] | None:
    """Return the first difference between two snapshots as (name, old, new), or None.

    ``then`` is the snapshot of the parameter ``name`` at the fit, and ``now`` is the current one. A
    nested parameter is named as in scikit-learn, such as ``regressor__max_depth``.
    """
    if then is now:
        return None
    if isinstance(then, type) or (isinstance(now, dict) and not isinstance(then, dict)):
        then = snapshot(then)  # an earlier release held more things as they were
    if isinstance(then, dict) and isinstance(now, dict):
        # A later version of a library may add parameters, or drop them.
        keys = [key for key in then if key in now]
        if "class" not in keys and then.keys() != now.keys():
            return name, then, now
        inner = (difference(f"{name}__{key}", then[key], now[key]) for key in keys)
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        inner = (difference(name, *pair) for pair in zip(then, now, strict=True))
    else:
        return None if _equal(then, now) else (name, then, now)
    return next(filter(None, inner), None)


def _equal(then: Any, now: Any) -> bool:
    """Return whether two values, arrays or tables are equal. A single NaN equals another NaN."""
    labelled = [isinstance(value, pd.Series | pd.DataFrame) for value in (then, now)]
    if all(labelled):
        return bool(then.equals(now))
    if any(labelled) or isinstance(then, np.ndarray) or isinstance(now, np.ndarray):
        return np.array_equal(then, now)
    return bool(then == now or (then != then and now != now))
