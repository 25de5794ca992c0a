"""Putting a stream's timestamps on this computer's clock, also where LSL's offset does not."""

import math
from collections import deque

_WINDOW_S = 0.25
_WINDOWS = 8
_SLACK_S = 0.05
LONGEST_DELAY_S = 2.0
"""Timestamps that are older than this whenever they arrive are taken to be on another clock."""


class StampClock:
    """Trusts the timestamps while fresh samples arrive as long after them as they did at first.

    Otherwise the sender keeps a clock of its own, or counts samples at a rate that they do not have, and the
    offset follows the times of arrival.
    """

    def __init__(self) -> None:
        self.offset_s = 0.0
        """What to add to a timestamp."""
        self.error_s = 0.0
        """How much of that LSL's own offset leaves out. It is 0 until that has been so for a second."""
        self.delay_s = 0.0
        """How old the freshest samples are on arrival."""
        self._lsl_offset_s: float | None = None
        self._trusted = True
        self._ages_s: deque[float] = deque(maxlen=_WINDOWS)
        self._least_age_s = math.inf
        self._window_start = -math.inf
        self._learning = _WINDOWS
        self._doubted = 0

    def set_lsl_offset(self, offset_s: float) -> None:
        if self._lsl_offset_s is None:
            self._learning = _WINDOWS
        self._lsl_offset_s = offset_s
        if self._ages_s:
            self._judge()
        elif self._trusted:
            self.offset_s = offset_s

    def expect_new_delay(self) -> None:
        """The samples take longer on their way from now on."""
        if self._trusted:
            self._learning = _WINDOWS

    def observe(self, now: float, stamp: float, patience_s: float) -> None:
        """Note a sample that is at most `patience_s` later than the freshest are."""
        age_s = now - stamp
        if not math.isfinite(age_s):
            return
        late_s = age_s - self.offset_s - self.delay_s
        if not self._ages_s or not -_SLACK_S < late_s < patience_s + _SLACK_S:
            self._ages_s.clear()
            self._ages_s.append(age_s)
            self._least_age_s = age_s
            self._judge()
        elif late_s < 0 and not self._trusted:
            self.offset_s += late_s
        self._least_age_s = min(self._least_age_s, age_s)
        if now - self._window_start >= _WINDOW_S:
            self._close_window(now)

    def time_of(self, stamp: float, latest: float) -> float:
        """When a sample was taken. `latest` is when at the very latest, going by its arrival.

        Timestamps that have strayed say nothing of the delay either, so then the arrival alone counts.
        """
        taken = stamp + self.offset_s
        return min(taken, latest) if self._trusted and math.isfinite(taken) else latest

    def _close_window(self, now: float) -> None:
        self._ages_s.append(self._least_age_s)
        self._window_start = now
        self._least_age_s = math.inf
        self._judge()
        self._learning = max(0, self._learning - 1)
        self._doubted = 0 if self._trusted or self._lsl_offset_s is None else self._doubted + 1
        self.error_s = self.offset_s - (self._lsl_offset_s or 0.0) if self._doubted > _WINDOWS // 2 else 0.0

    def _judge(self) -> None:
        lsl_offset_s = self._lsl_offset_s or 0.0
        delay_s = min(self._ages_s) - lsl_offset_s
        if self._learning:
            self._trusted = -_SLACK_S < delay_s < LONGEST_DELAY_S
            self.delay_s = delay_s if self._trusted else 0.0
        else:
            self._trusted = abs(delay_s - self.delay_s) < (_SLACK_S if self._trusted else _SLACK_S / 4)
        newest_s = min(list(self._ages_s)[-2:])
        self.offset_s = lsl_offset_s if self._trusted else newest_s - self.delay_s
