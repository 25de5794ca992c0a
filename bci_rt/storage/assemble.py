"""From a file's contents and the settings to a recording."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bci_rt.config.devices import read_amplifier
from bci_rt.config.non_neural import excerpts, included, set_aside
from bci_rt.config.signal import FileSettings, HandSettings, SignalSettings
from bci_rt.config.units import microvolts_per
from bci_rt.errors import InputError, shorten
from bci_rt.recording import Layout, Marker, Movement, Origin, Recording, usable_names
from bci_rt.storage.carried import parse_carried, with_carried
from bci_rt.storage.choose import choose_signal, named
from bci_rt.storage.columns import is_track, lookalikes
from bci_rt.storage.combined import combined_signal
from bci_rt.storage.contents import Contents, Mask, Stream
from bci_rt.storage.events import FoundEvents, find_events, idle_labels, markers_of
from bci_rt.storage.guard import native_rows
from bci_rt.storage.movement import FoundMovement, find_movement, masked, with_click
from bci_rt.storage.timeline import Timeline, timeline_of, within

if TYPE_CHECKING:
    from bci_rt.settings import Config

_LEAST_PLAUSIBLE_UV = 1e-3
_MOST_PLAUSIBLE_UV = 1e5
_VALUES_CHECKED = 2**18
_RATE_TOLERANCE = 1e-3


def assemble(path: Path, contents: Contents, config: Config | None) -> Recording:
    """The signal, the movement and the events that the settings pick, all on the signal's axis."""
    settings = config.signal if config else SignalSettings()
    hand = config.hand if config else HandSettings()
    file = config.file if config else FileSettings()
    session = contents.session

    signal = combined_signal(contents.streams, config) if config and not session else None
    if signal is None:
        contents, signal = _with_signal(contents, settings, hand, file)
    layout, notes = (session.layout, ()) if session else _layout(signal, settings)
    timeline = timeline_of(signal, layout.rate_hz)
    carried, carried_notes = parse_carried(contents.carried, signal.samples)
    moved = find_movement(contents.streams, signal, hand, timeline)
    cued = find_events(contents, signal, file.events)

    include = (*(session.included if session else ()), *settings.include)
    layout, channel_notes = _only_neural(signal, layout, include, moved, cued)
    layout = _in_unit(signal, layout, file.unit)

    classes = (getattr(config.decoder, "classes", None) or ()) if config else ()
    markers, idle = _markers(cued, {*classes, *carried.classes}, timeline, layout.rate_hz)
    movement = with_click(moved.movement, contents.click, signal, timeline)
    movement, markers, left_out = _masked(movement, markers, (*contents.masks, *signal.masks), timeline)
    if idle:
        left_out.append(f"the idle code {shorten(idle, 3)}")

    notes += carried_notes + channel_notes
    # An exported session's movement has gaps wherever it did not calibrate, and that needs no note.
    from_a_session = movement is not None and carried.calibration is not None
    if not from_a_session and not (config and config.decoder.classifies):
        notes += moved.notes
    notes += lookalikes(layout) + _check_units(signal, layout)
    notes += _check_markers(markers, signal.samples / layout.rate_hz)

    origin = replace(
        origin_of(signal, layout, file.unit),
        movement=" and ".join(source.name for source in moved.sources),
        movement_unit=moved.unit,
        events=", ".join(dict.fromkeys(events.name for events in cued.lists)) if markers else "",
        left_out=(*_unused(contents, signal, moved, cued), *left_out),
    )
    recording = Recording(
        source=str(path),
        layout=layout,
        samples=signal.samples,
        read=native_rows(path, signal.samples, signal.read),
        movement=movement,
        markers=tuple(markers),
        mains_hz=contents.mains_hz,
        changes=session.recording.changes if session else signal.changes,
        notes=tuple(dict.fromkeys(contents.notes + signal.notes + timeline.notes + notes)),
        origin=origin,
    )
    return with_carried(recording, carried)


def origin_of(signal: Stream, layout: Layout, unit: str | None = None) -> Origin:
    """What the file says of the signal itself."""
    units = [each for column, each in enumerate(signal.stated_units()) if column not in layout.aside]
    types = signal.header.channel_types() if signal.header else signal.types
    return Origin(
        signal=signal.name,
        unit=unit or shorten(dict.fromkeys(filter(None, units)), 4),
        types=dict(zip(layout.labels, types, strict=False)),
    )


def _with_signal(
    contents: Contents, settings: SignalSettings, hand: HandSettings, file: FileSettings
) -> tuple[Contents, Stream]:
    """The stream that is the signal, and the contents as `file.rate_hz` corrects them."""
    rate_hz = None if contents.session else file.rate_hz
    if rate_hz:
        irregular = (
            _at_rate(s, rate_hz) if s.role == "signal" and not s.rate_hz else s for s in contents.streams
        )
        contents = replace(contents, streams=tuple(irregular))
    name = None if contents.session else ",".join(filter(None, settings.streams)) or None
    signal = choose_signal(contents, name, hand)
    if name and not named(contents.streams, name, "signal.stream"):
        note = f"It has no {name!r}, so its only signal, {signal.name!r}, is taken."
        contents = replace(contents, notes=(*contents.notes, note))
    if not rate_hz or rate_hz == signal.rate_hz:
        return contents, signal
    return _corrected(contents, signal, rate_hz)


def _corrected(contents: Contents, signal: Stream, rate_hz: float) -> tuple[Contents, Stream]:
    """With another rate for the signal, and for every stream that goes by its clock."""
    clock = (signal.rate_hz, signal.times, signal.start_s)
    corrected = {
        s: _at_rate(s, rate_hz)
        for s in (*contents.streams, signal)
        if (s.rate_hz, s.times, s.start_s) == clock
    }
    click = contents.click
    if click and click.rate_hz == signal.rate_hz:
        click = _at_rate(click, rate_hz)
    note = (
        f"The file gives {signal.name!r} {signal.rate_hz:g} Hz, but file.rate_hz makes that {rate_hz:g} Hz."
    )
    notes = (note,) if abs((signal.rate_hz or 0) / rate_hz - 1) > _RATE_TOLERANCE else ()
    streams = tuple(corrected.get(stream, stream) for stream in contents.streams)
    return replace(contents, streams=streams, click=click, notes=contents.notes + notes), corrected[signal]


def _at_rate(stream: Stream, rate_hz: float) -> Stream:
    return replace(stream, rate_hz=rate_hz, header=stream.header and replace(stream.header, rate_hz=rate_hz))


def _layout(signal: Stream, settings: SignalSettings) -> tuple[Layout, tuple[str, ...]]:
    if signal.rate_hz is None:
        raise InputError(
            f"It does not state the rate of {signal.name!r}. Give it with --set file.rate_hz=HZ."
        )
    if signal.header:
        try:
            amplifier = read_amplifier(signal.header, settings)
        except InputError as error:
            # What would stop a live run need not keep a file shut, unless a setting is at fault.
            if settings.profile or settings.counter is not None:
                raise
            return Layout(signal.rate_hz, signal.channels, signal.names), (f"{error} It is read unscaled.",)
        return amplifier.layout, amplifier.notes
    return Layout(signal.rate_hz, signal.channels, signal.names, signal.scale, signal.aside), ()


def _only_neural(
    signal: Stream, layout: Layout, include: Sequence[str | int], moved: FoundMovement, cued: FoundEvents
) -> tuple[Layout, tuple[str, ...]]:
    """The layout with all else set aside. No setting takes the movement or the events back."""
    used = {*moved.columns, *(column for column, name in enumerate(signal.names or ()) if is_track(name))}
    if cued.stream is signal:
        used.add(cued.column)
    if moved.columns and len(used) == layout.channels:
        raise InputError(
            f"All of {signal.name!r} is taken for the movement, which leaves no signal. "
            "Set signal.stream and hand.stream to different things, or list the axes in hand.channels."
        )
    layout, notes = set_aside(
        replace(layout, aside=tuple(sorted({*layout.aside, *used}))),
        included(layout, include) - used,
        types=signal.header.each("type") if signal.header else signal.types,
        units=signal.units,
        samples=excerpts(signal.read, signal.samples, signal.channels),
    )
    if moved.columns and signal not in moved.sources:
        copies = [layout.labels[at] for at in moved.columns if not is_track(layout.labels[at])]
        if copies:
            notes += (f"Set aside as copies of the movement: {shorten(copies)}.",)
    if not signal.header and signal.names and len(set(signal.names) - {""}) < signal.channels:
        note = "Some channel names are repeated or blank, so those channels go by position."
        return replace(layout, names=usable_names(signal.names)), (*notes, note)
    return layout, notes


def _in_unit(signal: Stream, layout: Layout, unit: str | None) -> Layout:
    """With the decoded channels' values taken to be in `file.unit`, in place of the unit that is stated."""
    if unit is None:
        return layout
    stated_uv = np.array([microvolts_per(stated) or 1.0 for stated in signal.stated_units()])
    factors = (microvolts_per(unit) or 1.0) / stated_uv
    factors[list(layout.aside)] = 1.0
    return replace(layout, scale=tuple((factors * (layout.scale or 1.0)).tolist()))


def _markers(
    cued: FoundEvents, classes: set[str], timeline: Timeline, rate_hz: float
) -> tuple[list[Marker], list[str]]:
    """The events in order, and the codes that were passed over. What is named as a class always counts."""
    markers, passed = [], set()
    for events in cued.lists:
        idle = idle_labels(events) - classes
        markers += markers_of(events, idle, timeline, rate_hz)
        passed |= idle
    return sorted(markers, key=lambda marker: marker.time_s), sorted(passed - {""})


def _masked(
    movement: Movement | None, markers: list[Marker], masks: Sequence[Mask], timeline: Timeline
) -> tuple[Movement | None, list[Marker], list[str]]:
    """Without the times that the file marks as not to be used, and a phrase on each such mask."""
    left_out = []
    for mask in masks:
        spans_s = timeline(mask.spans_s)
        movement = masked(movement, spans_s)
        left_out.append(f"{np.diff(spans_s).sum():.1f} s by {mask.name}")
        if mask.drops_events:
            invalid = within(np.array([marker.time_s for marker in markers]), spans_s)
            markers = [marker for marker, dropped in zip(markers, invalid, strict=True) if not dropped]
    return movement, markers, left_out


def _unused(contents: Contents, signal: Stream, moved: FoundMovement, cued: FoundEvents) -> list[str]:
    """The names of the streams that gave nothing to the recording, alone or joined with others."""
    taken = [signal, *moved.sources, *filter(None, [cued.stream])]
    used = {part.casefold() for stream in taken for part in re.split(r",| \+ | counts$", stream.name)}
    used |= {each.name.casefold() for each in cued.lists} | {mask.name.casefold() for mask in contents.masks}
    groups = {stream.name for stream in contents.streams}
    rest = (stream for stream in contents.streams if stream not in taken and stream.samples)
    rest = (stream for stream in rest if stream.name.rpartition("/")[0] not in groups)
    return [
        f"{stream.name} ({stream.header.type})" if stream.header else stream.name
        for stream in rest
        if stream.name.casefold() not in used or (stream.header and signal.header and stream.role != "text")
    ]


def _check_markers(markers: Sequence[Marker], duration_s: float) -> tuple[str, ...]:
    outside = sum(not -1 <= marker.time_s <= duration_s + 1 for marker in markers)
    if 2 * outside <= len(markers):
        return ()
    return (
        f"{outside} of {len(markers)} events lie outside the signal's {duration_s:.1f} s. "
        "Check that their times are in seconds, on the signal's clock.",
    )


def _check_units(signal: Stream, layout: Layout) -> tuple[str, ...]:
    decoded = [column for column in range(layout.channels) if column not in layout.aside]
    rows = min(signal.samples, max(2, _VALUES_CHECKED // layout.channels))
    spread = (signal.read(0, rows).astype(np.float64).std(axis=0) * (layout.scale or 1))[decoded]
    spread = np.abs(spread[np.isfinite(spread) & (spread != 0)])
    if not len(spread):
        return ()
    typical = float(np.median(spread))
    if _LEAST_PLAUSIBLE_UV <= typical <= _MOST_PLAUSIBLE_UV:
        return ()
    return (
        f"The signal varies by about {typical:.2g} µV, which is implausible: its unit is probably wrong. "
        "A model trained on it fits only data in the same unit; file.unit says which it is.",
    )
