"""The difference as the horizon varies."""

from contextlib import nullcontext
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from rmst_aug._core import EVENT, Array
from rmst_aug._core.contrasts import DIFFERENCE, correlation_of
from rmst_aug._core.multiplicity import critical_value
from rmst_aug._inputs.adequacy import FEW_AT_RISK
from rmst_aug._inputs.parameters import check_numbers, check_words
from rmst_aug._sklearn.pipelines import fitted_step, steps_of, two_arm_step, with_parameters
from rmst_aug._sklearn.results import result_of
from rmst_aug._text.markdown import percent
from rmst_aug._warn import quiet
from rmst_aug.analysis._comparison import AnalysisResult
from rmst_aug.analysis._multi_arm import MultiArmRMST
from rmst_aug.analysis._stored_estimate import gives_stored_estimate
from rmst_aug.analysis._two_arm import AugmentedRMST
from rmst_aug.plotting import _style

_FEW_EVENTS = 5  # with fewer in an arm, the normal approximation behind the band is poor


class HorizonDisplay(_style.Display):
    """The RMST difference as tau varies, with pointwise intervals and a simultaneous band.

    The band covers the true difference at all the drawn horizons simultaneously. Its critical
    value is the quantile of the largest absolute z statistic, where the correlation between
    horizons comes from the influence functions. The band and the intervals are two-sided, as in
    the report: their level is 95% for a one-sided 2.5% test.

    Parameters
    ----------
    table : DataFrame
        Indexed by tau, with ``estimate`` and the pointwise ``lower`` and ``upper``.
    tau : float
        The pre-specified horizon.
    alpha : float
        One minus the intervals' confidence level.
    simultaneous : DataFrame, default=None
        The band's ``lower`` and ``upper``, on the same index.
    margin : float, default=None
        The bound of non-inferiority to mark, with its sign.
    naive : bool, default=False
        Whether to say that the intervals ignore the trial's interim looks.

    Attributes
    ----------
    line_ : Line2D
        The estimate.
    band_, simultaneous_band_ : PolyCollection
        The pointwise intervals, and the band.
    margin_ : Line2D or None
        The margin.
    ax_, figure_
        Where it was drawn.

    References
    ----------
    Genz (1992), Journal of Computational and Graphical Statistics 1, 141-149, for multivariate
    normal probabilities.
    """

    simultaneous: pd.DataFrame | None = None
    margin: float | None = None
    naive = False

    def __init__(
        self,
        *,
        table: pd.DataFrame,
        tau: float,
        alpha: float,
        simultaneous: pd.DataFrame | None = None,
        margin: float | None = None,
        naive: bool = False,
    ) -> None:
        self.table, self.tau, self.alpha, self.simultaneous = table, tau, alpha, simultaneous
        self.margin, self.naive = margin, naive

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        taus: Any = None,
        ax: Any = None,
        xlabel: str = "Horizon τ",
        endpoint: str | None = None,
        unit: str | None = None,
    ) -> Self:
        """Fit the analysis again at each horizon, with the same covariates.

        Parameters
        ----------
        estimator : AugmentedRMST
            The fitted analysis.
        X, y
            The data that it was fitted on.
        taus : sequence of float, default=None
            By default, from each arm's fifth event until 10 are at risk in an arm.
        ax : Axes, default=None
            Where to draw; by default, on a new figure.
        xlabel : str, default="Horizon τ"
            The label of the horizontal axis.
        endpoint, unit : str, default=None
            As in ``rmst_aug.report``.
        """
        analysis = two_arm_step(
            fitted_step(estimator, AugmentedRMST, MultiArmRMST), AugmentedRMST, "HorizonDisplay"
        )
        comparison = result_of(analysis)
        for step in steps_of(estimator)[:-1]:
            X = step.transform(X)
        horizons = (
            _default_horizons(comparison)
            if taus is None
            else np.unique(check_numbers("taus", taus, 0))
        )
        model = with_parameters(analysis, margin=0.0, **comparison.settings.folds)
        test, contrasts, psi = replace(comparison.settings.hypothesis, margin=0.0), [], []
        if not gives_stored_estimate(model, X, y, analysis.estimate_, 1e-5 * analysis.std_error_):
            raise ValueError(
                "X and y are not the data that the analysis was fitted on. Pass those."
            )
        # Warn only at the user's first horizon, which has the fewest events, and at their last,
        # which has the fewest at risk. The analysis has already warned about its own horizon.
        horizons_that_warn = (
            () if taus is None else set(horizons[[0, -1]]) - {comparison.settings.tau}
        )
        for tau in horizons:
            with nullcontext() if tau in horizons_that_warn else quiet():
                tested = result_of(with_parameters(model, tau=tau).fit(X, y)).tested(DIFFERENCE)
            contrasts.append(tested)
            psi.append(tested.psi[0])
        # The band uses the quantile of the largest |z|, with the correlation between horizons.
        critical = critical_value(test, correlation_of(np.inner(psi, psi)))
        interval = test.two_sided.interval
        values = [
            np.ravel([contrast.estimate, *interval(contrast), *interval(contrast, critical)])
            for contrast in contrasts
        ]
        columns = ["estimate", "lower", "upper", "lower", "upper"]
        table = pd.DataFrame(values, index=pd.Index(horizons, name="tau"), columns=columns)
        display = cls(
            table=table.iloc[:, :3],
            simultaneous=table.iloc[:, 3:],
            tau=analysis.tau,
            alpha=test.two_sided.alpha,
            margin=comparison.settings.hypothesis.null or None,
            naive=comparison.naive,
        )
        return display.plot(ax=ax, xlabel=xlabel, endpoint=endpoint, unit=unit)

    def plot(
        self,
        ax: Any = None,
        *,
        xlabel: str = "Horizon τ",
        endpoint: str | None = None,
        unit: str | None = None,
    ) -> Self:
        """Draw on ``ax``, or on a new figure."""
        check_words(endpoint, unit)
        ax, table, level = self._axes(ax, 4.4), self.table, percent(1 - self.alpha)
        values = np.append(
            pd.concat([table, self.simultaneous], axis=1).to_numpy(), [0, self.margin or 0]
        )
        values = values[np.isfinite(values)]
        padding = 0.06 * np.ptp(values)
        limits = values.min() - padding, values.max() + padding
        table, bands = table.clip(*limits), []
        if self.simultaneous is not None:
            style = {
                "facecolor": "#eef2f6",
                "edgecolor": "0.5",
                "linestyle": "--",
                "linewidth": 0.8,
            }
            limits_by_tau = self.simultaneous.clip(*limits).to_numpy().T
            label = f"{level} simultaneous band"
            self.simultaneous_band_ = ax.fill_between(
                table.index, *limits_by_tau, label=label, **style
            )
            bands.append(self.simultaneous_band_)
        ends, label = (table["lower"], table["upper"]), f"{level} pointwise interval"
        self.band_ = ax.fill_between(table.index, *ends, facecolor="#c3cedb", label=label)
        (self.line_,) = ax.plot(table["estimate"], color=_style.DARK, label="Estimate")
        ax.axhline(0, **_style.NULL)
        chosen = ax.axvline(self.tau, label=f"τ = {self.tau:g}", **_style.GUIDE)
        self.margin_ = None
        if self.margin:
            label = f"{_style.margin_text(self.margin)}, set for τ = {self.tau:g}"
            self.margin_ = ax.axhline(self.margin, color=_style.LIGHT, ls="-.", label=label)
        ax.set(ylim=limits, xlim=(0, None))
        ax.set_ylabel(_style.titled("RMST difference, treated − control", endpoint, unit, 42))
        ax.set_xlabel(_style.titled(xlabel, None, unit))
        handles = [self.line_, chosen, *filter(None, [self.margin_]), self.band_, *bands]
        legend = _style.legend_above(ax, handles, 2)
        legend.set_title(_style.NAIVE if self.naive else "")
        return self


def _default_horizons(comparison: AnalysisResult) -> Array:
    """Return about 50 evenly spaced horizons, with the analysis's own tau among them.

    They start after each arm's fifth event, so that the normal approximation can hold. They end
    when ten subjects are left at risk in an arm. The range is widened to reach tau if necessary.
    """
    tau, times = comparison.settings.tau, [fit.curve.time for fit in comparison.curves]
    events = [time[fit.event == EVENT] for time, fit in zip(times, comparison.curves, strict=True)]
    first = max(
        comparison.settings.start, *(max(time[:_FEW_EVENTS], default=0.0) for time in events)
    )
    last = max(tau, min(time[max(time.size - FEW_AT_RISK, 0)] for time in times))
    return np.union1d(np.linspace(min(first, tau), last, 50)[1:], [tau])
