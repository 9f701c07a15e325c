"""Take a user's planner apart, and prepare a copy of it for the pooled data of a review."""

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
from rmst_aug.planning._multi_arm import MultiArmPlanner, multi_arm_settings
from rmst_aug.planning._settings import PlannerSettings
from rmst_aug.planning._two_arm import RMSTPowerPlanner
from rmst_aug.planning._wrapper import WrappingPlanner


@dataclass(frozen=True)
class DesignParts:
    """The parts of a user's planner, however it is nested in pipelines and wrapping planners."""

    steps: list[Any]  # the pipeline steps that prepare the covariates, in order
    inner: RMSTPowerPlanner  # the two-arm planner at the centre
    wrapper: WrappingPlanner | None  # the multi-arm or sequential planner around it, if any

    @classmethod
    def of(cls, planner: Any) -> "DesignParts":
        """Return a design's preparing steps, its two-arm planner, and any planner around that one.

        The design is a planner, or a pipeline that ends in one. It need not be fitted.
        """
        *steps, last = steps_of(planner)
        if not isinstance(last, WrappingPlanner):
            return cls(steps, last_step(last, RMSTPowerPlanner, "The planner for a review"), None)
        inside = cls.of(last.planner_ if is_fitted(last) else last.planner)
        return cls(steps + inside.steps, inside.inner, last)

    @property
    def design(self) -> FittedDesign | None:
        """Return the fitted design, or None if the planner is not fitted."""
        planner = self.wrapper or self.inner
        return result_of(planner) if is_fitted(planner) else None

    @property
    def censoring(self) -> Any:
        """Return the planner's ``censoring`` argument, for use in a copy of the planner.

        If the argument was a fitted model, the user may have fitted it again since. The curve that
        the design read from it is then returned instead.
        """
        design = self.design
        if design and design.settings.censoring and design.settings.censoring.text:
            return design.settings.censoring
        # A MultiArmPlanner's fitted clone has only two arms' dropout, so its argument is read.
        original = steps_of(self.wrapper.planner)[-1] if self.wrapper else self.inner
        return original.censoring

    def for_pooled_data(self, **changes: Any) -> Any:
        """Return the unfitted copy of the planner that a review fits, without pipeline steps.

        Unless the design holds its hazard ratios, the copy states the fitted design's RMST
        differences, which pooled data could not give. ``changes`` are new values for parameters
        of the two-arm planner.
        """
        design = self.design
        inner = with_parameters(self.inner, **{"censoring": self.censoring} | changes)
        wrapper_changes: dict[str, Any] = {}
        if design and not design.settings.holds_ratio and design.model.effects is not None:
            settings, effects = design.settings, design.model.effects.tolist()
            # The delay matters only for splitting the pooled curve, which equal arms do not need.
            symmetric = settings.allocation == (0.5, 0.5) and not settings.dropout_differs
            shape = (
                ProportionalHazards(settings.delay) if settings.delay and not symmetric else None
            )
            if isinstance(self.wrapper, MultiArmPlanner):
                inner.set_params(effect=None, effect_shape=shape)
                wrapper_changes = {"effects": effects, "hazard_ratios": None}
            else:
                inner.set_params(effect=effects[0], effect_shape=shape)
        if self.wrapper is None:
            return inner
        return with_parameters(self.wrapper, planner=inner, **wrapper_changes)

    def pooled_settings(self, **changes: Any) -> PlannerSettings:
        """Return the settings of ``for_pooled_data(**changes)``, with all arms but no looks."""
        planner = self.for_pooled_data(**changes)
        if self.wrapper is None:
            return PlannerSettings.of(planner)
        settings = PlannerSettings.of(planner.planner)
        if isinstance(planner, MultiArmPlanner):
            return multi_arm_settings(planner, settings)
        return settings

    def check_has_calendar(self, option: str) -> None:
        """Raise unless the planner has a ``FollowUp``, which the argument ``option`` needs."""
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


def apply_steps(steps: list[Any], X: Any, y: Array, reselect: bool) -> tuple[Any, list[Any], bool]:
    """Pass a review's covariates through copies of the pipeline's steps.

    The first ``count_kept_steps`` steps keep their fit, and the others are fitted to these data.
    Return the transformed ``X``, the fitted copies, and whether any of them selected covariates
    on these data.
    """
    n_kept = count_kept_steps(steps, reselect)
    kept = deepcopy(steps[:n_kept])
    refitted = [faithful_clone(step) for step in steps[n_kept:]]
    for step in kept:
        X = step.transform(X)
    for step in refitted:
        if hasattr(step, "fit_transform"):
            X = step.fit_transform(X, y)
        else:
            X = step.fit(X, y).transform(X)
    reselected = any(selects(step) and not is_frozen(step) for step in refitted)
    return X, kept + refitted, reselected


def check_same_covariates(design: RMSTPowerPlanner, refit: Any) -> None:
    """Warn if the review's planner, ``refit``, got other covariates than the design did.

    Columns without names are compared by their number. If either has none, there is no warning.
    """
    n_design, n_review = (getattr(each, "n_features_in_", 0) for each in (design, refit))
    if not n_design or not n_review:
        return
    design_names = list(getattr(design, "feature_names_in_", []))
    review_names = list(getattr(refit, "feature_names_in_", []))
    names_differ = design_names and review_names and set(design_names) != set(review_names)
    if n_design != n_review or names_differ:
        warn(
            f"The design used the covariates {design_names or n_design} and this review uses "
            f"{review_names or n_review}.",
            ChangedCovariatesWarning,
            remedy="Review with the covariates that the final analysis will use.",
        )
