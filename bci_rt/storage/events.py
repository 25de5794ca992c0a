"""Which of a file's lists, columns and channels are the events, without the codes that mean nothing."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bci_rt.config.non_neural import excerpts, kinds_of
from bci_rt.errors import InputError, suggest
from bci_rt.recording import Marker
from bci_rt.storage.choose import find_channels, has_channels, named
from bci_rt.storage.columns import is_aside
from bci_rt.storage.contents import Contents, Events, Stream
from bci_rt.storage.timeline import Timeline, shares_rows

_BLANK = re.compile(r"|nan|n/?a|#n/a|\[\]|New Segment/|(BAD |EDGE )?boundary", re.IGNORECASE)
"""Never an event. The last two mark where a recorder began again."""
_ZERO = re.compile(r"(\w+/[SR]? *)?(-?0+([.,]0*)? ?)++|false|none|null|no[ _]?event|-", re.IGNORECASE)
_LONGEST_ZERO = 80
_PORT_AT_REST = ("-1", "255", "65280", "65535")
"""What a trigger port reads when its lines are pulled high."""
_FIRST_CHOICE = re.compile(r"mark|trig|stim|event|cue", re.IGNORECASE)
_MOST_SEARCHED_VALUES = 2**28


@dataclass(frozen=True)
class FoundEvents:
    """The events that the settings mean, and the stream and column that they came from, if any."""

    lists: tuple[Events, ...] = ()
    stream: Stream | None = None
    column: int = 0


def find_events(contents: Contents, signal: Stream, wanted: int | str | None) -> FoundEvents:
    """What `file.events` names, or else the file's own events, or else those of a trigger channel."""
    lists = (*signal.events, *contents.events)
    if wanted is None:
        own = tuple(events for events in lists if events.default and events.markers)
        if own or contents.carried:
            return FoundEvents(own)
        return next(_triggers(contents.streams, signal), FoundEvents())
    listed = tuple(events for events in lists if events.name.casefold() == str(wanted).casefold())
    if listed and not has_channels(signal, [wanted]):
        return FoundEvents(listed)
    stream, column = _find_codes(contents.streams, signal, wanted, [events.name for events in lists])
    return FoundEvents((code_events(stream, column, signal),), stream, column)


def code_events(stream: Stream, column: int, signal: Stream) -> Events:
    """A marker wherever a channel changes, labelled with its new code."""
    codes = np.nan_to_num(stream.columns([column])[:, 0], nan=0, posinf=0, neginf=0)
    onsets = np.flatnonzero(np.diff(codes, prepend=np.nan) != 0)
    alike = (stream.samples, stream.times, stream.start_s) == (signal.samples, None, signal.start_s)
    rate_hz = (signal.rate_hz or 1.0) if alike or shares_rows(stream, signal) else None
    times_s = onsets / rate_hz if rate_hz else stream.stamps()[onsets]
    labels = (f"{code:.10g}" for code in codes[onsets].tolist())
    return Events(_name_of(stream, column), tuple(map(Marker, times_s.tolist(), labels)), "codes", rate_hz)


def _name_of(stream: Stream, column: int) -> str:
    if stream.names:
        return stream.names[column]
    return stream.name if stream.channels == 1 else str(column)


def _find_codes(
    streams: Sequence[Stream], signal: Stream, wanted: int | str, lists: Sequence[str]
) -> tuple[Stream, int]:
    sampled = (stream for stream in (signal, *streams) if stream.role != "spikes")
    holder = next((stream for stream in sampled if has_channels(stream, [wanted])), None)
    if holder is None and not str(wanted).isdecimal():
        single = [stream for stream in streams if stream.channels == 1]
        if variable := named(single, str(wanted), "file.events"):
            return variable, 0
        known = [*lists, *(s.name for s in single), *(name for s in streams for name in s.names or ())]
        hint = suggest(str(wanted), known) if known else "Give a position counted from 0."
        raise InputError(f"file.events names {wanted!r}, which is no channel, variable or list of it. {hint}")
    return holder or signal, find_channels(holder or signal, [wanted], "file.events")[0]


def _triggers(streams: Sequence[Stream], signal: Stream) -> Iterator[FoundEvents]:
    """The channels and variables that are called triggers, and hold whole numbers that seldom change."""
    places = [
        (signal, column, (signal.names or ())[column])
        for column, kind in kinds_of(signal.names or (), signal.types if signal.names else ()).items()
        if kind == "trigger" and signal.samples * signal.channels <= _MOST_SEARCHED_VALUES
    ]
    for stream in streams:
        name = stream.name.rpartition(".")[2]
        beside = stream is not signal and (stream.channels, stream.samples) == (1, signal.samples)
        if beside and stream.role != "text" and kinds_of([name]) == {0: "trigger"}:
            places.append((stream, 0, name))
    for stream, column, name in sorted(places, key=lambda place: not _FIRST_CHOICE.search(place[2])):
        codes = np.nan_to_num(excerpts(stream.read, stream.samples, stream.channels)[:, column])
        whole = not (codes % 1).any()
        seldom_change = np.count_nonzero(np.diff(codes)) < len(codes) / 4
        if whole and seldom_change and not is_aside(name):
            events = code_events(stream, column, signal)
            if len(events.markers) > 1:
                yield FoundEvents((events,), stream, column)


def idle_labels(events: Events) -> set[str]:
    """The labels that mean that nothing happened."""
    labels = {marker.label for marker in events.markers}
    idle = {label for label in labels if _BLANK.fullmatch(label)}
    if events.form == "trials":
        return idle
    zeros = {label for label in labels if len(label) < _LONGEST_ZERO and _ZERO.fullmatch(label)}
    if events.form == "codes" or _separates_the_others(events.markers, zeros | idle):
        idle |= zeros
    for label in labels.intersection(_PORT_AT_REST):
        held_s = sum(b.time_s - a.time_s for a, b in pairwise(events.markers) if a.label == label)
        most_of_the_time = 3 * held_s > 2 * (events.markers[-1].time_s - events.markers[0].time_s)
        if most_of_the_time and _separates_the_others(events.markers, {label}):
            idle.add(label)
    return idle


def _separates_the_others(markers: Sequence[Marker], labels: Collection[str]) -> bool:
    """Whether one of these labels stands between any two others, as when a port is reset after each code."""
    return all(a.label in labels or b.label in labels for a, b in pairwise(markers))


def markers_of(events: Events, idle: Collection[str], timeline: Timeline, rate_hz: float) -> list[Marker]:
    """The events that happened, on the axis of a signal of this rate."""
    markers = [marker for marker in events.markers if marker.label not in idle and np.isfinite(marker.time_s)]
    times_s = np.array([marker.time_s for marker in markers])
    if events.rate_hz is None:
        times_s = timeline(times_s)
    elif events.rate_hz != rate_hz:
        times_s = times_s * events.rate_hz / rate_hz
    return list(map(Marker, times_s.tolist(), (marker.label for marker in markers)))
