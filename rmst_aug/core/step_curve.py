"""A survival curve that falls in steps, and what a trial drawn from it would show."""

import numpy as np
from scipy.optimize import brentq

from rmst_aug.core import Array, TimeFunction, Values

TINY = 1e-300  # keeps 0/0 at 0: wherever a divisor below is 0, so is the area above it
_LOG_RATIO_LIMIT = 12.0


class StepCurve:
    """The curve with discrete ``hazard`` at each sorted ``time``, restricted to ``tau``.

    A time may repeat if only its first entry has a hazard. Negative times are padding.
    """

    def __init__(self, time: Array, hazard: Array, tau: float) -> None:
        self.time, self.hazard, self.tau = time, hazard, tau
        self.survival = np.multiply.accumulate(1.0 - hazard, axis=-1)
        edges = np.minimum(np.maximum(time, 0.0), tau)
        area = np.empty_like(edges)
        np.subtract(edges[..., 1:], edges[..., :-1], out=area[..., :-1])
        area[..., -1] = tau - edges[..., -1]
        area *= self.survival
        self.tail_area = np.add.accumulate(area[..., ::-1], axis=-1)[..., ::-1]
        self.rmst = edges[..., 0] + self.tail_area[..., 0]

    @property
    def survival_before(self) -> Array:
        """S(t−) at each step."""
        start = np.ones_like(self.survival[..., :1])
        return np.concatenate([start, self.survival[..., :-1]], axis=-1)

    def at(self, time: Values, *, before: bool = False) -> Array:
        """S(t), or S(t−), of a single curve."""
        steps = self.time.searchsorted(time, side="left" if before else "right")
        return np.where(steps > 0, self.survival[steps - 1], 1.0)

    def isf(self, level: Array) -> Array:
        """When a single curve first falls to each level; infinity if it never does."""
        return np.append(self.time, np.inf)[np.searchsorted(-self.survival, -level)]

    def variance(self, uncensored: TimeFunction, kappa: float = 1.0) -> Values:
        """n times the RMST's variance in one arm, where ``uncensored`` gives G(t−)."""
        at_risk = np.maximum(self.survival_before * uncensored(self.time), TINY)
        ties = np.maximum(1.0 - self.hazard, TINY) ** (1 - 2 * kappa)
        return np.sum(self.tail_area**2 * self.hazard * ties / at_risk, axis=-1)

    def event_chance(self, uncensored: TimeFunction) -> float:
        """The chance that a subject is seen to have an event by tau."""
        seen = self.survival_before * self.hazard * uncensored(self.time)
        return float(seen[self.time <= self.tau].sum())

    def estimable_chance(self, n: int, uncensored: TimeFunction) -> float:
        """The chance that one of n subjects reaches tau, or the last of them has an event."""
        tau = np.array([self.tau])
        reaches_tau = 1 - (1 - self.at(tau, before=True) * uncensored(tau)) ** n
        followed = uncensored(self.time)
        ends_at_zero = (1 - self.survival * followed) ** n
        ends_at_zero -= (1 - self.survival_before * followed) ** n
        return min(1.0, float(reaches_tau[0] + ends_at_zero[self.time < self.tau].sum()))

    def compact(self) -> "StepCurve":
        """A single curve without the entries at which nothing happens by tau."""
        keep = (self.hazard > 0) & (self.time <= self.tau)
        keep[0] = True
        return StepCurve(self.time[keep], self.hazard[keep], self.tau)

    def restricted_to(self, tau: float) -> "StepCurve":
        return StepCurve(self.time, self.hazard, tau)

    def followed_by(self, tail: "StepCurve") -> "StepCurve":
        """This curve, then the hazards of one that starts where it ends."""
        time, hazard = np.append(self.time, tail.time), np.append(self.hazard, tail.hazard)
        return StepCurve(time, hazard, tail.tau)

    def with_hazard_ratio(self, ratio: float, delay: float) -> "StepCurve":
        """The curve whose cumulative hazard grows ``ratio`` times as fast after ``delay``."""
        applies = (self.time > delay) | (delay == 0)
        hazard = np.where(applies, 1 - (1 - self.hazard) ** ratio, self.hazard)
        return StepCurve(self.time, hazard, self.tau)

    def effect_range(self, delay: float) -> tuple[float, float]:
        """The least and greatest change in RMST that a hazard ratio after ``delay`` gives."""
        return self._effect(_LOG_RATIO_LIMIT, delay), self._effect(-_LOG_RATIO_LIMIT, delay)

    def hazard_ratio_for(self, effect: float, delay: float) -> float:
        """The hazard ratio after ``delay`` that changes the RMST by ``effect``."""
        if effect == 0:
            return 1.0
        limit = _LOG_RATIO_LIMIT
        return float(np.exp(brentq(lambda x: self._effect(x, delay) - effect, -limit, limit)))

    def _effect(self, log_ratio: float, delay: float) -> float:
        return float(self.with_hazard_ratio(np.exp(log_ratio), delay).rmst - self.rmst)
