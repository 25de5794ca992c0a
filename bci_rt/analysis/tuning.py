"""Tuning curves: over velocity as in Hammer et al. 2016, and over direction as in Schalk et al. 2007."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from bci_rt.analysis.movement import LEAST_R
from bci_rt.analysis.parallel import Workers
from bci_rt.analysis.statistics import discoveries, p_values, standardised, surrogates
from bci_rt.analysis.survey import Survey
from bci_rt.arrays import Array, Bools, Floats, Ints
from bci_rt.errors import InputError

RINGS = 4
SECTORS = 8
GOOD_FIT = 0.5
"""The R² from which a curve counts as of speed type, of velocity type, or as a cosine."""
_LINE_BINS = 15
_DIRECTION_BINS = 20
_FEWEST_DIRECTIONS = 5
_FEWEST_IN_BIN = 5
_PAUSE_SDS = 0.05
_PAUSE_S = 0.2


@dataclass(frozen=True)
class Curves:
    """A feature's mean in each bin, in standard deviations. The last two axes are bands × channels."""

    means: Floats
    snr: Floats
    """The variance of those means over the variance within the bins."""
    significant: Bools


@dataclass(frozen=True)
class DirectionTuning:
    """Curves over the direction of movement, with their cosine fits."""

    curves: Curves
    angles_rad: Floats
    fits: Floats
    r2: Floats
    preferred_rad: Floats


@dataclass(frozen=True)
class Tuning:
    """Curves over velocity, and how well speed or velocity alone explains each."""

    curves: Curves
    velocities: Floats
    """Each bin's mean. In a plane, the bins are `RINGS` of speed, each cut into `SECTORS`."""
    speed_r2: Floats
    velocity_r2: Floats
    direction: DirectionTuning | None
    """None where the movement keeps to a line."""
    by_axis: list[tuple[Floats, Curves]]
    """For each axis, its bins' mean velocities and the curves over them. Empty for a line or a plane."""

    @property
    def speed_type(self) -> Bools:
        return self.curves.significant & (self.speed_r2 > np.maximum(GOOD_FIT, self.velocity_r2))

    @property
    def velocity_type(self) -> Bools:
        return self.curves.significant & (self.velocity_r2 > GOOD_FIT) & ~self.speed_type


def find_tuning(survey: Survey, lead_s: float, workers: Workers) -> Tuning:
    """Pauses are left out, and the plane is that of the first two axes."""
    rows = survey.rows
    rows = rows[~pauses(survey.movement["speed"][rows, 0], survey.row_s)]
    if len(rows) < RINGS * SECTORS * _FEWEST_IN_BIN:
        raise InputError(f"It needs {RINGS * SECTORS * _FEWEST_IN_BIN * survey.row_s:.0f} s of motion.")
    x = standardised(survey.before(rows, lead_s))
    velocity = survey.movement["velocity"][rows, :2]
    speed = np.linalg.norm(velocity, axis=1)
    binnings = [_velocity_bins(velocity)]
    if velocity.shape[1] == 2:
        share = (angle_of(velocity) + np.pi) / (2 * np.pi)
        sectors = np.round(share * _DIRECTION_BINS).astype(np.int64) % _DIRECTION_BINS
        binnings.append(np.unique(sectors, return_inverse=True)[1])
    curves = workers.map("Tuning", _curves, [(x, bins) for bins in binnings])
    velocities = _bin_means(velocity, binnings[0])
    speeds = _bin_means(speed[:, None], binnings[0])
    direction = None
    if len(curves) > 1 and len(curves[1].means) >= _FEWEST_DIRECTIONS:
        headings = _bin_means(velocity / np.where(speed > 0, speed, 1)[:, None], binnings[1])
        direction = _cosine_fit(curves[1], angle_of(headings))
    _, speed_r2, _ = _fit(speeds, curves[0].means)
    _, velocity_r2, _ = _fit(velocities, curves[0].means)
    by_axis = _by_axis(x, survey.movement["velocity"][rows], workers)
    return Tuning(curves[0], velocities, speed_r2, velocity_r2, direction, by_axis)


def _by_axis(x: Array, velocity: Floats, workers: Workers) -> list[tuple[Floats, Curves]]:
    if velocity.shape[1] <= 2:
        return []
    binnings = [_equal_counts(axis, _LINE_BINS) for axis in velocity.T]
    curves = workers.map("Tuning of each axis", _curves, [(x, bins) for bins in binnings])
    return list(zip(map(_bin_means, velocity.T, binnings), curves, strict=True))


def angle_of(vectors: Floats) -> Floats:
    """Of each row, in radians anticlockwise from the first axis."""
    return np.arctan2(vectors[:, 1], vectors[:, 0])


def pauses(speed: Floats, row_s: float) -> Bools:
    """Where the speed stays under 0.05 of its standard deviation for over 200 ms."""
    still = speed <= _PAUSE_SDS * speed.std()
    return np.asarray(ndimage.binary_opening(still, np.ones(int(_PAUSE_S / row_s + 1e-6) + 1, bool)))


def _velocity_bins(velocity: Floats) -> Ints:
    if velocity.shape[1] == 1:
        return _equal_counts(velocity[:, 0], _LINE_BINS)
    rings = _equal_counts(np.linalg.norm(velocity, axis=1), RINGS)
    bins = rings * SECTORS
    for ring in range(RINGS):
        bins[rings == ring] += _equal_counts(angle_of(velocity[rings == ring]), SECTORS)
    return bins


def _equal_counts(values: Floats, bins: int) -> Ints:
    """Ties fall at random: in order of time, a keyboard's few speeds would turn drift into tuning."""
    order = np.lexsort((np.random.default_rng(0).random(len(values)), values))
    return np.asarray(order.argsort() * bins // len(values), np.int64)


def _bin_means(values: Array, bins: Ints) -> Floats:
    return np.array([values[bins == index].mean(axis=0) for index in range(bins.max() + 1)], np.float64)


def _curves(x: Array, bins: Ints) -> Curves:
    """From standardised rows × bands × channels, and each row's bin.

    The statistic is the share of a feature's variance that lies between the bins. Randomising the phases of
    the bins' indicators gives the same sums as randomising those of every feature.
    """
    counts = np.bincount(bins)
    flat = x.reshape(len(x), -1)
    members = (np.eye(len(counts))[bins] / np.sqrt(counts * len(x))).astype(np.float32)

    def between(indicators: Array) -> Floats:
        return np.asarray(((indicators.T @ flat) ** 2).sum(axis=0, dtype=np.float64).reshape(x.shape[1:]))

    real = between(members)
    null = np.array([between(surrogate) for surrogate in surrogates(members)])
    # A sum of squares has a long tail, which a normal fit to its logarithm errs on the safe side of.
    p = p_values(np.log(real + 1e-12), np.log(null + 1e-12))
    significant = discoveries(p) & (real - null.mean(axis=0) >= LEAST_R**2)
    return Curves(_bin_means(x, bins), real / np.maximum(1 - real, 1e-6), significant)


def _fit(by: Floats, means: Floats) -> tuple[Floats, Floats, Floats]:
    """Each curve's least-squares fit to the columns of `by` and a constant, its R², and its slopes.

    `by` is bins × predictors, and `means` is bins × bands × channels.
    """
    design = np.column_stack([by - by.mean(axis=0), np.ones(len(by))])
    weights = np.tensordot(np.linalg.pinv(design), means, 1)
    fits = np.tensordot(design, weights, 1)
    total = means.var(axis=0)
    r2 = np.divide(fits.var(axis=0), total, out=np.zeros_like(total), where=total > 0)
    return fits, r2, weights[:-1]


def _cosine_fit(curves: Curves, angles_rad: Floats) -> DirectionTuning:
    """a + b·cos(angle − preferred), which is linear in the angle's cosine and sine."""
    fits, r2, slopes = _fit(np.column_stack([np.cos(angles_rad), np.sin(angles_rad)]), curves.means)
    return DirectionTuning(curves, angles_rad, fits, r2, np.arctan2(slopes[1], slopes[0]))
