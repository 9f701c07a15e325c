"""What the planners that wrap a two-arm, one-look planner share."""

from dataclasses import replace
from typing import Any, Self

from rmst_aug._core import Array
from rmst_aug._inputs.parameters import refuse_weights
from rmst_aug._sklearn.pipelines import steps_of, two_arm_step, with_parameters
from rmst_aug._sklearn.results import result_of
from rmst_aug.planning._design import FittedDesign, ReviewInputs
from rmst_aug.planning._planner import (
    DesignBuilder,
    Planner,
    fit_to_pooled_data,
    implied_hazard_ratios,
    one_or_all,
    restore_saved_design,
)
from rmst_aug.planning._two_arm import RMSTPowerPlanner


class WrappingPlanner(Planner):
    """The base class of the planners that add arms or interim looks to an ``RMSTPowerPlanner``.

    It fits a clone of ``planner``, and keeps the clone as ``planner_``. A subclass defines
    ``_extended``, which adds its arms or looks to the clone's design.
    """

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
        """σ̃², which is n times the unadjusted variance at the end; a tuple for several arms."""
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
        """Return each row's RMST, as the wrapped planner's ``predict`` gives it."""
        self._check_fitted()
        return self.planner_.predict(X)

    def score(self, X: Any, y: Any, sample_weight: None = None) -> float:
        """Return the fraction of the variance removed on these rows, by the wrapped planner."""
        refuse_weights(sample_weight)
        self._check_fitted()
        return self.planner_.score(X, y)

    def _fit_pooled(self, X: Any, y: Any, blinded: ReviewInputs) -> None:
        """Fit a clone of the wrapped planner to a blinded trial's data, and extend its design."""
        with self._fitting() as warnings:
            inner = self._fresh()
            fit_to_pooled_data(inner, X, y, blinded)
            self._adopt(inner, warnings)

    def _restore_design(self, build_design: DesignBuilder, named_columns: bool) -> None:
        """Give a clone of the wrapped planner the design from a file, and extend that design."""
        with self._fitting():
            inner = self._fresh()
            restore_saved_design(inner, build_design, named_columns)
            self._adopt(inner, list(result_of(inner).warnings))

    def _used_params(self) -> dict[str, Any]:
        """Return the fitted clone as ``planner``, because it holds any seed that the fit drew."""
        return {"planner": self.planner_}

    def _fresh(self) -> Any:
        """Return an unfitted clone of ``planner``, whose last step is an ``RMSTPowerPlanner``."""
        two_arm_step(self.planner, RMSTPowerPlanner, type(self).__name__)
        return with_parameters(self.planner)

    def _adopt(self, fitted: Any, warnings: list[str]) -> None:
        """Keep the ``fitted`` clone as ``planner_``, and its extended design as the result."""
        design = self._extended(result_of(steps_of(fitted)[-1]))
        self._result, self.planner_ = replace(design, warnings=tuple(warnings)), fitted
        for name in ("n_features_in_", "feature_names_in_"):
            if hasattr(fitted, name):
                setattr(self, name, getattr(fitted, name))

    def _extended(self, design: FittedDesign) -> FittedDesign:
        """Return the wrapped planner's ``design`` with this planner's arms or looks added."""
        raise NotImplementedError
