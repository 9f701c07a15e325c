"""Calendar dates, and dates or units that cannot be right."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from rmst_aug import AugmentedRMST, EntryDates, blinded_review, cut_at, from_adam, make_outcome
from rmst_aug.exceptions import CalendarWarning
from rmst_aug.sequential import interim_analysis
from tests.sequential.trials import THREE_DATES, design_18, look, trial

MONTH, START, CUTOFF = 30.4375, pd.Timestamp("2030-01-01"), pd.Timestamp("2032-05-02")
DESIGN, (Y, ENTRY) = design_18(**THREE_DATES, spending="pocock"), trial(500, 36, ratio=0.85)
KNOWN = cut_at(None, Y, entry=ENTRY, cutoff=28, return_entry=True)


def adtte(length=MONTH, first_day=1, cutoff=CUTOFF):
    """With five events on the day of the cut-off."""
    start = START + pd.to_timedelta((ENTRY * MONTH).round(), unit="D")
    end = pd.Series(start + pd.to_timedelta((Y["time"] * MONTH).round(), unit="D"))
    end[end[end > CUTOFF].index[:5]] = CUTOFF
    table = pd.DataFrame({"USUBJID": range(500), "STARTDT": start, "ADT": end.clip(upper=cutoff)})
    table["AVAL"] = ((table["ADT"] - start).dt.days + first_day) / length
    return table.assign(CNSR=(end > cutoff) * 1, ARM=Y["arm"])[start <= cutoff]


def at(y, entry, cutoff, **options):
    when = {"n_planned": 500, "entry": entry, "cutoff": cutoff}
    return interim_analysis(DESIGN, AugmentedRMST(18), None, y, **when, **options)


@pytest.mark.parametrize("first_day", [0, 1])
@pytest.mark.parametrize(
    ("unit", "length"), [("days", 1), ("weeks", 7), ("months", MONTH), ("years", 365.25)]
)
def test_the_unit_and_the_first_day_are_read_and_no_event_is_lost(unit, length, first_day):
    table = adtte(length, first_day, pd.Timestamp("2040-01-01")).round({"AVAL": 3})
    X, y, entry = from_adam(table, return_entry=True)
    assert (entry.unit, entry.first_day, entry.origin) == (unit, first_day, START)
    X, y, entry = cut_at(X, y, entry=entry, cutoff=CUTOFF, return_entry=True)
    then = adtte(length, first_day)
    assert y["event"].tolist() == (then["CNSR"] == 0).tolist()
    assert_allclose(y["time"], then["AVAL"], atol=5e-4)
    assert entry.dates.tolist() == then["STARTDT"].tolist()


@pytest.mark.parametrize(
    "form",
    [
        lambda dates: dates.dt.strftime("%Y-%m-%d"),
        lambda dates: dates.dt.strftime("%Y-%m-%dT09:30").str.encode("ascii"),
        lambda dates: dates.dt.date,
        lambda dates: (dates - pd.Timestamp("1960-01-01")).dt.days * 1.0,
        lambda dates: (dates + pd.Timedelta(hours=23)).dt.tz_localize("America/Lima"),
    ],
)
@pytest.mark.filterwarnings("ignore:STARTDT and ADT are numbers.*in the future")
def test_dates_in_any_form(form):
    table = adtte()
    changed = table.assign(STARTDT=form(table["STARTDT"]), ADT=form(table["ADT"]))
    assert from_adam(changed, return_entry=True)[2].dates.tolist() == table["STARTDT"].tolist()


def test_the_pilots_times_count_the_first_day(pilot):
    table = pd.read_sas(pilot / "adtte.xpt")
    X, y, entry = from_adam(table, return_entry=True)
    assert (entry.unit, entry.first_day) == ("days", 1)
    last = pd.Timestamp("1960-01-01") + pd.Timedelta(days=table["ADT"].max())
    assert (cut_at(X, y, entry=entry, cutoff=last)[1] == y).all()


def test_a_look_in_dates_is_the_look_in_numbers():
    _, y, entry = from_adam(adtte(), arm="ARM", return_entry=True)
    days = (entry.dates - START).dt.days.to_numpy()
    numbers = at(y, (days - 1) / MONTH, (CUTOFF - START).days / MONTH)
    for cutoff in (CUTOFF, "2032-05-02", datetime.date(2032, 5, 2), np.datetime64("2032-05-02")):
        dated = pickle.loads(pickle.dumps(at(y, entry, cutoff)))
        for name in ("z", "efficacy_z", "follow_up_fraction", "conditional_power"):
            assert getattr(dated, name) == pytest.approx(getattr(numbers, name), abs=1e-3)
    assert repr(dated).startswith("Look 1, on 2032-05-02")
    assert "| Date | 2032-05-02 |" in dated.report()
    assert dated.summary()["cutoff"][1] == CUTOFF
    with pytest.raises(ValueError, match="times are in months"):
        dated.report(unit="days")


def test_a_mask_keeps_the_origin():
    entry = EntryDates(["2030-01-01", "2030-03-01", "2030-06-01"], unit="weeks", first_day=1)
    later = entry[entry > "2030-01-01"]
    assert (len(later), later.origin, later.unit, later.first_day) == (2, START, "weeks", 1)
    assert (entry <= "2030-03-01").tolist() == [True, True, False]


def test_times_that_count_the_first_day_get_advice_that_loses_no_event():
    _, y, entry = from_adam(adtte(), arm="ARM", return_entry=True)
    numbers = (entry.dates - START).dt.days.to_numpy() / MONTH, (CUTOFF - START).days / MONTH
    for entries, cutoff in (numbers, (EntryDates(entry.dates, unit="months"), CUTOFF)):
        with pytest.raises(ValueError, match="first_day=1") as raised:
            at(y, entries, cutoff)
        assert "cut_at" not in str(raised.value)
        with pytest.warns(CalendarWarning, match="censors [5-9] of the events.*first_day=1"):
            cut_at(None, y, entry=entries, cutoff=cutoff)


@pytest.mark.parametrize("factor", [MONTH, MONTH / 7])
def test_a_shorter_unit_than_the_designs_is_refused(factor):
    _, y, entry = KNOWN
    when = {"entry": entry * factor, "cutoff": 28 * factor}
    with pytest.raises(ValueError, match="entry and cutoff are in a shorter unit than the times"):
        at(y, **when)
    with pytest.raises(ValueError, match="entry and cutoff are in a shorter unit"):
        blinded_review(DESIGN, None, y, n_planned=500, **when)
    with pytest.raises(ValueError, match="shorter unit than tau"):
        at(make_outcome(y["time"] * factor, y["event"], y["arm"]), **when)


def test_entries_in_days_are_refused_even_after_cut_at():
    with pytest.raises(ValueError, match="shorter unit"):
        look(DESIGN, (Y, ENTRY * MONTH), 28 * MONTH)


def test_very_slow_enrolment_and_stale_data_warn():
    with pytest.warns(CalendarWarning, match="If enrolment is not so slow"):
        look(DESIGN, trial(500, 130), 70, look=1)
    with pytest.warns(CalendarWarning, match="The data end on 37.*not of the meeting"):
        at(*cut_at(None, Y, entry=ENTRY, cutoff=37)[1:], ENTRY, 38)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: EntryDates(["01/02/2030"], unit="days"), "format="),
        (lambda: EntryDates(["2030-01"], unit="days"), "whole dates"),
        (lambda: EntryDates([25000, 25001], unit="days"), "SAS"),
        (lambda: EntryDates([START, None], unit="days"), "missing.* rows 1"),
        (lambda: EntryDates([START], unit="month"), "'months'"),
        (lambda: EntryDates([START], unit="days", first_day=2), "first_day"),
        (lambda: at(Y, EntryDates([START] * 500, unit="months"), 28), "cutoff must be one date"),
        (lambda: at(Y, EntryDates([START] * 499, unit="months"), CUTOFF), "Unequal lengths"),
        (lambda: at(Y, [START] * 500, CUTOFF), "EntryDates"),
        (lambda: at(*KNOWN[1:], CUTOFF), "EntryDates"),
        (lambda: from_adam(adtte(30), return_entry=True), "AVAL is not ADT − STARTDT"),
        (lambda: from_adam(adtte().assign(AVALU="DAYS"), return_entry=True), "AVALU.*in months"),
        (lambda: from_adam(adtte().drop(columns="ADT"), return_entry=True), "column ADT"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
