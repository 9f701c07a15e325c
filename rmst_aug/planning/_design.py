"""What every fitted planner holds: its model, and the data or curves that it came from."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rmst_aug._core import Array, sizing
from rmst_aug._core.span import CovariateSpan
from rmst_aug._inputs.curves import Curve
from rmst_aug.exceptions import NotEstimableError
from rmst_aug.planning._calendar import check_dropout_count
from rmst_aug.planning._dropout import with_dropout_seen
from rmst_aug.planning._effects import StatedRatios, with_possible_differences, with_stated_effects
from rmst_aug.planning._model import DesignModel
from rmst_aug.planning._settings import PlannerSettings
from rmst_aug.planning._sources import CurveSource, DataFit, DataSource, SavedSource
from rmst_aug.planning._strata_review import warn_if_pooling_misleads


@dataclass(frozen=True)
class ReviewInputs:
    """What a blinded review knows besides the pooled data."""

    n_planned: int
    design: "FittedDesign | None"  # that is reviewed, if it was fitted
    tail: Curve | None
    lost: Array | None


@dataclass(frozen=True)
class ReviewedCalendar:
    """The enrolment and the final date that a review found. Times count from the first entry.

    Later looks compare the trial with these. They change neither the boundaries nor the
    follow-up fraction.
    """

    entry_times: Array  # sorted: the real entries, and then the projected ones
    final_date: float | None  # None if no date gives the target power


@dataclass(frozen=True)
class FittedDesign:
    source: DataSource | CurveSource
    model: DesignModel
    fit: DataFit | None  # None for curves
    warnings: tuple[str, ...] = ()
    inherited: StatedRatios | None = None  # by a review, from the design that it reviews
    first_size: int | None = None  # the protocol's, if a review has since been held
    file_notes: dict[str, Any] | None = None  # if it was loaded; see _files/notes.py
    reviewed_calendar: ReviewedCalendar | None = None  # from a review that had the entry dates

    @classmethod
    def of(cls, source: DataSource | CurveSource, settings: PlannerSettings) -> "FittedDesign":
        return cls(source, *source.fit(settings)).stated(settings)

    def following(self, blinded: ReviewInputs) -> "FittedDesign":
        """With what pooled data cannot tell: the protocol's size, ratios and earlier effects."""
        if (earlier := blinded.design) is None:
            return replace(self, first_size=blinded.n_planned)
        planned = earlier.source
        if isinstance(planned, CurveSource) and planned.adjusts_for_strata and self.model.gain.rank:
            warn_if_pooling_misleads(planned, earlier.model)
        shape = None if earlier.model.effects is None else earlier.model.look_effects
        return replace(
            self,
            model=replace(self.model, horizon_effects=shape),
            inherited=earlier.stated_ratios,
            first_size=earlier.first_size or blinded.n_planned,
        )

    def stated(self, settings: PlannerSettings) -> "FittedDesign":
        """With other arms, effects or looks, on the same curve and covariates."""
        model = replace(self.model, settings=settings)
        check_dropout_count(settings.calendar, settings.n_arms)
        if isinstance(self.source, DataSource):
            model = with_dropout_seen(model, self.source.time, self.source.lost)
        if settings.effects is None:
            model = with_stated_effects(model.checked())
        else:
            events = self.fit.events if self.fit else None
            model = with_possible_differences(model.checked(), settings.effects, events)
        if settings.rules is not None and settings.rules.growing:
            model = self._with_horizons(model)
        return replace(self, model=model)

    def at_horizon(self, settings: PlannerSettings) -> "FittedDesign":
        """As a fit with those settings, and so another tau, would make it."""
        if settings.tau == self.settings.tau and self.fit is not None:
            return self.stated(settings)
        source = self.source if self.fit is None else self.subjects("Another tau")[0]
        source = source.at_horizon(settings.tau)
        model, fit = source.fit(settings)
        return replace(self, source=source, model=model, fit=fit).stated(settings)

    @property
    def settings(self) -> PlannerSettings:
        return self.model.settings

    @property
    def stated_ratios(self) -> StatedRatios | None:
        settings, arms = self.settings, self.model.arms
        if self.inherited or settings.hazard_ratios is None or arms is None:
            return self.inherited
        return StatedRatios(arms, settings.delay or 0.0, settings.holds_ratio)

    @property
    def competing(self) -> bool:
        return isinstance(self.source, DataSource) and self.source.event.dtype != bool

    @property
    def as_sized(self) -> DesignModel:
        """The model on the calendar of the size that it needs, if entry is at a rate."""
        model = self.model
        return model.at(model.size()) if model.settings.at_rate and model.is_detectable else model

    def data(self, method: str) -> tuple[DataSource, DataFit]:
        if self.fit is None or not isinstance(self.source, DataSource):
            raise ValueError(
                f"{method} needs patient data, and this plan was made from curves. Use fit(X, y); "
                "for the power of a sample size, use predict_power(n)."
            )
        return self.source, self.fit

    def subjects(self, method: str) -> tuple[DataSource, DataFit]:
        if isinstance(self.source, SavedSource):
            raise ValueError(
                f"{method} needs the subjects, and they were not saved in the design file. Fit the "
                "planner to the data again."
            )
        return self.data(method)

    def _with_horizons(self, model: DesignModel) -> DesignModel:
        """Data or strata show how much less variance is explained at each tau, censoring aside."""
        taus, kappa = model.rules.taus, model.kappa
        if model.arms is None and model.horizon_effects is None:
            raise ValueError(
                "Pooled data do not give the effect at each of taus. Fit the design first."
                if model.pooled
                else "Growing taus need the effect at every horizon. Give fit_curves two curves, "
                "or the planner effect_shape=ProportionalHazards()."
            )
        variances = [model.sample.restricted_to(tau).variance(np.ones_like, kappa) for tau in taus]
        if variances[0] <= 0:
            raise NotEstimableError(
                f"There are no events before the first tau={taus[0]:g}. Raise it."
            )
        if isinstance(self.source, SavedSource):
            return replace(model, rho_changes=self.source.rho_changes)
        if isinstance(self.source, CurveSource) and self.source.adjusts_for_strata:
            rhos = self.source.stratum_curves(model.settings).rho_by_horizon(model)
            return replace(model, rho_changes=rhos - rhos[-1])
        if self.fit is None or not model.gain.rank:
            return model
        (source, fit), estimand = self.data("taus"), model.settings.estimand
        span = CovariateSpan(fit.columns, model.settings.adjuster.center)
        residuals = (replace(estimand, tau=tau).fit(source.time, source.event)[1] for tau in taus)
        rhos = np.divide(
            [sizing.CovariateGain.estimate(m, span).explained for m in residuals], variances
        )
        return replace(model, rho_changes=rhos - rhos[-1])
