"""A subgroup analysis in words."""

from dataclasses import replace
from typing import Any

import numpy as np

from rmst_aug._text import code, phrases
from rmst_aug._text.context import Context
from rmst_aug._text.markdown import Markdown, escape, p_value, table
from rmst_aug.analysis._comparison import Comparison
from rmst_aug.analysis._report import (
    arm_name,
    describe_comparison,
    describe_measure,
    estimate_cells,
    finish,
)
from rmst_aug.analysis._tables import two_arm_table


def subgroup_report(result: Any, found: Comparison, context: Context) -> Markdown:
    two_sided = result.two_sided_table
    test, (control, treated) = found.settings.hypothesis, map(arm_name, found.arms.labels)
    whole = two_arm_table(found, two_sided=True).loc["augmented", "difference"]
    level = phrases.two_sided_level(test)
    text = (
        f"In all the subjects the difference, {treated} minus {control}, was "
        f"**{context.time(whole['estimate'])}** ({level} confidence interval "
        f"{context.interval(whole['lower'], whole['upper'])}). {phrases.claim(test)} was "
        f"{phrases.verdict(whole['p_value'] < test.alpha)}. The same analysis was repeated in each "
        "subgroup, with no adjustment for their number. The interaction p-value tests whether the "
        "difference is the same at every level of a variable, apart from any with too few events."
    )
    rows: list[list[Any]] = []
    for (variable, value), row in result.table.iterrows():
        first = not rows or rows[-1][-1] != variable
        interaction = result.interaction[variable]
        cells = estimate_cells(two_sided.iloc[len(rows)])
        cells[0] = "not estimable" if np.isnan(row["estimate"]) else cells[0]
        tested = p_value(interaction) if first and not np.isnan(interaction) else ""
        rows.append(
            [
                escape(variable) * first,
                escape(value),
                str(row["subjects"]),
                *cells[:2],
                tested,
                variable,
            ]
        )
    header = [
        "Variable",
        "Level",
        "Subjects",
        context.heading("Difference"),
        f"{level} interval",
        "Interaction p",
    ]
    notes = [
        f"{name} = {value}: {note}" for (name, value), note in result.table["note"].items() if note
    ]
    by = code.supplied("by", f"a table of {', '.join(map(repr, result.interaction.index))}")
    again = code.Source(
        "result = subgroup_analysis(analysis, X, y, by=by)",
        by.needs | {"from rmst_aug import subgroup_analysis"},
    )
    context = replace(context, model=result.overall)
    opening = f"{describe_measure(found, context)} {describe_comparison(found, context)}"
    paragraphs = [opening, text, table(header, [row[:-1] for row in rows], text=2)]
    warnings = [message for message in result.warnings if 'table["note"]' not in message]
    return finish(
        "Subgroup analysis",
        paragraphs,
        found,
        context,
        [*warnings, *notes],
        ["the subgroups"],
        [again],
    )
