"""Assign simulated subjects to arms by a scheme. Old pickles name ``StratifiedBlocks`` here."""

from dataclasses import replace
from typing import Any

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.assignment import block_slots, mixed_blocks, permuted_blocks
from rmst_aug._inputs.columns import did_you_mean, show
from rmst_aug._warn import warn
from rmst_aug.analysis._schemes import (
    Factor,
    Minimization,
    Scheme,
    StratifiedBlocks,
    blocks_of,
    cut_points,
    describe_unsplit,
    factor_of,
    minimizer_of,
    stacked_levels,
)
from rmst_aug.exceptions import RMSTWarning
from rmst_aug.simulation._batch import Generated

# A level that holds one subject in a thousand is absent from this many with probability 0.00005.
_ENOUGH_TO_SHOW_EVERY_LEVEL = 10_000
# A covariate with only these values looks like category codes. A single cut point that does not
# divide it was probably meant as a weight.
_SMALL_CODES = range(21)


def check_scheme(scheme: Any, allocation: Array) -> None:
    """Raise unless ``scheme`` is None or a randomization scheme that can give ``allocation``."""
    if isinstance(scheme, StratifiedBlocks):
        blocks_of(scheme, allocation)
    elif isinstance(scheme, Minimization):
        minimizer_of(scheme, allocation)
    elif scheme is not None:
        raise TypeError(
            "randomization must be None, StratifiedBlocks(...) or Minimization(...), not "
            f"{scheme!r}."
        )


def assign(
    scheme: Scheme, covariates: Generated, allocation: Array, rng: np.random.Generator
) -> tuple[Generated, Array]:
    """Randomize the subjects in order of entry, and return the covariates and the arms.

    The arms have the shape (trials, subjects), and ``allocation`` has their probabilities. The
    scheme is minimization (Pocock and Simon 1975), or permuted blocks within each combination of
    the factors' levels. With ``as_covariate``, the covariates gain the ``stratum`` of the blocks,
    or the ``<name>_level`` of each covariate that minimization cuts into levels.
    """
    cuts, n_trials = cut_points(scheme), covariates.shape[0]
    factors = {name: _factor(scheme, covariates, name) for name in cuts}
    if isinstance(scheme, Minimization):
        levels = stacked_levels(list(factors.values()))
        arm = np.ascontiguousarray(minimizer_of(scheme, allocation).draw(levels, n_trials, rng))
        scheme_factors = {f"{name}_level": factors[name] for name in cuts if cuts[name] is not None}
    else:
        strata, n_strata = np.zeros(covariates.shape, dtype=int), 1
        for codes, n_codes in factors.values():
            strata, n_strata = strata * n_codes + codes, n_strata * n_codes
        # Each stratum of each trial has its own randomization list.
        lists = strata + n_strata * np.arange(n_trials)[:, None]
        blocks = blocks_of(scheme, allocation)
        if len(blocks) == 1:
            arm = permuted_blocks(block_slots(lists.ravel(), blocks[0].size), blocks[0], 1, rng)
        else:
            arm = mixed_blocks(lists.ravel(), blocks, 1, rng)
        arm = arm.reshape(lists.shape)
        scheme_factors = {"stratum": (strata, n_strata)} if n_strata > 1 else {}
    if scheme.as_covariate:
        for name, factor in scheme_factors.items():
            covariates = _with_factor(covariates, name, factor)
    return covariates, arm


def _factor(scheme: Scheme, covariates: Generated, name: str) -> Factor:
    """Return each subject's level of the factor ``name``, and the number of levels."""
    if name not in covariates.columns:
        raise ValueError(
            f"Cannot stratify by {name!r}: the scenario's covariates are "
            f"{show(covariates.columns) or 'none'}.{did_you_mean(name, covariates.columns)}"
        )
    n_levels = len(covariates.levels[name]) if name in covariates.levels else None
    codes, n_levels = factor_of(scheme, name, covariates.columns[name], n_levels)
    if cut_points(scheme)[name] is not None and codes.size and codes.min() == codes.max():
        _refuse_or_warn_of_one_level(scheme, name, covariates.columns[name])
    return codes, n_levels


def _refuse_or_warn_of_one_level(scheme: Scheme, name: str, values: Array) -> None:
    """Refuse cut points that divide nobody, or only warn if a small sample may explain that."""
    message = describe_unsplit(scheme, name, values)
    is_bare_number = np.ndim(cut_points(scheme)[name]) == 0
    looks_like_a_weight = is_bare_number and np.isin(values, _SMALL_CODES).all()
    if looks_like_a_weight or values.size >= _ENOUGH_TO_SHOW_EVERY_LEVEL:
        raise ValueError(message)
    warn(f"{message} In a sample of {values.size} subjects, this may be chance.", RMSTWarning)


def _with_factor(covariates: Generated, name: str, factor: Factor) -> Generated:
    """Return the covariates with ``factor`` added as the categorical covariate ``name``.

    ``factor`` is the codes and the number of levels, either of the blocks' stratum or of a
    covariate that minimization cut into levels. It is added so that the analysis can adjust for
    what the randomization balanced.
    """
    if name in covariates.columns:
        raise ValueError(
            f"A covariate is already called {name!r}. Rename it, or set as_covariate=False."
        )
    codes, n_levels = factor
    return replace(
        covariates,
        columns=covariates.columns | {name: codes},
        levels=covariates.levels | {name: tuple(f"s{level}" for level in range(n_levels))},
    )
