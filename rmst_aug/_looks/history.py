"""The record of a trial's looks: a plain table that survives a CSV file."""

import hashlib
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._looks.monitor import DECISIONS, Bounds
from rmst_aug._looks.rules import Rules
from rmst_aug.core import Array
from rmst_aug.inputs.frames import as_frame

COLUMNS = [
    "look",
    "cutoff",
    "tau",
    "enrolled",
    "events",
    "difference",
    "std_error",
    "information",
    "spending_time",
    "alpha_spent",
    "z",
    "efficacy_z",
    "futility_z",
    "decision",
    "design",
]
_NUMBERS = COLUMNS[:-2]
_HOW = (
    "Pass the history of the last look, whole: previous=result.history, or that table from a file."
)


def fingerprint(rules: Rules, start: float) -> str:
    """A code for what fixes the test. The size and the variance may change between looks."""
    test, grid = rules.hypothesis, np.array([0.2, 0.5, 0.8])
    lists: list[Any] = [
        rules.taus,
        rules.information,
        rules.cutoffs,
        rules.spending_times,
        rules.efficacy.by(grid),
    ]
    lists += [
        rules.futility and rules.futility.by(grid),
        [test.alpha, test.null, test.sides, rules.direction, start],
    ]
    text = ";".join("" if v is None else ",".join(f"{x:.6g}" for x in v) for v in lists)
    return "design-" + hashlib.sha256(text.encode()).hexdigest()[:10]


def read_looks(previous: Any, code: str) -> pd.DataFrame:
    """A history, checked against the design's ``code``."""
    table = as_frame(getattr(previous, "history", previous))
    if table is not None and "look" not in table:
        table = table.reset_index()
    if table is None or not set(COLUMNS) <= set(table.columns):
        raise ValueError(f"previous is not the history of an interim analysis. {_HOW}")
    table = table[COLUMNS].reset_index(drop=True)
    numbers = table[_NUMBERS].apply(pd.to_numeric, errors="coerce")
    unread = numbers.isna() & (table[_NUMBERS].notna() | (numbers.columns != "futility_z"))
    if unread.any(axis=None) or not table["decision"].isin(DECISIONS).all():
        raise ValueError(f"previous has entries that are missing or are not numbers. {_HOW}")
    table[_NUMBERS] = numbers
    if (table["design"] != code).any():
        raise ValueError(
            "previous comes from another design: the hypothesis, the horizons, the looks or the "
            "spending differ. Use the design with which those looks were taken."
        )
    if table["look"].tolist() != list(range(1, len(table) + 1)):
        raise ValueError(
            f"previous has the looks {table['look'].tolist()}, not each in order. {_HOW}"
        )
    return table


def read_history(previous: Any, code: str, cutoff: float) -> pd.DataFrame:
    """The earlier looks, if another may follow them on ``cutoff``."""
    if previous is None:
        return pd.DataFrame(columns=COLUMNS)
    table = read_looks(previous, code)
    stopped = table[~table["decision"].isin(["continue", "futility"])]
    if len(stopped):
        raise ValueError(
            f"The trial stopped at look {stopped['look'].iloc[0]}, with the decision "
            f"{stopped['decision'].iloc[0]!r}, so no alpha is left for another. Report that "
            "look's result, and describe later data with AugmentedRMST."
        )
    dates = np.append(table["cutoff"], cutoff)
    if (np.diff(dates) <= 0).any():
        raise ValueError(
            f"The looks are out of order: their cut-offs are {dates.tolist()}. Each must be later "
            "than the last. To repeat a look on corrected data, pass the history from before it."
        )
    return table


def bounds_of(history: pd.DataFrame, sides: int) -> Bounds:
    def column(name: str) -> Array:
        return history[name].to_numpy(float)

    efficacy, futility, time = map(column, ("efficacy_z", "futility_z", "spending_time"))
    return Bounds(efficacy, futility, time, column("alpha_spent") / sides)
