"""Remember an estimator's parameters, so as to notice a change at any depth."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

_PLAIN = (type(None), bool, int, float, str)


def snapshot(value: Any) -> Any:
    """Containers and estimators are copied out; anything else is held as it is."""
    if isinstance(value, _PLAIN):
        return value
    if isinstance(value, np.ndarray | pd.Index | pd.Series):
        return np.array(value)
    if isinstance(value, list | tuple):
        return [snapshot(item) for item in value]
    if isinstance(value, Mapping):
        return {key: snapshot(item) for key, item in value.items()}
    if isinstance(value, BaseEstimator):
        return {"class": type(value), **snapshot(value.get_params(deep=False))}
    return value


def difference(name: str, then: Any, now: Any) -> tuple[str, Any, Any] | None:
    """The first parameter in which two snapshots differ, with both its values."""
    if then is now:
        return None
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
    if isinstance(then, np.ndarray) or isinstance(now, np.ndarray):
        return np.array_equal(then, now)
    return bool(then == now or (then != then and now != now))
