"""The covariance of a planned trial's estimates across its looks."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from rmst_aug._core import Array, Values
from rmst_aug._core.calendar import Calendar, Entries
from rmst_aug._core.step_curve import StepCurve


class LookCovariance:
    """n times the covariance of the differences at two looks, the earlier first.

    With e(c) the share enrolled by date c, G the chance of not dropping out, and ρ the share
    of the uncensored variance that covariates remove,

        Σ_z (1/π_z) ∫ A_j A_k dΛ/S · [ 1/{G(t) e(c_k − t)} − ρ/max{e(c_j), e(c_k − t)} ].

    ``arms`` pairs each arm's curve with its 1/π_z. Each horizon has its own ρ, and two
    horizons take their geometric mean. With ``cells``, the integral is pooled into that many
    steps. On a trial's own ``Entries``, e counts subjects, so this is the covariance itself.
    """

    def __init__(
        self,
        arms: Sequence[tuple[StepCurve, float]],
        calendar: Calendar | Entries,
        kappa: float,
        cells: int | None = None,
    ) -> None:
        self._arms, self._calendar, self._kappa, self._cells = arms, calendar, kappa, cells
        self._terms: dict[tuple[float, float], list[tuple[Array, Array]]] = {}

    def on(self, calendar: Calendar | Entries) -> "LookCovariance":
        other = copy(self)
        vars(other)["_calendar"] = calendar
        return other

    def censoring_survival(self, tau: float) -> float:
        return float(sum(terms.sum() for _, terms in self._terms_of(tau, tau)))

    def between(self, cutoffs: Sequence[Values], taus: Sequence[float], rho: float) -> Values:
        """A batch's cut-offs are a column, with a row for each trial."""
        calendar = self._calendar
        total: Values = 0.0
        for time, terms in self._terms_of(*taus):
            weight = 1 / np.maximum(calendar.before(time, cutoffs[1]), 1e-100)
            if rho:
                weight -= rho / calendar.entered(np.maximum(cutoffs[0], cutoffs[1] - time))
            total += weight @ terms
        return total

    def variance(self, cutoff: Values, tau: float, rho: float) -> Values:
        return self.between((cutoff, cutoff), (tau, tau), rho)

    def matrix(self, cutoffs: Array, taus: Array, rhos: Array) -> Array:
        found = np.empty((len(cutoffs),) * 2)
        for j, k in zip(*np.triu_indices(len(cutoffs)), strict=True):
            rho = np.sign(rhos[k]) * np.sqrt(max(rhos[j] * rhos[k], 0.0))
            pair = (cutoffs[j], cutoffs[k]), (taus[j], taus[k])
            found[j, k] = found[k, j] = self.between(*pair, rho)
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
