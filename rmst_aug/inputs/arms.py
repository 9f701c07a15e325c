"""Tell the treated arm from the control arm, without guessing."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rmst_aug.core import Array
from rmst_aug.exceptions import NotEstimableError
from rmst_aug.inputs.columns import Column, Key, key_of, show
from rmst_aug.inputs.outcome import Outcome


@dataclass(frozen=True)
class Arms:
    """The (control, treated) labels as the user wrote them, and what they mean."""

    labels: tuple[Any, Any]
    keys: tuple[Key, Key]

    def position(self, label: Any) -> int:
        key = key_of(label, yes_no=set(self.keys) == {0.0, 1.0})
        if key not in self.keys:
            raise ValueError(f"Unknown arm {show([label])}: use one of {show(self.labels)}.")
        return self.keys.index(key)

    def treated(self, outcome: Outcome) -> Array:
        """Who is treated among new subjects, who may all be in one arm."""
        column = _arm_column(outcome)
        used = np.unique(column.codes)
        flags = np.zeros(len(column.labels), dtype=bool)
        flags[used] = [self.position(column.labels[code]) for code in used]
        return flags[column.codes]


def read_groups(outcome: Outcome) -> dict[Key, tuple[Any, Array]]:
    """Each arm's label and members, by key."""
    values = None if outcome.arm is None else outcome.arm.values
    if values is not None:
        zero, one = values == 0, values == 1
        if 0 < np.count_nonzero(one) == len(values) - np.count_nonzero(zero) < len(values):
            labels = np.arange(2).astype(values.dtype).tolist()
            return {0.0: (labels[0], zero), 1.0: (labels[1], one)}
    column = _arm_column(outcome)
    groups: dict[Key, tuple[Any, Array]] = {}
    for code, (label, key) in enumerate(zip(column.labels, column.keys(), strict=True)):
        members = column.codes == code
        if key in groups:
            groups[key] = (groups[key][0], groups[key][1] | members)
        elif members.any():
            groups[key] = (label, members)
    return groups


def read_arms(outcome: Outcome, control: Any) -> tuple[Arms, Array]:
    """The two arms of a trial, and who is treated."""
    groups = read_groups(outcome)
    labels = [label for label, _ in groups.values()]
    if len(groups) == 1:
        raise NotEstimableError(
            f"The arm has one class only, {show(labels)}, and a comparison needs two arms. "
            "Include both, or use RMSTPowerPlanner for the data of one."
        )
    if len(groups) > 2:
        raise ValueError(
            f"There are {len(groups)} arms ({show(labels)}), and the test compares two. Keep "
            f"two of them, as in df[df[arm].isin([{show(labels[:2])}])]."
        )
    is_flag = set(groups) == {0.0, 1.0}
    if control is None and not is_flag:
        raise ValueError(
            f"The arms are {show(labels)}. Say which is the control arm, with "
            f"control={labels[0]!r} or control={labels[1]!r}."
        )
    control_key = 0.0 if control is None else key_of(control, yes_no=is_flag)
    if control_key not in groups:
        raise ValueError(
            f"control={control!r} is not one of the arms. Use control={labels[0]!r} or "
            f"control={labels[1]!r}."
        )
    (treated_key,) = set(groups) - {control_key}
    arms = Arms((groups[control_key][0], groups[treated_key][0]), (control_key, treated_key))
    return arms, groups[treated_key][1]


def read_treated(outcome: Outcome, control: Any) -> Array:
    """Who is treated in a simulated trial. If chance gave one arm, nobody is."""
    try:
        return read_arms(outcome, control)[1]
    except NotEstimableError:
        return np.zeros(len(outcome), dtype=bool)


def _arm_column(outcome: Outcome) -> Column:
    if outcome.arm is None:
        raise ValueError(
            "y has no arm, and the analysis compares two. Build it with "
            'make_outcome(time, event, arm=df["arm"]), or give the DataFrame an "arm" column.'
        )
    return outcome.arm.as_labels()
