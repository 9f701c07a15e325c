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
    """Analyse a multi-arm trial by RMST, holding the family-wise error at ``alpha``.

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
        Both adjustments use the statistics' joint normal distribution. Step-down can
        reject more, and keeps the single-step intervals. None adjusts nothing.
    allocation : dict, Series or sequence of float, default=None
        The randomization ratios, by the arms' labels or listed in the order of ``arms_``.
        None uses the observed allocation.
    start, alpha, alternative, margin, variance, center, small_sample
        As in ``AugmentedRMST``. The hypothesis applies to every comparison.
    regressor, censoring_model, survival_model, cv, random_state
        As in ``AugmentedRMST``.
    treated_fraction : float, default=None
        Stands for ``allocation`` if there are two arms.

    Attributes
    ----------
    arms_ : tuple
        The control's label, then the others in sorted order.
    global_p_value_ : float
        The p-value of Wald's test that all the arms have the same RMST.
    critical_value_ : float
        The normal quantile of the simultaneous intervals.
    min_uncensored_ : float or None
        As in ``AugmentedRMST``.
    n_features_in_ : int
        The number of columns of ``X``.
    feature_names_in_ : ndarray of str
        Their names, if they had any.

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
            directed = kind == "pairs" and self.alternative != "two-sided"
            arms, members = read_arms(outcome, self.control, needed=kind == "control" or directed)
            family, allocation = Family.of(self, arms), stated_allocation(self, arms)
            found = compare(
                settings, table, outcome, arms, members, family.weights, allocation, warnings
            )
            differences = against_control(len(members))
            self.global_p_value_ = all_equal(
                contrast(found.augmented, differences, self.small_sample)
            )
            self.arms_, self.min_uncensored_ = arms.labels, found.min_uncensored
            self._result = MultiArmResult(found, family, self.global_p_value_)
        return self

    @property
    def estimate_(self) -> pd.Series:
        """Each comparison's difference in RMST, with the index of ``summary``."""
        return self.summary()["estimate"]

    @property
    def std_error_(self) -> pd.Series:
        """Each comparison's standard error."""
        return self.summary()["std_error"]

    @property
    def conf_int_(self) -> pd.DataFrame:
        """The ``lower`` and ``upper`` ends of the intervals, which hold for all at once."""
        return self.summary()[["lower", "upper"]]

    @property
    def p_value_(self) -> pd.Series:
        """Each comparison's p-value, adjusted by the ``multiplicity`` method."""
        return self.summary()["p_adjusted"]

    @property
    def critical_value_(self) -> float:
        """The normal quantile of the simultaneous intervals."""
        return float(result_of(self).tested("augmented")[1].critical_value)

    def summary(self, method: str = "augmented") -> pd.DataFrame:
        """A row for each comparison, indexed by (``arm``, ``versus``) or by its name.

        Parameters
        ----------
        method : {"augmented", "unadjusted"}, default="augmented"
            With the covariates, or without.

        Returns
        -------
        table : DataFrame
            ``estimate``, ``std_error``, the simultaneous ``lower`` and ``upper``, the
            comparison's own ``p_value``, and ``p_adjusted``, which decides.
        """
        return family_table(result_of(self), _check_method(method))

    def arm_summary(self, method: str = "augmented") -> pd.DataFrame:
        """Each arm's RMST, with the columns of ``restricted_mean``."""
        found, method = result_of(self).comparison, _check_method(method)
        found.warn_about_arms()
        return arm_table(found, method)

    def predict(self, X: Any, arm: Any = None) -> Array:
        """Each row's comparisons under the working model (in columns, if there are several).

        With ``arm``, its RMST in that arm instead.
        """
        result = result_of(self)
        rmst = result.comparison.predict(self._read_new(X))
        if arm is None:
            weights = result.family.weights
            return rmst @ (weights.T if len(weights) > 1 else weights[0])
        return rmst[:, result.comparison.arms.position(arm)]

    def score(self, X: Any, y: Any, sample_weight: None = None) -> float:
        """The fraction of the comparisons' total variance that is removed on these rows."""
        refuse_weights(sample_weight)
        result = result_of(self)
        data = self._read(X, y, reset=False, arm=True)
        return result.comparison.score(*data, result.family.weights)

    def __rmst_report__(self, context: ReportOptions) -> str:
        return multi_arm_report(self, result_of(self), context)

    def _used_params(self) -> dict[str, Any]:
        return self._result.comparison.settings.folds


def _check_method(method: Any) -> str:
    return check_option("method", method, ("augmented", "unadjusted"))
