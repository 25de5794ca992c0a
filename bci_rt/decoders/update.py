"""Adding a little new data to linear weights: a ridge regression whose prior is what they already give.

    new output = mix · old output + weights · regressors + offset

How far the mix may leave the identity, and the weights 0, is not known beforehand: it hangs on how much has
changed. So every pair of priors on a grid is tried, and counts by how well it predicts held-out rows.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy

from bci_rt.arrays import Array, Bools, Floats

_MIX_PRIORS = (0.0, 0.1, 1.0)
_WEIGHT_PRIORS = (0.0, 0.5, 2.0, 8.0, 32.0)
"""One over a ridge, in seconds of data. The latter is shared among all the regressors."""
_PRIORS = tuple(product(_MIX_PRIORS, _WEIGHT_PRIORS))
_KEPT = np.tile((1.0, 1.0, 0.75, 0.55, 0.55), len(_MIX_PRIORS))
"""The more that has changed, the less of the old output is expected to hold."""
_ODDS = np.outer((1, 1, 0.3), (2, 1, 2, 1, 0.3)).ravel()
"""How likely each is beforehand."""
_WARINESS = 0.002
_TEMPER = 0.3
"""Folds of one short stretch share its quirks, so their verdict counts for less than their number says."""
_MOST_REGRESSORS = 768
"""More are reduced to so many principal components."""
_LEAST_R = 0.3


class Update(NamedTuple):
    """All are for rows less their means, so the offset is left to the caller."""

    mix: Floats
    """Outputs × outputs."""
    weights: Floats
    """Outputs × regressors."""
    held_out: Floats
    """Rows × outputs, each from a fit that lacked its fold, and with its mean."""


def fit_update(
    old: Floats,
    regressors: Array,
    truth: Floats,
    row_s: float,
    folds: Sequence[tuple[Bools, Bools]],
    groups: Sequence[slice] = (slice(None),),
    wary: bool = False,
) -> Update:
    """`old` and `truth` are rows × outputs, and a row stands for `row_s` seconds.

    `folds` are masks of (training, test) rows. Each of the `groups` of outputs chooses its own priors.
    If `wary`, the regressors get weights only on strong evidence.
    """
    outputs = old.shape[1]
    odds = _ODDS * [_WARINESS if wary and weight else 1 for _, weight in _PRIORS]
    scale = (old.std(axis=0) + (np.ptp(old, axis=0) == 0)) * np.sqrt(max(1, outputs / 4))
    reduced, axes = _reduced(regressors - regressors.mean(axis=0))
    x = np.hstack([(old - old.mean(axis=0)) / scale, reduced])
    error = truth - old
    lost = 1 - _KEPT[:, None, None]

    def solve(rows: Bools) -> Floats:
        """Each prior is centred on its own share of the old output."""
        centred = x[rows] - x[rows].mean(axis=0)
        both = _solve(centred, np.hstack([error[rows], old[rows]]), outputs, row_s)
        solutions = both[..., :outputs] + lost * both[..., outputs:]
        solutions[:, :outputs] -= lost * np.diag(scale)
        return np.asarray(solutions)

    predicted = np.zeros((len(_PRIORS), *truth.shape))
    for train, test in folds:
        predicted[:, test] = (x[test] - x[train].mean(axis=0)) @ solve(train) + error[train].mean(axis=0)
    solutions = solve(np.ones(len(x), bool))
    chosen = np.zeros(solutions.shape[1:])
    held_out = old.copy()
    for group in groups:
        misses = predicted[..., group] - error[:, group]
        chosen[:, group] = np.tensordot(_shares(misses, odds), solutions[..., group], 1)
        for train, test in folds:
            change = np.tensordot(_shares(misses[:, train], odds), predicted[:, test, group], 1)
            held_out[test, group] += change
    mix = np.eye(outputs) + chosen[:outputs].T / scale
    return Update(mix, chosen[outputs:].T @ axes, held_out)


def fit_turn(
    old: Floats,
    regressors: Array,
    truth: Floats,
    row_s: float,
    folds: Sequence[tuple[Bools, Bools]],
    wary: bool = False,
) -> Update:
    """The same for an output whose size is settled elsewhere: it keeps its spread, and only points better."""
    centred = old - old.mean(axis=0)
    wanted = truth - truth.mean(axis=0)
    size = np.linalg.norm(centred)
    wanted_size = np.linalg.norm(wanted)
    if not size * wanted_size:
        return Update(np.eye(old.shape[1]), np.zeros((old.shape[1], regressors.shape[1])), old)
    r = max(_LEAST_R, float((centred * wanted).sum() / (size * wanted_size)))
    update = fit_update(old, regressors, truth * (size / wanted_size / r), row_s, folds, wary=wary)
    new = centred @ update.mix.T + (regressors - regressors.mean(axis=0)) @ update.weights.T
    factor = size / max(np.linalg.norm(new), 0.1 * size)
    return Update(*(part * factor for part in update))


def _reduced(regressors: Array) -> tuple[Floats, Floats]:
    """Rows × components whose variances add up to 1 or less, and the components × regressors behind them."""
    size = float(np.sqrt(regressors.var(axis=0, dtype=np.float64).sum())) or 1.0
    if min(regressors.shape) > _MOST_REGRESSORS:
        from sklearn.utils.extmath import randomized_svd  # slow to import, and not needed to run a model

        axes = randomized_svd(regressors, _MOST_REGRESSORS, n_iter=2, random_state=0)[2]
    elif regressors.shape[1] > _MOST_REGRESSORS:
        axes = scipy.linalg.qr(regressors.T, mode="economic")[0].T
    else:
        axes = np.eye(regressors.shape[1], dtype=regressors.dtype)
    return np.asarray(regressors @ axes.T, np.float64) / size, np.asarray(axes, np.float64) / size


def _solve(x: Floats, y: Floats, outputs: int, row_s: float) -> Floats:
    """Priors × columns of `x` × columns of `y`. The first so many of `x` are the old `outputs`."""
    gram = x.T @ x * row_s
    moment = x.T @ y * row_s
    solutions = np.zeros((len(_PRIORS), *moment.shape))
    for solution, (mix, weight) in zip(solutions, _PRIORS, strict=True):
        priors = np.where(np.arange(len(gram)) < outputs, mix, weight)
        free = np.flatnonzero(priors)
        if len(free):
            factor = scipy.linalg.cho_factor(gram[np.ix_(free, free)] + np.diag(1 / priors[free]))
            solution[free] = scipy.linalg.cho_solve(factor, moment[free])
    return solutions


def _shares(misses: Floats, odds: Floats) -> Floats:
    """The posterior of the priors, from their priors × rows × outputs of held-out errors."""
    squares = np.maximum((misses**2).mean(axis=1), np.finfo(float).tiny)
    independent = misses.shape[1] / _rows_alike(misses[squares.sum(axis=1).argmin()])
    log_odds = np.log(odds) - _TEMPER * independent / 2 * np.log(squares).sum(axis=1)
    return np.asarray(scipy.special.softmax(log_odds), np.float64)


def _rows_alike(errors: Floats) -> float:
    """How many rows count as one independent one: the autocorrelation's sum, up to its first zero."""
    centred = errors - errors.mean(axis=0)
    spectrum = (abs(np.fft.rfft(centred, 2 * len(centred), axis=0)) ** 2).sum(axis=1)
    covariance = np.fft.irfft(spectrum)[: len(centred)]
    if covariance[0] <= 0:
        return 1.0
    first_zero = int(np.argmax(covariance <= 0)) or len(covariance)
    return float(2 * covariance[:first_zero].sum() / covariance[0] - 1)
