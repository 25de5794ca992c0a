"""Correlation-based feature selection (Hall 1999), as Schalk et al. 2007 use it."""

import numpy as np

from bci_rt.arrays import Array, Floats, Ints

_PATIENCE = 5
"""How many additions in a row may fail to improve the set before the search ends."""


def select(x: Array, y: Floats, most: int) -> list[Ints]:
    """For each column of `y`, the columns of `x` that correlate well with it and little with each other."""
    x, y = _unit_columns(x), _unit_columns(y)
    return [_search(x, abs(column.astype(x.dtype) @ x), most) for column in y.T]


def _search(x: Array, relevance: Array, most: int) -> Ints:
    """Forward search on the merit: the set's summed relevance over the root of its summed correlations."""
    chosen: list[int] = []
    merits: list[float] = []
    shared = np.zeros(x.shape[1])
    relevant = redundant = 0.0
    while len(chosen) < min(most, x.shape[1]):
        merit = (relevant + relevance) / np.sqrt(redundant + 1 + 2 * shared)
        merit[chosen] = -1
        best = int(merit.argmax())
        chosen.append(best)
        merits.append(merit[best])
        relevant = relevant + relevance[best]
        redundant = redundant + 1 + 2 * shared[best]
        shared += abs(x[:, best] @ x)
        if len(merits) - np.argmax(merits) > _PATIENCE:
            break
    return np.sort(chosen[: np.argmax(merits) + 1])


def _unit_columns(values: Array) -> Array:
    centred = values - values.mean(axis=0)
    size = np.linalg.norm(centred, axis=0)
    return np.asarray(centred / np.where(np.ptp(values, axis=0) > 0, size, np.inf).astype(values.dtype))
