"""Split a blinded trial's pooled curve into the arms that the planned effects imply.

Those at risk are a mixture of the arms, with weights π_z S_z(t−) G_z(t−). The split finds the
control's hazard, and a hazard ratio for each other arm, whose mixture has the pooled hazard.
With one censoring curve for all, that makes Σ π_z S_z the pooled curve.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rmst_aug._core import TINY, Array, Values
from rmst_aug._core.competing import CompetingCurve
from rmst_aug._core.step_curve import StepCurve

_LOG_RATIO_LIMIT = 6.0
_MOST_SWEEPS = 200
_FLOOR = 1e-13  # stands for a curve at 0


@dataclass(frozen=True)
class ArmCurves:
    """The control's curve, and then each treated arm's."""

    curves: tuple[StepCurve, ...]
    hazard_ratios: Array | None = None  # (..., treated arms), if that is how they differ

    @property
    def effects(self) -> Array:
        return np.stack([curve.rmst - self.curves[0].rmst for curve in self.curves[1:]], axis=-1)

    def effects_at(self, tau: float) -> Array:
        return ArmCurves(tuple(curve.restricted_to(tau) for curve in self.curves)).effects


class PooledCurve:
    """Arms lie along the first axis. Their hazards are in proportion after ``delay``.

    With competing events the ratios are of the cause-specific hazard, and the arms share the
    other. That one multiplies every arm's curve alike, and so leaves the weights alone.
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
        logs = np.multiply.outer(np.log([1.0, *ratios]), np.ones(np.shape(self._pooled.rmst)))
        control = self._rate
        for _ in range(_MOST_SWEEPS):
            control, gap = self._sweep(control, logs)
            if gap < 1e-12:
                break
        return ArmCurves(self._curves(control, logs), np.array(ratios))

    def with_effects(self, effects: Sequence[float]) -> ArmCurves:
        """The arms whose RMSTs differ by ``effects``, or come as near to that as any do."""
        pooled, control = self._pooled, self._rate
        wanted = np.multiply.outer([0.0, *effects], np.ones(np.shape(pooled.rmst)))
        logs, widths = 0.0 * wanted, -np.diff(pooled.time_left(pooled.time), append=0.0)
        for _ in range(_MOST_SWEEPS):
            control, gap = self._sweep(control, logs)
            curves = self._curves(control, logs)
            # Newton's step for each arm's own log ratio, towards RMSTs with the mixture's mean.
            excess = np.array([curve.rmst for curve in curves]) - wanted
            excess -= np.tensordot(self._allocation, excess, 1)
            moved = np.cumsum(self._speeds(logs) * control * self._applies, axis=-1)
            slope = np.sum(np.array([c.survival for c in curves]) * widths * moved, axis=-1)
            step = np.clip(excess / (slope + _FLOOR * pooled.tau), -1.0, 1.0)
            before, logs = logs, np.clip(logs + step - step[0], -_LOG_RATIO_LIMIT, _LOG_RATIO_LIMIT)
            control = control * np.exp(step[0][..., None] * self._applies)
            if max(gap, np.abs(logs - before).max()) < 1e-10:
                break
        return ArmCurves(curves, np.moveaxis(np.exp(before[1:]), 0, -1))

    def _speeds(self, logs: Array) -> Array:
        return np.where(self._applies, np.exp(logs)[..., None], 1.0)

    def _sweep(self, control: Array, logs: Array) -> tuple[Array, float]:
        """Newton's step for the control's −log(1 − hazard) at every time, given the weights."""
        speeds = self._speeds(logs)
        rates = speeds * control
        before = self._log_weights - (np.cumsum(rates, axis=-1) - rates)
        before = np.exp(before - before.max(axis=0))
        after = before * np.exp(-rates) + TINY
        gap = self._rate + np.log(after.sum(axis=0) / before.sum(axis=0))
        step = gap * after.sum(axis=0) / np.sum(after * speeds, axis=0)
        return np.maximum(control + step, 0.0), float(np.abs(gap).max())

    def _curves(self, control: Array, logs: Array) -> tuple[StepCurve, ...]:
        time, window, other = self._pooled.time, (self._pooled.tau, self._pooled.start), self._other
        if other is None:
            return tuple(
                StepCurve(time, -np.expm1(-r), *window) for r in self._speeds(logs) * control
            )
        rates = self._speeds(logs) * control + other
        pairs = zip(-np.expm1(-rates), other / (rates + TINY), strict=True)
        return tuple(CompetingCurve(time, hazard, hazard * part, *window) for hazard, part in pairs)


def allocation_factor(variances: Array, allocation: Array) -> Array:
    """{(1 − π)v₁ + πv₀} / {πv₁ + (1 − π)v₀}: a trial's variance over the pooled sample's."""
    return variances @ allocation[::-1] / np.maximum(variances @ allocation, 1e-100)
