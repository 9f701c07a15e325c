"""A tipping-point analysis, as a curve or as a map."""

from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from rmst_aug._core import Array
from rmst_aug._inputs.parameters import check_words
from rmst_aug._sklearn.results import result_of
from rmst_aug.analysis._sensitivity.tipping_grid import conclusion_of
from rmst_aug.analysis._sensitivity.tipping_point import TippingResult
from rmst_aug.analysis._sensitivity.tipping_report import delta_text, finding, interval_level
from rmst_aug.plotting import _style

_MOST_TICKS = 9  # sets the least distance between ticks, so that labels do not overlap


class TippingDisplay(_style.Display):
    """The difference against δ, or a map of the conclusion if both arms' δ vary.

    δ multiplies the hazard of a subject after loss to follow-up.
    It has a log scale, with 0 and ∞ set apart at its ends. An estimate there that would flatten
    the curve is printed at the edge, and the map's lines of equal difference stop short of them.
    A value of δ lies at log(δ) on its axis, so ``ax_.set_xticks(np.log([1, 2, 5]))`` sets ticks.

    Parameters
    ----------
    result : TippingResult
        From ``tipping_point``.
    endpoint, unit : str, default=None
        For the labels.

    Attributes
    ----------
    line_, band_ : Line2D and PolyCollection, or None
        The curve's estimates and intervals.
    contours_ : ContourSet or None
        The map's lines of equal difference.
    boundary_ : Line2D, ContourSet or None
        Where the conclusion changes, if it does so within the figure.
    ax_, figure_
        Where it was drawn.

    References
    ----------
    Jackson et al. (2014), Statistics in Medicine 33, 4681-4694, for the hazard multiplier.
    """

    def __init__(
        self, result: TippingResult, *, endpoint: str | None = None, unit: str | None = None
    ) -> None:
        if not isinstance(result, TippingResult):
            raise TypeError(f"Pass the result of tipping_point, not {type(result).__name__}.")
        check_words(endpoint, unit)
        self.result, self.endpoint, self.unit = result, endpoint, unit

    @classmethod
    def from_estimator(
        cls, result: Any, *, endpoint: str | None = None, unit: str | None = None, ax: Any = None
    ) -> Self:
        """Draw the result of ``tipping_point``, on ``ax`` or on a new figure."""
        return cls(result, endpoint=endpoint, unit=unit).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure."""
        self.line_: Any = None
        self.band_: Any = None
        self.contours_: Any = None
        self.boundary_: Any = None
        cells = self.result.table.join(self.result.details).sort_index()
        treated, control = (cells.index.unique(name).size for name in ("treated", "control"))
        if min(treated, control) > 1:
            self._draw_map(self._axes(ax, 5.4), cells)
        else:
            self._draw_curve(self._axes(ax, 4.2), cells, "control" if control > 1 else "treated")
        return self

    def _draw_curve(self, ax: Any, cells: pd.DataFrame, arm: str) -> None:
        """Draw the difference and its interval against the δ of ``arm``, "treated" or "control".

        ``cells`` has a row for each pair of δ, and the other arm's δ is fixed. The values 0 and ∞
        are drawn as separate points. The tipping point is marked if the control's δ is 1.
        """
        test, point = result_of(self.result).settings.hypothesis, self.result.tipping_point
        other = "control" if arm == "treated" else "treated"
        deltas, other_delta = (
            cells.index.get_level_values(arm).to_numpy(),
            cells.index.unique(other)[0],
        )
        x, on_log_scale = (
            self._set_delta_axis(ax.xaxis, deltas, arm),
            (deltas > 0) & np.isfinite(deltas),
        )
        estimate, lower, upper = cells[["estimate", "lower_two_sided", "upper_two_sided"]].values.T
        level = f"{interval_level(self.result, test)} interval"
        self.band_ = ax.fill_between(
            x[on_log_scale],
            lower[on_log_scale],
            upper[on_log_scale],
            color=_style.SHADE,
            label=level,
        )
        (self.line_,) = ax.plot(
            x[on_log_scale],
            estimate[on_log_scale],
            "o-",
            color=_style.DARK,
            markersize=3.5,
            label="Estimate",
        )
        apart = ~on_log_scale if on_log_scale.sum() > 1 else np.ones(x.size, dtype=bool)
        ax.vlines(x[apart], lower[apart], upper[apart], color=_style.SHADE, linewidth=7)
        ax.plot(x[apart], estimate[apart], "o", color=_style.DARK, markersize=3.5)
        if on_log_scale.sum() > 1:
            _keep_in_view(
                ax,
                [*lower[on_log_scale], *upper[on_log_scale], test.null],
                x,
                estimate,
                lower,
                upper,
            )
        null = _style.margin_text(test.null) if test.margin else "No difference"
        handles = [self.line_, self.band_, ax.axhline(test.null, label=null, **_style.NULL)]
        point_is_drawn = point in deltas or (
            on_log_scale.any() and deltas[on_log_scale][0] < point < deltas[on_log_scale][-1]
        )
        if arm == "treated" and other_delta == 1 and point_is_drawn:
            place = x[deltas == point][0] if point in deltas else np.log(point)
            label = f"Tips at δ = {delta_text(point)}"
            self.boundary_ = ax.axvline(place, color=_style.LIGHT, linestyle="--", label=label)
            handles.append(self.boundary_)
        ax.set_xlabel(f"{ax.get_xlabel()}\nwith δ = {delta_text(other_delta)} in the {other} arm")
        ax.set_ylabel(_style.titled("Difference in RMST", self.endpoint, self.unit, 40))
        _style.legend_above(ax, handles, 2)

    def _draw_map(self, ax: Any, cells: pd.DataFrame) -> None:
        """Draw the conclusion, and contours of the difference, over both arms' δ.

        ``cells`` has a row for each pair of δ. A region is shaded where the test rejects.
        """
        from matplotlib.lines import Line2D
        from matplotlib.patches import Patch

        test = result_of(self.result).settings.hypothesis
        estimate, p = (cells[name].unstack("treated") for name in ("estimate", "p_value"))
        x = self._set_delta_axis(ax.xaxis, estimate.columns.to_numpy(), "treated")
        y = self._set_delta_axis(ax.yaxis, estimate.index.to_numpy(), "control")
        # The normal score is nearly linear between the grid's points, which the p-value is not.
        score = -ndtri(np.clip(p.to_numpy() / test.sides, 1e-300, 1 - 1e-16))
        score *= np.sign(estimate.to_numpy()) if test.sides == 2 else test.sign
        conclusions = conclusion_of(test, estimate.to_numpy(), p.to_numpy())
        handles: list[Any] = []
        for sign in (sign for sign in test.signs if (conclusions == sign).any()):
            hatch, levels = None if sign == test.sign else "//", [test.critical_value, 100]
            ax.contourf(x, y, sign * score, levels, colors=[_style.SHADE], hatches=[hatch])
            label = finding(test, sign).capitalize()
            handles.append(Patch(facecolor=_style.SHADE, hatch=hatch, label=label))
        if (conclusions == 0).any():
            label = finding(test, 0).capitalize()
            handles.append(Patch(facecolor="white", edgecolor="0.6", label=label))
        across, up = (_contour_mask(deltas.to_numpy()) for deltas in estimate.axes[::-1])
        inside = estimate.to_numpy()[up][:, across]
        if np.ptp(inside) > 0:
            style = {"colors": "0.3", "linewidths": 0.7, "linestyles": "solid"}
            self.contours_ = ax.contour(x[across], y[up], inside, 5, **style)
            ax.clabel(self.contours_, fontsize=8)
            label = _style.titled("Difference in RMST", self.endpoint, self.unit, 34)
            handles.append(Line2D([], [], color="0.3", linewidth=0.7, label=label))
        edges = sorted(sign * test.critical_value for sign in test.signs)
        edges = [edge for edge in edges if score.min() < edge < score.max()]
        if edges:
            self.boundary_ = ax.contour(
                x, y, score, edges, colors=_style.DARK, linewidths=2, linestyles="solid"
            )
            handles.append(Line2D([], [], color=_style.DARK, lw=2, label="The conclusion changes"))
        if 1 in estimate.columns and 1 in estimate.index:
            label = "Jump to reference" if self.result.reference else "Primary analysis"
            style = {"color": _style.LIGHT, "markeredgecolor": "black"}
            handles += ax.plot(0, 0, "o", label=label, clip_on=False, zorder=5, **style)
        ax.set(xlim=x[[0, -1]], ylim=y[[0, -1]])
        _style.legend_above(ax, handles, 2)

    def _set_delta_axis(self, axis: Any, deltas: Array, arm: str) -> Array:
        """Label ``axis`` for the sorted ``deltas`` of ``arm``, and return their positions on it.

        A position is log δ. The values 0 and ∞ lie a seventh of the range beyond the two ends.
        """
        on_log_scale = (deltas > 0) & np.isfinite(deltas)
        logs = np.log(deltas[on_log_scale]) if on_log_scale.any() else np.zeros(1)
        gap = np.ptp(logs) / 7 or 1.0
        places = np.where(deltas > 0, logs[-1] + gap, logs[0] - gap)
        places[on_log_scale] = logs
        ticks: list[int] = []
        for k in np.argsort(
            on_log_scale & (deltas != 1), kind="stable"
        ).tolist():  # 0, 1 and ∞ first
            if all(abs(places[k] - places[ticks]) >= np.ptp(places) / (1.5 * _MOST_TICKS)):
                ticks.append(k)
        axis.set_ticks(places[sorted(ticks)])
        axis.set_major_formatter(partial(_tick_label, deltas, places))
        label = result_of(self.result).arms.labels[1 if arm == "treated" else 0]
        whose = "the control arm's" if self.result.reference else "its own"
        lines = f"δ in the {arm} arm ({label}):", f"hazard after loss, as a multiple of {whose}"
        width = 66 if axis.axis_name == "x" else 54
        axis.set_label_text("\n".join(_style.literal(line, width) for line in lines))
        return places


def _tick_label(deltas: Array, places: Array, place: float, position: int | None = None) -> str:
    """Return the δ at any ``place`` on an axis that has the sorted ``deltas`` at ``places``.

    The gap that sets 0 or ∞ apart stands for no value, so a tick there has no label.
    """
    at = np.isclose(places, place, rtol=0, atol=1e-9)
    if at.any():
        return delta_text(deltas[at][0])
    on_scale = places[(deltas > 0) & np.isfinite(deltas)]
    towards_zero = deltas[0] == 0 and not (on_scale < place).any()
    towards_infinity = np.isinf(deltas[-1]) and not (on_scale > place).any()
    if towards_zero or towards_infinity:
        return ""
    with np.errstate(over="ignore"):
        return delta_text(np.exp(place))


def _contour_mask(deltas: Array) -> Array:
    """Return a mask of the δ that are neither 0 nor ∞, or of all δ if fewer than two are left."""
    on_log_scale = (deltas > 0) & np.isfinite(deltas)
    return on_log_scale | (on_log_scale.sum() < 2)


def _keep_in_view(ax: Any, curve: list[float], x: Array, *values: Array) -> None:
    """Fit the vertical axis to the values in ``curve``, if some estimate lies far from them.

    ``values`` are the estimates, lower limits and upper limits at the positions ``x``. An estimate
    is far if it lies outside the curve's range by more than that range's width. It is then shown as
    an arrow at the edge, with its figures, so that it does not flatten the curve.
    """
    estimate, span = values[0], np.ptp(curve)
    far = np.abs(estimate - np.clip(estimate, min(curve), max(curve))) > span
    if not far.any():
        return
    shown = np.append(curve, np.array(values)[:, ~far])
    low, high = shown.min() - 0.2 * span, shown.max() + 0.2 * span
    ax.set_ylim(low, high)
    for k in np.flatnonzero(far):
        up, right = estimate[k] > high, x[k] > x.mean()
        edge = high if up else low
        ax.plot(x[k], edge + (-0.05 if up else 0.05) * span, "^" if up else "v", color=_style.DARK)
        text = _style.estimate_text(*(column[k] for column in values))
        style = {
            "xycoords": "data",
            "ha": "right" if right else "left",
            "va": "top" if up else "bottom",
        }
        _style.text_at(ax, text, (x[k], edge), (-8 if right else 8, -3 if up else 3), **style)
