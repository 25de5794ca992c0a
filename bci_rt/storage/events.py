"""Markers from channels that hold event codes."""

from collections.abc import Sequence

import numpy as np

from bci_rt.errors import InputError, suggest
from bci_rt.recording import Marker
from bci_rt.storage.choose import find_channels, has_channels
from bci_rt.storage.contents import Stream


def code_markers(stream: Stream, column: int) -> list[Marker]:
    """A marker wherever a channel changes to a code other than 0, labelled with that code."""
    codes = np.nan_to_num(stream.columns([column])[:, 0], nan=0, posinf=0, neginf=0)
    onsets = np.flatnonzero((np.diff(codes, prepend=0) != 0) & (codes != 0))
    times_s = stream.times(1)[onsets] if stream.times else onsets / (stream.rate_hz or 1.0)
    return [
        Marker(float(time_s), f"{code:.10g}") for time_s, code in zip(times_s, codes[onsets], strict=True)
    ]


def find_codes(streams: Sequence[Stream], signal: Stream, channel: int | str) -> tuple[Stream, int]:
    """The stream and column that `file.events` means."""
    holder = next((stream for stream in (signal, *streams) if has_channels(stream, [channel])), None)
    if holder is None and not str(channel).isdecimal():
        known = [name for stream in streams for name in stream.names or ()]
        hint = suggest(str(channel), known) if known else "Give a position counted from 0."
        raise InputError(f"file.events names {channel!r}, which is no channel of it. {hint}")
    return holder or signal, find_channels(holder or signal, [channel], "file.events")[0]
