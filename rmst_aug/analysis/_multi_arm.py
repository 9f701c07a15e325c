"""The final analysis of a trial with any number of arms."""

from typing import Any, Self

import pandas as pd

from rmst_aug._core import Array
from rmst_aug._core.contrasts import contrast
from rmst_aug._core.multiplicity import against_control, all_equal
from rmst_aug._inputs.arms import read_arms
from rmst_aug._inputs.parameters import check_option, refuse_weights
from rmst_aug._sklearn.base import OutcomeEstimator
from rmst_aug._sklearn.results import result_of
from rmst_aug._text.context import Reported, ReportOptions
from rmst_aug._text.display import ShownInNotebook
from rmst_aug.analysis._comparison import compare
from rmst_aug.analysis._family import Family, MultiArmResult, stated_allocation
from rmst_aug.analysis._report import multi_arm_report
from rmst_aug.analysis._settings import AnalysisSettings
from rmst_aug.analysis._tables import arm_table, family_table

__all__ = ["MultiArmRMST"]


class MultiArmRMST(ShownInNotebook, Reported, OutcomeEstimator[MultiArmResult]):
    """Analyse a multi-arm trial by RMST, and control the family-wise type I error at ``alpha``.

    Parameters
    ----------
    tau : float
        The horizon, in the unit of the times.
    control : label, default=None
        The control arm. Comparisons with it need its name, unless the arms are 0, 1, 2, ….
    contrasts : {"control", "pairs"} or dict, default="control"
        Each arm against the control, every pair, or weights that add to 0, as in
        ``{"any dose": {"low": 0.5, "high": 0.5, "placebo": -1}}``.
    multiplicity : {"single-step", "step-down"} or None, default="single-step"
        Both adjustments use the statistics' joint normal distribution. The step-down method can
        reject more hypotheses, but its intervals are the single-step ones. None makes no
        adjustment for multiple comparisons.
    allocation : dict, Series or sequence of float, default=None
        The randomization ratios, by the arms' labels or listed in the order of ``arms_``.
        None uses the observed allocation.
    start, alpha, alternative, margin, variance, center, small_sample
        As in ``AugmentedRMST``. The hypothesis applies to every comparison.
    regressor, censoring_model, survival_model, cv, random_state
        As in ``AugmentedRMST``.
    treated_fraction : float, default=None
        With two arms, the probability of treatment can be given here instead of ``allocation``.

    Attributes
    ----------
    arms_ : tuple
        The control's label, then the others in sorted order.
    global_p_value_ : float
        The p-value of Wald's test that all the arms have the same RMST.
    critical_value_ : float
        The critical value of the simultaneous intervals, on the standard normal scale.
    min_uncensored_ : float or None
        As in ``AugmentedRMST``.
    n_features_in_ : int
        The number of columns of ``X``.
    feature_names_in_ : ndarray of str
        Their names, if they had any.

    References
    ----------
    Hattori S, Uno H (2025). On sample size determination for restricted mean survival time-based
    tests in randomized clinical trials. Biometrical Journal 67(2), e70046. The augmented test
    for two arms, which this package extends to more.

    Dunnett (1955). Journal of the American Statistical Association 50, 1096-1121. Multiple
    comparisons with a control.

    Genz (1992). Journal of Computational and Graphical Statistics 1, 141-149. Multivariate normal
    probabilities.

    Examples
    --------
    >>> from rmst_aug import MultiArmRMST, make_outcome
    >>> from rmst_aug.datasets import load_colon
    >>> colon = load_colon()
    >>> y = make_outcome(colon["time"], colon["status"], arm=colon["rx"])
    >>> test = MultiArmRMST(1825, control="Obs").fit(colon[["nodes", "differ", "extent"]], y)
    >>> test.summary()["p_adjusted"].round(3).tolist()
    [0.817, 0.042]
    """

    def __init__(
        self,
        tau: float,
        *,
        control: Any = None,
        contrasts: Any = "control",
        multiplicity: str | None = "single-step",
        allocation: Any = None,
        start: float = 0.0,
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
        self.control = control
        self.contrasts = contrasts
        self.multiplicity = multiplicity
        self.allocation = allocation
        self.start = start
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
        """Analyse the trial. ``X`` and ``y`` are as in ``AugmentedRMST.fit``."""
        with self._fitting() as warnings:
            settings = AnalysisSettings.of(self)
            table, outcome = self._read(X, y, reset=True, arm=True)
            kind = self.contrasts if isinstance(self.contrasts, str) else None
            # A one-sided test of pairs depends on which arm is subtracted from which.
            one_sided_pairs = kind == "pairs" and self.alternative != "two-sided"
            needs_control = kind == "control" or one_sided_pairs
            arms, members = read_arms(outcome, self.control, needed=needs_control)
            family, allocation = Family.of(self, arms), stated_allocation(self, arms)
            comparison = compare(
                settings, table, outcome, arms, members, family.weights, allocation, warnings
            )
            differences = against_control(len(members))
            self.global_p_value_ = all_equal(
                contrast(comparison.augmented, differences, self.small_sample)
            )
            self.arms_, self.min_uncensored_ = arms.labels, comparison.min_uncensored
            self._result = MultiArmResult(comparison, family, self.global_p_value_)
        return self

    @property
    def estimate_(self) -> pd.Series:
        """Return each comparison's difference in RMST, with the index of ``summary``."""
        return self.summary()["estimate"]

    @property
    def std_error_(self) -> pd.Series:
        """Return each comparison's standard error."""
        return self.summary()["std_error"]

    @property
    def conf_int_(self) -> pd.DataFrame:
        """Return the ``lower`` and ``upper`` limits of each comparison's confidence interval.

        The intervals are simultaneous, unless ``multiplicity`` is None.
        """
        return self.summary()[["lower", "upper"]]

    @property
    def p_value_(self) -> pd.Series:
        """Return each comparison's p-value, adjusted by the ``multiplicity`` method."""
        return self.summary()["p_adjusted"]

    @property
    def critical_value_(self) -> float:
        """Return the critical value of the intervals, on the standard normal scale."""
        return float(result_of(self).tested("augmented")[1].critical_value)

    def summary(self, method: str = "augmented") -> pd.DataFrame:
        """Return a row for each comparison, indexed by (``arm``, ``versus``) or by its name.

        Parameters
        ----------
        method : {"augmented", "unadjusted"}, default="augmented"
            With the covariates, or without.

        Returns
        -------
        table : DataFrame
            ``estimate``, ``std_error``, the simultaneous ``lower`` and ``upper``, the
            comparison's own ``p_value``, and ``p_adjusted``. Compare ``p_adjusted`` with
            ``alpha`` to draw a conclusion.
        """
        return family_table(result_of(self), _check_method(method))

    def arm_summary(self, method: str = "augmented") -> pd.DataFrame:
        """Return each arm's RMST, with the columns of ``restricted_mean``."""
        comparison, method = result_of(self).comparison, _check_method(method)
        comparison.warn_about_arms()
        return arm_table(comparison, method)

    def predict(self, X: Any, arm: Any = None) -> Array:
        """Return each row's differences in RMST under the linear working model.

        The result has shape (n_rows, n_comparisons), or (n_rows,) if there is one comparison. If
        ``arm`` is given, the result is each row's RMST in that arm instead.
        """
        result = result_of(self)
        rmst = result.comparison.predict(self._read_new(X))
        if arm is None:
            weights = result.family.weights
            return rmst @ (weights.T if len(weights) > 1 else weights[0])
        return rmst[:, result.comparison.arms.position(arm)]

    def score(self, X: Any, y: Any, sample_weight: None = None) -> float:
        """Return the fraction of variance that the fitted augmentation removes on these rows.

        The variance is summed over the comparisons. See ``AugmentedRMST.score``.
        """
        refuse_weights(sample_weight)
        result = result_of(self)
        data = self._read(X, y, reset=False, arm=True)
        return result.comparison.score(*data, result.family.weights)

    def __rmst_report__(self, context: ReportOptions) -> str:
        return multi_arm_report(self, result_of(self), context)

    def _used_params(self) -> dict[str, Any]:
        """Return the ``cv`` and ``random_state`` that repeat the last fit."""
        return self._result.comparison.settings.folds


def _check_method(method: Any) -> str:
    return check_option("method", method, ("augmented", "unadjusted"))
