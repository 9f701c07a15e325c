"""Power against the sample size."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from functools import cache
from typing import Any, Self

import numpy as np
import pandas as pd

from rmst_aug._core import Array
from rmst_aug._inputs.parameters import check_sizes
from rmst_aug._sklearn.pipelines import fitted_step
from rmst_aug._sklearn.results import result_of
from rmst_aug.exceptions import NotEstimableError
from rmst_aug.planning._model import DesignModel
from rmst_aug.planning._multi_arm import MultiArmPlanner
from rmst_aug.planning._review.review import ReviewResult
from rmst_aug.planning._sequential import SequentialPlanner
from rmst_aug.planning._two_arm import RMSTPowerPlanner
from rmst_aug.plotting import _style

# The review is drawn wider and underneath, so both show where they coincide.
_STAGES = {"design": (_style.DARK, 1.4, "o"), "review": (_style.LIGHT, 2.4, "s")}
_KINK = (
    "From here an interim look's futility and efficacy\n"
    "boundaries meet, and every trial ends by that look"
)


class PowerCurveDisplay(_style.Display):
    """Power against n: unadjusted beside augmented, and the design beside its review.

    A futility boundary rises with n, since it spends the same beta at every size. Where it meets
    the efficacy boundary, every trial ends by that look, and the curve has a kink, which is marked.

    Parameters
    ----------
    power : DataFrame
        Indexed by n, with a column for each (stage, method): ``"design"`` or ``"review"``,
        and ``"unadjusted"`` or ``"augmented"``.
    target : float
        The target power.
    chosen : dict
        Each stage's chosen (n, power).
    kinks : sequence of (n, power), default=()
        Where an interim look's two boundaries meet.

    Attributes
    ----------
    lines_ : dict of Line2D
        By column of ``power``.
    markers_ : dict of Line2D
        The chosen sizes, by stage.
    kinks_ : Line2D or None
        The kinks, if there are any.
    ax_, figure_
        Where it was drawn.

    References
    ----------
    Hattori S, Uno H (2025). On sample size determination for restricted mean survival time-based
    tests in randomized clinical trials. Biometrical Journal 67(2), e70046.
    """

    kinks: Sequence[tuple[float, float]] = ()

    def __init__(
        self,
        *,
        power: pd.DataFrame,
        target: float,
        chosen: dict[str, tuple[int, float]],
        kinks: Sequence[tuple[float, float]] = (),
    ) -> None:
        self.power, self.target, self.chosen, self.kinks = power, target, chosen, kinks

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
        plans = {"design": _models_by_method(planner)}
        if review is None:
            sizes = {"design": planner.sample_size(step=step)}
        elif isinstance(review, ReviewResult):
            plans["review"] = _models_by_method(review.planner)
            sizes = {"design": review.n_planned, "review": review.n_total}
        else:
            raise TypeError(f"review must be the result of blinded_review, not {review!r}.")
        own_grid = n is None
        if own_grid:
            count = 200 if isinstance(planner, RMSTPowerPlanner) else 25
            marks = [*sizes.values(), *(plan["unadjusted"].size() for plan in plans.values())]
            n = np.unique(np.linspace(min(marks) / 2, max(marks) * 1.4, count).round())
        grid = np.sort(np.atleast_1d(check_sizes(n)))
        kinks = [
            kink
            for plan in plans.values()
            for model in plan.values()
            for kink in _kinks(model, grid)
        ]
        if own_grid:
            grid = np.union1d(grid, [size for size, _ in kinks])
        power = {}
        for stage, plan in plans.items():
            for method, model in plan.items():
                if model.settings.rules is None:
                    power[stage, method] = model.power(grid)
                else:  # each size has its own schedule of looks
                    power[stage, method] = [_power_or_nan(model, size) for size in grid]
        return cls(
            power=pd.DataFrame(power, index=pd.Index(grid, name="n")),
            target=result_of(planner).settings.target_power,
            chosen={
                stage: (size, float(list(plans[stage].values())[-1].power(size)))
                for stage, size in sizes.items()
            },
            kinks=kinks,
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
            self.markers_[stage].set_label(f"n = {size:,} at {stage}")
            handles.append(self.markers_[stage])
        self.kinks_ = None
        if self.kinks:
            style = {"color": "black", "markerfacecolor": "white", "markersize": 5, "zorder": 6}
            (self.kinks_,) = ax.plot(*np.transpose(self.kinks), "D", label=_KINK, **style)
            ax.add_artist(
                ax.legend(
                    handles=[self.kinks_],
                    loc="lower right",
                    fontsize="small",
                    edgecolor="white",
                    framealpha=1,
                )
            )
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


def _models_by_method(planner: Any) -> dict[str, DesignModel]:
    """Return the design's model without covariates and, if it has any, the model with them."""
    model = result_of(planner).model
    models = {"unadjusted": model.unadjusted}
    if model.is_adjusted:
        models["augmented"] = model
    return models


def _kinks(model: DesignModel, grid: Array) -> list[tuple[float, float]]:
    """Return (n, power) at each kink of the power curve, within the range of ``grid``.

    A kink is the least n at which an interim look's futility boundary meets its efficacy boundary,
    so that every trial ends by that look.
    """
    rules = model.settings.rules
    if rules is None or not rules.has_any_futility:
        return []

    @cache
    def looks_reached(n: int) -> int:
        """Return how many looks a trial of size n can reach before the two boundaries meet."""
        try:
            sized = model.at(n)
            boundaries_meet = sized.futility(sized.mean(n))[0] >= sized.efficacy[0]
        except NotEstimableError:
            return rules.n_looks
        return int(np.append(boundaries_meet[:-1], True).argmax()) + 1

    sizes = range(math.ceil(grid[0]), math.floor(grid[-1]) + 1)
    look_counts = range(looks_reached(sizes[-1]), looks_reached(sizes[0])) if sizes else ()
    # The number of looks reached falls as n grows, so bisect on its negative.
    kink_sizes = {
        sizes[bisect_left(sizes, -k, key=lambda n: -looks_reached(n))] for k in look_counts
    }
    return [(n, float(model.power(n))) for n in sorted(kink_sizes)]


def _power_or_nan(model: DesignModel, n: float) -> float:
    """Return the power of a sequential design of size n, or NaN if its looks cannot be held."""
    try:
        return model.power(n)
    except NotEstimableError:  # at a fixed enrolment rate, this small a trial would look too soon
        return np.nan
