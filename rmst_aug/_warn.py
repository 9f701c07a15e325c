"""Issue warnings at the user's line, keep them for reports, and silence them in our own loops."""

import inspect
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from rmst_aug.exceptions import RMSTWarning

# warnings.catch_warnings is not safe under joblib's threading and Dask backends.
_QUIET = ContextVar("quiet", default=False)
_MUTED = ContextVar("muted", default=False)
_RECORDS: ContextVar[tuple[list[str], ...]] = ContextVar("records", default=())
_GIVEN: ContextVar[set[str] | None] = ContextVar("given", default=None)  # in this public call
_REMEDIES: ContextVar[Mapping[type, str] | None] = ContextVar("remedies", default=None)
_LIBRARIES = {"rmst_aug", "sklearn", "joblib", "functools", "contextlib"}


def warn(finding: str, category: type[RMSTWarning], *, remedy: str = "") -> None:
    """Give a warning at the user's own line, once in each public call, and keep it for reports.

    ``finding`` says what was found, with its units. ``remedy`` says what the user can do about it.
    """
    if _QUIET.get():
        return
    remedy = (_REMEDIES.get() or {}).get(category, remedy)
    message = f"{finding} {remedy}".strip()
    add_to_records(message)
    given = _GIVEN.get()
    if _MUTED.get() or (given is not None and message in given):
        return
    if given is not None:
        given.add(message)
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def add_to_records(message: str) -> None:
    """Keep the message for the reports of the calls that are under way, and do not show it."""
    for record in _RECORDS.get():
        if message not in record:
            record.append(message)


def is_quiet() -> bool:
    """Whether advice would go unheard, and so need not be worked out."""
    return _QUIET.get()


@contextmanager
def quiet() -> Iterator[None]:
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


@contextmanager
def with_remedies(remedies: Mapping[Any, str]) -> Iterator[None]:
    """Inside, a warning of one of those classes has that remedy in place of its own."""
    token = _REMEDIES.set(remedies)
    try:
        yield
    finally:
        _REMEDIES.reset(token)


@contextmanager
def recorded(muted: bool = False) -> Iterator[list[str]]:
    """The messages of the warnings raised inside, whatever the user's filters.

    If ``muted`` they go no further, and the caller must pass them on.
    """
    record: list[str] = []
    records = _RECORDS.set((record,) if muted else (*_RECORDS.get(), record))
    silence = _MUTED.set(muted or _MUTED.get())
    outer = _GIVEN.get()
    given = _GIVEN.set(set() if outer is None else outer)
    try:
        yield record
    finally:
        _RECORDS.reset(records)
        _MUTED.reset(silence)
        _GIVEN.reset(given)
