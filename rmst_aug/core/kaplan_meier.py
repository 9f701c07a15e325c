"""The Kaplan-Meier curve of one sample, and each subject's residual m.

−m is the subject's influence on the RMST, so mean(m²)/n is the RMST's variance.
"""

from dataclasses import dataclass

import numpy as np

from rmst_aug.core import Array, Values
from rmst_aug.core.step_curve import TINY, StepCurve

KAPPA = {"greenwood": 1.0, "nelson-aalen": 0.5, "martingale": 0.0}
_PADDING = -1.0  # a time before every real one, so never at risk


@dataclass(frozen=True)
class KaplanMeier:
    """A fitted curve with one entry per subject, in order of time."""

    curve: StepCurve
    n: Values
    event: Array
    weight: Array
    compensator: Array

    @property
    def n_events(self) -> Values:
        """The events by tau."""
        return np.sum(self.event & (self.curve.time <= self.curve.tau), axis=-1)

    @property
    def last_time(self) -> Values:
        return self.curve.time[..., -1]

    @property
    def reaches_zero(self) -> Values:
        return self.curve.survival[..., -1] == 0

    @property
    def estimable(self) -> Values:
        return (self.last_time >= self.curve.tau) | self.reaches_zero

    @property
    def last_censored(self) -> Values:
        """The latest time at which a subject was censored; negative if none was."""
        return np.where(self.event, _PADDING, self.curve.time).max(axis=-1)

    @property
    def immature(self) -> Values:
        """Whether nobody has reached tau while some still could.

        The curve may be at 0 all the same, if the subject followed longest had an event.
        """
        return (self.last_time < self.curve.tau) & (self.last_censored >= 0)

    @property
    def varies(self) -> Values:
        """Whether the RMST's variance is above 0."""
        return self.compensator[..., -1] > 0

    def at_risk(self, time: Values) -> Values:
        """Y(t) of a single sample."""
        return self.curve.time.size - self.curve.time.searchsorted(time)

    def uncensored(self, time: Array) -> Array:
        """The sample's own G(t−), where an event precedes a censoring at the same time."""
        if self.reaches_zero:  # nobody is left to be censored
            time = np.minimum(time, self.last_time)
        return self.at_risk(time) / self.n / self.curve.at(time, before=True)

    def censoring_curve(self) -> StepCurve:
        """The sample's own G, as steps."""
        time = np.unique(self.curve.time)
        before = self.uncensored(np.append(time, np.inf))
        return StepCurve(time, np.clip(1 - before[1:] / before[:-1], 0, 1), self.curve.tau)

    def residuals(self, time: Array, event: Array) -> Array:
        """m for subjects from outside a single sample."""
        curve, at_risk = self.curve, self.at_risk(time)
        step = np.minimum(curve.time.size - at_risk, curve.time.size - 1)
        gap = np.minimum(curve.time[step], curve.tau) - np.minimum(time, curve.tau)
        tail_area = curve.tail_area[step] + curve.at(time, before=True) * gap
        between = tail_area * self.n / np.maximum(at_risk, 1) * (at_risk > 0)
        weight = np.where(curve.time[step] == time, self.weight[step], between)
        passed = np.searchsorted(curve.time, time, side="right")
        return event * weight - np.append(0.0, self.compensator)[passed]


def fit_kaplan_meier(
    time: Array, event: Array, tau: float, kappa: float = 1.0, member: Array | None = None
) -> tuple[KaplanMeier, Array]:
    """The curve of the subjects marked in ``member``, and m, which is 0 for the others."""
    residual = np.zeros(time.size + 1)  # the last slot takes the padding
    shape = time.shape
    source, time, event, n = _sort_members(time, event, member)
    at_risk = np.arange(time.shape[-1], 0.0, -1.0)
    deaths, first_of_tie = _pool_ties(time, event)

    curve = StepCurve(time, deaths / at_risk, tau)
    weight = curve.tail_area / at_risk
    weight *= n[..., None]
    if kappa:
        weight /= (1.0 - curve.hazard + TINY) ** kappa
    compensator = np.add.accumulate(weight * curve.hazard, axis=-1)
    own_weight = weight if first_of_tie is None else weight.take(first_of_tie)
    residual[source] = event * own_weight - compensator
    return KaplanMeier(curve, n, event, weight, compensator), residual[:-1].reshape(shape)


def _sort_members(
    time: Array, event: Array, member: Array | None
) -> tuple[Array, Array, Array, Values]:
    """Flat positions, times and events of each trial's members by time, and their count.

    Trials with fewer members than the largest are padded in front, at position −1.
    """
    members = np.arange(time.size) if member is None else member.ravel().nonzero()[0]
    if time.ndim == 1:
        source = members.take(time.take(members).argsort())
        return source, time.take(source), event.take(source), np.intp(source.size)
    n = np.diff(members.searchsorted(np.arange(0, time.size + 1, time.shape[1])))
    width = max(int(n.max()), 1)
    real = np.arange(width) >= width - n[:, None]
    source, packed = np.full(real.shape, -1), np.full(real.shape, _PADDING)
    source[real], packed[real] = members, time.take(members)
    order = packed.argsort(axis=1)
    order += np.arange(0, order.size, width)[:, None]
    source = source.take(order)
    return source, packed.take(order), event.take(source) & real, n


def _pool_ties(time: Array, event: Array) -> tuple[Array, Array | None]:
    """Move each time's events to its first entry; give every entry that flat position."""
    tied = time[..., 1:] == time[..., :-1]
    if not np.count_nonzero(tied & (event[..., 1:] | event[..., :-1])):
        return event, None
    opens = np.ones(time.shape, dtype=bool)
    opens[..., 1:] = ~tied
    starts = np.flatnonzero(opens)
    deaths = np.zeros(time.size)
    deaths[starts] = np.add.reduceat(event.ravel(), starts, dtype=float)
    first = np.repeat(starts, np.diff(starts, append=time.size))
    return deaths.reshape(time.shape), first.reshape(time.shape)
