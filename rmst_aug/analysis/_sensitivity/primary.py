"""Fit the primary analysis once, and keep what a check of its robustness repeats it from."""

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
    planner: Any
    information: Any


@runtime_checkable
class TakenLook(Protocol):
    """An ``InterimResult``, which imports this package."""

    look: int
    decision: str
    history: Any
    analysis: Any
    efficacy_z: float
    difference: float


@dataclass(frozen=True)
class PrimaryAnalysis:
    model: Any  # our own fitted copy of the analysis or pipeline
    found: AnalysisResult
    table: Table  # as it reached the last step
    outcome: Outcome
    span: CovariateSpan  # of the columns that it adjusted for

    @property
    def members(self) -> Array:
        return self.found.unadjusted.members

    def check_repeated(self, statistic: float) -> None:
        """``statistic`` is the analysis's z, as computed again from these parts."""
        if not np.isclose(statistic, z_of(self.found.tested(DIFFERENCE))[0], rtol=1e-6, atol=1e-8):
            raise ValueError(
                "The analysis gives another result when it is repeated on the same data, so it "
                "cannot be checked. Give any shuffling splitter or regressor a whole number as "
                "random_state, and put any preparation of X in a pipeline, not in a subclass."
            )


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Sensitivity:
    """What the result of every such check holds."""

    analysis: Any
    warnings: tuple[str, ...] = ()

    def __rmst_result__(self) -> AnalysisResult:
        return result_of(steps_of(self.analysis)[-1])


def settings_of(
    analysis: Any, kind: type, user: str, no_model: str, at_looks: str
) -> AnalysisSettings:
    """Those of an analysis that ``user`` can take. The last two explain its refusals."""
    last = steps_of(analysis)[-1]
    if isinstance(last, _LooksPlan | TakenLook) or _is_of_a_look(last, kind):
        raise TypeError(f"With interim looks the conclusion rests on a boundary. {at_looks}")
    settings = AnalysisSettings.of(two_arm_step(analysis, kind, user))
    if settings.models is not None:
        raise ValueError(f"{user} cannot take a censoring_model: {no_model}. Leave it out.")
    return settings


def _is_of_a_look(last: Any, kind: type) -> bool:
    try:
        return isinstance(last, kind) and result_of(cast(Any, last)).naive
    except NotFittedError:
        return False


def fit_primary(
    analysis: Any, X: Any, y: Any, seed: int, *, level_matters: bool
) -> PrimaryAnalysis:
    """Unless ``level_matters``, nothing is said of the normal approximation's level."""
    model = keep_seeds(analysis, with_parameters(analysis))
    *steps, last = steps_of(model)
    seeded(model, seed)

    prepared = prepare(steps, X, y)
    with nullcontext() if level_matters else quiet():
        found = result_of(last.fit(prepared, y))
    settings = found.settings
    outcome = read_outcome(y, with_arm=True, tau=settings.tau)
    table, members = read_table(prepared, outcome), found.unadjusted.members
    if not level_matters:  # for every other warning
        corrected = replace(settings, small_sample=True)
        compare(corrected, table, outcome, found.arms, members, DIFFERENCE, settings.allocation, [])
    fits = settings.estimand.fit_arms(outcome.time, outcome.event, members)
    return PrimaryAnalysis(
        model, found, table, outcome, span_of(settings, table, outcome, fits.residuals)
    )


def keep_seeds(analysis: Any, copy: Any) -> Any:
    for given, fresh in zip(steps_of(analysis)[::-1], steps_of(copy)[::-1], strict=False):
        _keep_seed(given, fresh)
    return copy


def _keep_seed(given: Any, fresh: Any) -> None:
    """A step that was fitted with no seed drew one, which repeats the result that the user has."""
    ours = isinstance(given, OutcomeEstimator) and type(given) is type(fresh)
    if ours and (drawn := given.__rmst_params__().get("random_state")) is not None:
        own = fresh.get_params(deep=False)
        if "random_state" in own and not isinstance(own["random_state"], Integral):
            fresh.set_params(random_state=drawn)


def span_of(
    settings: AnalysisSettings, table: Table, outcome: Outcome, residuals: Array
) -> CovariateSpan:
    """The covariates' span, with any regressor fitted to the arms' ``residuals``."""
    with quiet():
        encoder, values = fit_encoder(table, outcome)
        return settings.adjuster.fit(encoder, values, np.add.reduce(residuals), outcome.event)[1]


def prepare(steps: list[Any], X: Any, y: Any) -> Any:
    """Fit the steps before the analysis in place, and give what comes out of them."""
    return make_pipeline(*steps).fit_transform(X, y) if steps else X


def difference_of(
    settings: AnalysisSettings, plain: ArmEstimates, span: CovariateSpan
) -> Contrasts:
    """The analysis's steps 2 and 3, on a batch that shares its covariates."""
    found = settings.augmented(plain, span, settings.allocation) if span.rank else plain
    return settings.contrast(found, DIFFERENCE)


def z_of(found: Contrasts) -> Array:
    """The statistic for no difference, on the normal scale; positive if treatment is longer."""
    return found.null_distribution.score(found.estimate / found.std_error)
