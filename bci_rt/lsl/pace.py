"""Telling fresh samples from a backlog, and a stall from the wait between chunks."""

import math
from collections import deque
from statistics import median_low

_WINDOW_S = 0.25
_PATIENCE_S = 0.07
"""With the loop's own wait, this has a stall noticed within 100 ms."""
_DRIFT = 0.001
"""How far a sender's clock may run behind this one."""
_STEADY_S = 0.005
_STEADY_WINDOWS = 8


class Pace:
    """When a stream's samples are due, learnt from when they have come.

    A sample's lag is its time of arrival less its place in the stream. The least lag seen is what fresh data
    have, and a sample well behind that is a backlog. This needs no timestamps, which may be anything. They
    only help to decide whether a lasting rise in lag is a delay, or means that samples are missing.
    """

    def __init__(self, rate_hz: float) -> None:
        self._period_s = 1 / rate_hz
        self.patience_s = _PATIENCE_S + self._period_s
        """How long a silence, or how late a sample, still counts as fresh."""
        self.lag_limit_s = math.inf
        """The samples are a backlog if `now - count / rate` is above this."""
        self._lag_s = self._age_s = math.inf
        self._least_lag_s = self._least_age_s = math.inf
        self._longest_silence_s = 0.0
        self._silences_s: deque[float] = deque(maxlen=9)
        self._lags_s: deque[float] = deque(maxlen=_STEADY_WINDOWS)
        self._window_start = self._last_arrival = math.nan

    def observe(self, now: float, count: int, stamp: float, queued: int) -> float:
        """Note that `count` samples have been taken, the newest with `stamp`, and that more are `queued`.

        Returns how many seconds the stream has just been found to have slipped for good, or else 0.
        """
        lag_s = now - (count + queued) * self._period_s
        age_s = now - stamp - queued * self._period_s
        if math.isnan(self._window_start):
            self._window_start = self._last_arrival = now
        if lag_s < self._lag_s:
            self._lag_s, self._age_s = lag_s, age_s
        self._least_lag_s = min(self._least_lag_s, lag_s)
        self._least_age_s = min(self._least_age_s, age_s)
        self._longest_silence_s = max(self._longest_silence_s, now - self._last_arrival)
        self._last_arrival = now
        slipped_s = self._close_window(now) if now - self._window_start >= _WINDOW_S else 0.0
        self.lag_limit_s = self._lag_s + self.patience_s
        return slipped_s

    def _close_window(self, now: float) -> float:
        self._lags_s.append(self._least_lag_s)
        rise_s = self._least_lag_s - self._lag_s
        settled = rise_s <= _DRIFT * (now - self._window_start) or self._is_no_backlog(rise_s)
        if settled:
            self._lag_s, self._age_s = self._least_lag_s, self._least_age_s
        slipped_s = rise_s if settled and rise_s > self.patience_s else 0.0

        self._silences_s.append(self._longest_silence_s)
        self.patience_s = _PATIENCE_S + max(self._period_s, median_low(self._silences_s))
        self._window_start, self._longest_silence_s = now, 0.0
        self._least_lag_s = self._least_age_s = math.inf
        return slipped_s

    def _is_no_backlog(self, rise_s: float) -> bool:
        """A backlog has old timestamps, and it drains or grows."""
        lags_s = self._lags_s
        stamps_are_new = self._least_age_s - self._age_s < rise_s / 2
        draining = len(lags_s) < 2 or not -_STEADY_S < lags_s[-1] - lags_s[-2] < _WINDOW_S / 2
        steady = len(lags_s) == _STEADY_WINDOWS and max(lags_s) - min(lags_s) < _STEADY_S
        return (stamps_are_new and not draining) or steady
