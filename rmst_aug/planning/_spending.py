"""Spending functions, which say how much of an error probability is used by each look."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rmst_aug._core import Array, Values
from rmst_aug._core.boundaries import obrien_fleming, pocock
from rmst_aug._inputs.columns import plain_repr
from rmst_aug._inputs.parameters import check_number

_NAMED = {"obrien-fleming": obrien_fleming, "pocock": pocock}


@dataclass(frozen=True)
class HwangShihDeCani:
    """A family of spending functions with one parameter, gamma.

    The error probability that is spent by time t, from 0 to 1, is::

        total * (1 - exp(-gamma * t)) / (1 - exp(-gamma))

    Parameters
    ----------
    gamma : float
        A lower value spends less at the early looks. −4 is close to O'Brien and Fleming's
        function, 1 is close to Pocock's, and 0 spends in proportion to t.

    References
    ----------
    Hwang, Shih and DeCani (1990). Statistics in Medicine 9, 1439-1445.

    Examples
    --------
    >>> from rmst_aug.sequential import HwangShihDeCani
    >>> round(float(HwangShihDeCani(-4)(0.5, 0.025)), 5)
    0.00298
    """

    gamma: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "gamma", check_number("gamma", self.gamma, -100, 100))

    def __call__(self, t: Any, total: float) -> Any:
        """Return how much of the error probability ``total`` is spent by time ``t``."""
        t = np.asarray(t, dtype=float)
        if self.gamma == 0:  # the limit of the formula
            return total * t
        return total * (np.expm1(-self.gamma * t) / np.expm1(-self.gamma))


@dataclass(frozen=True)
class KimDeMets:
    """The spending function total·t^ρ, which is also known as the power family.

    Parameters
    ----------
    rho : float
        It must be positive. 3 is close to O'Brien and Fleming's function, and 1 spends evenly.

    References
    ----------
    Kim and DeMets (1987). Biometrika 74, 149-154.

    Examples
    --------
    >>> from rmst_aug.sequential import KimDeMets
    >>> float(KimDeMets(2)(0.5, 0.025))
    0.00625
    """

    rho: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "rho", check_number("rho", self.rho, 0, 100))

    def __call__(self, t: Any, total: float) -> Any:
        """Return the error probability that is spent by time ``t``."""
        return total * np.asarray(t, dtype=float) ** self.rho


@dataclass(frozen=True)
class Spending:
    """A checked spending function, with the error probability that it spends over all the looks."""

    function: Callable[[Any, float], Any]  # of the spending time t and the total
    total: float  # the one-sided alpha, or beta

    @classmethod
    def of(cls, name: str, choice: Any, total: float) -> "Spending":
        """Return the spending function that the user chose, by its name or as a callable.

        It is tried at 50 times, and must rise to ``total``. ``name`` is the argument's name, for
        the errors.
        """
        function = _NAMED.get(choice) if isinstance(choice, str) else choice
        if not callable(function) or isinstance(function, type):
            raise ValueError(
                f'{name} must be "obrien-fleming", "pocock", HwangShihDeCani(gamma), '
                f"KimDeMets(rho) or a function (t, total), not {plain_repr(choice)}."
            )
        spent = np.array([float(function(t, total)) for t in np.linspace(0.02, 1, 50)])
        if not (np.diff(spent, prepend=0.0) >= -1e-15).all() or not np.isclose(spent[-1], total):
            raise ValueError(
                f"The {name} function must give what is spent so far: it may not fall, and must "
                f"reach its total at t = 1. For a total of {total:g} it ends at {spent[-1]:g}."
            )
        return cls(function, total)

    def by(self, time: Values) -> Array:
        """Return the cumulative error probability at each spending time; from 1 on, the total."""
        time = np.clip(time, 1e-9, 1.0)
        function = self.function
        if not (function in _NAMED.values() or isinstance(function, HwangShihDeCani | KimDeMets)):
            function = np.vectorize(function, otypes=[float])  # a user's may not accept arrays
        return np.where(time < 1, np.minimum(function(time, self.total), self.total), self.total)
