"""Run a Markdown page's Python blocks. A `text` block is the output of the block before it.

python tests/pages.py PAGE ...
"""

import contextlib
import io
import re
import sys
import warnings
from pathlib import Path


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def trimmed(text):
    return "\n".join(line.rstrip() for line in text.strip("\n").splitlines())


def run(page):
    """Every (expected, printed) output."""
    namespace, outputs, printed = {"__name__": "__page__"}, [], ""
    for language, body in blocks(page):
        if language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as stream:
                exec(compile(body, str(page), "exec"), namespace)
            printed = stream.getvalue()
        elif language == "text":
            outputs.append((trimmed(body), trimmed(printed)))
    return outputs


if __name__ == "__main__":
    for name in sys.argv[1:]:
        with warnings.catch_warnings():  # one page turns warnings into errors
            outputs = run(Path(name))
        for expected, printed in outputs:
            if expected != printed:
                sys.exit(f"{name} says\n{expected}\nbut its code printed\n{printed}")
        print(f"{name} works as written")
