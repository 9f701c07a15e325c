"""Estimate and augment the arms of one trial."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.augmentation import (
    ArmEstimates,
    arm_slopes,
    augment,
    augment_corrected,
    held_out_influences,
    held_out_terms,
    unadjusted,
)
from rmst_aug._core.contrasts import DIFFERENCE, Contrasts
from rmst_aug._core.kaplan_meier import KaplanMeier
from rmst_aug._core.span import CovariateSpan, variance_reduction
from rmst_aug._inputs import adequacy
from rmst_aug._inputs.arms import Arms
from rmst_aug._inputs.covariates import fit_encoder
from rmst_aug._inputs.outcome import Outcome
from rmst_aug._inputs.tables import Table
from rmst_aug._sklearn.adjustment import Adjustment
from rmst_aug.analysis._diagnostics import (
    corrected_for_diagnostics,
    warn_about_level,
    warn_if_precision_is_lost,
)
from rmst_aug.analysis._doubly_robust import doubly_robust
from rmst_aug.analysis._settings import AnalysisSettings


@dataclass(frozen=True)
class AnalysisResult:
    """What an analysis found. The control is the first arm."""

    settings: AnalysisSettings
    arms: Arms
    curves: list[KaplanMeier]
    adjustment: Adjustment
    unadjusted: ArmEstimates
    augmented: ArmEstimates
    beta: Array  # (arms, columns)
    allocation: Array
    min_uncensored: float | None = None  # with a model of censoring
    warnings: tuple[str, ...] = ()
    naive: bool = False  # it is of a trial with interim looks, for which it makes no allowance

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Format 2 has the allocation under another name."""
        vars(self).update({"allocation" if k == "shares" else k: v for k, v in state.items()})

    @property
    def competing(self) -> bool:
        return self.curves[0].event.dtype != bool

    @property
    def methods(self) -> dict[str, ArmEstimates]:
        """The estimates worth showing: without covariates the two are the same."""
        both = {"unadjusted": self.unadjusted, "augmented": self.augmented}
        return both if self.adjustment.names else {"unadjusted": self.unadjusted}

    def warn_about_arms(self) -> None:
        """For whoever shows each arm's own interval."""
        adequacy.check_intervals(self.curves, self.arms.labels)

    def tested(self, weights: Array) -> Contrasts:
        return self.settings.contrast(self.augmented, weights)

    def variance_reduction(self, weights: Array, std_error: Array | float) -> Array:
        """The fraction of each contrast's unadjusted variance that is gone from ``std_error``."""
        if not self.augmented.rank:
            return np.zeros(len(weights))
        return 1 - (std_error / self.settings.contrast(self.unadjusted, weights).std_error) ** 2

    def predict(self, table: Table) -> Array:
        """Each row's RMST in each arm, under the linear working model."""
        deviations = self.adjustment.columns(table) - self.adjustment.mean
        return self.augmented.estimates + deviations @ self.beta.T

    def score(self, table: Table, outcome: Outcome, weights: Array) -> float:
        """The fraction of the contrasts' variance that the covariates remove on new subjects."""
        members = self.arms.members(outcome)
        values = self.adjustment.columns(table, allow_unseen=True) - self.adjustment.offset
        total = weights @ held_out_influences(self.curves, outcome.time, outcome.event, members)
        removed = weights @ held_out_terms(values, self.beta, members, self.allocation)
        return variance_reduction(total.ravel(), (total - removed).ravel())


def compare(
    settings: AnalysisSettings,
    table: Table,
    outcome: Outcome,
    arms: Arms,
    members: Array,
    weights: Array,
    allocation: Array | None,
    warnings: list[str],
) -> AnalysisResult:
    """Steps 1 and 2, with their checks. ``weights`` are the contrasts that will be tested.

    ``warnings`` is the record of this fit's, which the checks add to.
    """
    encoder, values = fit_encoder(table, outcome)
    adequacy.check_variance_choice(outcome.event, settings.kappa)
    fits = settings.estimand.fit_arms(outcome.time, outcome.event, members)
    adequacy.check_samples(fits.curves, arms.labels)
    adequacy.check_ties(fits.curves, settings.kappa)
    least, kaplan_meier = None, None
    if settings.models is not None:
        kaplan_meier, data = unadjusted(fits), (values, outcome, arms.labels, encoder)
        fits, least = doubly_robust(settings.models, settings.estimand, fits, *data)
    adjustment, span, values = settings.adjuster.fit(
        encoder, values, np.add.reduce(fits.residuals), outcome.event
    )

    plain, curves = unadjusted(fits), fits.curves
    del fits  # the residuals are as large as ψ
    if allocation is None:
        allocation = plain.observed_allocation
    else:
        adequacy.check_allocation(plain.sizes, allocation)
    centered = span if settings.adjuster.center else CovariateSpan(values, center=True)
    adequacy.check_randomized(plain, centered, encoder)
    if settings.small_sample:
        augmented = corrected = augment_corrected(plain, span, allocation)
        beta = arm_slopes(plain, span)
    else:
        augmented, beta = augment(plain, span, allocation)
        corrected = corrected_for_diagnostics(augmented, plain, span, allocation)
        can_rerandomize = (
            weights is DIFFERENCE and settings.models is None and not settings.hypothesis.margin
        )
        warn_about_level(settings.hypothesis, weights, augmented, corrected, plain, can_rerandomize)
    warn_if_precision_is_lost(weights, corrected, plain, encoder, values)
    shown = kaplan_meier or plain
    return AnalysisResult(
        settings,
        arms,
        curves,
        adjustment,
        shown,
        augmented,
        beta,
        allocation,
        least,
        tuple(warnings),
    )
