"""Regression of the restricted time, by pseudo-values or by censoring weights."""

from dataclasses import dataclass

import numpy as np

from rmst_aug._core import EVENT, Array
from rmst_aug._core.estimand import RestrictedMean

_MOST_STEPS = 50


def restricted_times(estimand: RestrictedMean, time: Array, event: Array) -> tuple[Array, Array]:
    """Each subject's time not lost to the event, and whether that is known."""
    lost = (event == EVENT) * (estimand.tau - np.clip(time, estimand.start, estimand.tau))
    return estimand.length - lost, (event > 0) | (time >= estimand.tau)


class CensoringWeights:
    """survRM2's weights Δ/G(Y) in one arm, for Y = min(time, tau).

    G is the Kaplan-Meier curve of 1 − Δ, with everyone at Y ≥ t in the risk set R(t).
    """

    def __init__(self, time: Array, known: Array, tau: float) -> None:
        _, self._step, counts = np.unique(
            np.minimum(time, tau), return_inverse=True, return_counts=True
        )
        self._censored, self._at_risk = ~known, np.cumsum(counts[::-1])[::-1]
        hazard = np.bincount(self._step, self._censored) / self._at_risk
        censoring_survival = np.cumprod(1 - hazard)
        self.weights = known / np.where(known, censoring_survival[self._step], 1.0)

    def influence(self, scores: Array) -> Array:
        """k = s + q − Σ_{Y_j ≤ Y} q_j/R(Y_j), with q = (1 − Δ) Σ_{Y_j ≥ Y} s_j / R(Y)."""
        later = np.cumsum(self._by_step(scores)[::-1], axis=0)[::-1] / self._at_risk[:, None]
        own = later[self._step] * self._censored[:, None]
        expected = np.cumsum(self._by_step(own) / self._at_risk[:, None], axis=0)
        return scores + own - expected[self._step]

    def _by_step(self, values: Array) -> Array:
        return np.column_stack([np.bincount(self._step, column) for column in values.T])


@dataclass(frozen=True)
class Solution:
    coefficients: Array
    scores: Array  # s = weight · x (outcome − μ)
    bread: Array  # B = Σ x xᵀ μ′, unweighted

    def covariance(self, influence: Array) -> Array:
        """B⁻¹ Σ k kᵀ B⁻¹."""
        inverse = np.linalg.inv(self.bread)
        return inverse @ (influence.T @ influence) @ inverse


def solve(design: Array, outcome: Array, weights: Array, log_link: bool) -> Solution | None:
    """Solve Σ s = 0 by Newton's method; None if there is no finite solution.

    ``design`` has full rank, and its first column is the intercept.
    """
    coefficients, mean = np.zeros(design.shape[1]), np.average(outcome, weights=weights)
    if log_link and mean <= 0:
        return None
    coefficients[0] = np.log(mean) if log_link else mean
    for step in range(_MOST_STEPS):
        linear = design @ coefficients
        fitted = np.exp(linear) if log_link else linear
        slope = fitted if log_link else np.ones(len(outcome))
        residual = weights * (outcome - fitted)
        curvature = design.T @ (design * (weights * slope)[:, None])
        if np.linalg.cond(curvature) > 1e11:
            return None
        change = np.linalg.solve(curvature, residual @ design)
        if step and (not log_link or np.abs(change).max() < 1e-11):
            return Solution(
                coefficients, design * residual[:, None], design.T @ (design * slope[:, None])
            )
        largest = np.abs(design @ change).max() if log_link else 0.0
        coefficients = coefficients + change / max(largest / 2, 1.0)
    return None
