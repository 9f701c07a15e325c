"""A design in words."""

from typing import Any

from rmst_aug._reports import common
from rmst_aug._reports.text import Markdown, bullets, chance, code, document, number, percent
from rmst_aug._results import result_of
from rmst_aug.curves import FollowUp
from rmst_aug.inputs.curves import describe_curve


def planner_report(planner: Any, facts: Any, step: int | None) -> Markdown:
    """``step`` is None if the size was given, not derived."""
    plan = result_of(planner).plan
    result = (
        f"{describe_aim(planner)} A total of **{facts['n_total']}** subjects "
        f"({facts['n_control']} control, {facts['n_treated']} treated) gives a power of "
        f"{facts['power']:.3f}."
    )
    if step is not None:
        grid = "number" if step == 1 else f"multiple of {step}"
        result += f" It is the least {grid} that reaches the target."
    if plan.share:
        result += f" Without covariates the power would be {facts['power_unadjusted']:.3f}."
    both = "" if plan.treated else ", counting both arms at the same event rate"
    result += (
        f" About {facts['expected_events']:.0f} events are expected by τ{both}. The chance that "
        f"the RMST can be estimated at τ in both arms is {chance(facts['estimable_probability'])}."
    )
    details = bullets(describe_basis(planner))
    return document("Sample size", [result, details, common.ASSUMPTIONS, common.CITATION])


def describe_aim(planner: Any) -> str:
    plan, settings = result_of(planner).plan, result_of(planner).plan.settings
    kind = "a covariate-augmented" if plan.share else "an unadjusted"
    return (
        f"The arms will be compared by restricted mean survival time (RMST) up to "
        f"τ = {settings.tau:.12g}, with {kind} "
        f"{common.describe_test(settings.hypothesis)}. The target is "
        f"{percent(settings.target_power)} power if the true difference, treated minus control, "
        f"is {plan.effect:.6g}."
    )


def describe_basis(planner: Any) -> list[str]:
    """A line for each assumption behind the variance."""
    plan, fit, settings = (
        result_of(planner).as_sized,
        result_of(planner).fit,
        result_of(planner).plan.settings,
    )
    if fit is None:
        lines = [
            f"{arm} curve: {code(curve)}, with RMST {number(steps.rmst)}."
            for arm, curve, steps in zip(
                ("Control", "Treated"), result_of(planner).curves, plan.arm_curves, strict=False
            )
        ]
        share = code(f"variance_reduction={plan.gain.assumed_share!r}")
        lines.append(f"Share of variance that covariates are assumed to remove: {share}.")
    else:
        curve = fit.kaplan_meier
        lines = [
            f"{'Blinded, pooled' if plan.pooled else 'Reference'} data: {curve.n} subjects, "
            f"{curve.n_events} events by τ, {curve.at_risk(settings.tau)} at risk at τ, and RMST "
            f"{number(planner.rmst_)}. The trial's subjects are assumed to be like these.",
            common.describe_covariates(fit.adjustment, settings.adjuster),
        ]
    lines += [
        f"Censoring, the same in both arms: {_describe_censoring(planner)}.",
        f"Variance: σ̃² = {number(plan.sigma2)} and e₂ = {number(plan.e2)}, so covariates remove "
        f"{plan.share:.1%}. {_describe_shape(planner)}",
    ]
    if settings.small_sample:
        inflation = plan.variance / (plan.sigma2 * (1 - plan.share))
        lines.append(
            f"Small-sample correction: the variance is multiplied by {inflation:.3f}, and "
            f"{plan.subjects_lost} subjects are added."
        )
    return [*lines, common.describe_options(planner, settings.adjuster)]


def _describe_censoring(planner: Any) -> str:
    censoring = planner.censoring
    if censoring is None:
        return "none before τ" if result_of(planner).fit is None else "as in those data"
    if not isinstance(censoring, FollowUp):
        return code(describe_curve(censoring))
    if result_of(planner).settings.at_rate:
        return code(repr(censoring))
    entry = "piecewise uniform" if censoring.accrual_breaks else "uniform"
    dropout = f"a dropout hazard of {censoring.dropout:.6g}" if censoring.dropout else "no dropout"
    return (
        f"{entry} entry over {censoring.accrual:.6g}, analysis {censoring.follow_up:.6g} after "
        f"the last entry, and {dropout}"
    )


def _describe_shape(planner: Any) -> str:
    plan = result_of(planner).plan
    if plan.treated is None:
        return "Both arms are given the same variance (the local formula)."
    if plan.hazard_ratio is None:
        return "Each arm has the variance of its own curve."
    start = f"after time {plan.settings.delay:.6g}" if plan.settings.delay else "throughout"
    return f"The treated arm's curve has a hazard ratio of {plan.hazard_ratio:.3f} {start}."
