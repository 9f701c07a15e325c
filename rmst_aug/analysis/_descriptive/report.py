"""The descriptive survival table in words."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._text import code, phrases
from rmst_aug._text.context import ReportOptions
from rmst_aug._text.markdown import Markdown, counted, escape, number, p_value, percent, table
from rmst_aug.analysis._report import arm_name

_NOT_ESTIMABLE = "not estimable"


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SurvivalTables:
    """The tables of ``survival_summary``, which describes their columns.

    The first row of ``by_arm`` is the control's. The intervals have the level 1 − ``alpha``.
    """

    by_arm: pd.DataFrame
    landmarks: pd.DataFrame
    comparisons: pd.DataFrame
    alpha: float
    warnings: tuple[str, ...]


def survival_record(tables: SurvivalTables) -> tuple[str, dict[str, str]]:
    """Return the title and the labelled lines with which the result prints."""
    lines = {}
    for arm, row in zip(tables.by_arm.index, tables.by_arm.itertuples(), strict=True):
        counts = f"{counted(row.events, 'event')} in {counted(row.subjects, 'subject')}"
        lines[f"Arm {arm}"] = f"{counts}, median {_median_with_limits(row)}"
    for row in tables.comparisons.itertuples():
        test = "test not possible"
        if not np.isnan(row.logrank_p_value):
            test = p_value(row.logrank_p_value, "p")
        versus = f"{row.Index} against {tables.by_arm.index[0]}"
        lines[versus] = f"hazard ratio {_hazard_ratio(row)}, log-rank {test}"
    return f"Descriptive survival summary, with {percent(1 - tables.alpha)} intervals", lines


def survival_report(tables: SurvivalTables, context: ReportOptions) -> Markdown:
    """Return the tables as Markdown, with their method and the code that repeats them."""
    level, compared = percent(1 - tables.alpha), not tables.comparisons.empty
    opening = (
        "These numbers are **descriptive**: they accompany the primary analysis, and no conclusion "
        "of the trial rests on them. They use all the follow-up, and allow for no covariates, "
        "strata, interim looks or multiple comparisons."
    )
    if context.endpoint:
        opening = f"The endpoint is {escape(context.endpoint)}. {opening}"
    paragraphs = [opening, _arm_table(tables, level, context)]
    method = [
        "Survival is estimated by the Kaplan-Meier method, with Greenwood's variance and intervals "
        "on the log-log scale. A median is the first time at which the curve is at or below 0.5; "
        "where the curve equals 0.5 between two events, it is their midpoint. The median's limits "
        "come from the curve's limits by the same rule. Median follow-up is by the reverse "
        "Kaplan-Meier method. Censoring is assumed to be independent of the event time."
    ]
    if not tables.landmarks.empty:
        paragraphs += [
            f"The estimated probability of being free of the event, with {level} intervals:",
            _landmark_table(tables, context),
        ]
    if compared:
        paragraphs += [
            f"Against {arm_name(tables.by_arm.index[0])}, where a hazard ratio below 1 means a "
            "lower rate of events than in that arm:",
            _comparison_table(tables, level),
        ]
        method.append(
            "Each comparison uses only its two arms. The hazard ratio is from a Cox model with "
            "Efron's method for ties, and has a Wald interval. If the hazards are not "
            "proportional, that ratio is an average that depends on the length of follow-up."
        )
    method.append(phrases.credit([], [], "The estimates come from lifelines."))
    return phrases.assemble("Survival summary", paragraphs, tables.warnings, method, _code(tables))


def _arm_table(tables: SurvivalTables, level: str, context: ReportOptions) -> str:
    """Return the Markdown table of each arm's counts and medians. ``level`` is text, as "95%"."""
    header = ["Arm", "Subjects", "Events", "Censored"]
    median = f"Median in {escape(context.unit)}" if context.unit else "Median"
    header += [f"{median} ({level} interval)", context.heading("Median follow-up")]
    rows = [
        [
            escape(row.Index),
            *map(str, (row.subjects, row.events, row.censored)),
            _median_with_limits(row),
            _median(row.median_follow_up),
        ]
        for row in tables.by_arm.itertuples()
    ]
    return table(header, rows)


def _landmark_table(tables: SurvivalTables, context: ReportOptions) -> str:
    """Return the Markdown table of survival, with a row for each time and a column per arm."""
    times, arms = tables.landmarks.index.unique("time"), tables.by_arm.index
    estimates = tables.landmarks.to_numpy().reshape(len(arms), len(times), 3)
    rows = [
        [f"{time:.6g}", *(_landmark(*values) for values in estimates[:, position])]
        for position, time in enumerate(times)
    ]
    return table([context.heading("Time"), *map(arm_name, arms)], rows)


def _comparison_table(tables: SurvivalTables, level: str) -> str:
    """Return the Markdown table of hazard ratios and log-rank p-values against the control."""
    rows = [
        [
            escape(row.Index),
            _hazard_ratio(row),
            _NOT_ESTIMABLE if np.isnan(row.logrank_p_value) else p_value(row.logrank_p_value),
        ]
        for row in tables.comparisons.itertuples()
    ]
    return table(["Arm", f"Hazard ratio ({level} interval)", "Two-sided log-rank p"], rows)


def _code(tables: SurvivalTables) -> str:
    """Return the block of code that repeats this summary."""
    options: dict[str, Any] = {}
    if not tables.landmarks.empty:
        options["times"] = tables.landmarks.index.unique("time")
    if not tables.comparisons.empty:
        options["control"] = tables.by_arm.index[0]
    again = code.call("survival_summary", code.Source("y"), **options, alpha=tables.alpha)
    again = replace(again, needs=again.needs | {"from rmst_aug import survival_summary"})
    return code.block("y is make_outcome(time, event, arm).", [code.assigned("result", again)])


def _median(time: float) -> str:
    return "not reached" if np.isnan(time) else number(time)


def _median_with_limits(row: Any) -> str:
    """Return an arm's median and confidence limits as text, with words for any that are NaN."""
    if np.isnan([row.median, row.median_lower]).all():
        return "not reached"
    lower, upper = (
        _NOT_ESTIMABLE if np.isnan(limit) else number(limit)
        for limit in (row.median_lower, row.median_upper)
    )
    return f"{_median(row.median)} ({lower} to {upper})"


def _landmark(survival: float, lower: float, upper: float) -> str:
    """Return a survival probability and its confidence limits as percentages."""
    if np.isnan(survival):
        return "beyond follow-up"
    if survival in (0, 1):
        return f"{survival:.0%} (no interval)"
    return f"{survival:.1%} ({lower:.1%} to {upper:.1%})"


def _hazard_ratio(row: Any) -> str:
    """Return a hazard ratio and its confidence limits as text, or "not estimable"."""
    if np.isnan(row.hazard_ratio):
        return _NOT_ESTIMABLE
    return f"{number(row.hazard_ratio, 3)} ({number(row.lower, 3)} to {number(row.upper, 3)})"
