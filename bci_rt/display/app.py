"""Running a window as a process of its own."""

import os
import signal
from collections.abc import Callable
from contextlib import suppress

import pyqtgraph as pg
from PySide6.QtCore import QObject, Qt, QTimer
from PySide6.QtWidgets import QWidget

FRAME_S = 1 / 60
SILENCE_S = 1.0
"""A node sends ten states a second whatever happens, so after this long it has gone."""
_NICENESS = 5


def run_window(show: Callable[[], QWidget]) -> None:
    """Run the window that `show` opens until it is closed, or the process is told to end."""
    # Where cores are few, a late frame is better than a late step.
    with suppress(AttributeError, OSError):
        os.nice(_NICENESS)
    app = pg.mkQApp("bci-rt")
    # Python handles a signal when it next runs, and every window has a timer that sees to that.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: QTimer.singleShot(0, app.quit))
    window = show()
    app.exec()
    window.close()


def every(interval_s: float, action: Callable[[], None], owner: QObject) -> QTimer:
    """A running timer that lasts as long as `owner`."""
    timer = QTimer(owner, timerType=Qt.TimerType.PreciseTimer)
    timer.timeout.connect(action)
    timer.start(int(interval_s * 1000))
    return timer
