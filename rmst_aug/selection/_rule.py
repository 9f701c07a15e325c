"""A selector's parameters, checked against the columns that it chooses from."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rmst_aug._core import Array
from rmst_aug._inputs import parameters
from rmst_aug._inputs.groups import read_feature_groups, read_keep


@dataclass(frozen=True)
class SelectionRule:
    """The candidates of a forward selection, and the rule that stops it.

    A candidate is a column of X, or a group of columns that enter together.
    """

    candidates: dict[str, list[int]]  # each one's positions in X
    forced: list[int]  # the candidates in ``keep``, which enter first
    wanted: int | None  # how many candidates to choose; None stops by ``tol``
    tol: float  # the least variance reduction for which another candidate enters
    center: bool  # whether the covariates are centred

    @classmethod
    def of(cls, selector: Any, names: list[str]) -> "SelectionRule":
        """Return the selector's checked parameters, for an X whose columns have those ``names``."""
        center = parameters.check_flag("center", selector.center)
        tol = parameters.check_number(
            "tol, a fraction of the variance,", selector.tol, 0, 1, closed=True
        )
        candidates = read_feature_groups(selector.feature_groups, names)
        forced = read_keep(selector.keep, candidates, names)
        wanted = _read_count(selector.n_features_to_select, len(forced), len(candidates))
        return cls(candidates, forced, wanted, tol, center)

    def groups(self, owners: Array) -> list[Array]:
        """Return the positions of each candidate's columns in the encoded matrix.

        A categorical column of X is encoded as several indicators. ``owners`` is sorted, and gives
        for each encoded column the position in X that it comes from.
        """
        n_columns = sum(map(len, self.candidates.values()))
        starts = np.searchsorted(owners, np.arange(n_columns + 1))
        return [
            np.concatenate([np.arange(starts[p], starts[p + 1]) for p in positions])
            for positions in self.candidates.values()
        ]

    def is_optional(self, step: int) -> bool:
        """Return whether the selection may stop before that step, which is counted from 1.

        It may not if the step's candidate is forced, or if the user fixed the number of steps.
        """
        return self.wanted is None and step > len(self.forced)


def _read_count(wanted: Any, n_forced: int, n_candidates: int) -> int | None:
    """Return ``n_features_to_select`` as a checked count, or None if it is "auto"."""
    if isinstance(wanted, str) and wanted == "auto":
        return None
    count = parameters.check_count('n_features_to_select, unless "auto",', wanted)
    if not n_forced <= count <= n_candidates:
        raise ValueError(
            f"n_features_to_select={count} must lie between the {n_forced} in keep and the "
            f"{n_candidates} feature(s) to choose from."
        )
    return count
