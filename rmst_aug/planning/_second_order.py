"""A more accurate power, with the terms that the power formula leaves out.

These "second-order" terms vanish in large trials. They never change a planner's answer. They only
decide whether the planner warns about that answer. The approximations are this package's own; see
"When the planner warns" in docs/method.md.
"""

import numpy as np
from scipy.special import ndtr

from rmst_aug._core import Array, sizing
from rmst_aug._core.contrasts import correlation_of
from rmst_aug._core.hypothesis import power_probit
from rmst_aug._core.noisy_errors import joint_power_probit
from rmst_aug._core.null_distribution import NORMAL, NullDistribution
from rmst_aug.planning._arm_variances import MOST_SKEW
from rmst_aug.planning._model import DesignModel

# Far from the centre, a series expansion is unreliable. Its term is held constant beyond this z.
_LARGEST_EXPANDED_Z = 2.0


def second_order_shortfalls(model: DesignModel, n: int, in_treated: Array | None) -> Array:
    """Return the formula's power minus a more accurate power, for each comparison.

    ``model`` has one analysis. ``in_treated`` is the variance that the covariates explain in each
    treated arm, divided by that in the control arm. If it is None, they explain the same fraction
    in every arm. It and the result have the shape (comparisons,).

    The more accurate power differs from the formula in four ways:

    1. The standard error is larger if one slope must serve arms with different variances.
    2. The skewness of the estimate comes from each arm's own third moment.
    3. The noise in the estimated slopes makes the influences less skewed. The small-sample test
       then corrects less for skewness, which moves its critical value.
    4. The estimate itself has a skewed distribution, and not a normal one.
    """
    settings = model.settings
    slope_noise = _slope_noise(model, n)
    std_error = _std_error_with_one_slope(model, n, in_treated)
    skewness = _skewness_from_own_moments(model, n, slope_noise)

    planned_test = true_test = NORMAL
    if settings.small_sample:
        planned_test = model.corrected_test(n)
        # The noise is the same in both arms. Here it is on the scale of one subject's influence.
        p = model.treated_fractions
        variance = model.of_comparisons(model.adjusted_variances) * model.pairs
        true_test = model.corrected_test(n, noise_variance=slope_noise * variance * p * (1 - p))

    power, planned_std_error = settings.hypothesis.power, model.std_errors(n)[:, 0]
    planned_power = np.where(
        model.corrects_skewness,
        power(model.effects, planned_std_error, model.skewness(n), planned_test),
        power(model.effects, planned_std_error),
    )
    return planned_power - _power_of_skewed_estimate(model, std_error, skewness, true_test)


def _slope_noise(model: DesignModel, n: int) -> Array:
    """Return the variance that estimating the slopes adds to each comparison, as a fraction.

    The fraction is qc/n, for q columns with the cost c of ``_column_costs``. It is 0 without
    ``small_sample``, because the paper's estimator fits each subject's own outcome, and its
    influences then become smaller and not larger.
    """
    if not model.settings.small_sample:
        return np.zeros(model.pairs.size)
    return model.gain.rank * _column_costs(model) / n


def _column_costs(model: DesignModel) -> Array:
    """Return the number of subjects that one covariate column costs each comparison.

    Arm z's slope is noisy, and it multiplies that arm's imbalance against all the other subjects.
    That adds v_z (1 − π_z)/π_z² to n² times the variance, where v_z is the arm's own variance and
    π_z is its fraction of the subjects. With two arms, this equals ``sizing.column_cost``.
    """
    odds_against = (1 - model.allocation) / model.allocation
    return model.of_comparisons(model.variances * odds_against) / model.sigma2


def _std_error_with_one_slope(model: DesignModel, n: float, in_treated: Array | None) -> Array:
    """Return each comparison's standard error, given that one slope must serve both of its arms.

    Let s₀ and s₁ be the arms' standard deviations, p the treated fraction, and R² the variance
    reduction. The covariates remove R²p(1 − p){s₁/p + s₀/(1 − p)}², where the formula takes R²σ̃².
    The two are equal only if s₀ = s₁. If the covariates explain less in the treated arm, s₁ is
    lowered to match ``in_treated``. With more than two arms, the slopes also cost more subjects
    than the formula sets aside.
    """
    p, sizes = model.treated_fractions, n * model.pairs
    arm_sds = np.sqrt(model.variances)
    treated_sds = arm_sds[1:]
    if in_treated is not None:
        treated_sds = np.fmin(treated_sds, arm_sds[0] * np.sqrt(in_treated))
    weighted_sd = sizing.difference_variance(arm_sds[0], treated_sds, p)  # s₁/p + s₀/(1 − p)
    not_removed = model.variance_explained * (
        model.sigma2 * model.pairs - p * (1 - p) * weighted_sd**2
    )
    effective_sizes = np.maximum(sizes - model.subjects_lost * model.pairs, 1)
    variance = model.std_errors(n)[:, 0] ** 2 + not_removed / effective_sizes
    if model.settings.n_arms > 2 and model.settings.small_sample:
        further_cost = np.maximum(_column_costs(model) - model.column_costs / model.pairs, 0.0)
        variance *= 1 + model.gain.rank * further_cost / n
    return np.sqrt(variance)


def _skewness_from_own_moments(model: DesignModel, n: int, slope_noise: Array) -> Array:
    """Return the skewness γ of each comparison's estimate, from each arm's own moments.

        γ = (k₃₁/n₁² − k₃₀/n₀²)(1 − R²) / {(k₂₁/n₁ + k₂₀/n₀)(1 + ``slope_noise``)}^(3/2)

    Arm z has n_z subjects, and k₂z and k₃z are the second and third moments of their unadjusted
    influences. The factor 1 − R² is the rule of ``sizing.moments_left``.
    """
    sizes = n * model.allocation
    second, third = model.moments[0] / sizes, model.moments[1] / sizes**2
    variance = (second[1:] + second[0]) * (1 + slope_noise)
    skewness = (third[1:] - third[0]) * (1 - model.variance_explained) / variance**1.5
    return np.clip(skewness, -MOST_SKEW, MOST_SKEW)


def _power_of_skewed_estimate(
    model: DesignModel, std_error: Array, skewness: Array, test: NullDistribution
) -> Array:
    """Return each comparison's power, if its estimate has that ``std_error`` and ``skewness`` γ.

    ``power_probit`` gives a probit z under the assumption that the estimate is normal. The
    Cornish-Fisher expansion adds γ(z² − 1)/6 to it in the upper tail, and subtracts that in the
    lower tail. The term is 0 at a power of 84%, and it matters most near 50%.
    """
    hypothesis = model.settings.hypothesis
    shift = (model.stated_effects - hypothesis.null) / std_error
    power = np.zeros(shift.shape)
    for sign in hypothesis.signs:
        z = power_probit(shift, sign, hypothesis.critical_value, skewness, test)
        power += ndtr(z + sign * skewness * (np.minimum(z**2, _LARGEST_EXPANDED_Z**2) - 1) / 6)
    return power


def second_order_goal_power(model: DesignModel, n: float, in_treated: Array | None) -> float:
    """Return a multi-arm trial's power, with estimated standard errors and random arm sizes.

    A comparison rejects if its estimate exceeds the critical value times its estimated standard
    error. The delta method gives the joint normal distribution of those excesses, and so the
    probability of rejecting each, any or all of the null hypotheses, as the design's goal asks. See
    "Several arms" in docs/method.md.

    The moments are those before adjustment for covariates, which agree better with simulations than
    those after it. ``in_treated`` is as in ``second_order_shortfalls``.
    """
    model, settings = model.at(n), model.settings
    critical, sign = model.efficacy.item(), model.directions
    null_distribution = model.corrected_test(n) if settings.small_sample else NORMAL
    mean, covariance = joint_power_probit(
        (model.stated_effects - settings.hypothesis.null)
        / _std_error_with_one_slope(model, n, in_treated),
        null_distribution.at_score(sign * critical),
        model.variances / model.allocation,
        model.moments,
        n * model.allocation,
    )
    mean = critical + sign * mean / np.sqrt(np.diag(covariance))
    return float(model.goal_power(settings.goal, mean[:, None], correlation_of(covariance)))
