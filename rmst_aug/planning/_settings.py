"""A planner's parameters, checked."""

from dataclasses import dataclass, replace
from typing import Any

from rmst_aug._core import Values
from rmst_aug._core.calendar import StudyCalendar
from rmst_aug._core.estimand import RestrictedMean
from rmst_aug._core.hypothesis import Hypothesis
from rmst_aug._inputs import parameters
from rmst_aug._inputs.columns import plain_repr
from rmst_aug._inputs.curves import Curve, check_followed_to, read_censoring
from rmst_aug._sklearn.adjustment import Adjuster
from rmst_aug.curves import ProportionalHazards
from rmst_aug.planning._calendar import calendar_of
from rmst_aug.planning._stopping_rules import StoppingRules


@dataclass(frozen=True, kw_only=True)
class PlannerSettings:
    """The checked parameters of a trial with any number of arms and looks. The control is arm 0."""

    estimand: RestrictedMean  # tau, the window's start, and the variance formula
    hypothesis: Hypothesis  # alpha, the alternative, and the margin
    target_power: float
    small_sample: bool
    adjuster: Adjuster  # how the covariates are used: centring, and any regressor with its folds
    censoring: Curve | None  # None for the sample's own; at a rate, as if accrual never ended
    calendar: StudyCalendar | None  # if the censoring is a FollowUp
    allocation: tuple[float, ...]  # each arm's probability of allocation
    effects: tuple[float, ...] | None  # each treated arm's RMST difference, if these are stated
    hazard_ratios: tuple[float, ...] | None  # each treated arm's, if these are stated instead
    delay: float | None  # when the hazard ratio starts to apply; None without an effect_shape
    holds_ratio: bool = False  # whether a review keeps the hazard ratios, and not the differences
    goal: str | None = None  # "each", "any" or "all" for a MultiArmPlanner, and otherwise None
    rules: StoppingRules | None = None  # None without interim looks

    @classmethod
    def of(cls, planner: Any) -> "PlannerSettings":
        """Return the checked parameters of an ``RMSTPowerPlanner``: two arms and one look."""
        estimand = parameters.check_estimand(planner.tau, planner.start, planner.variance)
        effect, censoring = planner.effect, planner.censoring
        hypothesis = parameters.check_hypothesis(
            planner.alpha, planner.alternative, planner.margin, estimand.length
        )
        shape = _read_shape(planner.effect_shape, estimand.tau, effect)
        target_name = "target_power (0.8 for 80%), which cannot be under alpha,"
        calendar, ratio = calendar_of(censoring), shape.hazard_ratio if shape else None
        treated_fraction = parameters.check_fraction(planner.treated_fraction)
        return cls(
            estimand=estimand,
            hypothesis=hypothesis,
            target_power=parameters.check_number(
                target_name, planner.target_power, hypothesis.alpha, 1
            ),
            small_sample=parameters.check_flag("small_sample", planner.small_sample),
            adjuster=Adjuster.of(planner),
            censoring=None
            if censoring is None
            else read_censoring(calendar or censoring, estimand.tau),
            calendar=calendar,
            allocation=(1 - treated_fraction, treated_fraction),
            effects=None if effect is None else (parameters.check_number("effect", effect),),
            hazard_ratios=None if ratio is None else (ratio,),
            delay=shape.delay if shape else None,
            holds_ratio=shape is not None and shape.hold == "ratio",
        )

    @property
    def tau(self) -> float:
        return self.estimand.tau

    @property
    def n_arms(self) -> int:
        return len(self.allocation)

    @property
    def n_looks(self) -> int:
        """Return the number of analyses, including the final one."""
        return 1 if self.rules is None else self.rules.n_looks

    @property
    def at_rate(self) -> bool:
        """Return whether subjects enter at given rates, so that the accrual period depends on n."""
        return self.calendar is not None and self.calendar.at_rate

    @property
    def dropout_differs(self) -> bool:
        """Return whether the arms have different dropout hazards."""
        return self.calendar is not None and self.calendar.differs_by_arm

    @property
    def dropout(self) -> list[Values]:
        """Return each arm's dropout hazard, which is 0 without a study calendar."""
        calendar = self.calendar
        return [calendar.of_arm(arm).dropout if calendar else 0.0 for arm in range(self.n_arms)]

    def at_horizon(self, tau: float) -> "PlannerSettings":
        """Return the settings with another tau, or raise if the other settings do not allow it."""
        length, test = parameters.check_estimand(tau, self.estimand.start).length, self.hypothesis
        parameters.check_hypothesis(test.alpha, test.alternative, test.margin, length)
        _check_delay(self.delay or 0.0, tau)
        if self.censoring is not None:
            check_followed_to(self.censoring, tau)
        rules = self.rules and self.rules.at_horizon(tau)
        return replace(self, estimand=replace(self.estimand, tau=tau), rules=rules)


def _read_shape(shape: Any, tau: float, effect: Any) -> ProportionalHazards | None:
    """Return the checked ``effect_shape``. It may not have a hazard ratio if ``effect`` is set."""
    if shape is None:
        return None
    if not isinstance(shape, ProportionalHazards):
        raise TypeError(
            "effect_shape must be None or rmst_aug.curves.ProportionalHazards(), not "
            f"{plain_repr(shape)}."
        )
    _check_delay(shape.delay, tau)
    if shape.hazard_ratio is not None and effect is not None:
        raise ValueError(
            f"effect={plain_repr(effect)} and hazard_ratio={shape.hazard_ratio:g} both state the "
            "effect. Leave one of them out."
        )
    return shape


def _check_delay(delay: float, tau: float) -> None:
    """Raise if the treatment effect would start only at or after tau."""
    if delay >= tau:
        raise ValueError(
            f"With delay={delay:g} the effect starts at or after tau={tau:g}, so no hazard "
            "ratio changes the RMST. Shorten the delay or choose a later tau."
        )
