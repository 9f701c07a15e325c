"""Warn when a size is beyond what the power formula can vouch for."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rmst_aug._core import Array, sizing
from rmst_aug._core.null_distribution import NORMAL, NullDistribution
from rmst_aug._inputs import adequacy
from rmst_aug._warn import is_quiet, warn
from rmst_aug.exceptions import (
    EstimabilityWarning,
    FewEventsWarning,
    NotEstimableError,
    OptimisticPlanWarning,
    SmallSampleWarning,
)
from rmst_aug.planning._design import Design
from rmst_aug.planning._effects import FEW_EVENTS, with_effect
from rmst_aug.planning._model import MOST_SKEW, Model, is_detectable

SAFE_PROBABILITY = 0.99  # of an estimable RMST; below it, the loss of power shows in a protocol
SHORTFALL = 0.02  # in power
_LEAST_ARM = 15


def likely_choice(design: Design, sizes: Array, powers: Array) -> int:
    """The size whose power is nearest the target, and so the one to advise on."""
    return round(sizes.flat[np.abs(powers - design.settings.target_power).argmin()])


def warn_about_size(
    design: Design, n: int, plan: Model | None = None, least: int | None = None
) -> None:
    """``plan`` is the design's own, unless it is given. ``least`` is the least size asked about."""
    if is_quiet():
        return
    plan = plan or design.plan
    warn_if_not_estimable(plan, least or n)
    warn_about_power(design, n, plan)


def warn_about_power(design: Design, n: int, plan: Model) -> None:
    """All the doubts about a size, but for whether the RMST can be estimated."""
    if warn_if_tiny(min(plan.arm_sizes(n)), n):
        return
    if not plan.pooled:
        warn_if_few_events(design)
    if plan.treated is None and not plan.pooled and is_detectable(plan.settings, plan.effect):
        with suppress(NotEstimableError):  # no hazard ratio gives the effect
            shaped = under_proportional_hazards(plan)
            warn_if_short(n, plan.power(n), shaped.power(n), shaped.size)
    warn_about_test([(plan.at(n), n)])


def warn_if_not_estimable(plan: Model, n: int, total: int | None = None) -> None:
    """``total`` is the whole trial's size, if these two arms are only a part of it."""
    chance = plan.estimable_probability(n)
    if chance < SAFE_PROBABILITY:
        warn(
            f"With n={total or n}, the chance that the RMST can be estimated at "
            f"tau={plan.settings.tau:g} in both arms is {chance:.3f}, under {SAFE_PROBABILITY}, and the "
            "power takes no account of that. Choose an earlier tau, or longer follow-up.",
            EstimabilityWarning,
        )


def warn_if_tiny(smallest_arm: int, n: int) -> bool:
    if smallest_arm < _LEAST_ARM:
        warn(
            f"n={n} leaves an arm with fewer than {_LEAST_ARM} subjects, too few for a "
            "large-sample formula. Check that the effect, tau and the curves share one unit, and "
            "confirm the size with simulate_trials.",
            SmallSampleWarning,
        )
    return smallest_arm < _LEAST_ARM


def warn_if_few_events(design: Design) -> None:
    if design.fit is None:
        return
    remedy = (
        "See n_interval, set allow_decrease=False, or review when there are more."
        if design.plan.pooled
        else "See sample_size_interval(), or plan from assumed curves with fit_curves."
    )
    warn_if_resting_on(design.fit.events, "size", remedy)


def warn_if_resting_on(events: int, quantity: str, remedy: str) -> None:
    if events < FEW_EVENTS:
        warn(
            f"This {quantity} rests on only {events} event{'s' * (events != 1)} by tau, so chance "
            f"alone could make it far too small or too large. {remedy}",
            FewEventsWarning,
        )


def under_proportional_hazards(plan: Model) -> Model:
    return with_effect(replace(plan, settings=replace(plan.settings, delay=0.0)), plan.effect)


def warn_if_short(n: int, promised: float, power: float, size: Callable[[], int]) -> None:
    """``power`` and ``size`` are those of the same effect under proportional hazards."""
    if power < promised - SHORTFALL:
        warn(
            f"The local formula gives both arms the control's variance, and n={n} the power "
            f"{promised:.3f}. Under proportional hazards the power is {power:.3f}, and the "
            f"target needs n={size()}. Set effect_shape=ProportionalHazards().",
            OptimisticPlanWarning,
        )


def warn_about_test(comparisons: list[tuple[Model, float]]) -> None:
    """Foresee whether each two-arm plan, with its subjects, will keep its level and its power."""
    settings = comparisons[0][0].settings
    if not settings.small_sample:
        rate = max(_plain_tail(*pair) for pair in comparisons)
        if adequacy.check_tail(settings.hypothesis, rate, " on the planner and on the analysis"):
            return
    detectable = [pair for pair in comparisons if is_detectable(settings, pair[0].effect)]
    short = max((plan.power(n) - _closer_power(plan, n) for plan, n in detectable), default=0.0)
    if short > 1.25 * SHORTFALL:
        warn(
            f"The power is overstated by about {short:.2f}: the effect is large for so few "
            "subjects, or for what the covariates remove. Choose the size with "
            "simulate_trials(design_scenario(planner), ...).",
            OptimisticPlanWarning,
        )


def _plain_tail(plan: Model, n: float) -> float:
    """The uncorrected test's worse tail, with the treated arm like the control or at the margin."""
    null, hypothesis = replace(plan, treated=None), plan.settings.hypothesis
    df = n * sizing.welch_fraction(1.0, 1.0, plan.settings.treated_fraction)
    optimism = min((plan.gain.rank + 1) * null.column_cost / n, 0.5)
    nulls = [null]
    if hypothesis.margin:
        with suppress(NotEstimableError):  # no hazard ratio reaches the margin
            nulls.append(under_proportional_hazards(replace(null, effect=hypothesis.null)))
    truths = (NullDistribution.skewed(each.skewness(n, hypothesis.null), df) for each in nulls)
    return max(hypothesis.worst_tail(truth, 1 - optimism) for truth in truths)


def _closer_power(plan: Model, n: float) -> float:
    """The power with two things that the formula leaves out.

    One coefficient serves both arms, and removes less where their spreads differ. And the
    estimate's skewness is that of each arm's own curve, not of both together.
    """
    settings, fraction, (v0, v1) = plan.settings, plan.settings.treated_fraction, plan.arm_variances
    spread = sizing.difference_variance(np.sqrt(v0), np.sqrt(v1), fraction)
    unremoved = plan.share * (plan.sigma2 - fraction * (1 - fraction) * spread**2)
    error = np.sqrt((plan.variance + unremoved) / max(n - plan.subjects_lost, 1))
    gamma = plan.skewness(n)
    if plan.treated is not None:
        k0, k1 = (curve.moments(plan.uncensored, plan.kappa)[1] for curve in plan.arm_curves)
        apart = (k1 - k0) * ((1 - fraction) / fraction**2 + fraction / (1 - fraction) ** 2)
        gamma = gamma + apart * (1 - plan.share) / plan.sigma2**1.5 / np.sqrt(n)
    test = plan.corrected_test(n) if settings.small_sample else NORMAL
    return settings.hypothesis.power(
        plan.effect, error, np.clip(gamma, -MOST_SKEW, MOST_SKEW), test
    )
