"""What the console is fed. Only what somebody listens to is computed, and one message at a time."""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from bci_rt.arrays import Array, Floats
from bci_rt.config.devices import Amplifier
from bci_rt.config.electrodes import grid_cells, place_channels
from bci_rt.config.units import microvolts_per
from bci_rt.engine.engine import Engine
from bci_rt.messages.monitor import Channels, Health, Signals, Spectrum, Trace
from bci_rt.node.stream_finder import FoundSignal, FoundSignals
from bci_rt.recording import Layout, find_channel
from bci_rt.wire.frames import Monitored
from bci_rt.wire.server import Server

_EVERY_S = {"health": 0.1, "signals": 0.1, "channels": 0.5, "spectrum": 0.5, "trace": 0.1}

Places = dict[int, tuple[int, int]]


class Monitor:
    def __init__(
        self, server: Server, engine: Engine, places: Places, unit: str, health: Callable[[], Health]
    ) -> None:
        self._server, self._engine, self._places = server, engine, places
        self._columns = engine.pipeline.extractor.columns
        self._traces = Traces(engine.pipeline.layout, self._columns)
        self._unit = unit
        self._inspected: Traces | None = None
        self._watched = False
        self._due = dict.fromkeys(_EVERY_S, 0.0)
        self._make: dict[str, Callable[[], Monitored | None]] = {
            "health": health,
            "signals": lambda: self._traces.signals(),
            "channels": self._channels,
            "spectrum": lambda: self._traces.spectrum(),
            "trace": self._trace,
        }

    def feed(self, block: Array) -> None:
        if self._watched:
            self._traces.feed(block)
            if self._inspected:
                self._inspected.feed(block)

    def inspect(self, channel: str | int) -> str:
        """Choose the channel of the topic `trace`."""
        layout = self._engine.pipeline.layout
        self._inspected = Traces(layout, [column := find_channel(layout.labels, channel)])
        return f"Showing channel {layout.labels[column]}."

    def tick(self, now: float) -> None:
        topics = self._server.wanted() & _EVERY_S.keys()
        self._watched = bool(topics - {"health"})
        pipeline = self._engine.pipeline
        if pipeline.extractor.columns != self._columns:
            self._columns = pipeline.extractor.columns
            self._traces = Traces(pipeline.layout, self._columns)
        topic = min(topics, key=self._due.__getitem__, default=None)
        if topic is not None and now >= self._due[topic]:
            self._due[topic] = now + _EVERY_S[topic]
            if (message := self._make[topic]()) is not None:
                self._server.publish(message)

    def _trace(self) -> Trace | None:
        return Trace(self._inspected.signals(), self._inspected.spectrum()) if self._inspected else None

    def _channels(self) -> Channels:
        grid = [self._places.get(column, (0, 0)) for column in self._columns]
        quality, levels = self._engine.pipeline.quality, self._traces.levels()
        return Channels(self._traces.names, quality, levels, grid, list(self._columns), self._unit)


def unit_of(signal: FoundSignals) -> str:
    """That of the scaled samples, or nothing where the streams do not say, or differ."""
    units = {_unit_of(part) for part in signal.parts}
    return units.pop() if len(units) == 1 else ""


def _unit_of(signal: FoundSignal) -> str:
    if not isinstance(signal.reading, Amplifier):
        return "spikes"
    header, layout = signal.inlet.header, signal.reading.layout
    units = [unit or header.desc.get("unit", "") for unit in header.each("unit")]
    stated = {unit for column, unit in enumerate(units) if column not in layout.aside}
    if layout.scale or all(map(microvolts_per, stated)):
        return "µV"
    return stated.pop()[:16] if len(stated) == 1 else ""


def grid_places(electrodes: str | None, layout: Layout) -> Places:
    """The row and the column of each neural channel, by its column in the signal."""
    neural = np.setdiff1d(np.arange(layout.channels), layout.aside).tolist()
    if not neural:
        return {}
    return dict(zip(neural, grid_cells(place_channels(electrodes, layout)[0]), strict=True))


_TRACES = 8
_SHOWN_S = 3.0
_BINS = 150
_LEVEL_ROWS = 128
_SPECTRUM_POINTS = 200


class Traces:
    """The newest stretch of the signal. What it costs to feed does not grow with the number of channels."""

    def __init__(self, layout: Layout, columns: Sequence[int]) -> None:
        labels = layout.labels
        self.names = names = [labels[column] for column in columns]
        self._rate_hz = layout.rate_hz
        self._columns = np.array(columns)
        self._scale = np.array(layout.scale or np.ones(layout.channels))[self._columns]
        self._shown = np.unique(np.linspace(0, len(names) - 1, _TRACES).round().astype(int))
        self._bin = max(1, round(_SHOWN_S * layout.rate_hz / _BINS))
        self._length = 2 ** int(np.clip(np.log2(layout.rate_hz / 1.5), 4, 12))
        self._pieces: list[Array] = []
        self._unbinned = self._recent = np.zeros((0, len(self._shown)))
        self._low: deque[list[float]] = deque(maxlen=_BINS)
        self._high: deque[list[float]] = deque(maxlen=_BINS)
        self._rows = np.zeros((int(np.clip(2**15 // layout.channels, 8, _LEVEL_ROWS)), layout.channels))
        self._rows_seen = 0
        self._power: Floats | None = None

    def feed(self, block: Array) -> None:
        self._pieces.append(block[:, self._columns[self._shown]])
        self._rows[self._rows_seen % len(self._rows)] = block[-1]
        self._rows_seen += 1
        if len(self._pieces) >= 100:
            self._digest()

    def signals(self) -> Signals:
        self._digest()
        names = [self.names[index] for index in self._shown]
        return Signals(names, self._bin / self._rate_hz, list(self._low), list(self._high))

    def spectrum(self) -> Spectrum | None:
        """None until enough samples have come."""
        self._digest()
        if len(self._recent) < self._length:
            return None
        taper = np.hanning(self._length)[:, None]
        power = np.abs(np.fft.rfft((self._recent - self._recent.mean(axis=0)) * taper, axis=0)) ** 2
        density = np.sort(power)[:, len(self._shown) // 2] * 2 / (self._rate_hz * (taper**2).sum())
        self._power = density if self._power is None else 0.7 * self._power + 0.3 * density
        # Fine at the low end, where mains lines lie, and coarse above.
        edges = np.unique(np.geomspace(1, len(density) - 1, 2 * _SPECTRUM_POINTS).astype(int))
        peaks = np.maximum.reduceat(self._power, edges)
        frequencies_hz = edges * self._rate_hz / self._length
        return Spectrum(frequencies_hz.round(2).tolist(), (10 * np.log10(peaks + 1e-20)).round(1).tolist())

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
        bins, self._unbinned = samples[:whole].reshape(-1, self._bin, samples.shape[1]), samples[whole:]
        self._low.extend(bins.min(axis=1).round(3).tolist())
        self._high.extend(bins.max(axis=1).round(3).tolist())


def _finite(values: Array) -> Floats:
    return np.nan_to_num(values.astype(np.float64)).clip(-1e12, 1e12)
