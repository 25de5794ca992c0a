"""Sending commands without ever making the window wait."""

import threading
from collections.abc import Callable, Iterator
from queue import SimpleQueue

from bci_rt.errors import BciError
from bci_rt.messages.commands import Command, LoadModel, Reply
from bci_rt.wire.client import Client

_TIMEOUT_S = 5.0
_LOAD_TIMEOUT_S = 60.0


class Sender:
    """Sends commands in order. Loading a model has a lane of its own, so that a pause can overtake it."""

    def __init__(self, connect: Callable[[], Client]) -> None:
        self._connect = connect
        self._replies: SimpleQueue[tuple[Command, Reply]] = SimpleQueue()
        self._quick = self._lane(_TIMEOUT_S)
        self._slow = self._lane(_LOAD_TIMEOUT_S)

    def send(self, command: Command) -> None:
        lane = self._slow if isinstance(command, LoadModel) else self._quick
        lane.put(command)

    def replies(self) -> Iterator[tuple[Command, Reply]]:
        """Each command with its answer. One that got none is answered with a refusal."""
        while not self._replies.empty():
            yield self._replies.get()

    def close(self) -> None:
        self._quick.put(None)
        self._slow.put(None)

    def _lane(self, timeout_s: float) -> SimpleQueue[Command | None]:
        lane: SimpleQueue[Command | None] = SimpleQueue()
        threading.Thread(target=self._serve, args=(lane, timeout_s), daemon=True).start()
        return lane

    def _serve(self, lane: SimpleQueue[Command | None], timeout_s: float) -> None:
        with self._connect() as client:
            while (command := lane.get()) is not None:
                try:
                    self._replies.put((command, client.send(command, timeout_s)))
                except BciError as error:
                    # What was pressed in the meantime must not reach a node that comes back later.
                    dropped = [lane.get() for _ in range(lane.qsize())]
                    also = f" Later commands were not sent ({len(dropped)})." if dropped else ""
                    self._replies.put((command, Reply(False, f"{error}{also}")))
                    if None in dropped:
                        return
