"""Checks of this computer, each with what to change."""

import os
import secrets
import shutil
import tempfile
import threading
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from bci_rt.display.screen import screen_problem
from bci_rt.errors import BciError
from bci_rt.node.realtime import raise_thread

_TICKS = 1000
_TICK_S = 0.001
_TEST_BYTES = 64 * 1024**2
_TEST_PIECES = 16


@dataclass(frozen=True)
class Check:
    name: str
    verdict: Literal["ok", "warning", "failed"]
    found: str
    remedy: str = ""


def check_lsl(scope: Literal["machine", "lab"]) -> Check:
    """Whether liblsl loads, and a stream made here can be found."""
    try:
        from bci_rt.lsl.scope import confine, lab_file
    except BciError as error:
        return Check("liblsl", "failed", "It cannot be loaded.", str(error))
    import pylsl

    try:
        confine(scope)
        name = f"bci-rt-doctor-{secrets.token_hex(4)}"
        outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "Test", source_id=name))
        found = pylsl.resolve_byprop("name", name, timeout=5)
        del outlet
    except (RuntimeError, OSError) as error:
        remedy = "Check that the loopback interface is up."
        return Check("liblsl", "failed", str(error).strip().splitlines()[0], remedy)
    version = "{}.{}".format(*divmod(pylsl.library_version(), 100))
    file = lab_file()
    version += f", with the settings in {file.path}" if file.path else ""
    if found:
        verdict: Literal["ok", "warning"] = "warning" if file.problems else "ok"
        return Check(
            "liblsl", verdict, f"Version {version}; a test stream was found.", " ".join(file.problems)
        )
    remedy = "Let UDP 16571 and TCP and UDP 16572-16604 through the firewall, and check lsl_api.cfg."
    return Check("liblsl", "failed", f"Version {version}, but a test stream could not be found.", remedy)


def check_screen() -> Check:
    if problem := screen_problem():
        return Check("Qt", "warning", "No window can be opened; a session can run without.", problem)
    return Check("Qt", "ok", "Windows can be opened.")


def check_timer(budget_ms: float) -> Check:
    """How late a sleeping thread wakes."""
    late_ms = []
    for _ in range(_TICKS):
        due = time.perf_counter() + _TICK_S
        time.sleep(_TICK_S)
        late_ms.append(1000 * (time.perf_counter() - due))
    p50, p99, worst = np.percentile(late_ms, [50, 99, 100])
    found = f"A 1 ms sleep ends late by {p50:.2f} ms (median), {p99:.2f} ms (p99), {worst:.2f} ms (max)."
    if p99 <= budget_ms / 10:
        return Check("timer jitter", "ok", found)
    remedy = "Close other programs, turn off power saving, and try realtime.priority or realtime.busy_wait."
    return Check("timer jitter", "warning" if p99 <= budget_ms else "failed", found, remedy)


def check_priority(priority: int) -> Check:
    """Whether real-time priority is granted, tried on a thread that ends at once."""
    granted = threading.Event()

    def ask() -> None:
        try:
            raise_thread(priority or 1)
        except (AttributeError, OSError):
            return
        granted.set()

    thread = threading.Thread(target=ask)
    thread.start()
    thread.join()
    if granted.is_set():
        return Check("priority", "ok", "Real-time priority is allowed: see realtime.priority.")
    remedy = "It is optional. On Linux, add `USER - rtprio 50` to /etc/security/limits.conf and log in again."
    return Check("priority", "warning", "Real-time priority is not allowed.", remedy)


def check_disk(folder: Path, needed_bytes_per_s: float) -> Check:
    """Whether the disk that holds `folder` keeps up with the signal, and has room for an hour of it."""
    place = next(path for path in (folder.resolve(), *folder.resolve().parents) if path.exists())
    remedy = "Set record.folder to a folder on a local disk that is writable, faster or emptier."
    try:
        with tempfile.TemporaryFile(dir=place, buffering=0) as file:
            piece = os.urandom(_TEST_BYTES // _TEST_PIECES)
            started = time.perf_counter()
            for _ in range(_TEST_PIECES):
                file.write(piece)
            os.fsync(file.fileno())
            bytes_per_s = _TEST_BYTES / (time.perf_counter() - started)
    except OSError as error:
        return Check("disk", "failed", f"Cannot write in {place}: {error.strerror}.", remedy)
    hours = shutil.disk_usage(place).free / needed_bytes_per_s / 3600
    found = (
        f"{place} writes at {bytes_per_s / 1e6:.0f} MB/s. A signal of sim.channels at sim.rate_hz needs "
        f"{needed_bytes_per_s / 1e6:.1f} MB/s, and there is room for {hours:.1f} hours of it."
    )
    if bytes_per_s >= 2 * needed_bytes_per_s and hours >= 1:
        return Check("disk", "ok", found)
    return Check("disk", "warning" if bytes_per_s >= needed_bytes_per_s else "failed", found, remedy)
