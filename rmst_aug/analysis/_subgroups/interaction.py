"""Test whether a variable's levels share one effect, and say when the test cannot be trusted."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.heterogeneity import LevelEffects, interaction_error_rate, interaction_p_value
from rmst_aug._inputs.columns import show
from rmst_aug._warn import warn
from rmst_aug.exceptions import SmallSampleWarning

LEAST_EVENTS = 5  # in a level's smallest arm, if its events fell evenly; Cochran's rule for tables
_NOMINAL, _TOO_OFTEN = 0.05, 0.06


@dataclass(frozen=True)
class Interaction:
    """One variable's test."""

    p_value: float
    left_out: list[Any]
    error_rate: float  # about how often it rejects wrongly at the usual level
    corrected: bool

    @classmethod
    def of(
        cls, levels: Mapping[Any, tuple[float, LevelEffects] | None], corrected: bool
    ) -> "Interaction":
        """Each level has its ``expected_events`` and its effects, or None if it has no estimate."""
        used = {k: v[1] for k, v in levels.items() if v is not None and v[0] >= LEAST_EVENTS}
        left_out = [level for level in levels if level not in used]
        if len(used) < 2:
            return cls(np.nan, left_out, 0.0, corrected)
        effects = LevelEffects(*map(np.array, zip(*used.values(), strict=True)))
        rate = interaction_error_rate(effects, corrected, _NOMINAL)
        return cls(interaction_p_value(effects, corrected), left_out, rate, corrected)

    @property
    def rejects_too_often(self) -> bool:
        return self.error_rate > _TOO_OFTEN

    def warn(self, variable: Any) -> None:
        test = f"The interaction test for {show([variable])}"
        if self.left_out:
            levels = f"{'level' if len(self.left_out) == 1 else 'levels'} {show(self.left_out)}"
            rest = "is of the other levels alone"
            if np.isnan(self.p_value):
                rest = "is NaN, since fewer than two levels remain"
            warn(
                f"{test} leaves out {levels}. A level needs an estimate, and enough events by tau "
                f"to expect {LEAST_EVENTS} in its smallest arm, or its variance is unreliable. The "
                f"p-value {rest}.",
                SmallSampleWarning,
                remedy="Pool small levels to test them all.",
            )
        if self.rejects_too_often:
            remedy = "Pool" if self.corrected else "Set small_sample=True, or pool"
            warn(
                f"{test} would wrongly reject about {self.error_rate:.2g} of trials, for a "
                f"nominal {_NOMINAL:g}. Small levels, unequal arms, few events or many covariates "
                "do that.",
                SmallSampleWarning,
                remedy=f"{remedy} small levels.",
            )


def expected_events(events: Array, sizes: Array, basis: Array) -> Array:
    """Those of the smallest arm that is compared, if the compared arms shared theirs by size.

    Sharing them out means that a large effect keeps no level out.
    """
    compared = basis.any(axis=0)
    events, sizes = events[..., compared], sizes[..., compared]
    return events.sum(axis=-1) * sizes.min(axis=-1) / np.maximum(sizes.sum(axis=-1), 1)
