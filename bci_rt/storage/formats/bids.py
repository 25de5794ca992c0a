"""What BIDS sidecars add to a recording: channel types, bad channels, mains frequency and events."""

import json
import re
from contextlib import suppress
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path

import numpy as np

from bci_rt.config.bids_electrodes import tsv_rows
from bci_rt.config.text import encoding_of
from bci_rt.config.units import microvolts_per
from bci_rt.errors import shorten
from bci_rt.recording import Marker
from bci_rt.storage.columns import from_text
from bci_rt.storage.contents import Contents, Events, Stream, scale_of
from bci_rt.storage.guard import naming_file

CARRIED_KEY = "BciRt"
_LABELS = ("trial_type", "value")
_NAME = re.compile(r"(sub-.+)_(ieeg|eeg|meg)")
_NEURAL = re.compile(r"EEG|ECOG|SEEG|DBS|MEG(MAG|GRAD).*")
_LEVELS = 4
"""A sidecar may lie beside the file, or above it as far as the dataset's root."""


def with_sidecars(contents: Contents, path: Path) -> Contents:
    """The contents as the sidecars amend them, if the file has a BIDS name."""
    if not (name := _NAME.fullmatch(path.stem)):
        return contents
    entities = set(name[1].split("_"))
    for sidecar in _sidecars(path, entities, f"{name[2]}.json"):
        with naming_file(sidecar):
            stated = json.loads(_text(sidecar))
            contents = replace(contents, carried=str(stated.get(CARRIED_KEY, contents.carried)))
        with suppress(TypeError, ValueError):
            contents = replace(contents, mains_hz=float(stated.get("PowerLineFrequency")))
    for sidecar in _sidecars(path, entities, "channels.tsv")[-1:]:
        with naming_file(sidecar):
            rows = {from_text(row["name"]): row for row in tsv_rows(_text(sidecar))}
        contents = replace(contents, streams=tuple(_typed(stream, rows) for stream in contents.streams))
    for sidecar in _sidecars(path, entities, "events.tsv")[-1:]:
        with naming_file(sidecar):
            events = _events([row for row in tsv_rows(_text(sidecar)) if row["onset"] != "n/a"])
        if events:
            streams = (replace(s, events=_only_if_named(s.events)) for s in contents.streams)
            contents = replace(
                contents, streams=tuple(streams), events=events + _only_if_named(contents.events)
            )
    return contents


def _only_if_named(lists: tuple[Events, ...]) -> tuple[Events, ...]:
    return tuple(replace(events, default=False) for events in lists)


def _sidecars(path: Path, entities: set[str], ending: str) -> list[Path]:
    """Those that apply, from the most general to the most particular."""
    folders = list(path.absolute().parents)[:_LEVELS]
    depth = next(
        (at for at, folder in enumerate(folders) if (folder / "dataset_description.json").exists()), 0
    )
    return [
        sidecar
        for folder in reversed(folders[: depth + 1])
        for sidecar in sorted(folder.glob(f"*{ending}"), key=lambda found: len(found.name))
        if _applies(sidecar, entities, ending)
    ]


def _applies(sidecar: Path, entities: set[str], ending: str) -> bool:
    """By BIDS's principle of inheritance, it must name no entity that the recording lacks."""
    *own, last = sidecar.name.split("_")
    return last == ending and set(own) <= entities


def _text(path: Path) -> str:
    raw = path.read_bytes()
    return raw.decode(encoding_of(raw), errors="replace")


def _events(rows: list[dict[str, str]]) -> tuple[Events, ...]:
    """By `trial_type` or else `value`, and then by each column for `file.events` to name."""
    if not rows:
        return ()
    onsets_s = [float(row["onset"]) for row in rows]
    stated = [next((row[key] for key in _LABELS if row.get(key, "n/a") != "n/a"), "n/a") for row in rows]
    columns = {"events.tsv": stated if set(stated) != {"n/a"} else ["event"] * len(rows)}
    columns |= {key: [row[key] for row in rows] for key in rows[0]}
    return tuple(
        Events(name, tuple(map(Marker, onsets_s, map(from_text, labels))), default=name == "events.tsv")
        for name, labels in columns.items()
    )


def _typed(stream: Stream, rows: dict[str, dict[str, str]]) -> Stream:
    """With the types and bad channels of `channels.tsv`, and its units where the file itself has none."""
    if stream.role != "signal" or not stream.names:
        return stream
    own = [rows.get(name, {}) for name in stream.names]
    types = [row.get("type", "").upper().removeprefix("N/A") for row in own]
    # Counts and ready features have no type of their own in BIDS.
    if not any(map(_NEURAL.fullmatch, types)):
        types = ["" if kind in ("MISC", "OTHER") else kind for kind in types]
    aside = {column for column, kind in enumerate(types) if kind and not _NEURAL.fullmatch(kind)}
    aside |= {column for column, row in enumerate(own) if row.get("status", "").lower() == "bad"}
    stated = stream.units or ("",) * stream.channels
    listed = [row.get("units", "").removeprefix("n/a") for row in own]
    missing = scale_of(["" if unit else other for unit, other in zip(stated, listed, strict=True)])
    sizes = zip(stream.names, map(microvolts_per, stated), map(microvolts_per, listed), strict=True)
    differing = [name for name, size, other in sizes if size and other and size != other]
    note = f"channels.tsv gives {shorten(differing, 4)} another unit than the file. file.unit settles it."
    return replace(
        stream,
        aside=tuple(sorted({*stream.aside, *aside})),
        types=tuple(kind or other for kind, other in zip_longest(types, stream.types, fillvalue="")),
        units=tuple(unit or other for unit, other in zip(stated, listed, strict=True)),
        scale=tuple((np.array(missing) * (stream.scale or 1.0)).tolist()) if missing else stream.scale,
        notes=(*stream.notes, note) if differing else stream.notes,
    )
