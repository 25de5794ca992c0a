"""Linear discriminants with a shrunk covariance, which LDA and CSP share."""

import numpy as np

from bci_rt.arrays import Array, Floats, Ints
from bci_rt.decoders.base import TrainingSet
from bci_rt.decoders.folds import contiguous_folds
from bci_rt.decoders.update import fit_turn

_LEAST_SHRINKAGE = 1e-4
_FEWEST_TRIALS = 4
_TRIAL_S = 0.5
"""As how much continuous data a trial counts."""


def trial_windows(data: TrainingSet) -> Array:
    """Trials × window × rows × channels."""
    return np.asarray(data.z[data.trials.last_steps[:, None] + np.arange(1 - data.trials.window, 1)])


def updated(x: Floats, wanted: Floats, weights: Floats, offsets: Floats) -> tuple[Floats, Floats]:
    """Scores × features of `weights`, and `offsets`, moved towards trials × scores of ±1 or the like."""
    count = len(x)
    if count < _FEWEST_TRIALS or not np.ptp(wanted):
        return weights, offsets
    old = x @ weights.T + offsets
    update = fit_turn(old, x, wanted, _TRIAL_S, list(contiguous_folds(np.arange(count), count, 5, 0)))
    weights = update.mix @ weights + update.weights
    # The trials' classes are unequal by chance, so the scores are centred where those would be equal.
    kinds = np.unique(wanted, axis=0, return_inverse=True)[1].ravel()
    centre = np.mean([x[kinds == kind].mean(axis=0) for kind in range(kinds.max() + 1)], axis=0)
    share = count / (count + _FEWEST_TRIALS)
    before = update.mix @ offsets - update.weights @ centre
    return weights, (1 - share) * before - share * weights @ centre


def discriminants(x: Floats, labels: Ints, shrinkage: float | None = None) -> tuple[Floats, Floats]:
    """Classes × features of weights, and offsets, that give each class's log likelihood but for a constant.

    The pooled covariance is pulled towards its diagonal, by Ledoit and Wolf's estimate if no share is given.
    """
    from sklearn.covariance import ledoit_wolf_shrinkage  # slow to import, and not needed to run a model

    means = np.array([x[labels == label].mean(axis=0) for label in range(labels.max() + 1)])
    residuals = x - means[labels]
    # A feature that no class varies in would otherwise be trusted without limit.
    spread = np.maximum(residuals.std(axis=0), 1e-3 * x.std(axis=0)) + (np.ptp(x, axis=0) == 0)
    residuals /= spread
    if shrinkage is None:
        shrinkage = float(ledoit_wolf_shrinkage(residuals, assume_centered=True))
    shrinkage = max(shrinkage, _LEAST_SHRINKAGE)
    pooled = (1 - shrinkage) * residuals.T @ residuals / len(x) + shrinkage * np.eye(x.shape[1])
    centre = means.mean(axis=0)
    weights = np.linalg.solve(pooled, ((means - centre) / spread).T).T / spread
    return weights, -np.einsum("kf,kf->k", weights, means + centre) / 2
