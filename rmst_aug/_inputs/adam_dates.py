"""ADTTE's dates of entry, with the unit and the first day by which its times were counted."""

import numpy as np
import pandas as pd

from rmst_aug._core import Array
from rmst_aug._inputs.adam_tables import AdamTable
from rmst_aug._inputs.columns import fold, named, show
from rmst_aug._inputs.dates import DAYS, ROUNDING, EntryDates, read_dates
from rmst_aug._warn import warn
from rmst_aug.exceptions import CalendarWarning

_BY_HAND = "or leave return_entry out, and build EntryDates(dates, unit=..., first_day=...)"
_LAST_DAY = 73_000  # SAS counts days from 1960, so this is late in the 22nd century
# Day numbers that count from 1970 are read ten years early. Data are often a little older than a
# cut-off, and seldom a year older.
_LONG_BEFORE = pd.Timedelta(days=365)


class SasEntryDates(EntryDates):
    """Dates of entry that came as day numbers, and were assumed to count from 1960 as in SAS."""

    last_day: pd.Timestamp  # the latest ADT, read in the same way

    def check_cutoff(self, cutoff: pd.Timestamp) -> None:
        """Warn if the data end over a year before the cut-off, which suggests a wrong origin."""
        if cutoff - self.last_day > _LONG_BEFORE:
            self.warn_of_origin(f"That is more than a year before cutoff={cutoff:%Y-%m-%d}.")

    def warn_of_origin(self, reason: str) -> None:
        """Warn that the day numbers may not count from 1960, for the ``reason`` given."""
        warn(
            "STARTDT and ADT are numbers, and were read as SAS dates, which count days from "
            f"1960-01-01. The trial then runs from {self.origin:%Y-%m-%d} to "
            f"{self.last_day:%Y-%m-%d}.",
            CalendarWarning,
            remedy=(
                f"{reason} Convert both columns with pd.to_datetime(days, "
                'unit="D", origin=...), where the origin is "1970-01-01" for R, "1899-12-30" for '
                'Excel and "1960-01-01" for SAS or Stata.'
            ),
        )


def read_entry(events: AdamTable, time: Array) -> EntryDates:
    """Return STARTDT as ``EntryDates``, with the unit and the first day that the times imply.

    ``time`` is AVAL, with shape (n,). Each unit is tried with a first day of 0 and of 1, and one
    pair must satisfy, for every subject and up to rounding::

        AVAL × (days in the unit) = ADT − STARTDT + first_day
    """
    start, end = (_dates(events, name) for name in ("STARTDT", "ADT"))
    days = (end - start).dt.days.to_numpy()
    mismatches = {
        (unit, first_day): np.abs(time * length - days - first_day) > ROUNDING
        for unit, length in DAYS.items()
        for first_day in (0, 1)
    }
    unit, first_day = best = min(mismatches, key=lambda reading: mismatches[reading].sum())
    if (bad := mismatches[best]).any():
        row = int(bad.argmax())
        raise ValueError(
            f"AVAL is not ADT − STARTDT, with or without the first day, in days, weeks, months "
            f"of 30.4375 days or years of 365.25, for {named('subject', events.index[bad])}: the "
            f"first has AVAL = {time[row]:g} and {days[row]} days. Derive AVAL from the dates "
            f"again without rounding it, {_BY_HAND}."
        )
    _check_declared_unit(events, unit)
    if any(_day_numbers(events.column(name)) is None for name in ("STARTDT", "ADT")):
        # Nothing was assumed, or else AVAL has just confirmed the origin against real dates.
        return EntryDates(start, unit=unit, first_day=first_day)
    entry = SasEntryDates(start, unit=unit, first_day=first_day)
    entry.last_day = end.max()
    if entry.last_day > pd.Timestamp.now() + pd.Timedelta(days=1):  # in any time zone
        entry.warn_of_origin("That is in the future.")
    return entry


def _check_declared_unit(events: AdamTable, unit: str) -> None:
    """Raise if AVALU contradicts the ``unit`` that the dates imply. Its first letter decides."""
    declared = events.column("AVALU").dropna().unique() if events.has("AVALU") else []
    for label in declared:
        word = fold(str(label))
        meant = [name for name in DAYS if word.startswith(name[0])]
        if meant and meant != [unit]:
            raise ValueError(
                f"AVALU is {show(declared)}, but by ADT − STARTDT the values of AVAL are in "
                f"{unit}. Correct the one that is wrong."
            )


def _dates(events: AdamTable, name: str) -> pd.Series:
    """Return a column of ADTTE as dates. Numbers are read as SAS's days since 1960-01-01."""
    if not events.has(name):
        raise ValueError(f"return_entry needs the column {name} in ADTTE. Add it, {_BY_HAND}.")
    column = events.column(name)
    if (days := _day_numbers(column)) is not None:
        column = pd.to_datetime(days, unit="D", origin="1960-01-01")
    return read_dates(column, f"The values of {name}")


def _day_numbers(column: pd.Series) -> pd.Series | None:
    """Return the column as numbers of days, or None if it holds anything else."""
    if column.dtype.kind not in "Oiuf":
        return None
    days = pd.to_numeric(column.astype(object), errors="coerce")
    return days.astype(float) if (days.abs() < _LAST_DAY).sum() == column.notna().sum() else None
