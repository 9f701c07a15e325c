"""The look that the figures share."""

import math
import textwrap
from typing import Any

from rmst_aug._text.markdown import decimals

DARK, LIGHT, SHADE = "#12355b", "#d9822b", "#d3dbe4"  # far apart in lightness as well as hue
GUIDE: dict[str, Any] = {"color": "0.35", "linewidth": 0.9, "linestyle": ":"}
NULL: dict[str, Any] = {"color": "0.35", "linewidth": 0.8}
NAIVE = "Naive intervals, with no allowance for the interim looks"
WIDTH = 6.5
LINE_HEIGHT = 0.19  # inches


class Display:
    ax_: Any
    figure_: Any

    def _axes(self, ax: Any, height: float, width: float = WIDTH) -> Any:
        if ax is None:
            import matplotlib.pyplot as plt

            _, ax = plt.subplots(figsize=(width, height), layout="constrained")
        ax.spines[["top", "right"]].set_visible(False)
        self.ax_, self.figure_ = ax, ax.figure
        return ax


def literal(label: Any, width: int = 30) -> str:
    """A user's label, wrapped, with dollar signs that do not start mathematics."""
    return textwrap.fill(str(label), width).replace("$", r"\$")


def titled(title: str, endpoint: str | None, unit: str | None, width: int = 62) -> str:
    """An axis label, under the endpoint's name and with the unit."""
    lines = [endpoint[:1].upper() + endpoint[1:]] if endpoint else []
    return "\n".join(
        literal(line, width) for line in [*lines, f"{title} ({unit})" if unit else title]
    )


def arm_look(arm: int) -> dict[str, Any]:
    """The control is dashed and light. Every other arm differs in shade and in dash."""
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


def text_at(ax: Any, text: str, anchor: Any, offset: Any, **look: Any) -> Any:
    """Text that is ``offset`` points from ``anchor``, by default a fraction of the axes."""
    where = {"xycoords": "axes fraction", "textcoords": "offset points", "annotation_clip": False}
    return ax.annotate(text, anchor, offset, **where | look)


def label_above(ax: Any, x: float, text: str, align: str = "center") -> Any:
    """Name a vertical line, just above the axes, for as long as the line is within their limits."""
    where = {"xycoords": ax.get_xaxis_transform(), "annotation_clip": True}
    return text_at(ax, text, (x, 1), (0, 2), ha=align, va="bottom", **where)


def text_width(text: str, bold: bool = False) -> float:
    """In points, in the default font."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font, measure = (
        FontProperties(weight=700 if bold else 400),
        text_to_path.get_text_width_height_descent,
    )
    return max(measure(line, font, False)[0] for line in text.split("\n"))


def margin_text(null: float) -> str:
    return f"Margin {null:g}".replace("-", "−")


def count_lines(labels: list[str]) -> list[int]:
    return [label.count("\n") + 1 for label in labels]


def estimate_text(estimate: float, lower: float, upper: float, typical: float = math.inf) -> str:
    """Three digits of the largest value, or the decimals that a smaller ``typical`` one needs."""
    if math.isnan(estimate):
        return "undefined"
    values = (estimate, lower, upper)
    places = decimals(min(max(abs(v) for v in values if math.isfinite(v)), typical), 3)
    first, low, high = (f"{v:.{places}f}".replace("-", "−").replace("inf", "∞") for v in values)
    return f"{first} ({low} to {high})"


def legend_above(ax: Any, handles: list[Any], columns: int) -> Any:
    """Outside the axes, where no data can lie under it."""
    return ax.legend(
        handles=handles,
        loc="lower left",
        bbox_to_anchor=(0, 1.01),
        ncols=columns,
        frameon=False,
        borderaxespad=0,
        handlelength=2.8,
    )
