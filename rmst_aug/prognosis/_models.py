"""Train the user's model, and turn its predictions into a score on which higher is better."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.pipeline import Pipeline, make_pipeline

from rmst_aug._core import Array
from rmst_aug._core.estimand import RestrictedMean
from rmst_aug._inputs.covariates import Encoder, fit_encoder
from rmst_aug._inputs.distributions import is_lifelines
from rmst_aug._inputs.outcome import Outcome, pack_outcome
from rmst_aug._inputs.tables import read_table
from rmst_aug._sklearn.pipelines import (
    best_of,
    is_frozen,
    is_survival_model,
    parts_of,
    seeded,
    steps_of,
)
from rmst_aug.analysis._fitters import Fitted, Fitter, is_regression_fitter

_GRID_INTERVALS = 200  # over which the area under a smooth curve is summed
_ROWS_AT_ONCE = 2000  # so that a table of subjects by times stays small


class TrainedModel(Protocol):
    """A trained model of any kind. A higher score predicts a longer RMST."""

    def scores(self, X: Any) -> Array:
        """Return one score for each row of X."""


def final_model(model: Any) -> Any:
    """Return the model at the end of any pipelines and searches."""
    last = steps_of(model)[-1]
    is_search = isinstance(last, BaseEstimator) and hasattr(last, "refit")
    return final_model(last.estimator) if is_search else last


def check_model(model: Any, outcome: Outcome) -> None:
    """Raise an error unless ``model`` can be trained on this outcome."""
    last = final_model(model)
    is_predictor = isinstance(last, BaseEstimator) and hasattr(last, "predict")
    if not (is_regression_fitter(last) or (is_predictor and not is_classifier(last))):
        raise TypeError(
            "model must be a scikit-learn regressor, a scikit-survival estimator or a lifelines "
            f"regression fitter, or a pipeline that ends in one, but this is {last!r}. "
            "RandomForestRegressor(min_samples_leaf=10) and lifelines.CoxPHFitter() are examples."
        )
    if any(is_frozen(part) and final_model(part) is last for part in parts_of(model)):
        raise TypeError(
            "model is frozen, so it cannot be trained again in each fold, and its scores would "
            "not be out of fold. Pass it without FrozenEstimator. If it was trained on other "
            "patients than these, add its prediction to X as an ordinary column."
        )
    if is_survival_model(model) and outcome.event.dtype != bool:
        raise ValueError(
            f"{type(last).__name__} knows only one kind of event, and y has competing events. Use "
            "a scikit-learn regressor as the model: its pseudo-values allow for them."
        )


def train(model: Any, X: Any, outcome: Outcome, window: RestrictedMean, seed: int) -> TrainedModel:
    """Return a trained copy of ``model``. The original is not changed.

    A survival model is trained on the outcome. A regressor is trained on pseudo-values (Andersen,
    Hansen and Klein, 2004), here the Kaplan-Meier RMST plus each subject's influence on it.
    ``window`` has the RMST's start and tau, and ``seed`` serves a model that has no seed.
    """
    if is_lifelines(final_model(model)):
        return LifelinesScore.train(model, X, outcome, window, seed)
    copy = seeded(clone(model), seed)
    if is_survival_model(model):
        return SurvivalScore(copy.fit(X, pack_outcome(outcome.time, outcome.event)), window)
    # The pseudo-values come from these subjects alone, so they carry no held-out outcome.
    kaplan_meier, residuals = window.fit(outcome.time, outcome.event)
    return RegressorScore(copy.fit(X, kaplan_meier.curve.rmst - residuals))


@dataclass(frozen=True)
class RegressorScore:
    """A scikit-learn regressor that was trained on pseudo-values predicts the RMST itself."""

    model: Any

    def scores(self, X: Any) -> Array:
        """Return each row's predicted RMST."""
        return np.ravel(self.model.predict(X))


@dataclass(frozen=True)
class SurvivalScore:
    """A scikit-survival model gives the area under its curve, or else minus its risk."""

    model: Any
    window: RestrictedMean

    def scores(self, X: Any) -> Array:
        """Return each row's RMST or, without a curve, its predicted time or minus its risk."""
        model = best_of(self.model)
        while isinstance(model, Pipeline):
            X = model[:-1].transform(X) if len(model) > 1 else X
            model = best_of(model[-1])
        # Some models have a curve only under certain options, and otherwise raise an error.
        with suppress(AttributeError, NotImplementedError, ValueError):
            survival = model.predict_survival_function(X, return_array=True)
            return area_under_steps(model.unique_times_, survival, self.window)
        predicts_risk = getattr(model, "_predict_risk_score", True)  # the others predict a time
        predicted = np.ravel(model.predict(X))
        return -predicted if predicts_risk else predicted


@dataclass(frozen=True)
class LifelinesScore:
    """A lifelines model gives the area under its curve. It gets the columns encoded as numbers.

    ``preparation`` has the pipeline's fitted steps before the model, if there are any.
    """

    preparation: Pipeline | None
    encoder: Encoder
    fitted: Fitted
    window: RestrictedMean

    @classmethod
    def train(
        cls, model: Any, X: Any, outcome: Outcome, window: RestrictedMean, seed: int
    ) -> "LifelinesScore":
        """Return a trained copy of a lifelines fitter, or of a pipeline that ends in one."""
        *steps, template = steps_of(model)
        preparation = seeded(clone(make_pipeline(*steps)), seed) if steps else None
        if preparation is not None:
            X = preparation.fit_transform(X, pack_outcome(outcome.time, outcome.event))
        encoder, values = fit_encoder(read_table(X), outcome)
        # A parametric model takes the logarithm of each time, so a time of 0 is moved just above.
        time = np.maximum(outcome.time, 1e-3 * outcome.time[outcome.time > 0].min())
        fitter = Fitter.of(template, encoder, "model")
        fitted = fitter.fit(values, time, outcome.event, "prognostic model")
        return cls(preparation, encoder, fitted, window)

    def scores(self, X: Any) -> Array:
        """Return each row's predicted RMST."""
        if self.preparation is not None:
            X = self.preparation.transform(X)
        values = self.encoder.encode(read_table(X), allow_unseen=True)
        starts = range(0, len(values), _ROWS_AT_ONCE)
        return np.concatenate([self._areas(values[k : k + _ROWS_AT_ONCE]) for k in starts])

    def _areas(self, values: Array) -> Array:
        """Return the predicted RMSTs for encoded ``values`` of the shape (subjects, columns).

        A step curve, such as a Cox model's, is integrated exactly. A smooth curve is integrated by
        the midpoint rule.
        """
        edges = np.linspace(self.window.start, self.window.tau, _GRID_INTERVALS + 1)
        midpoints = (edges[:-1] + edges[1:]) / 2
        times, survival = self.fitted.table(values, midpoints)
        is_smooth = times.shape == midpoints.shape and np.allclose(times, midpoints)
        return area_under_steps(edges[:-1] if is_smooth else times, survival, self.window)


def area_under_steps(times: Array, survival: Array, window: RestrictedMean) -> Array:
    """Return each subject's RMST, which is the integral of S(t) from ``start`` to ``tau``.

    ``survival`` has the shape (subjects, times). Each value holds from its time until the next,
    and survival is 1 before the first time.
    """
    edges = np.clip(np.append(times, np.inf), window.start, window.tau)
    return (edges[0] - window.start) + survival @ np.diff(edges)
