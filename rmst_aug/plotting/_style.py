"""The look that the figures share."""

import math
import textwrap
from typing import Any

from rmst_aug._text.markdown import decimals

DARK, LIGHT, SHADE = "#12355b", "#d9822b", "#d3dbe4"  # far apart in lightness as well as hue
# The lines that mark a horizon, a margin or a target, and the line of no effect.
GUIDE: dict[str, Any] = {"color": "0.35", "linewidth": 0.9, "linestyle": ":"}
NULL: dict[str, Any] = {"color": "0.35", "linewidth": 0.8}
NAIVE = "Naive intervals, with no allowance for the interim looks"
WIDTH = 6.5  # inches: the width of a page's text
LINE_HEIGHT = 0.19  # inches


class Display:
    """The base of every display, which keeps the axes and the figure that it drew on."""

    ax_: Any
    figure_: Any

    def _axes(self, ax: Any, height: float, width: float = WIDTH) -> Any:
        """Return ``ax``, or the axes of a new figure of this size in inches, and remember them."""
        if ax is None:
            import matplotlib.pyplot as plt

            _, ax = plt.subplots(figsize=(width, height), layout="constrained")
        ax.spines[["top", "right"]].set_visible(False)
        self.ax_, self.figure_ = ax, ax.figure
        return ax


def literal(label: Any, width: int = 30) -> str:
    """Return a user's label wrapped to ``width``, with dollar signs that start no mathematics."""
    return textwrap.fill(str(label), width).replace("$", r"\$")


def titled(title: str, endpoint: str | None, unit: str | None, width: int = 62) -> str:
    """Return an axis label with its unit, under the endpoint's name if there is one."""
    lines = [endpoint[:1].upper() + endpoint[1:]] if endpoint else []
    return "\n".join(
        literal(line, width) for line in [*lines, f"{title} ({unit})" if unit else title]
    )


def arm_style(arm: int) -> dict[str, Any]:
    """Return the line style of an arm, by its position. The control, 0, is dashed and light.

    Every other arm differs both in shade and in dash, so that the figure can be read in grey.
    """
    colors = [LIGHT, DARK, "#3f9b8f", "#8c3b73", "0.55"]
    dashes = [
        (0, (3, 1.2)),
        "-",
        (0, (1, 1)),
        (0, (5, 1.2, 1, 1.2)),
        (0, (7, 2)),
        (0, (3, 1, 1, 1, 1, 1)),
    ]
    return {
        "color": colors[arm % len(colors)],
        "linestyle": dashes[arm % len(dashes)],
        "linewidth": 1.6,
    }


def text_at(ax: Any, text: str, anchor: Any, offset: Any, **style: Any) -> Any:
    """Draw and return text that is ``offset`` points from ``anchor``.

    ``anchor`` is a fraction of the axes, unless ``style`` gives another ``xycoords``.
    """
    where = {"xycoords": "axes fraction", "textcoords": "offset points", "annotation_clip": False}
    return ax.annotate(text, anchor, offset, **where | style)


def label_above(ax: Any, x: float, text: str, align: str = "center") -> Any:
    """Name a vertical line, just above the axes, for as long as the line is within their limits."""
    where = {"xycoords": ax.get_xaxis_transform(), "annotation_clip": True}
    return text_at(ax, text, (x, 1), (0, 2), ha=align, va="bottom", **where)


def text_width(text: str, bold: bool = False) -> float:
    """Return the width in points of the text's longest line, in the default font."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(weight=700 if bold else 400)
    measure = text_to_path.get_text_width_height_descent
    return max(measure(line, font, False)[0] for line in text.split("\n"))


def margin_text(null: float) -> str:
    """Return the label of a non-inferiority margin at ``null``, with a true minus sign."""
    return f"Margin {null:g}".replace("-", "−")


def count_lines(labels: list[str]) -> list[int]:
    """Return the number of lines in each label."""
    return [label.count("\n") + 1 for label in labels]


def estimate_text(estimate: float, lower: float, upper: float, typical: float = math.inf) -> str:
    """Return "estimate (lower to upper)", with the same number of decimals in all three.

    The decimals give three significant digits to the largest value, or to ``typical`` if that is
    smaller. A table passes one ``typical`` value so that its rows line up.
    """
    if math.isnan(estimate):
        return "undefined"
    values = (estimate, lower, upper)
    places = decimals(min(max(abs(v) for v in values if math.isfinite(v)), typical), 3)
    first, low, high = (f"{v:.{places}f}".replace("-", "−").replace("inf", "∞") for v in values)
    return f"{first} ({low} to {high})"


def legend_above(ax: Any, handles: list[Any], columns: int) -> Any:
    """Draw and return a legend above the axes, where it can hide no data."""
    return ax.legend(
        handles=handles,
        loc="lower left",
        bbox_to_anchor=(0, 1.01),
        ncols=columns,
        frameon=False,
        borderaxespad=0,
        handlelength=2.8,
    )
