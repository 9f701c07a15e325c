"""Run a released manual and its examples against today's package.

python -m tests.released.manual RELEASED_CHECKOUT

Wording may change, but every number that a page showed must still be printed.
"""

import os
import re
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

from tests import pages

CORRECTED = "with covariates, small_sample=True now corrects the bias of the estimate"
# Numbers that a page showed and today's package rightly does not, with the reason.
SUPERSEDED = {
    "arms.md": {"0.028": CORRECTED},
    "regression.md": dict.fromkeys(
        re.findall(
            r"\S+",
            "0.00021169 0.006 0.047619 0.88137 10.117 118.82 122.82 141.66 2.2797 214.05 248.47 "
            "376.30 425.47 65.411 67.176 79.148",
        ),
        CORRECTED,
    ),
    "simulation.md": dict.fromkeys(["0.027", "0.805"], CORRECTED),
    "tutorial.md": dict.fromkeys(
        re.findall(
            r"\S+",
            "0.053 0.812 0.017433 0.018079 0.019630 0.038850 0.13135 0.56779 0.73493 0.95163 "
            "1.0159 1.0965 1.1836 1257.6 129.11 1337.9 1418.2 1541.8 22.779 235.54 37.935 40.739",
        ),
        CORRECTED,
    ),
    "figures.md": {
        **dict.fromkeys(["0.1", "0.2"], "the version"),
        **dict.fromkeys(["0.05", "0.804", "0.707", "0.999"], "now a percentage"),
        **dict.fromkeys(["0.0", "0.8", "0.5"], "a default, which the code leaves out"),
    },
    "looks.md": {
        "0.988": "conditional power, which took the planned information for the real",
        "521": "a mean n of 521.46; one trial in 1,000 passes the corrected futility boundary",
    },
}
ARGUMENTS = {"reproduce_paper": ["--trials", "20", "--jobs", "1"]}
DATA = {"oak_trial": "RMST_AUG_WORKBOOK", "adam_trial": "RMST_AUG_PILOT"}


def numbers(text):
    return set(re.findall(r"\d+(?:\.\d+)?", text))


def main(released):
    for page in [released / "README.md", *sorted((released / "docs").glob("*.md"))]:
        with warnings.catch_warnings():  # one page turns warnings into errors
            outputs = pages.run(page)
        for shown, printed in outputs:
            if lost := numbers(shown) - numbers(printed) - set(SUPERSEDED.get(page.name, ())):
                sys.exit(f"{page.name} showed {sorted(lost)}, but its code now prints\n{printed}")
        print(f"{page.name} runs")
    for script in sorted((released / "examples").glob("*.py")):
        arguments = ARGUMENTS.get(script.stem, [])
        if variable := DATA.get(script.stem):
            arguments = [os.environ.get(variable, "")]
            if not os.path.exists(arguments[0]):
                print(f"{script.name} is skipped: {variable} names nothing")
                continue
        subprocess.run([sys.executable, script, *arguments], check=True, stdout=subprocess.DEVNULL)
        print(f"{script.name} runs")


if __name__ == "__main__":
    checkout = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main(checkout)
