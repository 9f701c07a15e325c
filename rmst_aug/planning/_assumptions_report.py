"""The assumptions behind a design, in words."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rmst_aug._core.calendar import Calendar
from rmst_aug._text import phrases, steps
from rmst_aug._text.context import Context
from rmst_aug._text.markdown import about, counted, escape, joined, number
from rmst_aug.planning._design import Design
from rmst_aug.planning._model import Model


def describe_basis(design: Design, n: int, before: Sequence[Any], context: Context) -> list[str]:
    """A line for each assumption behind the variance."""
    plan, fit, settings = design.plan.at(n), design.fit, design.settings
    if fit is None:
        lines = [
            f"{arm} curve: assumed, with an RMST of {context.time(curve.rmst)} and "
            f"{1 - float(curve.at(settings.tau)):.1%} having the event by τ."
            for arm, curve, _ in zip(
                ("Control", "Treated"), plan.arm_curves, design.curves, strict=False
            )
        ]
    else:
        curve, competing = fit.kaplan_meier, ""
        if design.competing:
            competing = f" and {counted(curve.n_competing, 'competing event')}"
        lines = [
            f"{'Blinded, pooled' if plan.pooled else 'Reference'} data: {curve.n} subjects, with "
            f"{counted(curve.n_events, 'event')}{competing} by τ, "
            f"{curve.at_risk(settings.tau)} at risk at τ, "
            f"and an RMST of {context.time(plan.control.rmst)}. The trial's "
            f"{'subjects' if plan.pooled else 'control subjects'} are assumed to be like these.",
            *steps.describe_covariates(
                context.model, before, fit.adjustment.encoder, (fit.adjustment, settings.adjuster)
            ),
        ]
    return [
        *lines,
        _describe_shape(design, plan, context),
        _describe_censoring(design, plan, context),
        _describe_variance(plan, fit is None, context),
    ]


def _describe_dropout(hazard: float, tau: float) -> str:
    lost = -np.expm1(-hazard * tau)
    return (
        f"{number(100 * lost, 2)}% would drop out by τ, at a steady rate"
        if hazard
        else "nobody drops out"
    )


def _describe_variance(plan: Model, assumed: bool, context: Context) -> str:
    text = (
        "Precision: without covariates, the difference in a two-arm trial of n has the variance "
        f"σ̃²/n, where σ̃² = {number(plan.sigma2)}."
    )
    if plan.share:
        change = phrases.describe_removed(plan.share, "that")
        text += f" Covariates {'are assumed to ' * assumed}{change}."
    if plan.share and not assumed:
        text += (
            f" Their gain is e₂ = {number(plan.e2)}: it takes π(1 − π)e₂ off σ̃², where π is the "
            "share of the subjects who are treated."
        )
    if plan.settings.small_sample:
        added = f" and {about(plan.subjects_lost, 'subject')} added"
        text += (
            " For the small-sample analysis, the variance is multiplied by "
            f"{plan.variance_left / (1 - plan.share):.3f}{added if plan.subjects_lost > 0.5 else ''}."
        )
    return text


def _describe_censoring(design: Design, plan: Model, context: Context) -> str:
    settings, text = plan.settings, "nobody is censored before τ"
    if settings.calendar is not None:
        text = _describe_calendar(settings.calendar, settings.tau, context)
    elif settings.censoring is not None:
        followed = float(settings.censoring.before(np.array([settings.tau]))[0])
        text = f"censoring has an assumed curve, under which {followed:.1%} could be followed to τ"
    elif design.fit is not None:
        text = "censoring is as in those data"
    return f"Follow-up, the same in every arm: {text}."


def _describe_calendar(calendar: Calendar, tau: float, context: Context) -> str:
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


def _per(context: Context) -> str:
    unit = context.unit
    return f"per {escape(unit.removesuffix('s'))}" if unit else "in each unit of time"


def _describe_shape(design: Design, plan: Model, context: Context) -> str:
    delay = plan.settings.delay
    when = f"after the first {context.stated(delay)}" if delay else "throughout"
    if plan.split is not None and plan.hazard_ratio is not None:
        return (
            f"Effect: the hazard ratio of {plan.hazard_ratio:.3f} {when} is held, and its "
            "difference is found by splitting the pooled curve into two arms."
        )
    if design.inherited is not None and plan.split is None:
        return (
            f"Effect: the difference that a hazard ratio of {design.inherited.ratio:.3f} made at "
            "design is held, and both arms are given the pooled data's variance."
        )
    if plan.split is not None:
        return (
            f"Effect: the pooled curve is split into two arms with a hazard ratio of "
            f"{plan.split.ratio:.3f} {when}, which gives the planned difference."
        )
    if plan.hazard_ratio is not None:
        held = " A review holds that ratio, not the difference." * plan.settings.holds_ratio
        return f"Effect: a hazard ratio of {plan.hazard_ratio:.3f} {when}.{held}"
    if plan.treated is not None:
        return "Effect: that of the two curves, each of which gives its own arm's variance."
    if delay is not None and not plan.pooled:
        return f"Effect: proportional hazards {when}."
    source = "the pooled data's" if plan.pooled else "the control's"
    return f"Effect: no shape is assumed, and every arm is given {source} variance."
