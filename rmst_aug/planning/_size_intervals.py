"""Confidence intervals for the sample size, which reflect the sampling error of the data.

The size is nearly proportional to v²/Δ², the variance over the squared effect. Each interval is
computed for the logarithm of that ratio, and its ends are then converted to sizes.
"""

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

_GROUPS = 50  # of the jackknife: enough for a stable variance, and few enough to refit quickly


def size_interval(
    design: FittedDesign, confidence: float, n_resamples: int, step: int, seed: int
) -> tuple[int, int]:
    """Return the basic bootstrap interval for the sample size, in multiples of ``step``.

    Let d be v²/Δ² in the reference data, and d* its value in a resample. The ends are the sizes for
    the variance multiplied by d/q, where q is the upper or the lower quantile of d*. Overfitting
    makes d too small, and d* smaller again. The basic interval corrects this bias, whereas the
    percentile interval would double it. See docs/method.md, "The interval for the sample size".
    """
    source, settings = _with_fixed_columns(design, "sample_size_interval")
    rng, n = np.random.default_rng(seed), len(source.time)
    resampled, failure = [], None
    with quiet():
        # The data are the population of the resamples, so their value needs no correction.
        estimate = _variance_over_squared_effect(source, replace(settings, small_sample=False))
        for _ in range(n_resamples):
            try:
                resampled.append(
                    _variance_over_squared_effect(source.take(rng.integers(n, size=n)), settings)
                )
            except NotEstimableError as error:
                failure = error
    if failure is not None:
        message = (
            f"{n_resamples - len(resampled)} of {n_resamples} resamples gave no plan, so the "
            f"reference data are too few for this design. The last error was: {failure}"
        )
        if len(resampled) < n_resamples / 2:
            raise NotEstimableError(message)
        warn(f"{message} The interval uses only the other resamples.", EstimabilityWarning)
    high, low = np.quantile(resampled, [(1 + confidence) / 2, (1 - confidence) / 2]) / estimate
    return _scaled_size(design, 1 / high, step), _scaled_size(design, 1 / low, step)


def jackknife_interval(design: FittedDesign, step: int) -> tuple[int, int]:
    """Return a 95% jackknife interval for the size, in multiples of ``step``.

    Each of g = 50 groups of subjects is left out in turn, and gives a value of log(v²/Δ²). The
    standard error is √{(g − 1) × the variance of these values}, and the quantile is Student's,
    with g − 1 degrees of freedom. The interval is centred on the variance with the small-sample
    correction for overfitting, but its lower end is never above the estimated size.
    """
    source, settings = _with_fixed_columns(design, "n_interval")
    model, n = _one_look_at_required_size(design), len(source.time)
    # The subjects are sorted first, so that the groups do not depend on the order of the rows.
    order = np.lexsort((*source.values.T, source.event, source.time))
    n_groups, log_ratios = min(_GROUPS, n), []
    group = np.random.default_rng(0).permutation(n) % n_groups
    with quiet():
        for left_out in range(n_groups):
            with suppress(NotEstimableError):  # as when the one subject at tau is left out
                others = source.take(order[group != left_out])
                log_ratios.append(np.log(_variance_over_squared_effect(others, settings)))
    std_error = np.sqrt((n_groups - 1) * np.var(log_ratios)) if len(log_ratios) > 1 else np.inf
    # The cap keeps the upper end finite if the standard error could not be estimated.
    error_factor = np.exp(min(stdtrit(n_groups - 1, 0.975) * std_error, 10.0))
    fraction_left = partial(model.gain.variance_left, model.sample_variances[0])
    optimism = fraction_left(True) / fraction_left(settings.small_sample)  # corrected over planned
    low, high = min(optimism / error_factor, 1.0), optimism * error_factor
    return _scaled_size(design, low, step), _scaled_size(design, high, step)


def _scaled_size(design: FittedDesign, factor: float, step: int) -> int:
    """Return the size that would be needed if the variance were ``factor`` times as large.

    Dividing the effect's distance from the null hypothesis by √factor has the same result.
    """
    model, null = design.model.one_look, design.settings.hypothesis.null
    return replace(model, effects=null + (model.stated_effects - null) / np.sqrt(factor)).size(step)


def _one_look_at_required_size(design: FittedDesign) -> DesignModel:
    """Return the model without interim looks, with the accrual period of the size that it needs."""
    model = design.model.with_settings(rules=None)
    return model.at(model.size())


def _with_fixed_columns(design: FittedDesign, method: str) -> tuple[DataSource, PlannerSettings]:
    """Return the data and the settings with which each resample is fitted.

    A regressor's predictions become an ordinary column. If it were fitted again, a resample would
    put copies of one subject in both the training and the held-out fold. ``method`` is the public
    name for the error, if the design has no subjects.
    """
    (source, fit), settings = design.subjects(method), _one_look_at_required_size(design).settings
    adjuster = Adjuster(settings.adjuster.center)
    return replace(source, values=fit.columns), replace(settings, adjuster=adjuster)


def _variance_over_squared_effect(source: DataSource, settings: PlannerSettings) -> float:
    """Return v²/Δ² of a design fitted to ``source``. With a hazard ratio, Δ depends on the data."""
    return FittedDesign.of(source, settings).model.difficulty
