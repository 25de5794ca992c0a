"""Each feature's past, held in a few Laguerre filters, for a regression to weigh.

They span a long past with few weights, and with a pole of 0 they are plain lags. Filtering commutes with
weighting, so the live decoder weights the features first and filters only a few sums.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from bci_rt.arrays import Array, Floats, Ints
from bci_rt.decoders.system import System
from bci_rt.dsp.fitting import filter_bank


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
        """From steps × features, the filters' outputs at `steps`, as steps × (filters · features)."""
        states = np.zeros((self.size, features.shape[1]))
        result = np.empty((len(steps), *states.shape), np.float32)
        features = np.ascontiguousarray(features[: steps[-1] + 1])
        filter_bank.bind(features, np.array(steps), self.pole, np.empty_like(states[0]), states, result)()
        return result.reshape(len(steps), -1)

    def system(self, weights: Floats, offset: Floats) -> System:
        """The recursion that gives regressors · weights + offset, for (filters · features) × outputs."""
        pole = self.pole
        order = np.arange(self.size)
        eye = np.eye(len(offset))
        below = (1 - pole**2) * (-pole) ** order[:-1]
        transition = np.triu(scipy.linalg.toeplitz(np.r_[pole, below]))
        readout = np.sqrt(1 - pole**2) * (-pole) ** order
        gain = weights.T.reshape(len(offset) * self.size, -1)
        return System(np.kron(eye, transition), gain, np.zeros(len(gain)), np.kron(eye, readout), offset)
