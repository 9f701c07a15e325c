"""Analyse a batch of trials: all at once if the analysis fits no model, else one by one."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from rmst_aug._core import Array
from rmst_aug._core.augmentation import (
    ArmEstimates,
    arms_explained,
    unadjusted,
)
from rmst_aug._core.contrasts import DIFFERENCE
from rmst_aug._core.estimand import members_of
from rmst_aug._core.hypothesis import TEST_RESULTS
from rmst_aug._core.sizing import NEARLY_ALL
from rmst_aug._core.span import CovariateSpan, capacity
from rmst_aug._inputs.adequacy import check_variance_choice
from rmst_aug._inputs.columns import plain_repr
from rmst_aug._sklearn.pipelines import (
    faithful_clone,
    is_frozen,
    parts_of,
    seeded,
    set_everywhere,
    steps_of,
    with_parameters,
)
from rmst_aug.analysis._settings import AnalysisSettings
from rmst_aug.analysis._two_arm import AugmentedRMST
from rmst_aug.exceptions import NotEstimableError
from rmst_aug.simulation._batch import TrialBatch, who_is_present
from rmst_aug.simulation._result import SimulationResult
from rmst_aug.simulation._selection import batched_selector, selected_columns

_RESULTS = ("estimate_", "std_error_", "conf_int_", "p_value_")
_QUESTION = ("tau", "start", "alpha", "alternative", "margin")
SUFFIXES = ("", "_unadjusted")


@runtime_checkable
class _Analysis(Protocol):
    tau: float


@runtime_checkable
class _Search(Protocol):
    estimator: Any


@dataclass(frozen=True)
class Estimated:
    """Steps 1 and 2 on a batch, and the trials in which they gave an answer."""

    found: ArmEstimates
    usable: Array
    immature: Array  # nobody in some arm has reached tau, though some still could


class BatchAnalysis:
    """The user's two-arm analysis, beside the unadjusted test with the same settings."""

    kind: type = AugmentedRMST

    def __init__(self, analysis: Any) -> None:
        self.final = final = final_step(analysis)
        self._estimator, self.control = faithful_clone(analysis), getattr(final, "control", None)
        # Simulated arms are numbered from 0, whatever the real trial's labels will be.
        controls = [k for k in analysis.get_params() if k.split("__")[-1] == "control"]
        set_everywhere(self._estimator.set_params(**dict.fromkeys(controls)), control=None)
        # A subclass need not name all of its options in its own __init__.
        known = vars(final) if isinstance(final, self.kind) else final.get_params(deep=False)
        shared = AugmentedRMST(final.tau).get_params().keys() & known.keys()
        self.settings = AnalysisSettings.of(AugmentedRMST(**{k: getattr(final, k) for k in shared}))
        self.linear = type(analysis) is self.kind and self.settings.is_linear
        self._selector = batched_selector(analysis, self.kind) if self.settings.is_linear else None

    def analyse(self, batch: TrialBatch, sizes: Array, seed: int, count: int) -> dict[str, Array]:
        """The results of at least the first ``count`` trials; NaN where there is none."""
        self.check_arms(batch)
        plain, augmented = self.estimate(batch, sizes, self.settings.allocation)
        if augmented is None:
            results = self._one_by_one(batch, sizes[:count], seed)
        else:
            results = self._test(augmented)
        names = [f"{name}{suffix}" for suffix in SUFFIXES for name in TEST_RESULTS]
        return dict(zip(names, [*results, *self._test(plain)], strict=True))

    def estimate(
        self, batch: TrialBatch, sizes: Array, allocation: Array | None, tau: float | None = None
    ) -> tuple[Estimated, Estimated | None]:
        """Each trial's first ``sizes`` subjects: unadjusted, and augmented unless that needs fits.

        A look's ``tau`` replaces that of every step.
        """
        settings = self.settings if tau is None else replace(self.settings, tau=tau)
        time, event, arm, present = batch.head(sizes)
        check_variance_choice(event, settings.kappa)
        fits = settings.estimand.fit_arms(time, event, members_of(arm, len(batch.labels), present))
        immature = np.any([curve.immature for curve in fits.curves], axis=0)
        plain = Estimated(unadjusted(fits), fits.estimable, immature)
        if self.linear:
            values = batch.covariates.matrix(time.shape[1])
            if not values.shape[-1]:
                return plain, plain
            return plain, _augmented(settings, plain, values, sizes, allocation)
        selector = self._selector
        selected = selector and selected_columns(selector, tau or selector.tau, batch, sizes)
        if selected is None:
            return plain, None
        values, usable = selected
        fitted = replace(plain, usable=plain.usable & usable)
        return plain, _augmented(settings, fitted, values, sizes, allocation)

    def result(self, found: dict[str, Array], truth: Any, seed: int, setup: Any) -> Any:
        trials = pd.DataFrame(found).rename_axis("trial")
        for suffix in SUFFIXES:
            p_value = trials[f"p_value{suffix}"]
            trials[f"reject{suffix}"] = p_value < self.settings.hypothesis.alpha
            if "decision" in trials:
                trials[f"reject{suffix}"] = trials[f"decision{suffix}"].isin(["efficacy", "harm"])
            trials[f"estimable{suffix}"] = p_value.notna()
        if "p_value_logrank" in trials:
            trials["reject_logrank"] = trials["p_value_logrank"] < self.settings.hypothesis.alpha
        return SimulationResult(trials=trials, true_difference=truth, seed=seed, setup=setup)

    def check_arms(self, batch: TrialBatch) -> None:
        if len(batch.labels) > 2:
            raise ValueError(
                f"The scenario has {len(batch.labels)} arms, and {type(self.final).__name__} "
                "compares two. Analyse it with MultiArmRMST."
            )

    def fits(
        self, batch: TrialBatch, sizes: Array, seed: int, **changes: Any
    ) -> Iterator[tuple[int, Any]]:
        """Each trial that can be analysed, and the last step of the estimator fitted to it."""
        model = with_parameters(self._estimator, **changes) if changes else self._estimator
        for trial in np.flatnonzero(sizes).tolist():
            estimator = seeded(clone(model), seed + trial)
            with suppress(NotEstimableError):
                final = steps_of(estimator.fit(*batch.trial(trial, sizes[trial])))[-1]
                self._check_question(final, changes)
                yield trial, final

    def _check_question(self, final: Any, changes: dict[str, Any]) -> None:
        """The truth, the decisions and the unadjusted test all go by the analysis as given."""
        for name in _QUESTION:
            stated = changes.get(name, getattr(self.final, name, None))
            if (chosen := getattr(final, name, stated)) != stated:
                raise ValueError(
                    f"The {type(self._estimator).__name__} chose {name}={plain_repr(chosen)} in "
                    f"a trial, in place of {plain_repr(stated)}, which changes the question. Take "
                    f"{name} out of the search, and set it on the analysis."
                )

    def _test(self, trials: Estimated) -> Array:
        with np.errstate(all="ignore"):  # in the trials that are not usable
            results = self.settings.hypothesis.test(
                self.settings.contrast(trials.found, DIFFERENCE)
            )
        return np.where(trials.usable, np.array(results)[..., 0], np.nan)

    def _one_by_one(self, batch: TrialBatch, sizes: Array, seed: int) -> Array:
        results = np.full((len(TEST_RESULTS), len(sizes)), np.nan)
        for trial, final in self.fits(batch, sizes, seed):
            if not all(hasattr(final, name) for name in _RESULTS):
                raise TypeError(
                    f"The analysis must end in AugmentedRMST, or in an estimator that has "
                    f"{', '.join(_RESULTS)} once fitted; {type(final).__name__} has not."
                )
            results[:, trial] = np.hstack([getattr(final, name) for name in _RESULTS])
        return results


def _augmented(
    settings: AnalysisSettings,
    plain: Estimated,
    values: Array,
    sizes: Array,
    allocation: Array | None,
) -> Estimated:
    center, present = settings.adjuster.center, who_is_present(sizes)
    span = CovariateSpan(values, center, present)
    centered = span if center else CovariateSpan(values, True, present)
    usable = plain.usable & (span.rank <= capacity(sizes))
    usable &= arms_explained(plain.found, centered).max(axis=-1) < NEARLY_ALL
    return Estimated(settings.augmented(plain.found, span, allocation), usable, plain.immature)


def final_step(analysis: Any) -> Any:
    final: Any = steps_of(analysis)[-1] if isinstance(analysis, BaseEstimator) else None
    if any(is_frozen(part) and steps_of(part)[-1] is final for part in parts_of(analysis)):
        raise ValueError(
            "A frozen analysis would give every trial one result. Take it out of its "
            "FrozenEstimator."
        )
    if isinstance(final, _Analysis):
        return final
    if isinstance(final, _Search):  # it is yet to be fitted
        return final_step(final.estimator)
    raise TypeError(
        "analysis must be AugmentedRMST(...), a pipeline or search that ends in one, or a "
        f"scikit-learn estimator with tau and the same results, not {analysis!r}."
    )
