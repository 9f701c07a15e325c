"""Bad input is refused with the column, the offending rows or values, and what to do."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pytest

from rmst_aug import (
    AugmentedRMST,
    ForwardE2Selector,
    RMSTPowerPlanner,
    blinded_review,
    make_outcome,
)
from rmst_aug.exceptions import NotEstimableError, StrayLabelWarning
from tests.common import ignore_advice
from tests.inputs.test_forms import CLEAN, COVARIATES, Y

DATA = CLEAN.set_axis(np.arange(100, 683))
ROW = "row with index 104"
every_estimator = pytest.mark.parametrize(
    "kind", [AugmentedRMST, RMSTPowerPlanner, ForwardE2Selector]
)


def refused(*parts, kind=ValueError):
    return pytest.raises(kind, match="".join(f"(?=.*{re.escape(part)})" for part in parts))


def spoil(column, value, dtype=object):
    spoilt = DATA[column].astype(dtype)
    spoilt.iloc[4] = value
    return spoilt


@pytest.mark.parametrize(
    ("event", "parts"),
    [
        (DATA["status"] + 1, ["'status'", "1, 2", "event_value=2"]),
        (spoil("status", 2, int), ["'status'", "0, 1, 2", "event_value="]),
        (DATA["status"].map({0: "Alive", 1: "Dead"}), ["'Alive', 'Dead'", "event_value='Dead'"]),
        (DATA["status"].rename("CNSR"), ["'CNSR'", "event_value=0"]),
        (DATA["status"].rename("OS.CNSR"), ["'OS.CNSR'", "event_value=0"]),
        (DATA["status"].astype(bool).rename("censored"), ["'censored'", "event_value"]),
        (pl.Series("is_cens", DATA["status"].to_numpy()), ["'is_cens'", "event_value"]),
        (DATA["status"].rename("alive"), ["'alive'", "event_value"]),
        (spoil("status", np.nan, float), ["'status'", "missing", ROW]),
        (spoil("status", pd.NA, "Int64"), ["'status'", "missing", ROW]),
        (spoil("status", "."), ["'status'", "missing", "'.'", ROW]),
        (DATA["status"][:-1], ["Unequal lengths", "583", "582"]),
        (DATA["status"][::-1], ["different orders", "100", "682", ".loc[a.index]"]),
        (DATA["status"].set_axis(DATA.index + 1), ["name different rows"]),
        (DATA[["status"]], ["one column", "single brackets"]),
    ],
)
def test_events(event, parts):
    with refused(*parts):
        make_outcome(DATA["time"], event)


@pytest.mark.parametrize(
    ("event", "value", "parts"),
    [
        (DATA["status"], 2, ["event_value=2 never occurs", "'status'"]),
        (DATA["status"].map({0: "Alive", 1: "Dead"}), "dead", ["never occurs", "'Dead'"]),
        (["Dead", "dead "] + ["Alive"] * 581, "Dead", ["only by case or spaces", "'dead '"]),
        (spoil("status", "unknown"), 0, ["'unknown'", ROW]),
        (spoil("status", None), 0, ["missing", ROW]),
        (DATA["status"], [0, 1], ["one value", "isin"]),
    ],
)
def test_event_values(event, value, parts):
    with refused(*parts):
        make_outcome(DATA["time"], event, event_value=value)


@pytest.mark.parametrize(
    ("time", "parts"),
    [
        (spoil("time", np.nan, float), ["time", "missing", ROW]),
        (np.ma.masked_array(DATA["time"], np.arange(583) == 4), ["missing", "row 4"]),
        (spoil("time", -3, float), ["negative", "-3.0", ROW]),
        (spoil("time", np.inf, float), ["infinite", ROW]),
        (spoil("time", "12,5"), ["'12,5'", ROW, 'decimal=","']),
        (pd.to_timedelta(DATA["time"], unit="D"), ["timedeltas", "pd.Timedelta(days=1)"]),
        (pd.to_datetime(DATA["time"], unit="D"), ["dates", "tau's unit"]),
        (pd.to_datetime(DATA["time"], unit="D").dt.date, ["dates", "tau's unit"]),
        (pd.to_datetime(DATA["time"], unit="D").astype(str), ["'1974-", "Dates"]),
        (pd.to_timedelta(DATA["time"], unit="D").astype("duration[s][pyarrow]"), ["timedeltas"]),
    ],
)
def test_times(time, parts):
    with refused(*parts):
        make_outcome(time, DATA["status"])


@pytest.mark.parametrize("flag", [DATA["status"], DATA["status"] + 1, DATA["status"] == 1])
def test_time_and_event_swapped(flag):
    with refused("swapped", "make_outcome(time, event)"):
        make_outcome(flag, DATA["time"])


@every_estimator
@pytest.mark.parametrize(
    ("column", "parts"),
    [
        (spoil("age", np.nan, float), ["missing", ROW, "SimpleImputer"]),
        (spoil("age", pd.NA, "int64[pyarrow]"), ["missing", ROW]),
        (spoil("grade", None), ["missing", ROW, "imputer"]),
        (spoil("grade", np.nan, "category"), ["missing", ROW]),
        (spoil("grade", " "), ["missing", ROW]),
        (spoil("grade", "N/A"), ["missing", "'N/A'", "category"]),
        (spoil("age", np.inf, float), ["infinite", ROW]),
        (spoil("age", "."), ["'.'", ROW, "na_values=['.']"]),
        (spoil("obstruct", "."), ["'.'", ROW]),
        (spoil("age", "<5"), ["'<5'", ROW, "pd.to_numeric"]),
        (spoil("obstruct", "<5"), ["'<5'", ROW]),
        (spoil("age", "<5").astype(str).astype("category"), ["'<5'", ROW]),
        (DATA["obstruct"].map("{},5".format), ["'0,5'", 'decimal=","']),
        (DATA["age"].map("{} kg".format), ["kg'", "should hold numbers"]),
        (
            DATA.index.to_series().map("ID-{}".format),
            ["identifier", "'ID-100'", "drop(columns='v')"],
        ),
        (DATA.index.to_series().astype(str), ["identifier", "'100'"]),
        (DATA["obstruct"].map("00{}".format), ["leading zeros", "'000'", "category"]),
        (spoil("grade", "ｐｏｏｒ"), ["Unicode form", "'poor'"]),
        (spoil("grade", "poor\u200b"), ["Unicode form", "'poor'"]),
        (spoil("grade", "Poor"), ["only by case or spaces", "'Poor'", "'poor'"]),
        (spoil("grade", "poor ").astype("category"), ["only by case or spaces", "'poor '"]),
        (pd.to_datetime(DATA["age"], unit="D"), ["dates"]),
        (DATA["time"], ["copy of the outcome's time"]),
        (1 - DATA["status"], ["copy of the outcome's event flag"]),
    ],
)
def test_covariates(kind, column, parts):
    with refused("'v'", *parts):
        kind(1825).fit(DATA[COVARIATES].assign(v=column), Y)


@pytest.mark.parametrize("kind", [AugmentedRMST, RMSTPowerPlanner])
def test_predict_refuses_an_unseen_level(kind):
    model = kind(1825).fit(DATA[COVARIATES], Y)
    with refused("'grade'", "'awful'", ROW, "CategoricalDtype"):
        model.predict(DATA[COVARIATES].assign(grade=spoil("grade", "awful")))
    with refused("'age'", "'old'"):
        model.predict(DATA[COVARIATES].assign(age="old"))


@pytest.mark.parametrize("label", ["moderate.", "**moderate**", "<b>moderate</b>", "moderte"])
def test_a_stray_label_warns_unless_it_is_declared(label):
    X = spoil("grade", label).to_frame()
    with pytest.warns(
        StrayLabelWarning, match=f"{re.escape(repr(label))} only in {ROW}.*'moderate'"
    ):
        RMSTPowerPlanner(1825).fit(X, Y)
    RMSTPowerPlanner(1825).fit(X.astype("category"), Y)


LABELS = DATA["arm"].map({0: "Placebo", 1: "Drug"})


@pytest.mark.parametrize(
    ("arm", "control", "parts"),
    [
        (
            LABELS.mask(DATA.index == 104, "placebo "),
            "Placebo",
            ["'Placebo'", "'placebo '", "replace"],
        ),
        (LABELS.mask(DATA.index == 104), "Placebo", ["arm", "missing", ROW]),
        (LABELS.mask(DATA.index == 104, "Other"), "Placebo", ["3 arms", "'Other'", "isin"]),
        (["Drug"] * 583, "Drug", ["one class only", "'Drug'"]),
        (None, None, ["y has no arm", "arm="]),
        (LABELS, None, ["control='Placebo'", "control='Drug'"]),
        (DATA["arm"] + 1, None, ["control=1", "control=2"]),
        (LABELS, "placebo", ["control='placebo' is not one of", "'Placebo'"]),
    ],
)
def test_arms(arm, control, parts):
    with refused(*parts):
        AugmentedRMST(1825, control=control).fit(
            None, make_outcome(DATA["time"], DATA["status"], arm)
        )


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize(
    "copy",
    [DATA["arm"], 2 - DATA["arm"], DATA["arm"] * 1e-9, LABELS, LABELS + DATA["grade"]],
    ids=["itself", "recoded", "rescaled", "labels", "nested"],
)
def test_the_arm_among_the_covariates(copy, center):
    with refused("reveal the arm", "through 'v'."):
        AugmentedRMST(1825, center=center).fit(DATA[["age", "obstruct"]].assign(v=copy), Y)


@every_estimator
def test_tables_that_do_not_match(kind):
    X, y = DATA[COVARIATES], DATA.rename(columns={"status": "event"})
    with refused("X has 582 rows and y has 583"):
        kind(1825).fit(X[1:], Y)
    with refused("X and y are in different orders"):
        kind(1825).fit(X.sort_values("age"), y)
    with refused("'time' and 'event'", "make_outcome"):
        kind(1825).fit(X, DATA)
    with refused("make_outcome"):
        kind(1825).fit(X, DATA["time"])
    with refused('df[["name"]]'):
        kind(1825).fit(X["age"], Y)
    with refused("more than one column named 'age'"):
        kind(1825).fit(X[["age", "age"]], Y)


def test_the_review_sees_misaligned_rows():
    y = DATA.rename(columns={"status": "event"})
    with refused("different orders"):
        blinded_review(RMSTPowerPlanner(1825, 150), DATA[["age"]][::-1], y, n_planned=600)


@ignore_advice
@every_estimator
def test_tau_beyond_follow_up_gives_the_largest_that_works(kind):
    y = make_outcome(DATA["time"] / 365.25, DATA["status"], DATA["arm"])
    by_arm = DATA.groupby("arm")["time"].max() / 365.25
    largest = float(by_arm.min() if kind is AugmentedRMST else by_arm.max())
    with refused(f"largest tau that works is {largest!r}", kind=NotEstimableError):
        kind(1825).fit(None, y)
    assert kind(largest).fit(None, y).n_features_in_ == 0


@every_estimator
def test_no_events_before_tau(kind):
    for tau in (5, DATA["time"].min()):
        with refused("no events before tau", "reversed", kind=NotEstimableError):
            kind(tau).fit(None, Y)


@ignore_advice
@pytest.mark.parametrize("kind", [AugmentedRMST, RMSTPowerPlanner])
def test_more_columns_than_the_subjects_can_carry(kind):
    with refused("31 independent columns", "60 subjects", kind=NotEstimableError):
        kind(1825).fit(np.random.default_rng(0).normal(size=(60, 31)), Y[:60])


@pytest.mark.parametrize(
    ("name", "values"),
    {
        "tau": [
            0,
            -1,
            np.nan,
            np.inf,
            "5",
            None,
            True,
            pd.Timedelta(days=5),
            np.timedelta64(5, "D"),
        ],
        "alpha": [0, 5],
        "alternative": ["two.sided", None],
        "margin": [-1, 10, 2000],
        "treated_fraction": [0, 1, 2],
        "variance": ["Greenwood", 1],
        "center": ["no", None],
        "small_sample": ["yes"],
        "cv": [1, "5", 2.5],
        "random_state": [-1, "seed"],
        "effect": [np.nan, "150"],
        "target_power": [0.04, 1, 80],
        "censoring": [0.1],
        "effect_shape": ["ph"],
    }.items(),
)
def test_parameters_out_of_range(name, values):
    estimators = [kind(1825) for kind in (AugmentedRMST, RMSTPowerPlanner, ForwardE2Selector)]
    for estimator in (e for e in estimators if name in e.get_params()):
        for value in values:
            with pytest.raises((ValueError, TypeError), match=name):
                estimator.set_params(**{name: value}).fit(DATA[COVARIATES], Y)


@pytest.mark.parametrize("n", [0, -5, np.nan, "400", [[400]], []])
def test_sizes_out_of_range(n):
    with pytest.raises(ValueError, match=r"^n "):
        RMSTPowerPlanner(1825, 150).fit(None, Y).predict_power(n)
