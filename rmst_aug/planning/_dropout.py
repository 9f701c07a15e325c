"""Put the dropout that a blinded trial has seen in place of the planned one."""

from dataclasses import replace

import numpy as np

from rmst_aug._core import Array, Values
from rmst_aug.planning._effects import with_stated_effects
from rmst_aug.planning._model import DesignModel

_CELLS = 24


def with_dropout_seen(
    model: DesignModel, time: Array, lost: Array | None, present: Array | None = None
) -> DesignModel:
    """One hazard is the losses before tau over the follow-up before tau.

    Hazards that differ by arm are all scaled until they expect those losses. The arms are
    blind, so each takes its part of those at risk from the split, which moves with the scale.
    """
    if lost is None:
        return model
    tau, counted = model.settings.tau, True if present is None else present
    losses, time = np.sum(lost & (time < tau) & counted, axis=-1), np.minimum(time, tau) * counted

    def having(dropout: Values) -> DesignModel:
        return model.with_settings(calendar=replace(model.calendar, dropout=dropout))

    def per_trial(values: Values) -> Values:
        return values[:, None] if time.ndim > 1 else float(values)

    if not model.settings.dropout_differs:
        return having(per_trial(losses / np.maximum(time.sum(axis=-1), 1e-100)))
    width, planned, scale = tau / _CELLS, np.array(model.settings.dropout), np.ones(losses.shape)
    middles = (np.arange(_CELLS) + 0.5) * width
    exposure = np.clip(time[..., None] - (middles - width / 2), 0.0, width).sum(axis=-2)
    for _ in range(50):
        scaled = having(tuple(per_trial(scale * hazard) for hazard in planned))
        arms = zip(
            model.allocation,
            with_stated_effects(scaled).curves,
            scaled.settings.dropout,
            strict=True,
        )
        weights = np.stack(
            [
                p
                * np.exp(-h * middles)
                * np.prod(1 - c.hazard[..., None] * (c.time[..., None] < middles), axis=-2)
                for p, c, h in arms
            ],
            axis=-1,
        )
        hazard = weights @ planned / np.maximum(weights.sum(axis=-1), 1e-100)
        before, scale = scale, losses / np.maximum(np.sum(exposure * hazard, axis=-1), 1e-100)
        if np.abs(scale - before).max() < 1e-4:
            break
    return scaled
