"""What one look found."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from rmst_aug._inputs.parameters import check_number, check_option
from rmst_aug._sklearn.pipelines import fitted_step, steps_of
from rmst_aug._sklearn.results import result_of
from rmst_aug._text.context import Reported, ReportOptions
from rmst_aug._text.markdown import Record
from rmst_aug._text.tables import BoundaryTable, ResultTable
from rmst_aug._warn import warn
from rmst_aug.exceptions import OffPlanWarning
from rmst_aug.planning._design import FittedDesign
from rmst_aug.planning._schedule import LookSchedule
from rmst_aug.planning._sequential import SequentialPlanner
from rmst_aug.sequential._against_plan import PlanComparison
from rmst_aug.sequential._analysis import mark_as_naive
from rmst_aug.sequential._history import ACTIONS, EXTRA, actions_of, completed, stopped_at
from rmst_aug.sequential._report import interim_record, interim_report
from rmst_aug.sequential._report_tables import LookDetails

_NO_INFERENCE: dict[str, Any] = {"p_value": None, "estimate": None, "conf_int": None}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class InterimResult(Record, Reported):
    """The result of one look: its statistic, its boundaries, their advice and the history.

    ``report()`` is for the committee while the trial runs, and the final report once it has ended.

    Attributes
    ----------
    look : int
        The number of looks so far, this one included.
    decision : {"efficacy", "harm", "futility", "continue", "not shown"}
        What the boundaries advise. Efficacy is the direction of the design's alternative, or of its
        planned effect. ``"harm"`` is the opposite direction, which only a two-sided test has. After
        an overrun it is the stopping look's. What the committee did is given to ``record``.
    z, efficacy_z, futility_z : float
        The statistic, positive towards efficacy, and its boundaries. ``futility_z`` is NaN
        if there is none. A look with no alpha to spend has an ``efficacy_z`` of 20.
    difference, std_error : float
        The augmented difference at this look, with no allowance for the looks.
    repeated_interval : tuple of float
        The repeated confidence interval: the differences that the boundary does not reject. These
        intervals cover the true difference at all looks simultaneously.
    conditional_power : float
        The probability of efficacy at a later look, under the design's effect of interest, if
        no look stops for futility.
    follow_up_fraction : float
        The information fraction that the design gives these entry times on this date.
    p_value : float or None
        Once the trial stops, the stage-wise p-value. There is none, and no ``estimate``, if the
        committee continued after a crossing or stopped where no boundary was crossed. Use
        ``repeated_interval`` then.
    estimate : float or None
        Once it stops, and if tau is fixed, the median-unbiased difference.
    conf_int : tuple of float or None
        Its two-sided interval: of 95%, for a one-sided 2.5% or a two-sided 5% test.
    history : DataFrame
        A row for each look so far. Keep it, and pass it to the next look as ``previous``.
        Its ``planned_look`` is 0 for an extra look, and its ``action`` is what ``record`` was told.
    analysis : estimator
        The analysis, fitted to this look's data. Its own intervals and p-values are naive.
    design : SequentialPlanner
        The design.
    n_planned : int
        The size that the trial is to reach.
    warnings : tuple of str
        The messages of the warnings that were raised.
    """

    look: int
    decision: str
    z: float
    efficacy_z: float
    futility_z: float
    difference: float
    std_error: float
    repeated_interval: tuple[float, float]
    conditional_power: float
    p_value: float | None
    estimate: float | None
    conf_int: tuple[float, float] | None
    history: pd.DataFrame
    analysis: Any
    design: Any
    n_planned: int
    warnings: tuple[str, ...]
    follow_up_fraction: float = np.nan
    _outlook: PlanComparison | None = None  # version 0.2.0 kept none
    _details: LookDetails | None = None  # versions up to 0.3.0 kept none
    _unrecorded: "InterimResult | None" = None  # this result before an action was recorded

    def record(self, action: str) -> "InterimResult":
        """Return this result with the committee's action in its ``history`` and its report.

        With no action recorded, a trial stops at a crossing for efficacy or harm, and otherwise
        goes on. This result itself is not changed.

        Parameters
        ----------
        action : {"stop", "continue"}
            After ``"continue"`` at a crossing, later looks keep their boundaries, and a claim needs
            a crossing at the look where the trial does stop. After ``"stop"`` with no crossing, the
            trial has ended without a claim, and its overrun cannot make one either.

        Returns
        -------
        result : InterimResult
            Keep its ``history`` for the next call.
        """
        check_option("action", action, ACTIONS)
        look, rules = self._unrecorded or self, self._design.model.rules
        history = completed(look.history, rules).astype({"action": object})
        is_last = look.planned_look == "overrun" or history["spending_time"].iloc[-1] >= 1
        if is_last and action == "continue":
            what = "the overrun" if look.planned_look == "overrun" else "the final analysis"
            raise ValueError(
                f"This is {what}, and no alpha is left for a later look, so the trial cannot "
                'continue. Use record("stop"), or record nothing.'
            )
        history.loc[history.index[-1], "action"] = action
        result = replace(look, history=history, _unrecorded=look)
        if action == "continue":
            power = np.nan if look.decision in ("efficacy", "harm") else look.conditional_power
            if self._outlook is not None and self._outlook.projection is not None:
                power = self._outlook.conditional_power(self.z)
            return replace(result, conditional_power=power, **_NO_INFERENCE)
        if look.decision not in ("continue", "futility"):
            return result
        result = replace(result, conditional_power=0.0)
        is_significant = look.p_value is not None and look.p_value < rules.hypothesis.alpha
        return replace(result, **_NO_INFERENCE) if is_significant else result

    @property
    def correlation(self) -> pd.DataFrame | None:
        """The correlation of the looks' statistics that this look's boundary used, by look.

        An overrun takes the place of the look at which the trial stopped. It is None for a result
        that was stored by version 0.3.0 or earlier.
        """
        if self._details is None:
            return None
        looks = pd.Index(self._details.counted_looks + 1, name="look")
        return pd.DataFrame(self._details.correlation.copy(), index=looks, columns=looks)

    @property
    def planned_look(self) -> int | str:
        """Which of the design's looks this is, from 1; or ``"extra"``, or ``"overrun"``."""
        if stopped_at(self.history) not in (None, self.look - 1):
            return "overrun"
        number = int(self.history.get("planned_look", self.history["look"]).iloc[-1])
        return "extra" if number == EXTRA else number

    def conditional_power_at(self, effect: float) -> float:
        """Return the conditional power if the true difference at this horizon is ``effect``.

        ``conditional_power_at(result.difference)`` is that under the current trend. Later
        horizons scale as the design's effects do. Once the trial has ended it is 1 or 0. A crossing
        for efficacy or harm ends the trial, unless you call ``record("continue")`` first.
        """
        length = self.history["tau"].iloc[-1] - self._design.settings.estimand.start
        effect = check_number("effect, a difference in RMST,", effect, -length, length)
        if stopped_at(self.history) is not None:
            could_continue = self._outlook is not None and self._outlook.projection is not None
            if could_continue and pd.isna(actions_of(self.history).iloc[-1]):
                warn(
                    f"This look advises stopping for {self.decision}, and no action is recorded. "
                    "The trial is taken to have ended, so its conditional power is "
                    f"{self.conditional_power:g} for any effect.",
                    OffPlanWarning,
                    remedy='For the probability if the trial goes on, call record("continue") '
                    "and use its result.",
                )
            return self.conditional_power
        if self._outlook is None or self._outlook.projection is None:
            raise ValueError(
                "An earlier version stored this look without what conditional power needs. Take "
                "the look again on the same data."
            )
        return self._outlook.conditional_power(self.z, effect)

    def summary(self) -> pd.DataFrame:
        """Return the committee's table of the looks so far.

        Returns
        -------
        table : DataFrame
            A row for each look so far: its ``cutoff``, a date if the entries were; ``tau``; the
            subjects ``enrolled`` and their ``events`` by tau; the ``information_fraction``, which
            is observed over planned; the ``follow_up_fraction``; the ``alpha_spent`` so far; the
            ``efficacy_`` and any ``futility_`` boundary, as ``z``, as a nominal ``p`` and as an
            ``effect``; and the statistic, as ``z``, ``nominal_p`` and ``difference``. A nominal
            p-value ignores the looks, and is one-sided towards efficacy. If the committee has
            acted, there is the column ``action``. If an earlier look's data have changed,
            ``events_today`` has the events that today's data show by each look's date.
        """
        rules = self._design.model.rules
        rows = completed(self.history, rules).set_index("look")
        planned = LookSchedule.of_running_trial(self._design, self.n_planned).information[-1]
        columns = {"cutoff": pd.to_datetime(rows["date"]) if "date" in rows else rows["cutoff"]}
        columns |= {name: rows[name] for name in ("tau", "enrolled", "events")}
        columns["information_fraction"] = rows["information"] / planned
        columns |= {name: rows[name] for name in ("follow_up_fraction", "alpha_spent")}
        boundary_names = ["efficacy", "futility"] if rules.has_any_futility else ["efficacy"]
        for name in boundary_names:
            z, effect = rows[f"{name}_z"], rows[f"{name}_effect"]
            columns |= {f"{name}_z": z, f"{name}_p": ndtr(-z), f"{name}_effect": effect}
        columns |= {"z": rows["z"], "nominal_p": ndtr(-rows["z"])}
        columns |= {name: rows[name] for name in ("difference", "decision")}
        if rows["action"].notna().any():
            columns["action"] = rows["action"]
        if self._details is not None and (self._details.revisions.agreement < 1).any():
            today = [*self._details.revisions.today.events, rows["events"].iloc[-1]]
            columns["events_today"] = pd.Series(today, index=rows.index)
        return BoundaryTable(columns)

    @property
    def later_looks(self) -> pd.DataFrame:
        """The looks that conditional power assumes, by their planned number.

        The columns are ``cutoff``, ``enrolled``, ``std_error`` and ``efficacy_z``. The rest of
        ``n_planned`` enter at the design's pace, scaled by the pace seen so far, and the last
        look is the design's ``follow_up`` after them, or on the date that a blinded review set.
        """
        outlook, rows = self._outlook, {}
        is_running = stopped_at(self.history) is None
        if is_running and outlook is not None and outlook.projection is not None:
            projection = outlook.projection
            for k, look in enumerate(projection.later, start=projection.taken):
                cutoff = outlook.clock.date(outlook.start + projection.dates[k])
                rows[look + 1] = (
                    cutoff,
                    projection.enrolled[k],
                    projection.std_errors[k],
                    projection.efficacy[k],
                )
        names = ["cutoff", "enrolled", "std_error", "efficacy_z"]
        index = pd.Index(list(rows), name="look")
        return ResultTable(list(rows.values()), index=index, columns=names)

    @property
    def _design(self) -> FittedDesign:
        """Return the fitted design behind the public planner."""
        return result_of(fitted_step(self.design, SequentialPlanner))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle. Version 0.2.0 had no ``_outlook``, and left its analysis unmarked."""
        vars(self).update(state)
        if "_outlook" not in state:
            mark_as_naive(self.analysis)

    def __rmst_report__(self, context: ReportOptions) -> str:
        """Return the Markdown that ``report`` gives for this look."""
        comparison = result_of(steps_of(self.analysis)[-1])
        return interim_report(self, self._design, self._outlook, self._details, comparison, context)

    def _record(self) -> tuple[str, dict[str, str]]:
        """Return the title and the labelled lines that this result prints."""
        return interim_record(self, self._design, self._outlook)
