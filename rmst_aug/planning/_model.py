"""The design model: arms by looks give one mean and one covariance, and those give the rest.

Statistics are arrays of (..., comparisons, looks). A fixed two-arm trial is the smallest case.
The covariance has room for many of both; the boundaries are built for many of either.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import brentq

from rmst_aug._core import Array, Values, boundaries, sizing
from rmst_aug._core.contrasts import correlation_of
from rmst_aug._core.estimand import MIN_ARM_SIZE
from rmst_aug._core.hypothesis import power_probit
from rmst_aug._core.looks import LookCovariance
from rmst_aug._core.multiplicity import against_control, critical_value
from rmst_aug._core.normal import rectangle
from rmst_aug.exceptions import NotEstimableError
from rmst_aug.planning._arm_variances import ArmVariances
from rmst_aug.planning._settings import PlannerSettings
from rmst_aug.planning._stopping_rules import StoppingRules

_POSTPONEMENT = 0.01  # of the time from tau to the final analysis


@dataclass(frozen=True)
class DesignModel(ArmVariances):
    """What depends on n is a method. With entry at a rate, ask it of ``at(n)``."""

    horizon_effects: Array | None = None  # at each look's tau, if not those between ``arms``
    rho_changes: Values = 0.0  # how much less the covariates explain at each look's tau
    is_running: bool = False  # whether the trial has begun, so that its looks can only be moved

    @property
    def rules(self) -> StoppingRules:
        assert self.settings.rules is not None
        return self.settings.rules

    @property
    def stated_effects(self) -> Array:
        if self.effects is None:
            raise ValueError(
                "The planner has no effect. Set effect= to the RMST difference to detect (0 for "
                "non-inferiority of equal arms) and fit again, or give fit_curves two curves."
            )
        return self.effects

    @cached_property
    def look_effects(self) -> Array:
        """Each comparison's difference at each look's horizon."""
        effects, rules = self.stated_effects[..., None], self.settings.rules
        if rules is None or not rules.growing:
            return effects * np.ones(self.settings.n_looks)
        shape = self.horizon_effects
        if shape is None:
            assert self.arms is not None
            shape = np.stack([self.arms.effects_at(tau) for tau in rules.taus], axis=-1)
        return shape * (effects / shape[:, -1:]) if shape[:, -1].all() else shape + effects

    @cached_property
    def directions(self) -> Array:
        """Which way success lies: the alternative's, or if that has two, the effect's."""
        test, effects = self.settings.hypothesis, self.stated_effects
        return np.where((test.sides == 1) | (effects >= 0), test.sign, -1)

    def look_covariance(self, cells: int | None = None) -> tuple[LookCovariance, float]:
        """With the ρ that gives the last look its one-look variance."""
        weights = 1 / self.allocation
        if not self.has_own_curves:
            weights = weights * self.variances / self.sample_variances
        arms = list(zip(self.curves, weights, strict=True))
        covariance = LookCovariance(arms, self.calendar, self.kappa, cells)
        removed = np.sum((self.variances - self.adjusted_variances) / self.allocation)
        if (rho := removed / covariance.without_censoring(self.settings.tau)) >= 1:
            raise NotEstimableError(
                f"The covariates are taken to remove {self.variance_explained.max():.0%} of the "
                "variance, more than is left without censoring. Lower variance_reduction, or use "
                "fewer covariates."
            )
        return covariance, rho

    @cached_property
    def _look_covariance(self) -> tuple[LookCovariance, float]:
        return self.look_covariance()

    @cached_property
    def cutoffs(self) -> Array:
        """Each look's date: as stated, or when its information fraction is reached."""
        rules, tau, end = self.rules, self.settings.tau, self.calendar.end
        if rules.information is None:
            return np.array(rules.cutoffs)
        covariance, rho = self._look_covariance
        final = covariance.variance(end, tau, rho)

        def surplus(date: float, fraction: float = 0.0) -> float:
            return final / covariance.variance(date, tau, rho) - fraction

        may_postpone = (self.pooled or self.is_running) and end > tau
        too_soon = rules.n_looks > 1 and (end <= tau or surplus(tau) >= rules.information[0])
        if too_soon and not may_postpone:
            raise NotEstimableError(
                f"A look at information {rules.information[0]:g} comes before anyone can reach "
                f"tau={tau:g}: by that date {surplus(min(tau, end)):.3f} of it is in. Make the "
                "first look later than that, or give it a shorter horizon with taus= and cutoffs=."
            )
        dates: list[float] = []
        for fraction in rules.information[:-1]:
            # A smaller size can bring a look's information in before anyone has reached tau. In a
            # running trial, that look then waits for tau.
            earliest = (dates[-1] if dates else tau) + _POSTPONEMENT * (end - tau) * too_soon
            if too_soon and surplus(earliest) >= fraction:
                dates.append(earliest)
            else:
                dates.append(brentq(surplus, tau, end, (fraction,), 1e-10 * end))
        return np.array([*dates, end])

    @cached_property
    def covariance(self) -> Array:
        """n times that of all the estimates, with each comparison's looks together."""
        by_arm = (self.adjusted_variances / self.allocation)[..., None, None]
        if self.settings.n_looks > 1:
            covariance, rho = self._look_covariance
            rhos = rho + self.rho_changes * np.ones(self.settings.n_looks)
            by_arm = covariance.matrices(self.cutoffs, self.rules.taus, rhos)
        contrasts = against_control(self.settings.n_arms)
        joint = np.einsum("az,bz,...zjk->...ajbk", contrasts, contrasts, by_arm)
        return joint.reshape(*joint.shape[:-4], *[len(contrasts) * self.settings.n_looks] * 2)

    @cached_property
    def correlation(self) -> Array:
        return correlation_of(self.covariance)

    @cached_property
    def spending_times(self) -> Array:
        rules, variances = self.rules, np.diag(self.covariance)
        times = rules.information if rules.spending_times is None else rules.spending_times
        fractions = np.maximum.accumulate(np.minimum(variances[-1] / variances, 1.0))
        return fractions if times is None else times

    @cached_property
    def efficacy(self) -> Array:
        """The boundary at each look, which every comparison shares: (..., 1, looks)."""
        test, settings = self.settings.hypothesis, self.settings
        if settings.n_looks > 1:
            assert settings.n_arms == 2
            spent = self.rules.alpha_by(self.spending_times)
            return boundaries.efficacy_bounds(self.correlation, spent, test.sides)[None]
        one = settings.n_arms == 2
        critical = test.critical_value if one else critical_value(test, self.correlation)
        return np.asarray(critical)[..., None, None]

    def std_errors(self, n: Values) -> Array:
        variances = np.diagonal(self.covariance, axis1=-2, axis2=-1)
        variances = variances.reshape(*variances.shape[:-1], -1, self.settings.n_looks)
        subjects = np.maximum(np.asarray(n)[..., None] - self.subjects_lost, 1e-9)
        return np.sqrt(variances / subjects[..., None])

    def mean(self, n: Values) -> Array:
        """Of each z under the effects, towards success.

        Where the test allows for skewness, it is that of a normal z that passes the last boundary
        as often; earlier looks take the part of that change that their information suggests.
        """
        errors, sign = self.std_errors(n), self.directions
        mean = sign[..., None] * (self.look_effects - self.settings.hypothesis.null) / errors
        if not self.corrects_skewness.any():
            return mean
        last, bound = mean[..., -1], self.efficacy[..., -1]
        probit = power_probit(sign * last, sign, bound, self.skewness(n), self.corrected_test(n))
        change = np.where(self.corrects_skewness, bound + probit - last, 0.0)
        return mean + change[..., None] * np.minimum(errors[..., -1:] / errors, 1.0)

    def futility(self, mean: Array) -> Array:
        """The boundary at each look for that ``mean``; NaN where there is none."""
        rules = self.settings.rules
        if rules is None or not rules.has_any_futility:
            return self.efficacy * np.nan
        if rules.futility is None:  # they are stated as z values, and meet efficacy at the end
            stated = [rules.stated_futility(k) for k in range(rules.n_looks - 1)]
            return np.minimum([*stated, np.inf], self.efficacy)
        at = np.array([rules.spends_beta(k) for k in range(rules.n_looks)])
        spent = np.maximum.accumulate(rules.futility.by(self.spending_times) * at)
        sides, efficacy = rules.hypothesis.sides, self.efficacy[0]
        return boundaries.futility_bounds(self.correlation, spent, sides, efficacy, mean[0], at)[
            None
        ]

    def exits(self, mean: Array, futility: Array, lower: Array) -> tuple[Array, Array]:
        """The probabilities of reaching each look and being above its efficacy boundary, and
        below ``lower``."""
        high = self.efficacy - mean
        low = (
            boundaries.lower_limits(self.efficacy, self.settings.hypothesis.sides, futility) - mean
        )
        above = boundaries.exits_above(low, high, high, self.correlation)
        if np.isinf(lower).all():
            return above, np.zeros_like(above)
        return above, boundaries.exits_above(
            -high, -low, np.minimum(mean - lower, 40), self.correlation
        )

    def rejections(self, mean: Array) -> Array:
        """The probability of rejecting at each look, in either direction, if futility is obeyed."""
        harm = boundaries.lower_limits(self.efficacy, self.settings.hypothesis.sides)
        return np.add(*self.exits(mean, self.futility(mean), harm))

    def goal_power(self, goal: str | None, mean: Array, correlation: Array | None = None) -> Values:
        if goal == "each" or self.settings.n_arms == 2:
            return np.minimum(self.rejections(mean).sum(axis=-1).min(axis=-1), 1.0)
        sign, limit = self.directions, (self.efficacy - mean)[..., 0]
        correlation = self.correlation if correlation is None else correlation
        correlation = correlation * sign[..., :, None] * sign[..., None, :]
        if goal == "all":
            return rectangle(limit, np.full(limit.shape, np.inf), correlation)
        low = boundaries.lower_limits(self.efficacy, self.settings.hypothesis.sides) - mean
        return 1 - rectangle(low[..., 0], limit, correlation)

    def power(self, n: Values) -> Values:
        """At one size, at each of many, or for a batch at each trial's own."""
        settings = self.settings
        smallest = settings.goal is None and settings.rules is None
        if np.ndim(n) > np.ndim(self.sample.rmst) and (settings.at_rate or not smallest):
            return np.array([self.power(size) for size in n])
        model = self.at(n)
        if self.pooled and settings.n_looks > 1 and model.calendar.end <= settings.tau:
            return 0.0  # so small a trial ends before anyone reaches tau
        if not smallest:
            return model.goal_power(settings.goal, model.mean(n))
        # In closed form, each tail can have its own allowance for skewness.
        skewed = (model.skewness(n), model.corrected_test(n)) if model.corrects_skewness[0] else ()
        errors = model.std_errors(n)[..., 0]
        return settings.hypothesis.power(model.stated_effects, errors, *skewed)[..., 0][()]

    @property
    def is_detectable(self) -> Values:
        """Whether some size reaches the goal."""
        return self.effects is not None and _clear_the_null(self.settings, self.effects)

    @cached_property
    def difficulty(self) -> Values:
        """n times the variance over the squared effect, of the comparison that sets the size."""
        settings = self.settings
        distance = np.maximum(
            settings.hypothesis.distance(self.stated_effects), 1e-9 * settings.tau
        )
        each = self.of_comparisons(self.adjusted_variances) / distance**2
        return (np.min if settings.goal == "any" else np.max)(each, axis=-1)

    @cached_property
    def required(self) -> Values:
        """The n, not yet rounded, that reaches the target power."""
        size, rules = self.required_by(self.power), self.settings.rules
        if rules is not None and rules.futility_z and self.is_detectable:
            self._check_futility_allows_power(size)
        return size

    def _check_futility_allows_power(self, size: float) -> None:
        """The search for a size ends far out, with too little power, if no size is enough."""
        if (power := self.power(size)) < (target := self.settings.target_power) - 1e-4:
            raise NotEstimableError(
                f"With futility={list(self.rules.futility_z)}, no sample size reaches the target "
                f"power of {target:g}: even {size:,.0f} subjects give {power:.3f}. The effect at "
                "an early look is too small for that look's futility boundary. Lower that "
                "boundary, or give it as None."
            )

    def required_by(self, power: Callable[[Values], Values]) -> Values:
        settings, smallest = self.settings, MIN_ARM_SIZE / self.allocation.min()
        if settings.n_looks > 1:
            guess = self.with_settings(rules=None).required
        else:
            guess = self.difficulty * settings.hypothesis.noncentrality(settings.target_power) ** 2
            guess = np.maximum(guess + self.subjects_lost.max(axis=-1), smallest)
            if settings.n_arms == 2 and not (settings.at_rate or self.corrects_skewness[0]):
                return guess
        return sizing.least_size(power, settings.target_power, guess, smallest)

    def size(self, step: int = 1) -> int:
        """The least multiple of ``step`` that reaches the target power."""
        check_detectable(self.settings, self.stated_effects)
        return int(sizing.round_up(self.required, step))

    @cached_property
    def one_look(self) -> "DesignModel":
        """Without its looks, and with the target that needs as much information as they do."""
        if self.settings.rules is None:
            return self
        model = self.with_settings(rules=None)
        if not self.is_detectable:
            return model
        return model.with_settings(target_power=float(model.power(self.required)))

    @property
    def unadjusted(self) -> "DesignModel":
        """Without covariates. Its looks keep their dates, if those are fixed."""
        gain = self.gain.without_covariates()
        model = replace(self, gain=gain, rho_changes=0.0, removed_by_strata=0.0)
        if self.settings.rules is None or self.settings.at_rate:
            return model
        kept: dict[str, Any] = {"cutoffs": self.cutoffs, "spending_times": self.spending_times}
        return model.with_settings(rules=replace(self.rules, information=None, **kept))


def beyond_the_null(settings: PlannerSettings, effects: Array) -> Values:
    """Of each comparison, by more than rounding."""
    return settings.hypothesis.distance(effects) > 1e-7 * settings.tau


def _clear_the_null(settings: PlannerSettings, effects: Array) -> Values:
    clear = beyond_the_null(settings, effects)
    return (np.any if settings.goal == "any" else np.all)(clear, axis=-1)


def check_detectable(settings: PlannerSettings, effects: Array) -> None:
    if _clear_the_null(settings, effects):
        return
    test = settings.hypothesis
    effect = min(effects.tolist(), key=test.distance)
    if not test.margin and abs(effect) <= 1e-7 * settings.tau:
        raise ValueError(
            "A zero effect with no margin cannot be detected by any number of subjects. Give an "
            'effect, or test non-inferiority with margin= and alternative="greater".'
        )
    raise ValueError(
        f"effect={effect:g} lies in the null hypothesis of alternative={test.alternative!r} "
        f"with margin={test.margin:g}, so no number of subjects gives the power. The effect "
        "is treated minus control: check its sign, the alternative and the margin."
    )
