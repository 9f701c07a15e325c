import pytest

from rmst_aug.exceptions import FewEventsWarning
from tests import pages
from tests.common import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_runs_and_prints_what_the_page_shows(page, tmp_path, monkeypatch):
    languages = [language for language, _ in pages.blocks(page)]
    # .ci/run runs the README's two shell blocks; the test below runs the one on ADaM files.
    unchecked = [language for language in languages if language not in ("python", "text")]
    assert unchecked == {"README.md": ["sh", "sh"], "data.md": ["py"]}.get(page.name, [])
    monkeypatch.chdir(tmp_path)
    for expected, printed in pages.run(page):
        assert printed and printed == expected


def test_the_adam_section_runs_on_the_pilot_files(pilot, monkeypatch):
    (code,) = [body for kind, body in pages.blocks(ROOT / "docs" / "data.md") if kind == "py"]
    monkeypatch.chdir(pilot)
    exec(code, names := {})
    with pytest.warns(FewEventsWarning, match="'Placebo'"):
        assert names["test"].arm_summary()["subjects"].tolist() == [86, 84, 84]
