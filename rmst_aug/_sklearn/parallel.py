"""Run batches of work on any joblib backend, in order and with a progress bar."""

import sys
from collections.abc import Iterable, Iterator
from importlib.util import find_spec
from typing import Any

from sklearn.utils.parallel import Parallel

_SECONDS_BEFORE_BAR = 2.0


def in_order(tasks: Iterable[Any], n_jobs: int | None) -> Iterator[Any]:
    """The results of ``delayed`` calls, as they come if the backend allows."""
    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # the backend hands back its results only at the end
        parallel = Parallel(n_jobs=n_jobs)
    return iter(parallel(tasks))


def progress_bar(total: int, shown: bool | None, unit: str = "trial") -> Any:
    """With ``shown=None``, it appears on a long run that someone may be watching."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    in_notebook = hasattr(shell, "kernel")
    if in_notebook and shown is not False and find_spec("ipywidgets"):
        from tqdm.auto import tqdm
    else:
        from tqdm import tqdm  # type: ignore[assignment, unused-ignore]
    hidden = (False if in_notebook else None) if shown is None else not shown
    delay = _SECONDS_BEFORE_BAR if shown is None else 0
    return tqdm(total=total, unit=unit, disable=hidden, delay=delay)
