"""Fit the primary analysis once, and keep the parts that a sensitivity analysis reuses."""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Protocol, cast, runtime_checkable

import numpy as np
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from rmst_aug._core import Array
from rmst_aug._core.augmentation import ArmEstimates
from rmst_aug._core.contrasts import DIFFERENCE, Contrasts
from rmst_aug._core.span import CovariateSpan
from rmst_aug._inputs.covariates import fit_encoder
from rmst_aug._inputs.outcome import Outcome, read_outcome
from rmst_aug._inputs.tables import Table, read_table
from rmst_aug._sklearn.base import OutcomeEstimator
from rmst_aug._sklearn.pipelines import seeded, steps_of, two_arm_step, with_parameters
from rmst_aug._sklearn.results import result_of
from rmst_aug._warn import quiet
from rmst_aug.analysis._comparison import AnalysisResult, compare
from rmst_aug.analysis._settings import AnalysisSettings


@runtime_checkable
class _LooksPlan(Protocol):
    """The attributes that identify a group sequential design, which cannot be imported here."""

    planner: Any
    information: Any


@runtime_checkable
class TakenLook(Protocol):
    """The attributes of an ``InterimResult``, which cannot be imported here without a cycle."""

    look: int
    decision: str
    history: Any
    analysis: Any
    efficacy_z: float
    difference: float


@dataclass(frozen=True)
class PrimaryAnalysis:
    """The user's analysis, fitted once to the trial's own data.

    ``model`` is a fitted copy of the analysis or pipeline, and ``found`` is its result. ``table``
    holds the covariates as they reached the pipeline's last step. ``span`` is the linear span of
    the columns that were adjusted for.
    """

    model: Any
    found: AnalysisResult
    table: Table
    outcome: Outcome
    span: CovariateSpan

    @property
    def members(self) -> Array:
        """Return the boolean membership of the arms, as (2, subjects) with the control first."""
        return self.found.unadjusted.members

    def check_repeated(self, statistic: float) -> None:
        """Raise unless ``statistic``, the z recomputed from these parts, is the analysis's z."""
        if not np.isclose(statistic, z_of(self.found.tested(DIFFERENCE))[0], rtol=1e-6, atol=1e-8):
            raise ValueError(
                "The analysis gives another result when it is repeated on the same data, so it "
                "cannot be checked. Give any shuffling splitter or regressor a whole number as "
                "random_state, and put any preparation of X in a pipeline, not in a subclass."
            )


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Sensitivity:
    """The fields that every sensitivity result has: the fitted analysis, and the warnings."""

    analysis: Any
    warnings: tuple[str, ...] = ()

    def __rmst_result__(self) -> AnalysisResult:
        return result_of(steps_of(self.analysis)[-1])


def settings_of(
    analysis: Any,
    estimator_type: type,
    function_name: str,
    why_no_censoring_model: str,
    remedy_at_looks: str,
) -> AnalysisSettings:
    """Return the analysis's settings, or raise if the sensitivity analysis cannot use them.

    The analysis must end in an ``estimator_type``, and have neither interim looks nor a censoring
    model. The last three arguments are text for the error messages.
    """
    last = steps_of(analysis)[-1]
    if isinstance(last, _LooksPlan | TakenLook) or _is_of_a_look(last, estimator_type):
        raise TypeError(
            f"With interim looks the conclusion depends on a boundary. {remedy_at_looks}"
        )
    settings = AnalysisSettings.of(two_arm_step(analysis, estimator_type, function_name))
    if settings.models is not None:
        raise ValueError(
            f"{function_name} cannot take a censoring_model: {why_no_censoring_model}. Leave it "
            "out."
        )
    return settings


def _is_of_a_look(last: Any, kind: type) -> bool:
    """Return whether the estimator ``last`` is of type ``kind`` and fitted at an interim look."""
    try:
        return isinstance(last, kind) and result_of(cast(Any, last)).naive
    except NotFittedError:
        return False


def fit_primary(
    analysis: Any, X: Any, y: Any, seed: int, *, level_matters: bool
) -> PrimaryAnalysis:
    """Fit a copy of the analysis, and return it with the parts from which it can be repeated.

    ``seed`` is for any step that has no seed yet. If ``level_matters`` is False, there is no
    warning about the type I error of the normal approximation, which a re-randomization test does
    not use.
    """
    model = keep_seeds(analysis, with_parameters(analysis))
    *steps, last = steps_of(model)
    seeded(model, seed)

    prepared = prepare(steps, X, y)
    with nullcontext() if level_matters else quiet():
        comparison = result_of(last.fit(prepared, y))
    settings = comparison.settings
    outcome = read_outcome(y, with_arm=True, tau=settings.tau)
    table, members = read_table(prepared, outcome), comparison.unadjusted.members
    if not level_matters:
        # The fit above was silent. The corrected analysis gives every warning except those
        # about the normal approximation.
        corrected = replace(settings, small_sample=True)
        compare(
            corrected, table, outcome, comparison.arms, members, DIFFERENCE, settings.allocation, []
        )
    fits = settings.estimand.fit_arms(outcome.time, outcome.event, members)
    return PrimaryAnalysis(
        model, comparison, table, outcome, span_of(settings, table, outcome, fits.residuals)
    )


def keep_seeds(analysis: Any, copy: Any) -> Any:
    """Return ``copy``, after giving its steps the seeds that the fitted ``analysis`` used."""
    for original, copied in zip(steps_of(analysis)[::-1], steps_of(copy)[::-1], strict=False):
        _keep_seed(original, copied)
    return copy


def _keep_seed(original: Any, copied: Any) -> None:
    """Give the copied step the seed that the original drew when it was fitted without one.

    The copy then repeats the result that the user has already seen.
    """
    is_our_estimator = isinstance(original, OutcomeEstimator) and type(original) is type(copied)
    if is_our_estimator and (seed := original.__rmst_params__().get("random_state")) is not None:
        parameters = copied.get_params(deep=False)
        if "random_state" in parameters and not isinstance(parameters["random_state"], Integral):
            copied.set_params(random_state=seed)


def span_of(
    settings: AnalysisSettings, table: Table, outcome: Outcome, residuals: Array
) -> CovariateSpan:
    """Return the linear span of the columns to adjust for, without any warnings.

    If the analysis has a regressor, it is fitted to the ``residuals`` (arms, subjects), and its
    prediction may become one more column.
    """
    with quiet():
        encoder, values = fit_encoder(table, outcome)
        return settings.adjuster.fit(encoder, values, np.add.reduce(residuals), outcome.event)[1]


def prepare(steps: list[Any], X: Any, y: Any) -> Any:
    """Fit the pipeline's preparing ``steps`` in place, and return the transformed ``X``."""
    return make_pipeline(*steps).fit_transform(X, y) if steps else X


def difference_of(
    settings: AnalysisSettings, unadjusted: ArmEstimates, span: CovariateSpan
) -> Contrasts:
    """Return the augmented difference, treated − control, from the arms' unadjusted estimates.

    The estimates may be a batch, all of whose members have the covariates in ``span``.
    """
    estimates = (
        settings.augmented(unadjusted, span, settings.allocation) if span.rank else unadjusted
    )
    return settings.contrast(estimates, DIFFERENCE)


def z_of(contrasts: Contrasts) -> Array:
    """Return the test statistic for no difference, on the standard normal scale.

    It is estimate / SE, converted to a normal score if the small-sample correction is used. It is
    positive if the RMST is longer on treatment, and it ignores any margin.
    """
    return contrasts.null_distribution.score(contrasts.estimate / contrasts.std_error)
