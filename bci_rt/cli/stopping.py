"""Ending a command in good order."""

import signal
from threading import Event


def stop_on_signal() -> Event:
    """An event that Ctrl-C and SIGTERM set, for a loop to poll."""
    stop = Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    return stop
