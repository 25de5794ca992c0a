"""Two models of why field potentials hold what they do, from Hammer et al. 2013 and 2016."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import signal

from bci_rt.arrays import Floats

SPEEDS = (0.01, 0.2, 0.4, 0.6, 0.8, 1.0)
DIRECTIONS_RAD = tuple(2 * np.pi * np.arange(8) / 8)

_MOST_DRAWN = 1000
"""The sum of more unit vectors than this is drawn from its normal limit."""


@dataclass(frozen=True)
class Population:
    """Neurons that each fire at S·speed + V·speed·cos(direction − preferred) + noise (2016)."""

    neurons: int
    speed_gain: float
    """S."""
    velocity_gain: float = 1.0
    """V."""
    noise_sd: float = 1.0

    def summed_rate(self, speed: Floats, direction_rad: Floats, rng: np.random.Generator) -> Floats:
        """The summed rate in each trial, of one population whose preferred directions are drawn anew.

        The cosines add up to one cosine, and the noise to one normal, so a million neurons cost nothing.
        """
        if self.neurons <= _MOST_DRAWN:
            preferred = np.exp(1j * rng.uniform(-np.pi, np.pi, self.neurons)).sum()
        else:
            preferred = complex(*rng.normal(0, np.sqrt(self.neurons / 2), 2))
        cosines = (preferred * np.exp(-1j * direction_rad)).real
        noise = rng.normal(0, self.noise_sd * np.sqrt(self.neurons), len(speed))
        return np.asarray(speed * (self.neurons * self.speed_gain + self.velocity_gain * cosines) + noise)

    def snr(self, rng: np.random.Generator, trials: int = 300) -> tuple[float, float]:
        """The tuning SNR of speed and of direction, over trials shared evenly among their combinations."""
        pairs = rng.permutation(list(product(SPEEDS, DIRECTIONS_RAD)))
        speed, direction_rad = np.resize(pairs, (trials, 2)).T
        rate = self.summed_rate(speed, direction_rad, rng)
        return tuning_snr(rate, speed), tuning_snr(rate, direction_rad)


def tuning_snr(values: Floats, classes: Floats) -> float:
    """The variance of the classes' means, over the mean variance within a class. Both hold one a trial."""
    groups = [values[classes == one] for one in np.unique(classes)]
    between = np.var([group.mean() for group in groups])
    within = np.mean([group.var(ddof=1) for group in groups])
    return float(between / within)


def road(seconds: float, rate_hz: float, rng: np.random.Generator, cutoff_hz: float = 1.5) -> Floats:
    """The 2013 road, without its splits: white noise under an order-3 Butterworth filter, run both ways."""
    margin = round(5 * rate_hz / cutoff_hz)
    noise = rng.standard_normal(round(seconds * rate_hz) + 2 * margin)
    sos = signal.butter(3, cutoff_hz, fs=rate_hz, output="sos")
    return np.asarray(signal.sosfiltfilt(sos, noise)[margin:-margin], np.float64)


def copy_plus_noise(movement: Floats, rng: np.random.Generator, noise_sd: float = 20.0) -> Floats:
    """A channel that is the movement, at a standard deviation of 1, in white noise (2013)."""
    return np.asarray(movement / movement.std(axis=0) + rng.normal(0, noise_sd, movement.shape))
