"""Test whether a variable's levels share one effect, and say when the test cannot be trusted."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rmst_aug._core import Array, Values
from rmst_aug._core.augmentation import Influences
from rmst_aug._core.contrasts import DIFFERENCE, contrast
from rmst_aug._core.heterogeneity import interaction_error_rate, interaction_p_value
from rmst_aug._inputs.columns import show
from rmst_aug._warn import warn
from rmst_aug.exceptions import SmallSampleWarning

LEAST_EVENTS = 5  # in a level's smaller arm, if its events fell evenly; Cochran's rule for tables
_NOMINAL, _TOO_OFTEN = 0.05, 0.06


@dataclass(frozen=True)
class Interaction:
    """One variable's test."""

    p_value: float
    left_out: list[Any]
    error_rate: float  # about how often it rejects wrongly at the usual level
    corrected: bool

    @classmethod
    def of(cls, levels: Mapping[Any, Array | None], corrected: bool) -> "Interaction":
        """Each level has its ``level_facts``, or None if it has no estimate."""
        used = {k: v for k, v in levels.items() if v is not None and v[0] >= LEAST_EVENTS}
        left_out = [level for level in levels if level not in used]
        if len(used) < 2:
            return cls(np.nan, left_out, 0.0, corrected)
        _, estimates, errors, fair_errors, df, skewness = np.transpose(list(used.values()))
        p_value = interaction_p_value(estimates, errors, df if corrected else None)
        plain = None if corrected else errors
        rate = interaction_error_rate(fair_errors, df, skewness, plain, _NOMINAL)
        return cls(p_value, left_out, rate, corrected)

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
                f"to expect {LEAST_EVENTS} in its smaller arm, or its variance is unreliable. The "
                f"p-value {rest}. Pool small levels to test them all.",
                SmallSampleWarning,
            )
        if self.rejects_too_often:
            remedy = "Pool" if self.corrected else "Set small_sample=True, or pool"
            warn(
                f"{test} would wrongly reject about {self.error_rate:.2g} of trials, for a "
                f"nominal {_NOMINAL:g}. Small levels, unequal arms, few events or many covariates "
                f"do that. {remedy} small levels.",
                SmallSampleWarning,
            )


def level_facts(
    found: Influences, plain: Influences, shares: Array, events: Values, corrected: bool
) -> Array:
    """What the test needs of one level, along the last axis.

    They are the events expected in the smaller arm, the estimate and its error, and the corrected
    error, degrees of freedom and skewness. The events are those of both arms shared out, so that a
    large effect keeps no level out. An uncorrected fit is corrected with the mean leverage.
    """
    tested = fair = contrast(found, DIFFERENCE, corrected)
    if not corrected:
        own_part = (1 / shares - 1) * np.asarray(found.rank)[..., None] / found.n
        held_out = replace(found, psi=found.psi + plain.psi * own_part[..., None])
        fair = contrast(held_out, DIFFERENCE, True)
    expected = (events * found.observed_shares.min(axis=-1))[..., None]
    spread = fair.std_error, fair.null_distribution.df, 6 * fair.null_distribution.shift
    return np.concatenate([expected, tested.estimate, tested.std_error, *spread], axis=-1)
