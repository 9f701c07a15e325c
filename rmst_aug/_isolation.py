"""Keep other libraries' use of process-wide state out of our results and the user's filters.

Before Python 3.14 all threads share one list of warning filters. ``warnings.catch_warnings``
replaces that list and puts it back later, so two threads that use it hear each other's warnings
and restore each other's lists. This package never calls it, but lifelines, scikit-learn and pandas
do.
"""

import sys
import threading
import warnings
from collections.abc import Container, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
from sklearn.utils import parallel as sklearn_parallel

# The packages whose code runs, and may warn, while lifelines fits a model.
_FITTING_PACKAGES = (
    "lifelines",
    "autograd",
    "formulaic",
    "pandas",
    "scipy.linalg",
    "scipy.optimize",
)
_CHANGING_FILTERS = ("catch_warnings", "simplefilter", "filterwarnings", "resetwarnings")
# lifelines takes derivatives with autograd, which counts their depth in one global variable. Two
# fits at the same time could therefore get wrong derivatives.
_ONE_FIT_AT_A_TIME = threading.RLock()


@contextmanager
def lifelines_isolated() -> Iterator[list[Warning]]:
    """Run lifelines alone, and give the list of the warnings that it raises, which go no further.

    The list depends neither on the process's filters nor on other threads, and the filters are not
    touched. lifelines reports a doubtful fit only by a warning, so inside this block its modules
    see a stand-in for the ``warnings`` module. Import lifelines before entering the block.
    """
    with _ONE_FIT_AT_A_TIME, np.errstate(all="ignore"):
        listener, replaced = _Listener(), []
        try:
            for path, module in sys.modules.copy().items():
                if not path.startswith(_FITTING_PACKAGES):
                    continue
                names = getattr(module, "__dict__", {})
                for name, real, stand_in in (
                    ("warnings", warnings, listener),
                    ("warn", warnings.warn, listener.warn),
                ):
                    if names.get(name) is real:
                        replaced.append((names, name, real))
                        names[name] = stand_in
            yield listener.heard
        finally:
            for names, name, real in replaced:
                names[name] = real


class _FixedFilters:
    """Stands in for the ``warnings`` module, and keeps the given threads from changing the filters.

    Other threads reach the real module.
    """

    def __init__(self, threads: Container[int]) -> None:
        self._threads = threads

    def __getattr__(self, name: str) -> Any:
        if name in _CHANGING_FILTERS and threading.get_ident() in self._threads:
            return lambda *arguments, **options: nullcontext([])
        return getattr(warnings, name)


class _Listener(_FixedFilters):
    """The same for the present thread, whose warnings it collects instead of raising them."""

    def __init__(self) -> None:
        super().__init__([threading.get_ident()])
        self.heard: list[Warning] = []

    def warn(self, message: Any, category: Any = None, stacklevel: int = 1, **options: Any) -> None:
        if threading.get_ident() not in self._threads:
            warnings.warn(message, category, stacklevel=stacklevel + 1, **options)
        elif isinstance(message, Warning):
            self.heard.append(message)
        else:
            self.heard.append((category or UserWarning)(message))


class _FilterKeeper:
    """Knows which threads are inside ``filters_kept``, and the filters before the first came in."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._threads: list[int] = []  # one entry for each open block
        self._stand_in = _FixedFilters(self._threads)
        self._overlapped = False
        self._list: Any = None
        self._filters: list[Any] = []

    def enter(self, thread: int) -> None:
        with self._lock:
            if not self._threads:
                self._list, self._filters = warnings.filters, list(warnings.filters)
                self._overlapped = False
                # For each tree of a forest, scikit-learn clears the filters and sets the same ones
                # again. Meanwhile another thread would find none.
                vars(sklearn_parallel)["warnings"] = self._stand_in
            elif thread != self._threads[0]:
                self._overlapped = True
            self._threads.append(thread)

    def leave(self, thread: int) -> None:
        with self._lock:
            self._threads.remove(thread)
            if self._threads:
                return
            vars(sklearn_parallel)["warnings"] = warnings
            if self._overlapped:
                self._list[:] = self._filters
                warnings.filters = self._list


_KEEPER = _FilterKeeper()


@contextmanager
def filters_kept() -> Iterator[None]:
    """Leave the warning filters as they were, even if such blocks run in several threads at once.

    In one thread, scikit-learn and pandas restore the filters themselves. If threads overlapped,
    the last one to finish restores them.
    """
    thread = threading.get_ident()
    _KEEPER.enter(thread)
    try:
        yield
    finally:
        _KEEPER.leave(thread)
