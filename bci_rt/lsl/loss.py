"""Finding lost samples, which LSL never reports."""

from statistics import median

import numpy as np

from bci_rt.arrays import Array, Floats
from bci_rt.config.devices import Counter

_WINDOW_S = 0.5
_LEAST_GAP_S = 0.003
_PATIENT_WINDOWS = 10
_CLOCK_STEP_S = 60.0


class CounterLoss:
    """Exact, from a channel that counts samples and may wrap or restart."""

    def __init__(self, counter: Counter) -> None:
        self._column, self._wraps_at = counter
        self._last: float | None = None

    def lost(self, block: Array, stamps: Floats, now: float) -> int:
        """How many samples went missing before or within this block."""
        first, last = float(block[0, self._column]), float(block[-1, self._column])
        before, self._last = first - 1 if self._last is None else self._last, last
        if last - before == len(block):
            return 0
        counts = np.concatenate([[before], block[:, self._column].astype(np.float64)])
        if not np.isfinite(counts).all():
            self._last = None
            return 0
        # A float32 counter cannot tell neighbours apart above 2**24.
        grain = np.spacing(np.abs(block[:, self._column])) if block.dtype.kind == "f" else 0
        steps = np.diff(counts) % self._wraps_at
        restarts = steps > self._wraps_at / 2
        return int((steps - 1)[(steps > np.maximum(grain, 1)) & ~restarts].sum())


class StampLoss:
    """From timestamps: loss puts them ahead of the sample count for good, and jitter only for a moment.

    A gap is reported within about a second. One under 3 ms, or within the sender's own jitter, is not seen.
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._count = self._window_start = 0
        self._leads_s: list[float] = []
        self._level_s: float | None = None
        self._jitter_s = 0.0
        self._unsettled = 0
        self._settled_at = 0.0

    def lost(self, block: Array, stamps: Floats, now: float) -> int:
        """How many samples have now been found to be missing."""
        self._count += len(stamps)
        lead_s = float(stamps[-1]) - self._count / self._rate_hz
        if abs(lead_s) < 1e12:
            self._leads_s.append(lead_s)
        if self._count - self._window_start < _WINDOW_S * self._rate_hz or len(self._leads_s) < 5:
            return 0
        leads_s, self._leads_s, self._window_start = self._leads_s, [], self._count
        rise_s, passed_s = self._rise_s(min(leads_s), median(leads_s)), now - self._settled_at
        if not self._unsettled:
            self._settled_at = now
        # Where far more time seems lost than has passed, the sender has changed its clock.
        return round(rise_s * self._rate_hz) if rise_s < passed_s + _CLOCK_STEP_S else 0

    def _rise_s(self, low_s: float, middle_s: float) -> float:
        level_s = middle_s if self._level_s is None else self._level_s
        tolerance_s = max(_LEAST_GAP_S, 0.5 / self._rate_hz) + 2 * self._jitter_s
        # A burst leaves its samples with leads that are all too high, but far from equal.
        risen = low_s > level_s + tolerance_s and middle_s - low_s < min((low_s - level_s) / 2, _WINDOW_S / 5)
        self._unsettled += 1
        if risen or abs(middle_s - level_s) <= tolerance_s or self._unsettled > _PATIENT_WINDOWS:
            self._level_s, self._unsettled = middle_s, 0
            self._jitter_s += (min(middle_s - low_s, 2 * tolerance_s) - self._jitter_s) / 4
        return middle_s - level_s if risen else 0.0
