"""The first half of the design model: each arm's curve, allocation and censoring.

Arms, or the comparisons of each treated arm with the control, lie along the last axis. An axis
before it counts pooled trials, so a simulated review follows the very rule of ``blinded_review``.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from rmst_aug._core import Array, TimeFunction, Values, sizing
from rmst_aug._core.calendar import StudyCalendar
from rmst_aug._core.contrasts import DIFFERENCE
from rmst_aug._core.null_distribution import NullDistribution, skewness
from rmst_aug._core.split import ArmCurves, allocation_factor
from rmst_aug._core.step_curve import StepCurve
from rmst_aug.exceptions import NotEstimableError
from rmst_aug.planning._settings import PlannerSettings

MOST_SKEW = 0.6  # past this the expansion says nothing more, and the diagnostics warn


@dataclass(frozen=True)
class ArmVariances:
    settings: PlannerSettings
    sample: StepCurve  # the control's curve, or if ``pooled`` that of all the arms together
    sample_censoring: TimeFunction  # its own G(t−), which serves if the settings state none
    gain: sizing.CovariateGain
    kappa: float
    pooled: bool = False
    effects: Array | None = None
    arms: ArmCurves | None = None  # None for the local formula, in which each has ``sample``
    # What assumed strata take off n times the variance of two arms' difference. It is kept as an
    # amount, because its fraction changes with the censoring, and so with n if entry is at a rate.
    removed_by_strata: float = 0.0

    def with_settings(self, **changes: Any) -> Self:
        return replace(self, settings=replace(self.settings, **changes))

    def at(self, n: Values) -> Self:
        """For a trial of n, whose calendar is fixed here if entry is at a rate."""
        if not self.settings.at_rate:
            return self
        return self.with_settings(calendar=replace(self.calendar.for_size(n), at_rate=False))

    @property
    def calendar(self) -> StudyCalendar:
        if self.settings.calendar is None:
            raise ValueError(
                "This needs a study calendar. Set censoring=FollowUp(accrual, follow_up) on the "
                "planner, and fit again."
            )
        return self.settings.calendar

    @cached_property
    def allocation(self) -> Array:
        return np.array(self.settings.allocation)

    @cached_property
    def pairs(self) -> Array:
        """The part of the subjects who are in each comparison."""
        return self.allocation[0] + self.allocation[1:]

    @cached_property
    def treated_fractions(self) -> Array:
        return self.allocation[1:] / self.pairs

    @property
    def has_own_curves(self) -> bool:
        """Not so in the paper's review of two arms with one censoring, which takes the pooled
        curve's variance, and needs a split only to weight it."""
        simple = self.pooled and self.settings.n_arms == 2 and not self.settings.dropout_differs
        return self.arms is not None and not simple

    @property
    def curves(self) -> tuple[StepCurve, ...]:
        own = self.arms is not None and self.has_own_curves
        return self.arms.curves if self.arms and own else (self.sample,) * self.settings.n_arms

    @property
    def censoring(self) -> list[TimeFunction]:
        """Each arm's censoring survival function, G(t−)."""
        settings = self.settings
        if settings.calendar is not None:
            return [settings.calendar.of_arm(arm).before for arm in range(settings.n_arms)]
        stated = settings.censoring
        return [self.sample_censoring if stated is None else stated.before] * settings.n_arms

    @cached_property
    def sample_variances(self) -> Array:
        """n times the variance of ``sample``'s RMST, under each arm's censoring."""
        censoring = self.censoring[: None if self.settings.dropout_differs else 1]
        found = np.stack([self.sample.variance(each, self.kappa) for each in censoring], axis=-1)
        return found * np.ones(self.settings.n_arms)

    @cached_property
    def variances(self) -> Array:
        """n_z times the variance of each arm's unadjusted RMST."""
        if self.arms is None:
            return self.sample_variances
        pairs = zip(self.arms.curves, self.censoring, strict=True)
        own = np.stack([curve.variance(each, self.kappa) for curve, each in pairs], axis=-1)
        if self.has_own_curves:
            return own
        return self.sample_variances * allocation_factor(own, self.allocation)[..., None]

    @cached_property
    def adjusted_variances(self) -> Array:
        """The same once the covariates are used, with any allowance for their optimism."""
        left = self.gain.variance_left(self.sample_variances.T, self.settings.small_sample).T
        return self.variances * np.maximum(left - self._strata_fraction, 1 - sizing.NEARLY_ALL)

    @property
    def _strata_fraction(self) -> float:
        return self.removed_by_strata / self.sigma2.item() if self.removed_by_strata else 0.0

    def of_comparisons(self, variances: Array) -> Array:
        """n times the variance of each comparison, from each arm's own."""
        parts = variances / self.allocation
        return parts[..., :1] + parts[..., 1:]

    @cached_property
    def sigma2(self) -> Array:
        return self.of_comparisons(self.variances)

    @cached_property
    def variance_explained(self) -> Array:
        explained = self.gain.variance_explained(self.sample_variances.T).T + self._strata_fraction
        return self.of_comparisons(self.variances * explained) / self.sigma2

    @property
    def e2(self) -> Array:
        return sizing.e2_from(self.variance_explained, self.sigma2, self.treated_fractions)

    @property
    def is_adjusted(self) -> bool:
        return bool(self.variance_explained.any())

    @property
    def has_variance(self) -> Values:
        return self.sample_variances[..., 0] > 1e-14 * self.settings.tau**2

    @property
    def leaves_variance(self) -> Values:
        return self.gain.variance_explained(self.sample_variances.min(axis=-1)) < sizing.NEARLY_ALL

    def checked(self) -> Self:
        """These arms, if their variance is one to plan on."""
        if not self.has_variance:
            raise NotEstimableError(
                f"The control curve gives the RMST no variance: it has no events before "
                f"tau={self.settings.tau:g}, or all of them at once. Check the unit of time."
            )
        if not self.leaves_variance:
            raise NotEstimableError(
                f"The covariates appear to remove {self.variance_explained.max():.0%} of the "
                "variance, which would leave none. That is noise in e2, from data that are too few "
                "or more heavily censored than the planned trial. Use fewer covariates or more "
                "mature data, and check that no covariate was measured after baseline."
            )
        return self

    @cached_property
    def corrects_skewness(self) -> Array:
        """Whether the small-sample analysis will find each comparison skewed."""
        settings = self.settings
        uneven = bool(settings.hypothesis.margin) or settings.dropout_differs
        return ((self.treated_fractions != 0.5) | uneven) & settings.small_sample

    @property
    def column_costs(self) -> Array:
        variances = self.variances
        return sizing.column_cost(variances[..., :1], variances[..., 1:], self.treated_fractions)

    @cached_property
    def subjects_lost(self) -> Array:
        """What each corrected comparison spends on its coefficients and variances, out of n."""
        if not self.settings.small_sample:
            return np.zeros(self.pairs.size)
        cost = np.where(self.corrects_skewness, self.column_costs, 1.0)
        return (np.asarray(self.gain.rank)[..., None] + 2) * cost / self.pairs

    @cached_property
    def moments(self) -> Array:
        """The means of r², r³ and r⁴ in each arm, along the first axis, for the influence r."""
        pairs = list(zip(self.curves, self.censoring, strict=True))
        pairs = pairs if self.has_own_curves or self.settings.dropout_differs else pairs[:1]
        found = np.stack([curve.moments(each, self.kappa) for curve, each in pairs], axis=-1)
        return found * np.ones(self.settings.n_arms)

    def skewness(self, n: Values, null: float = 0.0) -> Array:
        """γ of each comparison, as the corrected analysis will find it from its two arms."""
        control, fraction = self.moments[..., :1], self.treated_fractions
        both = control + fraction * (self.moments[..., 1:] - control)
        left = sizing.moments_left(both, np.maximum(1 - self.variance_explained, 1e-9))
        sizes = np.multiply.outer(n, (self.pairs * [1 - fraction, fraction]).T)
        return np.clip(skewness(left, DIFFERENCE[0], sizes, null), -MOST_SKEW, MOST_SKEW)

    def corrected_test(self, n: Values) -> NullDistribution:
        """The corrected analysis of n subjects, beyond what ``subjects_lost`` allows for."""
        variances = self.variances
        welch = sizing.welch_fraction(
            variances[..., :1], variances[..., 1:], self.treated_fractions
        )
        df = np.maximum(np.multiply.outer(n, self.pairs) / np.maximum(1 / welch - 1, 1e-6), 3.0)
        return NullDistribution.skewed(self.skewness(n, self.settings.hypothesis.null), df)

    def arm_sizes(self, n: int) -> tuple[int, ...]:
        return sizing.arm_sizes(n, self.allocation)

    def expected_events(self, n: int) -> float:
        arms = zip(self.arm_sizes(n), self.curves, self.at(n).censoring, strict=True)
        return float(sum(size * curve.event_probability(each) for size, curve, each in arms))

    def estimable_probability(self, n: int) -> float:
        arms = zip(self.arm_sizes(n), self.curves, self.at(n).censoring, strict=True)
        return float(
            np.prod([k and curve.estimable_probability(k, each) for k, curve, each in arms])
        )
