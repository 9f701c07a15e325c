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

# Data count as immature if censoring before tau raises their variance by more than this fraction.
_IMMATURE = 0.1
_RATIO_SHORTFALL = 0.03  # the loss of power, under the design's hazard ratio, that is reported


def censoring_adds(model: DesignModel) -> float:
    """Return the variance of the RMST with censoring, divided by that without it, minus 1."""
    return model.sample_variances[0] / model.sample.variance(np.ones_like, model.kappa) - 1


def at_planned_pace(model: DesignModel, n_planned: int) -> DesignModel | None:
    """Return the model with one look, and with entry at the rate planned for ``n_planned``.

    A change of size then changes the length of accrual, and not its rate. The result is None if the
    design has no calendar, already states a rate, or enrols everyone at once.
    """
    calendar = model.settings.calendar
    if calendar is None or calendar.at_rate or not calendar.accrual:
        return None
    return model.with_settings(calendar=calendar.at_same_pace(n_planned), rules=None)


def listed(values: object, form: str = ".4g") -> str:
    """Return one number or several, each in the format ``form``, separated by commas."""
    return ", ".join(format(value, form) for value in np.ravel(np.array(values)))


def check_ratio_suffices(model: DesignModel) -> None:
    """Raise an error if, in these data, the planned hazard ratio lies in the null hypothesis."""
    if (ratios := model.settings.hazard_ratios) and not model.is_detectable:
        raise NotEstimableError(
            f"No size suffices: at the event rate in these data, a hazard ratio of "
            f"{listed(ratios)} makes a difference of {listed(model.effects)}, which is not beyond "
            f"the null hypothesis at {model.settings.hypothesis.null:g}. More subjects will not "
            "help. Reconsider the trial's aim."
        )


def warn_about_review(design: FittedDesign, n: int, n_planned: int, step: int) -> None:
    """Give the warnings for a review that changed the size from ``n_planned`` to ``n``.

    ``design`` was fitted to the pooled data. Sizes are rounded up to a multiple of ``step``.
    """
    if is_quiet():
        return
    warn_about_size(design, n)
    model = design.model.with_settings(rules=None)
    _warn_if_immature(model)
    _warn_if_accrual_ends_sooner(model, n, n_planned)
    _warn_if_ratio_needs_more(design, n, step)


def _warn_if_immature(model: DesignModel) -> None:
    """Warn if the size assumes that the final data will be as heavily censored as today's."""
    if model.settings.censoring is None and (added := censoring_adds(model)) > _IMMATURE:
        warn(
            f"Censoring before tau adds {added:.0%} to the variance of these data, and the size "
            "assumes that the final analysis will have the same censoring.",
            ImmatureDataWarning,
            remedy=(
                "If follow-up is still under way, this size is too large: set "
                "censoring=FollowUp(accrual, follow_up) on the planner."
            ),
        )


def _warn_if_accrual_ends_sooner(model: DesignModel, n: int, n_planned: int) -> None:
    """Warn if ``n`` subjects lose power by entering at the rate planned for ``n_planned``."""
    paced = at_planned_pace(model, n_planned)
    if paced is not None and paced.power(n) < model.power(n) - SHORTFALL:
        calendar = paced.calendar
        dropout = listed(calendar.dropout)
        if np.ndim(calendar.dropout):  # a hazard for each arm is written as a tuple
            dropout = f"({dropout})"
        breaks = f", breaks={list(calendar.breaks)}" if calendar.breaks else ""
        warn(
            f"The power assumes that accrual still lasts {calendar.accrual:g}. At the planned "
            f"pace, {n} subjects are enrolled sooner and have less follow-up, and their power is "
            f"{paced.power(n):.3f}.",
            OptimisticPlanWarning,
            remedy=(
                f"Set censoring=FollowUp.at_rate([{listed(calendar.rates)}], "
                f"{calendar.follow_up:g}, {dropout}{breaks}) on the planner."
            ),
        )


def _warn_if_ratio_needs_more(design: FittedDesign, n: int, step: int) -> None:
    """Warn if ``n`` is sized for the RMST difference, and is too small for the hazard ratio."""
    planned, settings = design.stated_ratios, design.settings
    if planned is None or settings.hazard_ratios is not None:
        return
    by_difference, by_ratio = effects_table(design, n, step).itertuples()
    if by_ratio.power < min(settings.target_power - _RATIO_SHORTFALL, by_difference.power):
        needed = "no size suffices"
        if np.isfinite(by_ratio.n_required):
            needed = f"{by_ratio.n_required:.0f} are needed"
        warn(
            f"This size is for the design's difference of {listed(by_difference.effect)}. At the "
            f"event rate in these data, the design's hazard ratio of {listed(planned.ratios)} "
            f"makes a difference of {listed(by_ratio.effect)}. For that difference, {n} subjects "
            f"have power {by_ratio.power:.2f}, and {needed}.",
            OptimisticPlanWarning,
            remedy='To size for the ratio, design with hold="ratio".',
        )


def warn_about_entries(model: DesignModel, entries: EnrolmentTimes, today: float) -> None:
    """Warn if the real entry times give less power than the planned calendar does.

    The analysis is taken to be at the planned follow-up after the last entry, or ``today`` if that
    is later. ``today`` is the time from the first entry to the review's cut-off.
    """
    n, model = entries.times.size, model.with_settings(rules=None)
    real_calendar = replace(entries, follow_up=max(entries.follow_up, today - entries.accrual))
    power, stated_power = model.with_settings(calendar=real_calendar).power(n), model.power(n)
    if power < min(stated_power, model.settings.target_power) - SHORTFALL:
        warn(
            f"The power assumes the planned calendar. With the real entries, if the analysis is "
            f"{entries.follow_up:g} after the last subject enters, the power is lower by "
            f"{stated_power - power:.2f}.",
            OptimisticPlanWarning,
            remedy="Analyse no sooner than final_cutoff.",
        )


def warn_about_dropout(model: DesignModel, timeline: TrialDates, outcome: Outcome, n: int) -> None:
    """Warn if the data suggest enough dropout to lower the power of ``n`` subjects.

    This is for a review in which the user did not say who is lost. By this package's own rule, a
    subject who was censored before tau, and more than tau/4 before the cut-off, has probably left.
    The dropout hazard is estimated from those subjects.
    """
    model, tau = model.with_settings(rules=None), model.settings.tau
    limit = np.clip(timeline.followed(timeline.cutoff) - tau / 4, 0.0, tau)
    probably_lost = (outcome.event == 0) & (outcome.time < limit)
    with_dropout = with_dropout_seen(model, np.minimum(outcome.time, limit), probably_lost)
    if (power_lost := model.power(n) - with_dropout.power(n)) > SHORTFALL:
        warn(
            f"{probably_lost.sum()} subjects were last seen long before the cut-off. If they have "
            f"left, the dropout hazard is about {listed(with_dropout.calendar.dropout, '.3g')}, "
            f"and the power is {power_lost:.2f} less than is stated.",
            OptimisticPlanWarning,
            remedy="Use lost= to flag the subjects who have left the study permanently.",
        )
