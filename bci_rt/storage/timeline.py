"""From a file's clock to the signal's own axis, on which sample n lies at n / rate."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bci_rt.arrays import Floats
from bci_rt.errors import InputError
from bci_rt.storage.contents import Stream
from bci_rt.storage.guard import check_size

_KNOTS_HZ = 100
_SMALLEST_GAP_S = 0.02
_RATE_TOLERANCE = 0.02


@dataclass(frozen=True)
class Timeline:
    """A piecewise linear map between the two axes, with one piece for each unbroken stretch."""

    file_s: Floats
    signal_s: Floats
    notes: tuple[str, ...] = ()

    def __call__(self, times_s: Floats) -> Floats:
        beyond = times_s - np.clip(times_s, self.file_s[0], self.file_s[-1])
        return np.asarray(np.interp(times_s, self.file_s, self.signal_s) + beyond)


def rate_of(times_s: Floats) -> float:
    """The rate that timestamps show, gaps aside, or 0. It is a whole number where their precision allows."""
    steps_s = np.diff(times_s)
    if not len(steps_s) or not times_s[-1] > times_s[0]:
        return 0.0
    steps_s = steps_s[steps_s <= 2.5 * np.median(steps_s[steps_s > 0])]
    rate_hz = float(1 / steps_s.mean())
    doubt = 1e-9 + np.ptp(steps_s) / steps_s.sum()
    return float(round(rate_hz)) if abs(round(rate_hz) / rate_hz - 1) <= doubt else float(f"{rate_hz:.12g}")


def timeline_of(signal: Stream, rate_hz: float) -> Timeline:
    """Smooths the jitter out of a signal's timestamps, but not the gaps."""
    if signal.times is None:
        return Timeline(np.zeros(1), np.zeros(1))
    stride = max(1, int(rate_hz / _KNOTS_HZ))
    check_size(8 * signal.samples // stride, f"The timestamps of {signal.name!r}")
    stamps = signal.times(stride)
    own = np.arange(len(stamps)) * stride / rate_hz
    if not np.isfinite(stamps).all() or np.any(stamps < np.maximum.accumulate(stamps) - 5):
        raise InputError(
            f"The timestamps of {signal.name!r} are not numbers or jump back in time, and no clock offset "
            "explains it, so nothing can be aligned with it. Split the recording at the jump."
        )
    edges = [0, *_gaps(stamps - own, 2 / rate_hz), len(own)]
    file_s = np.concatenate([_fitted_ends(own[a:b], stamps[a:b]) for a, b in pairwise(edges)])
    signal_s = np.concatenate([own[[a, b - 1]] for a, b in pairwise(edges)])
    file_s = np.maximum.accumulate(file_s)
    return Timeline(file_s, signal_s, _describe(signal.name, rate_hz, file_s, signal_s))


def _gaps(lag_s: Floats, period_s: float) -> list[int]:
    """Where samples were lost. A late burst raises the lag for a moment; a loss raises its floor."""
    least = _SMALLEST_GAP_S + period_s
    return [
        int(at)
        for at in np.flatnonzero(np.diff(lag_s) > least) + 1
        if lag_s[at : at + _KNOTS_HZ].min() - lag_s[max(0, at - _KNOTS_HZ) : at].max() > least / 2
    ]


def _fitted_ends(own_s: Floats, stamps_s: Floats) -> Floats:
    if len(own_s) < 3:
        return stamps_s[[0, -1]]
    line = np.polynomial.Polynomial.fit(own_s, stamps_s - stamps_s[0], 1)
    return np.asarray(stamps_s[0] + line(own_s[[0, -1]]))


def _describe(name: str, rate_hz: float, file_s: Floats, signal_s: Floats) -> tuple[str, ...]:
    notes = []
    real, nominal = np.diff(file_s), np.diff(signal_s)
    if len(real) > 1:
        notes.append(
            f"{name!r} has {len(real) // 2} gap(s), {(real - nominal)[1::2].sum():.3g} s in all, the first "
            f"at {signal_s[1]:.2f} s. The stretches are joined, and movement and events are moved to match."
        )
    if real[::2].sum() > 1 and abs((ratio := nominal[::2].sum() / real[::2].sum()) - 1) > _RATE_TOLERANCE:
        notes.append(
            f"{name!r} states {rate_hz:g} Hz, but its timestamps show {rate_hz * ratio:.5g} Hz. "
            "The stated rate is used."
        )
    return tuple(notes)
