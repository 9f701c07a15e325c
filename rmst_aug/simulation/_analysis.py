"""Analyse a batch of trials: all at once if the analysis is linear, else one by one."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone

from rmst_aug._pipelines import seeded, steps_of
from rmst_aug.analysis import AugmentedRMST
from rmst_aug.core import Array
from rmst_aug.core.augmentation import MIN_ARM_SIZE, Estimates, TwoArms
from rmst_aug.core.hypothesis import TEST_RESULTS
from rmst_aug.core.sizing import NEARLY_ALL
from rmst_aug.core.span import Span, capacity
from rmst_aug.exceptions import NotEstimableError
from rmst_aug.simulation._batch import Batch

_RESULTS = ("estimate_", "std_error_", "conf_int_", "p_value_")


class Analyst:
    """The user's analysis, beside the unadjusted test with the same settings."""

    def __init__(self, analysis: Any) -> None:
        final = _final_step(analysis)
        self._estimator, self.control = clone(analysis), getattr(final, "control", None)
        # Simulated arms are always 0 and 1, whatever the real trial's labels will be.
        controls = [k for k in analysis.get_params() if k.split("__")[-1] == "control"]
        self._estimator.set_params(**dict.fromkeys(controls))
        shared = AugmentedRMST(final.tau).get_params().keys() & final.get_params(deep=False).keys()
        self.settings = AugmentedRMST(**{k: getattr(final, k) for k in shared})._check_settings()
        self._linear = type(analysis) is AugmentedRMST and analysis.regressor is None

    def analyse(self, batch: Batch, sizes: Array, seed: int, count: int) -> dict[str, Array]:
        """The results of at least the first ``count`` trials; NaN where there is none."""
        settings = self.settings
        time, event, treated, present = batch.head(sizes)
        arms = TwoArms(
            time, event, treated, settings.tau, settings.kappa, settings.treated_fraction, present
        )
        control, active = arms.curves
        usable = control.estimable & active.estimable & (control.varies | active.varies)
        usable &= arms.sizes.min(axis=-1) >= MIN_ARM_SIZE
        unadjusted = self._test(arms.unadjusted(settings.small_sample), usable)
        if self._linear:
            values = batch.covariates.matrix(time.shape[1])
            span = Span(values, settings.adjuster.center, present)
            centered = span if settings.adjuster.center else Span(values, True, present)
            usable &= (span.rank <= capacity(sizes)) & (arms.arm_explained(centered) < NEARLY_ALL)
            (augmented,), _ = arms.augmented(span, settings.small_sample)
            results = self._test(augmented, usable)
        else:
            results = self._one_by_one(batch, sizes[:count], seed)
        names = [*TEST_RESULTS, *(f"{name}_unadjusted" for name in TEST_RESULTS)]
        return dict(zip(names, [*results, *unadjusted], strict=True))

    def _test(self, found: Estimates, usable: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):  # in the trials that are not usable
            results = self.settings.hypothesis.test(found.difference, *found.spread())
        return np.where(usable, results, np.nan)

    def _one_by_one(self, batch: Batch, sizes: Array, seed: int) -> Array:
        results = np.full((len(TEST_RESULTS), len(sizes)), np.nan)
        for trial, n in enumerate(sizes):
            estimator = seeded(clone(self._estimator), seed + trial)
            try:
                final = steps_of(estimator.fit(*batch.trial(trial, n)))[-1]
            except NotEstimableError:
                continue
            if not all(hasattr(final, name) for name in _RESULTS):
                raise TypeError(
                    f"The analysis must end in AugmentedRMST, or in an estimator that has "
                    f"{', '.join(_RESULTS)} once fitted; {type(final).__name__} has not."
                )
            results[:, trial] = np.hstack([getattr(final, name) for name in _RESULTS])
        return results


def _final_step(analysis: Any) -> Any:
    final: Any = steps_of(analysis)[-1] if isinstance(analysis, BaseEstimator) else None
    if hasattr(final, "tau"):
        return final
    if hasattr(final, "estimator"):  # a search that is yet to be fitted
        return _final_step(final.estimator)
    raise TypeError(
        "analysis must be AugmentedRMST(...), a pipeline or search that ends in one, or a "
        f"scikit-learn estimator with tau and the same results, not {analysis!r}."
    )
