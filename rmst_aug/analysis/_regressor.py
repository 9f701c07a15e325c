"""Regression of the RMST on covariates."""

from dataclasses import replace
from typing import Any, Self

import pandas as pd
from sklearn.base import RegressorMixin

from rmst_aug._core import Array
from rmst_aug._inputs import parameters
from rmst_aug._inputs.covariates import fit_encoder
from rmst_aug._sklearn.base import OutcomeEstimator
from rmst_aug._sklearn.results import result_of
from rmst_aug._text.context import Reported, ReportOptions
from rmst_aug._text.display import ShownInNotebook
from rmst_aug.analysis._regression import Regression, RegressionSettings, regress
from rmst_aug.analysis._regression_report import regression_report
from rmst_aug.analysis._tables import coefficient_table

__all__ = ["RMSTRegressor"]


class RMSTRegressor(ShownInNotebook, RegressorMixin, Reported, OutcomeEstimator[Regression]):
    """Model each subject's RMST from their covariates, the treatment among them.

    Its coefficients are conditional on the other columns, and rely on the model. For a
    trial's marginal difference, use ``AugmentedRMST``.

    Parameters
    ----------
    tau : float
        The horizon, in the unit of the times.
    method : {"pseudo", "ipcw"}, default="pseudo"
        Regress ``pseudo_values``, or weight by the inverse probability of being uncensored as
        survRM2 does. With ``"ipcw"``, each arm in ``y`` has its own censoring curve.
    link : {"identity", "log"}, default="identity"
        With ``"log"``, a coefficient is the logarithm of a ratio. The fit then solves the
        quasi-Poisson equation Σ x (outcome − μ) = 0, with any censoring weights. A Gaussian
        fit with a log link solves Σ μ x (outcome − μ) = 0, which weights a large μ more. Both
        estimate one β if the model is right, but their numbers differ unless it is saturated.
    time_lost : bool, default=False
        Model and predict the time lost, which is ``tau`` minus the RMST.
    alpha : float, default=0.05
        The two-sided confidence intervals have the level 1 − ``alpha``.
    start : float, default=0.0
        As in ``AugmentedRMST``.

    Attributes
    ----------
    coef_ : ndarray of shape (n_encoded_columns,)
        The coefficients of the encoded columns, in the order of ``summary()``.
    intercept_ : float
        The linear predictor where every encoded column is 0.
    n_features_in_ : int
        The number of columns of ``X``.
    feature_names_in_ : ndarray of str
        Their names, if they had any.

    References
    ----------
    Andersen, Hansen and Klein (2004). Lifetime Data Analysis 10, 335-350. Pseudo-values.

    Tian, Zhao and Wei (2014). Biostatistics 15, 222-233. Regression with inverse probability of
    censoring weights.

    Examples
    --------
    >>> from rmst_aug import RMSTRegressor, make_outcome
    >>> from rmst_aug.datasets import load_colon
    >>> trial = load_colon().query("rx != 'Obs'")
    >>> y = make_outcome(trial["time"], trial["status"])
    >>> RMSTRegressor(1825).fit(trial[["rx", "age", "nodes"]], y).coef_.round(1).tolist()
    [116.6, -2.9, -43.2]
    """

    def __init__(
        self,
        tau: float,
        *,
        method: str = "pseudo",
        link: str = "identity",
        time_lost: bool = False,
        alpha: float = 0.05,
        start: float = 0.0,
    ) -> None:
        self.tau = tau
        self.method = method
        self.link = link
        self.time_lost = time_lost
        self.alpha = alpha
        self.start = start

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the model. ``X`` and ``y`` are as in ``AugmentedRMST.fit``, but need no arm."""
        with self._fitting() as warnings:
            settings = RegressionSettings(
                parameters.check_estimand(self.tau, self.start),
                parameters.check_option("method", self.method, ("pseudo", "ipcw")) == "ipcw",
                parameters.check_option("link", self.link, ("identity", "log")) == "log",
                parameters.check_flag("time_lost", self.time_lost),
                parameters.check_number("alpha (0.05 for 5%)", self.alpha, 0, 1),
            )
            table, outcome = self._read(X, y, reset=True, arm=settings.weighted)
            regression = regress(settings, *fit_encoder(table, outcome), outcome)
            self.intercept_ = float(regression.coefficients[0])
            self.coef_ = regression.coefficients[1:].copy()
            self._result = replace(regression, warnings=tuple(warnings))
        return self

    def summary(self) -> pd.DataFrame:
        """Return the table of coefficients, on the scale of the link.

        The rows are ``"intercept"`` and the encoded columns. The columns are ``estimate``,
        ``std_error``, ``lower``, ``upper`` and ``p_value``. A coefficient is NaN if it is not
        identified because columns are collinear.
        """
        return coefficient_table(result_of(self))

    def predict(self, X: Any) -> Array:
        """Return each row's RMST, or time lost. The model does not keep it between 0 and tau."""
        regression = result_of(self)
        return regression.predict(regression.encoder.encode(self._read_new(X)))

    def score(self, X: Any, y: Any, sample_weight: None = None) -> float:
        """Return R² for the time restricted to tau, with the censoring weights from ``fit``."""
        parameters.refuse_weights(sample_weight)
        regression = result_of(self)
        table, outcome = self._read(X, y, reset=False, arm=regression.arms is not None)
        return regression.score(regression.encoder.encode(table, allow_unseen=True), outcome)

    def __rmst_report__(self, context: ReportOptions) -> str:
        return regression_report(self, result_of(self), context)
