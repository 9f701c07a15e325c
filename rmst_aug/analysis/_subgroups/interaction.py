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

# The events that a level must expect in its smallest arm, as is usual for chi-squared tests.
LEAST_EVENTS = 5
# Warn if a test at the nominal level would have a type I error a fifth too large.
_NOMINAL, _TOO_OFTEN = 0.05, 0.06


@dataclass(frozen=True)
class Interaction:
    """The test that the treatment effect is the same at every level of one variable.

    ``left_out`` lists the levels that have no estimate or too few events. ``error_rate`` is the
    approximate type I error of the test at a nominal 0.05. ``corrected`` is True for the
    small-sample F test of Johansen (1980), and False for Wald's chi-squared test.
    """

    p_value: float
    left_out: list[Any]
    error_rate: float
    corrected: bool

    @classmethod
    def of(
        cls, levels: Mapping[Any, tuple[float, LevelEffects] | None], corrected: bool
    ) -> "Interaction":
        """Return the test among the levels that have enough events; p is NaN if under two do.

        ``levels`` maps each level to the pair of its ``expected_events`` and its effects, or to
        None if the level has no estimate.
        """
        used = {}
        for level, estimated in levels.items():
            if estimated is not None:
                n_expected, level_effects = estimated
                if n_expected >= LEAST_EVENTS:
                    used[level] = level_effects
        left_out = [level for level in levels if level not in used]
        if len(used) < 2:
            return cls(np.nan, left_out, 0.0, corrected)
        # Stack each field of the levels' effects along a new first axis.
        effects = LevelEffects(*map(np.array, zip(*used.values(), strict=True)))
        rate = interaction_error_rate(effects, corrected, _NOMINAL)
        return cls(interaction_p_value(effects, corrected), left_out, rate, corrected)

    @property
    def rejects_too_often(self) -> bool:
        """Return whether the approximate type I error is above 0.06, for a nominal 0.05."""
        return self.error_rate > _TOO_OFTEN

    def warn(self, variable: Any) -> None:
        """Warn if levels of ``variable`` were left out, or if the type I error is too large."""
        test = f"The interaction test for {show([variable])}"
        if self.left_out:
            levels = f"{'level' if len(self.left_out) == 1 else 'levels'} {show(self.left_out)}"
            rest = "compares only the other levels"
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
                f"nominal {_NOMINAL:g}. The cause may be small levels, unequal arms, few events or "
                "many covariates.",
                SmallSampleWarning,
                remedy=f"{remedy} small levels.",
            )


def expected_events(events: Array, sizes: Array, basis: Array) -> Array:
    """Return the events expected in the smallest compared arm if the arms had equal risks.

    This is (total events) × (smallest arm's size) / (total size), over the arms that have a weight
    in ``basis`` (contrasts, arms). ``events`` and ``sizes`` have shape (..., arms). Expected events
    are used, and not observed ones, so that a large treatment effect cannot exclude a level.
    """
    compared = basis.any(axis=0)
    events, sizes = events[..., compared], sizes[..., compared]
    return events.sum(axis=-1) * sizes.min(axis=-1) / np.maximum(sizes.sum(axis=-1), 1)
