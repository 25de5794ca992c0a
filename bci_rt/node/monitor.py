"""What the console is fed. Only what somebody listens to is computed, and one message at a time."""

from collections.abc import Callable

import numpy as np

from bci_rt.arrays import Array
from bci_rt.config.devices import Amplifier
from bci_rt.config.electrodes import grid_cells, place_channels
from bci_rt.config.units import microvolts_per
from bci_rt.engine.engine import Engine
from bci_rt.messages.monitor import Channels, Health, Trace
from bci_rt.node.stream_finder import FoundSignal, FoundSignals
from bci_rt.node.traces import Traces
from bci_rt.recording import Layout, find_channel
from bci_rt.wire.frames import Monitored
from bci_rt.wire.server import Server

_EVERY_S = {"health": 0.1, "signals": 0.1, "channels": 0.5, "spectrum": 0.5, "trace": 0.1}

Places = dict[int, tuple[int, int]]


class Monitor:
    def __init__(
        self, server: Server, engine: Engine, places: Places, unit: str, health: Callable[[], Health]
    ) -> None:
        self._server = server
        self._engine = engine
        self._places = places
        self._columns = engine.pipeline.extractor.columns
        self._traces = Traces(engine.pipeline.layout, self._columns)
        self._excluded: frozenset[int] = frozenset()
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
        column = find_channel(layout.labels, channel)
        self._inspected = Traces(layout, [column])
        return f"Showing channel {layout.labels[column]}."

    def tick(self, now: float) -> None:
        topics = self._server.wanted() & _EVERY_S.keys()
        self._watched = bool(topics - {"health"})
        pipeline = self._engine.pipeline
        extractor = pipeline.extractor
        if extractor.columns != self._columns or extractor.excluded != self._excluded:
            self._columns = extractor.columns
            self._excluded = extractor.excluded
            self._traces = Traces(pipeline.layout, self._columns, self._excluded)
        topic = min(topics, key=self._due.__getitem__, default=None)
        if topic is not None and now >= self._due[topic]:
            self._due[topic] = now + _EVERY_S[topic]
            if (message := self._make[topic]()) is not None:
                self._server.publish(message)

    def _trace(self) -> Trace | None:
        return Trace(self._inspected.signals(), self._inspected.spectrum()) if self._inspected else None

    def _channels(self) -> Channels:
        grid = [self._places.get(column, (0, 0)) for column in self._columns]
        quality = self._engine.pipeline.quality
        levels = self._traces.levels()
        return Channels(self._traces.names, quality, levels, grid, list(self._columns), self._unit)


def unit_of(signal: FoundSignals) -> str:
    """That of the scaled samples, or nothing where the streams do not say, or differ."""
    units = {_unit_of(part) for part in signal.parts}
    return units.pop() if len(units) == 1 else ""


def _unit_of(signal: FoundSignal) -> str:
    if not isinstance(signal.reading, Amplifier):
        return "spikes"
    header = signal.inlet.header
    layout = signal.reading.layout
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
