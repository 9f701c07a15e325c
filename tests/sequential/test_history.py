"""A history as users save and read it."""

import io

import pandas as pd
import pytest

from rmst_aug import AugmentedRMST, EntryDates
from rmst_aug.exceptions import OffPlanWarning
from tests.sequential.trials import THREE_DATES, design_18, look, trial

DESIGN, DATA = design_18(**THREE_DATES, futility="obrien-fleming"), trial(500, 36, ratio=0.8)
HISTORY = look(DESIGN, DATA, 35, look(DESIGN, DATA, 28)).history
TEXT, EXPECTED = HISTORY.to_csv(index=False), look(DESIGN, DATA, 54, HISTORY).efficacy_z


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


@pytest.mark.parametrize(
    "history",
    [
        read(TEXT.upper()),
        read(TEXT.replace(",", " , ")),
        read(TEXT + "," * 19 + "\n\n", skip_blank_lines=False),
        read("\ufeff" + TEXT, dtype=str),
        read(HISTORY.to_csv(float_format="%.6g"), index_col="look"),
        read(HISTORY.to_csv(sep=";", decimal=","), sep=";", decimal=","),
        HISTORY.iloc[:, :15],
        HISTORY.convert_dtypes().assign(comment="as minuted"),
    ],
)
def test_forms_that_mean_the_same(history):
    assert look(DESIGN, DATA, 54, history).efficacy_z == pytest.approx(EXPECTED, abs=1e-5)


@pytest.mark.parametrize(
    ("history", "message"),
    [
        (HISTORY.round(2), "column '(std_error|alpha_spent)'"),
        (HISTORY.round({"alpha_spent": 3}), "column 'alpha_spent'"),
        (HISTORY.round({"efficacy_z": 0}), "column 'efficacy_z'"),
        (read(TEXT, thousands="."), "column 'tau'.*thousands="),
        (read(TEXT.splitlines()[0]), "header but no looks"),
        (read(HISTORY.to_csv(sep=";")), "separator was wrong.*sep=';'"),
        (read(TEXT, sep=";"), "separator was wrong.*sep=','"),
        (read(HISTORY.to_csv(sep=";", decimal=","), sep=";"), "column 'cutoff'.*decimal="),
        (read("Minutes" + "," * 19 + "\n" + TEXT), "skiprows="),
        (HISTORY.drop(columns="planned_look"), "'planned_look'"),
        (HISTORY.assign(z=[1.0, 4.0]), "column 'decision'"),
        (HISTORY.assign(futility_z=None), "column 'futility_z'"),
        (HISTORY.assign(planned_look=[2, 1]), "column 'planned_look'"),
        (HISTORY.assign(cutoff=[10, 20]), "column 'enrolled'"),
        (HISTORY.assign(date="05/01/2031"), "column 'date'"),
        (HISTORY.iloc[1:], "column 'look'"),
        ("history.csv", r"pd.read_csv\(path\)"),
    ],
)
def test_a_history_that_cannot_be_right_names_its_fault(history, message):
    with pytest.raises(ValueError, match=message):
        look(DESIGN, DATA, 54, history)


def test_a_control_that_changes_between_looks():
    swapped = AugmentedRMST(18, control=1)
    with pytest.raises(ValueError, match=r"column 'control'.*reverse the difference"):
        look(DESIGN, DATA, 54, read(TEXT), analysis=swapped)
    with pytest.warns(OffPlanWarning, match="Check that the control"):
        look(DESIGN, DATA, 54, HISTORY.iloc[:, :15], analysis=swapped)


def test_a_history_in_numbers_goes_on_in_dates():
    days = pd.to_timedelta((DATA[1] * 30.4375).round(), unit="D")
    entry = EntryDates(pd.Timestamp("2030-01-01") + days, unit="months")
    result = look(DESIGN, (DATA[0], entry), "2034-07-03", HISTORY.iloc[:, :15])
    assert result.history["date"].tolist() == ["2032-05-03", "2032-12-02", "2034-07-03"]
    assert result.efficacy_z == pytest.approx(EXPECTED, abs=1e-3)
