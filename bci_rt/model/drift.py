"""How far the features' means and spreads have moved from a model's, told apart from sampling error.

Each is measured twice, in separate halves of the data. What the halves disagree on is noise, and the change
is shrunk by it. So a steady signal is left as it is, and a real change is taken whole.
"""

from typing import NamedTuple

import numpy as np

from bci_rt.arrays import Bools, Floats

MOST_RESCALING = 5.0
"""So that a dying channel's noise is not blown up without end."""
_CLEAR_SDS = 3.0
_SHARED_DOUBT_S = 1.3
"""What all channels share also hangs on what the subject did, and on rare artefacts that both halves lack."""


class Drift(NamedTuple):
    """Each is rows × channels, and 0 for a feature that was not measured."""

    shift: Floats
    """Of the mean, in the model's standard deviations."""
    log_spread: Floats
    """The log of the new standard deviation over the model's."""
    measured: Bools

    def applied_to(self, scaling: Floats) -> Floats:
        """The rows × (mean, 1 / SD) × channels that standardise the features as they now are."""
        mean, factor = scaling[:, 0], scaling[:, 1]
        moved = np.divide(self.shift, factor, out=np.zeros_like(factor), where=factor > 0)
        return np.stack([mean + moved, factor * np.exp(-self.log_spread)], axis=1)


def drift_between(means: Floats, variances: Floats, measured: Bools, seconds: float) -> Drift:
    """From halves × rows × channels of the means and variances of the model's standard scores.

    `seconds` is how much data the halves hold together.
    """
    # About the mean of both, or a slow feature would seem to vary less than it does.
    variances = variances + (means - means.mean(axis=0)) ** 2
    log_spreads = np.log(np.maximum(variances, MOST_RESCALING**-2)) / 2
    whole = np.log(np.maximum(variances.mean(axis=0), MOST_RESCALING**-2)) / 2
    # A rare feature is absent from one half, and the mean of the logs would make too much of that.
    log_spreads += whole - log_spreads.mean(axis=0)
    doubt = _SHARED_DOUBT_S / seconds
    return Drift(_shrunk(means, measured, doubt), _shrunk(log_spreads, measured, doubt), measured)


def _shrunk(halves: Floats, measured: Bools, doubt: float) -> Floats:
    """The halves' mean, pulled towards what its row shares, and that towards 0 (empirical Bayes)."""
    count = np.maximum(measured.sum(axis=1, keepdims=True), 1)

    def across(values: Floats) -> Floats:
        return np.asarray(np.where(measured, values, 0).sum(axis=1, keepdims=True) / count)

    value = halves.mean(axis=0)
    error = (halves[0] - halves[1]) / 2
    shared = across(value)
    shared_error = across(error)
    own = value - shared
    own_noise = (error - shared_error) ** 2
    noise = across(own_noise)
    real = np.maximum(across(own**2) - noise, 0)
    # Where the channels have clearly changed one by one, what they share is taken to be as real.
    shared_noise = shared_error**2 + noise / count + doubt
    shared = shared * _beyond(np.maximum(shared**2, real) ** 2, shared_noise**2)
    noise = (2 * noise + own_noise) / 3
    share = np.maximum(_beyond(real + noise, noise), _beyond(own**2, _CLEAR_SDS**2 * noise))
    return np.where(measured, shared + share * own, 0)


def _beyond(square: Floats, noise: Floats) -> Floats:
    """The share of `square` that `noise` does not explain."""
    return np.asarray(np.maximum(square - noise, 0) / np.maximum(square, np.finfo(float).tiny))
