"""The comparisons that a multi-arm trial makes."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core import Array
from rmst_aug._core.contrasts import Contrasts
from rmst_aug._core.multiplicity import Adjusted, adjust
from rmst_aug._inputs.arms import Arms
from rmst_aug._inputs.columns import show
from rmst_aug._inputs.parameters import (
    check_allocation,
    check_number,
    check_numbers,
    check_option,
    has_labels,
)
from rmst_aug.analysis._comparison import AnalysisResult

MOST_CONTRASTS = 50


@dataclass(frozen=True)
class Family:
    index: pd.Index
    weights: Array  # (comparisons, arms)
    multiplicity: str | None

    @classmethod
    def of(cls, analysis: Any, arms: Arms) -> "Family":
        contrasts = analysis.contrasts
        multiplicity = analysis.multiplicity
        unit = np.eye(len(arms.keys))
        if multiplicity is not None:
            check_option("multiplicity, unless None,", multiplicity, ("single-step", "step-down"))
        if isinstance(contrasts, Mapping) and contrasts:
            index = pd.Index(list(contrasts), name="contrast", tupleize_cols=False)
            weights = [_weights(name, given, arms) for name, given in contrasts.items()]
        else:
            check_option("contrasts, unless a dict of weights,", contrasts, ("control", "pairs"))
            pairs = [
                p for p in combinations(range(len(unit)), 2) if contrasts == "pairs" or not p[0]
            ]
            named = [(arms.labels[arm], arms.labels[versus]) for versus, arm in pairs]
            index = pd.MultiIndex.from_tuples(named, names=["arm", "versus"])
            weights = [unit[arm] - unit[versus] for versus, arm in pairs]
        if len(weights) > MOST_CONTRASTS:
            raise ValueError(
                f"That makes {len(weights)} comparisons, and the limit is {MOST_CONTRASTS}. Use "
                'contrasts="control", or name those that matter.'
            )
        return cls(index, np.array(weights), multiplicity)

    @property
    def titles(self) -> list[str]:
        if isinstance(self.index, pd.MultiIndex):
            return [f"{arm} − {versus}" for arm, versus in self.index]
        return list(map(str, self.index))


@dataclass(frozen=True)
class MultiArmResult:
    """What a multi-arm analysis found."""

    comparison: AnalysisResult
    family: Family
    global_p_value: float

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.comparison.warnings

    def tested(self, method: str) -> tuple[Contrasts, Adjusted]:
        """The comparisons by that method. Their adjustment is slow, so it is kept."""
        settings, family = self.comparison.settings, self.family
        found = settings.contrast(getattr(self.comparison, method), family.weights)
        if method not in self._adjusted:
            self._adjusted[method] = adjust(settings.hypothesis, found, family.multiplicity)
        return found, self._adjusted[method]

    @cached_property
    def _adjusted(self) -> dict[str, Adjusted]:
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_adjusted"}


def stated_allocation(analysis: Any, arms: Arms) -> Array | None:
    """The probability of each arm, if the analysis states it."""
    allocation = analysis.allocation
    if allocation is None and analysis.treated_fraction is None:
        return None
    numbered = set(arms.keys) == set(range(len(arms.keys)))  # so a default index names them too
    if has_labels(allocation) or (numbered and isinstance(allocation, pd.Series)):
        allocation = _by_arm("allocation", allocation, arms)
        if missing := [arms.labels[arm] for arm in np.flatnonzero(allocation == 0)]:
            raise ValueError(
                f"allocation gives no part to {show(missing)}. Give every arm a number above 0."
            )
    return check_allocation(allocation, len(arms.keys), analysis.treated_fraction)


def _by_arm(name: str, given: Mapping[Any, Any] | pd.Series, arms: Arms) -> Array:
    values: dict[int, float] = {}
    for label, value in given.items():
        if (arm := arms.position(label)) in values:
            raise ValueError(f"{name} names arm {show([label])} twice. Give it one number.")
        values[arm] = check_number(f"The number for arm {show([label])}", value)
    return np.array([values.get(arm, 0.0) for arm in range(len(arms.keys))])


def _weights(name: Any, given: Any, arms: Arms) -> Array:
    if not isinstance(given, Mapping | pd.Series):
        check_numbers(f"contrast {name!r}", given)
        raise ValueError(
            f"Contrast {name!r} must say which arm has which weight, as in "
            f"{{{arms.labels[1]!r}: 1, {arms.labels[0]!r}: -1}}."
        )
    weights = _by_arm(f"Contrast {name!r}", given, arms)
    if not weights.any() or abs(weights.sum()) > 1e-9 * np.abs(weights).sum():
        raise ValueError(
            f"The weights of contrast {name!r} add to {weights.sum():g}. They must add to 0, and "
            "not all be 0; write thirds as 1/3. For one arm's RMST, see arm_summary()."
        )
    return weights
