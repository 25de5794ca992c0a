"""Child processes that cannot outlive their parent, even if it is killed.

A child's standard input is a pipe from the parent, which the system closes when the parent ends.
Run as a program, this module is `bci-rt` on such a tether.
"""

import os
import runpy
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import IO

import psutil

from bci_rt import system

_GRACE_S = 3.0

Child = subprocess.Popen[bytes]


def spawn(
    module: str,
    *arguments: object,
    stdout: int | None = subprocess.DEVNULL,
    quiet: bool = False,
    last: bool = False,
    stderr: IO[bytes] | None = None,
) -> Child:
    """Start `python -m module`, out of reach of the terminal's Ctrl-C: the parent ends things in order.

    A `last` child has work to finish after the parent. Windows ends all programs of a console that is
    closed, so it gets a hidden one of its own, and a pipe that holds what it has yet to read.
    """
    flag = "CREATE_NO_WINDOW" if last else "CREATE_NEW_PROCESS_GROUP"
    reader = writer = None
    if sys.platform == "win32" and last:
        reader, writer = system.wide_pipe()
    child = subprocess.Popen(
        [sys.executable, "-m", module, *map(str, arguments)],
        stdin=reader or subprocess.PIPE,
        stdout=stdout,
        # By number, since on Windows the standard handle is stale once it has been redirected.
        stderr=subprocess.DEVNULL if quiet or sys.stderr is None else stderr or 2,
        # Not a new session: Linux shares processors fairly between sessions, whatever their priority.
        process_group=0,
        creationflags=getattr(subprocess, flag, 0),
    )
    if reader:
        reader.close()
        child.stdin = writer
    return child


@contextmanager
def running(commands: Iterable[Iterable[object]], quiet: bool = False) -> Iterator[list[Child]]:
    """Run `bci-rt` commands for as long as the context lasts."""
    started: list[Child] = []
    try:
        started.extend(spawn(__name__, *command, quiet=quiet) for command in commands)
        yield started
    finally:
        stop(started)


def stop(children: Iterable[Child]) -> None:
    """Ask each to end, and kill those that do not."""
    asked = list(children)
    for child in asked:
        _ask_to_end(child)
    for child in asked:
        with suppress(subprocess.TimeoutExpired):
            child.wait(_GRACE_S)
        child.kill()
        child.wait()
        for pipe in filter(None, (child.stdin, child.stdout)):
            with suppress(OSError):
                pipe.close()


def _ask_to_end(child: Child) -> None:
    if sys.platform == "win32" and child.stdin:
        # There `terminate` kills. A child ends in order when its tether is cut.
        with suppress(OSError):
            child.stdin.close()
    else:
        child.terminate()


def processor_time_s(child: Child) -> float:
    """With that of its own children: in a virtual environment on Windows, `python` only starts Python."""
    process = psutil.Process(child.pid)
    return sum(sum(each.cpu_times()[:2]) for each in (process, *process.children(recursive=True)))


def let_go(child: Child) -> None:
    """Let a child outlive this process after all."""
    assert child.stdin is not None
    with suppress(OSError), child.stdin:
        child.stdin.write(b"\n")


def tell(child: Child, word: bytes) -> None:
    """Send a byte to a child's `end_with_parent`. One that has died hears nothing."""
    assert child.stdin is not None
    with suppress(OSError, ValueError):
        os.write(child.stdin.fileno(), word)


def end_with_parent(hear: Callable[[bytes], None] | None = None) -> None:
    """Called by a child that has no other use for its standard input. A thread passes on what it is told."""

    def watch() -> None:
        while word := system.wait_for_pipe(0):
            if hear is None:
                return  # It has been let go.
            hear(word)
        if sys.platform == "win32":
            signal.raise_signal(signal.SIGTERM)  # `os.kill` would not run the handler.
        else:
            os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(_GRACE_S)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


if __name__ == "__main__":
    end_with_parent()
    runpy.run_module("bci_rt", run_name="__main__")
