"""Helpers for tests that run the command line or wait on other processes."""

import ctypes
import io
import json
import re
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, redirect_stderr, redirect_stdout, suppress
from pathlib import Path

import psutil
import pytest

from bci_rt.cli import app
from bci_rt.wire.ports import free_port as free_port
from tests.forking import CAN_FORK, Fork

PATIENCE_S = 240
_IMPORT = re.compile(r"import time:.*\| +(\S+)\n")
WINDOWS = sys.platform == "win32"
# Windows sends Ctrl-C and Ctrl-Break only through a console, which tests may lack. So each command there
# raises them in itself, when an event named for the signal and the process is set.
_LISTENING = """
import ctypes, os, runpy, signal, threading
def listen(number, kernel=ctypes.WinDLL("kernel32")):
    kernel.WaitForSingleObject(kernel.CreateEventW(None, 0, 0, f"bci-rt-{os.getpid()}-{number:d}"), -1)
    signal.raise_signal(number)
for number in (signal.SIGINT, signal.SIGBREAK):
    threading.Thread(target=listen, args=(number,), daemon=True).start()
runpy.run_module("bci_rt", run_name="__main__")
"""
BCI_RT = [sys.executable, *(("-c", _LISTENING) if WINDOWS else ("-m", "bci_rt"))]
_LEAVE_NO_TRACE = {
    *("config", "ctl", "decode", "evaluate", "export", "info", "keys"),
    *("rehearse", "repair", "replay", "report", "sessions", "train"),
}
"""The commands that change nothing in their process: no signal's handler, no LSL settings and no Qt."""


def interpreter(process):
    """The process that runs the code. In a virtual environment on Windows, `python` only starts it."""
    started = psutil.Process(process.pid)
    return wait_for(started.children)[0] if WINDOWS and sys.prefix != sys.base_prefix else started


def interrupt(process, number=signal.SIGTERM):
    """Ask a command to end in order. On Windows, Ctrl-Break stands for SIGTERM."""
    if not WINDOWS or process.poll() is not None:
        process.send_signal(number)
        return
    kernel, may_set = ctypes.WinDLL("kernel32"), 0x0002
    name = f"bci-rt-{interpreter(process).pid}-{signal.SIGBREAK if number == signal.SIGTERM else number:d}"
    event = wait_for(lambda: kernel.OpenEventW(may_set, 0, name))
    kernel.SetEvent(event)
    kernel.CloseHandle(event)


class Program:
    """A command in the background, with its output kept.

    It is a fork where the system allows, unless it is `fresh`, `traced`, or has a `prefix` or an `env`.
    """

    def __init__(self, stack, *args, fresh=False, traced=False, prefix=(), env=None, cwd=None):
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
        self._out, self._err = folder / "out", folder / "err"
        words = [*map(str, args)]
        with self._out.open("ab") as out, self._err.open("ab") as err:
            # A fork would end by waiting for joblib's workers, which wait for it.
            if CAN_FORK and not (fresh or traced or prefix or env or "--jobs" in words):
                self.process = Fork(words, self._out, self._err, cwd)
            else:
                python = [BCI_RT[0], *(["-X", "importtime"] if traced else []), *BCI_RT[1:]]
                self.process = subprocess.Popen(
                    [*prefix, *python, *words],
                    stdin=subprocess.DEVNULL,
                    stdout=out,
                    stderr=err,
                    env=env,
                    cwd=cwd,
                )
        stack.callback(self.process.wait)
        stack.callback(self.process.kill)

    @property
    def output(self):
        return self._out.read_text(errors="replace")

    @property
    def errors(self):
        return _IMPORT.sub("", self._err.read_text(errors="replace"))

    def imports(self, after=""):
        """The modules that a `traced` command has loaded since it said something."""
        said = self._err.read_text(errors="replace")
        return _IMPORT.findall(said, said.index(after))

    def children(self, word=""):
        found = []
        for child in interpreter(self.process).children(recursive=True):
            with suppress(psutil.Error, OSError):  # it is starting or ending
                found += [child] if word in " ".join(child.cmdline()) else []
        return found[::-1] if WINDOWS else found  # There an interpreter comes after what started it.

    def result(self, status=0):
        """Wait for the end, and return the JSON that was printed."""
        assert self.process.wait(PATIENCE_S) == status, self.errors
        assert "Traceback" not in self.errors, self.errors
        return json.loads(self.output or "null")

    def stop(self, status=0):
        interrupt(self.process)
        return self.result(status)


def cli(*args, status=0, timeout=180, **options):
    """Run a command to its end, and check its exit status and that it showed no traceback.

    It runs in this process where that makes no difference, and otherwise as a `Program` with these options.
    """
    words = [*map(str, args)]
    leaves_no_trace = words[:1] and words[0] in _LEAVE_NO_TRACE and "--plugin" not in words
    if leaves_no_trace and set(options) <= {"cwd"} and threading.current_thread() is threading.main_thread():
        done = _run_here(words, options.get("cwd") or ".")
    else:
        with ExitStack() as stack:
            program = Program(stack, *words, **options)
            ended = program.process.wait(timeout)
            done = subprocess.CompletedProcess(words, ended, program.output, program.errors)
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def _run_here(words, folder):
    out, err = io.StringIO(), io.StringIO()
    with pytest.MonkeyPatch.context() as patch, redirect_stdout(out), redirect_stderr(err):
        patch.chdir(folder)
        patch.setattr(sys, "argv", ["bci-rt", *words])
        patch.setattr(app, "reserve_stdout", lambda: None)
        with pytest.raises(SystemExit) as ended:
            app.main()
    return subprocess.CompletedProcess(words, ended.value.code or 0, out.getvalue(), err.getvalue())


def cli_json(*args, **options):
    return json.loads(cli(*args, "--json", **options).stdout)


def wait_for(condition, timeout=60.0):
    """Poll until `condition()` is true, and return what it gave."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {condition}"
        time.sleep(0.01)
    return result
