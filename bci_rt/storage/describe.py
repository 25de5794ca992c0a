"""What `info` says of a file."""

from __future__ import annotations

import zipfile
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bci_rt.config.units import microvolts_per
from bci_rt.errors import InputError, printable, shorten
from bci_rt.recording import Recording
from bci_rt.storage.contents import Stream
from bci_rt.storage.read import read_contents, recording_of
from bci_rt.storage.session import Session
from bci_rt.storage.session.reader import find_xdf

if TYPE_CHECKING:
    from bci_rt.settings import Config

_MOST_NAMED = 12


def is_model_file(path: Path) -> bool:
    """Models and array recordings are both `.npz` files."""
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return {"metadata.npy", "scaling.npy"} <= set(archive.namelist())
    return False


def describe(path: Path, config: Config | None = None) -> dict[str, Any]:
    """Every stream, and what other commands would make of them. Doubt about that is only a note."""
    path = find_xdf(path.expanduser())
    contents = read_contents(path, config)
    streams = sorted(contents.streams, key=lambda stream: (stream.role != "signal", stream.role == "text"))
    try:
        recording = recording_of(path, contents, config)
        used = _recording(recording)
        notes = recording.notes
    except InputError as error:
        used = None
        notes = (*contents.notes, str(error).removeprefix(f"{path}: "))
    return {
        "path": str(path),
        "format": contents.format,
        "streams": [_stream(stream) for stream in streams],
        "recording": used,
        "session": _session(contents.session) if contents.session else None,
        "notes": list(notes),
    }


def taken_from(recording: Recording) -> dict[str, str]:
    """What was taken as the signal, the movement and the events, and what was left out, as phrases."""
    layout, origin = recording.layout, recording.origin
    unit = f"in {origin.unit}" if origin.unit else "with no stated unit"
    if any((microvolts_per(each) or 1) != 1 for each in origin.unit.split(", ")):
        unit += ", read as µV"
    aside = shorten((layout.labels[column] for column in layout.aside), _MOST_NAMED)
    counts = Counter(marker.label for marker in recording.markers).most_common()
    labels = shorten((f"{label:.30} ({count})" for label, count in counts), _MOST_NAMED)
    left_out = [f"channels set aside: {aside}" if aside else "", shorten(origin.left_out, _MOST_NAMED)]
    phrases = {
        "signal": f"{recording.duration_s:.1f} s of {layout.channels - len(layout.aside)} channels at "
        f"{layout.rate_hz:g} Hz {unit}, from {origin.signal!r}",
        "movement": _movement(recording),
        "events": f"{labels}, from {origin.events}" if labels else "none",
        "left out": "; ".join(filter(None, left_out)) or "nothing",
    }
    return {what: printable(phrase) for what, phrase in phrases.items()}


def taken_line(recording: Recording) -> str:
    """All of `taken_from` in one line."""
    phrases = (f"{what.capitalize()}: {phrase}." for what, phrase in taken_from(recording).items())
    return " ".join([f"{printable(recording.source)}.", *phrases])


def _movement(recording: Recording) -> str:
    if not (moved := _moved(recording)):
        return "none"
    origin = recording.origin
    axes = f": {shorten(moved['axes'], _MOST_NAMED)}" if moved["axes"] else ""
    rate = f" at {moved['rate']:.5g} Hz" if moved["rate"] else ""
    unit = f"in {origin.movement_unit}" if origin.movement_unit else "with no stated unit"
    source = f"as {moved['kind']} from {origin.movement}"
    return f"{moved['seconds']:.1f} s in {moved['dims']}-D{axes},{rate} {unit}, {source}"


def _moved(recording: Recording) -> dict[str, Any] | None:
    if not (movement := recording.movement):
        return None
    parts = movement.given()
    values = next(iter(parts.values()))
    steps_s = np.diff(movement.times_s)
    known = np.isfinite(values[:, 0])
    return {
        "dims": values.shape[1],
        "axes": list(movement.names),
        "seconds": float(steps_s[known[1:] & known[:-1]].sum()),
        "rate": 1 / float(np.median(steps_s)) if len(steps_s) else None,
        "kind": " and ".join(parts),
    }


def _stream(stream: Stream) -> dict[str, Any]:
    return {
        "name": stream.name,
        "type": stream.header.type if stream.header else stream.role,
        "source_id": stream.source_id,
        "channels": stream.channels,
        "samples": stream.samples,
        "rate": stream.rate_hz,
        "channel_names": stream.names,
    }


def _recording(recording: Recording) -> dict[str, Any]:
    layout = recording.layout
    return {
        "seconds": recording.duration_s,
        "channels": layout.channels - len(layout.aside),
        "aside": [layout.labels[column] for column in layout.aside],
        "mains_hz": recording.mains_hz,
        "movement": _moved(recording),
        "events": dict(Counter(marker.label for marker in recording.markers).most_common()),
        "rate": layout.rate_hz,
        "taken": taken_from(recording),
    }


def _session(session: Session) -> dict[str, Any]:
    return {
        "started": session.started.isoformat(),
        "closed": session.closed,
        "seed": session.seed,
        "versions": session.versions,
        "models": session.models,
        "summary": session.summary,
    }
