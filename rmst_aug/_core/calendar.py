"""A study's calendar: who has entered by each date, and the censoring that follows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rmst_aug._core import Array, Values
from rmst_aug._core.piecewise import integral, inverse_integral

JUST_BEFORE = 1 - 1e-12


@dataclass(frozen=True)
class StudyCalendar:
    """For a batch, ``accrual`` and ``dropout`` may have a row for each trial.

    If ``at_rate``, the rates count subjects, and ``for_size`` settles the accrual period.
    A tuple of ``dropout`` has a hazard for each arm, the control's first.
    """

    accrual: Values
    follow_up: float
    dropout: Values
    rates: Sequence[float]
    breaks: Sequence[float]
    at_rate: bool = False

    @property
    def end(self) -> Values:
        return self.accrual + self.follow_up

    @property
    def differs_by_arm(self) -> bool:
        hazards = self.dropout
        return isinstance(hazards, tuple) and any(np.any(h != hazards[0]) for h in hazards)

    def of_arm(self, arm: int) -> Self:
        return replace(self, dropout=self.dropout[arm]) if isinstance(self.dropout, tuple) else self

    def for_size(self, n: Values) -> "StudyCalendar":
        if not self.at_rate:
            return self
        accrual = inverse_integral(self.rates, self.breaks, n)
        return replace(self, accrual=accrual[..., None] if accrual.ndim else float(accrual))

    def at_same_pace(self, n: int) -> "StudyCalendar":
        """The calendar at the rates that enrol n in the accrual period."""
        pace = n / float(integral(self.rates, self.breaks, self.accrual))
        return replace(self, rates=tuple(pace * rate for rate in self.rates), at_rate=True)

    def entered(self, date: Values) -> Array:
        """The fraction of the subjects who have entered before each date."""
        if np.ndim(self.accrual) == 0 and self.accrual in (0, np.inf):
            return (np.asarray(date) > 0) * 1.0
        so_far = integral(self.rates, self.breaks, np.minimum(date, self.accrual))
        return so_far / integral(self.rates, self.breaks, self.accrual)

    def entry_time(self, fraction: Array) -> Array:
        """When that fraction of the planned subjects has entered; past 1, entry goes on."""
        amount = fraction * integral(self.rates, self.breaks, self.accrual)
        return inverse_integral(self.rates, self.breaks, amount)

    def sf(self, time: Array, cutoff: Values = None) -> Array:
        """The part followed beyond each time since entry, at ``cutoff`` or at the end.

        Where the arms differ, it is that of the one followed least.
        """
        time = np.maximum(time, 0.0)
        followed = self.entered((self.end if cutoff is None else cutoff) - time)
        dropout = max(self.dropout) if isinstance(self.dropout, tuple) else self.dropout
        return followed * np.exp(-dropout * time)

    def before(self, time: Array, cutoff: Values = None) -> Array:
        """G(t−)."""
        return self.sf(time * JUST_BEFORE, cutoff)


@dataclass(frozen=True, kw_only=True)
class EnrolmentTimes(StudyCalendar):
    """A calendar with the entries that a trial really has. It counts subjects, over ``size``.

    ``times`` are sorted, and count from the first. A batch has a row for each trial, padded
    with infinity.
    """

    times: Array
    size: float = 1.0

    @classmethod
    def on(cls, calendar: StudyCalendar, times: Array) -> "EnrolmentTimes":
        pace = calendar.rates, calendar.breaks
        return cls(calendar.accrual, calendar.follow_up, calendar.dropout, *pace, times=times)

    def entered(self, date: Values) -> Values:
        if self.times.ndim == 1:
            return self.times.searchsorted(date, side="right") / self.size
        pairs = zip(self.times, date, strict=True)
        return np.array([row.searchsorted(dates, side="right") for row, dates in pairs]) / self.size

    def continued(self, today: float, n: int, closed: bool = False) -> "EnrolmentTimes":
        """One trial's, up to n at the planned pace, scaled by the pace that has been seen.

        If enrolment was ``closed``, the time since then says nothing about the pace.
        """
        pace, enrolled = (self.rates, self.breaks), self.times.size
        each = integral(*pace, self.times[-1] if closed else today) / enrolled
        more = integral(*pace, today) + each * np.arange(1, n - enrolled + 1)
        later = np.maximum(inverse_integral(*pace, more) * (self.accrual > 0), today)
        times = np.append(self.times, later)
        return replace(self, times=times, accrual=float(times[-1]))
