"""The final analysis of a two-arm trial."""

from dataclasses import replace
from typing import Any, Self

import pandas as pd

from rmst_aug._core import Array
from rmst_aug._core.contrasts import DIFFERENCE
from rmst_aug._inputs.arms import read_two_arms
from rmst_aug._inputs.parameters import refuse_weights
from rmst_aug._sklearn.base import OutcomeEstimator
from rmst_aug._sklearn.results import result_of
from rmst_aug._text.context import Reported, ReportOptions
from rmst_aug._text.display import ShownInNotebook
from rmst_aug.analysis._comparison import AnalysisResult, compare
from rmst_aug.analysis._report import NAIVE, analysis_report
from rmst_aug.analysis._settings import AnalysisSettings
from rmst_aug.analysis._tables import two_arm_table

__all__ = ["AugmentedRMST"]


class AugmentedRMST(ShownInNotebook, Reported, OutcomeEstimator[AnalysisResult]):
    """Compare two randomized arms by RMST, using baseline covariates to gain precision.

    Parameters
    ----------
    tau : float
        The horizon, in the unit of the times. Fix it before seeing the outcomes.
    start : float, default=0.0
        Count only the time between ``start`` and ``tau``, as for a delayed effect.
    control : label, default=None
        The control arm. It may be left out only if the arms are 0/1 or booleans.
    alpha : float, default=0.05
        The significance level. It is never halved, so give 0.025 for the usual one-sided test.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        The alternative hypothesis about the difference, treated − control. A one-sided
        alternative gives a one-sided confidence interval.
    margin : float, default=0.0
        Makes a one-sided test one of non-inferiority. The null hypothesis is then
        difference ≤ −margin for ``"greater"``, and difference ≥ margin for ``"less"``.
    treated_fraction : float, default=None
        The probability of being randomized to treatment. None uses the observed allocation.
    variance : {"greenwood", "nelson-aalen", "martingale"}, default="greenwood"
        The variance estimator. The default matches R's survRM2, and is the only one that is
        right with tied times.
    center : bool, default=True
        Subtract the covariates' means, so that their origin does not matter.
    small_sample : bool, default=False
        Leave each subject out of the slope that is applied to them, and use Student's t with a
        correction for skewness. This controls the type I error in each tail with few subjects,
        few events, unequal arms, or covariates such as rare indicators, skewed values and small
        sites.
    regressor : scikit-learn regressor, default=None
        Its out-of-fold prediction from the encoded covariates becomes one more covariate.
        A ``FrozenEstimator`` is not fitted again, and may predict either a time or a risk. To
        train a model on earlier patients, see ``PrognosticScore``.
    censoring_model : "cox" or survival regressor, default=None
        Gives the doubly robust analysis, for censoring that depends on the covariates.
        ``"cox"`` is fitted by lifelines within each arm. A lifelines regression fitter, or
        a scikit-survival estimator with ``predict_survival_function``, is fitted out of fold.
    survival_model : "cox" or survival regressor, default="cox"
        The model of the event time in the doubly robust analysis. The estimate is consistent if
        either this model or ``censoring_model`` is right.
    cv : int or splitter, default=5
        The folds for the regressor, the survival model and the censoring model. A number means
        a shuffled ``KFold``.
    random_state : int, NumPy generator or None, default=None
        The seed of the folds, and of any model that has no seed of its own.

    Attributes
    ----------
    estimate_ : float
        The augmented RMST difference, treated − control.
    std_error_ : float
        Its standard error.
    conf_int_ : tuple of float
        Its 1 − ``alpha`` interval; one end is infinite if the test is one-sided.
    p_value_ : float
        The p-value of the test.
    augmentation_coef_ : Series
        The coefficient ĉ of Hattori and Uno (2025), by encoded column. A regressor's column, if
        it was kept, is ``"regressor"``. With ``small_sample=True`` each subject has a slope of
        their own, so ĉ does not reproduce ``estimate_``.
    variance_reduction_ : float
        The fraction of the unadjusted variance that the covariates removed.
    min_uncensored_ : float or None
        With a ``censoring_model``, the smallest probability of being uncensored that a subject
        had while at risk. Its inverse is the largest weight.
    arms_ : tuple
        The labels of the control and treated arms.
    n_features_in_ : int
        The number of columns of ``X``.
    feature_names_in_ : ndarray of str
        Their names, if they had any.

    Notes
    -----
    The augmented difference subtracts the part of the Kaplan-Meier difference that is explained
    by chance imbalance in the covariates::

        estimate = RMST₁ − RMST₀ − (1/n) Σ (Z − π) ĉᵀV

    The sum is over the n subjects. Z is 1 for a treated subject and 0 for a control, π is the
    probability of treatment, and V holds the centred covariates. The coefficient ĉ minimizes the
    large-sample variance. The estimate is consistent even if the covariates do not act linearly.

    A lifelines fitter is copied and fitted afresh, without any earlier fit's formula. It gets an
    intercept and standardized columns, so a covariate's origin and unit change nothing.

    - ``CoxPHFitter``, with any baseline: ``strata=`` names columns of ``X``, categorical ones
      included. An array's are ``"x0"``, ``"x1"`` and so on.
    - ``GeneralizedGammaRegressionFitter`` and ``CRCSplineFitter``: covariates act on the
      location, and not on the shape.
    - The AFT fitters, ``PiecewiseExponentialRegressionFitter`` and ``AalenAdditiveFitter`` are
      as in lifelines. ``CoxTimeVaryingFitter`` is refused.
    - A subclass with ``regressors``: its formulas get every encoded column, unchanged.

    References
    ----------
    Hattori S, Uno H (2025). On sample size determination for restricted mean survival time-based
    tests in randomized clinical trials. Biometrical Journal 67(2), e70046. The augmented test.

    Kaplan and Meier (1958). Journal of the American Statistical Association 53, 457-481. The
    survival curve.

    Aalen and Johansen (1978). Scandinavian Journal of Statistics 5, 141-150. Competing events.

    Lu, Yang and Wang (2023), arXiv:2309.02073. Leaving each subject out, without censoring.

    Zhao, Wang, Liu and Zhang (2024), arXiv:2411.08491. Leaving each subject out, without censoring.

    Welch (1947). Biometrika 34, 28-35. The degrees of freedom of the small-sample test.

    Hall (1992). Journal of the Royal Statistical Society B 54, 221-228. The correction for
    skewness.

    Rubin and van der Laan (2007). A doubly robust censoring unbiased transformation. International
    Journal of Biostatistics 3(1).

    Examples
    --------
    >>> from rmst_aug import AugmentedRMST, make_outcome
    >>> from rmst_aug.datasets import load_colon
    >>> trial = load_colon().query("rx != 'Obs'")
    >>> y = make_outcome(trial["time"], trial["status"], arm=trial["rx"])
    >>> test = AugmentedRMST(tau=1825, control="Lev").fit(trial[["nodes", "differ", "extent"]], y)
    >>> round(test.estimate_, 1), round(test.std_error_, 1)
    (124.5, 46.3)
    """

    def __init__(
        self,
        tau: float,
        *,
        start: float = 0.0,
        control: Any = None,
        alpha: float = 0.05,
        alternative: str = "two-sided",
        margin: float = 0.0,
        treated_fraction: float | None = None,
        variance: str = "greenwood",
        center: bool = True,
        small_sample: bool = False,
        regressor: Any = None,
        censoring_model: Any = None,
        survival_model: Any = "cox",
        cv: Any = 5,
        random_state: Any = None,
    ) -> None:
        self.tau = tau
        self.start = start
        self.control = control
        self.alpha = alpha
        self.alternative = alternative
        self.margin = margin
        self.treated_fraction = treated_fraction
        self.variance = variance
        self.center = center
        self.small_sample = small_sample
        self.regressor = regressor
        self.censoring_model = censoring_model
        self.survival_model = survival_model
        self.cv = cv
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Analyse the trial.

        Parameters
        ----------
        X : DataFrame or array of shape (n_subjects, n_covariates), or None
            Baseline covariates. None, or no columns, gives the unadjusted test.
        y : structured array or DataFrame of shape (n_subjects,)
            From ``make_outcome``, with the arm.
        """
        with self._fitting() as warnings:
            settings = AnalysisSettings.of(self)
            table, outcome = self._read(X, y, reset=True, arm=True)
            arms, members = read_two_arms(outcome, self.control)
            comparison = compare(
                settings, table, outcome, arms, members, DIFFERENCE, settings.allocation, warnings
            )
            difference = comparison.tested(DIFFERENCE)
            test = [value.item() for value in settings.hypothesis.test(difference)]
            self.estimate_, self.std_error_, lower, upper, self.p_value_ = test
            self.conf_int_, self.arms_ = (lower, upper), arms.labels
            self.variance_reduction_ = float(
                comparison.variance_reduction(DIFFERENCE, self.std_error_)[0]
            )
            self.min_uncensored_ = comparison.min_uncensored
            self._result = comparison
        return self

    @property
    def augmentation_coef_(self) -> pd.Series:
        """Return the augmentation coefficient ĉ = β₁/π + β₀/(1 − π), by encoded column.

        β₁ and β₀ are the arms' slopes on the covariates, and π is the probability of treatment.
        With ``small_sample=True``, ĉ does not reproduce the estimate.
        """
        comparison = result_of(self)
        return pd.Series(
            (1 / comparison.allocation) @ comparison.beta, index=comparison.adjustment.names
        )

    def summary(self) -> pd.DataFrame:
        """Return each arm's RMST and three contrasts, unadjusted and augmented.

        Returns
        -------
        table : DataFrame
            Indexed by method (``"unadjusted"``, ``"augmented"``) and quantity
            (``"control"``, ``"treated"``, ``"difference"``, ``"ratio"``, and
            ``"rmtl_ratio"``, the ratio of time lost), with columns ``estimate``,
            ``std_error``, ``lower``, ``upper`` and ``p_value``. The arms have two-sided
            intervals and no p-value. A ratio's standard error is that of its logarithm,
            and with a margin it has no p-value. A one-sided alternative is reversed for
            time lost.
        """
        comparison = result_of(self)
        comparison.warn_about_arms()
        table = two_arm_table(comparison)
        if comparison.naive:
            table.attrs["note"] = f"These intervals and p-values are {NAIVE}."
        return table

    def predict(self, X: Any, arm: Any = None) -> Array:
        """Return each row's RMST difference under the linear working model.

        The test does not rely on this model, and its values can leave [0, tau].

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_covariates)
            The columns used in ``fit``.
        arm : label, default=None
            Give each row's RMST under this arm instead.
        """
        comparison = result_of(self)
        rmst = comparison.predict(self._read_new(X))
        if arm is None:
            return rmst @ DIFFERENCE[0]
        return rmst[:, comparison.arms.position(arm)]

    def score(self, X: Any, y: Any, sample_weight: None = None) -> float:
        """Return the fraction of variance that the fitted augmentation removes on these rows.

        It is 0 without covariates and can be negative. The curves and coefficients come
        from ``fit``, so any fold can be scored. It does not reward a large effect.
        """
        refuse_weights(sample_weight)
        return result_of(self).score(*self._read(X, y, reset=False, arm=True), DIFFERENCE)

    def __rmst_report__(self, context: ReportOptions) -> str:
        return analysis_report(self, result_of(self), context)

    def _mark_as_naive(self) -> None:
        """Mark this fit's intervals and p-values as naive: they ignore the interim looks.

        ``interim_analysis`` calls this on its own clone of the analysis, never on the user's.
        Until the next fit, tables and reports say so and draw no conclusion, because the look's
        boundaries decide.
        """
        self._result = replace(self._result, naive=True)

    def _used_params(self) -> dict[str, Any]:
        """Return the ``cv`` and ``random_state`` that repeat the last fit."""
        return self._result.settings.folds
