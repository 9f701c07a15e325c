"""Least squares on covariates of any scale, which may be collinear.

V is the matrix of the covariates. Its "span" is the set of all linear combinations of its columns,
and a "target" is a variable that is regressed on them.
"""

import numpy as np
from scipy.linalg import lapack, qr

from rmst_aug._core import TINY, Array, Values

# A direction with less than this fraction of a scaled column's sum of squares is collinear.
RANK_TOLERANCE = 1e-10
_ROUNDING = 8 * np.finfo(float).eps  # a column that varies less, relative to its mean, is constant
_SAFE_SQUARES = (1e-200, 1e200)  # sums of squares in this range cannot overflow or underflow later
_BLOCK = 4096  # the covariates of this many subjects stay in the processor's cache


class Columns:
    """Covariates V, of shape (..., subjects, columns), centred and scaled for least squares.

    The mask ``present`` marks the subjects who count, by default all. The attributes are:

    - ``values``: (V − offset)/unit, and 0 for subjects who are not present.
    - ``n``: the number of subjects who are present, but at least 1.
    - ``mean``: each column's mean. ``offset`` equals it if ``center`` is true, and is otherwise 0.
    - ``unit``: 1, unless some column is so large or small that its squares are unsafe. It is
      then each column's largest absolute value.
    - ``scale``: the factor that brings each column of ``values`` to length 1. It is 0 for a
      column that holds only zeros or rounding error.
    """

    _by_column = False  # whether to store each column's values together in memory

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
        """Return each column's sum of squares, as (..., columns)."""
        return np.einsum("...ij,...ij->...j", values, values)


class CovariateSpan(Columns):
    """Least-squares regression on the covariates, through an orthonormal basis Q of their span.

    Q is ``values @ _basis``. It has a row for each subject, so it is not stored. ``rank`` is the
    number of linearly independent columns. Q has a column of zeros for each of the others.
    """

    _by_column = True

    def __init__(self, covariates: Array, center: bool, present: Array | None = None) -> None:
        super().__init__(covariates, center, present)
        basis = whiten(self._gram * self.scale[..., :, None] * self.scale[..., None, :])
        self.rank = np.add.reduce(np.logical_or.reduce(basis, axis=-2), axis=-1)
        self._basis = basis * self.scale[..., :, None]

    def _squares(self, values: Array) -> Array:
        """Return each column's sum of squares, and keep all the cross-products in ``_gram``."""
        # After an overflow, the constructor rescales the columns and calls this method again.
        with np.errstate(over="ignore", invalid="ignore"):
            self._gram = values.swapaxes(-1, -2) @ values
        return self._gram.diagonal(0, -2, -1)

    def coordinates(self, targets: Array) -> Array:
        """Return Qᵀy for each of k ``targets`` y, where Q is the orthonormal basis of the span.

        ``targets`` has the shape (..., k, subjects), and the result has the shape (..., k,
        columns). The sum of a target's squared coordinates is its regression sum of squares.
        """
        if targets.ndim != 2 or len(targets) > 2 or targets.shape[1] <= _BLOCK:
            return targets @ self.values @ self._basis
        # For so few targets a matrix product spends most of its time on copying the columns.
        blocks = _blocks(targets.shape[1])
        parts = [[target[rows] @ self.values[rows] for target in targets] for rows in blocks]
        return np.sum(parts, axis=0) @ self._basis

    def fitted(self, coordinates: Array) -> Array:
        """Return the least-squares fitted values (..., k, subjects), from ``coordinates``."""
        return coordinates @ _transpose(self._basis) @ _transpose(self.values)

    def coefficients(self, coordinates: Array) -> Array:
        """Return the least-squares slopes (..., k, columns) on V − offset, from ``coordinates``."""
        return coordinates @ _transpose(self._basis) / self.unit[..., None, :]

    def standardizing(self) -> Array:
        """Return the matrix (columns, rank) that standardizes one sample's covariates.

        V − offset times this matrix has orthogonal columns, each with a mean square of 1.
        """
        return self._basis[:, self._basis.any(axis=0)] * np.sqrt(self.n) / self.unit[:, None]

    def identified(self) -> Array:
        """Return whether each of one sample's columns has a uniquely determined coefficient.

        It does not if the column is constant, or a linear combination of other columns.
        """
        return np.einsum("ij,ij->i", self._basis, self._gram @ self._basis) > 1 - 1e-6

    def independent_columns(self) -> Array:
        """Return the positions of ``rank`` columns of one sample that span all its columns."""
        scaled = self._gram * np.outer(self.scale, self.scale)
        return np.sort(qr(scaled, mode="r", pivoting=True)[1][: self.rank])

    def leverage(self) -> Array:
        """Return each subject's leverage, the diagonal of the hat matrix QQᵀ, as (..., subjects).

        The hat matrix has no intercept, so the leverages sum to ``rank``.
        """
        squares = _transpose(self._basis) @ _transpose(self.values)
        squares *= squares
        return np.add.reduce(squares, axis=-2)


def whiten(gram: Array) -> Array:
    """Return a matrix B with BᵀGB = I, for the cross-products G = VᵀV in ``gram``.

    The columns of VB are then orthonormal. G and B have the shape (..., columns, columns). V's
    columns must have lengths of at most 1. Each eigenvalue of G below ``RANK_TOLERANCE`` marks a
    collinear direction, for which B has a column of zeros and I has a 0.
    """
    if gram.ndim == 2 and gram.size:  # Cholesky's factor is quicker, where nothing is collinear
        factor, failed = lapack.dpotrf(gram)
        inverse = factor if failed else lapack.dtrtri(factor)[0]
        if not failed and np.vdot(inverse, inverse) < 1 / RANK_TOLERANCE:
            return inverse
    eigenvalues, eigenvectors = (gram[..., 0], 1.0) if gram.shape[-1] == 1 else np.linalg.eigh(gram)
    kept = eigenvalues > RANK_TOLERANCE
    return eigenvectors * (kept / np.sqrt(np.where(kept, eigenvalues, 1.0)))[..., None, :]


def capacity(n: Values) -> Values:
    """Return the largest number of independent covariate columns that is allowed for n subjects.

    This is the package's own limit. Each column needs two subjects, and at least one degree of
    freedom must remain after two arms' means are fitted.
    """
    return np.maximum(np.minimum(n // 2, n - 3), 0)


def variance_reduction(total: Array, left: Array) -> float:
    """Return 1 − Σleft²/Σtotal², or 0 if ``total`` is all zeros.

    ``total`` and ``left`` hold each subject's residual or influence, before and after adjustment.
    """
    squares = float(total @ total)
    return 1.0 - float(left @ left) / squares if squares > 0 else 0.0


def _blocks(n: int) -> list[slice]:
    """Return slices that divide n subjects into blocks of at most ``_BLOCK``."""
    return [slice(start, start + _BLOCK) for start in range(0, n, _BLOCK)]


def _transpose(matrix: Array) -> Array:
    return matrix.swapaxes(-1, -2)
