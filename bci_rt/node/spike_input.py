"""Spike events as a signal: counts in bins of the node's own clock."""

import math

import numpy as np

from bci_rt.arrays import Array, Floats
from bci_rt.config.sources import SpikeEvents
from bci_rt.lsl import clock
from bci_rt.lsl.bins import LONGEST_WAIT_S, Bins
from bci_rt.messages.inputs import Gap
from bci_rt.node import recorder_protocol as records
from bci_rt.node.neural_input import KEY, DerivedInput, Enter
from bci_rt.node.publisher import Publisher
from bci_rt.node.signal_stream import SignalStream
from bci_rt.node.stream_finder import FoundSignal, FoundSignals

_PATIENCE_S = 0.07
_LOOK_AFTER_S = 1.0
_LONG_SILENCE_S = 5.0


class EventStream(SignalStream):
    """Silence is no stall. After a while the stream is looked for, since a cut link is silent too."""

    def connect(self, found: FoundSignal, now: float) -> None:
        super().connect(found, now)
        self.absence = None

    def took(self, events: Array, stamps: Floats, now: float) -> None:
        assert self.inlet is not None
        self._publisher.record(records.Samples(self.key, events.tobytes(), stamps.tobytes()))
        self._last_arrival = now
        self.inlet.silent = False
        self.inlet.unseen = False

    def check(self, now: float, fresh: bool) -> bool:
        inlet = self.inlet
        silence_s = now - self._last_arrival
        if inlet:
            unseen = f"The stream {self.name!r} no longer answers. Check its computer and the network."
            self.absence = unseen if inlet.unseen else None
        trouble = self.refusal or self.absence
        if not (trouble or fresh) and inlet:
            trouble = "The node has fallen behind in counting spikes. If this lasts, check the load."
        self.alarm("stream", trouble, f"The counts of {self.name!r} are fresh again.")
        quiet = f"No spike has come from {self.name!r} for {_LONG_SILENCE_S:g} s. Check its thresholds."
        self.alarm("silence", quiet if silence_s > _LONG_SILENCE_S and not trouble else None)
        self.report_loss(now)
        self._name_clock(now)
        if inlet and not inlet.silent and silence_s > _LOOK_AFTER_S:
            inlet.silent = True
            return True
        return False


class SpikeInput(DerivedInput):
    """Both the events and the counts are recorded, since the counts depend on when the events came."""

    def __init__(self, found: FoundSignals, spikes: SpikeEvents, publisher: Publisher, enter: Enter) -> None:
        inlet = found.parts[0].inlet
        key = f"{KEY} events"
        self._stream = EventStream(found.parts[0], inlet.name, publisher, key)
        publisher.record(records.StreamHeader(key, inlet.xml, str(inlet.dtype), is_source=True))
        super().__init__(found, [self._stream], publisher, enter)
        self._spikes = spikes
        self._strangers_named = self._cut_off = False

    def connect(self, found: FoundSignal, now: float) -> None:
        super().connect(found, now)
        self.inlet = self
        self._start_bins(now)

    def check(self, now: float) -> bool:
        """No bins are made while the sender cannot be reached."""
        given_up = super().check(now)
        if self._stream.absence:
            self._cut_off = True
        elif self._cut_off:
            self._enter(Gap("The stream answers again."))
            self._start_bins(now)
        return given_up

    def _is_on_time(self, stream: SignalStream, now: float) -> bool:
        return self.fresh or self._cut_off or self.inlet is None or now < self._deadline(len(self.stamps))

    def _start_bins(self, now: float) -> None:
        self._bins = Bins(self.layout.rate_hz, self.layout.channels, now)
        self._cut_off = False

    def ask(self, samples: int, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        if samples != len(self.stamps):
            self.stamps = np.zeros(samples)
            self._offsets_s = np.arange(1 - samples, 1) / self.layout.rate_hz

    def queued(self) -> int:
        return 0 if self._cut_off else self._bins.ready(clock.now())

    def pull(self) -> Array:
        """All the bins asked for once they have closed, or none. Raises one of GONE."""
        bins = self._bins
        due = len(self.stamps)
        closing = math.inf if self._cut_off else bins.end_of(due) + bins.wait_s
        clock.sleep_until(min(closing, clock.now() + self._timeout_s))
        self._receive()
        if clock.now() < closing:
            return np.zeros((0, self.layout.channels), np.float32)
        np.add(self._offsets_s, bins.end_of(due), out=self.stamps)
        return bins.close(due)

    def _receive(self) -> None:
        stream = self._stream
        assert stream.inlet is not None
        events, stamps = stream.inlet.pull_all()
        if not len(events):
            return
        now = clock.now()
        stream.took(events, stamps, now)
        if self._cut_off:
            return
        # What waited for a late node is old through no fault of the sender's clock.
        if now < self._deadline(len(self.stamps)):
            stream.clock.observe(now, stamps.item(-1), LONGEST_WAIT_S)
        columns, known = self._spikes.columns(events)
        stream.count_loss(self._bins.add(columns, stamps[known] + stream.clock.offset_s), now)
        if len(columns) < len(events) and not self._strangers_named:
            self._strangers_named = True
            stream.alarm("spikes", self._spikes.strangers(stream.name, events[~known]))

    def took(self, block: Array, now: float, queued: int) -> None:
        self.first_arrival = self.first_arrival or now
        self._publisher.record(records.Samples(KEY, block.tobytes(), self.stamps.tobytes()))
        self._bins.adapt(now)

    def _deadline(self, due: int) -> float:
        return self._bins.end_of(due) + self._bins.wait_s + _PATIENCE_S
