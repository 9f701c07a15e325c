"""The core's form of a study calendar."""

import math
from typing import Any

from rmst_aug._core.calendar import StudyCalendar
from rmst_aug.curves import FollowUp


def calendar_of(censoring: Any) -> StudyCalendar | None:
    """That of a ``FollowUp``; None for any other censoring."""
    if not isinstance(censoring, FollowUp):
        return censoring if isinstance(censoring, StudyCalendar) else None
    pieces = censoring.accrual_rates, censoring.accrual_breaks
    at_rate = math.isinf(censoring.accrual)
    return StudyCalendar(
        censoring.accrual, censoring.follow_up, censoring.dropout, *pieces, at_rate
    )


def check_dropout_count(calendar: StudyCalendar | None, n_arms: int) -> None:
    if calendar and isinstance(calendar.dropout, tuple) and len(calendar.dropout) != n_arms:
        raise ValueError(
            f"dropout has {len(calendar.dropout)} hazards for {n_arms} arms. Give one for all, or "
            "one for each, the control's first."
        )
