"""Step 2: each arm's estimate with its influence function ψ, given covariates or not."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rmst_aug._core import Array, Values
from rmst_aug._core.estimand import ArmFits
from rmst_aug._core.kaplan_meier import KaplanMeier
from rmst_aug._core.span import CovariateSpan


@dataclass(frozen=True)
class ArmEstimates:
    """The RMST estimates of k arms, and each subject's influence ψ on each of them.

    The covariance of two estimates is the sum over the subjects of the products of their ψ.
    """

    estimates: Array  # (..., k)
    psi: Array  # (..., k, subjects)
    members: Array  # (..., k, subjects): whether the subject is in the arm
    sizes: Array  # (..., k): the number of subjects in each arm
    rank: Values = 0  # the number of linearly independent covariate columns that were used
    skew_known: bool = True  # False if ``psi`` only stands in for the influence function

    def take(self, trials: Array) -> "ArmEstimates":
        """Return the estimates of the trials of a batch that are marked in the mask ``trials``."""
        rank = np.broadcast_to(self.rank, trials.shape)[trials]
        parts = (self.estimates, self.psi, self.members, self.sizes)
        estimates, psi, members, sizes = (part[trials] for part in parts)
        return ArmEstimates(estimates, psi, members, sizes, rank)

    @cached_property
    def n(self) -> Array:
        """Return the number of subjects in all arms, but at least 1, as (..., 1)."""
        return np.maximum(np.add.reduce(self.sizes, axis=-1, keepdims=True), 1)

    @property
    def observed_allocation(self) -> Array:
        """Return each arm's fraction of the subjects. An empty arm counts as half a subject."""
        return np.maximum(self.sizes, 0.5) / self.n


def unadjusted(arms: ArmFits) -> ArmEstimates:
    """Return the arms' estimates without covariates, with the influences ψ_z = −m·1[Z = z]/n_z.

    m is a subject's residual, Z is the subject's arm, and n_z is the size of arm z.
    """
    psi = arms.residuals * (-1 / np.maximum(arms.sizes, 0.5))[..., None]
    return ArmEstimates(arms.estimates, psi, arms.members, arms.sizes)


def augment(
    plain: ArmEstimates, span: CovariateSpan, allocation: Array
) -> tuple[ArmEstimates, Array]:
    """Return the augmented estimates of Hattori and Uno (2025), and the slopes β (..., k, columns).

    ``plain`` holds the unadjusted estimates, ``span`` the covariates V, and ``allocation`` (..., k)
    the probability π_z of each arm z. β_z is the least-squares slope of n·ψ_z on V. Subject i, in
    arm Z_i, has the term

        (1[Z_i = z]/π_z − 1) β_zᵀV_i / n.

    This term is subtracted from the subject's ψ_z, and the sum of the terms is subtracted from the
    estimate. See "The augmented analysis" in docs/method.md.
    """
    coordinates = span.coordinates(plain.psi)
    terms = span.fitted(coordinates)
    terms *= _imbalance(plain, allocation)
    estimates = plain.estimates - np.add.reduce(terms, axis=-1)
    psi = np.subtract(plain.psi, terms, out=terms)
    augmented = ArmEstimates(estimates, psi, plain.members, plain.sizes, span.rank)
    return augmented, span.coefficients(coordinates) * plain.n[..., None]


def augment_corrected(plain: ArmEstimates, span: CovariateSpan, allocation: Array) -> ArmEstimates:
    """Return the augmented estimates, with each subject left out of the slope applied to them.

    The paper's estimator is biased when some subjects have a high leverage, because their own
    outcomes then help to fit their slopes. Let r be each subject's influence within their own
    arm, P the hat matrix of the covariates, h its diagonal, and P° the matrix P without that
    diagonal. Arm z has the indicator I_z, the observed fraction p_z and the probability π_z. Then

        e          = r − Pr
        u_z        = I_z/π_z − 1
        g_z        = P°{r + (I_z/p_z − 1) e}
        estimate_z = RMST_z − Σ u_z {g_z + (1 − ω) h r} / n
        ψ_z        = I_z r / n_z − u_z g_z / n

    So an arm's slope is the slope common to all arms, plus the slope of what that leaves in the
    arm. ω is from ``_relative_imbalance``. P is never formed, so memory is linear in the subjects.
    ``allocation`` has the shape (..., k), and the result has the shapes of ``plain``.

    Leaving out the diagonal follows Lu, Yang and Wang (arXiv 2309.02073), and Zhao, Wang, Liu and
    Zhang (arXiv 2411.08491), who treat uncensored outcomes. The common slope and ω are our own.
    """
    leverage = span.leverage()[..., None, :]
    influence = (plain.sizes / plain.n)[..., None, :] @ plain.psi  # r/n, as (..., 1, subjects)
    unexplained = influence - span.fitted(span.coordinates(influence))

    targets = _imbalance(plain, plain.observed_allocation) * unexplained
    targets += influence
    terms = span.fitted(span.coordinates(targets))
    targets *= leverage
    terms -= targets  # g_z/n

    # An arm with no events has no variance to remove. With the other arms' slope, its RMST could
    # pass tau, and the ratio of time lost would be wrong.
    imbalance = _imbalance(plain, allocation)
    if not (varies := _has_variance(plain)).all():
        imbalance = imbalance * varies[..., None]
    terms *= imbalance
    own_parts = (imbalance @ (leverage * influence).swapaxes(-1, -2))[..., 0]  # Σ u_z h r / n
    balanced_fraction = 1 - _relative_imbalance(plain, span)[..., None]

    estimates = plain.estimates - np.add.reduce(terms, axis=-1) - balanced_fraction * own_parts
    psi = np.subtract(plain.psi, terms, out=terms)
    return ArmEstimates(estimates, psi, plain.members, plain.sizes, span.rank)


def arm_slopes(plain: ArmEstimates, span: CovariateSpan) -> Array:
    """Return the β of ``augment``: each arm's slope on the covariates, as (..., k, columns)."""
    return span.coefficients(span.coordinates(plain.psi)) * plain.n[..., None]


def _relative_imbalance(plain: ArmEstimates, span: CovariateSpan) -> Array:
    """Return ω = min{1, (n − 1) R²/q}, where R² is that of an arm's indicator on the q columns.

    Under simple randomization ω is near 1. It is near 0 if stratified blocks have balanced the
    covariates. There is then no bias to remove, and leaving subjects out would create one.
    """
    r_squared = arms_explained(plain, span).mean(axis=-1)
    return np.minimum((plain.n[..., 0] - 1) * r_squared / np.maximum(span.rank, 1), 1.0)


def _has_variance(plain: ArmEstimates) -> Array:
    """Return whether each arm's estimate has a variance above rounding error, as (..., k)."""
    variances = np.einsum("...i,...i->...", plain.psi, plain.psi)
    return variances > 1e-20 * np.add.reduce(variances, axis=-1, keepdims=True)


def arms_explained(influences: ArmEstimates, span: CovariateSpan) -> Array:
    """Return the R² of each arm's indicator on the covariates, as (..., arms).

    Simple randomization keeps it near rank/n. Two arms have the same R², which is given once.
    """
    arms = np.s_[1:] if influences.sizes.shape[-1] == 2 else np.s_[:]
    sizes, n = influences.sizes[..., arms], influences.n
    indicators = influences.members[..., arms, :] - (sizes / n)[..., None]
    total_squares = np.maximum(sizes * (n - sizes), 1) / n
    return np.add.reduce(span.coordinates(indicators) ** 2, axis=-1) / total_squares


def held_out_influences(
    curves: list[KaplanMeier], time: Array, event: Array, members: Array
) -> Array:
    """Return n times the unadjusted influences ψ of held-out subjects, as (arms, subjects).

    ``curves`` holds each arm's fit to n training subjects. ``time``, ``event`` and the mask
    ``members`` (arms, subjects) describe other subjects. The value is −m·n/n_z in the subject's own
    arm z, and 0 elsewhere, where m is the residual from that arm's training curve.
    """
    n = sum(fit.n for fit in curves)
    return members * np.array([fit.residuals(time, event) * (-n / fit.n) for fit in curves])


def held_out_terms(values: Array, beta: Array, members: Array, allocation: Array) -> Array:
    """Return what augmentation subtracts from ``held_out_influences``, as (arms, subjects).

    It is (1[Z = z]/π_z − 1) β_zᵀV. ``values`` (subjects, columns) holds the held-out covariates V,
    centred as in training. ``beta`` (arms, columns) holds the training slopes, and ``allocation``
    holds π.
    """
    return (members / allocation[:, None] - 1) * (beta @ values.T)


def _imbalance(arms: ArmEstimates, allocation: Array) -> Array:
    """Return 1[Z = z]/π_z − 1, as (..., k, subjects). Randomization gives it a mean of 0."""
    imbalance = arms.members * (1 / allocation)[..., None]
    imbalance -= 1.0
    return imbalance
