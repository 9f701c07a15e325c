"""Put the treatment effects into a model, from RMST differences or from hazard ratios.

With pooled data from a blinded trial, the pooled curve is split: the arms get the curves that have
the planned effect, and whose mixture is the pooled curve (docs/method.md, "The review").
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from rmst_aug._core import Values, sizing
from rmst_aug._core.split import ArmCurves, PooledCurve
from rmst_aug._core.step_curve import StepCurve
from rmst_aug.exceptions import NotEstimableError
from rmst_aug.planning._model import DesignModel
from rmst_aug.planning._settings import PlannerSettings

FEW_EVENTS = 30  # a variance that is estimated from this many events has an error of about 25%


@dataclass(frozen=True)
class StatedRatios:
    """The hazard ratios with which a trial was designed.

    If the trial's event rate is not the planned one, these ratios give other RMST differences than
    the planned ones. Reviews and interim looks use this class to compute those differences.
    """

    arms: ArmCurves  # the planned curves, with their hazard ratios
    delay: float  # the time from which the ratios apply
    held: bool  # whether a review keeps the ratios; if not, it keeps the planned RMST differences

    @property
    def ratios(self) -> list[float]:
        """Return each treated arm's hazard ratio against the control."""
        return np.asarray(self.arms.hazard_ratios).tolist()

    def split(self, pooled: StepCurve, settings: PlannerSettings) -> ArmCurves:
        """Return the arms' curves that have these ratios, and whose mixture is ``pooled``."""
        mixture = PooledCurve(pooled, settings.allocation, self.delay, settings.dropout)
        return mixture.with_ratios(self.ratios)


def with_stated_effects(model: DesignModel) -> DesignModel:
    """Return the model with the differences or the hazard ratios that its settings state.

    Hazard ratios give each arm a curve, and the differences follow from these curves. If the
    settings state neither, the model is unchanged. Nothing is checked, so a batch never raises.
    """
    settings, ratios = model.settings, model.settings.hazard_ratios
    if ratios is None:
        return model if settings.effects is None else with_differences(model, settings.effects)
    delay = settings.delay or 0.0
    if model.pooled:
        mixture = PooledCurve(model.sample, settings.allocation, delay, settings.dropout)
        arms = mixture.with_ratios(ratios)
    else:
        arms = in_proportion(model.sample, ratios, delay)
    return replace(model, effects=arms.effects, arms=arms, horizon_effects=None)


def with_differences(model: DesignModel, effects: Sequence[float]) -> DesignModel:
    """Return the model with these RMST differences, one for each treated arm.

    - A pooled curve is split into arms that have these differences. No split is needed for two arms
      of equal size and dropout, or if every difference is 0.
    - With an ``effect_shape``, each treated arm gets the hazard ratio that gives its difference. An
      error is raised if there is no such ratio.
    - Otherwise the curves, and so the variances, stay as they are.

    ``with_possible_differences`` also checks that the differences are possible.
    """
    settings, arms, delay = model.settings, model.arms, model.settings.delay
    if model.pooled:
        symmetric = settings.allocation == (0.5, 0.5) and not settings.dropout_differs
        arms = None
        if any(effects) and not symmetric:
            # If the split only corrects the pooled variance for unequal arms, competing events need
            # no model: it is enough to split one minus the cumulative incidence.
            needs_own_curves = settings.n_arms > 2 or settings.dropout_differs
            pooled = model.sample if needs_own_curves else model.sample.free_of_event
            mixture = PooledCurve(pooled, settings.allocation, delay or 0.0, settings.dropout)
            arms = mixture.with_effects(effects)
    elif delay is not None:
        ratios = [hazard_ratio_for(model.sample, effect, delay) for effect in effects]
        arms = in_proportion(model.sample, ratios, delay)
    return replace(model, effects=np.array(effects, dtype=float), arms=arms)


def with_possible_differences(
    model: DesignModel, effects: Sequence[float], events: int | None = None
) -> DesignModel:
    """Return ``with_differences(model, effects)``, or raise if the curve cannot have them.

    ``events`` is the number of events from which the curve was estimated. Only the errors use it.
    """
    check_possible(model, effects, events)
    changed = with_differences(model, effects)
    if not allows_effects(changed):
        raise NotEstimableError(
            "No hazard ratio splits these pooled data into arms that differ by "
            f"{', '.join(f'{effect:g}' for effect in effects)}: they have {events} events by tau. "
            "Review when there are more events, and check that the effect is in tau's unit."
        )
    return changed


def check_possible(model: DesignModel, effects: Sequence[float], events: int | None = None) -> None:
    """Raise if an effect would make an arm's RMST negative, or longer than the time up to tau.

    ``events`` is the number of events behind the curve, or None for an assumed curve.
    """
    low, high = _possible_effects(model)
    for effect in effects:
        if not low <= effect <= high:
            raise NotEstimableError(_impossible_effect_message(model, effect, events))


def under_proportional_hazards(model: DesignModel) -> DesignModel:
    """Return the model in which a constant hazard ratio from time 0 gives each of its effects."""
    return with_possible_differences(model.with_settings(delay=0.0), model.stated_effects.tolist())


def allows_effects(model: DesignModel) -> Values:
    """Return whether the model's effects are possible with its curve, in each trial of a batch.

    Each arm's RMST must be within its limits, and a split must really have reached the effects.
    """
    (low, high), effects = _possible_effects(model), model.stated_effects
    allowed = (low <= effects.min(axis=-1)) & (effects.max(axis=-1) <= high)
    if model.pooled and model.arms is not None:
        allowed &= np.abs(model.arms.effects - effects).max(axis=-1) <= 1e-6 * model.settings.tau
    return allowed


def with_detectable_effect(model: DesignModel, n: float) -> DesignModel:
    """Return the model whose effect gives n subjects exactly the target power.

    Every treated arm gets the same effect. The root search runs from the null hypothesis to the
    most extreme effect that the curve allows, in the direction of the alternative.
    """
    settings, test, model = model.settings, model.settings.hypothesis, model.at(n)
    low, high = _possible_effects(model)
    if settings.delay is not None and not model.pooled:
        low, high = model.sample.effect_range(settings.delay)
    largest_effect = (high if test.sign > 0 else low) * (1 - 1e-6)
    null_effect = float(np.clip(test.null, low * (1 - 1e-6), high * (1 - 1e-6)))

    def with_effect(effect: float) -> DesignModel:
        return with_differences(model, [effect] * (settings.n_arms - 1))

    def surplus(effect: float) -> float:
        """Return the power with that effect, minus the target."""
        return with_effect(effect).power(n) - settings.target_power

    if settings.n_looks > 1:
        # At an extreme effect, the looks' dates may not exist. The search therefore ends at twice
        # the distance from the null hypothesis that a trial with one look can detect.
        one_look_effect = with_detectable_effect(model.with_settings(rules=None), n).stated_effects[
            0
        ]
        largest_effect = min(
            largest_effect,
            2 * one_look_effect - null_effect,
            key=lambda effect: abs(effect - null_effect),
        )
    if surplus(null_effect) < 0 < surplus(largest_effect):
        return with_effect(brentq(surplus, null_effect, largest_effect, xtol=1e-12 * settings.tau))
    raise ValueError(
        f"With n={n:g}, no effect that tau={settings.tau:g} allows ({low:.4g} to {high:.4g}) "
        f"is detected with power {settings.target_power:g}. Use more subjects."
    )


def hazard_ratio_for(control: StepCurve, effect: float, delay: float) -> float:
    """Return the hazard ratio from time ``delay`` on that changes the RMST by ``effect``.

    It raises an error if no hazard ratio changes the RMST of ``control`` by that much.
    """
    low, high = control.effect_range(delay)
    if effect and not low < effect < high:
        raise NotEstimableError(
            f"No hazard ratio after delay={delay:g} gives effect={effect:g}: on this curve, up to "
            f"tau={control.tau:g}, hazard ratios give effects between {low:.4g} and {high:.4g}. "
            "Change the effect, shorten the delay, or choose a later tau."
        )
    return control.hazard_ratio_for(effect, delay)


def in_proportion(control: StepCurve, ratios: Sequence[float], delay: float) -> ArmCurves:
    """Return the control's curve, and for each ratio a curve with proportional hazards.

    A treated arm has the control's hazard up to ``delay``, and its ratio times that hazard later.
    """
    treated = (control.with_hazard_ratio(ratio, delay) for ratio in ratios)
    return ArmCurves((control, *treated), np.array(ratios))


def _possible_effects(model: DesignModel) -> tuple[Values, Values]:
    """Return the lowest and highest difference that keep each arm's RMST in [0, tau − start]."""
    treated = sum(model.settings.allocation[1:]) if model.pooled else 0.0
    return sizing.possible_effects(model.sample.rmst, model.settings.estimand.length, treated)


def _impossible_effect_message(model: DesignModel, effect: float, events: int | None) -> str:
    """Return the error text for an impossible effect. It blames the unit, or too few events."""
    low, high = _possible_effects(model)
    settings, remedy = model.settings, "Give the effect in tau's unit."
    if events is not None and events < FEW_EVENTS and abs(effect) < settings.estimand.length:
        remedy = f"The data have only {events} events by tau, too few to show that much time lost. "
        remedy += "Review when there are more events." if model.pooled else "Plan from curves."
    return (
        f"effect={effect:g} is impossible with tau={settings.tau:g}: the "
        f"{'pooled' if model.pooled else 'control'} RMST is {model.sample.rmst:.4g} and each "
        f"arm's lies between 0 and {settings.estimand.length:g}, so the difference lies between "
        f"{low:.4g} and {high:.4g}. {remedy}"
    )
