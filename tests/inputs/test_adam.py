"""ADaM tables, as SAS, CSV and Polars readers give them."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from rmst_aug import AugmentedRMST, from_adam, make_outcome
from rmst_aug.exceptions import MissingSubjectsWarning, PostBaselineWarning
from tests.common import ignore_advice, printed

ZERO = 16.0**-65
ADTTE = pd.DataFrame(
    {
        "USUBJID": [b"s1 ", b"s2 ", b"s3 "] * 2,
        "PARAMCD": [b"OS  "] * 3 + [b"PFS "] * 3,
        "AVAL": [9, 7, 8, ZERO, 7, 5],
        "CNSR": [ZERO, 1, 2, ZERO, 1, ZERO],
        "TRTP": [b"A", b"B", b"A"] * 2,
        "AGE": [50.0, 60, 70] * 2,
    }
)
ADSL = pd.DataFrame(
    {
        "USUBJID": ["s3", "s9", "s1", "s2"],
        "AGE": [70, 1, 50, 60],
        "SITEID": [702, 701, 701, 701],
        "ITTFL": ["Y", "", "Y", "N"],
        "DTHFL": ["", "", "Y", ""],
    }
)


def test_tables_are_joined_by_subject():
    before = ADTTE.copy()
    X, y = from_adam(ADTTE, ADSL, paramcd="PFS", arm="TRTP", covariates=["SITEID", "AGE"])
    assert X.to_dict("index") == {
        "s1": {"SITEID": "701", "AGE": 50},
        "s2": {"SITEID": "701", "AGE": 60},
        "s3": {"SITEID": "702", "AGE": 70},
    }
    assert X["SITEID"].dtype == "category"
    assert y.tolist() == [(True, 0, "A"), (False, 7, "B"), (True, 5, "A")]
    pd.testing.assert_frame_equal(ADTTE, before)
    X, y = from_adam(ADTTE, ADSL, paramcd="OS", population="ITTFL", competing=2)
    assert (list(X.index), y.tolist()) == (["s1", "s3"], [(True, 9, False), (False, 8, True)])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"paramcd": None}, "'OS', 'PFS'. Choose one with paramcd"),
        ({"adtte": ADTTE.assign(PARAMCD=["os"] + ["OS"] * 2 + ["PFS"] * 3)}, "only by case"),
        ({"adtte": ADTTE.assign(PARAMCD=[""] + ["OS"] * 2 + ["PFS"] * 3)}, "which endpoint"),
        ({"paramcd": "DFS"}, "'DFS' is not in ADTTE"),
        ({"adtte": ADTTE.iloc[[0, 1, 1]]}, "ADTTE has subjects 's2' more than once"),
        ({"adsl": ADSL.iloc[[0, 0, 2, 3]]}, "ADSL has subjects 's3' more than once"),
        ({"adsl": ADSL[:3]}, "'s2' are in ADTTE but not in ADSL"),
        ({"adsl": ADSL.replace(60, 61), "covariates": "AGE"}, "AGE disagrees.*'s2'.*60.0.*61"),
        ({"covariates": ["BMI"]}, "no column 'BMI' in either"),
        ({"population": "AGE"}, "must be a flag"),
        ({"adtte": ADTTE.assign(CNSR=True)}, "CNSR must be 0"),
        ({"adtte": ADTTE.replace(2, np.nan)}, "CNSR must be 0.*'s3'"),
        ({"adtte": ADTTE.replace(7, np.nan)}, "'AVAL' has missing.*'s2'"),
        ({"adtte": ADTTE.assign(AVALU=["DAYS", "WEEKS"] * 3)}, "several units"),
        ({"adtte": "adtte.xpt"}, "Read the file first"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        from_adam(**{"adtte": ADTTE, "adsl": ADSL, "paramcd": "OS"} | changes)


def test_doubts():
    with pytest.warns(PostBaselineWarning, match="'DTHFL' are known only after"):
        from_adam(ADTTE, ADSL, paramcd="OS", covariates=["AGE", "DTHFL"])
    with pytest.warns(MissingSubjectsWarning, match="'s9'"):
        from_adam(ADTTE, ADSL.assign(ITTFL="Y"), paramcd="OS", population="ITTFL")


def through_csv(table, read):
    text = table.map(lambda v: v.decode() if isinstance(v, bytes) else v).to_csv(index=False)
    return read(io.BytesIO(text.encode()))


def high_dose(y):
    y = y[y["arm"] != "Xanomeline Low Dose"]
    test = AugmentedRMST(180, control="Placebo").fit(None, y)
    return test.estimate_, test.std_error_


@ignore_advice
@pytest.mark.parametrize("read", [None, pd.read_csv, pl.read_csv])
def test_the_pilot_study(pilot, read):
    tables = [pd.read_sas(pilot / f"{name}.xpt") for name in ("adtte", "adsl")]
    tables[1] = tables[1][::-1]
    adtte, adsl = tables if read is None else (through_csv(table, read) for table in tables)
    X, y = from_adam(adtte, adsl, arm="TRTP", covariates=["AGE", "SEX", "SITEID", "MMSETOT"])
    assert high_dose(y) == (printed("-83.948333"), printed("9.800731"))  # survRM2
    assert_array_equal(X["MMSETOT"], tables[1]["MMSETOT"][::-1])
    _, y = from_adam(adtte, adsl, arm="TRTP", population="EFFFL")
    assert (len(y), *high_dose(y)) == (234, printed("-82.577358"), printed("10.045905"))


@ignore_advice
def test_the_pilot_study_by_hand(pilot):
    table = pd.read_sas(pilot / "adtte.xpt").query("TRTAN != 54")
    y = make_outcome(table["AVAL"], table["CNSR"], table["TRTAN"], event_value=0)
    assert AugmentedRMST(180, control=0).fit(None, y).estimate_ == printed("-83.948333")
    for value in (None, 0, True):
        with pytest.raises(ValueError, match=r"5\.4e-79") as error:
            make_outcome(table["AVAL"], table["CNSR"] == 0, event_value=value)
        assert "event_value=0" not in str(error.value).replace(f"event_value={value} never", "")
