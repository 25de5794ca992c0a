"""A recording on LSL, with its movement and its markers."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import count
from threading import Event
from typing import Any

import numpy as np
from pylsl import local_clock

from bci_rt.arrays import Array, Floats
from bci_rt.config.header import Header
from bci_rt.errors import InputError, shorten
from bci_rt.lsl.clock import sleep_until
from bci_rt.lsl.outlet import DTYPES, Outlet, labelled
from bci_rt.recording import Recording

_CHUNK_S = 0.01
_GATHER_S = 1.0
"""How long the other streams get to find a consumer, once the signal has one."""
_LINGER_S = 2.0
"""An inlet throws away what it has not pulled once its stream has gone, so the stream outlasts its data."""


@dataclass
class _Track:
    """A stream whose samples each have a time on the signal's axis."""

    header: Header
    times_s: Floats
    rows: Array | list[list[str]]
    sent: int = 0


def play(
    recording: Recording, name: str, speed: float, loop: bool, stop: Event, say: Callable[[str], None]
) -> dict[str, Any]:
    """Send a recording from when a program listens. Call `lsl.scope.confine` first."""
    if not recording.samples:
        raise InputError(f"{recording.source} holds no samples. Check that it is the right file.")
    rate_hz = recording.layout.rate_hz
    tracks = _tracks(recording, name)
    chunk = max(1, round(_CHUNK_S * speed * rate_hz))
    sent = 0
    with ExitStack() as stack:
        signal = stack.enter_context(Outlet(_signal_header(recording, name)))
        outlets = [stack.enter_context(Outlet(track.header)) for track in tracks]
        streams = [outlet.header.name for outlet in (signal, *outlets)]
        say(f"Playing {recording.duration_s:g} s as {shorten(streams)}. It starts when a program connects.")
        _wait(lambda: signal.has_consumers, np.inf, stop)
        _wait(lambda: all(outlet.has_consumers for outlet in outlets), _GATHER_S, stop)
        zero = np.nan
        for rows in _chunks(recording, chunk, loop):
            if stop.is_set():
                break
            if not sent:
                zero = local_clock()
            stamps = zero + np.arange(sent, sent + len(rows)) / (rate_hz * speed)
            _wait(lambda: False, stamps[-1] - local_clock(), stop)
            turn, first = divmod(sent, recording.samples)
            until_s = (first + len(rows)) / rate_hz
            for track, outlet in zip(tracks, outlets, strict=True):
                if first == 0:
                    track.sent = 0
                _send_due(track, outlet, until_s, zero + turn * recording.duration_s / speed, speed)
            signal.push(rows, stamps[-1] if speed == 1 else stamps.tolist())
            sent += len(rows)
        _wait(lambda: not signal.has_consumers, _LINGER_S, stop)
    return {"streams": streams, "samples": sent}


def _wait(ready: Callable[[], bool], most_s: float, stop: Event) -> None:
    deadline = local_clock() + most_s
    while not (ready() or stop.is_set()) and (now := local_clock()) < deadline:
        sleep_until(min(deadline, now + 2 * _CHUNK_S))


def _send_due(track: _Track, outlet: Outlet, until_s: float, zero: float, speed: float) -> None:
    due = slice(track.sent, int(np.searchsorted(track.times_s, until_s, side="right")))
    if due.stop > due.start:
        outlet.push(track.rows[due], (zero + track.times_s[due] / speed).tolist())
        track.sent = due.stop


def _chunks(recording: Recording, rows: int, loop: bool) -> Iterator[Array]:
    """The signal in chunks, read ahead on a thread so that the disk does not show in the stream."""
    turns = count() if loop else range(1)
    blocks = (block for _ in turns for block in recording.blocks())
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, blocks, None)
        while (block := coming.result()) is not None:
            coming = reader.submit(next, blocks, None)
            yield from (block[start : start + rows] for start in range(0, len(block), rows))


def _signal_header(recording: Recording, name: str) -> Header:
    """Announces the raw values so that a node arrives at the recording's own layout."""
    layout = recording.layout
    dtype = recording.read(0, 1).dtype
    columns: list[dict[str, str]] = [{} for _ in range(layout.channels)]
    for index, column in enumerate(columns):
        if layout.names:
            column["label"] = layout.names[index]
        if layout.scale:
            column |= {"unit": "microvolts", "scaling_factor": repr(float(layout.scale[index]))}
    for index in layout.aside:
        columns[index]["type"] = "Misc"
    sample_format = next((key for key, value in DTYPES.items() if value == dtype), "double64")
    return Header(
        name, "EEG", layout.channels, layout.rate_hz, sample_format, f"played {name}", tuple(columns)
    )


def _tracks(recording: Recording, name: str) -> list[_Track]:
    tracks = []
    if (movement := recording.movement) and len(movement.times_s):
        given = {"pos": movement.position, "vel": movement.velocity}
        parts = {key: values for key, values in given.items() if values is not None}
        labels = [f"{key}_{axis}" for key, values in parts.items() for axis in range(values.shape[1])]
        steps_s = np.diff(movement.times_s)
        regular = len(steps_s) > 0 and 0 < steps_s.max() < 1.01 * steps_s.min()
        rate_hz = float(1 / steps_s.mean()) if regular else 0.0
        hand = f"{name}-hand"
        header = Header(
            hand, "Position", len(labels), rate_hz, "double64", f"played {hand}", labelled(*labels)
        )
        tracks.append(_Track(header, movement.times_s, np.hstack(list(parts.values()))))
    if markers := sorted(recording.markers):
        header = Header(f"{name}-markers", "Markers", 1, 0.0, "string", f"played {name}-markers")
        tracks.append(_Track(header, np.array([m.time_s for m in markers]), [[m.label] for m in markers]))
    return tracks
