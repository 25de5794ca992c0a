"""Several amplifiers as one signal."""

import math
from dataclasses import dataclass, field

import numpy as np

from bci_rt.arrays import Array, Floats
from bci_rt.config.sources import tags_of
from bci_rt.lsl import clock
from bci_rt.lsl.inlet import GONE
from bci_rt.lsl.join import Join, Lane
from bci_rt.messages.state import Status
from bci_rt.node import recorder_protocol as records
from bci_rt.node.neural_input import KEY, DerivedInput, Enter
from bci_rt.node.publisher import Publisher
from bci_rt.node.signal_stream import AmplifierStream, SignalStream
from bci_rt.node.stream_finder import FoundSignal, FoundSignals

_POLL_S = 0.005
_GAP_S = 0.1
_SAME_GAP_S = 3.0
_LONG_WAIT_S = 0.25


@dataclass
class _Part:
    stream: AmplifierStream
    lane: Lane
    columns: slice
    unchecked: list[tuple[Array, Floats, float, int]] = field(default_factory=list)
    """What has been pulled, with its timestamps, its time of arrival and how much was still queued."""
    connected_at: int = 0
    """The lane's number for the first sample of this connection."""

    def queued(self) -> int:
        return self.stream.inlet.queued() if self.stream.inlet else 0


class JoinedInput(DerivedInput):
    """A step is ready when every amplifier has its samples. All are recorded raw, also while one is away.

    Pulling is on the way to a state, so everything else that is done with samples waits until `_attend`.
    """

    def __init__(self, found: FoundSignals, publisher: Publisher, enter: Enter) -> None:
        self._join = Join(found.layout.rate_hz, len(found.parts))
        self._parts: list[_Part] = []
        names = tags_of([part.inlet.header for part in found.parts])
        column = 0
        for first, name, lane in zip(found.parts, names, self._join.lanes, strict=True):
            inlet = first.inlet
            key = f"{KEY} {first.part}"
            publisher.record(records.StreamHeader(key, inlet.xml, str(inlet.dtype), is_source=True))
            columns = slice(column, column + inlet.header.channels)
            column = columns.stop
            self._parts.append(_Part(AmplifierStream(first, name, publisher, key), lane, columns))
        super().__init__(found, [part.stream for part in self._parts], publisher, enter)
        self._dtype = np.result_type(*(np.dtype(part.inlet.dtype) for part in found.parts))
        self.inlet = self
        self._last_joined = 0.0
        self._last_gap = -math.inf
        self._newly_gone = False

    def connect(self, found: FoundSignal, now: float) -> None:
        self._attend()
        super().connect(found, now)
        part = self._parts[found.part]
        part.lane.restart()
        part.connected_at = part.lane.end
        self._join.aligned = False

    def ask(self, samples: int, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        if samples != len(self.stamps):
            self.stamps = np.zeros(samples)
            self._offsets_s = np.arange(samples) / self.layout.rate_hz
            self._block = np.zeros((samples, self.layout.channels), self._dtype)
            self._columns = [self._block[:, part.columns] for part in self._parts]

    def queued(self) -> int:
        if not self._join.aligned:
            return 0
        return min(part.lane.end - part.lane.next + part.queued() for part in self._parts)

    def pull(self) -> Array:
        """All the samples asked for, or none."""
        due = len(self.stamps)
        until = clock.now() + self._timeout_s
        # The one that lacks most is waited for first, so that the others' samples are in by then.
        for part in sorted(self._parts, key=lambda part: part.lane.end - part.lane.next):
            lacking = due - (part.lane.end - part.lane.next)
            self._receive(part, lacking if self._join.aligned else 0, until)
        if self._join.ready() < due:
            clock.sleep_until(min(until, clock.now() + _POLL_S))
            return self._block[:0]
        np.add(self._offsets_s, self._parts[0].lane.time_s, out=self.stamps)
        self._join.take(self._columns)
        return self._block

    def _receive(self, part: _Part, lacking: int, until: float) -> None:
        if (inlet := part.stream.inlet) is None:
            return
        try:
            rows, stamps = inlet.pull_all(max(0, lacking), max(0.0, until - clock.now()))
        except GONE:
            part.stream.drop()
            self._newly_gone = True
            return
        if len(rows):
            if part.stream.absence:  # These may not follow on from the last.
                self._join.aligned = False
            part.lane.add(rows)
            part.unchecked.append((rows, stamps, clock.now(), inlet.queued()))

    def took(self, block: Array, now: float, queued: int) -> None:
        self.first_arrival = self.first_arrival or now
        self._last_joined = now
        ends = np.array([part.lane.next for part in self._parts], np.int64)
        numbers = ends + np.arange(-len(block), 0)[:, None]
        self._attend()
        # After the raw samples, so that a file which is cut anywhere holds all that its index names.
        self._publisher.record(records.Samples(KEY, numbers.tobytes(), self.stamps.tobytes()))

    def check(self, now: float) -> bool:
        self._attend()
        gone = self._newly_gone
        self._newly_gone = False
        self._name_wait()
        return super().check(now) or gone

    def idle(self) -> tuple[Status, str] | None:
        if idle := super().idle():
            return idle
        step_s = len(self.stamps) / self.layout.rate_hz
        patience_s = max(part.stream.pace.patience_s for part in self._parts) + step_s
        if clock.now() - self._last_joined < patience_s or self.queued() >= len(self.stamps):
            return None
        last = min(self._parts, key=lambda part: part.lane.end - part.lane.next).stream
        return "waiting" if self.first_arrival is None else "stale", f"Waiting for {last.name!r} to catch up."

    def _attend(self) -> None:
        """Record and check what has been pulled, and line the amplifiers up for the next block."""
        for part in self._parts:
            stream = part.stream
            for rows, stamps, arrived, queued in part.unchecked:
                slipped_s = stream.took(rows, stamps, arrived, queued)
                # Where only this stream had the gap, it has been seen already as samples passed over.
                if slipped_s and arrived - self._last_gap > _SAME_GAP_S:
                    self._slip(stream, slipped_s)
                taken = stamps.item(-1) + stream.clock.offset_s
                sample = part.connected_at + stream.count - 1
                part.lane.date(sample, taken if math.isfinite(taken) else arrived, arrived)
            part.unchecked.clear()
        skipped_s = self._join.align()
        if skipped_s > _GAP_S and self.first_arrival is not None:
            self._last_gap = clock.now()
            self._restart_filters(f"{skipped_s:.2f} s that not every amplifier had are skipped", skipped_s)

    def _deadline(self, due: int) -> float:
        """The amplifier that is slowest at the best of times decides, since the others wait for it."""
        return max(self._deadline_of(part, part.lane.next + due) for part in self._parts)

    def _deadline_of(self, part: _Part, sample: int) -> float:
        return part.stream.pace.fresh_until(sample - part.connected_at)

    def _is_on_time(self, stream: SignalStream, now: float) -> bool:
        """Only those that hold the others up are blamed."""
        part = next(part for part in self._parts if part.stream is stream)
        return self.fresh or now < self._deadline_of(part, part.lane.end)

    def _name_wait(self) -> None:
        delays_s = [stream.clock.delay_s for stream in self.streams]
        text = None
        wait_s = max(delays_s) - min(delays_s)
        if wait_s > _LONG_WAIT_S and self.fresh and self._join.aligned:
            latest = self.streams[delays_s.index(max(delays_s))]
            text = (
                f"By their timestamps, the samples of {latest.name!r} arrive {wait_s:.1f} s later than the "
                "others', and every step waits for them. Check its program."
            )
        self._publisher.alarm("join", text)
