"""Finding lost samples, which LSL never reports."""

from collections import deque
from itertools import pairwise
from operator import add
from statistics import median_low
from typing import NamedTuple

from bci_rt.arrays import Array, Floats
from bci_rt.config.devices import Counter
from bci_rt.lsl.counter import CounterLoss

_WINDOW_S = 0.5
_LEAST_GAP_S = 0.003
_PATIENT_WINDOWS = 10
_TREND_WINDOWS = 9
_LEAST_TREND_WINDOWS = 4
_STEPPING_WINDOWS = 60
_LEAST_GAP_WHILE_STEPPING_S = 0.03
_WHOLE = 0.004
_EXACT_WINDOWS = 6
"""Within `_WHOLE` of a whole number of samples for so long, timestamps are exact and not so by chance."""
_MOST_SCATTERED_SHARE = 0.15
_ARRIVAL_DOUBT_S = 0.1
_DOUBT_S = 15.0
_AGREE_WITHIN_S = 4.0
_STEADY_FINDS = 3
_STEADY_S = 12.0
"""Loss that is found `_STEADY_FINDS` times within this is steady."""
_LATEST_STAMP_S = 1e12
_FEWEST_BLOCKS = 5
"""In a window."""
_BURST_SLOPE = -0.9
"""In samples of lead for each sample. At −1 the timestamps stand still."""
_MOST_SPREAD_S = _WINDOW_S / 5
"""Leads that differ by more within a window are a burst."""
_REMEMBERED_WINDOWS = 4
_MADE_UP_SHARE = 0.25
"""A stream that lags by less than this share of a gap has caught up."""
_MOST_LONG_GAPS = 2
"""In a window. More gaps than that are jitter, unless together they are under `_MOST_SCATTERED_SHARE`."""
_TOLERATED_JITTERS = 2
_JITTER_WINDOWS = 4
"""The time constant of the sender's jitter."""
_REMEMBERED_GAPS = 1024
# The timestamps and a counter may disagree on a gap by the longer of the first two, up to the third.
_DISAGREE_SAMPLES = 2.0
_DISAGREE_S = 0.02
_MOST_DISAGREE_LAPS = 0.25


class _Window(NamedTuple):
    """For each block in half a second, the samples so far and how far its timestamp is ahead of them."""

    counts: list[int]
    leads_s: list[float]
    least_age_s: float
    """On arrival, leaving out what follows a step of the clock late in the window."""
    least_lag_s: float
    """Of the time of arrival behind the samples so far."""

    def middle(self) -> tuple[int, float]:
        return median_low(self.counts), median_low(self.leads_s)


class _Doubt(NamedTuple):
    """A gap that may be a sender which stamps as it pushes, and has fallen behind for a while."""

    lost_s: float
    before: _Window
    slope: float

    def is_made_up(self, window: _Window) -> bool:
        trend_s = self.slope * (window.counts[0] - self.before.counts[0])
        return window.least_lag_s - self.before.least_lag_s - trend_s < self.lost_s * _MADE_UP_SHARE


class StampLoss:
    """From timestamps: loss puts them ahead of the sample count for good, and jitter only for a moment.

    A wrong rate puts them ahead evenly, and that trend is taken out. A sender that sets its clock forward
    makes its samples seem younger on arrival, which loss does not. A gap is reported within two seconds.
    Unless the timestamps are exact, one under 3 ms or within the sender's own jitter is not seen.
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._count = self._window_start = 0
        self._counts: list[int] = []
        self._leads_s: list[float] = []
        self._arrival_ages_s: list[float] = []
        self._waiting: deque[_Window] = deque()
        self._slopes: deque[float] = deque(maxlen=_TREND_WINDOWS)
        self._judged: deque[_Window] = deque(maxlen=_REMEMBERED_WINDOWS)
        self._level: tuple[float, float] | None = None
        """A count, and the lead that is usual there."""
        self._ages_s: deque[float] = deque(maxlen=_REMEMBERED_WINDOWS)
        self._doubts: list[_Doubt] = []
        self._jitter_s = 0.0
        self._unsettled = 0
        """For how many windows the lead has been neither at its level nor clearly at another."""
        self._stepping = 0
        """For how many more windows the sender counts as one that steps its clock."""
        self._inexact = 0
        """For how many more windows the timestamps must be whole samples apart to count as exact."""

    def lost(self, block: Array, stamps: Floats, now: float) -> int:
        """How many samples have now been found to be missing, less those that turn out to have been late."""
        self._count += len(stamps)
        stamp = float(stamps[-1])
        if abs(stamp) < _LATEST_STAMP_S:
            self._counts.append(self._count)
            self._leads_s.append(stamp - self._count / self._rate_hz)
            self._arrival_ages_s.append(now - stamp)
        if (
            self._count - self._window_start < _WINDOW_S * self._rate_hz
            or len(self._leads_s) < _FEWEST_BLOCKS
        ):
            return 0
        self._close_window()
        lost = 0
        while len(self._slopes) >= _LEAST_TREND_WINDOWS and len(self._waiting) > 1:
            window = self._waiting.popleft()
            lost -= self._made_up(window)
            lost_s = self._lost_s(window, self._waiting[0])
            lost += round(lost_s * self._rate_hz)
            if lost_s and self._inexact:
                before = min(self._judged, key=lambda judged: judged.least_lag_s)
                self._doubts.append(_Doubt(lost_s, before, median_low(self._slopes)))
        return lost

    def _made_up(self, window: _Window) -> int:
        """The samples that were called lost, if the stream has since caught up with the time."""
        oldest = window.counts[0] - _DOUBT_S * self._rate_hz
        doubts = [doubt for doubt in self._doubts if doubt.before.counts[0] > oldest]
        self._doubts = [doubt for doubt in doubts if not doubt.is_made_up(window)]
        return sum(round(doubt.lost_s * self._rate_hz) for doubt in doubts if doubt.is_made_up(window))

    def _close_window(self) -> None:
        middle_s = median_low(self._leads_s)
        pairs = zip(self._arrival_ages_s, self._leads_s, strict=True)
        least_age_s = min(age_s for age_s, lead_s in pairs if lead_s < middle_s + _LEAST_GAP_S)
        least_lag_s = min(map(add, self._arrival_ages_s, self._leads_s))
        window = _Window(self._counts, self._leads_s, least_age_s, least_lag_s)
        if self._waiting:
            count, lead_s = window.middle()
            old_count, old_lead_s = self._waiting[-1].middle()
            slope = (lead_s - old_lead_s) / (count - old_count)
            # Timestamps that all but stand still are a burst.
            self._slopes.append(slope if slope * self._rate_hz > _BURST_SLOPE else 0.0)
        self._waiting.append(window)
        self._counts = []
        self._leads_s = []
        self._arrival_ages_s = []
        self._window_start = self._count

    def _lost_s(self, window: _Window, following: _Window) -> float:
        """The time missing in this window. The following one tells a gap from a step of the clock."""
        lead_before_s = self._judged[-1].leads_s[-1:] if self._judged else []
        self._judged.append(window)
        self._stepping = max(0, self._stepping - 1)
        rise_s = self._whole_gaps_s(lead_before_s + window.leads_s)
        self._inexact = _EXACT_WINDOWS if rise_s is None else max(0, self._inexact - 1)
        if rise_s is not None and not (self._inexact or self._unsettled):
            self._level = window.counts[-1], window.leads_s[-1]
            least_s = 0.0
        else:
            rise_s = self._rise_s(window)
            least_s = _LEAST_GAP_WHILE_STEPPING_S if self._stepping else 0.0
        younger_s = min(self._ages_s, default=window.least_age_s) - following.least_age_s
        if rise_s < 0 or (rise_s > _LEAST_GAP_S and younger_s > rise_s / 2):
            self._stepping = _STEPPING_WINDOWS
            self._ages_s.clear()
            self._ages_s.append(following.least_age_s)
            return 0.0
        if not self._unsettled:  # Otherwise it may be of a step that has yet to be judged.
            self._ages_s.append(window.least_age_s)
        return self._borne_out_s(rise_s, following) if rise_s > least_s else 0.0

    def _borne_out_s(self, rise_s: float, following: _Window) -> float:
        """No more has been lost than the arrivals have fallen behind, should a step and a gap coincide."""
        slope = median_low(self._slopes)
        behind_s = max(
            following.least_lag_s - window.least_lag_s - slope * (following.counts[0] - window.counts[0])
            for window in self._judged
        )
        if rise_s < behind_s + _ARRIVAL_DOUBT_S:
            return rise_s
        return behind_s if behind_s > _ARRIVAL_DOUBT_S else 0.0

    def _whole_gaps_s(self, leads_s: list[float]) -> float | None:
        """The time that is missing, if the timestamps are exact: their lead only rises, by whole samples."""
        rises = [(later - earlier) * self._rate_hz for earlier, later in pairwise(leads_s)]
        if any(rise < -_WHOLE or abs(rise - round(rise)) > _WHOLE for rise in rises):
            return None
        gaps = [round(rise) for rise in rises if rise > 0.5]
        scattered = sum(gaps) < _MOST_SCATTERED_SHARE * _WINDOW_S * self._rate_hz
        few = len(gaps) <= _MOST_LONG_GAPS < len(rises) / 2
        return sum(gaps) / self._rate_hz if scattered or few else None

    def _rise_s(self, window: _Window) -> float:
        """By how much the lead has moved for good, trend aside."""
        slope = median_low(self._slopes)
        centre = median_low(window.counts)
        pairs = zip(window.counts, window.leads_s, strict=True)
        leads_s = [lead_s - slope * (count - centre) for count, lead_s in pairs]
        low_s = min(leads_s)
        middle_s = median_low(leads_s)
        level_s = self._level[1] + slope * (centre - self._level[0]) if self._level else middle_s
        # A trend comes in a jump with each chunk, so a window may have one more or one less than its share.
        tolerance_s = max(_LEAST_GAP_S, 0.5 / self._rate_hz) + _TOLERATED_JITTERS * self._jitter_s
        tolerance_s += abs(slope) * (window.counts[-1] - window.counts[0])
        # A burst leaves its samples with leads that are all too high, but far from equal.
        spread_s = middle_s - low_s
        risen = low_s > level_s + tolerance_s and spread_s < min((low_s - level_s) / 2, _MOST_SPREAD_S)
        fallen = max(leads_s) < level_s - tolerance_s
        self._unsettled += 1
        if risen or fallen or abs(middle_s - level_s) <= tolerance_s or self._unsettled > _PATIENT_WINDOWS:
            self._level = (centre, middle_s)
            self._unsettled = 0
            self._jitter_s += (min(spread_s, 2 * tolerance_s) - self._jitter_s) / _JITTER_WINDOWS
        return middle_s - level_s if risen or fallen else 0.0


class Loss:
    """A stream's loss by its counter, while it has one that counts, and otherwise by its timestamps."""

    def __init__(self, rate_hz: float, counter: Counter | None) -> None:
        self._rate_hz = rate_hz
        self._stamps = StampLoss(rate_hz)
        self.counter = CounterLoss(counter, rate_hz) if counter else None
        self._recent: deque[tuple[float, int, int]] = deque(maxlen=_REMEMBERED_GAPS)
        """When the counter last showed gaps, how much it counted, and how much it could not."""
        self._found: deque[float] = deque(maxlen=_STEADY_FINDS)

    def lost(self, block: Array, stamps: Floats, now: float) -> int:
        """How many samples have now been found to be missing."""
        lost = self._lost(block, stamps, now)
        if lost > 0 and (not self._found or now - self._found[-1] > _WINDOW_S / 2):
            self._found.append(now)
        return lost

    def is_steady(self, now: float) -> bool:
        """Whether samples are being lost all the time, which accounts for a low rate."""
        return len(self._found) == _STEADY_FINDS and now - self._found[0] < _STEADY_S

    def _lost(self, block: Array, stamps: Floats, now: float) -> int:
        by_stamps = self._stamps.lost(block, stamps, now)
        counter = self.counter
        if counter is None:
            return by_stamps
        before = counter.unexplained
        counted = counter.lost(block, stamps, now)
        if counted or counter.unexplained != before:
            self._recent.append((now, counted, counter.unexplained - before))
        if not counter.counting:
            return by_stamps
        if by_stamps > 0 and counter.lap:
            return counted + self._hidden(by_stamps, counter.lap, now)
        return counted

    def _hidden(self, by_stamps: int, lap: float, now: float) -> int:
        """A narrow counter laps in a long gap. The timestamps say how often, if the two agree on the rest."""
        recent = [gap for gap in self._recent if now - gap[0] < _AGREE_WITHIN_S]
        self._recent.clear()
        counted = sum(gap[1] for gap in recent)
        unexplained = sum(gap[2] for gap in recent)
        laps = max(0, round((by_stamps - counted - unexplained) / lap))
        hidden = round(laps * lap) + unexplained
        usual_doubt = max(_DISAGREE_SAMPLES, _DISAGREE_S * self._rate_hz)
        doubt = min(lap * _MOST_DISAGREE_LAPS, usual_doubt) if recent else 1
        return hidden if abs(by_stamps - counted - hidden) <= doubt else 0
