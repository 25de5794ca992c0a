"""Running a window as a process of its own."""

import signal
import sys
from collections.abc import Callable
from contextlib import suppress

import msgspec
import psutil
import pyqtgraph as pg
from PySide6.QtCore import QObject, Qt, QTimer
from PySide6.QtWidgets import QWidget

from bci_rt.system import STOP_SIGNALS
from bci_rt.wire.client import not_a_node

FRAME_S = 1 / 60
SILENCE_S = 1.0
"""A node sends ten states a second whatever happens, so after this long it has gone."""
_NICENESS = 5
_WATCH_S = 0.05


def run_window(show: Callable[[], QWidget]) -> None:
    """Run the window that `show` opens until it is closed, or the process is told to end.

    It prints a line once it is on the screen and has set its property `connected`, which `run` waits for.
    """
    # Where cores are few, a late frame is better than a late step.
    with suppress(OSError, psutil.Error):
        psutil.Process().nice(getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", _NICENESS))
    app = pg.mkQApp("bci-rt")
    # Python handles a signal when it next runs, and every window has a timer that sees to that.
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: QTimer.singleShot(0, app.quit))
    window = show()

    def announce() -> None:
        if window.property("connected") and window.windowHandle().isExposed():
            watch.stop()
            with suppress(OSError):
                print("The window is up.", flush=True)

    watch = every(_WATCH_S, announce, window)
    # Qt would print an error from a timer and carry on, leaving a frozen picture that looks alive.
    errors: list[BaseException] = []

    def give_up(_: object, error: BaseException, __: object) -> None:
        errors.append(error)
        app.exit()

    sys.excepthook = give_up
    app.exec()
    sys.excepthook = sys.__excepthook__
    window.close()
    if errors and isinstance(errors[0], msgspec.MsgspecError):
        raise not_a_node(errors[0])
    if errors:
        raise errors[0]


def every(interval_s: float, action: Callable[[], None], owner: QObject) -> QTimer:
    """A running timer that lasts as long as `owner`."""
    timer = QTimer(owner, timerType=Qt.TimerType.PreciseTimer)
    timer.timeout.connect(action)
    timer.start(int(interval_s * 1000))
    return timer
