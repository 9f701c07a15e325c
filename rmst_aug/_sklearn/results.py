"""The one way from a public object to the typed, read-only result behind it."""

from typing import Protocol, TypeVar

Result = TypeVar("Result", covariant=True)


class HasResult(Protocol[Result]):
    def __rmst_result__(self) -> Result: ...


def result_of(fitted: HasResult[Result]) -> Result:
    """What ``fitted`` found. An estimator that is unfitted or out of date raises an error."""
    return fitted.__rmst_result__()
