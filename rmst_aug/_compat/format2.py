"""Bring the estimators of version 0.2.0 to format 3, in which every planner holds one model."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from rmst_aug._core.estimand import RestrictedMean
from rmst_aug._core.kaplan_meier import KaplanMeier
from rmst_aug._core.sizing import CovariateGain
from rmst_aug._core.split import ArmCurves
from rmst_aug.planning._design import FittedDesign
from rmst_aug.planning._model import DesignModel
from rmst_aug.planning._multi_arm import MultiArmPlanner
from rmst_aug.planning._sequential import SequentialPlanner
from rmst_aug.planning._settings import PlannerSettings
from rmst_aug.planning._sources import CurveSource, DataFit
from rmst_aug.planning._stopping_rules import StoppingRules
from rmst_aug.planning._two_arm import RMSTPowerPlanner

# The parameters that format 3 added, with the values that give the old behaviour.
_ADDED: dict[type, dict[str, Any]] = {
    SequentialPlanner: {"spend_by": "information", "efficacy_at": None, "futility_at": None},
    MultiArmPlanner: {"hazard_ratios": None, "hold": "difference"},
}
# A plan's censoring was stored as this method, by its name.
setattr(KaplanMeier, "uncensored", KaplanMeier.censoring_survival)  # noqa: B010


class Stored:
    """Holds the attributes of any class that is gone, with defaults for those that 0.1.0 lacked."""

    start = 0.0
    hazard_ratio = split = None


def upgrade(estimator: Any, state: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes ``state`` in format 3. The empty ``estimator`` gives only the class.

    Only the planners change: each one's stored result becomes a ``FittedDesign``.
    """
    for kind, added in _ADDED.items():
        if isinstance(estimator, kind):
            state = added | state
    if (old := state.get("_result")) is None:
        return state
    if isinstance(estimator, RMSTPowerPlanner):
        return state | {"_result": _design(old)}
    if not isinstance(estimator, tuple(_ADDED)):
        return state
    design = replace(_design(old.design), warnings=old.warnings)
    changes: dict[str, Any]
    if isinstance(estimator, SequentialPlanner):
        changes = {"rules": _rebuilt(StoppingRules, old.rules)}
        if design.model.pooled:
            design = replace(design, model=replace(design.model, horizon_effects=old.effects[None]))
    else:
        effects = tuple(float(plan.effect) for plan in old.plans)
        changes = {"allocation": tuple(old.shares.tolist()), "effects": effects, "goal": old.goal}
    return state | {"_result": design.stated(replace(design.settings, **changes))}


def _design(old: Any) -> FittedDesign:
    """Return format 2's two-arm design as a ``FittedDesign``."""
    plan, source, arms = old.plan, old.source, None
    if plan.split is not None:
        arms = ArmCurves((plan.split.control, plan.split.treated), np.array([plan.split.ratio]))
    elif plan.treated is not None:
        ratios = None if plan.hazard_ratio is None else np.array([plan.hazard_ratio])
        arms = ArmCurves((plan.control, plan.treated), ratios)
    gain = _rebuilt(CovariateGain, plan.gain, assumed=plan.gain.assumed_share)
    effects = None if plan.effect is None else np.array([float(plan.effect)])
    sample = plan.control, plan.uncensored, gain, plan.kappa, plan.pooled
    model = DesignModel(_settings(plan.settings), *sample, effects, arms)
    if isinstance(source, CurveSource):
        source = _rebuilt(CurveSource, source, texts=old.curves)
    return FittedDesign(source, model, old.fit and _rebuilt(DataFit, old.fit), old.warnings)


def _settings(old: Any) -> PlannerSettings:
    """Return format 2's settings as ``PlannerSettings``, which hold a tuple over the arms."""
    return _rebuilt(
        PlannerSettings,
        old,
        estimand=RestrictedMean(old.tau, old.kappa, old.start),
        allocation=(1 - old.treated_fraction, old.treated_fraction),
        effects=None if old.effect is None else (old.effect,),
        hazard_ratios=None if old.hazard_ratio is None else (old.hazard_ratio,),
    )


def _rebuilt(kind: Any, old: Any, **changes: Any) -> Any:
    """Return a dataclass of this ``kind``, with the fields that ``old`` has and the ``changes``."""
    kept = {field.name: vars(old)[field.name] for field in fields(kind) if field.name in vars(old)}
    return kind(**kept | changes)
