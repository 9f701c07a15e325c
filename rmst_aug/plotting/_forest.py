"""Unadjusted and augmented estimates, side by side."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from rmst_aug._core.hypothesis import Hypothesis
from rmst_aug._inputs.parameters import check_option, check_words
from rmst_aug._sklearn.pipelines import fitted_step
from rmst_aug._sklearn.results import result_of
from rmst_aug._text.markdown import p_value, percent
from rmst_aug.analysis._family import MultiComparison
from rmst_aug.analysis._multi_arm import MultiArmRMST
from rmst_aug.analysis._subgroups import SubgroupResult
from rmst_aug.analysis._tables import family_table, two_arm_table
from rmst_aug.analysis._two_arm import AugmentedRMST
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
        ``upper``, and perhaps a ``note`` to print under it.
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
        cls,
        estimator: Any,
        *,
        quantity: str = "difference",
        ax: Any = None,
        endpoint: str | None = None,
        unit: str | None = None,
    ) -> Self:
        """Draw one analysis, several, or the subgroups of one.

        Parameters
        ----------
        estimator : AugmentedRMST, MultiArmRMST or SubgroupResult, or a dict of them by name
            Fitted, and with one ``alpha``.
        quantity : {"difference", "ratio", "rmtl_ratio"}, default="difference"
            The contrast to draw. Only ``AugmentedRMST`` has ratios.
        ax : Axes, default=None
            Where to draw; by default, on a new figure.
        endpoint, unit : str, default=None
            As in ``rmst_aug.report``.
        """
        check_option("quantity", quantity, _TITLES)
        named = estimator if isinstance(estimator, Mapping) else {"": estimator}
        drawn = [_rows(str(name), one, quantity) for name, one in named.items()]
        alphas = {test.alpha for _, test in drawn}
        if len(alphas) != 1:
            raise ValueError(f"Give analyses that share one alpha, not {sorted(alphas)}.")
        margins = {test.null for _, test in drawn if test.margin and quantity == "difference"}
        table = pd.DataFrame([row for rows, _ in drawn for row in rows])
        display = cls(table=table, quantity=quantity, alpha=alphas.pop(), margins=margins)
        return display.plot(ax=ax, endpoint=endpoint, unit=unit)

    def plot(self, ax: Any = None, *, endpoint: str | None = None, unit: str | None = None) -> Self:
        """Draw on ``ax``, or on a new figure."""
        check_words(endpoint, unit)
        table, null = self.table, float(self.quantity != "difference")
        one_method = table["method"].nunique() == 1
        labels = [_label(row.name, row.method, one_method) for row in table.itertuples()]
        row_height = _style.LINE_HEIGHT * (
            max(*_style.count_lines(labels), 1 + ("note" in table)) + 1
        )
        ax = self._axes(ax, 1.4 + row_height * len(table), width=7.5)
        limits = self._set_scale(ax, null)
        ax.axvline(null, **_style.NULL)
        for margin in self.margins:
            ax.axvline(margin, **_style.GUIDE)
            _style.label_above(ax, margin, f"Margin {margin:g}".replace("-", "−"))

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
            if isinstance(note := getattr(row, "note", None), str):
                text = note if np.isnan(row.estimate) else f"{text}\n{note}"
            ax.text(1.04, place, text, transform=ax.get_yaxis_transform(), va="center")
        heading = f"Estimate ({percent(1 - self.alpha)} CI)"
        ax.text(1.04, 1, heading, transform=ax.transAxes, va="bottom", weight=700)
        ax.set_yticks(range(len(table)), labels)
        title = _TITLES[self.quantity]
        if "several" in table:
            title = "RMST difference"
        ax.set_xlabel(_style.titled(title, endpoint, None if null else unit, 46))
        ax.set(xlim=limits, ylim=(len(table) - 0.5, -0.5))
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


def _label(name: str, method: str, one_method: bool) -> str:
    if not name:
        return method.title()
    return _style.literal(name if one_method else f"{name}, {method}")


def _rows(name: str, fitted: Any, quantity: str) -> tuple[list[dict[str, Any]], Hypothesis]:
    subgroups = isinstance(fitted, SubgroupResult)
    result = result_of(fitted if subgroups else fitted_step(fitted, AugmentedRMST, MultiArmRMST))
    several = isinstance(result, MultiComparison)
    if quantity != "difference" and (several or subgroups):
        raise ValueError("Several arms and subgroups have only differences. Leave quantity out.")

    def row(title: str, method: str, values: Any, **more: Any) -> dict[str, Any]:
        title = ": ".join(filter(None, (name, title)))
        return {"name": title, "method": method, **values[["estimate", "lower", "upper"]], **more}

    if several:
        tables = {method: family_table(result, method) for method in result.comparison.methods}
        titles = enumerate(result.family.titles)
        rows = [
            row(title, m, table.iloc[k], several=True)
            for k, title in titles
            for m, table in tables.items()
        ]
        return rows, result.comparison.settings.hypothesis
    summary = two_arm_table(result)
    if not subgroups:
        naive = {"note": "naive: ignores the looks"} if result.naive else {}
        rows = [row("", m, summary.loc[m, quantity], **naive) for m in result.methods]
        return rows, result.settings.hypothesis
    method = list(result.methods)[-1]
    rows = [row(f"All (n = {result.augmented.sizes.sum()})", method, summary.loc[method, quantity])]
    for variable, levels in fitted.table.groupby(level="variable", sort=False):
        for place, ((_, level), values) in enumerate(levels.iterrows(), start=1):
            chance, note = fitted.interaction[variable], None
            if place == len(levels) and not np.isnan(chance):
                note = f"interaction {p_value(chance, 'p')}"
            if np.isnan(values["estimate"]):
                note = "\n".join(filter(None, ("not estimable", note)))
            rows.append(
                row(f"{variable} = {level} (n = {values['subjects']})", method, values, note=note)
            )
    return rows, result.settings.hypothesis
