"""Linear algebra on symmetric matrices, by way of their tridiagonal form. Only lower triangles are read."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import scipy

from bci_rt.arrays import Array, Floats

_LAPACK_BLOCK = 32


class _Tridiagonal:
    """An n × n matrix as QTQᵀ, with Q orthogonal and T tridiagonal, in the matrix's own precision."""

    def __init__(self, matrix: Array) -> None:
        functions: Any = scipy.linalg.get_lapack_funcs(("sytrd", "ormqr"), (matrix,))
        reduce, self._reflect = functions
        packed, diagonal, beside, self._scales, _ = reduce(matrix, lower=1, lwork=_LAPACK_BLOCK * len(matrix))
        self.diagonal: Floats = diagonal.astype(np.float64)
        self.beside: Floats = beside.astype(np.float64)
        self._reflectors = np.asfortranarray(packed[1:, :-1])

    def turned(self, values: Floats, way: Literal["N", "T"]) -> Floats:
        """Q · values for the way "N", and Qᵀ · values for "T". Q leaves the first row alone."""
        room = 2 * _LAPACK_BLOCK * (values.shape[1] + 4 * _LAPACK_BLOCK)
        rest = self._reflect("L", way, self._reflectors, self._scales, values[1:], room)[0]
        return np.vstack([values[:1], rest])


def solve_shifted(matrix: Array, wanted: Floats, shifts: Sequence[float]) -> Floats:
    """(matrix + shift · I)⁻¹ · wanted for each shift, side by side, from n × n and n × columns.

    One shift is solved in double precision. Several, which only serve to compare, share one tridiagonal form,
    after which each costs time linear in n.
    """
    if len(shifts) == 1 or len(matrix) < 3:
        return np.hstack([_solve_one(matrix, wanted, shift) for shift in shifts])
    form = _Tridiagonal(matrix)
    inner = form.turned(wanted, "T")
    solutions = [
        scipy.linalg.lapack.dgtsv(form.beside, form.diagonal + s, form.beside, inner)[3] for s in shifts
    ]
    return form.turned(np.hstack(solutions), "N")


def _solve_one(matrix: Array, wanted: Floats, shift: float) -> Floats:
    shifted = np.array(matrix, np.float64, order="F")
    shifted[np.diag_indices(len(matrix))] += shift
    factor = scipy.linalg.cho_factor(shifted, lower=True, overwrite_a=True, check_finite=False)
    return np.asarray(scipy.linalg.cho_solve(factor, wanted, check_finite=False), np.float64)


def outer_eigenvectors(matrix: Floats, metric: Floats, count: int) -> Floats:
    """n × (2 · count) of v with matrix · v = λ · metric · v and vᵀ · metric · v = 1, by rising λ.

    They are the first and the last `count`, which take half the time of all.
    """
    root = scipy.linalg.cholesky(metric, lower=True, check_finite=False)
    form = _Tridiagonal(scipy.linalg.lapack.dsygst(matrix, root, lower=1)[0])
    ends = (0, count - 1), (len(matrix) - count, len(matrix) - 1)
    inner = [
        scipy.linalg.eigh_tridiagonal(form.diagonal, form.beside, select="i", select_range=e)[1] for e in ends
    ]
    vectors = form.turned(np.hstack(inner), "N")
    return np.asarray(
        scipy.linalg.solve_triangular(root, vectors, "T", lower=True, check_finite=False), np.float64
    )
