"""The protocol text of a design, and the parts that all reports of a design share.

Throughout, ``facts`` is the planner's ``summary()``, ``context`` holds the user's options for the
report, and ``before`` lists the fitted pipeline steps that come before the planner.
"""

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
    """Return the protocol text for a two-arm design without interim looks."""
    with recorded() as raised:
        facts = planner.summary(context.n, step=context.step)
    n, model = facts["n_total"], design.model
    result = describe_size(facts, context)
    if model.is_adjusted:
        result += f" Without covariates the power would be {facts['power_unadjusted']:.1%}."
    caveat = "" if model.has_own_curves else ", if both arms have the same event rate"
    result += (
        f" {_expected_events(facts)}{caveat}. The RMST can be estimated only if the follow-up "
        "reaches τ in both arms. The probability of this is "
        f"{probability_text(facts['estimable_probability'])}."
    )
    return finish(
        "Sample size", [describe_aim(design, context), result], design, n, context, raised
    )


def multi_arm_plan_report(planner: Any, design: FittedDesign, context: ReportOptions) -> Markdown:
    """Return the protocol text for a multi-arm design, with a table of the treated arms."""
    with recorded() as raised:
        facts = planner.summary(context.n, step=context.step)
    n, (control, *treated) = facts["n_total"], facts["arm_sizes"]
    overall = ""
    if len(treated) > 1:
        overall = (
            " The probability of rejecting at least one null hypothesis is "
            f"{facts['power_any']:.1%}, and of rejecting all is {facts['power_all']:.1%}."
        )
    result = (
        f"A total of **{n}** subjects, {control} of them controls, gives a power of "
        f"{facts['power']:.1%} for that target.{_describe_rounding(context)}{overall} "
        f"{_expected_events(facts)}."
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
    """Return the paragraph that states the estimand, the test, the target power and the effect."""
    settings = design.settings
    effects = joined([context.time(effect) for effect in design.model.stated_effects])
    arms = "The arms will be compared"
    target = f"The target is {percent(settings.target_power)} power"
    truth = f"the true difference, treated minus control, is {effects}"
    if settings.goal is not None and settings.n_arms > 2:
        arms = f"Each of {settings.n_arms - 1} treated arms will be compared with the control"
        target = (
            "The single-step method controls the familywise type I error at that level. "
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
    """Return the sentences that state a two-arm trial's size and power, from its summary."""
    return (
        f"A total of **{facts['n_total']}** subjects ({facts['n_control']} control, "
        f"{facts['n_treated']} treated) gives a power of "
        f"{facts['power']:.1%}.{_describe_rounding(context)}"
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
    """Return the whole report of a design for ``n`` subjects, which opens with ``paragraphs``.

    The assumptions, warnings, method and code follow them. ``raised`` has the warnings that were
    given while the report's figures were computed. ``additions`` names further methods that are
    this package's own, and ``others`` is a sentence that credits other authors.
    """
    before = steps.preparing(context.model)
    details = bullets(describe_basis(design, n, before, context))
    warnings = [*steps.warnings_of(before), *design.warnings, *raised]
    method = describe_method(design, before, additions, others)
    repeat = _code_to_repeat(design, n, before, context)
    return phrases.assemble(title, [*paragraphs, details], warnings, method, repeat)


def _code_to_repeat(
    design: FittedDesign, n: int, before: Sequence[Any], context: ReportOptions
) -> str:
    """Return a block of code that fits the design again, and computes its size and power."""
    planner, inner = "design", best_of(context.model)
    while isinstance(inner, Pipeline):  # the planner is the last step, perhaps of nested pipelines
        planner, inner = f"{planner}[-1]", best_of(inner[-1])
    size = f"n = {planner}.sample_size(step={context.step})" if context.n is None else f"n = {n}"
    power = f"power = {planner}.predict_power(n)"
    comment = ""
    if design.fit:
        arguments = "time, event, competing=..." if design.competing else "time, event"
        comment = f"X and y are the reference data: the covariates, and make_outcome({arguments})."
    return code.block(comment, [*rebuilding(design, before, context.model), size, power])


def rebuilding(design: FittedDesign, before: Sequence[Any], model: Any) -> list[code.Source]:
    """Return the statements that make the planner or pipeline ``model`` again, and fit it.

    ``before`` lists the pipeline's steps before the planner.
    """
    assignment = code.assigned("design", model)
    if isinstance(design.source, CurveSource):
        curves = map(code.curve_source, design.source.texts, ("control", "treated"))
        reduction = design.source.variance_reduction
        options = {"variance_reduction": reduction} if reduction else {}
        return [assignment, code.call("design.fit_curves", *curves, **options)]
    has_column_names = hasattr(steps_of(model)[-1], "feature_names_in_")
    return [
        *steps.typed_columns(before, design.data("report")[1].adjustment.encoder, has_column_names),
        assignment,
        code.Source("design.fit(X, y)"),
    ]


def describe_method(
    design: FittedDesign, before: Sequence[Any], additions: Iterable[str], others: str = ""
) -> list[str]:
    """Return the sentences on what the method assumes, and on where each part comes from.

    ``before`` lists the pipeline's steps before the planner. ``additions`` names further methods
    that are this package's own, and ``others`` is a sentence that credits other authors.
    """
    settings, model = design.settings, design.model
    from_paper = ["the covariate-augmented test"] if model.is_adjusted else []
    from_paper.append("the sample size formula")
    if any(hasattr(step, "path_") for step in before):  # a ForwardE2Selector
        from_paper.append("forward selection")
    if model.pooled:
        from_paper.append("the blinded review")
    ours = phrases.common_additions(
        settings.estimand,
        design.competing,
        settings.small_sample,
        bool(model.gain.rank) and settings.adjuster.center,
        settings.adjuster.regressor is not None,
    )
    if settings.delay is not None and not model.pooled:
        ours.append("the effect's shape")
    if model.arms is not None and model.arms.hazard_ratios is None:
        ours.append("the variance from two curves")
    if isinstance(design.source, CurveSource) and design.source.adjusts_for_strata:
        ours.append("the variance reduction from the strata's curves")
    if settings.censoring is not None and design.fit is not None:
        ours.append("the projection to other censoring")
    if model.pooled and model.arms is not None:
        ours.append("the split of the pooled curve")
    ours.extend(additions)
    return [phrases.assumptions(model.is_adjusted), phrases.credit(from_paper, ours, others)]


def _describe_test(design: FittedDesign, context: ReportOptions) -> str:
    """Return the words after "The arms will be compared": the test, and any adjustment."""
    manner = "not be adjusted for covariates"
    if design.model.is_adjusted:
        manner = f"be {phrases.describe_adjustment(True)}"
    test = phrases.describe_test(design.settings.hypothesis, context)
    return f"by a {test}. The estimate will {manner}"


def _expected_events(facts: Any) -> str:
    """Return a sentence such as "About 120 events are expected by τ", without its full stop."""
    return f"{about(facts['expected_events'], 'event').capitalize()} expected by τ"


def _describe_rounding(context: ReportOptions) -> str:
    """Return a sentence, led by a space, on how the size was found; or "" if the user gave it."""
    grid = "size" if context.step == 1 else f"multiple of {context.step}"
    return (
        f" This is the smallest {grid} that reaches the target power." if context.n is None else ""
    )
