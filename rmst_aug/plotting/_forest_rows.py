"""What a forest plot lists for one analysis, or for its subgroups."""

from dataclasses import dataclass
from string import ascii_uppercase
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._sklearn.pipelines import fitted_step
from rmst_aug._sklearn.results import result_of
from rmst_aug._text.markdown import p_value
from rmst_aug.analysis._comparison import AnalysisResult
from rmst_aug.analysis._family import MultiArmResult
from rmst_aug.analysis._multi_arm import MultiArmRMST
from rmst_aug.analysis._report import method_title
from rmst_aug.analysis._subgroups.layout import Layout
from rmst_aug.analysis._subgroups.subgroups import SubgroupResult
from rmst_aug.analysis._tables import family_table, two_arm_table
from rmst_aug.analysis._two_arm import AugmentedRMST

_LONGEST_NAME = 12  # of an arm, above a column of counts; longer ones are given letters


@dataclass(frozen=True)
class Heading:
    """A line with no estimate, above the rows that it names."""

    text: str
    counts: tuple[tuple[str, str], ...] = ()  # each arm's name, and its events and subjects
    interaction: str = ""  # the interaction p-value, as it is printed
    bold: bool = True


@dataclass(frozen=True)
class Listed:
    """The rows that one analysis, or its subgroups, contributes to a forest plot."""

    layout: Layout  # the analysis, its comparisons and the names of its columns
    rows: list[dict[str, Any]]
    key: str  # the end of the footnote, which says which arm is which

    @classmethod
    def of(cls, name: str, fitted: Any, quantity: str) -> "Listed":
        """Return the rows of a ``fitted`` analysis or subgroup result, for one ``quantity``.

        A ``name`` that is not empty becomes a heading above the rows.
        """
        subgroups = isinstance(fitted, SubgroupResult)
        result = result_of(
            fitted if subgroups else fitted_step(fitted, AugmentedRMST, MultiArmRMST)
        )
        layout = Layout.of(result)
        if quantity != "difference" and (layout.multi_arm or subgroups):
            raise ValueError(
                "Multi-arm analyses and subgroups have only differences. Leave quantity out."
            )
        labels, key = list(map(str, layout.found.arms.labels)), ""
        if not layout.multi_arm:
            key = f" Treated: {labels[1]}. Control: {labels[0]}."
        if subgroups:
            arms = labels if layout.multi_arm else ["Control", "Treated"]
            if max(map(len, arms)) > _LONGEST_NAME:
                arms = list(ascii_uppercase[: len(arms)])
                key = "".join(f"\n{arm}: {label}" for arm, label in zip(arms, labels, strict=True))
            rows = _subgroup_rows(fitted, layout, arms)
        elif layout.multi_arm:
            rows = _family_rows(result)
        else:
            rows = _two_arm_rows(result, quantity)
        if name:
            for row in rows:
                row["name"] = ": ".join(filter(None, (name, row["name"])))
                row["headings"] = (Heading(name), *row["headings"])
        return cls(layout, rows, key)


def _row(name: str, method: str, values: pd.Series, **shown: Any) -> dict[str, Any]:
    """Return one row of the plot's table, with the estimate and limits in ``values``.

    ``shown`` holds what is printed beside it: its label, headings, counts or note.
    """
    estimates = values[["estimate", "lower", "upper"]]
    return {"name": name, "method": method, **estimates, "headings": (), **shown}


def _method_label(comparison: AnalysisResult, method: str) -> str:
    """Return a method's label. With a model of censoring, the unadjusted one is called plain."""
    plain = method == "unadjusted" and comparison.min_uncensored is not None
    return "Plain Kaplan-Meier" if plain else method_title(comparison, method)


def _two_arm_rows(comparison: AnalysisResult, quantity: str) -> list[dict[str, Any]]:
    """Return a row for each method, unadjusted or augmented, with its two-sided interval."""
    summary = two_arm_table(comparison, two_sided=True)
    naive = {"note": "naive: ignores the looks"} if comparison.naive else {}
    return [
        _row(
            "",
            method,
            summary.loc[method, quantity],
            label=_method_label(comparison, method),
            **naive,
        )
        for method in comparison.methods
    ]


def _family_rows(result: MultiArmResult) -> list[dict[str, Any]]:
    """Return a row for each comparison of a multi-arm analysis, and each method."""
    comparison, rows = result.comparison, []
    tables = {method: family_table(result, method, two_sided=True) for method in comparison.methods}
    for k, title in enumerate(result.family.titles):
        for method, table in tables.items():
            shown: dict[str, Any] = {"label": title}
            if len(tables) > 1:
                shown = {"label": _method_label(comparison, method), "headings": (Heading(title),)}
            rows.append(_row(title, method, table.iloc[k], **shown))
    return rows


def _subgroup_rows(result: SubgroupResult, layout: Layout, arms: list[str]) -> list[dict[str, Any]]:
    """Return the rows for all subjects and then for each subgroup, one for each comparison.

    ``arms`` has the short names of the arms, which head the columns of counts.
    """
    comparison, titles, rows = layout.found, layout.family.titles, []
    if isinstance(layout.family.index, pd.MultiIndex):
        titles = [
            f"{arms[weights.argmax()]} − {arms[weights.argmin()]}"
            for weights in layout.family.weights
        ]

    def add(name: str, level: str, counts: list[str], table: pd.DataFrame, *above: Heading) -> None:
        """Append a subgroup's rows, with each arm's counts, under the headings ``above``."""
        by_arm = tuple(zip(arms, counts, strict=False))
        for title, (_, values) in zip(titles, table.iterrows(), strict=True):
            shown: dict[str, Any] = {"label": level, "counts": by_arm, "headings": above}
            if layout.multi_arm:
                shown = {
                    "label": title,
                    "headings": (*above, Heading(level, by_arm, bold=not above)),
                }
            if np.isnan(values["estimate"]):
                shown["note"] = "not estimable"
            named = ": ".join(filter(None, (name, title)))
            rows.append(_row(named, list(comparison.methods)[-1], values, **shown))

    counts = [f"{fit.n_events}/{fit.n}" for fit in comparison.curves]
    add(f"All (n = {comparison.augmented.sizes.sum()})", "All subjects", counts, layout.overall())
    has_counts = layout.count_columns[0] in result.table  # a result of 0.2.0 has no counts
    for first in range(0, len(result.table), len(titles)):
        (variable, level, *_), row = result.table.index[first], result.table.iloc[first]
        p, size = result.interaction[variable], f"(n = {row['subjects']})"
        add(
            f"{variable} = {level} {size}",
            str(level) if has_counts else f"{level} {size}",
            layout.events_of_subjects(row) if has_counts else [],
            result.two_sided_table.iloc[first : first + len(titles)],
            Heading(str(variable), interaction="not tested" if np.isnan(p) else p_value(p)),
        )
    return rows
