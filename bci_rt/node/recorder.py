"""The loop's side of recording: hand data over, never wait, and say when the disk falls behind."""

import subprocess
import sys
import threading
import time
from collections import deque
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import IO, Self

import msgspec

from bci_rt.errors import InputError
from bci_rt.node import children
from bci_rt.node.recorder_protocol import Begin, DiskStatus, End, Item, encode, read_frame, write_frame

_BATCH_S = 0.04
_PIPE_BYTES = 1024**2
_SLOW_S = 1.0
_LOW_MB = 500
_BEGIN_PATIENCE_S = 120.0
"""The process may still be loading, on a busy computer or from a slow disk."""
_CLOSE_PATIENCE_S = 20.0


class Recorder:
    """Batches items for the recorder process. Threads do the waiting, with the interpreter released."""

    def __init__(self, scratch: bool = False) -> None:
        """Starts the process, which loads while the caller does. `scratch` data are only to train on."""
        self.scratch = scratch
        self._child = children.spawn("bci_rt.node.recorder_process", stdout=subprocess.PIPE, last=True)
        self._items: list[Item] = []
        self.add = self._items.append
        self.progress = DiskStatus()
        self._batches: SimpleQueue[bytes | None] = SimpleQueue()
        self._unanswered: deque[tuple[float, int]] = deque()
        """When each batch was handed over, and its size."""
        self._answered = threading.Condition()
        self._buffer_bytes = 0
        self._handed_bytes = 0
        self._done_bytes = 0
        """Of the batches that the process has answered."""
        self._written_bytes = 0
        """Those that are done, but for what the disk has refused since it last took everything."""
        self._batch_due = 0.0
        self._taking = True
        self._broken: str | None = None
        self._closing = False
        self._ended = False
        assert self._child.stdin is not None
        _widen(self._child.stdin)
        threading.Thread(target=self._carry, args=(self._child.stdin,), daemon=True).start()
        self._listener = threading.Thread(target=self._listen, args=(self._child.stdout,), daemon=True)
        self._listener.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def begin(self, begin: Begin, buffer_mb: float) -> None:
        """Make the session's folder, and wait for that."""
        self._buffer_bytes = round(buffer_mb * 1024**2)
        self._hand_over([begin])
        self.wait_for(self._handed_bytes, _BEGIN_PATIENCE_S)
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
            self._answered.wait_for(
                lambda: self._written_bytes >= mark or self._ended or self._broken, timeout_s
            )
        return self._written_bytes >= mark and not self._broken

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
            if time.monotonic() - self._unanswered[0][0] > _SLOW_S:
                return "The disk is slow, and data wait in memory. Stop other programs that use it."
        free_bytes = self.progress.free_bytes
        if free_bytes and free_bytes < _LOW_MB * 1024**2:
            return f"The disk has under {_LOW_MB} MB left. Free some space."
        return None

    def close(self, end: End | None = None) -> None:
        """Wait for the rest to be written, for as long as the disk makes progress."""
        if self.folder is None:
            self._items.clear()
        self.flush()
        if end is not None and self.folder is not None:
            self._hand_over([end])
        self._closing = True
        self._batches.put(None)
        done_bytes = -1
        while self._handed_bytes and not self._ended and self._done_bytes > done_bytes:
            done_bytes = self._done_bytes
            self._listener.join(_CLOSE_PATIENCE_S)
        if self._unanswered:
            self._give_up("the disk did not take the last of the data")
        self._child.kill()
        self._listener.join(_CLOSE_PATIENCE_S)
        children.stop([self._child])

    def _hand_over(self, items: list[Item]) -> None:
        frame = encode(items)
        self._handed_bytes += len(frame)
        self._unanswered.append((time.monotonic(), len(frame)))
        self._batches.put(frame)

    def _give_up(self, reason: str) -> None:
        # Going on after a hole would leave a recording that looks whole and cannot be replayed.
        self._taking = False
        self._broken = self._broken or reason

    def _carry(self, requests: IO[bytes]) -> None:
        """Write batches without waiting for answers: what is in the pipe survives a kill of this process."""
        with suppress(OSError, ValueError), requests:  # ValueError: `close` has shut a dead child's pipe
            while (frame := self._batches.get()) is not None:
                write_frame(requests, frame)

    def _listen(self, answers: IO[bytes]) -> None:
        while (answer := read_frame(answers)) is not None:
            self.progress = progress = msgspec.msgpack.decode(answer, type=DiskStatus)
            if progress.given_up:
                self._give_up(progress.problem or "")
            with self._answered:
                self._done_bytes += self._unanswered.popleft()[1]
                if progress.problem is None:
                    self._written_bytes = self._done_bytes
                self._answered.notify_all()
        if self._unanswered or not self._closing:
            self._give_up("the recorder process died")
        with self._answered:
            self._ended = True
            self._answered.notify_all()


def _widen(pipe: IO[bytes]) -> None:
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
