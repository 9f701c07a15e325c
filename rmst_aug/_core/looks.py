"""The covariance of a planned trial's estimates across its looks."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from rmst_aug._core import Array, Values
from rmst_aug._core.calendar import StudyCalendar
from rmst_aug._core.step_curve import StepCurve


class LookCovariance:
    """n times the covariance of each arm's estimates at two looks, the earlier first.

    With e(c) the part enrolled by date c, G_z the probability of not dropping out, and ρ the part
    of the variance without censoring that covariates explain,

        (1/π_z) ∫ A_j A_k dΛ/S · [ 1/{G_z(t) e(c_k − t)} − ρ/max{e(c_j), e(c_k − t)} ].

    ``arms`` pairs each arm's curve with its 1/π_z. Each horizon has its own ρ, and two
    horizons take their geometric mean. With ``cells``, the integral is pooled into that many
    steps. On a trial's own ``EnrolmentTimes``, e counts subjects, so this is the covariance itself.
    """

    def __init__(
        self,
        arms: Sequence[tuple[StepCurve, float]],
        calendar: StudyCalendar,
        kappa: float,
        cells: int | None = None,
    ) -> None:
        self._arms, self._calendar, self._kappa, self._cells = arms, calendar, kappa, cells
        self._terms: dict[tuple[float, float], list[tuple[Array, Array]]] = {}

    def on(self, calendar: StudyCalendar) -> "LookCovariance":
        other = copy(self)
        vars(other)["_calendar"] = calendar
        return other

    def without_censoring(self, tau: float) -> float:
        """The sum of the arms' variances, were nobody censored."""
        return float(sum(terms.sum() for _, terms in self._terms_of(tau, tau)))

    def variance(self, cutoff: Values, tau: float, rho: float) -> Values:
        """The sum of the arms' variances. Many cut-offs, or a batch's, are a column."""
        return sum(self._between((cutoff, cutoff), (tau, tau), rho))

    def matrices(self, cutoffs: Array, taus: Array, rhos: Array) -> Array:
        """(arms, looks, looks)."""
        found = np.empty((len(self._arms), len(cutoffs), len(cutoffs)))
        for j, k in zip(*np.triu_indices(len(cutoffs)), strict=True):
            rho = np.sign(rhos[k]) * np.sqrt(max(rhos[j] * rhos[k], 0.0))
            pair = (cutoffs[j], cutoffs[k]), (taus[j], taus[k])
            found[:, j, k] = found[:, k, j] = self._between(*pair, rho)
        return found

    def _between(
        self, cutoffs: Sequence[Values], taus: Sequence[float], rho: float
    ) -> list[Values]:
        calendar, found, last = self._calendar, [], None
        for arm, (time, terms) in enumerate(self._terms_of(*taus)):
            if time is not last or calendar.differs_by_arm:  # else the last arm's weight serves
                weight = 1 / np.maximum(calendar.of_arm(arm).before(time, cutoffs[1]), 1e-100)
                if rho:
                    weight -= rho / calendar.entered(np.maximum(cutoffs[0], cutoffs[1] - time))
            found.append(weight @ terms)
            last = time
        return found

    def _terms_of(self, first: float, second: float) -> list[tuple[Array, Array]]:
        """Each arm's steps, and their parts of the covariance were nobody censored."""
        if (first, second) not in self._terms:
            found = self._terms[first, second] = []
            for curve, weight in self._arms:
                one, other = curve.restricted_to(first), curve.restricted_to(second)
                terms = weight * one.covariance_terms(other, self._kappa)
                found.append(_pooled(curve.time, terms, min(first, second), self._cells))
        return self._terms[first, second]


def _pooled(time: Array, terms: Array, tau: float, cells: int | None) -> tuple[Array, Array]:
    if cells is None:
        return time, terms
    cell = np.clip(time / tau * cells, 0, cells).astype(int)
    total, moment = np.bincount(cell, terms), np.bincount(cell, terms * time)
    return moment[total > 0] / total[total > 0], total[total > 0]
