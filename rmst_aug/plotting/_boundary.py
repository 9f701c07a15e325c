"""A design's boundaries, with the trial's path so far."""

from typing import Any, Self

import numpy as np
import pandas as pd

from rmst_aug._core.boundaries import is_boundary
from rmst_aug._inputs.parameters import check_count, check_words
from rmst_aug._sklearn.pipelines import fitted_step
from rmst_aug._sklearn.results import result_of
from rmst_aug.planning._schedule import LookSchedule
from rmst_aug.planning._sequential import SequentialPlanner
from rmst_aug.plotting import _style
from rmst_aug.sequential import InterimResult
from rmst_aug.sequential._history import read_history, stopped_at

_MAX_Z = 6.0  # a boundary beyond this is drawn running off the axes
_LABELS = {"efficacy": "Efficacy", "futility": "Futility", "harm": "Opposite direction"}


class BoundaryDisplay(_style.Display):
    """The stopping boundaries against the date, and the statistics observed.

    Looks after the trial's end are left out. Futility is not binding, and leaves them in.

    Parameters
    ----------
    planned : DataFrame
        A design's ``boundaries``, or those of the looks to come.
    history : DataFrame or None
        The looks taken. Their own dates and boundaries replace the planned ones.
    two_sided : bool
        Whether there is a boundary for harm too.

    Attributes
    ----------
    lines_ : dict of Line2D
        ``"efficacy"``, and those of ``"futility"``, ``"harm"`` and ``"observed"`` that exist.
    ax_, figure_
        Where it was drawn.

    References
    ----------
    Lan and DeMets (1983), Biometrika 70, 659-663, for the alpha spending boundaries.
    """

    def __init__(
        self, *, planned: pd.DataFrame, history: pd.DataFrame | None, two_sided: bool
    ) -> None:
        self.planned, self.history, self.two_sided = planned, history, two_sided

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        n: int | None = None,
        *,
        history: Any = None,
        ax: Any = None,
        endpoint: str | None = None,
        unit: str | None = None,
    ) -> Self:
        """Draw a design, or a look at its trial.

        Parameters
        ----------
        estimator : SequentialPlanner or InterimResult
            A result brings its own design, size and history.
        n : int, default=None
            The trial's size; by default, ``sample_size()``.
        history : DataFrame, default=None
            The ``history`` of the latest look.
        ax : Axes, default=None
            Where to draw; by default, on a new figure.
        endpoint, unit : str, default=None
            As in ``rmst_aug.report``.
        """
        later = pd.DataFrame()
        if isinstance(estimator, InterimResult):
            later = estimator.later_looks
            estimator, n, history = estimator.design, estimator.n_planned, estimator.history
        design = result_of(fitted_step(estimator, SequentialPlanner))
        size = design.model.size() if n is None else check_count("n", n, 2)
        if history is None:
            planned = LookSchedule.of(design, size).table()
        else:
            planned = LookSchedule.of_running_trial(design, size).table()
            history = read_history(history, design.model.rules, design.settings.estimand.start)
        if len(later):
            # Draw the later looks where today's data put them. At the last, the boundaries meet.
            futility = planned["futility_z"].iloc[:-1].reindex(later.index)
            if design.model.rules.has_any_futility:
                futility.iloc[-1] = later["efficacy_z"].iloc[-1]
            planned = later.assign(futility_z=futility)
        display = cls(
            planned=planned, history=history, two_sided=design.model.rules.hypothesis.sides == 2
        )
        return display.plot(ax=ax, endpoint=endpoint, unit=unit)

    def plot(self, ax: Any = None, *, endpoint: str | None = None, unit: str | None = None) -> Self:
        """Draw on ``ax``, or on a new figure."""
        check_words(endpoint, unit)
        ax = self._axes(ax, 4.4)
        looks, history, dated = self._looks_to_draw()
        series = {"efficacy": (looks["efficacy_z"], _style.DARK, "^-")}
        if is_boundary(looks["futility_z"]).any():
            series["futility"] = looks["futility_z"], _style.LIGHT, "v--"
        if self.two_sided:
            series["harm"] = -looks["efficacy_z"], _style.DARK, "s-."
        self.lines_ = {}
        for name, (z, color, style) in series.items():
            has_boundary = is_boundary(z if name == "futility" else z.abs()).to_numpy()
            series[name] = z[has_boundary], color, style
            (self.lines_[name],) = ax.plot(
                looks["cutoff"][has_boundary],
                z[has_boundary],
                style,
                color=color,
                label=_LABELS[name],
            )
        z_in_view = np.clip(
            np.concatenate([[0.0], *(z for z, _, _ in series.values())]), -_MAX_Z, _MAX_Z
        )
        if history is not None:
            path_style = {"color": "black", "markerfacecolor": "white", "label": "Observed"}
            (self.lines_["observed"],) = ax.plot(
                history["cutoff"], history["z"], "o:", **path_style
            )
            z_in_view = np.append(z_in_view, history["z"])
        ax.axhline(0, **_style.NULL)
        ax.set_ylim(np.nanmin(z_in_view) - 0.4, np.nanmax(z_in_view) + 0.4)
        if not dated:
            ax.set_xlabel(_style.titled("Time since the first entry", None, unit))
            if len(looks) == 1:
                ax.set_xlim(0, 1.2 * looks["cutoff"].max())
        else:
            from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

            ax.set_xlabel("Date of the look")
            locator = AutoDateLocator(maxticks=8)
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        ax.set_ylabel(_style.titled("z, positive towards efficacy", endpoint, None, 40))
        _style.legend_above(ax, list(self.lines_.values()), 4)
        return self

    def _looks_to_draw(self) -> tuple[pd.DataFrame, pd.DataFrame | None, bool]:
        """Return the looks taken and to come, the history, and whether the cut-offs are dates.

        Calendar dates are used only if every look that is drawn has one.
        """
        planned, history = self.planned, self.history
        if history is None:
            return planned, None, False
        ended = stopped_at(history) is not None
        dated = "date" in history and (ended or planned["cutoff"].dtype.kind == "M")
        if dated:
            history = history.assign(cutoff=pd.to_datetime(history["date"]))
        taken = history.get("planned_look", history["look"]).max()
        to_come = [] if ended else [planned[planned.index > taken]]
        looks = pd.concat([history, *to_come])[["cutoff", "efficacy_z", "futility_z"]]
        return looks, history, dated
