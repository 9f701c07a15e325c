"""Warn when the power formula may be inaccurate at a sample size.

Three terms recur. The "local formula" is that of Hattori and Uno (2025), which gives every arm the
control arm's variance. A "shortfall" is the formula's power minus a more accurate power. "Second
order" terms are those that vanish in large trials, and that the formula leaves out.

The rules and their thresholds are this package's own.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from rmst_aug._core import EVENT, Array, sizing
from rmst_aug._core.null_distribution import NullDistribution
from rmst_aug._core.step_curve import StepCurve
from rmst_aug._inputs import adequacy, type_i_error
from rmst_aug._text.markdown import counted
from rmst_aug._warn import is_quiet, warn
from rmst_aug.exceptions import (
    EstimabilityWarning,
    FewAtRiskWarning,
    FewEventsWarning,
    NotEstimableError,
)
from rmst_aug.planning._covariate_warnings import (
    explained_in_treated_arms,
    warn_if_allowance_is_rough,
    warn_if_covariates_cost_precision,
    warn_if_treated_gain_is_unknown,
)
from rmst_aug.planning._design import FittedDesign
from rmst_aug.planning._effects import FEW_EVENTS, under_proportional_hazards
from rmst_aug.planning._formula_warning import warn_about_formula
from rmst_aug.planning._model import DesignModel, beyond_the_null
from rmst_aug.planning._schedule import LookSchedule
from rmst_aug.planning._second_order import second_order_goal_power, second_order_shortfalls
from rmst_aug.planning._settings import PlannerSettings

# The least acceptable probability that the RMST can be estimated. A trial without an estimate
# cannot reject, so a lower probability costs enough power to show in a protocol.
SAFE_PROBABILITY = 0.99
SHORTFALL = 0.02  # the loss of power, from one cause, that is worth a warning
_SMALLEST_ARM = 15  # subjects; with fewer, a large-sample formula cannot be trusted
_EVENTS_PER_COLUMN = 2  # with fewer, what the covariates explain is mostly noise
_TOTAL_SHORTFALL = 0.025  # the loss of power, from all causes together, that is worth a warning
_WORTH_NAMING = 0.005  # the warning names each cause that costs more power than this


def warn_about_size(design: FittedDesign, n: int, least: int | None = None) -> None:
    """Give all of a planner's warnings for a trial of ``n`` subjects.

    If the user asked about several sizes, ``least`` is the smallest. The probability that the RMST
    can be estimated is then checked at that size.
    """
    if not is_quiet():
        _warn_if_not_estimable(design.model, least or n)
        warn_about_power(design, n)


def warn_about_power(design: FittedDesign, n: int) -> None:
    """Give every warning for ``n`` subjects, except the one that the RMST may not be estimable."""
    model = design.model
    warn_if_few_events(design)
    if warn_if_tiny(min(model.arm_sizes(n)), n, model.settings):
        return
    warn_if_covariates_cost_precision(design, n)
    if model.settings.n_looks > 1:
        _warn_if_few_at_risk(LookSchedule.of(design, n))
    wrong_level = _warn_about_level(_without_interim_looks(model, n), n)
    if model.effects is None:
        return
    shortfalls = _PowerShortfalls.of(design, n, wrong_level)
    if reasons := _reasons_power_is_overstated(model, n, shortfalls):
        warn_about_formula(reasons, model.settings)
    else:
        warn_if_allowance_is_rough(design, n, shortfalls.second_order)
        warn_if_treated_gain_is_unknown(design, shortfalls.in_treated)


def warn_if_tiny(smallest_arm: int, n: int, settings: PlannerSettings | None = None) -> bool:
    """Warn if the smallest arm is too small for a large-sample formula, and return whether it is.

    ``n`` is the total size. The planner's ``settings``, if there is a planner, let the warning show
    the call that checks the size by simulation.
    """
    if smallest_arm < _SMALLEST_ARM:
        reason = (
            f"n={n} leaves an arm with fewer than {_SMALLEST_ARM} subjects, too few for a "
            "large-sample formula. Check that the effect, tau and the curves share one unit."
        )
        warn_about_formula([reason], settings, tiny=True)
    return smallest_arm < _SMALLEST_ARM


def warn_if_resting_on(events: int, quantity: str, remedy: str) -> None:
    """Warn if a ``quantity``, such as "size" or "power", was estimated from too few events."""
    if events < FEW_EVENTS:
        warn(
            f"This {quantity} rests on only {counted(events, 'event')} by tau, so chance "
            "alone could make it far too small or too large.",
            FewEventsWarning,
            remedy=remedy,
        )


def _warn_if_not_estimable(model: DesignModel, n: int) -> None:
    """Warn if, among ``n`` subjects, some arm's follow-up may end before tau."""
    if (probability := model.estimable_probability(n)) < SAFE_PROBABILITY:
        arms = "both arms" if model.settings.n_arms == 2 else "every arm"
        warn(
            f"With n={n}, the probability that the RMST can be estimated at "
            f"tau={model.settings.tau:g} in {arms} is {probability:.3f}, which is under "
            f"{SAFE_PROBABILITY}. The stated power does not allow for trials without an estimate.",
            EstimabilityWarning,
            remedy="Choose an earlier tau, or longer follow-up.",
        )


def warn_if_few_events(design: FittedDesign) -> None:
    """Warn if the design's data have too few events. Assumed curves give no warning.

    The events by tau are checked alone, and against the number of covariate columns. If the horizon
    grows from look to look, the events by the first horizon are checked too.
    """
    if design.fit is None:
        return
    rules = design.settings.rules
    if design.model.pooled:
        remedy = "See n_interval, set allow_decrease=False, or review when there are more events."
    else:
        remedy = "See sample_size_interval(), or plan from assumed curves with fit_curves."
    events, columns = design.fit.events, int(design.model.gain.rank)
    warn_if_resting_on(events, "size", remedy)
    if FEW_EVENTS <= events < _EVENTS_PER_COLUMN * columns:
        warn(
            f"The gain from {columns} covariate columns rests on only {events} events by tau, so "
            "chance alone could make the size far too small or too large.",
            FewEventsWarning,
            remedy="Use fewer covariates, or pool rare levels.",
        )
    if rules is not None and rules.growing:
        curve = design.fit.kaplan_meier
        events = np.sum((curve.event == EVENT) & (curve.curve.time <= rules.taus[0]))
        remedy = "Give the first look a later horizon, or plan from assumed curves."
        warn_if_resting_on(int(events), "design's first look", remedy)


def _warn_if_few_at_risk(schedule: LookSchedule) -> None:
    """Warn of each interim look at which some arm expects few subjects at risk at its horizon."""
    at_risk = schedule.expected(StepCurve.at_risk_probability).min(axis=1)[:-1]
    for k in np.flatnonzero(at_risk < adequacy.FEW_AT_RISK).tolist():
        warn(
            f"At look {k + 1} only about {at_risk[k]:.1f} subjects of an arm will be at risk at "
            f"tau={schedule.rules.taus[k]:g}, so its estimate will be unstable, or missing.",
            FewAtRiskWarning,
            remedy="Take that look later, or give it a shorter horizon with taus=.",
        )


def _without_interim_looks(model: DesignModel, n: int) -> DesignModel:
    """Return the model of a trial that has ``n`` subjects and only the final analysis."""
    return model.at(n).with_settings(rules=None) if model.settings.rules else model.at(n)


def _warn_about_level(model: DesignModel, n: int) -> bool:
    """Warn if the test of one comparison will exceed its type I error, and return whether it will.

    Only the test without the small-sample correction is checked.
    """
    if model.settings.small_sample:
        return False
    error_rate = _uncorrected_type_i_error(model, n)
    where = " on the planner and on the analysis"
    return type_i_error.check_tail(model.settings.hypothesis, error_rate, where)


@dataclass(frozen=True)
class _PowerShortfalls:
    """How much the formula overstates the power, by cause. A negative value is an understatement.

    Attributes
    ----------
    local
        The shortfall from the local formula. It is 0 if the design states each arm's curve.
    second_order
        The largest shortfall of any comparison from the second-order terms.
    with_own_curves
        The design's model, in which each arm has its own curve if that is possible.
    in_treated
        The result of ``explained_in_treated_arms``.
    """

    local: float
    second_order: float
    with_own_curves: DesignModel
    in_treated: Array | None

    @classmethod
    def of(cls, design: FittedDesign, n: int, wrong_level: bool) -> Self:
        """Return the shortfalls of ``design`` with ``n`` subjects.

        ``wrong_level`` says that the user was already told to use the small-sample test. That test
        has other second-order terms, so those of the present test are not computed.
        """
        model = with_own_curves = design.model
        local, second_order = 0.0, 0.0
        if model.arms is None and not model.pooled:
            with suppress(NotEstimableError):  # no hazard ratio gives so large an effect
                with_own_curves = under_proportional_hazards(model)
                local = _local_shortfall(model, with_own_curves, n)
        in_treated = explained_in_treated_arms(design, with_own_curves)
        if not wrong_level:
            has_effect = beyond_the_null(model.settings, model.stated_effects)
            one_look = _without_interim_looks(with_own_curves, n)
            second_order = float(
                np.max(second_order_shortfalls(one_look, n, in_treated) * has_effect)
            )
        return cls(local, second_order, with_own_curves, in_treated)


def _reasons_power_is_overstated(
    model: DesignModel, n: int, shortfalls: _PowerShortfalls
) -> list[str]:
    """Return a message for each reason that the power at ``n`` is overstated, if there is any.

    The reasons are the local formula, the second-order terms and, with several treated arms, the
    sampling error of the standard errors. The first two are reported if their sum exceeds
    ``_TOTAL_SHORTFALL``.
    """
    with_own_curves = shortfalls.with_own_curves
    is_overstated = shortfalls.local + shortfalls.second_order > _TOTAL_SHORTFALL
    goal_reason = None
    if model.settings.n_arms > 2:
        goal_reason = _describe_goal_shortfall(shortfalls, n, model.power(n))

    reasons = []
    if (is_overstated or goal_reason) and shortfalls.local > _WORTH_NAMING:
        reasons.append(
            "The local formula assumes that both arms have the control arm's variance, and gives "
            f"n={n} the power {model.power(n):.3f}. Under proportional hazards the power is "
            f"{with_own_curves.power(n):.3f}, and the target needs n={with_own_curves.size()}. "
            "Set effect_shape=ProportionalHazards()."
        )
    if is_overstated and shortfalls.second_order > _WORTH_NAMING:
        more = " more" if reasons else ""
        reasons.append(
            f"The power is overstated by about {shortfalls.second_order:.2f}{more}. The "
            "formula is a large-sample approximation. It is inaccurate if the effect is large, and "
            "either the events are few or the covariates remove much of the variance."
        )
    if goal_reason:
        reasons.append(goal_reason)
    return reasons


def _local_shortfall(model: DesignModel, with_own_curves: DesignModel, n: int) -> float:
    """Return the power of the local formula at ``n``, minus that with each arm's own variance.

    ``model`` uses the local formula. ``with_own_curves`` is the same design, in which each treated
    arm has its curve under proportional hazards. The result is negative if the local formula is
    conservative.
    """
    if not model.is_detectable:
        return 0.0
    # The power with one look is much quicker to compute, and is enough to rule out a loss.
    if model.settings.rules is not None:
        local_power, own_power = (
            each.with_settings(rules=None).power(n) for each in (model, with_own_curves)
        )
        if own_power >= local_power:
            return float(local_power - own_power)
    return float(model.power(n) - with_own_curves.power(n))


def _uncorrected_type_i_error(model: DesignModel, n: int) -> float:
    """Return the largest one-tailed type I error of the normal test with ``n`` subjects.

    The true distribution of the statistic is approximated from its skewness (Hall, 1992) and
    Welch's (1947) degrees of freedom. Fitting q covariate columns also makes the standard error too
    small, by the fraction (q + 1)c/m, at most 0.5. Here m is the size of the comparison, and c is
    the cost of a column in subjects, which is 1 for equal arms.

    The maximum is over the comparisons, the tails that are tested, and two null cases: every arm
    has the control's curve, or the treated arms lie at the non-inferiority margin.
    """
    hypothesis, sizes = model.settings.hypothesis, n * model.pairs
    null_models = [replace(model, arms=None) if model.arms else model]
    df = sizes * sizing.welch_fraction(1.0, 1.0, model.treated_fractions)
    std_error_bias = np.minimum((model.gain.rank + 1) * null_models[0].column_costs / sizes, 0.5)
    if hypothesis.margin:
        with suppress(NotEstimableError):  # no hazard ratio reaches the margin
            at_margin = replace(
                null_models[0], effects=np.full(sizes.shape, hypothesis.null, dtype=float)
            )
            null_models.append(under_proportional_hazards(at_margin))
    true_distributions = (
        NullDistribution.skewed(each.skewness(n, hypothesis.null), df) for each in null_models
    )
    return max(hypothesis.worst_tail(truth, 1 - std_error_bias) for truth in true_distributions)


def _describe_goal_shortfall(
    shortfalls: _PowerShortfalls, n: int, stated_power: float
) -> str | None:
    """Return a message if a multi-arm trial's power is clearly below ``stated_power``, or None.

    The power is that for the design's goal: to reject each, any or all of the null hypotheses.
    Losses that are too small to mention in one comparison add up over several.
    """
    model = shortfalls.with_own_curves
    power_at = partial(second_order_goal_power, model, in_treated=shortfalls.in_treated)
    power = power_at(n)
    if np.isnan(power) or power >= stated_power - SHORTFALL:
        return None
    reason = (
        f'With n={n} the power for goal="{model.settings.goal}" is about {power:.2f}, and not '
        f"{stated_power:.2f}"
    )
    if power > model.power(n) - _WORTH_NAMING:  # the local formula is the whole cause
        return f"{reason}."
    reason += (
        ". The formula takes the standard errors as known, and assumes that any covariates remove "
        "the same fraction of the variance in every arm. With large effects, these approximations "
        "overstate the power of each comparison, and the errors add up."
    )
    if model.is_detectable:
        needed = model.required_by(power_at)
        reason += f" The target needs about n={sizing.round_up(needed, 1):.0f}."
    return reason
