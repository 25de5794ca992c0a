"""Many small ridge regressions at once, cross-validated from their sums of products alone."""

import numpy as np

from bci_rt.arrays import Array, Floats
from bci_rt.decoders.folds import gap_steps

_FOLDS = 5
_GAP_S = 1.0
_PENALTY = 0.03
"""As a share of a standardised predictor's sum of squares. It is fixed, so nothing is chosen on a test."""


def held_out_r(x: Array, y: Array, row_s: float) -> Floats:
    """Groups × targets: how well each group of predictors gives each target, with the target's axes pooled.

    `x` is rows × groups × predictors and `y` is rows × targets × axes, both standardised. Rows are `row_s`
    apart. The result is Pearson's r over contiguous folds, each centred on its own mean.
    """
    gap = gap_steps(len(x), _FOLDS, _GAP_S, row_s)
    blocks = zip(np.array_split(x, _FOLDS), np.array_split(y, _FOLDS), strict=True)
    folds = [_products(xs[gap:], ys[gap:]) for xs, ys in blocks]
    all_xx, all_xy, all_yy = (np.sum(parts, axis=0) for parts in zip(*folds, strict=True))
    shared, decoded = np.zeros((2, x.shape[1], len(all_yy)))
    for xx, xy, _ in folds:
        weights = _solve(all_xx - xx, all_xy - xy, len(x))
        shared += (weights * xy).sum(axis=1)
        decoded += (weights * (xx @ weights)).sum(axis=1)
    shared, decoded, true = (
        values.reshape(-1, *y.shape[1:]).sum(axis=2) for values in (shared, decoded, all_yy)
    )
    size = np.sqrt(np.maximum(decoded, 0) * true)
    return np.asarray(np.divide(shared, size, out=np.zeros_like(size), where=size > 0))


def weight_sizes(x: Array, y: Array) -> Floats:
    """Groups × predictors: the length of each weight vector in a fit to all of `y`, which is rows × axes."""
    xx, xy, _ = _products(x, y)
    return np.asarray(np.linalg.norm(_solve(xx, xy, len(x)), axis=2))


def _products(x: Array, y: Array) -> tuple[Floats, Floats, Floats]:
    """Centred: XᵀX (groups × predictors²), XᵀY (groups × predictors × columns) and Σy² (columns)."""
    x = x - x.mean(axis=0)
    y = (y - y.mean(axis=0)).reshape(len(y), -1).astype(x.dtype)
    grouped = np.ascontiguousarray(x.transpose(1, 2, 0))
    xx = grouped @ grouped.transpose(0, 2, 1)
    xy = (grouped.reshape(-1, len(x)) @ y).reshape(*x.shape[1:], -1)
    return xx.astype(np.float64), xy.astype(np.float64), (y * y).sum(axis=0, dtype=np.float64)


def _solve(xx: Floats, xy: Floats, rows: int) -> Floats:
    """The ridge weights (XᵀX + λI)⁻¹XᵀY of each group."""
    return np.asarray(np.linalg.solve(xx + _PENALTY * rows * np.eye(xx.shape[1]), xy), np.float64)
