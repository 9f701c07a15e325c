"""Fit a user's lifelines regression fitter, and read its curves row by row."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core import Array
from rmst_aug._core.span import CovariateSpan
from rmst_aug._inputs.columns import did_you_mean, show
from rmst_aug._inputs.covariates import Encoder
from rmst_aug._inputs.distributions import is_lifelines
from rmst_aug._isolation import lifelines_isolated
from rmst_aug._warn import warn
from rmst_aug.exceptions import NotEstimableError, WorkingModelWarning

_TIME, _EVENT, _STRATUM = "rmst_time", "rmst_event", "rmst_stratum"
_RESERVED = {_TIME, _EVENT, _STRATUM, "Intercept", "index"}  # lifelines adds the last two


def is_regression_fitter(model: Any) -> bool:
    """Return whether the model is a lifelines model of survival given baseline covariates."""
    if not is_lifelines(model):
        return False
    from lifelines import CoxTimeVaryingFitter
    from lifelines.fitters import RegressionFitter

    return isinstance(model, RegressionFitter) and not isinstance(model, CoxTimeVaryingFitter)


@dataclass(frozen=True)
class Fitter:
    """A user's lifelines fitter, ready to be fitted to encoded covariates.

    ``template`` is the user's fitter, which is copied for each fit. ``names`` holds the encoded
    columns' names, and ``strata`` holds the positions of the columns that define the strata.
    """

    template: Any
    names: list[str]
    strata: Array

    @classmethod
    def of(cls, template: Any, encoder: Encoder, option: str) -> "Fitter":
        """Return the fitter with its ``strata`` matched to the encoded columns.

        ``option`` is the name of the user's argument, for the error about an unknown stratum.
        """
        names, covariates = encoder.encoded_names, [c.name for c in encoder.covariates]
        strata_names = getattr(template, "strata", None)
        if strata_names is None:
            strata_names = []
        elif not isinstance(strata_names, list):
            strata_names = [strata_names]
        strata = np.zeros(len(names), dtype=bool)
        for name in strata_names:
            if name in covariates:
                strata |= encoder.owners == covariates.index(name)
            elif name in names:
                strata[names.index(name)] = True
            else:
                raise ValueError(
                    f"{option} is stratified by {name!r}, which is not among the columns that "
                    f"reach the analysis ({show(covariates) or 'none'})."
                    f"{did_you_mean(name, covariates)} "
                    'In a pipeline, set_output(transform="pandas") keeps their names.'
                )
        # A repeated or reserved name would clash in the table that lifelines gets.
        if len(set(names) - _RESERVED) < len(names):
            names = [f"x{position}" for position in range(len(names))]
        return cls(template, names, np.flatnonzero(strata))

    def fit(self, values: Array, time: Array, event: Array, title: str) -> "Fitted":
        """Return a fitted copy of the fitter, and warn if lifelines reports poor convergence.

        ``values`` has shape (subjects, columns). ``title`` names the model in messages.
        """
        from lifelines.exceptions import ConvergenceWarning

        fitter = deepcopy(self.template)
        layout = self._layout(values, title)
        frame = layout.frame(values)
        if self.strata.size:
            fitter.strata = _STRATUM
        # Some families have no intercept by default, and would depend on each column's origin.
        fitter.fit_intercept = True
        if not self._has_formulas:  # an earlier fit leaves its own columns there
            fitter.regressors = _regressors(fitter, list(frame))
        unit = _rescale(fitter, float(time.mean()))
        time = time / unit
        with lifelines_isolated() as caught:
            fitter.fit(frame.assign(**{_TIME: time, _EVENT: event}), _TIME, _EVENT)
        if failures := [w for w in caught if isinstance(w, ConvergenceWarning)]:
            warn(
                f"lifelines warned that the {title} may not have converged "
                f"({' '.join(str(failures[0]).split())[:200]}).",
                WorkingModelWarning,
                remedy="Give the model a penalty, or pool rare levels.",
            )
        _check_likelihood(fitter, time, event)
        return Fitted(fitter, layout, unit)

    @property
    def _has_formulas(self) -> bool:
        """Return whether a custom model says which columns each of its parameters takes."""
        return isinstance(getattr(self.template, "regressors", None), Mapping)

    def _layout(self, values: Array, title: str) -> "_Layout":
        """Return the rule that turns these encoded covariates into the table for lifelines.

        It keeps the columns that are linearly independent within the strata, and standardizes them.
        A model with its own formulas gets every column unchanged.
        """
        levels, stratum = np.unique(values[:, self.strata], axis=0, return_inverse=True)
        everything = np.arange(values.shape[1])
        layout = _Layout(self, levels, everything, 0.0, 1.0, title)
        if self._has_formulas:
            return layout
        # Subtracting each stratum's first row makes a column exactly 0 if the strata determine it.
        first = np.unique(stratum, return_index=True)[1]
        columns = CovariateSpan(
            values - values[first[stratum.ravel()]], center=True
        ).independent_columns()
        kept = values[:, columns]
        return replace(layout, columns=columns, mean=kept.mean(axis=0), scale=kept.std(axis=0))


def _regressors(fitter: Any, columns: list[str]) -> dict[str, Any] | None:
    """Return the columns for each parameter of the model, or None for lifelines' default.

    The generalized gamma and spline families seldom converge with covariates in their shape
    parameters. Those parameters therefore get only an intercept, written "1".
    """
    from lifelines import CRCSplineFitter, GeneralizedGammaRegressionFitter

    if isinstance(fitter, GeneralizedGammaRegressionFitter):
        return {"sigma_": "1", "mu_": columns, "lambda_": "1"}
    if isinstance(fitter, CRCSplineFitter):
        return {"beta_": columns} | {f"gamma{k}_": "1" for k in range(fitter.n_baseline_knots)}
    return None


def _rescale(fitter: Any, mean_time: float) -> float:
    """Return the unit of time in which to fit, and convert the fitter's knots to it in place.

    The unit is ``mean_time`` for a spline model, and 1 for any other. The splines' starting values
    suit times near 1; with times in days, the search stops far from the maximum.
    """
    from lifelines import CRCSplineFitter

    logarithmic = isinstance(fitter, CRCSplineFitter)
    if not (logarithmic or getattr(fitter, "baseline_estimation_method", None) == "spline"):
        return 1.0
    if fitter.knots is not None:
        knots = np.asarray(fitter.knots)
        fitter.knots = knots - np.log(mean_time) if logarithmic else knots / mean_time
    return mean_time


def _check_likelihood(fitter: Any, time: Array, event: Array) -> None:
    """Raise if a parametric fit is far worse than a constant hazard.

    lifelines' optimizers can report success far from the maximum. With d events in the total time
    T, a constant hazard has the log-likelihood d (log(d/T) − 1). A fit that is lower by 1 or more
    per subject is refused. The caller puts the message into a full sentence.
    """
    from lifelines import AalenAdditiveFitter

    if _has_steps(fitter) or isinstance(fitter, AalenAdditiveFitter):
        return
    exponential_log_likelihood = event.sum() * (np.log(event.sum() / time.sum()) - 1)
    if not fitter.log_likelihood_ > exponential_log_likelihood - len(time):
        raise ValueError(
            "it stopped at a fit far worse than a constant hazard; a larger unit of time may help"
        )


def _has_steps(fitter: Any) -> bool:
    """Return whether the fitter is a Cox model with Breslow's step function as its baseline."""
    return getattr(fitter, "baseline_estimation_method", None) == "breslow"


@dataclass(frozen=True)
class _Layout:
    """The rule that turns encoded covariates into the table that lifelines gets.

    Each row of ``levels`` holds one stratum's values of the stratifying columns. ``columns`` holds
    the positions of the covariates that are kept, and ``mean`` and ``scale`` standardize them.
    ``title`` names the model in messages.
    """

    fitter: Fitter
    levels: Array
    columns: Array
    mean: Array | float
    scale: Array | float
    title: str

    def frame(self, values: Array) -> pd.DataFrame:
        """Return the standardized covariates as a DataFrame, with the stratum if there are any."""
        names = [self.fitter.names[position] for position in self.columns]
        frame = pd.DataFrame((values[:, self.columns] - self.mean) / self.scale, columns=names)
        if self.fitter.strata.size:
            frame[_STRATUM] = self._stratum(values[:, self.fitter.strata])
        return frame

    def _stratum(self, values: Array) -> Array:
        """Return each row's stratum number, or raise if the fit never saw that stratum."""
        numbers = {tuple(level): number for number, level in enumerate(self.levels)}
        stratum_numbers = np.array([numbers.get(tuple(row), -1) for row in values])
        if (stratum_numbers < 0).any():
            raise NotEstimableError(
                f"The {self.title} is fitted out of fold, and a stratum has all its subjects in "
                "one fold. Pool rare strata, and stratify only by columns with few values."
            )
        return stratum_numbers


@dataclass(frozen=True)
class Fitted:
    """A fitted lifelines model. It was fitted to the times divided by ``unit``."""

    fitter: Any
    layout: _Layout
    unit: float

    def table(self, values: Array, times: Array) -> tuple[Array, Array]:
        """Return a grid of times, and each row's survival on it with shape (rows, grid).

        The grid is the distinct ``times``, or the model's own times if its curve has steps.
        """
        # Asked for other times than its own, a model with steps would interpolate.
        times = np.unique(times)
        asked = None if _has_steps(self.fitter) else times / self.unit
        frame = self.layout.frame(values)
        with lifelines_isolated():
            table = self.fitter.predict_survival_function(frame, times=asked)
        steps = table.index.to_numpy() if self.unit == 1 else times
        # A stratified model returns the subjects grouped by stratum.
        return steps, table[frame.index].to_numpy().T
