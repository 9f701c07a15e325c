"""Unadjusted and augmented estimates, side by side."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from rmst_aug._pipelines import fitted_step
from rmst_aug._reports.text import percent
from rmst_aug._results import result_of
from rmst_aug.analysis import AugmentedRMST
from rmst_aug.inputs.parameters import check_option
from rmst_aug.plotting import _style

_TITLES = {
    "difference": "RMST difference, treated − control",
    "ratio": "RMST ratio, treated / control",
    "rmtl_ratio": "Ratio of time lost, treated / control",
}
_LOOKS = {"unadjusted": (_style.LIGHT, "s", "white"), "augmented": (_style.DARK, "o", _style.DARK)}


class ForestDisplay(_style.Display):
    """A forest plot of unadjusted and augmented estimates with their intervals.

    Parameters
    ----------
    table : DataFrame
        A row for each estimate, with ``name``, ``method``, ``estimate``, ``lower`` and
        ``upper``.
    quantity : {"difference", "ratio", "rmtl_ratio"}
        What was estimated. Ratios are drawn on a log scale.
    alpha : float
        One less the intervals' level.
    margins : sequence of float, default=()
        Bounds of non-inferiority to mark.

    Attributes
    ----------
    markers_, intervals_ : list of Line2D
        One for each row. A one-sided interval ends in an arrow.
    ax_, figure_
        Where it was drawn.
    """

    def __init__(
        self, *, table: pd.DataFrame, quantity: str, alpha: float, margins: Any = ()
    ) -> None:
        self.table, self.quantity, self.alpha, self.margins = table, quantity, alpha, margins

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, quantity: str = "difference", ax: Any = None
    ) -> Self:
        """Draw one analysis, or several.

        Parameters
        ----------
        estimator : AugmentedRMST, or a dict of them by name
            Fitted, and with one ``alpha``.
        quantity : {"difference", "ratio", "rmtl_ratio"}, default="difference"
            The contrast to draw.
        ax : Axes, default=None
            Where to draw; by default, on a new figure.
        """
        check_option("quantity", quantity, _TITLES)
        named = estimator if isinstance(estimator, Mapping) else {"": estimator}
        analyses = {name: fitted_step(one, AugmentedRMST) for name, one in named.items()}
        alphas = {analysis.alpha for analysis in analyses.values()}
        if len(alphas) != 1:
            raise ValueError(f"Give analyses that share one alpha, not {sorted(alphas)}.")
        rows, margins = [], set()
        for name, analysis in analyses.items():
            summary = analysis.summary()[["estimate", "lower", "upper"]]
            for method in _style.methods(analysis):
                rows.append({"name": name, "method": method, **summary.loc[method, quantity]})
            if analysis.margin and quantity == "difference":
                margins.add(result_of(analysis).settings.hypothesis.effect_at(0.0))
        table = pd.DataFrame(rows)
        return cls(table=table, quantity=quantity, alpha=alphas.pop(), margins=margins).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure."""
        table, null = self.table, float(self.quantity != "difference")
        labels = [
            _style.literal(
                f"{row.name}, {row.method}" if row.name != "" else row.method.title(), 26
            )
            for row in table.itertuples()
        ]
        row_height = _style.LINE_HEIGHT * (max(_style.count_lines(labels)) + 1.2)
        ax = self._axes(ax, 1.1 + row_height * len(table), width=7.5)
        limits = self._set_scale(ax, null)
        ax.axvline(null, **_style.NULL)
        for margin in self.margins:
            ax.axvline(margin, **_style.GUIDE)

        self.markers_, self.intervals_ = [], []
        for place, row in enumerate(table.itertuples()):
            color, marker, face = _LOOKS[row.method]
            ends = np.clip([row.lower, row.upper], *limits)
            self.intervals_ += ax.plot(ends, [place, place], color=color, linewidth=1.8)
            for end, bound, arrow in zip(ends, (row.lower, row.upper), "<>", strict=True):
                if end != bound:
                    ax.plot(end, place, arrow, color=color, clip_on=False)
            self.markers_ += ax.plot(row.estimate, place, marker, color=color, markerfacecolor=face)
            text = _style.estimate_text(row.estimate, row.lower, row.upper)
            ax.text(1.04, place, text, transform=ax.get_yaxis_transform(), va="center")
        heading = f"Estimate ({percent(1 - self.alpha)} CI)"
        ax.text(1.04, 1, heading, transform=ax.transAxes, va="bottom", weight=700)
        ax.set_yticks(range(len(table)), labels)
        ax.set(xlabel=_TITLES[self.quantity], xlim=limits, ylim=(len(table) - 0.5, -0.5))
        ax.spines["left"].set_visible(False)
        ax.tick_params(axis="y", length=0, pad=10)
        return self

    def _set_scale(self, ax: Any, null: float) -> tuple[float, float]:
        from matplotlib.ticker import MaxNLocator

        shown = np.append(self.table[["estimate", "lower", "upper"]], [null, *self.margins])
        shown = shown[np.isfinite(shown) & ((shown > 0) | (not null))]
        shown = np.log(shown) if null else shown
        room = 0.08 * (np.ptp(shown) or 1.0)
        low, high = shown.min() - room, shown.max() + room
        if null:
            ax.set_xscale("log")
            ax.minorticks_off()
            ax.xaxis.set_major_formatter("{x:g}")
            low, high = np.exp([low, high])
        if not null or high / low < 10:
            ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        return low, high
