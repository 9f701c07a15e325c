"""A trial's data as they were known on a date."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core import SAME_TIME, Array
from rmst_aug._inputs.adam_dates import SasEntryDates
from rmst_aug._inputs.columns import DATES, plain_repr, show
from rmst_aug._inputs.dates import DAYS, ROUNDING, Clock, EntryDates, read_date
from rmst_aug._inputs.frames import from_arrow_scalar
from rmst_aug._inputs.outcome import Outcome, arm_values, pack_outcome, read_outcome
from rmst_aug._inputs.parameters import check_flag, check_number
from rmst_aug._inputs.tables import read_per_subject, read_table, take_rows
from rmst_aug._warn import warn
from rmst_aug.exceptions import CalendarWarning

_FOR_DATES = (
    "For calendar dates, pass entry=EntryDates(dates, unit=...), with the unit of the times, and "
    "a date as cutoff."
)


def cut_at(X: Any, y: Any, *, entry: Any, cutoff: Any, return_entry: bool = False) -> Any:
    """Return the data as they were known at ``cutoff``.

    Subjects who entered later are left out, and everyone else is censored at that date.

    Parameters
    ----------
    X : DataFrame or array of shape (n_subjects, n_covariates), or None
        It comes back in the same form.
    y : structured array or DataFrame of shape (n_subjects,)
        From ``make_outcome``.
    entry : EntryDates, or array-like of shape (n_subjects,)
        When each subject was randomized: dates, or numbers in tau's unit.
    cutoff : date or float
        A date if ``entry`` holds dates, and else a number on the same calendar.
    return_entry : bool, default=False
        Also give back the entries of the subjects who are kept.

    Returns
    -------
    X, y
        The rows for which ``entry <= cutoff``; and ``entry``, if that is asked for.

    Examples
    --------
    >>> from rmst_aug import cut_at, make_outcome
    >>> y = make_outcome([5, 8, 3], [1, 1, 1])
    >>> cut_at(None, y, entry=[0, 4, 11], cutoff=10)[1].tolist()
    [(True, 5.0), (False, 6.0)]
    """
    outcome = read_outcome(y, with_arm=True)
    read_table(X, outcome)
    timeline = read_timeline(entry, cutoff, outcome, X)
    rows, X, y = timeline.known_at(X, outcome, timeline.cutoff)
    n_events_censored = np.count_nonzero(outcome.event[rows][timeline.overshoot(outcome)[rows] > 0])
    if n_events_censored and (advice := timeline.first_day_advice(outcome)):
        warn(f"This cut censors {n_events_censored} of the events.", CalendarWarning, remedy=advice)
    if not check_flag("return_entry", return_entry):
        return X, y
    return X, y, entry.iloc[rows] if isinstance(entry, pd.Series) else take_rows(entry, rows)


@dataclass(frozen=True)
class TrialDates:
    """The entries and the cut-off as times, on the calendar of ``clock``."""

    entry: Array  # each subject's time of entry, with shape (n,)
    cutoff: float  # the time of the data cut, in the same unit and from the same origin
    clock: Clock

    @property
    def start(self) -> float:
        """Return the time of the first entry, from which a design's dates count."""
        return 0.0 if self.clock.origin is not None else float(self.entry.min())

    def followed(self, cutoff: float) -> Array:
        """Return each subject's longest possible follow-up at the cut-off, with shape (n,).

        It is cutoff − entry, plus one day if the day of entry counts.
        """
        return cutoff - self.entry + self.clock.first_day * self.clock.day

    def elapsed(self, cutoff: Any) -> Any:
        """Return the longest possible follow-up of the first subject at the cut-off."""
        return cutoff - self.start + self.clock.first_day * self.clock.day

    def cutoff_after(self, elapsed: Any) -> Any:
        """Return the cut-off by which that much time has elapsed (see ``elapsed``)."""
        return elapsed - self.elapsed(0.0)

    def overshoot(self, outcome: Outcome, cutoff: float | None = None) -> Array:
        """Return how far each subject's time runs past the cut-off, with shape (n,).

        It is 0 for a time that ends by the cut-off, or that passes it only by rounding error.
        ``cutoff`` defaults to the trial's own.
        """
        if cutoff is None:
            cutoff = self.cutoff
        day = self.clock.day
        slack = 1e-12 * abs(cutoff) + SAME_TIME * outcome.time
        if day and np.abs((outcome.time / day + 0.5) % 1 - 0.5).max() <= ROUNDING:  # whole days
            slack += ROUNDING * day
        past = outcome.time - self.followed(cutoff)
        return np.where(past > slack, past, 0.0)

    def known_at(self, X: Any, outcome: Outcome, cutoff: float) -> tuple[Array, Any, Array]:
        """Return the rows that had entered by ``cutoff``, and their X and y at that time.

        A time that runs past the cut-off is censored at the cut-off.
        """
        rows, text = np.flatnonzero(self.entry <= cutoff), self.clock.text
        if not rows.size:
            raise ValueError(
                f"Nobody had entered by cutoff={text(cutoff)}: the first entry is at "
                f"{text(self.entry.min())}. Put entry and cutoff on one calendar."
            )
        seen = self.overshoot(outcome, cutoff)[rows] == 0
        time = np.where(seen, outcome.time[rows], self.followed(cutoff)[rows])
        arms = None if outcome.arm is None else arm_values(outcome.arm)[rows]
        return rows, take_rows(X, rows), pack_outcome(time, outcome.event[rows] * seen, arms)

    def first_day_advice(self, outcome: Outcome) -> str:
        """Return advice if the times seem to need ``first_day=1``, and else an empty string.

        The evidence is that every time that runs past the cut-off does so by exactly one day.
        """
        past = self.overshoot(outcome)[self.entry <= self.cutoff]
        past = past[past > 0]
        days = [self.clock.day] if self.clock.day else [1 / length for length in DAYS.values()]
        if self.clock.first_day or not past.size:
            return ""
        if not any(np.abs(past / day - 1).max() <= ROUNDING for day in days):
            return ""
        # With no known unit, a day can be a coincidence. So ask for several such times, and for
        # a day that is short beside the follow-up.
        if not self.clock.day and (past.size < 5 or past.max() > outcome.time.max() / 50):
            return ""
        remedy = "Pass entry=EntryDates(dates, unit=..., first_day=1)"
        if not self.clock.day:
            remedy += f", or take {np.median(past):.6g} off entry"
        return (
            "Every time that runs past the cut-off does so by one day, so the times seem to count "
            f"the day of entry, as ADaM's ADT − STARTDT + 1 does. {remedy}, and no event is lost."
        )

    def check_is_cut(self, outcome: Outcome) -> None:
        """Raise if any entry, or the end of any follow-up, is after the cut-off."""
        cutoff = self.clock.text(self.cutoff)
        if (late := self.entry > self.cutoff).any():
            raise ValueError(
                f"entry is after cutoff={cutoff} in rows {show(np.flatnonzero(late))} (counting "
                "from 0). Put both on one calendar, or take the data back with "
                "cut_at(X, y, entry=entry, cutoff=cutoff, return_entry=True)."
            )
        if (past := self.overshoot(outcome)).any():
            remedy = self.first_day_advice(outcome) or (
                "Check that entry, cutoff and the times share one unit. If they do, and the data "
                "are from a later date, censor them with cut_at(X, y, entry=entry, cutoff=cutoff)."
            )
            raise ValueError(
                f"Follow-up runs past cutoff={cutoff}, by up to {past.max():.4g}, in rows "
                f"{show(np.flatnonzero(past))} (counting from 0). {remedy}"
            )


def read_timeline(entry: Any, cutoff: Any, outcome: Outcome, X: Any) -> TrialDates:
    """Return the entries and the cut-off as times on one calendar, in the unit of tau.

    Either ``entry`` is ``EntryDates`` and ``cutoff`` is a date, or both are numbers. ``outcome``
    and ``X`` are read only to check that the entries are of the same subjects.
    """
    if isinstance(entry, EntryDates):
        clock = Clock(entry.origin, entry.unit, entry.first_day)
        times = clock.time(entry.dates)
        read_per_subject(times.to_numpy() if entry.index is None else times, "entry", outcome, X)
        date = read_date(cutoff, "cutoff")
        if isinstance(entry, SasEntryDates):
            entry.check_cutoff(date)
        return TrialDates(times.to_numpy(), clock.time(date), clock)
    first = next(iter(entry), None) if np.ndim(entry) == 1 else None
    if isinstance(from_arrow_scalar(first), DATES):
        raise ValueError(f"entry holds dates or timedeltas, which carry no unit. {_FOR_DATES}")
    column = read_per_subject(entry, "entry", outcome, X)
    column.refuse_missing("Give each subject's date of randomization.")
    values = column.as_numbers()
    if values is None:
        raise ValueError(f"entry must be numbers, not {show(column.labels)}. {_FOR_DATES}")
    if not np.isfinite(values).all():
        raise ValueError(f"entry is infinite in {column.rows(~np.isfinite(values))}. Correct it.")
    if isinstance(cutoff, (*DATES, str)):
        raise ValueError(
            f"cutoff must be a number, as entry is, not {plain_repr(cutoff)}. {_FOR_DATES}"
        )
    return TrialDates(values, check_number("cutoff", cutoff), Clock())
