"""Where a trial stands against its plan at a look, and where it is heading."""

from dataclasses import dataclass, replace

from rmst_aug._core import Array
from rmst_aug._core.calendar import EnrolmentTimes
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

_SHORTFALL = 0.03  # in power
_PROMISING = 0.6  # conditional power


@dataclass(frozen=True)
class PlanComparison:
    clock: Clock
    start: float  # the cut-off at which no time has elapsed
    planned_enrolled: float  # by this date
    planned_events: float
    expected_events: float  # at the planned risk, in those who really entered
    difference: float  # the design's, at this look's horizon
    at_ratio: float | None  # what the design's hazard ratio makes of today's pooled curve
    holds_ratio: bool
    projection: LaterLooks | None  # None if no look can follow
    has_reviewed_entries: bool = False  # whether the planned enrolment is a review's projection

    def conditional_power(self, z: float, effect: float | None = None) -> float:
        """By default, under the effect that is held."""
        assert self.projection is not None
        held = self.at_ratio if self.holds_ratio and self.at_ratio is not None else self.difference
        return self.projection.conditional_power(
            z, held if effect is None else effect, self.holds_ratio
        )


def outlook_of(
    progress: FollowUpProgress,
    timeline: TrialDates,
    pooled: KaplanMeier,
    projection: LaterLooks | None,
) -> PlanComparison:
    schedule, date, tau = progress.schedule, progress.date, pooled.curve.tau
    calendar, design = schedule.design.model.calendar, schedule.design
    if (
        design.first_size and calendar.accrual and not calendar.at_rate
    ):  # the protocol's pace stands
        calendar = calendar.at_same_pace(design.first_size)
    calendar, stated = calendar.for_size(schedule.n), design.stated_ratios
    reviewed = design.reviewed_calendar
    if reviewed is not None:
        entries = EnrolmentTimes.on(
            schedule.model.calendar, reviewed.entry_times[: round(schedule.n)]
        )
        calendar = replace(entries, size=schedule.n)
    planned, expected = (
        schedule.by_date(StepCurve.event_probability, tau, date, entries).sum()
        for entries in (calendar, progress.entries)
    )
    return PlanComparison(
        timeline.clock,
        timeline.cutoff_after(0.0),
        schedule.n * float(calendar.entered(date)),
        schedule.n * planned,
        expected,
        float(schedule.effect_at(tau) if stated is None else stated.arms.effects_at(tau)[0]),
        None
        if stated is None
        else float(stated.split(pooled.curve.compact(), schedule.model.settings).effects[..., 0]),
        stated is not None and stated.held,
        projection,
        has_reviewed_entries=reviewed is not None,
    )


def warn_about_outlook(
    outlook: PlanComparison,
    schedule: LookSchedule,
    pooled: tuple[KaplanMeier, Array],
    decision: str,
    z: float,
) -> None:
    """Where futility misleads, or the planned difference is no longer the planned effect."""
    projection, stated = outlook.projection, schedule.design.stated_ratios
    spends_beta = schedule.rules.futility is not None
    if decision == "futility" and (power := outlook.conditional_power(z)) > _PROMISING:
        cause = "The boundary is a fixed z, whatever information is still to come."
        if spends_beta:
            cause = (
                "The boundary spends all its beta even where the trial has more power than its "
                "target, as with more subjects than it needs."
            )
        warn(
            f"The futility boundary is crossed, yet conditional power is {power:.2f}.",
            OffPlanWarning,
            remedy=(f"{cause} It does not bind: weigh it against conditional power."),
        )
    if projection is None or outlook.holds_ratio or not risk_departs(schedule, *pooled):
        return
    if stated is not None and outlook.at_ratio is not None:
        target = schedule.model.settings.target_power
        power, held = (
            projection.power(outlook.at_ratio, True),
            projection.power(outlook.difference, False),
        )
        if power < min(target - _SHORTFALL, held - 0.01):
            warn(
                f"At the risk seen, the design's hazard ratio of {stated.ratios[0]:g} makes a "
                f"difference of {outlook.at_ratio:.3g}, not the planned {outlook.difference:.3g}, "
                f"and the trial's power for it is {power:.2f}, not {target:g}. Read conditional "
                "power under the hazard ratio too.",
                OptimisticPlanWarning,
                remedy=("Only those who are still blind may change the size."),
            )
    elif decision == "futility" and spends_beta and not is_adaptive(schedule):
        warn(
            "The trial's risk is not the plan's, and the futility boundary still assumes the "
            f"planned difference of {outlook.difference:.3g}, which may now be a far stronger "
            "effect.",
            OffPlanWarning,
            remedy=(
                "Before stopping, read conditional_power_at(effect) for the smallest "
                "difference that would matter at this risk."
            ),
        )
