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
    found: AnalysisResult  # in all the subjects
    family: Family
    multi_arm: bool

    @classmethod
    def of(cls, result: AnalysisResult | MultiArmResult) -> "Layout":
        if isinstance(result, MultiArmResult):
            return cls(result.comparison, result.family, True)
        return cls(result, Family(pd.Index([""]), DIFFERENCE, None), False)

    @property
    def count_columns(self) -> list[str]:
        arms = self.found.arms.labels if self.multi_arm else ("control", "treated")
        return [f"{count}_{arm}" for arm in arms for count in ("subjects", "events")]

    def events_of_subjects(self, row: pd.Series) -> list[str]:
        """Each arm's counts in a row of the table, as in 12/40."""
        return [f"{events}/{n}" for n, events in row[self.count_columns].to_numpy().reshape(-1, 2)]

    def estimates(self, tested: Contrasts | None) -> dict[str, Array]:
        """Each column's values, one for each comparison."""
        if tested is None:
            return dict.fromkeys(_COLUMNS, np.full(len(self.family.weights), np.nan))
        test = self.found.settings.hypothesis
        adjusted = multiplicity.adjust(test, tested, self.family.multiplicity)
        ends = test.two_sided.interval(tested, adjusted.critical_value)
        values = (*multiplicity.simultaneous(test, tested, adjusted), *ends)
        return dict(zip(_COLUMNS, values, strict=True))

    def overall(self) -> pd.DataFrame:
        """The comparisons in all the subjects, with both ends to each interval."""
        columns = self.estimates(self.found.tested(self.family.weights))
        ends = {end: columns[f"two_sided_{end}"] for end in ("lower", "upper")}
        return pd.DataFrame(columns | ends)

    def stacked(self, groups: Mapping[Any, Mapping[str, Any]], names: list[str]) -> pd.DataFrame:
        """The groups' columns in one table. A group's key is a tuple, with those ``names``."""
        keys, own = list(groups), self.family.index
        if self.multi_arm:
            comparisons = own if isinstance(own, pd.MultiIndex) else [(name,) for name in own]
            keys = [(*key, *comparison) for key in keys for comparison in comparisons]
            names = [*names, *own.names]
        index = pd.MultiIndex.from_tuples(keys, names=names)
        table = pd.concat([pd.DataFrame(columns) for columns in groups.values()])
        return table.set_axis(index if names[1:] else index.get_level_values(0))


def level_notes(table: pd.DataFrame) -> list[str]:
    notes = {key[:2]: note for key, note in table["note"].items() if note}
    return [f"{variable} = {level}: {note}" for (variable, level), note in notes.items()]
