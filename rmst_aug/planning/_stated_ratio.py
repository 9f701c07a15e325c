"""A design that is stated by a hazard ratio, when the trial's risk is not the plan's."""

from dataclasses import dataclass, replace

from rmst_aug._core import Values
from rmst_aug._core.split import Split, split_by_ratio
from rmst_aug._core.step_curve import StepCurve
from rmst_aug.planning._effects import allows_effect, with_difference, with_stated_effect
from rmst_aug.planning._model import Model


@dataclass(frozen=True)
class StatedRatio:
    arms: Split  # as they were planned
    delay: float
    held: bool  # if not, the difference between those arms is

    @classmethod
    def of(cls, plan: Model) -> "StatedRatio | None":
        settings = plan.settings
        if settings.hazard_ratio is None:
            return None
        arms = plan.split or Split(*plan.arm_curves, settings.hazard_ratio)
        return cls(arms, settings.delay or 0.0, settings.holds_ratio)

    @property
    def ratio(self) -> float:
        return float(self.arms.ratio)

    def difference_in(self, pooled: StepCurve, fraction: float) -> Values:
        """The difference that the ratio makes in a trial with that pooled curve."""
        return split_by_ratio(pooled, fraction, self.ratio, self.delay).effect

    def under_ratio(self, pooled: Model) -> Model:
        stated = replace(pooled.settings, effect=None, hazard_ratio=self.ratio, delay=self.delay)
        return with_stated_effect(replace(pooled, settings=stated))

    def under_difference(self, pooled: Model) -> Model | None:
        """None if the pooled curve has no room for the design's difference."""
        plan = with_difference(pooled, float(self.arms.effect))
        return plan if allows_effect(plan) else None
