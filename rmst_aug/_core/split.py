"""Split a blinded trial's pooled curve into the arms that the planned effects imply.

The subjects at risk are a mixture of the arms z, with the weights π_z S_z(t−) G_z(t−): allocation
times survival times the probability of not dropping out. The split finds the control's hazard, and
a hazard ratio for each other arm, whose mixture has the pooled hazard. If all arms have the same
censoring, Σ π_z S_z is then the pooled curve. This is the package's own method; see "The review" in
docs/method.md.

A "rate" here is −log(1 − λ) for a step's discrete hazard λ. A hazard ratio multiplies the rate.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rmst_aug._core import TINY, Array, Values
from rmst_aug._core.competing import CompetingCurve
from rmst_aug._core.step_curve import StepCurve

_LOG_RATIO_LIMIT = 6.0  # keeps a log hazard ratio finite if no ratio gives the planned effect
_MOST_SWEEPS = 200  # a safeguard on the number of iterations
_FLOOR = 1e-13  # stands for a survival of 0, whose logarithm would be infinite


@dataclass(frozen=True)
class ArmCurves:
    """The survival curves of a trial's arms: the control's, and then each treated arm's."""

    curves: tuple[StepCurve, ...]
    hazard_ratios: Array | None = None  # (..., treated arms), if that is how they differ

    @property
    def effects(self) -> Array:
        """Return each treated arm's RMST minus the control's, as (..., treated arms)."""
        return np.stack([curve.rmst - self.curves[0].rmst for curve in self.curves[1:]], axis=-1)

    def effects_at(self, tau: float) -> Array:
        """Return each treated arm's RMST minus the control's, at the horizon ``tau``."""
        return ArmCurves(tuple(curve.restricted_to(tau) for curve in self.curves)).effects


class PooledCurve:
    """A blinded trial's ``pooled`` curve, which can be split into arms with proportional hazards.

    ``allocation`` and ``dropout`` hold each arm's fraction of the subjects and hazard of dropout,
    with the control first. The arms have the same hazard until ``delay``. The private arrays have
    the arms on their first axis.

    With competing events, the ratios apply to the cause-specific hazard of the event of interest.
    The arms share the competing hazard. It multiplies every arm's curve by the same factor, so it
    does not change the arms' weights in the mixture.
    """

    def __init__(
        self,
        pooled: StepCurve,
        allocation: Sequence[float],
        delay: float,
        dropout: Sequence[Values],
    ) -> None:
        self._pooled, self._applies = pooled, pooled.after(delay)
        self._allocation = np.array(allocation)
        self._rate, self._other = -np.log1p(-np.minimum(pooled.hazard, 1 - _FLOOR)), None
        if isinstance(pooled, CompetingCurve):
            self._other = self._rate * pooled.competing / (pooled.hazard + TINY)
            self._rate = self._rate - self._other
        time = np.clip(pooled.time, 0.0, pooled.tau)
        self._log_weights = np.array(
            [np.log(p) - h * time for p, h in zip(allocation, dropout, strict=True)]
        )

    def with_ratios(self, ratios: Sequence[float]) -> ArmCurves:
        """Return the arms that have the hazard ``ratios``, and mix to the pooled curve."""
        log_ratios = np.multiply.outer(np.log([1.0, *ratios]), np.ones(np.shape(self._pooled.rmst)))
        control_rate = self._rate
        for _ in range(_MOST_SWEEPS):
            control_rate, gap = self._sweep(control_rate, log_ratios)
            if gap < 1e-12:
                break
        return ArmCurves(self._curves(control_rate, log_ratios), np.array(ratios))

    def with_effects(self, effects: Sequence[float]) -> ArmCurves:
        """Return the arms whose RMST differences are ``effects``, and mix to the pooled curve.

        Each iteration improves the control's hazard, and then the arms' hazard ratios. If no ratios
        give the effects, the result comes as near as the limit on the ratios allows.
        """
        pooled, control_rate = self._pooled, self._rate
        wanted = np.multiply.outer([0.0, *effects], np.ones(np.shape(pooled.rmst)))
        log_ratios, widths = 0.0 * wanted, -np.diff(pooled.time_left(pooled.time), append=0.0)
        for _ in range(_MOST_SWEEPS):
            control_rate, gap = self._sweep(control_rate, log_ratios)
            curves = self._curves(control_rate, log_ratios)
            # Newton's step for each arm's own log ratio, towards RMSTs with the mixture's mean.
            excess = np.array([curve.rmst for curve in curves]) - wanted
            excess -= np.tensordot(self._allocation, excess, 1)
            cumulative_rate = np.cumsum(
                self._speeds(log_ratios) * control_rate * self._applies, axis=-1
            )
            slope = np.sum(
                np.array([c.survival for c in curves]) * widths * cumulative_rate, axis=-1
            )
            step = np.clip(excess / (slope + _FLOOR * pooled.tau), -1.0, 1.0)
            previous, log_ratios = (
                log_ratios,
                np.clip(log_ratios + step - step[0], -_LOG_RATIO_LIMIT, _LOG_RATIO_LIMIT),
            )
            control_rate = control_rate * np.exp(step[0][..., None] * self._applies)
            if max(gap, np.abs(log_ratios - previous).max()) < 1e-10:
                break
        return ArmCurves(curves, np.moveaxis(np.exp(previous[1:]), 0, -1))

    def _speeds(self, log_ratios: Array) -> Array:
        """Return each arm's hazard ratio at each step (arms, ..., steps); 1 during the delay."""
        return np.where(self._applies, np.exp(log_ratios)[..., None], 1.0)

    def _sweep(self, control_rate: Array, log_ratios: Array) -> tuple[Array, float]:
        """Return the control's rates after one Newton step, and the largest error before that step.

        A rate is −log(1 − hazard) at one time. The equation at each time is that the mixture of the
        arms has the pooled rate. The arms' weights in the mixture come from the current rates, and
        are held fixed during the step.
        """
        ratios = self._speeds(log_ratios)
        rates = ratios * control_rate
        weights_before = self._log_weights - (np.cumsum(rates, axis=-1) - rates)
        weights_before = np.exp(weights_before - weights_before.max(axis=0))
        weights_after = weights_before * np.exp(-rates) + TINY
        gap = self._rate + np.log(weights_after.sum(axis=0) / weights_before.sum(axis=0))
        step = gap * weights_after.sum(axis=0) / np.sum(weights_after * ratios, axis=0)
        return np.maximum(control_rate + step, 0.0), float(np.abs(gap).max())

    def _curves(self, control_rate: Array, log_ratios: Array) -> tuple[StepCurve, ...]:
        """Return each arm's curve, from the control's −log(1 − hazard) and the log ratios."""
        time, window, competing_rate = (
            self._pooled.time,
            (self._pooled.tau, self._pooled.start),
            self._other,
        )
        if competing_rate is None:
            return tuple(
                StepCurve(time, -np.expm1(-r), *window)
                for r in self._speeds(log_ratios) * control_rate
            )
        rates = self._speeds(log_ratios) * control_rate + competing_rate
        pairs = zip(-np.expm1(-rates), competing_rate / (rates + TINY), strict=True)
        return tuple(CompetingCurve(time, hazard, hazard * part, *window) for hazard, part in pairs)


def allocation_factor(variances: Array, allocation: Array) -> Array:
    """Return the ratio of a two-arm trial's variance to the variance that its pooled data suggest.

    ``variances`` (..., 2) holds v₀ and v₁, each arm's variance times its size, and ``allocation``
    is (1 − π, π). The ratio is {(1 − π)v₁ + πv₀} / {πv₁ + (1 − π)v₀}, which is 1 for equal
    allocation. See "The review" in docs/method.md.
    """
    return variances @ allocation[::-1] / np.maximum(variances @ allocation, 1e-100)
