"""Regression of the restricted time, by pseudo-values or by censoring weights.

The sources are Andersen, Hansen and Klein (2004) and Tian, Zhao and Wei (2014).
"""

from dataclasses import dataclass

import numpy as np

from rmst_aug._core import EVENT, Array
from rmst_aug._core.estimand import RestrictedMean

_MOST_STEPS = 50  # Newton's method needs far fewer steps if there is a finite solution


def restricted_times(estimand: RestrictedMean, time: Array, event: Array) -> tuple[Array, Array]:
    """Return each subject's time in the window not lost to the event, and whether it is known.

    Without a window or competing events, that time is min(T, tau) for the event time T. It is known
    if the subject had an event of any kind, or was followed to tau. Otherwise its value means
    nothing.
    """
    lost = (event == EVENT) * (estimand.tau - np.clip(time, estimand.start, estimand.tau))
    return estimand.length - lost, (event > 0) | (time >= estimand.tau)


class CensoringWeights:
    """The inverse probability of censoring weights Δ/G(Y) of one arm, as in R's survRM2.

    Y is min(time, tau), and Δ, ``known``, indicates that the subject's restricted time is observed.
    G is the Kaplan-Meier curve whose events are the subjects with Δ = 0. Its risk set at t holds
    the R(t) subjects with Y ≥ t. See Tian, Zhao and Wei (2014).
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
        """Return the subjects' ``scores`` s, corrected for the estimation of the censoring curve.

        s holds each subject's terms of the estimating equations, as (subjects, coefficients). With
        Y = min(time, tau), R(t) the number with Y ≥ t, and Δ = 0 for a censored subject, the result
        is

            k_i = s_i + q_i − Σ_{j: Y_j ≤ Y_i} q_j/R(Y_j)
            q_i = (1 − Δ_i) Σ_{j: Y_j ≥ Y_i} s_j / R(Y_i).
        """
        later = np.cumsum(self._by_step(scores)[::-1], axis=0)[::-1] / self._at_risk[:, None]
        own = later[self._step] * self._censored[:, None]
        expected = np.cumsum(self._by_step(own) / self._at_risk[:, None], axis=0)
        return scores + own - expected[self._step]

    def _by_step(self, values: Array) -> Array:
        """Return the sum of the rows of ``values`` over the subjects at each distinct time."""
        return np.column_stack([np.bincount(self._step, column) for column in values.T])


@dataclass(frozen=True)
class Solution:
    """A fitted regression, with the parts of its sandwich covariance.

    x is a subject's row of the design matrix, μ the fitted mean, and μ′ the derivative of μ with
    respect to the linear predictor.
    """

    coefficients: Array
    scores: Array  # (subjects, coefficients): s = weight · x (outcome − μ)
    bread: Array  # B = Σ x xᵀ μ′, without the weights

    def covariance(self, influence: Array) -> Array:
        """Return the coefficients' sandwich covariance B⁻¹ (Σ k kᵀ) B⁻¹, where B is ``bread``.

        ``influence`` has a row k for each subject: the scores, corrected for any estimated weights.
        """
        inverse = np.linalg.inv(self.bread)
        return inverse @ (influence.T @ influence) @ inverse


def solve(design: Array, outcome: Array, weights: Array, log_link: bool) -> Solution | None:
    """Return the regression that solves Σ weight · x (outcome − μ) = 0, by Newton's method.

    x is a row of ``design`` (subjects, coefficients), which has full rank and the intercept in its
    first column. The mean μ is xᵀβ, or exp(xᵀβ) with ``log_link``. The result is None if there is
    no finite solution, or if the weighted equations are nearly singular.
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
        # With the identity link the equations are linear, so one step solves them.
        if step and (not log_link or np.abs(change).max() < 1e-11):
            return Solution(
                coefficients, design * residual[:, None], design.T @ (design * slope[:, None])
            )
        # No log mean may move by more than 2 in one step, or the exponential could overshoot.
        largest_change = np.abs(design @ change).max() if log_link else 0.0
        coefficients = coefficients + change / max(largest_change / 2, 1.0)
    return None
