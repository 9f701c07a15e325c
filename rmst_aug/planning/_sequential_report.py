"""A design with looks in words."""

from typing import Any

from rmst_aug._core.boundaries import is_boundary, obrien_fleming, pocock
from rmst_aug._text.context import Context
from rmst_aug._text.markdown import Markdown, number, percent, table
from rmst_aug._text.phrases import look_numbers
from rmst_aug._warn import recorded
from rmst_aug.planning._design import Design
from rmst_aug.planning._report import describe_aim, describe_size, finish
from rmst_aug.planning._schedule import Schedule
from rmst_aug.planning._spending import HwangShihDeCani, Spending
from rmst_aug.planning._stopping_rules import StoppingRules

OURS = "interim looks with the covariance of the augmented estimates"
SPENDING = "Error spending is Lan and DeMets's method."
_CLOCKS = {
    "information": "the information fraction, but at most (1 + f)/2, where f is the follow-up "
    "fraction",
    "follow-up": "the follow-up fraction",
}


def sequential_plan_report(planner: Any, design: Design, context: Context) -> Markdown:
    with recorded() as raised:
        facts = planner.summary(context.n, step=context.step)
    rules, looks = design.model.rules, Schedule.of(design, facts["n_total"]).table()
    futile = rules.futility is not None
    scheme = "There is one look, the final analysis."
    if rules.n_looks > 1:
        scheme = (
            f"There are {rules.n_looks} looks, the last being the final analysis. "
            f"{describe_spending(rules)}"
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
        context.heading("Difference at that z"),
        *["Futility z"] * futile,
        "Probability of stopping",
    ]
    rows = [
        [
            str(look),
            number(row["cutoff"]),
            *[f"{row['tau']:g}"] * rules.growing,
            f"{row['enrolled']:.0f}",
            f"{row['events']:.0f}",
            level_spent(row["alpha_spent"]),
            z_text(row["efficacy_z"]),
            number(row["efficacy_effect"]) if is_boundary(row["efficacy_z"]) else "none",
            *[z_text(row["futility_z"])] * futile,
            f"{row['stop']:.1%}",
        ]
        for look, row in looks.iterrows()
    ]
    note = (
        "Dates count from the first entry, and probabilities are under the planned effect. At "
        "each look the boundaries will be computed again for the trial as it has gone."
    )
    aim, size = describe_aim(design, context), describe_size(facts, context)
    paragraphs = [aim, scheme, f"{size} {expected}", table(header, rows), note]
    title = "Sample size for a group sequential trial"
    return finish(title, paragraphs, design, facts["n_total"], context, raised, [OURS], SPENDING)


def z_text(bound: float) -> str:
    return f"{bound:.3f}" if is_boundary(bound) else "none"


def level_spent(alpha: float) -> str:
    if not alpha:
        return "none"
    return f"{number(100 * alpha, 2)}%" if alpha > 1e-6 else "under 0.0001%"


def describe_spending(rules: StoppingRules) -> str:
    clock = (
        f"{_CLOCKS[rules.spend_by]}: the part of the final information that the design expects "
        "from the real entry times and cut-off, whatever the outcomes"
    )
    if rules.spending_times is not None:
        clock = f"fixed fractions of the trial ({', '.join(map(percent, rules.spending_times))})"
    text = f"The level is spent by {_name(rules.efficacy)}, according to {clock}."
    if rules.futility is not None:
        text += f" Futility boundaries follow {_name(rules.futility)}, and are not binding."
    for kind, looks in (("efficacy", rules.no_efficacy), ("futility", rules.no_futility)):
        if looks:
            text += f" There is no {kind} boundary at {look_numbers([k + 1 for k in looks])}."
    if rules.growing:
        text += " The horizon grows from look to look."
    return text


def _name(spending: Spending) -> str:
    if isinstance(spending.function, HwangShihDeCani):
        return f"Hwang, Shih and DeCani's function with γ = {spending.function.gamma:g}"
    named: dict[Any, str] = {
        obrien_fleming: "an O'Brien-Fleming-type function",
        pocock: "a Pocock-type function",
    }
    return next(
        (name for f, name in named.items() if f is spending.function), "a function of the user's"
    )
