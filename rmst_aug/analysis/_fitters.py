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
    """Whether it is one of lifelines' models of survival given baseline covariates."""
    if not is_lifelines(model):
        return False
    from lifelines import CoxTimeVaryingFitter
    from lifelines.fitters import RegressionFitter

    return isinstance(model, RegressionFitter) and not isinstance(model, CoxTimeVaryingFitter)


@dataclass(frozen=True)
class Fitter:
    """The fitter, with the encoded columns' names and the positions of those that are strata."""

    template: Any
    names: list[str]
    strata: Array

    @classmethod
    def of(cls, template: Any, encoder: Encoder, option: str) -> "Fitter":
        names, covariates = encoder.encoded_names, [c.name for c in encoder.covariates]
        given, strata = getattr(template, "strata", None), np.zeros(len(names), dtype=bool)
        for name in [] if given is None else given if isinstance(given, list) else [given]:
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
        if len(set(names) - _RESERVED) < len(names):
            names = [f"x{position}" for position in range(len(names))]
        return cls(template, names, np.flatnonzero(strata))

    def fit(self, values: Array, time: Array, event: Array, title: str) -> "Fitted":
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
                f"lifelines doubts its fit of the {title} "
                f"({' '.join(str(failures[0]).split())[:200]}).",
                WorkingModelWarning,
                remedy=("Give the model a penalty, or pool rare levels."),
            )
        _check_likelihood(fitter, time, event)
        return Fitted(fitter, layout, unit)

    @property
    def _has_formulas(self) -> bool:
        """Whether a custom model says which columns each of its parameters takes."""
        return isinstance(getattr(self.template, "regressors", None), Mapping)

    def _layout(self, values: Array, title: str) -> "_Layout":
        levels, stratum = np.unique(values[:, self.strata], axis=0, return_inverse=True)
        everything = np.arange(values.shape[1])
        layout = _Layout(self, levels, everything, 0.0, 1.0, title)
        if self._has_formulas:
            return layout
        # Less its stratum's first row, a column that the strata determine is exactly 0.
        first = np.unique(stratum, return_index=True)[1]
        columns = CovariateSpan(
            values - values[first[stratum.ravel()]], center=True
        ).independent_columns()
        kept = values[:, columns]
        return replace(layout, columns=columns, mean=kept.mean(axis=0), scale=kept.std(axis=0))


def _regressors(fitter: Any, columns: list[str]) -> dict[str, Any] | None:
    """The columns of each parameter. None is lifelines' choice, which can be all for each.

    With covariates in their shapes too, these two families seldom converge, or never start.
    """
    from lifelines import CRCSplineFitter, GeneralizedGammaRegressionFitter

    if isinstance(fitter, GeneralizedGammaRegressionFitter):
        return {"sigma_": "1", "mu_": columns, "lambda_": "1"}
    if isinstance(fitter, CRCSplineFitter):
        return {"beta_": columns} | {f"gamma{k}_": "1" for k in range(fitter.n_baseline_knots)}
    return None


def _rescale(fitter: Any, typical: float) -> float:
    """The unit of time to fit in, which the knots then take too.

    The splines start from times near 1, and given days they stop far from the maximum.
    """
    from lifelines import CRCSplineFitter

    logarithmic = isinstance(fitter, CRCSplineFitter)
    if not (logarithmic or getattr(fitter, "baseline_estimation_method", None) == "spline"):
        return 1.0
    if fitter.knots is not None:
        knots = np.asarray(fitter.knots)
        fitter.knots = knots - np.log(typical) if logarithmic else knots / typical
    return typical


def _check_likelihood(fitter: Any, time: Array, event: Array) -> None:
    """lifelines' optimizers can report success far from the maximum."""
    from lifelines import AalenAdditiveFitter

    if _has_steps(fitter) or isinstance(fitter, AalenAdditiveFitter):
        return
    exponential = event.sum() * (np.log(event.sum() / time.sum()) - 1)
    if not fitter.log_likelihood_ > exponential - len(time):
        raise ValueError(
            "it stopped at a fit far worse than a constant hazard; a larger unit of time may help"
        )


def _has_steps(fitter: Any) -> bool:
    return getattr(fitter, "baseline_estimation_method", None) == "breslow"


@dataclass(frozen=True)
class _Layout:
    """How encoded values become the table that lifelines gets."""

    fitter: Fitter
    levels: Array
    columns: Array
    mean: Array | float
    scale: Array | float
    title: str

    def frame(self, values: Array) -> pd.DataFrame:
        names = [self.fitter.names[position] for position in self.columns]
        frame = pd.DataFrame((values[:, self.columns] - self.mean) / self.scale, columns=names)
        if self.fitter.strata.size:
            frame[_STRATUM] = self._stratum(values[:, self.fitter.strata])
        return frame

    def _stratum(self, values: Array) -> Array:
        numbers = {tuple(level): number for number, level in enumerate(self.levels)}
        found = np.array([numbers.get(tuple(row), -1) for row in values])
        if (found < 0).any():
            raise NotEstimableError(
                f"The {self.title} is fitted out of fold, and a stratum has all its subjects in "
                "one fold. Pool rare strata, and stratify only by columns with few values."
            )
        return found


@dataclass(frozen=True)
class Fitted:
    fitter: Any
    layout: _Layout
    unit: float  # of the fitter's times

    def table(self, values: Array, times: Array) -> tuple[Array, Array]:
        """Times, and each row's survival from each of them until the next."""
        # Asked for other times than its own, a model with steps would interpolate.
        times = np.unique(times)
        asked = None if _has_steps(self.fitter) else times / self.unit
        frame = self.layout.frame(values)
        with lifelines_isolated():
            table = self.fitter.predict_survival_function(frame, times=asked)
        steps = table.index.to_numpy() if self.unit == 1 else times
        # A stratified model returns the subjects grouped by stratum.
        return steps, table[frame.index].to_numpy().T
