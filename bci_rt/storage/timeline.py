"""From a file's clock to the signal's own axis, on which sample n lies at n / rate."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bci_rt.arrays import Bools, Floats, Ints
from bci_rt.errors import InputError
from bci_rt.storage.contents import Stream
from bci_rt.storage.guard import check_size

_KNOTS_HZ = 100
"""About so many timestamps a second are looked at."""
_LONGEST_STEP_BACK_S = 5.0
_SMALLEST_GAP_S = 0.02
_RATE_TOLERANCE = 0.02
_CLOCK_ERROR = 0.002
"""By what fraction a computer's clock may differ from an amplifier's."""
_GAP_WAITS = 2.5
"""A step of so many usual waits is a gap."""
_ROUNDING = 1.5
"""In samples, the most that rounding makes timestamps scatter."""


@dataclass(frozen=True)
class Timeline:
    """A piecewise linear map between the two axes, with one piece for each unbroken stretch."""

    file_s: Floats
    signal_s: Floats
    notes: tuple[str, ...] = ()

    def __call__(self, times_s: Floats) -> Floats:
        beyond = times_s - np.clip(times_s, self.file_s[0], self.file_s[-1])
        return np.asarray(np.interp(times_s, self.file_s, self.signal_s) + beyond)


def shares_rows(stream: Stream, signal: Stream) -> bool:
    """Whether a stream's samples are the signal's, so that its timestamps have nothing to add."""
    return stream is signal or stream.times is signal.times is not None


def within(times_s: Floats, spans_s: Floats) -> Bools:
    """Whether each time lies in any of the spans × (start, stop), which may overlap."""
    begun, ended = (np.searchsorted(np.sort(edges), times_s, side="right") for edges in spans_s.T)
    return np.asarray(begun > ended)


def spans_of(times_s: Floats, chosen: Bools) -> Floats:
    """Spans × (start, stop) that hold just the chosen times, from halfway to each one's neighbour."""
    half_s = np.median(np.diff(times_s)) / 2 if len(times_s) > 1 else 1e-6
    first, after = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2).T
    return np.column_stack([times_s[first] - half_s, times_s[after - 1] + half_s])


def rate_of(times_s: Floats) -> float:
    """The rate that timestamps show, or 0: the slope of a line through each stretch between gaps.

    They may be rounded, jittered or stamped a packet at a time. The rate is a whole number where their
    precision allows.
    """
    if len(times_s) < 2 or not np.isfinite(times_s).all() or not times_s[-1] > times_s[0]:
        return 0.0
    times_s = times_s - times_s[0]
    steps_s = np.diff(np.maximum.accumulate(times_s))
    wait_s = _usual_wait_s(steps_s)
    # Where samples come in packets, only the first of each has a time that says anything.
    firsts = np.flatnonzero(steps_s > wait_s / 2) + 1
    in_packets = 3 <= len(firsts) < len(times_s) / 5
    rows = firsts if in_packets else np.arange(len(times_s))
    rate_hz, scatter, longest = _slope(times_s, rows, steps_s > _GAP_WAITS * wait_s)
    periods = steps_s / (np.median(steps_s) or np.inf)
    if scatter > _ROUNDING and _are_whole(periods):
        # Stamps that stray from a line but keep to a grid are those of samples of which some are lost.
        rate_hz, scatter, longest = _slope(times_s, rows, periods > 1.5)
    if not rate_hz:
        return 0.0
    # Stamps that stray by more than rounding explains are a computer's, whose clock is not the amplifier's.
    doubt = 1e-9 + scatter / longest
    if scatter > _ROUNDING or in_packets:
        doubt = max(doubt, _CLOCK_ERROR)
    whole_hz = float(round(rate_hz))
    return whole_hz if abs(whole_hz / rate_hz - 1) <= doubt else float(f"{rate_hz:.12g}")


def _are_whole(periods: Floats) -> bool:
    return bool((periods > 0.9).all() and np.allclose(periods, periods.round(), atol=0.05))


def _slope(times_s: Floats, rows: Ints, gaps: Bools) -> tuple[float, float, int]:
    """The rate of parallel least-squares lines through these rows, one for each stretch between gaps.

    Also, in samples, how far the rows scatter about them and how long the longest is.
    """
    stretches = np.r_[0, np.cumsum(gaps)]
    own = stretches[rows]
    samples, seconds = (
        values - np.bincount(own, values)[own] / np.bincount(own)[own]
        for values in (rows.astype(np.float64), times_s[rows])
    )
    if not (samples * seconds).sum() > 0:
        return 0.0, 0.0, 1
    rate_hz = float((samples**2).sum() / (samples * seconds).sum())
    return rate_hz, float(np.ptp(seconds * rate_hz - samples)), int(np.bincount(stretches).max())


def _usual_wait_s(steps_s: Floats) -> float:
    """The longest step that most tenths of a second hold: a sample's period, or the time between packets."""
    size = 8
    while 3 * size <= len(steps_s):
        blocks = steps_s[: len(steps_s) // size * size].reshape(-1, size)
        if np.median(blocks.sum(axis=1)) >= 0.1:
            return float(np.median(blocks.max(axis=1)))
        size *= 2
    ticks = steps_s[steps_s > 0]
    return float(np.median(ticks) if size == 8 else np.percentile(ticks, 99))


def timeline_of(signal: Stream, rate_hz: float) -> Timeline:
    """Smooths the jitter out of a signal's timestamps, but not the gaps."""
    if signal.times is None:
        return Timeline(np.array([signal.start_s]), np.zeros(1))
    stride = max(1, int(rate_hz / _KNOTS_HZ))
    check_size(8 * signal.samples // stride, f"The timestamps of {signal.name!r}")
    stamps = signal.times(stride)
    own = np.arange(len(stamps)) * stride / rate_hz
    if not np.isfinite(stamps).all() or np.any(stamps < np.maximum.accumulate(stamps) - _LONGEST_STEP_BACK_S):
        raise InputError(
            f"The timestamps of {signal.name!r} are not numbers or jump back in time, and no clock offset "
            "explains it, so nothing can be aligned with it. Split the recording at the jump."
        )
    # At a rate far from the one that they show, every stamp would look like a gap.
    shown_hz = stride * rate_of(stamps)
    pace = rate_hz / shown_hz if 0 < shown_hz < 0.8 * rate_hz else 1.0
    packet = _usual_wait_s(np.diff(np.maximum.accumulate(stamps))) * shown_hz / stride if shown_hz else 0
    gaps = _gaps(stamps - pace * own, period_s=2 * pace / rate_hz, window=max(_KNOTS_HZ, round(packet)))
    edges = [0, *gaps, len(own)]
    file_s = np.concatenate([_fitted_ends(own[a:b], stamps[a:b]) for a, b in pairwise(edges)])
    signal_s = np.concatenate([own[[a, b - 1]] for a, b in pairwise(edges)])
    file_s = np.maximum.accumulate(file_s)
    return Timeline(file_s, signal_s, _describe(signal.name, rate_hz, file_s, signal_s))


def _gaps(lag_s: Floats, period_s: float, window: int) -> list[int]:
    """Where samples were lost. A late burst raises the lag for a moment; a loss raises its floor."""
    least = _SMALLEST_GAP_S + period_s
    return [
        int(at)
        for at in np.flatnonzero(np.diff(lag_s) > least) + 1
        if lag_s[at : at + window].min() - lag_s[max(0, at - window) : at].max() > least / 2
    ]


def _fitted_ends(own_s: Floats, stamps_s: Floats) -> Floats:
    """A stretch's first and last time on the file's clock, from a line through all its stamps."""
    if len(own_s) < 3:
        return stamps_s[[0, -1]]
    line = np.polynomial.Polynomial.fit(own_s, stamps_s - stamps_s[0], 1)
    return np.asarray(stamps_s[0] + line(own_s[[0, -1]]))


def _describe(name: str, rate_hz: float, file_s: Floats, signal_s: Floats) -> tuple[str, ...]:
    notes = []
    # Stretches and gaps take turns in these.
    real, nominal = np.diff(file_s), np.diff(signal_s)
    if len(real) > 1:
        notes.append(
            f"{name!r} has {len(real) // 2} gap(s), {(real - nominal)[1::2].sum():.3g} s in all, the first "
            f"at {signal_s[1]:.2f} s. The stretches are joined, and movement and events are moved to match."
        )
    recorded_s = real[::2].sum()
    ratio = nominal[::2].sum() / recorded_s if recorded_s > 1 else 1.0
    if abs(ratio - 1) > _RATE_TOLERANCE:
        notes.append(
            f"{name!r} is read at {rate_hz:g} Hz, but its timestamps show {rate_hz * ratio:.5g} Hz. "
            "Either samples were lost, or file.rate_hz should say so."
        )
    return tuple(notes)
