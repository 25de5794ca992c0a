"""One way in for every kind of recording."""

from __future__ import annotations

from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bci_rt.config.devices import read_amplifier
from bci_rt.config.non_neural import excerpts, included, set_aside
from bci_rt.config.signal import FileSettings, HandSettings, SignalSettings
from bci_rt.errors import InputError
from bci_rt.recording import Layout, Marker, Recording
from bci_rt.storage.choose import choose_signal
from bci_rt.storage.columns import is_track, lookalikes
from bci_rt.storage.combined import combined_signal
from bci_rt.storage.contents import Contents, Stream
from bci_rt.storage.events import code_markers, find_codes
from bci_rt.storage.formats.bids import with_sidecars
from bci_rt.storage.guard import naming_file, native_rows
from bci_rt.storage.movement import find_movement, with_click
from bci_rt.storage.session.reader import find_xdf
from bci_rt.storage.timeline import timeline_of

if TYPE_CHECKING:
    from bci_rt.settings import Config

# Each suffix's module in `formats`, imported only when needed: mne alone takes a second.
_FORMATS = {
    ".xdf": "xdf",
    ".npz": "npz",
    ".mat": "mat",
    **dict.fromkeys((".csv", ".tsv", ".txt"), "table"),
    **dict.fromkeys((".edf", ".bdf", ".vhdr", ".vmrk", ".eeg", ".fif"), "electrophysiology"),
    **{f".ns{number}": "blackrock" for number in range(1, 7)},
    ".dat": "bci2000",
    ".nwb": "nwb",
}
_PLAUSIBLE_UV = (1e-3, 1e5)


def read(path: str | Path, config: Config | None = None) -> Recording:
    """The recording in a file or a session's folder.

    `config` settles what a file leaves open, through `signal.stream`, `hand.stream`, `hand.channels`
    and the `[file]` table. Samples are read when they are asked for.
    """
    path = find_xdf(Path(path).expanduser())
    return recording_of(path, read_contents(path, config), config)


def file_settings(overrides: list[str] | None) -> Config | None:
    """Settings for a command that takes only `--set`. Without any, the engine need not be imported."""
    if not overrides:
        return None
    from bci_rt.settings import load_config

    return load_config("binned", overrides)


def read_contents(path: Path, config: Config | None = None) -> Contents:
    """Every stream in a file."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"Cannot tell the format of {path}. These can be read: {', '.join(_FORMATS)}.")
    settings = config.file if config else FileSettings()
    module = import_module(f"bci_rt.storage.formats.{_FORMATS[path.suffix.lower()]}")
    with naming_file(path):
        if not path.stat().st_size:
            raise InputError("The file is empty. Check that it was copied in full.")
        contents = with_sidecars(module.load(path, settings), path)
    streams = (replace(s, rate_hz=settings.rate_hz) if s.rate_hz is None else s for s in contents.streams)
    return replace(contents, streams=tuple(streams))


def recording_of(path: Path, contents: Contents, config: Config | None) -> Recording:
    """The signal, the movement and the markers that the settings pick from a file's contents."""
    session = contents.session
    # A session that only decoded had no task to say what was intended, so it is read as any other XDF is.
    if session and session.had_task:
        return session.neural_recording(config.signal.include if config else ())
    with naming_file(path), np.errstate(all="ignore"):
        return _assemble(path, contents, config)


def _assemble(path: Path, contents: Contents, config: Config | None) -> Recording:
    settings, hand = (config.signal, config.hand) if config else (SignalSettings(), HandSettings())
    signal = None if contents.session or not config else combined_signal(contents.streams, config)
    name = settings.stream if isinstance(settings.stream, str) and not contents.session else None
    signal = signal or choose_signal(contents.streams, name, hand.stream)
    layout, notes = (contents.session.layout, ()) if contents.session else _layout(signal, settings)
    timeline = timeline_of(signal, layout.rate_hz)
    found = find_movement(contents.streams, signal, hand, timeline)
    tracks = (column for column, name in enumerate(signal.names or ()) if is_track(name))
    aside, markers = {*tracks, *found.columns}, list(contents.markers)
    if config and config.file.events is not None:
        holder, column = find_codes(contents.streams, signal, config.file.events)
        markers = code_markers(holder, column)
        aside |= {column} if holder is signal else set()
    # No setting takes the movement or the events back into the signal.
    include = included(layout, (*(contents.session.included if contents.session else ()), *settings.include))
    layout, said = set_aside(
        replace(layout, aside=tuple(sorted({*layout.aside, *aside}))),
        include - aside,
        types=signal.header.each("type") if signal.header else (),
        samples=excerpts(signal.read, signal.samples, signal.channels),
    )
    notes += tuple(note for note in said if note not in notes)
    markers = sorted((m for m in markers if np.isfinite(m.time_s)), key=lambda marker: marker.time_s)
    times_s = timeline(np.array([marker.time_s for marker in markers])).tolist()
    notes += () if config and config.decoder.classifies else found.notes
    notes += lookalikes(layout)
    notes += _check_units(signal, layout) + _check_markers(times_s, signal.samples / layout.rate_hz)
    return Recording(
        source=str(path),
        layout=layout,
        samples=signal.samples,
        read=native_rows(path, signal.samples, signal.read),
        movement=with_click(found.movement, contents.click, signal, timeline),
        markers=tuple(map(Marker, times_s, (marker.label for marker in markers))),
        mains_hz=contents.mains_hz,
        changes=contents.session.recording.changes if contents.session else (),
        notes=contents.notes + signal.notes + timeline.notes + notes,
    )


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
    layout = Layout(signal.rate_hz, signal.channels, signal.names, signal.scale, signal.aside)
    if signal.names and len(set(signal.names) - {""}) < signal.channels:
        return replace(layout, names=None), (
            "Channel names are repeated or blank, so channels go by position.",
        )
    return layout, ()


def _check_markers(times_s: list[float], duration_s: float) -> tuple[str, ...]:
    outside = sum(not -1 <= time_s <= duration_s + 1 for time_s in times_s)
    if 2 * outside <= len(times_s):
        return ()
    return (
        f"{outside} of {len(times_s)} events lie outside the signal's {duration_s:.1f} s. "
        "Check that their times are in seconds, on the signal's clock.",
    )


def _check_units(signal: Stream, layout: Layout) -> tuple[str, ...]:
    decoded = [column for column in range(layout.channels) if column not in layout.aside]
    rows = min(signal.samples, max(2, 2**18 // layout.channels))
    spread = (signal.read(0, rows).astype(np.float64).std(axis=0) * (layout.scale or 1))[decoded]
    spread = np.abs(spread[np.isfinite(spread) & (spread != 0)])
    if not len(spread) or _PLAUSIBLE_UV[0] <= (typical := float(np.median(spread))) <= _PLAUSIBLE_UV[1]:
        return ()
    return (
        f"The signal varies by about {typical:.2g} µV, which is implausible: its unit is probably wrong. "
        "A model trained on it fits only data in the same unit.",
    )
