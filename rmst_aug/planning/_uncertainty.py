"""How far the data's sampling error moves the sample size."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from rmst_aug._sklearn.adjustment import Adjuster
from rmst_aug._warn import quiet, warn
from rmst_aug.exceptions import EstimabilityWarning, NotEstimableError
from rmst_aug.planning._design import Design
from rmst_aug.planning._settings import Settings
from rmst_aug.planning._sources import DataSource

_GROUPS = 50


def size_interval(
    design: Design, confidence: float, n_resamples: int, step: int, seed: int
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
    return design.plan.scaled(1 / high).size(step), design.plan.scaled(1 / low).size(step)


def jackknife_interval(design: Design, step: int, target: float | None = None) -> tuple[int, int]:
    """A 95% interval for the size, from leaving out each of 50 groups of subjects in turn.

    It is symmetric in the log variance, about the estimate less the optimism of e₂. The
    ``target`` power is the design's, unless it is given.
    """
    source, settings = _held_fixed(design, "n_interval")
    plan, n = design.as_sized, len(source.time)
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
    optimism = plan.gain.variance_left(plan.one_arm, True) / plan.variance_left
    low, high = min(optimism / reach, 1.0), optimism * reach
    aim = replace(design.settings, target_power=target or settings.target_power)
    plan = replace(design.plan, settings=aim)
    return plan.scaled(low).size(step), plan.scaled(high).size(step)


def _held_fixed(design: Design, method: str) -> tuple[DataSource, Settings]:
    """A regressor's column is held fixed: refitted, it would meet held-out subjects' copies."""
    source, fit = design.data(method)
    design.plan.size()
    settings = design.as_sized.settings.on_fixed_calendar()
    adjuster = Adjuster(settings.adjuster.center)
    return replace(source, values=fit.columns), replace(settings, adjuster=adjuster)


def _difficulty(source: DataSource, settings: Settings) -> float:
    """The variance over the squared effect, which itself moves if a hazard ratio gives it."""
    plan = source.plan(settings)
    return plan.variance / max(settings.hypothesis.distance(plan.effect), 1e-9 * settings.tau) ** 2
