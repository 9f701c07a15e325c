"""The statistics: arrays in, arrays out. Internal; nothing here is public.

Subjects lie along the last axis. An axis before it counts trials, so one trial and a
batch of simulated trials go through the same formulas.
"""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Values = Any  # a number for one trial, an array for a batch
TimeFunction = Callable[[Array], Array]
