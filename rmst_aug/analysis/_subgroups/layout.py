"""The rows and columns of a subgroup table. Two arms are a family of one comparison."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core import Array, multiplicity
from rmst_aug._core.contrasts import DIFFERENCE, Contrasts
from rmst_aug.analysis._comparison import AnalysisResult
from rmst_aug.analysis._family import Family, MultiArmResult

_COLUMNS = (*multiplicity.COLUMNS, "two_sided_lower", "two_sided_upper")


@dataclass(frozen=True)
class Layout:
    """The comparisons that each subgroup repeats, and the table columns that hold them.

    ``found`` is the analysis of all the subjects. ``family`` holds the comparisons, of which a
    two-arm trial has one. ``multi_arm`` says whether the analysis is a ``MultiArmRMST``.
    """

    found: AnalysisResult
    family: Family
    multi_arm: bool

    @classmethod
    def of(cls, result: AnalysisResult | MultiArmResult) -> "Layout":
        """Return the layout for the result of a two-arm or a multi-arm analysis."""
        if isinstance(result, MultiArmResult):
            return cls(result.comparison, result.family, True)
        return cls(result, Family(pd.Index([""]), DIFFERENCE, None), False)

    @property
    def count_columns(self) -> list[str]:
        """Return the names of the columns that count each arm's subjects and events."""
        arms = self.found.arms.labels if self.multi_arm else ("control", "treated")
        return [f"{count}_{arm}" for arm in arms for count in ("subjects", "events")]

    def events_of_subjects(self, row: pd.Series) -> list[str]:
        """Return each arm's events and subjects in a row of the table, as text such as "12/40"."""
        return [f"{events}/{n}" for n, events in row[self.count_columns].to_numpy().reshape(-1, 2)]

    def estimates(self, tested: Contrasts | None) -> dict[str, Array]:
        """Return the estimates, intervals and p-values of one group of subjects, by column name.

        Each array has shape (comparisons,), and is NaN if ``tested`` is None. The intervals and
        ``p_adjusted`` allow for the comparisons within this group only.
        """
        if tested is None:
            return dict.fromkeys(_COLUMNS, np.full(len(self.family.weights), np.nan))
        hypothesis = self.found.settings.hypothesis
        adjusted = multiplicity.adjust(hypothesis, tested, self.family.multiplicity)
        two_sided_limits = hypothesis.two_sided.interval(tested, adjusted.critical_value)
        values = (*multiplicity.simultaneous(hypothesis, tested, adjusted), *two_sided_limits)
        return dict(zip(_COLUMNS, values, strict=True))

    def overall(self) -> pd.DataFrame:
        """Return the table of the comparisons in all the subjects, with two-sided intervals."""
        columns = self.estimates(self.found.tested(self.family.weights))
        ends = {end: columns[f"two_sided_{end}"] for end in ("lower", "upper")}
        return pd.DataFrame(columns | ends)

    def stacked(self, groups: Mapping[Any, Mapping[str, Any]], names: list[str]) -> pd.DataFrame:
        """Return one table with a row for each group and comparison.

        ``groups`` maps a key such as (variable, level) to that group's columns, and ``names`` names
        the parts of the key. A multi-arm table adds the comparison to the index.
        """
        keys, comparison_index = list(groups), self.family.index
        if self.multi_arm:
            comparisons = (
                comparison_index
                if isinstance(comparison_index, pd.MultiIndex)
                else [(name,) for name in comparison_index]
            )
            keys = [(*key, *comparison) for key in keys for comparison in comparisons]
            names = [*names, *comparison_index.names]
        index = pd.MultiIndex.from_tuples(keys, names=names)
        table = pd.concat([pd.DataFrame(columns) for columns in groups.values()])
        return table.set_axis(index if len(names) > 1 else index.get_level_values(0))


def level_notes(table: pd.DataFrame) -> list[str]:
    """Return "variable = level: note" once for each subgroup that has a note in the table."""
    notes = {key[:2]: note for key, note in table["note"].items() if note}
    return [f"{variable} = {level}: {note}" for (variable, level), note in notes.items()]
