"""Re-estimate the sample size mid-trial, without the arms."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone

from rmst_aug._pipelines import is_fitted, last_step, selects, steps_of
from rmst_aug._reports.review import review_record, review_report
from rmst_aug._reports.text import Record
from rmst_aug._warn import warn
from rmst_aug.core import Array
from rmst_aug.core.sizing import bounded_size
from rmst_aug.curves import FollowUp
from rmst_aug.exceptions import ChangedCovariatesWarning, NotEstimableError
from rmst_aug.inputs.curves import read_curve
from rmst_aug.inputs.outcome import pack, read_outcome
from rmst_aug.inputs.parameters import check_count, check_flag
from rmst_aug.inputs.tables import read_table
from rmst_aug.planning import RMSTPowerPlanner

__all__ = ["ReviewResult", "blinded_review"]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ReviewResult(Record):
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
    planner : RMSTPowerPlanner
        The clone that was fitted to the review's data.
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
    planner: RMSTPowerPlanner
    n_planned: int
    n_enrolled: int
    n_max: int | None
    step: int
    allow_decrease: bool
    tail: Any

    @property
    def follow_up_needed(self) -> float | None:
        """The planner's ``required_follow_up(n_total)``.

        None if its censoring is not a ``FollowUp``, or if no follow-up will do.
        """
        if isinstance(self.planner.censoring, FollowUp):
            with suppress(NotEstimableError):
                return self.planner.required_follow_up(self.n_total)
        return None

    def report(self) -> str:
        """The review, its assumptions and its result, as Markdown."""
        return review_report(self)

    def _record(self) -> tuple[str, dict[str, str]]:
        return review_record(self)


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
) -> ReviewResult:
    """Size the trial again from its own subjects, pooled and blind to their arms.

    If follow-up is still under way, give the planner ``censoring=``, the censoring at
    the final analysis. Without it the final analysis is taken to be as heavily censored
    as these data, and the answer is too large.

    Parameters
    ----------
    planner : RMSTPowerPlanner, or a pipeline that ends in one
        It is not changed. A clone is fitted, with the original's ``effect_`` and no
        ``effect_shape``, since pooled data already mix both arms.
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
        Assumed survival from randomisation, whose hazard is used past the data's
        follow-up if nobody has reached tau. It needs ``censoring=``.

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
    design = last_step(planner, RMSTPowerPlanner, "planner")
    outcome = read_outcome(y)
    read_table(X, outcome)
    n_planned, step = check_count("n_planned", n_planned, 2), check_count("step", step)
    enrolled = len(outcome)
    if n_enrolled is not None:
        enrolled = check_count("n_enrolled, which includes those reviewed,", n_enrolled, enrolled)
    floor, ceiling = _limits(n_planned, enrolled, n_max, allow_decrease)

    blind = pack(event=outcome.event, time=outcome.time)
    reselect = check_flag("reselect", reselect)
    X, reselected = _transform(steps_of(planner)[:-1], X, blind, reselect)
    assumed = None if tail is None else read_curve(tail, "tail")
    refit = _for_pooled_data(design)._fit_data(X, blind, pooled=True, tail=assumed)
    fit = refit._data_fit("blinded_review")
    covariates = tuple(covariate.name for covariate in fit.adjustment.encoder.covariates)
    if design is planner:
        _check_same_covariates(design, refit)

    n_total, capped = bounded_size(fit.plan.size(), enrolled, step, floor, ceiling)
    return ReviewResult(
        n_total=int(n_total),
        power=refit.predict_power(n_total),
        power_at_planned=float(fit.plan.power(n_planned)),
        n_required=fit.plan.size(step),
        capped=bool(capped),
        n_reviewed=len(outcome),
        events=int(fit.kaplan_meier.n_events),
        at_risk=int(fit.kaplan_meier.at_risk(refit.tau)),
        sigma2=refit.sigma2_,
        e2=refit.e2_,
        variance_reduction=refit.variance_reduction_,
        covariates=covariates,
        reselected=reselected,
        tail_share=fit.tail_share,
        planner=refit,
        n_planned=n_planned,
        n_enrolled=enrolled,
        n_max=n_max,
        step=step,
        allow_decrease=allow_decrease,
        tail=tail,
    )


def _limits(n_planned: int, enrolled: int, n_max: Any, allow_decrease: Any) -> tuple[int, float]:
    floor = enrolled if check_flag("allow_decrease", allow_decrease) else max(enrolled, n_planned)
    if n_max is None:
        return floor, np.inf
    name = "n_max, which cannot be under those enrolled, nor under a size that may not decrease,"
    return floor, check_count(name, n_max, floor)


def _for_pooled_data(design: RMSTPowerPlanner) -> RMSTPowerPlanner:
    effect = design._fitted_plan().effect if is_fitted(design) else design.effect
    return clone(design).set_params(effect=effect, effect_shape=None)


def _transform(steps: list[Any], X: Any, y: Array, reselect: bool) -> tuple[Any, bool]:
    """``X`` as the planner gets it, and whether covariates were chosen on it."""
    settled = [n for n, step in enumerate(steps, start=1) if selects(step) and is_fitted(step)]
    n_frozen = 0 if reselect else max(settled, default=0)
    for step in steps[:n_frozen]:
        X = step.transform(X)
    for step in steps[n_frozen:]:
        X = clone(step).fit_transform(X, y)
    return X, any(map(selects, steps[n_frozen:]))


def _check_same_covariates(design: RMSTPowerPlanner, refit: RMSTPowerPlanner) -> None:
    counts = [getattr(planner, "n_features_in_", 0) for planner in (design, refit)]
    then, now = (list(getattr(planner, "feature_names_in_", [])) for planner in (design, refit))
    if all(counts) and (counts[0] != counts[1] or (then and now and set(then) != set(now))):
        warn(
            f"The design used the covariates {then or counts[0]} and this review uses "
            f"{now or counts[1]}. Review with those that the final analysis will use.",
            ChangedCovariatesWarning,
        )
