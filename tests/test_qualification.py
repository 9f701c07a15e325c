"""The reference values hold, and ``qualify`` notices when the package is wrong."""

import numpy as np
import pandas as pd
import pytest

from rmst_aug._core import boundaries, estimand
from rmst_aug.datasets import load_colon
from rmst_aug.validation import __main__ as command
from rmst_aug.validation import _computations, qualify
from rmst_aug.validation._reference_values import CASES, expected
from tests import plain


@pytest.fixture(scope="module")
def result():
    return qualify()


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_the_package_gives_the_reference_values(result, case):
    computed = result.summary().query("case == @case.title").set_index("quantity")["computed"]
    for quantity, (value, tolerance) in case.values.items():
        assert computed[quantity] == pytest.approx(value, rel=0, abs=tolerance), quantity


def test_the_checks_cover_every_area_and_source_and_the_report_names_the_installation(result):
    table = result.summary()
    assert result.passed and len(table) >= 30
    assert set(table["area"]) == {"analysis", "design", "monitoring"}
    sources = {source.partition(",")[0] for source in table["source"]}
    packages = {"survRM2", "survival", "RMSTdesign", "rpact", "lrstat"}
    assert sources == {*packages, "Hattori and Uno", "A separate program"}
    assert f"numpy: {np.__version__}" in result.report() and "Platform: " in result.report()


def test_the_separate_program_gives_the_values_that_are_credited_to_it():
    trial = load_colon().query("rx != 'Obs'")
    X = pd.get_dummies(trial[["nodes", "differ", "extent"]], drop_first=True).to_numpy(float)
    columns = [trial["time"], trial["status"] == 1, trial["rx"] == "Lev+5FU"]
    slow = plain.Analysis(X, np.rec.fromarrays(columns, names="time,event,arm"), 1825)
    stored = expected("colon_augmented_analysis") + expected("colon_corrected_analysis")
    assert [slow.estimate, slow.std_error, *slow.corrected()] == pytest.approx(stored, abs=5.1e-9)


def test_a_variance_that_is_wrong_by_one_percent_fails(monkeypatch):
    honest = estimand.fit_kaplan_meier

    def wrong(*arguments):
        fit, residuals = honest(*arguments)
        return fit, residuals * np.sqrt(1.01)

    monkeypatch.setattr(estimand, "fit_kaplan_meier", wrong)
    result = qualify()
    assert not result.passed and "control SE" in set(result.summary().query("~passed")["quantity"])


def test_a_boundary_that_is_wrong_by_one_percent_fails(monkeypatch, capsys):
    honest = boundaries.next_bound
    monkeypatch.setattr(boundaries, "next_bound", lambda *given: 1.01 * honest(*given))
    assert command.main() == 1
    rows = [row for row in capsys.readouterr().out.splitlines() if "efficacy z" in row]
    assert rows and all(row.endswith("**failed** |") for row in rows)


def test_an_error_in_one_case_fails_that_case_and_is_reported(monkeypatch):
    for name, case in CASES.items():  # only the first is computed
        if name != "colon_analysis":
            monkeypatch.setattr(_computations, name, lambda case=case: [1 / 0] * len(case.values))
    result = qualify()
    assert result.summary()["passed"].sum() == 16 and "ZeroDivisionError" in result.report()
