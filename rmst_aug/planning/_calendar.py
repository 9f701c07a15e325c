"""Convert the public ``FollowUp`` to the ``StudyCalendar`` with which the formulas compute."""

import math
from typing import Any

from rmst_aug._core.calendar import StudyCalendar
from rmst_aug.curves import FollowUp


def calendar_of(censoring: Any) -> StudyCalendar | None:
    """Return the study calendar of a ``FollowUp``, or None for any other kind of censoring.

    A ``StudyCalendar`` is returned unchanged.
    """
    if isinstance(censoring, StudyCalendar):
        return censoring
    if not isinstance(censoring, FollowUp):
        return None
    return StudyCalendar(
        accrual=censoring.accrual,
        follow_up=censoring.follow_up,
        dropout=censoring.dropout,
        rates=censoring.accrual_rates,
        breaks=censoring.accrual_breaks,
        at_rate=math.isinf(censoring.accrual),  # FollowUp.at_rate leaves the period open
    )


def check_dropout_count(calendar: StudyCalendar | None, n_arms: int) -> None:
    """Raise if the calendar lists a dropout hazard by arm, but not for ``n_arms`` arms."""
    if calendar and isinstance(calendar.dropout, tuple) and len(calendar.dropout) != n_arms:
        raise ValueError(
            f"dropout has {len(calendar.dropout)} hazards for {n_arms} arms. Give one hazard for "
            "all the arms, or one for each arm, the control's first."
        )
