"""The rules that a blinded review follows, on real data and in a simulation."""

from typing import Any

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.sizing import Gain
from rmst_aug._core.span import Span, capacity
from rmst_aug._warn import is_quiet, warn
from rmst_aug.exceptions import ImmatureDataWarning, OptimisticPlanWarning
from rmst_aug.planning._design import Design
from rmst_aug.planning._diagnostics import SHORTFALL, warn_if_few_events
from rmst_aug.planning._effects import allows_effect, with_stated_effect
from rmst_aug.planning._model import Model, is_detectable
from rmst_aug.planning._settings import Settings
from rmst_aug.planning._sources import sample_plan

IMMATURE = 0.1  # the share that the data's censoring may add to the variance unremarked


def required_sizes(
    settings: Settings,
    time: Array,
    event: Array,
    values: Array,
    present: Array | None,
    lost: Array | None,
) -> Array:
    """The size that each pooled trial of a batch needs, and its effect; NaN if it is refused."""
    fit, residuals = settings.estimand.fit(time, event, present)
    usable = fit.estimable & fit.varies
    if settings.censoring is not None:
        usable &= ~fit.immature
    with np.errstate(all="ignore"):  # in the trials that are not usable
        gain = Gain.estimate(residuals, Span(values, settings.adjuster.center, present))
        settings = settings.with_dropout_of(time, lost, present)
        plan = with_stated_effect(
            sample_plan(settings, fit, fit.curve.compact(), gain, pooled=True)
        )
        usable &= (gain.rank <= capacity(fit.n)) & plan.has_variance & plan.leaves_variance
        usable &= allows_effect(plan) & is_detectable(settings, plan.effect)
        return np.where(usable, np.broadcast_arrays(plan.required, plan.effect), np.nan)


def censoring_adds(plan: Model) -> float:
    """The share by which censoring raises the variance."""
    return plan.one_arm / plan.control.variance(np.ones_like, plan.kappa) - 1


def at_planned_pace(plan: Model, n_planned: int) -> Model | None:
    """The plan if a change of size moves the end of a fixed accrual, and not its pace."""
    calendar = plan.settings.calendar
    if calendar is None or calendar.at_rate or not calendar.accrual:
        return None
    return plan.on(calendar.at_same_pace(n_planned))


def warn_about_review(design: Design, n_total: int, n_planned: int) -> None:
    if is_quiet():
        return
    plan = design.plan
    warn_if_few_events(design)
    if plan.settings.censoring is None and (added := censoring_adds(plan)) > IMMATURE:
        warn(
            f"Censoring before tau adds {added:.0%} to the variance of these data, and the final "
            "analysis is taken to be as censored. If follow-up is still under way, this size is "
            "too large: set censoring=FollowUp(accrual, follow_up) on the planner.",
            ImmatureDataWarning,
        )
    paced = at_planned_pace(plan, n_planned)
    if paced is not None and paced.power(n_total) < plan.power(n_total) - SHORTFALL:
        calendar: Any = paced.settings.calendar
        rates = ", ".join(f"{rate:.4g}" for rate in calendar.rates)
        breaks = f", breaks={list(calendar.breaks)}" if calendar.breaks else ""
        warn(
            f"The power assumes that accrual still lasts {calendar.accrual:g}. At the planned "
            f"pace {n_total} subjects are in sooner and followed for less, and their power is "
            f"{paced.power(n_total):.3f}. Set censoring=FollowUp.at_rate([{rates}], "
            f"{calendar.follow_up:g}, {calendar.dropout:.4g}{breaks}) on the planner.",
            OptimisticPlanWarning,
        )
