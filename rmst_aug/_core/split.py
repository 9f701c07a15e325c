"""Split a blinded trial's pooled curve into the arms that the planned effect implies."""

from dataclasses import dataclass

import numpy as np

from rmst_aug._core import TINY, Array, Values
from rmst_aug._core.competing import CompetingCurve
from rmst_aug._core.roots import root_between
from rmst_aug._core.step_curve import StepCurve, hazards_of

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

    def effect_at(self, tau: float) -> Values:
        return self.treated.restricted_to(tau).rmst - self.control.restricted_to(tau).rmst


class _Mixture:
    """Solves (1 − π)S₀ + πS₀^r = S for H = −log S₀, all given survival to ``delay``.

    The logarithm of the left side is convex in H, so Newton's method converges from any start.
    """

    def __init__(self, pooled: StepCurve, fraction: float, delay: float) -> None:
        self.pooled, self.fraction, self.applies = pooled, fraction, pooled.after(delay)
        later = np.cumprod(1 - pooled.hazard * self.applies, axis=-1)
        self.target = np.log(np.maximum(later, _FLOOR))
        # Each step's area, for a curve that does not fall after the delay.
        widths = -np.diff(pooled.time_left(pooled.time), append=0.0)
        self.area = widths * np.cumprod(1 - pooled.hazard * ~self.applies, axis=-1)

    def arms(self, ratio: Values) -> tuple[Array, Array]:
        """S₀ and S₀^r."""
        r, fraction = np.asarray(ratio)[..., None], self.fraction
        hazard = -self.target / (1 - fraction + fraction * r)
        for _ in range(_NEWTON_STEPS):
            control, treated = np.exp(-hazard), np.exp(-r * hazard)
            both = (1 - fraction) * control + fraction * treated
            gap = np.log(both) - self.target
            if np.abs(gap).max() < 1e-11:
                break
            hazard += gap * both / (both + (r - 1) * fraction * treated)
        return control, treated

    def effect(self, ratio: Values) -> Values:
        control, treated = self.arms(ratio)
        return np.sum((treated - control) * self.area, axis=-1)

    def split(self, ratio: Values) -> Split:
        pooled = self.pooled
        hazards = (np.where(self.applies, hazards_of(s), pooled.hazard) for s in self.arms(ratio))
        control, treated = (StepCurve(pooled.time, h, pooled.tau, pooled.start) for h in hazards)
        return Split(control, treated, ratio)


def split_by_ratio(pooled: StepCurve, fraction: float, ratio: float, delay: float) -> Split:
    """The arms with that hazard ratio after ``delay`` whose mixture is the pooled curve.

    With competing events the ratio is of the cause-specific hazard, and the arms share the
    other. That one then multiplies both arms' curves alike, so the rest splits as if alone.
    """
    if not isinstance(pooled, CompetingCurve):
        return _Mixture(pooled, fraction, delay).split(ratio)
    rate = _rate_of(pooled.hazard)
    other = rate * pooled.competing / (pooled.hazard + TINY)
    alone = StepCurve(pooled.time, -np.expm1(other - rate), pooled.tau, pooled.start)
    found, arms = split_by_ratio(alone, fraction, ratio, delay), []
    for arm in (found.control, found.treated):
        both = _rate_of(arm.hazard) + other
        hazard = -np.expm1(-both)
        competing = hazard * other / (both + TINY)
        arms.append(CompetingCurve(pooled.time, hazard, competing, pooled.tau, pooled.start))
    return Split(arms[0], arms[1], ratio)


def _rate_of(hazard: Array) -> Array:
    """A step's part of −log S."""
    return -np.log1p(-np.minimum(hazard, 1 - _FLOOR))


def split_by_effect(pooled: StepCurve, fraction: float, effect: float, delay: float) -> Split:
    """The split whose RMSTs differ by ``effect``, or come as near to that as any does."""
    mixture, towards = _Mixture(pooled, fraction, delay), -np.sign(effect)

    def surplus(size: Values) -> Values:
        return mixture.effect(np.exp(towards * size)) / effect - 1

    usual = np.ones(np.shape(pooled.rmst))
    far = np.where(surplus(usual) > 0, 0.0, _LOG_RATIO_LIMIT)
    return mixture.split(np.exp(towards * root_between(surplus, usual, far, 1e-8)))


def allocation_factor(control: Values, treated: Values, fraction: float) -> Values:
    """{(1 − π)v₁ + πv₀} / {πv₁ + (1 − π)v₀}: the trial's variance over the pooled sample's."""
    swapped = (1 - fraction) * treated + fraction * control
    return swapped / np.maximum(fraction * treated + (1 - fraction) * control, 1e-100)
