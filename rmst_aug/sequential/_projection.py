"""The looks still to come in one trial, as today's data predict them, and conditional power."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rmst_aug._core import Array, boundaries
from rmst_aug._core.calendar import EnrolmentTimes
from rmst_aug._core.contrasts import correlation_of
from rmst_aug._core.looks import LookCovariance
from rmst_aug._core.roots import root_between
from rmst_aug._core.split import ArmCurves
from rmst_aug._core.step_curve import StepCurve
from rmst_aug._inputs.adequacy import FEW_AT_RISK
from rmst_aug.planning._schedule import CELLS
from rmst_aug.planning._stopping_rules import StoppingRules
from rmst_aug.sequential._boundaries import LookBoundaries
from rmst_aug.sequential._progress import (
    NEARLY_COMPLETE,
    FollowUpProgress,
    follow_up_fraction,
    planned_fractions,
    spending_time,
)
from rmst_aug.sequential._revisions import weakened

_MOST_REMOVED = 0.95  # of the variance that is there without censoring


@dataclass(frozen=True)
class LaterLooks:
    """Arrays run over the looks taken, of which today's is the last, and then those to come."""

    rules: StoppingRules
    taken: int
    later: tuple[int, ...]  # the planned looks to come, counted from 0
    dates: Array  # from the first entry
    enrolled: Array
    std_errors: Array
    correlation: Array
    efficacy: Array
    effects: Array  # the design's, at each look's horizon
    ratio_effects: Array  # what its hazard ratio, if it has one, makes of them at the risk seen

    def conditional_power(self, z: float, effect: float, at_ratio: bool) -> float:
        """The probability of efficacy at a later look, given today's z. Futility is not obeyed."""
        now, drift = self.taken, self._drift(effect, at_ratio)
        link = self.correlation[now - 1, now:]
        mean = drift[now:] + link * (z - drift[now - 1])
        left = self.correlation[now:, now:] - np.outer(link, link) + 1e-9 * np.eye(link.size)
        return self._crossing(self.efficacy[now:], mean, left)

    def power(self, effect: float, at_ratio: bool) -> float:
        """The same from the start, with nothing known of any z."""
        return self._crossing(self.efficacy, self._drift(effect, at_ratio), self.correlation)

    def _drift(self, effect: float, at_ratio: bool) -> Array:
        """``effect`` is at today's horizon, and the others scale as the design's effects do."""
        shape = self.ratio_effects if at_ratio else self.effects
        today = shape[self.taken - 1]
        effects = shape + (effect - today)
        if abs(today) > 1e-3 * np.abs(shape).max():  # not so before a delayed effect starts
            effects = shape * effect / today
        return self.rules.direction * (effects - self.rules.hypothesis.null) / self.std_errors

    def _crossing(self, efficacy: Array, mean: Array, covariance: Array) -> float:
        limits = boundaries.lower_limits(efficacy, self.rules.hypothesis.sides), efficacy
        low, high = ((limit - mean) / np.sqrt(np.diag(covariance)) for limit in limits)
        exits = boundaries.exits_above(low, high, high, correlation_of(covariance))
        return min(float(exits.sum()), 1.0)


def project(
    progress: FollowUpProgress,
    dates: Array,
    taus: Array,
    next_look: int,
    bounds: LookBoundaries,
    std_errors: tuple[float, float],
    pooled: StepCurve,
    agreement: Array,
) -> LaterLooks:
    """``dates`` and ``taus`` are of the looks taken; ``std_errors`` are unadjusted and as tested.

    The design's covariance is put on the real and projected entries. Its hazards are moved to the
    ``pooled`` curve's level, its ρ is what the covariates remove today, and its scale is set by
    today's standard error. ``agreement`` is that of each earlier look with today's data.
    """
    schedule, today, taken = progress.schedule, progress.date, len(dates)
    rules, n = schedule.rules, round(schedule.n)
    entries = progress.entries.continued(today, n)
    later = _later_dates(progress, entries, next_look)
    dates, taus = np.append(dates, list(later.values())), np.append(taus, rules.taus[list(later)])

    planned, stated, tau = schedule.model, schedule.design.stated_ratios, taus[taken - 1]
    arms = _at_risk_seen(planned.curves, planned.allocation, pooled)
    weighted = list(zip(arms.curves, 1 / planned.allocation, strict=True))
    model, ratio_effects = (
        LookCovariance(weighted, entries, planned.kappa, CELLS),
        schedule.effect_at(taus),
    )
    if stated is not None and rules.growing:
        arms = _at_risk_seen(stated.arms.curves, planned.allocation, pooled)
        ratio_effects = np.array([arms.effects_at(tau)[0] for tau in taus])
    removed = model.variance(today, tau, 0.0) * (1 - (std_errors[1] / std_errors[0]) ** 2)
    rho = np.clip(
        removed * entries.entered(today) / model.without_censoring(tau), 0.0, _MOST_REMOVED
    )
    covariance = model.matrices(dates, taus, np.full(dates.size, rho)).sum(axis=0)
    variances = np.diag(covariance) * std_errors[1] ** 2 / covariance[taken - 1, taken - 1]

    fractions = follow_up_fraction(schedule, entries, dates, n)
    information = 1 / variances / schedule.information[-1]
    steps = zip(later, dates[taken:], fractions[taken:], information[taken:], strict=True)
    times = np.array([*(spending_time(schedule, *step) for step in list(steps)[:-1]), 1.0])
    spent = np.maximum.accumulate(np.append(bounds.spent, rules.alpha_by(times, later)))
    correlation = weakened(correlation_of(covariance), agreement)
    return LaterLooks(
        rules,
        taken,
        tuple(later),
        dates,
        entries.entered(dates),
        np.sqrt(variances),
        correlation,
        boundaries.efficacy_bounds(correlation, spent, rules.hypothesis.sides, bounds.efficacy),
        schedule.effect_at(taus),
        ratio_effects,
    )


def _at_risk_seen(curves: Sequence[StepCurve], allocation: Array, pooled: StepCurve) -> ArmCurves:
    """The arms with every hazard times the one factor that gives the pooled RMST."""
    so_far = [curve.restricted_to(pooled.tau) for curve in curves]

    def excess(log_factor: float) -> float:
        means = [curve.with_hazard_ratio(np.exp(log_factor), 0.0).rmst for curve in so_far]
        return np.dot(allocation, means) - pooled.rmst

    factor = float(np.exp(root_between(excess, -3.0, 3.0, 1e-6)))
    return ArmCurves(tuple(curve.with_hazard_ratio(factor, 0.0) for curve in curves))


def _later_dates(
    progress: FollowUpProgress, entries: EnrolmentTimes, first: int
) -> dict[int, float]:
    """The date of each planned look from ``first`` on that has not been overtaken.

    The last is on the date that a review set, or else the planned follow-up after the last entry.
    It is later if too few could reach tau by then. If that date has passed, it is the design's own
    end. The others keep their dates, or if planned by information, their follow-up fractions.
    """
    schedule, today = progress.schedule, progress.date
    rules, dates = schedule.rules, schedule.model.cutoffs
    reached = entries.times[min(2 * FEW_AT_RISK, entries.times.size) - 1] + rules.taus[-1]
    end = entries.times[-1] + schedule.model.calendar.follow_up
    if progress.is_before_reviewed_date and progress.reviewed_date > entries.times[-1]:
        end = progress.reviewed_date
    elif end <= today and progress.fraction < NEARLY_COMPLETE:
        end = dates[-1]
    end = max(end, reached, today)
    if rules.cutoffs is None:
        grid = np.linspace(today, end, 65)
        fractions = follow_up_fraction(schedule, entries, grid, schedule.n)
        dates = np.interp(planned_fractions(schedule), fractions, grid)
    interim = {
        k: float(dates[k]) for k in range(first, rules.n_looks - 1) if today < dates[k] < end
    }
    return interim | {rules.n_looks - 1: float(end)}
