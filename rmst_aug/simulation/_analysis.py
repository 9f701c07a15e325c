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

# The fitted attributes that a user's own estimator must have, in the order of TEST_RESULTS.
_RESULT_ATTRIBUTES = ("estimate_", "std_error_", "conf_int_", "p_value_")
# The parameters that define the estimand and the hypothesis. A search must not tune them.
_FIXED_PARAMETERS = ("tau", "start", "alpha", "alternative", "margin")
# The endings of the result columns: for the user's analysis, and for the unadjusted one.
SUFFIXES = ("", "_unadjusted")


@runtime_checkable
class _Analysis(Protocol):
    """An estimator that analyses a trial. It is recognized by its ``tau``."""

    tau: float


@runtime_checkable
class _Search(Protocol):
    """A parameter search, such as ``GridSearchCV``, around another estimator."""

    estimator: Any


@dataclass(frozen=True)
class Estimated:
    """The arms' RMST estimates in a batch of trials, and the trials in which they are valid."""

    found: ArmEstimates  # each arm's RMST and influence function
    usable: Array  # (trials,): whether the trial has an estimate
    immature: Array  # (trials,): nobody in some arm has reached tau, though some still could


class BatchAnalysis:
    """Applies the user's two-arm analysis, and the unadjusted test with its settings, to a batch.

    ``final`` is the analysis's last step, ``settings`` are that step's settings, and ``control`` is
    its label for the control arm. ``linear`` is true for a bare estimator of the class ``kind``
    that fits no working model, which can be computed for all the trials at once.
    """

    kind: type = AugmentedRMST

    def __init__(self, analysis: Any) -> None:
        self.final = final = final_step(analysis)
        self._estimator, self.control = faithful_clone(analysis), getattr(final, "control", None)
        # Simulated arms are numbered from 0, whatever the real trial's labels will be.
        control_parameters = [k for k in analysis.get_params() if k.split("__")[-1] == "control"]
        set_everywhere(
            self._estimator.set_params(**dict.fromkeys(control_parameters)), control=None
        )
        # A subclass need not name all of its options in its own __init__.
        parameter_names = (
            vars(final) if isinstance(final, self.kind) else final.get_params(deep=False)
        )
        shared = AugmentedRMST(final.tau).get_params().keys() & parameter_names.keys()
        self.settings = AnalysisSettings.of(AugmentedRMST(**{k: getattr(final, k) for k in shared}))
        self.linear = type(analysis) is self.kind and self.settings.is_linear
        self._selector = batched_selector(analysis, self.kind) if self.settings.is_linear else None

    def analyse(self, batch: TrialBatch, sizes: Array, seed: int, count: int) -> dict[str, Array]:
        """Return the estimate, standard error, interval and p-value, with and without covariates.

        Trial t is analysed on its first ``sizes[t]`` subjects. Each column covers at least the
        first ``count`` trials, and is NaN where a trial could not be analysed. ``seed`` seeds any
        estimator that must be fitted to each trial.
        """
        self.check_arms(batch)
        without_covariates, augmented = self.estimate(batch, sizes, self.settings.allocation)
        if augmented is None:
            results = self._one_by_one(batch, sizes[:count], seed)
        else:
            results = self._test(augmented)
        names = [f"{name}{suffix}" for suffix in SUFFIXES for name in TEST_RESULTS]
        return dict(zip(names, [*results, *self._test(without_covariates)], strict=True))

    def estimate(
        self, batch: TrialBatch, sizes: Array, allocation: Array | None, tau: float | None = None
    ) -> tuple[Estimated, Estimated | None]:
        """Return the arms' unadjusted and augmented RMSTs, from each trial's first subjects.

        ``sizes`` has each trial's number of subjects. The augmented estimates are the unadjusted
        object itself if there are no covariates, and None if the analysis must be fitted to each
        trial separately. ``allocation`` has the arms' probabilities, or is None if the analysis
        states none. An interim look's ``tau`` replaces that of every step.
        """
        settings = self.settings if tau is None else replace(self.settings, tau=tau)
        time, event, arm, present = batch.head(sizes)
        check_variance_choice(event, settings.kappa)
        fits = settings.estimand.fit_arms(time, event, members_of(arm, len(batch.labels), present))
        immature = np.any([curve.immature for curve in fits.curves], axis=0)
        without_covariates = Estimated(unadjusted(fits), fits.estimable, immature)
        if self.linear:
            covariates = batch.covariates.matrix(time.shape[1])
            if not covariates.shape[-1]:
                return without_covariates, without_covariates
            return without_covariates, _augmented(
                settings, without_covariates, covariates, sizes, allocation
            )
        selector = self._selector
        if selector is None:
            return without_covariates, None
        selected = selected_columns(selector, tau or selector.tau, batch, sizes)
        if selected is None:
            return without_covariates, None
        covariates, usable = selected
        selectable = replace(without_covariates, usable=without_covariates.usable & usable)
        return without_covariates, _augmented(settings, selectable, covariates, sizes, allocation)

    def result(self, columns: dict[str, Array], true_difference: Any, seed: int, setup: Any) -> Any:
        """Return the ``SimulationResult`` of the trials' columns, with the rejections added.

        A trial rejects if its p-value is below alpha or, with looks, if it stopped for efficacy or
        harm.
        """
        trials = pd.DataFrame(columns).rename_axis("trial")
        for suffix in SUFFIXES:
            p_value = trials[f"p_value{suffix}"]
            trials[f"reject{suffix}"] = p_value < self.settings.hypothesis.alpha
            if "decision" in trials:
                trials[f"reject{suffix}"] = trials[f"decision{suffix}"].isin(["efficacy", "harm"])
            trials[f"estimable{suffix}"] = p_value.notna()
        if "p_value_logrank" in trials:
            trials["reject_logrank"] = trials["p_value_logrank"] < self.settings.hypothesis.alpha
        return SimulationResult(
            trials=trials, true_difference=true_difference, seed=seed, setup=setup
        )

    def check_arms(self, batch: TrialBatch) -> None:
        """Raise if the batch has more than two arms."""
        if len(batch.labels) > 2:
            raise ValueError(
                f"The scenario has {len(batch.labels)} arms, and {type(self.final).__name__} "
                "compares two. Analyse it with MultiArmRMST."
            )

    def fits(
        self, batch: TrialBatch, sizes: Array, seed: int, **changes: Any
    ) -> Iterator[tuple[int, Any]]:
        """Fit a clone of the analysis to each trial, and yield the trial's row and the last step.

        Trial t uses its first ``sizes[t]`` subjects and the seed ``seed + t``. Trials that are
        empty or not estimable are left out. ``changes`` are parameters to set before fitting.
        """
        model = with_parameters(self._estimator, **changes) if changes else self._estimator
        for trial in np.flatnonzero(sizes).tolist():
            estimator = seeded(clone(model), seed + trial)
            with suppress(NotEstimableError):
                final = steps_of(estimator.fit(*batch.trial(trial, sizes[trial])))[-1]
                self._check_fixed_parameters(final, changes)
                yield trial, final

    def _check_fixed_parameters(self, final: Any, changes: dict[str, Any]) -> None:
        """Raise if a search changed the estimand or the hypothesis in the fitted step ``final``.

        The true difference, the decisions and the unadjusted test all assume the analysis as the
        user gave it, apart from the ``changes`` that the simulation itself made.
        """
        for name in _FIXED_PARAMETERS:
            requested = changes.get(name, getattr(self.final, name, None))
            chosen = getattr(final, name, requested)
            if chosen != requested:
                raise ValueError(
                    f"The {type(self._estimator).__name__} chose {name}={plain_repr(chosen)} in "
                    f"a trial, in place of {plain_repr(requested)}, which changes the hypothesis "
                    f"that is tested. Take {name} out of the search, and set it on the analysis."
                )

    def _test(self, trials: Estimated) -> Array:
        """Return the test of treated − control, as (``TEST_RESULTS``, trials); NaN if unusable."""
        with np.errstate(all="ignore"):  # in the trials that are not usable
            results = self.settings.hypothesis.test(
                self.settings.contrast(trials.found, DIFFERENCE)
            )
        return np.where(trials.usable, np.array(results)[..., 0], np.nan)

    def _one_by_one(self, batch: TrialBatch, sizes: Array, seed: int) -> Array:
        """Fit each trial separately, and return (``TEST_RESULTS``, trials); NaN if unusable."""
        results = np.full((len(TEST_RESULTS), len(sizes)), np.nan)
        for trial, final in self.fits(batch, sizes, seed):
            if not all(hasattr(final, name) for name in _RESULT_ATTRIBUTES):
                raise TypeError(
                    f"The analysis must end in AugmentedRMST, or in an estimator that has "
                    f"{', '.join(_RESULT_ATTRIBUTES)} once fitted; {type(final).__name__} does "
                    "not have them."
                )
            results[:, trial] = np.hstack([getattr(final, name) for name in _RESULT_ATTRIBUTES])
        return results


def _augmented(
    settings: AnalysisSettings,
    without_covariates: Estimated,
    covariates: Array,
    sizes: Array,
    allocation: Array | None,
) -> Estimated:
    """Return the arms' RMSTs, augmented with ``covariates`` of shape (trials, subjects, columns).

    The formula is in ``_core.augmentation`` (docs/method.md, "The augmented analysis"). A trial is
    unusable where ``fit`` would refuse it: the covariates' rank is too high for its size, or the
    covariates predict the arm perfectly.
    """
    center, present = settings.adjuster.center, who_is_present(sizes)
    span = CovariateSpan(covariates, center, present)
    centered = span if center else CovariateSpan(covariates, True, present)
    usable = without_covariates.usable & (span.rank <= capacity(sizes))
    usable &= arms_explained(without_covariates.found, centered).max(axis=-1) < NEARLY_ALL
    return Estimated(
        settings.augmented(without_covariates.found, span, allocation),
        usable,
        without_covariates.immature,
    )


def final_step(analysis: Any) -> Any:
    """Return the estimator that ends the analysis, looking inside pipelines and searches."""
    final: Any = steps_of(analysis)[-1] if isinstance(analysis, BaseEstimator) else None
    if any(is_frozen(part) and steps_of(part)[-1] is final for part in parts_of(analysis)):
        raise ValueError(
            "A frozen analysis would give every trial the same result. Take it out of its "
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
