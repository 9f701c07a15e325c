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
    found, notes = layout.found, level_notes(result.table)
    text = (
        f"{_overall(layout, context)}\n\nThe same analysis was repeated in each subgroup, with no "
        "adjustment for their number. The interaction p-value tests whether "
        f"{'all the differences are' if layout.family.titles[1:] else 'the difference is'} the "
        "same at every level of a variable, apart from any with too few events."
    )
    by = code.supplied("by", f"a table of {', '.join(map(repr, result.interaction.index))}")
    again = code.Source(
        "result = subgroup_analysis(analysis, X, y, by=by)",
        by.needs | {"from rmst_aug import subgroup_analysis"},
    )
    context = replace(context, model=result.overall)
    opening = f"{describe_measure(found, context)} {describe_comparison(found, context)}"
    paragraphs = [opening, text, _subgroups(result, layout, context)]
    warnings = [message for message in result.warnings if 'table["note"]' not in message]
    return finish(
        "Subgroup analysis",
        paragraphs,
        found,
        context,
        [*warnings, *notes],
        ["the subgroups", *["the multi-arm analysis"] * layout.multi_arm],
        [again],
    )


def _overall(layout: Layout, context: ReportOptions) -> str:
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
        scope = "The intervals of one group of subjects hold for all its comparisons at once."
    return f"{scope} In all the subjects:\n\n{table(header, rows)}"


def _subgroups(result: Any, layout: Layout, context: ReportOptions) -> str:
    """A variable's name and test, and a level's name and counts, stand on their first rows."""
    titles, counted = layout.family.titles, layout.count_columns[0] in result.table
    rows: list[list[str]] = []
    for place, ((variable, value, *_), row) in enumerate(result.table.iterrows()):
        comparison, interaction = place % len(titles), result.interaction[variable]
        first = not place or result.table.index[place - 1][0] != variable
        counts = [str(row["subjects"]), *(layout.events_of_subjects(row) if counted else ())]
        cells = estimate_cells(result.two_sided_table.iloc[place])
        rows.append(
            [
                escape(variable) * first,
                escape(value) * (not comparison),
                *[escape(titles[comparison])] * layout.multi_arm,
                *[count * (not comparison) for count in counts],
                "not estimable" if np.isnan(row["estimate"]) else cells[0],
                cells[1],
                p_value(interaction) if first and not np.isnan(interaction) else "",
            ]
        )
    header = [
        "Variable",
        "Level",
        *["Comparison"] * layout.multi_arm,
        "Subjects",
        *[f"Events/subjects, {arm_name(label)}" for label in layout.found.arms.labels] * counted,
        context.heading("Difference"),
        f"{phrases.two_sided_level(layout.found.settings.hypothesis)} interval",
        "Interaction p",
    ]
    return table(header, rows, text=2 + layout.multi_arm)
