"""The statistics: arrays in, arrays out. Internal; nothing here is public.

Every estimate is a number with an influence function ψ, a value for each subject. An analysis is
four steps, with a typed value between them:

1. ``estimand`` fits each arm, and gives ``ArmFits``.
2. ``augmentation`` turns those into ``ArmEstimates``, with or without covariates.
3. ``contrasts`` combines the arms, and gives ``Contrasts``.
4. ``hypothesis``, ``multiplicity`` and ``boundaries`` draw the inference.

Subjects lie along the last axis. An axis before it counts trials, so one trial and a
batch of simulated trials go through the same formulas.

An ``event`` array is boolean. With competing events it holds the codes below instead, so
that no routine can be handed the events and miss their causes.
"""

from collections.abc import Callable
from functools import update_wrapper
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Values = Any  # a number for one trial, an array for a batch
TimeFunction = Callable[[Array], Array]

EVENT, COMPETING = 1, 2  # codes of an outcome; 0 is censored
SAME_TIME = 2.5e-7  # times this close, relatively, differ only by float32's rounding
TINY = 1e-300  # keeps 0/0 at 0: wherever it is added to a divisor of 0, the numerator is 0


class StoredFunction:
    """Marks a function that fitted objects hold, so that their pickles need not name its module."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)
