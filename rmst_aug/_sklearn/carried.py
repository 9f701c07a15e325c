"""Let a transformer hand its warnings, or a check of the outcome, to the next step of a pipeline.

scikit-learn gives ``transform`` no ``y``. So both travel in the ``attrs`` of the DataFrame that
``transform`` returns. The estimator that receives it reports the warnings, and runs the check.
"""

from collections.abc import Callable
from typing import Any, Self

import pandas as pd

from rmst_aug._inputs.outcome import Outcome
from rmst_aug._warn import add_to_records

_WARNINGS_KEY = "rmst_aug_warnings"
_CHECK_KEY = "rmst_aug_check"


class _CarriedCheck(str):
    """A label that also holds the check.

    pandas copies, compares and saves ``attrs``. To pandas this is plain text, so it is cheap to
    copy, and a saved table holds the label and none of the data behind the check.
    """

    run: Callable[[Outcome], None]

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return str, (str(self),)


def attach_warnings(table: pd.DataFrame, messages: list[str]) -> None:
    """Make the estimator that is fitted to this table list these warnings in its report."""
    table.attrs[_WARNINGS_KEY] = tuple(messages)


def attach_check(table: pd.DataFrame, label: str, check: Callable[[Outcome], None]) -> None:
    """Make the estimator that is fitted to this table call ``check`` with its outcome."""
    carried = _CarriedCheck(label)
    carried.run = check
    table.attrs[_CHECK_KEY] = carried


def receive_attachments(table: Any, outcome: Outcome) -> None:
    """Record any warnings that an earlier step attached to the table, and run any check."""
    attachments = getattr(table, "attrs", {})
    for message in attachments.get(_WARNINGS_KEY, ()):
        add_to_records(message)
    carried = attachments.get(_CHECK_KEY)
    if isinstance(carried, _CarriedCheck):
        carried.run(outcome)
