"""Data in every accepted form give the answer that clean data give."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from rmst_aug import AugmentedRMST, ForwardE2Selector, RMSTPowerPlanner, cut_at, make_outcome
from rmst_aug.datasets import load_colon

_colon = load_colon().query("rx != 'Obs'")
CLEAN = _colon[["time", "status", "age", "obstruct"]].assign(
    arm=(_colon["rx"] == "Lev+5FU").astype(int),
    grade=_colon["differ"].map({1: "well", 2: "moderate", 3: "poor"}).astype(object),
)
COVARIATES = ["age", "obstruct", "grade"]


def numbers(X, y, control=None):
    test = AugmentedRMST(1825, control=control).fit(X, y)
    planner = RMSTPowerPlanner(1825).fit(X, y)
    selector = ForwardE2Selector(1825, n_features_to_select=3).fit(X, y)
    return [
        test.estimate_,
        test.score(X, y),
        *test.predict(X)[:3],
        planner.e2_,
        *selector.path_["e2"],
    ]


def from_frame(data, control=None, **options):
    y = make_outcome(data["time"], data["status"], data["arm"], **options)
    return numbers(data[COVARIATES], y, control)


Y = make_outcome(CLEAN["time"], CLEAN["status"], CLEAN["arm"])
EXPECTED = from_frame(CLEAN)


def words(*spellings):
    """Cycle through (no, yes) spellings."""
    return lambda s: pd.Series([spellings[k % len(spellings)][v] for k, v in enumerate(s)], s.index)


NUMBER_FORMS = {
    "float": lambda s: s.astype(float),
    "float32": lambda s: s.astype("float32"),
    "unsigned": lambda s: s.astype("uint16"),
    "nullable integer": lambda s: s.astype("Int64"),
    "nullable float": lambda s: s.astype("Float64"),
    "arrow": lambda s: s.astype("int64[pyarrow]"),
    "object": lambda s: s.astype(object),
    "decimal": lambda s: s.map(Decimal),
    "text": lambda s: s.astype(str),
    "padded text": lambda s: s.map(" {}.0 ".format),
    "arrow text": lambda s: s.astype(str).astype(pd.ArrowDtype(pa.string())),
    "bytes": lambda s: s.map(lambda v: str(v).encode()),
    "numbers beside text": lambda s: s.astype(object).where(
        np.arange(len(s)) % 2 == 0, s.astype(str)
    ),
}
FLAG_FORMS = {
    "bool": lambda s: s.astype(bool),
    "nullable bool": lambda s: s.astype("boolean"),
    "arrow bool": lambda s: s.astype(bool).astype("bool[pyarrow]"),
    "categorical": lambda s: s.astype("category"),
    "yes/no": words(("no", "yes"), ("No", "YES"), ("NO ", " Yes")),
    "true/false": words(("false", "true"), ("FALSE", "True")),
    "categorical yes/no": lambda s: words(("no", "yes"), ("No", "Yes"))(s).astype("category"),
}
LABEL_FORMS = {
    "string": lambda s: s.astype("string"),
    "arrow string": lambda s: s.astype("string[pyarrow]"),
    "arrow dictionary": lambda s: s.astype(pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string()))),
    "categorical": lambda s: s.astype("category"),
    "SAS bytes": lambda s: s.map(lambda v: v.ljust(10).encode()),
    "ranges": lambda s: s.map({"well": "<5", "moderate": "5-10", "poor": ">10"}),
    "declared numbers": lambda s: s.map({"well": "1", "moderate": "2", "poor": "3+"}).astype(
        "category"
    ),
}


@pytest.mark.parametrize(
    ("forms", "name", "columns"),
    [
        pytest.param(forms, name, columns, id=name)
        for forms, columns in [
            (NUMBER_FORMS, ["time", "status", "arm", "age", "obstruct"]),
            (FLAG_FORMS, ["status", "arm", "obstruct"]),
            (LABEL_FORMS, ["grade"]),
        ]
        for name in forms
    ],
)
def test_dtypes(forms, name, columns):
    data = CLEAN.assign(**{column: forms[name](CLEAN[column]) for column in columns})
    before = data.copy(deep=True)
    assert_allclose(from_frame(data), EXPECTED)
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.parametrize(
    "index",
    [
        np.arange(583)[::-1],
        [f"s{k}" for k in range(583)],
        [7] * 583,
        pd.MultiIndex.from_product([range(11), range(53)]),
    ],
    ids=["reversed", "text", "repeated", "two levels"],
)
def test_any_index(index):
    data = CLEAN.set_axis(index)
    assert_allclose(from_frame(data), EXPECTED)
    assert_allclose(numbers(data[COVARIATES], data.rename(columns={"status": "event"})), EXPECTED)


@pytest.mark.parametrize("kind", [pl.String, pl.Categorical, pl.Enum(["well", "moderate", "poor"])])
def test_polars(kind):
    data = pl.DataFrame(CLEAN.to_dict("list")).with_columns(pl.col("grade").cast(kind))
    assert_allclose(from_frame(data), EXPECTED)
    assert_allclose(numbers(data[COVARIATES], data.rename({"status": "event"})), EXPECTED)


def test_files():
    book = io.BytesIO()
    CLEAN.to_excel(book)
    assert_allclose(from_frame(pd.read_excel(book)), EXPECTED)
    for options in (
        {"dtype": str},
        {"dtype_backend": "pyarrow"},
        {"dtype_backend": "numpy_nullable"},
    ):
        assert_allclose(from_frame(pd.read_csv(io.StringIO(CLEAN.to_csv()), **options)), EXPECTED)


def test_arrays_lists_and_sparse_matrices():
    table = CLEAN[COVARIATES]
    for X in (table.to_numpy(), table.to_numpy().tolist(), table.to_numpy().astype(str)):
        assert_allclose(numbers(X, Y), EXPECTED)
    indicators = pd.get_dummies(table).to_numpy(float)
    assert_allclose(numbers(sparse.csr_array(indicators), Y)[:6], EXPECTED[:6])


@pytest.mark.parametrize(
    ("censored", "event"),
    [([1, 2, 3], 0), ([1], 2), (["Alive", "Lost"], "Dead"), (["1", "2"], "0"), (["Yes"], "no")],
)
def test_event_value(censored, event):
    status = np.where(CLEAN["status"], event, np.resize(censored, 583))
    y = make_outcome(CLEAN["time"], pd.Series(status, CLEAN.index, name="CNSR"), event_value=event)
    assert np.array_equal(y["event"], CLEAN["status"] == 1)


@pytest.mark.parametrize(
    ("labels", "control"),
    [
        (("A", "B"), "A"),
        ((2, 1), 2),
        (("1", "2"), 1),
        ((b"Pbo  ", b"Drug "), "Pbo"),
        ((1, 0), 1),
        (("Yes", "No"), "yes"),
    ],
)
def test_arm_labels(labels, control):
    assert_allclose(from_frame(CLEAN.assign(arm=words(labels)(CLEAN["arm"])), control), EXPECTED)


def test_an_unused_arm_category_is_no_arm():
    arm = pd.Categorical.from_codes(CLEAN["arm"] + 1, ["Obs", "Lev", "Lev+5FU"])
    y = CLEAN.assign(event=CLEAN["status"], arm=arm)
    assert_allclose(numbers(CLEAN[COVARIATES], y, "Lev"), EXPECTED)


def test_scikit_survivals_arrays():
    y = np.array(
        list(zip(Y["event"], Y["time"], strict=True)), dtype=[("cens", "?"), ("days", "f8")]
    )
    assert RMSTPowerPlanner(1825).fit(CLEAN[COVARIATES], y).e2_ == pytest.approx(EXPECTED[5])


def test_a_declared_level_without_rows_is_the_average_subject():
    X = CLEAN[["grade"]].astype(pd.CategoricalDtype(["none", "well", "moderate", "poor"]))
    planner = RMSTPowerPlanner(1825).fit(X, Y)
    assert planner.predict(pd.DataFrame({"grade": ["none"]})) == pytest.approx(planner.rmst_)


@pytest.mark.parametrize("never", [1e6, 9999999, 1e12])
@pytest.mark.parametrize("last_event", [1.5, 0.05])
def test_a_huge_time_for_subjects_without_an_event_does_not_tie_the_other_times(never, last_event):
    rng = np.random.default_rng(0)
    time, arm = rng.exponential(size=1000), rng.integers(2, size=1000)
    event = time <= last_event
    restricted = np.where(event, np.minimum(time, 1), 1)  # nobody is censored before tau
    expected = restricted[arm == 1].mean() - restricted[arm == 0].mean()
    y = make_outcome(np.where(event, time, never), event, arm)
    assert AugmentedRMST(1).fit(None, y).estimate_ == pytest.approx(expected, abs=1e-7)
    known = cut_at(None, y, entry=np.zeros(1000), cutoff=2)[1]
    assert AugmentedRMST(1).fit(None, known).estimate_ == pytest.approx(expected, abs=1e-7)
