"""Power and sample size, from reference data or from assumed curves."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from rmst_aug._core import Array
from rmst_aug._core.span import share_removed
from rmst_aug._inputs.covariates import fit_encoder
from rmst_aug._inputs.curves import Curve, describe_curve, read_curve
from rmst_aug._inputs.parameters import (
    MOST_REPEATS,
    check_count,
    check_number,
    check_numbers,
    check_seed,
    check_sizes,
    refuse_weights,
)
from rmst_aug._inputs.tables import refuse_sizes
from rmst_aug._sklearn.base import OutcomeEstimator
from rmst_aug._sklearn.results import result_of
from rmst_aug._text.context import Context, SizeReported
from rmst_aug.planning._design import Design
from rmst_aug.planning._diagnostics import (
    SAFE_PROBABILITY,
    likely_choice,
    warn_about_power,
    warn_about_size,
)
from rmst_aug.planning._effects import detectable_effect, with_difference, with_effect
from rmst_aug.planning._model import Model
from rmst_aug.planning._report import planner_report
from rmst_aug.planning._settings import Settings
from rmst_aug.planning._sources import CurveSource, DataSource
from rmst_aug.planning._timing import shortest_follow_up
from rmst_aug.planning._uncertainty import size_interval

__all__ = ["RMSTPowerPlanner"]


class RMSTPowerPlanner(SizeReported, OutcomeEstimator[Design]):
    """Size a trial for the unadjusted or the augmented RMST test.

    Use ``fit`` for earlier patients like the planned control arm, or ``fit_curves`` if
    there are only assumptions. Every ``n`` counts both arms together. A planner fitted
    on data keeps a copy of them, for resampling.

    Parameters
    ----------
    tau : float
        The horizon, in the unit of the times.
    effect : float, default=None
        The RMST difference to detect, treated − control. Leave it out with two curves,
        or with a hazard ratio in ``effect_shape``.
    start : float, default=0.0
        As in ``AugmentedRMST``.
    target_power : float, default=0.8
        The power that ``sample_size`` must reach.
    alpha : float, default=0.05
        The test's level. It is never halved: the usual one-sided test has 0.025.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        As in ``AugmentedRMST``.
    margin : float, default=0.0
        The non-inferiority margin, as in ``AugmentedRMST``.
    treated_fraction : float, default=0.5
        The share of subjects to be treated: 2/3 for 2:1.
    variance : {"greenwood", "nelson-aalen", "martingale"}, default="greenwood"
        As in ``AugmentedRMST``. Plans from curves do not depend on it.
    center : bool, default=True
        As in ``AugmentedRMST``.
    small_sample : bool, default=False
        Allow for the optimism of e₂ in few subjects, and for a small-sample analysis with
        its correction for skewness.
    censoring : curve or FollowUp, default=None
        Censoring in the planned trial. None means the data's own, or for curves none
        before ``tau``.
    effect_shape : ProportionalHazards, default=None
        Derives the treated arm's curve from the control's. None gives both arms the
        control's variance, which is the paper's local formula.
    regressor : scikit-learn regressor, default=None
        As in ``AugmentedRMST``.
    cv : int or splitter, default=5
        The regressor's folds.
    random_state : int, NumPy generator or None, default=None
        Seeds those folds, and the regressor if it has no seed of its own.

    Attributes
    ----------
    effect_ : float or None
        The difference in use.
    rmst_ : float
        The RMST of the data, or of the control curve.
    sigma2_ : float
        σ̃², which is n times the unadjusted variance. Given a treated curve or an
        ``effect_shape``, it is the two-curve variance. With entry at a rate, it is that of
        the size needed.
    e2_ : float
        e₂, on the same scale: n times the augmented variance is σ̃² − π(1 − π)e₂.
    variance_reduction_ : float
        The share of σ̃² that the covariates remove, before any small-sample correction.
    hazard_ratio_ : float or None
        The hazard ratio that ``effect_shape`` implies.
    n_features_in_ : int
        The number of columns of ``X``, after ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if they had any.

    Examples
    --------
    >>> from rmst_aug import RMSTPowerPlanner, make_outcome
    >>> from rmst_aug.datasets import load_colon
    >>> earlier = load_colon().query("rx == 'Obs'")
    >>> y = make_outcome(earlier["time"], earlier["status"])
    >>> planner = RMSTPowerPlanner(tau=1825, effect=150)
    >>> planner.fit(None, y).sample_size()
    488
    >>> planner.fit(earlier[["nodes", "differ", "extent"]], y).sample_size()
    387
    """

    def __init__(
        self,
        tau: float,
        effect: float | None = None,
        *,
        start: float = 0.0,
        target_power: float = 0.8,
        alpha: float = 0.05,
        alternative: str = "two-sided",
        margin: float = 0.0,
        treated_fraction: float = 0.5,
        variance: str = "greenwood",
        center: bool = True,
        small_sample: bool = False,
        censoring: Any = None,
        effect_shape: Any = None,
        regressor: Any = None,
        cv: Any = 5,
        random_state: Any = None,
    ) -> None:
        self.tau = tau
        self.effect = effect
        self.start = start
        self.target_power = target_power
        self.alpha = alpha
        self.alternative = alternative
        self.margin = margin
        self.treated_fraction = treated_fraction
        self.variance = variance
        self.center = center
        self.small_sample = small_sample
        self.censoring = censoring
        self.effect_shape = effect_shape
        self.regressor = regressor
        self.cv = cv
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Plan from reference data.

        Parameters
        ----------
        X : DataFrame or array of shape (n_subjects, n_covariates), or None
            Baseline covariates. None, or no columns, plans the unadjusted test.
        y : structured array or DataFrame of shape (n_subjects,)
            From ``make_outcome``. An arm in it is never read.
        """
        return self.__rmst_fit__(X, y)

    def fit_curves(
        self, control: Any, treated: Any = None, *, variance_reduction: float = 0.0
    ) -> Self:
        """Plan from assumed survival curves.

        Parameters
        ----------
        control : curve
            A SciPy distribution, a fitted lifelines univariate model, a
            ``PiecewiseExponential``, or any object with a vectorized ``sf``.
        treated : curve, default=None
            If given, the effect comes from the two curves, so ``effect`` and
            ``effect_shape`` must be None.
        variance_reduction : float, default=0.0
            The share of variance that covariates are assumed to remove.
        """
        with self._fitting() as warnings:
            source = CurveSource(
                read_curve(control, "control"),
                None if treated is None else read_curve(treated, "treated"),
                check_number("variance_reduction", variance_reduction, 0, 1, closed=True),
            )
            plan = source.plan(Settings.of(self))
            curves = tuple(describe_curve(c) for c in (control, treated) if c is not None)
            self._store(Design(source, plan, None, curves, tuple(warnings)))
        return self

    def predict_power(self, n: Any) -> Any:
        """The power at one total size (a float), or at each of many (an array).

        It warns as ``sample_size`` does, for the size whose power is nearest the target.
        """
        plan, sizes = self._fitted_plan(), check_sizes(n)
        power = plan.power(sizes)
        chosen = likely_choice(self._result, sizes, power)
        warn_about_size(self._result, chosen, least=int(sizes.min()))
        return power if sizes.ndim else float(power)

    def sample_size(self, step: int = 1) -> int:
        """The least multiple of ``step`` that reaches ``target_power``."""
        plan = self._fitted_plan()
        n = plan.size(check_count("step", step))
        warn_about_size(self._result, n)
        return n

    def detectable_effect(self, n: Any) -> Any:
        """The difference at which ``n`` subjects just reach ``target_power``.

        A two-sided test gives the positive one. After two curves, the variance is held
        at theirs. It warns as ``sample_size`` does, for the least size and its effect.
        """
        plan, sizes = self._fitted_plan(), check_sizes(n)
        effects = np.array([detectable_effect(plan, size) for size in sizes.ravel()])
        least = sizes.argmin()
        warn_about_size(self._result, int(sizes.flat[least]), with_difference(plan, effects[least]))
        return effects if sizes.ndim else float(effects[0])

    def power_table(self, n: Any) -> pd.DataFrame:
        """Power at each total size, in the columns ``unadjusted`` and ``augmented``."""
        augmented = np.atleast_1d(self.predict_power(n))
        sizes = np.atleast_1d(n)
        powers = {
            "unadjusted": self._result.plan.unadjusted.power(sizes * 1.0),
            "augmented": augmented,
        }
        return pd.DataFrame(powers, index=pd.Index(sizes, name="n"))

    def arm_sizes(self, n: int) -> tuple[int, int]:
        """Whole numbers of (control, treated) subjects that add to ``n``."""
        return self._fitted_plan().arm_sizes(check_count("n", n, 2))

    def expected_events(self, n: int) -> float:
        """The events expected to be seen by ``tau``, in both arms together.

        Without a treated curve or an ``effect_shape``, both arms count as controls.
        """
        return float(self._fitted_plan().expected_events(check_count("n", n, 2)).sum())

    def estimable_probability(self, n: int) -> float:
        """The chance that both arms' follow-up lets the RMST be estimated at ``tau``."""
        return self._fitted_plan().estimable_probability(check_count("n", n, 2))

    def required_follow_up(self, n: int, *, min_estimable: float = SAFE_PROBABILITY) -> float:
        """The shortest follow-up after the last entry at which ``n`` reach the target power.

        It needs ``censoring=FollowUp(...)``, whose accrual and dropout stay as they are.
        It warns as ``sample_size`` does, for that follow-up.

        Parameters
        ----------
        n : int
            The total number of subjects.
        min_estimable : float, default=0.99
            The follow-up must also give this chance that the RMST is estimable. The
            power formula alone can be met when hardly anyone has reached ``tau``.

        Raises
        ------
        NotEstimableError
            If no follow-up will do.
        """
        chance = check_number("min_estimable", min_estimable, 0, 1)
        plan, n = self._fitted_plan(), check_count("n", n, 2)
        follow_up = shortest_follow_up(plan, n, chance)
        assert plan.settings.calendar is not None
        calendar = replace(plan.settings.calendar.for_size(n), follow_up=follow_up)
        warn_about_power(self._result, n, plan.on(calendar))
        return follow_up

    def summary(self, n: int | None = None, *, step: int = 1) -> pd.Series:
        """What a protocol states about a trial of ``n``; by default, of ``sample_size(step)``.

        Returns
        -------
        summary : Series
            ``n_total``, ``n_control``, ``n_treated``, ``power``, ``power_unadjusted``,
            ``expected_events`` and ``estimable_probability``. With entry at a rate, also
            the ``accrual`` period and the study's ``duration``.
        """
        plan = self._fitted_plan()
        n = plan.size(check_count("step", step)) if n is None else check_count("n", n, 2)
        warn_about_size(self._result, n)
        control, treated = plan.arm_sizes(n)
        facts = {
            "n_total": n,
            "n_control": control,
            "n_treated": treated,
            "power": float(plan.power(n)),
            "power_unadjusted": float(plan.unadjusted.power(n)),
            "expected_events": self.expected_events(n),
            "estimable_probability": plan.estimable_probability(n),
        }
        if plan.settings.at_rate:
            accrual = self.censoring.for_size(n).accrual
            facts |= {"accrual": accrual, "duration": accrual + self.censoring.follow_up}
        return pd.Series(facts, dtype=object)

    def sample_size_interval(
        self,
        *,
        confidence: float = 0.95,
        n_resamples: int = 1000,
        step: int = 1,
        random_state: Any = None,
    ) -> tuple[int, int]:
        """A bootstrap interval for the n that the reference population would need.

        It holds the choice of covariates fixed, and a regressor's predictions too. It
        cannot show how the new trial's patients will differ from the reference data.

        Parameters
        ----------
        confidence : float, default=0.95
            The interval's level.
        n_resamples : int, default=1000
            The number of resamples of the reference subjects.
        step : int, default=1
            Both ends are rounded up to a multiple of it.
        random_state : int, NumPy generator or None, default=None
            Seeds the resampling.
        """
        return size_interval(
            result_of(self),
            check_number("confidence", confidence, 0, 1),
            check_count("n_resamples", n_resamples, 20, MOST_REPEATS),
            check_count("step", step),
            check_seed(random_state),
        )

    def sample_size_table(
        self, *, tau: Any = None, effect: Any = None, step: int = 1
    ) -> pd.DataFrame:
        """The sample size for each horizon (rows) and effect (columns).

        Parameters
        ----------
        tau : float or sequence of float, default=None
            By default, the planner's own.
        effect : float or sequence of float, default=None
            By default, the planner's own. Two curves or a hazard ratio give a different effect
            at each horizon, so their table has the columns ``effect`` and ``n`` instead.
        step : int, default=1
            Sizes are rounded up to a multiple of it.
        """
        design, step = result_of(self), check_count("step", step)
        horizons = check_numbers("tau", self.tau if tau is None else tau, 0)
        effects = [self.effect] if effect is None else check_numbers("effect", effect).tolist()
        rows = []
        for horizon in horizons:
            settings = design.settings.at_horizon(horizon)
            if effect is not None:
                settings = replace(settings, effect=effects[0], hazard_ratio=None)
            there = _at_horizon(design, settings)
            first = there.plan
            plans = [first, *(with_effect(first, other) for other in effects[1:])]
            sizes = [plan.size(step) for plan in plans]
            for plan, size in zip(plans, sizes, strict=True):
                warn_about_size(there, size, plan)
            rows.append([first.effect, *sizes] if effects == [None] else sizes)
        columns = ["effect", "n"] if effects == [None] else pd.Index(effects, name="effect")
        return pd.DataFrame(rows, index=pd.Index(horizons, name="tau"), columns=columns)

    def predict(self, X: Any) -> Array:
        """Each row's RMST under the linear working model. For power, see ``predict_power``."""
        self._check_fitted()
        refuse_sizes(X, self)
        _, fit = self._result.data("predict")
        deviations = fit.adjustment.columns(self._read_new(X)) - fit.adjustment.mean
        return self.rmst_ + deviations @ fit.coefficients

    def score(self, X: Any, y: Any, sample_weight: None = None) -> float:
        """The share of variance that the fitted covariates remove on these rows.

        It is 0 without covariates and can be negative. More of it means more power at a
        fixed ``tau``, so search over covariates with it, and never over ``tau``.
        """
        refuse_weights(sample_weight)
        _, fit = result_of(self).data("score")
        table, outcome = self._read(X, y, reset=False)
        values = fit.adjustment.columns(table, allow_unseen=True) - fit.adjustment.offset
        residuals = fit.kaplan_meier.residuals(outcome.time, outcome.event)
        return share_removed(residuals, residuals + values @ fit.coefficients)

    def __rmst_report__(self, context: Context) -> str:
        return planner_report(self, result_of(self), context)

    def __rmst_fit__(
        self,
        X: Any,
        y: Any,
        pooled: bool = False,
        tail: Curve | None = None,
        lost: Array | None = None,
        **inherited: Any,
    ) -> Self:
        """``fit``, with what a blinded review knows besides."""
        with self._fitting() as warnings:
            settings = Settings.of(self)
            table, outcome = self._read(X, y, reset=True)
            encoder, values = fit_encoder(table, outcome)
            data = (outcome.time, outcome.event, encoder, values.copy())
            source = DataSource(*data, pooled, tail, lost)
            fit = source.fit(settings)
            self._store(Design(source, fit.plan, fit, (), tuple(warnings), **inherited))
        return self

    def _used_params(self) -> dict[str, Any]:
        settings = self._result.settings
        read = (
            settings.censoring if settings.censoring and settings.censoring.text else self.censoring
        )
        return settings.adjuster.folds | {"censoring": read}

    def _store(self, design: Design) -> None:
        self._result, plan = design, design.as_sized
        self.effect_ = None if plan.effect is None else float(plan.effect)
        self.rmst_, self.hazard_ratio_ = float(plan.control.rmst), plan.hazard_ratio
        self.sigma2_, self.e2_ = float(plan.sigma2), float(plan.e2)
        self.variance_reduction_ = float(plan.share)

    def _fitted_plan(self) -> Model:
        return result_of(self).plan


def _at_horizon(design: Design, settings: Settings) -> Design:
    """The design as ``fit`` or ``fit_curves`` would make it with the settings of another tau."""
    source = design.source.at_horizon(settings.tau)
    if isinstance(source, CurveSource):
        return replace(design, source=source, plan=source.plan(settings))
    fit = source.fit(settings)
    return replace(design, source=source, plan=fit.plan, fit=fit)
