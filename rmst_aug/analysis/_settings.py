"""An analysis's parameters, checked."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.augmentation import ArmEstimates, augment, augment_corrected
from rmst_aug._core.contrasts import Contrasts, contrast
from rmst_aug._core.estimand import RestrictedMean
from rmst_aug._core.hypothesis import Hypothesis
from rmst_aug._core.span import CovariateSpan
from rmst_aug._inputs import parameters
from rmst_aug._sklearn.adjustment import Adjuster
from rmst_aug.analysis._doubly_robust import WorkingModels


@dataclass(frozen=True)
class AnalysisSettings:
    tau: float
    hypothesis: Hypothesis
    treated_fraction: float | None
    kappa: float
    small_sample: bool
    adjuster: Adjuster
    start: float = 0.0
    models: WorkingModels | None = None

    @classmethod
    def of(cls, analysis: Any) -> "AnalysisSettings":
        estimand = parameters.check_estimand(analysis.tau, analysis.start, analysis.variance)
        fraction, adjuster = analysis.treated_fraction, Adjuster.of(analysis)
        return cls(
            estimand.tau,
            parameters.check_hypothesis(
                analysis.alpha, analysis.alternative, analysis.margin, estimand.length
            ),
            None if fraction is None else parameters.check_fraction(fraction),
            estimand.kappa,
            parameters.check_flag("small_sample", analysis.small_sample),
            adjuster,
            estimand.start,
            WorkingModels.of(analysis, adjuster.cv, adjuster.seed),
        )

    @property
    def estimand(self) -> RestrictedMean:
        return RestrictedMean(self.tau, self.kappa, self.start)

    @property
    def allocation(self) -> Array | None:
        """The probability of each arm, if it was stated."""
        fraction = self.treated_fraction
        return None if fraction is None else np.array([1 - fraction, fraction])

    @property
    def is_linear(self) -> bool:
        """Whether no model is fitted, so that a batch of trials can be analysed at once."""
        return self.adjuster.regressor is None and self.models is None

    @property
    def folds(self) -> dict[str, Any]:
        """The ``cv`` and ``random_state`` that repeat the fit."""
        if self.models is not None and self.models.out_of_fold:
            return {"cv": self.models.cv, "random_state": self.models.seed}
        return self.adjuster.folds

    def augmented(
        self, plain: ArmEstimates, span: CovariateSpan, allocation: Array | None
    ) -> ArmEstimates:
        """Step 2 of a batch, with the observed allocation if none is given."""
        allocation = plain.observed_allocation if allocation is None else allocation
        if self.small_sample:
            return augment_corrected(plain, span, allocation)
        return augment(plain, span, allocation)[0]

    def contrast(self, found: ArmEstimates, weights: Array) -> Contrasts:
        return contrast(found, weights, self.small_sample, self.hypothesis.null)
