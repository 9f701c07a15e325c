"""A plan for several treated arms, each compared with one control by the single-step test."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from rmst_aug._core import Array, sizing
from rmst_aug._core.contrasts import correlation_of
from rmst_aug._core.estimand import MIN_ARM_SIZE
from rmst_aug._core.multiplicity import critical_value
from rmst_aug._core.noisy_errors import joint_power_probit
from rmst_aug._core.normal import rectangle
from rmst_aug._core.null_distribution import NORMAL
from rmst_aug._warn import is_quiet, warn
from rmst_aug.exceptions import NotEstimableError, OptimisticPlanWarning
from rmst_aug.planning._design import Design
from rmst_aug.planning._diagnostics import (
    SHORTFALL,
    under_proportional_hazards,
    warn_about_test,
    warn_if_few_events,
    warn_if_not_estimable,
    warn_if_short,
    warn_if_tiny,
)
from rmst_aug.planning._model import Model, check_detectable, is_detectable, least_size


@dataclass(frozen=True)
class Powers:
    each: Array
    any: float
    all: float
    critical_value: float

    def of(self, goal: str) -> float:
        return {"each": float(self.each.min()), "any": self.any, "all": self.all}[goal]


@dataclass(frozen=True)
class MultiDesign:
    """What a fitted MultiArmPlanner holds."""

    design: Design
    plans: tuple[Model, ...]  # of each treated arm with the control
    shares: Array
    goal: str
    warnings: tuple[str, ...] = ()

    @property
    def effects(self) -> list[float]:
        return [float(plan.effect) for plan in self.plans]

    @property
    def unadjusted(self) -> "MultiDesign":
        return replace(self, plans=tuple(plan.unadjusted for plan in self.plans))

    def pairs(self, n: float) -> list[tuple[Model, float]]:
        """Each comparison as a two-arm plan on the whole trial's calendar, with its subjects."""
        found = []
        for plan, share in zip(self.plans, self.shares[1:], strict=True):
            both, plan = self.shares[0] + share, plan.at(n)
            settings = replace(plan.settings.on_fixed_calendar(), treated_fraction=share / both)
            found.append((replace(plan, settings=settings), n * both))
        return found

    def powers(self, n: float) -> Powers:
        """Arm z has variance v_z/π_z. Covariates take one share off every contrast's covariance."""
        pairs = self.pairs(n)
        _, correlation, critical = self._test(pairs)
        drift = np.array([plan.drift(size, critical) for plan, size in pairs])
        return self._chances(drift, correlation, critical)

    def power(self, n: float) -> float:
        return self.powers(n).of(self.goal)

    def closer_power(self, n: float) -> float:
        """The goal's power once the standard errors are estimates, and the arms' sizes chance.

        The moments are those before covariates, which in simulations come nearer than after.
        """
        pairs, settings = self.pairs(n), self.design.settings
        variances, _, critical = self._test(pairs)
        first = pairs[0][0]
        curves = [first.control, *(plan.arm_curves[1] for plan, _ in pairs)]
        moments = np.transpose([curve.moments(first.uncensored, first.kappa) for curve in curves])
        shift, limit = [], []
        for plan, size in pairs:
            error = np.sqrt(plan.variance / max(size - plan.subjects_lost, 1))
            test = plan.corrected_test(size) if settings.small_sample else NORMAL
            shift.append((plan.effect - settings.hypothesis.null) / error)
            limit.append(test.at_score(plan.direction * critical))
        mean, covariance = joint_power_probit(
            np.array(shift), np.array(limit), variances, moments, n * self.shares
        )
        drift = critical + self._towards * mean / np.sqrt(np.diag(covariance))
        return self._chances(drift, correlation_of(covariance), critical).of(self.goal)

    @property
    def _towards(self) -> Array:
        return np.array([plan.direction for plan in self.plans])

    def _test(self, pairs: list[tuple[Model, float]]) -> tuple[Array, Array, float]:
        """The arms' variances, the comparisons' correlation, and the critical value."""
        treated = (plan.arm_variances[1] for plan, _ in pairs)
        variances = np.array([pairs[0][0].one_arm, *treated]) / self.shares
        correlation = correlation_of(variances[0] + np.diag(variances[1:]))
        critical = critical_value(self.design.settings.hypothesis, correlation)
        return variances, correlation, float(critical)

    def _chances(self, drift: Array, correlation: Array, critical: float) -> Powers:
        correlation = correlation * np.outer(self._towards, self._towards)
        two_sided = self.design.settings.hypothesis.sides == 2
        low = -critical - drift if two_sided else np.full(drift.shape, -np.inf)
        each = ndtr(drift - critical) + ndtr(low)
        every = rectangle(critical - drift, np.full(drift.shape, np.inf), correlation)
        some = 1 - rectangle(low, critical - drift, correlation)
        return Powers(each, float(some), float(every if drift.size > 1 else each[0]), critical)

    def size(self, step: int = 1, power: Callable[[float], float] | None = None) -> int:
        settings = self.design.settings
        plans = [plan for plan in self.plans if is_detectable(settings, plan.effect)]
        if not (self.goal == "any" and plans):
            for effect in self.effects:
                check_detectable(settings, effect)
        guess = (min if self.goal == "any" else max)(plan.required for plan in plans)
        smallest = MIN_ARM_SIZE / self.shares.min()
        required = least_size(
            power or self.power, settings.target_power, guess * len(self.shares) / 2, smallest
        )
        return int(sizing.round_up(required, step))

    def arm_sizes(self, n: int) -> tuple[int, ...]:
        """Whole subjects by largest remainder; later arms take the odd ones."""
        sizes = np.floor(n * self.shares + 1e-9)
        order = np.argsort(np.round(n * self.shares - sizes, 9), kind="stable")[::-1]
        sizes[order[: n - int(sizes.sum())]] += 1
        return tuple(map(int, sizes))

    def expected_events(self, n: int) -> float:
        curves = [self.plans[0].control, *(plan.arm_curves[1] for plan in self.plans)]
        followed = self.plans[0].at(n).uncensored
        return float(
            np.dot(self.arm_sizes(n), [curve.event_probability(followed) for curve in curves])
        )

    def warn_if_not_estimable(self, n: int) -> None:
        plan, size = min(
            self.pairs(n), key=lambda pair: pair[0].estimable_probability(round(pair[1]))
        )
        warn_if_not_estimable(plan, round(size), n)

    def warn_about_size(self, n: int) -> None:
        if is_quiet():
            return
        warn_if_few_events(self.design)
        pairs = self.pairs(n)
        self.warn_if_not_estimable(n)
        if warn_if_tiny(min(self.arm_sizes(n)), n):
            return
        promised, shaped = self.power(n), self
        with suppress(NotEstimableError):  # no hazard ratio gives an effect
            if self.plans[0].treated is None:
                shaped = replace(self, plans=tuple(map(under_proportional_hazards, self.plans)))
                warn_if_short(n, promised, shaped.power(n), shaped.size)
        warn_about_test(pairs)
        if len(pairs) > 1:
            shaped.warn_if_goal_is_missed(n, promised)

    def warn_if_goal_is_missed(self, n: int, promised: float) -> None:
        """Shortfalls too small to mention in one comparison add up over several."""
        power = self.closer_power(n)
        if not power < promised - SHORTFALL <= self.power(n):
            return  # it holds, or the warning about the local formula has said that it does not
        try:
            remedy = f"The target needs about n={self.size(power=self.closer_power)}. Confirm"
        except ValueError:  # an effect lies within the null hypothesis
            remedy = "Choose"
        warn(
            f'With n={n} the power for goal="{self.goal}" is nearer {power:.2f} than '
            f"{promised:.2f}: the formula takes the standard errors as known, and with effects "
            f"this large their noise costs power in every comparison. {remedy} the size with "
            "simulate_trials(design_scenario(design), ...).",
            OptimisticPlanWarning,
        )
