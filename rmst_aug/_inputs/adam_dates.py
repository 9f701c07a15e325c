"""ADTTE's dates of entry, with the unit and the first day by which its times were counted."""

import numpy as np
import pandas as pd

from rmst_aug._core import Array
from rmst_aug._inputs.adam_tables import AdamTable
from rmst_aug._inputs.columns import fold, named, show
from rmst_aug._inputs.dates import DAYS, ROUNDING, EntryDates, read_dates

_BY_HAND = "or leave return_entry out, and build EntryDates(dates, unit=..., first_day=...)"
_LAST_DAY = 73_000  # SAS counts days from 1960, so this is late in the 22nd century


def read_entry(events: AdamTable, time: Array) -> EntryDates:
    start, end = (_dates(events, name) for name in ("STARTDT", "ADT"))
    days = (end - start).dt.days.to_numpy()
    wrong = {
        (unit, first_day): np.abs(time * length - days - first_day) > ROUNDING
        for unit, length in DAYS.items()
        for first_day in (0, 1)
    }
    unit, first_day = best = min(wrong, key=lambda reading: wrong[reading].sum())
    if (bad := wrong[best]).any():
        row = int(bad.argmax())
        raise ValueError(
            f"AVAL is not ADT − STARTDT, with or without the first day, in days, weeks, months "
            f"of 30.4375 days or years of 365.25, for {named('subject', events.index[bad])}: the "
            f"first has AVAL = {time[row]:g} and {days[row]} days. Derive AVAL from the dates "
            f"again without rounding it, {_BY_HAND}."
        )
    stated = events.column("AVALU").dropna().unique() if events.has("AVALU") else []
    for word in filter(None, map(fold, map(str, stated))):
        meant = [name for name in DAYS if name[0] == word[0]]
        if meant and meant != [unit]:
            raise ValueError(
                f"AVALU is {show(stated)}, but by ADT − STARTDT the values of AVAL are in {unit}. "
                "Correct the one that is wrong."
            )
    return EntryDates(start, unit=unit, first_day=first_day)


def _dates(events: AdamTable, name: str) -> pd.Series:
    if not events.has(name):
        raise ValueError(f"return_entry needs the column {name} in ADTTE. Add it, {_BY_HAND}.")
    column = events.column(name)
    if column.dtype.kind in "Oiuf":
        days = pd.to_numeric(column.astype(object), errors="coerce")
        if (days.abs() < _LAST_DAY).sum() == column.notna().sum():
            column = pd.to_datetime(days.astype(float), unit="D", origin="1960-01-01")
    return read_dates(column, f"The values of {name}")
