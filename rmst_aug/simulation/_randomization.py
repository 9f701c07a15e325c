"""Assign simulated subjects to arms by a scheme. Old pickles name ``StratifiedBlocks`` here."""

from dataclasses import replace
from typing import Any

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.assignment import block_slots, permuted_blocks
from rmst_aug._inputs.columns import did_you_mean, show
from rmst_aug.analysis._schemes import (
    Factor,
    Minimization,
    Scheme,
    StratifiedBlocks,
    block_of,
    cut_points,
    factor_of,
    minimizer_of,
    stacked_levels,
)
from rmst_aug.simulation._batch import Generated


def check_scheme(scheme: Any, allocation: Array) -> None:
    if isinstance(scheme, StratifiedBlocks):
        block_of(scheme, allocation)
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
    """The covariates, with the scheme's own if asked for, and each subject's arm."""
    cuts, trials = cut_points(scheme), covariates.shape[0]
    factors = {name: _factor(covariates, name, points) for name, points in cuts.items()}
    if isinstance(scheme, Minimization):
        levels = stacked_levels(list(factors.values()))
        arm = np.ascontiguousarray(minimizer_of(scheme, allocation).draw(levels, trials, rng))
        added = {f"{name}_level": factors[name] for name in cuts if cuts[name] is not None}
    else:
        strata, n_strata = np.zeros(covariates.shape, dtype=int), 1
        for codes, n_codes in factors.values():
            strata, n_strata = strata * n_codes + codes, n_strata * n_codes
        lists = strata + n_strata * np.arange(trials)[:, None]
        slots = block_slots(lists.ravel(), scheme.block_size)
        arm = permuted_blocks(slots, block_of(scheme, allocation), 1, rng).reshape(lists.shape)
        added = {"stratum": (strata, n_strata)} if n_strata > 1 else {}
    for name, factor in added.items() if scheme.as_covariate else ():
        covariates = _with_factor(covariates, name, factor)
    return covariates, arm


def _factor(covariates: Generated, name: str, cuts: Any) -> Factor:
    if name not in covariates.columns:
        raise ValueError(
            f"Cannot stratify by {name!r}: the scenario's covariates are "
            f"{show(covariates.columns) or 'none'}.{did_you_mean(name, covariates.columns)}"
        )
    n_levels = len(covariates.levels[name]) if name in covariates.levels else None
    return factor_of(name, covariates.columns[name], n_levels, cuts)


def _with_factor(covariates: Generated, name: str, factor: Factor) -> Generated:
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
