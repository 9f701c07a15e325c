"""The schemes that assign arms, in simulated trials and in re-randomized real ones."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.assignment import Minimizer
from rmst_aug._inputs.parameters import (
    check_count,
    check_flag,
    check_number,
    check_numbers,
    check_option,
)

Factor = tuple[Array, int]  # each subject's level, and the number of levels
_WHOLE_RATIO = "Give the allocation as a ratio of small whole numbers, or write thirds as 1/3."


@dataclass(frozen=True)
class StratifiedBlocks:
    """Permuted blocks within each combination of some covariates' levels.

    Parameters
    ----------
    by : sequence of str, or dict, default=()
        Names of categorical or 0/1 covariates; or a dict from each name to its cut points,
        with None for one that needs no cutting. A value at a cut point goes below it.
        Empty means blocks without strata.
    block_size : int, default=4
        It must split into whole numbers at the trial's allocation.
    as_covariate : bool, default=True
        In a simulation, add the joint strata to the covariates, as the categorical
        ``"stratum"``. Without them the test is conservative.

    Examples
    --------
    >>> from rmst_aug.simulation import StratifiedBlocks, paper_scenario
    >>> blocks = StratifiedBlocks({"V1": [0], "V2": [0]})
    >>> X, y = paper_scenario("1a", randomization=blocks).sample(200, random_state=0)
    >>> list(X.columns)
    ['V1', 'V2', 'stratum']
    """

    by: Sequence[str] | Mapping[str, Any] = ()
    _: KW_ONLY
    block_size: int = 4
    as_covariate: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(
            self, "block_size", check_count("block_size", self.block_size, 2, 10_000)
        )
        check_flag("as_covariate", self.as_covariate)


@dataclass(frozen=True)
class Minimization:
    """Pocock and Simon's minimization, which balances the arms within each factor's levels.

    The preferred arm is the one that least raises the sum, over the factors, of the imbalance
    within the subject's own level. Ties fall at random. Unequal arms are made by merging
    equal virtual ones, three for 2:1, so that every subject has the planned probability.

    Parameters
    ----------
    by : sequence of str, or dict
        The factors, as in ``StratifiedBlocks``.
    probability : float, default=0.8
        The probability of the preferred arm, from 0.5 to 1. The others share the rest equally.
    imbalance : {"range", "variance"}, default="range"
        The measure of imbalance among the arms' counts in a level.
    as_covariate : bool, default=True
        In a simulation, add each factor that has cut points to the covariates, as the
        categorical ``"<name>_level"``. The other factors are covariates already.

    Examples
    --------
    >>> from rmst_aug.simulation import Minimization, paper_scenario
    >>> scheme = Minimization({"V1": [0], "V2": [-1, 1]})
    >>> X, y = paper_scenario("1a", randomization=scheme).sample(200, random_state=0)
    >>> list(X.columns)
    ['V1', 'V2', 'V1_level', 'V2_level']
    """

    by: Sequence[str] | Mapping[str, Any]
    _: KW_ONLY
    probability: float = 0.8
    imbalance: str = "range"
    as_covariate: bool = True

    def __post_init__(self) -> None:
        if self.by is None or not cut_points(self):
            raise ValueError('Minimization needs a factor to balance, as in by=["site", "stage"].')
        if not 0.5 <= check_number("probability", self.probability) <= 1:
            raise ValueError(
                "probability, that of the arm that best balances the factors, must be from "
                f"0.5 to 1, but is {self.probability!r}."
            )
        check_option("imbalance", self.imbalance, ("range", "variance"))
        check_flag("as_covariate", self.as_covariate)


Scheme = StratifiedBlocks | Minimization


def cut_points(scheme: Scheme) -> dict[str, Any]:
    """Each factor's name, with its cut points or None."""
    if isinstance(scheme.by, Mapping):
        return dict(scheme.by)
    return dict.fromkeys([scheme.by] if isinstance(scheme.by, str) else scheme.by)


def factor_of(name: str, values: Array, n_levels: int | None, cuts: Any, hint: str = "") -> Factor:
    """A column as a factor. With ``n_levels`` it is categorical, and ``values`` are its codes."""
    if n_levels is not None:
        if cuts is not None:
            raise ValueError(f"{name!r} is categorical, so give None for its cut points.")
        return values, n_levels
    if cuts is not None:
        points = np.unique(check_numbers(f"the cut points of {name!r}", cuts))
        return np.searchsorted(points, values), points.size + 1
    if np.isin(values, (0, 1)).all():
        return values.astype(int), 2
    raise ValueError(
        f"{name!r} is numeric, so strata need cut points: by={{{name!r}: [...]}}.{hint}"
    )


def stacked_levels(factors: Sequence[Factor]) -> Array:
    """The factors' levels in one numbering, as a ``Minimizer`` takes them."""
    firsts = np.cumsum([0, *(count for _, count in factors[:-1])])
    return np.stack([codes.T + first for (codes, _), first in zip(factors, firsts, strict=True)], 1)


def block_of(blocks: StratifiedBlocks, allocation: Array) -> Array:
    """The arms in one block, the control's last."""
    if not _whole(blocks.block_size * allocation):
        remedy = _WHOLE_RATIO
        if least := _smallest_block(allocation):
            remedy = f"Use a multiple of {least}, such as block_size={2 * least}."
        raise ValueError(
            f"A block of {blocks.block_size} cannot hold {_stated(allocation)} in whole subjects. "
            f"{remedy}"
        )
    return _arms_in(blocks.block_size, allocation)


def minimizer_of(scheme: Minimization, allocation: Array) -> Minimizer:
    if not (size := _smallest_block(allocation)):
        raise ValueError(
            f"Minimization cannot make {_stated(allocation)} from equal virtual arms. "
            f"{_WHOLE_RATIO}"
        )
    return Minimizer(_arms_in(size, allocation), scheme.probability, scheme.imbalance == "range")


def _arms_in(size: int, allocation: Array) -> Array:
    counts = (size * allocation).round().astype(int)
    return np.repeat(np.arange(len(allocation), dtype=np.int8), counts)[::-1]


def _smallest_block(allocation: Array) -> int | None:
    return next((size for size in range(2, 51) if _whole(size * allocation)), None)


def _whole(counts: Array) -> bool:
    return bool(np.abs(counts - counts.round()).max() <= 1e-9)


def _stated(allocation: Array) -> str:
    return f"treated_fraction={allocation[1]:g}" if len(allocation) == 2 else "that allocation"
