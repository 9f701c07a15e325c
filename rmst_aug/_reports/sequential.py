"""A design with looks, and one look at its trial, in words."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rmst_aug._analysis.comparison import Comparison
from rmst_aug._looks.design import SequentialDesign
from rmst_aug._looks.spending import Spending
from rmst_aug._reports import analysis, code, common
from rmst_aug._reports import design as designs
from rmst_aug._reports.context import Context
from rmst_aug._reports.text import Markdown, number, p_value, percent, table
from rmst_aug._warn import recorded
from rmst_aug.core.boundaries import obrien_fleming, pocock

if TYPE_CHECKING:
    from rmst_aug.sequential import InterimResult

_OURS = "interim looks with the covariance of the augmented estimates"
_SPENDING = "Error spending is Lan and DeMets's method."
_OUTCOMES = {
    "continue": "No boundary was crossed, so the trial continues.",
    "efficacy": "The efficacy boundary was crossed, so the trial stops.",
    "harm": "The boundary for harm was crossed, so the trial stops.",
    "futility": "The futility boundary was crossed, which advises stopping and does not bind.",
    "not shown": "This was the last look, and no boundary was crossed.",
}


def sequential_plan_report(planner: Any, found: SequentialDesign, context: Context) -> Markdown:
    with recorded() as raised:
        facts = planner.summary(context.n, step=context.step)
    rules, looks = found.rules, found.schedule(facts["n_total"]).table()
    futile = rules.futility is not None
    scheme = (
        f"There are {rules.n_looks} looks, the last being the final analysis. "
        f"{_describe_spending(found)}"
    )
    expected = (
        "If the effect is as planned, the trial is expected to end after "
        f"{context.time(facts['expected_duration'])} with {facts['expected_n']:.0f} subjects; "
        f"under the null hypothesis, after {context.time(facts['expected_duration_null'])} with "
        f"{facts['expected_n_null']:.0f}."
    )
    header = [
        "Look",
        context.heading("Date"),
        *["τ"] * rules.growing,
        "Enrolled",
        "Events by τ",
        "Level spent",
    ]
    header += [
        "Efficacy z",
        context.heading("Difference there"),
        *["Futility z"] * futile,
        "Chance of stopping",
    ]
    rows = [
        [
            str(look),
            number(row["cutoff"]),
            *[f"{row['tau']:g}"] * rules.growing,
            f"{row['enrolled']:.0f}",
            f"{row['events']:.0f}",
            f"{number(100 * row['alpha_spent'], 2)}%"
            if row["alpha_spent"] > 1e-6
            else "under 0.0001%",
            f"{row['efficacy_z']:.3f}",
            number(row["efficacy_effect"]),
            *[f"{row['futility_z']:.3f}"] * futile,
            f"{row['stop']:.1%}",
        ]
        for look, row in looks.iterrows()
    ]
    note = (
        "Dates count from the first entry, and the chances are under the planned effect. At each "
        "look the boundaries will be computed again for the information observed."
    )
    aim, size = designs.describe_aim(found.design, context), designs.describe_size(facts, context)
    paragraphs = [aim, scheme, f"{size} {expected}", table(header, rows), note]
    warnings = [*found.warnings, *raised]
    title = "Sample size with interim looks"
    return designs.finish(
        title, paragraphs, found.design, facts["n_total"], context, warnings, [_OURS], _SPENDING
    )


def interim_record(result: "InterimResult") -> tuple[str, dict[str, str]]:
    row = result.history.iloc[-1]
    futility = "" if np.isnan(result.futility_z) else f", futility below {result.futility_z:.3f}"
    lines = {
        "Decision": result.decision,
        "Statistic": f"z = {result.z:.3f}; efficacy from {result.efficacy_z:.3f}{futility}",
        "Data": f"{row['enrolled']} subjects, {row['events']} events by tau = {row['tau']:g}",
        "Spent": f"{row['alpha_spent']:.3g} of alpha, at spending time {row['spending_time']:.3f}",
        "Difference": "{}, with repeated interval {} to {}".format(
            *map(number, (result.difference, *result.repeated_interval))
        ),
    }
    if result.decision in ("continue", "futility"):
        lines["Conditional power"] = f"{result.conditional_power:.3f}, under the planned effect"
    if result.p_value is not None:
        lines["After stopping"] = p_value(result.p_value, "p")
    if result.estimate is not None and result.conf_int is not None:
        lines["After stopping"] += ", estimate {} ({} to {})".format(
            *map(number, (result.estimate, *result.conf_int))
        )
    lines |= {f"Warning {k}": message for k, message in enumerate(result.warnings, start=1)}
    return f"Look {result.look}, at date {row['cutoff']:g}", lines


def interim_report(
    result: "InterimResult", design: SequentialDesign, found: Comparison, context: Context
) -> Markdown:
    test, (control, treated) = design.rules.hypothesis, map(analysis.arm_name, found.arms.labels)
    history, futile = result.history, design.rules.futility is not None
    opening = (
        f"{analysis.describe_measure(found, context)} "
        f"{analysis.describe_comparison(found, context)} "
        f"This is look {result.look} of the {design.rules.n_looks} planned, in a trial that is to "
        f"reach {result.n_planned} subjects. {_describe_spending(design)}"
    )
    text = (
        f"The difference, {treated} minus {control}, was **{context.time(result.difference)}** "
        f"({common.two_sided_level(test)} repeated confidence interval "
        f"{context.interval(*result.repeated_interval)}). {_OUTCOMES[result.decision]} "
    )
    claim = "Benefit" if test.sides == 2 else common.claim(test)
    so_far = " at this look" * (result.decision == "continue")
    text += f"{claim} was {common.verdict(result.decision == 'efficacy')}{so_far}."
    if result.decision in ("continue", "futility"):
        text += (
            " If the planned effect is true, the chance of success at a later look is "
            f"{result.conditional_power:.1%}."
        )
    if result.p_value is not None:
        text += (
            f" Allowing for the looks gives a {'two' if test.sides == 2 else 'one'}-sided "
            f"{p_value(result.p_value, 'p')}"
        )
        if result.estimate is not None and result.conf_int is not None:
            text += (
                f", and the median-unbiased difference is {context.time(result.estimate)} "
                f"({common.two_sided_level(test)} confidence interval "
                f"{context.interval(*result.conf_int)})"
            )
        text += "."
    header = [
        "Look",
        context.heading("Date"),
        "τ",
        "Enrolled",
        "Events by τ",
        "z",
        "Efficacy z",
        *["Futility z"] * futile,
    ]
    bounds = ["z", "efficacy_z", *["futility_z"] * futile]
    rows = [
        [
            *(f"{row[name]:.5g}" for name in ("look", "cutoff", "tau", "enrolled", "events")),
            *(f"{row[name]:.3f}" for name in bounds),
        ]
        for _, row in history.iterrows()
    ]
    data = {name: code.Source(name) for name in ("analysis", "X", "y")}
    options = {
        "n_planned": result.n_planned,
        "entry": code.supplied("entry", "each subject's date of entry"),
        "cutoff": history["cutoff"].iloc[-1],
    }
    if result.look > 1:
        options["previous"] = code.supplied("history", f"the history of look {result.look - 1}")
    if result.look < design.rules.n_looks and history["spending_time"].iloc[-1] == 1:
        options["final"] = True
    again = code.call(
        "interim_analysis",
        code.supplied("design", "the fitted design; see its report"),
        *data.values(),
        **options,
    )
    again = replace(again, needs=again.needs | {"from rmst_aug.sequential import interim_analysis"})
    context = replace(context, model=result.analysis)
    caveat = "The intervals in the next table make no allowance for the looks."
    with recorded() as raised:
        arms = analysis.describe_arms(found, context)
    warnings = [*result.warnings, *raised]
    paragraphs = [opening, text, table(header, rows), caveat, arms]
    last = [code.assigned("result", again)]
    return analysis.finish(
        "Interim analysis", paragraphs, found, context, warnings, [_OURS], last, _SPENDING
    )


def _describe_spending(design: SequentialDesign) -> str:
    rules = design.rules
    clock = "the share of the final information that is in"
    if rules.spending_times is not None:
        clock = f"fixed shares of the trial ({', '.join(map(percent, rules.spending_times))})"
    text = f"The level is spent by {_name(rules.efficacy)}, according to {clock}."
    if rules.futility is not None:
        text += f" Futility boundaries follow {_name(rules.futility)}, and are not binding."
    if rules.growing:
        text += " The horizon grows from look to look."
    return text


def _name(spending: Spending) -> str:
    if hasattr(spending.function, "gamma"):
        return f"Hwang, Shih and DeCani's function with γ = {spending.function.gamma:g}"
    named: dict[Any, str] = {
        obrien_fleming: "an O'Brien-Fleming-type function",
        pocock: "a Pocock-type function",
    }
    return next(
        (name for f, name in named.items() if f is spending.function), "a function of the user's"
    )
