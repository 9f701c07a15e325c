"""ADaM tables, as SAS, CSV and Polars readers give them."""

import ast
import io
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from rmst_aug import AugmentedRMST, from_adam, make_outcome
from rmst_aug.exceptions import MissingSubjectsWarning, PostBaselineWarning, StrayLabelWarning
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
        ({"adtte": ADTTE.iloc[[0, 1, 1]]}, "ADTTE has subject 's2' more than once"),
        ({"adsl": ADSL.iloc[[0, 0, 2, 3]]}, "ADSL has subject 's3' more than once"),
        ({"adsl": ADSL[:3]}, "ADSL lacks subject 's2' of ADTTE"),
        ({"adsl": ADSL.replace(60, 61), "covariates": "AGE"}, "AGE disagrees.*'s2'.*60.0.*61"),
        ({"covariates": ["BMI"]}, "no column 'BMI' in either"),
        ({"covariates": ["SITE"]}, "Did you mean 'SITEID'"),
        ({"paramcd": "pfs"}, "Did you mean 'PFS'"),
        ({"population": ["ITTFL", "ITFL"]}, "Did you mean 'ITTFL'"),
        ({"adtte": ADTTE.assign(CNSR=1)}, "nobody has had the event"),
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
    with pytest.warns(StrayLabelWarning, match="2, which never occurs in event 'CNSR'"):
        from_adam(ADTTE, paramcd="PFS", competing=2)
    with pytest.warns(PostBaselineWarning, match="'DTHFL' is known only after"):
        from_adam(ADTTE, ADSL, paramcd="OS", covariates=["AGE", "DTHFL"])
    with pytest.warns(MissingSubjectsWarning, match="'s9'"):
        from_adam(ADTTE, ADSL.assign(ITTFL="Y"), paramcd="OS", population="ITTFL")


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_nullable_types(backend):
    adtte = ADTTE.assign(SITEID=[701, 701, 702] * 2, AVALU=["DAYS", "", None, "", "Day", "days"])
    adsl = ADSL.assign(EOSBL=[0.5, 1, ZERO, None], ITTFL=["Y", None, "Y", "Y"])
    tables = [table.convert_dtypes(dtype_backend=backend) for table in (adtte, adsl)]
    X, y = from_adam(*tables, paramcd="PFS", covariates=["SITEID", "EOSBL"], population="ITTFL")
    assert y.tolist() == [(True, 0), (False, 7), (True, 5)]
    assert X["SITEID"].tolist() == ["701", "701", "702"]
    assert_array_equal(X["EOSBL"], [0, np.nan, 0.5])


def test_names_known_at_baseline_and_after():
    early = ["EOS", "EOSBL", "EOSLE", "EOSBLGR1", "EOTAXIN", "COMPBLFL"]
    late = ["EOSSTT", "EOSDT", "EOTSTT", "EOP01STT", "EOSDY", "COMP24FL"]
    adsl = ADSL.assign(**dict.fromkeys(early + late, 1))
    assert list(from_adam(ADTTE, adsl, paramcd="OS", covariates=early)[0]) == early
    for name in late:
        with pytest.warns(PostBaselineWarning, match=name):
            from_adam(ADTTE, adsl, paramcd="OS", covariates=name)


@pytest.mark.parametrize("also_as_text", [False, True])
def test_declared_orders_are_kept(also_as_text):
    ages = pd.CategoricalDtype(["<65", "65-80", ">80"], ordered=True)
    adsl = ADSL.assign(
        AGEGR1=pd.Series([">80", "<65", "<65", "65-80"], dtype=ages),
        SITEID=pd.Categorical(ADSL["SITEID"], [702, 701]),
        SEX=pd.Categorical([b"M ", b"F ", b"M", b"F "], [b"M ", b"M", b"F "]),
    )
    adtte = ADTTE.assign(AGEGR1=["<65", "65-80", ">80"] * 2) if also_as_text else ADTTE
    X, _ = from_adam(adtte, adsl, paramcd="OS", covariates=["AGEGR1", "SITEID", "SEX"])
    assert X["AGEGR1"].dtype == ages
    assert [X[name].cat.codes.tolist() for name in X] == [[0, 1, 2], [1, 1, 0], [0, 1, 0]]


# b is outside the ITT set; c has no flagged record; d has no record at all.
EXTRA = pd.DataFrame(
    {
        "USUBJID": list("aabcee"),
        "AVAL": [1, 2, 3, 4, 5, 6],
        "CNSR": 0,
        "ANL01FL": ["", "Y", "Y", "", "Y", ""],
        "ITTFL": list("YYNYYY"),
    }
)
RANDOMIZED = pd.DataFrame({"USUBJID": list("abcde"), "ITTFL": list("YNYYY")})


@pytest.mark.parametrize(("adsl", "missing"), [(RANDOMIZED, ["d", "c"]), (None, ["c"])])
def test_the_advice_on_extra_records_keeps_the_population(adsl, missing):
    with pytest.raises(ValueError, match="more than once") as error:
        from_adam(EXTRA, adsl, population="ITTFL")
    advised = ast.literal_eval(re.search(r"population=(\[.*?\])", str(error.value))[1])
    with pytest.warns(MissingSubjectsWarning) as caught:
        X, y = from_adam(EXTRA, adsl, population=advised)
    assert (list(X.index), y["time"].tolist()) == (["a", "e"], [2, 5])
    assert [re.search(r"subject '(.)'", str(w.message))[1] for w in caught] == missing


@pytest.mark.parametrize("adsl", [RANDOMIZED, None])
def test_a_record_flag_alone_is_no_population(adsl):
    with pytest.warns(MissingSubjectsWarning) as caught:
        from_adam(EXTRA, adsl, population="ANL01FL")
    dropped, let_in = (str(warning.message) for warning in caught)
    assert "with ANL01FL = 'Y' for subject 'c'" in dropped
    assert "subject 'b' without ITTFL" in let_in
    assert "population=['ITTFL', 'ANL01FL']" in let_in


def test_a_subject_with_only_other_endpoints_is_missed():
    with pytest.warns(MissingSubjectsWarning, match="subject 's1' with SAFFL"):
        from_adam(ADTTE.drop(3).assign(SAFFL="Y"), paramcd="PFS", population="SAFFL")


def test_the_advice_on_records_without_a_flag():
    adtte = ADTTE.rename(columns={"PARAMCD": "PARQUAL"})
    with pytest.raises(ValueError, match="more than once") as error:
        from_adam(adtte)
    chosen = eval(re.search(r"as (adtte.*) does", str(error.value))[1])
    assert from_adam(chosen)[1]["time"].tolist() == [9, 7, 8]
    with pytest.raises(ValueError, match=r"drop_duplicates\(\)"):
        from_adam(pd.concat([chosen, chosen]))
    with pytest.raises(ValueError, match="differ in 'AVAL', 'CNSR'"):
        from_adam(adtte.drop(columns="PARQUAL"))


def through_csv(table, read):
    text = table.map(lambda v: v.decode() if isinstance(v, bytes) else v).to_csv(index=False)
    return read(io.BytesIO(text.encode()))


def high_dose(y):
    y = y[y["arm"] != "Xanomeline Low Dose"]
    test = AugmentedRMST(180, control="Placebo").fit(None, y)
    return test.estimate_, test.std_error_


@ignore_advice
@pytest.mark.parametrize("read", [None, pd.DataFrame.convert_dtypes, pd.read_csv, pl.read_csv])
def test_the_pilot_study(pilot, read):
    tables = [pd.read_sas(pilot / f"{name}.xpt") for name in ("adtte", "adsl")]
    tables[1] = tables[1][::-1]
    if read in (pd.read_csv, pl.read_csv):
        adtte, adsl = (through_csv(table, read) for table in tables)
    else:
        adtte, adsl = tables if read is None else map(read, tables)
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
