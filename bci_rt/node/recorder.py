"""The loop's side of recording: hand data over, never wait, and say when the disk falls behind."""

import subprocess
import threading
import time
from collections import deque
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Self

import msgspec

from bci_rt.errors import InputError
from bci_rt.node import children
from bci_rt.node.pipe import Begin, End, Item, Progress, encode, read_frame, write_frame

_BATCH_S = 0.04
_SLOW_S = 1.0
_LOW_BYTES = 500 * 1024**2
_CLOSE_PATIENCE_S = 10.0


class Recorder:
    """Batches items for the recorder process. A thread does the waiting, with the interpreter released."""

    def __init__(self, scratch: bool = False) -> None:
        """Starts the process, which loads while the caller does. `scratch` data are only to train on."""
        self.scratch = scratch
        self._child = children.spawn("bci_rt.node.scribe", stdout=subprocess.PIPE)
        self._items: list[Item] = []
        self.add = self._items.append
        self.progress = Progress()
        self._batches: SimpleQueue[bytes | None] = SimpleQueue()
        self._waiting_since: deque[float] = deque()
        self._answered = threading.Condition()
        self._handed_bytes = self._done_bytes = self._buffer_bytes = 0
        self._batch_due = 0.0
        self._taking = True
        self._broken: str | None = None
        self._courier = threading.Thread(target=self._carry, daemon=True)
        self._courier.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def begin(self, begin: Begin, buffer_mb: float) -> None:
        """Make the session's folder, and wait for that."""
        self._buffer_bytes = round(buffer_mb * 1024**2)
        self._hand_over([begin])
        self.wait_for(self._handed_bytes, 120)
        if self.progress.folder is None:
            raise InputError(self.progress.problem or "The recorder did not start. Try with --no-record.")

    @property
    def folder(self) -> Path | None:
        return None if self.progress.folder is None else Path(self.progress.folder)

    def tick(self, now: float) -> None:
        if now >= self._batch_due:
            self._batch_due = now + _BATCH_S
            self.flush()

    def flush(self) -> int:
        """Hand over what has been added. Returns a mark for `wait_for`."""
        if self._items and self._taking:
            if self._handed_bytes - self._done_bytes > self._buffer_bytes:
                self._give_up("the disk fell behind by more than record.buffer_mb")
            else:
                self._hand_over(self._items)
        self._items.clear()
        return self._handed_bytes

    def stop_taking(self) -> None:
        self.flush()
        self._taking = False

    def wait_for(self, mark: int, timeout_s: float) -> bool:
        """Whether everything up to the mark got written in time. Not for the loop's thread."""
        with self._answered:
            self._answered.wait_for(lambda: self._done_bytes >= mark or not self._alive(), timeout_s)
        return self._done_bytes >= mark

    @property
    def failure(self) -> str | None:
        """Why the recording lacks data, if it does."""
        return self._broken or self.progress.problem

    def alarm(self) -> str | None:
        if self._broken:
            return f"RECORDING HAS STOPPED: {self._broken}. What was written is safe. Start a new session."
        if self.progress.problem:
            return f"NOT RECORDING: {self.progress.problem}. Data wait in memory; free some space now."
        with suppress(IndexError):
            if time.monotonic() - self._waiting_since[0] > _SLOW_S:
                return "The disk is slow, and data wait in memory. Stop other programs that use it."
        if (self.progress.free_bytes or _LOW_BYTES) < _LOW_BYTES:
            return "The disk has under 500 MB left. Free some space."
        return None

    def close(self, end: End | None = None) -> None:
        """Wait for the rest to be written, for as long as the disk makes progress."""
        if self.folder is None:
            self._items.clear()
        self.flush()
        if end is not None and self.folder is not None:
            self._hand_over([end])
        self._batches.put(None)
        done_bytes = -1
        while self._courier.is_alive() and self._done_bytes > done_bytes:
            done_bytes = self._done_bytes
            self._courier.join(_CLOSE_PATIENCE_S)
        if self._courier.is_alive():
            self._give_up("the disk did not take the last of the data")
        elif self._handed_bytes:
            with suppress(subprocess.TimeoutExpired):
                self._child.wait(_CLOSE_PATIENCE_S)
        self._child.kill()
        self._courier.join(_CLOSE_PATIENCE_S)
        children.stop([self._child])

    def _hand_over(self, items: list[Item]) -> None:
        frame = encode(items)
        self._handed_bytes += len(frame)
        self._waiting_since.append(time.monotonic())
        self._batches.put(frame)

    def _give_up(self, reason: str) -> None:
        # Going on after a hole would leave a recording that looks whole and cannot be replayed.
        self._taking = False
        self._broken = self._broken or reason

    def _alive(self) -> bool:
        return self._broken is None or self._child.poll() is None

    def _carry(self) -> None:
        requests, answers = self._child.stdin, self._child.stdout
        assert requests is not None and answers is not None
        while (frame := self._batches.get()) is not None:
            answer = None
            with suppress(OSError):
                write_frame(requests, frame)
                answer = read_frame(answers)
            if answer is None:
                self._give_up("the recorder process died")
                self._child.wait()
            else:
                self._note(msgspec.msgpack.decode(answer, type=Progress), len(frame))
            with self._answered:
                self._answered.notify_all()
        with suppress(OSError):
            requests.close()

    def _note(self, progress: Progress, done_bytes: int) -> None:
        self.progress = progress
        if progress.given_up:
            self._give_up(progress.problem or "")
        self._done_bytes += done_bytes
        self._waiting_since.popleft()
