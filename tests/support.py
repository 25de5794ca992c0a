"""Helpers for tests that run the command line or wait on other processes."""

import ctypes
import json
import signal
import subprocess
import sys
import time

import psutil

from bci_rt.wire.ports import free_port as free_port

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


def cli(*args, status=0, timeout=180, **options):
    """Run a command to its end, and check its exit status and that it showed no traceback."""
    done = subprocess.run(
        [*BCI_RT, *map(str, args)], capture_output=True, text=True, timeout=timeout, **options
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def cli_json(*args, **options):
    return json.loads(cli(*args, "--json", **options).stdout)


def wait_for(condition, timeout=60.0):
    """Poll until `condition()` is true, and return what it gave."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {condition}"
        time.sleep(0.01)
    return result
