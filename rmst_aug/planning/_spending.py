"""How an error rate is spent over the looks."""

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
    """The spending function total·(1 − e^(−γt))/(1 − e^(−γ)).

    Parameters
    ----------
    gamma : float
        −4 is close to O'Brien and Fleming's, 1 to Pocock's, and 0 spends evenly.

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
        """What is spent by time ``t``."""
        t = np.asarray(t, dtype=float)
        return total * (np.expm1(-self.gamma * t) / np.expm1(-self.gamma) if self.gamma else t)


@dataclass(frozen=True)
class KimDeMets:
    """The spending function total·t^ρ, which is also known as the power family.

    Parameters
    ----------
    rho : float
        It must be positive. 3 is close to O'Brien and Fleming's function, and 1 spends evenly.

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
    function: Callable[[Any, float], Any]
    total: float

    @classmethod
    def of(cls, name: str, given: Any, total: float) -> "Spending":
        function = _NAMED.get(given) if isinstance(given, str) else given
        if not callable(function) or isinstance(function, type):
            raise ValueError(
                f'{name} must be "obrien-fleming", "pocock", HwangShihDeCani(gamma), '
                f"KimDeMets(rho) or a function (t, total), not {plain_repr(given)}."
            )
        spent = np.array([float(function(t, total)) for t in np.linspace(0.02, 1, 50)])
        if not (np.diff(spent, prepend=0.0) >= -1e-15).all() or not np.isclose(spent[-1], total):
            raise ValueError(
                f"The {name} function must give what is spent so far: it may not fall, and must "
                f"reach its total at t = 1. For a total of {total:g} it ends at {spent[-1]:g}."
            )
        return cls(function, total)

    def by(self, time: Values) -> Array:
        """What is spent by each time; from time 1 on, everything."""
        time = np.clip(time, 1e-9, 1.0)
        families = (HwangShihDeCani, KimDeMets)
        ours = self.function in _NAMED.values() or isinstance(self.function, families)
        function = self.function if ours else np.vectorize(self.function, otypes=[float])
        return np.where(time < 1, np.minimum(function(time, self.total), self.total), self.total)
