"""Warn when a size is beyond what the power formula can vouch for."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from rmst_aug._core import EVENT, Array, sizing
from rmst_aug._core.contrasts import correlation_of
from rmst_aug._core.noisy_errors import joint_power_probit
from rmst_aug._core.null_distribution import NORMAL, NullDistribution
from rmst_aug._core.step_curve import StepCurve
from rmst_aug._inputs import adequacy
from rmst_aug._text.markdown import counted
from rmst_aug._warn import is_quiet, warn
from rmst_aug.exceptions import (
    EstimabilityWarning,
    FewAtRiskWarning,
    FewEventsWarning,
    NotEstimableError,
)
from rmst_aug.planning._arm_variances import MOST_SKEW
from rmst_aug.planning._covariate_warnings import (
    explained_in_treated_arms,
    warn_if_allowance_is_rough,
    warn_if_covariates_cost_precision,
)
from rmst_aug.planning._design import FittedDesign
from rmst_aug.planning._effects import FEW_EVENTS, under_proportional_hazards
from rmst_aug.planning._formula_warning import warn_about_formula
from rmst_aug.planning._model import DesignModel, beyond_the_null
from rmst_aug.planning._schedule import LookSchedule
from rmst_aug.planning._settings import PlannerSettings

SAFE_PROBABILITY = 0.99  # of an estimable RMST; below it, the loss of power shows in a protocol
SHORTFALL = 0.02  # in power
_LEAST_ARM = 15
_EVENTS_PER_COLUMN = 2  # with fewer, what the covariates explain is mostly noise
_TOTAL_SHORTFALL = 0.025  # in one comparison's power, from all that the formula leaves out
_WORTH_NAMING = 0.005  # a cause's part in that


def warn_about_size(design: FittedDesign, n: int, least: int | None = None) -> None:
    """Every planner's diagnostics. ``least`` is the least size that was asked about."""
    if not is_quiet():
        _warn_if_not_estimable(design.model, least or n)
        warn_about_power(design, n)


def warn_about_power(design: FittedDesign, n: int) -> None:
    """All of them but whether the RMST can be estimated."""
    model = design.model
    warn_if_few_events(design)
    if warn_if_tiny(min(model.arm_sizes(n)), n, model.settings):
        return
    warn_if_covariates_cost_precision(design, n)
    if model.settings.n_looks > 1:
        _warn_if_few_at_risk(LookSchedule.of(design, n))
    wrong_level = _warn_about_level(_fixed(model, n), n)
    if model.effects is not None and (reasons := _doubts(design, n, wrong_level)):
        warn_about_formula(reasons, model.settings)
    else:
        warn_if_allowance_is_rough(design, n)


def warn_if_tiny(smallest_arm: int, n: int, settings: PlannerSettings | None = None) -> bool:
    if smallest_arm < _LEAST_ARM:
        reason = (
            f"n={n} leaves an arm with fewer than {_LEAST_ARM} subjects, too few for a "
            "large-sample formula. Check that the effect, tau and the curves share one unit."
        )
        warn_about_formula([reason], settings, tiny=True)
    return smallest_arm < _LEAST_ARM


def warn_if_resting_on(events: int, quantity: str, remedy: str) -> None:
    if events < FEW_EVENTS:
        warn(
            f"This {quantity} rests on only {counted(events, 'event')} by tau, so chance "
            "alone could make it far too small or too large.",
            FewEventsWarning,
            remedy=f"{remedy}",
        )


def _warn_if_not_estimable(model: DesignModel, n: int) -> None:
    if (probability := model.estimable_probability(n)) < SAFE_PROBABILITY:
        arms = "both arms" if model.settings.n_arms == 2 else "every arm"
        warn(
            f"With n={n}, the probability that the RMST can be estimated at "
            f"tau={model.settings.tau:g} in {arms} is {probability:.3f}, under {SAFE_PROBABILITY}, "
            "and the power takes no account of that.",
            EstimabilityWarning,
            remedy="Choose an earlier tau, or longer follow-up.",
        )


def warn_if_few_events(design: FittedDesign) -> None:
    if design.fit is None:
        return
    remedy, rules = (
        "See sample_size_interval(), or plan from assumed curves with fit_curves.",
        design.settings.rules,
    )
    if design.model.pooled:
        remedy = "See n_interval, set allow_decrease=False, or review when there are more."
    events, columns = design.fit.events, int(design.model.gain.rank)
    warn_if_resting_on(events, "size", remedy)
    if FEW_EVENTS <= events < _EVENTS_PER_COLUMN * columns:
        warn(
            f"The gain from {columns} covariate columns rests on only {events} events by tau, so "
            "chance alone could make the size far too small or too large.",
            FewEventsWarning,
            remedy=("Use fewer covariates, or pool rare levels."),
        )
    if rules is not None and rules.growing:
        curve = design.fit.kaplan_meier
        events = np.sum((curve.event == EVENT) & (curve.curve.time <= rules.taus[0]))
        remedy = "Give the first look a later horizon, or plan from assumed curves."
        warn_if_resting_on(int(events), "design's first look", remedy)


def _warn_if_few_at_risk(schedule: LookSchedule) -> None:
    at_risk = schedule.expected(StepCurve.at_risk_probability).min(axis=1)[:-1]
    for k in np.flatnonzero(at_risk < adequacy.FEW_AT_RISK).tolist():
        warn(
            f"At look {k + 1} only about {at_risk[k]:.1f} subjects of an arm will be at risk at "
            f"tau={schedule.rules.taus[k]:g}, so its estimate will be unstable, or missing.",
            FewAtRiskWarning,
            remedy=("Take that look later, or give it a shorter horizon with taus=."),
        )


def _fixed(model: DesignModel, n: int) -> DesignModel:
    """For a trial of n with one look."""
    return model.at(n).with_settings(rules=None) if model.settings.rules else model.at(n)


def _warn_about_level(model: DesignModel, n: int) -> bool:
    """Foresee whether each comparison, taken alone, will keep its level. True if it warns."""
    settings, where = model.settings, " on the planner and on the analysis"
    return not settings.small_sample and adequacy.check_tail(
        settings.hypothesis, _plain_tail(model, n), where
    )


def _doubts(design: FittedDesign, n: int, wrong_level: bool) -> list[str]:
    """Why the power is overstated, if the causes together make that worth a warning.

    A test with the ``wrong_level`` must be changed anyway, and its second order then changes too.
    """
    model = design.model
    settings, shaped, local, second = model.settings, model, 0.0, 0.0
    if model.arms is None and not model.pooled:
        with suppress(NotEstimableError):  # no hazard ratio gives an effect
            shaped = under_proportional_hazards(model)
            local = _local_shortfall(model, shaped, n)
    if not wrong_level:
        clear = beyond_the_null(settings, model.stated_effects)
        in_treated = explained_in_treated_arms(design, shaped)
        second = float(np.max(_second_order_shortfalls(_fixed(shaped, n), n, in_treated) * clear))
    overstated, reasons = local + second > _TOTAL_SHORTFALL, []
    goal = _goal_doubt(shaped, n, model.power(n)) if settings.n_arms > 2 else None
    if (overstated or goal) and local > _WORTH_NAMING:
        reasons.append(
            f"The local formula gives both arms the control's variance, and n={n} the power "
            f"{model.power(n):.3f}. Under proportional hazards the power is {shaped.power(n):.3f}, "
            f"and the target needs n={shaped.size()}. Set effect_shape=ProportionalHazards()."
        )
    if overstated and second > _WORTH_NAMING:
        reasons.append(
            f"The power is overstated by about {second:.2f}{' more' * bool(reasons)}: the effect "
            "is large for so few subjects, or for what the covariates remove."
        )
    return [*reasons, goal] if goal else reasons


def _local_shortfall(model: DesignModel, shaped: DesignModel, n: int) -> float:
    """The power that is lost if the treated arms have their own variances. It can be negative."""
    if not model.is_detectable:
        return 0.0
    if model.settings.rules is not None:  # one look shows a gain far sooner
        local, other = (each.with_settings(rules=None).power(n) for each in (model, shaped))
        if other >= local:
            return float(local - other)
    return float(model.power(n) - shaped.power(n))


def _plain_tail(model: DesignModel, n: int) -> float:
    """The uncorrected test's worst tail, with treated arms like the control or at the margin."""
    test, sizes = model.settings.hypothesis, n * model.pairs
    nulls = [replace(model, arms=None) if model.arms else model]
    df = sizes * sizing.welch_fraction(1.0, 1.0, model.treated_fractions)
    optimism = np.minimum((model.gain.rank + 1) * nulls[0].column_costs / sizes, 0.5)
    if test.margin:
        with suppress(NotEstimableError):  # no hazard ratio reaches the margin
            nulls.append(
                under_proportional_hazards(replace(nulls[0], effects=test.null + 0 * sizes))
            )
    truths = (NullDistribution.skewed(each.skewness(n, test.null), df) for each in nulls)
    return max(test.worst_tail(truth, 1 - optimism) for truth in truths)


def _second_order_shortfalls(model: DesignModel, n: int, in_treated: Array | None = None) -> Array:
    """What each comparison loses to two things that the formula leaves out.

    One coefficient serves both arms, and removes less where their spreads differ. And the
    estimate's skewness is that of each arm's own curve, not of both together.
    ``in_treated`` is from ``explained_in_treated_arms``. Without it, the covariates are taken to
    explain the same fraction in every arm.
    """
    settings, p, sizes = model.settings, model.treated_fractions, n * model.pairs
    explained, sigma2, roots = (
        model.variance_explained,
        model.sigma2 * model.pairs,
        np.sqrt(model.variances),
    )
    treated_roots = roots[1:]
    if in_treated is not None:
        treated_roots = np.fmin(treated_roots, roots[0] * np.sqrt(in_treated))
    spread = sizing.difference_variance(roots[0], treated_roots, p)
    unremoved = explained * (sigma2 - p * (1 - p) * spread**2)
    error = model.std_errors(n)[:, 0]
    wider = np.sqrt(error**2 + unremoved / np.maximum(sizes - model.subjects_lost * model.pairs, 1))
    if settings.n_arms > 2 and settings.small_sample:
        wider *= np.sqrt(1 + model.gain.rank * _further_column_cost(model) / n)
    gamma, third = model.skewness(n), model.moments[1]
    apart = (third[1:] - third[0]) * ((1 - p) / p**2 + p / (1 - p) ** 2)
    own = np.clip(
        gamma + apart * (1 - explained) / sigma2**1.5 / np.sqrt(sizes), -MOST_SKEW, MOST_SKEW
    )
    test, power = (
        model.corrected_test(n) if settings.small_sample else NORMAL,
        settings.hypothesis.power,
    )
    promised = np.where(
        model.corrects_skewness,
        power(model.effects, error, gamma, test),
        power(model.effects, error),
    )
    return promised - power(model.effects, wider, own, test)


def _further_column_cost(model: DesignModel) -> Array:
    """Return the subjects that a covariate column costs each comparison, beyond a two-arm trial's.

    Arm z's slope is noisy, and it multiplies that arm's imbalance against all the other subjects.
    That adds v_z (1 − π_z)/π_z² to n² times the variance, where v_z is the arm's own variance.
    """
    odds_against = (1 - model.allocation) / model.allocation
    cost = model.of_comparisons(model.variances * odds_against) / model.sigma2
    return np.maximum(cost - model.column_costs / model.pairs, 0.0)


def _goal_doubt(model: DesignModel, n: int, promised: float) -> str | None:
    """Shortfalls too small to mention in one comparison add up over many."""
    if not (power := _second_order_goal_power(model, n)) < promised - SHORTFALL:
        return None
    reason = (
        f'With n={n} the power for goal="{model.settings.goal}" is nearer {power:.2f} than '
        f"{promised:.2f}"
    )
    if power > model.power(n) - _WORTH_NAMING:  # the local formula is the whole cause
        return f"{reason}."
    reason += (
        ": the formula takes the standard errors as known, and with effects this large their "
        "noise costs power in every comparison."
    )
    if model.is_detectable:
        needed = model.required_by(lambda size: _second_order_goal_power(model, size))
        reason += f" The target needs about n={sizing.round_up(needed, 1):.0f}."
    return reason


def _second_order_goal_power(model: DesignModel, n: float) -> float:
    """The goal's power once the standard errors are estimates, and the arms' sizes random.

    The moments are those before covariates, which in simulations come nearer than after.
    """
    model, settings = model.at(n), model.settings
    critical, sign = model.efficacy.item(), model.directions
    test = model.corrected_test(n) if settings.small_sample else NORMAL
    mean, covariance = joint_power_probit(
        (model.stated_effects - settings.hypothesis.null) / model.std_errors(n)[:, 0],
        test.at_score(sign * critical),
        model.variances / model.allocation,
        model.moments,
        n * model.allocation,
    )
    mean = critical + sign * mean / np.sqrt(np.diag(covariance))
    return float(model.goal_power(settings.goal, mean[:, None], correlation_of(covariance)))
