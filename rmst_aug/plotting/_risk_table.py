"""The counts under a survival plot, which follow the ticks of its time axis.

This module imports matplotlib, so it is itself imported only when a figure is drawn.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.transforms import Bbox, offset_copy

from rmst_aug._core import SAME_TIME, Array
from rmst_aug.plotting import _style

_LINE = 13  # points
_AT_RISK = "at_risk"
_ROW_NAMES = {
    _AT_RISK: "At risk",
    "cumulative_events": "Events",
    "cumulative_competing": "Competing",
    "cumulative_censored": "Censored",
}
_CUMULATIVE_NOTE = "{} are cumulative, up to and including each time."


def counts_at(column: pd.Series, times: Array) -> Array:
    """Return the counts at ``times`` from one column of an arm's curve.

    The number at risk at t counts the subjects whose time is at least t. A cumulative count
    includes the subjects whose time is t. Both follow R's ``summary(fit, times=...)``.
    """
    if column.name == _AT_RISK:
        return np.append(column, 0)[np.searchsorted(column.index, times * (1 - SAME_TIME))]
    return np.append(0, column)[np.searchsorted(column.index, times * (1 + SAME_TIME), "right")]


@dataclass
class CountRow:
    """One line of the table: where its counts come from, where it lies, and its texts."""

    column: pd.Series
    transform: Any
    cells: list[Any] = field(default_factory=list)


class CountsAtTicks(Artist):
    """Keep a count under each visible tick, in every row. The counts at tau are bold.

    matplotlib gives no notice when the ticks change, so they are read whenever the figure is
    laid out or drawn. The counts are ordinary texts of the axes, which a user can restyle.
    """

    zorder = -np.inf  # drawn first, before any count that is out of date

    def __init__(self, ax: Any, rows: list[CountRow], tau: float) -> None:
        super().__init__()
        self.ax, self.rows, self.tau = ax, rows, tau
        self.times: list[float] = []
        self.set_clip_on(False)
        self._follow_ticks()

    def draw(self, renderer: Any) -> None:
        """Bring the counts up to date. matplotlib calls this whenever it draws the figure."""
        # The axes have already listed the artists to draw, so new texts must be drawn here.
        for cell in self._follow_ticks():
            cell.draw(renderer)

    def get_window_extent(self, renderer: Any = None) -> Bbox:
        """Return the box around all the counts, so that the layout leaves room for them."""
        self._follow_ticks()
        cells = [cell for row in self.rows for cell in row.cells if cell.get_visible()]
        boxes = [cell.get_window_extent(renderer) for cell in cells if cell.axes is not None]
        return Bbox.union(boxes) if boxes else Bbox.null()

    def _follow_ticks(self) -> list[Any]:
        """Replace the counts if the visible ticks have changed, and return the new texts."""
        ticks, (low, high) = np.asarray(self.ax.get_xticks(), float), sorted(self.ax.get_xlim())
        slack = SAME_TIME * (high - low)
        times = ticks[(max(low, 0) - slack <= ticks) & (ticks <= high + slack)]
        if times.tolist() == self.times:
            return []
        self.times = times.tolist()
        for row in self.rows:
            self._replace_cells(row, times)
        return [cell for row in self.rows for cell in row.cells]

    def _replace_cells(self, row: CountRow, times: Array) -> None:
        """Replace the row's texts with its counts at ``times``."""
        old_cells, row.cells = row.cells, []
        for time, count in zip(times, counts_at(row.column, times), strict=True):
            cell = self.ax.text(time, 0, str(count), transform=row.transform, ha="center", va="top")
            if old_cells:
                cell.update_from(old_cells[0])  # keeps a font or colour that the user chose
            cell.set_weight(700 if abs(time - self.tau) <= SAME_TIME * self.tau else 400)
            cell.set_in_layout(False)  # get_window_extent reserves the room for it
            row.cells.append(cell)
        for cell in old_cells:
            cell.set_visible(False)
            if cell.axes is not None:
                cell.remove()


def draw_risk_table(
    ax: Any, curves: list[pd.DataFrame], labels: list[str], columns: list[str], tau: float, key: str
) -> None:
    """Draw a row for each arm and each of the curves' ``columns``, under the axes.

    The arms' headings also serve as the legend. ``key`` explains the marks and the shading.
    """

    def below(transform: Any, points: float, left: float = 0) -> Any:
        """Return ``transform`` moved down by ``points``, and to the left by ``left`` points."""
        return offset_copy(transform, ax.figure, x=-left, y=-points, units="points")

    def write(x: float, text: str, depth: float, left: float = 0, **style: Any) -> None:
        """Write text ``depth`` points under the axes, at the fraction ``x`` of their width."""
        ax.text(x, 0, text, transform=below(ax.transAxes, depth, left), va="top", **style)

    cumulative = [column for column in columns if column != _AT_RISK]
    depth = 30 + _LINE * _style.count_lines([ax.get_xlabel()])[0]
    if columns:
        write(0, "Number of subjects" if cumulative else "Number at risk", depth - 4, weight=700)
    write(1, key, depth - 3, ha="right", fontsize="small")
    # A row's name must clear the count that is centred on the left edge of the axes.
    name_gap = 6 + _style.text_width(str(max(curve[_AT_RISK].max() for curve in curves))) / 2
    rows = []
    for arm, (curve, label) in reversed(list(enumerate(zip(curves, labels, strict=True)))):
        depth += _LINE
        line = below(ax.transAxes, depth + 4.5)
        ax.plot([0, 0.06], [0, 0], transform=line, clip_on=False, **_style.arm_style(arm))
        write(0.075, label, depth)
        depth += _LINE * (_style.count_lines([label])[0] - 1) + 2
        for column in columns:
            depth += _LINE
            rows.append(CountRow(curve[column], below(ax.get_xaxis_transform(), depth)))
            if cumulative:
                write(0, _ROW_NAMES[column], depth + 0.5, name_gap, ha="right", fontsize="small")
        depth += 3
    if cumulative:
        subject = "All counts but the numbers at risk" if _AT_RISK in columns else "The counts"
        write(0, _CUMULATIVE_NOTE.format(subject), depth + _LINE + 2, fontsize="small")
    ax.add_artist(CountsAtTicks(ax, rows, tau))
