"""A planner's parameters, checked."""

from dataclasses import dataclass, replace
from typing import Any

from rmst_aug._core import Array, TimeFunction
from rmst_aug._core.calendar import Calendar, dropout_hazard
from rmst_aug._core.estimand import RestrictedMean
from rmst_aug._core.hypothesis import Hypothesis
from rmst_aug._inputs import parameters
from rmst_aug._inputs.curves import Curve, check_followed_to, read_censoring
from rmst_aug._sklearn.adjustment import Adjuster
from rmst_aug.curves import ProportionalHazards
from rmst_aug.planning._calendar import calendar_of


@dataclass(frozen=True)
class Settings:
    tau: float
    effect: float | None
    target_power: float
    hypothesis: Hypothesis
    treated_fraction: float
    kappa: float
    small_sample: bool
    censoring: Curve | None  # at a rate, that of an endless accrual
    delay: float | None  # None for the local formula
    adjuster: Adjuster
    start: float = 0.0
    hazard_ratio: float | None = None  # if the effect is given as one
    calendar: Calendar | None = None  # if the censoring is a FollowUp
    holds_ratio: bool = False

    @classmethod
    def of(cls, planner: Any) -> "Settings":
        estimand = parameters.check_estimand(planner.tau, planner.start, planner.variance)
        tau, effect, censoring = estimand.tau, planner.effect, planner.censoring
        hypothesis = parameters.check_hypothesis(
            planner.alpha, planner.alternative, planner.margin, estimand.length
        )
        delay, ratio = read_shape(planner.effect_shape, tau, effect)
        target = "target_power (0.8 for 80%), which cannot be under alpha,"
        calendar = calendar_of(censoring)
        return cls(
            tau,
            None if effect is None else parameters.check_number("effect", effect),
            parameters.check_number(target, planner.target_power, hypothesis.alpha, 1),
            hypothesis,
            parameters.check_fraction(planner.treated_fraction),
            estimand.kappa,
            parameters.check_flag("small_sample", planner.small_sample),
            None if censoring is None else read_censoring(calendar or censoring, tau),
            delay,
            Adjuster.of(planner),
            estimand.start,
            ratio,
            calendar,
            ratio is not None and planner.effect_shape.hold == "ratio",
        )

    @property
    def estimand(self) -> RestrictedMean:
        return RestrictedMean(self.tau, self.kappa, self.start)

    @property
    def uncensored(self) -> TimeFunction | None:
        """G(t−), if it is stated."""
        stated = self.stated_censoring
        return None if stated is None else stated.before

    @property
    def at_rate(self) -> bool:
        return self.calendar is not None and self.calendar.at_rate

    @property
    def stated_censoring(self) -> Calendar | Curve | None:
        return self.calendar or self.censoring

    def on_fixed_calendar(self) -> "Settings":
        """With the accrual period as it now stands, whatever the size."""
        return replace(self, calendar=self.calendar and replace(self.calendar, at_rate=False))

    def with_dropout_of(
        self, time: Array, lost: Array | None, present: Array | None = None
    ) -> "Settings":
        """The calendar's dropout replaced by that of the subjects flagged as ``lost``."""
        if lost is None or self.calendar is None:
            return self
        hazard = dropout_hazard(time, lost, self.tau, present)
        dropout = hazard[:, None] if time.ndim > 1 else float(hazard)
        return replace(self, calendar=replace(self.calendar, dropout=dropout))

    def at_horizon(self, tau: float) -> "Settings":
        length = parameters.check_estimand(tau, self.start).length
        test = self.hypothesis
        parameters.check_hypothesis(test.alpha, test.alternative, test.margin, length)
        _check_delay(self.delay or 0.0, tau)
        if self.censoring is not None:
            check_followed_to(self.censoring, tau)
        return replace(self, tau=tau)


def read_shape(shape: Any, tau: float, effect: Any) -> tuple[float | None, float | None]:
    """The delay and the hazard ratio of an ``effect_shape``."""
    if shape is None:
        return None, None
    if not isinstance(shape, ProportionalHazards):
        raise TypeError(
            f"effect_shape must be None or rmst_aug.curves.ProportionalHazards(), not {shape!r}."
        )
    _check_delay(shape.delay, tau)
    if shape.hazard_ratio is not None and effect is not None:
        raise ValueError(
            f"effect={effect!r} and hazard_ratio={shape.hazard_ratio:g} both state the effect. "
            "Leave one of them out."
        )
    return shape.delay, shape.hazard_ratio


def _check_delay(delay: float, tau: float) -> None:
    if delay >= tau:
        raise ValueError(
            f"With delay={delay:g} the effect starts at or after tau={tau:g}, so no hazard "
            "ratio changes the RMST. Shorten the delay or choose a later tau."
        )
