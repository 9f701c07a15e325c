"""The RMST when censoring depends on covariates.

The estimate is consistent if either the model for survival or the model for censoring is right. See
"Dependent censoring" in docs/method.md.
"""

from dataclasses import dataclass

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.estimand import RestrictedMean
from rmst_aug._core.step_curve import hazards_of

MOST_STEPS = 1000  # pooling into this many moves an estimate by under 1% of its standard error
_FLOOR = 1e-150  # the least probability; dividing by two of them still gives a finite number


@dataclass(frozen=True)
class Grid:
    """The times at which an arm's fitted curves are evaluated: its event times before tau.

    If there are more than ``MOST_STEPS`` of them, neighbouring times share one step at their mean.
    This keeps the work linear in the number of subjects.
    """

    time: Array  # the mean event time in each step
    last: Array  # the latest event time in each step

    @classmethod
    def of(cls, time: Array, event: Array, tau: float) -> "Grid":
        """Return the grid of one arm, from its subjects' times and event indicators."""
        times = time[event & (time < tau)]
        distinct = np.unique(times)
        if distinct.size <= MOST_STEPS:
            return cls(distinct, distinct)
        last = distinct[np.linspace(-1, distinct.size - 1, MOST_STEPS + 1).round().astype(int)[1:]]
        step = last.searchsorted(times)
        return cls(np.bincount(step, times) / np.bincount(step), last)


def transformed_times(
    estimand: RestrictedMean,
    grid: Grid,
    time: Array,
    event: Array,
    survival: Array,
    followed: Array,
) -> tuple[Array, Array]:
    """Return each subject's doubly robust restricted time D, and their smallest G while at risk.

    The mean of D estimates the RMST. D is the transformation of Rubin and van der Laan (2007):

        D = A(0|V) − Σ_t A(t|V) / {S(t|V) G(t−|V)} · {dN(t) − Y(t) λ(t|V)}.

    Given the covariates V, S is the modelled survival, λ its hazard, A(t) its area from t to tau,
    and G the probability of not being censored. dN and Y indicate the subject's event and being at
    risk. ``survival`` holds S at ``grid.last``, and ``followed`` holds G(t−) at ``grid.time``, both
    as (subjects, steps). A G near 0 gives the subject a very large weight.
    """
    edges = np.clip(np.append(grid.time, estimand.tau), estimand.start, estimand.tau)
    survival = np.maximum(survival, _FLOOR)
    tail_area = np.cumsum((survival * np.diff(edges))[:, ::-1], axis=1)[:, ::-1]
    has_event = event & (time < estimand.tau)
    last_step = np.where(
        has_event, grid.last.searchsorted(time), grid.time.searchsorted(time, "right") - 1
    )
    at_risk = np.arange(grid.time.size) <= last_step[:, None]

    martingale_steps = -hazards_of(survival) * at_risk
    martingale_steps[has_event, last_step[has_event]] += 1
    followed = np.where(at_risk, followed, 1.0)
    correction = np.sum(
        tail_area / survival / np.maximum(followed, _FLOOR) * martingale_steps, axis=1
    )
    return edges[0] - estimand.start + tail_area[:, 0] - correction, followed.min(axis=1)


def baseline_hazard(time: Array, event: Array, risk: Array) -> tuple[Array, Array]:
    """Return a Cox model's event times, and its baseline cumulative hazard.

    ``risk`` holds each subject's relative hazard. The cumulative hazard starts with 0, and then has
    its value after each event time. With d events among Y subjects at risk, Breslow's step d/Σrisk
    is multiplied by −log(1 − d/Y)/(d/Y). This factor is the package's own: with it, equal risks
    give the Kaplan-Meier curve however many times are tied.
    """
    order = np.argsort(time)
    times, deaths = np.unique(time[event], return_counts=True)
    first = time[order].searchsorted(times)
    at_risk, total_risk = len(time) - first, np.cumsum(risk[order][::-1])[::-1][first]
    steps = -np.log(np.maximum(1 - deaths / at_risk, _FLOOR)) * at_risk / total_risk
    return times, np.append(0.0, np.cumsum(steps))
