"""The windows that a session opens for itself: whether they are up, and why one is not."""

import subprocess
import threading
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from tempfile import TemporaryFile
from typing import Self

from bci_rt.node import children

_PATIENCE_S = 90.0
_TITLES = {"display": "The subject's window", "console": "The console"}


class Window:
    """A `display` or `console` process. It prints a line once it shows the node's states."""

    def __init__(self, arguments: Sequence[object]) -> None:
        self.command = str(arguments[0])
        self.up = False
        # Not the terminal or the caller's pipe, which a console that stays open would hold on to.
        self._errors = TemporaryFile()  # noqa: SIM115
        self.child = children.spawn(
            children.__name__, *arguments, stdout=subprocess.PIPE, stderr=self._errors
        )
        self._opened = time.monotonic()
        self.ended = threading.Event()
        self.complaint = ""
        threading.Thread(target=self._watch, daemon=True).start()

    def _watch(self) -> None:
        assert self.child.stdout is not None
        with suppress(OSError, ValueError), self._errors:
            self.up = bool(self.child.stdout.readline())
            if self.child.wait():
                self._errors.seek(0)
                lines = self._errors.read().decode(errors="replace").strip().splitlines()
                self.complaint = lines[-1].removeprefix("error: ") if lines else "It gave no reason."
        self.ended.set()

    def problem(self) -> str | None:
        title = _TITLES[self.command]
        if not self.ended.is_set():
            late = not self.up and time.monotonic() - self._opened > _PATIENCE_S
            return f"{title} has not opened in {_PATIENCE_S:.0f} s." if late else None
        if not self.up:
            return f"{title} could not open. {self.complaint}".rstrip()
        if self.complaint or self.command == "display":
            closed = f"{title} has closed. {self.complaint}".rstrip()
            return f"{closed} `bci-rt {self.command}` opens another."
        return None


class Windows:
    """They end with the context, but for a console that is left open."""

    def __init__(self, commands: Iterable[Sequence[object]] = ()) -> None:
        self.all = [Window(command) for command in commands]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        children.stop(window.child for window in self.all)

    def opening(self) -> bool:
        return any(not (window.up or window.problem()) for window in self.all)

    def problem(self) -> str | None:
        complaints = {window.complaint for window in self.all}
        all_failed = all(window.complaint and not window.up for window in self.all)
        if all_failed and len(self.all) > 1 and len(complaints) == 1:
            return f"The windows could not open. {complaints.pop()}"
        return " ".join(filter(None, (window.problem() for window in self.all))) or None

    def leave_console_open(self) -> None:
        for window in list(self.all):
            if window.command == "console" and window.up and not window.ended.is_set():
                children.let_go(window.child)
                self.all.remove(window)
