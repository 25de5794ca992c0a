"""Admitting only the clients whose keys are allowed."""

import asyncio
import threading
from pathlib import Path

import zmq
from zmq.auth.base import Authenticator

from bci_rt.wire.keys import Socket

_POLL_MS = 100


class Gate:
    """Answers ZeroMQ's questions about new clients, from a thread of its own.

    pyzmq's own thread waits in asyncio, whose default loop on Windows cannot watch a socket.
    """

    def __init__(self, context: zmq.Context[Socket], allowed: Path) -> None:
        self._authenticator = Authenticator(context)
        self._authenticator.configure_curve(location=allowed)
        self._authenticator.start()
        self._closed = False
        self._thread = threading.Thread(target=self._answer, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closed = True
        self._thread.join()
        self._authenticator.stop()

    def _answer(self) -> None:
        questions = self._authenticator.zap_socket
        with asyncio.Runner() as runner:
            while not self._closed:
                if questions.poll(_POLL_MS):
                    runner.run(self._authenticator.handle_zap_message(questions.recv_multipart()))
