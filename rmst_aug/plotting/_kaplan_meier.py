"""Every arm's survival curve, and the area between two."""

from typing import Any, Self

import numpy as np
import pandas as pd

from rmst_aug._core import Array
from rmst_aug._core.contrasts import DIFFERENCE
from rmst_aug._core.kaplan_meier import KaplanMeier
from rmst_aug._inputs.parameters import check_number, check_words
from rmst_aug._sklearn.pipelines import fitted_step
from rmst_aug._sklearn.results import result_of
from rmst_aug._text.markdown import p_value, percent
from rmst_aug.analysis._comparison import Comparison
from rmst_aug.analysis._family import MultiComparison
from rmst_aug.analysis._multi_arm import MultiArmRMST
from rmst_aug.analysis._report import method_title
from rmst_aug.analysis._tables import family_table
from rmst_aug.analysis._two_arm import AugmentedRMST
from rmst_aug.plotting import _style

_LABEL_WIDTH = 62
_ROW = 13  # points
_MOST_MARKS = 1000  # on one curve; more would lie on top of one another
_GAINED: dict[str, Any] = {"facecolor": _style.SHADE, "linewidth": 0}
_LOST: dict[str, Any] = {"facecolor": "white", "edgecolor": "0.5", "hatch": "////", "linewidth": 0}


class KaplanMeierDisplay(_style.Display):
    """The Kaplan-Meier curves, with censoring marks, the numbers at risk and the estimates.

    With two arms the shaded area, less any hatched area, is the unadjusted difference. With
    competing events the curves are one less the cumulative incidence of the event of interest.

    Parameters
    ----------
    curves : list of DataFrames
        The control's first; indexed by time, with ``survival``, ``at_risk`` and perhaps
        whether anyone was ``censored`` then.
    labels : tuple
        The arms' labels.
    tau : float
        The horizon.
    caption : str
        The text above the curves.
    start : float, default=0.0
        Where the window opens.
    competing : bool, default=False
        Whether there are competing events.

    Attributes
    ----------
    lines_, marks_ : list of Line2D
        Each arm's curve, and its censoring marks.
    areas_ : list of PolyCollection
        With two arms, where the treated curve is above the control's, and where it is below.
    ax_, figure_
        Where it was drawn.
    """

    start, competing = 0.0, False

    def __init__(
        self,
        *,
        curves: list[pd.DataFrame],
        labels: tuple[Any, ...],
        tau: float,
        caption: str,
        start: float = 0.0,
        competing: bool = False,
    ) -> None:
        self.curves, self.labels, self.tau, self.caption = curves, labels, tau, caption
        self.start, self.competing = start, competing

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        ax: Any = None,
        xlabel: str = "Time",
        max_time: float | None = None,
        endpoint: str | None = None,
        unit: str | None = None,
    ) -> Self:
        """Draw the trial of a fitted ``AugmentedRMST`` or ``MultiArmRMST``. See ``plot``."""
        result = result_of(fitted_step(estimator, AugmentedRMST, MultiArmRMST))
        several = isinstance(result, MultiComparison)
        found: Comparison = result.comparison if several else result
        test = found.settings.hypothesis
        level = f"{percent(1 - test.alpha)}{' one-sided' * (test.sides == 1)} CI"
        heading = f"RMST difference{f' in {unit}' if unit else ''} ({level})"
        heading += f", margin {test.margin:g}" * bool(test.margin)
        lines = _family_lines(result) if several else _method_lines(found)
        if several and result.family.multiplicity:
            heading += ", adjusted for multiplicity"
        display = cls(
            curves=[_table(fit) for fit in found.curves],
            labels=found.arms.labels,
            tau=found.settings.tau,
            caption="\n".join(_style.literal(line, 72) for line in [heading, *lines]),
            start=found.settings.start,
            competing=found.competing,
        )
        return display.plot(ax=ax, xlabel=xlabel, max_time=max_time, endpoint=endpoint, unit=unit)

    def plot(
        self,
        ax: Any = None,
        *,
        xlabel: str = "Time",
        max_time: float | None = None,
        endpoint: str | None = None,
        unit: str | None = None,
    ) -> Self:
        """Draw on ``ax``, or on a new figure; up to ``max_time``, or the end of follow-up.

        ``endpoint`` and ``unit`` name the axes, as in ``rmst_aug.report``.
        """
        check_words(endpoint, unit)
        labels = [_style.literal(label, _LABEL_WIDTH) for label in self.labels]
        lines = sum(_style.count_lines([*labels, self.caption])) + 1.4 * len(labels)
        ax = self._axes(ax, 3.7 + _style.LINE_HEIGHT * lines)
        end = max(self.tau, *(curve.index[-1] for curve in self.curves))
        if max_time is not None:
            end = check_number("max_time", max_time, self.tau, closed=True)

        self.lines_, self.marks_ = [], []
        for arm, curve in enumerate(self.curves):
            look = _style.arm_look(arm)
            corners = np.append(0, curve.index), np.append(1, curve["survival"])
            self.lines_ += ax.step(*corners, where="post", **look)
            marked = (
                curve["survival"][curve["censored"]]
                if "censored" in curve
                else curve["survival"][:0]
            )
            marked = marked.iloc[:: len(marked) // _MOST_MARKS + 1]
            self.marks_ += ax.plot(
                marked.index, marked, "|", color=look["color"], markersize=5, mew=0.7
            )
        self.areas_ = self._shade(ax) if len(self.curves) == 2 else []
        for name, time in [("start", self.start)] * bool(self.start) + [("τ", self.tau)]:
            ax.axvline(time, **_style.GUIDE)
            _style.label_above(ax, time, f"{name} = {time:g}")
        ax.set(xlim=(0, end * 1.01), ylim=(0, 1.02))
        chance = "Event-free probability" if endpoint else "Survival probability"
        if self.competing:
            chance = "1 − cumulative incidence"
        ax.set_ylabel(_style.titled(chance, endpoint, None, 36))
        ax.set_xlabel(_style.titled(xlabel, None, unit))
        ax.set_title(self.caption, loc="left", fontsize="medium", pad=20)
        self._draw_at_risk(ax, labels, end)
        return self

    def _shade(self, ax: Any) -> list[Any]:
        steps = np.concatenate([[self.start, self.tau], *(curve.index for curve in self.curves)])
        # Each step's two corners, so that the areas meet exactly where the curves cross.
        steps = np.unique(steps[(self.start <= steps) & (steps <= self.tau)])
        control, treated = (np.repeat(_survival(curve, steps[:-1]), 2) for curve in self.curves)
        corners = np.repeat(steps, 2)[1:-1]
        return [
            ax.fill_between(corners, control, treated, where=treated >= control, **_GAINED),
            ax.fill_between(corners, control, treated, where=treated < control, **_LOST),
        ]

    def _draw_at_risk(self, ax: Any, labels: list[str], end: float) -> None:
        """The table under the axes, whose rows also serve as the legend. Tau's column is bold."""
        from matplotlib.ticker import MaxNLocator
        from matplotlib.transforms import offset_copy

        ticks = np.asarray(MaxNLocator(7, steps=[1, 2, 3, 5, 10]).tick_values(0, end))
        ticks = np.union1d(
            ticks[(ticks <= end) & (np.abs(ticks - self.tau) > 0.08 * end)], self.tau
        )
        ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])

        def below(transform: Any, points: float) -> Any:
            return offset_copy(transform, ax.figure, y=-points, units="points")

        depth = 30 + _ROW * _style.count_lines([ax.get_xlabel()])[0]
        ax.text(
            0, 0, "Number at risk", transform=below(ax.transAxes, depth - 4), va="top", weight=700
        )
        for arm, (curve, label) in list(enumerate(zip(self.curves, labels, strict=True)))[::-1]:
            depth += _ROW
            key = below(ax.transAxes, depth + 4.5)
            ax.plot([0, 0.06], [0, 0], transform=key, clip_on=False, **_style.arm_look(arm))
            ax.text(0.075, 0, label, transform=below(ax.transAxes, depth), va="top")
            depth += _ROW * _style.count_lines([label])[0] + 2
            counts = np.append(curve["at_risk"], 0)[np.searchsorted(curve.index, ticks)]
            row = below(ax.get_xaxis_transform(), depth)
            for tick, count in zip(ticks, counts, strict=True):
                weight = 700 if tick == self.tau else 400
                ax.text(tick, 0, str(count), transform=row, ha="center", va="top", weight=weight)
            depth += 3


def _table(fit: KaplanMeier) -> pd.DataFrame:
    time = np.unique(fit.curve.time)
    columns = {
        "survival": fit.curve.free_of_event.at(time),
        "at_risk": fit.at_risk(time),
        "censored": np.isin(time, fit.curve.time[fit.event == 0]),
    }
    return pd.DataFrame(columns, index=pd.Index(time, name="time"))


def _method_lines(found: Comparison) -> list[str]:
    lines = []
    for method, estimates in found.methods.items():
        results = found.settings.hypothesis.test(found.settings.contrast(estimates, DIFFERENCE))
        estimate, _, lower, upper, p = np.ravel(results)
        title = method_title(found, method)
        tested = "" if found.naive else f", {p_value(p, 'p')}"
        lines.append(f"{title}: {_style.estimate_text(estimate, lower, upper)}{tested}")
    return lines + [_style.NAIVE] * found.naive


def _family_lines(result: MultiComparison) -> list[str]:
    rows = family_table(result, "augmented").itertuples()
    return [
        f"{title}: {_style.estimate_text(row.estimate, row.lower, row.upper)}, "
        f"{p_value(row.p_adjusted, 'p')}"
        for title, row in zip(result.family.titles, rows, strict=True)
    ]


def _survival(curve: pd.DataFrame, time: Array) -> Array:
    return np.append(1, curve["survival"])[np.searchsorted(curve.index, time, side="right")]
