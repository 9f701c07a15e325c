"""The RMST when censoring depends on covariates. It is consistent if either model is right."""

from dataclasses import dataclass

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.estimand import RestrictedMean
from rmst_aug._core.step_curve import hazards_of

MOST_STEPS = 1000
_FLOOR = 1e-150


@dataclass(frozen=True)
class Grid:
    """An arm's event times before tau.

    Past ``MOST_STEPS`` of them, neighbours share a step at their mean, which moves the
    estimate far less than its standard error and keeps the work linear in the subjects.
    """

    time: Array
    last: Array  # the latest event time in each step

    @classmethod
    def of(cls, time: Array, event: Array, tau: float) -> "Grid":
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
    """Each subject's D, and the least of their censoring survival function G while at risk.

        D = A(0|V) − Σ_t A(t|V) / {S(t|V) G(t−|V)} · {dN(t) − Y(t) λ(t|V)}

    ``survival`` is S(t|V) at the grid's ``last``, and ``followed`` is G(t−|V) at its ``time``,
    with a row for each subject.
    """
    edges = np.clip(np.append(grid.time, estimand.tau), estimand.start, estimand.tau)
    survival = np.maximum(survival, _FLOOR)
    tail_area = np.cumsum((survival * np.diff(edges))[:, ::-1], axis=1)[:, ::-1]
    has_event = event & (time < estimand.tau)
    last_step = np.where(
        has_event, grid.last.searchsorted(time), grid.time.searchsorted(time, "right") - 1
    )
    at_risk = np.arange(grid.time.size) <= last_step[:, None]

    change = -hazards_of(survival) * at_risk
    change[has_event, last_step[has_event]] += 1
    followed = np.where(at_risk, followed, 1.0)
    correction = np.sum(tail_area / survival / np.maximum(followed, _FLOOR) * change, axis=1)
    return edges[0] - estimand.start + tail_area[:, 0] - correction, followed.min(axis=1)


def baseline_hazard(time: Array, event: Array, risk: Array) -> tuple[Array, Array]:
    """A Cox model's event times, and its cumulative hazard before the first and after each.

    Breslow's step d/Σrisk is stretched by −log(1 − d/Y)/(d/Y), so that equal risks give the
    Kaplan-Meier curve however many times are tied.
    """
    order = np.argsort(time)
    times, deaths = np.unique(time[event], return_counts=True)
    first = time[order].searchsorted(times)
    at_risk, total = len(time) - first, np.cumsum(risk[order][::-1])[::-1][first]
    steps = -np.log(np.maximum(1 - deaths / at_risk, _FLOOR)) * at_risk / total
    return times, np.append(0.0, np.cumsum(steps))
