"""The Kaplan-Meier curve of one sample, and each subject's residual m.

A subject's influence on the RMST is −m/n, so the RMST has the variance Σm²/n². See "One sample" in
docs/method.md.
"""

from dataclasses import dataclass

import numpy as np

from rmst_aug._core import COMPETING, EVENT, Array, Values
from rmst_aug._core.competing import CompetingCurve
from rmst_aug._core.risk_sets import PADDING, Ties, sort_members
from rmst_aug._core.step_curve import StepCurve

# The exponent κ of each variance estimator. It matters most when event times are tied.
KAPPA = {"greenwood": 1.0, "nelson-aalen": 0.5, "martingale": 0.0}


@dataclass(frozen=True)
class KaplanMeier:
    """A fitted Kaplan-Meier curve, whose arrays have one entry for each subject in order of time.

    In a batch, the arrays have a row for each trial, and shorter rows are padded in front.
    """

    curve: StepCurve
    n: Values  # the number of subjects
    event: Array  # each subject's event indicator, or the code of the cause
    weight: Array  # w(t) of ``fit_kaplan_meier``, at each subject's time
    compensator: Array  # Σ wλ up to each subject's time: the expected part of the residual

    @property
    def n_events(self) -> Values:
        """Return the number of events of interest up to and including tau."""
        return self._count(EVENT)

    @property
    def n_competing(self) -> Values:
        """Return the number of competing events up to and including tau."""
        return self._count(COMPETING)

    @property
    def last_time(self) -> Values:
        """Return the longest observed time, whether it is an event or a censoring."""
        return self.curve.time[..., -1]

    @property
    def reaches_zero(self) -> Values:
        """Return whether the curve ends at 0, because the last subjects at risk had events."""
        return self.curve.survival[..., -1] == 0

    @property
    def estimable(self) -> Values:
        """Return whether the RMST is defined: a subject reaches tau, or the curve reaches 0."""
        return (self.last_time >= self.curve.tau) | self.reaches_zero

    @property
    def last_censored(self) -> Values:
        """Return the latest censoring time, or a negative number if nobody was censored."""
        return np.where(self.event, PADDING, self.curve.time).max(axis=-1)

    @property
    def immature(self) -> Values:
        """Return whether nobody is followed to tau, and at least one subject is censored.

        More follow-up could then change the curve. This holds even if the curve has fallen to 0
        because the subject with the longest time had an event.
        """
        ends_before_tau = self.last_time < self.curve.tau
        return (
            ends_before_tau & (self.last_censored >= 0)
            if ends_before_tau.any()
            else ends_before_tau
        )

    @property
    def varies(self) -> Values:
        """Return whether the estimated variance of the RMST is above 0."""
        curve = self.curve
        if isinstance(curve, CompetingCurve):
            return curve.variance(np.ones_like) > 1e-14 * curve.tau**2
        return self.compensator[..., -1] > 0

    def at_risk(self, time: Values) -> Values:
        """Return Y(t), the number of subjects observed until t or later. It is not for a batch."""
        return self.curve.time.size - self.curve.time.searchsorted(time)

    def censoring_survival(self, time: Array) -> Array:
        """Return G(t−), the estimated probability of not being censored before each time.

        It is Y(t)/{n S(t−)}, where Y is the number at risk. This equals the Kaplan-Meier estimate
        for censoring in which an event comes before a censoring at the same time. It is not for a
        batch.
        """
        if self.reaches_zero:  # nobody is left to be censored
            time = np.minimum(time, self.last_time)
        return self.at_risk(time) / self.n / self.curve.at(time, before=True)

    @property
    def censoring_survival_at_steps(self) -> Array:
        """Return G(t−) = Y(t)/{n S(t−)} at the curve's own times, for one sample or a batch.

        Among tied times, only the first entry has the whole risk set Y(t), and it holds the hazard.
        """
        at_risk = np.arange(self.curve.time.shape[-1], 0.0, -1.0) / np.maximum(self.n, 1)[..., None]
        return np.minimum(at_risk / np.maximum(self.curve.survival_before, 1e-100), 1.0)

    def censoring_curve(self) -> StepCurve:
        """Return one sample's estimated probability G of not being censored, as a step curve."""
        time = np.unique(self.curve.time)
        before = self.censoring_survival(np.append(time, np.inf))
        return StepCurve(time, np.clip(1 - before[1:] / before[:-1], 0, 1), self.curve.tau)

    def residuals(self, time: Array, event: Array) -> Array:
        """Return the residuals m of new subjects, who were not in the sample that gave this curve.

        The formula is that of ``fit_kaplan_meier``: the weight w at the subject's own event, less
        the sum of wλ up to the subject's time. w and the hazard λ come from the fitted sample, and
        w is 0 after its last time. ``time``, ``event`` and the result have the shape (subjects,).
        """
        curve, at_risk = self.curve, self.at_risk(time)
        # A(t) is the area from t to the next fitted time, plus the area after that time.
        step = np.minimum(curve.time.size - at_risk, curve.time.size - 1)
        survival, time_left = curve.at(time, before=True), curve.time_left(time)
        after_step = curve.tail_area[step]
        if isinstance(curve, CompetingCurve):
            after_step = after_step + curve.spared[step] * curve.competing[step]
        tail_area = after_step + survival * (time_left - curve.time_left(curve.time[step]))
        scale = self.n / np.maximum(at_risk, 1) * (at_risk > 0)
        weight = np.where(curve.time[step] == time, self.weight[step], tail_area * scale)
        observed = (event > 0) * weight - (event == COMPETING) * survival * time_left * scale
        return (
            observed - np.append(0.0, self.compensator)[curve.time.searchsorted(time, side="right")]
        )

    def _count(self, cause: int) -> Values:
        """Return the number of subjects whose outcome has the code ``cause``, up to tau."""
        return np.sum((self.event == cause) & (self.curve.time <= self.curve.tau), axis=-1)


def fit_kaplan_meier(
    time: Array,
    event: Array,
    tau: float,
    kappa: float = 1.0,
    member: Array | None = None,
    start: float = 0.0,
) -> tuple[KaplanMeier, Array]:
    """Return the curve of Kaplan and Meier (1958), and each subject's residual m.

    ``time``, ``event``, the mask ``member`` and m have the shape (subjects,) or (trials, subjects).
    Only the members are fitted, and m is 0 for the others. For subject i,

        m_i  = Σ_t w(t) {dN_i(t) − Y_i(t) λ(t)}
        w(t) = A(t) / [{Y(t)/n} {1 − λ(t)}^κ].

    dN_i and Y_i indicate the subject's event and being at risk. Y is the number at risk, and λ is
    the hazard. A(t) is the area under the curve after t, within the window from ``start`` to
    ``tau``. κ is one of ``KAPPA``. See "One sample" in docs/method.md.

    With competing events, dN and λ count every cause, and A is as in ``CompetingCurve``. A
    competing event loses no time to the event of interest. So the same kind of sum is subtracted
    for competing events alone, with the weight S(t−)(τ − t)/{Y(t)/n}.
    """
    residual = np.zeros(time.size + 1)  # the last slot takes the padding
    shape = time.shape
    positions, time, event, n = sort_members(time, event, member)
    at_risk = np.arange(time.shape[-1], 0.0, -1.0)
    any_event = event.astype(bool, copy=False)
    ties = Ties(time, any_event)
    hazard = ties.pooled(any_event) / at_risk

    if event.dtype == bool:
        curve = StepCurve(time, hazard, tau, start)
    else:
        competes = event == COMPETING
        curve = CompetingCurve(time, hazard, ties.pooled(competes) / at_risk, tau, start)
    scale, weight = n[..., None] / at_risk, curve.cost(kappa)
    weight *= scale
    observed, expected = any_event * ties.spread(weight), weight * hazard
    if isinstance(curve, CompetingCurve):
        observed -= competes * ties.spread(curve.spared * scale)
        expected -= curve.competing * curve.spared * scale
    # ``scale`` is no longer needed, so its memory takes the sums. ``observed`` then becomes m.
    compensator = np.add.accumulate(expected, axis=-1, out=scale)
    observed -= compensator
    residual[positions] = observed
    return KaplanMeier(curve, n, event, weight, compensator), residual[:-1].reshape(shape)
