"""Power against the sample size."""

from typing import Any, Self

import numpy as np
import pandas as pd

from rmst_aug._inputs.parameters import check_sizes
from rmst_aug._sklearn.pipelines import fitted_step
from rmst_aug._sklearn.results import result_of
from rmst_aug.exceptions import NotEstimableError
from rmst_aug.planning._model import Model
from rmst_aug.planning._multi_arm import MultiArmPlanner
from rmst_aug.planning._review.review import ReviewResult
from rmst_aug.planning._sequential import SequentialPlanner
from rmst_aug.planning._two_arm import RMSTPowerPlanner
from rmst_aug.plotting import _style

# The review is drawn wider and underneath, so both show where they coincide.
_STAGES = {"design": (_style.DARK, 1.4, "o"), "review": (_style.LIGHT, 2.4, "s")}


class PowerCurveDisplay(_style.Display):
    """Power against n: unadjusted beside augmented, and the design beside its review.

    Parameters
    ----------
    power : DataFrame
        Indexed by n, with a column for each (stage, method): ``"design"`` or ``"review"``,
        and ``"unadjusted"`` or ``"augmented"``.
    target : float
        The target power.
    chosen : dict
        Each stage's chosen (n, power).

    Attributes
    ----------
    lines_ : dict of Line2D
        By column of ``power``.
    markers_ : dict of Line2D
        The chosen sizes, by stage.
    ax_, figure_
        Where it was drawn.
    """

    def __init__(
        self, *, power: pd.DataFrame, target: float, chosen: dict[str, tuple[int, float]]
    ) -> None:
        self.power, self.target, self.chosen = power, target, chosen

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        review: ReviewResult | None = None,
        n: Any = None,
        step: int = 1,
        ax: Any = None,
    ) -> Self:
        """Draw a fitted planner.

        Parameters
        ----------
        estimator : RMSTPowerPlanner, MultiArmPlanner or SequentialPlanner
            The design.
        review : ReviewResult, default=None
            Adds the review's curves, and marks its ``n_planned`` and ``n_total``.
        n : sequence of int, default=None
            The sizes to draw; by default, a range around those needed.
        step : int, default=1
            Without a review, ``sample_size(step)`` is marked.
        ax : Axes, default=None
            Where to draw; by default, on a new figure.
        """
        planner = fitted_step(estimator, RMSTPowerPlanner, MultiArmPlanner, SequentialPlanner)
        plans = {"design": _methods(planner)}
        if review is None:
            sizes = {"design": planner.sample_size(step)}
        elif isinstance(review, ReviewResult):
            plans["review"] = _methods(review.planner)
            sizes = {"design": review.n_planned, "review": review.n_total}
        else:
            raise TypeError(f"review must be the result of blinded_review, not {review!r}.")
        if n is None:
            count = 200 if isinstance(planner, RMSTPowerPlanner) else 25
            marks = [*sizes.values(), *(plan["unadjusted"].size() for plan in plans.values())]
            n = np.unique(np.linspace(min(marks) / 2, max(marks) * 1.4, count).round())
        grid = np.sort(np.atleast_1d(check_sizes(n)))
        power = {}
        for stage, plan in plans.items():
            for method, one in plan.items():
                power[stage, method] = (
                    one.power(grid)
                    if one.settings.rules is None
                    else [_power(one, size) for size in grid]
                )
        return cls(
            power=pd.DataFrame(power, index=pd.Index(grid, name="n")),
            target=result_of(planner).settings.target_power,
            chosen={
                stage: (size, float(list(plans[stage].values())[-1].power(size)))
                for stage, size in sizes.items()
            },
        ).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure."""
        ax = self._axes(ax, 4.6)
        self.lines_, self.markers_, handles = {}, {}, []
        for stage, (size, power) in self.chosen.items():
            color, width, marker = _STAGES[stage]
            for method, curve in self.power[stage].items():
                (self.lines_[stage, method],) = ax.plot(
                    curve,
                    color=color,
                    linewidth=width,
                    linestyle="-" if method == "augmented" else "--",
                    label=f"{stage.capitalize()}, {method}",
                    zorder=5 - width,
                )
                handles.append(self.lines_[stage, method])
            ax.axvline(size, color=color, linewidth=0.7)
            (self.markers_[stage],) = ax.plot(
                size,
                power,
                marker,
                color=color,
                mec="white",
                markersize=4 + 3 * width,
                zorder=9 - width,
            )
            self.markers_[stage].set_label(f"n = {size} at {stage}")
            handles.append(self.markers_[stage])
        ax.axhline(self.target, **_style.GUIDE)
        ax.annotate(
            f"Target {self.target:g}",
            (0.01, self.target),
            xycoords=ax.get_yaxis_transform(),
            xytext=(0, 3),
            textcoords="offset points",
        )
        ax.set(xlabel="Total sample size", ylabel="Power", ylim=(None, 1.0), xmargin=0)
        _style.legend_above(ax, handles, len(self.chosen))
        return self


def _methods(planner: Any) -> dict[str, Model]:
    """Without covariates, and with them if there are any."""
    model = result_of(planner).model
    return {"unadjusted": model.unadjusted} | ({"augmented": model} if model.is_adjusted else {})


def _power(model: Model, n: float) -> float:
    try:
        return model.power(n)
    except NotEstimableError:  # at a rate, so small a trial would take its first look too soon
        return np.nan
