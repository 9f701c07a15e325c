"""One look at a trial in words: for its committee, or as the final report once it has ended."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core.boundaries import is_boundary
from rmst_aug._inputs.dates import DAYS
from rmst_aug._sklearn.pipelines import steps_of
from rmst_aug._sklearn.results import result_of
from rmst_aug._text import code, phrases
from rmst_aug._text.context import ReportOptions
from rmst_aug._text.markdown import Markdown, counted, number, p_value
from rmst_aug._warn import recorded
from rmst_aug.analysis._comparison import AnalysisResult
from rmst_aug.analysis._report import (
    arm_name,
    describe_arms,
    describe_comparison,
    describe_measure,
    finish,
)
from rmst_aug.planning._design import FittedDesign
from rmst_aug.planning._sequential_report import (
    OURS,
    SPENDING,
    describe_direction,
    describe_spending,
    direction_words,
)
from rmst_aug.planning._stopping_rules import StoppingRules
from rmst_aug.sequential._against_plan import PlanComparison
from rmst_aug.sequential._conclusion import Conclusion, describe_disagreement, has_stagewise_result
from rmst_aug.sequential._history import CROSSINGS, actions_of, crossings_passed, stopped_at
from rmst_aug.sequential._report_tables import (
    LookDetails,
    conditional_powers,
    describe_boundary_check,
    describe_lag,
    describe_looks,
    describe_progress,
    describe_prospects,
)


def interim_record(
    result: Any, design: FittedDesign, outlook: PlanComparison | None
) -> tuple[str, dict[str, str]]:
    """Return the title and the lines that an ``InterimResult`` prints."""
    row, rules = result.history.iloc[-1], design.model.rules
    limits = "no efficacy boundary"
    if is_boundary(result.efficacy_z):
        limits = f"efficacy from {result.efficacy_z:.3f}"
    if is_boundary(result.futility_z) and row["spending_time"] < 1:
        limits += f", futility below {result.futility_z:.3f}"
    events = counted(row["events"], "event")
    lines = {"Decision": result.decision} | _action_line(result)
    lines |= {
        "Statistic": f"z = {result.z:.3f}; {limits}",
        "Efficacy means": _meaning_of_efficacy(result, rules),
        "Data": f"{row['enrolled']} subjects, {events} by tau = {row['tau']:g}",
        "Spent": f"{row['alpha_spent']:.3g} of alpha, at spending time {row['spending_time']:.3f}",
        "Naive difference": number(result.difference),
    }
    if is_boundary(result.efficacy_z):
        lines["Repeated interval"] = "{} to {}".format(*map(number, result.repeated_interval))
    is_running = stopped_at(result.history) is None
    if is_running and not np.isnan(result.conditional_power):
        powers = conditional_powers(result, outlook).items()
        lines["Conditional power"] = ", ".join(f"{p:.3f} under {name}" for name, (_, p) in powers)
    if has_stagewise_result(result, rules):
        label = "If it stops here" if is_running else "Allowing for looks"
        lines[label] = p_value(result.p_value, "p")
        if result.conf_int is not None:
            ends = map(number, (result.estimate, *result.conf_int))
            lines[label] += ", estimate {} ({} to {})".format(*ends)
        if disagreement := describe_disagreement(result, rules):
            lines["Note"] = disagreement
    if passed := crossings_passed(result.history.iloc[:-1]):
        lines["Crossed earlier"] = f"at {phrases.look_numbers(passed)}; the committee continued"
    if skipped := _skipped_looks(result):
        lines["Not held"] = f"planned {skipped}, according to the history"
    lines |= {f"Warning {k}": message for k, message in enumerate(result.warnings, start=1)}
    return _record_title(result), lines


def _record_title(result: Any) -> str:
    """Return the look's number and date, with its place in the plan if that is another number."""
    row, planned = result.history.iloc[-1], result.planned_look
    title = f"Look {result.look}"
    if planned == "extra":
        title += " (extra)"
    elif planned == "overrun":
        title += " (the overrun)"
    elif planned != result.look:
        title += f" (planned look {planned})"
    when = f"on {row['date']}" if "date" in row else f"at date {row['cutoff']:g}"
    return f"{title}, {when}"


def _action_line(result: Any) -> dict[str, str]:
    """Return the printed line on what the committee did, or no line if nothing is recorded."""
    action, crossed = actions_of(result.history).iloc[-1], result.decision in CROSSINGS
    if pd.isna(action):
        return {}
    if action == "continue":
        return {"Committee": "continued, so no claim is made now" if crossed else "continued"}
    return {"Committee": "stopped the trial" if crossed else "stopped the trial, with no claim"}


def _meaning_of_efficacy(result: Any, rules: StoppingRules) -> str:
    """Return a phrase that says which direction of the RMST counts as efficacy."""
    towards, against = direction_words(rules)
    treated = result_of(steps_of(result.analysis)[-1]).arms.labels[1]
    if rules.hypothesis.margin:
        return f"an RMST in arm {treated} that is not {against} by the margin"
    text = f"a {towards} RMST in arm {treated}"
    return f'{text}; "harm" means a {against} one' if rules.hypothesis.sides == 2 else text


def _skipped_looks(result: Any) -> str:
    """Return the planned looks that were passed over, in words, or "" if there are none."""
    held = set(result.history.get("planned_look", result.history["look"]))
    return phrases.look_numbers([number for number in range(1, max(held)) if number not in held])


def interim_report(
    result: Any,
    design: FittedDesign,
    outlook: PlanComparison | None,
    details: LookDetails | None,
    comparison: AnalysisResult,
    context: ReportOptions,
) -> Markdown:
    """Return the look's report: its conclusion, tables, methods and the code to repeat it.

    ``result`` is the ``InterimResult``, and ``comparison`` is its analysis's result. ``outlook``
    and ``details`` are None if an earlier version stored the look, and their sections are then left
    out.
    """
    context, rules = (
        replace(_with_unit_of_entry(context, outlook), model=result.analysis),
        design.model.rules,
    )
    control, treated = map(arm_name, comparison.arms.labels)
    conclusion = Conclusion(result, rules, details, control, treated, context)
    paragraphs = conclusion.paragraphs()
    if result.warnings:
        paragraphs[0] += f" Read it with the {counted(len(result.warnings), 'warning')} below."
    if conclusion.is_final_report:
        paragraphs.append(
            "The naive difference, which makes no allowance for the looks, is "
            f"{context.time(result.difference)}, with standard error {number(result.std_error)}."
        )
    paragraphs.append(describe_direction(rules, treated, control))
    paragraphs += describe_looks(result, rules, details, context)
    if stopped_at(result.history) is None:
        paragraphs += describe_prospects(result, design, outlook, context)
    if outlook is not None:
        paragraphs.append(describe_progress(result, outlook, design.model.pooled))
    if details is not None:
        paragraphs += describe_lag(details.lag, [control, treated], context)
    with recorded() as raised:
        arms = describe_arms(comparison, context)
    paragraphs += [
        "The estimates and intervals in the next table are naive: they make no allowance for the "
        "looks.",
        arms,
        _describe_design(result, rules, comparison, context),
    ]
    title = "Final analysis" if conclusion.is_final_report else "Interim analysis"
    repeat = [code.assigned("result", _code_to_repeat(result))]
    if conclusion.action is not None and not conclusion.is_overrun:
        repeat.append(code.Source(f"result = result.record({conclusion.action!r})"))
    warnings = [*result.warnings, *raised]
    report = finish(title, paragraphs, comparison, context, warnings, [OURS], repeat, SPENDING)
    if details is None:
        return report
    check = describe_boundary_check(result, rules, details)
    return phrases.with_appendix(report, "how to compute the boundary again", check)


def _describe_design(
    result: Any, rules: StoppingRules, comparison: AnalysisResult, context: ReportOptions
) -> str:
    """Return the report's paragraph on the estimand, the analysis, the looks and the spending."""
    text = (
        f"{describe_measure(comparison, context)} {describe_comparison(comparison, context)} The "
        f"design has {counted(rules.n_looks, 'look')} and {result.n_planned} subjects. "
        f"{describe_spending(rules)}"
    )
    skipped = _skipped_looks(result)
    return f"{text} The trial did not hold planned {skipped}." if skipped else text


def _with_unit_of_entry(context: ReportOptions, outlook: PlanComparison | None) -> ReportOptions:
    """Return the options with the time unit of the entry dates, or raise if the units conflict."""
    unit = outlook and outlook.clock.unit
    if unit and context.unit in DAYS and context.unit != unit:
        raise ValueError(f"unit={context.unit!r}, but entry says that the times are in {unit}.")
    return replace(context, unit=context.unit or unit or None)


def _code_to_repeat(result: Any) -> code.Source:
    """Return the source code of the ``interim_analysis`` call that gives this result again."""
    row, planned = result.history.iloc[-1], result.planned_look
    meaning = "the EntryDates" if "date" in row else "each subject's date of entry"
    options = {
        "n_planned": result.n_planned,
        "entry": code.supplied("entry", meaning),
        "cutoff": row["date" if "date" in row else "cutoff"],
    }
    if result.look > 1:
        options["previous"] = code.supplied("history", f"the history of look {result.look - 1}")
    final = planned == "overrun" or row["spending_time"] == 1
    options |= {"final": True} if final else {"look": planned}
    data = (code.Source(name) for name in ("analysis", "X", "y"))
    fitted = code.supplied("design", "the fitted design; see its report")
    again = code.call("interim_analysis", fitted, *data, **options)
    return replace(again, needs=again.needs | {"from rmst_aug.sequential import interim_analysis"})
