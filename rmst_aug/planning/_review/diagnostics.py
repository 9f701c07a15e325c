"""Warn when a review's size rests on something that its own data contradict."""

from dataclasses import replace

import numpy as np

from rmst_aug._core.calendar import EnrolmentTimes
from rmst_aug._inputs.cutoff import TrialDates
from rmst_aug._inputs.outcome import Outcome
from rmst_aug._warn import is_quiet, warn
from rmst_aug.exceptions import ImmatureDataWarning, NotEstimableError, OptimisticPlanWarning
from rmst_aug.planning._design import FittedDesign
from rmst_aug.planning._diagnostics import SHORTFALL, warn_about_size
from rmst_aug.planning._dropout import with_dropout_seen
from rmst_aug.planning._model import DesignModel
from rmst_aug.planning._review.effects import effects_table

_IMMATURE = 0.1  # the part that the data's censoring may add to the variance unremarked
_RATIO_SHORTFALL = 0.03  # in power


def censoring_adds(model: DesignModel) -> float:
    """The part by which censoring raises the variance."""
    return model.sample_variances[0] / model.sample.variance(np.ones_like, model.kappa) - 1


def at_planned_pace(model: DesignModel, n_planned: int) -> DesignModel | None:
    """With one look, if a change of size moves the end of a fixed accrual, and not its pace."""
    calendar = model.settings.calendar
    if calendar is None or calendar.at_rate or not calendar.accrual:
        return None
    return model.with_settings(calendar=calendar.at_same_pace(n_planned), rules=None)


def listed(values: object, form: str = ".4g") -> str:
    return ", ".join(format(value, form) for value in np.ravel(np.array(values)))


def check_ratio_suffices(model: DesignModel) -> None:
    if (ratios := model.settings.hazard_ratios) and not model.is_detectable:
        raise NotEstimableError(
            f"No size suffices: at the risk in these data, a hazard ratio of {listed(ratios)} "
            f"makes a difference of {listed(model.effects)}, which does not clear the null "
            f"hypothesis at {model.settings.hypothesis.null:g}. More subjects cannot mend that; "
            "reconsider the trial's aim."
        )


def warn_about_review(design: FittedDesign, n: int, n_planned: int, step: int) -> None:
    if is_quiet():
        return
    warn_about_size(design, n)
    model, stated = design.model.with_settings(rules=None), design.stated_ratios
    if model.settings.censoring is None and (added := censoring_adds(model)) > _IMMATURE:
        warn(
            f"Censoring before tau adds {added:.0%} to the variance of these data, and the final "
            "analysis is taken to be as censored.",
            ImmatureDataWarning,
            remedy=(
                "If follow-up is still under way, this size is "
                "too large: set censoring=FollowUp(accrual, follow_up) on the planner."
            ),
        )
    paced = at_planned_pace(model, n_planned)
    if paced is not None and paced.power(n) < model.power(n) - SHORTFALL:
        calendar = paced.calendar
        dropout = (
            f"({listed(calendar.dropout)})"
            if np.ndim(calendar.dropout)
            else listed(calendar.dropout)
        )
        breaks = f", breaks={list(calendar.breaks)}" if calendar.breaks else ""
        warn(
            f"The power assumes that accrual still lasts {calendar.accrual:g}. At the planned "
            f"pace {n} subjects are in sooner and followed for less, and their power is "
            f"{paced.power(n):.3f}.",
            OptimisticPlanWarning,
            remedy=(
                f"Set censoring=FollowUp.at_rate([{listed(calendar.rates)}], "
                f"{calendar.follow_up:g}, {dropout}{breaks}) on the planner."
            ),
        )
    if stated is not None and model.settings.hazard_ratios is None:
        (difference, held, _), (effect, power, needed) = effects_table(design, n, step).to_numpy()
        if power < min(model.settings.target_power - _RATIO_SHORTFALL, held):
            remedy = f"{needed:.0f} are needed" if np.isfinite(needed) else "no size suffices"
            warn(
                f"This size holds the design's difference of {listed(difference)}. At the risk in "
                f"these data its hazard ratio of {listed(stated.ratios)} makes a difference of "
                f"{listed(effect)}; for that, {n} subjects have power {power:.2f}, and {remedy}.",
                OptimisticPlanWarning,
                remedy='To size for the ratio, design with hold="ratio".',
            )


def warn_about_entries(model: DesignModel, entries: EnrolmentTimes, today: float) -> None:
    n, model = entries.times.size, model.with_settings(rules=None)
    real = replace(entries, follow_up=max(entries.follow_up, today - entries.accrual))
    power, promised = model.with_settings(calendar=real).power(n), model.power(n)
    if power < min(promised, model.settings.target_power) - SHORTFALL:
        warn(
            f"The power assumes the planned calendar. With the real entries, an analysis "
            f"{entries.follow_up:g} after the last has {promised - power:.2f} less.",
            OptimisticPlanWarning,
            remedy=("Analyse no sooner than final_cutoff."),
        )


def warn_about_dropout(model: DesignModel, timeline: TrialDates, outcome: Outcome, n: int) -> None:
    """Whoever was last seen a quarter of tau before the cut-off has probably left."""
    model, tau = model.with_settings(rules=None), model.settings.tau
    limit = np.clip(timeline.followed(timeline.cutoff) - tau / 4, 0.0, tau)
    gone = (outcome.event == 0) & (outcome.time < limit)
    seen = with_dropout_seen(model, np.minimum(outcome.time, limit), gone)
    if (cost := model.power(n) - seen.power(n)) > SHORTFALL:
        warn(
            f"{gone.sum()} subjects were last seen long before the cut-off. If they have left, the "
            f"dropout hazard is about {listed(seen.calendar.dropout, '.3g')}, and the power "
            f"{cost:.2f} less than is stated.",
            OptimisticPlanWarning,
            remedy="Flag those who have left for good as lost=.",
        )
