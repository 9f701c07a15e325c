"""Put the effects into a model, given as differences or as hazard ratios."""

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

FEW_EVENTS = 30  # behind a variance: with these, its error is about a quarter


@dataclass(frozen=True)
class StatedRatios:
    """The hazard ratios by which a trial was designed, for when its risk is not the plan's."""

    arms: ArmCurves  # as they were planned
    delay: float
    held: bool  # if not, the differences between those arms are

    @property
    def ratios(self) -> list[float]:
        return np.asarray(self.arms.hazard_ratios).tolist()

    def split(self, pooled: StepCurve, settings: PlannerSettings) -> ArmCurves:
        """The arms with those ratios in a trial with that pooled curve."""
        mixture = PooledCurve(pooled, settings.allocation, self.delay, settings.dropout)
        return mixture.with_ratios(self.ratios)


def with_stated_effects(model: DesignModel) -> DesignModel:
    """The model with the effects that its settings state. Nothing is checked."""
    settings = model.settings
    if (ratios := settings.hazard_ratios) is None:
        return model if settings.effects is None else with_differences(model, settings.effects)
    delay = settings.delay or 0.0
    if model.pooled:
        arms = PooledCurve(model.sample, settings.allocation, delay, settings.dropout).with_ratios(
            ratios
        )
    else:
        arms = in_proportion(model.sample, ratios, delay)
    return replace(model, effects=arms.effects, arms=arms, horizon_effects=None)


def with_differences(model: DesignModel, effects: Sequence[float]) -> DesignModel:
    """Two stated curves keep their variances. Nothing is checked."""
    settings, arms, delay = model.settings, model.arms, model.settings.delay
    if model.pooled:
        even = settings.allocation == (0.5, 0.5) and not settings.dropout_differs
        arms = None
        if any(effects) and not even:
            # Where the split only weights the pooled variance, that of the incidence will do.
            own = settings.n_arms > 2 or settings.dropout_differs
            pooled = model.sample if own else model.sample.free_of_event
            mixture = PooledCurve(pooled, settings.allocation, delay or 0.0, settings.dropout)
            arms = mixture.with_effects(effects)
    elif delay is not None:
        ratios = [hazard_ratio_for(model.sample, effect, delay) for effect in effects]
        arms = in_proportion(model.sample, ratios, delay)
    return replace(model, effects=np.array(effects, dtype=float), arms=arms)


def with_possible_differences(
    model: DesignModel, effects: Sequence[float], events: int | None = None
) -> DesignModel:
    """The same, if the curve allows them. ``events`` stand behind the curve."""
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
    low, high = _possible_effects(model)
    for effect in effects:
        if not low <= effect <= high:
            raise NotEstimableError(_impossible(model, effect, events))


def under_proportional_hazards(model: DesignModel) -> DesignModel:
    return with_possible_differences(model.with_settings(delay=0.0), model.stated_effects.tolist())


def allows_effects(model: DesignModel) -> Values:
    """Whether the curve has room for the model's effects."""
    (low, high), effects = _possible_effects(model), model.stated_effects
    allowed = (low <= effects.min(axis=-1)) & (effects.max(axis=-1) <= high)
    if model.pooled and model.arms is not None:
        allowed &= np.abs(model.arms.effects - effects).max(axis=-1) <= 1e-6 * model.settings.tau
    return allowed


def with_detectable_effect(model: DesignModel, n: float) -> DesignModel:
    """With the effect, the same in every treated arm, at which n just reach the target."""
    settings, test, model = model.settings, model.settings.hypothesis, model.at(n)
    low, high = _possible_effects(model)
    if settings.delay is not None and not model.pooled:
        low, high = model.sample.effect_range(settings.delay)
    far = (high if test.sign > 0 else low) * (1 - 1e-6)
    near = float(np.clip(test.null, low * (1 - 1e-6), high * (1 - 1e-6)))

    def having(effect: float) -> DesignModel:
        return with_differences(model, [effect] * (settings.n_arms - 1))

    def surplus(effect: float) -> float:
        return having(effect).power(n) - settings.target_power

    if settings.n_looks > 1:  # at an extreme effect, the looks' dates may not exist
        one_look = with_detectable_effect(model.with_settings(rules=None), n).stated_effects[0]
        far = min(far, 2 * one_look - near, key=lambda effect: abs(effect - near))
    if surplus(near) < 0 < surplus(far):
        return having(brentq(surplus, near, far, xtol=1e-12 * settings.tau))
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


def in_proportion(control: StepCurve, ratios: Sequence[float], delay: float) -> ArmCurves:
    treated = (control.with_hazard_ratio(ratio, delay) for ratio in ratios)
    return ArmCurves((control, *treated), np.array(ratios))


def _possible_effects(model: DesignModel) -> tuple[Values, Values]:
    treated = sum(model.settings.allocation[1:]) if model.pooled else 0.0
    return sizing.possible_effects(model.sample.rmst, model.settings.estimand.length, treated)


def _impossible(model: DesignModel, effect: float, events: int | None) -> str:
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
