"""A decoder of your own: a ridge regression from features to velocity. Load it with --plugin FILE."""

import numpy as np
from pydantic import PositiveFloat

import bci_rt


@bci_rt.register
class Ridge(bci_rt.Decoder):
    kind: str = "own"
    penalty: PositiveFloat = 0.01

    def fit(self, data):
        x = data.flat[data.usable]
        y = data.movement["velocity"][data.usable]
        gram = x.T @ x + self.penalty * len(x) * np.eye(x.shape[1])
        return bci_rt.Fit({"weights": np.linalg.solve(gram, x.T @ y)}, "a ridge regression")

    def start(self, fitted):
        return Readout(fitted.weights["weights"])


class Readout:
    def __init__(self, weights):
        self.weights = weights

    def step(self, x):
        return x @ self.weights
