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

_LEVELS = (np.arange(20_000) + 0.5) / 20_000


def design_scenario(planner: Any, *, effect: Any = None) -> Scenario:
    """The scenario that a fitted planner assumes: its data or curves, censoring and allocation.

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
    allocation, effect = (
        design.model.allocation,
        design.model.stated_effects if effect is None else effect,
    )
    effects = check_per_arm("effect", effect, first=1).tolist()
    if len(effects) not in (1, len(allocation) - 1):
        raise ValueError(
            f"Give one effect, or one for each of the {len(allocation) - 1} treated arms."
        )
    effects *= (len(allocation) - 1) // len(effects)
    made = call(
        design_scenario, supplied("design", "the fitted design; see its report"), effect=effects
    )
    if isinstance(design.source, CurveSource):
        origin = Origin("the design's assumed curves", made)
        if design.source.adjusts_for_strata:
            return AssumedStrata(design, design.source, effects[0], origin)
        return _AssumedCurves(design, design.source, effects, allocation, origin)
    preparation = signatures_of(preparing(planner))
    return _AssumedData(
        design,
        effects,
        allocation,
        Origin("the design's data, by resampling", made, design.competing, preparation),
    )


def planner_in(design: Any) -> Any:
    return fitted_step(design, RMSTPowerPlanner, MultiArmPlanner, SequentialPlanner)


class _AssumedData(ResampledScenario):
    _most_searched = 0

    def __init__(
        self, design: FittedDesign, effects: list[float], allocation: Array, origin: Origin
    ) -> None:
        self._resample(
            design, effects, design.settings.calendar or design.settings.censoring, allocation, None
        )
        self._origin = origin


class _AssumedCurves(CurveScenario):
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
        covariates, level = super()._subjects(rng, shape)
        if self._prognosis is None:
            return covariates, level
        score, weight = self._prognosis
        noise = np.sqrt(1 - weight**2) * rng.standard_normal(shape)
        return Generated(shape, {"prognosis": weight * score(level) + noise}), level


@dataclass(frozen=True)
class _WithHazardRatio:
    control: Curve
    ratio: float
    delay: float

    def __call__(self, time: Array) -> Array:
        until = self.control.sf(np.minimum(time, self.delay)) if self.delay else 1.0
        return until * (self.control.sf(time) / np.maximum(until, 1e-300)) ** self.ratio


def _treated_curve(design: FittedDesign, source: CurveSource, effect: float) -> Curve:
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
    """A standardized score of the survival level, and its weight beside normal noise.

    A covariate V of variance 1 takes π(1 − π) Cov{Y₁/π + Y₀/(1 − π), V}² off n times the
    variance, where Y_z is the subject's restricted time in arm z. The normal score makes V
    normal. Where that cannot remove enough, the score is that sum itself.
    """
    model, fraction, settings = design.as_sized, allocation[1] / allocation.sum(), design.settings
    arms, explained = zip(curves, model.censoring, strict=False), model.gain.assumed
    v0, v1 = (curve_steps(curve, settings).variance(censoring) for curve, censoring in arms)
    wanted = explained * difference_variance(v0, v1, fraction) / (fraction * (1 - fraction))
    y0, y1 = (
        np.clip(inverse(_LEVELS), settings.estimand.start, settings.tau) for inverse in inverses
    )
    both = difference_variance(y0, y1, fraction)
    both -= both.mean()
    own: Any = partial(np.interp, xp=_LEVELS, fp=both / both.std())
    for score in (_normal_score, own):
        if wanted <= (most := np.mean(score(_LEVELS) * both) ** 2):
            return score, float(np.sqrt(wanted / most))
    raise ValueError(
        f"No baseline covariate can remove variance_reduction={explained:g} of this design's "
        f"variance. The most is {explained * most / wanted:.2f}, since none can remove what "
        "censoring adds. Plan with less."
    )


@StoredFunction
def _normal_score(level: Array) -> Array:
    return ndtri(np.minimum(level, 1 - 1e-16))
