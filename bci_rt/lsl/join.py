"""Lining up the samples of several amplifiers by their timestamps."""

from collections import deque
from collections.abc import Sequence
from statistics import median_low

import numpy as np

from bci_rt.arrays import Array

_KEPT_S = 10.0
"""How long one amplifier's samples wait for another's."""
_LEADS_S = 1.0
_LEAST_LEADS = 5
_LEAD_EVERY_S = 0.02
_AGREEING = 4
_CLOCK_NOISE_S = 1e-4
_SLIP_S = 0.003
_JUMP_S = 0.05
_HALF_A_SAMPLE = 0.51
"""With room for rounding."""


class Lane:
    """One amplifier's samples that are yet to be joined, and when they were taken.

    Its sample n, counted from the first of the session, was taken at `n / rate + lead_s`.
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self.next = self.end = 0
        """The sample that is to be joined next, and the one that is to come next."""
        self.lead_s: float | None = None
        self.jitter_s = 0.0
        self.slip = 2 + round(_SLIP_S * rate_hz)
        """The most samples that are skipped or repeated as drift. So many are kept after their use."""
        self._chunks: deque[Array] = deque()
        self._start = 0
        self._leads: deque[tuple[float, float]] = deque()
        self._dated = 0
        self._jumped_at: int | None = None
        """The first sample whose timestamp is far later than expected, until that is borne out or not."""

    @property
    def sure(self) -> bool:
        """Whether it is known when the newest samples were taken."""
        return self.lead_s is not None and self._jumped_at is None

    @property
    def time_s(self) -> float:
        """When the next sample was taken."""
        return self.next / self._rate_hz + (self.lead_s or 0.0)

    def add(self, rows: Array) -> None:
        self._chunks.append(rows)
        self.end += len(rows)

    def date(self, sample: int, taken: float, now: float) -> None:
        """Note what one sample's timestamp says."""
        leads = self._leads
        new_s = taken - sample / self._rate_hz
        first = self._dated
        self._dated = sample + 1
        if self.lead_s is None or new_s < self.lead_s + _JUMP_S + 4 * self.jitter_s:
            self._jumped_at = None
        elif self._jumped_at is None:
            self._jumped_at = first
        if self.sure and len(leads) >= _LEAST_LEADS and now - leads[-1][0] < _LEAD_EVERY_S:
            return
        leads.append((now, new_s))
        while len(leads) > _LEAST_LEADS and now - leads[0][0] > _LEADS_S:
            leads.popleft()
        self._estimate()
        if self._jumped_at is not None and new_s < (self.lead_s or 0.0) + _JUMP_S:
            self.move(max(0, self._jumped_at - self.next))  # What came before the gap has the old lead.
            self._jumped_at = None

    def _estimate(self) -> None:
        leads_s = [lead_s for _, lead_s in self._leads]
        # After a gap the newest agree on another lead, which need not wait to be the majority.
        newest_s = leads_s[-_AGREEING:]
        rise_s = min(newest_s) - median_low(leads_s)
        agree = max(newest_s) - min(newest_s) < min(rise_s / 8, _SLIP_S)
        if agree and rise_s > _CLOCK_NOISE_S + 4 * self.jitter_s:
            self._leads = deque(list(self._leads)[-_AGREEING:])
            leads_s = newest_s
        self.lead_s = middle_s = median_low(leads_s)
        self.jitter_s = median_low([abs(lead_s - middle_s) for lead_s in leads_s])

    def restart(self) -> None:
        """The samples to come do not follow on from those that are here."""
        self.move(self.end - self.next)
        self._chunks.clear()
        self._leads.clear()
        self._start = self._dated = self.end
        self.lead_s = self._jumped_at = None

    def move(self, samples: int) -> None:
        """Skip so many, as far as they have come, or go back for them to be used again."""
        self.next = max(self._start, min(self.end, self.next + samples))
        while self._chunks and self._start + len(self._chunks[0]) <= self.next - self.slip:
            self._start += len(self._chunks.popleft())

    def take(self, out: Array) -> None:
        """Fill `out` with the next samples."""
        first = self._start
        filled = 0
        for chunk in self._chunks:
            piece = chunk[max(0, self.next - first) :][: len(out) - filled]
            out[filled : filled + len(piece)] = piece
            first += len(chunk)
            filled += len(piece)
            if filled == len(out):
                break
        self.next += len(out)


class Join:
    """The first amplifier sets the clock. The others skip or repeat a sample whenever they drift from it."""

    def __init__(self, rate_hz: float, amplifiers: int) -> None:
        self._rate_hz = rate_hz
        self.lanes: Sequence[Lane] = [Lane(rate_hz) for _ in range(amplifiers)]
        self.aligned = False
        self._skipped = [0] * amplifiers

    def ready(self) -> int:
        """How many joined samples there are."""
        return min(lane.end - lane.next for lane in self.lanes) if self.aligned else 0

    def take(self, parts: Sequence[Array]) -> None:
        """Fill each amplifier's columns of a block."""
        for lane, part in zip(self.lanes, parts, strict=True):
            lane.take(part)

    def align(self) -> float:
        """Call between blocks. Returns the seconds that the next block passes over."""
        lanes = self.lanes
        was_at = [lane.next for lane in lanes]
        for lane in lanes:
            lane.move(max(0, lane.end - lane.next - round(_KEPT_S * self._rate_hz)))
        if not all(lane.sure for lane in lanes):
            self.aligned = False
        elif not (self.aligned and self._follow_drift()):
            self._catch_up()
        moves = zip(self._skipped, lanes, was_at, strict=True)
        self._skipped = [skipped + lane.next - at for skipped, lane, at in moves]
        if not self.aligned:
            return 0.0
        skipped = max(self._skipped)
        self._skipped = [0] * len(lanes)
        return skipped / self._rate_hz

    def _follow_drift(self) -> bool:
        """False if that is not enough, as after a gap."""
        first, *others = self.lanes
        for lane in others:
            behind = (first.time_s - lane.time_s) * self._rate_hz
            noise = (_CLOCK_NOISE_S + first.jitter_s + lane.jitter_s) * self._rate_hz
            if abs(behind) > lane.slip + noise:
                return False
            if abs(behind) > 0.5 + noise:
                lane.move(int(np.clip(round(behind), -lane.slip, lane.slip)))
        return True

    def _catch_up(self) -> None:
        """Skip to the first moment that every amplifier has."""
        latest_s = max(lane.time_s for lane in self.lanes)
        for lane in self.lanes:
            lane.move(round((latest_s - lane.time_s) * self._rate_hz))
        self.aligned = all((latest_s - lane.time_s) * self._rate_hz <= _HALF_A_SAMPLE for lane in self.lanes)
