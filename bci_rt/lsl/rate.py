"""A stream's real rate, from when its samples arrive."""

from collections import deque
from statistics import median_high
from typing import NamedTuple

_ORDINARY_ERROR = 0.026
"""The most by which an amplifier's clock is believed to run slow. Beyond it, samples may be queueing."""
_SHORTEST_S = 0.1
_LEAST_JITTER_S = 0.001
_FEWEST, _MOST = 8, 40
"""Intervals to a measurement."""
_LEAST_BREAK_S = 0.02
"""Less may be the tick of the sender's timer."""


class Arrival(NamedTuple):
    """So many samples had come at this time, and the newest one's timestamp was so old."""

    samples: int
    at: float
    age_s: float


class Rate(NamedTuple):
    """What the last ten seconds or so have shown, pauses and gaps aside."""

    hz: float
    doubt_hz: float
    """How far off `hz` may be."""
    is_clock: bool
    """Whether the amplifier is known to run at this rate. If not, its link may be failing to keep up."""
    is_settled: bool
    """Whether the measurement is as long as it gets."""

    def differs(self, from_hz: float, by_share: float = 0.0) -> bool:
        return abs(self.hz - from_hz) > self.doubt_hz + by_share * from_hz


class RateMeter:
    """Takes one arrival every quarter of a second or so, the promptest of its time."""

    def __init__(self, stated_hz: float) -> None:
        self._stated_hz = stated_hz
        self._last: Arrival | None = None
        self._intervals: deque[Arrival] = deque(maxlen=_MOST)
        """The differences between successive arrivals."""
        self.rate: Rate | None = None
        """None until about two seconds of even flow have been seen."""

    def add(self, arrival: Arrival, counts: bool = True) -> None:
        """`counts` is False if the time since the last arrival says nothing of the rate."""
        last = self._last
        if last and (arrival.at - last.at < _SHORTEST_S or arrival.samples <= last.samples):
            return
        self._last = arrival
        if last and counts:
            self._intervals.append(
                Arrival(arrival.samples - last.samples, arrival.at - last.at, arrival.age_s - last.age_s)
            )
            if len(self._intervals) >= _FEWEST:
                self.rate = self._measure() or self.rate

    def _measure(self) -> Rate | None:
        """Samples over seconds, summed over the intervals that are no pause or gap."""
        intervals = self._intervals
        period_s = median_high([each.at / each.samples for each in intervals])
        misses_s = [abs(each.at - each.samples * period_s) for each in intervals]
        limit_s = max(_LEAST_BREAK_S, 4 * median_high(misses_s))
        even = [each for each, miss_s in zip(intervals, misses_s, strict=True) if miss_s <= limit_s]
        if len(even) < _FEWEST:
            return None
        samples, seconds, aged_s = map(sum, zip(*even, strict=True))
        hz = samples / seconds
        # Each unbroken run of intervals has two ends, and only their jitter is left in the sum.
        jitter_s = _LEAST_JITTER_S + 2 * max(miss_s for miss_s in misses_s if miss_s <= limit_s)
        doubt_hz = hz * jitter_s * (1 + len(intervals) - len(even)) / seconds
        ordinary = max(1 / hz, period_s) * self._stated_hz <= 1 + _ORDINARY_ERROR
        stamps_stay_new = aged_s < (seconds - samples / self._stated_hz) / 2
        return Rate(hz, doubt_hz, ordinary or stamps_stay_new, len(intervals) == _MOST)
