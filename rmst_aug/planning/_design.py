"""The result that every fitted planner holds: its model, and the data or curves behind it."""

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

    n_planned: int  # the total size that was planned before this review
    design: "FittedDesign | None"  # the design under review; None if its planner was not fitted
    tail: Curve | None  # the assumed survival beyond the data's follow-up
    lost: Array | None  # for each subject, whether the subject has left the study for good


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
    """The read-only result of fitting any planner, which ``result_of(planner)`` returns.

    ``model`` computes powers and sizes. ``source`` is kept so that the design can be fitted again,
    at another tau or to a resample.
    """

    source: DataSource | CurveSource
    model: DesignModel
    fit: DataFit | None  # None for curves
    warnings: tuple[str, ...] = ()
    inherited: StatedRatios | None = None  # after a review, the reviewed design's hazard ratios
    first_size: int | None = None  # after a review, the size that the protocol first planned
    file_notes: dict[str, Any] | None = None  # if it was loaded; see _files/notes.py
    reviewed_calendar: ReviewedCalendar | None = None  # from a review that had the entry dates
    reviewed_size: int | None = None  # after a review, the size that the review chose

    @classmethod
    def of(cls, source: DataSource | CurveSource, settings: PlannerSettings) -> "FittedDesign":
        """Return the design that is fitted to ``source``, with the effects in ``settings``."""
        return cls(source, *source.fit(settings)).stated(settings)

    def following(self, blinded: ReviewInputs) -> "FittedDesign":
        """Return this review's design, with what it must take from the design that it reviews.

        Pooled data cannot show the protocol's size, its hazard ratios, or the effect at each look's
        horizon. This method also warns if pooling misjudges the gain from the design's strata.
        """
        earlier = blinded.design
        if earlier is None:
            return replace(self, first_size=blinded.n_planned)
        planned = earlier.source
        if isinstance(planned, CurveSource) and planned.adjusts_for_strata and self.model.gain.rank:
            warn_if_pooling_misleads(planned, earlier.model)
        horizon_effects = None if earlier.model.effects is None else earlier.model.look_effects
        return replace(
            self,
            model=replace(self.model, horizon_effects=horizon_effects),
            inherited=earlier.stated_ratios,
            first_size=earlier.first_size or blinded.n_planned,
        )

    def stated(self, settings: PlannerSettings) -> "FittedDesign":
        """Return the design with the arms, effects and looks that ``settings`` state.

        The sample's curve and the covariates are not fitted again, so tau must be the same. It
        raises an error if the variance is zero, or an effect is impossible.
        """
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
            model = self._with_rho_by_horizon(model)
        return replace(self, model=model)

    def at_horizon(self, settings: PlannerSettings) -> "FittedDesign":
        """Return the design for ``settings`` that may have another tau, fitted again if need be."""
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
        """Return the hazard ratios that the protocol states, or None if it states none."""
        settings, arms = self.settings, self.model.arms
        if self.inherited or settings.hazard_ratios is None or arms is None:
            return self.inherited
        return StatedRatios(arms, settings.delay or 0.0, settings.holds_ratio)

    @property
    def competing(self) -> bool:
        """Return whether the data have competing events, which are stored as integer codes."""
        return isinstance(self.source, DataSource) and self.source.event.dtype != bool

    @property
    def as_sized(self) -> DesignModel:
        """Return the model, with the accrual period of the required size if entry is at a rate."""
        model = self.model
        return model.at(model.size()) if model.settings.at_rate and model.is_detectable else model

    def data(self, method: str) -> tuple[DataSource, DataFit]:
        """Return the data and their fit, or raise if the design was made from curves.

        ``method`` is the public name that the error mentions. A loaded design is accepted, although
        it has no subject's covariates; ``subjects`` refuses it.
        """
        if self.fit is None or not isinstance(self.source, DataSource):
            raise ValueError(
                f"{method} needs patient data, and this plan was made from curves. Use fit(X, y); "
                "for the power of a sample size, use predict_power(n)."
            )
        return self.source, self.fit

    def subjects(self, method: str) -> tuple[DataSource, DataFit]:
        """Return the same as ``data``, but raise for a loaded design, which has no subjects."""
        if isinstance(self.source, SavedSource):
            raise ValueError(
                f"{method} needs the subjects, and they were not saved in the design file. Fit the "
                "planner to the data again."
            )
        return self.data(method)

    def _with_rho_by_horizon(self, model: DesignModel) -> DesignModel:
        """Return the model with ``rho_changes``, for a design whose horizon grows between looks.

        ρ is the variance that the covariates explain at a horizon, divided by the variance without
        censoring at that horizon. Data or strata give each horizon its own ρ. With an assumed
        variance reduction, ρ is the same at every horizon.
        """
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
        explained = [sizing.CovariateGain.estimate(m, span).explained for m in residuals]
        rhos = np.divide(explained, variances)
        return replace(model, rho_changes=rhos - rhos[-1])
