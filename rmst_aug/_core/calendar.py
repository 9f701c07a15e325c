"""A study's calendar: who has entered by each date, and the censoring that follows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rmst_aug._core import Array, Values
from rmst_aug._core.piecewise import integral, inverse_integral

JUST_BEFORE = 1 - 1e-12  # a function at t × JUST_BEFORE stands for its left limit at t


@dataclass(frozen=True)
class StudyCalendar:
    """The planned entry, follow-up and dropout of a trial.

    A "date" is counted from the start of accrual, and a "time" from a subject's own entry. For a
    batch of trials, ``accrual`` and ``dropout`` may have a row for each trial.
    """

    accrual: Values  # the length of the period in which subjects enter
    follow_up: float  # the time from the last entry to the final analysis
    dropout: Values  # the hazard of dropout, or a tuple with one for each arm, the control's first
    rates: Sequence[float]  # the relative rate of entry in each piece of the accrual period
    breaks: Sequence[float]  # the dates at which that rate changes
    at_rate: bool = False  # if true, ``rates`` count subjects, and ``for_size`` sets ``accrual``

    @property
    def end(self) -> Values:
        """Return the date of the final analysis."""
        return self.accrual + self.follow_up

    @property
    def differs_by_arm(self) -> bool:
        """Return whether the arms have different hazards of dropout."""
        hazards = self.dropout
        return isinstance(hazards, tuple) and any(np.any(h != hazards[0]) for h in hazards)

    def of_arm(self, arm: int) -> Self:
        """Return the calendar with the dropout hazard of that arm alone. Arm 0 is the control."""
        return replace(self, dropout=self.dropout[arm]) if isinstance(self.dropout, tuple) else self

    def for_size(self, n: Values) -> "StudyCalendar":
        """Return the calendar of a trial of n subjects.

        If entry is at a fixed rate, accrual lasts until n have entered. Otherwise nothing changes.
        """
        if not self.at_rate:
            return self
        accrual = inverse_integral(self.rates, self.breaks, n)
        return replace(self, accrual=accrual[..., None] if accrual.ndim else float(accrual))

    def at_same_pace(self, n: int) -> "StudyCalendar":
        """Return a calendar with fixed rates of entry, which enrol n in the accrual period.

        A larger trial on the new calendar then takes longer to enrol, instead of enrolling faster.
        """
        pace = n / float(integral(self.rates, self.breaks, self.accrual))
        return replace(self, rates=tuple(pace * rate for rate in self.rates), at_rate=True)

    def entered(self, date: Values) -> Array:
        """Return the fraction of the subjects who have entered before each date."""
        if np.ndim(self.accrual) == 0 and self.accrual in (0, np.inf):
            return (np.asarray(date) > 0) * 1.0
        so_far = integral(self.rates, self.breaks, np.minimum(date, self.accrual))
        return so_far / integral(self.rates, self.breaks, self.accrual)

    def entry_time(self, fraction: Array) -> Array:
        """Return the date by which each ``fraction`` of the planned subjects has entered.

        For a fraction above 1, entry continues at the last rate.
        """
        amount = fraction * integral(self.rates, self.breaks, self.accrual)
        return inverse_integral(self.rates, self.breaks, amount)

    def sf(self, time: Array, cutoff: Values = None) -> Array:
        """Return G(t), the probability of being followed beyond each ``time`` t since entry.

        G(t) = e(cutoff − t) exp(−dropout × t), where e(c) is the fraction who entered before the
        date c. ``cutoff`` is the date of the analysis, by default the final one. If the arms
        differ, the highest hazard of dropout is used.
        """
        time = np.maximum(time, 0.0)
        followed = self.entered((self.end if cutoff is None else cutoff) - time)
        dropout = max(self.dropout) if isinstance(self.dropout, tuple) else self.dropout
        return followed * np.exp(-dropout * time)

    def before(self, time: Array, cutoff: Values = None) -> Array:
        """Return G(t−), the probability of not being censored before each ``time``; see ``sf``."""
        return self.sf(time * JUST_BEFORE, cutoff)


@dataclass(frozen=True, kw_only=True)
class EnrolmentTimes(StudyCalendar):
    """A calendar in which subjects enter on a trial's real dates, instead of at planned rates.

    ``times`` holds the sorted dates of entry, counted from the first. A batch has a row for each
    trial, padded with infinity. Counts of subjects are divided by ``size``. So ``entered`` and
    ``sf`` give numbers of subjects by default, and fractions if ``size`` is the sample size.
    """

    times: Array
    size: float = 1.0

    @classmethod
    def on(cls, calendar: StudyCalendar, times: Array) -> "EnrolmentTimes":
        """Return the planned ``calendar`` with the real dates of entry ``times``."""
        pace = calendar.rates, calendar.breaks
        return cls(calendar.accrual, calendar.follow_up, calendar.dropout, *pace, times=times)

    def entered(self, date: Values) -> Values:
        """Return the number who have entered on or before each date, divided by ``size``."""
        if self.times.ndim == 1:
            return self.times.searchsorted(date, side="right") / self.size
        pairs = zip(self.times, date, strict=True)
        return np.array([row.searchsorted(dates, side="right") for row, dates in pairs]) / self.size

    def continued(self, today: float, n: int, closed: bool = False) -> "EnrolmentTimes":
        """Return one trial's calendar, with projected dates of entry added until there are n.

        Entry continues from ``today`` at the planned rates, multiplied by the ratio of real to
        planned entry so far. If enrolment was ``closed``, that ratio is measured up to the last
        entry, because the time since then says nothing about the pace.
        """
        pace, enrolled = (self.rates, self.breaks), self.times.size
        planned_per_subject = integral(*pace, self.times[-1] if closed else today) / enrolled
        planned_amounts = integral(*pace, today) + planned_per_subject * np.arange(
            1, n - enrolled + 1
        )
        # With an accrual period of 0, all the remaining subjects enter today.
        future_times = np.maximum(
            inverse_integral(*pace, planned_amounts) * (self.accrual > 0), today
        )
        times = np.append(self.times, future_times)
        return replace(self, times=times, accrual=float(times[-1]))
