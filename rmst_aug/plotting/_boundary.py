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

_HIGHEST = 6.0  # a boundary beyond this is drawn running off the axes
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
        found = result_of(fitted_step(estimator, SequentialPlanner))
        planned = (LookSchedule.of if history is None else LookSchedule.of_running_trial)(
            found, found.model.size() if n is None else check_count("n", n, 2)
        ).table()
        if history is not None:
            history = read_history(history, found.model.rules, found.settings.estimand.start)
        if len(later):  # where today's data put them. Futility meets efficacy at the last.
            futility = planned["futility_z"].iloc[:-1].reindex(later.index)
            if found.model.rules.has_any_futility:
                futility.iloc[-1] = later["efficacy_z"].iloc[-1]
            planned = later.assign(futility_z=futility)
        display = cls(
            planned=planned, history=history, two_sided=found.model.rules.hypothesis.sides == 2
        )
        return display.plot(ax=ax, endpoint=endpoint, unit=unit)

    def plot(self, ax: Any = None, *, endpoint: str | None = None, unit: str | None = None) -> Self:
        """Draw on ``ax``, or on a new figure."""
        check_words(endpoint, unit)
        ax, looks, history = self._axes(ax, 4.4), self.planned, self.history
        dated = history is not None and "date" in history and looks["cutoff"].dtype.kind == "M"
        if history is not None:
            ended = stopped_at(history) is not None
            if "date" in history and (dated or ended):
                dated, history = True, history.assign(cutoff=pd.to_datetime(history["date"]))
            taken = history.get("planned_look", history["look"]).max()
            to_come = [] if ended else [looks[looks.index > taken]]
            looks = pd.concat([history, *to_come])[["cutoff", "efficacy_z", "futility_z"]]
        series = {"efficacy": (looks["efficacy_z"], _style.DARK, "^-")}
        if is_boundary(looks["futility_z"]).any():
            series["futility"] = looks["futility_z"], _style.LIGHT, "v--"
        if self.two_sided:
            series["harm"] = -looks["efficacy_z"], _style.DARK, "s-."
        self.lines_ = {}
        for name, (z, color, style) in series.items():
            at = is_boundary(z if name == "futility" else z.abs()).to_numpy()
            series[name] = z[at], color, style
            (self.lines_[name],) = ax.plot(
                looks["cutoff"][at], z[at], style, color=color, label=_LABELS[name]
            )
        shown = np.clip(
            np.concatenate([[0.0], *(z for z, _, _ in series.values())]), -_HIGHEST, _HIGHEST
        )
        if history is not None:
            path = {"color": "black", "markerfacecolor": "white", "label": "Observed"}
            (self.lines_["observed"],) = ax.plot(history["cutoff"], history["z"], "o:", **path)
            shown = np.append(shown, history["z"])
        ax.axhline(0, **_style.NULL)
        ax.set_ylim(np.nanmin(shown) - 0.4, np.nanmax(shown) + 0.4)
        if not dated:
            ax.set_xlabel(_style.titled("Time since the first entry", None, unit))
            if len(looks) == 1:
                ax.set_xlim(0, 1.2 * looks["cutoff"].max())
        else:
            from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

            ax.set_xlabel("Date of the look")
            ax.xaxis.set_major_locator(locator := AutoDateLocator(maxticks=8))
            ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        ax.set_ylabel(_style.titled("z, positive towards efficacy", endpoint, None, 40))
        _style.legend_above(ax, list(self.lines_.values()), 4)
        return self
