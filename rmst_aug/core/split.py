"""Split a blinded trial's pooled curve into the arms that the planned effect implies."""

from dataclasses import dataclass

import numpy as np

from rmst_aug.core import Array, Values
from rmst_aug.core.roots import root_between
from rmst_aug.core.step_curve import StepCurve, hazards_of

_LOG_RATIO_LIMIT = 6.0
_NEWTON_STEPS = 60
_FLOOR = 1e-13  # stands for a curve at 0


@dataclass(frozen=True)
class Split:
    control: StepCurve
    treated: StepCurve
    ratio: Values

    @property
    def effect(self) -> Values:
        return self.treated.rmst - self.control.rmst


def split_by_ratio(pooled: StepCurve, fraction: float, ratio: Values, delay: float) -> Split:
    """The S₀ with (1 − π)S₀ + πS₀^r = S, all given survival to ``delay``, and S₀^r.

    The logarithm of the left side is convex in H = −log S₀, so Newton's method cannot overshoot.
    """
    applies, r = pooled.after(delay), np.asarray(ratio)[..., None]
    target = np.log(np.maximum(np.cumprod(1 - pooled.hazard * applies, axis=-1), _FLOOR))
    hazard = -target / (1 - fraction + fraction * r)
    for _ in range(_NEWTON_STEPS):
        control, treated = (1 - fraction) * np.exp(-hazard), fraction * np.exp(-r * hazard)
        both = control + treated
        gap = np.log(both) - target
        hazard += gap * both / (control + r * treated)
        if gap.max() < 1e-9:
            break

    def arm(cumulative: Array) -> StepCurve:
        steps = np.where(applies, hazards_of(np.exp(-cumulative)), pooled.hazard)
        return StepCurve(pooled.time, steps, pooled.tau, pooled.start)

    return Split(arm(hazard), arm(r * hazard), ratio)


def split_by_effect(pooled: StepCurve, fraction: float, effect: Values, delay: float) -> Split:
    """The split whose RMSTs differ by ``effect``, or come as near to that as any does."""

    def gap(log_ratio: Values) -> Values:
        return split_by_ratio(pooled, fraction, np.exp(log_ratio), delay).effect - effect

    none = np.zeros(np.shape(pooled.rmst))
    log_ratio = root_between(gap, none, none - np.sign(effect) * _LOG_RATIO_LIMIT, 1e-9)
    return split_by_ratio(pooled, fraction, np.exp(log_ratio), delay)


def allocation_factor(control: Values, treated: Values, fraction: float) -> Values:
    """{(1 − π)v₁ + πv₀} / {πv₁ + (1 − π)v₀}: the trial's variance over the pooled sample's."""
    swapped = (1 - fraction) * treated + fraction * control
    return swapped / np.maximum(fraction * treated + (1 - fraction) * control, 1e-100)
