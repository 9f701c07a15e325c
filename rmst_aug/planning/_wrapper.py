"""What the planners that wrap a two-arm, one-look planner share."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

from rmst_aug._core import Array
from rmst_aug._inputs.parameters import refuse_weights
from rmst_aug._sklearn.pipelines import steps_of, two_arm_step, with_parameters
from rmst_aug._sklearn.results import result_of
from rmst_aug.planning._design import FittedDesign, ReviewInputs
from rmst_aug.planning._planner import Planner, implied_hazard_ratios, one_or_all
from rmst_aug.planning._settings import PlannerSettings
from rmst_aug.planning._two_arm import RMSTPowerPlanner


class WrappingPlanner(Planner):
    """It fits a clone of ``planner``, kept as ``planner_``, and gives that design arms or looks."""

    planner: Any

    def fit(self, X: Any, y: Any) -> Self:
        """Plan from reference data, as ``RMSTPowerPlanner.fit`` does."""
        with self._fitting() as warnings:
            self._adopt(self._fresh().fit(X, y), warnings)
        return self

    def fit_curves(
        self, control: Any, treated: Any = None, *, variance_reduction: float | str = 0.0
    ) -> Self:
        """Plan from assumed curves, as ``RMSTPowerPlanner.fit_curves`` does."""
        with self._fitting() as warnings:
            inner = steps_of(self._fresh())[-1]
            self._adopt(
                inner.fit_curves(control, treated, variance_reduction=variance_reduction), warnings
            )
        return self

    @property
    def effect_(self) -> Any:
        """The difference in use. With several treated arms, a tuple that has one for each."""
        effects = result_of(self).as_sized.effects
        return None if effects is None else one_or_all(effects)

    @property
    def rmst_(self) -> float:
        """The RMST of the data, or of the control curve."""
        return float(result_of(self).model.sample.rmst)

    @property
    def hazard_ratio_(self) -> Any:
        """The hazard ratio that the effect's shape implies, or None; a tuple for several arms."""
        return implied_hazard_ratios(result_of(self).as_sized)

    @property
    def sigma2_(self) -> Any:
        """σ̃², which is n times the unadjusted variance at the final analysis; a tuple likewise."""
        return one_or_all(result_of(self).as_sized.sigma2)

    @property
    def e2_(self) -> Any:
        """e₂, on the scale of ``sigma2_``; a tuple for several treated arms."""
        return one_or_all(result_of(self).as_sized.e2)

    @property
    def variance_reduction_(self) -> Any:
        """The fraction of σ̃² that the covariates remove; a tuple for several treated arms."""
        return one_or_all(result_of(self).as_sized.variance_explained)

    def predict(self, X: Any) -> Array:
        """The wrapped planner's ``predict``."""
        self._check_fitted()
        return self.planner_.predict(X)

    def score(self, X: Any, y: Any, sample_weight: None = None) -> float:
        """The wrapped planner's ``score``: the fraction of the variance removed on these rows."""
        refuse_weights(sample_weight)
        self._check_fitted()
        return self.planner_.score(X, y)

    def __rmst_fit__(self, X: Any, y: Any, blinded: ReviewInputs) -> Self:
        with self._fitting() as warnings:
            self._adopt(self._fresh().__rmst_fit__(X, y, blinded), warnings)
        return self

    def __rmst_load__(self, saved: Callable[[PlannerSettings], FittedDesign], named: bool) -> Self:
        with self._fitting():
            inner = self._fresh().__rmst_load__(saved, named)
            self._adopt(inner, list(result_of(inner).warnings))
        return self

    def __rmst_arms__(self, settings: PlannerSettings) -> PlannerSettings:
        """The wrapped planner's ``settings``, with this one's arms."""
        return settings

    def _used_params(self) -> dict[str, Any]:
        return {"planner": self.planner_}

    def _fresh(self) -> Any:
        two_arm_step(self.planner, RMSTPowerPlanner, type(self).__name__)
        return with_parameters(self.planner)

    def _adopt(self, fitted: Any, warnings: list[str]) -> None:
        design = self._extended(result_of(steps_of(fitted)[-1]))
        self._result, self.planner_ = replace(design, warnings=tuple(warnings)), fitted
        for name in ("n_features_in_", "feature_names_in_"):
            if hasattr(fitted, name):
                setattr(self, name, getattr(fitted, name))

    def _extended(self, design: FittedDesign) -> FittedDesign:
        raise NotImplementedError
