"""A subgroup analysis in words."""

from dataclasses import replace
from typing import Any

import numpy as np

from rmst_aug._text import code, phrases
from rmst_aug._text.context import ReportOptions
from rmst_aug._text.markdown import Markdown, escape, p_value, table
from rmst_aug.analysis._report import (
    arm_name,
    describe_comparison,
    describe_measure,
    estimate_cells,
    finish,
)
from rmst_aug.analysis._subgroups.layout import Layout, level_notes


def subgroup_report(result: Any, layout: Layout, context: ReportOptions) -> Markdown:
    """Return the report of a ``SubgroupResult``: the overall effect, then each subgroup's."""
    comparison, notes = layout.found, level_notes(result.table)
    tested = "all the differences are" if len(layout.family.titles) > 1 else "the difference is"
    text = (
        f"{_overall(layout, context)}\n\nThe same analysis was repeated in each subgroup, with no "
        f"adjustment for the number of subgroups. The interaction p-value tests whether {tested} "
        "the same at every level of a variable. It leaves out any level with too few events."
    )
    by = code.supplied("by", f"a table of {', '.join(map(repr, result.interaction.index))}")
    repeat_call = code.Source(
        "result = subgroup_analysis(analysis, X, y, by=by)",
        by.needs | {"from rmst_aug import subgroup_analysis"},
    )
    context = replace(context, model=result.overall)
    opening = f"{describe_measure(comparison, context)} {describe_comparison(comparison, context)}"
    paragraphs = [opening, text, _subgroups(result, layout, context)]
    # The report prints the notes themselves, so it drops the warning that points to them.
    warnings = [message for message in result.warnings if 'table["note"]' not in message]
    return finish(
        "Subgroup analysis",
        paragraphs,
        comparison,
        context,
        [*warnings, *notes],
        ["the subgroups", "the multi-arm analysis"] if layout.multi_arm else ["the subgroups"],
        [repeat_call],
    )


def _overall(layout: Layout, context: ReportOptions) -> str:
    """Return the result in all the subjects: a sentence for two arms, or a table for more."""
    test, whole = layout.found.settings.hypothesis, layout.overall()
    level, claim = phrases.two_sided_level(test), phrases.claim(test)
    verdicts = [phrases.verdict(p < test.alpha) for p in whole["p_adjusted"]]
    if not layout.multi_arm:
        (control, treated), row = map(arm_name, layout.found.arms.labels), whole.iloc[0]
        return (
            f"In all the subjects the difference, {treated} minus {control}, was "
            f"**{context.time(row['estimate'])}** ({level} confidence interval "
            f"{context.interval(row['lower'], row['upper'])}). {claim} was {verdicts[0]}."
        )
    rows = [
        [escape(title), *estimate_cells(whole.iloc[k])[:2], verdicts[k]]
        for k, title in enumerate(layout.family.titles)
    ]
    header = ["Comparison", context.heading("Difference"), f"{level} interval", claim]
    scope = "Nothing was adjusted for the number of comparisons."
    if layout.family.multiplicity is not None:
        scope = (
            "Within each group of subjects, the intervals are simultaneous over the comparisons."
        )
    return f"{scope} In all the subjects:\n\n{table(header, rows)}"


def _subgroups(result: Any, layout: Layout, context: ReportOptions) -> str:
    """Return the Markdown table with a row for each subgroup and comparison.

    A variable's name and interaction p-value are shown only on its first row. So are a level's
    name and counts.
    """
    titles = layout.family.titles
    has_counts = layout.count_columns[0] in result.table  # An old pickle has no such columns.
    rows: list[list[str]] = []
    for position, ((variable, level, *_), row) in enumerate(result.table.iterrows()):
        comparison, interaction = position % len(titles), result.interaction[variable]
        starts_variable = position == 0 or result.table.index[position - 1][0] != variable
        starts_level = comparison == 0
        cells = [escape(variable) if starts_variable else "", escape(level) if starts_level else ""]
        if layout.multi_arm:
            cells.append(escape(titles[comparison]))
        counts = [str(row["subjects"])]
        if has_counts:
            counts += layout.events_of_subjects(row)
        cells += counts if starts_level else [""] * len(counts)
        estimate, interval, _ = estimate_cells(result.two_sided_table.iloc[position])
        cells += ["not estimable" if np.isnan(row["estimate"]) else estimate, interval]
        cells.append(p_value(interaction) if starts_variable and not np.isnan(interaction) else "")
        rows.append(cells)

    labels = ["Variable", "Level", "Comparison"] if layout.multi_arm else ["Variable", "Level"]
    header = [*labels, "Subjects"]
    if has_counts:
        header += [f"Events/subjects, {arm_name(label)}" for label in layout.found.arms.labels]
    header += [
        context.heading("Difference"),
        f"{phrases.two_sided_level(layout.found.settings.hypothesis)} interval",
        "Interaction p",
    ]
    return table(header, rows, text=len(labels))
