"""A value that names a cause, level or column is held against the data."""

import pandas as pd
import pyarrow as pa
import pytest

from rmst_aug.inputs.columns import did_you_mean, read_column


@pytest.mark.parametrize(
    ("value", "meant"),
    [
        ("death", "Death"),
        (b"DEATHS ", "Death"),
        ("lev + 5fu", "Lev+5FU"),
        ("Placebo", None),
        (2, None),
        ("2", None),
    ],
)
def test_near_misses(value, meant):
    advice = did_you_mean(value, [b"Death", "Lev", "Lev+5FU", 12, "21"])
    assert advice == (f" Did you mean {meant!r}?" if meant else "")


def test_an_ordered_arrow_column_keeps_its_order():
    levels = ["<65", "65-80", ">80"]
    array = pa.array(pd.Categorical([">80", "<65", None, "65-80"], levels, ordered=True))
    column = read_column(pd.Series(array, dtype=pd.ArrowDtype(array.type)), "Covariate")
    assert (column.labels, column.codes.tolist()) == (levels, [2, 0, -1, 1])
