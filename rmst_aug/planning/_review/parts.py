"""Take a design apart for a blinded review, and ready its parts for pooled data."""

from copy import deepcopy
from dataclasses import dataclass
from typing import Any

from rmst_aug._core import Array
from rmst_aug._sklearn.pipelines import (
    faithful_clone,
    holds_score,
    is_fitted,
    is_frozen,
    last_step,
    selects,
    steps_of,
    with_parameters,
)
from rmst_aug._sklearn.results import result_of
from rmst_aug._warn import warn
from rmst_aug.curves import FollowUp, ProportionalHazards
from rmst_aug.exceptions import ChangedCovariatesWarning
from rmst_aug.planning._design import FittedDesign
from rmst_aug.planning._multi_arm import MultiArmPlanner
from rmst_aug.planning._settings import PlannerSettings
from rmst_aug.planning._two_arm import RMSTPowerPlanner
from rmst_aug.planning._wrapper import WrappingPlanner


@dataclass(frozen=True)
class DesignParts:
    steps: list[Any]  # that prepare the covariates
    inner: RMSTPowerPlanner
    wrapper: WrappingPlanner | None

    @classmethod
    def of(cls, planner: Any) -> "DesignParts":
        *steps, last = steps_of(planner)
        if not isinstance(last, WrappingPlanner):
            return cls(steps, last_step(last, RMSTPowerPlanner, "The planner for a review"), None)
        inside = cls.of(last.planner_ if is_fitted(last) else last.planner)
        return cls(steps + inside.steps, inside.inner, last)

    @property
    def design(self) -> FittedDesign | None:
        """None if the planner is yet to be fitted."""
        planner = self.wrapper or self.inner
        return result_of(planner) if is_fitted(planner) else None

    @property
    def censoring(self) -> Any:
        """As it was stated, or as it was read if it is a model that may have been fitted since."""
        read = self.design and self.design.settings.censoring
        stated = steps_of(self.wrapper.planner)[-1] if self.wrapper else self.inner
        return read if read and read.text else stated.censoring

    def for_pooled_data(self, **changes: Any) -> Any:
        """The unfitted copy that a review fits, with the effects that the design holds."""
        design, shape, multi_arm = (
            self.design,
            self.inner.effect_shape,
            isinstance(self.wrapper, MultiArmPlanner),
        )
        inner, arms = with_parameters(self.inner, **{"censoring": self.censoring} | changes), {}
        if design and not design.settings.holds_ratio and design.model.effects is not None:
            effects, delay = design.model.effects.tolist(), design.settings.delay
            even = design.settings.allocation == (0.5, 0.5) and not design.settings.dropout_differs
            shape = ProportionalHazards(delay) if delay and not even else None  # for the split
            inner.set_params(effect=None if multi_arm else effects[0], effect_shape=shape)
            arms = {"effects": effects, "hazard_ratios": None} if multi_arm else {}
        return with_parameters(self.wrapper, planner=inner, **arms) if self.wrapper else inner

    def pooled_settings(self, **changes: Any) -> PlannerSettings:
        """That copy's, without any looks."""
        refit = self.for_pooled_data(**changes)
        return (
            refit.__rmst_arms__(PlannerSettings.of(refit.planner))
            if self.wrapper
            else PlannerSettings.of(refit)
        )

    def check_has_calendar(self, option: str) -> None:
        if not isinstance(self.censoring, FollowUp):
            raise ValueError(
                f"{option} needs a study calendar, and the planner has none. Set "
                "censoring=FollowUp(accrual, follow_up) on it."
            )


def count_kept_steps(steps: list[Any], reselect: bool) -> int:
    """Return how many of the first steps keep the fit that they got at design.

    A prognostic score always keeps its fit, and a selector keeps its fit unless ``reselect``.
    The steps before them made their input, so those stay as they are too.
    """
    count = 0
    for number, step in enumerate(steps, start=1):
        if holds_score(step) and not is_fitted(step):
            raise ValueError(
                "The design's PrognosticScore is not fitted. A review measures the locked score "
                "that the final analysis will use, so fit the design to the earlier patients first."
            )
        if holds_score(step) or (selects(step) and is_fitted(step) and not reselect):
            count = number
    return count


def prepared(steps: list[Any], X: Any, y: Array, reselect: bool) -> tuple[Any, list[Any], bool]:
    """``X`` as the planner gets it, the fitted steps, and whether covariates were chosen on it."""
    n_kept = count_kept_steps(steps, reselect)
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


def check_same_covariates(design: RMSTPowerPlanner, refit: Any) -> None:
    counts = [getattr(planner, "n_features_in_", 0) for planner in (design, refit)]
    then, now = (list(getattr(planner, "feature_names_in_", [])) for planner in (design, refit))
    if all(counts) and (counts[0] != counts[1] or (then and now and set(then) != set(now))):
        warn(
            f"The design used the covariates {then or counts[0]} and this review uses "
            f"{now or counts[1]}.",
            ChangedCovariatesWarning,
            remedy="Review with those that the final analysis will use.",
        )
