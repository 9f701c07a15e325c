"""What a fitted planner holds."""

from dataclasses import dataclass

from rmst_aug.planning._model import Model, is_detectable
from rmst_aug.planning._settings import Settings
from rmst_aug.planning._sources import CurveSource, DataFit, DataSource
from rmst_aug.planning._stated_ratio import StatedRatio


@dataclass(frozen=True)
class Design:
    source: DataSource | CurveSource
    plan: Model
    fit: DataFit | None  # None for curves
    curves: tuple[str, ...]  # the control's and perhaps the treated arm's, as they were given
    warnings: tuple[str, ...] = ()
    inherited: StatedRatio | None = None  # by a review, from the design that it reviews
    first_size: int | None = None  # the protocol's, if a review has since been held

    @property
    def settings(self) -> Settings:
        return self.plan.settings

    @property
    def stated_ratio(self) -> StatedRatio | None:
        """The hazard ratio by which the trial was designed, if it was."""
        return self.inherited or StatedRatio.of(self.plan)

    @property
    def competing(self) -> bool:
        return isinstance(self.source, DataSource) and self.source.event.dtype != bool

    @property
    def as_sized(self) -> Model:
        """The plan on the calendar of the size that it needs, if entry is at a rate."""
        plan = self.plan
        sized = plan.settings.at_rate and is_detectable(plan.settings, plan.effect)
        return plan.at(plan.size()) if sized else plan

    def data(self, method: str) -> tuple[DataSource, DataFit]:
        if self.fit is None or not isinstance(self.source, DataSource):
            raise ValueError(
                f"{method} needs patient data, and this plan was made from curves. Use fit(X, y); "
                "for the power of a sample size, use predict_power(n)."
            )
        return self.source, self.fit
