"""The neural signal as the loop sees it: whether it is there and fresh."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from bci_rt.arrays import Array, Floats
from bci_rt.lsl.inlet import Inlet, Source
from bci_rt.messages.inputs import Freshness, Gap, Input
from bci_rt.messages.state import Status
from bci_rt.node import recorder_protocol as records
from bci_rt.node.publisher import Publisher
from bci_rt.node.signal_stream import AmplifierStream, SignalStream
from bci_rt.node.stream_finder import FoundSignal, FoundSignals

KEY = "signal"
"""Stands for the signal in the recording."""
ANOTHER_CLOCK_S = 60.0
"""A timestamp so far from its sample's arrival is not on this computer's clock."""
_CAUGHT_UP_S = 0.03
"""A backlog ends only this far inside the limit, so that the status does not flap."""

Enter = Callable[[Input], object]


class NeuralInput(ABC):
    """Watches the signal's streams, and tells the engine of each backlog and gap."""

    def __init__(
        self, found: FoundSignals, streams: Sequence[SignalStream], publisher: Publisher, enter: Enter
    ) -> None:
        self._publisher = publisher
        self._enter = enter
        self._notes = found.notes
        self.streams = streams
        self.layout = found.layout
        self.name = " + ".join(stream.name for stream in streams)
        self.inlet: Source | None = None
        """What the loop pulls from, while there is something."""
        self.fresh = True
        self._stale_detail: str | None = None
        self.first_arrival: float | None = None
        self.offset_s = 0.0
        """What puts the timestamps of `inlet` on this computer's clock."""

    @property
    def lost_samples(self) -> int:
        return sum(stream.lost_samples for stream in self.streams)

    @property
    def reconnections(self) -> int:
        return sum(max(0, stream.reconnections) for stream in self.streams)

    def measured_rate_hz(self) -> float | None:
        """That of the first amplifier, over the last ten seconds or so."""
        first = self.streams[0]
        rate = first.pace.meter.rate if isinstance(first, AmplifierStream) else None
        return None if rate is None else round(rate.hz, 2)

    def stream_of(self, inlet: Inlet) -> SignalStream | None:
        return next((stream for stream in self.streams if stream.inlet is inlet), None)

    def connect(self, found: FoundSignal, now: float) -> None:
        stream = self.streams[found.part]
        stream.connect(found, now)
        if stream.reconnections:
            self._go_stale()
            self._enter(Gap("The stream was connected anew."))
        for note in self._notes:
            self._publisher.tell("profile", note, "warning")
        self._notes = ()

    def drop(self) -> None:
        """The sender of the only stream has gone."""
        self.inlet = None
        self.streams[0].drop()
        self._go_stale()

    def idle(self) -> tuple[Status, str] | None:
        """The status to send while no samples come, or None while they do."""
        if refusals := [stream.refusal for stream in self.streams if stream.refusal]:
            return "fault", " ".join(refusals)
        if absences := [stream.absence for stream in self.streams if stream.absence]:
            return "waiting" if self.first_arrival is None else "stale", " ".join(absences)
        return None

    def fresh_until(self, due: int) -> float:
        """The time after which the next `due` samples would be a backlog."""
        return self._deadline(due) - (0.0 if self.fresh else _CAUGHT_UP_S)

    def set_fresh(self, fresh: bool, detail: str | None = None) -> None:
        self.fresh = fresh
        self._stale_detail = detail
        self._enter(Freshness(fresh, detail))

    @abstractmethod
    def took(self, block: Array, now: float, queued: int) -> None:
        """Record and check a block that the engine has had."""

    @abstractmethod
    def time_of(self, stamp: float, latest: float) -> float:
        """When the sample with this timestamp was taken, which its arrival says was by `latest`."""

    def check(self, now: float) -> bool:
        """Notice a stall, and keep the alarms true. Returns whether a stream has just been given up on."""
        given_up = [stream.check(now, self._is_on_time(stream, now)) for stream in self.streams]
        if self.idle():
            self._go_stale()
        if not self.fresh:
            detail = next(filter(None, (stream.too_slow for stream in self.streams)), None)
            if detail != self._stale_detail:
                self.set_fresh(False, detail)
        return any(given_up)

    def report_loss(self, now: float) -> None:
        for stream in self.streams:
            stream.report_loss(now)

    @abstractmethod
    def _deadline(self, due: int) -> float:
        """When the next `due` samples must have come, to be fresh."""

    def _is_on_time(self, stream: SignalStream, now: float) -> bool:
        return self.fresh

    def _slip(self, stream: SignalStream, seconds: float) -> None:
        self._restart_filters(f"{stream.name!r} resumed {seconds:.2f} s late and has not caught up", seconds)

    def _restart_filters(self, cause: str, seconds: float) -> None:
        detail = f"{cause}, so the filters restart."
        self._publisher.tell("gap", detail, "warning", seconds=seconds)
        self._enter(Gap(detail))

    def _go_stale(self) -> None:
        if self.fresh and self.first_arrival is not None:
            self.set_fresh(False)


class OneAmplifier(NeuralInput):
    """The loop pulls straight from the stream's inlet."""

    def __init__(self, found: FoundSignals, publisher: Publisher, enter: Enter) -> None:
        (first,) = found.parts
        self._stream = AmplifierStream(first, first.inlet.name, publisher, KEY)
        super().__init__(found, [self._stream], publisher, enter)
        publisher.record(records.StreamHeader(KEY, first.inlet.xml, str(first.inlet.dtype), self.layout))

    def connect(self, found: FoundSignal, now: float) -> None:
        super().connect(found, now)
        self.inlet = found.inlet

    def took(self, block: Array, now: float, queued: int) -> None:
        assert self.inlet is not None
        self.first_arrival = self.first_arrival or now
        if slipped_s := self._stream.took(block, self.inlet.stamps[: len(block)], now, queued):
            self._slip(self._stream, slipped_s)
        self.offset_s = self._stream.clock.offset_s

    def time_of(self, stamp: float, latest: float) -> float:
        return self._stream.clock.time_of(stamp, latest)

    def _deadline(self, due: int) -> float:
        return self._stream.pace.fresh_until(self._stream.count + due)


class DerivedInput(NeuralInput):
    """The node makes the signal from its streams, with timestamps on its own clock, and pulls from this."""

    def __init__(
        self, found: FoundSignals, streams: Sequence[SignalStream], publisher: Publisher, enter: Enter
    ) -> None:
        """The streams' headers must have been recorded."""
        super().__init__(found, streams, publisher, enter)
        publisher.record(records.DerivedSignal(KEY, self.layout, joined=len(streams) > 1))
        publisher.record(records.Offset(KEY, 0.0, 0.0))
        self.stamps: Floats = np.zeros(0)
        self._timeout_s = 0.0

    @abstractmethod
    def queued(self) -> int:
        """How many samples a pull could give at once."""

    def time_of(self, stamp: float, latest: float) -> float:
        return min(stamp, latest)
