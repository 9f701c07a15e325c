"""The scenario that a planner assumes."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from rmst_aug._core import Array, StoredFunction, TimeFunction
from rmst_aug._core.sizing import difference_variance
from rmst_aug._inputs.curves import Curve
from rmst_aug._inputs.parameters import check_per_arm
from rmst_aug._sklearn.pipelines import fitted_step
from rmst_aug._sklearn.results import result_of
from rmst_aug._text.code import call, supplied
from rmst_aug._text.steps import preparing
from rmst_aug.planning._design import FittedDesign
from rmst_aug.planning._effects import hazard_ratio_for
from rmst_aug.planning._multi_arm import MultiArmPlanner
from rmst_aug.planning._sequential import SequentialPlanner
from rmst_aug.planning._sources import CurveSource, curve_steps
from rmst_aug.planning._two_arm import RMSTPowerPlanner
from rmst_aug.simulation._batch import Generated
from rmst_aug.simulation._preparation import signatures_of
from rmst_aug.simulation._report import Origin
from rmst_aug.simulation._resampled import ResampledScenario
from rmst_aug.simulation._sampling import Shape
from rmst_aug.simulation._scenarios import CurveScenario, Scenario
from rmst_aug.simulation._strata import AssumedStrata

# Midpoints of equal steps in (0, 1). A mean over them is an expectation over the survival level.
_LEVELS = (np.arange(20_000) + 0.5) / 20_000


def design_scenario(planner: Any, *, effect: Any = None) -> Scenario:
    """Return the scenario that a planner assumes: its data or curves, censoring and allocation.

    Where the planner names no shape, the effect is one of proportional hazards.

    Parameters
    ----------
    planner : any of the three planners, or a pipeline or search that ends in one
        Fitted. Subjects are resampled from its data, with the columns that the planner
        itself was given. An analysis that begins with the design's own steps does not apply them
        again. A plan from curves with a ``variance_reduction`` gets one covariate, ``prognosis``,
        that removes that fraction. With ``variance_reduction="strata"``, each subject's stratum is
        drawn, and is the categorical covariate ``stratum``.
    effect : float or sequence of float, default=None
        The true difference, by default the planner's. 0, or the edge of a non-inferiority
        margin, gives the null. With several treated arms, one for all or one for each. With
        ``variance_reduction="strata"``, an effect other than the planner's multiplies the control
        arm's hazard by the same factor in every stratum.

    Returns
    -------
    scenario : a scenario for ``simulate_trials``

    References
    ----------
    Hattori S, Uno H (2025). On sample size determination for restricted mean survival time-based
    tests in randomized clinical trials. Biometrical Journal 67(2), e70046.

    Examples
    --------
    >>> from rmst_aug import AugmentedRMST, RMSTPowerPlanner
    >>> from rmst_aug.curves import PiecewiseExponential as Curve
    >>> from rmst_aug.simulation import design_scenario, simulate_trials
    >>> planner = RMSTPowerPlanner(4).fit_curves(Curve(0.2), Curve(0.14))
    >>> n, scenario = planner.sample_size(), design_scenario(planner)
    >>> result = simulate_trials(scenario, AugmentedRMST(4), n=n, n_trials=2000, random_state=0)
    >>> round(result.power, 1)
    0.8
    """
    design = result_of(planner_in(planner))
    allocation = design.model.allocation
    if effect is None:
        effect = design.model.stated_effects
    effects = check_per_arm("effect", effect, first=1).tolist()
    if len(effects) not in (1, len(allocation) - 1):
        raise ValueError(
            f"Give one effect, or one for each of the {len(allocation) - 1} treated arms."
        )
    if len(effects) == 1:
        effects = effects * (len(allocation) - 1)
    source = call(
        design_scenario, supplied("design", "the fitted design; see its report"), effect=effects
    )
    if isinstance(design.source, CurveSource):
        origin = Origin("the design's assumed curves", source)
        if design.source.adjusts_for_strata:
            return AssumedStrata(design, design.source, effects[0], origin)
        return _AssumedCurves(design, design.source, effects, allocation, origin)
    preparation = signatures_of(preparing(planner))
    return _AssumedData(
        design,
        effects,
        allocation,
        Origin("the design's data, by resampling", source, design.competing, preparation),
    )


def planner_in(design: Any) -> Any:
    """Return the fitted planner in ``design``: a planner, or a pipeline or search ending in one."""
    return fitted_step(design, RMSTPowerPlanner, MultiArmPlanner, SequentialPlanner)


class _AssumedData(ResampledScenario):
    """The scenario of a design that was planned from data, whose subjects it resamples."""

    _most_searched = 0  # always use the fast method of LatentRanks

    def __init__(
        self, design: FittedDesign, effects: list[float], allocation: Array, origin: Origin
    ) -> None:
        self._resample(
            design, effects, design.settings.calendar or design.settings.censoring, allocation, None
        )
        self._origin = origin


class _AssumedCurves(CurveScenario):
    """The scenario of a design from curves, with a covariate if it assumes a variance reduction."""

    def __init__(
        self,
        design: FittedDesign,
        source: CurveSource,
        effects: list[float],
        allocation: Array,
        origin: Origin,
    ) -> None:
        treated = [_treated_curve(design, source, effect) for effect in effects]
        censoring = design.settings.calendar or design.settings.censoring
        super().__init__(source.control, treated, censoring=censoring, allocation=allocation)
        self._origin, self._prognosis = origin, None
        if source.variance_reduction:
            self._prognosis = _prognosis(
                design, self._curves[:2], self._inverses[:2], allocation[:2]
            )

    def _subjects(self, rng: np.random.Generator, shape: Shape) -> tuple[Generated, Array]:
        """Draw the survival levels U and, if the design assumes one, the covariate ``prognosis``.

        The covariate is w·g(U) + √(1 − w²)·ε, with the score g and the weight w from
        ``_prognosis``, and standard normal noise ε. All arrays are (trials, subjects).
        """
        covariates, level = super()._subjects(rng, shape)
        if self._prognosis is None:
            return covariates, level
        score, weight = self._prognosis
        noise = np.sqrt(1 - weight**2) * rng.standard_normal(shape)
        return Generated(shape, {"prognosis": weight * score(level) + noise}), level


@dataclass(frozen=True)
class _WithHazardRatio:
    """The survival function whose hazard is the control's, times ``ratio`` after ``delay``."""

    control: Curve
    ratio: float
    delay: float

    def __call__(self, time: Array) -> Array:
        """Return S(m)·{S(t)/S(m)}^ratio, where S is the control's curve and m = min(t, delay)."""
        at_delay = self.control.sf(np.minimum(time, self.delay)) if self.delay else 1.0
        return at_delay * (self.control.sf(time) / np.maximum(at_delay, 1e-300)) ** self.ratio


def _treated_curve(design: FittedDesign, source: CurveSource, effect: float) -> Curve:
    """Return a treated arm's curve, whose RMST exceeds the control's by ``effect``.

    The design's own treated curve is used for the design's own effect. Otherwise the control's
    hazard is multiplied by a constant, after any delay.
    """
    if source.treated is not None and effect == design.model.stated_effects[0]:
        return source.treated
    if effect == 0:
        return source.control
    delay = design.settings.delay or 0.0
    ratio = hazard_ratio_for(design.model.sample, effect, delay)
    function = _WithHazardRatio(source.control, ratio, delay)
    return replace(source.control, function=function, mixture=None)


def _prognosis(
    design: FittedDesign,
    curves: tuple[Curve, ...],
    inverses: tuple[TimeFunction, ...],
    allocation: Array,
) -> tuple[TimeFunction, float]:
    """Return the score g and weight w of a covariate that gives the design's variance reduction.

    The covariate is V = w·g(U) + √(1 − w²)·ε, where U is the subject's uniform survival level, g(U)
    has variance 1, and ε is standard normal. Let π be the treated fraction, Y_z the subject's
    restricted time in arm z, and W = Y₁/π + Y₀/(1 − π). Adjusting for V lowers n times the variance
    of the RMST difference by π(1 − π)·w²·Cov{W, g(U)}², which is solved for w.

    g is Φ⁻¹, which makes V normal. If that would need w > 1, g is the standardized W, which is the
    best possible score. This construction is the package's own. ``curves``, their ``inverses`` and
    ``allocation`` are those of the control and the first treated arm.
    """
    model, fraction, settings = design.as_sized, allocation[1] / allocation.sum(), design.settings
    arms, variance_reduction = zip(curves, model.censoring, strict=False), model.gain.assumed
    v0, v1 = (curve_steps(curve, settings).variance(censoring) for curve, censoring in arms)
    needed_covariance_squared = (
        variance_reduction * difference_variance(v0, v1, fraction) / (fraction * (1 - fraction))
    )
    y0, y1 = (
        np.clip(inverse(_LEVELS), settings.estimand.start, settings.tau) for inverse in inverses
    )
    outcome = difference_variance(y0, y1, fraction)
    outcome -= outcome.mean()
    outcome_score: Any = partial(np.interp, xp=_LEVELS, fp=outcome / outcome.std())
    for score in (_normal_score, outcome_score):
        covariance_squared = np.mean(score(_LEVELS) * outcome) ** 2
        if needed_covariance_squared <= covariance_squared:
            return score, float(np.sqrt(needed_covariance_squared / covariance_squared))
    raise ValueError(
        f"No baseline covariate can remove variance_reduction={variance_reduction:g} of this "
        "design's variance. The most is "
        f"{variance_reduction * covariance_squared / needed_covariance_squared:.2f}, because a "
        "covariate cannot remove the variance that censoring adds. Plan with a smaller "
        "variance_reduction."
    )


@StoredFunction
def _normal_score(level: Array) -> Array:
    """Return Φ⁻¹(level), kept finite at a level of 1."""
    return ndtri(np.minimum(level, 1 - 1e-16))
