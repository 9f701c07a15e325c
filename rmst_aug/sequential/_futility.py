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
_MAX_DRIFT_RATIO = 1.05  # times the design's, which leaves room for the standard error's own noise


def is_adaptive(schedule: LookSchedule) -> bool:
    """Return whether the design always adapts the effect for beta spending to the observed data.

    It does if it spends by follow-up, or if its effect of interest is a hazard ratio. Under the
    defaults it does not, so that a trial which goes to plan keeps its planned boundaries.
    """
    ratios = schedule.design.stated_ratios
    return schedule.rules.spend_by == "follow-up" or (ratios is not None and ratios.held)


def risk_departs(schedule: LookSchedule, pooled: KaplanMeier, residuals: Array) -> Values:
    """Return whether the event risk differs from the plan's by more than chance, for each trial.

    The plan puts the RMST of both arms together between the control's RMST (no effect) and that
    plus the treated fraction times the planned difference. The risk departs if the ``pooled`` RMST
    is over 2.326 standard errors outside this range. The standard error is sqrt(Σ r²) / n, where
    the ``residuals`` r have the shape (..., subjects). This is the package's own rule; see
    "Futility" in docs/method.md.
    """
    model, ratios, tau = schedule.model, schedule.design.stated_ratios, pooled.curve.tau
    if ratios is not None:
        control, effect = ratios.arms.curves[0], ratios.arms.effects_at(tau)[0]
    elif model.pooled:  # after a blinded review, the plan's curve is already that of both arms
        control, effect = model.sample, 0.0
    else:
        control, effect = model.sample, schedule.effect_at(tau)
    planned_rmsts = control.restricted_to(tau).rmst + np.array([0, model.allocation[1] * effect])
    tolerance = _BEYOND_CHANCE * np.sqrt(np.sum(residuals**2, axis=-1)) / pooled.n
    return (pooled.curve.rmst > planned_rmsts.max() + tolerance) | (
        pooled.curve.rmst < planned_rmsts.min() - tolerance
    )


@dataclass(frozen=True)
class FutilityEffect:
    """The rule for the effect size that beta spending assumes, as a fraction of the planned one.

    Effects are measured from the null. The assumed effect is no larger than the difference that the
    design's hazard ratio gives with today's pooled curve. Its drift, the effect over the standard
    error, is also capped near the drift at the sample size that the design needs. Without the cap,
    all the beta would be spent on a trial that was almost sure to succeed.
    """

    applies: Values = False  # if not, the whole planned effect is assumed
    at_ratio: Values = 1.0  # the fraction that the design's hazard ratio gives with today's curve
    planned_std_error: Values = 1.0  # today's by the design, in a trial no larger than it needs

    @classmethod
    def of(
        cls, progress: FollowUpProgress, pooled: KaplanMeier, residuals: Array
    ) -> "FutilityEffect":
        """Return the rule at one look, from the fit of both arms together and its residuals.

        It applies if the design always adapts the effect (``is_adaptive``), or if the design states
        a hazard ratio and the observed risk is not the plan's (``risk_departs``).
        """
        schedule, tau = progress.schedule, pooled.curve.tau
        ratios, null = schedule.design.stated_ratios, schedule.rules.hypothesis.null
        applies, at_ratio = is_adaptive(schedule), 1.0
        if ratios is not None:
            applies = applies | risk_departs(schedule, pooled, residuals)
            planned_distance = schedule.effect_at(tau) - null
            if np.any(applies) and planned_distance != 0:
                arms = ratios.split(pooled.curve.compact(), schedule.model.settings)
                at_ratio = (arms.effects[..., 0] - null) / planned_distance
        model = schedule.design.model
        surplus = 1.0  # the trial's size over the size that the design needs, if that is above 1
        if np.any(applies) and model.is_detectable:
            surplus = max(schedule.n / model.required, 1)
        return cls(applies, at_ratio, progress.planned_std_error(tau) * np.sqrt(surplus))

    def kept(self, std_error: Values) -> Values:
        """Return the fraction of the planned effect that is assumed, given today's standard error.

        It is min(at_ratio, 1.05 × std_error / planned_std_error), limited to [0, 1]. It is 1 in a
        trial to which the rule does not apply.
        """
        fraction = np.minimum(self.at_ratio, _MAX_DRIFT_RATIO * std_error / self.planned_std_error)
        return np.where(self.applies, np.clip(fraction, 0.0, 1.0), 1.0)
