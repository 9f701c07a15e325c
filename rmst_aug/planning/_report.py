"""A design in words."""

from collections.abc import Iterable, Sequence
from typing import Any

from sklearn.pipeline import Pipeline

from rmst_aug._sklearn.pipelines import best_of, steps_of
from rmst_aug._text import code, phrases, steps
from rmst_aug._text.context import Context
from rmst_aug._text.markdown import Markdown, about, bullets, chance, number, percent, table
from rmst_aug._warn import recorded
from rmst_aug.planning._assumptions_report import describe_basis
from rmst_aug.planning._design import Design
from rmst_aug.planning._multi_arm_design import MultiDesign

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
        f" {_expected_events(facts)}{both}. The chance that "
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
    target = f"The target is {percent(design.settings.target_power)} power"
    arms, chances = "The one treated arm", ""
    if len(treated) > 1:
        arms = f"Each of {len(treated)} treated arms"
        target = (
            "The level holds for the comparisons together, by the single-step method. "
            f"{target} {_GOALS[found.goal]}"
        )
        chances = (
            f" The chance of rejecting at least one null hypothesis is {facts['power_any']:.1%}, "
            f"and of rejecting all is {facts['power_all']:.1%}."
        )
    aim = (
        f"{_describe_measure(design, context)} {arms} will be compared with the control "
        f"{_describe_test(design, context)}. {target}."
    )
    result = (
        f"A total of **{n}** subjects, {control} of them controls, gives that a power of "
        f"{facts['power']:.1%}.{_least(context)}{chances} {_expected_events(facts)}."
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


def rebuilding(design: Design, before: Sequence[Any], model: Any) -> list[code.Source]:
    """Statements that make ``design`` and fit it."""
    made = code.assigned("design", model)
    if design.fit is None:
        curves = map(code.curve_source, design.curves, ("control", "treated"))
        share = design.plan.gain.assumed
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
    ours = phrases.common_additions(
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
    return [phrases.assumptions(bool(plan.share)), phrases.credit(paper, ours, others)]


def _describe_measure(design: Design, context: Context) -> str:
    return phrases.describe_measure(design.settings.estimand, design.competing, context)


def _describe_test(design: Design, context: Context) -> str:
    manner = "not be adjusted for covariates"
    if design.plan.share:
        manner = f"be {phrases.describe_adjustment(True)}"
    test = phrases.describe_test(design.settings.hypothesis, context)
    return f"by a {test}. The estimate will {manner}"


def _expected_events(facts: Any) -> str:
    return f"{about(facts['expected_events'], 'event').capitalize()} expected by τ"


def _least(context: Context) -> str:
    grid = "number" if context.step == 1 else f"multiple of {context.step}"
    return f" It is the least {grid} that reaches the target." if context.n is None else ""
