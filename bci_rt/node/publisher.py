"""Where states and events go: the sockets, the recording, LSL and the terminal."""

import secrets
from typing import Any

import msgspec

from bci_rt.config.header import Header
from bci_rt.errors import InputError
from bci_rt.lsl.clock import now
from bci_rt.lsl.discovery import OWN_STREAMS
from bci_rt.lsl.outlet import Outlet
from bci_rt.messages.events import Event, Level, in_brief
from bci_rt.messages.monitor import Health, Latency
from bci_rt.messages.state import State
from bci_rt.node.recorder import Recorder
from bci_rt.node.recorder_protocol import DiskStatus, Happened, Item, Sent
from bci_rt.node.terminal import Terminal
from bci_rt.wire.server import Server

_UNPRINTED = frozenset({"hit", "miss", "cue", "crash", "fit"})
"""Too frequent for the terminal, or details that are for the log."""
_MOST_EARLY_WARNINGS = 8
_BEFORE_THE_START: dict[str, Any] = {
    **dict.fromkeys(("stream", "rate_hz", "hand_stream", "model")),
    **dict.fromkeys(("lost_samples", "gain", "assist", "gate"), 0),
    **dict.fromkeys(("training", "adapting"), False),
}
_encode = msgspec.json.Encoder().encode


class Publisher:
    """Numbers and sends the states, reports events, and keeps the alarms that stand."""

    def __init__(self, server: Server, recorder: Recorder | None, terminal: Terminal, over_lsl: bool) -> None:
        self.server = server
        self.recorder = recorder
        self.terminal = terminal
        self.record = recorder.add if recorder else _discard
        self.alarms: dict[str, str] = {}
        self._acknowledged: set[str] = set()
        self._early_warnings: list[str] = []
        self._begun = False
        self.sample = 0
        self.last: State
        self._send = server.send_state
        self._frame = b""
        self._run = secrets.token_hex(4)
        self._seq = 0
        states, events = OWN_STREAMS
        self._state_outlet = self._outlet(states, "States") if over_lsl else None
        self._event_outlet = self._outlet(events, "Markers") if over_lsl else None

    def _outlet(self, name: str, kind: str) -> Outlet:
        return Outlet(Header(name, kind, 1, 0, "string", f"{name}-{self._run}"))

    def send(self, state: State, t_sample: float) -> None:
        """Put a state on the wire, and do nothing else. `keep` must follow."""
        state.run = self._run
        state.seq = self._seq
        state.t_sample = t_sample
        state.t_sent = now()
        self._frame = frame = _encode(state)
        self._send(frame)

    def keep(self, state: State, record: bool = True) -> None:
        """Count and record the state just sent."""
        self._seq += 1
        self.last = state
        self.sample = state.sample
        if record:
            self.record(Sent(self._frame, state.t_sent))
        if self._state_outlet:
            self._state_outlet.push([[self._frame]], state.t_sent)

    @property
    def recording(self) -> str | None:
        """The session's folder, if it is to be kept."""
        return self.recorder.progress.folder if self.recorder and not self.recorder.scratch else None

    def health(self, latency: Latency, **facts: Any) -> Health:
        """The session at a glance. `facts` are those of `Health` that are known once it has started."""
        disk = self.recorder.progress if self.recorder and self.recording else DiskStatus()
        return Health(
            alarms=list(self.alarms.values()),
            acknowledged=[alarm for alarm in self.alarms.values() if alarm in self._acknowledged],
            early_warnings=self._early_warnings,
            latency=latency,
            recording=disk.folder,
            recorded_bytes=disk.written_bytes,
            free_bytes=disk.free_bytes,
            **_BEFORE_THE_START | facts,
        )

    def report(self, event: Event) -> None:
        time = now()
        self.server.publish(event)
        self.record(Happened(event, time))
        if self._event_outlet:
            self._event_outlet.push([[_encode(event)]], time)
        self._begun |= event.kind == "block_start" and event.sample > 0
        if event.level == "warning" and not self._begun and len(self._early_warnings) < _MOST_EARLY_WARNINGS:
            self._early_warnings.append(event.text)
        if event.kind not in _UNPRINTED:
            text = in_brief(event)
            self.terminal.say(text if event.level == "info" else f"{event.level}: {text}")

    def tell(self, kind: str, text: str, level: Level = "info", **data: Any) -> None:
        self.report(Event(kind=kind, sample=self.sample, text=text, level=level, data=data))

    def acknowledge(self, text: str) -> str:
        """Mark as seen the alarms that contain `text`."""
        alarms = [alarm for alarm in self.alarms.values() if text.casefold() in alarm.casefold()]
        if not self.alarms:
            raise InputError("There is no alarm to acknowledge.")
        if not alarms:
            raise InputError("No alarm contains that text. `status` lists them.")
        self._acknowledged.update(alarms)
        answer = f"Acknowledged: {' '.join(alarms)}"
        self.tell("operator", answer, cmd="acknowledge")
        return answer

    def forget_ended_alarms(self) -> None:
        """An alarm that comes back, or changes, must be acknowledged anew."""
        self._acknowledged.intersection_update(self.alarms.values())

    def stand(self, kind: str, text: str | None) -> None:
        """Raise or clear an alarm of which the engine has sent an event already."""
        self.alarms.pop(kind, None)
        if text:
            self.alarms[kind] = text

    def alarm(
        self, kind: str, text: str | None, all_clear: str | None = None, part: int = 0, **data: Any
    ) -> None:
        """Raise, change or (with None) clear the alarm of this kind. Each change is an event.

        Each `part` of a joined signal has its own.
        """
        key = f"{kind} {part}" if part else kind
        if text == self.alarms.get(key):
            return
        if text is not None:
            self.alarms[key] = text
            self.tell(kind, text, "alarm", **data)
            return
        del self.alarms[key]
        if all_clear:
            self.tell(kind, all_clear)


def _discard(_: Item, /) -> None:
    """Stands in for the recorder where there is none."""
