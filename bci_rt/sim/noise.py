"""What an amplifier picks up whatever the subject does, a page at a time."""

import numpy as np
from scipy import signal

from bci_rt.arrays import Array, Floats

_SLOWEST_HZ = 0.05
TOP_SHARE = 0.45
"""Of the sampling rate: the highest frequency that a rhythm reaches."""
_SHARED_SOURCES = 24
_SHARED_VARIANCE = 0.6
_LARGEST_EXPONENT = 30
"""Keeps the weights of far sources from turning subnormal, which is slow."""
_HUM_HARMONICS = ((1, 1.0), (2, 0.1), (3, 0.25))
"""Each multiple of the mains frequency, with its amplitude."""

# The bursts are sized from those of a macaque's ECoG. docs/simulator.md has the measurements.
_BURST_BAND_HZ = (20.0, 120.0)
_BURST_GAIN_SPAN = 0.28
_BURST_OWN_SHARE = 0.085
_BOUT_S = (3.0, 8.0)
_BETWEEN_BOUTS_S = (5.0, 14.0)
_PULSE_LOG_SD = 0.5
_CHEWING = (130.0, (2.5, 3.7))
_SPEECH = (65.0, (4.0, 6.0))
"""The typical RMS at the top of a pulse in µV, and the range of the pulses' rate in Hz."""
_CHEWING_SHARE = 2 / 3


class Coloured:
    """Independent channels of Gaussian noise through one filter."""

    def __init__(self, sos: Floats, channels: int, rng: np.random.Generator) -> None:
        self._sos = sos
        self._rng = rng
        self._state = np.zeros((len(sos), channels, 2))

    def page(self, rows: int) -> Array:
        """Rows × channels."""
        white = self._rng.standard_normal((self._state.shape[1], rows))
        coloured, self._state = signal.sosfilt(self._sos, white, zi=self._state)
        return np.ascontiguousarray(coloured.T, np.float32)


def band_filter(band_hz: tuple[float, float], rate_hz: float) -> Floats:
    """Second-order sections that turn unit white noise into a rhythm of unit variance.

    The band is cut off where an anti-aliasing filter would be.
    """
    band_hz = band_hz[0], min(band_hz[1], TOP_SHARE * rate_hz)
    sos = signal.butter(2, band_hz, "bandpass", fs=rate_hz, output="sos")
    at_hz = np.geomspace(band_hz[0] / 20, min(band_hz[1] * 20, rate_hz / 2), 1000)
    power = abs(signal.sosfreqz(sos, at_hz, fs=rate_hz)[1]) ** 2
    sos[0, :3] /= np.sqrt(np.trapezoid(power, at_hz) / (rate_hz / 2))
    return np.asarray(sos)


def pink_filter(uv_at_1hz: float, knee_hz: float, rate_hz: float) -> Floats:
    """Second-order sections that turn unit white noise into 1/f power, and 1/f² beyond the knee.

    `uv_at_1hz` is the density at 1 Hz in µV/√Hz. Poles and zeros alternate, evenly in log frequency.
    """
    corners = np.exp(-2 * np.pi * np.geomspace(_SLOWEST_HZ, knee_hz, 9) / rate_hz)
    sos = signal.zpk2sos(corners[1::2], corners[::2], 1.0)
    gain_at_1hz = abs(signal.sosfreqz(sos, [1.0], fs=rate_hz)[1][0])
    sos[0, :3] *= uv_at_1hz * np.sqrt(rate_hz / 2) / gain_at_1hz
    return np.asarray(sos)


class Background:
    """Each electrode's own noise, plus sources that it shares with its neighbours."""

    def __init__(self, sos: Floats, positions_mm: Floats, spread_mm: float, rng: np.random.Generator) -> None:
        self._channels = len(positions_mm)
        sources = _spread_out(positions_mm, _SHARED_SOURCES)
        # Sources × channels: a Gaussian of the distance, which is 1 for each electrode's nearest source.
        squared_mm = ((sources[:, None] - positions_mm) ** 2).sum(axis=2)
        exponent = (squared_mm - squared_mm.min(axis=0)) / (2 * spread_mm**2)
        weights = np.exp(-np.minimum(_LARGEST_EXPONENT, exponent))
        self._weights = (weights * np.sqrt(_SHARED_VARIANCE / (weights**2).sum(axis=0))).astype(np.float32)
        self._noise = Coloured(sos, self._channels + len(sources), rng)

    def page(self, rows: int) -> Array:
        own, shared = np.split(self._noise.page(rows), [self._channels], axis=1)
        return np.asarray(own * (1 - _SHARED_VARIANCE) ** 0.5 + shared @ self._weights)


def _spread_out(positions: Floats, count: int) -> Floats:
    """Up to `count` of the positions, each as far as can be from those before."""
    chosen = []
    nearest = np.full(len(positions), np.inf)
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
        hum = np.sin(2 * np.pi * samples * self._cycles_a_sample) @ self._sizes
        return np.asarray(hum[:, None], np.float32)


class Bursts:
    """Bouts of pulsing muscle activity, which all electrodes pick up nearly alike."""

    def __init__(self, size: float, pickup: Floats, rate_hz: float, rng: np.random.Generator) -> None:
        self._size = size
        self._gains = (1 + _BURST_GAIN_SPAN * pickup).astype(np.float32)
        self._rate_hz = rate_hz
        self._timing, noise = rng.spawn(2)
        self._carriers = Coloured(band_filter(_BURST_BAND_HZ, rate_hz), 1 + len(pickup), noise)
        self._envelope = np.empty(0, np.float32)
        """The RMS of each sample that has been planned and not yet used."""

    def page(self, rows: int) -> Array:
        """Rows × channels in µV, or one column of zeros between bouts."""
        while len(self._envelope) < rows:
            self._envelope = np.concatenate([self._envelope, self._pause_and_bout()])
        envelope = self._envelope[:rows, None]
        self._envelope = self._envelope[rows:]
        if not envelope.any():
            return envelope
        shared, own = np.split(self._carriers.page(rows), [1], axis=1)
        return np.asarray(envelope * (shared * self._gains + _BURST_OWN_SHARE * own))

    def _pause_and_bout(self) -> Array:
        rng = self._timing
        pause = np.zeros(round(rng.uniform(*_BETWEEN_BOUTS_S) * self._rate_hz))
        top_uv, pulses_hz = _CHEWING if rng.random() < _CHEWING_SHARE else _SPEECH
        pulse_hz = rng.uniform(*pulses_hz)
        tops_uv = top_uv * rng.lognormal(0, _PULSE_LOG_SD, round(rng.uniform(*_BOUT_S) * pulse_hz))
        pulse = np.hanning(round(self._rate_hz / pulse_hz)) ** 2
        return np.concatenate([pause, self._size * np.outer(tops_uv, pulse).ravel()], dtype=np.float32)


class HighPass:
    """An amplifier's first-order coupling. An edge of 0 lets everything through."""

    def __init__(self, edge_hz: float, rate_hz: float, channels: int) -> None:
        self._filter = signal.butter(1, edge_hz, "highpass", fs=rate_hz) if edge_hz else None
        self._state = np.zeros((1, channels))

    def apply(self, block: Array) -> Array:
        if self._filter is None:
            return block
        passed, self._state = signal.lfilter(*self._filter, block, axis=0, zi=self._state)
        return np.asarray(passed, np.float32)
