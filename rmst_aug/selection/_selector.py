"""Choose covariates by how much variance they remove."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn import get_config
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted

from rmst_aug._core import Array, sizing
from rmst_aug._core.forward import Step, forward_steps, held_out_fractions
from rmst_aug._core.span import Columns, capacity
from rmst_aug._inputs import adequacy, parameters
from rmst_aug._inputs.covariates import fit_encoder, refuse_incomplete
from rmst_aug._inputs.frames import collected, is_polars, to_polars
from rmst_aug._inputs.tables import column_names
from rmst_aug._sklearn.base import OutcomeEstimator
from rmst_aug._sklearn.results import result_of
from rmst_aug._text.context import Reported, ReportOptions
from rmst_aug._text.display import ShownInNotebook
from rmst_aug._text.tables import ResultTable
from rmst_aug._warn import warn
from rmst_aug.exceptions import SmallSampleWarning
from rmst_aug.planning._diagnostics import warn_if_resting_on, warn_if_tiny
from rmst_aug.selection._path import Selection, warn_of_noise
from rmst_aug.selection._report import selection_report
from rmst_aug.selection._rule import SelectionRule

__all__ = ["ForwardE2Selector"]


class ForwardE2Selector(ShownInNotebook, SelectorMixin, Reported, OutcomeEstimator[Selection]):
    """Add, one at a time, the covariate that raises e₂ most. The arm is never read.

    e₂ is Hattori and Uno's measure of what covariates gain. In a trial of n subjects with the
    treated fraction π, adjustment lowers the variance of the RMST difference from σ̃²/n to::

        (σ̃² − π(1 − π) e₂) / n

    The variance reduction, π(1 − π)e₂/σ̃², is the R² of the regression of each subject's influence
    on the RMST on the covariates. All the levels of a categorical column enter together.

    Parameters
    ----------
    tau : float
        The horizon, in the unit of the times.
    start : float, default=0.0
        As in ``AugmentedRMST``.
    n_features_to_select : int or "auto", default="auto"
        How many covariates to choose, those in ``keep`` included; a group counts once.
        ``"auto"`` stops by ``tol``.
    tol : float, default=0.01
        Stop when the best candidate removes less than this fraction of the unadjusted
        variance.
    keep : sequence of str or int, default=None
        Columns or groups that enter first, whatever they gain.
    feature_groups : dict, list of lists or callable, default=None
        Columns that enter together, such as a ``OneHotEncoder``'s: a dict from a group's
        name to its columns, a list of such lists, or a function from a column's name to
        its group's. Columns are given by name or position.
    cv : int or splitter, default=None
        If given, ``tol`` applies to the gain on held-out subjects, with the selection
        repeated in each fold. A number means ``KFold``, shuffled with a fixed seed. Use
        it when candidates are many for the subjects.
    treated_fraction : float, default=0.5
        The fraction of the trial's subjects who will be treated. It scales e₂, and does not change
        the choice.
    variance : {"greenwood", "nelson-aalen", "martingale"}, default="greenwood"
        As in ``AugmentedRMST``.
    center : bool, default=True
        As in ``AugmentedRMST``.

    Attributes
    ----------
    path_ : DataFrame
        A row for each step, with the ``covariate`` that entered, and the ``e2`` and
        ``variance_reduction`` so far. With ``cv``, also ``held_out_reduction``.
    sigma2_ : float
        σ̃², which is n times the variance of the unadjusted difference in a trial of n subjects.
    support_ : ndarray of bool
        Which columns of ``X`` were chosen.
    categorical_features_ : list of str
        The columns of ``X`` that were taken as categorical.
    n_features_in_ : int
        The number of columns of ``X``.
    feature_names_in_ : ndarray of str
        Their names, if they had any.

    References
    ----------
    Hattori S, Uno H (2025). On sample size determination for restricted mean survival time-based
    tests in randomized clinical trials. Biometrical Journal 67(2), e70046.

    Examples
    --------
    >>> from rmst_aug import ForwardE2Selector, make_outcome
    >>> from rmst_aug.datasets import load_colon
    >>> earlier = load_colon().query("rx == 'Obs'")
    >>> y = make_outcome(earlier["time"], earlier["status"])
    >>> X = earlier[["sex", "age", "nodes", "differ", "extent"]]
    >>> list(ForwardE2Selector(tau=1825).fit(X, y).get_feature_names_out())
    ['nodes', 'differ', 'extent']
    """

    _events: int | None = None  # by tau; earlier releases' pickles lack it

    def __init__(
        self,
        tau: float,
        *,
        start: float = 0.0,
        n_features_to_select: int | str = "auto",
        tol: float = 0.01,
        keep: Any = None,
        feature_groups: Any = None,
        cv: Any = None,
        treated_fraction: float = 0.5,
        variance: str = "greenwood",
        center: bool = True,
    ) -> None:
        self.tau = tau
        self.start = start
        self.n_features_to_select = n_features_to_select
        self.tol = tol
        self.keep = keep
        self.feature_groups = feature_groups
        self.cv = cv
        self.treated_fraction = treated_fraction
        self.variance = variance
        self.center = center

    def fit(self, X: Any, y: Any) -> Self:
        """Choose among the columns of ``X``.

        Parameters
        ----------
        X : DataFrame or array of shape (n_subjects, n_candidates)
            Baseline covariates.
        y : structured array or DataFrame of shape (n_subjects,)
            From ``make_outcome``.
        """
        with self._fitting() as warnings:
            self._result = self._select(X, y, warnings)
        return self

    def _select(self, X: Any, y: Any, warnings: list[str]) -> Selection:
        """Run the forward selection, set the fitted attributes, and return what the report needs.

        ``warnings`` is the list that collects this fit's warnings while it runs.
        """
        estimand = parameters.check_estimand(self.tau, self.start, self.variance)
        treated_fraction = parameters.check_fraction(self.treated_fraction)
        table, outcome = self._read(X, y, reset=True)
        encoder, values = fit_encoder(table, outcome)
        names = column_names(table)
        rule = SelectionRule.of(self, names)
        candidates, forced, center = rule.candidates, rule.forced, rule.center

        adequacy.check_variance_choice(outcome.event, estimand.kappa)
        kaplan_meier, residuals = estimand.fit(outcome.time, outcome.event)
        adequacy.check_samples([kaplan_meier])
        adequacy.check_ties([kaplan_meier], estimand.kappa)
        self._events = int(kaplan_meier.n_events)
        groups = rule.groups(encoder.owners)
        steps = forward_steps(Columns(values, center), residuals, groups, forced)
        held_out = None
        if self.cv is not None:
            folds = parameters.read_folds(self.cv, outcome.event, seed=0)
            held_out = held_out_fractions(values, residuals, groups, forced, center, folds)
        taken, judged_reductions = self._take_steps(steps, held_out, rule, len(outcome))

        variance_in_one_arm = float(np.mean(residuals**2))
        self.sigma2_ = sizing.difference_variance(
            variance_in_one_arm, variance_in_one_arm, treated_fraction
        )
        candidate_names, reductions = list(candidates), np.array([step.fraction for step in taken])
        chosen = [candidate_names[step.group] for step in taken]
        path = {
            "covariate": chosen,
            "e2": sizing.e2_from(reductions, self.sigma2_, treated_fraction),
            "variance_reduction": reductions,
        }
        if held_out is not None:
            path["held_out_reduction"] = judged_reductions
        self.path_ = pd.DataFrame(path, index=pd.RangeIndex(1, len(taken) + 1, name="step"))
        self.support_ = np.zeros(len(names), dtype=bool)
        self.support_[[position for name in chosen for position in candidates[name]]] = True
        if held_out is None or rule.wanted is not None:  # held-out gain did not stop the search
            warn_of_noise(taken, len(forced), len(candidates), len(outcome))
        self.categorical_features_ = [c.name for c in encoder.covariates if c.is_categorical]
        return Selection(
            float(kaplan_meier.curve.rmst), tuple(warnings), outcome.event.dtype != bool
        )

    def transform(self, X: Any) -> Any:
        """Return the chosen columns, in the order of ``X``. A DataFrame keeps its dtypes."""
        self._check_fitted()
        X = collected(X)
        table, chosen = self._read_new(X), self.get_support(indices=True)
        output_format = getattr(self, "_sklearn_output_config", {}).get("transform")
        output_format = output_format or get_config()["transform_output"]
        if (
            is_polars(X) and output_format != "pandas"
        ):  # one without columns may have no rows either
            return X[:, chosen.tolist()] if chosen.size else np.empty((len(X), 0))
        if isinstance(table, pd.DataFrame):
            kept = table.iloc[:, chosen].set_axis(self.get_feature_names_out(), axis=1)
            return to_polars(kept) if output_format == "polars" else kept
        refuse_incomplete(table)
        return X.tocsr()[:, chosen] if sparse.issparse(X) else table[:, chosen]

    def summary(self) -> pd.DataFrame:
        """Return ``path_``: the covariate that entered at each step, and the gain so far."""
        self._check_fitted()
        return ResultTable(self.path_.copy())

    def power_path(
        self,
        n: int,
        effect: float,
        *,
        alpha: float = 0.05,
        alternative: str = "two-sided",
        margin: float = 0.0,
    ) -> pd.DataFrame:
        """Return ``path_``, with the ``power`` of ``n`` subjects to detect ``effect`` at each step.

        The standard error is the square root of σ̃²(1 − variance reduction)/n. This is the formula
        of Hattori and Uno, which gives both arms the variance and the censoring of these data. The
        other arguments are those of ``RMSTPowerPlanner``.
        """
        self._check_fitted()
        hypothesis = parameters.check_hypothesis(alpha, alternative, margin, self.tau - self.start)
        possible = sizing.possible_effects(self._result.rmst, self.tau - self.start, 0.0)
        effect = parameters.check_number("effect, to be possible with this tau,", effect, *possible)
        variance = self.sigma2_ * (1 - self.path_["variance_reduction"].to_numpy())
        n = parameters.check_count("n", n, 2)
        power = hypothesis.power(effect, np.sqrt(variance / n))
        smaller_arm = round(n * min(self.treated_fraction, 1 - self.treated_fraction))
        if not warn_if_tiny(smaller_arm, n) and self._events is not None:
            warn_if_resting_on(self._events, "power", "See RMSTPowerPlanner.sample_size_interval.")
        return self.path_.assign(power=power)

    def __rmst_report__(self, context: ReportOptions) -> str:
        selection = result_of(self)
        estimand = parameters.check_estimand(self.tau, self.start, self.variance)
        return selection_report(self, estimand, selection.competing, selection.warnings, context)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return self.support_

    def _take_steps(
        self,
        steps: Iterator[Step],
        held_out: Iterator[float] | None,
        rule: SelectionRule,
        n: int,
    ) -> tuple[list[Step], list[float]]:
        """Return the steps that are taken before the rule stops, and the reduction after each.

        The reduction is the cumulative fraction of the variance removed. It is that on held-out
        subjects if ``held_out`` gives it, and otherwise that on all ``n`` subjects.
        """
        taken, reductions = [], [0.0]
        for number, step in enumerate(steps, start=1):
            reduction = step.fraction if held_out is None else next(held_out)
            optional = rule.is_optional(number)
            if optional and reduction - reductions[-1] < rule.tol:
                break
            if optional and step.rank > capacity(n):
                warn(
                    f"Selection stopped at the most columns that {n} subjects can support, so much "
                    "of the gain is due to chance.",
                    SmallSampleWarning,
                    remedy="Set cv=5 to stop by held-out gain.",
                )
                break
            adequacy.check_capacity(step.rank, n)
            taken.append(step)
            reductions.append(reduction)
            if number == rule.wanted:
                break
        return taken, reductions[1:]
