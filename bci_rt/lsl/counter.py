"""Finding lost samples from a channel that counts, in whatever steps and up to whatever top."""

import math
from collections import Counter as Tally

import numpy as np

from bci_rt.arrays import Array, Floats
from bci_rt.config.devices import Counter

_LEARN_SAMPLES = 256
_LEARN_CHANGES = 8
_MOST_STILL_SAMPLES = 4096
_SLACK_S = 2.0
_FASTEST = 1.03
"""A sender's real rate over its stated one."""
_STEP_TOLERANCE = 0.1
_LEAST_USUAL_SHARE = 0.5
"""Of a counter's changes, so many are its step, within that tolerance."""
_IN_STEP = 0.25
"""A block whose count is within so many steps of its length lacks nothing."""
_GAP_STEPS = 1.5
_STILL_PACKETS = 4
"""A counter that stands for `_LEARN_SAMPLES` and so many packets more has stopped."""
_FEWEST_STEPS_A_LAP = 8
_MOST_SPANS = 64
_KEPT_SPANS = 8
"""Once wraps of over `_MOST_SPANS` sizes have been seen, only so many of the commonest are remembered."""
# A first wrap is taken to be at the stated top, or at a large power of two, if it comes as near as this.
_NEAR_STATED_TOP = 0.9
_NEAR_POWER = 0.05
_LEAST_POWER = 2**12
_ROUND_DECIMAL = 100
"""A wrap at a multiple of this is at the top itself, and hides no gap."""


class CounterLoss:
    """Learns the counter's step from its first samples, and where it wraps from its wraps.

    It may count up or down, in ticks or in seconds, and by samples or by packets. A restart is no loss.
    """

    def __init__(self, counter: Counter, rate_hz: float = math.inf) -> None:
        self._column, self._stated_top = counter
        self._rate_hz = rate_hz
        self.counting = True
        """False if the channel does not behave as a counter, or has stopped."""
        self.unexplained = 0
        """The samples that a wrap would have to have hidden, summed over all that were taken for restarts."""
        self._step: float | None = None
        self._packet = 1.0
        """Samples for each step."""
        self._first: list[Floats] = []
        self._last = math.nan
        self._spans: Tally[int | float] = Tally()
        self._top: float | None = None
        self._still = 0
        """For how many samples the count has not changed."""
        self._accounted = 0
        """The samples that have come, and those that were lost."""
        self._began: float | None = None

    @property
    def lap(self) -> float | None:
        """The samples after which the counter reads the same again, if it has been seen to."""
        return self._top / abs(self._step) * self._packet if self._top and self._step else None

    def lost(self, block: Array, stamps: Floats, now: float) -> int:
        """How many samples went missing before or within this block."""
        self._accounted += len(block)
        self._began = now if self._began is None else self._began
        before = self._last
        self._last = float(block[-1, self._column])
        in_step = self._step and abs((self._last - before) / self._step - len(block)) < _IN_STEP
        if in_step and self._packet == 1:
            self._still = 0
            self.counting = True
            return 0
        counts = np.concatenate([[before], block[:, self._column].astype(np.float64)])
        # A float32 cannot tell neighbours apart above 2**24.
        grain = float(np.spacing(abs(block[-1, self._column]))) if block.dtype.kind == "f" else 0.0
        with np.errstate(invalid="ignore"):
            if self._step is None:
                self._first.append(counts[1:])
                counts = self._learn()
            lost = self._count(counts, self._step, grain, now) if self._step and len(counts) else 0
        self._accounted += lost
        return lost

    def _learn(self) -> Floats:
        """Once the step is known, all the counts so far."""
        counts = np.concatenate(self._first)
        self._first = [counts]
        moves = np.diff(counts)
        changes = np.flatnonzero(np.isfinite(moves) & (moves != 0))
        needed = _LEARN_SAMPLES if len(changes) >= _LEARN_CHANGES else _MOST_STILL_SAMPLES
        if len(counts) < needed:
            return counts[:0]
        self._first = []
        step = float(np.quantile(moves[changes], 0.5, method="lower")) if len(changes) else 0.0
        usual = abs(moves[changes] - step) <= _STEP_TOLERANCE * abs(step)
        self.counting = len(changes) >= _LEARN_CHANGES and bool(usual.mean() >= _LEAST_USUAL_SHARE)
        if self.counting:
            self._step = float(moves[changes][usual].mean())
            self._packet = float(np.median(np.diff(changes)))
        return counts

    def _count(self, counts: Floats, step: float, grain: float, now: float) -> int:
        """The samples missing between successive counts. `grain` is the least that they can differ by."""
        moves = np.diff(counts) / step
        self._still = 0 if (abs(moves) > 0).any() else self._still + len(moves)
        self.counting = self._still < _LEARN_SAMPLES + _STILL_PACKETS * self._packet
        blur = 0.0 if (step.is_integer() and grain <= 1) or not math.isfinite(grain) else grain / abs(step)
        odd = np.flatnonzero(np.isfinite(moves) & ((moves > _GAP_STEPS + blur) | (moves < -blur)))
        # No more can have been lost than there was time for.
        most = (now - (self._began or 0.0) + _SLACK_S) * self._rate_hz * _FASTEST - self._accounted
        most = max(most, _SLACK_S * self._rate_hz)
        lost = 0.0
        for at in odd.tolist():
            steps = moves[at] if moves[at] > 0 else self._wrapped(counts[at], counts[at + 1], step)
            missing = (round(steps) - 1) * self._packet
            lost += missing if 0 < missing <= most else 0
        return round(lost)

    def _wrapped(self, before: float, after: float, step: float) -> float:
        """The steps across a wrap, or 1 if it cannot be told from a restart."""
        size = abs(step)
        back = abs(before - after)
        span = back + size
        self._spans[round(span) if size >= 1 else round(span / size) * size] += 1
        (commonest, times), *_ = self._spans.most_common(1)
        if span >= _FEWEST_STEPS_A_LAP * size and (times > 1 or _is_round(commonest)):
            self._top = commonest
        if len(self._spans) > _MOST_SPANS:
            self._spans = Tally(dict(self._spans.most_common(_KEPT_SPANS)))
        top = self._top if self._top and self._top > back else self._likely_top(span)
        if top is None:
            return 1
        steps = (top - back) / size
        if top - back <= top / 2:
            return steps
        self.unexplained += round((steps - 1) * self._packet)
        return 1

    def _likely_top(self, span: float) -> float | None:
        """For a first wrap, which may have fallen into a gap."""
        if span % _ROUND_DECIMAL == 0:
            return None
        power = 2.0 ** math.ceil(math.log2(span))
        if _NEAR_STATED_TOP * self._stated_top < span <= self._stated_top:
            return self._stated_top
        return power if power >= _LEAST_POWER and 2 <= power - span < _NEAR_POWER * power else None


def _is_round(span: float) -> bool:
    return span > 1 and (math.log2(span).is_integer() or math.log10(span).is_integer())
