"""Re-estimate the sample size mid-trial, without the arms."""

from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core.sizing import bounded_size
from rmst_aug._inputs.curves import read_curve
from rmst_aug._inputs.cutoff import read_timeline
from rmst_aug._inputs.outcome import pack_outcome, read_outcome
from rmst_aug._inputs.parameters import check_count, check_flag
from rmst_aug._inputs.tables import read_lost, read_table
from rmst_aug._isolation import filters_kept
from rmst_aug._sklearn.results import result_of
from rmst_aug._text.context import Reported, ReportOptions
from rmst_aug._text.markdown import Record
from rmst_aug._warn import quiet, recorded
from rmst_aug.planning._calendar_checks import check_calendar
from rmst_aug.planning._design import FittedDesign, ReviewInputs
from rmst_aug.planning._follow_up_needed import NoFollowUpSuffices
from rmst_aug.planning._planner import carry_calendar, carry_size, fit_to_pooled_data, one_or_all
from rmst_aug.planning._review.diagnostics import (
    check_ratio_suffices,
    warn_about_dropout,
    warn_about_entries,
    warn_about_review,
)
from rmst_aug.planning._review.effects import effects_table
from rmst_aug.planning._review.forecast import Forecast, forecast, projected_entries
from rmst_aug.planning._review.parts import DesignParts, apply_steps, check_same_covariates
from rmst_aug.planning._review.report import review_record, review_report
from rmst_aug.planning._size_intervals import jackknife_interval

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
        σ̃², e₂ and the variance reduction, as in ``RMSTPowerPlanner``, under the censoring of the
        final analysis. In a multi-arm trial the first two are tuples, with a value for each
        comparison.
    covariates : tuple of str
        The columns that the planner was given.
    reselected : bool
        Whether they were chosen on the review's own data.
    tail_share : float
        The fraction of σ̃² that depends on ``tail``. σ̃² would fall by this fraction if tau were
        moved back to the end of the data's follow-up.
    dropout : float, tuple of float or None
        The dropout hazard, or each arm's, that ``lost`` gave; None without ``lost``.
    warnings : tuple of str
        The messages of the warnings that the review raised.
    planner : any of the three planners
        The clone that was fitted to the review's data. Later looks take it as their design.
        With ``entry`` and ``cutoff``, it carries the real enrolment and ``final_cutoff`` to them.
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
    sigma2: Any
    e2: Any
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
    dropout: Any = None
    warnings: tuple[str, ...] = ()
    steps: tuple[Any, ...] = ()
    _forecast: Forecast | None = None

    def summary(self) -> pd.Series:
        """Return the review's main figures, under the names of their attributes."""
        names = ["n_total", "power", "final_cutoff", "n_required", "n_planned", "power_at_planned"]
        names += ["capped", "n_reviewed", "events", "at_risk", "variance_reduction"]
        return pd.Series({name: getattr(self, name) for name in names}, dtype=object)

    @cached_property
    def effects(self) -> pd.DataFrame:
        """The power and the size needed, for each effect that the design could hold.

        There is a row for its ``"difference"`` and, if it has one, for its hazard ``"ratio"``:
        the ``effect`` in these data, the ``power`` of ``n_total``, and ``n_required``. That is
        infinite if no size suffices, and NaN if it cannot be computed; the report says why.
        With ``entry`` and ``cutoff``, each effect has its own ``final_cutoff`` too.
        """
        table = effects_table(result_of(self), self.n_total, self.step)
        return table.assign(final_cutoff=self._forecast.by_effect) if self._forecast else table

    @property
    def final_cutoff(self) -> Any:
        """The earliest time, or date, at which ``n_total`` subjects reach the target power.

        Those enrolled keep their entries, and the rest enter at the design's pace, scaled by the
        pace seen. It is never before the review or the last entry, nor before the RMST is
        estimable. If a hazard ratio is held, the date is that for the ratio. If the design has a
        hazard ratio and holds the difference, both must reach the target.
        None if that never happens, or without ``entry`` and ``cutoff``.
        """
        return self._forecast.final_cutoff if self._forecast else None

    @cached_property
    def n_interval(self) -> tuple[int, int]:
        """A 95% interval for the size needed, whatever the limits, by the jackknife."""
        return jackknife_interval(result_of(self), self.step)

    @property
    def follow_up_needed(self) -> float | None:
        """The shortest follow-up after the last entry that gives ``n_total`` the target power.

        It keeps the planner's accrual period, unless that is made by ``FollowUp.at_rate``.
        None if its censoring is not a ``FollowUp``, if it has looks, or if none is long enough.
        """
        settings = result_of(self).settings
        if settings.calendar is not None and settings.rules is None:
            with suppress(NoFollowUpSuffices):
                return self.planner.required_follow_up(self.n_total)
        return None

    def __rmst_result__(self) -> FittedDesign:
        return result_of(self.planner)

    def __rmst_report__(self, context: ReportOptions) -> str:
        return review_report(self, result_of(self), self._forecast, context)

    def _record(self) -> tuple[str, dict[str, str]]:
        """Return the title and the labelled lines that printing the result shows."""
        return review_record(self, result_of(self), self._forecast)


@filters_kept()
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
    planner : any of the three planners, or a pipeline that ends in one
        It is not changed. A clone is fitted, with the original's ``effect_``, or with
        its hazard ratio if that is held. Unless there are two arms with one size and one dropout,
        the pooled curve is split, under proportional hazards after the ``effect_shape``'s delay.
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
        A ``PrognosticScore``, and the steps before it, always stay as they are.
    tail : curve, default=None
        Assumed survival from randomization, whose hazard is used past the data's
        follow-up if nobody has reached tau. It needs ``censoring=``.
    lost : array-like of bool of shape (n_subjects,), default=None
        Who has left the study for good, as against being censored only by today's date.
        Their dropout hazard replaces the one in the planner's ``FollowUp``. Hazards that differ
        by arm are all scaled by one factor.
    entry, cutoff : default=None
        As in ``interim_analysis``. With both, the result has a ``final_cutoff``.

    Returns
    -------
    result : ReviewResult

    References
    ----------
    Hattori S, Uno H (2025). On sample size determination for restricted mean survival time-based
    tests in randomized clinical trials. Biometrical Journal 67(2), e70046.

    That paper gives the review of a trial with two equal arms. The rules for other designs are this
    package's own.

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
    parts = DesignParts.of(planner)
    n_planned, step = check_count("n_planned", n_planned, 2), check_count("step", step)
    with recorded() as warnings:
        settings, design = parts.pooled_settings(), parts.design
        outcome = read_outcome(y, tau=settings.tau)
        read_table(X, outcome)
        enrolled = len(outcome)
        timeline = date_forecast = dropout = None
        if n_enrolled is not None:
            name = "n_enrolled, which includes those reviewed,"
            enrolled = check_count(name, n_enrolled, enrolled)
        floor, ceiling = _size_limits(n_planned, enrolled, n_max, allow_decrease)
        if entry is not None or cutoff is not None:
            if entry is None or cutoff is None:
                raise ValueError("entry and cutoff are used together. Give both, or neither.")
            parts.check_has_calendar("entry")
            timeline = read_timeline(entry, cutoff, outcome, X)
            check_calendar(settings, design.model if design else None, n_planned, timeline, outcome)

        # Fit a copy of the planner to the pooled data.
        refit = parts.for_pooled_data()
        y_without_arms = pack_outcome(outcome.time, outcome.event)
        tail_curve = None if tail is None else read_curve(tail, "tail")
        blinded = ReviewInputs(n_planned, design, tail=tail_curve, lost=None)
        if lost is not None:
            # A first fit estimates the dropout, so that the returned planner can state it.
            parts.check_has_calendar("lost")
            blinded = replace(blinded, lost=read_lost(lost, outcome, X))
            with quiet():
                dropout = fit_to_pooled_data(
                    refit, None, y_without_arms, blinded
                ).model.calendar.dropout
            refit = parts.for_pooled_data(censoring=replace(parts.censoring, dropout=dropout))
        X, steps, reselected = apply_steps(
            parts.steps, X, y_without_arms, check_flag("reselect", reselect)
        )
        reviewed = fit_to_pooled_data(refit, X, y_without_arms, blinded)
        model = reviewed.model
        _, fit = reviewed.data("blinded_review")
        if not steps:
            check_same_covariates(parts.inner, refit)

        # Choose the size within its limits, and forecast the date of the final analysis.
        check_ratio_suffices(model)
        size, capped = bounded_size(model.size(), enrolled, step, floor, ceiling)
        n = int(size)
        carry_size(refit, n)
        warn_about_review(reviewed, n, n_planned, step)
        if timeline is not None:
            entries = projected_entries(model, timeline, enrolled, n_planned, n)
            date_forecast, calendar = forecast(reviewed, timeline, entries)
            carry_calendar(refit, calendar)
            warn_about_entries(model, entries, timeline.elapsed(timeline.cutoff))
            if lost is None:
                warn_about_dropout(model, timeline, outcome, n)
    sized = model.at(n)
    return ReviewResult(
        n_total=n,
        power=float(model.power(n)),
        power_at_planned=float(model.power(n_planned)),
        n_required=model.size(step),
        capped=bool(capped),
        n_reviewed=len(outcome),
        events=fit.events,
        at_risk=int(fit.kaplan_meier.at_risk(settings.tau)),
        sigma2=one_or_all(sized.sigma2),
        e2=one_or_all(sized.e2),
        variance_reduction=float(sized.variance_explained.mean()),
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
        _forecast=date_forecast,
    )


def _size_limits(
    n_planned: int, enrolled: int, n_max: Any, allow_decrease: Any
) -> tuple[int, float]:
    """Return the smallest and the largest total size that the review may choose."""
    floor = enrolled if check_flag("allow_decrease", allow_decrease) else max(enrolled, n_planned)
    if n_max is None:
        return floor, np.inf
    name = "n_max, which cannot be under those enrolled, nor under a size that may not decrease,"
    return floor, check_count(name, n_max, floor)
