"""Where a trial stands against its plan at a look, and where it is heading."""

from dataclasses import dataclass, replace

from rmst_aug._core import Array
from rmst_aug._core.calendar import EnrolmentTimes, StudyCalendar
from rmst_aug._core.kaplan_meier import KaplanMeier
from rmst_aug._core.step_curve import StepCurve
from rmst_aug._inputs.cutoff import TrialDates
from rmst_aug._inputs.dates import Clock
from rmst_aug._warn import warn
from rmst_aug.exceptions import OffPlanWarning, OptimisticPlanWarning
from rmst_aug.planning._schedule import LookSchedule
from rmst_aug.sequential._futility import is_adaptive, risk_departs
from rmst_aug.sequential._progress import FollowUpProgress
from rmst_aug.sequential._projection import LaterLooks

_POWER_SHORTFALL = 0.03  # a smaller loss of power against the target is not worth a warning
_PROMISING_POWER = 0.6  # a conditional power above this contradicts advice to stop for futility


@dataclass(frozen=True)
class PlanComparison:
    """The planned figures for a look's date, the planned effect, and the looks still to come."""

    clock: Clock  # converts between numbers and calendar dates
    start: float  # the cut-off at which no time has elapsed
    planned_enrolled: float  # the subjects that the plan expects by this date
    planned_events: float  # the events by tau that the plan expects by this date
    expected_events: float  # the same at the planned risk, for the subjects who really entered
    difference: float  # the design's RMST difference, at this look's horizon
    # The difference that the design's hazard ratio gives with today's pooled curve, if it has one.
    at_ratio: float | None
    holds_ratio: bool  # whether the effect of interest is the hazard ratio, not the difference
    projection: LaterLooks | None  # None if no look can follow
    has_reviewed_entries: bool = False  # whether the planned enrolment is a review's projection

    def conditional_power(self, z: float, effect: float | None = None) -> float:
        """Return the probability of efficacy at a later look, given today's statistic ``z``.

        ``effect`` is the true difference at today's horizon. By default it is the design's effect
        of interest: the planned difference, or the difference that the planned hazard ratio gives.

        The hazard ratio is the default effect only if the design holds it. Futility boundaries are
        ignored, and a later look must exist.
        """
        assert self.projection is not None
        if effect is None:
            effect = self.difference
            if self.holds_ratio and self.at_ratio is not None:
                effect = self.at_ratio
        return self.projection.conditional_power(z, effect, self.holds_ratio)


def compare_with_plan(
    progress: FollowUpProgress,
    timeline: TrialDates,
    pooled: KaplanMeier,
    projection: LaterLooks | None,
) -> PlanComparison:
    """Return the enrolment, events and effect that the plan expects on this look's date.

    ``pooled`` is today's Kaplan-Meier fit of both arms together, up to the look's horizon.
    """
    schedule, date, tau = progress.schedule, progress.date, pooled.curve.tau
    calendar, ratios = _planned_calendar(schedule), schedule.design.stated_ratios
    event_probability = schedule.by_date(StepCurve.event_probability, tau, date, calendar).sum()
    expected_events = schedule.by_date(
        StepCurve.event_probability, tau, date, progress.entries
    ).sum()
    if ratios is None:
        difference, difference_at_ratio = float(schedule.effect_at(tau)), None
    else:
        difference = float(ratios.arms.effects_at(tau)[0])
        arms = ratios.split(pooled.curve.compact(), schedule.model.settings)
        difference_at_ratio = float(arms.effects[..., 0])
    return PlanComparison(
        clock=timeline.clock,
        start=timeline.cutoff_after(0.0),
        planned_enrolled=schedule.n * float(calendar.entered(date)),
        planned_events=schedule.n * event_probability,
        expected_events=expected_events,
        difference=difference,
        at_ratio=difference_at_ratio,
        holds_ratio=ratios is not None and ratios.held,
        projection=projection,
        has_reviewed_entries=schedule.design.reviewed_calendar is not None,
    )


def _planned_calendar(schedule: LookSchedule) -> StudyCalendar:
    """Return the planned enrolment: the entries that a review projected, or else the design's."""
    design = schedule.design
    if design.reviewed_calendar is not None:
        entry_times = design.reviewed_calendar.entry_times[: round(schedule.n)]
        return replace(EnrolmentTimes.on(schedule.model.calendar, entry_times), size=schedule.n)
    calendar = design.model.calendar
    if design.first_size and calendar.accrual and not calendar.at_rate:
        # A review may have changed the size, but the protocol's pace of enrolment stands.
        calendar = calendar.at_same_pace(design.first_size)
    return calendar.for_size(schedule.n)


def warn_about_futility_and_power(
    outlook: PlanComparison,
    schedule: LookSchedule,
    pooled: tuple[KaplanMeier, Array],
    decision: str,
    z: float,
) -> None:
    """Warn if advice to stop for futility may mislead, or the event risk has lowered the power.

    There are three cases. The futility boundary is crossed although conditional power is high. Or
    the observed risk differs from the plan's, and the design's hazard ratio now gives too little
    power. Or the risk differs, and a crossed futility boundary still assumes the planned
    difference.

    ``pooled`` is the Kaplan-Meier fit of both arms together, with its residuals. ``decision`` and
    ``z`` are this look's.
    """
    projection, ratios = outlook.projection, schedule.design.stated_ratios
    spends_beta = schedule.rules.futility is not None
    if decision == "futility" and (power := outlook.conditional_power(z)) > _PROMISING_POWER:
        cause = "The boundary is a fixed z value, which ignores the information still to come."
        if spends_beta:
            cause = (
                "The boundary spends all its beta even where the trial has more power than its "
                "target, as with more subjects than it needs."
            )
        warn(
            f"The futility boundary is crossed, yet conditional power is {power:.2f}.",
            OffPlanWarning,
            remedy=(
                f"{cause} The boundary is not binding, so consider the conditional power before "
                "you stop."
            ),
        )
    if projection is None or outlook.holds_ratio or not risk_departs(schedule, *pooled):
        return
    if ratios is not None and outlook.at_ratio is not None:
        target = schedule.model.settings.target_power
        power = projection.power(outlook.at_ratio, at_ratio=True)
        power_at_difference = projection.power(outlook.difference, at_ratio=False)
        if power < min(target - _POWER_SHORTFALL, power_at_difference - 0.01):
            warn(
                f"At the observed event risk, the design's hazard ratio of {ratios.ratios[0]:g} "
                f"makes a difference of {outlook.at_ratio:.3g}, not the planned "
                f"{outlook.difference:.3g}, and the trial's power for that difference is "
                f"{power:.2f}, not {target:g}. Read conditional power under the hazard ratio too.",
                OptimisticPlanWarning,
                remedy="Only people who are still blinded may change the sample size.",
            )
    elif decision == "futility" and spends_beta and not is_adaptive(schedule):
        warn(
            "The observed event risk differs from the planned risk, and the futility boundary "
            f"still assumes the planned difference of {outlook.difference:.3g}, which may now be "
            "a far stronger effect.",
            OffPlanWarning,
            remedy=(
                "Before stopping, read conditional_power_at(effect) for the smallest "
                "difference that would matter at this risk."
            ),
        )
