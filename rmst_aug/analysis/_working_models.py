"""Models of survival and of censoring given covariates, behind one interface."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from rmst_aug._core import Array
from rmst_aug._core.doubly_robust import baseline_hazard
from rmst_aug._core.span import CovariateSpan
from rmst_aug._inputs.columns import plain_repr
from rmst_aug._inputs.covariates import Encoder
from rmst_aug._inputs.outcome import pack_outcome
from rmst_aug._isolation import lifelines_isolated
from rmst_aug._sklearn.adjustment import as_fitted_on
from rmst_aug._sklearn.pipelines import best_of, is_frozen, seeded
from rmst_aug._warn import warn
from rmst_aug.analysis._fitters import Fitted, Fitter, is_regression_fitter
from rmst_aug.exceptions import NotEstimableError, WorkingModelWarning

# From covariates and times to each row's probability of lasting beyond each time.
Curves = Callable[[Array, Array], Array]
LEAST_EVENTS = 5  # for a model with covariates


@runtime_checkable
class _PredictsSurvival(Protocol):
    def predict_survival_function(self, X: Any) -> Any: ...


def check_model(name: str, model: Any) -> Any:
    """The option, as our own copy."""
    if isinstance(model, str) and model == "cox":
        return model
    if is_regression_fitter(model):
        return deepcopy(model)
    inside = best_of(model) if is_frozen(model) else model
    if isinstance(inside, BaseEstimator) and isinstance(inside, _PredictsSurvival):
        return clone(model)
    raise ValueError(
        f'{name} must be "cox", a lifelines regression fitter of baseline covariates, or a '
        f"scikit-survival estimator with predict_survival_function, not {plain_repr(model)}."
    )


def on_columns(name: str, model: Any, encoder: Encoder) -> Any:
    """The checked option, as ``fit_model`` takes it: with the names of the columns it will get."""
    if is_frozen(model):
        return _Sksurv(model, partial(as_fitted_on, model, encoder=encoder))
    return Fitter.of(model, encoder, name) if is_regression_fitter(model) else model


def fit_model(
    model: Any, values: Array, time: Array, event: Array, seed: int, title: str
) -> Curves:
    """``title`` names the model in messages. With hardly any events it has no covariates."""
    if isinstance(model, _Sksurv):  # it was frozen
        return model
    span = CovariateSpan(values, center=True)
    if event.sum() < LEAST_EVENTS or not span.rank:
        steps = baseline_hazard(time, event, np.ones(len(time)))
        return _Cox(span.offset, np.zeros(values.shape[1]), *steps)
    if isinstance(model, str):
        return _fit_cox(span, values, time, event, title)
    try:
        if isinstance(model, Fitter):
            return _Lifelines(model.fit(values, _positive(time), event, title))
        take = partial(np.take, indices=span.independent_columns(), axis=1)
        y = pack_outcome(_positive(time), event)
        return _Sksurv(seeded(clone(model), seed).fit(take(values), y), take)
    except (ValueError, ArithmeticError) as error:
        raise NotEstimableError(
            f"The {title} could not be fitted to its {event.sum()} events "
            f"({' '.join(str(error).split())[:200]}). "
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


def _fit_cox(span: CovariateSpan, values: Array, time: Array, event: Array, title: str) -> _Cox:
    """lifelines finds the coefficients, of uncorrelated columns with variance 1."""
    from lifelines import CoxPHFitter
    from lifelines.exceptions import ConvergenceError, ConvergenceWarning

    rotation = span.standardizing()
    frame = _frame((values - span.offset) @ rotation).assign(time=time, event=event)
    # A penalty of 1/n is a standard normal prior on each coefficient.
    for penalty in (0.0, 1 / len(time)):
        with lifelines_isolated() as caught:
            try:
                fitter = CoxPHFitter(penalizer=penalty).fit(frame, "time", "event")
            except ConvergenceError:
                continue
        troubled = any(isinstance(w, ConvergenceWarning) for w in caught)
        if not penalty and (troubled or fitter.standard_errors_.max() > 2):
            continue
        if penalty:
            warn(
                f"The Cox {title} has no stable fit to its {event.sum()} events, as when a rare "
                "level has none, so it was given a light ridge penalty.",
                WorkingModelWarning,
                remedy=("Pool rare levels to avoid that."),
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
    fitted: Fitted

    def __call__(self, values: Array, times: Array) -> Array:
        return _looked_up(*self.fitted.table(values, _positive(times)), _positive(times))


@dataclass(frozen=True)
class _Sksurv:
    model: Any
    columns: Callable[[Array], Any]

    def __call__(self, values: Array, times: Array) -> Array:
        curves = self.model.predict_survival_function(self.columns(values))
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
