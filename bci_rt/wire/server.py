"""The node's three sockets. None of them ever makes its caller wait."""

import errno
import ipaddress
import socket as names
from collections.abc import Callable
from pathlib import Path

import msgspec
import zmq

from bci_rt.config.node import PublishSettings
from bci_rt.errors import InputError
from bci_rt.limits import MAX_MESSAGE_BYTES
from bci_rt.messages.commands import Command, Reply
from bci_rt.wire.frames import CONTROL, MONITOR, STATE, TOPICS, Monitored, parse_command
from bci_rt.wire.gate import Gate
from bci_rt.wire.keys import ALLOWED, Socket, allowed_clients, serve_with_keys

_COMMANDS_PER_TURN = 8
_QUEUED_FOR_A_CLIENT = {STATE: 1000, MONITOR: 200, CONTROL: 16}
# Up to this size an oversized command is answered. Beyond it, ZeroMQ hangs up without reading it.
_LARGEST_FRAME_BYTES = {STATE: 4096, MONITOR: 4096, CONTROL: 16 * MAX_MESSAGE_BYTES}
_READABLE = int(zmq.POLLIN)
_UNSUBSCRIBE = b"\0"
_LINGER_MS = 200

Answer = Callable[[Reply], object]


class Server:
    """Publishes states and monitoring, and takes commands. It belongs to one thread."""

    def __init__(self, settings: PublishSettings) -> None:
        self._settings = settings
        self._keys = None if settings.keys is None else Path(settings.keys).expanduser()
        host = _address(settings.host)
        if not (self._keys or settings.open_state or ipaddress.ip_address(host).is_loopback):
            raise InputError(
                f"publish.host = {settings.host!r} would let anyone on the network control the session. Run "
                "`bci-rt keys` and set publish.keys, or set publish.open_state = true for states alone."
            )
        self._context: zmq.Context[Socket] = zmq.Context()
        self._gate: Gate | None = None
        self._wanted: set[str] = set()
        guarded_host = host if self._keys or not settings.open_state else "127.0.0.1"
        # Programs on this computer look for the states beside the other two sockets.
        state_hosts = {host} if host == "0.0.0.0" else {host, guarded_host}
        try:
            if self._keys:
                self._admit_only_allowed(self._keys)
            self.send_state = self._bind(zmq.PUB, state_hosts, STATE).send
            self._monitor = self._bind(zmq.XPUB, {guarded_host}, MONITOR)
            self._control = self._bind(zmq.ROUTER, {guarded_host}, CONTROL)
        except InputError:
            self.close()
            raise

    def publish(self, message: Monitored) -> None:
        self._monitor.send_multipart([type(message).__name__.lower().encode(), msgspec.json.encode(message)])

    def wanted(self) -> set[str]:
        """The topics that somebody listens to. The others need not be computed."""
        for _ in range(_COMMANDS_PER_TURN):
            if not _has_message(self._monitor):
                break
            change = self._monitor.recv_multipart()[0]
            prefix = change[1:].decode(errors="replace")
            if not any(topic.startswith(prefix) for topic in TOPICS):
                continue
            if change[:1] == _UNSUBSCRIBE:
                self._wanted.discard(prefix)
            else:
                self._wanted.add(prefix)
        return {topic for prefix in self._wanted for topic in TOPICS if topic.startswith(prefix)}

    def serve(self, handle: Callable[[Command, Answer], None]) -> None:
        """Pass a few waiting commands to `handle`, which may answer each later."""
        for _ in range(_COMMANDS_PER_TURN):
            if not _has_message(self._control):
                return
            sender, *frames = self._control.recv_multipart()
            # A REQ socket puts an empty frame, perhaps after a request id, before its message.
            body = frames.index(b"") + 1 if b"" in frames[:-1][:2] else 0
            answer = self._answerer([sender, *frames[:body]])
            try:
                if len(frames) != body + 1:
                    raise InputError("The message has several frames. Send one frame of JSON.")
                handle(parse_command(frames[body]), answer)
            except InputError as error:
                answer(Reply(False, str(error)))

    def close(self) -> None:
        if self._gate is not None:
            self._gate.close()
        self._context.destroy(linger=_LINGER_MS)

    def _answerer(self, envelope: list[bytes]) -> Answer:
        return lambda reply: self._control.send_multipart([*envelope, msgspec.json.encode(reply)])

    def _admit_only_allowed(self, keys: Path) -> None:
        if not allowed_clients(keys):
            raise InputError(f"{keys / ALLOWED} holds no client's key. Name a folder made by `bci-rt keys`.")
        self._gate = Gate(self._context, keys / ALLOWED)

    def _bind(self, kind: int, hosts: set[str], offset: int) -> Socket:
        socket = self._context.socket(kind)
        socket.sndhwm = socket.rcvhwm = _QUEUED_FOR_A_CLIENT[offset]
        socket.maxmsgsize = _LARGEST_FRAME_BYTES[offset]
        if self._keys and not (offset == STATE and self._settings.open_state):
            serve_with_keys(socket, self._keys)
        port = self._settings.port + offset
        try:
            for host in hosts:
                socket.bind(f"tcp://{host}:{port}")
        except zmq.ZMQError as error:
            socket.close()
            if error.errno in (errno.EADDRINUSE, zmq.EADDRINUSE):
                raise InputError(
                    f"Port {port} is in use, perhaps by another node. Stop that, or set publish.port."
                ) from None
            raise InputError(
                f"Cannot listen on {host}:{port}: {error.strerror}. Check publish.host and publish.port."
            ) from None
        return socket


def _has_message(socket: Socket) -> bool:
    return bool(int(socket.get(zmq.EVENTS)) & _READABLE)


def _address(host: str) -> str:
    try:
        return "0.0.0.0" if host == "*" else names.gethostbyname(host)
    except (OSError, UnicodeError):
        raise InputError(f"publish.host = {host!r} is no address. Give one of this computer's.") from None
