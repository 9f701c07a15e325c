import pytest

from tests import pages
from tests.common import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_runs_and_prints_what_the_page_shows(page, tmp_path, monkeypatch):
    languages = [language for language, _ in pages.blocks(page)]
    # .ci/run runs the README's two shell blocks; no other kind would be checked.
    unchecked = [language for language in languages if language not in ("python", "text")]
    assert unchecked == (["sh", "sh"] if page.name == "README.md" else [])
    monkeypatch.chdir(tmp_path)
    for expected, printed in pages.run(page):
        assert printed == expected
