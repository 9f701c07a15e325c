"""The assumptions behind a design, in words."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import bisect

from rmst_aug._core.calendar import StudyCalendar
from rmst_aug._inputs.curves import Curve
from rmst_aug._text import phrases, steps
from rmst_aug._text.context import ReportOptions
from rmst_aug._text.markdown import about, counted, escape, joined, number
from rmst_aug.planning._design import FittedDesign
from rmst_aug.planning._model import DesignModel
from rmst_aug.planning._sources import CurveSource
from rmst_aug.planning._strata_report import describe_effect_within_strata, describe_strata


def describe_basis(
    design: FittedDesign, n: int, before: Sequence[Any], context: ReportOptions
) -> list[str]:
    """Return a line for each assumption behind the variance of a trial of ``n`` subjects.

    The lines cover the curves or data, the effect, the censoring and the precision. ``before``
    lists the fitted pipeline steps that prepared the covariates.
    """
    model, fit, settings = design.model.at(n), design.fit, design.settings
    if fit is None:
        source = design.source
        assert isinstance(source, CurveSource)
        curves = zip(filter(None, (source.control, source.treated)), model.curves, strict=False)
        lines = [
            f"{curve.role.capitalize()} curve: assumed, with "
            f"{_describe_median(curve, settings.tau, context)}an RMST of "
            f"{context.time(fitted.rmst)} and {1 - float(fitted.at(settings.tau)):.1%} having the "
            "event by τ."
            for curve, fitted in curves
        ]
        lines += describe_strata(source, settings.tau, context)
    else:
        curve, competing = fit.kaplan_meier, ""
        if design.competing:
            competing = f" and {counted(curve.n_competing, 'competing event')}"
        lines = [
            f"{'Blinded, pooled' if model.pooled else 'Reference'} data: {curve.n} subjects, with "
            f"{counted(curve.n_events, 'event')}{competing} by τ, "
            f"{curve.at_risk(settings.tau)} at risk at τ, "
            f"and an RMST of {context.time(model.sample.rmst)}. The trial's "
            f"{'subjects' if model.pooled else 'control subjects'} are assumed to be like these "
            "subjects.",
            *steps.describe_covariates(
                context.model, before, fit.adjustment.encoder, (fit.adjustment, settings.adjuster)
            ),
            *steps.describe_scores(before, model.pooled),
        ]
    return [
        *lines,
        _describe_shape(design, context),
        _describe_censoring(design, n, context),
        _describe_variance(design, model),
    ]


def _describe_median(curve: Curve, tau: float, context: ReportOptions) -> str:
    """Return "a median of ..., " for the curve, or "" if its median is not between 0 and tau.

    Only the curve up to tau was checked and used, so a later median is not stated.
    """
    if curve.sf(np.array([min(tau, curve.end)]))[0] > 0.5 or curve.sf(np.zeros(1))[0] <= 0.5:
        return ""
    # The function changes sign where the curve first reaches 0.5, even if it is flat there.
    median = bisect(lambda t: (curve.sf(np.array([t]))[0] > 0.5) - 0.5, 0, min(tau, curve.end))
    return f"a median of {context.stated(float(number(median)))}, "


def _describe_dropout(hazard: Any, tau: float) -> str:
    """Return a clause on the percentage who drop out by tau, which is 100(1 − exp(−hazard·tau)).

    ``hazard`` is one constant dropout hazard, or one for each arm with the control first.
    """
    lost, *treated = (f"{number(-100 * np.expm1(-h * tau), 2)}%" for h in np.ravel(hazard))
    if treated:
        arms = "arm" if len(treated) == 1 else "arms in turn"
        lost += f" of the control arm and {joined(treated)} of the treated {arms}"
    return f"{lost} would drop out by τ, at a steady rate" if np.any(hazard) else "nobody drops out"


def _describe_variance(design: FittedDesign, model: DesignModel) -> str:
    """Return the line on σ̃², the variance reduction, and any small-sample allowance.

    σ̃² is n times the variance of the unadjusted difference. ``model`` is the design's model at the
    size that is reported.
    """
    from_curves = design.fit is None
    which = (
        "the difference in a two-arm trial"
        if model.pairs.size == 1
        else "each difference in a trial"
    )
    sigma2, e2 = (joined(list(map(number, values))) for values in (model.sigma2, model.e2))
    text = (
        f"Precision: without covariates, {which} of n subjects has the variance σ̃²/n, "
        f"where σ̃² = {sigma2}."
    )
    if reduction := model.variance_explained.mean():
        change = phrases.describe_removed(reduction, "that variance")
        if isinstance(design.source, CurveSource) and design.source.adjusts_for_strata:
            text += (
                f" The covariate is the stratum. If each stratum has its assumed curve, "
                f"the adjustment will {change}. "
                "This assumes that each subject's stratum is known at baseline, and "
                "that censoring does not depend on the stratum."
            )
        else:
            text += (
                f" Covariates are assumed to {change}." if from_curves else f" Covariates {change}."
            )
    if reduction and not from_curves and model.pairs.size == 1:
        text += (
            f" The amount that is removed equals π(1 − π)e₂. Here π is the fraction of the "
            f"subjects who are treated, and e₂ = {e2}."
        )
    if model.settings.small_sample:
        fraction_left = model.of_comparisons(model.adjusted_variances) / model.sigma2
        subjects_added = model.subjects_lost.max()
        factor = f"{fraction_left.mean() / (1 - reduction):.3f}"
        text += (
            " The analysis will use a small-sample correction. To allow for this correction, "
            f"{about(subjects_added, 'extra subject')} already included in the sample size."
        )
        if factor != "1.000":
            text += f" The variance is also multiplied by {factor}, to allow for overfitting."
    return text


def _describe_censoring(design: FittedDesign, n: int, context: ReportOptions) -> str:
    """Return the line on the censoring that is assumed for a trial of ``n`` subjects."""
    settings, text = design.settings, "nobody is censored before τ"
    if settings.calendar is not None:
        text = _describe_calendar(settings.calendar.for_size(n), settings.tau, context)
    elif settings.censoring is not None:
        followed = float(settings.censoring.before(np.array([settings.tau]))[0])
        text = f"censoring has an assumed curve, under which {followed:.1%} could be followed to τ"
    elif design.fit is not None:
        data = "pooled" if design.model.pooled else "reference"
        return f"Follow-up: every arm is assumed to have the same censoring as the {data} data."
    return f"Follow-up{'' if settings.dropout_differs else ', the same in every arm'}: {text}."


def _describe_calendar(calendar: StudyCalendar, tau: float, context: ReportOptions) -> str:
    """Return the clauses on accrual, on the follow-up after the last entry, and on dropout."""
    pace = "evenly"
    if calendar.at_rate or calendar.breaks:
        rates = joined([f"{rate:.4g}" for rate in calendar.rates])
        pace = (
            f"at {rates} {_per(context)}" if calendar.at_rate else f"at the relative rates {rates}"
        )
    if calendar.breaks:
        pace += f", changing at {joined([context.stated(date) for date in calendar.breaks])},"
    return (
        f"subjects enter {pace} over {context.stated(float(number(calendar.accrual)))}, the final "
        f"analysis is {context.stated(calendar.follow_up)} after the last entry, and "
        f"{_describe_dropout(calendar.dropout, tau)}"
    )


def _per(context: ReportOptions) -> str:
    """Return the unit of a rate, such as "per month"."""
    unit = context.unit
    return f"per {escape(unit.removesuffix('s'))}" if unit else "in each unit of time"


def describe_ratios(ratios: Any) -> str:
    """Return "a hazard ratio of 0.700", or the plural for several treated arms."""
    listed = joined([f"{ratio:.3f}" for ratio in ratios])
    return f"a hazard ratio of {listed}" if len(ratios) == 1 else f"hazard ratios of {listed}"


def _describe_shape(design: FittedDesign, context: ReportOptions) -> str:
    """Return the line on how the effect is assumed to arise, and so on each arm's variance."""
    model, settings, source = design.model, design.settings, design.source
    whole_curve = ""
    if isinstance(source, CurveSource) and source.control.mixture is not None:
        if within_strata := describe_effect_within_strata(source, settings.tau):
            return within_strata
        whole_curve = " The hazard ratio applies to the whole curve, and not within each stratum."
    when = f"after the first {context.stated(settings.delay)}" if settings.delay else "throughout"
    if model.arms is not None and model.arms.hazard_ratios is None:
        return (
            "Effect: the difference between the two assumed curves. The variance in each arm is "
            "computed from that arm's curve."
        )
    if model.arms is not None:
        ratios = f"{describe_ratios(model.arms.hazard_ratios)} {when}"
        if not model.pooled:
            held = ""
            if settings.holds_ratio:
                held = " A blinded review would size the trial for the same ratio."
            return f"Effect: {ratios}.{whole_curve}{held}"
        aim = "as planned" if settings.hazard_ratios else "so that they differ as planned"
        return f"Effect: the pooled curve is split into arms with {ratios}, {aim}."
    if design.inherited is not None:
        ratios = describe_ratios(design.inherited.ratios)
        return (
            f"Effect: the review keeps the planned difference in RMST, which came from {ratios}. "
            "Both arms are assumed to have the variance of the pooled data."
        )
    source_of_variance = "the pooled data" if model.pooled else "the control arm"
    return (
        "Effect: only the difference in RMST is stated, and proportional hazards are not assumed. "
        f"Every arm is assumed to have the same variance as {source_of_variance}."
    )
