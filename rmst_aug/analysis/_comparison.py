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
    """The estimates of one trial's arms, with and without covariates. The control is first.

    ``curves`` holds each arm's fitted curve. ``adjustment`` turns a table of covariates into the
    columns that were adjusted for, and ``beta`` holds each arm's slopes on those columns.
    ``allocation`` holds each arm's probability, stated or observed. ``min_uncensored`` is the
    smallest probability of being uncensored under a censoring model, and None without such a model.
    ``naive`` is True if the trial has interim looks, for which these estimates make no allowance.
    """

    settings: AnalysisSettings
    arms: Arms
    curves: list[KaplanMeier]
    adjustment: Adjustment
    unadjusted: ArmEstimates
    augmented: ArmEstimates
    beta: Array  # (arms, columns)
    allocation: Array
    min_uncensored: float | None = None
    warnings: tuple[str, ...] = ()
    naive: bool = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle. Format 2 stored ``allocation`` under the name ``shares``."""
        vars(self).update({"allocation" if k == "shares" else k: v for k, v in state.items()})

    @property
    def competing(self) -> bool:
        """Return whether the outcome has competing events."""
        return self.curves[0].event.dtype != bool

    @property
    def methods(self) -> dict[str, ArmEstimates]:
        """Return the estimates to show, by method; without covariates, only the unadjusted ones."""
        both = {"unadjusted": self.unadjusted, "augmented": self.augmented}
        return both if self.adjustment.names else {"unadjusted": self.unadjusted}

    def warn_about_arms(self) -> None:
        """Warn if an arm's own confidence interval is unreliable. Call it before showing one."""
        adequacy.check_intervals(self.curves, self.arms.labels)

    def tested(self, weights: Array) -> Contrasts:
        """Return the contrasts of the augmented estimates; ``weights`` is (contrasts, arms)."""
        return self.settings.contrast(self.augmented, weights)

    def variance_reduction(self, weights: Array, std_error: Array | float) -> Array:
        """Return 1 − (augmented SE / unadjusted SE)² for each contrast, or 0 without covariates.

        ``weights`` has shape (contrasts, arms), and ``std_error`` holds the augmented SE.
        """
        if not self.augmented.rank:
            return np.zeros(len(weights))
        return 1 - (std_error / self.settings.contrast(self.unadjusted, weights).std_error) ** 2

    def predict(self, table: Table) -> Array:
        """Return each row's RMST in each arm under the linear working model, as (rows, arms).

        It is the arm's augmented RMST plus βᵀ(V − mean V), where β holds the arm's slopes, V holds
        the row's covariates, and the mean is that of the trial.
        """
        deviations = self.adjustment.columns(table) - self.adjustment.mean
        return self.augmented.estimates + deviations @ self.beta.T

    def score(self, table: Table, outcome: Outcome, weights: Array) -> float:
        """Return the fraction of the contrasts' variance that the covariates remove on new data.

        It is 1 − Σ(ψ − a)²/Σψ², summed over the new subjects and the contrasts. ψ is a subject's
        influence on an unadjusted contrast, and a is the subject's augmentation term. Both use the
        curves and slopes of the original fit.
        """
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
    """Return each arm's RMST with and without augmentation, and warn about unreliable results.

    These are steps 1 and 2 of "Four steps" in docs/method.md. ``table`` holds the covariates.
    ``members`` is boolean with shape (arms, subjects). ``weights`` has shape (contrasts, arms), and
    is used only to check the contrasts that will be tested. ``allocation`` holds each arm's
    probability, or is None for the observed fractions. ``warnings`` is the list in which the caller
    records this fit's warnings; the result keeps a copy.
    """
    encoder, values = fit_encoder(table, outcome)
    adequacy.check_variance_choice(outcome.event, settings.kappa)
    fits = settings.estimand.fit_arms(outcome.time, outcome.event, members)
    adequacy.check_samples(fits.curves, arms.labels)
    adequacy.check_ties(fits.curves, settings.kappa)
    min_uncensored, kaplan_meier = None, None
    if settings.models is not None:
        kaplan_meier = unadjusted(fits)
        fits, min_uncensored = doubly_robust(
            settings.models, settings.estimand, fits, values, outcome, arms.labels, encoder
        )
    adjustment, span, values = settings.adjuster.fit(
        encoder, values, np.add.reduce(fits.residuals), outcome.event
    )

    before_augmentation, curves = unadjusted(fits), fits.curves
    del fits  # Free the residuals, which take as much memory as the influences.
    if allocation is None:
        allocation = before_augmentation.observed_allocation
    else:
        adequacy.check_allocation(before_augmentation.sizes, allocation)
    centered = span if settings.adjuster.center else CovariateSpan(values, center=True)
    adequacy.check_randomized(before_augmentation, centered, encoder)
    if settings.small_sample:
        augmented = corrected = augment_corrected(before_augmentation, span, allocation)
        beta = arm_slopes(before_augmentation, span)
    else:
        augmented, beta = augment(before_augmentation, span, allocation)
        corrected = corrected_for_diagnostics(augmented, before_augmentation, span, allocation)
        can_rerandomize = (
            weights is DIFFERENCE and settings.models is None and not settings.hypothesis.margin
        )
        warn_about_level(
            settings.hypothesis, weights, augmented, corrected, before_augmentation, can_rerandomize
        )
    warn_if_precision_is_lost(weights, corrected, before_augmentation, encoder, values)
    # Beside a doubly robust estimate, the unadjusted one that is shown is still Kaplan-Meier's.
    reported_unadjusted = kaplan_meier or before_augmentation
    return AnalysisResult(
        settings,
        arms,
        curves,
        adjustment,
        reported_unadjusted,
        augmented,
        beta,
        allocation,
        min_uncensored,
        tuple(warnings),
    )
