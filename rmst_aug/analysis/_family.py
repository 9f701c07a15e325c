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

# The joint normal probabilities become slow and less accurate as the comparisons increase.
MOST_CONTRASTS = 50


@dataclass(frozen=True)
class Family:
    """The comparisons whose type I error is controlled together.

    ``index`` labels them, by (arm, versus) or by the user's names. Each row of ``weights`` is one
    comparison. ``multiplicity`` is "single-step", "step-down", or None for no adjustment.
    """

    index: pd.Index
    weights: Array  # (comparisons, arms)
    multiplicity: str | None

    @classmethod
    def of(cls, analysis: Any, arms: Arms) -> "Family":
        """Return the comparisons that a ``MultiArmRMST`` asks for among these arms."""
        contrasts = analysis.contrasts
        multiplicity = analysis.multiplicity
        identity = np.eye(len(arms.keys))
        if multiplicity is not None:
            check_option("multiplicity, unless None,", multiplicity, ("single-step", "step-down"))
        if isinstance(contrasts, Mapping) and contrasts:
            index = pd.Index(list(contrasts), name="contrast", tupleize_cols=False)
            weights = [_weights(name, numbers, arms) for name, numbers in contrasts.items()]
        else:
            check_option("contrasts, unless a dict of weights,", contrasts, ("control", "pairs"))
            if contrasts == "pairs":
                pairs = list(combinations(range(len(identity)), 2))
            else:
                pairs = [(0, arm) for arm in range(1, len(identity))]
            named = [(arms.labels[arm], arms.labels[versus]) for versus, arm in pairs]
            index = pd.MultiIndex.from_tuples(named, names=["arm", "versus"])
            weights = [identity[arm] - identity[versus] for versus, arm in pairs]
        if len(weights) > MOST_CONTRASTS:
            raise ValueError(
                f"contrasts gives {len(weights)} comparisons, and the limit is {MOST_CONTRASTS}. "
                "Use "
                'contrasts="control", or name those that matter.'
            )
        return cls(index, np.array(weights), multiplicity)

    @property
    def titles(self) -> list[str]:
        """Return each comparison's name for a report, such as "high − placebo"."""
        if isinstance(self.index, pd.MultiIndex):
            return [f"{arm} − {versus}" for arm, versus in self.index]
        return list(map(str, self.index))


@dataclass(frozen=True)
class MultiArmResult:
    """The arms' estimates, the comparisons to test, and the p-value that all arms are equal."""

    comparison: AnalysisResult
    family: Family
    global_p_value: float

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.comparison.warnings

    def tested(self, method: str) -> tuple[Contrasts, Adjusted]:
        """Return the comparisons, with their adjusted p-values and critical value.

        ``method`` is "augmented" or "unadjusted". The adjustment for multiplicity is slow, so it is
        computed once for each method.
        """
        settings, family = self.comparison.settings, self.family
        contrasts_of_arms = settings.contrast(getattr(self.comparison, method), family.weights)
        if method not in self._adjusted:
            self._adjusted[method] = adjust(
                settings.hypothesis, contrasts_of_arms, family.multiplicity
            )
        return contrasts_of_arms, self._adjusted[method]

    @cached_property
    def _adjusted(self) -> dict[str, Adjusted]:
        """Return the cache of multiplicity adjustments, by method. It is not pickled."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_adjusted"}


def stated_allocation(analysis: Any, arms: Arms) -> Array | None:
    """Return each arm's probability in the order of ``arms``, or None if none was stated."""
    allocation = analysis.allocation
    if allocation is None and analysis.treated_fraction is None:
        return None
    numbered = set(arms.keys) == set(range(len(arms.keys)))  # Then a default index is labels too.
    if has_labels(allocation) or (numbered and isinstance(allocation, pd.Series)):
        allocation = _by_arm("allocation", allocation, arms)
        if missing := [arms.labels[arm] for arm in np.flatnonzero(allocation == 0)]:
            raise ValueError(
                f"allocation gives no part to {show(missing)}. Give every arm a number above 0."
            )
    return check_allocation(allocation, len(arms.keys), analysis.treated_fraction)


def _by_arm(name: str, numbers: Mapping[Any, Any] | pd.Series, arms: Arms) -> Array:
    """Return numbers that are keyed by arm label as an array in the order of ``arms``.

    An arm that is not named gets 0. ``name`` says what the numbers are, for error messages.
    """
    values: dict[int, float] = {}
    for label, value in numbers.items():
        if (arm := arms.position(label)) in values:
            raise ValueError(f"{name} names arm {show([label])} twice. Give it one number.")
        values[arm] = check_number(f"The number for arm {show([label])}", value)
    return np.array([values.get(arm, 0.0) for arm in range(len(arms.keys))])


def _weights(name: Any, numbers: Any, arms: Arms) -> Array:
    """Return the user's contrast ``name`` as a weight for each arm; the weights must add to 0."""
    if not isinstance(numbers, Mapping | pd.Series):
        check_numbers(f"contrast {name!r}", numbers)
        raise ValueError(
            f"Contrast {name!r} must say which arm has which weight, as in "
            f"{{{arms.labels[1]!r}: 1, {arms.labels[0]!r}: -1}}."
        )
    weights = _by_arm(f"Contrast {name!r}", numbers, arms)
    if not weights.any() or abs(weights.sum()) > 1e-9 * np.abs(weights).sum():
        raise ValueError(
            f"The weights of contrast {name!r} add to {weights.sum():g}. They must add to 0, and "
            "not all be 0; write thirds as 1/3. For one arm's RMST, see arm_summary()."
        )
    return weights
