"""Read an assumed curve from SciPy, lifelines or any object with ``sf``."""

from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from rmst_aug._core import SAME_TIME, Array, StoredFunction, TimeFunction
from rmst_aug._core.calendar import JUST_BEFORE
from rmst_aug._core.discretize import even_grid
from rmst_aug._inputs import distributions

# The rounding error that is allowed in a probability from the user's own function.
_SLACK = 1e-9


class MixedCurve:
    """The base of ``rmst_aug.curves.Mixture``, by which this lower layer recognizes one."""

    @property
    def curves(self) -> Any:
        raise NotImplementedError

    @property
    def weights(self) -> Any:
        raise NotImplementedError

    def sf(self, time: Any) -> Array:
        raise NotImplementedError


@dataclass(frozen=True, repr=False)
class ScaledHazard:
    """The curve S(t)^ratio, whose hazard is ``ratio`` times that of ``curve``."""

    curve: Any
    ratio: float

    @cached_property
    def _unscaled(self) -> "Curve":
        return read_curve(self.curve, "stratum's")

    def sf(self, time: Any) -> Array:
        """Return S(t)^ratio at each time."""
        return self._unscaled.sf(np.asarray(time, dtype=float)) ** self.ratio

    def __repr__(self) -> str:
        return f"a hazard ratio of {self.ratio} applied to {describe_curve(self.curve)}"


@dataclass(frozen=True)
class Curve:
    """A survival function that checks its own values. It is unknown after ``end``."""

    role: str  # how messages name the curve, such as "control" or "censoring"
    function: TimeFunction  # S(t) for a one-dimensional array of times
    end: float = np.inf  # the last time at which S(t) is known
    jumps: tuple[float, ...] = ()  # the times of its steps, if it is known to be a step function
    text: str = ""  # a description of a fitted model, taken when the model was read
    mixture: MixedCurve | None = None  # the mixture that it was read from, if any

    def sf(self, time: Array) -> Array:
        """Return S(t) = P(T > t) at each time, or raise if a value is not a probability."""
        try:
            values = np.asarray(self.function(time.ravel()), dtype=float).reshape(time.shape)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"The {self.role} curve must give one probability for each of an array of "
                f"times, but failed ({error}). Give a SciPy distribution its parameters, as in "
                "weibull_min(1.2, scale=5); wrap a scalar function in np.vectorize."
            ) from error
        bad = ~((values >= -_SLACK) & (values <= 1 + _SLACK))
        if bad.any():
            raise ValueError(
                f"The {self.role} curve is {values[bad][0]:g} at time {time[bad][0]:g}, which is "
                "not a probability. Check its parameters."
            )
        return np.clip(values, 0.0, 1.0)

    def before(self, time: Array) -> Array:
        """Return S(t−) = P(T ≥ t), the curve just before each time. It is 1 at time 0."""
        inside = np.clip(time * JUST_BEFORE, 0.0, self.end)
        return np.where(time > 0, self.sf(inside), 1.0)

    def check_up_to(self, tau: float) -> "Curve":
        """Return the curve itself, or raise if it ends before tau or rises on a grid up to tau."""
        if tau * (1 - SAME_TIME) > self.end:
            raise ValueError(
                f"tau={tau:g} is beyond the follow-up of the {self.role} curve, which ends at "
                f"{float(self.end)!r} without reaching 0. Use a tau up to that, or a parametric "
                "curve."
            )
        grid = even_grid(0.0, tau)
        self.check_falls(grid, self.sf(grid))
        return self

    def check_falls(self, time: Array, values: Array) -> None:
        """Raise if the curve's ``values`` at these increasing times ever rise."""
        rises = np.flatnonzero(values - np.minimum.accumulate(values) > _SLACK)
        if rises.size:
            raise ValueError(
                f"The {self.role} curve rises near time {time[rises[0]]:g}, and a survival curve "
                "cannot. Pass the probability of lasting beyond each time, not its complement."
            )


def read_curve(curve: Any, role: str) -> Curve:
    """Return any supported survival curve as a ``Curve``. ``role`` names it in messages.

    It may be one of ours, a SciPy distribution or ``ecdf``, a fitted lifelines model, or an object
    with ``sf`` or ``ccdf``. A curve that the user could change later is copied.
    """
    if isinstance(curve, Curve):
        return curve
    if isinstance(curve, MixedCurve):
        parts = curve.curves.values() if isinstance(curve.curves, dict) else curve.curves
        end = min(read_curve(part, role).end for part in parts)
        return Curve(role, curve.sf, end, mixture=curve)
    if isinstance(curve, ScaledHazard):
        return Curve(role, curve.sf, read_curve(curve.curve, role).end)
    steps_or_function: Any = distributions.empirical_steps(curve)
    if distributions.is_lifelines(curve):
        steps_or_function = distributions.lifelines_function(curve, role)
    if callable(steps_or_function):
        return Curve(role, steps_or_function, text=describe_curve(curve))
    if steps_or_function is not None:
        return step_curve(role, steps_or_function, describe_curve(curve))
    distributions.check_scipy(curve, role)
    curve = own_copy(curve)
    function = getattr(curve, "sf", None) or getattr(curve, "ccdf", None)
    if not callable(function) or isinstance(curve, type):
        raise TypeError(
            f"The {role} curve must be a SciPy distribution such as expon(scale=5), a fitted "
            f"lifelines univariate model, a PiecewiseExponential or an object with sf, not "
            f"{curve!r}. For a median, use PiecewiseExponential.from_median."
        )
    checked = Curve(role, distributions.on_whole_steps(curve, function))
    if hasattr(curve, "support") and checked.sf(np.array([-_SLACK]))[0] < 1 - 1e-6:
        raise ValueError(
            f"The {role} curve puts probability on negative times. Use a distribution on the "
            "positive numbers; in SciPy the scale is given as scale=, not by position."
        )
    return checked


def step_curve(role: str, steps: distributions.Steps, text: str) -> Curve:
    """Return the right-continuous step function that starts at 1 and has these steps."""
    times, values, end = steps
    return Curve(role, partial(_stepwise, times, np.append(1.0, values)), end, tuple(times), text)


def exact_inverse(curve: Any) -> TimeFunction | None:
    """Return the curve's own inverse survival function ``isf``, or None if it has none."""
    inverse = getattr(own_copy(curve), "isf", None)
    return inverse if callable(inverse) else None


def read_censoring(censoring: Any, tau: float) -> Curve:
    """Return the censoring curve G(t) = P(C > t), checked by ``check_followed_to``."""
    return check_followed_to(read_curve(censoring, "censoring"), tau)


def check_followed_to(curve: Curve, tau: float) -> Curve:
    """Return the censoring curve G, or raise if G(tau−) = 0, so that nobody is followed to tau."""
    if curve.check_up_to(tau).before(np.array([tau]))[0] <= _SLACK:
        grid = even_grid(0.0, tau)
        end = grid[np.argmax(curve.before(grid) <= _SLACK)]
        raise ValueError(
            f"tau={tau:g} is at or after the study's end: under this censoring nobody is followed "
            f"beyond about {end:.3g}. Lengthen the follow-up or choose an earlier tau."
        )
    return curve


def describe_curve(curve: Any) -> str:
    """Return a description for reports, with the curve's parameters if it has any."""
    if isinstance(curve, Curve):
        return curve.text
    if (steps := distributions.empirical_steps(curve)) is not None:
        return f"scipy.stats.ecdf with {len(steps[0])} steps"
    if hasattr(curve, "dist") and hasattr(curve, "kwds"):
        arguments = [repr(np.asarray(value).tolist()) for value in curve.args]
        arguments += [f"{key}={np.asarray(value).tolist()!r}" for key, value in curve.kwds.items()]
        return f"scipy.stats.{curve.dist.name}({', '.join(arguments)})"
    if distributions.is_lifelines(curve):
        kind = f"lifelines.{type(curve).__name__}"
        if hasattr(curve, "params_"):
            values = dict(curve.params_)
            for extra in ("breakpoints", "knot_locations"):
                if hasattr(curve, extra):
                    values[extra] = getattr(curve, extra)
            listed = ", ".join(f"{k}={np.asarray(v).tolist()!r}" for k, v in values.items())
            return f"{kind} with {listed}"
        return f"{kind} of {len(curve.event_observed)} subjects"
    if type(curve).__repr__ is object.__repr__:
        return f"{type(curve).__name__}, a curve supplied by the user"
    return repr(curve)


def own_copy(curve: Any) -> Any:
    """Return a copy of a user's curve, so that later changes to it cannot alter our results.

    SciPy's curves and ours do not change, and are returned as they are.
    """
    if not type(curve).__module__.startswith(("scipy.", "rmst_aug.")):
        with suppress(TypeError):  # it holds something that cannot be copied
            return deepcopy(curve)
    return curve


@StoredFunction
def _stepwise(steps: Array, values: Array, time: Array) -> Array:
    """Return a step function at each time. ``values`` has the value before the first step too."""
    return values[np.searchsorted(steps, time, side="right")]
