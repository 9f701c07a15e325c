"""Scenarios: the truths from which trials are drawn."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rmst_aug.core import Array, TimeFunction
from rmst_aug.core.discretize import discretize
from rmst_aug.curves import FollowUp
from rmst_aug.inputs import parameters
from rmst_aug.inputs.arms import read_treated
from rmst_aug.inputs.curves import read_censoring, read_curve
from rmst_aug.inputs.outcome import read_outcome
from rmst_aug.inputs.tables import read_table
from rmst_aug.simulation._batch import Batch, Generated, Supplied
from rmst_aug.simulation._randomization import StratifiedBlocks
from rmst_aug.simulation._sampling import LAST_TIME, follow_up_times, inverse_of

Shape = tuple[int, int]


class Scenario:
    """Subjects, and the censoring that is laid over them."""

    def __init__(self, censoring: Any) -> None:
        self._censoring = censoring
        self._censoring_time: TimeFunction | None = None
        if censoring is not None and not isinstance(censoring, FollowUp):
            self._censoring_time = inverse_of(censoring, "censoring")

    def sample(self, n: int, *, random_state: Any = None) -> tuple[Any, Array]:
        """One trial of ``n`` subjects as ``(X, y)``, in which arm 1 is treated."""
        n = parameters.check_count("n", n)
        rng = np.random.default_rng(parameters.check_seed(random_state))
        return self._censor(self._draw(rng, (1, n)), rng).trial(0, n)

    def true_difference(self, tau: float) -> float:
        """The true RMST difference up to ``tau``, treated − control."""
        raise NotImplementedError

    def _draw(self, rng: np.random.Generator, shape: Shape) -> Batch:
        raise NotImplementedError

    def _check_reaches(self, tau: float) -> None:
        if self._censoring is not None:
            read_censoring(self._censoring, tau)

    def _censor(self, batch: Batch, rng: np.random.Generator) -> Batch:
        shape = batch.time.shape
        if isinstance(self._censoring, FollowUp):
            return batch.censored(follow_up_times(self._censoring, rng, shape))
        if self._censoring_time is None:
            return batch
        return batch.censored(self._censoring_time(rng.random(shape)))


class RandomizedScenario(Scenario):
    """Each subject has a uniform U, and their arm's curve turns it into a time."""

    def __init__(
        self,
        inverses: tuple[TimeFunction, TimeFunction],
        end: float,
        censoring: Any,
        treated_fraction: float,
        randomization: StratifiedBlocks | None,
    ) -> None:
        super().__init__(censoring)
        self._inverses, self._end = inverses, end
        self._treated_fraction = parameters.check_fraction(treated_fraction)
        self._randomization = randomization
        if randomization is not None:
            if not isinstance(randomization, StratifiedBlocks):
                raise TypeError(
                    f"randomization must be None or StratifiedBlocks(...), not {randomization!r}."
                )
            randomization._treated_per_block(self._treated_fraction)

    def _subjects(self, rng: np.random.Generator, shape: Shape) -> tuple[Generated, Array]:
        return Generated(shape), 1 - rng.random(shape)

    def _draw(self, rng: np.random.Generator, shape: Shape) -> Batch:
        covariates, level = self._subjects(rng, shape)
        if self._randomization is None:
            treated = rng.random(shape) < self._treated_fraction
        else:
            covariates, treated = self._randomization._assign(
                covariates, self._treated_fraction, rng
            )
        time = np.empty(shape)
        for inverse, members in zip(self._inverses, (~treated, treated), strict=True):
            rows = np.flatnonzero(members)
            time.ravel()[rows] = inverse(level.take(rows))
        return Batch(time, np.ones(shape, dtype=bool), treated, covariates).censored(self._end)


class CurveScenario(RandomizedScenario):
    """Trials drawn from two survival curves, with no covariates.

    Parameters
    ----------
    control, treated : curve
        As in ``RMSTPowerPlanner.fit_curves``. Give one curve twice for the null.
    censoring : FollowUp or curve, default=None
        None means no censoring. A review at a calendar time needs a ``FollowUp``.
    treated_fraction : float, default=0.5
        The chance of being treated.
    randomization : StratifiedBlocks, default=None
        None means simple randomisation.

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
        randomization: StratifiedBlocks | None = None,
    ) -> None:
        self._curves = read_curve(control, "control"), read_curve(treated, "treated")
        inverses = inverse_of(control, "control"), inverse_of(treated, "treated")
        end = min(LAST_TIME, *(curve.end for curve in self._curves))
        super().__init__(inverses, end, censoring, treated_fraction, randomization)

    def true_difference(self, tau: float) -> float:
        """The true RMST difference up to ``tau``, treated − control."""
        tau = parameters.check_tau(tau)
        control, treated = (
            discretize(curve.check_up_to(tau).sf, tau, knots=curve.jumps).rmst
            for curve in self._curves
        )
        return float(treated - control)


class CustomScenario(Scenario):
    """Trials from your own function.

    Parameters
    ----------
    generate : callable
        ``generate(n, rng)`` returns ``(X, y)`` for n subjects in order of entry, with the
        arm in ``y``. It must take all its randomness from the NumPy generator ``rng``.
    true_difference : float, default=None
        The true RMST difference at the analysis's tau. Bias and coverage need it.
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
        true_difference: float | None = None,
        control: Any = None,
        censoring: Any = None,
    ) -> None:
        if not callable(generate):
            raise TypeError(
                'A scenario must come from rmst_aug.simulation, as paper_scenario("2a") does, or '
                f"be a function generate(n, rng) that returns (X, y), not {generate!r}."
            )
        super().__init__(censoring)
        self._generate, self._control, self._difference = generate, control, np.nan
        if true_difference is not None:
            self._difference = parameters.check_number("true_difference", true_difference)

    def true_difference(self, tau: float) -> float:
        """The difference that was given, or NaN."""
        return self._difference

    def _draw(self, rng: np.random.Generator, shape: Shape) -> Batch:
        tables, outcomes, treated = [], [], []
        for _ in range(shape[0]):
            trial = self._generate(shape[1], rng)
            if not isinstance(trial, tuple | list) or len(trial) != 2:
                raise TypeError("generate(n, rng) must return (X, y); X may be None.")
            outcome = read_outcome(trial[1], with_arm=True)
            if len(outcome) != shape[1]:
                raise ValueError(
                    f"generate(n, rng) gave {len(outcome)} subjects for n={shape[1]}. Use its n."
                )
            tables.append(read_table(trial[0], outcome))
            outcomes.append(outcome)
            treated.append(read_treated(outcome, self._control))
        time, event = (np.stack([getattr(o, name) for o in outcomes]) for name in ("time", "event"))
        return Batch(time, event, np.stack(treated), Supplied(tables, outcomes))
