"""A tipping-point analysis in words."""

from dataclasses import replace
from typing import Any

import numpy as np

from rmst_aug._core.contrasts import DIFFERENCE
from rmst_aug._core.hypothesis import Hypothesis
from rmst_aug._text import code, phrases
from rmst_aug._text.context import ReportOptions
from rmst_aug._text.markdown import Markdown, counted, number, p_value, table
from rmst_aug.analysis._comparison import AnalysisResult
from rmst_aug.analysis._report import arm_name, describe_comparison, describe_measure, finish
from rmst_aug.analysis._sensitivity.tipping_grid import Tipping, conclusion_of

_MOST_ROWS = 30  # A larger grid of both arms' δ is shortened, so that the table fits on a page.


def delta_text(delta: float) -> str:
    """Return the hazard multiplier δ as text, to three significant digits, or as "∞"."""
    return "∞" if delta == np.inf else f"{float(f'{delta:.3g}'):g}"


def finding(test: Hypothesis, conclusion: int) -> str:
    """Return the test's conclusion in a few words.

    ``conclusion`` is 1 or −1 for a rejection upwards or downwards, and 0 for no rejection.
    """
    if test.sides == 1:
        return f"{phrases.claim(test).lower()} {'shown' if conclusion else 'not shown'}"
    if conclusion == 0:
        return "no difference shown"
    return "longer on treatment" if conclusion > 0 else "shorter on treatment"


def tipping_record(result: Tipping, comparison: AnalysisResult) -> tuple[str, dict[str, str]]:
    """Return the title and the labelled lines with which a ``TippingResult`` prints."""
    test, point, landmarks = comparison.settings.hypothesis, result.tipping_point, result.landmarks

    def line(row: Any) -> str:
        """Return a difference with its p-value and conclusion."""
        figures = f"difference {number(row['estimate'])}, {p_value(row['p_value'], 'p')}"
        return f"{figures}: {finding(test, row['conclusion'])}"

    lines = {
        "Lost before tau": ", ".join(f"{n} in arm {arm}" for arm, n in result.n_lost.items()),
        "Primary analysis": line(_primary(comparison)),
    }
    if result.boundary:
        look, z, _ = result.boundary
        lines["Judged against"] = f"look {look}'s boundary, z = {z:.3f}; p is nominal"
    if result.reference:
        lines["Jump to reference"] = line(landmarks.loc[1.0])
    if np.isnan(point):
        lines["Tipping point"] = "none: no δ in the treated arm changes the conclusion"
    elif point == np.inf:
        lines["Tipping point"] = "only δ = ∞, which counts the treated arm's losses as events"
    else:
        rmst_at_point, rmst_at_one = (
            number(landmarks.loc[delta, "lost_rmst_treated"]) for delta in (point, 1.0)
        )
        moved = f", and {rmst_at_one} at δ = 1" if point != 1 else ""
        lines["Tipping point"] = (
            f"δ = {delta_text(point)} in the treated arm. The lost treated subjects have an RMST "
            f"of {rmst_at_point} at this δ{moved}."
        )
    lines["Treated at δ = ∞"] = line(landmarks.loc[np.inf])
    return "Tipping-point analysis", lines


def tipping_report(result: Tipping, comparison: AnalysisResult, context: ReportOptions) -> Markdown:
    """Return the report of a tipping-point analysis: the meaning of δ, the result and the grid."""
    test, (control, treated) = comparison.settings.hypothesis, map(arm_name, comparison.arms.labels)
    level, (lost_control, lost_treated) = interval_level(result, test), result.n_lost

    def describe_row(row: Any) -> str:
        """Return a difference with its interval, p-value and conclusion."""
        interval = context.interval(row["lower_two_sided"], row["upper_two_sided"])
        p = phrases.sided_p_value(test, row["p_value"])
        if result.boundary:
            p = f"nominal {p}"
        return (
            f"{context.time(row['estimate'])} ({level} confidence interval {interval}; "
            f"{p}): {finding(test, row['conclusion'])}"
        )

    lead = "At that look the naive" if result.boundary else "In the primary analysis the"
    like = "those who stayed in their own arm"
    if result.reference:
        like = f"those who stayed in the control arm, {control} (jump to reference)"
    meaning = (
        f"{lead} difference, {treated} minus {control}, was "
        f"{describe_row(_primary(comparison))}. Before τ, {counted(lost_treated, 'subject')} on "
        f"{treated} and {lost_control} on {control} were lost to follow-up. That analysis assumes "
        "that they had the same hazard as those who stayed in their arm. Here, from the day of "
        f"their loss, they have the event at δ times the rate of {like}. So δ = 2 doubles that "
        "rate and brings the event sooner, δ = 0 means that they never have it, and δ = ∞ means "
        "that they have it on the day of their loss."
    )
    ends = [
        f"At δ = ∞ on {treated}, the difference is {describe_row(result.landmarks.loc[np.inf])}."
    ]
    if result.reference:
        jumped = describe_row(result.landmarks.loc[1.0])
        ends.insert(0, f"Under jump to reference with δ = 1, the difference is {jumped}.")
    context = replace(context, model=result.analysis)
    paragraphs = [
        f"{describe_measure(comparison, context)} {_describe_test(result, comparison, context)}",
        meaning,
        " ".join([_verdict(result, treated, control, context), *ends]),
        _table(result, test, (treated, control), context),
    ]
    grid = {name: result.table.index.unique(name).tolist() for name in ("treated", "control")}
    repeat_call = code.call(
        "tipping_point",
        *map(code.Source, ("analysis", "X", "y")),
        lost=code.supplied("lost", "True for each subject who left the study for good"),
        **grid,
        **({"reference": True} if result.reference else {}),
    )
    repeat_call = replace(
        repeat_call, needs=repeat_call.needs | {"from rmst_aug import tipping_point"}
    )
    return finish(
        "Tipping-point analysis",
        paragraphs,
        comparison,
        context,
        result.warnings,
        ["the closed form of the tipping-point analysis"],
        [code.assigned("result", repeat_call)],
        "For the subjects who were lost, δ takes the place of independent censoring.",
    )


def interval_level(result: Tipping, test: Hypothesis) -> str:
    """Return the intervals' level as text: "95%", or "95% repeated" after interim looks."""
    return f"{result.boundary.level} repeated" if result.boundary else phrases.two_sided_level(test)


def _describe_test(result: Tipping, comparison: AnalysisResult, context: ReportOptions) -> str:
    """Return the sentences that name the test, and the boundary if the trial had interim looks."""
    if result.boundary is None:
        return describe_comparison(comparison, context)
    nominal = phrases.describe_test(comparison.settings.hypothesis, context)
    return (
        "The trial was group sequential. Every conclusion here is judged against the boundary used "
        f"at look {result.boundary.look}, z = {result.boundary.z:.3f}, with the earlier looks left "
        f"as they were. Nominally, that is a {nominal}. "
        f"The estimate was {phrases.describe_adjustment(bool(comparison.adjustment.names))}. "
        "Estimates and p-values here make no allowance for the looks, so they differ from the "
        "final report's."
    )


def _primary(comparison: AnalysisResult) -> dict[str, Any]:
    """Return the primary analysis's estimate, p-value, conclusion and two-sided limits."""
    test, tested = comparison.settings.hypothesis, comparison.tested(DIFFERENCE)
    estimate, p = tested.estimate[0], test.p_value(tested)[0]
    lower, upper = np.ravel(test.two_sided.interval(tested))
    row = {"estimate": estimate, "p_value": p, "conclusion": conclusion_of(test, estimate, p)}
    return row | {"lower_two_sided": lower, "upper_two_sided": upper}


def _verdict(result: Tipping, treated: str, control: str, context: ReportOptions) -> str:
    """Return the sentences that state the tipping point, and the lost subjects' RMST there.

    ``treated`` and ``control`` are the arms' names.
    """
    point, means = result.tipping_point, result.landmarks["lost_rmst_treated"]
    held = f"With δ = 1 on {control},"
    if np.isnan(point):
        why = ", since nobody in that arm was lost" if result.n_lost.iloc[1] == 0 else ""
        return f"{held} **no δ on {treated} changes the conclusion**{why}."
    lost_rmst = context.time(means[point])
    then = f"The subjects lost on {treated} would then have a mean RMST of {lost_rmst}"
    if point == 1:
        return f"**Jump to reference alone changes the conclusion.** {then}."
    change = f"the conclusion changes at **δ = {delta_text(point)}** on {treated}"
    if point == np.inf:
        change = f"the conclusion changes **only if every loss on {treated} counts as an event**"
    return (
        f"{held} {change}. {then}, against {context.time(means[1.0])} at δ = 1. Whether that is "
        "plausible is a clinical judgement."
    )


def _table(result: Tipping, test: Hypothesis, arms: tuple[str, str], context: ReportOptions) -> str:
    """Return the Markdown table of the grid of δ. ``arms`` names the treated, then the control."""
    cells, lead = result.table.join(result.details), ""
    if len(cells) > _MOST_ROWS and min(cells.index.levshape) > 1:
        # For each control δ, keep the first and last rows, and those beside a change of conclusion.
        cells = cells.sort_index(level=["control", "treated"])
        lines = cells["conclusion"].groupby(level="control")
        cells = cells[(lines.diff() != 0) | (lines.diff(-1) != 0)]
        lead = (
            f"For each δ on {arms[1]}, the table shows the ends of the grid, and both sides of any "
            "change in the conclusion.\n\n"
        )
    means = ["lost_rmst_treated", "lost_rmst_control"]
    rows = [
        [
            *map(delta_text, deltas),
            *("none lost" if np.isnan(row[name]) else number(row[name]) for name in means),
            number(row["estimate"]),
            f"{number(row['lower_two_sided'])} to {number(row['upper_two_sided'])}",
            p_value(row["p_value"]),
            finding(test, row["conclusion"]),
        ]
        for deltas, row in cells.iterrows()
    ]
    header = [f"δ, {arm}" for arm in arms]
    header += [context.heading(f"RMST of the lost, {arm}") for arm in arms]
    header += [context.heading("Difference"), f"{interval_level(result, test)} interval", "p"]
    return lead + table([*header, "Conclusion"], rows, text=0)
