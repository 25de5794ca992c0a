"""Signals that are not one regular stream: several amplifiers side by side, and spike events."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bci_rt.arrays import Array, Bools, Ints
from bci_rt.config.devices import Amplifier, read_amplifier
from bci_rt.config.header import Header
from bci_rt.config.non_neural import included
from bci_rt.config.profiles import Profile, fits, load_profile
from bci_rt.config.signal import SignalSettings
from bci_rt.errors import InputError, shorten
from bci_rt.recording import Layout, find_channel

_NUMBER_LABELS = ("ch", "chan", "chan?id", "channel*", "electrode*")
_RATE_TOLERANCE = 1e-3


def is_spike_type(stream_type: str) -> bool:
    return fits(stream_type, ["*spik*", "*crossing*"])


@dataclass(frozen=True)
class SpikeEvents:
    """How to read a stream in which each sample is one spike."""

    layout: Layout
    """Of the counts."""
    column: int
    """Where a sample holds its channel's number."""
    first: int
    """The channel number that the first column of the counts stands for."""
    notes: tuple[str, ...]

    def columns(self, events: Array) -> tuple[Ints, Bools]:
        """The columns of the counts that the events belong to, and which events have one."""
        places = events[:, self.column].astype(np.float64) - self.first
        known = (places >= 0) & (places < self.layout.channels) & (places == np.floor(places))
        return places[known].astype(np.int64), known

    def strangers(self, name: str, events: Array) -> str:
        """A sentence on events that belong to no channel."""
        numbers = shorten((f"{number:g}" for number in np.unique(events[:, self.column]).tolist()), 4)
        return (
            f"{name!r} has events of channel {numbers}, which are not counted: signal.spike_channels is "
            f"[{self.first}, {self.first + self.layout.channels - 1}]. Set it to the first and last number."
        )


def spike_names(first: int, channels: int) -> tuple[str, ...]:
    return tuple(f"ch{number}" for number in range(first, first + channels))


def holds_spike_events(header: Header, settings: SignalSettings) -> bool:
    """With `rate_hz` alone, an irregular stream is an amplifier that leaves its rate unsaid."""
    return not header.rate_hz and (settings.spike_channels is not None or settings.rate_hz is None)


def read_spike_events(header: Header, settings: SignalSettings, step_ms: float) -> SpikeEvents:
    if settings.spike_channels is None:
        raise InputError(
            f"{header.name!r} states no rate. If each sample is a spike's channel number, start from the "
            "preset utah-events and set signal.spike_channels. If it is an amplifier, set signal.rate_hz."
        )
    if len(settings.streams) > 1:
        raise InputError(f"{header.name!r} holds spike events, which cannot be joined. Name it alone.")
    profile = load_profile(settings.profile, "signal") if settings.profile else Profile()
    labels = header.each("label")
    if profile.spike_column is not None:
        column = find_channel(labels, profile.spike_column, f"spike_column: the stream {header.name!r}")
    else:
        column = next((at for at, label in enumerate(labels) if fits(label, _NUMBER_LABELS)), 0)
    notes = []
    if header.channels > 1 and profile.spike_column is None and not fits(labels[column], _NUMBER_LABELS):
        notes.append(
            f"The first of the {header.channels} values in each event of {header.name!r} is taken for its "
            "channel. A profile's spike_column names another."
        )
    if settings.guard or settings.reference != "none":
        notes.append("Spike counts need no guard or reference. Start from the preset utah-events.")
    first, last = settings.spike_channels
    names = spike_names(first, last + 1 - first)
    layout = Layout(settings.rate_hz or 1000 / step_ms, len(names), names)
    return SpikeEvents(layout, column, first, tuple(notes))


def join_amplifiers(headers: Sequence[Header], settings: SignalSettings) -> Amplifier:
    """Several streams as one, with their channels in order. Each keeps its own counter."""
    check_rates([(header.name, header.rate_hz) for header in headers])
    names = _joined_names(headers)
    wanted = included(Layout(rate_hz=1.0, channels=len(names), names=names), settings.include)
    scale: list[float] = []
    aside: list[int] = []
    notes: list[str] = []
    for header, tag in zip(headers, tags_of(headers), strict=True):
        first = len(scale)
        own = tuple(column - first for column in sorted(wanted) if 0 <= column - first < header.channels)
        part = read_amplifier(header, settings.model_copy(update={"include": own}))
        aside += [first + column for column in part.layout.aside]
        scale += part.layout.scale or [1.0] * header.channels
        notes += [note if repr(header.name) in note else f"{tag!r}: {note}" for note in part.notes]
    rate_hz = settings.rate_hz or headers[0].rate_hz
    layout = Layout(rate_hz, len(names), names, aside=tuple(aside))
    return Amplifier(replace(layout, scale=None if set(scale) == {1} else tuple(scale)), None, tuple(notes))


def check_rates(streams: Sequence[tuple[str, float]]) -> None:
    """Raises InputError unless the streams, given by name and rate, have one rate."""
    rates_hz = [rate_hz for _, rate_hz in streams]
    if max(rates_hz) > min(rates_hz) * (1 + _RATE_TOLERANCE):
        listed = shorten(f"{name!r} at {rate_hz:g} Hz" for name, rate_hz in streams)
        raise InputError(
            f"The streams of signal.stream have different rates: {listed}. "
            "Set the amplifiers to one rate, or name only one of them."
        )


def tags_of(headers: Sequence[Header]) -> list[str]:
    """What tells the streams apart: their names, or else their source ids, types or places."""
    for field in ("name", "source_id", "type"):
        tags = [getattr(header, field) for header in headers]
        if all(tags) and len(set(tags)) == len(tags):
            return tags
    return [f"{header.name} {place}" for place, header in enumerate(headers, start=1)]


def _joined_names(headers: Sequence[Header]) -> tuple[str, ...]:
    """The streams' own labels. One that is missing, or that two streams have, becomes `STREAM:LABEL`."""
    streams_with = Counter(label for header in headers for label in set(header.names or ()))
    names: list[str] = []
    for tag, header in zip(tags_of(headers), headers, strict=True):
        for label in header.names or map(str, range(header.channels)):
            names.append(label if header.names and streams_with[label] == 1 else f"{tag}:{label}")
    return tuple(names)
