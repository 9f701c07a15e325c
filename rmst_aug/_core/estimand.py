"""Step 1: each arm's estimate, and each subject's residual within their own arm."""

from dataclasses import dataclass

import numpy as np

from rmst_aug._core import Array, Values
from rmst_aug._core.kaplan_meier import KaplanMeier, fit_kaplan_meier

MIN_ARM_SIZE = 2


@dataclass(frozen=True)
class ArmFits:
    """An estimand in k arms. −m/n_z is the influence function of a subject's own arm."""

    estimates: Array  # (..., k)
    residuals: Array  # (..., k, subjects): m, and 0 outside the arm
    members: Array  # (..., k, subjects)
    sizes: Array  # (..., k)
    curves: list[KaplanMeier]

    @property
    def estimable(self) -> Values:
        """Whether every arm has an estimate, and their contrasts a variance."""
        reach = np.all([curve.estimable for curve in self.curves], axis=0)
        constant = np.sum([~curve.varies for curve in self.curves], axis=0)
        return reach & (constant < 2) & (self.sizes.min(axis=-1) >= MIN_ARM_SIZE)


@dataclass(frozen=True)
class RestrictedMean:
    """The mean time between ``start`` and ``tau`` that is not lost to the event of interest."""

    tau: float
    kappa: float = 1.0
    start: float = 0.0

    @property
    def length(self) -> float:
        return self.tau - self.start

    def fit(
        self, time: Array, event: Array, member: Array | None = None
    ) -> tuple[KaplanMeier, Array]:
        return fit_kaplan_meier(time, event, self.tau, self.kappa, member, self.start)

    def fit_arms(self, time: Array, event: Array, members: Array) -> ArmFits:
        curves, residuals = [], np.empty(members.shape)
        for arm in range(members.shape[-2]):
            curve, residuals[..., arm, :] = self.fit(time, event, members[..., arm, :])
            curves.append(curve)
        estimates = np.array([fit.curve.rmst for fit in curves]).T
        return ArmFits(estimates, residuals, members, np.array([fit.n for fit in curves]).T, curves)


def members_of(arm: Array, n_arms: int, present: Array | None = None) -> Array:
    """Who is in each arm, from each subject's arm number."""
    members = (
        arm[..., None, :] == np.arange(n_arms, dtype=np.int8 if n_arms < 128 else int)[:, None]
    )
    if present is not None:
        members &= present[..., None, :]
    return members
