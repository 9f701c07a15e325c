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
LEAST_EVENTS = 5  # Fewer events cannot support coefficients, so the model then has no covariates.


@runtime_checkable
class _PredictsSurvival(Protocol):
    def predict_survival_function(self, X: Any) -> Any: ...


def check_model(name: str, model: Any) -> Any:
    """Return a copy of the survival or censoring model, or raise if its kind is not supported.

    ``name`` is the argument's name, for the error message.
    """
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
    """Return the model in the form that ``fit_model`` takes, tied to the encoded columns.

    A frozen model needs the columns on which it was fitted, and a lifelines fitter needs their
    names for its strata. Other models are returned unchanged. ``name`` is for error messages.
    """
    if is_frozen(model):
        return _Sksurv(model, partial(as_fitted_on, model, encoder=encoder))
    return Fitter.of(model, encoder, name) if is_regression_fitter(model) else model


def fit_model(
    model: Any, values: Array, time: Array, event: Array, seed: int, title: str
) -> Curves:
    """Fit the model, and return a function from covariates and times to survival probabilities.

    ``values`` has shape (subjects, columns), and the function's result has shape (rows, times). For
    a censoring model, ``event`` marks the censored subjects. With fewer than five events, or no
    covariate that varies, everyone gets the Kaplan-Meier curve. A frozen model is not fitted again.
    ``title`` names the model in messages.
    """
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
            'Give it a penalty, pool rare levels, or use "cox", which adds a penalty if needed.'
        ) from error


@dataclass(frozen=True)
class _Cox:
    """A fitted Cox model, with S(t | V) = exp(−Λ(t) exp(βᵀ(V − offset))).

    ``coefficients`` is β. ``hazard`` is the baseline cumulative hazard Λ: its first value holds
    before the first of ``times``, and each later value holds from one of ``times`` onwards.
    """

    offset: Array
    coefficients: Array
    times: Array
    hazard: Array

    def __call__(self, values: Array, times: Array) -> Array:
        """Return S(t | V) for each row of covariates at each time, with shape (rows, times)."""
        risk = _risk((values - self.offset) @ self.coefficients)
        return np.exp(np.outer(-risk, self.hazard[self.times.searchsorted(times, side="right")]))


def _fit_cox(span: CovariateSpan, values: Array, time: Array, event: Array, title: str) -> _Cox:
    """Return a Cox model fitted by lifelines, with a light ridge penalty if one is needed.

    The fit uses uncorrelated columns with variance 1. On that scale a standard error above 2
    suggests an infinite coefficient. In that case, or if the fit does not converge, it is repeated
    with the penalty and a warning. This rule is the package's own.
    """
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
        did_not_converge = any(isinstance(w, ConvergenceWarning) for w in caught)
        if not penalty and (did_not_converge or fitter.standard_errors_.max() > 2):
            continue
        if penalty:
            warn(
                f"The Cox {title} has no stable fit to its {event.sum()} events, as when a rare "
                "level has none, so it was given a light ridge penalty.",
                WorkingModelWarning,
                remedy="Pool rare levels to avoid the penalty.",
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
    """A fitted lifelines model. Calling it gives survival with shape (rows, times)."""

    fitted: Fitted

    def __call__(self, values: Array, times: Array) -> Array:
        return _looked_up(*self.fitted.table(values, _positive(times)), _positive(times))


@dataclass(frozen=True)
class _Sksurv:
    """A fitted scikit-survival model. Calling it gives survival with shape (rows, times).

    ``columns`` turns the encoded covariates into the input that the model was fitted on.
    """

    model: Any
    columns: Callable[[Array], Any]

    def __call__(self, values: Array, times: Array) -> Array:
        curves = self.model.predict_survival_function(self.columns(values))
        table = np.array([curve.a * curve.y + curve.b for curve in curves])
        return _looked_up(curves[0].x, table, _positive(times))


def _looked_up(steps: Array, table: Array, times: Array) -> Array:
    """Return step functions of survival at ``times``, with shape (rows, times).

    ``table`` has shape (rows, steps), and holds survival from each time in ``steps`` onwards. The
    curves start at 1. They are kept from rising or going below 0, as an additive model's can.
    """
    table = np.minimum.accumulate(np.column_stack([np.ones(len(table)), table]), axis=1)
    return np.maximum(table[:, steps.searchsorted(times, side="right")], 0.0)


def _risk(linear: Array) -> Array:
    """Return the relative risk exp(linear predictor), clipped so that it cannot overflow."""
    return np.exp(np.clip(linear, -200, 200))


def _positive(time: Array) -> Array:
    """Return the times with tiny positive values in place of 0, which parametric models refuse.

    A negative time is an event at 0 that was moved back to break a tie. It stays the earlier.
    """
    replacement = np.where(time == 0, 1e-8, 1e-9)
    return np.where(time > 0, time, replacement)


def _frame(values: Array) -> pd.DataFrame:
    """Return the array as a DataFrame with the columns x0, x1 and so on."""
    return pd.DataFrame(values, columns=[f"x{k}" for k in range(values.shape[1])])
