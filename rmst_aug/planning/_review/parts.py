"""Take a design apart for a blinded review, and ready its parts for pooled data."""

from copy import deepcopy
from typing import Any

from rmst_aug._core import Array
from rmst_aug._sklearn.pipelines import (
    faithful_clone,
    is_fitted,
    is_frozen,
    selects,
    steps_of,
    two_arm_step,
    with_parameters,
)
from rmst_aug._sklearn.results import result_of
from rmst_aug._warn import warn
from rmst_aug.curves import FollowUp, ProportionalHazards
from rmst_aug.exceptions import ChangedCovariatesWarning
from rmst_aug.planning._sequential import SequentialPlanner
from rmst_aug.planning._two_arm import RMSTPowerPlanner


def reviewed_parts(planner: Any) -> tuple[list[Any], RMSTPowerPlanner, SequentialPlanner | None]:
    """The steps before the one-look planner, that planner, and any looks."""
    *steps, last = steps_of(planner)
    if not isinstance(last, SequentialPlanner):
        return steps, two_arm_step(last, RMSTPowerPlanner, "blinded_review"), None
    inner, design, _ = reviewed_parts(last.planner_ if is_fitted(last) else last.planner)
    return steps + inner, design, last


def for_pooled_data(design: RMSTPowerPlanner) -> RMSTPowerPlanner:
    """The clone that a review fits. It keeps of the shape only what the split needs."""
    refit, shape = with_parameters(design), design.effect_shape
    holds_ratio = isinstance(shape, ProportionalHazards) and shape.hold == "ratio"
    if is_fitted(design):
        plan = result_of(design).plan
        refit.set_params(effect=None if holds_ratio else plan.effect)
        if plan.settings.censoring is not None and plan.settings.censoring.text:
            refit.set_params(censoring=plan.settings.censoring)  # it may have been fitted since
    if isinstance(shape, ProportionalHazards) and refit.effect is not None:
        if shape.hazard_ratio is not None and not is_fitted(design):
            return refit  # its fit refuses an effect that is stated twice
        delayed = shape.delay and design.treated_fraction != 0.5
        refit.set_params(effect_shape=ProportionalHazards(shape.delay) if delayed else None)
    return refit


def check_has_calendar(planner: RMSTPowerPlanner, option: str) -> None:
    if not isinstance(planner.censoring, FollowUp):
        raise ValueError(
            f"{option} needs a study calendar, and the planner has none. Set "
            "censoring=FollowUp(accrual, follow_up) on it."
        )


def prepared(steps: list[Any], X: Any, y: Array, reselect: bool) -> tuple[Any, list[Any], bool]:
    """``X`` as the planner gets it, the fitted steps, and whether covariates were chosen on it."""
    settled = [n for n, step in enumerate(steps, start=1) if selects(step) and is_fitted(step)]
    n_kept = 0 if reselect else max(settled, default=0)
    kept, fresh = deepcopy(steps[:n_kept]), [faithful_clone(step) for step in steps[n_kept:]]
    for step in kept:
        X = step.transform(X)
    for step in fresh:
        X = (
            step.fit_transform(X, y)
            if hasattr(step, "fit_transform")
            else step.fit(X, y).transform(X)
        )
    return X, kept + fresh, any(selects(step) and not is_frozen(step) for step in fresh)


def check_same_covariates(design: RMSTPowerPlanner, refit: RMSTPowerPlanner) -> None:
    counts = [getattr(planner, "n_features_in_", 0) for planner in (design, refit)]
    then, now = (list(getattr(planner, "feature_names_in_", [])) for planner in (design, refit))
    if all(counts) and (counts[0] != counts[1] or (then and now and set(then) != set(now))):
        warn(
            f"The design used the covariates {then or counts[0]} and this review uses "
            f"{now or counts[1]}. Review with those that the final analysis will use.",
            ChangedCovariatesWarning,
        )
