"""A design in words."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from rmst_aug._design.design import Design
from rmst_aug._design.plan import Plan
from rmst_aug._design.several import MultiDesign
from rmst_aug._pipelines import steps_of
from rmst_aug._reports import code, common, steps
from rmst_aug._reports.context import Context
from rmst_aug._reports.text import Markdown, bullets, chance, escape, joined, number, percent, table
from rmst_aug._warn import recorded
from rmst_aug.core.calendar import Calendar

_GOALS = {
    "each": "for each comparison",
    "any": "for at least one comparison",
    "all": "for all comparisons at once",
}


def planner_report(planner: Any, design: Design, context: Context) -> Markdown:
    with recorded() as raised:
        facts = planner.summary(context.n, step=context.step)
    n, plan = facts["n_total"], design.plan
    result = describe_size(facts, context)
    if plan.share:
        result += f" Without covariates the power would be {facts['power_unadjusted']:.1%}."
    both = "" if plan.treated else ", counting both arms at the same event rate"
    result += (
        f" About {facts['expected_events']:.0f} events are expected by τ{both}. The chance that "
        "follow-up lets the RMST be estimated in both arms is "
        f"{chance(facts['estimable_probability'])}."
    )
    return finish(
        "Sample size", [describe_aim(design, context), result], design, n, context, raised
    )


def multi_arm_plan_report(planner: Any, found: MultiDesign, context: Context) -> Markdown:
    with recorded() as raised:
        facts = planner.summary(context.n, step=context.step)
    design, n, (control, *treated) = found.design, facts["n_total"], facts["arm_sizes"]
    aim = (
        f"{_describe_measure(design, context)} Each of {len(treated)} treated arms will be "
        "compared "
        f"with the control {_describe_test(design, context)}. The level holds for the "
        "comparisons together, by the single-step method. The target is "
        f"{percent(design.settings.target_power)} power {_GOALS[found.goal]}."
    )
    result = (
        f"A total of **{n}** subjects, {control} of them controls, gives that a power of "
        f"{facts['power']:.1%}.{_least(context)} The chance of rejecting at least one null "
        f"hypothesis is {facts['power_any']:.1%}, and of rejecting all is "
        f"{facts['power_all']:.1%}. "
        f"About {facts['expected_events']:.0f} events are expected by τ."
    )
    rows = [
        [
            str(arm),
            str(size),
            number(plan.effect),
            "" if plan.hazard_ratio is None else f"{plan.hazard_ratio:.3f}",
            f"{power:.1%}",
        ]
        for arm, (size, plan, power) in enumerate(
            zip(treated, found.plans, facts["power_each"], strict=True), 1
        )
    ]
    header = [
        "Treated arm",
        "Subjects",
        context.heading("True difference"),
        "Hazard ratio",
        "Power",
    ]
    if found.plans[0].hazard_ratio is None:
        header, rows = header[:3] + header[4:], [row[:3] + row[4:] for row in rows]
    paragraphs = [aim, result, table(header, rows)]
    return finish(
        "Sample size for several arms",
        paragraphs,
        design,
        n,
        context,
        [*found.warnings, *raised],
        ["several arms"],
    )


def describe_aim(design: Design, context: Context) -> str:
    return (
        f"{_describe_measure(design, context)} The arms will be compared "
        f"{_describe_test(design, context)}. The target is {percent(design.settings.target_power)} "
        "power if the true difference, treated minus control, is "
        f"{context.time(design.plan.effect)}."
    )


def describe_size(facts: Any, context: Context) -> str:
    return (
        f"A total of **{facts['n_total']}** subjects ({facts['n_control']} control, "
        f"{facts['n_treated']} treated) gives a power of {facts['power']:.1%}.{_least(context)}"
    )


def finish(
    title: str,
    paragraphs: list[str],
    design: Design,
    n: int,
    context: Context,
    raised: Iterable[str],
    additions: Iterable[str] = (),
    others: str = "",
) -> Markdown:
    """The assumptions, warnings, method and code of any report of a design."""
    before = steps.preparing(context.model)
    details = bullets(describe_basis(design, n, before, context))
    warnings = [*steps.warnings_of(before), *design.warnings, *raised]
    last = (
        "design[-1]"
        if hasattr(getattr(context.model, "best_estimator_", context.model), "steps")
        else "design"
    )
    size = f"n = {last}.sample_size(step={context.step})" if context.n is None else f"n = {n}"
    lines = [*rebuilding(design, before, context.model), size, f"power = {last}.predict_power(n)"]
    comment = "X and y are the reference data: the covariates, and make_outcome(time, event{})."
    comment = comment.format(", competing=..." * design.competing) if design.fit else ""
    method = describe_method(design, before, additions, others)
    return common.assemble(
        title, [*paragraphs, details], warnings, method, code.block(comment, lines)
    )


def rebuilding(design: Design, before: Sequence[Any], model: Any) -> list[code.Source]:
    """Statements that make ``design`` and fit it."""
    made = code.assigned("design", model)
    if design.fit is None:
        curves = map(code.curve_source, design.curves, ("control", "treated"))
        share = design.plan.gain.assumed_share
        return [
            made,
            code.call(
                "design.fit_curves", *curves, **({"variance_reduction": share} if share else {})
            ),
        ]
    named = hasattr(steps_of(model)[-1], "feature_names_in_")
    return [
        *steps.typed_columns(before, design.fit.adjustment.encoder, named),
        made,
        code.Source("design.fit(X, y)"),
    ]


def describe_method(
    design: Design, before: Sequence[Any], additions: Iterable[str], others: str = ""
) -> list[str]:
    settings, plan = design.settings, design.plan
    paper = ["the covariate-augmented test"] * bool(plan.share) + ["the sample size formula"]
    paper += ["forward selection"] * any(hasattr(step, "path_") for step in before)
    paper += ["the blinded review"] * plan.pooled
    ours = common.common_additions(
        settings.estimand,
        design.competing,
        settings.small_sample,
        bool(plan.gain.rank) and settings.adjuster.center,
        settings.adjuster.regressor is not None,
    )
    ours += [
        settings.delay is not None and not plan.pooled and "the effect's shape",
        len(design.curves) > 1 and "the variance from two curves",
        settings.censoring is not None
        and design.fit is not None
        and "the projection to other censoring",
        plan.split is not None and "the split of the pooled curve",
        *additions,
    ]
    return [common.assumptions(bool(plan.share)), common.credit(paper, ours, others)]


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
            competing = f" and {curve.n_competing} competing events"
        lines = [
            f"{'Blinded, pooled' if plan.pooled else 'Reference'} data: {curve.n} subjects, with "
            f"{curve.n_events} events{competing} by τ, {curve.at_risk(settings.tau)} at risk at τ, "
            f"and an RMST of {context.time(plan.control.rmst)}. The trial's "
            f"{'subjects' if plan.pooled else 'control subjects'} are assumed to be like these.",
            *steps.describe_covariates(
                context.model, before, fit.adjustment.encoder, (fit.adjustment, settings.adjuster)
            ),
        ]
    return [
        *lines,
        _describe_shape(plan, context),
        _describe_censoring(design, plan, context),
        _describe_variance(plan, fit is None, context),
    ]


def describe_dropout(hazard: float, tau: float) -> str:
    lost = -np.expm1(-hazard * tau)
    return (
        f"{number(100 * lost, 2)}% would drop out by τ, at a steady rate"
        if hazard
        else "nobody drops out"
    )


def _describe_measure(design: Design, context: Context) -> str:
    return common.describe_measure(design.settings.estimand, design.competing, context)


def _describe_test(design: Design, context: Context) -> str:
    manner = (
        "augmented with baseline covariates to gain precision"
        if design.plan.share
        else "not adjusted for covariates"
    )
    return (
        f"by a {common.describe_test(design.settings.hypothesis, context)}. The estimate will "
        f"be {manner}"
    )


def _least(context: Context) -> str:
    grid = "number" if context.step == 1 else f"multiple of {context.step}"
    return f" It is the least {grid} that reaches the target." if context.n is None else ""


def _describe_variance(plan: Plan, assumed: bool, context: Context) -> str:
    text = (
        "Precision: without covariates, the difference in a two-arm trial of n has the "
        "variance σ̃²/n, "
        f"where σ̃² = {number(plan.sigma2)}."
    )
    if plan.share:
        text += f" Covariates {'are assumed to ' * assumed}remove {plan.share:.1%} of that."
    if plan.share and not assumed:
        text += (
            f" Their gain is e₂ = {number(plan.e2)}: it takes π(1 − π)e₂ off σ̃², where π is the "
            "share of the subjects who are treated."
        )
    if plan.settings.small_sample:
        text += (
            " For the small-sample analysis, the variance is multiplied by "
            f"{plan.share_left / (1 - plan.share):.3f} and about {plan.subjects_lost:.0f} "
            "subjects are added."
        )
    return text


def _describe_censoring(design: Design, plan: Plan, context: Context) -> str:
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
        f"{describe_dropout(calendar.dropout, tau)}"
    )


def _per(context: Context) -> str:
    unit = context.unit
    return f"per {escape(unit.removesuffix('s'))}" if unit else "in each unit of time"


def _describe_shape(plan: Plan, context: Context) -> str:
    delay = plan.settings.delay
    when = f"after the first {context.stated(delay)}" if delay else "throughout"
    if plan.split is not None:
        return (
            f"Effect: the pooled curve is split into two arms with a hazard ratio of "
            f"{plan.split.ratio:.3f} {when}, which gives the planned difference."
        )
    if plan.hazard_ratio is not None:
        return f"Effect: a hazard ratio of {plan.hazard_ratio:.3f} {when}."
    if plan.treated is not None:
        return "Effect: that of the two curves, each of which gives its own arm's variance."
    if delay is not None and not plan.pooled:
        return f"Effect: proportional hazards {when}."
    source = "the pooled data's" if plan.pooled else "the control's"
    return f"Effect: no shape is assumed, and every arm is given {source} variance."
