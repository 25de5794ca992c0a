"""Ridge regression for many penalties and folds, at little more than the cost of one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from bci_rt.arrays import Array, Bools, Floats
from bci_rt.decoders.symmetric import solve_shifted

_LEAST_PART = 0.1
"""Rows that the folds keep or leave out together get products of their own if they are this share of all."""
_PIECE_ROWS = 1024


@dataclass(frozen=True)
class Equations:
    """(matrix + penalty · unit · I) · solution = wanted, for some rows less their means."""

    matrix: Array
    """Only its lower triangle counts."""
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
            self._parts = [
                (rows, self._with_products(self._no_products(), rows)) for rows in _parts(folds, len(x))
            ]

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
            matrix = self._row_products[keep].compress(keep, axis=1).T
            matrix -= matrix.mean(axis=0, dtype=np.float64).astype(x.dtype)
            matrix -= matrix.mean(axis=1, dtype=np.float64, keepdims=True).astype(x.dtype)
            wanted = y[keep]
        else:
            matrix = _add_products(self._column_products(keep), x_mean[None], -count)
            wanted = np.asarray(x.T @ y.astype(x.dtype), np.float64)
        unit = max(float(matrix.trace(dtype=np.float64)) / x.shape[1], 1.0)
        return Equations(matrix, wanted, unit, from_rows if self._dual else np.asarray, x_mean, y_mean)

    def _column_products(self, keep: Bools) -> Array:
        """XᵀX over these rows: that of each part which is mostly kept, put right for the other rows."""
        total = self._no_products()
        covered = np.zeros(len(keep), bool)
        for rows, products in self._parts:
            if keep[rows].mean() > 0.5:
                covered |= rows
                total += products
        total = self._with_products(total, keep & ~covered)
        return self._with_products(total, covered & ~keep, -1.0)

    def _no_products(self) -> Array:
        return np.zeros((self.x.shape[1],) * 2, self.x.dtype, order="F")

    def _with_products(self, total: Array, rows: Bools, factor: float = 1.0) -> Array:
        chosen = np.flatnonzero(rows)
        for start in range(0, len(chosen), _PIECE_ROWS):
            total = _add_products(total, self.x[chosen[start : start + _PIECE_ROWS]], factor)
        return total


def _add_products(total: Array, x: Array, factor: float) -> Array:
    """total + factor · xᵀx, in place, and in the lower triangle alone."""
    syrk: Any = scipy.linalg.get_blas_funcs("syrk", (total,))
    return np.asarray(syrk(factor, x.T, 1.0, total, lower=1, overwrite_c=1))


def _parts(folds: Sequence[Bools], rows: int) -> list[Bools]:
    """Masks of the large sets of rows that each fold keeps or leaves out whole."""
    patterns = np.zeros(rows, np.int64)
    for keep in folds:
        patterns = 2 * patterns + keep
    kinds, counts = np.unique(patterns, return_counts=True)
    return [patterns == kind for kind in kinds[counts >= _LEAST_PART * rows]]
