"""The Kalman filter's model in closed form (Wu et al. 2006), with offsets as in Pistohl et al. 2008."""

from dataclasses import dataclass

import numpy as np
import scipy

from bci_rt.arrays import Array, Floats
from bci_rt.decoders.symmetric import solve_shifted
from bci_rt.decoders.system import System
from bci_rt.errors import InputError

_FULL_NOISE_FEATURES = 4096
"""Beyond this many features their noise is taken to be independent."""
_NOISE_FLOOR = 1e-5
_WELL_SHRUNK = 0.005
"""With less shrinkage, the rounding of single precision may leave Q indefinite."""
_JITTER = 1e-9
_DOUBLINGS = 40
_PIECE_ROWS = 128
"""So many rows of features in double precision stay in the cache."""


@dataclass(frozen=True)
class StateSpace:
    """x' = transition · x + drift + noise, and features = H · x + d + noise of covariance Q.

    x is the movement less `mean`, over `scale`. The features count only through their evidence,
    HᵀQ⁻¹(features − d), so a step costs time linear in their number.
    """

    mean: Floats
    scale: Floats
    prior: Floats
    """The covariance of x."""
    transition: Floats
    drift: Floats
    noise: Floats
    gain: Floats
    """HᵀQ⁻¹."""
    drive: Floats
    """−HᵀQ⁻¹d."""
    information: Floats
    """HᵀQ⁻¹H."""

    def steady_covariance(self, trust: float = 1.0) -> Floats:
        """The error covariance after an update once it has settled, by the doubling algorithm."""
        eye = np.eye(len(self.mean))
        a = self.transition.T
        g = self.information * trust
        prior = self.noise
        for _ in range(_DOUBLINGS):
            inverse = np.linalg.inv(eye + g @ prior)
            g = g + a @ inverse @ g @ a.T
            prior = prior + a.T @ prior @ inverse @ a
            a = a @ inverse @ a
            if not 1e-12 < abs(a).max() < 1e6:
                break
        return np.asarray(np.linalg.solve(eye + prior @ self.information * trust, prior), np.float64)

    def steady(self, trust: float = 1.0) -> System:
        """The steady-state filter. A `trust` under 1 allows for noise that persists from step to step."""
        covariance = self.steady_covariance(trust) * trust
        kept = np.eye(len(self.mean)) - covariance @ self.information
        drive = kept @ self.drift + covariance @ self.drive
        return System(kept @ self.transition, covariance @ self.gain, drive, np.diag(self.scale), self.mean)


def fit_state_space(
    movement: Floats, features: Array, shrinkage: float, lag: int = 0, stride: int = 1
) -> StateSpace:
    """From steps × states of `movement` where it is not NaN, and steps × features of `lag` steps before.

    `shrinkage` pulls Q towards its diagonal. Every `stride`-th step serves to fit H and Q.
    """
    known = np.asarray(np.isfinite(movement).all(axis=1))
    known[:lag] = False
    followed = np.flatnonzero(known[:-1] & known[1:])
    if len(followed) < 2 * movement.shape[1] + 2:
        raise InputError(f"Only {len(followed)} steps have movement, too few to fit. Record for longer.")
    moving = movement[known]
    mean = moving.mean(axis=0)
    scale = moving.std(axis=0)
    scale[scale == 0] = 1
    x = (movement - mean) / scale
    transition, drift, residual = _regress(x[followed], x[followed + 1])
    noise = residual.T @ residual / len(residual)

    steps = np.flatnonzero(known)[::stride]
    h, d, residual = _regress(x[steps], features[steps - lag])
    gain = _weigh_by_noise(h, residual, shrinkage).T
    standard = (moving - mean) / scale
    prior = standard.T @ standard / len(standard)
    return StateSpace(mean, scale, prior, transition, drift, noise, gain, -gain @ d, gain @ h)


def _regress(x: Floats, y: Array) -> tuple[Floats, Floats, Array]:
    """Least squares with an offset: the matrix, the offset, and `y` turned into the residual."""
    x_mean = x.mean(axis=0)
    y_mean = y.mean(axis=0, dtype=np.float64)
    x = x - x_mean
    gram = x.T @ x + _JITTER * len(x) * np.eye(x.shape[1])
    pieces = [slice(start, start + _PIECE_ROWS) for start in range(0, len(x), _PIECE_ROWS)]
    matrix = np.linalg.solve(gram, sum(x[rows].T @ y[rows] for rows in pieces))
    for rows in pieces:
        y[rows] -= x[rows] @ matrix + y_mean
    return matrix.T, y_mean - x_mean @ matrix, y


def _weigh_by_noise(h: Floats, residual: Array, shrinkage: float) -> Floats:
    """Q⁻¹H, from features × states and rows × features.

    Silent features get no weight, and a floor keeps duplicated ones from making Q singular.
    """
    rows, features = residual.shape
    variance = np.einsum("ij,ij->j", residual, residual, dtype=np.float64) / rows
    floor = _NOISE_FLOOR * (variance + (variance == 0))
    if features > _FULL_NOISE_FEATURES:
        return np.asarray(h / (variance + floor)[:, None])
    share = (1 - shrinkage) / rows
    if rows < features:
        # Q = D + share · RᵀR with D diagonal, so Woodbury's identity needs only a matrix of rows × rows.
        root = (shrinkage * variance + floor)[:, None] ** -0.5
        scaled = residual * (np.sqrt(share) * root.T)
        rounded = scaled.astype(residual.dtype) if shrinkage >= _WELL_SHRUNK else scaled
        inner = solve_shifted((rounded @ rounded.T).T, scaled @ (root * h), [1.0])
        return np.asarray(root * (root * h - scaled.T @ inner))
    noise = (residual.T @ residual).astype(np.float64) * share
    np.fill_diagonal(noise, variance + floor)
    if shrinkage >= _WELL_SHRUNK:
        return solve_shifted(noise.T, h, [0.0])
    return np.asarray(scipy.linalg.lu_solve(scipy.linalg.lu_factor(noise, check_finite=False), h), np.float64)
