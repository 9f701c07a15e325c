"""Draw every figure of the manual again.

python docs/_site/draw_figures.py

A figure belongs to the Python block above it, with at most the block's printed output in between.
"""

import contextlib
import io
import re
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).resolve().parent.parent
CODE_AND_FIGURE = re.compile(
    r"^```python\n(?P<code>(?:(?!```).*\n)*)```\n"
    r"(?:\n```text\n(?:(?!```).*\n)*```\n)?"
    r"(?:\n!\[.*\]\((?P<figure>images/\w+\.png)\))?",
    re.MULTILINE,
)


def draw_figures(page):
    blocks = list(CODE_AND_FIGURE.finditer(page.read_text(encoding="utf-8")))
    while blocks and not blocks[-1]["figure"]:
        blocks.pop()
    variables = {"__name__": "__page__"}
    for block in blocks:
        with contextlib.redirect_stdout(io.StringIO()):
            exec(block["code"], variables)
        if block["figure"]:
            plt.gcf().savefig(DOCS / block["figure"], dpi=110)
            print(f"{page.name}: {block['figure']}")
        plt.close("all")


if __name__ == "__main__":
    plt.switch_backend("Agg")
    # Some pages save files, and one changes the warning filters.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for path in sorted(DOCS.glob("*.md")):
            with warnings.catch_warnings():
                draw_figures(path)
