"""Every example runs, from a folder outside the checkout."""

import runpy
import sys

import pytest

from tests.common import ROOT

# script: its arguments, and something that it must print
EXAMPLES = {
    "colon_trial": ([], ["Without covariates: 490", "With nodes, differ, extent: 390"]),
    "adam_trial": (
        ["PILOT"],
        ["131.744647   7.555306", "-83.948333 (9.800731)", "-82.577358 (10.045905)"],
    ),
    "three_arms": ([], ["For each of the comparisons: 690", "| Lev+5FU − Obs | 101.0 |"]),
    "interim_looks": ([], ["Blinded review", "### Interim analysis", "### Final analysis"]),
    "oak_trial": (["WORKBOOK"], ["Without covariates: 730"]),
    "grid_search": ([], ["nodes, differ, extent\nSample size"]),
    "prognostic_score": ([], ["rests on out-of-fold scores", "was locked beforehand"]),
    "design_from_curves": ([], ["### Sample size", "Simulation of 5000 trials"]),
    "blinded_review": ([], ["projected to FollowUp", "of the variance rests on it"]),
    "reproduce_paper": (["--trials", "20", "--jobs", "1"], ["### Table 2", "| 0.676 (0.676) |"]),
}
FIGURES = {"colon_trial": 5, "adam_trial": 1, "three_arms": 2, "interim_looks": 1}


def test_no_example_is_left_out():
    assert {path.stem for path in (ROOT / "examples").glob("*.py")} == {*EXAMPLES, "paper_tables"}


@pytest.mark.parametrize("name", EXAMPLES)
def test_example(name, request, tmp_path, monkeypatch, capsys):
    arguments, expected = EXAMPLES[name]
    arguments = [str(request.getfixturevalue(a.lower())) if a.isupper() else a for a in arguments]
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    output = capsys.readouterr().out
    assert [text for text in expected if text not in output] == []
    assert len(list(tmp_path.glob("figures/*.png"))) == FIGURES.get(name, 0)
