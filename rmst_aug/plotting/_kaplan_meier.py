"""Every arm's survival curve, and the area between two."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from rmst_aug._core import COMPETING, EVENT, Array
from rmst_aug._core.kaplan_meier import KaplanMeier
from rmst_aug._inputs.parameters import (
    check_flag,
    check_number,
    check_numbers,
    check_option,
    check_words,
)
from rmst_aug._sklearn.pipelines import fitted_step
from rmst_aug._sklearn.results import result_of
from rmst_aug._text.markdown import p_value
from rmst_aug._text.phrases import two_sided_level
from rmst_aug._warn import quiet
from rmst_aug.analysis._comparison import AnalysisResult
from rmst_aug.analysis._family import MultiArmResult
from rmst_aug.analysis._multi_arm import MultiArmRMST
from rmst_aug.analysis._report import method_title
from rmst_aug.analysis._tables import family_table, two_arm_table
from rmst_aug.analysis._two_arm import AugmentedRMST
from rmst_aug.plotting import _style

_LABEL_WIDTH, _CAPTION_WIDTH = 62, 72  # characters
_COUNTS = {"at risk": "at_risk", "events": "cumulative_events", "censored": "cumulative_censored"}
_MOST_MARKS = 1000  # on one curve; more would lie on top of one another
_BURYING_MARKS = 200  # on one curve; more would hide its dashes
_HIGH = 0.8  # curves that stay above this get a broken axis
_GAINED: dict[str, Any] = {"facecolor": _style.SHADE, "linewidth": 0}
_LOST: dict[str, Any] = {"facecolor": "white", "edgecolor": "0.5", "hatch": "////", "linewidth": 0}


class KaplanMeierDisplay(_style.Display):
    """The Kaplan-Meier curves, with censoring marks, the numbers at risk and the estimates.

    With two arms the shaded area, less any hatched area, is the unadjusted difference. With
    competing events the curves are one minus the cumulative incidence of the event of interest.
    The intervals are the report's, with two ends even if the test is one-sided.

    Parameters
    ----------
    curves : list of DataFrames
        The control's first; indexed by time, with ``survival``, ``at_risk`` and perhaps
        whether anyone was ``censored`` then. For more ``counts`` than the numbers at risk, they
        need ``cumulative_events``, ``cumulative_censored`` and, with competing events,
        ``cumulative_competing``.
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
        Each arm's curve, and its censoring marks, which are empty if hidden.
    areas_ : list of PolyCollection
        With two arms, where the treated arm gains time, and where it loses time.
    ax_, figure_
        Where it was drawn.

    References
    ----------
    Kaplan and Meier (1958), Journal of the American Statistical Association 53, 457-481.

    Aalen and Johansen (1978), Scandinavian Journal of Statistics 5, 141-150, for competing events.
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
        scale: str = "survival",
        marks: bool | None = None,
        times: Any = None,
        counts: Sequence[str] = ("at risk",),
    ) -> Self:
        """Draw the trial of a fitted ``AugmentedRMST`` or ``MultiArmRMST``. See ``plot``."""
        result = result_of(fitted_step(estimator, AugmentedRMST, MultiArmRMST))
        multi_arm = isinstance(result, MultiArmResult)
        comparison: AnalysisResult = result.comparison if multi_arm else result
        test = comparison.settings.hypothesis
        heading = f"RMST difference{f' in {unit}' if unit else ''} ({two_sided_level(test)} CI)"
        if test.margin:
            heading += f", {_style.margin_text(test.null).lower()}"
        lines = _family_lines(result) if multi_arm else _method_lines(comparison)
        if multi_arm and result.family.multiplicity and len(result.family.titles) > 1:
            heading += ", adjusted for multiplicity"
        display = cls(
            curves=[_curve_table(fit) for fit in comparison.curves],
            labels=comparison.arms.labels,
            tau=comparison.settings.tau,
            caption="\n".join([_style.literal(heading, _CAPTION_WIDTH), *lines]),
            start=comparison.settings.start,
            competing=comparison.competing,
        )
        return display.plot(
            ax=ax,
            xlabel=xlabel,
            max_time=max_time,
            endpoint=endpoint,
            unit=unit,
            scale=scale,
            marks=marks,
            times=times,
            counts=counts,
        )

    def plot(
        self,
        ax: Any = None,
        *,
        xlabel: str = "Time",
        max_time: float | None = None,
        endpoint: str | None = None,
        unit: str | None = None,
        scale: str = "survival",
        marks: bool | None = None,
        times: Any = None,
        counts: Sequence[str] = ("at risk",),
    ) -> Self:
        """Draw on ``ax``, or on a new figure; up to ``max_time``, or the end of follow-up.

        ``endpoint`` and ``unit`` name the axes, as in ``rmst_aug.report``. ``scale="incidence"``
        draws one minus each curve, on an axis that fits them; survival curves that stay above 0.8
        get a broken axis. ``marks`` shows or hides censoring, and None hides it if it would bury
        a curve.

        ``times`` sets the ticks of the time axis, and so the columns of the table under it. The
        table also follows ticks or limits that you set later on ``ax_``. ``counts`` lists the
        table's rows for each arm: any of ``"at risk"``, ``"events"`` and ``"censored"``. The
        last two are cumulative. A subject whose time is exactly that of a column is both at
        risk then and in its cumulative count, as in R's survival. With competing events,
        ``"events"`` adds a row for those too.
        """
        from rmst_aug.plotting._risk_table import draw_risk_table

        check_words(endpoint, unit)
        rising = check_option("scale", scale, ("survival", "incidence")) == "incidence"
        labels = [_style.literal(label, _LABEL_WIDTH) for label in self.labels]
        columns = self._table_columns(counts)
        end, ticks = self._time_axis(max_time, times)
        lines = (0.4 + len(columns)) * len(labels)
        lines += sum(_style.count_lines([*labels, self.caption]))
        if set(columns) - {"at_risk"}:
            lines += 1  # for the note that the counts are cumulative
        ax = self._axes(ax, 3.7 + _style.LINE_HEIGHT * lines)

        self._draw_curves(ax, end, rising, marks)
        self.areas_ = self._shade(ax, rising) if len(self.curves) == 2 else []
        self._mark_window(ax, end)
        ax.set_xlim(0, end * 1.01)
        _set_vertical_limits(
            ax, min(_survival(curve, np.array(end)) for curve in self.curves), rising
        )
        if rising:
            ylabel = "Cumulative incidence of events"
        elif self.competing:
            ylabel = "1 − cumulative incidence"
        else:
            ylabel = "Event-free probability" if endpoint else "Survival probability"
        ax.set_ylabel(_style.titled(ylabel, endpoint, None, 36))
        ax.set_xlabel(_style.titled(xlabel, None, unit))
        ax.set_title(self.caption, loc="left", fontsize="medium", pad=20)
        ax.set_xticks(ticks)
        ax.xaxis.set_major_formatter("{x:g}")
        draw_risk_table(ax, self.curves, labels, columns, self.tau, self._key())
        return self

    def _draw_curves(self, ax: Any, end: float, rising: bool, marks: bool | None) -> None:
        """Draw each arm's step curve and its censoring marks, as 1 − S(t) if ``rising``.

        If ``marks`` is None, they are drawn unless a curve has too many before the time ``end``.
        """
        censored = [curve.index[curve.get("censored", [])] for curve in self.curves]
        if marks is None:
            marks = max(np.sum(times <= end) for times in censored) <= _BURYING_MARKS
        marks = check_flag("marks, unless None,", marks)
        self.lines_, self.marks_ = [], []
        for arm, (curve, times) in enumerate(zip(self.curves, censored, strict=True)):
            style, steps = _style.arm_style(arm), np.append(0, curve.index)
            heights = np.append(1, curve["survival"])
            self.lines_ += ax.step(steps, _on_scale(heights, rising), where="post", **style)
            times = times[:: len(times) // _MOST_MARKS + 1] if marks else times[:0]
            heights = _on_scale(_survival(curve, times), rising)
            self.marks_ += ax.plot(times, heights, "|", color=style["color"], markersize=5, mew=0.7)

    def _mark_window(self, ax: Any, end: float) -> None:
        """Draw a labelled line at tau, and at the window's start if that is not 0."""
        close = bool(self.start) and self.tau - self.start < 0.2 * end  # centred labels would meet
        for name, time, align in [("start", self.start, "right"), ("τ", self.tau, "left")]:
            if time:
                ax.axvline(time, **_style.GUIDE)
                _style.label_above(ax, time, f"{name} = {time:g}", align if close else "center")

    def _shade(self, ax: Any, rising: bool) -> list[Any]:
        """Fill between the two curves from start to tau, and return the areas gained and lost.

        Time is gained where the treated arm's survival is higher. The gained area minus the lost
        area is the unadjusted RMST difference.
        """
        steps = np.concatenate([[self.start, self.tau], *(curve.index for curve in self.curves)])
        # Each step's two corners, so that the areas meet exactly where the curves cross.
        steps = np.unique(steps[(self.start <= steps) & (steps <= self.tau)])
        control, treated = (np.repeat(_survival(curve, steps[:-1]), 2) for curve in self.curves)
        corners = np.repeat(steps, 2)[1:-1]
        edges = _on_scale(control, rising), _on_scale(treated, rising)
        return [
            ax.fill_between(corners, *edges, where=treated >= control, **_GAINED),
            ax.fill_between(corners, *edges, where=treated < control, **_LOST),
        ]

    def _table_columns(self, counts: Any) -> list[str]:
        """Return the columns of the curves that ``counts`` asks for, in its order."""
        names = counts if isinstance(counts, Iterable) and not isinstance(counts, str) else [counts]
        columns = []
        for name in names:
            columns.append(_COUNTS[check_option("Each of counts", name, _COUNTS)])
            if name == "events" and self.competing:
                columns.append("cumulative_competing")
        if missing := [c for c in columns if any(c not in curve for curve in self.curves)]:
            raise ValueError(
                f"counts needs the column {missing[0]!r} in every curve, and these curves lack "
                "it. Make the display with KaplanMeierDisplay.from_estimator."
            )
        return list(dict.fromkeys(columns))

    def _time_axis(self, max_time: float | None, times: Any) -> tuple[float, Array]:
        """Return where the time axis ends, and its ticks."""
        end = max(self.tau, *(curve.index[-1] for curve in self.curves))
        if max_time is not None:
            end = check_number("max_time", max_time, self.tau, closed=True)
        if times is None:
            digits = len(str(max(curve["at_risk"].max() for curve in self.curves)))
            return end, _ticks(self.tau, end, digits)
        ticks = np.unique(check_numbers("times", times, 0, closed=True))
        if not ticks.size:
            raise ValueError(
                "times is empty. Give the times of the table's columns, or None for round ones. "
                "To leave the table out, use counts=()."
            )
        if max_time is not None and ticks[-1] > end:
            raise ValueError(
                f"times runs to {ticks[-1]:g}, which is beyond max_time={end:g}. Leave out the "
                "later times, or raise max_time."
            )
        return max(end, ticks[-1]), ticks

    def _key(self) -> str:
        """Return the text that explains the marks and the areas that were drawn."""
        has_marks = any(len(marks.get_xdata()) for marks in self.marks_)
        keys = ["| censored"] if has_marks else []
        areas = zip(("shaded: time gained", "hatched: time lost"), self.areas_, strict=False)
        return "    ".join(keys + [key for key, area in areas if area.get_paths()])


def _ticks(tau: float, end: float, digits: int) -> Array:
    """Return the ticks of a time axis from 0 to ``end``, with one at ``tau``.

    Equal round steps that meet tau are preferred. Otherwise tau is added to ordinary ticks, and
    those too near it are dropped, so that counts with that many ``digits`` do not overlap.
    """
    from matplotlib.ticker import MaxNLocator

    for parts in range(int(min(8.5, 45 / digits) * tau / end), 0, -1):
        step = tau / parts
        if (step.is_integer() or step == float(f"{step:.1g}")) and end >= 4 * step:
            return tau * (np.arange(int(end / step + 1e-9) + 1) / parts)
    ticks = np.asarray(MaxNLocator(7, steps=[1, 2, 3, 5, 10]).tick_values(0, end))
    clear = np.abs(ticks - tau) > 0.02 * max(digits + 1, 4) * end
    return np.union1d(ticks[(ticks <= end) & clear], tau)


def _curve_table(fit: KaplanMeier) -> pd.DataFrame:
    """Return an arm's curve, numbers at risk and cumulative counts at each distinct time."""
    time = np.unique(fit.curve.time)
    columns = {
        "survival": fit.curve.free_of_event.at(time),
        "at_risk": fit.at_risk(time),
        "censored": np.isin(time, fit.curve.time[fit.event == 0]),
    }
    for name, code in (("events", EVENT), ("competing", COMPETING), ("censored", 0)):
        ended = fit.curve.time[fit.event == code]  # in order of time
        columns[f"cumulative_{name}"] = np.searchsorted(ended, time, side="right")
    return pd.DataFrame(columns, index=pd.Index(time, name="time"))


def _method_lines(comparison: AnalysisResult) -> list[str]:
    """Return the caption's lines for two arms: the difference by each method."""
    with quiet():  # about ratios, which are not drawn
        summary = two_arm_table(comparison, two_sided=True).xs("difference", level="quantity")
    lines = [
        _estimate_line(method_title(comparison, method), summary.loc[method], "p_value", comparison)
        for method in comparison.methods
    ]
    if comparison.naive:
        lines.append(_style.NAIVE)
    return lines


def _family_lines(result: MultiArmResult) -> list[str]:
    """Return the caption's lines for several arms, one for each comparison.

    Long names are not repeated: the comparisons against one arm stand under its name.
    """
    table, comparison = family_table(result, "augmented", two_sided=True), result.comparison
    titles = result.family.titles
    if table.index.nlevels == 1 or max(map(len, titles)) <= _CAPTION_WIDTH / 2:
        return [
            _estimate_line(title, table.iloc[k], "p_adjusted", comparison)
            for k, title in enumerate(titles)
        ]
    lines = []
    for versus, rows in table.groupby(level="versus", sort=False):
        lines.append(_style.literal(f"Against {versus}", _CAPTION_WIDTH))
        for (arm, _), row in rows.iterrows():
            lines.append(
                textwrap.indent(_estimate_line(str(arm), row, "p_adjusted", comparison), "  ")
            )
    return lines


def _estimate_line(title: str, row: pd.Series, p_column: str, comparison: AnalysisResult) -> str:
    """Return a caption line with the title, the estimate, its interval and its p-value.

    The figures go on a second line if the title is long. The fit of an interim look has no p-value,
    since that would ignore the looks.
    """
    figures = _style.estimate_text(*row[["estimate", "lower", "upper"]])
    if not comparison.naive:
        sided = "one-sided " if comparison.settings.hypothesis.sides == 1 else ""
        figures += f", {sided}{p_value(row[p_column], 'p')}"
    line = f"{title}: {figures}"
    if len(line) <= _CAPTION_WIDTH:
        return _style.literal(line, _CAPTION_WIDTH)
    return f"{_style.literal(f'{title}:', _CAPTION_WIDTH)}\n    {figures}"


def _on_scale(survival: Array, rising: bool) -> Array:
    """Return the survival probabilities, or one minus them if the curves are drawn ``rising``."""
    return 1 - survival if rising else survival


def _set_vertical_limits(ax: Any, lowest: Any, rising: bool) -> None:
    """Fit the vertical axis to the curves, whose least survival probability is ``lowest``.

    Survival curves that stay above 0.8 get an axis that starts above 0, with a break marked on it.
    """
    drop = 1 - lowest if lowest != 1 else 1.0  # curves with no event get the whole axis
    if rising:
        ax.set_ylim(0, min(1.08 * drop, 1.02))
    elif drop >= 1 - _HIGH:
        ax.set_ylim(0, 1.02)
    else:
        ax.set_ylim(1 - 1.25 * drop, 1 + 0.025 * drop)
        slash = {"marker": [(-1, -0.5), (1, 0.5)], "markersize": 11, "color": "black", "mew": 0.9}
        ax.plot([0, 0], [0.025, 0.045], ls="", transform=ax.transAxes, clip_on=False, **slash)
        ax.set_yticks([y for y in ax.get_yticks() if 1 - 1.14 * drop <= y <= 1 + 1e-9])


def _survival(curve: pd.DataFrame, time: Array) -> Array:
    """Return the step curve's value at each ``time``. It is 1 before the curve's first time."""
    return np.append(1, curve["survival"])[np.searchsorted(curve.index, time, side="right")]
