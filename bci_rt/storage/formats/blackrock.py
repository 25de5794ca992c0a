"""Blackrock NSx, through neo, with the digital events of the NEV file beside it."""

import warnings
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from neo.rawio import BlackrockRawIO

from bci_rt.arrays import Array, Floats
from bci_rt.config.signal import FileSettings
from bci_rt.config.units import microvolts_per
from bci_rt.recording import Marker
from bci_rt.storage.contents import Contents, Stream
from bci_rt.storage.guard import memory_ceiling


def load(path: Path, settings: FileSettings) -> Contents:
    notes: tuple[str, ...] = ()
    with warnings.catch_warnings(), memory_ceiling(path):
        warnings.simplefilter("ignore")
        try:
            reader = _open(path, with_events=True)
        except Exception as error:
            reader = _open(path, with_events=False)
            notes = (f"The NEV file beside it could not be used ({error!s:.200}), so there are no events.",)
        signal, markers = _signal(reader), _markers(reader)
    if not reader.header["signal_channels"]["units"].any():
        notes += ("It states no unit, so its values are raw counts.",)
    return Contents(format="Blackrock NSx", streams=(signal,), markers=markers, notes=notes)


def _open(path: Path, with_events: bool) -> Any:
    # Newer neo refuses a file with gaps unless it is told from what size to split at them.
    splits = {"gap_tolerance_ms": 1.0} if "gap_tolerance_ms" in (BlackrockRawIO.__doc__ or "") else {}
    reader = BlackrockRawIO(str(path), nsx_to_load=int(path.suffix[-1]), load_nev=with_events, **splits)
    reader.parse_header()
    return reader


def _signal(reader: Any) -> Stream:
    """Every segment end to end, since a pause in the recording starts a new one."""
    channels, segments = reader.header["signal_channels"], range(reader.segment_count(0))
    rate_hz = float(channels["sampling_rate"][0])
    edges = np.cumsum([0, *(reader.get_signal_size(0, segment, 0) for segment in segments)]).tolist()
    starts_s = np.array([reader.get_signal_t_start(0, segment, 0) for segment in segments])
    names = tuple(str(name).partition("\0")[0].strip() for name in channels["name"])
    factors = np.array([microvolts_per(unit.partition("\0")[0]) or 1.0 for unit in channels["units"]])
    counts = channels["offset"] / channels["gain"]

    def read(start: int, stop: int) -> Array:
        parts = [
            reader.get_analogsignal_chunk(0, segment, max(start, first) - first, min(stop, last) - first, 0)
            for segment, (first, last) in enumerate(pairwise(edges))
            if max(start, first) < min(stop, last)
        ]
        # neo opens the file for reading when it needs to, and never closes it.
        while handles := getattr(reader, "_nsx_fids", None):
            handles.popitem()[1].close()
        block = np.concatenate([np.empty((0, len(names)), np.int16), *parts])
        return np.asarray(block + counts) if counts.any() else block

    def times(stride: int) -> Floats:
        samples = np.arange(0, edges[-1], stride)
        segment = np.searchsorted(edges, samples, side="right") - 1
        return np.asarray(starts_s[segment] + (samples - np.array(edges)[segment]) / rate_hz)

    inputs = tuple(column for column, name in enumerate(names) if name.startswith("ainp"))
    return Stream(
        name="neural",
        role="signal",
        channels=len(names),
        samples=edges[-1],
        rate_hz=rate_hz,
        read=read,
        names=names,
        scale=tuple((channels["gain"] * factors).tolist()),
        aside=inputs if len(inputs) < len(names) else (),
        times=times,
    )


def _markers(reader: Any) -> tuple[Marker, ...]:
    markers: list[Marker] = []
    for segment in range(reader.segment_count(0)):
        for channel in range(reader.event_channels_count()):
            stamps, _, labels = reader.get_event_timestamps(0, segment, channel)
            times_s = reader.rescale_event_timestamp(stamps, event_channel_index=channel)
            markers += map(Marker, times_s.tolist(), map(str, labels))
    return tuple(markers)
