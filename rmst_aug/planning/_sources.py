"""Make a model, still without its effects, from patient data or from assumed curves."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.discretize import discretize
from rmst_aug._core.kaplan_meier import KaplanMeier
from rmst_aug._core.sizing import CovariateGain
from rmst_aug._core.split import ArmCurves
from rmst_aug._core.step_curve import StepCurve
from rmst_aug._inputs import adequacy
from rmst_aug._inputs.covariates import Encoder
from rmst_aug._inputs.curves import Curve
from rmst_aug._inputs.rounding import snap
from rmst_aug._sklearn.adjustment import Adjustment
from rmst_aug.exceptions import NotEstimableError
from rmst_aug.planning._model import DesignModel
from rmst_aug.planning._settings import PlannerSettings
from rmst_aug.planning._strata import STRATA, StratumCurves

_TAIL_HINT = (
    "At a review, wait for more follow-up, or give an assumed curve past the data as tail=, "
    "with censoring= set on the planner."
)


@dataclass(frozen=True)
class DataFit:
    kaplan_meier: KaplanMeier
    adjustment: Adjustment
    coefficients: Array  # of −m on V
    columns: Array  # V, with the regressor's column if it was kept
    tail_share: float

    @property
    def events(self) -> int:
        return int(self.kaplan_meier.n_events)


@dataclass(frozen=True)
class DataSource:
    """One sample without arms: reference data, or a blinded trial if ``pooled``."""

    time: Array
    event: Array
    encoder: Encoder
    values: Array
    pooled: bool = False
    tail: Curve | None = None
    lost: Array | None = None  # who has left the study for good

    def at_horizon(self, tau: float) -> "DataSource":
        return replace(self, time=snap(self.time, tau))

    def take(self, rows: Array) -> "DataSource":
        lost = None if self.lost is None else self.lost[rows]
        time, event, values = self.time[rows], self.event[rows], self.values[rows]
        return replace(self, time=time, event=event, values=values, lost=lost)

    def _curve(self, settings: PlannerSettings) -> tuple[KaplanMeier, StepCurve, Array, float]:
        """The fit, its compact curve, the residuals, and the part of the variance from a tail."""
        kappa = settings.estimand.kappa
        adequacy.check_variance_choice(self.event, kappa)
        fit, residuals = settings.estimand.fit(self.time, self.event)
        projected = self.pooled and (settings.censoring is not None or self.tail is not None)
        if projected and fit.immature:
            return fit, *self._extend_by_tail(fit, settings)
        adequacy.check_samples([fit], hint=_TAIL_HINT if self.pooled else "")
        adequacy.check_ties([fit], kappa)
        return fit, fit.curve.compact(), residuals, 0.0

    def fit(self, settings: PlannerSettings) -> tuple[DesignModel, DataFit]:
        fit, curve, residuals, tail_share = self._curve(settings)
        adjustment, span, columns = settings.adjuster.fit(
            self.encoder, self.values, residuals, self.event
        )
        gain = CovariateGain.estimate(residuals, span)
        model = sample_model(settings, fit, curve, gain, self.pooled)
        if not settings.small_sample and model.has_variance and model.leaves_variance:
            left = [gain.variance_left(model.sample_variances[0], flag) for flag in (True, False)]
            adequacy.check_widening(np.sqrt(left[0] / left[1]), span.rank, len(self.time))
        coefficients = span.coefficients(span.coordinates(-residuals[None, :]))[0]
        return model, DataFit(fit, adjustment, coefficients, columns, tail_share)

    def _extend_by_tail(
        self, fit: KaplanMeier, settings: PlannerSettings
    ) -> tuple[StepCurve, Array, float]:
        """The curve up to tau, the residuals on it, and the tail's part of the variance."""
        if self.tail is None:
            raise NotEstimableError(
                f"Nobody has reached tau={settings.tau:g} yet: follow-up so far ends at "
                f"{float(fit.last_time)!r}, the largest tau that would work. {_TAIL_HINT}"
            )
        if self.event.dtype != bool:
            raise ValueError(
                "tail is one curve, and cannot say how competing events go on. Leave it out, and "
                "review when some subjects have reached tau."
            )
        # The tail starts at the last censoring: a lone event after it would end the curve.
        last, kappa = float(fit.last_censored), settings.estimand.kappa
        time, event = np.minimum(self.time, last), self.event & (self.time <= last)
        so_far, _ = settings.estimand.fit(time, event)
        adequacy.check_events([so_far])
        seen = so_far.curve.compact().restricted_to(max(last, settings.estimand.start))
        tail = _tail_steps(self.tail, last, settings)
        curve = seen.followed_by(tail)
        assert settings.censoring is not None
        censoring = (settings.calendar or settings.censoring).before
        fraction = 1 - seen.variance(censoring, kappa) / curve.variance(censoring, kappa)
        # Held flat up to this horizon, the data's curve encloses the tail's area.
        horizon = max(last, settings.estimand.start) + float(tail.tail_area[0])
        _, residuals = replace(settings.estimand, tau=horizon).fit(time, event)
        return curve, residuals, float(fraction)


@dataclass(frozen=True, kw_only=True)
class SavedSource(DataSource):
    """What a design file keeps of the data: the times, and what the covariates gave at its tau."""

    gain: CovariateGain
    rho_changes: Array
    adjustment: Adjustment
    coefficients: Array

    def fit(self, settings: PlannerSettings) -> tuple[DesignModel, DataFit]:
        fit, curve, _, tail_share = self._curve(settings)
        model = sample_model(settings, fit, curve, self.gain, self.pooled)
        return model, DataFit(fit, self.adjustment, self.coefficients, self.values, tail_share)


@dataclass(frozen=True)
class CurveSource:
    control: Curve
    treated: Curve | None
    variance_reduction: float | str  # a fraction, or "strata"
    texts: tuple[str, ...]  # the curves, as they were given

    def at_horizon(self, tau: float) -> "CurveSource":
        return self

    @property
    def adjusts_for_strata(self) -> bool:
        return self.variance_reduction == STRATA

    def stratum_curves(self, settings: PlannerSettings) -> StratumCurves:
        steps = partial(curve_steps, settings=settings)
        return StratumCurves.of(self.control, self.treated, settings.tau, steps)

    def fit(self, settings: PlannerSettings) -> tuple[DesignModel, None]:
        if not self.adjusts_for_strata:
            return self._model(
                settings, CovariateGain(assumed=float(self.variance_reduction))
            ), None
        model = self._model(settings, CovariateGain())
        return self.stratum_curves(settings).adjust(model), None

    def _model(self, settings: PlannerSettings, gain: CovariateGain) -> DesignModel:
        control = curve_steps(self.control, settings)
        # Greenwood's exponent gives the true variance of any curve, with or without jumps.
        model = DesignModel(settings, control, np.ones_like, gain, kappa=1.0)
        if self.treated is None:
            return model
        if settings.effects is not None or settings.delay is not None:
            raise ValueError(
                "Two curves fix the effect and its shape, so effect and effect_shape must be left "
                "out. Or keep them, and give the control curve alone."
            )
        arms = ArmCurves((control, curve_steps(self.treated, settings)))
        return replace(model, arms=arms, effects=arms.effects)


def sample_model(
    settings: PlannerSettings, fit: KaplanMeier, curve: StepCurve, gain: CovariateGain, pooled: bool
) -> DesignModel:
    """From the compact curve of one sample or of a batch."""
    censoring = fit.censoring_survival
    if settings.censoring is None and curve.time.ndim > 1:
        at_steps = fit.censoring_survival_at_steps[fit.curve.event_steps()]
        censoring = lambda time: at_steps  # noqa: E731 (a batch is asked only at its own steps)
    return DesignModel(settings, curve, censoring, gain, settings.estimand.kappa, pooled)


def curve_steps(curve: Curve, settings: PlannerSettings, after: float | None = None) -> StepCurve:
    return discretize(
        curve.check_up_to(settings.tau).sf,
        settings.tau,
        start=settings.estimand.start,
        after=after,
        knots=[settings.delay or 0.0, *curve.jumps],
        censoring=settings.censoring.sf if settings.censoring else None,
    )


def _tail_steps(tail: Curve, last: float, settings: PlannerSettings) -> StepCurve:
    if settings.censoring is None:
        raise ValueError(
            "tail needs censoring= on the planner, such as FollowUp(accrual, follow_up): the data "
            "say nothing about censoring past their own follow-up."
        )
    if tail.sf(np.array([last]))[0] == 0:
        raise ValueError(
            f"The tail curve is already 0 at time {last:g}, where subjects are still at risk. "
            "Give a curve that counts time from randomization, in tau's unit."
        )
    return curve_steps(tail, settings, after=last)
