"""Re-estimate the sample size mid-trial, without the arms."""

from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from rmst_aug._core.calendar import dropout_hazard
from rmst_aug._core.sizing import bounded_size
from rmst_aug._inputs.curves import read_curve
from rmst_aug._inputs.cutoff import read_timeline
from rmst_aug._inputs.outcome import pack_outcome, read_outcome
from rmst_aug._inputs.parameters import check_count, check_flag, check_tau
from rmst_aug._inputs.tables import read_lost, read_table
from rmst_aug._sklearn.pipelines import is_fitted, with_parameters
from rmst_aug._sklearn.results import result_of
from rmst_aug._text.context import Context, Reported
from rmst_aug._text.markdown import Record
from rmst_aug._warn import is_quiet, recorded
from rmst_aug.curves import FollowUp
from rmst_aug.exceptions import NotEstimableError
from rmst_aug.planning._calendar_checks import check_calendar
from rmst_aug.planning._design import Design
from rmst_aug.planning._diagnostics import warn_about_size
from rmst_aug.planning._model import Model
from rmst_aug.planning._review.forecast import (
    Forecast,
    check_ratio_suffices,
    effects_table,
    forecast,
    sizings_of,
    warn_about_dropout,
    warn_about_ratio,
)
from rmst_aug.planning._review.parts import (
    check_has_calendar,
    check_same_covariates,
    for_pooled_data,
    prepared,
    reviewed_parts,
)
from rmst_aug.planning._review.report import review_record, review_report
from rmst_aug.planning._review.rules import warn_about_review
from rmst_aug.planning._sequential_design import SequentialDesign
from rmst_aug.planning._sequential_diagnostics import warn_about_looks
from rmst_aug.planning._settings import Settings
from rmst_aug.planning._uncertainty import jackknife_interval

__all__ = ["ReviewResult", "blinded_review"]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ReviewResult(Record, Reported):
    """What a blinded review found. It prints as a short record.

    Attributes
    ----------
    n_total : int
        The re-estimated size, within the review's limits.
    power, power_at_planned : float
        The power at ``n_total``, and at the size first planned.
    n_required : int
        The least multiple of ``step`` that reaches the target, whatever the limits.
    capped : bool
        Whether ``n_max`` cut the answer short of the target power.
    n_reviewed, events, at_risk : int
        The subjects in the review, their events by tau, and those at risk at tau.
    sigma2, e2, variance_reduction : float
        σ̃², e₂ and the share of variance removed, at the final analysis's censoring.
    covariates : tuple of str
        The columns that the planner was given.
    reselected : bool
        Whether they were chosen on the review's own data.
    tail_share : float
        The share of σ̃² that rests on ``tail``: all that would go if tau were moved back
        to the end of the data's follow-up.
    dropout : float or None
        The dropout hazard of the subjects flagged as ``lost``; None without ``lost``.
    warnings : tuple of str
        The messages of the warnings that the review raised.
    planner : RMSTPowerPlanner or SequentialPlanner
        The clone that was fitted to the review's data. Later looks take it as their design.
    steps : tuple
        The fitted steps of a pipeline that came before it.
    n_planned, n_enrolled, n_max, step, allow_decrease, tail
        The review's arguments.
    """

    n_total: int
    power: float
    power_at_planned: float
    n_required: int
    capped: bool
    n_reviewed: int
    events: int
    at_risk: int
    sigma2: float
    e2: float
    variance_reduction: float
    covariates: tuple[str, ...]
    reselected: bool
    tail_share: float
    planner: Any
    n_planned: int
    n_enrolled: int
    n_max: int | None
    step: int
    allow_decrease: bool
    tail: Any
    dropout: float | None = None
    warnings: tuple[str, ...] = ()
    steps: tuple[Any, ...] = ()
    _forecast: Forecast | None = None

    @cached_property
    def effects(self) -> pd.DataFrame:
        """The power and the size needed, for each effect that the design could hold.

        There is a row for its ``"difference"`` and, if it has one, for its hazard ``"ratio"``:
        the ``effect`` in these data, the ``power`` of ``n_total``, and ``n_required``. That is
        infinite if no size suffices, and NaN if so few events leave no room for the difference.
        With ``entry`` and ``cutoff``, each effect has its own ``final_cutoff`` too.
        """
        found, design = result_of(self.planner), result_of(self)
        sizings = sizings_of(design, found if isinstance(found, SequentialDesign) else None)
        table = effects_table(sizings, design, self.n_total, self.step)
        return table.assign(final_cutoff=self._forecast.by_effect) if self._forecast else table

    @property
    def final_cutoff(self) -> Any:
        """The earliest time, or date, at which ``n_total`` subjects reach the target power.

        Those enrolled keep their entries, and the rest enter at the design's pace, scaled by the
        pace seen. It is never before the review or the last entry, nor before the RMST is
        estimable. With a hazard ratio, both it and the design's difference must reach the target.
        None if they never do, or without ``entry`` and ``cutoff``.
        """
        return self._forecast and self._forecast.final_cutoff

    @cached_property
    def n_interval(self) -> tuple[int, int]:
        """A 95% interval for the size needed, whatever the limits, by the jackknife."""
        found = result_of(self.planner)
        if isinstance(found, SequentialDesign):
            return jackknife_interval(found.design, self.step, found.one_look_target)
        return jackknife_interval(found, self.step)

    @property
    def follow_up_needed(self) -> float | None:
        """The planner's ``required_follow_up(n_total)``.

        It keeps the planner's accrual period, unless that is made by ``FollowUp.at_rate``.
        None if its censoring is not a ``FollowUp``, if it has looks, or if no follow-up will do.
        """
        if isinstance(getattr(self.planner, "censoring", None), FollowUp):
            with suppress(NotEstimableError):
                return self.planner.required_follow_up(self.n_total)
        return None

    def __rmst_result__(self) -> Design:
        found = result_of(self.planner)
        return found.design if isinstance(found, SequentialDesign) else found

    def __rmst_report__(self, context: Context) -> str:
        return review_report(self, result_of(self), self._forecast, context)

    def _record(self) -> tuple[str, dict[str, str]]:
        return review_record(self, result_of(self), self._forecast)


def blinded_review(
    planner: Any,
    X: Any,
    y: Any,
    *,
    n_planned: int,
    step: int = 1,
    n_max: int | None = None,
    n_enrolled: int | None = None,
    allow_decrease: bool = True,
    reselect: bool = False,
    tail: Any = None,
    lost: Any = None,
    entry: Any = None,
    cutoff: Any = None,
) -> ReviewResult:
    """Size the trial again from its own subjects, pooled and blind to their arms.

    If follow-up is still under way, give the planner ``censoring=``, the censoring at
    the final analysis. Without it the final analysis is taken to be as heavily censored
    as these data, and the answer is too large.

    Parameters
    ----------
    planner : RMSTPowerPlanner or SequentialPlanner, or a pipeline that ends in one
        It is not changed. A clone is fitted, with the original's ``effect_``, or with
        its hazard ratio if that is held. For a ratio or unequal arms the pooled curve is split
        into two, under proportional hazards after the ``effect_shape``'s delay.
    X : DataFrame or array of shape (n_subjects, n_covariates), or None
        Baseline covariates, in the columns that ``planner`` takes.
    y : structured array or DataFrame of shape (n_subjects,)
        From ``make_outcome``. An arm in it is removed unread.
    n_planned : int
        The size planned so far.
    step : int, default=1
        The new size is rounded up to a multiple of it.
    n_max : int, default=None
        The largest size allowed.
    n_enrolled : int, default=None
        The smallest size possible, if more are enrolled than are in ``y``.
    allow_decrease : bool, default=True
        Whether the size may fall below ``n_planned``.
    reselect : bool, default=False
        Fit a pipeline's selector again. By default a fitted selector, and the steps
        before it, stay as they are: choosing again on few subjects undersizes a trial.
    tail : curve, default=None
        Assumed survival from randomization, whose hazard is used past the data's
        follow-up if nobody has reached tau. It needs ``censoring=``.
    lost : array-like of bool of shape (n_subjects,), default=None
        Who has left the study for good, as against being censored only by today's date.
        Their dropout hazard replaces the one in the planner's ``FollowUp``.
    entry, cutoff : default=None
        As in ``interim_analysis``. With both, the result has a ``final_cutoff``.

    Returns
    -------
    result : ReviewResult

    Examples
    --------
    >>> from rmst_aug import RMSTPowerPlanner, blinded_review, make_outcome
    >>> from rmst_aug.datasets import load_colon
    >>> early = load_colon().query("rx != 'Obs'").head(200)
    >>> y = make_outcome(early["time"], early["status"])
    >>> X = early[["nodes", "differ", "extent"]]
    >>> blinded_review(RMSTPowerPlanner(1825, 150), X, y, n_planned=390).n_total
    391
    """
    steps, design, looks = reviewed_parts(planner)
    n_planned, step = check_count("n_planned", n_planned, 2), check_count("step", step)
    with recorded() as warnings:
        outcome = read_outcome(y, tau=check_tau(design.tau))
        read_table(X, outcome)
        enrolled = len(outcome)
        if n_enrolled is not None:
            name = "n_enrolled, which includes those reviewed,"
            enrolled = check_count(name, n_enrolled, enrolled)
        floor, ceiling = _limits(n_planned, enrolled, n_max, allow_decrease)

        refit, dropout = for_pooled_data(design), None
        if lost is not None:
            check_has_calendar(refit, "lost")
            lost = read_lost(lost, outcome, X)
            dropout = float(dropout_hazard(outcome.time, lost, refit.tau))
            refit.set_params(censoring=replace(refit.censoring, dropout=dropout))
        timeline = None
        if entry is not None or cutoff is not None:
            if entry is None or cutoff is None:
                raise ValueError(
                    "entry and cutoff date the review together. Give both, or neither."
                )
            check_has_calendar(refit, "entry")
            timeline = read_timeline(entry, cutoff, outcome, X)
            planned = result_of(design).plan if is_fitted(design) else None
            check_calendar(Settings.of(refit), planned, n_planned, timeline, outcome)
        kept: dict[str, Any] = {"first_size": n_planned}
        if is_fitted(design):
            before = result_of(design)
            kept = {"inherited": before.stated_ratio, "first_size": before.first_size or n_planned}
        blind = pack_outcome(outcome.time, outcome.event)
        X, steps, reselected = prepared(steps, X, blind, check_flag("reselect", reselect))
        assumed = None if tail is None else read_curve(tail, "tail")
        found = result_of(refit.__rmst_fit__(X, blind, True, assumed, lost, **kept))
        _, fit = found.data("blinded_review")
        if not steps:
            check_same_covariates(design, refit)

        check_ratio_suffices(fit.plan)
        sizing: Model | SequentialDesign = fit.plan
        if looks is not None:
            effects = result_of(looks).effects if is_fitted(looks) else None
            refit = with_parameters(looks, planner=clone(refit)).__rmst_fit__(refit, effects)
            sizing = result_of(refit)
        n_total, capped = bounded_size(sizing.size(), enrolled, step, floor, ceiling)
        warn_about_review(found, int(n_total), n_planned)
        sizings = sizings_of(found, sizing if isinstance(sizing, SequentialDesign) else None)
        if len(sizings) > 1 and not is_quiet():
            warn_about_ratio(effects_table(sizings, found, int(n_total), step), found, int(n_total))
        if timeline is not None and lost is None:
            warn_about_dropout(found.plan, timeline, outcome, int(n_total))
        sizes = enrolled, n_planned, int(n_total)
        dates = None if timeline is None else forecast(sizings, found, timeline, sizes)
        if isinstance(sizing, SequentialDesign):
            warn_about_looks(sizing, int(n_total))
        else:
            warn_about_size(found, int(n_total))
    sized = fit.plan.at(n_total)
    return ReviewResult(
        n_total=int(n_total),
        power=float(sizing.power(n_total)),
        power_at_planned=float(sizing.power(n_planned)),
        n_required=sizing.size(step),
        capped=bool(capped),
        n_reviewed=len(outcome),
        events=fit.events,
        at_risk=int(fit.kaplan_meier.at_risk(design.tau)),
        sigma2=float(sized.sigma2),
        e2=float(sized.e2),
        variance_reduction=float(sized.share),
        covariates=tuple(covariate.name for covariate in fit.adjustment.encoder.covariates),
        reselected=reselected,
        tail_share=fit.tail_share,
        planner=refit,
        n_planned=n_planned,
        n_enrolled=enrolled,
        n_max=n_max,
        step=step,
        allow_decrease=allow_decrease,
        tail=deepcopy(tail),
        dropout=dropout,
        warnings=tuple(warnings),
        steps=tuple(steps),
        _forecast=dates,
    )


def _limits(n_planned: int, enrolled: int, n_max: Any, allow_decrease: Any) -> tuple[int, float]:
    floor = enrolled if check_flag("allow_decrease", allow_decrease) else max(enrolled, n_planned)
    if n_max is None:
        return floor, np.inf
    name = "n_max, which cannot be under those enrolled, nor under a size that may not decrease,"
    return floor, check_count(name, n_max, floor)
