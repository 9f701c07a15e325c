"""The survival functions of SciPy's distributions and lifelines' fitters."""

from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from rmst_aug._core import Array, StoredFunction, TimeFunction
from rmst_aug._inputs.columns import plain_repr
from rmst_aug._isolation import lifelines_isolated

Steps = tuple[Array, Array, float]  # the times, the curve after each, and where it ends


def is_lifelines(curve: Any) -> bool:
    """Return whether the object is a lifelines model, without the slow import of lifelines."""
    return any(base.__module__.startswith("lifelines.") for base in type(curve).__mro__)


def check_scipy(curve: Any, role: str) -> None:
    """Raise for a SciPy family with no parameters, or for a scale that SciPy would read as a shift.

    For example, ``expon(5)`` has ``loc=5`` and a scale of 1.
    """
    families: Any = stats.rv_continuous | stats.rv_discrete
    if isinstance(curve, families) and type(vars(stats).get(curve.name)) is type(curve):
        raise ValueError(
            f"The {role} curve is the family {curve.name}, with no parameters. Give a SciPy "
            "distribution its parameters, as in expon(scale=5) or weibull_min(1.2, scale=5)."
        )
    family = getattr(curve, "dist", None)
    if not isinstance(family, stats.rv_continuous) or "scale" in curve.kwds:
        return
    if len(curve.args) == family.numargs + 1 and curve.args[-1] != 0:
        raise ValueError(
            f"In the {role} curve SciPy reads {plain_repr(curve.args[-1])} as loc, a shift in "
            f"time, and not as a scale or a rate. Name it: {family.name}(..., scale=) takes a "
            "scale, which is 1 over a rate, and loc= a shift."
        )


def on_whole_steps(curve: Any, function: TimeFunction) -> TimeFunction:
    """Return the survival ``function``, as a step function if ``curve`` is discrete.

    Some of SciPy's discrete distributions interpolate between their whole numbers.
    """
    family = getattr(curve, "dist", None)
    is_rv_discrete = isinstance(family, stats.rv_discrete) and not hasattr(family, "xk")
    if is_rv_discrete or any(
        base.__name__ == "DiscreteDistribution" for base in type(curve).__mro__
    ):
        return partial(_floored, function, float(np.nan_to_num(curve.support()[0], neginf=0.0)))
    return function


def empirical_steps(curve: Any) -> Steps | None:
    """Return the steps of a ``scipy.stats.ecdf`` or of its ``sf``, and None for other curves."""
    curve = curve if hasattr(curve, "quantiles") else getattr(curve, "sf", None)
    if not (hasattr(curve, "quantiles") and hasattr(curve, "probabilities")):
        return None
    return _steps(np.array(curve.quantiles), np.array(curve.probabilities), np.inf)


def lifelines_function(model: Any, role: str) -> TimeFunction | Steps:
    """Return a fitted lifelines model's survival function if it is parametric, and else its steps.

    Both are copies, so fitting the model again changes neither.
    """
    univariate = hasattr(model, "survival_function_at_times")
    if not univariate or not hasattr(model, "timeline"):
        raise TypeError(
            f"The {role} curve must be a fitted univariate lifelines model, such as "
            f"KaplanMeierFitter().fit(time, event), but this {type(model).__name__} is "
            f"{'not fitted' if univariate else 'not univariate'}."
        )
    if hasattr(model, "params_"):
        return partial(parametric, deepcopy(model))
    if not hasattr(model, "survival_function_") and not hasattr(model, "cumulative_hazard_"):
        raise TypeError(
            f"The {role} curve must be a survival curve, and {type(model).__name__} gives none. "
            "For competing events, fit the planner to make_outcome(..., competing=...)."
        )
    table = _table(model)
    if table.shape[1] != 1:
        raise ValueError(
            f"The {role} curve is a band, as interval censoring gives. Fit a parametric model."
        )
    if model.entry is not None and (first := np.min(model.entry)) > 0:
        raise ValueError(
            f"In the {role} curve nobody enters before time {first:g}, so survival until then is "
            "unknown. Use data followed from time 0, or a parametric model."
        )
    if not np.isin(model.durations, table.index).all():  # it was given a coarser timeline=
        table = _table(_on_every_time(model))
    return _steps(table.index.to_numpy(float), table.to_numpy(float)[:, 0], np.max(model.durations))


@StoredFunction
def parametric(model: Any, time: Array) -> Array:
    """Return S(t) of a parametric lifelines model at each time, with S(0) = 1."""
    with np.errstate(all="ignore"):  # several of them take log(t)
        values = model.survival_function_at_times(np.maximum(time, 1e-300))
    return np.where(time > 0, values, 1.0)


def _table(model: Any) -> Any:
    """Return a lifelines model's table of S(t), which is exp(−H(t)) for a cumulative hazard H."""
    if hasattr(model, "survival_function_"):
        return model.survival_function_
    return np.exp(-model.cumulative_hazard_)


def _on_every_time(model: Any) -> Any:
    """Return a copy of the model, fitted again so that its curve has every observed time."""
    from lifelines.utils import CensoringType

    copy = deepcopy(model)
    fit = copy.fit_left_censoring if CensoringType.is_left_censoring(model) else copy.fit
    with lifelines_isolated():
        return fit(model.durations, model.event_observed, entry=model.entry, weights=model.weights)


def _steps(time: Array, values: Array, last: float) -> Steps:
    """Return the steps, and the time after which the curve is unknown.

    That is the earlier of the last step and ``last``, the longest follow-up. A curve that has
    reached 0 is known for ever.
    """
    return time.copy(), values, float(min(time[-1], last)) if values[-1] > 0 else np.inf


@StoredFunction
def _floored(function: TimeFunction, origin: float, time: Array) -> Array:
    """Return the function at each time, rounded down to ``origin`` plus a whole number."""
    return function(origin + np.floor(time - origin))
