"""The covariance of a planned trial's estimates across its looks."""

from collections.abc import Sequence

import numpy as np

from rmst_aug.core import Array
from rmst_aug.core.calendar import Calendar
from rmst_aug.core.step_curve import StepCurve


class LookCovariance:
    """n times the covariance of the differences at two looks, the earlier first.

    With e(c) the share enrolled by date c, G the chance of not dropping out, and ρ the share
    of the uncensored variance that covariates remove,

        Σ_z (1/π_z) ∫ A_j A_k dΛ/S · [ 1/{G(t) e(c_k − t)} − ρ/max{e(c_j), e(c_k − t)} ].

    ``arms`` pairs each arm's curve with its 1/π_z. Each horizon has its own ρ, and two
    horizons take their geometric mean.
    """

    def __init__(
        self, arms: Sequence[tuple[StepCurve, float]], calendar: Calendar, kappa: float
    ) -> None:
        self._arms, self._calendar, self._kappa = arms, calendar, kappa
        self._terms: dict[tuple[float, float], list[Array]] = {}

    def uncensored(self, tau: float) -> float:
        return float(sum(terms.sum() for terms in self._terms_of(tau, tau)))

    def between(self, cutoffs: Sequence[float], taus: Sequence[float], rho: float) -> float:
        calendar, total = self._calendar, 0.0
        for (curve, _), terms in zip(self._arms, self._terms_of(*taus), strict=True):
            weight = 1 / np.maximum(calendar.before(curve.time, cutoffs[1]), 1e-100)
            if rho:
                weight -= rho / calendar.entered(np.maximum(cutoffs[0], cutoffs[1] - curve.time))
            total += float(terms @ weight)
        return total

    def matrix(self, cutoffs: Array, taus: Array, rhos: Array) -> Array:
        found = np.empty((len(cutoffs),) * 2)
        for j, k in zip(*np.triu_indices(len(cutoffs)), strict=True):
            rho = np.sign(rhos[k]) * np.sqrt(max(rhos[j] * rhos[k], 0.0))
            pair = (cutoffs[j], cutoffs[k]), (taus[j], taus[k])
            found[j, k] = found[k, j] = self.between(*pair, rho)
        return found

    def _terms_of(self, first: float, second: float) -> list[Array]:
        if (first, second) not in self._terms:
            self._terms[first, second] = [
                weight
                * c.restricted_to(first).covariance_terms(c.restricted_to(second), self._kappa)
                for c, weight in self._arms
            ]
        return self._terms[first, second]
