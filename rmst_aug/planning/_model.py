"""The design model: the test statistics' joint normal distribution, the power and the size.

The statistics are arrays of the shape (..., comparisons, looks). A comparison is one treated arm
minus the control, and "..." counts the trials of a batch. A two-arm trial with one analysis is the
smallest case. The covariance allows several comparisons and several looks together, but the
boundaries allow only one of the two to be several.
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

# A postponed look is held a short gap after tau, or after the look before it. The gap is this
# fraction of the time from tau to the final analysis. It only has to keep the looks distinct.
_POSTPONEMENT = 0.01


@dataclass(frozen=True)
class DesignModel(ArmVariances):
    """A planned trial as a multivariate normal distribution of its test statistics.

    Whatever depends on the total size n is a method, and the rest is a property. With
    ``FollowUp.at_rate`` the calendar depends on n too, so call ``at(n)`` first; ``power`` and
    ``size`` do that themselves.

    Attributes
    ----------
    horizon_effects
        The differences at each look's horizon, (comparisons, looks), which a review takes from
        the design that it reviews. If it is None, they come from ``arms``.
    rho_changes
        ρ at each look's horizon minus ρ at the last horizon. ρ is the fraction of the variance
        that the covariates would remove if there were no censoring.
    is_running
        Whether the trial has begun. A look that comes too early is then postponed, not refused.
    """

    horizon_effects: Array | None = None
    rho_changes: Values = 0.0
    is_running: bool = False

    @property
    def rules(self) -> StoppingRules:
        """Return the stopping rules. Only a design with interim looks has them."""
        assert self.settings.rules is not None
        return self.settings.rules

    @property
    def stated_effects(self) -> Array:
        """Return each comparison's RMST difference at tau, or raise if the planner has none."""
        if self.effects is None:
            raise ValueError(
                "The planner has no effect. Set effect= to the RMST difference to detect (0 for "
                "non-inferiority of equal arms) and fit again, or give fit_curves two curves."
            )
        return self.effects

    @cached_property
    def look_effects(self) -> Array:
        """Return the RMST difference at each look's horizon, as (..., comparisons, looks).

        If the horizon grows, the curves show how the difference grows with it. That pattern is
        then made to end at the stated effect, which a review or a search may have changed.
        """
        effects, rules = self.stated_effects[..., None], self.settings.rules
        if rules is None or not rules.growing:
            return effects * np.ones(self.settings.n_looks)
        pattern = self.horizon_effects
        if pattern is None:
            assert self.arms is not None
            pattern = np.stack([self.arms.effects_at(tau) for tau in rules.taus], axis=-1)
        if pattern[:, -1].all():
            # Every look keeps its fraction of the difference at the last horizon.
            return pattern * (effects / pattern[:, -1:])
        # A pattern that ends at 0, as for equal arms, cannot be scaled. It is shifted instead.
        return pattern + effects

    @cached_property
    def directions(self) -> Array:
        """Return +1 for each comparison in which a larger difference is success, and otherwise −1.

        A one-sided test takes the direction of its alternative. A two-sided test takes the sign of
        the planned effect.
        """
        test, effects = self.settings.hypothesis, self.stated_effects
        return np.where((test.sides == 1) | (effects >= 0), test.sign, -1)

    def look_covariance(self, cells: int | None = None) -> tuple[LookCovariance, float]:
        """Return the object that computes the covariance between looks, and the ρ to give it.

        ρ is the fraction of the variance that the covariates would remove without censoring:

            ρ = Σ_z (v_z − adjusted v_z)/π_z ÷ (the same sum of v_z/π_z without censoring).

        With this ρ, the last look has the variance of a trial with one analysis. ``cells`` groups
        the integral into that many steps, for speed. See docs/method.md, "The correlation between
        looks".
        """
        weights = 1 / self.allocation
        if not self.has_own_curves:  # carry over a review's correction for unequal arms
            weights = weights * self.variances / self.sample_variances
        arms = list(zip(self.curves, weights, strict=True))
        covariance = LookCovariance(arms, self.calendar, self.kappa, cells)
        variance_removed = np.sum((self.variances - self.adjusted_variances) / self.allocation)
        rho = variance_removed / covariance.without_censoring(self.settings.tau)
        if rho >= 1:
            raise NotEstimableError(
                f"The covariates are taken to remove {self.variance_explained.max():.0%} of the "
                "variance, more than is left without censoring. Lower variance_reduction, or use "
                "fewer covariates."
            )
        return covariance, rho

    @cached_property
    def _look_covariance(self) -> tuple[LookCovariance, float]:
        """Return ``look_covariance()`` without any grouping, computed only once."""
        return self.look_covariance()

    @cached_property
    def cutoffs(self) -> Array:
        """Return the date of each look, counted from the first entry.

        If the user gave information fractions, a look's date c solves Var(final
        analysis)/Var(analysis at c) = fraction. No look can be held before tau, because nobody has
        been followed for that long. A new design with such a look is refused, and a running or
        reviewed trial postpones the look.
        """
        rules, tau, end = self.rules, self.settings.tau, self.calendar.end
        if rules.information is None:
            return np.array(rules.cutoffs)
        covariance, rho = self._look_covariance
        final_variance = covariance.variance(end, tau, rho)

        def information_above(date: float, fraction: float = 0.0) -> float:
            """Return the information fraction at ``date``, minus ``fraction``."""
            return final_variance / covariance.variance(date, tau, rho) - fraction

        may_postpone = (self.pooled or self.is_running) and end > tau
        too_soon = rules.n_looks > 1 and (
            end <= tau or information_above(tau) >= rules.information[0]
        )
        if too_soon and not may_postpone:
            raise NotEstimableError(
                f"A look at information {rules.information[0]:g} comes before anyone can reach "
                f"tau={tau:g}: by that date, the information fraction is already "
                f"{information_above(min(tau, end)):.3f}. Give the first look a larger fraction, "
                "or give it a shorter horizon with taus= and cutoffs=."
            )
        dates: list[float] = []
        for fraction in rules.information[:-1]:
            # A smaller size can bring a look's information in before anyone has reached tau. In a
            # running trial, that look then waits for tau.
            earliest = (dates[-1] if dates else tau) + _POSTPONEMENT * (end - tau)
            if too_soon and information_above(earliest) >= fraction:
                dates.append(earliest)
            else:
                dates.append(
                    brentq(information_above, tau, end, args=(fraction,), xtol=1e-10 * end)
                )
        return np.array([*dates, end])

    @cached_property
    def covariance(self) -> Array:
        """Return n times the covariance matrix of the estimates of all comparisons and looks.

        The arms are independent. With C the contrasts against the control, and V_z the covariance
        of arm z between looks, the entry for comparison a at look j and comparison b at look k is
        Σ_z C_az C_bz V_z[j, k]. The matrix has comparisons × looks rows, and the looks of one
        comparison are next to each other.
        """
        by_arm = (self.adjusted_variances / self.allocation)[..., None, None]
        if self.settings.n_looks > 1:
            covariance, rho = self._look_covariance
            rhos = rho + self.rho_changes * np.ones(self.settings.n_looks)
            by_arm = covariance.matrices(self.cutoffs, self.rules.taus, rhos)
        contrasts = against_control(self.settings.n_arms)
        joint = np.einsum("az,bz,...zjk->...ajbk", contrasts, contrasts, by_arm)
        n_statistics = len(contrasts) * self.settings.n_looks
        return joint.reshape(*joint.shape[:-4], n_statistics, n_statistics)

    @cached_property
    def correlation(self) -> Array:
        """Return the correlation matrix of the test statistics, in the order of ``covariance``."""
        return correlation_of(self.covariance)

    @cached_property
    def spending_times(self) -> Array:
        """Return the time t, from 0 to 1, at which each look evaluates the spending functions.

        It is the user's ``spending_times``, or else the information fraction, which is the final
        variance over the look's variance. A computed fraction may not fall or exceed 1.
        """
        rules, variances = self.rules, np.diag(self.covariance)
        if rules.spending_times is not None:
            return rules.spending_times
        if rules.information is not None:
            return rules.information
        return np.maximum.accumulate(np.minimum(variances[-1] / variances, 1.0))

    @cached_property
    def efficacy(self) -> Array:
        """Return the z value at which each look rejects, with the shape (..., 1, looks).

        With several looks, it comes from alpha spending (Lan and DeMets 1983). With several treated
        arms, it is the critical value of Dunnett (1955), which all the comparisons share. Otherwise
        it is the normal quantile of the test.
        """
        test, settings = self.settings.hypothesis, self.settings
        if settings.n_looks > 1:
            assert settings.n_arms == 2
            spent = self.rules.alpha_by(self.spending_times)
            return boundaries.efficacy_bounds(self.correlation, spent, test.sides)[None]
        two_arms = settings.n_arms == 2
        critical = test.critical_value if two_arms else critical_value(test, self.correlation)
        return np.asarray(critical)[..., None, None]

    def std_errors(self, n: Values) -> Array:
        """Return each estimate's standard error with n subjects, as (..., comparisons, looks).

        It is √{v/(n − ``subjects_lost``)}, where v is the diagonal of ``covariance``.
        """
        variances = np.diagonal(self.covariance, axis1=-2, axis2=-1)
        variances = variances.reshape(*variances.shape[:-1], -1, self.settings.n_looks)
        subjects = np.maximum(np.asarray(n)[..., None] - self.subjects_lost, 1e-9)
        return np.sqrt(variances / subjects[..., None])

    def mean(self, n: Values) -> Array:
        """Return the mean of each z statistic with n subjects, as (..., comparisons, looks).

        The mean, or drift, is (effect − null difference)/SE, with the sign that makes success
        positive.

        A test that corrects for skewness does not have a normal statistic. The last look then gets
        the mean of a normal statistic that crosses the last boundary equally often. An earlier look
        gets the same change times √(information fraction), as a drift would. This is the package's
        own approximation.
        """
        std_errors, sign = self.std_errors(n), self.directions
        mean = sign[..., None] * (self.look_effects - self.settings.hypothesis.null) / std_errors
        if not self.corrects_skewness.any():
            return mean
        final_mean, final_bound = mean[..., -1], self.efficacy[..., -1]
        probit = power_probit(
            sign * final_mean, sign, final_bound, self.skewness(n), self.corrected_test(n)
        )
        change = np.where(self.corrects_skewness, final_bound + probit - final_mean, 0.0)
        return mean + change[..., None] * np.minimum(std_errors[..., -1:] / std_errors, 1.0)

    def futility(self, mean: Array) -> Array:
        """Return the z value below which each look stops for futility; NaN if there is none.

        ``mean`` is the result of ``mean(n)``, and the boundaries have the shape (1, looks). With
        beta spending, the probability of first stopping for futility at a look, given that mean,
        equals the beta that the look spends. No boundary is above the efficacy boundary, and the
        two meet at the last look.
        """
        rules = self.settings.rules
        if rules is None or not rules.has_any_futility:
            return self.efficacy * np.nan
        if rules.futility is None:  # the user gave z values in place of a spending function
            z_values = [rules.stated_futility(k) for k in range(rules.n_looks - 1)]
            return np.minimum([*z_values, np.inf], self.efficacy)
        spends_beta = np.array([rules.spends_beta(k) for k in range(rules.n_looks)])
        beta_spent = np.maximum.accumulate(rules.futility.by(self.spending_times) * spends_beta)
        sides, efficacy = rules.hypothesis.sides, self.efficacy[0]
        bounds = boundaries.futility_bounds(
            self.correlation, beta_spent, sides, efficacy, mean[0], spends_beta
        )
        return bounds[None]

    def exits(self, mean: Array, futility: Array, lower: Array) -> tuple[Array, Array]:
        """Return the probabilities of stopping at each look: above efficacy, and below ``lower``.

        The statistics are normal with that ``mean``. A trial reaches a look if it has crossed no
        earlier boundary for efficacy, harm or ``futility``. ``lower`` chooses which downward stops
        are counted, such as those for harm alone. All arrays are (..., comparisons, looks).
        """
        sides = self.settings.hypothesis.sides
        low = boundaries.lower_limits(self.efficacy, sides, futility) - mean
        high = self.efficacy - mean
        above = boundaries.exits_above(low, high, high, self.correlation)
        if np.isinf(lower).all():
            return above, np.zeros_like(above)
        # Z is below a limit when −Z is above minus that limit. 40 SEs stand for infinity.
        below = boundaries.exits_above(-high, -low, np.minimum(mean - lower, 40), self.correlation)
        return above, below

    def rejections(self, mean: Array) -> Array:
        """Return the probability of rejecting at each look, as (..., comparisons, looks).

        ``mean`` is the mean of the z statistics. A two-sided test rejects in either direction. The
        trial is taken to stop at any futility boundary that it crosses.
        """
        harm = boundaries.lower_limits(self.efficacy, self.settings.hypothesis.sides)
        return np.add(*self.exits(mean, self.futility(mean), harm))

    def goal_power(self, goal: str | None, mean: Array, correlation: Array | None = None) -> Values:
        """Return the power for ``goal``, if the z statistics have that ``mean``.

        For "each", it is the smallest power of any one comparison, summed over its looks. For "all"
        and "any", it is the multivariate normal probability that all the comparisons succeed, or
        that at least one rejects. With two arms the goal is ignored. ``correlation`` replaces the
        model's own correlation of the comparisons.
        """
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
        """Return the power of a trial with n subjects in all.

        ``n`` is one size, an array of sizes, or one size for each trial of a batch. For two arms
        and one analysis, the power of a one-sided test is Φ(Δ/SE − z_{1−α}), where Δ is the
        effect's distance from the null hypothesis (Hattori and Uno 2025). A two-sided test adds
        the other tail. Any other design integrates the statistics' joint normal distribution.
        """
        settings = self.settings
        has_closed_form = settings.goal is None and settings.rules is None
        many_sizes = np.ndim(n) > np.ndim(self.sample.rmst)
        if many_sizes and (settings.at_rate or not has_closed_form):
            return np.array([self.power(size) for size in n])
        model = self.at(n)
        if self.pooled and settings.n_looks > 1 and model.calendar.end <= settings.tau:
            return 0.0  # so small a trial ends before anyone reaches tau
        if not has_closed_form:
            return model.goal_power(settings.goal, model.mean(n))
        test, std_errors = settings.hypothesis, model.std_errors(n)[..., 0]
        effects = model.stated_effects
        if model.corrects_skewness[0]:
            # Unlike ``mean``, the closed form gives each tail its own allowance for skewness.
            power = test.power(effects, std_errors, model.skewness(n), model.corrected_test(n))
        else:
            power = test.power(effects, std_errors)
        return power[..., 0][()]  # [()] turns an array without axes into a number

    @property
    def is_detectable(self) -> Values:
        """Return whether the model has effects, and they lie in the alternative hypothesis."""
        return self.effects is not None and _goal_is_reachable(self.settings, self.effects)

    @cached_property
    def difficulty(self) -> Values:
        """Return v²/Δ², to which the sample size is proportional: n ≈ (z_α + z_β)² v²/Δ².

        v² is n times the adjusted variance of a comparison, and Δ is its effect's distance from the
        null hypothesis. With several comparisons, the largest value sets the size; for the goal
        "any", the smallest does.
        """
        settings = self.settings
        distance = np.maximum(
            settings.hypothesis.distance(self.stated_effects), 1e-9 * settings.tau
        )
        by_comparison = self.of_comparisons(self.adjusted_variances) / distance**2
        return (np.min if settings.goal == "any" else np.max)(by_comparison, axis=-1)

    @cached_property
    def required(self) -> Values:
        """Return the total size, not rounded, at which the power equals the target."""
        size, rules = self.required_by(self.power), self.settings.rules
        if rules is not None and rules.futility_z and self.is_detectable:
            self._check_futility_allows_power(size)
        return size

    def _check_futility_allows_power(self, size: float) -> None:
        """Raise if ``size``, at which the search ended, does not have the target power.

        A futility boundary that is a fixed z value can stop too many trials at every size. The
        search then gives up at a very large size.
        """
        power, target = self.power(size), self.settings.target_power
        if power < target - 1e-4:
            raise NotEstimableError(
                f"With futility={list(self.rules.futility_z)}, no sample size reaches the target "
                f"power of {target:g}: even {size:,.0f} subjects give {power:.3f}. The effect at "
                "an early look is too small for that look's futility boundary. Lower that "
                "boundary, or give it as None."
            )

    def required_by(self, power: Callable[[Values], Values]) -> Values:
        """Return the size, not rounded, at which the function ``power`` of n reaches the target.

        With one look, the first guess is n = δ² v²/Δ² + ``subjects_lost``. Here v²/Δ² is
        ``difficulty``, and δ is ``Hypothesis.noncentrality``: the effect, in standard errors, at
        which the test has the target power. For a one-sided test, δ = z_α + z_β. This is
        exact for two arms, a fixed calendar and no skewness correction, and ``power`` is then not
        called. Any other design searches for the root, and a design with looks starts from its
        one-look size. The size is never so small that an arm could not be analysed.
        """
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
        """Return the smallest multiple of ``step`` that reaches the target power."""
        check_detectable(self.settings, self.stated_effects)
        return int(sizing.round_up(self.required, step))

    @cached_property
    def one_look(self) -> "DesignModel":
        """Return the model with one analysis that needs the same number of subjects as this one.

        The interim looks are removed, and the target power becomes the power of a single analysis
        at this model's required size. Searches use it because it is much faster.
        """
        if self.settings.rules is None:
            return self
        model = self.with_settings(rules=None)
        if not self.is_detectable:
            return model
        return model.with_settings(target_power=float(model.power(self.required)))

    @property
    def unadjusted(self) -> "DesignModel":
        """Return the model of the same trial, analysed without covariates or strata.

        The looks keep their dates and spending times, unless the dates depend on n.
        """
        gain = self.gain.without_covariates()
        model = replace(self, gain=gain, rho_changes=0.0, removed_by_strata=0.0)
        if self.settings.rules is None or self.settings.at_rate:
            return model
        same_looks: dict[str, Any] = {
            "cutoffs": self.cutoffs,
            "spending_times": self.spending_times,
        }
        return model.with_settings(rules=replace(self.rules, information=None, **same_looks))


def beyond_the_null(settings: PlannerSettings, effects: Array) -> Values:
    """Return whether each effect lies in the alternative hypothesis, by more than rounding."""
    return settings.hypothesis.distance(effects) > 1e-7 * settings.tau


def _goal_is_reachable(settings: PlannerSettings, effects: Array) -> Values:
    """Return whether every effect lies in the alternative; for the goal "any", whether one does."""
    in_alternative = beyond_the_null(settings, effects)
    if settings.goal == "any":
        return np.any(in_alternative, axis=-1)
    return np.all(in_alternative, axis=-1)


def check_detectable(settings: PlannerSettings, effects: Array) -> None:
    """Raise if the effects lie in the null hypothesis, so that no sample size gives the power."""
    if _goal_is_reachable(settings, effects):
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
