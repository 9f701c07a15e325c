"""Forward selection of covariates, by a Cholesky factorization that grows at each step.

A "group" holds the positions of the columns that enter together, such as the indicators of one
categorical covariate. The "target" is the variable that is regressed on the columns.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rmst_aug._core import Array, Values
from rmst_aug._core.span import RANK_TOLERANCE, Columns, variance_reduction, whiten


@dataclass(frozen=True)
class Step:
    """The least-squares fit after one step of forward selection."""

    group: int  # the position of the group that entered at this step
    fraction: float  # the fraction of the target's sum of squares that is explained so far
    rank: int  # the number of linearly independent columns so far
    coefficients: (
        Array  # the slopes on V − offset (see ``Columns``); 0 for a column not yet entered
    )


def forward_steps(
    columns: Columns, target: Array, groups: Sequence[Array], forced: Sequence[int]
) -> Iterator[Step]:
    """Yield the fit after each step of forward selection, until every group has entered.

    ``target`` has the shape (subjects,), and each of ``groups`` lists columns that enter together.
    The ``forced`` groups enter first. After them, each step takes the group that explains most of
    the target's remaining sum of squares. With the residuals m as the target, that is the group
    that raises e₂ most, as in Hattori and Uno (2025).

    A step costs one pass over the data. Let V be the scaled columns, and Q an orthonormal basis of
    those that have entered. Then ``factor`` is QᵀV, and Q = V @ ``basis``.
    """
    values, scale = columns.values, columns.scale

    def cross(rows: Array | slice, chosen: Array) -> Array:
        """Return the cross-products of two sets of scaled columns, as (``rows``, ``chosen``)."""
        products = values[:, rows].T @ np.ascontiguousarray(values[:, chosen])
        return products * np.outer(scale[rows], scale[chosen])

    total = max(float(target @ target), np.finfo(float).tiny)
    residual_products = target @ values * scale  # Vᵀ(what is left of the target)
    residual_squares = (scale > 0).astype(float)  # what is left of each column's length²
    blocks = {g: cross(group, group) for g, group in enumerate(groups) if len(group) != 1}
    single = [g for g in range(len(groups)) if g not in blocks]
    single_columns = np.array([groups[g][0] for g in single], dtype=int)
    factor, basis = np.zeros((0, scale.size)), np.zeros((scale.size, 0))
    coefficients, explained = np.zeros(scale.size), 0.0
    waiting = np.ones(len(groups), dtype=bool)

    def directions(g: int) -> Array:
        """Return the matrix that makes group g orthonormal, once the entered columns are removed.

        It has one column for each new, linearly independent direction that the group adds.
        """
        part = factor[:, groups[g]]
        block = blocks[g] - part.T @ part if g in blocks else residual_squares[groups[g]][:, None]
        whitened = whiten(block)
        return whitened[:, whitened.any(axis=0)]

    def best() -> int:
        """Return the group, of those not yet entered, that would explain the most."""
        gains = np.zeros(len(groups))
        gains[single] = (
            residual_products**2
            / np.where(residual_squares > RANK_TOLERANCE, residual_squares, np.inf)
        )[single_columns]
        for g in blocks:
            if waiting[g]:
                gains[g] = np.sum((residual_products[groups[g]] @ directions(g)) ** 2)
        gains[~waiting] = -1.0
        return int(_first_of_largest(gains, total))

    for step in range(len(groups)):
        g = forced[step] if step < len(forced) else best()
        group, new_directions = groups[g], directions(g)
        waiting[g] = False
        coordinates = residual_products[group] @ new_directions
        new_factor = new_directions.T @ (cross(slice(None), group).T - factor[:, group].T @ factor)
        new_basis = -basis @ factor[:, group] @ new_directions
        new_basis[group] += new_directions
        residual_products -= coordinates @ new_factor
        residual_squares -= np.sum(new_factor**2, axis=0)
        factor, basis = np.vstack([factor, new_factor]), np.hstack([basis, new_basis])
        coefficients = coefficients + new_basis @ coordinates * scale / columns.unit
        explained += float(coordinates @ coordinates)
        yield Step(g, explained / total, len(factor), coefficients)


def batch_steps(
    columns: Columns, target: Array, groups: Sequence[Array], forced: Sequence[int]
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield each step of ``forward_steps`` for all the trials of a batch at once.

    ``target`` has the shape (trials, subjects). Each step yields three arrays of shape (trials,):
    the group that entered, the fraction of the target's sum of squares that this step explains, and
    the number of linearly independent columns so far.

    With few columns, it is quickest to form all their cross-products, and to remove from these the
    part that each entering group explains.
    """
    values, scale = columns.values, columns.scale
    gram = values.swapaxes(1, 2) @ values * scale[:, :, None] * scale[:, None, :]
    residual_products = (target[:, None, :] @ values)[:, 0] * scale
    total = np.maximum(np.einsum("ti,ti->t", target, target), np.finfo(float).tiny)
    trials, widths = np.arange(len(target)), np.array([len(group) for group in groups])
    # Groups of one width are handled together.
    groups_by_width = [np.flatnonzero(widths == width) for width in np.unique(widths[widths > 0])]
    columns_by_width = [
        np.array([groups[g] for g in same_width.tolist()]) for same_width in groups_by_width
    ]
    waiting, rank = np.ones((trials.size, len(groups)), dtype=bool), np.zeros_like(trials)

    for step in range(len(groups)):
        directions = [
            whiten(gram[:, group_columns[:, :, None], group_columns[:, None, :]])
            for group_columns in columns_by_width
        ]
        gains = np.zeros(waiting.shape)
        for same_width, group_columns, new in zip(
            groups_by_width, columns_by_width, directions, strict=True
        ):
            gains[:, same_width] = np.sum(
                np.einsum("tgi,tgij->tgj", residual_products[:, group_columns], new) ** 2, axis=-1
            )
        entered = _first_of_largest(np.where(waiting, gains, -1.0), total)
        if step < len(forced):
            entered[:] = forced[step]
        waiting[trials, entered] = False
        for same_width, group_columns, whitened in zip(
            groups_by_width, columns_by_width, directions, strict=True
        ):
            rows, place = np.nonzero(entered[:, None] == same_width)
            group, new = (rows[:, None], group_columns[place]), whitened[rows, place]
            factor = new.swapaxes(1, 2) @ gram[group]
            residual_products[rows] -= (residual_products[group][:, None, :] @ new @ factor)[:, 0]
            gram[rows] -= factor.swapaxes(1, 2) @ factor
            rank[rows] += new.any(axis=1).sum(axis=1)
        yield entered, gains[trials, entered] / total, rank.copy()


def _first_of_largest(gains: Array, total: Values) -> Array:
    """Return the position of the largest of ``gains`` on the last axis, or the first if some tie.

    Gains that differ only by rounding error are tied, so that every machine selects the same
    covariate. ``total``, the target's sum of squares, sets the scale of a gain that counts as 0. A
    negative gain marks a group that has already entered.
    """
    threshold = np.maximum(gains.max(axis=-1) * (1 - 1e-9) - 1e-20 * total, 0.0)
    return np.argmax(gains >= threshold[..., None], axis=-1)


def held_out_fractions(
    covariates: Array,
    target: Array,
    groups: Sequence[Array],
    forced: Sequence[int],
    center: bool,
    folds: Sequence[tuple[Array, Array]],
) -> Iterator[float]:
    """Yield the cross-validated variance reduction after each step of forward selection.

    Each of ``folds`` is a pair of training rows and test rows. Each fold runs its own selection on
    its training rows, and predicts ``target`` in its test rows. The value is 1 − Σ(target −
    prediction)²/Σtarget², over all the test rows. The other arguments are those of ``Columns`` and
    ``forward_steps``.
    """

    def residuals(train: Array, test: Array) -> Iterator[Array]:
        """Yield the ``test`` rows' prediction errors after each step on the ``train`` rows."""
        columns = Columns(covariates[train], center)
        held_out = covariates[test] - columns.offset
        for step in forward_steps(columns, target[train], groups, forced):
            yield target[test] - held_out @ step.coefficients

    total = np.concatenate([target[test] for _, test in folds])
    for left in zip(*(residuals(train, test) for train, test in folds), strict=True):
        yield variance_reduction(total, np.concatenate(left))
