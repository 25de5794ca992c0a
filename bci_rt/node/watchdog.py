"""Keeping time over plugins, which the engine cannot do."""

import math
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from types import FrameType

from bci_rt.dsp.supervisor import Job, Overrun, Supervisor
from bci_rt.engine.engine import Engine
from bci_rt.lsl.clock import now
from bci_rt.messages.inputs import Entry, Suspend

_MOST_OWED_S = 1.0
"""When plugins fall so far behind the signal, the running one is cut off before samples are lost."""
_TICK_S = 0.05
_ALARM_S = 10.0
_OVERRUNS = 3
"""So many make an alarm. One may be the computer's doing."""


class Watchdog:
    """Times each call into a plugin, and ends one that never returns."""

    def __init__(self, engine: Engine, budget_ms: float, journal: Callable[[Entry], None]) -> None:
        self._engine = engine
        self._budget_s = budget_ms / 1000
        self._journal = journal
        self._owed_s = 0.0
        self._sample = 0
        self._step_took_s = 0.0
        """The time that all plugins have taken since the engine stood at `_sample`."""
        self._overruns: deque[tuple[float, str]] = deque(maxlen=_OVERRUNS)
        self._deadline = math.inf
        self._can_end = threading.current_thread() is threading.main_thread()
        self._has_clock = self._rang = False
        if sys.platform != "win32" and self._can_end:
            signal.signal(signal.SIGALRM, self._end_call)
        self.watch()

    def watch(self) -> None:
        """Take on the plugins that are now in use."""
        for plugin in self._engine.plugins():
            plugin.run = partial(self._time, plugin)
            if sys.platform == "win32" and self._can_end and not self._has_clock:
                self._start_clock()

    def alarm(self) -> str | None:
        if len(self._overruns) < _OVERRUNS or now() - self._overruns[0][0] > _ALARM_S:
            return None
        _, name = self._overruns[0]
        return f"The {name} takes over {1000 * self._budget_s:g} ms for a step. Make it faster."

    def _time(self, plugin: Supervisor, job: Job) -> None:
        sample = self._engine.sample
        if sample != self._sample:
            signal_s = (sample - self._sample) / self._engine.pipeline.layout.rate_hz
            self._owed_s = max(0.0, self._owed_s - signal_s)
            self._sample = sample
            self._step_took_s = 0.0
        started = now()
        try:
            self._call(job, _MOST_OWED_S - self._owed_s)
        except Overrun:
            self._owed_s = 0.0
            # Just inside the step that was cut off, where a replay can still act on it.
            self._journal(Entry(max(0, sample - 1), Suspend(plugin.name)))
            raise
        took_s = now() - started
        if self._step_took_s <= self._budget_s < self._step_took_s + took_s:
            self._overruns.append((started, plugin.name))
        self._step_took_s += took_s
        self._owed_s += took_s

    def _call(self, job: Job, allowed_s: float) -> None:
        if allowed_s <= 0:
            raise Overrun
        try:
            self._set_timer(allowed_s)
            job()
        finally:
            self._set_timer(0.0)

    def _set_timer(self, seconds: float) -> None:
        self._deadline = now() + seconds if seconds else math.inf
        if sys.platform != "win32" and self._can_end:
            signal.setitimer(signal.ITIMER_REAL, seconds)

    def _start_clock(self) -> None:
        """In place of the timer that Windows lacks. It rings by SIGINT, since nothing else ends a sleep."""
        on_ctrl_c = signal.getsignal(signal.SIGINT)

        def handle(number: int, frame: FrameType | None) -> None:
            if self._rang:
                self._rang = False
                self._end_call()
            elif callable(on_ctrl_c):
                on_ctrl_c(number, frame)

        def keep_time() -> None:
            while True:
                time.sleep(_TICK_S)
                if now() > self._deadline and not self._rang:
                    self._rang = True
                    signal.raise_signal(signal.SIGINT)

        self._has_clock = True
        signal.signal(signal.SIGINT, handle)
        threading.Thread(target=keep_time, daemon=True).start()

    def _end_call(self, *_: object) -> None:
        if self._deadline - now() < _TICK_S:
            self._deadline = math.inf
            raise Overrun
