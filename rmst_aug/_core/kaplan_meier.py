"""The Kaplan-Meier curve of one sample, and each subject's residual m.

−m is the subject's influence on the RMST, so mean(m²)/n is the RMST's variance.
"""

from dataclasses import dataclass

import numpy as np

from rmst_aug._core import COMPETING, EVENT, Array, Values
from rmst_aug._core.competing import CompetingCurve
from rmst_aug._core.risk_sets import PADDING, Ties, sort_members
from rmst_aug._core.step_curve import StepCurve

KAPPA = {"greenwood": 1.0, "nelson-aalen": 0.5, "martingale": 0.0}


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
        """The events of interest by tau."""
        return self._count(EVENT)

    @property
    def n_competing(self) -> Values:
        return self._count(COMPETING)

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
        return np.where(self.event, PADDING, self.curve.time).max(axis=-1)

    @property
    def immature(self) -> Values:
        """Whether nobody has reached tau while some still could.

        The curve may be at 0 all the same, if the subject followed longest had an event.
        """
        short = self.last_time < self.curve.tau
        return short & (self.last_censored >= 0) if short.any() else short

    @property
    def varies(self) -> Values:
        """Whether the RMST's variance is above 0."""
        curve = self.curve
        if isinstance(curve, CompetingCurve):
            return curve.variance(np.ones_like) > 1e-14 * curve.tau**2
        return self.compensator[..., -1] > 0

    def at_risk(self, time: Values) -> Values:
        """Y(t) of a single sample."""
        return self.curve.time.size - self.curve.time.searchsorted(time)

    def censoring_survival(self, time: Array) -> Array:
        """The sample's own G(t−), where an event precedes a censoring at the same time."""
        if self.reaches_zero:  # nobody is left to be censored
            time = np.minimum(time, self.last_time)
        return self.at_risk(time) / self.n / self.curve.at(time, before=True)

    @property
    def censoring_survival_at_steps(self) -> Array:
        """The same at the curve's own times, for a batch too."""
        at_risk = np.arange(self.curve.time.shape[-1], 0.0, -1.0) / np.maximum(self.n, 1)[..., None]
        return np.minimum(at_risk / np.maximum(self.curve.survival_before, 1e-100), 1.0)

    def censoring_curve(self) -> StepCurve:
        """The sample's own G, as steps."""
        time = np.unique(self.curve.time)
        before = self.censoring_survival(np.append(time, np.inf))
        return StepCurve(time, np.clip(1 - before[1:] / before[:-1], 0, 1), self.curve.tau)

    def residuals(self, time: Array, event: Array) -> Array:
        """m for subjects from outside a single sample."""
        curve, at_risk = self.curve, self.at_risk(time)
        step = np.minimum(curve.time.size - at_risk, curve.time.size - 1)
        survival, left = curve.at(time, before=True), curve.time_left(time)
        after_step = curve.tail_area[step]
        if isinstance(curve, CompetingCurve):
            after_step = after_step + curve.spared[step] * curve.competing[step]
        tail_area = after_step + survival * (left - curve.time_left(curve.time[step]))
        scale = self.n / np.maximum(at_risk, 1) * (at_risk > 0)
        weight = np.where(curve.time[step] == time, self.weight[step], tail_area * scale)
        own = (event > 0) * weight - (event == COMPETING) * survival * left * scale
        return own - np.append(0.0, self.compensator)[curve.time.searchsorted(time, side="right")]

    def _count(self, cause: int) -> Values:
        return np.sum((self.event == cause) & (self.curve.time <= self.curve.tau), axis=-1)


def fit_kaplan_meier(
    time: Array,
    event: Array,
    tau: float,
    kappa: float = 1.0,
    member: Array | None = None,
    start: float = 0.0,
) -> tuple[KaplanMeier, Array]:
    """The curve of the subjects marked in ``member``, and m, which is 0 for the others.

    With w = A(t) / (Y(t)/n) / (1 − λ(t))^κ, m = Σ w dM, where dM is a subject's event less
    their hazard while at risk. A competing event takes off Σ S(t−)(τ − t) dM² / (Y(t)/n).
    """
    residual = np.zeros(time.size + 1)  # the last slot takes the padding
    shape = time.shape
    source, time, event, n = sort_members(time, event, member)
    at_risk = np.arange(time.shape[-1], 0.0, -1.0)
    ended = event.astype(bool, copy=False)
    ties = Ties(time, ended)
    hazard = ties.pooled(ended) / at_risk

    if event.dtype == bool:
        curve = StepCurve(time, hazard, tau, start)
    else:
        competes = event == COMPETING
        curve = CompetingCurve(time, hazard, ties.pooled(competes) / at_risk, tau, start)
    scale, weight = n[..., None] / at_risk, curve.cost(kappa)
    weight *= scale
    own, expected = ended * ties.spread(weight), weight * hazard
    if isinstance(curve, CompetingCurve):
        own -= competes * ties.spread(curve.spared * scale)
        expected -= curve.competing * curve.spared * scale
    compensator = np.add.accumulate(expected, axis=-1, out=scale)
    own -= compensator
    residual[source] = own
    return KaplanMeier(curve, n, event, weight, compensator), residual[:-1].reshape(shape)
