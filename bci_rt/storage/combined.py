"""In another recorder's XDF file, the signals that a live session makes: joined amplifiers, binned spikes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bci_rt.arrays import Array, Floats
from bci_rt.config.header import Header, called
from bci_rt.config.sources import is_spike_type, join_amplifiers, read_spike_events
from bci_rt.errors import InputError
from bci_rt.storage.choose import listing, named
from bci_rt.storage.contents import Stream
from bci_rt.storage.guard import check_size
from bci_rt.storage.session.joined import rows_at
from bci_rt.storage.spikes import COUNTS, counter
from bci_rt.storage.timeline import timeline_of

if TYPE_CHECKING:
    from bci_rt.settings import Config


def combined_signal(streams: Sequence[Stream], config: Config) -> Stream | None:
    """None if the settings ask for neither, or the file holds no LSL streams."""
    over_lsl = [(stream, stream.header) for stream in streams if stream.header]
    if over_lsl and len(config.signal.streams) > 1:
        return _joined([_part(streams, name) for name in config.signal.streams], config)
    if config.signal.spike_channels is None:
        return None
    events = [
        (s, header) for s, header in over_lsl if not s.rate_hz and s.samples and header.format != "string"
    ]
    (name,) = config.signal.streams
    if name:
        events = called(name, events, lambda pair: (pair[1].name, pair[1].source_id, pair[1].type))
    chosen = [(stream, header) for stream, header in events if is_spike_type(header.type)]
    if name and not chosen:
        chosen = events
    if len(chosen) > 1:
        choices = listing(stream for stream, _ in chosen)
        raise InputError(f"Several could be the spike events. Set signal.stream to one of: {choices}.")
    return _binned(*chosen[0], config) if chosen else None


def _part(streams: Sequence[Stream], name: str | None) -> tuple[Stream, Header]:
    stream = named(streams, name, "signal.stream")
    if stream is None or stream.header is None:
        raise InputError(f"It has no stream {name!r}. Set signal.stream to some of: {listing(streams)}.")
    return stream, stream.header


def _joined(parts: Sequence[tuple[Stream, Header]], config: Config) -> Stream:
    """The first stream's samples for as long as all were recorded, each beside the others' nearest."""
    amplifier = join_amplifiers([header for _, header in parts], config.signal)
    layout = amplifier.layout
    rate_hz = layout.rate_hz
    streams = [stream for stream, _ in parts]
    timelines = [timeline_of(stream, rate_hz) for stream in streams]
    span_s = np.array([max(t.file_s[0] for t in timelines), min(t.file_s[-1] for t in timelines)])
    first, last = np.rint(timelines[0](span_s) * rate_hz).astype(int).tolist()
    samples = min(last + 1, streams[0].samples) - first
    if samples < 2:
        raise InputError(f"These were not recorded at the same time: {listing(streams)}. Name only one.")

    def times_at(rows: Array) -> Floats:
        return np.asarray(np.interp((first + rows) / rate_hz, timelines[0].signal_s, timelines[0].file_s))

    def read(start: int, stop: int) -> Array:
        stop = min(stop, samples)
        blocks = [streams[0].read(first + start, first + stop)]
        times_s = times_at(np.arange(start, stop))
        for stream, timeline in zip(streams[1:], timelines[1:], strict=True):
            numbers = np.rint(timeline(times_s) * rate_hz).astype(np.int64)
            blocks.append(rows_at(stream.read, numbers.clip(0, stream.samples - 1)))
        return np.concatenate(blocks, axis=1)

    return Stream(
        name=" + ".join(stream.name for stream in streams),
        channels=layout.channels,
        samples=samples,
        rate_hz=rate_hz,
        read=read,
        role="signal",
        names=layout.names,
        scale=layout.scale,
        aside=layout.aside,
        times=lambda stride: times_at(np.arange(0, samples, stride)),
        notes=amplifier.notes + tuple(note for timeline in timelines[1:] for note in timeline.notes),
    )


def _binned(stream: Stream, header: Header, config: Config) -> Stream:
    """Counts from the first event to the last. As in a session, a bin's time is its end."""
    spikes = read_spike_events(header, config.signal, config.step_ms)
    layout = spikes.layout
    notes = spikes.notes
    # Only the column of channel numbers is loaded, since the others may hold whole waveforms.
    numbers = stream.columns([spikes.column])
    spikes = replace(spikes, column=0)
    columns, known = spikes.columns(numbers)
    if not known.all():
        notes += (spikes.strangers(stream.name, numbers[~known]),)
    assert stream.times is not None
    times_s = stream.times(1)[known]
    if not len(times_s) or not np.isfinite(times_s).all():
        raise InputError(
            f"{stream.name!r} has no usable events. {' '.join(notes) or 'Check its timestamps.'}"
        )
    order = np.argsort(times_s, kind="stable")
    start_s = times_s.min()
    check_size(int(8 * np.ptp(times_s) * layout.rate_hz), f"The bins of {stream.name!r}")
    bins = ((times_s[order] - start_s) * layout.rate_hz).astype(np.int64)
    samples = int(bins[-1]) + 1

    return Stream(
        name=f"{stream.name} counts",
        channels=layout.channels,
        samples=samples,
        rate_hz=layout.rate_hz,
        read=counter(bins, columns[order], layout.channels),
        role="signal",
        names=layout.names,
        units=(COUNTS,) * layout.channels,
        times=lambda stride: start_s + np.arange(1, samples + 1, stride) / layout.rate_hz,
        notes=notes,
    )
