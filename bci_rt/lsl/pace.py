"""Telling fresh samples from a backlog, and a stall from the wait between chunks."""

import math
from collections import deque
from statistics import median_low

from bci_rt.lsl.rate import Arrival, RateMeter

_WINDOW_S = 0.25
_PATIENCE_S = 0.07
"""With the loop's own wait, this has a stall noticed within 100 ms."""
_DRIFT = 0.001
"""How far a sender's clock may run behind the rate that has been measured."""
_STEADY_S = 0.005
_STEADY_WINDOWS = 8


class Pace:
    """When a stream's samples are due, learnt from when they have come.

    The promptest arrival seen is what fresh data are like. A sample's lag is how much later than that it
    comes, allowing for its place in the stream, and one that lags far is a backlog. This needs no timestamps,
    which may be anything. They only help to decide whether a lasting lag is a delay, or means that samples
    are missing or that the stream is slower than it says.
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._period_s = 1 / rate_hz
        """As measured, once that is known to differ."""
        self.meter = RateMeter(rate_hz)
        self.patience_s = _PATIENCE_S + self._period_s
        """How long a silence, or how late a sample, still counts as fresh."""
        self._fresh = self._promptest = Arrival(0, math.inf, math.inf)
        self._longest_silence_s = 0.0
        self._silences_s: deque[float] = deque(maxlen=9)
        self._recent: deque[Arrival] = deque(maxlen=_STEADY_WINDOWS)
        """The promptest of each window."""
        self._window_start = self._last_arrival = math.nan

    def fresh_until(self, count: int) -> float:
        """The time after which the stream's first `count` samples would end in a backlog."""
        fresh = self._fresh
        return fresh.at + (count - fresh.samples) * self._period_s + self.patience_s

    def observe(self, now: float, count: int, stamp: float, queued: int) -> float:
        """Note that `count` samples have been taken, the newest with `stamp`, and that more are `queued`.

        Returns how many seconds the stream has just been found to have slipped for good, or else 0.
        """
        arrival = Arrival(count + queued, now, now - stamp - queued / self._rate_hz)
        if math.isnan(self._window_start):
            self._window_start = self._last_arrival = now
        if self._lag_s(arrival, self._promptest) < 0:
            self._promptest = arrival
            if self._lag_s(arrival, self._fresh) < 0:
                self._fresh = arrival
        self._longest_silence_s = max(self._longest_silence_s, now - self._last_arrival)
        self._last_arrival = now
        return self._close_window(now) if now - self._window_start >= _WINDOW_S else 0.0

    def _lag_s(self, arrival: Arrival, behind: Arrival) -> float:
        return arrival.at - behind.at - (arrival.samples - behind.samples) * self._period_s

    def _close_window(self, now: float) -> float:
        promptest = self._promptest
        self._measure_rate(promptest)
        self._recent.append(promptest)
        rise_s = self._lag_s(promptest, self._fresh)
        settled = rise_s <= _DRIFT * (now - self._window_start) or self._is_no_backlog(rise_s)
        if settled:
            self._fresh = promptest
        slipped_s = rise_s if settled and rise_s > self.patience_s else 0.0

        self._silences_s.append(self._longest_silence_s)
        self.patience_s = _PATIENCE_S + max(self._period_s, median_low(self._silences_s))
        self._window_start = now
        self._longest_silence_s = 0.0
        self._promptest = Arrival(0, math.inf, math.inf)
        return slipped_s

    def _measure_rate(self, promptest: Arrival) -> None:
        before = self._recent[-1] if self._recent else promptest
        was_behind = self._lag_s(before, self._fresh) > self.patience_s and before is not self._fresh
        catching_up = promptest is not self._fresh and self._lag_s(promptest, before) < -_STEADY_S
        self.meter.add(promptest, counts=not (was_behind and catching_up))
        rate = self.meter.rate
        follow = rate is not None and rate.is_clock and rate.differs(self._rate_hz)
        self._period_s = 1 / (rate.hz if rate and follow else self._rate_hz)

    def _is_no_backlog(self, rise_s: float) -> bool:
        """A backlog has old timestamps, and it drains or grows."""
        lags_s = [self._lag_s(arrival, self._fresh) for arrival in self._recent]
        stamps_are_new = self._recent[-1].age_s - self._fresh.age_s < rise_s / 2
        draining = len(lags_s) < 2 or not -_STEADY_S < lags_s[-1] - lags_s[-2] < _WINDOW_S / 2
        steady = len(lags_s) == _STEADY_WINDOWS and max(lags_s) - min(lags_s) < _STEADY_S
        return (stamps_are_new and not draining) or steady
