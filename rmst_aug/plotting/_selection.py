"""The selector's path."""

from typing import Any, Self

import numpy as np
import pandas as pd

from rmst_aug._sklearn.pipelines import fitted_step
from rmst_aug.plotting import _style
from rmst_aug.selection._selector import ForwardE2Selector

_SERIES = {
    "variance_reduction": ("On the fitted data", _style.DARK, "o-"),
    "held_out_reduction": ("On held-out subjects", _style.LIGHT, "s--"),
}


class SelectionPathDisplay(_style.Display):
    """The variance reduction as each covariate enters the model.

    Parameters
    ----------
    path : DataFrame
        A selector's ``path_``.

    Attributes
    ----------
    lines_ : list of Line2D
        The path, and the held-out path if the selector had ``cv``.
    ax_, figure_
        Where it was drawn.
    """

    def __init__(self, *, path: pd.DataFrame) -> None:
        self.path = path

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Draw a fitted ``ForwardE2Selector``, on ``ax`` or on a new figure."""
        return cls(path=fitted_step(estimator, ForwardE2Selector).path_).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure."""
        labels = ["No covariates", *(_style.literal(f"+ {c}") for c in self.path["covariate"])]
        row_height = _style.LINE_HEIGHT * (max(_style.count_lines(labels)) + 1)
        ax = self._axes(ax, 1.2 + row_height * len(labels))
        steps = np.arange(len(labels))
        self.lines_ = [
            ax.plot(100 * np.append(0, self.path[column]), steps, style, color=color, label=name)[0]
            for column, (name, color, style) in _SERIES.items()
            if column in self.path
        ]
        ax.set_yticks(steps, labels)
        ax.set(xlabel="Variance removed (%)", ylim=(len(labels) - 0.5, -0.5))
        if self.path.empty:
            ax.set_xlim(-1, 20)
        ax.grid(color="0.9")
        if len(self.lines_) > 1:
            _style.legend_above(ax, self.lines_, 1)
        return self
