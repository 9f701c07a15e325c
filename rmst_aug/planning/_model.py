"""A design with its curves and variance settled: power, size and what the trial will show.

The variance, the power and ``required`` also work on a batch of pooled trials, so a simulated
review follows the very rule that ``blinded_review`` does.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rmst_aug._core import Array, TimeFunction, Values, sizing
from rmst_aug._core.calendar import Calendar
from rmst_aug._core.contrasts import DIFFERENCE
from rmst_aug._core.hypothesis import power_probit
from rmst_aug._core.normal import probit
from rmst_aug._core.null_distribution import NullDistribution, skewness
from rmst_aug._core.roots import root_between
from rmst_aug._core.sizing import Gain
from rmst_aug._core.split import Split, allocation_factor
from rmst_aug._core.step_curve import StepCurve
from rmst_aug.exceptions import NotEstimableError
from rmst_aug.planning._settings import Settings

MOST_SKEW = 0.6  # past this the expansion says nothing more, and the advice warns


@dataclass(frozen=True)
class Model:
    settings: Settings
    control: StepCurve  # or both arms together, if ``pooled``
    uncensored: TimeFunction  # G(t−) in the planned trial
    gain: Gain
    kappa: float
    effect: Values  # None if there is none
    treated: StepCurve | None = None  # None for the local formula
    hazard_ratio: float | None = None
    pooled: bool = False
    split: Split | None = None  # the arms within a pooled curve, if the variance needs them

    @cached_property
    def one_arm(self) -> Values:
        return self.control.variance(self.uncensored, self.kappa)

    @cached_property
    def arm_variances(self) -> tuple[Values, Values]:
        """n times each arm's own variance; for pooled data, what stands for both."""
        if self.treated is not None:
            return self.one_arm, self.treated.variance(self.uncensored, self.kappa)
        return (self.one_arm * self.allocation_factor,) * 2

    @cached_property
    def allocation_factor(self) -> Values:
        if self.split is None:
            return 1.0
        arms = (self.split.control, self.split.treated)
        control, treated = (arm.variance(self.uncensored, self.kappa) for arm in arms)
        return allocation_factor(control, treated, self.settings.treated_fraction)

    @property
    def sigma2(self) -> Values:
        return sizing.difference_variance(*self.arm_variances, self.settings.treated_fraction)

    @property
    def share(self) -> Values:
        return self.gain.share(self.one_arm)

    @property
    def e2(self) -> Values:
        return sizing.e2_from(self.share, self.sigma2, self.settings.treated_fraction)

    @property
    def variance_left(self) -> Values:
        left = self.gain.variance_left(self.one_arm, self.settings.small_sample)
        return np.maximum(left, 1 - sizing.NEARLY_ALL)

    @property
    def variance(self) -> Values:
        """n times the variance of the estimate that will be tested."""
        return self.sigma2 * self.variance_left

    @property
    def subjects_lost(self) -> Values:
        """The subjects that the corrected analysis spends on its coefficients and variances."""
        if not self.settings.small_sample:
            return 0
        return (self.gain.rank + 2) * (self.column_cost if self._corrects_skewness else 1)

    @property
    def column_cost(self) -> Values:
        return sizing.column_cost(*self.arm_variances, self.settings.treated_fraction)

    @property
    def unadjusted(self) -> "Model":
        return replace(self, gain=self.gain.without_covariates())

    @property
    def arm_curves(self) -> tuple[StepCurve, StepCurve]:
        return self.control, self.treated or self.control

    @property
    def has_variance(self) -> Values:
        return self.one_arm > 1e-14 * self.settings.tau**2

    @property
    def leaves_variance(self) -> Values:
        return self.share < sizing.NEARLY_ALL

    @cached_property
    def moments(self) -> Array:
        """The means of r², r³ and r⁴ in both arms together, after the covariates."""
        moments = self.control.moments(self.uncensored, self.kappa)
        if self.treated is not None:
            treated = self.treated.moments(self.uncensored, self.kappa)
            moments += self.settings.treated_fraction * (treated - moments)
        return sizing.moments_left(moments, np.maximum(1 - self.share, 1e-9))

    def checked(self) -> "Model":
        """This plan, if its variance is one to plan on."""
        if not self.has_variance:
            raise NotEstimableError(
                f"The control curve gives the RMST no variance: it has no events before "
                f"tau={self.settings.tau:g}, or all of them at once. Check the unit of time."
            )
        if not self.leaves_variance:
            raise NotEstimableError(
                f"The covariates appear to remove {self.share:.0%} of the variance, which would "
                "leave none. That is noise in e2, from data that are too few or more heavily "
                "censored than the planned trial. Use fewer covariates or more mature data, and "
                "check that no covariate was measured after baseline."
            )
        return self

    def on(self, calendar: Calendar) -> "Model":
        settings = replace(self.settings, calendar=calendar)
        return replace(self, settings=settings, uncensored=calendar.before)

    def at(self, n: Values) -> "Model":
        """The plan for a trial of n, whose calendar depends on n if entry is at a rate."""
        calendar = self.settings.calendar
        return self.on(calendar.for_size(n)) if calendar and calendar.at_rate else self

    def skewness(self, n: Values, null: float = 0.0) -> Values:
        """γ of the estimate from n subjects, as the corrected analysis will find it."""
        fraction = self.settings.treated_fraction
        sizes = np.multiply.outer(n, [1 - fraction, fraction])
        gamma = skewness(self.moments, DIFFERENCE[0], sizes, null)
        return np.clip(gamma, -MOST_SKEW, MOST_SKEW)

    def corrected_test(self, n: Values) -> NullDistribution:
        """The corrected analysis of n subjects, beyond what ``subjects_lost`` allows for."""
        welch = sizing.welch_fraction(*self.arm_variances, self.settings.treated_fraction)
        df = np.maximum(n / np.maximum(1 / welch - 1, 1e-6), 3.0)
        return NullDistribution.skewed(self.skewness(n, self.settings.hypothesis.null), df)

    def power(self, n: Values) -> Values:
        if self.settings.at_rate and np.ndim(n) > np.ndim(self.control.rmst):
            return np.array([self.power(size) for size in n])
        return self.at(n).power_for(self.stated_effect, n)

    def power_for(self, effect: Values, n: Values) -> Values:
        """The power against any effect, with the calendar and the variance held as they are."""
        hypothesis, error = self.settings.hypothesis, self._error(n)
        if not self._corrects_skewness:
            return hypothesis.power(effect, error)
        return hypothesis.power(effect, error, self.skewness(n), self.corrected_test(n))

    @property
    def direction(self) -> int:
        """Which way success lies: the alternative's, or if that has two, the effect's."""
        hypothesis = self.settings.hypothesis
        return hypothesis.sign if hypothesis.sides == 1 or self.stated_effect >= 0 else -1

    def drift(self, n: float, critical: float) -> float:
        """The mean, in that direction, of a normal statistic that passes ``critical`` as often."""
        hypothesis, sign = self.settings.hypothesis, self.direction
        shift = (self.stated_effect - hypothesis.null) / self._error(n)
        if not self._corrects_skewness:
            return float(sign * shift)
        test = self.corrected_test(n)
        return float(critical + power_probit(shift, sign, critical, self.skewness(n), test))

    def _error(self, n: Values) -> Values:
        return np.sqrt(self.variance / np.maximum(n - self.subjects_lost, 1e-9))

    @cached_property
    def required(self) -> Values:
        """The n, not yet rounded, that reaches the target power."""
        settings = self.settings
        smallest = sizing.smallest_trial(settings.treated_fraction)
        plain = settings.hypothesis.size(self.stated_effect, self.variance, settings.target_power)
        plain = np.maximum(plain + self.subjects_lost, smallest)
        if not (settings.at_rate or self._corrects_skewness):
            return plain
        return least_size(self.power, settings.target_power, plain, smallest)

    def size(self, step: int = 1) -> int:
        """The least multiple of ``step`` that reaches the target power."""
        check_detectable(self.settings, self.stated_effect)
        return int(sizing.round_up(self.required, step))

    def scaled(self, factor: float) -> "Model":
        """The plan if the variance were that many times as large, as far as its size goes."""
        null = self.settings.hypothesis.null
        return replace(self, effect=null + (self.stated_effect - null) / np.sqrt(factor))

    def arm_sizes(self, n: int) -> tuple[int, int]:
        return sizing.arm_sizes(n, self.settings.treated_fraction)

    def expected_events(self, n: int) -> Array:
        chances = [curve.event_probability(self.at(n).uncensored) for curve in self.arm_curves]
        return np.multiply(self.arm_sizes(n), chances)

    def estimable_probability(self, n: int) -> float:
        arms, followed = zip(self.arm_curves, self.arm_sizes(n), strict=True), self.at(n).uncensored
        return float(np.prod([c.estimable_probability(k, followed) if k else 0 for c, k in arms]))

    @property
    def stated_effect(self) -> Values:
        if self.effect is None:
            raise ValueError(
                "The planner has no effect. Set effect= to the RMST difference to detect (0 for "
                "non-inferiority of equal arms) and fit again, or give fit_curves two curves."
            )
        return self.effect

    @property
    def _corrects_skewness(self) -> bool:
        settings = self.settings
        symmetric = settings.treated_fraction == 0.5 and not settings.hypothesis.margin
        return settings.small_sample and not symmetric


def least_size(
    power: Callable[[Values], Values], target: float, guess: Values, smallest: float
) -> Values:
    """The n, from ``smallest`` on, at which ``power`` is the target."""

    def surplus(log_n: Values) -> Values:
        return probit(np.clip(power(np.exp(log_n)), 1e-9, 1 - 1e-9)) - probit(target)

    floor, inner = np.log(smallest), np.log(np.maximum(guess, smallest))
    away, stride = np.where(surplus(inner) < 0, 1.0, -1.0), 0.25
    outer = np.maximum(inner + away * stride, floor)
    while stride < 10 and np.any(further := (away * surplus(outer) < 0) & (outer > floor)):
        stride *= 2
        inner = np.where(further, outer, inner)
        outer = np.maximum(outer + further * away * stride, floor)
    return np.exp(root_between(surplus, inner, outer, 1e-10, near=1e-11))


def is_detectable(settings: Settings, effect: Values) -> Values:
    return effect is not None and settings.hypothesis.distance(effect) > 1e-7 * settings.tau


def check_detectable(settings: Settings, effect: float) -> None:
    hypothesis = settings.hypothesis
    if is_detectable(settings, effect):
        return
    if not hypothesis.margin and abs(effect) <= 1e-7 * settings.tau:
        raise ValueError(
            "A zero effect with no margin cannot be detected by any number of subjects. Give an "
            'effect, or test non-inferiority with margin= and alternative="greater".'
        )
    raise ValueError(
        f"effect={effect:g} lies in the null hypothesis of alternative={hypothesis.alternative!r} "
        f"with margin={hypothesis.margin:g}, so no number of subjects gives the power. The effect "
        "is treated minus control: check its sign, the alternative and the margin."
    )
