"""Warn when a size is beyond what the power formula can vouch for."""

from contextlib import suppress
from dataclasses import replace

from rmst_aug._design.design import Design
from rmst_aug._design.effects import with_effect
from rmst_aug._design.plan import Plan, is_detectable
from rmst_aug._warn import is_quiet, warn
from rmst_aug.core.reference import Reference
from rmst_aug.exceptions import (
    EstimabilityWarning,
    FewEventsWarning,
    NotEstimableError,
    OptimisticPlanWarning,
    SmallSampleWarning,
)
from rmst_aug.inputs import adequacy

SAFE_CHANCE = 0.99  # of an estimable RMST; below it, the loss of power shows in a protocol
SHORTFALL = 0.02  # in power
_LEAST_ARM = 15
_LEAST_EVENTS = 30  # behind a variance: with these, its error is about a quarter


def warn_about_size(design: Design, n: int, plan: Plan | None = None) -> None:
    """``plan`` is the design's own, unless it is given."""
    if is_quiet():
        return
    plan = plan or design.plan
    warn_if_not_estimable(plan, n)
    if min(plan.arm_sizes(n)) < _LEAST_ARM:
        warn(
            f"n={n} leaves an arm with fewer than {_LEAST_ARM} subjects, too few for a "
            "large-sample formula. Check that the effect, tau and the curves share one unit, and "
            "confirm the size with simulate_trials.",
            SmallSampleWarning,
        )
        return
    if not plan.pooled:
        warn_if_few_events(design)
    warn_if_local(plan, n)
    warn_about_test(plan.at(n), n)


def warn_if_not_estimable(plan: Plan, n: int) -> None:
    chance = plan.estimable_chance(n)
    if chance < SAFE_CHANCE:
        warn(
            f"With n={n}, the chance that the RMST can be estimated at tau={plan.settings.tau:g} "
            f"in both arms is {chance:.3f}, under {SAFE_CHANCE}, and the power takes no account of "
            "that. Choose an earlier tau, or longer follow-up.",
            EstimabilityWarning,
        )


def warn_if_few_events(design: Design) -> None:
    if design.fit is None or (events := design.fit.events) >= _LEAST_EVENTS:
        return
    remedy = (
        "See n_interval, set allow_decrease=False, or review when there are more."
        if design.plan.pooled
        else "See sample_size_interval(), or plan from assumed curves with fit_curves."
    )
    warn(
        f"This size rests on only {events} events by tau, so chance alone could make it far too "
        f"small or too large. {remedy}",
        FewEventsWarning,
    )


def warn_if_local(plan: Plan, n: int) -> None:
    """Hold the local formula against the same effect under proportional hazards."""
    if plan.treated is not None or plan.pooled or not is_detectable(plan.settings, plan.effect):
        return
    with suppress(NotEstimableError):  # no hazard ratio gives the effect
        shaped = with_effect(replace(plan, settings=replace(plan.settings, delay=0.0)), plan.effect)
        promised, power = plan.power(n), shaped.power(n)
        if power < promised - SHORTFALL:
            warn(
                f"The local formula gives both arms the control's variance, and n={n} the power "
                f"{promised:.3f}. Under proportional hazards the power is {power:.3f}, and the "
                f"target needs n={shaped.size()}. Set effect_shape=ProportionalHazards().",
                OptimisticPlanWarning,
            )


def warn_about_test(plan: Plan, n: int) -> None:
    """Foresee whether the planned analysis will keep its level and its power."""
    settings, hypothesis = plan.settings, plan.settings.hypothesis
    if not settings.small_sample:
        spent = min((plan.gain.rank + 2) / n, 0.5)
        truth = Reference.skewed(plan.skewness(n, hypothesis.null), n - 2)
        rate = hypothesis.worst_tail(truth, 1 - spent)
        adequacy.check_tail(hypothesis, rate, " on the planner and on the analysis")
