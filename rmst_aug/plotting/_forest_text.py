"""The columns of text on either side of a forest plot."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug.plotting import _style
from rmst_aug.plotting._forest_rows import Heading

_GAP = 12  # points between columns
_INDENT = "    "


@dataclass
class TextColumn:
    """One column of text beside a forest plot."""

    title: str
    cells: dict[float, str] = field(default_factory=dict)  # each text, by its vertical position
    bold: list[float] = field(default_factory=list)  # the positions of the bold cells

    @property
    def width(self) -> float:
        """Return the width in points, with the gap beside the column."""
        widths = (_style.text_width(text, at in self.bold) for at, text in self.cells.items())
        return max(_style.text_width(self.title, bold=True), *widths, 0) + _GAP


class ForestText:
    """The labels, counts, estimates and interaction p-values beside a forest plot.

    Vertical positions are in lines of text, from the top. ``places`` has the position of each row
    of the table, and ``depth`` is the total height.
    """

    def __init__(self, table: pd.DataFrame, title: str) -> None:
        """Lay out the rows of ``table`` and their headings. ``title`` heads the estimates."""
        self.labels, self.estimates = TextColumn(""), TextColumn(title)
        self.interaction = TextColumn("p for\ninteraction")
        self.counts: dict[str, TextColumn] = {}
        self.places: list[float] = []  # of the table's rows
        self.depth = 0.0
        sizes = table[["estimate", "lower", "upper"]].abs().replace(np.inf, np.nan).max(axis=1)
        typical = sizes.min()  # so that every row has the same decimals
        above: tuple[Heading, ...] = ()
        for row in table.to_dict("records"):
            headings = row.get("headings", ())
            for k, heading in enumerate(headings):
                if headings[: k + 1] != above[: k + 1]:
                    self._add_heading(heading, k)
            above = headings
            text = _style.estimate_text(row["estimate"], row["lower"], row["upper"], typical)
            note = row.get("note")
            if isinstance(note, str):
                text = note if np.isnan(row["estimate"]) else f"{text}\n{note}"
            label = row.get("label", _label(row["name"], row["method"], table))
            counts = row["counts"] if isinstance(row.get("counts"), tuple) else ()
            self.places.append(self._add_line(label, len(headings), counts, text))
            self.estimates.cells[self.places[-1]] = text

    @property
    def left(self) -> float:
        """Return the width in points of the columns to the left of the plot."""
        return sum(column.width for column in (self.labels, *self.counts.values()))

    @property
    def right(self) -> float:
        """Return the width in points of the columns to the right of the plot."""
        if self.interaction.cells:
            return self.estimates.width + self.interaction.width
        return self.estimates.width

    def draw(self, ax: Any) -> None:
        """Draw the labels as tick labels, and the other columns as text beside the axes."""
        ax.set_yticks(list(self.labels.cells), list(self.labels.cells.values()), ha="left")
        ax.tick_params(axis="y", length=0, pad=self.left)
        for place, label in zip(self.labels.cells, ax.get_yticklabels(), strict=True):
            label.set(weight=700 if place in self.labels.bold else 400, verticalalignment="center")
        offset = self.labels.width - self.left - _GAP
        for column in self.counts.values():
            offset += column.width
            _draw_column(ax, column, 0, offset, "right")
        if self.counts:
            _style.text_at(ax, "Events/subjects", (0, 1), (-_GAP, 18), ha="right", weight=700)
        _draw_column(ax, self.estimates, 1, _GAP, "left")
        if self.interaction.cells:
            _draw_column(ax, self.interaction, 1, self.right, "right")

    def _add_heading(self, heading: Heading, indent: int) -> None:
        """Add a line with no estimate, indented by ``indent`` levels."""
        if heading.bold and self.depth > 0:
            self.depth += 0.4  # a gap between groups
        place = self._add_line(heading.text, indent, heading.counts)
        if heading.bold:
            self.labels.bold.append(place)
        if heading.interaction:
            self.interaction.cells[place] = heading.interaction

    def _add_line(self, label: str, indent: int, counts: Any, beside: str = "") -> float:
        """Add a label and its counts below the last line, and return the position of its centre.

        ``counts`` has (arm, text) pairs. ``beside`` is the estimate's text, which may need more
        lines.
        """
        lines = _style.literal(label, 36).splitlines()
        label = "\n".join(_INDENT * indent + line for line in lines)
        height = max(_style.count_lines([label, beside])) + 0.3
        place, self.depth = self.depth + height / 2, self.depth + height
        self.labels.cells[place] = label
        for arm, count in counts:
            self.counts.setdefault(arm, TextColumn(_style.literal(arm))).cells[place] = count
        return place


def _draw_column(ax: Any, column: TextColumn, side: int, offset: float, align: str) -> None:
    """Draw a column ``offset`` points from the axes' left (``side`` 0) or right (1) edge."""
    _style.text_at(ax, column.title, (side, 1), (offset, 2), ha=align, va="bottom", weight=700)
    rows = {"xycoords": ax.get_yaxis_transform(), "ha": align, "va": "center"}
    for place, text in column.cells.items():
        _style.text_at(ax, text, (side, place), (offset, 0), **rows)


def _label(name: str, method: str, table: pd.DataFrame) -> str:
    """Return the label of a row that has none: its name, its method, or both if methods differ."""
    if not name:
        return method.title()
    return name if table["method"].nunique() == 1 else f"{name}, {method}"
