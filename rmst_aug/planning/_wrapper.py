"""What the planners that wrap a two-arm, one-look planner share."""

from typing import Any, Self

import numpy as np

from rmst_aug._core import Array
from rmst_aug._inputs.parameters import check_sizes, refuse_weights
from rmst_aug._sklearn.base import OutcomeEstimator, Result
from rmst_aug._sklearn.pipelines import steps_of, two_arm_step, with_parameters
from rmst_aug._sklearn.results import result_of
from rmst_aug._text.context import SizeReported
from rmst_aug.planning._design import Design
from rmst_aug.planning._diagnostics import likely_choice, warn_if_not_estimable
from rmst_aug.planning._two_arm import RMSTPowerPlanner


class WrappingPlanner(SizeReported, OutcomeEstimator[Result]):
    """It fits a clone of ``planner``, kept as ``planner_``, and builds on that design."""

    planner: Any

    def fit(self, X: Any, y: Any) -> Self:
        """Plan from reference data, as ``RMSTPowerPlanner.fit`` does."""
        with self._fitting() as warnings:
            self._adopt(self._fresh().fit(X, y), warnings)
        return self

    def fit_curves(
        self, control: Any, treated: Any = None, *, variance_reduction: float = 0.0
    ) -> Self:
        """Plan from assumed curves, as ``RMSTPowerPlanner.fit_curves`` does."""
        with self._fitting() as warnings:
            inner = steps_of(self._fresh())[-1]
            self._adopt(
                inner.fit_curves(control, treated, variance_reduction=variance_reduction), warnings
            )
        return self

    def predict(self, X: Any) -> Array:
        """The wrapped planner's ``predict``."""
        self._check_fitted()
        return self.planner_.predict(X)

    def score(self, X: Any, y: Any, sample_weight: None = None) -> float:
        """The wrapped planner's ``score``: the share of variance removed on these rows."""
        refuse_weights(sample_weight)
        self._check_fitted()
        return self.planner_.score(X, y)

    def predict_power(self, n: Any) -> Any:
        """The power at one total size (a float), or at each of many (an array).

        It warns as ``sample_size`` does, for the size whose power is nearest the target.
        """
        self._check_fitted()
        sizes = check_sizes(n)
        powers = np.array([self._power(size) for size in sizes.ravel()])
        chosen, least = likely_choice(self._inner, sizes, powers), int(sizes.min())
        if least < chosen:
            self._warn_if_not_estimable(least)
        self._warn_about(chosen)
        return powers if sizes.ndim else float(powers[0])

    @property
    def _inner(self) -> Design:
        return result_of(steps_of(self.planner_)[-1])

    def _warn_if_not_estimable(self, n: int) -> None:
        warn_if_not_estimable(self._inner.plan, n)

    def _used_params(self) -> dict[str, Any]:
        return {"planner": self.planner_}

    def _fresh(self) -> Any:
        two_arm_step(self.planner, RMSTPowerPlanner, type(self).__name__)
        return with_parameters(self.planner)

    def _adopt(self, fitted: Any, warnings: list[str]) -> None:
        self._result = self._extend(result_of(steps_of(fitted)[-1]), warnings)
        self.planner_ = fitted
        for name in ("n_features_in_", "feature_names_in_"):
            if hasattr(fitted, name):
                setattr(self, name, getattr(fitted, name))

    def _extend(self, design: Design, warnings: list[str]) -> Result:
        raise NotImplementedError

    def _power(self, n: float) -> float:
        raise NotImplementedError

    def _warn_about(self, n: int) -> None:
        raise NotImplementedError
