"""Spike times as a signal: counts in even bins."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from bci_rt.arrays import Array, Bools, Floats, Ints
from bci_rt.errors import InputError
from bci_rt.recording import ACTIVE, AWAY, Change
from bci_rt.storage.contents import Mask, Stream
from bci_rt.storage.timeline import spans_of, within

COUNTS = "spikes a bin"
_BIN_RATE_HZ = 50.0
_LATE_START_S = 60.0
"""Where the first spike comes later than this, the bins begin with it, and not at time 0."""
_LONGEST_S = 7 * 86_400
_GRID_S = 0.01
"""How finely the times at which units were observed are resolved."""
_LEAST_ABSENCE_S = 2.0
"""A unit that was missed for less time than this is not excluded."""


def binned(name: str, times_s: Floats, columns: Ints, names: Sequence[str], rate_hz: float | None) -> Stream:
    """The counts of spikes with these times and columns, as far as the last.

    A bin holds the spikes up to and including its own time, so it knows nothing of what came later.
    """
    rate_hz = rate_hz or _BIN_RATE_HZ
    finite = np.isfinite(times_s)
    order = np.argsort(times_s[finite], kind="stable")
    times_s, columns = times_s[finite][order], columns[finite][order]
    first_s, last_s = times_s[[0, -1]].tolist() if len(times_s) else (0.0, 0.0)
    start_s = 0.0 if 0 <= first_s <= _LATE_START_S else float(math.floor(first_s))
    if last_s - start_s > _LONGEST_S:
        raise InputError(
            f"Its spikes span {(last_s - start_s) / 86_400:.3g} days. Check that their times are in seconds."
        )
    bins = np.ceil((times_s - start_s) * rate_hz - 1e-6).astype(np.int64)

    return Stream(
        name=name,
        role="spikes",
        channels=len(names),
        samples=math.ceil((last_s - start_s) * rate_hz - 1e-6) + 1 if len(times_s) else 0,
        rate_hz=rate_hz,
        read=counter(bins, columns, len(names)),
        names=tuple(names),
        units=(COUNTS,) * len(names),
        start_s=start_s,
    )


def counter(bins: Ints, columns: Ints, channels: int) -> Callable[[int, int], Array]:
    """The `read` of a stream of counts, from each spike's bin, in ascending order, and its column."""

    def read(start: int, stop: int) -> Array:
        some = slice(*np.searchsorted(bins, [start, stop]))
        cells = (bins[some] - start) * channels + columns[some]
        counts = np.bincount(cells, minlength=(stop - start) * channels)
        return counts.reshape(stop - start, channels).astype(np.float32)

    return read


def with_observed(counts: Stream, spans_s: Sequence[Floats], mask_name: str) -> Stream:
    """`spans_s` has, for each channel, the spans × (start, stop) in which it was observed.

    Outside them a count of 0 is no silence. Where no channel was observed, nothing is learnt or scored, and a
    channel that was missing alone is excluded for so long.
    """
    rate_hz = counts.rate_hz or _BIN_RATE_HZ
    grid_s = (np.arange(math.ceil((counts.samples - 1) / rate_hz / _GRID_S)) + 0.5) * _GRID_S
    groups: dict[bytes, list[int]] = {}
    for column, spans in enumerate(spans_s):
        groups.setdefault(spans.tobytes(), []).append(column)

    def observed(columns: Sequence[int]) -> Bools:
        return within(counts.start_s + grid_s, np.concatenate([spans_s[column] for column in columns]))

    unseen = ~observed([columns[0] for columns in groups.values()])
    pauses_s = spans_of(grid_s, unseen)
    absences = []
    for columns in groups.values():
        for span in spans_of(grid_s, ~observed(columns[:1])):
            first, after = np.round(span / _GRID_S).astype(int)
            missed_s = np.count_nonzero(~unseen[first:after]) * _GRID_S
            if missed_s > _LEAST_ABSENCE_S:
                absences.append((span, columns))
    edges_s = np.unique(np.concatenate([pauses_s.ravel(), *(span for span, _ in absences)]))
    changes = [
        Change(
            sample=round(edge_s * rate_hz),
            excluded=frozenset(
                at for span, columns in absences if span[0] <= edge_s < span[1] for at in columns
            ),
            activity=AWAY if paused else ACTIVE,
        )
        for edge_s, paused in zip(edges_s.tolist(), within(edges_s, pauses_s), strict=True)
    ]
    masks = (Mask(mask_name, counts.start_s + pauses_s),) if len(pauses_s) else ()
    return replace(counts, changes=tuple(changes), masks=masks)
