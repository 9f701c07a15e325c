"""What a design is fitted to: patient data, their summary in a design file, or assumed curves.

Each source has ``fit(settings)``, which returns a ``DesignModel``. The effects that the settings
state are added afterwards, by ``FittedDesign.stated``.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.discretize import discretize
from rmst_aug._core.kaplan_meier import KaplanMeier
from rmst_aug._core.sizing import CovariateGain
from rmst_aug._core.split import ArmCurves
from rmst_aug._core.step_curve import StepCurve
from rmst_aug._inputs import adequacy, type_i_error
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
    """What a fit to patient data leaves besides the model, for predictions and reports."""

    kaplan_meier: KaplanMeier
    adjustment: Adjustment  # turns new rows into covariate columns
    coefficients: Array  # the slopes of minus the RMST residuals, −m, on the columns V
    columns: Array  # V, (subjects, columns), with the regressor's prediction if it was kept
    tail_share: float  # the fraction of the variance that comes from an assumed tail

    @property
    def events(self) -> int:
        """Return the number of events by tau."""
        return int(self.kaplan_meier.n_events)


@dataclass(frozen=True)
class DataSource:
    """One sample without arms: reference data, or a blinded trial if ``pooled``."""

    time: Array
    event: Array
    encoder: Encoder  # the covariates' names and levels
    values: Array  # the encoded covariates, (subjects, columns)
    pooled: bool = False
    tail: Curve | None = None  # the survival that a review assumes beyond the data's follow-up
    lost: Array | None = None  # who has left the study for good

    def at_horizon(self, tau: float) -> "DataSource":
        """Return the data with every time that differs from ``tau`` only by rounding set to it."""
        return replace(self, time=snap(self.time, tau))

    def take(self, rows: Array) -> "DataSource":
        """Return the subjects at the positions ``rows``, as for a resample."""
        lost = None if self.lost is None else self.lost[rows]
        time, event, values = self.time[rows], self.event[rows], self.values[rows]
        return replace(self, time=time, event=event, values=values, lost=lost)

    def _curve(self, settings: PlannerSettings) -> tuple[KaplanMeier, StepCurve, Array, float]:
        """Return the Kaplan-Meier fit, the curve to plan with, the residuals, and the tail share.

        The residuals are the subjects' m_i (docs/method.md, "One sample"). The tail share is the
        fraction of the variance that comes from an assumed tail. It is 0 unless nobody in a review
        has reached tau. Data that cannot support a plan raise an error or a warning here.
        """
        kappa = settings.estimand.kappa
        adequacy.check_variance_choice(self.event, kappa)
        fit, residuals = settings.estimand.fit(self.time, self.event)
        projects_to_final_analysis = self.pooled and (
            settings.censoring is not None or self.tail is not None
        )
        if projects_to_final_analysis and fit.immature:
            return fit, *self._extend_by_tail(fit, settings)
        adequacy.check_samples([fit], hint=_TAIL_HINT if self.pooled else "")
        adequacy.check_ties([fit], kappa)
        return fit, fit.curve.compact(), residuals, 0.0

    def fit(self, settings: PlannerSettings) -> tuple[DesignModel, DataFit]:
        """Return the design model of these data, and the details of the fit.

        The Kaplan-Meier curve gives the variance. The regression of its residuals on the covariates
        gives the part of the variance that adjustment removes (Hattori and Uno 2025).
        """
        fit, curve, residuals, tail_share = self._curve(settings)
        adjustment, span, columns = settings.adjuster.fit(
            self.encoder, self.values, residuals, self.event
        )
        gain = CovariateGain.estimate(residuals, span)
        model = sample_model(settings, fit, curve, gain, self.pooled)
        if not settings.small_sample and model.has_variance and model.leaves_variance:
            # Warn if the small-sample correction would make the standard error much larger.
            corrected = gain.variance_left(model.sample_variances[0], small_sample=True)
            uncorrected = gain.variance_left(model.sample_variances[0], small_sample=False)
            type_i_error.check_widening(np.sqrt(corrected / uncorrected), span.rank, len(self.time))
        coefficients = span.coefficients(span.coordinates(-residuals[None, :]))[0]
        return model, DataFit(fit, adjustment, coefficients, columns, tail_share)

    def _extend_by_tail(
        self, fit: KaplanMeier, settings: PlannerSettings
    ) -> tuple[StepCurve, Array, float]:
        """Return the curve extended to tau, the subjects' residuals, and the tail share.

        The curve is the Kaplan-Meier curve up to the last censoring, and then follows the hazard of
        ``tail``. The tail share is 1 − Var(RMST up to that time)/Var(RMST up to tau), under the
        censoring of the final analysis. This is the package's own rule for an early review.
        """
        if self.tail is None:
            raise NotEstimableError(
                f"Nobody has reached tau={settings.tau:g} yet: follow-up so far ends at "
                f"{float(fit.last_time)!r}, the largest tau that would work. {_TAIL_HINT}"
            )
        if self.event.dtype != bool:
            raise ValueError(
                "tail is one curve, and cannot describe competing events. Leave it out, and "
                "review when some subjects have reached tau."
            )
        # The tail starts at the last censoring: a lone event after it would end the curve.
        last, kappa = float(fit.last_censored), settings.estimand.kappa
        time, event = np.minimum(self.time, last), self.event & (self.time <= last)
        observed_fit, _ = settings.estimand.fit(time, event)
        adequacy.check_events([observed_fit])
        observed = observed_fit.curve.compact().restricted_to(max(last, settings.estimand.start))
        tail = _tail_steps(self.tail, last, settings)
        curve = observed.followed_by(tail)
        assert settings.censoring is not None
        censoring = (settings.calendar or settings.censoring).before
        tail_share = 1 - observed.variance(censoring, kappa) / curve.variance(censoring, kappa)
        # A residual depends on the tail only through the area under it. The data's curve, held flat
        # up to this horizon, has the same area, and so gives the same residuals.
        horizon = max(last, settings.estimand.start) + float(tail.tail_area[0])
        _, residuals = replace(settings.estimand, tau=horizon).fit(time, event)
        return curve, residuals, float(tail_share)


@dataclass(frozen=True, kw_only=True)
class SavedSource(DataSource):
    """Data as a design file keeps them: the times and events, but no subject's covariates.

    The extra fields hold what the covariates gave in the original fit, at its tau. They have the
    meanings of the fields with the same names in ``DesignModel`` and ``DataFit``.
    """

    gain: CovariateGain
    rho_changes: Array
    adjustment: Adjustment
    coefficients: Array

    def fit(self, settings: PlannerSettings) -> tuple[DesignModel, DataFit]:
        """Return the model and the fit, from the saved times and the covariates' saved results."""
        fit, curve, _, tail_share = self._curve(settings)
        model = sample_model(settings, fit, curve, self.gain, self.pooled)
        return model, DataFit(fit, self.adjustment, self.coefficients, self.values, tail_share)


@dataclass(frozen=True)
class CurveSource:
    """Assumed survival curves, as ``fit_curves`` received them."""

    control: Curve
    treated: Curve | None
    variance_reduction: float | str  # a fraction, or "strata"
    texts: tuple[str, ...]  # a description of each curve, for reports

    def at_horizon(self, tau: float) -> "CurveSource":
        """Return this source unchanged: unlike data, curves have no times to round to tau."""
        return self

    @property
    def adjusts_for_strata(self) -> bool:
        """Return whether the variance reduction is computed from the strata of two mixtures."""
        return self.variance_reduction == STRATA

    def stratum_curves(self, settings: PlannerSettings) -> StratumCurves:
        """Return each stratum's step curve in each arm, up to the settings' tau."""
        steps = partial(curve_steps, settings=settings)
        return StratumCurves.of(self.control, self.treated, settings.tau, steps)

    def fit(self, settings: PlannerSettings) -> tuple[DesignModel, None]:
        """Return the design model of these curves, and None where data would give a ``DataFit``."""
        if self.adjusts_for_strata:
            unadjusted = self._model(settings, CovariateGain())
            return self.stratum_curves(settings).adjust(unadjusted), None
        gain = CovariateGain(assumed=float(self.variance_reduction))
        return self._model(settings, gain), None

    def _model(self, settings: PlannerSettings, gain: CovariateGain) -> DesignModel:
        """Return the model in which the covariates remove ``gain``. Two curves also fix its effect.

        The curves have no censoring of their own, so G(t) is 1 unless the settings state another.
        """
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
    """Return the design model, without effects, of one sample or of a batch of samples.

    ``curve`` is the Kaplan-Meier curve of ``fit`` at its event times. ``gain`` is what the
    covariates remove, and ``pooled`` says whether the sample is a blinded trial.
    """
    censoring = fit.censoring_survival
    if settings.censoring is None and curve.time.ndim > 1:
        at_steps = fit.censoring_survival_at_steps[fit.curve.event_steps()]
        censoring = lambda time: at_steps  # noqa: E731 (a batch is asked only at its own steps)
    return DesignModel(settings, curve, censoring, gain, settings.estimand.kappa, pooled)


def curve_steps(curve: Curve, settings: PlannerSettings, after: float | None = None) -> StepCurve:
    """Return a step curve that approximates ``curve`` up to tau, so that integrals become sums.

    The grid includes the curve's jumps and the effect's delay. With ``after``, the step curve is
    conditional on survival to that time.
    """
    return discretize(
        curve.check_up_to(settings.tau).sf,
        settings.tau,
        start=settings.estimand.start,
        after=after,
        knots=[settings.delay or 0.0, *curve.jumps],
        censoring=settings.censoring.sf if settings.censoring else None,
    )


def _tail_steps(tail: Curve, last: float, settings: PlannerSettings) -> StepCurve:
    """Return the steps of ``tail`` from the time ``last`` to tau, or raise if it cannot be used."""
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
