"""Least squares on covariates of any scale or rank."""

import numpy as np
from scipy.linalg import lapack, qr

from rmst_aug._core import TINY, Array, Values

# A direction with less than this fraction of a scaled column's sum of squares is collinear.
RANK_TOLERANCE = 1e-10
_ROUNDING = 8 * np.finfo(float).eps
_SAFE_SQUARES = (1e-200, 1e200)
_BLOCK = 4096  # subjects, whose covariates stay in the processor's cache


class Columns:
    """Covariates (..., subjects, columns) as they enter the formulas.

    ``values`` is ``(V − offset) / unit``, and 0 for subjects who are not ``present``.
    ``scale`` brings each column to length 1, and is 0 for a column that holds nothing.
    """

    _by_column = False

    def __init__(self, covariates: Array, center: bool, present: Array | None = None) -> None:
        *trials, n, width = covariates.shape
        # Taking the first row off first leaves a constant column exactly 0.
        first = covariates[..., :1, :] * center
        if self._by_column:  # with each column's subjects side by side, passes run along memory
            values = np.empty((*trials, width, n)).swapaxes(-1, -2)
            for rows in _blocks(n):
                np.subtract(covariates[..., rows, :], first, out=values[..., rows, :])
        else:
            values = covariates - first
        if present is None:
            self.n = np.zeros(trials) + max(n, 1)
            shift = np.full((1, n), 1 / max(n, 1)) @ values
        else:
            self.n = np.maximum(present.sum(axis=-1), 1.0)
            shift = (present / self.n[..., None])[..., None, :] @ values
        if center:
            values -= shift
        if present is not None:
            values *= present[..., None].astype(float)
        self.mean = (first + shift)[..., 0, :]
        self.offset = self.mean * center

        squares = self._squares(values)
        self.unit = np.ones(squares.shape)
        if np.count_nonzero((squares < _SAFE_SQUARES[0]) | (squares > _SAFE_SQUARES[1])):
            largest = np.maximum(values.max(axis=-2), -values.min(axis=-2))
            self.unit = np.where(largest > 0, largest, 1.0)
            values /= self.unit[..., None, :]
            squares = self._squares(values)
        length = np.sqrt(squares)
        varies = length > np.abs(self.offset) * (_ROUNDING * self.n**0.5)[..., None] / self.unit
        self.values = values
        self.scale = varies / (length + TINY)

    def _squares(self, values: Array) -> Array:
        return np.einsum("...ij,...ij->...j", values, values)


class CovariateSpan(Columns):
    """The columns' span, through a factor of their scaled cross-products."""

    _by_column = True

    def __init__(self, covariates: Array, center: bool, present: Array | None = None) -> None:
        super().__init__(covariates, center, present)
        basis = whiten(self._gram * self.scale[..., :, None] * self.scale[..., None, :])
        self.rank = np.add.reduce(np.logical_or.reduce(basis, axis=-2), axis=-1)
        self._basis = basis * self.scale[..., :, None]

    def _squares(self, values: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):  # huge values are scaled, and come again
            self._gram = values.swapaxes(-1, -2) @ values
        return self._gram.diagonal(0, -2, -1)

    def coordinates(self, targets: Array) -> Array:
        """Targets (..., k, subjects) in an orthonormal basis of the span."""
        if targets.ndim != 2 or len(targets) > 2 or targets.shape[1] <= _BLOCK:
            return targets @ self.values @ self._basis
        # For so few targets a matrix product spends most of its time on copying the columns.
        blocks = _blocks(targets.shape[1])
        parts = [[target[rows] @ self.values[rows] for target in targets] for rows in blocks]
        return np.sum(parts, axis=0) @ self._basis

    def fitted(self, coordinates: Array) -> Array:
        return coordinates @ _transpose(self._basis) @ _transpose(self.values)

    def coefficients(self, coordinates: Array) -> Array:
        """Coefficients (..., k, columns) of ``V − offset``."""
        return coordinates @ _transpose(self._basis) / self.unit[..., None, :]

    def standardizing(self) -> Array:
        """The matrix that turns one sample's ``V − offset`` into ``rank`` uncorrelated columns."""
        return self._basis[:, self._basis.any(axis=0)] * np.sqrt(self.n) / self.unit[:, None]

    def identified(self) -> Array:
        """Which of one sample's columns are no combination of the others."""
        return np.einsum("ij,ij->i", self._basis, self._gram @ self._basis) > 1 - 1e-6

    def independent_columns(self) -> Array:
        """Positions of ``rank`` columns of one sample that span the rest."""
        scaled = self._gram * np.outer(self.scale, self.scale)
        return np.sort(qr(scaled, mode="r", pivoting=True)[1][: self.rank])

    def leverage(self) -> Array:
        squares = _transpose(self._basis) @ _transpose(self.values)
        squares *= squares
        return np.add.reduce(squares, axis=-2)


def whiten(gram: Array) -> Array:
    """B with BᵀGB = I, but for a column of zeros in place of each collinear direction."""
    if gram.ndim == 2 and gram.size:  # Cholesky's factor is quicker, where nothing is collinear
        factor, failed = lapack.dpotrf(gram)
        inverse = factor if failed else lapack.dtrtri(factor)[0]
        if not failed and np.vdot(inverse, inverse) < 1 / RANK_TOLERANCE:
            return inverse
    size, directions = (gram[..., 0], 1.0) if gram.shape[-1] == 1 else np.linalg.eigh(gram)
    kept = size > RANK_TOLERANCE
    return directions * (kept / np.sqrt(np.where(kept, size, 1.0)))[..., None, :]


def capacity(n: Values) -> Values:
    """The most independent columns that n subjects can carry."""
    return np.maximum(np.minimum(n // 2, n - 3), 0)


def variance_reduction(total: Array, left: Array) -> float:
    """The fraction of ``total``'s sum of squares that is gone from ``left``."""
    squares = float(total @ total)
    return 1.0 - float(left @ left) / squares if squares > 0 else 0.0


def _blocks(n: int) -> list[slice]:
    return [slice(start, start + _BLOCK) for start in range(0, n, _BLOCK)]


def _transpose(matrix: Array) -> Array:
    return matrix.swapaxes(-1, -2)
