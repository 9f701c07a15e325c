"""The schemes that assign arms, in simulated trials and in re-randomized real ones."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core import Array
from rmst_aug._core.assignment import Minimizer
from rmst_aug._inputs.columns import did_you_mean, plain_repr, show
from rmst_aug._inputs.parameters import (
    check_count,
    check_flag,
    check_number,
    check_numbers,
    check_option,
)
from rmst_aug._text.markdown import joined
from rmst_aug._warn import warn
from rmst_aug.exceptions import RMSTWarning

Factor = tuple[Array, int]  # each subject's level, and the number of levels
_LARGEST_BLOCK = 10_000  # Far above any real block, so a larger size is a mistake.
_WHOLE_RATIO = "Give the allocation as a ratio of small whole numbers, or write thirds as 1/3."


@dataclass(frozen=True)
class StratifiedBlocks:
    """Permuted blocks within each combination of some covariates' levels.

    Parameters
    ----------
    by : sequence of str, or dict, default=()
        Names of categorical or 0/1 covariates; or a dict from each name to its cut points,
        with None for one that needs no cutting. A value at a cut point goes below it.
        Cut points that leave everyone in one level are refused. Empty means blocks without
        strata.
    block_size : int or sequence of int, default=4
        With a list, such as ``[4, 6]``, each block's size is drawn from the list with equal
        probability; a size that is listed twice is twice as likely. Every size must split
        into whole numbers at the trial's allocation.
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
    block_size: int | Sequence[int] = 4
    as_covariate: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "block_size", _read_block_size(self.block_size))
        check_flag("as_covariate", self.as_covariate)


@dataclass(frozen=True)
class Minimization:
    """Pocock and Simon's minimization, which balances the arms within each factor's levels.

    The preferred arm is the one that least raises the weighted sum, over the factors, of the
    imbalance within the subject's own level. Ties are broken at random. Unequal arms are made by
    merging equal virtual ones, three for 2:1, so that every subject has the planned probability.

    Parameters
    ----------
    by : sequence of str, or dict
        The factors, as in ``StratifiedBlocks``. A dict holds cut points, and not weights.
    weights : dict, default=None
        A positive weight for every factor, by name, such as ``{"ecog": 2, "sex": 1}``. Only
        their ratios matter. None weights the factors equally.
    probability : float, default=0.8
        The probability of the preferred arm, from 0.5 to 1. The others share the rest equally.
    imbalance : {"range", "variance"}, default="range"
        The measure of imbalance among the arms' counts in a level.
    as_covariate : bool, default=True
        In a simulation, add each factor that has cut points to the covariates, as the
        categorical ``"<name>_level"``. The other factors are covariates already.

    References
    ----------
    Pocock and Simon (1975). Biometrics 31, 103-115.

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
    weights: Mapping[str, float] | None = None
    probability: float = 0.8
    imbalance: str = "range"
    as_covariate: bool = True

    def __post_init__(self) -> None:
        if self.by is None or not cut_points(self):
            raise ValueError('Minimization needs a factor to balance, as in by=["site", "stage"].')
        names = list(cut_points(self))
        if isinstance(self.by, list | tuple) and len(self.by) > len(names):
            warn(
                f"by names a factor more than once ({show(self.by)}), but each factor counts once.",
                RMSTWarning,
                remedy="To give a factor more weight, use weights=.",
            )
        if self.weights is not None:
            object.__setattr__(self, "weights", _read_weights(self.weights, names))
        if not 0.5 <= check_number("probability", self.probability) <= 1:
            raise ValueError(
                "probability, that of the arm that best balances the factors, must be from "
                f"0.5 to 1, but is {plain_repr(self.probability)}."
            )
        check_option("imbalance", self.imbalance, ("range", "variance"))
        check_flag("as_covariate", self.as_covariate)


Scheme = StratifiedBlocks | Minimization


def _read_block_size(block_size: Any) -> int | tuple[int, ...]:
    """Return the checked block size, or a tuple of sizes if several were given."""
    if not isinstance(block_size, list | tuple | range | pd.Series) and not np.ndim(block_size):
        name = "block_size, unless it is a list of sizes such as [4, 6],"
        return check_count(name, block_size, 2, _LARGEST_BLOCK)
    if not len(block_size):
        raise ValueError("block_size is empty. Give one size, or a list of sizes such as [4, 6].")
    return tuple(check_count("Each block_size", size, 2, _LARGEST_BLOCK) for size in block_size)


def _read_weights(weights: Any, names: list[str]) -> dict[str, float]:
    """Return a copy of the weights, in the order of the factors' ``names``."""
    example = f"weights={dict.fromkeys(names, 1) | {names[0]: 2}}"
    if not isinstance(weights, Mapping | pd.Series):
        raise ValueError(
            f"weights must be a dict from each factor's name to its weight, as in {example}, "
            f"but is {weights!r}."
        )
    by_name = dict(weights.items())
    if unknown := [name for name in by_name if name not in names]:
        raise ValueError(
            f"weights names {show(unknown)}, but the factors in by are {show(names)}. Give a "
            f"weight for each of those, and for no other.{did_you_mean(unknown[0], names)}"
        )
    if missing := [name for name in names if name not in by_name]:
        raise ValueError(
            f"weights has no weight for {show(missing)}. Give one for every factor, as in "
            f"{example}."
        )
    return {name: check_number(f"The weight of {name!r}", by_name[name], 0) for name in names}


def block_sizes(scheme: StratifiedBlocks) -> tuple[int, ...]:
    """Return the sizes from which each block's size is drawn."""
    return (scheme.block_size,) if isinstance(scheme.block_size, int) else tuple(scheme.block_size)


def describe_sizes(scheme: StratifiedBlocks) -> str:
    """Return the block sizes in words, such as "4" or "4, 6 or 8"."""
    return joined(list(map(str, block_sizes(scheme)))).replace(" and ", " or ")


def cut_points(scheme: Scheme) -> dict[str, Any]:
    """Return a dict from each factor's name to its cut points, or to None if it has none."""
    if isinstance(scheme.by, Mapping):
        return dict(scheme.by)
    return dict.fromkeys([scheme.by] if isinstance(scheme.by, str) else scheme.by)


def sorted_cuts(name: str, cuts: Any) -> Array:
    """Return a factor's cut points, checked, in order and each once."""
    return np.unique(check_numbers(f"the cut points of {name!r}", cuts))


def describe_unsplit(scheme: Scheme, name: str, values: Array) -> str:
    """Return the message for a factor whose cut points leave every subject in one level."""
    points = ", ".join(f"{point:g}" for point in sorted_cuts(name, cut_points(scheme)[name]))
    return (
        f"The cut points of {name!r} ({points or 'none'}) leave every subject in one level, since "
        f"its values run from {values.min():g} to {values.max():g} and a value at a cut point "
        f"goes below it. {_what_by_holds(scheme)} Otherwise, give cut points that divide the "
        "values, or None for a categorical or 0/1 factor."
    )


def _what_by_holds(scheme: Scheme) -> str:
    """Return a hint for a user who may have put block sizes or weights in the argument ``by``."""
    if isinstance(scheme, StratifiedBlocks):
        return "The numbers in by are cut points; the size of a block goes in block_size=."
    names = list(cut_points(scheme))
    weights = "{...}"
    if all(isinstance(cuts, int | float) and cuts > 0 for cuts in cut_points(scheme).values()):
        weights = repr(cut_points(scheme))
    return (
        "The numbers in by are cut points; if you meant weights, write "
        f"Minimization({names}, weights={weights})."
    )


def factor_of(
    scheme: Scheme, name: str, values: Array, n_levels: int | None, hint: str = ""
) -> Factor:
    """Return each subject's level of the factor ``name``, and the number of levels.

    If ``n_levels`` is given, the column is categorical and ``values`` holds its codes. Otherwise
    the column is cut at the scheme's cut points, or must be 0/1. ``hint`` is added to the error for
    a numeric column with no cut points.
    """
    cuts = cut_points(scheme)[name]
    if n_levels is not None:
        if cuts is not None:
            raise ValueError(
                f"{name!r} is categorical, so give None for its cut points. "
                f"{_what_by_holds(scheme)}"
            )
        return values, n_levels
    if cuts is not None:
        points = sorted_cuts(name, cuts)
        return np.searchsorted(points, values), points.size + 1
    if np.isin(values, (0, 1)).all():
        return values.astype(int), 2
    raise ValueError(
        f"{name!r} is numeric, so strata need cut points: by={{{name!r}: [...]}}.{hint}"
    )


def stacked_levels(factors: Sequence[Factor]) -> Array:
    """Return the factors' levels, numbered so that no two factors share a number.

    A ``Minimizer`` takes this form. The shape is (subjects, factors) for one trial, and (subjects,
    factors, trials) for a batch.
    """
    offsets = np.cumsum([0, *(count for _, count in factors[:-1])])
    return np.stack(
        [codes.T + offset for (codes, _), offset in zip(factors, offsets, strict=True)], 1
    )


def blocks_of(scheme: StratifiedBlocks, allocation: Array) -> tuple[Array, ...]:
    """Return the arms in one block of each of the scheme's sizes, the control's last."""
    sizes = block_sizes(scheme)
    if unusable_sizes := [
        str(size) for size in dict.fromkeys(sizes) if not _whole(size * allocation)
    ]:
        remedy = _WHOLE_RATIO
        if (smallest := _smallest_block(allocation)) and len(sizes) == 1:
            remedy = f"Use a multiple of {smallest}, such as block_size={2 * smallest}."
        elif smallest:
            remedy = f"Use multiples of {smallest}, such as block_size={[smallest, 2 * smallest]}."
        raise ValueError(
            f"A block of {' or '.join(unusable_sizes)} cannot hold {_stated(allocation)} in whole "
            f"subjects. {remedy}"
        )
    return tuple(_arms_in(size, allocation) for size in sizes)


def minimizer_of(scheme: Minimization, allocation: Array) -> Minimizer:
    """Return the ``Minimizer`` that runs the scheme with these probabilities of the arms.

    Unequal arms are made from equal virtual arms: 2:1 has three, of which two are treated.
    """
    if not (size := _smallest_block(allocation)):
        raise ValueError(
            f"Minimization cannot make {_stated(allocation)} from equal virtual arms. "
            f"{_WHOLE_RATIO}"
        )
    weights = None
    if scheme.weights is not None:
        weights = np.array([scheme.weights[name] for name in cut_points(scheme)])
        weights = weights / weights.max()
    by_range = scheme.imbalance == "range"
    return Minimizer(_arms_in(size, allocation), scheme.probability, by_range, weights)


def _arms_in(size: int, allocation: Array) -> Array:
    """Return the arm numbers that fill one block of ``size`` subjects, the control's last."""
    counts = (size * allocation).round().astype(int)
    return np.repeat(np.arange(len(allocation), dtype=np.int8), counts)[::-1]


def _smallest_block(allocation: Array) -> int | None:
    """Return the smallest block that gives each arm whole subjects, or None if it is over 50."""
    return next((size for size in range(2, 51) if _whole(size * allocation)), None)


def _whole(counts: Array) -> bool:
    """Return whether all the counts are whole numbers, apart from rounding error."""
    return bool(np.abs(counts - counts.round()).max() <= 1e-9)


def _stated(allocation: Array) -> str:
    """Return the words for the allocation in an error message."""
    return f"treated_fraction={allocation[1]:g}" if len(allocation) == 2 else "that allocation"
