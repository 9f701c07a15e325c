"""The effect under which beta is spent, when the trial's events are not those of its plan.

With few events the planned difference over a small standard error overstates the drift, and the
futility boundary would rise just when the trial needs all its follow-up.
"""

from dataclasses import dataclass

import numpy as np

from rmst_aug._core import Array, Values
from rmst_aug._core.kaplan_meier import KaplanMeier
from rmst_aug.planning._schedule import Schedule
from rmst_aug.sequential._progress import Progress

_BEYOND_CHANCE = 2.326  # standard errors: 1% in each direction
_MOST_DRIFT = 1.05  # times the design's, which leaves room for the standard error's own noise


def is_adaptive(schedule: Schedule) -> bool:
    """False under the defaults, with which a trial on plan must keep its boundaries."""
    stated = schedule.stated_ratio
    return schedule.rules.spend_by == "follow-up" or (stated is not None and stated.held)


def risk_departs(schedule: Schedule, pooled: KaplanMeier, residuals: Array) -> Values:
    """Whether the pooled RMST is, beyond chance, neither the plan's nor that with no effect."""
    plan, stated, tau = schedule.timing.plan, schedule.stated_ratio, pooled.curve.tau
    control = plan.control if stated is None else stated.arms.control
    effect = schedule.effect_at(tau) * (not plan.pooled)
    if stated is not None:
        effect = stated.arms.effect_at(tau)
    planned = control.restricted_to(tau).rmst + np.array(
        [0, plan.settings.treated_fraction * effect]
    )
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
    planned_error: Values = 1.0

    @classmethod
    def of(cls, progress: Progress, pooled: KaplanMeier, residuals: Array) -> "FutilityEffect":
        schedule, tau = progress.schedule, pooled.curve.tau
        stated, null = schedule.stated_ratio, schedule.rules.hypothesis.null
        applies, at_ratio = is_adaptive(schedule), 1.0
        if stated is not None:
            applies = applies | risk_departs(schedule, pooled, residuals)
            if np.any(applies) and (planned := schedule.effect_at(tau) - null):
                fraction = schedule.timing.plan.settings.treated_fraction
                at_ratio = (stated.difference_in(pooled.curve.compact(), fraction) - null) / planned
        surplus = max(schedule.n / schedule.needed(), 1.0) if np.any(applies) else 1.0
        return cls(applies, at_ratio, progress.planned_error(tau) * np.sqrt(surplus))

    def kept(self, error: Values) -> Values:
        kept = np.minimum(self.at_ratio, _MOST_DRIFT * error / self.planned_error)
        return np.where(self.applies, np.clip(kept, 0.0, 1.0), 1.0)
