"""States over WebSocket, for browsers and game engines that have no ZeroMQ. Nothing travels the other way."""

import asyncio
import logging
import re
import socket
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from http import HTTPStatus

from websockets.asyncio.server import ServerConnection, serve
from websockets.exceptions import ConnectionClosed
from websockets.frames import CloseCode
from websockets.http11 import Request, Response

from bci_rt.errors import InputError
from bci_rt.wire.client import Client
from bci_rt.wire.frames import BRIDGE

_THIS_COMPUTER = re.compile(r"https?://(localhost|127\.0\.0\.1|\[::1\])(:\d+)?")
_ORIGIN = re.compile(r"null|file://|[a-z][a-z0-9+.-]*://[^/*\s]+")
_POLL_S = 0.2
_BUFFER_BYTES = 64 * 1024
"""Small, because whatever waits in a buffer for a slow reader is out of date."""

# Anything on this computer may knock, and the library would print a traceback for each that is no WebSocket.
_QUIET = logging.Logger(__name__, logging.CRITICAL)


class Bridge:
    """Gives each connection the newest state that it can take.

    Any page that the user has open can reach a loopback port, so a browser is let in only if its page came
    from this computer or from one of `origins`. Programs other than browsers send no origin.
    """

    def __init__(self, client: Client, origins: Sequence[str], say: Callable[[str], None]) -> None:
        self._client = client
        self._say = say
        self._origins = {_tidy(origin) for origin in origins}
        self._refused: str | None = None
        self._frame = b""
        self._readers: set[asyncio.Event] = set()

    async def run(self, stop: threading.Event) -> None:
        """Serve until `stop` is set."""
        port = self._client.port + BRIDGE
        try:
            server = await serve(
                self._attend,
                "127.0.0.1",
                port,
                process_request=self._screen,
                compression=None,
                max_size=1024,
                write_limit=0,
                close_timeout=1,
                logger=_QUIET,
            )
        except OSError as error:
            raise InputError(
                f"Cannot serve on port {port} ({error.strerror}). End the other bridge, or change --port."
            ) from None
        async with server:
            try:
                await self._relay(port, stop)
            finally:
                # A reader that has stalled would hold up a polite close for ever.
                for connection in server.connections:
                    connection.transport.abort()

    async def _relay(self, port: int, stop: threading.Event) -> None:
        loop = asyncio.get_running_loop()
        with ThreadPoolExecutor(1) as own_thread:
            await loop.run_in_executor(own_thread, self._client.latest_frame)
            self._say(
                f"Serving the states of {self._client.host}:{self._client.port} at ws://127.0.0.1:{port}"
            )
            while not stop.is_set():
                if frame := await loop.run_in_executor(own_thread, self._client.latest_frame, _POLL_S):
                    self._frame = frame
                    for reader in self._readers:
                        reader.set()

    def _screen(self, connection: ServerConnection, request: Request) -> Response | None:
        for origin in request.headers.get_all("Origin"):
            if not _THIS_COMPUTER.fullmatch(origin) and origin not in self._origins:
                if origin != self._refused:
                    self._say(f"Refused a page from {origin!r:.100}. If it is yours, allow it with --origin.")
                self._refused = origin
                return connection.respond(HTTPStatus.FORBIDDEN, "This origin is not allowed.\n")
        return None

    async def _attend(self, connection: ServerConnection) -> None:
        connection.transport.get_extra_info("socket").setsockopt(
            socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES
        )
        news = asyncio.Event()
        self._readers.add(news)
        feeding = asyncio.create_task(self._feed(connection, news))
        try:
            with suppress(ConnectionClosed):
                await connection.recv()
                await connection.close(CloseCode.POLICY_VIOLATION, "The bridge carries states only.")
        finally:
            self._readers.remove(news)
            feeding.cancel()

    async def _feed(self, connection: ServerConnection, news: asyncio.Event) -> None:
        with suppress(ConnectionClosed):
            while await news.wait():
                news.clear()
                await connection.send(self._frame, text=True)


def _tidy(origin: str) -> str:
    """An origin as a browser would send it."""
    tidy = origin.strip().lower()
    tidy = tidy if tidy == "file://" else tidy.removesuffix("/")
    if not _ORIGIN.fullmatch(tidy):
        raise InputError(
            f"{origin!r} is not an origin. Give one like https://games.example.org, with no path."
        )
    return tidy
