"""The difference as the horizon varies."""

from typing import Any, Self

import numpy as np
import pandas as pd

from rmst_aug._pipelines import fitted_step, steps_of
from rmst_aug._reports.text import percent
from rmst_aug._results import result_of
from rmst_aug._warn import quiet
from rmst_aug.analysis import AugmentedRMST
from rmst_aug.core import Array
from rmst_aug.inputs.adequacy import FEW_AT_RISK
from rmst_aug.inputs.parameters import check_numbers
from rmst_aug.plotting import _style


class HorizonDisplay(_style.Display):
    """The RMST difference and its pointwise interval as tau varies.

    It describes how the effect builds up. Only the pre-specified tau gives a test.

    Parameters
    ----------
    table : DataFrame
        Indexed by tau, with ``estimate``, ``lower`` and ``upper``.
    tau : float
        The pre-specified horizon.
    alpha : float
        One less the intervals' level.

    Attributes
    ----------
    line_ : Line2D
        The estimate.
    band_ : PolyCollection
        The intervals. One-sided ones run to the edge of the axes.
    ax_, figure_
        Where it was drawn.
    """

    def __init__(self, *, table: pd.DataFrame, tau: float, alpha: float) -> None:
        self.table, self.tau, self.alpha = table, tau, alpha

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
    ) -> Self:
        """Fit the analysis again at each horizon, with the same covariates.

        Parameters
        ----------
        estimator : AugmentedRMST
            The fitted analysis.
        X, y
            The data that it was fitted on.
        taus : sequence of float, default=None
            By default, from soon after the first events until 10 are at risk in an arm.
        ax : Axes, default=None
            Where to draw; by default, on a new figure.
        xlabel : str, default="Horizon τ"
            The label of the horizontal axis.
        """
        analysis = fitted_step(estimator, AugmentedRMST)
        for step in steps_of(estimator)[:-1]:
            X = step.transform(X)
        horizons = (
            _horizons(analysis) if taus is None else np.unique(check_numbers("taus", taus, 0))
        )
        adjuster = result_of(analysis).settings.adjuster
        as_fitted = {"margin": 0.0, "random_state": adjuster.seed, "cv": adjuster.cv or 5}
        model = type(analysis)(**analysis.get_params(deep=False) | as_fitted)
        with quiet():
            if not np.isclose(model.fit(X, y).estimate_, analysis.estimate_):
                raise ValueError(
                    "X and y are not the data that the analysis was fitted on. Pass those."
                )
            fits = (model.set_params(tau=tau).fit(X, y) for tau in horizons)
            rows = [(fit.estimate_, *fit.conf_int_) for fit in fits]
        index = pd.Index(horizons, name="tau")
        table = pd.DataFrame(rows, index=index, columns=["estimate", "lower", "upper"])
        return cls(table=table, tau=analysis.tau, alpha=analysis.alpha).plot(ax=ax, xlabel=xlabel)

    def plot(self, ax: Any = None, *, xlabel: str = "Horizon τ") -> Self:
        """Draw on ``ax``, or on a new figure."""
        ax, table = self._axes(ax, 4.2), self.table
        values = np.append(table.to_numpy(), 0.0)
        values = values[np.isfinite(values)]
        room = 0.06 * np.ptp(values)
        limits = values.min() - room, values.max() + room
        self.band_ = ax.fill_between(
            table.index,
            table["lower"].clip(*limits),
            table["upper"].clip(*limits),
            facecolor=_style.SHADE,
            label=f"{percent(1 - self.alpha)} pointwise interval",
        )
        (self.line_,) = ax.plot(table["estimate"], color=_style.DARK, label="Estimate")
        ax.axhline(0, **_style.NULL)
        chosen = ax.axvline(self.tau, label=f"τ = {self.tau:g}", **_style.GUIDE)
        ax.set(ylabel="RMST difference, treated − control", ylim=limits, xlim=(0, None))
        ax.set_xlabel(_style.literal(xlabel, 62))
        _style.legend_above(ax, [self.line_, self.band_, chosen], 3)
        return self


def _horizons(analysis: AugmentedRMST) -> Array:
    curves, tau = (
        [fit.curve for fit in result_of(analysis).curves],
        result_of(analysis).settings.tau,
    )
    first_event = max(min(c.time[c.hazard > 0], default=0.0) for c in curves)
    last = max(tau, min(c.time[max(c.time.size - FEW_AT_RISK, 0)] for c in curves))
    return np.union1d(np.linspace(min(first_event, tau), last, 50)[1:], [tau])
