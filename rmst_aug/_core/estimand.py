"""Step 1: each arm's estimate, and each subject's residual within their own arm."""

from dataclasses import dataclass

import numpy as np

from rmst_aug._core import Array, Values
from rmst_aug._core.kaplan_meier import KaplanMeier, fit_kaplan_meier

MIN_ARM_SIZE = 2  # a variance cannot be estimated from fewer subjects


@dataclass(frozen=True)
class ArmFits:
    """The unadjusted fits of k arms. A subject's influence on their own arm's RMST is −m/n_z."""

    estimates: Array  # (..., k): each arm's RMST
    residuals: Array  # (..., k, subjects): m of ``fit_kaplan_meier``, and 0 outside the arm
    members: Array  # (..., k, subjects): whether the subject is in the arm
    sizes: Array  # (..., k): n_z, the number of subjects in each arm
    curves: list[KaplanMeier]

    @property
    def estimable(self) -> Values:
        """Return whether the arms can be compared, for each trial.

        Every arm needs a defined RMST and at least ``MIN_ARM_SIZE`` subjects. At most one arm may
        have a variance of 0, because the difference between two such arms would have no standard
        error.
        """
        all_defined = np.all([curve.estimable for curve in self.curves], axis=0)
        n_without_variance = np.sum([~curve.varies for curve in self.curves], axis=0)
        return all_defined & (n_without_variance < 2) & (self.sizes.min(axis=-1) >= MIN_ARM_SIZE)


@dataclass(frozen=True)
class RestrictedMean:
    """The estimand: the mean time from ``start`` to ``tau`` not lost to the event of interest.

    ``kappa`` chooses the variance estimator; it is one of ``kaplan_meier.KAPPA``.
    """

    tau: float
    kappa: float = 1.0
    start: float = 0.0

    @property
    def length(self) -> float:
        """Return the length of the window, which is the largest possible RMST."""
        return self.tau - self.start

    def fit(
        self, time: Array, event: Array, member: Array | None = None
    ) -> tuple[KaplanMeier, Array]:
        """Return the Kaplan-Meier fit of the subjects marked in ``member``, and the residuals m."""
        return fit_kaplan_meier(time, event, self.tau, self.kappa, member, self.start)

    def fit_arms(self, time: Array, event: Array, members: Array) -> ArmFits:
        """Return a Kaplan-Meier fit of each arm in the mask ``members`` (..., k, subjects)."""
        curves, residuals = [], np.empty(members.shape)
        for arm in range(members.shape[-2]):
            curve, residuals[..., arm, :] = self.fit(time, event, members[..., arm, :])
            curves.append(curve)
        estimates = np.array([fit.curve.rmst for fit in curves]).T
        return ArmFits(estimates, residuals, members, np.array([fit.n for fit in curves]).T, curves)


def members_of(arm: Array, n_arms: int, present: Array | None = None) -> Array:
    """Return the mask (..., arms, subjects) of who is in each arm, from the numbers in ``arm``.

    A subject who is false in ``present`` belongs to no arm.
    """
    members = (
        arm[..., None, :] == np.arange(n_arms, dtype=np.int8 if n_arms < 128 else int)[:, None]
    )
    if present is not None:
        members &= present[..., None, :]
    return members
