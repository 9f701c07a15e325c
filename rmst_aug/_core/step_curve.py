"""A survival curve that falls in steps, and what a trial drawn from it would show."""

from typing import Self

import numpy as np
from scipy.optimize import brentq

from rmst_aug._core import SAME_TIME, TINY, Array, TimeFunction, Values

_LOG_RATIO_LIMIT = 12.0
_RAREST = 1e-100  # a probability of being at risk whose reciprocal can still be summed


class StepCurve:
    """The curve with discrete ``hazard`` at each sorted ``time``, and its area up to ``tau``.

    ``rmst`` is ∫ S from ``start`` to tau, and ``tail_area`` is A(t), the part of it after t.
    A time may repeat if only its first entry has a hazard. Negative times are padding.
    """

    start = 0.0

    def __init__(self, time: Array, hazard: Array, tau: float, start: float = 0.0) -> None:
        self.time, self.hazard, self.tau, self.start = time, hazard, tau, start
        self.survival = np.multiply.accumulate(1.0 - hazard, axis=-1)
        edges = np.maximum(time, start, dtype=float)
        np.minimum(edges, tau, out=edges)
        area, first = np.empty(edges.shape), edges[..., 0] - start
        np.subtract(edges[..., 1:], edges[..., :-1], out=area[..., :-1])
        area[..., -1] = tau - edges[..., -1]
        area *= self.survival
        self.tail_area = np.add.accumulate(area[..., ::-1], axis=-1, out=edges)[..., ::-1]
        self.rmst = first + self.tail_area[..., 0]

    @property
    def survival_before(self) -> Array:
        """S(t−) at each step."""
        start = np.ones_like(self.survival[..., :1])
        return np.concatenate([start, self.survival[..., :-1]], axis=-1)

    @property
    def free_of_event(self) -> "StepCurve":
        """The probability of not having had the event of interest, whose area is ``rmst``."""
        return self

    def at(self, time: Values, *, before: bool = False) -> Array:
        """S(t), or S(t−), of a single curve."""
        steps = self.time.searchsorted(time, side="left" if before else "right")
        return np.where(steps > 0, self.survival[steps - 1], 1.0)

    def isf(self, level: Array) -> Array:
        """When a single curve first falls to each level; infinity if it never does."""
        return np.append(self.time, np.inf)[np.searchsorted(-self.survival, -level)]

    def time_left(self, time: Array) -> Array:
        """What an event at each time takes from the area."""
        return self.tau - np.clip(time, self.start, self.tau)

    def cost(self, kappa: float = 1.0) -> Array:
        """A(t)/(1 − λ)^κ: how fast the area falls as the hazard at t rises."""
        divisor = 1.0 - self.hazard
        divisor += TINY
        if kappa != 1:
            divisor **= kappa
        return np.divide(self.tail_area, divisor, out=divisor)

    def causes(self, kappa: float = 1.0) -> list[tuple[Array, Array]]:
        """The hazard and the cost of each kind of event, that of interest first."""
        return [(self.hazard, self.cost(kappa))]

    def covariance_terms(self, other: Self, kappa: float = 1.0) -> Array:
        """Each step's part of n·Cov(this area, ``other``'s), were nobody censored.

        ``other`` is this curve at any horizon. For one kind of event the term is
        A A′ λ (1 − λ)^(1−2κ) / S(t−). Censoring divides it by G(t−).
        """
        ours = self.causes(kappa)
        theirs = ours if other is self else other.causes(kappa)
        product = sum(h * a * b for (h, a), (_, b) in zip(ours, theirs, strict=True))
        means = sum(h * a for h, a in ours) * sum(h * b for h, b in theirs)
        return (product - means) / np.maximum(self.survival_before, _RAREST)

    def variance(self, censoring: TimeFunction, kappa: float = 1.0) -> Values:
        """n times the area's variance in one arm, where ``censoring`` gives G(t−)."""
        followed = np.maximum(censoring(self.time), _RAREST)
        return np.sum(self.covariance_terms(self, kappa) / followed, axis=-1)

    def moments(self, censoring: TimeFunction, kappa: float = 1.0) -> Array:
        """The means of r², r³ and r⁴, along the first axis, for a subject's influence r = −m.

        With y = S(t−)G(t−) and C(t) = Σ cost·λ/y up to t, an event at t gives
        r = C(t) − cost/y, and leaving without one before the next step gives r = C(t).
        """
        at_risk = np.maximum(self.survival_before * censoring(self.time), 1e-30)
        causes = self.causes(kappa)
        gained = np.cumsum(sum(hazard * cost for hazard, cost in causes) / at_risk, axis=-1)
        leaves = at_risk * (1 - self.hazard)
        leaves[..., :-1] -= at_risk[..., 1:]
        fates = [(leaves, gained), *((at_risk * h, gained - cost / at_risk) for h, cost in causes)]
        moments = np.zeros((3, *gained.shape[:-1]))
        for probability, value in fates:
            term = probability * value
            for order in range(3):
                term = term * value
                moments[order] += term.sum(axis=-1)
        return moments

    def event_probability(self, censoring: TimeFunction) -> float:
        """The probability that a subject is seen to have the event of interest by tau."""
        seen = self.survival_before * self.causes()[0][0] * censoring(self.time)
        return float(seen[self.time <= self.tau].sum())

    def at_risk_probability(self, censoring: TimeFunction) -> float:
        """The probability that a subject is at risk at tau."""
        tau = np.array([self.tau])
        return float((self.at(tau, before=True) * censoring(tau))[0])

    def estimable_probability(self, n: int, censoring: TimeFunction) -> float:
        """The probability that one of n subjects reaches tau, or the last of them has an event."""
        reaches_tau = 1 - (1 - self.at_risk_probability(censoring)) ** n
        followed = censoring(self.time)
        ends_at_zero = (1 - self.survival * followed) ** n
        ends_at_zero -= (1 - self.survival_before * followed) ** n
        return min(1.0, float(reaches_tau + ends_at_zero[self.time < self.tau].sum()))

    def event_steps(self) -> Values:
        """An index of the entries at which something happens by tau.

        A batch's shorter rows repeat their last entry, which changes no area.
        """
        keep = (self.hazard > 0) & (self.time <= self.tau)
        keep[..., 0] = True
        if keep.ndim == 1:
            return keep
        places = np.where(keep, np.arange(keep.shape[1]), keep.shape[1] - 1)
        return np.arange(len(keep))[:, None], np.sort(places)[:, : keep.sum(axis=1).max()]

    def compact(self) -> "StepCurve":
        return self._rebuilt(self.event_steps(), self.tau, self.start)

    def restricted_to(self, tau: float, start: float | None = None) -> "StepCurve":
        return self._rebuilt(..., tau, self.start if start is None else start)

    def followed_by(self, tail: "StepCurve") -> "StepCurve":
        """This curve, then the hazards of one that starts where it ends."""
        time, hazard = np.append(self.time, tail.time), np.append(self.hazard, tail.hazard)
        return StepCurve(time, hazard, tail.tau, tail.start)

    def after(self, delay: float) -> Array:
        """The steps to which an effect with that delay applies."""
        return (self.time > delay * (1 + SAME_TIME)) | (delay == 0)

    def with_hazard_ratio(self, ratio: float, delay: float) -> "StepCurve":
        """The curve whose cumulative hazard grows ``ratio`` times as fast after ``delay``."""
        hazard = np.where(self.after(delay), 1 - (1 - self.hazard) ** ratio, self.hazard)
        return StepCurve(self.time, hazard, self.tau, self.start)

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

    def _rebuilt(self, steps: Values, tau: float, start: float) -> "StepCurve":
        return StepCurve(self.time[steps], self.hazard[steps], tau, start)


def hazards_of(survival: Array) -> Array:
    """The discrete hazards of a curve that starts from 1."""
    before = np.concatenate([np.ones_like(survival[..., :1]), survival[..., :-1]], axis=-1)
    return np.clip((before - survival) / np.maximum(before, TINY), 0.0, 1.0)
