"""What an amplifier picks up whatever the subject does, a page at a time."""

import numpy as np
from scipy import signal

from bci_rt.arrays import Array, Floats

_SLOWEST_HZ = 0.3
_SHARED_SOURCES = 24
_SHARED_VARIANCE = 0.6
_HUM_HARMONICS = ((1, 1.0), (2, 0.1), (3, 0.25))


class Coloured:
    """Independent channels of Gaussian noise through one filter."""

    def __init__(self, sos: Floats, channels: int, rng: np.random.Generator) -> None:
        self._sos, self._rng = sos, rng
        self._state = np.zeros((len(sos), channels, 2))

    def page(self, rows: int) -> Array:
        white = self._rng.standard_normal((self._state.shape[1], rows))
        coloured, self._state = signal.sosfilt(self._sos, white, zi=self._state)
        return np.ascontiguousarray(coloured.T, np.float32)


def band_filter(band_hz: tuple[float, float], rate_hz: float) -> Floats:
    """Turns unit white noise into a rhythm of unit variance."""
    sos = signal.butter(2, band_hz, "bandpass", fs=rate_hz, output="sos")
    at_hz = np.geomspace(band_hz[0] / 20, min(band_hz[1] * 20, rate_hz / 2), 1000)
    power = abs(signal.sosfreqz(sos, at_hz, fs=rate_hz)[1]) ** 2
    sos[0, :3] /= np.sqrt(np.trapezoid(power, at_hz) / (rate_hz / 2))
    return np.asarray(sos)


def pink_filter(uv_at_1hz: float, knee_hz: float, rate_hz: float) -> Floats:
    """Turns unit white noise into power that falls as 1/f up to the knee, and as 1/f² beyond it.

    `uv_at_1hz` is the density at 1 Hz in µV/√Hz. Poles and zeros alternate, evenly in log frequency.
    """
    corners = np.exp(-2 * np.pi * np.geomspace(_SLOWEST_HZ, knee_hz, 7) / rate_hz)
    sos = signal.zpk2sos(corners[1::2], corners[::2], 1.0)
    sos[0, :3] *= uv_at_1hz * np.sqrt(rate_hz / 2) / abs(signal.sosfreqz(sos, [1.0], fs=rate_hz)[1][0])
    return np.asarray(sos)


class Background:
    """Each electrode's own noise, plus sources that it shares with its neighbours."""

    def __init__(self, sos: Floats, positions_mm: Floats, spread_mm: float, rng: np.random.Generator) -> None:
        self._channels = len(positions_mm)
        sources = _spread_out(positions_mm, _SHARED_SOURCES)
        squared = ((sources[:, None] - positions_mm) ** 2).sum(axis=2)
        weights = np.exp(-np.minimum(30, (squared - squared.min(axis=0)) / (2 * spread_mm**2)))
        self._weights = (weights * np.sqrt(_SHARED_VARIANCE / (weights**2).sum(axis=0))).astype(np.float32)
        self._noise = Coloured(sos, self._channels + len(sources), rng)

    def page(self, rows: int) -> Array:
        own, shared = np.split(self._noise.page(rows), [self._channels], axis=1)
        return np.asarray(own * (1 - _SHARED_VARIANCE) ** 0.5 + shared @ self._weights)


def _spread_out(positions: Floats, count: int) -> Floats:
    """Up to `count` of the positions, each as far as can be from those before."""
    chosen, nearest = [], np.full(len(positions), np.inf)
    for _ in range(min(count, len(positions))):
        chosen.append(positions[nearest.argmax()])
        nearest = np.minimum(nearest, np.linalg.norm(positions - chosen[-1], axis=1))
    return np.array(chosen)


class Hum:
    """The mains and those of its harmonics that an anti-aliasing filter lets through."""

    def __init__(self, mains_hz: float, rate_hz: float) -> None:
        passed = [(n * mains_hz / rate_hz, size) for n, size in _HUM_HARMONICS if n * mains_hz < rate_hz / 2]
        self._cycles_a_sample, self._sizes = np.array(passed).reshape(-1, 2).T
        self._sample = 0

    def page(self, rows: int) -> Array:
        """One column, whose fundamental has amplitude 1."""
        samples = np.arange(self._sample, self._sample + rows)[:, None]
        self._sample += rows
        return np.asarray((np.sin(2 * np.pi * samples * self._cycles_a_sample) @ self._sizes)[:, None], "f4")
