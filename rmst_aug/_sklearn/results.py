"""The one way from a public object to the typed, read-only result behind it."""

from typing import Protocol, TypeVar

Result = TypeVar("Result", covariant=True)


class HasResult(Protocol[Result]):
    """A public object that holds a typed result, such as a fitted estimator."""

    def __rmst_result__(self) -> Result: ...


def result_of(fitted: HasResult[Result]) -> Result:
    """Return the typed result behind ``fitted``, or raise if it is unfitted or out of date."""
    return fitted.__rmst_result__()
