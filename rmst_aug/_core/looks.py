"""The covariance of a planned trial's estimates across its looks."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from rmst_aug._core import Array, Values
from rmst_aug._core.calendar import StudyCalendar
from rmst_aug._core.step_curve import StepCurve


class LookCovariance:
    """A calculator of n times the covariance of each arm's RMST estimates at two looks.

    For arm z and looks j ≤ k on the dates c_j and c_k, that covariance is

        (1/π_z) ∫ A_j A_k dΛ/S · [ 1/{G_z(t) e(c_k − t)} − ρ/max{e(c_j), e(c_k − t)} ].

    S and Λ are the arm's survival function and cumulative hazard, and A_j(t) is the area under S
    from t to the horizon of look j. e(c) is the fraction enrolled by the date c, and G_z is the
    probability of not dropping out. ρ is the variance reduction that the covariates would give if
    there were no censoring. This is the package's own formula; see "The correlation between looks"
    in docs/method.md.

    ``arms`` pairs each arm's curve with 1/π_z, the inverse of its allocation. ``kappa`` is the
    exponent for ties in ``StepCurve.cost``. With ``cells``, the integral is pooled into that many
    steps, for speed. If the calendar is an ``EnrolmentTimes`` that counts subjects, the result is
    the covariance itself, and not n times it.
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
        """Return a copy with another calendar, which shares the terms already computed."""
        other = copy(self)
        vars(other)["_calendar"] = calendar
        return other

    def without_censoring(self, tau: float) -> float:
        """Return n times the sum of the arms' variances at ``tau``, if nobody were censored."""
        return float(sum(terms.sum() for _, terms in self._terms_of(tau, tau)))

    def variance(self, cutoff: Values, tau: float, rho: float) -> Values:
        """Return n times the sum of the arms' variances, for one look on the date ``cutoff``.

        ``rho`` is the variance reduction without censoring. For several dates, or for a batch of
        trials, ``cutoff`` has the shape (dates, 1) and the result has the shape (dates,).
        """
        return sum(self._between((cutoff, cutoff), (tau, tau), rho))

    def matrices(self, cutoffs: Array, taus: Array, rhos: Array) -> Array:
        """Return n times each arm's covariance matrix of the looks, as (arms, looks, looks).

        Each look has a date in ``cutoffs``, a horizon in ``taus``, and a variance reduction without
        censoring in ``rhos``. A pair of looks takes the geometric mean of its two reductions.
        """
        covariances = np.empty((len(self._arms), len(cutoffs), len(cutoffs)))
        for j, k in zip(*np.triu_indices(len(cutoffs)), strict=True):
            rho = np.sign(rhos[k]) * np.sqrt(max(rhos[j] * rhos[k], 0.0))
            pair = (cutoffs[j], cutoffs[k]), (taus[j], taus[k])
            covariances[:, j, k] = covariances[:, k, j] = self._between(*pair, rho)
        return covariances

    def _between(
        self, cutoffs: Sequence[Values], taus: Sequence[float], rho: float
    ) -> list[Values]:
        """Return the class's formula for each arm, at two looks of which the earlier is first.

        ``weight`` is the formula's square bracket, and ``terms`` is the rest of the integrand.
        """
        calendar, covariances, previous_time = self._calendar, [], None
        for arm, (time, terms) in enumerate(self._terms_of(*taus)):
            # Arms with the same times and the same dropout share one array of weights.
            if time is not previous_time or calendar.differs_by_arm:
                weight = 1 / np.maximum(calendar.of_arm(arm).before(time, cutoffs[1]), 1e-100)
                if rho:
                    weight -= rho / calendar.entered(np.maximum(cutoffs[0], cutoffs[1] - time))
            covariances.append(weight @ terms)
            previous_time = time
        return covariances

    def _terms_of(self, first_tau: float, second_tau: float) -> list[tuple[Array, Array]]:
        """Return each arm's step times and terms A_j A_k dΛ/(π_z S), for two horizons.

        The terms do not depend on the calendar, so they are computed once for each pair of
        horizons.
        """
        if (first_tau, second_tau) not in self._terms:
            by_arm = self._terms[first_tau, second_tau] = []
            for curve, weight in self._arms:
                one, other = curve.restricted_to(first_tau), curve.restricted_to(second_tau)
                terms = weight * one.covariance_terms(other, self._kappa)
                by_arm.append(_pooled(curve.time, terms, min(first_tau, second_tau), self._cells))
        return self._terms[first_tau, second_tau]


def _pooled(time: Array, terms: Array, tau: float, cells: int | None) -> tuple[Array, Array]:
    """Return the times and ``terms`` pooled into ``cells`` equal intervals up to ``tau``.

    An interval gets the sum of its terms, at the mean of its times weighted by the terms. Intervals
    without a positive sum are left out. If ``cells`` is None, nothing is pooled.
    """
    if cells is None:
        return time, terms
    cell = np.clip(time / tau * cells, 0, cells).astype(int)
    total, moment = np.bincount(cell, terms), np.bincount(cell, terms * time)
    return moment[total > 0] / total[total > 0], total[total > 0]
