"""Let a transformer hand a check to the next step of a pipeline, which also has the outcome.

scikit-learn gives ``transform`` no ``y``. So the check travels in the ``attrs`` of the DataFrame
that ``transform`` returns, and the estimator that receives the DataFrame runs it.
"""

from collections.abc import Callable
from typing import Any, Self

import pandas as pd

from rmst_aug._inputs.outcome import Outcome

_KEY = "rmst_aug_check"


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


def attach_check(table: pd.DataFrame, label: str, check: Callable[[Outcome], None]) -> None:
    """Make the estimator that is fitted to this table call ``check`` with its outcome."""
    carried = _CarriedCheck(label)
    carried.run = check
    table.attrs[_KEY] = carried


def run_attached_check(table: Any, outcome: Outcome) -> None:
    """Run the check that an earlier step attached to the table, if there is one."""
    carried = getattr(table, "attrs", {}).get(_KEY)
    if isinstance(carried, _CarriedCheck):
        carried.run(outcome)
