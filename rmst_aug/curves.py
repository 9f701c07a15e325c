"""Assumptions for a design: survival, the study calendar, and the shape of the effect."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from rmst_aug.core import Array
from rmst_aug.inputs.parameters import check_number, check_numbers

__all__ = ["FollowUp", "PiecewiseExponential", "ProportionalHazards"]


@dataclass(frozen=True)
class PiecewiseExponential:
    """A survival curve whose hazard is constant between breaks.

    Parameters
    ----------
    hazards : float or sequence of float
        The hazard in each piece, per unit of time. The last goes on for ever.
    breaks : sequence of float, default=()
        The times at which the hazard changes: one fewer than ``hazards``, and without 0.

    Examples
    --------
    >>> from rmst_aug.curves import PiecewiseExponential
    >>> delayed = PiecewiseExponential([0.3, 0.15], breaks=[1])
    >>> round(float(delayed.sf(3)), 4)
    0.5488
    """

    hazards: Sequence[float] | float
    breaks: Sequence[float] = ()

    def __post_init__(self) -> None:
        _store_pieces(self, "hazards", "breaks")

    @classmethod
    def from_median(cls, median: float) -> "PiecewiseExponential":
        """The exponential curve with that median."""
        return cls(np.log(2) / check_number("median", median, 0))

    @classmethod
    def from_survival(cls, times: Any, survival: Any) -> "PiecewiseExponential":
        """The curve through the given survival rates; its last hazard continues after them.

        Parameters
        ----------
        times : float or sequence of float
            Increasing times above 0.
        survival : float or sequence of float
            The share alive at each time, above 0 and at most 1.
        """
        times, rates = _increasing("times", times), check_numbers("survival", survival, 0)
        if times.size != rates.size or not times.size:
            raise ValueError(
                f"Give one survival rate for each time, not {rates.size} for {times.size}."
            )
        if rates.max() > 1:
            raise ValueError(f"survival holds shares, such as 0.6 for 60%, not {rates.max():g}.")
        hazards = np.diff(-np.log(rates), prepend=0.0) / np.diff(times, prepend=0.0)
        if (hazards < 0).any():
            raise ValueError(
                f"The curve rises at time {times[hazards < 0][0]:g}, and a survival curve cannot. "
                "Give the share still free of the event at each time."
            )
        return cls(tuple(hazards + 0.0), tuple(times[:-1]))

    def sf(self, time: Any) -> Array:
        """The chance of surviving beyond each time."""
        return np.exp(-_integral(self.hazards, self.breaks, time))

    def isf(self, survival: Any) -> Array:
        """The time at which the curve falls to each level, or infinity if it never does."""
        with np.errstate(divide="ignore"):
            return _inverse_integral(self.hazards, self.breaks, -np.log(survival))


@dataclass(frozen=True)
class FollowUp:
    """The censoring that a study calendar gives.

    Parameters
    ----------
    accrual : float
        The length of the period in which subjects enter.
    follow_up : float
        The time from the last entry to the analysis.
    dropout : float, default=0.0
        The hazard of being lost. For 5% in each unit of time, use ``-log(0.95)``.
    accrual_rates : sequence of float, default=(1.0,)
        Relative rates of entry in successive pieces of the accrual period.
    accrual_breaks : sequence of float, default=()
        The calendar times at which that rate changes.

    Examples
    --------
    Half-speed entry in the first of three years, and analysis two years after the last:

    >>> from rmst_aug.curves import FollowUp
    >>> calendar = FollowUp(3, 2, accrual_rates=[1, 2], accrual_breaks=[1])
    >>> float(calendar.sf(4))
    0.2
    """

    accrual: float
    follow_up: float
    dropout: float = 0.0
    _: KW_ONLY
    accrual_rates: Sequence[float] = (1.0,)
    accrual_breaks: Sequence[float] = ()

    def __post_init__(self) -> None:
        for name in ("accrual", "follow_up", "dropout"):
            object.__setattr__(self, name, check_number(name, getattr(self, name), 0, closed=True))
        _store_pieces(self, "accrual_rates", "accrual_breaks")
        if self.accrual + self.follow_up == 0:
            raise ValueError("accrual and follow_up are both 0. Give the study some length.")
        if self.accrual_breaks and self.accrual_breaks[-1] >= self.accrual:
            raise ValueError(
                f"accrual_breaks must fall before the end of accrual={self.accrual:g}, but the "
                f"last is {self.accrual_breaks[-1]:g}."
            )
        if self.accrual_rates[-1] == 0:
            raise ValueError("The last of accrual_rates is 0. End accrual at the last entry.")

    def __repr__(self) -> str:
        pieces = f", accrual_rates={self.accrual_rates}, accrual_breaks={self.accrual_breaks}"
        return (
            f"FollowUp(accrual={self.accrual}, follow_up={self.follow_up}, "
            f"dropout={self.dropout}{pieces if self.accrual_breaks else ''})"
        )

    def sf(self, time: Any) -> Array:
        """The chance of still being followed beyond each time since entry."""
        time = np.maximum(np.asarray(time, dtype=float), 0.0)
        latest_entry = self.accrual + self.follow_up - time
        if self.accrual:
            entered = self._entered(np.minimum(latest_entry, self.accrual))
            followed = entered / self._entered(self.accrual)
        else:
            followed = latest_entry > 0
        return followed * np.exp(-self.dropout * time)

    def _entered(self, calendar_time: Any) -> Array:
        return _integral(self.accrual_rates, self.accrual_breaks, calendar_time)

    def _entry_time(self, share: Array) -> Array:
        """When that share of the planned subjects has entered; past 1, at the last rate."""
        amount = share * self._entered(self.accrual)
        return _inverse_integral(self.accrual_rates, self.accrual_breaks, amount)


@dataclass(frozen=True)
class ProportionalHazards:
    """An effect that multiplies the control arm's hazard, from the start or after a delay.

    The planner finds the hazard ratio that gives its ``effect``.

    Parameters
    ----------
    delay : float, default=0.0
        The time until which the arms have the same hazard.
    """

    delay: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "delay", check_number("delay", self.delay, 0, closed=True))


def _increasing(name: str, values: Any) -> Array:
    checked = check_numbers(name, values, 0)
    if (np.diff(checked) <= 0).any():
        raise ValueError(f"{name} must increase, but are {checked.tolist()}.")
    return checked


def _store_pieces(owner: Any, rates_name: str, breaks_name: str) -> None:
    rates = check_numbers(rates_name, getattr(owner, rates_name), 0, closed=True)
    breaks = _increasing(breaks_name, getattr(owner, breaks_name))
    if rates.size != breaks.size + 1:
        raise ValueError(
            f"{rates_name} needs one more entry than {breaks_name}, which lists only the times "
            f"of change, but they have {rates.size} and {breaks.size}."
        )
    object.__setattr__(owner, rates_name, tuple(rates.tolist()))
    object.__setattr__(owner, breaks_name, tuple(breaks.tolist()))


def _pieces(rates: Any, breaks: Sequence[float]) -> list[tuple[float, float, float]]:
    """(rate, start, length) of each piece."""
    starts = [0.0, *breaks]
    return list(zip(rates, starts, np.diff(starts, append=np.inf), strict=True))


def _integral(rates: Any, breaks: Sequence[float], time: Any) -> Array:
    time = np.asarray(time, dtype=float)
    total = np.zeros_like(time)
    for rate, start, length in _pieces(rates, breaks):
        if rate:
            total += rate * np.clip(time - start, 0.0, length)
    return total


def _inverse_integral(rates: Any, breaks: Sequence[float], amount: Array) -> Array:
    time = np.zeros_like(amount)
    for rate, _, length in _pieces(rates, breaks):
        if rate:
            time += np.clip(amount / rate, 0.0, length)
            amount = amount - (rate * length if length < np.inf else 0.0)
        else:
            time += np.where(amount > 0, length, 0.0)
    return time
