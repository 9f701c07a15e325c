"""Calendar dates of entry, and how they become times."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core import Array
from rmst_aug._inputs.alignment import check_aligned
from rmst_aug._inputs.columns import plain, plain_repr, show
from rmst_aug._inputs.frames import collected, from_arrow_scalar
from rmst_aug._inputs.parameters import check_count, check_option

# The number of days in each unit. A month is a twelfth of a year of 365.25 days.
DAYS = {"days": 1.0, "weeks": 7.0, "months": 30.4375, "years": 365.25}
# How far, in days, a whole number of days may have moved by being rounded in another unit. It is
# below half a day, so the nearest whole day is never in doubt.
ROUNDING = 0.4
_ISO = re.compile(r"(\d{4}-\d\d-\d\d)([T ]\d\d.*)?")


class EntryDates:
    """Each subject's date of randomization. It serves as ``entry``, and ``cutoff`` is then a date.

    A subject's follow-up at a cut-off is cutoff − entry + ``first_day``. A mask, such as
    ``entry <= "2031-05-01"``, picks subjects from it and keeps the origin.

    Parameters
    ----------
    dates : array-like of shape (n_subjects,)
        Dates, or text such as ``"2031-05-01"``. A time of day is not read.
    unit : {"days", "weeks", "months", "years"}
        The unit of the times and of tau. A month is 30.4375 days, and a year 365.25.
    first_day : {0, 1}, default=0
        1 if an event on the day of entry has a time of one day, as is usual in ADaM.

    Attributes
    ----------
    dates : Series
        The dates, with the index that they came with.
    origin : Timestamp
        The first entry, from which a design's dates count.

    Examples
    --------
    >>> from rmst_aug import EntryDates, cut_at, make_outcome
    >>> entry = EntryDates(["2031-01-01", "2031-01-05"], unit="days", first_day=1)
    >>> cut_at(None, make_outcome([10, 8], [1, 1]), entry=entry, cutoff="2031-01-10")[1].tolist()
    [(True, 10.0), (False, 6.0)]
    """

    def __init__(self, dates: Any, *, unit: str, first_day: int = 0) -> None:
        self.unit = check_option("unit, that of the times,", unit, DAYS)
        self.first_day = check_count("first_day", first_day, 0, 1)
        self._indexed = isinstance(dates, pd.Series)
        self.dates = read_dates(dates, "The dates of entry")
        self.origin = self.dates.min()

    def __len__(self) -> int:
        return len(self.dates)

    def __repr__(self) -> str:
        span = f", {self.dates.min():%Y-%m-%d} to {self.dates.max():%Y-%m-%d}" if len(self) else ""
        return f"EntryDates(n={len(self)}{span}, unit={self.unit!r}, first_day={self.first_day})"

    def __getitem__(self, rows: Any) -> "EntryDates":
        """Return the chosen subjects' dates. They keep the whole trial's origin."""
        if not isinstance(rows, slice):
            if isinstance(rows, pd.Series) and rows.dtype.kind == "b":
                check_aligned({"the dates of entry": self.index, "the mask": rows.index})
            if (rows := np.asarray(rows)).ndim != 1:
                raise TypeError(
                    "Pick subjects by a mask, a slice or a list. For one date, use .dates."
                )
        picked = object.__new__(type(self))
        vars(picked).update(vars(self), dates=self.dates.iloc[rows])
        return picked

    def __le__(self, date: Any) -> Array:
        return (self.dates <= read_date(date, "The date")).to_numpy()

    def __lt__(self, date: Any) -> Array:
        return (self.dates < read_date(date, "The date")).to_numpy()

    def __gt__(self, date: Any) -> Array:
        return ~(self <= date)

    def __ge__(self, date: Any) -> Array:
        return ~(self < date)

    @property
    def index(self) -> pd.Index | None:
        """The subjects' labels, if the dates came as a pandas Series."""
        return self.dates.index if self._indexed else None


@dataclass(frozen=True)
class Clock:
    """How a trial's dates become times. Without an ``origin`` they are times already."""

    origin: pd.Timestamp | None = None  # the date of time 0, which is the first entry
    unit: str | None = None  # a key of DAYS
    first_day: int = 0  # 1 if the day of entry counts as a day of follow-up

    @property
    def day(self) -> float:
        """Return the length of a day in the unit of the times, or 0 if the unit is unknown."""
        return 0.0 if self.unit is None else 1 / DAYS[self.unit]

    def time(self, dates: Any) -> Any:
        """Return the time from the origin to each date, in the unit of the times."""
        return (dates - self.origin) / pd.Timedelta(days=1) * self.day

    def date(self, time: float) -> Any:
        """Return the first date on or after this time; with no origin, the time itself.

        A thousandth of a day is allowed for rounding error.
        """
        if self.origin is None:
            return float(time)
        return self.origin + pd.Timedelta(days=int(np.ceil(time / self.day - 1e-3)))

    def text(self, time: float) -> str:
        """Return the time for a message: as a date if there is an origin, and else as a number."""
        return f"{time:.5g}" if self.origin is None else f"{self.date(time):%Y-%m-%d}"


def read_date(value: Any, name: str) -> pd.Timestamp:
    """Return one date without its time of day, or raise. ``name`` names the value in the error."""
    if np.ndim(value) or pd.isna(date := _as_date(value)):
        raise ValueError(
            f'{name} must be one date, such as "2031-05-01", since the entries are dates. It is '
            f"{plain_repr(value)}."
        )
    return date


def read_dates(values: Any, name: str) -> pd.Series:
    """Return a column of dates without their times of day, or raise if any entry is not a date.

    Text must put the year first, because 01/02/2031 has two readings.
    """
    values = collected(values)
    if np.ndim(values) != 1 or not len(values):
        raise ValueError(f"{name} must be one column, with a date for each subject.")
    series = (
        values if isinstance(values, pd.Series) else pd.Series([*map(from_arrow_scalar, values)])
    )
    if isinstance(series.dtype, np.dtype) and series.dtype.kind == "M":
        dates = series.dt.normalize()
    else:
        dates = pd.to_datetime(series.astype(object).map(_as_date))
    if (bad := dates.isna().to_numpy()).any():
        raise ValueError(
            f"{name} are missing, or are not dates, in rows {show(series.index[bad])}: "
            f'{show(series[bad].unique())}. Give whole dates, or text such as "2031-05-01". Read '
            'other text with pd.to_datetime(text, format="%d/%m/%Y"), and SAS\'s day numbers '
            'with pd.to_datetime(days, unit="D", origin="1960-01-01").'
        )
    return dates


def _as_date(value: Any) -> Any:
    """Return the value's day on its own local calendar, or NaT if the value is not a date."""
    value = plain(from_arrow_scalar(value))
    if isinstance(value, str) and (match := _ISO.fullmatch(value.strip())):
        return pd.to_datetime(match[1], format="%Y-%m-%d", errors="coerce")
    if isinstance(value, datetime.date | np.datetime64) and not pd.isna(value):
        return pd.Timestamp(value).tz_localize(None).normalize()
    return pd.NaT
