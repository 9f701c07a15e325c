"""Each arm's RMST, unadjusted and augmented, and contrasts between the arms.

An axis of length 2 runs over (control, treated).
"""

from dataclasses import dataclass

import numpy as np

from rmst_aug.core import Array, Values
from rmst_aug.core.kaplan_meier import KaplanMeier, fit_kaplan_meier
from rmst_aug.core.span import Span
from rmst_aug.core.step_curve import TINY

DIFFERENCE = np.array([-1.0, 1.0])
MIN_ARM_SIZE = 2
_OWN_ARM = np.array([np.diag([1.0, 0.0]), np.diag([0.0, 1.0])])


@dataclass(frozen=True)
class Estimates:
    """Two RMSTs, with their covariance split by the arm whose subjects contribute it."""

    rmst: Array  # (..., 2)
    covariance: Array  # (..., contributing arm, 2, 2)
    sizes: Array  # (..., 2)
    rank: Values
    small_sample: bool

    def spread(self, gradient: Array = DIFFERENCE) -> tuple[Values, Values]:
        """Standard error and degrees of freedom (None: normal) of a smooth contrast."""
        parts = np.maximum(self.covariance @ gradient @ gradient, 0.0)
        variance = parts.sum(axis=-1)
        if not self.small_sample:
            return np.sqrt(variance), None
        n = self.sizes.sum(axis=-1)
        shares = (parts + TINY) / (variance[..., None] + 2 * TINY)
        welch = 1 / (shares**2 / (self.sizes - 1)).sum(axis=-1)
        return np.sqrt(variance), welch * (n - self.rank - 2) / (n - 2)

    @property
    def difference(self) -> Values:
        return self.rmst @ DIFFERENCE

    def log_ratio(self, lost_from: float | None = None) -> tuple[float, float, Values]:
        """Log ratio of one trial's RMSTs, or of the times lost before ``lost_from``."""
        amounts = self.rmst if lost_from is None else lost_from - self.rmst
        if amounts.min() <= 1e-12 * (lost_from or amounts.max()):
            return np.nan, np.nan, None
        return np.log(amounts) @ DIFFERENCE, *self.spread(DIFFERENCE / amounts)


class TwoArms:
    """The curves and influences of a randomized comparison."""

    def __init__(
        self,
        time: Array,
        event: Array,
        treated: Array,
        tau: float,
        kappa: float,
        treated_fraction: float | None = None,
        present: Array | None = None,
    ) -> None:
        self._members = _pair(~treated, treated)
        if present is not None:
            self._members &= present[..., None, :]
        fits = [
            fit_kaplan_meier(time, event, tau, kappa, self._members[..., arm, :]) for arm in (0, 1)
        ]
        self.curves: list[KaplanMeier] = [curve for curve, _ in fits]
        self.sizes = np.array([curve.n for curve in self.curves]).T
        self.rmst = np.array([fit.curve.rmst for fit in self.curves]).T
        self._n = np.maximum(self.sizes.sum(axis=-1, keepdims=True), 1)
        self.observed_shares = np.maximum(self.sizes, 0.5) / self._n
        self.shares = self.observed_shares
        if treated_fraction is not None:
            self.shares = np.broadcast_to([1 - treated_fraction, treated_fraction], self.rmst.shape)
        self.residuals = fits[0][1] + fits[1][1]  # m, computed within each subject's own arm
        self._influence = _pair(fits[0][1], fits[1][1])
        self._influence /= -self.observed_shares[..., None]

    def unadjusted(self, small_sample: bool) -> Estimates:
        # Nobody influences the other arm's curve, so each arm has a single entry.
        squares = self._influence @ self._influence.swapaxes(-1, -2)
        return self._estimates(self.rmst, squares[..., None, :, :] * _OWN_ARM, 0, small_sample)

    def augmented(self, span: Span, *small_sample: bool) -> tuple[list[Estimates], Array]:
        """The augmented RMSTs for each choice given, and each arm's β (..., 2, columns)."""
        coordinates = span.coordinates(self._influence)
        imbalance = self._members / self.shares[..., None]
        imbalance -= 1.0
        left = span.fitted(coordinates)
        left *= imbalance
        rmst = self.rmst - left.sum(axis=-1) / self._n
        np.subtract(self._influence, left, out=left)
        # The correction leaves each subject out of the β that is applied to them.
        influences = [
            left + imbalance * span.leverage()[..., None, :] * self._influence if small else left
            for small in small_sample
        ]
        estimates, own = [], imbalance  # its memory is free again
        for influence, small in zip(influences, small_sample, strict=True):
            squares = np.empty((*rmst.shape, 2, 2))
            for arm in (0, 1):
                np.multiply(influence, self._members[..., arm, None, :], out=own)
                squares[..., arm, :, :] = own @ influence.swapaxes(-1, -2)
            estimates.append(self._estimates(rmst, squares, span.rank, small))
        return estimates, span.coefficients(coordinates)

    def arm_explained(self, centered: Span) -> Values:
        """The R² of the arm on the covariates, which randomisation keeps near rank/n."""
        total = np.maximum(self.sizes[..., 0] * self.sizes[..., 1], 1) / self._n[..., 0]
        return centered.explained(self._members[..., 1, :].astype(float)) / total

    def _estimates(self, rmst: Array, squares: Array, rank: Values, small: bool) -> Estimates:
        factor = (self.sizes / np.maximum(self.sizes - 1, 1) if small else 1.0) / self._n**2
        return Estimates(rmst, squares * factor[..., None, None], self.sizes, rank, small)


def held_out_influence(
    curves: list[KaplanMeier], time: Array, event: Array, treated: Array
) -> Array:
    """H for subjects from outside the trial that gave ``curves``."""
    n = curves[0].n + curves[1].n
    control, active = (fit.residuals(time, event) * n / fit.n for fit in curves)
    return np.where(treated, -active, control)


def _pair(control: Array, treated: Array) -> Array:
    return np.concatenate([control[..., None, :], treated[..., None, :]], axis=-2)
