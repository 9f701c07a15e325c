"""How far the data's sampling error moves the sample size."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import stdtrit

from rmst_aug._sklearn.adjustment import Adjuster
from rmst_aug._warn import quiet, warn
from rmst_aug.exceptions import EstimabilityWarning, NotEstimableError
from rmst_aug.planning._design import FittedDesign
from rmst_aug.planning._model import DesignModel
from rmst_aug.planning._settings import PlannerSettings
from rmst_aug.planning._sources import DataSource

_GROUPS = 50


def size_interval(
    design: FittedDesign, confidence: float, n_resamples: int, step: int, seed: int
) -> tuple[int, int]:
    """The basic bootstrap interval of the log variance, carried over to n.

    Unlike the percentile interval it allows for e₂'s optimism, and does not double it.
    """
    source, settings = _held_fixed(design, "sample_size_interval")
    rng, n = np.random.default_rng(seed), len(source.time)
    variances, failure = [], None
    with quiet():
        truth = _difficulty(source, replace(settings, small_sample=False))
        for _ in range(n_resamples):
            try:
                variances.append(_difficulty(source.take(rng.integers(n, size=n)), settings))
            except NotEstimableError as error:
                failure = error
    if failure is not None:
        message = (
            f"{n_resamples - len(variances)} of {n_resamples} resamples gave no plan, so the "
            f"reference data are thin for this design. The last said: {failure}"
        )
        if len(variances) < n_resamples / 2:
            raise NotEstimableError(message)
        warn(f"{message} The interval rests on the others.", EstimabilityWarning)
    high, low = np.quantile(variances, [(1 + confidence) / 2, (1 - confidence) / 2]) / truth
    return _scaled_size(design, 1 / high, step), _scaled_size(design, 1 / low, step)


def jackknife_interval(design: FittedDesign, step: int) -> tuple[int, int]:
    """A 95% interval for the size, from leaving out each of 50 groups of subjects in turn.

    It is symmetric in the log variance, about the estimate less the optimism of e₂.
    """
    source, settings = _held_fixed(design, "n_interval")
    model, n = _sized(design), len(source.time)
    # Dealt from a sorted order, the groups do not depend on the order of the rows.
    order = np.lexsort((*source.values.T, source.event, source.time))
    count, logs = min(_GROUPS, n), []
    group = np.random.default_rng(0).permutation(n) % count
    with quiet():
        for left_out in range(count):
            with suppress(NotEstimableError):  # as when the one subject at tau is left out
                logs.append(np.log(_difficulty(source.take(order[group != left_out]), settings)))
    error = np.sqrt((count - 1) * np.var(logs)) if len(logs) > 1 else np.inf
    reach = np.exp(min(stdtrit(count - 1, 0.975) * error, 10.0))
    left = partial(model.gain.variance_left, model.sample_variances[0])
    optimism = left(True) / left(settings.small_sample)
    low, high = min(optimism / reach, 1.0), optimism * reach
    return _scaled_size(design, low, step), _scaled_size(design, high, step)


def _scaled_size(design: FittedDesign, factor: float, step: int) -> int:
    """The size if the variance were that many times as large."""
    model, null = design.model.one_look, design.settings.hypothesis.null
    return replace(model, effects=null + (model.stated_effects - null) / np.sqrt(factor)).size(step)


def _sized(design: FittedDesign) -> DesignModel:
    model = design.model.with_settings(rules=None)
    return model.at(model.size())


def _held_fixed(design: FittedDesign, method: str) -> tuple[DataSource, PlannerSettings]:
    """A regressor's column is held fixed: refitted, it would meet held-out subjects' copies."""
    (source, fit), settings = design.subjects(method), _sized(design).settings
    adjuster = Adjuster(settings.adjuster.center)
    return replace(source, values=fit.columns), replace(settings, adjuster=adjuster)


def _difficulty(source: DataSource, settings: PlannerSettings) -> float:
    """The effect moves with the data too, if a hazard ratio gives it."""
    return FittedDesign.of(source, settings).model.difficulty
