"""Both survival curves, and the area between them."""

from typing import Any, Self

import numpy as np
import pandas as pd

from rmst_aug._pipelines import fitted_step
from rmst_aug._reports.text import p_value, percent
from rmst_aug._results import result_of
from rmst_aug.analysis import AugmentedRMST
from rmst_aug.core import Array
from rmst_aug.inputs.parameters import check_number
from rmst_aug.plotting import _style

_LABEL_WIDTH = 62
_ROW = 13  # points


class KaplanMeierDisplay(_style.Display):
    """Both Kaplan-Meier curves, with the numbers at risk and the estimated difference.

    The shaded area, less any hatched area, is the unadjusted difference.

    Parameters
    ----------
    curves : list of two DataFrames
        Control, then treated; indexed by time, with ``survival`` and ``at_risk``.
    labels : tuple
        The arms' labels.
    tau : float
        The horizon.
    caption : str
        The text above the curves.

    Attributes
    ----------
    lines_ : list of Line2D
        The control and treated curves.
    areas_ : list of PolyCollection
        Where the treated curve is above the control's, and where it is below.
    ax_, figure_
        Where it was drawn.
    """

    def __init__(
        self, *, curves: list[pd.DataFrame], labels: tuple[Any, Any], tau: float, caption: str
    ) -> None:
        self.curves, self.labels, self.tau, self.caption = curves, labels, tau, caption

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, ax: Any = None, xlabel: str = "Time", max_time: float | None = None
    ) -> Self:
        """Draw the trial that a fitted ``AugmentedRMST`` analysed. See ``plot``."""
        analysis = fitted_step(estimator, AugmentedRMST)
        curves = []
        for fit in result_of(analysis).curves:
            time = np.unique(fit.curve.time)
            columns = {"survival": fit.curve.at(time), "at_risk": fit.at_risk(time)}
            curves.append(pd.DataFrame(columns, index=pd.Index(time, name="time")))
        summary = analysis.summary().xs("difference", level="quantity")
        lines = [f"RMST difference ({percent(1 - analysis.alpha)} CI)"]
        for method in _style.methods(analysis):
            row = summary.loc[method]
            text = _style.estimate_text(row["estimate"], row["lower"], row["upper"])
            test = f", margin {analysis.margin:g}" * bool(analysis.margin)
            lines.append(f"{method.capitalize()}: {text}, {p_value(row['p_value'], 'p')}{test}")
        display = cls(
            curves=curves, labels=analysis.arms_, tau=analysis.tau, caption="\n".join(lines)
        )
        return display.plot(ax=ax, xlabel=xlabel, max_time=max_time)

    def plot(self, ax: Any = None, *, xlabel: str = "Time", max_time: float | None = None) -> Self:
        """Draw on ``ax``, or on a new figure; up to ``max_time``, or the end of follow-up."""
        labels = [_style.literal(label, _LABEL_WIDTH) for label in self.labels]
        ax = self._axes(ax, 4.7 + _style.LINE_HEIGHT * sum(_style.count_lines(labels)))
        end = max(self.tau, *(curve.index[-1] for curve in self.curves))
        if max_time is not None:
            end = check_number("max_time", max_time, self.tau, closed=True)

        self.lines_ = [
            ax.step(np.append(0, c.index), np.append(1, c["survival"]), where="post", **look)[0]
            for c, look in zip(self.curves, _LOOKS, strict=True)
        ]
        steps = np.concatenate([[0, self.tau], *(curve.index for curve in self.curves)])
        # Each step's two corners, so that the areas meet exactly where the curves cross.
        steps = np.unique(steps[steps <= self.tau])
        control, treated = (np.repeat(_survival(curve, steps[:-1]), 2) for curve in self.curves)
        corners = np.repeat(steps, 2)[1:-1]
        self.areas_ = [
            ax.fill_between(corners, control, treated, where=treated >= control, **_GAINED),
            ax.fill_between(corners, control, treated, where=treated < control, **_LOST),
        ]
        ax.axvline(self.tau, **_style.GUIDE)
        ax.annotate(
            f"τ = {self.tau:g}",
            (self.tau, 1),
            xycoords=ax.get_xaxis_transform(),
            xytext=(0, 2),
            textcoords="offset points",
            ha="center",
            va="bottom",
        )
        ax.set(xlim=(0, end * 1.01), ylim=(0, 1.02), ylabel="Survival probability")
        ax.set_xlabel(_style.literal(xlabel, _LABEL_WIDTH))
        ax.set_title(self.caption, loc="left", fontsize="medium", pad=20)
        self._draw_at_risk(ax, labels, end)
        return self

    def _draw_at_risk(self, ax: Any, labels: list[str], end: float) -> None:
        """The table under the axes, whose rows also serve as the legend."""
        from matplotlib.ticker import MaxNLocator
        from matplotlib.transforms import offset_copy

        ticks = np.asarray(MaxNLocator(7, steps=[1, 2, 3, 5, 10]).tick_values(0, end))
        ticks = ticks[ticks <= end]
        ax.set_xticks(ticks)

        def below(transform: Any, points: float) -> Any:
            return offset_copy(transform, ax.figure, y=-points, units="points")

        depth = 30 + _ROW * _style.count_lines([ax.get_xlabel()])[0]
        ax.text(
            0, 0, "Number at risk", transform=below(ax.transAxes, depth - 4), va="top", weight=700
        )
        for curve, label, look in list(zip(self.curves, labels, _LOOKS, strict=True))[::-1]:
            depth += _ROW
            key = below(ax.transAxes, depth + 4.5)
            ax.plot([0, 0.06], [0, 0], transform=key, clip_on=False, **look)
            ax.text(0.075, 0, label, transform=below(ax.transAxes, depth), va="top")
            depth += _ROW * _style.count_lines([label])[0] + 2
            counts = np.append(curve["at_risk"], 0)[np.searchsorted(curve.index, ticks)]
            row = below(ax.get_xaxis_transform(), depth)
            for tick, count in zip(ticks, counts, strict=True):
                ax.text(tick, 0, str(count), transform=row, ha="center", va="top")
            depth += 3


_LOOKS: list[dict[str, Any]] = [
    {"color": _style.LIGHT, "linestyle": (0, (3, 1.2)), "linewidth": 1.6},
    {"color": _style.DARK, "linewidth": 1.6},
]
_GAINED: dict[str, Any] = {"facecolor": _style.SHADE, "linewidth": 0}
_LOST: dict[str, Any] = {"facecolor": "white", "edgecolor": "0.5", "hatch": "////", "linewidth": 0}


def _survival(curve: pd.DataFrame, time: Array) -> Array:
    return np.append(1, curve["survival"])[np.searchsorted(curve.index, time, side="right")]
