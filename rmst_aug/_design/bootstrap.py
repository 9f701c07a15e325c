"""How far the reference data's sampling error moves the sample size."""

from dataclasses import replace

import numpy as np

from rmst_aug._adjustment import Adjuster
from rmst_aug._design.sources import DataFit, DataSource
from rmst_aug._warn import quiet, warn
from rmst_aug.exceptions import EstimabilityWarning, NotEstimableError


def size_interval(
    source: DataSource, fit: DataFit, confidence: float, n_resamples: int, step: int, seed: int
) -> tuple[int, int]:
    """The basic bootstrap interval of the log variance, carried over to n.

    Unlike the percentile interval it allows for e₂'s optimism, and does not double it.
    """
    plan = fit.plan
    plan.check_detectable()
    # A regressor's column is held fixed: refitted, it would meet held-out subjects' copies.
    source = replace(source, values=fit.columns)
    settings = replace(plan.settings, adjuster=Adjuster(plan.settings.adjuster.center))
    rng, n = np.random.default_rng(seed), len(source.time)
    variances, failure = [], None
    with quiet():
        truth = source.plan(replace(settings, small_sample=False)).variance
        for _ in range(n_resamples):
            try:
                variances.append(source.take(rng.integers(n, size=n)).plan(settings).variance)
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
    return plan.size(step, plan.variance / high), plan.size(step, plan.variance / low)
