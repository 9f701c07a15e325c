"""Run batches of work on any joblib backend, in order and with a progress bar."""

import sys
from collections.abc import Callable, Iterable, Iterator
from importlib.util import find_spec
from typing import Any

import joblib
from joblib.parallel import get_active_backend
from sklearn import config_context, get_config
from sklearn.utils.parallel import Parallel

from rmst_aug._isolation import filters_kept

_SECONDS_BEFORE_BAR = 2.0  # a shorter run ends before a bar would be of use


def in_order(tasks: Iterable[Any], n_jobs: int | None) -> Iterator[Any]:
    """Yield the results of scikit-learn's ``delayed`` calls, in the order of the tasks.

    Each result is yielded as soon as it is ready, if the backend allows that.
    """
    backend, _ = get_active_backend()
    parallel_class = Parallel
    if getattr(backend, "uses_threads", False) or joblib.effective_n_jobs(n_jobs) == 1:
        # scikit-learn's wrapper clears the warning filters and sets them again for each task. A
        # worker process needs that, but threads share their filters, so it is taken off.
        parallel_class, config = joblib.Parallel, get_config()
        tasks = (
            joblib.delayed(_configured)(config, function.__wrapped__, *arguments, **options)
            for function, arguments, options in tasks
        )
    try:
        parallel = parallel_class(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # the backend hands back its results only at the end
        parallel = parallel_class(n_jobs=n_jobs)
    with filters_kept():
        yield from parallel(tasks)


def _configured(
    config: dict[str, Any], function: Callable[..., Any], /, *arguments: Any, **options: Any
) -> Any:
    """Call the function under the caller's ``sklearn.set_config``, which a new thread lacks."""
    with config_context(**config):
        return function(*arguments, **options)


def progress_bar(total: int, shown: bool | None, unit: str = "trial") -> Any:
    """Return a tqdm bar for ``total`` units of work.

    With ``shown=None``, the bar appears after two seconds, and only in a terminal or a notebook.
    """
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    in_notebook = hasattr(shell, "kernel")
    if in_notebook and shown is not False and find_spec("ipywidgets"):
        from tqdm.auto import tqdm
    else:
        from tqdm import tqdm  # type: ignore[assignment, unused-ignore]
    hidden: bool | None
    if shown is not None:
        hidden = not shown
    elif in_notebook:
        hidden = False
    else:
        hidden = None  # tqdm then shows the bar only on a terminal
    delay = _SECONDS_BEFORE_BAR if shown is None else 0
    return tqdm(total=total, unit=unit, disable=hidden, delay=delay)
