"""Trials drawn from the user's own reference data."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.chance_fit import beyond_chance
from rmst_aug._core.competing import CompetingCurve
from rmst_aug._core.ranks import LatentRanks
from rmst_aug._core.sizing import CovariateGain
from rmst_aug._core.step_curve import StepCurve
from rmst_aug._inputs import adequacy, parameters
from rmst_aug._inputs.covariates import fit_encoder
from rmst_aug._inputs.outcome import read_outcome
from rmst_aug._inputs.tables import read_table
from rmst_aug._sklearn.results import result_of
from rmst_aug._text.code import call, supplied
from rmst_aug._warn import quiet
from rmst_aug.analysis._schemes import Scheme
from rmst_aug.curves import ProportionalHazards
from rmst_aug.planning._design import FittedDesign
from rmst_aug.planning._effects import check_possible, hazard_ratio_for
from rmst_aug.planning._two_arm import RMSTPowerPlanner
from rmst_aug.simulation._batch import Generated
from rmst_aug.simulation._report import Origin
from rmst_aug.simulation._sampling import Shape
from rmst_aug.simulation._scenarios import (
    RandomizedScenario,
    differences,
    scenario_allocation,
    without_none,
)


class ResampledScenario(RandomizedScenario):
    """Trials of subjects resampled from reference data, with a chosen effect put in.

    A subject keeps their covariates and their rank in survival. One censored before
    ``tau`` borrows the rank of a subject with a similar prognosis who was followed for
    longer. The control arm then has exactly the data's Kaplan-Meier curve, and the
    treated arm's gives exactly ``effect``. Follow-up ends at ``tau``.

    The covariates' chance fit to these few subjects becomes part of the truth, so their
    gain is as optimistic as the planner's estimate of it.

    On up to 5,000 subjects, ties in prognosis are settled in an order that varies with the
    processor and NumPy's version, so a seed can give other, equally valid trials elsewhere. To
    repeat them, pickle the scenario, or use ``design_scenario``.

    Parameters
    ----------
    X : DataFrame or array of shape (n_subjects, n_covariates), or None
        Baseline covariates, without missing values.
    y : structured array or DataFrame of shape (n_subjects,)
        From ``make_outcome``. An arm in it is never read.
    tau : float
        The horizon.
    start : float, default=0.0
        The start of the window over which ``effect`` is measured.
    effect : float or sequence of float, default=0.0
        The true RMST difference, or one for each treated arm. 0 gives the null.
    effect_shape : ProportionalHazards, default=None
        None means ``ProportionalHazards()``. A ``hazard_ratio`` in it takes the place of
        ``effect``.
    censoring : FollowUp or curve, default=None
        None means the data's own censoring curve.
    treated_fraction : float, default=0.5
        The probability of being treated, with two arms.
    allocation : sequence of float, default=None
        The arms' relative sizes, the control's first. Several arms are equal by default.
    randomization : StratifiedBlocks or Minimization, default=None
        None means simple randomization.

    References
    ----------
    Kaplan and Meier (1958). Journal of the American Statistical Association 53, 457-481. This is
    the source of the control curve. The resampling of ranks is this package's own method.

    Examples
    --------
    >>> from rmst_aug import make_outcome
    >>> from rmst_aug.datasets import load_colon
    >>> from rmst_aug.simulation import ResampledScenario
    >>> earlier = load_colon().query("rx == 'Obs'")
    >>> y = make_outcome(earlier["time"], earlier["status"])
    >>> scenario = ResampledScenario(earlier[["nodes", "differ"]], y, tau=1825, effect=150)
    >>> round(scenario.true_difference(1825), 3)
    150.0
    """

    # Up to this many subjects, LatentRanks uses its slower search, with which a seed gives the
    # same trials as in version 0.1.0.
    _most_searched = 5000
    _gain: CovariateGain | None = None  # the variance that the covariates explain in the data
    _link = 1.0  # the probability that a subject keeps their own covariates

    def __init__(
        self,
        X: Any,
        y: Any,
        *,
        tau: float,
        start: float = 0.0,
        effect: Any = 0.0,
        effect_shape: ProportionalHazards | None = None,
        censoring: Any = None,
        treated_fraction: float = 0.5,
        allocation: Any = None,
        randomization: Scheme | None = None,
    ) -> None:
        effects = parameters.check_per_arm("effect", effect, first=1).tolist()
        shape = effect_shape or ProportionalHazards()
        by_ratio = getattr(shape, "hazard_ratio", None) is not None and effects == [0]
        planner = RMSTPowerPlanner(
            tau, None if by_ratio else effects[0], start=start, effect_shape=shape
        )
        outcome = read_outcome(y)
        fit_encoder(read_table(X, outcome), outcome)  # for its warnings about the data
        with quiet():  # advice on the planner's options does not apply here
            design = result_of(planner.fit(X, y))
        adequacy.check_samples([design.data("ResampledScenario")[1].kaplan_meier])
        fractions = scenario_allocation(len(effects) + 1, treated_fraction, allocation)
        self._resample(
            design,
            [design.model.stated_effects[0], *effects[1:]],
            censoring,
            fractions,
            randomization,
        )
        options = without_none(
            tau=tau, start=start, effect=effect, effect_shape=effect_shape, censoring=censoring
        )
        options |= without_none(
            treated_fraction=treated_fraction, allocation=allocation, randomization=randomization
        )
        data = (supplied(name, "from the reference data") for name in "Xy")
        words = f"the data of {self._n} earlier subjects, by resampling"
        self._origin = Origin(words, call(ResampledScenario, *data, **options), design.competing)

    def _resample(
        self,
        design: FittedDesign,
        effects: list[float],
        censoring: Any,
        allocation: Array,
        randomization: Scheme | None,
    ) -> None:
        """Set up the resampling of a fitted design's subjects, with one effect per treated arm.

        This stores each arm's survival curve, the subjects' covariates, and their ranks in
        survival. The linear prediction from the covariates decides whose rank a censored subject
        may borrow. If ``censoring`` is None, the data's own censoring curve is used.
        """
        (source, fit), tau = design.subjects("Resampling"), design.settings.tau
        self._curves, self._n = _arm_curves(design, effects, allocation), len(source.time)
        score, search = fit.columns @ fit.coefficients, self._n <= self._most_searched
        self._ranks = LatentRanks(source.time, source.event, score, tau, search)

        self._columns, self._levels, self._gain = {}, {}, design.model.gain
        encoder = fit.adjustment.encoder
        for position, covariate in enumerate(encoder.covariates):
            block = source.values[:, encoder.owners == position]
            if covariate.is_categorical:
                self._levels[covariate.name] = covariate.labels
                # The indicators become a code, which is 0 for the baseline level.
                self._columns[covariate.name] = block.astype(int) @ np.arange(1, block.shape[1] + 1)
            else:
                self._columns[covariate.name] = block[:, 0]

        super().__init__([c.isf for c in self._curves], tau, censoring, allocation, randomization)
        if censoring is None:
            self._censoring_time = fit.kaplan_meier.censoring_curve().isf

    def true_difference(self, tau: float, *, start: float = 0.0) -> Any:
        """Return the true RMST difference up to ``tau``, which cannot exceed the scenario's tau."""
        window = parameters.check_estimand(tau, start)
        if window.tau > self._end:
            raise ValueError(
                f"This scenario follows subjects to tau={self._end:g}, not {tau:g}. Build it with "
                "the analysis's tau."
            )
        return differences([c.restricted_to(window.tau, window.start).rmst for c in self._curves])

    def _times_and_events(self, level: Array, arm: Array) -> tuple[Array, Array]:
        """Return each subject's time and event, with its cause if there are competing events."""
        competing = [curve for curve in self._curves if isinstance(curve, CompetingCurve)]
        if not competing:
            return super()._times_and_events(level, arm)
        time, event = np.empty(level.shape), np.empty(level.shape, dtype=np.int8)
        for number, curve in enumerate(competing):
            members = arm == number
            time[members], event[members] = curve.fate(level[members])
        return time, event

    def _subjects(self, rng: np.random.Generator, shape: Shape) -> tuple[Generated, Array]:
        """Resample subjects with replacement, and return their covariates and survival levels.

        With probability 1 − ``_link``, a subject gets the covariates of a random subject instead.
        """
        parameters.check_cells(shape[1], len(self._columns))
        rows = rng.integers(self._n, size=shape)
        covariate_rows = rows
        if self._link < 1:
            covariate_rows = np.where(
                rng.random(shape) < self._link, rows, rng.integers(self._n, size=shape)
            )
        columns = {name: values[covariate_rows] for name, values in self._columns.items()}
        return Generated(shape, columns, self._levels), self._ranks.draw(rows, rng)


def has_resampled_covariates(scenario: Any) -> bool:
    """Return whether the scenario resamples reference subjects who have covariates."""
    return isinstance(scenario, ResampledScenario) and bool(scenario._columns)  # noqa: SLF001


def without_chance_fit(
    scenario: ResampledScenario, n_candidates: int
) -> tuple[ResampledScenario, float | None]:
    """Return a copy with weaker covariates, and the fraction f of their fit that it keeps.

    f is the part of the explained variance that chance would seldom give (``beyond_chance``), if
    the covariates were chosen among ``n_candidates``. In the copy, a subject keeps their own
    covariates with probability √f, and otherwise gets a random subject's. That multiplies each
    covariance with the outcome by √f, and so the explained variance by f. This is the package's
    own rule. A scenario that was stored without its fit is returned unchanged, with None.
    """
    # This is a function, not a method, so that the public class gains no public name.
    gain, columns, origin = scenario._gain, scenario._columns, scenario._origin  # noqa: SLF001
    if gain is None:
        return scenario, None
    fraction_kept = beyond_chance(gain, len(columns), n_candidates)
    source = supplied("scenario", "made by calibrate_size, whose report repeats these trials")
    weakened = copy(scenario)
    weakened._link = fraction_kept**0.5  # noqa: SLF001
    weakened._origin = replace(origin, source=source)  # noqa: SLF001
    return weakened, fraction_kept


def _arm_curves(
    design: FittedDesign, effects: list[float], allocation: Array
) -> tuple[StepCurve, ...]:
    """Return the control's survival curve, then a curve for each RMST difference in ``effects``.

    A treated curve is the control's with its hazard multiplied, after any delay, by the ratio that
    gives the effect. If the data pool the arms, the control's RMST lies Σ πₖ δₖ below the data's,
    where πₖ is treated arm k's ``allocation`` and δₖ is its effect.
    """
    model, delay = design.model, design.settings.delay or 0.0

    def moved(curve: StepCurve, effect: float) -> StepCurve:
        return curve.with_hazard_ratio(hazard_ratio_for(curve, effect, delay), delay)

    control = model.sample
    if model.pooled:  # the data lie between the arms
        control = moved(control, -float(allocation[1:] @ effects))
    check_possible(model, effects)
    return control, *(moved(control, effect) for effect in effects)
