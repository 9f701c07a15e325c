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

# A column with more values than these is probably not the arm. The first limit is for arms that are
# compared, and the second for groups that are each described alone.
MOST_ARMS = 20
MOST_GROUPS = 1000


@dataclass(frozen=True)
class Arms:
    """The arms of a trial, numbered from 0 with the control first.

    ``labels`` are as the user wrote them, and ``keys`` are what they mean (see ``key_of``).
    """

    labels: tuple[Any, ...]
    keys: tuple[Key, ...]

    def position(self, label: Any) -> int:
        """Return the number of the arm with this label, or raise if there is none."""
        key = key_of(label, yes_no=set(self.keys) == {0.0, 1.0})
        if key not in self.keys:
            raise ValueError(
                f"Unknown arm {show([label])}: use one of {show(self.labels)}."
                f"{did_you_mean(label, self.labels)}"
            )
        return self.keys.index(key)

    def codes(self, outcome: Outcome) -> Array:
        """Return each subject's arm number, with shape (n,). New data may lack some of the arms."""
        column = _arm_column(outcome)
        used = np.unique(column.codes)
        positions = np.zeros(len(column.labels), dtype=np.int16)
        positions[used] = [self.position(column.labels[code]) for code in used]
        return positions[column.codes]

    def members(self, outcome: Outcome) -> Array:
        """Return whether each subject is in each arm, as booleans of shape (arms, n)."""
        return members_of(self.codes(outcome), len(self.keys))


def read_groups(outcome: Outcome, most: int = MOST_GROUPS) -> dict[Key, tuple[Any, Array]]:
    """Return, under each arm's key, its label and a mask of shape (n,) of its subjects.

    Labels with one meaning, such as 1 and "1", form one arm. More than ``most`` labels are refused.
    """
    values = None if outcome.arm is None else outcome.arm.values
    if values is not None:
        zero, one = values == 0, values == 1
        n_zero, n_one = np.count_nonzero(zero), np.count_nonzero(one)
        if n_zero and n_one and n_zero + n_one == len(values):  # the fast path, for a 0/1 arm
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
    """Return the arms with the control first, and their members as booleans of shape (arms, n).

    ``control`` is the control's label, and ``most`` is the largest number of arms allowed. With
    ``needed=False`` the caller does not care which arm is the control, so it may be None, and the
    first arm in sorted order is taken.
    """
    groups = read_groups(outcome)
    if control is None and not needed:
        control = groups[sorted_keys(groups)[0]][0]
    arms = _in_order({key: label for key, (label, _) in groups.items()}, control, most)
    return arms, np.array([groups[key][1] for key in arms.keys])


def read_simulated_arms(outcomes: list[Outcome], control: Any) -> tuple[tuple[Any, ...], Array]:
    """Return the arms' labels, and each subject's arm number with shape (trials, n).

    The arms are collected over the whole batch, because one trial may lack an arm by chance. If the
    batch has only one arm, every subject gets the number 0.
    """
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
    """Return the arms with the control first and the others sorted. ``groups`` maps keys to labels.

    ``control`` may be None only if the arms are 0, 1, 2, … or no and yes. Arm 0 is then the
    control.
    """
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
    """Return what ``read_arms`` does, or raise if there are more than two arms."""
    return read_arms(outcome, control, most=2)


def sorted_keys(keys: Iterable[Key]) -> list[Key]:
    """Return the keys in order, with numbers before text."""
    return sorted(keys, key=lambda key: (isinstance(key, str), key))


def _arm_column(outcome: Outcome) -> Column:
    """Return the outcome's arm as codes and labels, or raise if y has no arm."""
    if outcome.arm is None:
        raise ValueError(
            "y has no arm, and the analysis compares two. Build it with "
            'make_outcome(time, event, arm=df["arm"]), or give the DataFrame an "arm" column.'
        )
    return outcome.arm.as_labels()
