"""Finding streams, finding them again, and measuring their clocks: waiting that the loop must not do."""

import threading
import time
from dataclasses import dataclass
from functools import partial
from queue import SimpleQueue
from typing import TypeVar

from bci_rt.config.devices import Amplifier, Controller, Counter, read_amplifier, read_controller, with_button
from bci_rt.config.sources import SpikeEvents, holds_spike_events, join_amplifiers, read_spike_events
from bci_rt.errors import InputError, describe, shorten
from bci_rt.lsl import discovery
from bci_rt.lsl.clock import now
from bci_rt.lsl.discovery import Info
from bci_rt.lsl.inlet import GONE, Inlet, SignalInlet
from bci_rt.lsl.wanted import WantedStream
from bci_rt.recording import Layout
from bci_rt.settings import Config

_LOOK_EVERY_S = 5.0
_OFFSET_EVERY_S = 5.0
_NAP_S = 0.5
_PATIENCE_S = 30.0
_SIBLING_WAIT_S = 3.0


@dataclass
class FoundSignal:
    inlet: SignalInlet
    reading: Amplifier | SpikeEvents
    part: int = 0
    """Its place in `signal.stream`."""

    @property
    def counter(self) -> Counter | None:
        return self.reading.counter if isinstance(self.reading, Amplifier) else None

    def sketch(self) -> str:
        layout = self.reading.layout
        if isinstance(self.reading, SpikeEvents):
            return f"spike events of {layout.channels} channels, counted at {layout.rate_hz:g} Hz"
        return f"{layout.channels} channels at {layout.rate_hz:g} Hz"


@dataclass
class FoundSignals:
    """The streams that a session begins with, and the one signal that they make."""

    parts: list[FoundSignal]
    layout: Layout
    notes: tuple[str, ...]


@dataclass
class FoundHand:
    inlet: Inlet
    controller: Controller


@dataclass
class FoundMarkers:
    inlet: Inlet


@dataclass
class Refused:
    """A stream has been seen for this setting, and cannot be used. `reason` is None once that has passed."""

    setting: str
    reason: str | None
    part: int = 0


@dataclass
class ClockOffset:
    inlet: Inlet
    offset_s: float


StreamNews = FoundSignal | FoundHand | FoundMarkers | Refused | ClockOffset
Connection = TypeVar("Connection", FoundSignal, FoundHand)


class StreamFinder:
    """Keeps the session's streams connected, from a thread of its own, and sends word of each change."""

    def __init__(self, config: Config, needs_hand: bool) -> None:
        self.news: SimpleQueue[StreamNews] = SimpleQueue()
        self._config = config
        self.needs_hand = needs_hand
        self._first: list[FoundSignal] = []
        self._signals = [
            WantedStream(
                "signal.stream", name, self._could_be_signal, partial(self._connect_signal, part), part
            )
            for part, name in enumerate(config.signal.streams)
        ]
        self._hand = WantedStream("hand.stream", config.hand.stream, discovery.is_hand, self._connect_hand)
        self._seen: list[Info] = []
        self._measured: dict[Inlet, float] = {}
        """Every open inlet, and when its clock was last measured."""
        self._wake = threading.Event()
        self._stopped = False
        self._looked = self._alive = now()
        self._failure: str | None = None
        self._marker_refusal: str | None = None
        self._thread = threading.Thread(target=self._keep_connected, daemon=True)

    def find_signal(self) -> FoundSignals:
        """Wait for the streams that the session cannot start without. Raises InputError."""
        streams: list[WantedStream[FoundSignal] | WantedStream[FoundHand]] = [*self._signals]
        if self.needs_hand:
            streams.append(self._hand)
        began = now()
        wait_s = self._config.signal.wait_s
        while missing := [stream for stream in streams if stream.missing]:
            if now() > began + wait_s or self._stopped:
                stream = missing[0]
                raise InputError(
                    discovery.not_found(self._seen, stream.setting, stream.wanted, self._config.lsl.scope)
                )
            # A device's other streams may be up a moment before the one that is meant.
            patient = now() - began < min(_SIBLING_WAIT_S, wait_s - 2 * discovery.LOOK_S)
            self._seen = discovery.look()
            for stream in missing:
                if not (patient and self._sees_only_siblings(stream)):
                    stream.renew(self._seen)
        self._first = parts = [stream.found for stream in self._signals if stream.found]
        if len({part.inlet.uid for part in parts}) < len(parts):
            raise InputError("signal.stream names one stream twice. `bci-rt streams` lists what there is.")
        headers = [part.inlet.header for part in parts]
        whole = join_amplifiers(headers, self._config.signal) if len(parts) > 1 else parts[0].reading
        return FoundSignals(parts, whole.layout, whole.notes)

    def _sees_only_siblings(self, stream: WantedStream[FoundSignal] | WantedStream[FoundHand]) -> bool:
        """Whether all that goes by the wanted name is of a type that is meant for something else."""
        found = discovery.find(self._seen, stream.wanted)
        namesakes = [info for info in found if info.type() not in str(stream.wanted)]
        fits = discovery.is_hand if stream is self._hand else self._could_be_signal
        return bool(namesakes) and not any(map(fits, namesakes))

    def start(self) -> None:
        """Let samples flow. The signal comes last, since `play` starts with its first consumer."""
        if self._hand.found:
            self._open(self._hand.found)
        self._attend_to_markers()
        self._attend(self._hand)
        for found in self._first:
            self._open(found)
        self._looked = self._alive = now()
        self._thread.start()

    def alert(self) -> None:
        """A stream has been dropped or has fallen silent."""
        self._wake.set()

    def stop(self) -> None:
        """Disconnect, before the senders go and liblsl complains of it."""
        self._stopped = True
        self._wake.set()
        if self._thread.is_alive():
            self._thread.join(2 * discovery.LOOK_S)
        for inlet in list(self._measured):
            inlet.close()

    def alarm(self) -> str | None:
        """What keeps the thread from its work, if anything."""
        stuck = "It has not answered for a while." if now() - self._alive > _PATIENCE_S else None
        if problem := stuck or self._failure:
            return f"The search for streams has failed, so one that is lost may not be reconnected. {problem}"
        return None

    def _keep_connected(self) -> None:
        while not self._stopped:
            self._alive = now()
            try:
                self._do_round()
            except Exception as error:  # The loop is told, and the next round may go better.
                self._failure = describe(error)
                time.sleep(_NAP_S)

    def _do_round(self) -> None:
        self._measure_clocks()
        urgent = any(signal.missing for signal in self._signals) or (self.needs_hand and self._hand.missing)
        if urgent or self._failure or now() - self._looked > _LOOK_EVERY_S:
            self._seen = discovery.look()
            self._looked = now()
            for signal in self._signals:
                self._attend(signal)
            self._attend(self._hand)
            self._attend_to_markers()
            self._failure = None
        else:
            self._wake.wait(_NAP_S)
            self._wake.clear()

    def _attend(self, stream: WantedStream[Connection]) -> None:
        refusal = None
        try:
            if found := stream.renew(self._seen):
                self._open(found)
        except InputError as error:
            refusal = str(error)
        if refusal != stream.refusal:
            stream.refusal = refusal
            self.news.put(Refused(stream.setting, refusal, stream.part))

    def _wanted_markers(self) -> list[Info]:
        """Those that `lsl.markers` names, or else all."""
        names = self._config.lsl.markers
        if names is None:
            return list(filter(discovery.is_markers, self._seen))
        wanted: list[Info] = []
        for name in names:
            wanted += discovery.narrowed(discovery.find(self._seen, name), discovery.is_markers)
        return wanted

    def _attend_to_markers(self) -> None:
        signals = {signal.found.inlet.uid for signal in self._signals if signal.found}
        refusal = None
        for info in self._wanted_markers():
            if info.uid() in signals or any(inlet.uid == info.uid() for inlet in self._measured):
                continue
            try:
                markers = FoundMarkers(Inlet(info))
                self._open(markers)
                problem = "It does not answer." if markers.inlet.dropped else None
            except (*GONE, InputError) as error:
                problem = describe(error)
            if problem:
                refusal = f"The marker stream {info.name()!r} cannot be opened, so is not recorded. {problem}"
        if refusal != self._marker_refusal:
            self._marker_refusal = refusal
            self.news.put(Refused("lsl.markers", refusal))

    def _open(self, found: FoundSignal | FoundHand | FoundMarkers) -> None:
        try:
            found.inlet.open()
        except GONE:
            found.inlet.dropped = True
        else:
            self._measured[found.inlet] = -_OFFSET_EVERY_S
            self.news.put(found)

    def _measure_clocks(self) -> None:
        for inlet, measured in list(self._measured.items()):
            if inlet.dropped:
                del self._measured[inlet]  # Destroying an inlet joins its threads, so it is done here.
            elif now() - measured > _OFFSET_EVERY_S and (offset_s := inlet.clock_offset_s()) is not None:
                self._measured[inlet] = now()
                self.news.put(ClockOffset(inlet, offset_s))

    def _could_be_signal(self, info: Info) -> bool:
        events = self._config.signal.spike_channels is not None
        if not (discovery.is_spike_events(info) if events else discovery.is_signal(info)):
            return False
        # A name that the signal shares with its device's controller or markers means those.
        others = filter(None, (self._config.hand.stream, *(self._config.lsl.markers or ())))
        return not any(discovery.find(self._seen, name) == [info] for name in others)

    def _connect_signal(self, part: int, info: Info) -> FoundSignal:
        inlet = SignalInlet(info)
        settings = self._config.signal
        if holds_spike_events(inlet.header, settings):
            signal = FoundSignal(inlet, read_spike_events(inlet.header, settings, self._config.step_ms), part)
        else:
            # With several streams, `include` goes by the joined signal's channels.
            own = settings.model_copy(update={"include": ()}) if len(self._signals) > 1 else settings
            signal = FoundSignal(inlet, read_amplifier(inlet.header, own), part)
        if self._first and (change := _change(self._first[part], signal)):
            raise InputError(
                f"{inlet.name!r} is back with {change}, and is refused. "
                "Restore its settings, or stop and start a new session."
            )
        return signal

    def _connect_hand(self, info: Info) -> FoundHand:
        return self.read_hand(Inlet(info))

    def read_hand(self, inlet: Inlet) -> FoundHand:
        """Raises InputError if the stream lacks what the session needs of it."""
        axes = (self._config.task.axes or 1) if self.needs_hand else 1
        controller = read_controller(inlet.header, self._config.hand, axes, self._config.task.axis_names)
        if self.needs_hand:
            controller = with_button(controller, inlet.header, self._config.click)
        return FoundHand(inlet, controller)


def _change(first: FoundSignal, again: FoundSignal) -> str | None:
    """How a stream differs from what the session began with."""
    was = first.inlet.header
    now_is = again.inlet.header
    if now_is.channels != was.channels:
        return f"{now_is.channels} channels instead of {was.channels}"
    if now_is.rate_hz != was.rate_hz:
        return f"a rate of {now_is.rate_hz:g} Hz instead of {was.rate_hz:g} Hz"
    old = first.reading.layout
    new = again.reading.layout
    if again.inlet.dtype != first.inlet.dtype:
        return f"{now_is.format} samples instead of {was.format}"
    if new.labels != old.labels:
        pairs = zip(new.labels, old.labels, strict=True)
        changes = [f"{label!r} instead of {before!r}" for label, before in pairs if label != before]
        return f"channel {shorten(changes, 3)}"
    return None if new == old else "another scale or other channel types"
