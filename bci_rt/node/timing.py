"""How long steps take, against the budget."""

import math
from collections import Counter, deque

from bci_rt.messages.monitor import Latency

_RECENT_STEPS = 500
_BINS_PER_DECADE = 100


class StepTimes:
    """The times from a step's last sample arriving until its state left, in memory that does not grow."""

    def __init__(self, budget_ms: float) -> None:
        self._budget_ms = budget_ms
        self._recent_ms: deque[float] = deque(maxlen=_RECENT_STEPS)
        self._histogram: Counter[int] = Counter()
        self._worst_ms = 0.0
        self.misses = 0

    def add(self, took_s: float) -> None:
        took_ms = max(took_s * 1000, 1e-6)
        self._recent_ms.append(took_ms)
        self._histogram[math.floor(math.log10(took_ms) * _BINS_PER_DECADE)] += 1
        self._worst_ms = max(self._worst_ms, took_ms)
        self.misses += took_ms > self._budget_ms

    def recent(self) -> Latency:
        ordered = sorted(self._recent_ms) or [0.0]
        p50, p99 = (ordered[int(share * len(ordered))] for share in (0.5, 0.99))
        return Latency(p50, p99, ordered[-1], self._budget_ms, self.misses)

    def overall(self) -> Latency:
        """Since the start. The percentiles are rounded up, by at most 2.3%."""
        p50, p99 = map(self._percentile_ms, (0.5, 0.99))
        return Latency(p50, p99, self._worst_ms, self._budget_ms, self.misses)

    def _percentile_ms(self, share: float) -> float:
        left = share * self._histogram.total()
        for index, count in sorted(self._histogram.items()):
            left -= count
            if left <= 0:
                return min(math.pow(10, (index + 1) / _BINS_PER_DECADE), self._worst_ms)
        return 0.0
