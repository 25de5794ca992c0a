"""The loop's claim on the processor, and everybody else's stepping back."""

import gc
import os
import sys
from contextlib import suppress

import psutil

from bci_rt.config.node import RealtimeSettings

_ALL_CPUS = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set()


def claim(settings: RealtimeSettings) -> list[str]:
    """Make the calling thread ready to run the loop. Returns a sentence for each thing that was refused."""
    gc.freeze()
    # While a model is being prepared in another thread, the loop gets the interpreter back this quickly.
    sys.setswitchinterval(1e-4)
    refused = []
    if settings.priority:
        try:
            # Samples pass through liblsl's and ZeroMQ's threads too.
            for thread in psutil.Process().threads():
                with suppress(ProcessLookupError):
                    os.sched_setscheduler(thread.id, os.SCHED_FIFO, os.sched_param(settings.priority))
        except (AttributeError, OSError, psutil.Error):
            refused.append(
                "Real-time priority is not allowed here, so the loop runs at normal priority. "
                "On Linux, raise `rtprio` in /etc/security/limits.conf."
            )
    if settings.cpu is not None:
        try:
            os.sched_setaffinity(0, {settings.cpu})
        except (AttributeError, OSError):
            refused.append(
                f"The loop cannot be pinned to processor {settings.cpu}, so it runs on any. "
                f"Pinning needs Linux and one of this computer's {os.cpu_count()} processors, counted from 0."
            )
    return refused


def stand_back() -> None:
    """Drop what this thread has inherited from `claim`, before it does heavy work or starts a process."""
    with suppress(AttributeError, OSError):
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
        os.sched_setaffinity(0, _ALL_CPUS)


def lower_priority(niceness: int) -> None:
    """Make this process give way to the loop."""
    with suppress(OSError, psutil.Error):
        psutil.Process().nice(getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", niceness))
    with suppress(AttributeError, OSError):
        # A batch process never takes the processor from another on waking.
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
