"""A value that names a cause, level or column is held against the data."""

import pandas as pd
import pyarrow as pa
import pytest

from rmst_aug import make_outcome, restricted_mean
from rmst_aug._inputs.columns import did_you_mean, read_column
from rmst_aug.exceptions import StrayLabelWarning
from rmst_aug.simulation import StratifiedBlocks, paper_scenario

TIME = [2, 3, 4, 9] * 20
STATUS = ["relapse", "Death", "relapse", "Death"] * 20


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


@pytest.mark.parametrize("competing", ["death", ["DEATH"], {"de ath"}])
def test_a_respelt_cause_is_refused(competing):
    with pytest.raises(ValueError, match=r"'Death' would count as censored\. Did you mean 'Death'"):
        make_outcome(TIME, STATUS, event_value="relapse", competing=competing)


@pytest.mark.parametrize(
    "competing", ["Death", b"Death ", {"Death": 1}.keys(), pd.Index(["Death"])]
)
def test_the_cause_as_the_data_spell_it(competing):
    # A quarter of the subjects lose 8 − 2, and a quarter lose 8 − 4.
    y = make_outcome(TIME, STATUS, event_value="relapse", competing=competing)
    assert restricted_mean(y, tau=8)["estimate"].item() == pytest.approx(8 - 6 / 4 - 4 / 4)


@pytest.mark.parametrize(
    ("competing", "words"),
    [("Deaths", "Did you mean 'Death'"), (["Death", "stroke"], "'stroke', which never occurs")],
)
def test_a_cause_that_never_occurs_warns(competing, words):
    with pytest.warns(StrayLabelWarning, match=words):
        make_outcome(TIME, STATUS, event_value="relapse", competing=competing)


def test_other_labels_suggest_their_near_miss():
    with pytest.raises(ValueError, match="Did you mean 'relapse'"):
        make_outcome(TIME, STATUS, event_value="Relapsed", competing="Death")
    with pytest.raises(ValueError, match="Did you mean 'V1'"):
        paper_scenario("1a", randomization=StratifiedBlocks({"v1": [0]})).sample(40)


def test_an_ordered_arrow_column_keeps_its_order():
    levels = ["<65", "65-80", ">80"]
    array = pa.array(pd.Categorical([">80", "<65", None, "65-80"], levels, ordered=True))
    column = read_column(pd.Series(array, dtype=pd.ArrowDtype(array.type)), "Covariate")
    assert (column.labels, column.codes.tolist()) == (levels, [2, 0, -1, 1])
