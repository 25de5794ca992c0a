"""Counting spike events in bins of this computer's clock."""

import math

import numpy as np

from bci_rt.arrays import Array, Floats, Ints

LONGEST_WAIT_S = 0.25
"""How long a bin stays open for a slow sender. An event that misses its bin by more is not counted."""
_FIRST_WAIT_S = 0.002
_WINDOW_S = 0.5
_IN_TIME_SHARE = 0.95
_WAIT_DECAY = 0.95
"""What is left of the wait after a window in which events were in time."""
_FARTHEST_AHEAD_S = 60.0


class Bins:
    """Bins follow one another from `start`, whether or not events come.

    Each event counts in the bin of its timestamp, or if that has closed, in the oldest one that is open. A
    bin stays open after its end for as long as nearly all of the sender's events have lately needed.
    """

    def __init__(self, rate_hz: float, channels: int, start: float) -> None:
        self._rate_hz = rate_hz
        self._channels = channels
        self._start = start
        self.closed = 0
        """How many bins have been given out."""
        self.wait_s = _FIRST_WAIT_S
        self._bins: Ints = np.zeros(0, np.int64)
        self._columns: Ints = np.zeros(0, np.int64)
        self._misses_s: list[Floats] = []
        self._needed_s = 0.0
        self._window_start = start

    def end_of(self, bins: int) -> float:
        """When the next so many bins end."""
        return self._start + (self.closed + bins) / self._rate_hz

    def ready(self, now: float) -> int:
        """How many bins can close."""
        return max(0, math.floor((now - self.wait_s - self._start) * self._rate_hz) - self.closed)

    def add(self, columns: Ints, times: Floats) -> int:
        """Take events. Returns how many of them come too late to be counted."""
        opened = self.end_of(0)
        times = np.where(np.isfinite(times), times, opened)
        misses_s = np.maximum(0.0, opened - times)
        # What was sent before the first bin is not late, but it belongs to no bin either.
        wanted = times >= self._start
        in_time = wanted & (misses_s <= LONGEST_WAIT_S)
        self._misses_s.append(misses_s[wanted])
        ahead = np.minimum(times[in_time] - opened, _FARTHEST_AHEAD_S) * self._rate_hz
        self._bins = np.concatenate([self._bins, self.closed + np.maximum(0, ahead).astype(np.int64)])
        self._columns = np.concatenate([self._columns, columns[in_time]])
        return int(np.count_nonzero(wanted) - np.count_nonzero(in_time))

    def close(self, bins: int) -> Array:
        """The next bins × channels."""
        due = self._bins < self.closed + bins
        cells = (self._bins[due] - self.closed) * self._channels + self._columns[due]
        counts = np.bincount(cells, minlength=bins * self._channels).reshape(bins, self._channels)
        self._bins = self._bins[~due]
        self._columns = self._columns[~due]
        self.closed += bins
        return counts.astype(np.float32)

    def adapt(self, now: float) -> None:
        """Call between bins. The wait grows only if two windows in a row ask for it, so a hiccup does not."""
        if now - self._window_start < _WINDOW_S:
            return
        misses_s = np.sort(np.concatenate([np.zeros(1), *self._misses_s]))
        needed_s = float(misses_s[int(_IN_TIME_SHARE * (len(misses_s) - 1))])
        more_s = min(needed_s, self._needed_s)
        if more_s:
            self.wait_s = min(LONGEST_WAIT_S, self.wait_s + more_s)
        elif not needed_s:
            self.wait_s = max(_FIRST_WAIT_S, _WAIT_DECAY * self.wait_s)
        self._misses_s = []
        self._needed_s = needed_s - more_s
        self._window_start = now
