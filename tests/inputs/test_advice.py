"""Do as each refusal of data says, and arrive at the data that were meant."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from rmst_aug import RMSTRegressor, from_adam, make_outcome
from rmst_aug._inputs.outcome import read_outcome
from rmst_aug._inputs.tables import read_lost
from rmst_aug.simulation import StratifiedBlocks, paper_scenario
from tests.inputs.test_forms import CLEAN

TIME, EVENT = CLEAN["time"], CLEAN["status"] == 1
Y = make_outcome(TIME, EVENT)
GRADE = CLEAN["grade"].astype(object)


def advice(pattern, function, *arguments, **options):
    """The part of the refusal that is code."""
    with pytest.raises(ValueError) as error:
        function(*arguments, **options)
    return re.search(pattern, str(error.value))[0]


def coded(event, censored, name="status"):
    return EVENT.map({True: event, False: censored}).rename(name)


def fitted(X):
    return RMSTRegressor(1825).fit(X, Y)


def assert_same_fit(X, meant):
    assert_allclose(fitted(X).predict(X), fitted(meant).predict(meant))


@pytest.mark.parametrize(
    ("column", "condition"),
    [
        (coded(2, 1), "R's coding"),
        (coded("Dead", "Alive"), "is the event"),
        (coded(b"1:DEATH ", b"0:ALIVE "), "is the event"),
        (coded(0, 1, "CNSR"), "file's own flag"),
        (1 - coded(0, 1, "CNSR"), "reversed it yourself"),
    ],
)
def test_event_codes(column, condition):
    said = advice(rf"{condition}.*?event_value=('.*?'|\d)", make_outcome, TIME, column)
    value = eval(said.rpartition("=")[2])
    assert_array_equal(make_outcome(TIME, column, event_value=value), Y)


@pytest.mark.parametrize("store", [str, str.encode])
def test_flags_and_several_codes(store):
    column = coded(store("Y"), store(""))
    flag = eval(advice(r"column\.isin\(.*?\)", make_outcome, TIME, column))
    assert_array_equal(make_outcome(TIME, flag), Y)
    column = coded(store("MI "), store("no ")).mask(EVENT & (TIME > 500), store("CVA"))
    said = advice(
        r"column\.isin.*?numpy\(\)", make_outcome, TIME, column, event_value=["MI", "CVA"]
    )
    assert_array_equal(make_outcome(TIME, eval(said)), Y)


def test_several_codes_beside_a_competing_one():
    column = pd.Series([1, 3, 2, 0])
    advice(r"\.replace", make_outcome, [5, 6, 7, 8], column, event_value=[1, 3], competing=2)
    y = make_outcome([5, 6, 7, 8], column.replace(3, 1), event_value=1, competing=2)
    assert (y["event"].tolist(), y["competing"].tolist()) == ([1, 1, 0, 0], [0, 0, 1, 0])


@pytest.mark.parametrize("store", [str, str.encode])
def test_reasons_for_leaving(store):
    column = coded(store("Death"), store("Ongoing"))
    column = column.mask(lost := ~EVENT & (TIME < 2000), store("Lost to follow-up "))
    flag = eval(advice(r"column\.isin\(.*?\)", read_lost, column, read_outcome(Y), None))
    assert_array_equal(read_lost(flag, read_outcome(Y), None), lost)


def test_durations():
    start = pd.Timestamp("2020-01-01")
    end = start + pd.to_timedelta(TIME, unit="D")
    time = eval(advice(r"\(end - start\).*?=1\)", make_outcome, end, EVENT))
    assert_array_equal(make_outcome(time, EVENT), Y)


def test_rows_in_another_order():
    a, b = TIME, EVENT[::-1]
    assert_array_equal(make_outcome(a, eval(advice(r"b\.loc\[.*?\]", make_outcome, a, b))), Y)


@pytest.mark.parametrize("store", [str, str.encode])
def test_a_label_spelt_in_two_ways(store):
    X = GRADE.mask((GRADE == "poor") & (TIME > 900), "Poor ").map(store).to_frame()
    assert_same_fit(eval("X" + advice(r"\.replace\(.*?\)", fitted, X)), GRADE.to_frame())


def test_identifiers_and_codes():
    X = CLEAN[["age"]].assign(id=[f"P{row}" for row in range(len(Y))])
    assert_same_fit(eval(advice(r"X\.drop\(.*?\)", fitted, X)), CLEAN[["age"]])
    X = GRADE.map({"well": "03", "moderate": "01", "poor": "02"}).to_frame()
    assert_same_fit(eval("X" + advice(r"\.astype\(.*?\)", fitted, X)), GRADE.to_frame())


@pytest.mark.parametrize(
    ("spell", "pattern"),
    [(lambda v: f"{v:.1f}".replace(".", ","), 'decimal=","'), ("{:,.0f}".format, 'thousands=","')],
)
def test_numbers_with_separators(spell, pattern):
    text = TIME.map(spell).to_frame().to_csv(sep=";", index=False)
    said = advice(pattern, make_outcome, pd.read_csv(io.StringIO(text), sep=";")["time"], EVENT)
    table = pd.read_csv(io.StringIO(text), sep=";", **eval(f"dict({said})"))
    assert_array_equal(make_outcome(table["time"], EVENT), Y)


def test_missing_covariates():
    gaps = np.arange(len(Y)) % 50 == 0
    text = CLEAN[["age", "grade"]].astype(object).mask(np.c_[gaps, gaps], ".").to_csv(index=False)
    said = advice(r"na_values=\[.*?\]", fitted, pd.read_csv(io.StringIO(text)))
    X = pd.read_csv(io.StringIO(text), **eval(f"dict({said})"))
    levels = make_pipeline(
        eval(advice(r"SimpleImputer\(strategy.*?\)", fitted, X)), OneHotEncoder(drop="first")
    )
    columns = make_column_transformer((SimpleImputer(), ["age"]), (levels, ["grade"]))
    meant = X.fillna({"age": X["age"].mean(), "grade": "moderate"})
    model = make_pipeline(columns, RMSTRegressor(1825)).fit(X, Y)
    assert_allclose(model.predict(X), fitted(meant).predict(meant))


def test_levels_declared_in_adsl_are_seen_in_fit():
    adtte = pd.DataFrame({"USUBJID": range(len(Y)), "AVAL": TIME.values, "CNSR": 1 - EVENT.values})
    adsl = adtte[["USUBJID"]].assign(GRADE=GRADE.values, FITFL=np.where(GRADE == "well", "N", "Y"))

    def predict(adsl):
        model = RMSTRegressor(1825).fit(
            *from_adam(adtte, adsl, covariates="GRADE", population="FITFL")
        )
        return model.predict(from_adam(adtte, adsl, covariates="GRADE")[0])

    advice("pd.CategoricalDtype", predict, adsl)
    found = predict(adsl.astype({"GRADE": pd.CategoricalDtype(["poor", "moderate", "well"])}))
    assert_allclose(found[GRADE == "well"], found[GRADE != "well"].mean())


@pytest.mark.parametrize("fraction", [2 / 3, 0.6, 5 / 7])
def test_the_size_of_a_block(fraction):
    def arms(size):
        blocks = StratifiedBlocks(block_size=size)
        scenario = paper_scenario("1a", treated_fraction=fraction, randomization=blocks)
        return scenario.sample(420, random_state=0)[1]["arm"]

    size = int(advice(r"(?<=block_size=)\d+", arms, 4))
    assert arms(size).mean() == pytest.approx(fraction)
