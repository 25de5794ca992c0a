"""Talking to a node from Python. Imports neither numba nor Qt."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, cast

import msgspec
import zmq

from bci_rt.errors import BciError, InputError, suggest
from bci_rt.messages.commands import Command, Reply
from bci_rt.messages.events import Event
from bci_rt.messages.state import State
from bci_rt.wire.frames import CONTROL, MONITOR, STATE, TOPICS, Monitored, build_command, parse_command
from bci_rt.wire.keys import Socket, connect_with_keys

if TYPE_CHECKING:
    from bci_rt.config.node import PublishSettings

_HEARTBEAT_MS = 1000
_SILENCE_MS = 5000
_CONNECT_MS = 1000
_decode_state = msgspec.json.Decoder(State).decode


def not_a_node(error: BaseException) -> InputError:
    """What a command says when it cannot decode what comes from its --port."""
    return InputError(
        f"What comes from that port is not a node's output ({error}). "
        "Give --port the session's publish.port, and use the same version of bci-rt."
    )


class Client:
    """A node's states, events and controls. The node may start, stop and restart at any time.

    Each kind of reading subscribes at its first call and hears nothing from before. A client belongs to one
    thread. `keys` is a folder from `bci-rt keys`; `open_state` mirrors the node's `publish.open_state`.
    """

    def __init__(
        self,
        host: str = "127.0.0.1",
        port: int = 5555,
        keys: str | Path | None = None,
        open_state: bool = False,
    ) -> None:
        self.host = host
        self.port = port
        self._keys = None if keys is None else Path(keys).expanduser()
        self._open_state = open_state
        self._context: zmq.Context[Socket] = zmq.Context()
        self._subscriptions: dict[str, Socket] = {}
        self._control: Socket | None = None

    @classmethod
    def from_settings(cls, publish: "PublishSettings") -> Self:
        """A client of the node that runs with these settings."""
        return cls(publish.local_host, publish.port, publish.keys, publish.open_state)

    def latest(self, timeout_s: float = 0.0) -> State | None:
        """The newest state, skipping older ones; None if no new one comes in time."""
        frame = self.latest_frame(timeout_s)
        return None if frame is None else _decode_state(frame)

    def latest_frame(self, timeout_s: float = 0.0) -> bytes | None:
        """As `latest`, but the JSON as it was sent."""
        socket = self._subscription("latest", STATE, conflate=True)
        return socket.recv() if socket.poll(_ms(timeout_s)) else None

    def states(self, timeout_s: float | None = None) -> Iterator[State]:
        """Every state in order, until none has come for `timeout_s`."""
        socket = self._subscription("states", STATE)
        return (_decode_state(frames[0]) for frames in _receive(socket, timeout_s))

    def events(self, timeout_s: float | None = None) -> Iterator[Event]:
        """Every event in order, until none has come for `timeout_s`."""
        return cast(Iterator[Event], self.monitor("event", timeout_s=timeout_s))

    def monitor(self, *topics: str, timeout_s: float | None = 0.0) -> Iterator[Monitored]:
        """Messages under the topics (by default all), until none has come for `timeout_s`.

        The topics are `event`, `health`, `channels`, `signals`, `spectrum` and `trace`.
        """
        for topic in topics:
            if topic not in TOPICS:
                raise InputError(f"There is no topic {topic!r}. {suggest(topic, TOPICS)}")
        wanted = {topic.encode(): TOPICS[topic] for topic in topics or TOPICS}
        socket = self._subscription(f"monitor {topics}", MONITOR, tuple(wanted))
        return (
            msgspec.json.decode(frames[1], type=wanted[frames[0]])
            for frames in _receive(socket, timeout_s)
            if frames[0] in wanted
        )

    def send(self, command: Command | str, timeout_s: float = 10.0, **fields: Any) -> Reply:
        """Send a command, such as `send("gain", value=1.5)`, and wait for its answer."""
        frame = msgspec.json.encode(build_command(command, fields) if isinstance(command, str) else command)
        parse_command(frame)
        if self._control is None:
            self._control = self._connect(zmq.REQ, CONTROL)
        self._control.send(frame)
        if self._control.poll(_ms(timeout_s)):
            return msgspec.json.decode(self._control.recv(), type=Reply)
        # Closing discards the command, which would otherwise reach a node that starts later.
        self._control.close()
        self._control = None
        raise BciError(
            f"No answer from a node at {self.host}:{self.port} within {timeout_s:g} s. "
            "Check that `bci-rt run` is running there, with the same port and keys."
        )

    def close(self) -> None:
        self._context.destroy(linger=0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _subscription(
        self, name: str, offset: int, topics: tuple[bytes, ...] = (b"",), conflate: bool = False
    ) -> Socket:
        if name not in self._subscriptions:
            socket = self._subscriptions[name] = self._connect(zmq.SUB, offset, conflate)
            for topic in topics:
                socket.subscribe(topic)
        return self._subscriptions[name]

    def _connect(self, kind: int, offset: int, conflate: bool = False) -> Socket:
        socket = self._context.socket(kind)
        socket.linger = 0
        socket.conflate = conflate
        # After a cut cable, TCP alone would take minutes to notice and to try again.
        socket.heartbeat_ivl = _HEARTBEAT_MS
        socket.heartbeat_timeout = _SILENCE_MS
        socket.connect_timeout = _CONNECT_MS
        try:
            if self._keys and not (offset == STATE and self._open_state):
                connect_with_keys(socket, self._keys)
            socket.connect(f"tcp://{self.host}:{self.port + offset}")
        except zmq.ZMQError as error:
            socket.close()
            raise InputError(f"Cannot connect to {self.host}:{self.port}: {error}. Check both.") from None
        except InputError:
            socket.close()
            raise
        return socket


def _ms(timeout_s: float | None) -> int | None:
    return None if timeout_s is None else max(0, round(timeout_s * 1000))


def _receive(socket: Socket, timeout_s: float | None) -> Iterator[list[bytes]]:
    while socket.poll(_ms(timeout_s)):
        yield socket.recv_multipart()
