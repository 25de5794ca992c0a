"""The status line and messages. A thread writes them, because a terminal or a pipe can block."""

import os
import shutil
import signal
import sys
import threading
import time
from contextlib import suppress
from queue import Full, Queue

from bci_rt.errors import printable
from bci_rt.messages.monitor import Health
from bci_rt.messages.state import Point, State, block_score
from bci_rt.system import enable_escape_codes

_WIDTH = 41
_HEIGHT = 17
_DRAW_EVERY_S = 0.25
_DRAW_ARENA_EVERY_S = 0.1
_PRINT_EVERY_S = 5.0
_PRINT_CURSOR_EVERY_S = 1.0
_REPEAT_AFTER_S = 0.9


class Terminal:
    """Keeps the status below the messages; where standard error is no terminal, prints it now and then."""

    def __init__(self, arena: bool = False) -> None:
        self._live = sys.stderr.isatty() and enable_escape_codes(sys.stderr.fileno())
        self._arena = arena
        self._said = "", 0.0
        if self._live:
            self.every_s = _DRAW_ARENA_EVERY_S if arena else _DRAW_EVERY_S
        else:
            self.every_s = _PRINT_CURSOR_EVERY_S if arena else _PRINT_EVERY_S
        self._queue: Queue[str | list[str] | None] = Queue(1000)
        self._writer = threading.Thread(target=self._write, daemon=True)
        self._writer.start()

    def say(self, line: str) -> None:
        """Print a line, unless it has only just been said."""
        last, at = self._said
        self._said = line, time.monotonic()
        if line == last and time.monotonic() - at < _REPEAT_AFTER_S:
            return
        # Stream names and notes come from outside, and must not drive the terminal.
        self._put(printable(line))

    def show(self, state: State, health: Health) -> None:
        line = status_line(state, health)
        if self._arena and not self._live:
            line = f"cursor {' '.join(f'{axis:+.2f}' for axis in state.cursor.pos)} | {line}"
        if not self._live:
            self.say(line)
        elif self._queue.empty():
            alarms = [f"! {alarm}" for alarm in health.alarms if alarm not in health.acknowledged]
            self._put([*(arena(state) if self._arena else ()), *alarms, line])

    def close(self) -> None:
        self._put([])
        self._put(None)
        self._writer.join(2.0)

    def _put(self, item: str | list[str] | None) -> None:
        with suppress(Full):
            self._queue.put_nowait(item)

    def _write(self) -> None:
        shown: list[str] = []
        while (item := self._queue.get()) is not None:
            erase = f"\x1b[{len(shown)}F\x1b[J" if shown else ""
            if isinstance(item, list):
                columns, rows = shutil.get_terminal_size()
                shown = [line[: columns - 1].replace("\x1b", " ") for line in item[1 - rows :]]
            lines = shown if isinstance(item, list) else [item, *shown]
            with suppress(OSError, ValueError):
                sys.stderr.write(erase + "".join(f"{line}\n" for line in lines))
                sys.stderr.flush()


def listen_for_enter() -> threading.Event | None:
    """An event that each Enter sets, or None where there is no keyboard. For the main thread."""
    if sys.stdin is None or not sys.stdin.isatty():
        return None
    if hasattr(signal, "SIGTTIN"):  # which would stop a job that reads in the background
        signal.signal(signal.SIGTTIN, signal.SIG_IGN)
    pressed = threading.Event()

    def listen() -> None:
        with suppress(OSError):
            while os.read(sys.stdin.fileno(), 1024):
                pressed.set()

    threading.Thread(target=listen, daemon=True).start()
    return pressed


def status_line(state: State, health: Health) -> str:
    parts = [state.status.upper() if state.status != "ok" else "ok"]
    if block := state.block:
        length = f"/{block.seconds:.0f}" if block.seconds else ""
        parts.append(f"{block.index + 1}/{block.count} {block.name} {block.elapsed_s:.0f}{length} s")
    if fit := health.fit:
        parts.append(f"fit {fit.done:.0%}, {fit.elapsed_s:.0f} s")
    latency = health.latency
    parts += [
        f"score {block_score(state)}",
        f"p50 {latency.p50_ms:.2f} p99 {latency.p99_ms:.2f} ms",
        f"late {latency.deadline_misses}",
        f"lost {health.lost_samples}",
        f"rec {health.recorded_bytes / 1e6:.0f} MB" if health.recording else "not recording",
    ]
    if health.alarms:
        parts.insert(1, f"ALARMS {len(health.alarms)}")
    return " | ".join(parts)


def arena(state: State) -> list[str]:
    """The workspace in letters: `O` for the target and `@` for the cursor."""
    rows = [[" "] * _WIDTH for _ in range(_HEIGHT)]
    for letter, point in (("O", state.task.target), ("@", state.cursor.pos)):
        if point:
            row, column = _cell(point)
            rows[row][column] = letter
    edge = f"+{'-' * _WIDTH}+"
    return [edge, *(f"|{''.join(row)}|" for row in rows), edge]


def _cell(point: Point) -> tuple[int, int]:
    x, y = (min(1.0, max(-1.0, axis)) for axis in [*point, 0.0][:2])
    return round((1 - y) / 2 * (_HEIGHT - 1)), round((x + 1) / 2 * (_WIDTH - 1))
