"""A design with looks in words."""

from typing import Any

import pandas as pd
from scipy.special import ndtr

from rmst_aug._core.boundaries import is_boundary, obrien_fleming, pocock
from rmst_aug._text.context import ReportOptions
from rmst_aug._text.markdown import Markdown, joined, number, percent, table
from rmst_aug._text.phrases import look_numbers
from rmst_aug._warn import recorded
from rmst_aug.planning._design import FittedDesign
from rmst_aug.planning._report import describe_aim, describe_size, finish
from rmst_aug.planning._schedule import LookSchedule
from rmst_aug.planning._spending import HwangShihDeCani, KimDeMets, Spending
from rmst_aug.planning._stopping_rules import StoppingRules

# For the "Method" paragraph: what this package adds, and what comes from other authors.
OURS = "interim looks with the covariance of the augmented estimates"
SPENDING = "Error spending is Lan and DeMets's method."
# The words for each value of ``spend_by``.
_CLOCKS = {
    "information": "the information fraction, but at most (1 + f)/2, where f is the follow-up "
    "fraction",
    "follow-up": "the follow-up fraction",
}


def sequential_plan_report(planner: Any, design: FittedDesign, context: ReportOptions) -> Markdown:
    """Return the protocol text for a group sequential design, with its table of boundaries."""
    with recorded() as raised:
        facts = planner.summary(context.n, step=context.step)
    rules, looks = design.model.rules, LookSchedule.of(design, facts["n_total"]).table()
    scheme = "There is one look, the final analysis."
    if rules.n_looks > 1:
        scheme = (
            f"There are {rules.n_looks} looks, the last being the final analysis. "
            f"{describe_spending(rules)}"
        )
    expected = (
        "If the effect is as planned, the trial is expected to end after "
        f"{context.time(facts['expected_duration'])} with {facts['expected_n']:.0f} subjects; "
        f"under the null hypothesis, it is expected to end after "
        f"{context.time(facts['expected_duration_null'])} with {facts['expected_n_null']:.0f} "
        "subjects."
    )
    note = (
        f"{describe_nominal_p(rules)} Dates count from the first entry, and probabilities are "
        "under the planned effect. At each look the boundaries will be computed again for the "
        "actual enrolment and data."
    )
    paragraphs = [
        f"{describe_size(facts, context)} {expected}",
        f"{describe_aim(design, context)} {describe_direction(rules)}",
        scheme,
        _table_of_looks(looks, rules, context),
        note,
    ]
    title = "Sample size for a group sequential trial"
    return finish(title, paragraphs, design, facts["n_total"], context, raised, [OURS], SPENDING)


def _table_of_looks(looks: pd.DataFrame, rules: StoppingRules, context: ReportOptions) -> str:
    """Return the planned looks, one to a row of ``looks``, as a Markdown table."""
    efficacy, columns = looks["efficacy_z"], dict[str, Any]()
    columns["Look"] = map(str, looks.index)
    columns[context.heading("Date")] = map(number, looks["cutoff"])
    if rules.growing:
        columns["τ"] = map("{:g}".format, looks["tau"])
    columns["Enrolled"] = map("{:.0f}".format, looks["enrolled"])
    columns["Events by τ"] = map("{:.0f}".format, looks["events"])
    columns["Alpha spent so far"] = map(level_spent, looks["alpha_spent"])
    columns["Efficacy z"] = map(z_text, efficacy)
    columns["Nominal p"] = [nominal_p(z, rules) if is_boundary(z) else "none" for z in efficacy]
    columns[context.heading("Difference at that z")] = [
        number(effect) if is_boundary(z) else "none"
        for z, effect in zip(efficacy, looks["efficacy_effect"], strict=True)
    ]
    if rules.has_any_futility:
        columns["Futility z"] = map(z_text, looks["futility_z"])
    columns["Probability of stopping"] = map("{:.1%}".format, looks["stop"])
    return table(list(columns), zip(*columns.values(), strict=True))


def z_text(bound: float) -> str:
    """Return a boundary on the z scale to three decimals, or "none" if the look has none."""
    return f"{bound:.3f}" if is_boundary(bound) else "none"


def level_spent(alpha: float) -> str:
    """Return a small probability with four significant digits, as a protocol must state it."""
    if not alpha:
        return "none"
    return number(alpha, 4) if alpha >= 1e-8 else "under 0.00000001"


def nominal_p(z: float, rules: StoppingRules) -> str:
    """Return the p-value of z if there were no other looks, with the test's own sidedness."""
    p_value = 2 * ndtr(-abs(z)) if rules.hypothesis.sides == 2 else ndtr(-z)
    return level_spent(max(p_value, 1e-9))  # a p-value that underflows must not print as "none"


def describe_nominal_p(rules: StoppingRules) -> str:
    """Return the sentence that defines a nominal p-value for this design."""
    sides = "two-sided" if rules.hypothesis.sides == 2 else "one-sided, towards efficacy"
    return f"A nominal p-value is {sides}, and makes no allowance for the other looks."


def direction_words(rules: StoppingRules) -> tuple[str, str]:
    """Return the words for the RMST in the direction of efficacy, and in the opposite one."""
    return ("longer", "shorter") if rules.direction > 0 else ("shorter", "longer")


def describe_direction(
    rules: StoppingRules, treated: str = "treatment", control: str = "control"
) -> str:
    """Say which direction is efficacy. A design cannot know whether that is good for patients."""
    towards, against = direction_words(rules)
    meaning = f"a **{towards}** RMST with {treated} than with {control}"
    if rules.hypothesis.margin:
        meaning = f"an RMST with {treated} that is not {against} than with {control} by the margin"
    text = f"In this design, efficacy means {meaning}, and z is positive in that direction."
    if rules.hypothesis.sides == 2:
        text += (
            " That is the direction of the planned effect. The trial also stops if z falls to "
            f"minus the efficacy boundary, which shows a {against} RMST."
        )
    return text


def describe_spending(rules: StoppingRules) -> str:
    """Return the paragraph on the spending functions, the spending time and any futility rule."""
    spending_time = (
        f"{_CLOCKS[rules.spend_by]}: the part of the final information that the design expects "
        "from the real entry times and cut-off, whatever the outcomes"
    )
    if rules.spending_times is not None:
        times = ", ".join(map(percent, rules.spending_times))
        spending_time = f"given by fixed fractions of the trial ({times})"
    where = " on each side" if rules.hypothesis.sides == 2 else ""
    text = (
        f"The level is spent by {_spending_name(rules.efficacy)}. By the spending time t, the "
        f"alpha spent{where} is {_spending_formula(rules.efficacy)}. The spending time is "
        f"{spending_time}."
    )
    if rules.futility is not None:
        text += (
            f" Futility boundaries follow {_spending_name(rules.futility)}, and are not binding. "
            f"The beta spent by t is {_spending_formula(rules.futility)}."
        )
    if rules.futility_z:
        fixed_bounds = [(k + 1, z) for k, z in enumerate(rules.futility_z) if z is not None]
        limits = joined([f"below {z:g} at look {look}" for look, z in fixed_bounds])
        text += (
            f" The trial may stop for futility if z is {limits}. These boundaries are not binding, "
            "and an extra look has none."
        )
    for kind, looks in (("efficacy", rules.no_efficacy), ("futility", rules.no_futility)):
        if looks:
            text += f" There is no {kind} boundary at {look_numbers([k + 1 for k in looks])}."
    if rules.growing:
        text += " The horizon grows from look to look."
    return text


def _spending_name(spending: Spending) -> str:
    """Return the name of a spending function, with its parameter if it has one."""
    function = spending.function
    if isinstance(function, HwangShihDeCani):
        return f"Hwang, Shih and DeCani's function with γ = {function.gamma:g}"
    if isinstance(function, KimDeMets):
        return f"Kim and DeMets's function with ρ = {function.rho:g}"
    if function is obrien_fleming:
        return "an O'Brien-Fleming-type function"
    return "a Pocock-type function" if function is pocock else "a function of the user's"


def _spending_formula(spending: Spending) -> str:
    """Return, as text, the error that is spent by the spending time t.

    The O'Brien-Fleming-type and Pocock-type formulas are those of Lan and DeMets (1983). A user's
    own function has no known formula, so its values at four times are given.
    """
    function, total = spending.function, f"{spending.total:.6g}"
    if isinstance(function, HwangShihDeCani):
        return f"{total} × (1 − exp(−γt))/(1 − exp(−γ))" if function.gamma else f"{total} × t"
    if isinstance(function, KimDeMets):
        return f"{total} × t to the power ρ"
    if function is obrien_fleming:
        return (
            f"2 − 2Φ(Φ⁻¹(1 − {total}/2)/√t), where Φ is the standard normal distribution function"
        )
    if function is pocock:
        return f"{total} × ln(1 + (e − 1)t)"
    times = (0.25, 0.5, 0.75, 1)
    return joined([f"{level_spent(float(spending.by(t)))} at t = {t:g}" for t in times])
