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

_MOST_ROWS = 30


def delta_text(delta: float) -> str:
    return "∞" if delta == np.inf else f"{float(f'{delta:.3g}'):g}"


def finding(test: Hypothesis, conclusion: int) -> str:
    """What the test concludes, in a few words."""
    if test.sides == 1:
        return f"{phrases.claim(test).lower()} {'shown' if conclusion else 'not shown'}"
    return ["no difference shown", "longer on treatment", "shorter on treatment"][int(conclusion)]


def tipping_record(result: Tipping, found: AnalysisResult) -> tuple[str, dict[str, str]]:
    test, point, marks = found.settings.hypothesis, result.tipping_point, result.landmarks

    def line(row: Any) -> str:
        figures = f"difference {number(row['estimate'])}, {p_value(row['p_value'], 'p')}"
        return f"{figures}: {finding(test, row['conclusion'])}"

    lines = {
        "Lost before tau": ", ".join(f"{n} in arm {arm}" for arm, n in result.n_lost.items()),
        "Primary analysis": line(_primary(found)),
    }
    if result.boundary:
        lines["Judged against"] = "look {}'s boundary, z = {:.3f}; p is nominal".format(
            *result.boundary
        )
    if result.reference:
        lines["Jump to reference"] = line(marks.loc[1.0])
    if np.isnan(point):
        lines["Tipping point"] = "none: no δ in the treated arm changes the conclusion"
    elif point == np.inf:
        lines["Tipping point"] = "only δ = ∞, which counts the treated arm's losses as events"
    else:
        then, now = (number(marks.loc[delta, "lost_rmst_treated"]) for delta in (point, 1.0))
        moved = f", against {now} at δ = 1" * (point != 1)
        lines["Tipping point"] = (
            f"δ = {delta_text(point)} in the treated arm, whose lost then have an RMST of "
            f"{then}{moved}"
        )
    lines["Treated at δ = ∞"] = line(marks.loc[np.inf])
    return "Tipping-point analysis", lines


def tipping_report(result: Tipping, found: AnalysisResult, context: ReportOptions) -> Markdown:
    test, (control, treated) = found.settings.hypothesis, map(arm_name, found.arms.labels)
    level, (lost_control, lost_treated) = interval_level(result, test), result.n_lost

    def stated(row: Any) -> str:
        interval = context.interval(row["lower_two_sided"], row["upper_two_sided"])
        p = "nominal " * bool(result.boundary) + phrases.sided_p_value(test, row["p_value"])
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
        f"{stated(_primary(found))}. Before τ, {counted(lost_treated, 'subject')} on {treated} and "
        f"{lost_control} on {control} were lost, and that analysis assumes that they went on like "
        "those who stayed in their arm. Here, from the day of their loss, they have the event at "
        f"δ times the rate of {like}. So δ = 2 doubles that rate and brings the event sooner, "
        "δ = 0 means that they never have it, and δ = ∞ that they have it on the day of their loss."
    )
    ends = [f"At δ = ∞ on {treated}, the difference is {stated(result.landmarks.loc[np.inf])}."]
    if result.reference:
        jumped = stated(result.landmarks.loc[1.0])
        ends.insert(0, f"Under jump to reference with δ = 1, the difference is {jumped}.")
    context = replace(context, model=result.analysis)
    paragraphs = [
        f"{describe_measure(found, context)} {_describe_test(result, found, context)}",
        meaning,
        " ".join([_verdict(result, treated, control, context), *ends]),
        _table(result, test, (treated, control), context),
    ]
    grid = {name: result.table.index.unique(name).tolist() for name in ("treated", "control")}
    again = code.call(
        "tipping_point",
        *map(code.Source, ("analysis", "X", "y")),
        lost=code.supplied("lost", "True for each subject who left the study for good"),
        **grid,
        **({"reference": True} if result.reference else {}),
    )
    again = replace(again, needs=again.needs | {"from rmst_aug import tipping_point"})
    return finish(
        "Tipping-point analysis",
        paragraphs,
        found,
        context,
        result.warnings,
        ["the closed form of the tipping-point analysis"],
        [code.assigned("result", again)],
        "For the subjects who were lost, δ takes the place of independent censoring.",
    )


def interval_level(result: Tipping, test: Hypothesis) -> str:
    return f"{result.boundary.level} repeated" if result.boundary else phrases.two_sided_level(test)


def _describe_test(result: Tipping, found: AnalysisResult, context: ReportOptions) -> str:
    if result.boundary is None:
        return describe_comparison(found, context)
    nominal = phrases.describe_test(found.settings.hypothesis, context)
    return (
        "The trial was group sequential. Every conclusion here is judged against the boundary used "
        f"at look {result.boundary.look}, z = {result.boundary.z:.3f}, with the earlier looks left "
        f"as they were. Nominally, that is a {nominal}. "
        f"The estimate was {phrases.describe_adjustment(bool(found.adjustment.names))}. Estimates "
        "and p-values here make no allowance for the looks, so they differ from the final report's."
    )


def _primary(found: AnalysisResult) -> dict[str, Any]:
    test, tested = found.settings.hypothesis, found.tested(DIFFERENCE)
    estimate, p = tested.estimate[0], test.p_value(tested)[0]
    lower, upper = np.ravel(test.two_sided.interval(tested))
    row = {"estimate": estimate, "p_value": p, "conclusion": conclusion_of(test, estimate, p)}
    return row | {"lower_two_sided": lower, "upper_two_sided": upper}


def _verdict(result: Tipping, treated: str, control: str, context: ReportOptions) -> str:
    point, means = result.tipping_point, result.landmarks["lost_rmst_treated"]
    held = f"With δ = 1 on {control},"
    if np.isnan(point):
        why = ", since nobody in that arm was lost" * (not result.n_lost.iloc[1])
        return f"{held} **no δ on {treated} changes the conclusion**{why}."
    then = f"Those lost on {treated} would then have a mean RMST of {context.time(means[point])}"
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
    cells, lead = result.table.join(result.details), ""
    if len(cells) > _MOST_ROWS and min(cells.index.levshape) > 1:
        # Of a map, only the cells beside a change of conclusion, and the ends of each line.
        cells = cells.sort_index(level=["control", "treated"])
        lines = cells["conclusion"].groupby(level="control")
        cells = cells[(lines.diff() != 0) | (lines.diff(-1) != 0)]
        lead = f"For each δ on {arms[1]}: the ends of the grid, and both sides of any change.\n\n"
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
