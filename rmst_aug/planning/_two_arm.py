"""Power and sample size, from reference data or from assumed curves."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from rmst_aug._core import Array
from rmst_aug._core.span import variance_reduction
from rmst_aug._inputs.covariates import fit_encoder
from rmst_aug._inputs.curves import describe_curve, read_curve
from rmst_aug._inputs.parameters import refuse_weights
from rmst_aug._inputs.tables import check_features, refuse_sizes
from rmst_aug._sklearn.results import result_of
from rmst_aug._text.context import ReportOptions
from rmst_aug.planning._covariate_warnings import warn_about_trained_columns
from rmst_aug.planning._design import FittedDesign, ReviewInputs
from rmst_aug.planning._planner import DesignBuilder, Planner, implied_hazard_ratios
from rmst_aug.planning._report import planner_report
from rmst_aug.planning._settings import PlannerSettings
from rmst_aug.planning._sources import CurveSource, DataSource
from rmst_aug.planning._strata import check_variance_reduction


class RMSTPowerPlanner(Planner):
    """Size a trial for the unadjusted or the augmented RMST test.

    Use ``fit`` for earlier patients like the planned control arm, or ``fit_curves`` if
    there are only assumptions. Every ``n`` counts both arms together. A planner fitted
    on data keeps a copy of them, for resampling.

    Parameters
    ----------
    tau : float
        The horizon, in the unit of the times.
    effect : float, default=None
        The RMST difference to detect, treated − control. Leave it out with two curves,
        or with a hazard ratio in ``effect_shape``.
    start : float, default=0.0
        The time from which the RMST is counted, as in ``AugmentedRMST``.
    target_power : float, default=0.8
        The power that ``sample_size`` must reach.
    alpha : float, default=0.05
        The test's level. It is never halved: the usual one-sided test has 0.025.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        The alternative hypothesis for the difference, as in ``AugmentedRMST``.
    margin : float, default=0.0
        The non-inferiority margin, as in ``AugmentedRMST``.
    treated_fraction : float, default=0.5
        The fraction of subjects to be treated: 2/3 for 2:1.
    variance : {"greenwood", "nelson-aalen", "martingale"}, default="greenwood"
        The variance formula, as in ``AugmentedRMST``. Plans from curves do not depend on it.
    center : bool, default=True
        Whether to centre the covariates, as in ``AugmentedRMST``.
    small_sample : bool, default=False
        Allow for overfitting in the variance reduction, and for a small-sample analysis with
        its correction for skewness.
    censoring : curve or FollowUp, default=None
        Censoring in the planned trial. None means the data's own, or for curves none
        before ``tau``.
    effect_shape : ProportionalHazards, default=None
        Derives the treated arm's curve from the control's. None gives both arms the
        control's variance, which is the paper's local formula.
    regressor : scikit-learn regressor, default=None
        Its out-of-fold prediction becomes one more covariate, as in ``AugmentedRMST``.
    cv : int or splitter, default=5
        The regressor's folds.
    random_state : int, NumPy generator or None, default=None
        Seeds those folds, and the regressor if it has no seed of its own.

    Attributes
    ----------
    effect_ : float or None
        The difference in use.
    rmst_ : float
        The RMST of the data, or of the control curve.
    sigma2_ : float
        σ̃², which is n times the unadjusted variance. Given a treated curve or an
        ``effect_shape``, it is the two-curve variance. With entry at a rate, it is that of
        the size needed.
    e2_ : float
        e₂, on the same scale: n times the augmented variance is σ̃² − π(1 − π)e₂.
    variance_reduction_ : float
        The fraction of σ̃² that the covariates remove, before any small-sample correction.
    hazard_ratio_ : float or None
        The hazard ratio that ``effect_shape`` implies.
    n_features_in_ : int
        The number of columns of ``X``, after ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if they had any.

    References
    ----------
    Hattori S, Uno H (2025). On sample size determination for restricted mean survival time-based
    tests in randomized clinical trials. Biometrical Journal 67(2), e70046.

    Examples
    --------
    >>> from rmst_aug import RMSTPowerPlanner, make_outcome
    >>> from rmst_aug.datasets import load_colon
    >>> earlier = load_colon().query("rx == 'Obs'")
    >>> y = make_outcome(earlier["time"], earlier["status"])
    >>> planner = RMSTPowerPlanner(tau=1825, effect=150)
    >>> planner.fit(None, y).sample_size()
    488
    >>> planner.fit(earlier[["nodes", "differ", "extent"]], y).sample_size()
    387
    """

    def __init__(
        self,
        tau: float,
        effect: float | None = None,
        *,
        start: float = 0.0,
        target_power: float = 0.8,
        alpha: float = 0.05,
        alternative: str = "two-sided",
        margin: float = 0.0,
        treated_fraction: float = 0.5,
        variance: str = "greenwood",
        center: bool = True,
        small_sample: bool = False,
        censoring: Any = None,
        effect_shape: Any = None,
        regressor: Any = None,
        cv: Any = 5,
        random_state: Any = None,
    ) -> None:
        self.tau = tau
        self.effect = effect
        self.start = start
        self.target_power = target_power
        self.alpha = alpha
        self.alternative = alternative
        self.margin = margin
        self.treated_fraction = treated_fraction
        self.variance = variance
        self.center = center
        self.small_sample = small_sample
        self.censoring = censoring
        self.effect_shape = effect_shape
        self.regressor = regressor
        self.cv = cv
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Plan from reference data.

        Parameters
        ----------
        X : DataFrame or array of shape (n_subjects, n_covariates), or None
            Baseline covariates. None, or no columns, plans the unadjusted test.
        y : structured array or DataFrame of shape (n_subjects,)
            From ``make_outcome``. An arm in it is never read.
        """
        self._fit_sample(X, y, blinded=None)
        return self

    def fit_curves(
        self, control: Any, treated: Any = None, *, variance_reduction: float | str = 0.0
    ) -> Self:
        """Plan from assumed survival curves.

        Parameters
        ----------
        control : curve
            A SciPy distribution, a fitted lifelines univariate model, a
            ``PiecewiseExponential``, a ``Mixture``, or any object with a vectorized ``sf``.
        treated : curve, default=None
            If given, the effect comes from the two curves, so ``effect`` and
            ``effect_shape`` must be None.
        variance_reduction : float or "strata", default=0.0
            The fraction of the variance that covariates are assumed to remove. ``"strata"``
            works out the fraction that adjusting for the stratum removes. It needs a ``Mixture``
            for each arm, with the same strata and weights. The strata must be known at baseline,
            so a cured stratum is refused.
        """
        with self._fitting() as warnings:
            source = CurveSource(
                read_curve(control, "control"),
                None if treated is None else read_curve(treated, "treated"),
                check_variance_reduction(variance_reduction),
                tuple(describe_curve(curve) for curve in (control, treated) if curve is not None),
            )
            self._store(FittedDesign.of(source, PlannerSettings.of(self)), warnings)
        return self

    def summary(self, n: int | None = None, *, step: int = 1) -> pd.Series:
        """Return the figures for the protocol of a trial of ``n``, or of ``sample_size(step)``.

        Returns
        -------
        summary : Series
            ``n_total``, ``n_control``, ``n_treated``, ``power``, ``power_unadjusted``,
            ``expected_events`` and ``estimable_probability``. With entry at a rate, also
            the ``accrual`` period and the study's ``duration``.
        """
        n, model = self._size(n, step), self._result.model
        control, treated = model.arm_sizes(n)
        figures = {
            "n_total": n,
            "n_control": control,
            "n_treated": treated,
            "power": float(model.power(n)),
            "power_unadjusted": float(model.unadjusted.power(n)),
            "expected_events": model.expected_events(n),
            "estimable_probability": model.estimable_probability(n),
        }
        if model.settings.at_rate:
            calendar = model.calendar.for_size(n)
            figures |= {"accrual": calendar.accrual, "duration": calendar.end}
        return pd.Series(figures, dtype=object)

    def predict(self, X: Any) -> Array:
        """Return each row's RMST under the linear working model. For power, see ``predict_power``.

        The prediction is ``rmst_`` plus the fitted slopes times the row's centred covariates.
        """
        self._check_fitted()
        refuse_sizes(X, self)
        _, fit = self._result.data("predict")
        deviations = fit.adjustment.columns(self._read_new(X)) - fit.adjustment.mean
        return self.rmst_ + deviations @ fit.coefficients

    def score(self, X: Any, y: Any, sample_weight: None = None) -> float:
        """Return the fraction of the variance that the fitted covariates remove on these rows.

        It is 0 without covariates and can be negative. More of it means more power at a
        fixed ``tau``, so search over covariates with it, and never over ``tau``.
        """
        refuse_weights(sample_weight)
        _, fit = result_of(self).data("score")
        table, outcome = self._read(X, y, reset=False)
        values = fit.adjustment.columns(table, allow_unseen=True) - fit.adjustment.offset
        residuals = fit.kaplan_meier.residuals(outcome.time, outcome.event)
        return variance_reduction(residuals, residuals + values @ fit.coefficients)

    def __rmst_report__(self, context: ReportOptions) -> str:
        return planner_report(self, result_of(self), context)

    def _fit_pooled(self, X: Any, y: Any, blinded: ReviewInputs) -> None:
        """Fit to the pooled data of a blinded trial."""
        self._fit_sample(X, y, blinded)

    def _fit_sample(self, X: Any, y: Any, blinded: ReviewInputs | None) -> None:
        """Fit to reference data or, if ``blinded`` is given, to the pooled data of a trial."""
        with self._fitting() as warnings:
            settings = PlannerSettings.of(self)
            table, outcome = self._read(X, y, reset=True)
            encoder, values = fit_encoder(table, outcome)
            source = DataSource(outcome.time, outcome.event, encoder, values.copy())
            if blinded is not None:
                source = replace(source, pooled=True, tail=blinded.tail, lost=blinded.lost)
            design = FittedDesign.of(source, settings)
            if blinded is None:
                warn_about_trained_columns(design)
            else:
                design = design.following(blinded)
            self._store(design, warnings)

    def _restore_design(self, build_design: DesignBuilder, named_columns: bool) -> None:
        """Become fitted with the design from a file, and with the columns of its original fit."""
        with self._fitting():
            design = build_design(PlannerSettings.of(self))
            self._store(design, list(design.warnings))
            if design.fit is not None:
                # A table without rows is enough to set n_features_in_ and feature_names_in_.
                names = [covariate.name for covariate in design.fit.adjustment.encoder.covariates]
                table = pd.DataFrame(columns=names) if named_columns else np.empty((0, len(names)))
                check_features(self, table, reset=True)

    def _used_params(self) -> dict[str, Any]:
        """Return the parameters as the fit used them, where they may differ from those given."""
        settings, censoring = self._result.settings, self.censoring
        if settings.censoring and settings.censoring.text:
            # This curve was read from a model, which the user may have fitted again since.
            censoring = settings.censoring
        return settings.adjuster.folds | {"censoring": censoring}

    def _store(self, design: FittedDesign, warnings: list[str]) -> None:
        """Keep the design with its warnings, and set the public fitted attributes from it."""
        self._result, model = replace(design, warnings=tuple(warnings)), design.as_sized
        self.effect_ = None if model.effects is None else model.effects.item()
        self.rmst_, self.hazard_ratio_ = float(model.sample.rmst), implied_hazard_ratios(model)
        self.sigma2_, self.e2_ = model.sigma2.item(), model.e2.item()
        self.variance_reduction_ = model.variance_explained.item()
