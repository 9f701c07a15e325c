"""Bring the estimators of version 0.2.0 to format 3."""

from typing import Any

from rmst_aug.planning._sequential import SequentialPlanner


def upgrade(estimator: Any, state: dict[str, Any]) -> dict[str, Any]:
    if isinstance(estimator, SequentialPlanner):
        state = {"spend_by": "information", "efficacy_at": None, "futility_at": None} | state
    return state
