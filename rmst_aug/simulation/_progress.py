"""A progress bar that suits a terminal, or a notebook with or without widgets."""

import sys
from importlib.util import find_spec
from typing import Any

_SECONDS_BEFORE_BAR = 2.0


def progress_bar(total: int, shown: bool | None) -> Any:
    """With ``shown=None``, it appears on a long run that someone may be watching."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    in_notebook = hasattr(shell, "kernel")
    if in_notebook and shown is not False and find_spec("ipywidgets"):
        from tqdm.auto import tqdm
    else:
        from tqdm import tqdm  # type: ignore[assignment, unused-ignore]
    hidden = (False if in_notebook else None) if shown is None else not shown
    delay = _SECONDS_BEFORE_BAR if shown is None else 0
    return tqdm(total=total, unit="trial", disable=hidden, delay=delay)
