"""Step 2: each arm's estimate with its influence function ψ, given covariates or not."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rmst_aug._core import Array, Values
from rmst_aug._core.estimand import ArmFits
from rmst_aug._core.kaplan_meier import KaplanMeier
from rmst_aug._core.span import Span


@dataclass(frozen=True)
class Influences:
    """Estimates for k arms. The covariance of two of them is Σψψ′."""

    estimates: Array  # (..., k)
    psi: Array  # (..., k, subjects)
    members: Array  # (..., k, subjects)
    sizes: Array  # (..., k)
    rank: Values = 0  # the independent covariate columns
    skew_known: bool = True  # False if ``psi`` only stands in for the influence function

    def take(self, trials: Array) -> "Influences":
        rank = np.broadcast_to(self.rank, trials.shape)[trials]
        parts = (self.estimates, self.psi, self.members, self.sizes)
        estimates, psi, members, sizes = (part[trials] for part in parts)
        return Influences(estimates, psi, members, sizes, rank)

    @cached_property
    def n(self) -> Array:
        return np.maximum(np.add.reduce(self.sizes, axis=-1, keepdims=True), 1)

    @property
    def observed_allocation(self) -> Array:
        return np.maximum(self.sizes, 0.5) / self.n


def unadjusted(arms: ArmFits) -> Influences:
    """ψ_z = −m·1[Z = z] / n_z."""
    psi = arms.residuals * (-1 / np.maximum(arms.sizes, 0.5))[..., None]
    return Influences(arms.estimates, psi, arms.members, arms.sizes)


def augment(plain: Influences, span: Span, allocation: Array) -> tuple[Influences, Array]:
    """The augmented estimates, and each arm's β (..., k, columns).

    β_z is the least-squares slope of n·ψ_z on V, and π_z is in ``allocation``. Subject i's term
    (1[Z = z]/π_z − 1) β_zᵀV_i / n comes off their ψ_z, and the terms' sum off the estimate.
    """
    coordinates = span.coordinates(plain.psi)
    terms = span.fitted(coordinates)
    terms *= _imbalance(plain, allocation)
    estimates = plain.estimates - np.add.reduce(terms, axis=-1)
    psi = np.subtract(plain.psi, terms, out=terms)
    found = Influences(estimates, psi, plain.members, plain.sizes, span.rank)
    return found, span.coefficients(coordinates) * plain.n[..., None]


def leave_one_out(
    augmented: Influences, plain: Influences, span: Span, allocation: Array
) -> Influences:
    """Leave each subject out of the β that is applied to them.

    With leverage h_i, their own part of β_zᵀV_i / n is h_i times their unadjusted ψ_z, which
    is 0 outside their arm. So ψ_z gains (1/π_z − 1) h_i times that.
    """
    own_part = plain.psi * (1 / allocation - 1)[..., None]
    own_part *= span.leverage()[..., None, :]
    return replace(augmented, psi=augmented.psi + own_part)


def arms_explained(found: Influences, centered: Span) -> Array:
    """The R² of being in each arm on the covariates, which randomization keeps near rank/n."""
    arms = np.s_[1:] if found.sizes.shape[-1] == 2 else np.s_[:]  # two arms have the same
    sizes, members = found.sizes[..., arms], found.members[..., arms, :].astype(float)
    total = np.maximum(sizes * (found.n - sizes), 1) / found.n
    return np.add.reduce(centered.coordinates(members) ** 2, axis=-1) / total


def held_out_influences(
    curves: list[KaplanMeier], time: Array, event: Array, members: Array
) -> Array:
    """n times the unadjusted ψ, for subjects from outside the trial that gave ``curves``."""
    n = sum(fit.n for fit in curves)
    return members * np.array([fit.residuals(time, event) * (-n / fit.n) for fit in curves])


def held_out_terms(values: Array, beta: Array, members: Array, allocation: Array) -> Array:
    """n times what augmentation takes off those."""
    return (members / allocation[:, None] - 1) * (beta @ values.T)


def _imbalance(found: Influences, allocation: Array) -> Array:
    imbalance = found.members * (1 / allocation)[..., None]
    imbalance -= 1.0
    return imbalance
