"""A survival curve that falls in steps, and the variance of its RMST in a planned trial.

S is the survival function, λ the discrete hazard, and G the probability of not being censored. An
argument named ``censoring`` is a function that gives G(t−).
"""

from typing import Self

import numpy as np
from scipy.optimize import brentq

from rmst_aug._core import SAME_TIME, TINY, Array, TimeFunction, Values

_LOG_RATIO_LIMIT = 12.0  # hazard ratios are sought within e^±12, far beyond any real effect
_RAREST = 1e-100  # a probability of being at risk whose reciprocal can still be summed


class StepCurve:
    """A survival curve with a discrete ``hazard`` λ at each sorted ``time``, and its RMST.

    The arrays have the shape (steps,), or (trials, steps) for a batch. ``survival`` is S(t), the
    product of 1 − λ up to t. ``rmst`` is the area under S from ``start`` to ``tau``, and
    ``tail_area`` is A(t), the part of that area after each step. A time may repeat if only its
    first entry has a hazard. Negative times only pad the shorter rows of a batch.
    """

    start = 0.0  # the default for a stored curve that has no such attribute

    def __init__(self, time: Array, hazard: Array, tau: float, start: float = 0.0) -> None:
        self.time, self.hazard, self.tau, self.start = time, hazard, tau, start
        self.survival = np.multiply.accumulate(1.0 - hazard, axis=-1)
        # The area of a step is its survival times its width within the window. This runs for
        # every fit, so the arrays are reused in place.
        edges = np.maximum(time, start, dtype=float)
        np.minimum(edges, tau, out=edges)
        area, area_before_first_step = np.empty(edges.shape), edges[..., 0] - start
        np.subtract(edges[..., 1:], edges[..., :-1], out=area[..., :-1])
        area[..., -1] = tau - edges[..., -1]
        area *= self.survival
        self.tail_area = np.add.accumulate(area[..., ::-1], axis=-1, out=edges)[..., ::-1]
        self.rmst = area_before_first_step + self.tail_area[..., 0]

    @property
    def survival_before(self) -> Array:
        """Return S(t−), the survival just before each step."""
        start = np.ones_like(self.survival[..., :1])
        return np.concatenate([start, self.survival[..., :-1]], axis=-1)

    @property
    def free_of_event(self) -> "StepCurve":
        """Return the curve of the probability of not having had the event of interest.

        Its area is ``rmst``. Without competing events it is this curve itself.
        """
        return self

    def at(self, time: Values, *, before: bool = False) -> Array:
        """Return S(t) at each ``time``, or S(t−) with ``before``. It is not for a batch."""
        steps = self.time.searchsorted(time, side="left" if before else "right")
        return np.where(steps > 0, self.survival[steps - 1], 1.0)

    def isf(self, level: Array) -> Array:
        """Return when a single curve first falls to each level, or infinity if it never does."""
        return np.append(self.time, np.inf)[np.searchsorted(-self.survival, -level)]

    def time_left(self, time: Array) -> Array:
        """Return how much of the window from ``start`` to ``tau`` lies after each ``time``."""
        return self.tau - np.clip(time, self.start, self.tau)

    def cost(self, kappa: float = 1.0) -> Array:
        """Return A(t)/{1 − λ(t)}^κ at each step, where A(t) is the area after t.

        With κ = 1 this is minus the derivative of the RMST with respect to the hazard λ(t), and it
        leads to Greenwood's variance. κ = 1/2 and κ = 0 give the two variances of Hattori and Uno
        (2025).
        """
        divisor = 1.0 - self.hazard
        divisor += TINY
        if kappa != 1:
            divisor **= kappa
        return np.divide(self.tail_area, divisor, out=divisor)

    def causes(self, kappa: float = 1.0) -> list[tuple[Array, Array]]:
        """Return a pair of arrays for each kind of event: its hazard and its ``cost`` at each step.

        The cost is how fast the RMST falls as that hazard rises. The event of interest comes first.
        """
        return [(self.hazard, self.cost(kappa))]

    def covariance_terms(self, other: Self, kappa: float = 1.0) -> Array:
        """Return each step's term of n × Cov(this RMST, ``other``'s RMST), without censoring.

        ``other`` is this same curve with any horizon. Let λ_c be the hazard of cause c, and let a_c
        and b_c be its ``cost`` in the two curves. The multinomial covariance of the hazards gives

            {Σ λ_c a_c b_c − (Σ λ_c a_c)(Σ λ_c b_c)} / S(t−).

        For one cause this is A A′ λ (1 − λ)^(1−2κ) / S(t−), where A and A′ are the two areas after
        t. Censoring divides the term by G(t−).
        """
        ours = self.causes(kappa)
        theirs = ours if other is self else other.causes(kappa)
        product = sum(h * a * b for (h, a), (_, b) in zip(ours, theirs, strict=True))
        means = sum(h * a for h, a in ours) * sum(h * b for h, b in theirs)
        return (product - means) / np.maximum(self.survival_before, _RAREST)

    def variance(self, censoring: TimeFunction, kappa: float = 1.0) -> Values:
        """Return n times the variance of the RMST in one arm of n subjects.

        It is the sum of the ``covariance_terms``, each divided by G(t−) from ``censoring``. This is
        the discrete form of ∫ A² dΛ/(S G), under "From two curves" in docs/method.md.
        """
        followed = np.maximum(censoring(self.time), _RAREST)
        return np.sum(self.covariance_terms(self, kappa) / followed, axis=-1)

    def moments(self, censoring: TimeFunction, kappa: float = 1.0) -> Array:
        """Return the means of r², r³ and r⁴, as (3, ...), for a subject's influence r on the RMST.

        r is minus the residual m. Let y = S(t−)G(t−) be the probability of being at risk, where
        ``censoring`` gives G(t−), and let C(t) be the sum of cost × λ/y up to t. An event at t
        gives r = C(t) − cost/y. Leaving without an event before the next step gives r = C(t). The
        means weight these outcomes by their probabilities.
        """
        at_risk = np.maximum(self.survival_before * censoring(self.time), 1e-30)
        causes = self.causes(kappa)
        compensator = np.cumsum(sum(hazard * cost for hazard, cost in causes) / at_risk, axis=-1)
        censored = at_risk * (1 - self.hazard)
        censored[..., :-1] -= at_risk[..., 1:]
        outcomes = [
            (censored, compensator),
            *((at_risk * h, compensator - cost / at_risk) for h, cost in causes),
        ]
        moments = np.zeros((3, *compensator.shape[:-1]))
        for probability, value in outcomes:
            term = probability * value
            for order in range(3):
                term = term * value
                moments[order] += term.sum(axis=-1)
        return moments

    def event_probability(self, censoring: TimeFunction) -> float:
        """Return the probability of an observed event of interest by tau: Σ S(t−) λ(t) G(t−)."""
        seen = self.survival_before * self.causes()[0][0] * censoring(self.time)
        return float(seen[self.time <= self.tau].sum())

    def at_risk_probability(self, censoring: TimeFunction) -> float:
        """Return the probability that a subject is at risk at tau: S(τ−) G(τ−)."""
        tau = np.array([self.tau])
        return float((self.at(tau, before=True) * censoring(tau))[0])

    def estimable_probability(self, n: int, censoring: TimeFunction) -> float:
        """Return the probability that the RMST can be estimated in an arm of n subjects.

        It can if some subject is at risk at tau. It also can if the longest observed time is an
        event before tau, because the Kaplan-Meier curve then ends at 0.
        """
        reaches_tau = 1 - (1 - self.at_risk_probability(censoring)) ** n
        followed = censoring(self.time)
        ends_at_zero = (1 - self.survival * followed) ** n
        ends_at_zero -= (1 - self.survival_before * followed) ** n
        return min(1.0, float(reaches_tau + ends_at_zero[self.time < self.tau].sum()))

    def event_steps(self) -> Values:
        """Return an index that selects the first step, and the steps with a hazard up to tau.

        For one curve it is a mask, and for a batch a pair of row and column indices. A batch's
        shorter rows are filled with their last entry, which changes no area.
        """
        keep = (self.hazard > 0) & (self.time <= self.tau)
        keep[..., 0] = True
        if keep.ndim == 1:
            return keep
        places = np.where(keep, np.arange(keep.shape[1]), keep.shape[1] - 1)
        return np.arange(len(keep))[:, None], np.sort(places)[:, : keep.sum(axis=1).max()]

    def compact(self) -> "StepCurve":
        """Return the same curve up to tau, without the steps at which nothing happens."""
        return self._rebuilt(self.event_steps(), self.tau, self.start)

    def restricted_to(self, tau: float, start: float | None = None) -> "StepCurve":
        """Return the same curve with the horizon ``tau``, and optionally a new ``start``."""
        return self._rebuilt(..., tau, self.start if start is None else start)

    def followed_by(self, tail: "StepCurve") -> "StepCurve":
        """Return this curve continued by the hazards of ``tail``, with the window of ``tail``.

        ``tail`` must begin where this curve ends.
        """
        time, hazard = np.append(self.time, tail.time), np.append(self.hazard, tail.hazard)
        return StepCurve(time, hazard, tail.tau, tail.start)

    def after(self, delay: float) -> Array:
        """Return a mask of the steps after ``delay``, to which a delayed effect applies.

        Without a delay it marks every step, even one at time 0.
        """
        return (self.time > delay * (1 + SAME_TIME)) | (delay == 0)

    def with_hazard_ratio(self, ratio: float, delay: float) -> "StepCurve":
        """Return the curve whose cumulative hazard grows ``ratio`` times as fast after ``delay``.

        Each discrete hazard λ after the delay becomes 1 − (1 − λ)^ratio.
        """
        hazard = np.where(self.after(delay), 1 - (1 - self.hazard) ** ratio, self.hazard)
        return StepCurve(self.time, hazard, self.tau, self.start)

    def effect_range(self, delay: float) -> tuple[float, float]:
        """Return the range of changes in RMST that a hazard ratio after ``delay`` can give."""
        return self._effect(_LOG_RATIO_LIMIT, delay), self._effect(-_LOG_RATIO_LIMIT, delay)

    def hazard_ratio_for(self, effect: float, delay: float) -> float:
        """Return the hazard ratio after ``delay`` that changes the RMST by ``effect``.

        ``effect`` must lie within ``effect_range``.
        """
        if effect == 0:
            return 1.0
        limit = _LOG_RATIO_LIMIT
        return float(np.exp(brentq(lambda x: self._effect(x, delay) - effect, -limit, limit)))

    def _effect(self, log_ratio: float, delay: float) -> float:
        """Return the change in RMST from the hazard ratio exp(``log_ratio``) after ``delay``."""
        return float(self.with_hazard_ratio(np.exp(log_ratio), delay).rmst - self.rmst)

    def _rebuilt(self, steps: Values, tau: float, start: float) -> "StepCurve":
        """Return a curve of this class with only the indexed ``steps``, and the given window."""
        return StepCurve(self.time[steps], self.hazard[steps], tau, start)


def hazards_of(survival: Array) -> Array:
    """Return the discrete hazards 1 − S(t)/S(t−) along the last axis, with S starting at 1."""
    before = np.concatenate([np.ones_like(survival[..., :1]), survival[..., :-1]], axis=-1)
    return np.clip((before - survival) / np.maximum(before, TINY), 0.0, 1.0)
