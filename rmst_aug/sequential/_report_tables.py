"""The tables of a look's report, and the appendix from which its boundary can be checked."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core import Array
from rmst_aug._core.boundaries import is_boundary
from rmst_aug._text.context import ReportOptions
from rmst_aug._text.markdown import bullets, counted, number, probability_text, table
from rmst_aug.planning._design import FittedDesign
from rmst_aug.planning._sequential_report import (
    describe_nominal_p,
    level_spent,
    nominal_p,
    z_text,
)
from rmst_aug.planning._stopping_rules import StoppingRules
from rmst_aug.sequential._against_plan import PlanComparison
from rmst_aug.sequential._data_lag import DataLag
from rmst_aug.sequential._history import EXTRA, completed
from rmst_aug.sequential._revisions import Revisions


@dataclass(frozen=True)
class LookDetails:
    """What a look's report needs besides its history."""

    counted_looks: Array  # the rows of the history that the boundary allowed for, today's included
    correlation: Array  # of those looks
    revisions: Revisions
    lag: DataLag


def describe_looks(
    result: Any, rules: StoppingRules, details: LookDetails | None, context: ReportOptions
) -> list[str]:
    """Return the committee's table, which has a column for each look, and its note."""
    looks, history = result.summary(), completed(result.history, rules)
    rows: dict[str, Any] = {}
    if looks["cutoff"].dtype.kind == "M":
        rows["Date"] = map("{:%Y-%m-%d}".format, looks["cutoff"])
    else:
        rows[context.heading("Date")] = map("{:.5g}".format, looks["cutoff"])
    if rules.growing:
        rows[context.heading("τ")] = map("{:g}".format, looks["tau"])
    rows["Subjects"] = map(str, looks["enrolled"])
    rows["Events by τ"] = map(str, looks["events"])
    if details is not None and len(looks) > 1:
        today = [*details.revisions.today.events, looks["events"].iloc[-1]]
        rows["Events by τ and that date, in today's data"] = map(str, today)
    if not rules.growing:  # a shorter horizon has a smaller variance, which is no progress
        rows["Information fraction"] = map("{:.3f}".format, looks["information_fraction"])
    rows["Follow-up fraction"] = [
        "not kept" if np.isnan(fraction) else f"{fraction:.3f}"
        for fraction in looks["follow_up_fraction"]
    ]
    rows["Alpha spent so far"] = map(level_spent, looks["alpha_spent"])
    rows |= _statistic_rows(looks, history["spending_time"].to_numpy() < 1, rules, context)
    if history["action"].notna().any():
        rows["The committee's action"] = [
            "not recorded" if pd.isna(action) else action for action in history["action"]
        ]
    note = (
        f"{describe_nominal_p(rules)} The observed difference is naive too. The follow-up fraction "
        "is the part of the final information that the design expects, given the entries and the "
        "date."
    )
    if not rules.growing:
        note += " The information fraction is the part that was observed."
    cells = [[title, *values] for title, values in rows.items()]
    return [table(["", *_look_titles(result, history)], cells), note]


def _look_titles(result: Any, history: pd.DataFrame) -> list[str]:
    """Return the heading of each look's column, which marks extra looks and the overrun."""
    titles = [
        f"Look {look} (extra)" if planned == EXTRA else f"Look {look}"
        for look, planned in zip(history["look"], history["planned_look"], strict=True)
    ]
    return [*titles[:-1], "Overrun"] if result.planned_look == "overrun" else titles


def _statistic_rows(
    looks: pd.DataFrame, is_interim: Array, rules: StoppingRules, context: ReportOptions
) -> dict[str, Any]:
    """Return each boundary and the observed statistic as z, as a nominal p and as a difference."""
    efficacy = looks["efficacy_z"]
    series = [("Efficacy boundary", efficacy, looks["efficacy_effect"], is_boundary(efficacy))]
    if rules.has_any_futility:  # at the final look it is only the efficacy boundary again
        present = is_boundary(looks["futility_z"]) & is_interim
        series.append(("Futility boundary", looks["futility_z"], looks["futility_effect"], present))
    series.append(("Observed", looks["z"], looks["difference"], np.full(len(looks), True)))
    rows: dict[str, Any] = {}
    for title, z, difference, present in series:
        cells = {f"{title}: z": [f"{value:.3f}" for value in z]}
        # A two-sided p-value has no sign, so it cannot describe a futility boundary.
        if title != "Futility boundary" or rules.hypothesis.sides == 1:
            cells[f"{title}: nominal p"] = [nominal_p(value, rules) for value in z.fillna(0)]
        cells[context.heading(f"{title}: difference")] = list(map(number, difference))
        rows |= {name: np.where(present, values, "none") for name, values in cells.items()}
    return rows


def describe_progress(result: Any, outlook: PlanComparison, reviewed: bool) -> str:
    """Return the table of observed against planned subjects and events, with its note.

    ``reviewed`` says whether the plan is that of a blinded review.
    """
    row, header = result.history.iloc[-1], "Planned at the review" if reviewed else "Planned"
    rows = [
        ["Subjects", str(row["enrolled"]), f"{outlook.planned_enrolled:.0f}"],
        ["Events by τ", str(row["events"]), f"{outlook.planned_events:.0f}"],
    ]
    note = (
        "Had their risk been as planned, the subjects enrolled would have had about "
        f"{counted(round(outlook.expected_events), 'event')}."
    )
    if reviewed and not outlook.has_reviewed_entries:
        note += " The review had no entry dates, so its enrolment is at the design's pace."
    return f"{table(['By this date', 'Observed', header], rows)}\n\n{note}"


def describe_lag(lag: DataLag, arms: list[str], context: ReportOptions) -> list[str]:
    """Return the table of each arm's time from the last contact to the cut-off, and its note."""
    recent = lag.of_recent_entrants
    figures = {
        "Recent entrants: median": [np.median(lags) if lags.size else np.nan for lags in recent],
        "Recent entrants: mean": [lags.mean() if lags.size else np.nan for lags in recent],
        "All, including dropouts: median": lag.medians,
    }
    rows = [
        [title, *("no such subject" if np.isnan(value) else number(value, 3) for value in values)]
        for title, values in figures.items()
    ]
    note = (
        "This table shows how current the data are, among the subjects who were censored before τ. "
        "Recent entrants are those who entered less than τ ago. Compare the arms by these "
        "subjects, because the others are mostly dropouts. If follow-up is more current in one "
        "arm, the difference is biased. The table cannot show events that are reported late."
    )
    return [table([context.heading("Time from last contact to the cut-off"), *arms], rows), note]


def conditional_powers(
    result: Any, outlook: PlanComparison | None
) -> dict[str, tuple[float, float]]:
    """Return (true difference, conditional power) for each assumption, by the assumption's name.

    They are the planned difference, any planned hazard ratio, and the current trend. The design's
    effect of interest comes first.
    """
    if outlook is None or outlook.projection is None:  # an earlier version stored this look
        return {"the planned difference": (np.nan, result.conditional_power)}
    effects = {"the planned difference": (outlook.difference, False)}
    if outlook.at_ratio is not None:
        ratio = {"the planned hazard ratio": (outlook.at_ratio, True)}
        effects = ratio | effects if outlook.holds_ratio else effects | ratio
    effects["the current trend"] = result.difference, outlook.holds_ratio
    power = outlook.projection.conditional_power
    return {
        name: (effect, power(result.z, effect, at_ratio))
        for name, (effect, at_ratio) in effects.items()
    }


def describe_prospects(
    result: Any, design: FittedDesign, outlook: PlanComparison | None, context: ReportOptions
) -> list[str]:
    """Return the report's section on conditional power, and on the later looks that it assumes."""
    meaning = (
        "Conditional power is the probability of crossing the efficacy boundary at a later look, "
        "if none stops for futility."
    )
    if np.isnan(result.conditional_power):
        return ["An earlier version stored this look without what conditional power needs."]
    if outlook is None or outlook.projection is None:
        return [
            f"{meaning} At the planned effect it is {probability_text(result.conditional_power)}."
        ]
    rows = [
        [f"Under {name}", number(effect), probability_text(power)]
        for name, (effect, power) in conditional_powers(result, outlook).items()
    ]
    if (ratios := design.stated_ratios) is not None:
        meaning += (
            " At the event risk observed so far, the planned hazard ratio of "
            f"{ratios.ratios[0]:g} gives the difference shown. The design's effect of interest is "
            f"the {'hazard ratio' if ratios.held else 'difference'}."
        )
    later = [
        f"{'The final look' if look == design.model.rules.n_looks else f'Look {look} of the plan'} "
        f"{context.when(row['cutoff'])}, with {row['enrolled']:.0f} subjects and an efficacy "
        f"boundary of {z_text(row['efficacy_z'])}."
        for look, row in result.later_looks.iterrows()
    ]
    return [
        table(["", context.heading("True difference"), "Conditional power"], rows),
        f"{meaning} Conditional power assumes that enrolment keeps its pace against the "
        "plan, and so:",
        bullets(later),
    ]


def describe_boundary_check(result: Any, rules: StoppingRules, details: LookDetails) -> list[str]:
    """Return all that a second programmer needs to compute this look's efficacy boundary."""
    history, counted_looks = completed(result.history, rules), details.counted_looks
    titles = np.array(_look_titles(result, history))[counted_looks].tolist()
    looks, agreement = history.iloc[counted_looks], np.append(details.revisions.agreement, 1.0)
    columns = {
        "": titles,
        "Spending time": map("{:.6f}".format, looks["spending_time"]),
        "Cumulative alpha": map("{:.10g}".format, looks["alpha_spent"]),
        "Efficacy boundary": [
            f"{z:.6f}" if is_boundary(z) else "none" for z in looks["efficacy_z"]
        ],
        "Agreement": map("{:.6f}".format, agreement[counted_looks]),
    }
    matrix = [
        [title, *map("{:.6f}".format, row)]
        for title, row in zip(titles, details.correlation, strict=True)
    ]
    stays, spent = "Z is below its boundary", "this look's increase in the cumulative alpha"
    if rules.hypothesis.sides == 2:
        stays, spent = "|Z| is below its boundary", f"half of {spent}"
    rule = (
        "Let the looks' statistics Z be jointly normal, with mean 0, variance 1 and the "
        f"correlation matrix below. This look's boundary b solves P({stays} at every earlier "
        f"look, and Z ≥ b at this look) = {spent}. The earlier boundaries are those that were "
        "used at the time. Futility boundaries are not binding, so they are left out."
    )
    source = (
        "The correlations are those of the subjects' influence functions in today's data, cut back "
        "to each look's date. Each has been multiplied by the agreements of its two looks. An "
        "agreement is 1 if today's data give the figures that the look recorded, and less if those "
        "data have changed."
    )
    looks_table = table(list(columns), zip(*columns.values(), strict=True))
    return [rule, looks_table, table(["Correlation", *titles], matrix), source]
