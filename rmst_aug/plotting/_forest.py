"""Unadjusted and augmented estimates, side by side."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from rmst_aug._inputs.parameters import check_option, check_words
from rmst_aug._text.markdown import percent
from rmst_aug.plotting import _style
from rmst_aug.plotting._forest_rows import Listed
from rmst_aug.plotting._forest_text import ForestText

_TITLES = {
    "difference": "RMST difference, treated − control",
    "ratio": "RMST ratio, treated / control",
    "rmtl_ratio": "Ratio of time lost, treated / control",
}
_PLOT_WIDTH = 2.7  # inches, at least, between the columns of text
# The colour, the marker and the marker's fill.
_METHOD_STYLES = {
    "unadjusted": (_style.LIGHT, "s", "white"),
    "augmented": (_style.DARK, "o", _style.DARK),
}


class ForestDisplay(_style.Display):
    """A forest plot of unadjusted and augmented estimates with their intervals.

    The intervals are the report's, so those of a one-sided 2.5% test are two-sided 95% ones.
    Subgroups have each arm's events and subjects, and each variable its interaction p-value.

    Parameters
    ----------
    table : DataFrame
        A row for each estimate, with ``name``, ``method``, ``estimate``, ``lower`` and
        ``upper``, and perhaps a ``note`` to print under it.
    quantity : {"difference", "ratio", "rmtl_ratio"}
        What was estimated. Ratios are drawn on a log scale.
    alpha : float
        One minus the intervals' confidence level.
    margins : sequence of float, default=()
        Bounds of non-inferiority to mark.
    multi_arm, simultaneous : bool, default=False
        Whether the rows name their own arms, and whether their intervals hold together.
    footnote : str, default=""
        The text under the plot.

    Attributes
    ----------
    markers_, intervals_ : list of Line2D
        One for each row. An interval that leaves the axes ends in an arrow.
    ax_, figure_
        Where it was drawn.
    """

    multi_arm, simultaneous, footnote = False, False, ""

    def __init__(
        self,
        *,
        table: pd.DataFrame,
        quantity: str,
        alpha: float,
        margins: Any = (),
        multi_arm: bool = False,
        simultaneous: bool = False,
        footnote: str = "",
    ) -> None:
        self.table, self.quantity, self.alpha, self.margins = table, quantity, alpha, margins
        self.multi_arm, self.simultaneous, self.footnote = multi_arm, simultaneous, footnote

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
        """Draw one analysis, a dict of them, or the subgroups of one.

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
        analyses = [Listed.of(str(name), listed, quantity) for name, listed in named.items()]
        tests = [listed.layout.found.settings.hypothesis for listed in analyses]
        alphas = {test.alpha for test in tests}
        if len(alphas) != 1 and len({test.two_sided.alpha for test in tests}) != 1:
            raise ValueError(f"Give analyses that share one alpha, not {sorted(alphas)}.")
        kinds = [_interval_kind(listed) for listed in analyses]
        for listed, kind in zip(analyses, kinds, strict=True):
            if kind == kinds[0]:  # the column's title describes the first analysis's intervals
                continue
            for row in listed.rows:
                row["note"] = "\n".join(filter(None, (row.get("note"), _interval_name(*kind))))
        display = cls(
            table=pd.DataFrame([row for listed in analyses for row in listed.rows]),
            quantity=quantity,
            alpha=kinds[0][0],
            margins={test.null for test in tests if test.margin and quantity == "difference"},
            multi_arm=any(listed.layout.multi_arm for listed in analyses),
            simultaneous=kinds[0][1],
            footnote=_footnote(dict(zip(named, analyses, strict=True)), unit),
        )
        return display.plot(ax=ax, endpoint=endpoint, unit=unit)

    def plot(self, ax: Any = None, *, endpoint: str | None = None, unit: str | None = None) -> Self:
        """Draw on ``ax``, or on a new figure."""
        check_words(endpoint, unit)
        table, is_ratio = self.table, self.quantity != "difference"
        null = 1.0 if is_ratio else 0.0
        interval = _interval_name(self.alpha, self.simultaneous)
        gap = "\n" if self.simultaneous else " "
        text = ForestText(table, f"Estimate{gap}({interval})")
        width = max(_style.WIDTH, (text.left + text.right) / 72 + _PLOT_WIDTH)
        footnote = "\n".join(_style.literal(x, int(12 * width)) for x in self.footnote.splitlines())
        title = "RMST difference" if self.multi_arm else _TITLES[self.quantity]
        title = _style.titled(title, endpoint, None if is_ratio else unit, 46)
        lines = text.depth + sum(_style.count_lines([title, footnote]))
        ax = self._axes(ax, 1.0 + _style.LINE_HEIGHT * lines, width)
        limits = self._set_scale(ax, null, is_ratio)
        ax.axvline(null, **_style.NULL)
        for k, margin in enumerate(sorted(self.margins)):
            ax.axvline(margin, **_style.GUIDE)
            name = _style.label_above(
                ax, margin, _style.margin_text(margin), "left" if margin < 0 else "right"
            )
            name.xyann = 0, 2 + 13 * k

        self.markers_, self.intervals_ = [], []
        for place, row in zip(text.places, table.itertuples(), strict=True):
            color, marker, face = _METHOD_STYLES[row.method]
            ends = np.clip([row.lower, row.upper], *limits)
            self.intervals_ += ax.plot(ends, [place, place], color=color, linewidth=1.8)
            for end, bound, arrow in zip(ends, (row.lower, row.upper), "<>", strict=True):
                if end != bound and not np.isnan(bound):
                    ax.plot(end, place, arrow, color=color, clip_on=False)
            self.markers_ += ax.plot(row.estimate, place, marker, color=color, markerfacecolor=face)
        text.draw(ax)
        ax.set(xlim=limits, ylim=(text.depth + 0.2, -0.2), xlabel=title)
        ax.spines["left"].set_visible(False)
        if footnote:
            below = -text.left, -30 - 13 * _style.count_lines([title])[0]
            _style.text_at(ax, footnote, (0, 0), below, va="top", fontsize="small")
        return self

    def _set_scale(self, ax: Any, null: float, is_ratio: bool) -> tuple[float, float]:
        """Set the horizontal axis's scale and ticks, and return its limits.

        The limits hold every finite estimate and confidence limit, the ``null`` and the margins.
        Ratios have a log scale.
        """
        from matplotlib.ticker import MaxNLocator

        shown = np.append(self.table[["estimate", "lower", "upper"]], [null, *self.margins])
        shown = shown[np.isfinite(shown)]
        if is_ratio:
            shown = np.log(shown[shown > 0])
        padding = 0.08 * (np.ptp(shown) or 1.0)
        low, high = shown.min() - padding, shown.max() + padding
        if is_ratio:
            ax.set_xscale("log")
            ax.minorticks_off()
            ax.xaxis.set_major_formatter("{x:g}")
            low, high = np.exp([low, high])
        if not is_ratio or high / low < 10:
            ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        return low, high


def _interval_kind(listed: Listed) -> tuple[float, bool]:
    """Return the two-sided alpha of an analysis's intervals, and whether they are simultaneous."""
    test, family = listed.layout.found.settings.hypothesis, listed.layout.family
    return test.two_sided.alpha, family.multiplicity is not None and len(family.weights) > 1


def _interval_name(alpha: float, simultaneous: bool) -> str:
    """Return the intervals' name, such as "95% CI" or "simultaneous 95% CI"."""
    name = f"{percent(1 - alpha)} CI"
    return f"simultaneous {name}" if simultaneous else name


def _footnote(drawn: dict[Any, Listed], unit: str | None) -> str:
    """Return the note on each analysis's horizon and arms, or one note if they all share it."""
    notes = {}
    for name, listed in drawn.items():
        settings = listed.layout.found.settings
        horizon = f"RMST from {settings.start:g} to" if settings.start else "RMST up to"
        notes[name] = f"{horizon} τ = {settings.tau:g}{f' {unit}' if unit else ''}.{listed.key}"
    distinct_notes = set(notes.values())
    if len(distinct_notes) == 1:
        return distinct_notes.pop()
    return "\n".join(f"{name}: {note}" for name, note in notes.items())
