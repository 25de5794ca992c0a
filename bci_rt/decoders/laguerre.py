"""Ridge regression on each feature's past, held in a few Laguerre filters.

They span a long past with few weights, and with a pole of 0 they are plain lags. Filtering commutes with
weighting, so the live decoder weights the features first and filters only a few sums.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from scipy import linalg

from bci_rt.arrays import Array, Bools, Floats, Ints
from bci_rt.decoders.system import System

_PIECE_VALUES = 2**21
_WELL_CONDITIONED = 0.03


@dataclass(frozen=True)
class Bank:
    """`size` filters that together remember about `span` steps."""

    size: int
    span: float

    @property
    def pole(self) -> float:
        each = max(1.0, self.span / self.size)
        return (each - 1) / (each + 1)

    @property
    def gain(self) -> float:
        """What each filter makes of a constant 1."""
        return float(np.sqrt((1 + self.pole) / (1 - self.pole)))

    def regressors(self, features: Array, steps: Ints) -> Array:
        """The filters' outputs at `steps`, as steps × (filters · features)."""
        pole = self.pole
        result = np.empty((len(steps), self.size, features.shape[1]), np.float32)
        width = max(1, _PIECE_VALUES // len(features))
        for start in range(0, features.shape[1], width):
            piece = np.ascontiguousarray(features[: steps[-1] + 1, start : start + width].T, np.float64)
            for index in range(self.size):
                piece = scipy.signal.lfilter(
                    [-pole, 1] if index else [np.sqrt(1 - pole**2)], [1, -pole], piece
                )
                result[:, index, start : start + width] = piece[:, steps].T
        return result.reshape(len(steps), -1)

    def system(self, weights: Floats, offset: Floats) -> System:
        """The recursion that gives regressors · weights + offset."""
        pole, order, eye = self.pole, np.arange(self.size), np.eye(len(offset))
        below = (1 - pole**2) * (-pole) ** order[:-1]
        transition = np.triu(linalg.toeplitz(np.r_[pole, below]))
        readout = np.sqrt(1 - pole**2) * (-pole) ** order
        gain = weights.T.reshape(len(offset) * self.size, -1)
        return System(np.kron(eye, transition), gain, np.zeros(len(gain)), np.kron(eye, readout), offset)


class Ridge:
    """Ridge regression of `y` on `x`, with an offset, from all rows or from all but some."""

    def __init__(self, x: Array, y: Floats) -> None:
        self.x, self.y = x, y
        self._whole = self._moments(x, y)

    @staticmethod
    def _moments(x: Array, y: Floats) -> list[Floats]:
        sums = x.T @ x, x.T @ y.astype(x.dtype), x.sum(axis=0, dtype=np.float64), y.sum(axis=0), len(x)
        return [np.asarray(value, np.float64) for value in sums]

    def solve(self, penalties: Sequence[float], keep: Bools | None = None) -> Iterator[tuple[Floats, Floats]]:
        """Weights and offset for each penalty, which is in units of the regressors' mean sum of squares."""
        moments = self._whole
        if keep is not None:
            left_out = self._moments(self.x[~keep], self.y[~keep])
            moments = [whole - part for whole, part in zip(moments, left_out, strict=True)]
        xx, xy, x_sum, y_sum, count = moments
        xx, xy = xx - np.outer(x_sum, x_sum / count), xy - np.outer(x_sum, y_sum / count)
        diagonal = np.diag(xx).copy()
        for penalty in penalties:
            np.fill_diagonal(xx, diagonal + penalty * max(diagonal.mean(), 1.0))
            # Single precision is twice as fast, and enough to compare folds once the penalty conditions them.
            dtype = self.x.dtype if keep is not None and penalty >= _WELL_CONDITIONED else np.float64
            factor = linalg.cho_factor(xx.T.astype(dtype), overwrite_a=True, check_finite=False)
            weights = linalg.cho_solve(factor, xy.astype(dtype), check_finite=False).astype(np.float64)
            yield weights, (y_sum - x_sum @ weights) / count
