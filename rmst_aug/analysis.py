"""The final analysis of a two-arm trial."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from rmst_aug._adjustment import Adjuster
from rmst_aug._base import OutcomeEstimator
from rmst_aug._reports.analysis import analysis_report
from rmst_aug._reports.table import ResultTable
from rmst_aug._warn import warn
from rmst_aug.core import Array
from rmst_aug.core.augmentation import DIFFERENCE, Estimates, TwoArms, held_out_influence
from rmst_aug.core.hypothesis import TEST_RESULTS, Hypothesis
from rmst_aug.core.span import Span, share_removed
from rmst_aug.exceptions import FewEventsWarning
from rmst_aug.inputs import adequacy, parameters
from rmst_aug.inputs.arms import read_arms
from rmst_aug.inputs.covariates import fit_encoder

__all__ = ["AugmentedRMST"]

_REVERSED = {"two-sided": "two-sided", "greater": "less", "less": "greater"}
# The correction is of order columns/subjects: past this many to one it is not worth computing.
_AMPLE = 1000


@dataclass(frozen=True)
class _Settings:
    tau: float
    hypothesis: Hypothesis
    treated_fraction: float | None
    kappa: float
    small_sample: bool
    adjuster: Adjuster


class AugmentedRMST(OutcomeEstimator):
    """Compare two randomized arms by RMST, using baseline covariates to gain precision.

    Parameters
    ----------
    tau : float
        The horizon, in the unit of the times. Fix it before seeing the outcomes.
    control : label, default=None
        The control arm. It may be left out only if the arms are 0/1 or booleans.
    alpha : float, default=0.05
        The test's level. It is never halved: the usual one-sided test has 0.025.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        About the difference, treated − control. The interval follows it.
    margin : float, default=0.0
        Makes a one-sided test one of non-inferiority. The null hypothesis is then
        difference ≤ −margin for ``"greater"``, and difference ≥ margin for ``"less"``.
    treated_fraction : float, default=None
        The probability of being randomized to treatment. None uses the observed share.
    variance : {"greenwood", "nelson-aalen", "martingale"}, default="greenwood"
        The default matches R's survRM2, and is the only one that is right with tied times.
    center : bool, default=True
        Subtract the covariates' means, so that their origin does not matter.
    small_sample : bool, default=False
        Use leave-one-out residuals and Student's t, which hold the level in small trials.
    regressor : scikit-learn regressor, default=None
        Its out-of-fold prediction from the encoded covariates becomes one more covariate.
    cv : int or splitter, default=5
        The regressor's folds. A number means shuffled ``KFold``.
    random_state : int, NumPy generator or None, default=None
        Seeds those folds, and the regressor if it has no seed of its own.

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
        ĉ, by encoded column. A regressor's column, if it was kept, is ``"regressor"``.
    variance_reduction_ : float
        The share of the unadjusted variance that the covariates removed.
    arms_ : tuple
        The labels of the control and treated arms.
    n_features_in_ : int
        The number of columns of ``X``.
    feature_names_in_ : ndarray of str
        Their names, if they had any.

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
        control: Any = None,
        alpha: float = 0.05,
        alternative: str = "two-sided",
        margin: float = 0.0,
        treated_fraction: float | None = None,
        variance: str = "greenwood",
        center: bool = True,
        small_sample: bool = False,
        regressor: Any = None,
        cv: Any = 5,
        random_state: Any = None,
    ) -> None:
        self.tau = tau
        self.control = control
        self.alpha = alpha
        self.alternative = alternative
        self.margin = margin
        self.treated_fraction = treated_fraction
        self.variance = variance
        self.center = center
        self.small_sample = small_sample
        self.regressor = regressor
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
        self._start_fit()
        self._settings = settings = self._check_settings()
        table, outcome = self._read(X, y, reset=True, arm=True)
        encoder, values = fit_encoder(table, outcome)
        self._arms, treated = read_arms(outcome, self.control)

        time, event = outcome.time, outcome.event
        arms = TwoArms(
            time, event, treated, settings.tau, settings.kappa, settings.treated_fraction
        )
        adequacy.check_samples(arms.curves, self._arms.labels)
        self._adjustment, span, values = settings.adjuster.fit(
            encoder, values, arms.residuals, event
        )
        centered = span if self.center else Span(values, center=True)
        adequacy.check_randomized(arms, treated, centered, encoder)

        self._unadjusted = arms.unadjusted(settings.small_sample)
        if settings.small_sample or arms.sizes.min() >= _AMPLE * (span.rank + 1):
            (self._augmented,), self._beta = arms.augmented(span, settings.small_sample)
        else:
            (self._augmented, corrected), self._beta = arms.augmented(span, False, True)
            ratio = self._half_width(corrected) / self._half_width(self._augmented)
            adequacy.check_widening(ratio, span.rank, len(outcome))

        self._curves, self._shares = arms.curves, arms.shares
        estimate, error, lower, upper, p_value = self._difference_row(self._augmented)
        self.estimate_, self.std_error_, self.p_value_ = estimate, error, p_value
        self.conf_int_ = (lower, upper)
        self.variance_reduction_ = (
            1 - float(error / self._unadjusted.spread()[0]) ** 2 if span.rank else 0.0
        )
        self.arms_ = self._arms.labels
        self._finish_fit()
        return self

    @property
    def augmentation_coef_(self) -> pd.Series:
        """ĉ, by encoded column."""
        self._check_fitted()
        return pd.Series(self._coef(), index=self._adjustment.names)

    def summary(self) -> pd.DataFrame:
        """Each arm's RMST and three contrasts, unadjusted and augmented.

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
        self._check_fitted()
        rows = {}
        for method, found in (("unadjusted", self._unadjusted), ("augmented", self._augmented)):
            rows[method, "control"] = self._arm_row(found, 0)
            rows[method, "treated"] = self._arm_row(found, 1)
            rows[method, "difference"] = self._difference_row(found)
            rows[method, "ratio"] = self._ratio_row(found, time_lost=False)
            rows[method, "rmtl_ratio"] = self._ratio_row(found, time_lost=True)
        index = pd.MultiIndex.from_tuples(rows, names=["method", "quantity"])
        table = ResultTable(list(rows.values()), index=index, columns=list(TEST_RESULTS))
        if table["estimate"].isna().any():
            warn(
                "A ratio is NaN, because an arm's RMST or time lost is not above 0. Report the "
                "difference instead.",
                FewEventsWarning,
            )
        return table

    def predict(self, X: Any, arm: Any = None) -> Array:
        """Each row's RMST difference under the linear working model.

        The test does not rely on this model, and its values can leave [0, tau].

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_covariates)
            The columns used in ``fit``.
        arm : label, default=None
            Give each row's RMST under this arm instead.
        """
        self._check_fitted()
        deviations = self._adjustment.columns(self._read_new(X)) - self._adjustment.mean
        rmst = self._augmented.rmst + deviations @ self._beta.T
        return rmst @ DIFFERENCE if arm is None else rmst[:, self._arms.position(arm)]

    def score(self, X: Any, y: Any) -> float:
        """The share of variance that the fitted augmentation removes on these rows.

        It is 0 without covariates and can be negative. The curves and coefficients come
        from ``fit``, so any fold can be scored. It does not reward a large effect.
        """
        self._check_fitted()
        table, outcome = self._read(X, y, reset=False, arm=True)
        treated = self._arms.treated(outcome)
        values = self._adjustment.columns(table, allow_unseen=True) - self._adjustment.offset
        influence = held_out_influence(self._curves, outcome.time, outcome.event, treated)
        removed = (treated - self._shares[1]) * (values @ self._coef())
        return share_removed(influence, influence - removed)

    def report(self) -> str:
        """The analysis, its options and its result, as Markdown."""
        self._check_fitted()
        return analysis_report(self)

    def _check_settings(self) -> _Settings:
        tau, fraction = parameters.check_tau(self.tau), self.treated_fraction
        return _Settings(
            tau,
            parameters.check_hypothesis(self.alpha, self.alternative, self.margin, tau),
            None if fraction is None else parameters.check_fraction(fraction),
            parameters.check_variance(self.variance),
            parameters.check_flag("small_sample", self.small_sample),
            Adjuster.of(self),
        )

    def _coef(self) -> Array:
        return (1 / self._shares) @ self._beta

    def _half_width(self, found: Estimates) -> float:
        error, df = found.spread()
        return float(self._settings.hypothesis.critical_value(df) * error)

    def _difference_row(self, found: Estimates) -> list[float]:
        return list(map(float, self._settings.hypothesis.test(found.difference, *found.spread())))

    def _arm_row(self, found: Estimates, arm: int) -> list[float]:
        error, df = found.spread(np.eye(2)[arm])
        lower, upper = Hypothesis(self.alpha).interval(found.rmst[arm], error, df)
        return [found.rmst[arm], error, lower, upper, np.nan]

    def _ratio_row(self, found: Estimates, time_lost: bool) -> list[float]:
        hypothesis = replace(self._settings.hypothesis, margin=0.0)
        if time_lost:
            hypothesis = replace(hypothesis, alternative=_REVERSED[hypothesis.alternative])
        log_ratio = found.log_ratio(self._settings.tau if time_lost else None)
        estimate, error, lower, upper, p_value = hypothesis.test(*log_ratio)
        with np.errstate(over="ignore"):
            estimate, lower, upper = np.exp([estimate, lower, upper])
        return [estimate, error, lower, upper, np.nan if self.margin else p_value]
