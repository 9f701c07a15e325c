"""Replace the planned dropout hazard with the one that a blinded trial has observed."""

from dataclasses import replace

import numpy as np

from rmst_aug._core import Array, Values
from rmst_aug.planning._effects import with_stated_effects
from rmst_aug.planning._model import DesignModel

_CELLS = 24  # intervals from 0 to tau; the mixture of arms at risk changes little within one
_MOST_ITERATIONS = 50
_TOLERANCE = 1e-4  # in the factor on the planned hazards, far below its sampling error


def with_dropout_seen(
    model: DesignModel, time: Array, lost: Array | None, present: Array | None = None
) -> DesignModel:
    """Return the model with the dropout hazard that is estimated from pooled data.

    ``time``, ``lost`` and ``present`` have the shape (..., subjects). ``lost`` marks the subjects
    who have left the study for good; if it is None, the model is returned unchanged. ``present``
    marks the real subjects in a padded batch of trials.

    If the arms share one hazard, it is the exponential estimate: the losses before tau, divided by
    the total follow-up time before tau. If the planned hazards h_z differ by arm, all are
    multiplied by one factor, for which the expected losses equal the observed losses:

        factor = losses / Σ_t (follow-up time in interval t) · (mean h_z of those at risk in t).

    Blinded data do not show the arms of those at risk. The mean therefore uses the arms' modelled
    curves. These depend on the factor, so the equation is iterated. This is the package's own rule.
    """
    if lost is None:
        return model
    tau = model.settings.tau
    counted = True if present is None else present
    losses = np.sum(lost & (time < tau) & counted, axis=-1)
    time = np.minimum(time, tau) * counted

    def with_dropout(dropout: Values) -> DesignModel:
        return model.with_settings(calendar=replace(model.calendar, dropout=dropout))

    def per_trial(values: Values) -> Values:
        """Return a column for a batch, or a number for one trial, as the calendar expects."""
        return values[:, None] if time.ndim > 1 else float(values)

    if not model.settings.dropout_differs:
        return with_dropout(per_trial(losses / np.maximum(time.sum(axis=-1), 1e-100)))

    planned, factor = np.array(model.settings.dropout), np.ones(losses.shape)
    width = tau / _CELLS
    midpoints = (np.arange(_CELLS) + 0.5) * width
    exposure = np.clip(time[..., None] - (midpoints - width / 2), 0.0, width).sum(axis=-2)
    for _ in range(_MOST_ITERATIONS):
        scaled = with_dropout(tuple(per_trial(factor * hazard) for hazard in planned))
        at_risk = _fractions_at_risk(scaled, midpoints)
        mean_hazard = at_risk @ planned / np.maximum(at_risk.sum(axis=-1), 1e-100)
        previous = factor
        factor = losses / np.maximum(np.sum(exposure * mean_hazard, axis=-1), 1e-100)
        if np.abs(factor - previous).max() < _TOLERANCE:
            break
    return scaled


def _fractions_at_risk(model: DesignModel, times: Array) -> Array:
    """Return π_z exp(−h_z t) S_z(t−) for each time t and arm z, as (..., times, arms).

    π_z is the arm's allocation, h_z its dropout hazard, and S_z its curve under the stated effects.
    Censoring by the date of the cut-off is left out, because it is the same in every arm.
    """
    curves = with_stated_effects(model).curves
    fractions = []
    for allocation, curve, dropout in zip(
        model.allocation, curves, model.settings.dropout, strict=True
    ):
        earlier_hazards = curve.hazard[..., None] * (curve.time[..., None] < times)
        survival = np.prod(1 - earlier_hazards, axis=-2)
        fractions.append(allocation * np.exp(-dropout * times) * survival)
    return np.stack(fractions, axis=-1)
