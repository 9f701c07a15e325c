"""A design in words."""

from collections.abc import Iterable, Sequence
from typing import Any

from sklearn.pipeline import Pipeline

from rmst_aug._sklearn.pipelines import best_of, steps_of
from rmst_aug._text import code, phrases, steps
from rmst_aug._text.context import ReportOptions
from rmst_aug._text.markdown import (
    Markdown,
    about,
    bullets,
    joined,
    number,
    percent,
    probability_text,
    table,
)
from rmst_aug._warn import recorded
from rmst_aug.planning._assumptions_report import describe_basis
from rmst_aug.planning._design import FittedDesign
from rmst_aug.planning._sources import CurveSource

_GOALS = {
    "each": "for each comparison",
    "any": "for at least one comparison",
    "all": "for all comparisons at once",
}


def planner_report(planner: Any, design: FittedDesign, context: ReportOptions) -> Markdown:
    with recorded() as raised:
        facts = planner.summary(context.n, step=context.step)
    n, model = facts["n_total"], design.model
    result = describe_size(facts, context)
    if model.is_adjusted:
        result += f" Without covariates the power would be {facts['power_unadjusted']:.1%}."
    both = "" if model.has_own_curves else ", counting both arms at the same event rate"
    result += (
        f" {_expected_events(facts)}{both}. The probability that "
        "follow-up lets the RMST be estimated in both arms is "
        f"{probability_text(facts['estimable_probability'])}."
    )
    return finish(
        "Sample size", [describe_aim(design, context), result], design, n, context, raised
    )


def multi_arm_plan_report(planner: Any, design: FittedDesign, context: ReportOptions) -> Markdown:
    with recorded() as raised:
        facts = planner.summary(context.n, step=context.step)
    n, (control, *treated) = facts["n_total"], facts["arm_sizes"]
    overall = (
        f" The probability of rejecting at least one null hypothesis is {facts['power_any']:.1%}, "
        f"and of rejecting all is {facts['power_all']:.1%}."
    ) * (len(treated) > 1)
    result = (
        f"A total of **{n}** subjects, {control} of them controls, gives that a power of "
        f"{facts['power']:.1%}.{_least(context)}{overall} {_expected_events(facts)}."
    )
    model = design.model
    columns = {"Treated arm": map(str, range(1, len(treated) + 1)), "Subjects": map(str, treated)}
    columns[context.heading("True difference")] = map(number, model.stated_effects)
    if model.arms is not None and model.arms.hazard_ratios is not None:
        columns["Hazard ratio"] = map("{:.3f}".format, model.arms.hazard_ratios)
    columns["Power"] = map("{:.1%}".format, facts["power_each"])
    header, rows = list(columns), zip(*columns.values(), strict=True)
    paragraphs = [describe_aim(design, context), result, table(header, rows)]
    return finish(
        "Sample size for a multi-arm trial",
        paragraphs,
        design,
        n,
        context,
        raised,
        ["multi-arm trials"],
    )


def describe_aim(design: FittedDesign, context: ReportOptions) -> str:
    settings, effects = (
        design.settings,
        joined(list(map(context.time, design.model.stated_effects))),
    )
    arms, target = (
        "The arms will be compared",
        f"The target is {percent(settings.target_power)} power",
    )
    truth = f"the true difference, treated minus control, is {effects}"
    if settings.goal is not None and settings.n_arms > 2:
        arms = f"Each of {settings.n_arms - 1} treated arms will be compared with the control"
        target = (
            "The level holds for the comparisons together, by the single-step method. "
            f"{target} {_GOALS[settings.goal]}"
        )
        truth = f"the true differences from the control are {effects}"
    measure = phrases.describe_measure(settings.estimand, design.competing, context)
    test = f"{_describe_test(design, context)}.{describe_margin(design, context)}"
    return f"{measure} {arms} {test} {target} if {truth}."


def describe_margin(design: FittedDesign, context: ReportOptions) -> str:
    """Return the margin as a hazard ratio, in sentences led by a space; or nothing without one.

    Margins are often published as hazard ratios, and such a number is also a valid time. The
    ratio r solves RMST(S^r) − RMST(S) = the difference at the margin, for the control's curve S.
    """
    test, model = design.settings.hypothesis, design.model
    if not test.margin:
        return ""
    curve, whose = model.sample, "pooled" if model.pooled else "control arm's"
    if model.arms is not None:
        curve, whose = model.arms.curves[0], "control arm's"
    opening = (
        f" The margin of {context.stated(test.margin)} is a difference in RMST. On the {whose} "
        "curve, under proportional hazards,"
    )
    low, high = curve.effect_range(0.0)
    if not low < test.null < high:
        return f"{opening} no hazard ratio gives so large a difference."
    kind = "cause-specific hazard ratio" if design.competing else "hazard ratio"
    return f"{opening} it equals a {kind} of {curve.hazard_ratio_for(test.null, 0.0):.2f}."


def describe_size(facts: Any, context: ReportOptions) -> str:
    return (
        f"A total of **{facts['n_total']}** subjects ({facts['n_control']} control, "
        f"{facts['n_treated']} treated) gives a power of {facts['power']:.1%}.{_least(context)}"
    )


def finish(
    title: str,
    paragraphs: list[str],
    design: FittedDesign,
    n: int,
    context: ReportOptions,
    raised: Iterable[str],
    additions: Iterable[str] = (),
    others: str = "",
) -> Markdown:
    """The assumptions, warnings, method and code of any report of a design."""
    before = steps.preparing(context.model)
    details = bullets(describe_basis(design, n, before, context))
    warnings = [*steps.warnings_of(before), *design.warnings, *raised]
    last, inner = "design", best_of(context.model)
    while isinstance(inner, Pipeline):
        last, inner = f"{last}[-1]", best_of(inner[-1])
    size = f"n = {last}.sample_size(step={context.step})" if context.n is None else f"n = {n}"
    lines = [*rebuilding(design, before, context.model), size, f"power = {last}.predict_power(n)"]
    comment = "X and y are the reference data: the covariates, and make_outcome(time, event{})."
    comment = comment.format(", competing=..." * design.competing) if design.fit else ""
    method = describe_method(design, before, additions, others)
    return phrases.assemble(
        title, [*paragraphs, details], warnings, method, code.block(comment, lines)
    )


def rebuilding(design: FittedDesign, before: Sequence[Any], model: Any) -> list[code.Source]:
    """Statements that make ``design`` and fit it."""
    made = code.assigned("design", model)
    if isinstance(design.source, CurveSource):
        curves = map(code.curve_source, design.source.texts, ("control", "treated"))
        reduction = design.source.variance_reduction
        return [
            made,
            code.call(
                "design.fit_curves",
                *curves,
                **({"variance_reduction": reduction} if reduction else {}),
            ),
        ]
    named = hasattr(steps_of(model)[-1], "feature_names_in_")
    return [
        *steps.typed_columns(before, design.data("report")[1].adjustment.encoder, named),
        made,
        code.Source("design.fit(X, y)"),
    ]


def describe_method(
    design: FittedDesign, before: Sequence[Any], additions: Iterable[str], others: str = ""
) -> list[str]:
    settings, model = design.settings, design.model
    paper = ["the covariate-augmented test"] * model.is_adjusted + ["the sample size formula"]
    paper += ["forward selection"] * any(hasattr(step, "path_") for step in before)
    paper += ["the blinded review"] * model.pooled
    ours = phrases.common_additions(
        settings.estimand,
        design.competing,
        settings.small_sample,
        bool(model.gain.rank) and settings.adjuster.center,
        settings.adjuster.regressor is not None,
    )
    ours += [
        settings.delay is not None and not model.pooled and "the effect's shape",
        model.arms is not None
        and model.arms.hazard_ratios is None
        and "the variance from two curves",
        isinstance(design.source, CurveSource)
        and design.source.adjusts_for_strata
        and "the variance reduction from the strata's curves",
        settings.censoring is not None
        and design.fit is not None
        and "the projection to other censoring",
        model.pooled and model.arms is not None and "the split of the pooled curve",
        *additions,
    ]
    return [phrases.assumptions(model.is_adjusted), phrases.credit(paper, ours, others)]


def _describe_test(design: FittedDesign, context: ReportOptions) -> str:
    manner = "not be adjusted for covariates"
    if design.model.is_adjusted:
        manner = f"be {phrases.describe_adjustment(True)}"
    test = phrases.describe_test(design.settings.hypothesis, context)
    return f"by a {test}. The estimate will {manner}"


def _expected_events(facts: Any) -> str:
    return f"{about(facts['expected_events'], 'event').capitalize()} expected by τ"


def _least(context: ReportOptions) -> str:
    grid = "number" if context.step == 1 else f"multiple of {context.step}"
    return f" It is the least {grid} that reaches the target." if context.n is None else ""
