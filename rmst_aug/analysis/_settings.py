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
    """The checked parameters of an ``AugmentedRMST`` or a ``MultiArmRMST``.

    The RMST is the area from ``start`` to ``tau``. ``treated_fraction`` is the probability of
    treatment, or None to use the observed fraction. ``kappa`` is the exponent κ that chooses the
    variance estimator, which is 1 for Greenwood's (docs/method.md, "One sample"). ``adjuster`` says
    how the covariates are centred, and holds any regressor. ``models`` holds the models of the
    doubly robust analysis, or is None.

    ``linear_tilt`` is False in every new fit. An analysis that was stored by version 0.3.0 or
    earlier lacks this field and gets the default, so that its results stay as they were reported.
    """

    tau: float
    hypothesis: Hypothesis
    treated_fraction: float | None
    kappa: float
    small_sample: bool
    adjuster: Adjuster
    start: float = 0.0
    models: WorkingModels | None = None
    linear_tilt: bool = True

    @classmethod
    def of(cls, analysis: Any) -> "AnalysisSettings":
        """Return the estimator's parameters as settings, or raise if one is not valid."""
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
            linear_tilt=False,
        )

    @property
    def estimand(self) -> RestrictedMean:
        """Return the definition of the RMST: its period and its variance estimator."""
        return RestrictedMean(self.tau, self.kappa, self.start)

    @property
    def allocation(self) -> Array | None:
        """Return the probabilities of control and treatment, or None if they were not stated."""
        fraction = self.treated_fraction
        return None if fraction is None else np.array([1 - fraction, fraction])

    @property
    def is_linear(self) -> bool:
        """Return whether no model is fitted, so that a batch of trials can be analysed at once."""
        return self.adjuster.regressor is None and self.models is None

    @property
    def folds(self) -> dict[str, Any]:
        """Return the ``cv`` and ``random_state`` that repeat the fit."""
        if self.models is not None and self.models.out_of_fold:
            return {"cv": self.models.cv, "random_state": self.models.seed}
        return self.adjuster.folds

    def augmented(
        self, unadjusted: ArmEstimates, span: CovariateSpan, allocation: Array | None
    ) -> ArmEstimates:
        """Return the arms' estimates adjusted for the covariates in ``span``, with no warnings.

        It takes one trial or a batch. ``allocation`` holds each arm's probability, and None means
        the observed fractions. With ``small_sample``, the leave-one-out estimator is used.
        """
        allocation = unadjusted.observed_allocation if allocation is None else allocation
        if self.small_sample:
            return augment_corrected(unadjusted, span, allocation)
        return augment(unadjusted, span, allocation)[0]

    def contrast(self, estimates: ArmEstimates, weights: Array) -> Contrasts:
        """Return contrasts of the arms' estimates, with standard errors and null distributions.

        ``weights`` has shape (contrasts, arms). With ``small_sample``, the null distribution is
        Student's t, corrected for the skewness under this analysis's null hypothesis.
        """
        return contrast(
            estimates, weights, self.small_sample, self.hypothesis.null, self.linear_tilt
        )
