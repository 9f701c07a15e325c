"""Assign subjects to arms in stratified permuted blocks."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from rmst_aug.core import Array
from rmst_aug.inputs.columns import did_you_mean, show
from rmst_aug.inputs.parameters import check_count, check_flag, check_numbers
from rmst_aug.simulation._batch import Generated

_STRATUM = "stratum"


@dataclass(frozen=True)
class StratifiedBlocks:
    """Permuted blocks within each combination of some covariates' levels.

    Parameters
    ----------
    by : sequence of str, or dict, default=()
        Names of categorical or 0/1 covariates; or a dict from each name to its cut points,
        with None for one that needs no cutting. Empty means blocks without strata.
    block_size : int, default=4
        It must split into whole numbers at the scenario's allocation.
    as_covariate : bool, default=True
        Add the joint strata to the covariates, as the categorical ``"stratum"``. Without
        them the test is conservative.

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


def block_of(blocks: StratifiedBlocks, shares: Array) -> Array:
    """The arms in one block, the control's last."""
    counts = blocks.block_size * shares
    if not _whole(counts):
        stated = f"treated_fraction={shares[1]:g}" if len(shares) == 2 else "that allocation"
        sizes = np.arange(2, 51)
        fitting = sizes[_whole(np.outer(sizes, shares))]
        remedy = "Give the allocation as a ratio of small whole numbers, or write thirds as 1/3."
        if fitting.size:
            least = fitting[0]
            remedy = f"Use a multiple of {least}, such as block_size={2 * least}."
        raise ValueError(
            f"A block of {blocks.block_size} cannot hold {stated} in whole subjects. {remedy}"
        )
    return np.repeat(np.arange(len(shares), dtype=np.int8), counts.round().astype(int))[::-1]


def _whole(counts: Array) -> Array:
    return np.abs(counts - counts.round()).max(axis=-1) <= 1e-9


def assign(
    design: StratifiedBlocks, covariates: Generated, shares: Array, rng: np.random.Generator
) -> tuple[Generated, Array]:
    """The covariates, with the strata if asked for, and each subject's arm."""
    strata, n_strata = _strata(design, covariates)
    lists = (strata + n_strata * np.arange(len(strata))[:, None]).ravel()
    counts = np.bincount(lists)
    lengths = -(-counts // design.block_size) * design.block_size
    block = block_of(design, shares)
    blocks = rng.permuted(np.tile(block, (lengths.sum() // design.block_size, 1)), axis=1)
    # Each stratum of each trial reads its own run of whole blocks, in order of entry.
    unused = np.cumsum(lengths - counts) - (lengths - counts)
    arm = np.empty(lists.size, dtype=np.int8)
    slots = np.arange(lists.size) + np.repeat(unused, counts)
    arm[np.argsort(lists, kind="stable")] = blocks.ravel()[slots]

    if design.as_covariate and n_strata > 1:
        if _STRATUM in covariates.columns:
            raise ValueError(
                f"A covariate is already called {_STRATUM!r}. Rename it, or set as_covariate=False."
            )
        covariates = replace(
            covariates,
            columns=covariates.columns | {_STRATUM: strata},
            levels=covariates.levels | {_STRATUM: tuple(f"s{s}" for s in range(n_strata))},
        )
    return covariates, arm.reshape(strata.shape)


def _strata(design: StratifiedBlocks, covariates: Generated) -> tuple[Array, int]:
    names = [design.by] if isinstance(design.by, str) else design.by
    strata, n_strata = np.zeros(covariates.shape, dtype=int), 1
    for name in names:
        if name not in covariates.columns:
            raise ValueError(
                f"Cannot stratify by {name!r}: the scenario's covariates are "
                f"{show(covariates.columns) or 'none'}.{did_you_mean(name, covariates.columns)}"
            )
        values = covariates.columns[name]
        cuts = names[name] if isinstance(names, Mapping) else None
        if name in covariates.levels:
            if cuts is not None:
                raise ValueError(f"{name!r} is categorical, so give None for its cut points.")
            codes, n_codes = values, len(covariates.levels[name])
        elif cuts is not None:
            points = np.unique(check_numbers(f"the cut points of {name!r}", cuts))
            codes, n_codes = np.searchsorted(points, values), points.size + 1
        elif np.isin(values, (0, 1)).all():
            codes, n_codes = values.astype(int), 2
        else:
            raise ValueError(
                f"{name!r} is numeric, so strata need cut points: by={{{name!r}: [...]}}."
            )
        strata, n_strata = strata * n_codes + codes, n_strata * n_codes
    return strata, n_strata
