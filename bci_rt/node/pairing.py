"""Pairing the controller's samples with the signal's steps by when each was taken, not when it came."""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Sequence
from statistics import median_low
from typing import Generic, TypeVar

from bci_rt.lsl.stamps import LONGEST_DELAY_S

T = TypeVar("T")

_WINDOW_S = 1.0
_NEGLIGIBLE_S = 0.03
_KEPT_S = 10.0


class Track(Generic[T]):
    """The controller's recent samples, from which each step takes the one of its own time.

    The loop never waits. So where the controller keeps coming after the steps that it belongs to, it is
    played `late_s` behind them, evenly, and training takes that delay out again.
    """

    def __init__(self, first: T) -> None:
        self._times = [-math.inf]
        self._values = [first]
        self.late_s = 0.0
        self._missed_s: deque[float] = deque(maxlen=5)
        """By how much, at most, samples missed their steps in each of the last windows."""
        self._worst_s = 0.0
        self._window_start = math.nan

    @property
    def newest(self) -> T:
        return self._values[-1]

    def add(self, times: Sequence[float], values: Sequence[T], decoded: float) -> None:
        """Take samples that came once the signal had been decoded up to the time `decoded`."""
        for time, value in zip(times, values, strict=True):
            self._times.append(max(time, self._times[-1]))
            self._values.append(value)
        self._follow_delay(decoded - times[0], self._times[-1])

    def at(self, time: float) -> T:
        """The sample that held for a step at this time."""
        return self._values[max(0, bisect_right(self._times, time - self.late_s) - 1)]

    def _follow_delay(self, missed_s: float, time: float) -> None:
        self._worst_s = max(self._worst_s, missed_s)
        if math.isnan(self._window_start):
            self._window_start = time
        if time - self._window_start < _WINDOW_S:
            return
        self._missed_s.append(min(self._worst_s, LONGEST_DELAY_S))
        self._worst_s = 0.0
        self._window_start = time
        # One hiccup changes nothing.
        usual_s = median_low(self._missed_s) if len(self._missed_s) > 1 else 0.0
        if usual_s < _NEGLIGIBLE_S:
            self.late_s = 0.0
        elif abs(usual_s - self.late_s) > _NEGLIGIBLE_S / 2:
            self.late_s = round(usual_s, 3)
        old = max(0, bisect_right(self._times, time - _KEPT_S) - 1)
        del self._times[:old], self._values[:old]
