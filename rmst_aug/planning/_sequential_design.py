"""A fitted design with looks: when they fall, their covariance, and the size that they need."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from rmst_aug._core import Array, boundaries, sizing
from rmst_aug._core.contrasts import correlation_of
from rmst_aug._core.looks import LookCovariance
from rmst_aug._core.span import Span
from rmst_aug._core.split import Split
from rmst_aug.exceptions import NotEstimableError
from rmst_aug.planning._design import Design
from rmst_aug.planning._model import Model, is_detectable, least_size
from rmst_aug.planning._schedule import Schedule, Timing, look_covariance
from rmst_aug.planning._stopping_rules import Rules


@dataclass(frozen=True)
class SequentialDesign:
    """What a fitted SequentialPlanner holds."""

    design: Design
    rules: Rules
    effects: Array  # at each look's horizon
    warnings: tuple[str, ...] = ()

    def schedule(self, n: float) -> Schedule:
        plan = self.design.plan
        timing = self._timing(plan.at(n)) if plan.settings.at_rate else self._fixed_timing
        return Schedule(self.rules, timing, n, self.effects, self.design.stated_ratio, self.needed)

    def power(self, n: float) -> float:
        return self.schedule(n).power

    @cached_property
    def required(self) -> float:
        plan = self.design.plan
        plan.size()  # refuses an effect that no size detects
        smallest = sizing.smallest_trial(plan.settings.treated_fraction)
        return float(least_size(self.power, plan.settings.target_power, plan.required, smallest))

    def needed(self) -> float:
        plan = self.design.plan
        return self.required if is_detectable(plan.settings, plan.effect) else np.inf

    def size(self, step: int = 1) -> int:
        return int(sizing.round_up(self.required, step))

    @property
    def one_look_target(self) -> float:
        """The power that one look would have, with the information that these looks need."""
        return float(self.design.plan.power(self.required))

    @property
    def unadjusted(self) -> "SequentialDesign":
        """The design without covariates. Its looks keep their dates, if those are fixed."""
        other = self.under(self.design.plan.unadjusted)
        if self.design.settings.at_rate:
            return other
        timing = self._fixed_timing
        rules = replace(self.rules, cutoffs=timing.cutoffs, spending_times=timing.spending_times)
        return replace(other, rules=rules)

    def under(self, plan: Model) -> "SequentialDesign":
        return replace(self, design=replace(self.design, plan=plan))

    @cached_property
    def _fixed_timing(self) -> Timing:
        return self._timing(self.design.plan)

    def _timing(self, plan: Model) -> Timing:
        rules = self.rules
        calendar = plan.settings.calendar
        assert calendar is not None
        covariance, rho = look_covariance(plan)
        if rho >= 1:
            raise NotEstimableError(
                f"The covariates are taken to remove {plan.share:.0%} of the variance, more than "
                "is left without censoring. Lower variance_reduction, or use fewer covariates."
            )
        cutoffs = _dates(covariance, plan, rules, rho) if rules.cutoffs is None else rules.cutoffs
        matrix = covariance.matrix(cutoffs, rules.taus, rho + self._changes_in_rho)
        times = rules.spending_times if rules.spending_times is not None else rules.information
        if times is None:
            times = np.maximum.accumulate(np.minimum(matrix[-1, -1] / np.diag(matrix), 1.0))
        spent, sides = rules.alpha_by(times), rules.hypothesis.sides
        efficacy = boundaries.efficacy_bounds(correlation_of(matrix), spent, sides)
        return Timing(plan, calendar, cutoffs, matrix, times, efficacy)

    @cached_property
    def _changes_in_rho(self) -> Array:
        """Data show how much less of the uncensored variance covariates remove at each horizon."""
        if not self.rules.growing or self.design.fit is None or not self.design.plan.gain.rank:
            return np.zeros(self.rules.n_looks)
        (source, fit), plan = self.design.data("taus"), self.design.plan
        span, shares = Span(fit.columns, plan.settings.adjuster.center), []
        for tau in self.rules.taus:
            _, residuals = replace(plan.settings.estimand, tau=tau).fit(source.time, source.event)
            uncensored = plan.control.restricted_to(tau).variance(np.ones_like, plan.kappa)
            shares.append(sizing.Gain.estimate(residuals, span).explained / uncensored)
        return np.subtract(shares, shares[-1])


def planned_effects(design: Design, rules: Rules) -> Array:
    """The difference at each look's horizon."""
    plan = design.plan
    if not rules.growing:
        return np.full(rules.n_looks, float(plan.stated_effect))
    arms = plan.split or Split(*plan.arm_curves, None)
    if arms.control.restricted_to(rules.taus[0]).variance(np.ones_like) <= 0:
        raise NotEstimableError(
            f"There are no events before the first tau={rules.taus[0]:g}. Raise it."
        )
    return np.array([arms.effect_at(tau) for tau in rules.taus])


def _dates(covariance: LookCovariance, plan: Model, rules: Rules, rho: float) -> Array:
    """When each share of the final information is in."""
    assert rules.information is not None and plan.settings.calendar is not None
    tau, end = plan.settings.tau, plan.settings.calendar.end

    def share(date: float) -> float:
        return plan.variance / covariance.variance(date, tau, rho)

    if rules.n_looks == 1:
        return np.array([end])
    if end <= tau or share(tau) >= rules.information[0]:
        raise NotEstimableError(
            f"A look at information {rules.information[0]:g} comes before anyone can reach "
            f"tau={tau:g}: by that date {share(min(tau, end)):.3f} of it is in. Make the first "
            "look later than that, or give it a shorter horizon with taus= and cutoffs=."
        )
    dates = [
        brentq(lambda c, f=f: share(c) - f, tau, end, xtol=1e-10 * end)
        for f in rules.information[:-1]
    ]
    return np.array([*dates, end])
