"""A date means the day that the user sees, from any table library."""

import datetime

import pandas as pd
import pytest

from rmst_aug import EntryDates, cut_at, from_adam, make_outcome
from rmst_aug.exceptions import CalendarWarning

pl, pa = pytest.importorskip("polars"), pytest.importorskip("pyarrow")

START = pd.to_datetime(["2023-01-10", "2023-02-01", "2023-03-20"])
END = pd.to_datetime(["2023-06-30", "2023-07-01", "2023-09-01"])
LIBRARIES = {
    "pandas": lambda table: table,
    "Polars": pl.from_pandas,
    "lazy Polars": lambda table: pl.from_pandas(table).lazy(),
    "Arrow": pa.Table.from_pandas,
    "pandas on Arrow": lambda table: pa.table(table).to_pandas(types_mapper=pd.ArrowDtype),
}


def adtte(start, end):
    columns = {"USUBJID": ["a", "b", "c"], "AVAL": [172, 151, 166], "CNSR": 0}
    return pd.DataFrame(columns | {"STARTDT": start, "ADT": end})


def as_day_numbers(origin):
    return adtte(*((dates - pd.Timestamp(origin)).days for dates in (START, END)))


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize(("zone", "hour"), [("Europe/Berlin", 0), ("America/Los_Angeles", 23)])
def test_a_time_zone_keeps_the_local_day(library, zone, hour):
    local = ((dates + pd.Timedelta(hours=hour)).tz_localize(zone) for dates in (START, END))
    table = LIBRARIES[library](adtte(*local))
    X, y, entry = from_adam(table, return_entry=True)
    assert entry.dates.tolist() == START.tolist()
    assert cut_at(X, y, entry=entry, cutoff="2023-06-30")[1]["event"].tolist() == [1, 0, 0]
    if library != "lazy Polars":
        assert EntryDates(table["STARTDT"], unit="days").dates.tolist() == START.tolist()


@pytest.mark.parametrize("kind", ["date32", "date64", "timestamp[ms]", "string"])
@pytest.mark.parametrize("chunked", [False, True])
def test_arrow_dates(kind, chunked):
    column = pa.array(START.date).cast(kind)
    entry = EntryDates(pa.chunked_array([column]) if chunked else column, unit="days")
    assert entry.dates.tolist() == START.tolist()
    y, cutoff = make_outcome([30, 30, 30], [1, 1, 1]), pa.scalar(datetime.date(2023, 2, 11))
    assert cut_at(None, y, entry=entry, cutoff=cutoff)[1].tolist() == [(True, 30), (False, 10)]


def test_arrow_dates_with_a_gap_or_without_a_unit_are_refused():
    with pytest.raises(ValueError, match="missing, or are not dates, in rows 1"):
        EntryDates(pa.array([datetime.date(2023, 1, 1), None]), unit="days")
    with pytest.raises(ValueError, match="carry no unit"):
        cut_at(None, make_outcome([1, 2, 3], [1, 1, 1]), entry=pa.array(START.date), cutoff=3)


def test_sas_day_numbers_draw_no_warning():
    X, y, entry = from_adam(as_day_numbers("1960-01-01"), return_entry=True)
    assert cut_at(X, y, entry=entry, cutoff="2023-12-31")[1]["event"].all()


def test_days_since_1970_end_long_before_the_cut_off():
    X, y, entry = from_adam(as_day_numbers("1970-01-01"), return_entry=True)
    # The two origins are 3,653 days apart.
    with pytest.warns(CalendarWarning, match="2013-01-09 to 2013-08-31.*before cutoff=2023-06-30"):
        cut_at(X[:2], y[:2], entry=entry[:2], cutoff="2023-06-30")


def test_excel_serial_numbers_lie_in_the_future():
    with pytest.warns(CalendarWarning, match="from 2083-01-11 .* in the future"):
        from_adam(as_day_numbers("1899-12-30"), return_entry=True)


def test_real_dates_are_not_doubted():
    X, y, entry = from_adam(adtte(START, END), return_entry=True)
    assert cut_at(X, y, entry=entry, cutoff="2040-01-01")[1]["event"].all()
