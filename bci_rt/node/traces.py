"""The raw signal, decimated for the console: traces, a spectrum and each channel's level."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from bci_rt.arrays import Array, Floats
from bci_rt.messages.monitor import Signals, Spectrum
from bci_rt.recording import Layout

_TRACES = 8
_SHOWN_S = 3.0
_BINS = 150
_FEWEST_LEVEL_ROWS = 8
_MOST_LEVEL_ROWS = 128
_LEVEL_VALUES = 2**15
_MOST_PIECES = 100
_RESOLUTION_HZ = 1.5
"""The spectrum's, roughly, as far as 2**4 to 2**12 samples give it."""
_SPECTRUM_EDGES = 400
_OLD_SHARE = 0.7
_NEW_SHARE = 0.3
_LEAST_POWER = 1e-20
_LARGEST_VALUE = 1e12


class Traces:
    """The newest stretch of the signal. What it costs to feed does not grow with the number of channels."""

    def __init__(
        self, layout: Layout, columns: Sequence[int], excluded: frozenset[int] = frozenset()
    ) -> None:
        labels = layout.labels
        self.names = [labels[column] for column in columns]
        self._rate_hz = layout.rate_hz
        self._columns = np.array(columns)
        self._scale = np.array(layout.scale or np.ones(layout.channels))[self._columns]
        # An excluded channel is often a noisy one, whose trace would cover its neighbours'.
        in_use = [index for index, column in enumerate(columns) if column not in excluded] or [0]
        spread = np.linspace(0, len(in_use) - 1, _TRACES).round().astype(int)
        self._shown = np.array(in_use)[np.unique(spread)]
        self._bin = max(1, round(_SHOWN_S * layout.rate_hz / _BINS))
        self._length = 2 ** int(np.clip(np.log2(layout.rate_hz / _RESOLUTION_HZ), 4, 12))
        self._pieces: list[Array] = []
        self._unbinned = self._recent = np.zeros((0, len(self._shown)))
        self._low: deque[list[float]] = deque(maxlen=_BINS)
        self._high: deque[list[float]] = deque(maxlen=_BINS)
        rows = int(np.clip(_LEVEL_VALUES // layout.channels, _FEWEST_LEVEL_ROWS, _MOST_LEVEL_ROWS))
        self._rows = np.zeros((rows, layout.channels))
        self._rows_seen = 0
        self._power: Floats | None = None

    def feed(self, block: Array) -> None:
        self._pieces.append(block[:, self._columns[self._shown]])
        self._rows[self._rows_seen % len(self._rows)] = block[-1]
        self._rows_seen += 1
        if len(self._pieces) >= _MOST_PIECES:
            self._digest()

    def signals(self) -> Signals:
        self._digest()
        names = [self.names[index] for index in self._shown]
        return Signals(names, self._bin / self._rate_hz, list(self._low), list(self._high))

    def spectrum(self) -> Spectrum | None:
        """One-sided Hann periodograms in dB of unit²/Hz: the median channel's, smoothed over calls.

        None until enough samples have come.
        """
        self._digest()
        if len(self._recent) < self._length:
            return None
        taper = np.hanning(self._length)[:, None]
        power = np.abs(np.fft.rfft((self._recent - self._recent.mean(axis=0)) * taper, axis=0)) ** 2
        density = np.sort(power)[:, len(self._shown) // 2] * 2 / (self._rate_hz * (taper**2).sum())
        self._power = density if self._power is None else _OLD_SHARE * self._power + _NEW_SHARE * density
        # Fine at the low end, where mains lines lie, and coarse above.
        edges = np.unique(np.geomspace(1, len(density) - 1, _SPECTRUM_EDGES).astype(int))
        peaks = np.maximum.reduceat(self._power, edges)
        frequencies_hz = edges * self._rate_hz / self._length
        power_db = 10 * np.log10(peaks + _LEAST_POWER)
        return Spectrum(frequencies_hz.round(2).tolist(), power_db.round(1).tolist())

    def levels(self) -> list[float]:
        """Each channel's RMS about its mean, from one sample of each recent block."""
        rows = _finite(self._rows[: max(1, self._rows_seen), self._columns])
        return list((rows.std(axis=0) * np.abs(self._scale)).round(3).tolist())

    def _digest(self) -> None:
        if not self._pieces:
            return
        new = _finite(np.concatenate(self._pieces)) * self._scale[self._shown]
        self._pieces.clear()
        self._recent = np.concatenate([self._recent, new])[-self._length :]
        samples = np.concatenate([self._unbinned, new])
        whole = len(samples) - len(samples) % self._bin
        bins = samples[:whole].reshape(-1, self._bin, samples.shape[1])
        self._unbinned = samples[whole:]
        self._low.extend(bins.min(axis=1).round(3).tolist())
        self._high.extend(bins.max(axis=1).round(3).tolist())


def _finite(values: Array) -> Floats:
    return np.nan_to_num(values.astype(np.float64)).clip(-_LARGEST_VALUE, _LARGEST_VALUE)
