"""Issue warnings at the user's line, and silence them inside our own loops."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rmst_aug.exceptions import RMSTWarning

# warnings.catch_warnings is not safe under joblib's threading and Dask backends.
_QUIET = ContextVar("quiet", default=False)
_LIBRARIES = {"rmst_aug", "sklearn", "joblib"}


def warn(message: str, category: type[RMSTWarning]) -> None:
    if _QUIET.get():
        return
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def quiet() -> Iterator[None]:
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)
