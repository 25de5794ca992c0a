"""Ridge regression for many penalties and folds, at little more than the cost of one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from bci_rt.arrays import Array, Bools, Floats

_LEAST_PART = 0.1
"""Rows that the folds keep or leave out together get products of their own if they are this share of all."""
_LAPACK_BLOCK = 32


@dataclass(frozen=True)
class Equations:
    """(matrix + penalty · unit · I) · solution = wanted, for some rows less their means."""

    matrix: Array
    wanted: Floats
    unit: float
    to_weights: Callable[[Floats], Floats]
    x_mean: Floats
    y_mean: Floats

    def solve(self, penalties: Sequence[float]) -> list[tuple[Floats, Floats]]:
        """Regressors × columns of weights, and the offsets, for each penalty."""
        solutions = solve_shifted(self.matrix, self.wanted, [self.unit * penalty for penalty in penalties])
        each = np.hsplit(self.to_weights(solutions), len(penalties))
        return [(weights, self.y_mean - self.x_mean @ weights) for weights in each]


class Ridge:
    """Rows × columns of `y` regressed on rows × regressors of `x`, with an offset, on all rows or some.

    A penalty is in units of the regressors' mean sum of squares. With fewer rows than regressors the same
    weights come from the dual, Xᵀ(XXᵀ + λI)⁻¹y, so nothing grows with the square of the regressors.
    """

    def __init__(self, x: Array, y: Floats, folds: Sequence[Bools] = ()) -> None:
        """`folds` are the masks of rows that will be fitted to. They only make that quicker."""
        self.x = x
        self.y = y
        most_rows = max((int(keep.sum()) for keep in folds), default=len(x))
        self._dual = most_rows < x.shape[1]
        if self._dual:
            self._row_products = x @ x.T
        else:
            self._parts = [(rows, _products(x[rows])) for rows in _parts(folds, len(x))]

    def solve(self, penalties: Sequence[float], keep: Bools | None = None) -> Iterator[tuple[Floats, Floats]]:
        """Weights and offsets for each penalty."""
        return iter(self.equations(keep).solve(penalties))

    def equations(self, keep: Bools | None = None) -> Equations:
        x = self.x
        keep = np.ones(len(x), bool) if keep is None else keep
        count = int(keep.sum())
        x_mean = np.asarray(keep.astype(x.dtype) @ x, np.float64) / count
        y_mean = self.y[keep].mean(axis=0)
        y = np.where(keep[:, None], self.y - y_mean, 0.0)

        def from_rows(solutions: Floats) -> Floats:
            spread = np.zeros((len(x), solutions.shape[1]), x.dtype)
            spread[keep] = solutions - solutions.mean(axis=0)
            return np.asarray(x.T @ spread, np.float64)

        if self._dual:
            matrix = self._row_products[keep][:, keep]
            matrix -= matrix.mean(axis=0, dtype=np.float64).astype(x.dtype)
            matrix -= matrix.mean(axis=1, dtype=np.float64, keepdims=True).astype(x.dtype)
            wanted = y[keep]
        else:
            matrix = self._column_products(keep)
            matrix -= np.outer(count * x_mean.astype(x.dtype), x_mean.astype(x.dtype))
            wanted = np.asarray(x.T @ y.astype(x.dtype), np.float64)
        unit = max(float(matrix.trace(dtype=np.float64)) / x.shape[1], 1.0)
        return Equations(matrix, wanted, unit, from_rows if self._dual else np.asarray, x_mean, y_mean)

    def _column_products(self, keep: Bools) -> Array:
        """XᵀX over these rows: that of each part which is mostly kept, put right for the other rows."""
        parts = [(rows, products) for rows, products in self._parts if keep[rows].mean() > 0.5]
        covered = np.zeros(len(keep), bool)
        for rows, _ in parts:
            covered |= rows
        total = _products(self.x[keep & ~covered])
        for _, products in parts:
            total += products
        if (covered & ~keep).any():
            total -= _products(self.x[covered & ~keep])
        return total


def _products(x: Array) -> Array:
    return np.asarray(x.T @ x)


def _parts(folds: Sequence[Bools], rows: int) -> list[Bools]:
    """Masks of the large sets of rows that each fold keeps or leaves out whole."""
    patterns = np.zeros(rows, np.int64)
    for keep in folds:
        patterns = 2 * patterns + keep
    kinds, counts = np.unique(patterns, return_counts=True)
    return [patterns == kind for kind in kinds[counts >= _LEAST_PART * rows]]


def solve_shifted(matrix: Array, wanted: Floats, shifts: Sequence[float]) -> Floats:
    """(matrix + shift · I)⁻¹ · wanted for each shift, side by side. `matrix` is symmetric, n × n.

    One shift is solved in double precision. Several, which only serve to compare, share one factoring in the
    matrix's own: matrix = QTQᵀ with T tridiagonal, after which a shift costs time linear in n.
    """
    if len(shifts) == 1 or len(matrix) < 3:
        return np.hstack([_solve_one(matrix, wanted, shift) for shift in shifts])
    lapack: Any = linalg.get_lapack_funcs(("sytrd", "ormqr"), (matrix,))
    tridiagonalise, reflect = lapack
    by_column = matrix.T if matrix.flags.c_contiguous else matrix
    packed, diagonal, beside, scales, _ = tridiagonalise(by_column, 1, _LAPACK_BLOCK * len(matrix))
    reflectors = np.asfortranarray(packed[1:, :-1])

    def turned(values: Floats, way: str) -> Floats:
        """Q · values for the way "N", and Qᵀ · values for "T". Q leaves the first row alone."""
        room = 2 * _LAPACK_BLOCK * (values.shape[1] + 4 * _LAPACK_BLOCK)
        return np.vstack([values[:1], reflect("L", way, reflectors, scales, values[1:], room)[0]])

    inner = turned(wanted, "T")
    diagonal = diagonal.astype(np.float64)
    solutions = [linalg.lapack.dgtsv(beside, diagonal + shift, beside, inner)[3] for shift in shifts]
    return turned(np.hstack(solutions), "N")


def _solve_one(matrix: Array, wanted: Floats, shift: float) -> Floats:
    shifted = np.array(matrix.T if matrix.flags.c_contiguous else matrix, np.float64, order="F")
    shifted[np.diag_indices(len(matrix))] += shift
    factor = linalg.cho_factor(shifted, lower=True, overwrite_a=True, check_finite=False)
    return np.asarray(linalg.cho_solve(factor, wanted, check_finite=False), np.float64)
