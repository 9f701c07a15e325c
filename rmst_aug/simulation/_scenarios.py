"""Scenarios: the truths from which trials are drawn."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rmst_aug._core import Array, TimeFunction
from rmst_aug._core.discretize import discretize
from rmst_aug._inputs import parameters
from rmst_aug._inputs.arms import read_simulated_arms
from rmst_aug._inputs.curves import describe_curve, read_curve
from rmst_aug._inputs.outcome import read_outcome
from rmst_aug._inputs.tables import read_table
from rmst_aug._sklearn.results import result_of
from rmst_aug._text.code import call, curve_source, supplied
from rmst_aug.analysis._schemes import Scheme
from rmst_aug.planning._calendar import calendar_of
from rmst_aug.simulation._batch import Generated, Supplied, TrialBatch
from rmst_aug.simulation._randomization import assign, check_scheme
from rmst_aug.simulation._report import Origin
from rmst_aug.simulation._sampling import LAST_TIME, Sampler, Shape, inverse_of


class Scenario:
    """The assumed truth of a simulation: how subjects are drawn, and how they are censored.

    A subclass supplies ``_draw`` and ``true_difference``. ``_origin`` describes it in reports, and
    ``_end`` is the time at which its survival curves end.
    """

    _origin = Origin()
    _end = np.inf

    def __init__(self, censoring: Any) -> None:
        self._censoring = censoring
        self._censoring_time: TimeFunction | None = None
        if censoring is not None and calendar_of(censoring) is None:
            self._censoring = read_curve(censoring, "censoring")
            self._censoring_time = inverse_of(censoring, "censoring")

    def __rmst_result__(self) -> Sampler:
        """Return the ``Sampler`` that draws this scenario's trials."""
        calendar = calendar_of(self._censoring)
        follow_up = calendar or self._censoring
        censoring = None if follow_up is None else read_curve(follow_up, "censoring")
        inverse, allocation = self._censoring_time, self._probabilities()
        return Sampler(
            self._draw, censoring, calendar, inverse, allocation, self._origin, self._end
        )

    def sample(self, n: int, *, random_state: Any = None) -> tuple[Any, Array]:
        """Draw one trial of ``n`` subjects, and return ``(X, y)``. Arm 0 is the control."""
        n = parameters.check_trial_size("n", n, 1)
        rng = np.random.default_rng(parameters.check_seed(random_state))
        return result_of(self).trials(rng, (1, n)).trial(0, n)

    def true_difference(self, tau: float, *, start: float = 0.0) -> Any:
        """Return the true RMST difference, treated − control; an array in a multi-arm trial."""
        raise NotImplementedError

    def _draw(self, rng: np.random.Generator, shape: Shape) -> TrialBatch:
        """Draw trials of ``shape`` (trials, subjects), before the scenario's censoring."""
        raise NotImplementedError

    def _probabilities(self) -> Array | None:
        """Return the probability of each arm, the control's first, or None if it is unknown."""
        return None


class RandomizedScenario(Scenario):
    """A scenario that draws subjects, randomizes them, and then gives them event times.

    Each subject has a survival level U, uniform on (0, 1], and the time T = S⁻¹(U), where S is the
    survival function of their arm. ``inverses`` has each arm's S⁻¹, and ``allocation`` its
    probability, the control's first. A subject who reaches the time ``end`` is censored there.
    """

    _allocation: Array | None = None

    def __init__(
        self,
        inverses: Sequence[TimeFunction],
        end: float,
        censoring: Any,
        allocation: Array,
        randomization: Scheme | None,
    ) -> None:
        super().__init__(censoring)
        self._inverses, self._end, self._randomization = tuple(inverses), end, randomization
        self._allocation, self._treated_fraction = allocation, float(allocation[1])
        check_scheme(randomization, allocation)

    def _probabilities(self) -> Array:
        if self._allocation is None:  # an older pickle holds only the treated fraction
            return np.array([1 - self._treated_fraction, self._treated_fraction])
        return self._allocation

    def _subjects(self, rng: np.random.Generator, shape: Shape) -> tuple[Generated, Array]:
        """Draw the covariates (none here) and the survival levels, as (trials, subjects)."""
        return Generated(shape), 1 - rng.random(shape)

    def _draw(self, rng: np.random.Generator, shape: Shape) -> TrialBatch:
        """Draw the subjects, their arms and their event times, as (trials, subjects)."""
        (covariates, level), allocation = self._subjects(rng, shape), self._probabilities()
        if self._randomization is None:
            uniform, arm = rng.random(shape), np.zeros(shape, dtype=np.int8)
            # Each threshold above the uniform adds 1, so the last arm has the lowest stretch.
            for edge in np.cumsum(allocation[:0:-1]):
                arm += uniform < edge
        else:
            covariates, arm = assign(self._randomization, covariates, allocation, rng)
        time, event = self._times_and_events(level, arm)
        return TrialBatch(time, event, arm, covariates, tuple(range(len(allocation)))).censored(
            self._end
        )

    def _times_and_events(self, level: Array, arm: Array) -> tuple[Array, Array]:
        """Return each subject's time S⁻¹(level) under their arm's curve S, and an event flag."""
        time = np.empty(level.shape)
        for number, inverse in enumerate(self._inverses):
            rows = np.flatnonzero(arm == number)
            time.ravel()[rows] = inverse(level.take(rows))
        return time, np.ones(level.shape, dtype=bool)


def scenario_allocation(n_arms: int, treated_fraction: Any, allocation: Any) -> Array:
    """Return the arms' probabilities, the control's first.

    ``treated_fraction=0.5`` is the default, so it gives way to more arms or to an ``allocation``.
    """
    chosen_fraction = (
        None if parameters.check_fraction(treated_fraction) == 0.5 else treated_fraction
    )
    return parameters.check_allocation(allocation, n_arms, chosen_fraction)


def without_none(**options: Any) -> dict[str, Any]:
    """Return the options that are not None, for the code that a report prints."""
    return {name: value for name, value in options.items() if value is not None}


def differences(means: Sequence[Any]) -> Any:
    """Return each treated arm's mean minus the control's (the first); a float for two arms."""
    from_control = np.subtract(means[1:], means[0])
    return float(from_control[0]) if from_control.size == 1 else from_control


class CurveScenario(RandomizedScenario):
    """Trials drawn from a survival curve for each arm, with no covariates.

    Parameters
    ----------
    control, treated : curve
        As in ``RMSTPowerPlanner.fit_curves``. Give one curve twice for the null, and a list
        of curves as ``treated`` for a multi-arm trial.
    censoring : FollowUp or curve, default=None
        None means no censoring. A review at a calendar time needs a ``FollowUp``.
    treated_fraction : float, default=0.5
        The probability of being treated, with two arms.
    allocation : sequence of float, default=None
        The arms' relative sizes, the control's first. By default they are equal.
    randomization : StratifiedBlocks or Minimization, default=None
        None means simple randomization.

    Examples
    --------
    >>> from rmst_aug.curves import FollowUp, PiecewiseExponential
    >>> from rmst_aug.simulation import CurveScenario
    >>> curves = PiecewiseExponential(0.2), PiecewiseExponential(0.14)
    >>> round(CurveScenario(*curves, censoring=FollowUp(2, 3)).true_difference(4), 3)
    0.309
    """

    def __init__(
        self,
        control: Any,
        treated: Any,
        *,
        censoring: Any = None,
        treated_fraction: float = 0.5,
        allocation: Any = None,
        randomization: Scheme | None = None,
    ) -> None:
        treated_curves = (
            list(treated) if isinstance(treated, list | tuple) and treated else [treated]
        )
        curves_and_roles = [(control, "control"), *((curve, "treated") for curve in treated_curves)]
        self._curves = tuple(read_curve(*pair) for pair in curves_and_roles)
        curve_code = [curve_source(describe_curve(curve), role) for curve, role in curves_and_roles]
        options = without_none(
            censoring=censoring,
            treated_fraction=treated_fraction,
            allocation=allocation,
            randomization=randomization,
        )
        source = call(
            CurveScenario,
            curve_code[0],
            curve_code[1:] if len(treated_curves) > 1 else curve_code[1],
            **options,
        )
        self._origin = Origin("assumed survival curves", source)
        end = min(LAST_TIME, *(curve.end for curve in self._curves))
        fractions = scenario_allocation(len(curves_and_roles), treated_fraction, allocation)
        super().__init__(
            [inverse_of(*pair) for pair in curves_and_roles],
            end,
            censoring,
            fractions,
            randomization,
        )

    def true_difference(self, tau: float, *, start: float = 0.0) -> Any:
        """Return the true RMST difference, treated − control; an array in a multi-arm trial.

        Each arm's RMST is the area under its survival curve from ``start`` to ``tau``.
        """
        window = parameters.check_estimand(tau, start)
        steps = (
            discretize(
                curve.check_up_to(window.tau).sf, window.tau, start=window.start, knots=curve.jumps
            )
            for curve in self._curves
        )
        return differences([curve.rmst for curve in steps])


class CustomScenario(Scenario):
    """Trials from your own function.

    Parameters
    ----------
    generate : callable
        ``generate(n, rng)`` returns ``(X, y)`` for n subjects in order of entry, with the
        arm in ``y``. It must take all its randomness from the NumPy generator ``rng``.
    true_difference : float or sequence of float, default=None
        The true RMST difference at the analysis's tau. Bias and coverage need it. With
        more than one treated arm, give one for each, in the sorted order of their labels.
    control : label, default=None
        The control arm, unless the arms are 0/1 or booleans.
    censoring : FollowUp or curve, default=None
        Laid over any censoring that ``generate`` applies.

    Examples
    --------
    >>> from rmst_aug import make_outcome
    >>> from rmst_aug.simulation import CustomScenario
    >>> def generate(n, rng):
    ...     X = rng.normal(size=(n, 1))
    ...     time = rng.lognormal(X[:, 0])
    ...     return X, make_outcome(time, [True] * n, arm=rng.integers(2, size=n))
    >>> CustomScenario(generate, true_difference=0.0).sample(50)[0].shape
    (50, 1)
    """

    def __init__(
        self,
        generate: Callable[[int, np.random.Generator], tuple[Any, Any]],
        *,
        true_difference: Any = None,
        control: Any = None,
        censoring: Any = None,
    ) -> None:
        if not callable(generate):
            raise TypeError(
                'A scenario must come from rmst_aug.simulation, as paper_scenario("2a") does, or '
                f"be a function generate(n, rng) that returns (X, y), not {generate!r}."
            )
        super().__init__(censoring)
        options = without_none(
            true_difference=true_difference, control=control, censoring=censoring
        )
        source = call(
            CustomScenario, supplied("generate", "the function that draws a trial"), **options
        )
        self._origin = Origin("a function that the user supplied", source)
        self._generate, self._control, self._difference = generate, control, np.nan
        if true_difference is not None:
            effects = parameters.check_per_arm("true_difference", true_difference, first=1)
            self._difference = differences([0.0, *effects])

    def true_difference(self, tau: float, *, start: float = 0.0) -> Any:
        """Return the ``true_difference`` that was given, whatever ``tau`` is, or else NaN."""
        return self._difference

    def _draw(self, rng: np.random.Generator, shape: Shape) -> TrialBatch:
        """Call the user's function once for each trial, check its output, and stack the trials."""
        tables, outcomes = [], []
        for _ in range(shape[0]):
            trial = self._generate(shape[1], rng)
            if not isinstance(trial, tuple | list) or len(trial) != 2:
                raise TypeError("generate(n, rng) must return (X, y); X may be None.")
            outcome = read_outcome(trial[1], with_arm=True)
            if len(outcome) != shape[1]:
                raise ValueError(
                    f"generate(n, rng) gave {len(outcome)} subjects for n={shape[1]}. It must "
                    "return exactly n subjects."
                )
            tables.append(read_table(trial[0], outcome))
            outcomes.append(outcome)
        time, event = (np.stack([getattr(o, name) for o in outcomes]) for name in ("time", "event"))
        labels, arm = read_simulated_arms(outcomes, self._control)
        return TrialBatch(time, event, arm, Supplied(tables, outcomes), labels)
