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
from rmst_aug.sequential._revisions import attenuated_correlation

_MAX_VARIANCE_REDUCTION = 0.95  # the cap on ρ, which keeps every projected variance positive


@dataclass(frozen=True)
class LaterLooks:
    """The projected course of a trial, from which conditional power is computed.

    Each array runs over the looks taken, of which today's is the last, and then over those to come.
    """

    rules: StoppingRules
    taken: int  # the number of looks taken
    later: tuple[int, ...]  # the planned looks to come, counted from 0
    dates: Array  # from the first entry
    enrolled: Array
    std_errors: Array
    correlation: Array
    efficacy: Array  # the boundaries, on the scale of z
    effects: Array  # the design's RMST difference, at each look's horizon
    ratio_effects: Array  # the same under its hazard ratio, if it has one, at the observed risk

    def conditional_power(self, z: float, effect: float, at_ratio: bool) -> float:
        """Return the probability of crossing for efficacy at a later look, given today's ``z``.

        Let μ be the statistics' means, R the later looks' correlation matrix, and r their
        correlations with today's look. Given z, the later statistics are normal with the mean
        μ_later + r (z − μ_today) and the covariance R − r rᵀ (Jennison and Turnbull, 2000).
        Futility boundaries are ignored.

        ``effect`` is the true difference at today's horizon. With ``at_ratio``, the differences at
        other horizons follow the design's hazard ratio, and otherwise its planned differences.
        """
        taken, drift = self.taken, self._drift(effect, at_ratio)
        with_today = self.correlation[taken - 1, taken:]
        mean = drift[taken:] + with_today * (z - drift[taken - 1])
        covariance = (
            self.correlation[taken:, taken:]
            - np.outer(with_today, with_today)
            + 1e-9 * np.eye(with_today.size)
        )
        return self._crossing(self.efficacy[taken:], mean, covariance)

    def power(self, effect: float, at_ratio: bool) -> float:
        """Return the probability of crossing for efficacy at any look, not given any observed z.

        The arguments are those of ``conditional_power``.
        """
        return self._crossing(self.efficacy, self._drift(effect, at_ratio), self.correlation)

    def _drift(self, effect: float, at_ratio: bool) -> Array:
        """Return the mean of each look's z: (difference − null) / SE, signed towards efficacy.

        ``effect`` is the difference at today's horizon. The other horizons' differences keep their
        proportions in ``ratio_effects`` if ``at_ratio`` is true, and else those in ``effects``.
        """
        planned = self.ratio_effects if at_ratio else self.effects
        planned_today = planned[self.taken - 1]
        if abs(planned_today) > 1e-3 * np.abs(planned).max():
            effects = planned * effect / planned_today
        else:  # a delayed effect has not started, so there is nothing to scale
            effects = planned + (effect - planned_today)
        return self.rules.direction * (effects - self.rules.hypothesis.null) / self.std_errors

    def _crossing(self, efficacy: Array, mean: Array, covariance: Array) -> float:
        """Return the probability that normal statistics first leave the boundaries upwards.

        The statistics have this ``mean`` and ``covariance``, and ``efficacy`` is their upper
        boundary. In a two-sided test, a path that first falls below −``efficacy`` does not count.
        """
        limits = boundaries.lower_limits(efficacy, self.rules.hypothesis.sides), efficacy
        low, high = ((limit - mean) / np.sqrt(np.diag(covariance)) for limit in limits)
        exits = boundaries.exits_above(low, high, high, correlation_of(covariance))
        return min(float(exits.sum()), 1.0)


def project_later_looks(
    progress: FollowUpProgress,
    dates: Array,
    taus: Array,
    next_look: int,
    bounds: LookBoundaries,
    unadjusted_std_error: float,
    std_error: float,
    pooled: StepCurve,
    agreement: Array,
) -> LaterLooks:
    """Return the dates, standard errors, correlation and boundaries of the looks to come.

    The design's formula for the covariance is applied to the real and the projected entries, with
    three changes. The hazards are scaled to give the RMST of today's ``pooled`` curve. The fraction
    ρ of the variance that covariates would remove without censoring is chosen to match today's
    ``std_error`` over ``unadjusted_std_error``. The variances are scaled to match today's
    ``std_error``. The later boundaries then follow by alpha spending. See "Conditional power" in
    docs/method.md.

    ``dates``, ``taus`` and ``bounds`` are of the looks taken, today's included. ``next_look`` is
    the first planned look to come, from 0. ``agreement`` is ``Revisions.agreement``, which lowers
    the correlations of earlier looks whose data have changed.
    """
    schedule, today, taken = progress.schedule, progress.date, len(dates)
    rules, n = schedule.rules, round(schedule.n)
    entries = progress.entries.continued(today, n)
    later = _later_dates(progress, entries, next_look)
    dates, taus = np.append(dates, list(later.values())), np.append(taus, rules.taus[list(later)])

    planned, ratios, tau = schedule.model, schedule.design.stated_ratios, taus[taken - 1]
    arms = _scaled_to_pooled_rmst(planned.curves, planned.allocation, pooled)
    weighted_curves = list(zip(arms.curves, 1 / planned.allocation, strict=True))
    model = LookCovariance(weighted_curves, entries, planned.kappa, CELLS)
    ratio_effects = schedule.effect_at(taus)
    if ratios is not None and rules.growing:
        arms = _scaled_to_pooled_rmst(ratios.arms.curves, planned.allocation, pooled)
        ratio_effects = np.array([arms.effects_at(tau)[0] for tau in taus])
    variance_reduction = model.variance(today, tau, 0.0) * (
        1 - (std_error / unadjusted_std_error) ** 2
    )
    rho = np.clip(
        variance_reduction * entries.entered(today) / model.without_censoring(tau),
        0.0,
        _MAX_VARIANCE_REDUCTION,
    )
    covariance = model.matrices(dates, taus, np.full(dates.size, rho)).sum(axis=0)
    variances = np.diag(covariance) * std_error**2 / covariance[taken - 1, taken - 1]

    fractions = follow_up_fraction(schedule, entries, dates, n)
    information = 1 / variances / schedule.information[-1]
    steps = zip(later, dates[taken:], fractions[taken:], information[taken:], strict=True)
    times = np.array([*(spending_time(schedule, *step) for step in list(steps)[:-1]), 1.0])
    spent = np.maximum.accumulate(np.append(bounds.spent, rules.alpha_by(times, later)))
    correlation = attenuated_correlation(correlation_of(covariance), agreement)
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


def _scaled_to_pooled_rmst(
    curves: Sequence[StepCurve], allocation: Array, pooled: StepCurve
) -> ArmCurves:
    """Return the arms' curves with every hazard multiplied by the factor c that fits the data.

    c solves Σ_z π_z RMST(S_z^c) = the RMST of ``pooled``, where π is the ``allocation`` and S_z are
    the ``curves``. It is sought between exp(−3) and exp(3). The hazard ratios do not change.
    """
    restricted = [curve.restricted_to(pooled.tau) for curve in curves]

    def excess(log_factor: float) -> float:
        """Return the scaled arms' mean RMST minus the observed pooled RMST."""
        means = [curve.with_hazard_ratio(np.exp(log_factor), 0.0).rmst for curve in restricted]
        return np.dot(allocation, means) - pooled.rmst

    factor = float(np.exp(root_between(excess, -3.0, 3.0, 1e-6)))
    return ArmCurves(tuple(curve.with_hazard_ratio(factor, 0.0) for curve in curves))


def _later_dates(
    progress: FollowUpProgress, entries: EnrolmentTimes, first: int
) -> dict[int, float]:
    """Return the projected date of each planned look from ``first`` on, by its number from 0.

    The final look is on the date that a review set, or else the planned follow-up after the last
    entry. If that date has passed with follow-up incomplete, it is at the design's own end. It is
    delayed if too few subjects could reach tau by then.

    An interim look keeps its planned date or, if it was planned by information, its planned
    follow-up fraction. It is left out unless it falls between today and the final look.
    """
    schedule, today = progress.schedule, progress.date
    rules, dates = schedule.rules, schedule.model.cutoffs
    enough_reach_tau = entries.times[min(2 * FEW_AT_RISK, entries.times.size) - 1] + rules.taus[-1]
    end = entries.times[-1] + schedule.model.calendar.follow_up
    if progress.is_before_reviewed_date and progress.reviewed_date > entries.times[-1]:
        end = progress.reviewed_date
    elif end <= today and progress.fraction < NEARLY_COMPLETE:
        end = dates[-1]
    end = max(end, enough_reach_tau, today)
    if rules.cutoffs is None:
        grid = np.linspace(today, end, 65)
        fractions = follow_up_fraction(schedule, entries, grid, schedule.n)
        dates = np.interp(planned_fractions(schedule), fractions, grid)
    interim = {
        k: float(dates[k]) for k in range(first, rules.n_looks - 1) if today < dates[k] < end
    }
    return interim | {rules.n_looks - 1: float(end)}
