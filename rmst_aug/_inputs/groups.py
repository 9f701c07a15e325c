"""Read groups: of the columns that a selector takes together, and of subjects."""

import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core import Array
from rmst_aug._inputs.columns import did_you_mean, plain_repr, show
from rmst_aug._inputs.frames import as_frame, is_polars
from rmst_aug._inputs.outcome import Outcome
from rmst_aug._inputs.tables import read_per_subject

MOST_LEVELS = 100  # a variable with more values is a measurement, and defines no subgroups


def read_feature_groups(groups: Any, names: list[str]) -> dict[str, list[int]]:
    """Return each candidate's name and its columns' positions in X, in the order of X.

    A candidate is what the selector adds in one step: a group from ``feature_groups``, or a column
    that is in no group. ``names`` are the columns of X.
    """
    if callable(groups):
        by_group: dict[str, list[int]] = {}
        for position, name in enumerate(names):
            by_group.setdefault(str(groups(name)), []).append(position)
        return by_group
    if isinstance(groups, Mapping):
        named = [(str(name), _positions(columns, names)) for name, columns in groups.items()]
    elif groups is None or (_is_list(groups) and all(map(_is_list, groups))):
        members = [_positions(columns, names) for columns in ([] if groups is None else groups)]
        named = [("+".join(names[p] for p in positions), positions) for positions in members]
    else:
        raise ValueError(
            "feature_groups must be a dict from a name to its columns, a list of lists of "
            f"columns, or a function from a column's name to its group's, not {plain_repr(groups)}."
        )
    grouped = [position for _, positions in named for position in positions]
    taken = set(grouped)
    if len(taken) < len(grouped):
        repeated = sorted({names[p] for p in grouped if grouped.count(p) > 1})
        raise ValueError(f"feature_groups lists {show(repeated)} twice. Give a column one group.")
    named += [(name, [position]) for position, name in enumerate(names) if position not in taken]
    candidates = dict(sorted(named, key=lambda item: min(item[1])))
    if len(candidates) < len(named):
        raise ValueError("A group in feature_groups has another column's name. Rename the group.")
    return candidates


def read_keep(keep: Any, candidates: dict[str, list[int]], names: list[str]) -> list[int]:
    """Return the positions among ``candidates`` of those that ``keep`` forces into the selection.

    ``keep`` names groups or columns. Keeping a column keeps its whole group.
    """
    if keep is None:
        return []
    titles = list(candidates)
    owner = {p: number for number, positions in enumerate(candidates.values()) for p in positions}
    forced = [
        titles.index(item) if item in titles else owner[_position(item, names, "keep")]
        for item in (keep if _is_list(keep) else [keep])
    ]
    return list(dict.fromkeys(forced))


def read_subgroups(by: Any, outcome: Outcome, X: Any) -> dict[Any, dict[Any, Array]]:
    """Return the positions of each subgroup's subjects, as ``{variable: {level: rows}}``.

    The levels are in their declared order for a categorical, and are otherwise sorted.
    """
    frame = as_frame(by.to_frame() if isinstance(by, pd.Series) else by)
    if frame is None or not frame.shape[1] or frame.columns.has_duplicates:
        raise ValueError(
            'by must be a DataFrame of grouping columns with different names, as df[["sex"]] is.'
        )
    subgroups = {}
    for name, values in frame.items():
        column = read_per_subject(by[name] if is_polars(by) else values, "by", outcome, X)
        column.refuse_missing('Give those subjects a level of their own, such as "Unknown".')
        column.refuse_near_duplicates()
        column = column.as_labels()
        codes = np.unique(column.codes).tolist()
        if len(codes) > min(MOST_LEVELS, len(outcome) / 10):
            raise ValueError(
                f"{column.title} has {len(codes)} values, too many for subgroups (the limit is "
                f"{MOST_LEVELS}, or a tenth of the subjects). Make a few levels with pandas.cut."
            )
        if not column.declared:
            # Numbers come before text, so that the two are never compared.
            codes.sort(key=lambda code: (isinstance(column.labels[code], str), column.labels[code]))
        subgroups[name] = {column.labels[c]: np.flatnonzero(column.codes == c) for c in codes}
    return subgroups


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def _positions(columns: Any, names: list[str]) -> list[int]:
    """Return the positions in X of one group's columns, which must be at least one."""
    listed = columns if _is_list(columns) else [columns]
    positions = [_position(column, names, "feature_groups") for column in listed]
    if not positions:
        raise ValueError("A group in feature_groups has no columns. Remove it.")
    return positions


def _position(column: Any, names: list[str], parameter: str) -> int:
    """Return the position in X of a column that ``parameter`` gives by name or number."""
    if isinstance(column, str) and column in names:
        return names.index(column)
    is_position = isinstance(column, numbers.Integral) and not isinstance(column, bool)
    if is_position and 0 <= int(column) < len(names):
        return int(column)
    raise ValueError(
        f"{parameter} names {plain_repr(column)}, which is neither a column of X ({show(names)}) "
        'nor the position of one. Behind a transformer, set_output(transform="pandas") keeps the '
        f"names.{did_you_mean(column, names)}"
    )
