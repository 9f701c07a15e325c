"""Tell the arms apart, and which is the control, without guessing."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.estimand import members_of
from rmst_aug._inputs.columns import Column, Key, did_you_mean, key_of, plain_repr, show
from rmst_aug._inputs.outcome import Outcome
from rmst_aug.exceptions import NotEstimableError

MOST_ARMS = 20  # in a comparison
MOST_GROUPS = 1000  # each described alone


@dataclass(frozen=True)
class Arms:
    """The labels as the user wrote them, the control's first, and what they mean."""

    labels: tuple[Any, ...]
    keys: tuple[Key, ...]

    def position(self, label: Any) -> int:
        key = key_of(label, yes_no=set(self.keys) == {0.0, 1.0})
        if key not in self.keys:
            raise ValueError(
                f"Unknown arm {show([label])}: use one of {show(self.labels)}."
                f"{did_you_mean(label, self.labels)}"
            )
        return self.keys.index(key)

    def codes(self, outcome: Outcome) -> Array:
        """Each new subject's arm number. They may all be in one arm."""
        column = _arm_column(outcome)
        used = np.unique(column.codes)
        positions = np.zeros(len(column.labels), dtype=np.int16)
        positions[used] = [self.position(column.labels[code]) for code in used]
        return positions[column.codes]

    def members(self, outcome: Outcome) -> Array:
        return members_of(self.codes(outcome), len(self.keys))


def read_groups(outcome: Outcome, most: int = MOST_GROUPS) -> dict[Key, tuple[Any, Array]]:
    """Each arm's label and members, by key."""
    values = None if outcome.arm is None else outcome.arm.values
    if values is not None:
        zero, one = values == 0, values == 1
        if 0 < np.count_nonzero(one) == len(values) - np.count_nonzero(zero) < len(values):
            labels = np.arange(2).astype(values.dtype).tolist()
            return {0.0: (labels[0], zero), 1.0: (labels[1], one)}
    column = _arm_column(outcome)
    if (count := np.count_nonzero(np.bincount(column.codes))) > most:
        raise ValueError(
            f"{column.title} has {count} values ({show(column.labels)}), and the limit is {most}. "
            "Check that it is the column of randomized arms."
        )
    groups: dict[Key, tuple[Any, Array]] = {}
    for code, (label, key) in enumerate(zip(column.labels, column.keys(), strict=True)):
        members = column.codes == code
        if key in groups:
            groups[key] = (groups[key][0], groups[key][1] | members)
        elif members.any():
            groups[key] = (label, members)
    return groups


def read_arms(
    outcome: Outcome, control: Any, *, most: int = MOST_ARMS, needed: bool = True
) -> tuple[Arms, Array]:
    """The control and then the others in order, and who is in each."""
    groups = read_groups(outcome)
    if control is None and not needed:
        control = groups[sorted_keys(groups)[0]][0]
    arms = _in_order({key: label for key, (label, _) in groups.items()}, control, most)
    return arms, np.array([groups[key][1] for key in arms.keys])


def read_simulated_arms(outcomes: list[Outcome], control: Any) -> tuple[tuple[Any, ...], Array]:
    """The labels and arm numbers of a batch of trials, any of which may lack an arm by chance."""
    trials = [read_groups(outcome) for outcome in outcomes]
    groups = {key: label for trial in trials for key, (label, _) in trial.items()}
    codes = np.zeros((len(outcomes), len(outcomes[0])), dtype=np.int8)
    if len(groups) == 1:
        return (0, 1), codes
    arms = _in_order(groups, control, MOST_ARMS)
    for row, trial in zip(codes, trials, strict=True):
        for key, (_, members) in trial.items():
            row[members] = arms.keys.index(key)
    return arms.labels, codes


def _in_order(groups: dict[Key, Any], control: Any, most: int) -> Arms:
    labels = list(groups.values())
    if len(groups) == 1:
        raise NotEstimableError(
            f"The arm has one class only, {show(labels)}, and a comparison needs two arms. "
            "Include both, or use restricted_mean for one group's estimate."
        )
    if len(groups) > MOST_ARMS:
        raise ValueError(
            f"The arm has {len(groups)} values ({show(labels)}), and the limit is {MOST_ARMS} "
            "arms. Check that it is the column of randomized arms."
        )
    if len(groups) > most:
        raise ValueError(
            f"There are {len(groups)} arms ({show(labels)}), and this test compares two. Use "
            "MultiArmRMST, or keep the two that the protocol names with df[df[arm].isin([...])]."
        )
    is_flag = set(groups) == {0.0, 1.0}
    if is_flag and control is None:
        return Arms((groups[0.0], groups[1.0]), (0.0, 1.0))
    choices = " or ".join(f"control={label!r}" for label in labels)
    if control is None and set(groups) != set(map(float, range(len(groups)))):
        raise ValueError(f"The arms are {show(labels)}. Say which is the control arm: {choices}.")
    control_key = 0.0 if control is None else key_of(control, yes_no=is_flag)
    if control_key not in groups:
        raise ValueError(
            f"control={plain_repr(control)} is not one of the arms. Use {choices}."
            f"{did_you_mean(control, labels)}"
        )
    keys = (control_key, *sorted_keys(set(groups) - {control_key}))
    return Arms(tuple(groups[key] for key in keys), keys)


def read_two_arms(outcome: Outcome, control: Any) -> tuple[Arms, Array]:
    return read_arms(outcome, control, most=2)


def sorted_keys(keys: Iterable[Key]) -> list[Key]:
    """Numbers in order, then text in order."""
    return sorted(keys, key=lambda key: (isinstance(key, str), key))


def _arm_column(outcome: Outcome) -> Column:
    if outcome.arm is None:
        raise ValueError(
            "y has no arm, and the analysis compares two. Build it with "
            'make_outcome(time, event, arm=df["arm"]), or give the DataFrame an "arm" column.'
        )
    return outcome.arm.as_labels()
