"""Put an effect into a plan, given as a difference or as a hazard ratio."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from rmst_aug._core import Values, sizing
from rmst_aug._core.split import split_by_effect, split_by_ratio
from rmst_aug._core.step_curve import StepCurve
from rmst_aug.exceptions import NotEstimableError
from rmst_aug.planning._model import Model

FEW_EVENTS = 30  # behind a variance: with these, its error is about a quarter


def with_stated_effect(plan: Model) -> Model:
    """The plan with the effect that its settings state. Nothing is checked."""
    settings = plan.settings
    ratio, delay = settings.hazard_ratio, settings.delay or 0.0
    if ratio is None:
        return with_difference(plan, settings.effect)
    if plan.pooled:
        split = split_by_ratio(plan.control, settings.treated_fraction, ratio, delay)
        return replace(plan, effect=split.effect, split=split, hazard_ratio=ratio)
    treated = plan.control.with_hazard_ratio(ratio, delay)
    effect = float(treated.rmst - plan.control.rmst)
    return replace(plan, effect=effect, treated=treated, hazard_ratio=ratio)


def with_effect(plan: Model, effect: float | None, events: int | None = None) -> Model:
    """The plan for that difference, if its curve allows it. ``events`` stand behind the curve."""
    if effect is None:
        return plan
    low, high = possible_effects(plan)
    if not low <= effect <= high:
        raise NotEstimableError(_impossible(plan, effect, events))
    changed = with_difference(plan, effect)
    if not allows_effect(changed):
        raise NotEstimableError(
            f"No hazard ratio splits these pooled data into arms that differ by {effect:g}: they "
            f"have {events} events by tau, and the arms are unequal. Review when there are more "
            "events, and check that the effect is in tau's unit."
        )
    return changed


def allows_effect(plan: Model) -> Values:
    """Whether the curve has room for the plan's effect."""
    low, high = possible_effects(plan)
    allowed = (low <= plan.effect) & (plan.effect <= high)
    if plan.split is not None:
        allowed &= np.abs(plan.split.effect - plan.effect) <= 1e-6 * plan.settings.tau
    return allowed


def possible_effects(plan: Model) -> tuple[Values, Values]:
    fraction = plan.settings.treated_fraction if plan.pooled else 0.0
    return sizing.possible_effects(plan.control.rmst, plan.settings.estimand.length, fraction)


def detectable_effect(plan: Model, n: float) -> float:
    """The effect at which n subjects just reach the target. The variance may move with it."""
    settings, hypothesis, plan = plan.settings, plan.settings.hypothesis, plan.at(n)
    low, high = possible_effects(plan)
    if settings.delay is not None and not plan.pooled:
        low, high = plan.control.effect_range(settings.delay)
    far = (high if hypothesis.sign > 0 else low) * (1 - 1e-6)
    near = float(np.clip(hypothesis.null, low * (1 - 1e-6), high * (1 - 1e-6)))

    def surplus(effect: float) -> float:
        return with_difference(plan, effect).power_for(effect, n) - settings.target_power

    if surplus(near) < 0 < surplus(far):
        return float(brentq(surplus, near, far, xtol=1e-12 * settings.tau))
    raise ValueError(
        f"With n={n:g}, no effect that tau={settings.tau:g} allows ({low:.4g} to {high:.4g}) "
        f"is detected with power {settings.target_power:g}. Use more subjects."
    )


def hazard_ratio_for(control: StepCurve, effect: float, delay: float) -> float:
    low, high = control.effect_range(delay)
    if effect and not low < effect < high:
        raise NotEstimableError(
            f"No hazard ratio after delay={delay:g} gives effect={effect:g}: on this curve, up to "
            f"tau={control.tau:g}, they give between {low:.4g} and {high:.4g}. Change the effect, "
            "shorten the delay, or choose a later tau."
        )
    return control.hazard_ratio_for(effect, delay)


def with_difference(plan: Model, effect: float | None) -> Model:
    fraction, delay = plan.settings.treated_fraction, plan.settings.delay
    if effect is None:
        return plan
    if plan.pooled:
        split = None
        if effect and fraction != 0.5:
            split = split_by_effect(plan.control.free_of_event, fraction, effect, delay or 0.0)
        return replace(plan, effect=effect, split=split, hazard_ratio=None)
    if delay is None:
        return replace(plan, effect=effect)
    ratio = hazard_ratio_for(plan.control, effect, delay)
    treated = plan.control.with_hazard_ratio(ratio, delay)
    return replace(plan, effect=effect, treated=treated, hazard_ratio=ratio)


def _impossible(plan: Model, effect: float, events: int | None) -> str:
    low, high = possible_effects(plan)
    settings, remedy = plan.settings, "Give the effect in tau's unit."
    if events is not None and events < FEW_EVENTS and abs(effect) < settings.estimand.length:
        remedy = (
            f"The data have only {events} events by tau, too few to show that much time lost. "
            + ("Review when there are more events." if plan.pooled else "Plan from curves.")
        )
    return (
        f"effect={effect:g} is impossible with tau={settings.tau:g}: the "
        f"{'pooled' if plan.pooled else 'control'} RMST is {plan.control.rmst:.4g} and each "
        f"arm's lies between 0 and {settings.estimand.length:g}, so the difference lies between "
        f"{low:.4g} and {high:.4g}. {remedy}"
    )
