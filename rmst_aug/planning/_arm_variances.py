"""The first half of the design model: the variance of each arm's RMST, and of each comparison.

A comparison is one treated arm minus the control. Arms, or comparisons, lie along the last axis. An
axis before it, written "...", counts the trials of a batch, so that a simulated review runs the
same code as ``blinded_review``. The symbols are those of docs/method.md.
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

# The correction for skewness is a series expansion, which is unreliable for a larger skewness than
# this. The skewness is capped here, and the diagnostics warn.
MOST_SKEW = 0.6


@dataclass(frozen=True)
class ArmVariances:
    """Each arm's survival curve, allocation and censoring, and the variances that follow.

    Attributes
    ----------
    settings
        The planner's checked parameters.
    sample
        The control's curve or, if ``pooled``, the curve of all the arms together.
    sample_censoring
        The sample's own censoring survival function G(t−). It is used if the settings have none.
    gain
        What the covariates remove from the variance of the sample's RMST.
    kappa
        The exponent κ that chooses the variance formula for tied times; 1 is Greenwood's.
    pooled
        Whether ``sample`` comes from a blinded trial, and not from control patients.
    effects
        The RMST difference of each comparison, or None if no effect is stated.
    arms
        Each arm's own curve. If it is None, every arm has the variance of ``sample``, which is
        the local formula of Hattori and Uno (2025).
    removed_by_strata
        What adjusting for assumed strata subtracts from n times the variance of the difference.
        It is an amount and not a fraction, because the fraction changes with the censoring.
    """

    settings: PlannerSettings
    sample: StepCurve
    sample_censoring: TimeFunction
    gain: sizing.CovariateGain
    kappa: float
    pooled: bool = False
    effects: Array | None = None
    arms: ArmCurves | None = None
    removed_by_strata: float = 0.0

    def with_settings(self, **changes: Any) -> Self:
        """Return a copy in which the named settings are changed. Nothing is checked or refitted."""
        return replace(self, settings=replace(self.settings, **changes))

    def at(self, n: Values) -> Self:
        """Return the model for a trial of n subjects.

        With ``FollowUp.at_rate``, a larger trial takes longer to enrol, so its censoring depends on
        n. The copy has the accrual period of that n. Any other model is returned unchanged.
        """
        if not self.settings.at_rate:
            return self
        return self.with_settings(calendar=replace(self.calendar.for_size(n), at_rate=False))

    @property
    def calendar(self) -> StudyCalendar:
        """Return the study calendar, or raise if the planner has no ``FollowUp``."""
        if self.settings.calendar is None:
            raise ValueError(
                "This needs a study calendar. Set censoring=FollowUp(accrual, follow_up) on the "
                "planner, and fit again."
            )
        return self.settings.calendar

    @cached_property
    def allocation(self) -> Array:
        """Return each arm's probability of allocation π_z, the control's first."""
        return np.array(self.settings.allocation)

    @cached_property
    def pairs(self) -> Array:
        """Return π_0 + π_z for each comparison: the fraction of all subjects in its two arms."""
        return self.allocation[0] + self.allocation[1:]

    @cached_property
    def treated_fractions(self) -> Array:
        """Return π_z/(π_0 + π_z) for each comparison: the treated fraction within its two arms."""
        return self.allocation[1:] / self.pairs

    @property
    def has_own_curves(self) -> bool:
        """Return whether each arm's variance is computed from that arm's own curve.

        It is False under the local formula, where ``arms`` is None. It is also False in a blinded
        review of two arms with the same censoring. That review takes the pooled curve's variance,
        as the paper does, and uses ``arms`` only to correct it for unequal allocation.
        """
        settings = self.settings
        uses_pooled_variance = self.pooled and settings.n_arms == 2 and not settings.dropout_differs
        return self.arms is not None and not uses_pooled_variance

    @property
    def curves(self) -> tuple[StepCurve, ...]:
        """Return the curve that gives each arm its variance: its own, or else ``sample``."""
        if self.arms is not None and self.has_own_curves:
            return self.arms.curves
        return (self.sample,) * self.settings.n_arms

    @property
    def censoring(self) -> list[TimeFunction]:
        """Return each arm's G(t−), the probability of not being censored before time t.

        It comes from the planner's ``censoring``, or from the sample if the planner has none.
        """
        settings = self.settings
        if settings.calendar is not None:
            return [settings.calendar.of_arm(arm).before for arm in range(settings.n_arms)]
        if settings.censoring is not None:
            return [settings.censoring.before] * settings.n_arms
        return [self.sample_censoring] * settings.n_arms

    @cached_property
    def sample_variances(self) -> Array:
        """Return ∫ A²/(S G_z) dΛ for the curve ``sample``, under each arm's censoring G_z.

        This is the variance of one group's RMST, times the group's size. A(t) is the area under
        S from t to tau, and Λ is the cumulative hazard. The shape is (..., arms). For reference
        data under their own censoring, it equals the mean squared residual of docs/method.md.
        """
        # If the arms share their censoring, one integral serves them all.
        censoring = self.censoring if self.settings.dropout_differs else self.censoring[:1]
        variances = [self.sample.variance(each, self.kappa) for each in censoring]
        return np.stack(variances, axis=-1) * np.ones(self.settings.n_arms)

    @cached_property
    def variances(self) -> Array:
        """Return v_z, the variance of each arm's unadjusted RMST times the arm's size.

        The shape is (..., arms). There are three cases (docs/method.md, "Planning" and "The
        review"):

        - Under the local formula, every arm has the variance of ``sample``.
        - If the arms have their own curves, v_z = ∫ A_z²/(S_z G_z) dΛ_z.
        - A two-arm review multiplies the pooled variance by {(1 − π)v_1 + πv_0}/{πv_1 + (1 −
          π)v_0}, where π is the treated fraction.
        """
        if self.arms is None:
            return self.sample_variances
        arms = zip(self.arms.curves, self.censoring, strict=True)
        own = np.stack([curve.variance(each, self.kappa) for curve, each in arms], axis=-1)
        if self.has_own_curves:
            return own
        return self.sample_variances * allocation_factor(own, self.allocation)[..., None]

    @cached_property
    def adjusted_variances(self) -> Array:
        """Return v_z(1 − R²), each arm's variance after adjustment, with the shape (..., arms).

        R² is the fraction that the covariates or the strata remove. With ``small_sample``, R² is
        first lowered to allow for overfitting. The result is kept just above 0.
        """
        fraction_left = self.gain.variance_left(
            self.sample_variances.T, self.settings.small_sample
        ).T
        return self.variances * np.maximum(
            fraction_left - self._strata_fraction, 1 - sizing.NEARLY_ALL
        )

    @property
    def _strata_fraction(self) -> float:
        """Return the fraction of σ̃² that assumed strata remove, or 0 if there are none."""
        return self.removed_by_strata / self.sigma2.item() if self.removed_by_strata else 0.0

    def of_comparisons(self, variances: Array) -> Array:
        """Return v_0/π_0 + v_z/π_z for each treated arm z: n times the variance of its comparison.

        ``variances`` holds the v_z, with the shape (..., arms). π_z is the arm's allocation. The
        result has the shape (..., comparisons).
        """
        by_arm = variances / self.allocation
        return by_arm[..., :1] + by_arm[..., 1:]

    @cached_property
    def sigma2(self) -> Array:
        """Return σ̃², which is n times the variance of each unadjusted comparison."""
        return self.of_comparisons(self.variances)

    @cached_property
    def variance_explained(self) -> Array:
        """Return the variance reduction: the fraction of each comparison's σ̃² that is removed.

        It is the mean of the two arms' fractions, with the weights v_z/π_z. It has no small-sample
        correction. The shape is (..., comparisons).
        """
        explained = self.gain.variance_explained(self.sample_variances.T).T + self._strata_fraction
        return self.of_comparisons(self.variances * explained) / self.sigma2

    @property
    def e2(self) -> Array:
        """Return e₂ of Hattori and Uno (2025) for each comparison.

        With π the treated fraction, n times the adjusted variance is σ̃² − π(1 − π)e₂.
        """
        return sizing.e2_from(self.variance_explained, self.sigma2, self.treated_fractions)

    @property
    def is_adjusted(self) -> bool:
        """Return whether covariates or strata remove any of the variance."""
        return bool(self.variance_explained.any())

    @property
    def has_variance(self) -> Values:
        """Return whether the sample's RMST has a variance above rounding error, in each trial."""
        return self.sample_variances[..., 0] > 1e-14 * self.settings.tau**2

    @property
    def leaves_variance(self) -> Values:
        """Return whether the covariates leave some of the variance in every arm, in each trial."""
        return self.gain.variance_explained(self.sample_variances.min(axis=-1)) < sizing.NEARLY_ALL

    def checked(self) -> Self:
        """Return this model, or raise if its variance is zero before or after adjustment."""
        if not self.has_variance:
            raise NotEstimableError(
                f"The control curve gives the RMST no variance: it has no events before "
                f"tau={self.settings.tau:g}, or all of them at once. Check the unit of time."
            )
        if not self.leaves_variance:
            raise NotEstimableError(
                f"The covariates appear to remove {self.variance_explained.max():.0%} of the "
                "variance, which would leave none. This is sampling noise in e2: the data are too "
                "few, or more heavily censored than the planned trial. Use fewer covariates or "
                "more mature data, and check that no covariate was measured after baseline."
            )
        return self

    @cached_property
    def corrects_skewness(self) -> Array:
        """Return, for each comparison, whether the power allows for the skewness correction.

        Only the small-sample analysis has that correction. The correction vanishes unless the two
        arms differ under the null hypothesis: in size, by a margin, or in their dropout.
        """
        settings = self.settings
        arms_differ_under_null = bool(settings.hypothesis.margin) or settings.dropout_differs
        return ((self.treated_fractions != 0.5) | arms_differ_under_null) & settings.small_sample

    @property
    def column_costs(self) -> Array:
        """Return the number of subjects that estimating one coefficient costs each comparison.

        It is 1 for equal arms, and 7/3 at 3:1 with equal variances. ``sizing.column_cost`` has the
        formula, and ``subjects_lost`` says where it applies.
        """
        variances = self.variances
        return sizing.column_cost(variances[..., :1], variances[..., 1:], self.treated_fractions)

    @cached_property
    def subjects_lost(self) -> Array:
        """Return the number to subtract from n in each comparison's small-sample variance.

        For q covariate columns it is (q + 2)c/(π_0 + π_z). The factor c is ``column_costs`` where
        the test corrects for skewness, and otherwise 1. The divisor turns subjects of two arms into
        subjects of the whole trial. Without ``small_sample`` the number is 0. It has nothing to do
        with dropout. This is the package's own rule (docs/method.md, "Small samples").
        """
        if not self.settings.small_sample:
            return np.zeros(self.pairs.size)
        cost = np.where(self.corrects_skewness, self.column_costs, 1.0)
        return (np.asarray(self.gain.rank)[..., None] + 2) * cost / self.pairs

    @cached_property
    def moments(self) -> Array:
        """Return the means of r², r³ and r⁴ in each arm, with the shape (3, ..., arms).

        r is a subject's influence on the arm's unadjusted RMST, times the arm's size.
        """
        arms = list(zip(self.curves, self.censoring, strict=True))
        if not (self.has_own_curves or self.settings.dropout_differs):
            arms = arms[:1]  # all the arms are alike, so one computation serves them all
        moments = np.stack([curve.moments(each, self.kappa) for curve, each in arms], axis=-1)
        return moments * np.ones(self.settings.n_arms)

    def skewness(self, n: Values, null: float = 0.0, noise_variance: Values = 0.0) -> Array:
        """Return the skewness γ of each comparison's estimate, in a trial of n subjects.

            γ = k₃(1/n_z² − 1/n_0²) / {k₂(1/n_z + 1/n_0)}^(3/2)

        k₂ and k₃ are the moments of the adjusted influences, pooled over the two arms as the
        analysis pools them. If ``null``, the difference under the null hypothesis, is not 0, each
        arm's moments are first moved to its mean under that hypothesis. ``noise_variance`` is the
        variance of normal noise that is added to each influence. The result is capped at
        ±``MOST_SKEW``. See docs/method.md, "The small-sample test".
        """
        control, fraction = self.moments[..., :1], self.treated_fractions
        pooled_moments = control + fraction * (self.moments[..., 1:] - control)
        k2, k3, k4 = sizing.moments_left(
            pooled_moments, np.maximum(1 - self.variance_explained, 1e-9)
        )
        adjusted_moments = (
            k2 + noise_variance,
            k3,
            k4 + 3 * noise_variance * (2 * k2 + noise_variance),
        )
        sizes = np.multiply.outer(n, (self.pairs * [1 - fraction, fraction]).T)
        return np.clip(
            skewness(adjusted_moments, DIFFERENCE[0], sizes, null), -MOST_SKEW, MOST_SKEW
        )

    def corrected_test(self, n: Values, noise_variance: Values = 0.0) -> NullDistribution:
        """Return the null distribution that the power formula takes for the small-sample test.

        It is Student's t, after the transformation for skewness of Hall (1992). Let N be the
        subjects in a comparison, and ν its degrees of freedom by Welch (1947). The df here are
        not the test's own. The extra subjects of ``subjects_lost`` already make up for a t test
        with N degrees of freedom, so only Welch's further loss counts: 1/df = 1/ν − 1/N, with df
        at least 3. With equal arms and variances ν = N, and the distribution is normal.

        ``noise_variance`` is as in ``skewness``.
        """
        variances = self.variances
        welch = sizing.welch_fraction(
            variances[..., :1], variances[..., 1:], self.treated_fractions
        )
        df = np.maximum(np.multiply.outer(n, self.pairs) / np.maximum(1 / welch - 1, 1e-6), 3.0)
        null = self.settings.hypothesis.null
        return NullDistribution.skewed(self.skewness(n, null, noise_variance), df)

    def arm_sizes(self, n: int) -> tuple[int, ...]:
        """Return whole numbers of subjects that add up to n, the control's first."""
        return sizing.arm_sizes(n, self.allocation)

    def expected_events(self, n: int) -> float:
        """Return Σ_z n_z ∫ S_z G_z dΛ_z, the number of observed events by tau among n subjects.

        Only observed events of interest count. Arms that have no curve of their own all use
        ``sample``.
        """
        arms = zip(self.arm_sizes(n), self.curves, self.at(n).censoring, strict=True)
        return float(sum(size * curve.event_probability(each) for size, curve, each in arms))

    def estimable_probability(self, n: int) -> float:
        """Return the probability that every arm's RMST can be estimated with n subjects.

        An arm needs a subject at risk at tau, or a Kaplan-Meier curve that has reached 0. The arms
        are independent, so their probabilities are multiplied.
        """
        arms = zip(self.arm_sizes(n), self.curves, self.at(n).censoring, strict=True)
        probabilities = [
            curve.estimable_probability(size, censoring) if size else 0.0
            for size, curve, censoring in arms
        ]
        return float(np.prod(probabilities))
