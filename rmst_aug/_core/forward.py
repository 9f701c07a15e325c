"""Forward selection by a Cholesky factorization that grows one group at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rmst_aug._core import Array, Values
from rmst_aug._core.span import RANK_TOLERANCE, Columns, variance_reduction, whiten


@dataclass(frozen=True)
class Step:
    group: int
    fraction: float  # of the target's sum of squares, removed so far
    rank: int
    coefficients: Array  # of ``V − offset``


def forward_steps(
    columns: Columns, target: Array, groups: Sequence[Array], forced: Sequence[int]
) -> Iterator[Step]:
    """Enter the ``forced`` groups of columns, then always the one that explains most.

    A step costs one pass over the data. With Q an orthonormal basis of what has entered
    and V the scaled columns, ``factor`` is QᵀV and ``basis`` gives Q = V @ basis.
    """
    values, scale = columns.values, columns.scale

    def cross(rows: Array | slice, chosen: Array) -> Array:
        products = values[:, rows].T @ np.ascontiguousarray(values[:, chosen])
        return products * np.outer(scale[rows], scale[chosen])

    total = max(float(target @ target), np.finfo(float).tiny)
    pull = target @ values * scale  # Vᵀ(what is left of the target)
    left = (scale > 0).astype(float)  # what is left of each column's length²
    blocks = {g: cross(group, group) for g, group in enumerate(groups) if len(group) != 1}
    single = [g for g in range(len(groups)) if g not in blocks]
    single_columns = np.array([groups[g][0] for g in single], dtype=int)
    factor, basis = np.zeros((0, scale.size)), np.zeros((scale.size, 0))
    coefficients, explained = np.zeros(scale.size), 0.0
    waiting = np.ones(len(groups), dtype=bool)

    def directions(g: int) -> Array:
        part = factor[:, groups[g]]
        block = blocks[g] - part.T @ part if g in blocks else left[groups[g]][:, None]
        whitened = whiten(block)
        return whitened[:, whitened.any(axis=0)]

    def best() -> int:
        gains = np.zeros(len(groups))
        gains[single] = (pull**2 / np.where(left > RANK_TOLERANCE, left, np.inf))[single_columns]
        for g in blocks:
            if waiting[g]:
                gains[g] = np.sum((pull[groups[g]] @ directions(g)) ** 2)
        gains[~waiting] = -1.0
        return int(_first_of_largest(gains, total))

    for step in range(len(groups)):
        g = forced[step] if step < len(forced) else best()
        group, new = groups[g], directions(g)
        waiting[g] = False
        coordinates = pull[group] @ new
        new_factor = new.T @ (cross(slice(None), group).T - factor[:, group].T @ factor)
        new_basis = -basis @ factor[:, group] @ new
        new_basis[group] += new
        pull -= coordinates @ new_factor
        left -= np.sum(new_factor**2, axis=0)
        factor, basis = np.vstack([factor, new_factor]), np.hstack([basis, new_basis])
        coefficients = coefficients + new_basis @ coordinates * scale / columns.unit
        explained += float(coordinates @ coordinates)
        yield Step(g, explained / total, len(factor), coefficients)


def batch_steps(
    columns: Columns, target: Array, groups: Sequence[Array], forced: Sequence[int]
) -> Iterator[tuple[Array, Array, Array]]:
    """``forward_steps`` in each trial of a batch: the group, the variance it explains, the rank.

    With few columns it is quicker to form all their cross-products, and sweep out what enters.
    """
    values, scale = columns.values, columns.scale
    gram = values.swapaxes(1, 2) @ values * scale[:, :, None] * scale[:, None, :]
    pull = (target[:, None, :] @ values)[:, 0] * scale
    total = np.maximum(np.einsum("ti,ti->t", target, target), np.finfo(float).tiny)
    trials, widths = np.arange(len(target)), np.array([len(group) for group in groups])
    # Groups of one width are handled together.
    kinds = [np.flatnonzero(widths == width) for width in np.unique(widths[widths > 0])]
    stacks = [np.array([groups[g] for g in kind.tolist()]) for kind in kinds]
    waiting, rank = np.ones((trials.size, len(groups)), dtype=bool), np.zeros_like(trials)

    for step in range(len(groups)):
        directions = [whiten(gram[:, stack[:, :, None], stack[:, None, :]]) for stack in stacks]
        gains = np.zeros(waiting.shape)
        for kind, stack, new in zip(kinds, stacks, directions, strict=True):
            gains[:, kind] = np.sum(np.einsum("tgi,tgij->tgj", pull[:, stack], new) ** 2, axis=-1)
        entered = _first_of_largest(np.where(waiting, gains, -1.0), total)
        if step < len(forced):
            entered[:] = forced[step]
        waiting[trials, entered] = False
        for kind, stack, whitened in zip(kinds, stacks, directions, strict=True):
            rows, place = np.nonzero(entered[:, None] == kind)
            group, new = (rows[:, None], stack[place]), whitened[rows, place]
            factor = new.swapaxes(1, 2) @ gram[group]
            pull[rows] -= (pull[group][:, None, :] @ new @ factor)[:, 0]
            gram[rows] -= factor.swapaxes(1, 2) @ factor
            rank[rows] += new.any(axis=1).sum(axis=1)
        yield entered, gains[trials, entered] / total, rank.copy()


def _first_of_largest(gains: Array, total: Values) -> Array:
    """Gains that differ by rounding alone are equal, and so are those that miss 0 by it."""
    least = np.maximum(gains.max(axis=-1) * (1 - 1e-9) - 1e-20 * total, 0.0)
    return np.argmax(gains >= least[..., None], axis=-1)


def held_out_fractions(
    covariates: Array,
    target: Array,
    groups: Sequence[Array],
    forced: Sequence[int],
    center: bool,
    folds: Sequence[tuple[Array, Array]],
) -> Iterator[float]:
    """The variance explained on held-out rows after each step, each fold selecting afresh."""

    def residuals(train: Array, test: Array) -> Iterator[Array]:
        columns = Columns(covariates[train], center)
        held_out = covariates[test] - columns.offset
        for step in forward_steps(columns, target[train], groups, forced):
            yield target[test] - held_out @ step.coefficients

    total = np.concatenate([target[test] for _, test in folds])
    for left in zip(*(residuals(train, test) for train, test in folds), strict=True):
        yield variance_reduction(total, np.concatenate(left))
