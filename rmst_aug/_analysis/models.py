"""Models of survival and of censoring given covariates, behind one interface."""

import warnings
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from rmst_aug._pipelines import seeded
from rmst_aug._warn import warn
from rmst_aug.core import Array
from rmst_aug.core.doubly_robust import baseline_hazard
from rmst_aug.core.span import Span
from rmst_aug.exceptions import NotEstimableError, WorkingModelWarning
from rmst_aug.inputs.distributions import is_lifelines
from rmst_aug.inputs.outcome import pack_outcome

# From covariates and times to each row's chance of lasting beyond each time.
Curves = Callable[[Array, Array], Array]
LEAST_EVENTS = 5  # for a model with covariates


def check_model(name: str, model: Any) -> Any:
    """The option, as our own copy."""
    if isinstance(model, str) and model == "cox":
        return model
    predicts = not isinstance(model, type) and hasattr(model, "predict_survival_function")
    if (
        is_lifelines(model)
        and hasattr(model, "fit")
        and not hasattr(model, "survival_function_at_times")
    ):
        return deepcopy(model)
    if predicts and isinstance(model, BaseEstimator):
        return clone(model)
    raise ValueError(
        f'{name} must be "cox", a lifelines regression fitter, or a scikit-survival estimator '
        f"with predict_survival_function, not {model!r}."
    )


def fit_model(
    model: Any, values: Array, time: Array, event: Array, seed: int, title: str
) -> Curves:
    """``title`` names the model in messages. With hardly any events it has no covariates."""
    span = Span(values, center=True)
    if event.sum() < LEAST_EVENTS or not span.rank:
        steps = baseline_hazard(time, event, np.ones(len(time)))
        return _Cox(span.offset, np.zeros(values.shape[1]), *steps)
    if isinstance(model, str):
        return _fit_cox(span, values, time, event, title)
    columns = span.independent_columns()
    try:
        if is_lifelines(model):
            frame = _frame(values[:, columns]).assign(time=_positive(time), event=event)
            return _Lifelines(deepcopy(model).fit(frame, "time", "event"), columns)
        y = pack_outcome(_positive(time), event)
        return _Sksurv(seeded(clone(model), seed).fit(values[:, columns], y), columns)
    except (ValueError, ArithmeticError) as error:
        raise NotEstimableError(
            f"The {title} could not be fitted to its {event.sum()} events "
            f"({str(error).strip()[:200]}). "
            'Give it a penalty, pool rare levels, or use "cox", which penalizes itself if it must.'
        ) from error


@dataclass(frozen=True)
class _Cox:
    offset: Array
    coefficients: Array
    times: Array
    hazard: Array

    def __call__(self, values: Array, times: Array) -> Array:
        risk = _risk((values - self.offset) @ self.coefficients)
        return np.exp(np.outer(-risk, self.hazard[self.times.searchsorted(times, side="right")]))


def _fit_cox(span: Span, values: Array, time: Array, event: Array, title: str) -> _Cox:
    """lifelines finds the coefficients, of uncorrelated columns with variance 1."""
    from lifelines import CoxPHFitter
    from lifelines.exceptions import ConvergenceError, ConvergenceWarning

    rotation = span.standardizing()
    frame = _frame((values - span.offset) @ rotation).assign(time=time, event=event)
    # A penalty of 1/n is a standard normal prior on each coefficient.
    for penalty in (0.0, 1 / len(time)):
        with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
            warnings.simplefilter("always")
            try:
                fitter = CoxPHFitter(penalizer=penalty).fit(frame, "time", "event")
            except ConvergenceError:
                continue
        troubled = any(issubclass(w.category, ConvergenceWarning) for w in caught)
        if not penalty and (troubled or fitter.standard_errors_.max() > 2):
            continue
        if penalty:
            warn(
                f"The Cox {title} has no stable fit to its {event.sum()} events, as when a rare "
                "level has none, so it was given a light ridge penalty. Pool rare levels to "
                "avoid that.",
                WorkingModelWarning,
            )
        slopes = rotation @ fitter.params_.to_numpy()
        risk = _risk((values - span.offset) @ slopes)
        return _Cox(span.offset, slopes, *baseline_hazard(time, event, risk))
    raise NotEstimableError(
        f"The Cox {title} does not converge, even with a penalty. Use fewer covariates, and "
        "check that none was measured after baseline."
    )


@dataclass(frozen=True)
class _Lifelines:
    fitter: Any
    columns: Array

    def __call__(self, values: Array, times: Array) -> Array:
        # Asked for other times than its own, a model with steps would interpolate.
        steps = getattr(self.fitter, "baseline_estimation_method", None) == "breslow"
        asked = None if steps else np.unique(_positive(times))
        table = self.fitter.predict_survival_function(_frame(values[:, self.columns]), times=asked)
        return _looked_up(table.index.to_numpy(), table.to_numpy().T, _positive(times))


@dataclass(frozen=True)
class _Sksurv:
    model: Any
    columns: Array

    def __call__(self, values: Array, times: Array) -> Array:
        curves = self.model.predict_survival_function(values[:, self.columns])
        table = np.array([curve.a * curve.y + curve.b for curve in curves])
        return _looked_up(curves[0].x, table, _positive(times))


def _looked_up(steps: Array, table: Array, times: Array) -> Array:
    table = np.minimum.accumulate(np.column_stack([np.ones(len(table)), table]), axis=1)
    return np.maximum(table[:, steps.searchsorted(times, side="right")], 0.0)


def _risk(linear: Array) -> Array:
    return np.exp(np.clip(linear, -200, 200))


def _positive(time: Array) -> Array:
    """Parametric models refuse a time of 0. What comes before that stays before it."""
    return np.where(time > 0, time, np.where(time == 0, 1e-8, 1e-9))


def _frame(values: Array) -> pd.DataFrame:
    return pd.DataFrame(values, columns=[f"x{k}" for k in range(values.shape[1])])
