"""From a sender's clock to the recorder's, across restarts of the sender's computer."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from bci_rt.arrays import Floats

_RESET_S = 1.0
"""An offset that changes by more than this shows that a clock was reset."""
_LONGEST_S = 1e15
_SMOOTHING = 9
"""The length of the running median over measurements."""
_SDS_PER_MAD = 1.4826
_OUT_OF_LINE = 10


def clock_runs(offsets: Sequence[tuple[float, float]]) -> list[Floats]:
    """The measurements of (sender's time, offset), split wherever the sender's clock was reset."""
    table = np.array(offsets, np.float64).reshape(-1, 2)
    table = table[(np.abs(table) < _LONGEST_S).all(axis=1)]
    if len(table) > 2:
        # A lone wild measurement is no reset.
        before, after = np.diff(table[:-1, 1]), np.diff(table[1:, 1])
        wild = (np.abs(before) > _RESET_S) & (np.abs(before + after) < _RESET_S)
        table = table[~np.pad(wild, 1)]
    resets = np.flatnonzero(np.abs(np.diff(table[:, 1])) > _RESET_S) + 1
    return np.split(table, resets) if len(table) else []


def ends_in_garbage(offsets: Sequence[tuple[float, float]]) -> bool:
    """Whether the last measurement is far out of line in its time or its value, as pyxdf judges it."""
    if len(offsets) < 3:
        return False
    times, values = np.array(offsets).T
    with np.errstate(all="ignore"):
        intervals = np.diff(times)
        late = abs(intervals[-1]) > _OUT_OF_LINE * np.median(intervals[:-1])
        deviations = np.abs(values - np.median(values[:-1]))
        wild = 0 < _OUT_OF_LINE * _SDS_PER_MAD * np.median(deviations[:-1]) < deviations[-1]
        return bool(late or wild)


def synchronise(times: Floats, offsets: Sequence[tuple[float, float]]) -> Floats:
    """Timestamps, in the order in which they were sent, on the recorder's clock."""
    runs = clock_runs(offsets)
    edges = [0]
    for earlier, later in pairwise(runs):
        edges.append(edges[-1] + _reset_at(times[edges[-1] :], earlier[-1, 0], later[0, 0]))
    result = times.copy()
    for run, (start, stop) in zip(runs, pairwise([*edges, len(times)]), strict=False):
        result[start:stop] += _offsets_at(times[start:stop], run[np.argsort(run[:, 0])])
    return result


def _reset_at(times: Floats, old_end: float, new_start: float) -> int:
    """The first sample on the new clock. The two clocks' ranges may overlap, so look for the jump itself."""
    with np.errstate(all="ignore"):
        before = np.abs(np.insert(times, 0, old_end) - old_end)
        after = np.abs(np.append(times, new_start) - new_start)
        # Between the ends of two runs, only a step in the timestamps tells where one clock gave way.
        step = np.abs(np.diff(times, prepend=old_end, append=new_start) - (new_start - old_end))
        return int(np.argmin(np.nan_to_num(before + after + step, nan=np.inf)))


def _offsets_at(times: Floats, run: Floats) -> Floats:
    """A running median, because one slow network round trip spoils a measurement."""
    padded = np.pad(run[:, 1], _SMOOTHING // 2, mode="reflect")
    smooth = np.median(np.lib.stride_tricks.sliding_window_view(padded, _SMOOTHING), axis=1)
    return np.interp(times, run[:, 0], smooth)
