"""The effect under which beta is spent, when the trial's events are not those of its plan.

With few events the planned difference over a small standard error overstates the drift, and the
futility boundary would rise just when the trial needs all its follow-up.
"""

from dataclasses import dataclass

import numpy as np

from rmst_aug._core import Array, Values
from rmst_aug._core.kaplan_meier import KaplanMeier
from rmst_aug.planning._schedule import LookSchedule
from rmst_aug.sequential._progress import FollowUpProgress

_BEYOND_CHANCE = 2.326  # standard errors: 1% in each direction
_MOST_DRIFT = 1.05  # times the design's, which leaves room for the standard error's own noise


def is_adaptive(schedule: LookSchedule) -> bool:
    """False under the defaults, with which a trial on plan must keep its boundaries."""
    stated = schedule.design.stated_ratios
    return schedule.rules.spend_by == "follow-up" or (stated is not None and stated.held)


def risk_departs(schedule: LookSchedule, pooled: KaplanMeier, residuals: Array) -> Values:
    """Whether the pooled RMST is, beyond chance, neither the plan's nor that with no effect."""
    model, stated, tau = schedule.model, schedule.design.stated_ratios, pooled.curve.tau
    control, effect = model.sample, schedule.effect_at(tau) * (not model.pooled)
    if stated is not None:
        control, effect = stated.arms.curves[0], stated.arms.effects_at(tau)[0]
    planned = control.restricted_to(tau).rmst + np.array([0, model.allocation[1] * effect])
    reach = _BEYOND_CHANCE * np.sqrt(np.sum(residuals**2, axis=-1)) / pooled.n
    return (pooled.curve.rmst > planned.max() + reach) | (pooled.curve.rmst < planned.min() - reach)


@dataclass(frozen=True)
class FutilityEffect:
    """How much of the planned effect's distance from the null futility assumes, at one look.

    It is no more than the stated hazard ratio makes of the pooled curve. Nor may the drift pass
    that of the size which the design needs: beta would then be spent in full on a trial that was
    all but sure to succeed.
    """

    applies: Values = False
    at_ratio: Values = 1.0
    planned_std_error: Values = 1.0

    @classmethod
    def of(
        cls, progress: FollowUpProgress, pooled: KaplanMeier, residuals: Array
    ) -> "FutilityEffect":
        schedule, tau = progress.schedule, pooled.curve.tau
        stated, null = schedule.design.stated_ratios, schedule.rules.hypothesis.null
        applies, at_ratio = is_adaptive(schedule), 1.0
        if stated is not None:
            applies = applies | risk_departs(schedule, pooled, residuals)
            if np.any(applies) and (planned := schedule.effect_at(tau) - null):
                at_ratio = (
                    stated.split(pooled.curve.compact(), schedule.model.settings).effects[..., 0]
                    - null
                ) / planned
        design = schedule.design.model
        surplus = (
            max(schedule.n / design.required, 1) if np.any(applies) and design.is_detectable else 1
        )
        return cls(applies, at_ratio, progress.planned_std_error(tau) * np.sqrt(surplus))

    def kept(self, std_error: Values) -> Values:
        kept = np.minimum(self.at_ratio, _MOST_DRIFT * std_error / self.planned_std_error)
        return np.where(self.applies, np.clip(kept, 0.0, 1.0), 1.0)
