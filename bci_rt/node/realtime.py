"""The loop's claim on the processor, and everybody else's stepping back."""

import gc
import os
import sys
from contextlib import suppress

import psutil

from bci_rt import system
from bci_rt.config.node import RealtimeSettings

_ALL_CPUS = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set()
_USUAL_THRESHOLDS = gc.get_threshold()


def collect_seldom() -> None:
    """Until `claim`. What libraries make as they load is no garbage, and looking at it slows the start."""
    gc.set_threshold(100_000)


def claim(settings: RealtimeSettings) -> list[str]:
    """Make the calling thread ready to run the loop. Returns a sentence for each thing that was refused."""
    gc.freeze()
    gc.set_threshold(*_USUAL_THRESHOLDS)
    # While a model is being prepared in another thread, the loop gets the interpreter back this quickly.
    # Windows would round less than a millisecond down to no wait, and every waiting thread would spin.
    sys.setswitchinterval(1.001e-3 if sys.platform == "win32" else 1e-4)
    refused = []
    if settings.priority:
        try:
            _raise_process(settings.priority)
        except (AttributeError, OSError, psutil.Error):
            refused.append(
                "Real-time priority is not allowed here, so the loop runs at normal priority. "
                "On Linux, raise `rtprio` in /etc/security/limits.conf."
            )
    if settings.cpu is not None:
        try:
            _pin_thread(settings.cpu)
        except (AttributeError, OSError):
            refused.append(
                f"The loop cannot be pinned to processor {settings.cpu}, so it runs on any. "
                f"Pinning needs Linux or Windows, and one of the {os.cpu_count()} processors, counted from 0."
            )
    return refused


def raise_thread(priority: int, thread: int = 0) -> None:
    """Give the calling thread, or on Linux another, real-time priority. Raises OSError or AttributeError."""
    if sys.platform == "win32":
        system.raise_thread()
    else:
        os.sched_setscheduler(thread, os.SCHED_FIFO, os.sched_param(priority))


def _raise_process(priority: int) -> None:
    """Samples pass through liblsl's and ZeroMQ's threads too."""
    if sys.platform == "win32":
        psutil.Process().nice(psutil.HIGH_PRIORITY_CLASS)
        raise_thread(priority)
    else:
        for thread in psutil.Process().threads():
            with suppress(ProcessLookupError):
                raise_thread(priority, thread.id)


def _pin_thread(cpu: int) -> None:
    if sys.platform == "win32":
        system.pin_thread(cpu)
    else:
        os.sched_setaffinity(0, {cpu})


def stand_back() -> None:
    """Drop what this thread has inherited from `claim`, before it does heavy work or starts a process."""
    if sys.platform == "win32":
        return  # There a thread inherits neither.
    with suppress(AttributeError, OSError):
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
        os.sched_setaffinity(0, _ALL_CPUS)


def lower_priority(niceness: int) -> None:
    """Make this process give way to the loop."""
    with suppress(OSError, psutil.Error):
        psutil.Process().nice(getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", niceness))
    run_as_batch()


def run_as_batch() -> None:
    """Keep this thread's share of the processors, but never take one from another thread on waking."""
    if sys.platform != "linux":
        return
    with suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
