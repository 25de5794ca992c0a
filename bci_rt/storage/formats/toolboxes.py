"""The structs of EEGLAB and FieldTrip, with their names, units and events. Trials are joined end to end."""

import re
from collections.abc import Callable
from itertools import zip_longest
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from bci_rt.arrays import Array, Floats
from bci_rt.errors import InputError
from bci_rt.recording import Marker
from bci_rt.storage.contents import Events, Stream, rows_of, scale_of
from bci_rt.storage.formats.neighbours import text_of
from bci_rt.storage.timeline import rate_of

_OWN_ARRAYS = re.compile(r"data|trial|times?|trialinfo|sampleinfo|ica\w+|(un)?mixing|topo")
_FEWEST_ADDED = 100
_RATE_TOLERANCE = 0.02
_JOINED = "Its {} trials are joined end to end, so filters run over the seams."


def is_eeglab(struct: dict[str, Any]) -> bool:
    return {"data", "srate"} <= struct.keys() and not struct.keys().isdisjoint(("chanlocs", "nbchan"))


def is_fieldtrip(struct: dict[str, Any]) -> bool:
    """Other structs have a `trial` and a `label` too, so there must be a label for each row of a trial."""
    if not {"trial", "label"} <= struct.keys() or struct.keys().isdisjoint(("time", "fsample")):
        return False
    labels = _items(struct["label"])
    trial = struct["trial"]
    shape = getattr(trial[0] if isinstance(trial, list) and trial else trial, "shape", ())
    fits = len(shape) == 1 if len(labels) == 1 else shape[-2:-1] == (len(labels),)
    return fits and all(isinstance(label, str) for label in labels)


def additions(struct: dict[str, Any]) -> dict[str, Any]:
    """The long arrays that a user has added to such a struct, such as a movement."""
    return {
        name: value
        for name, value in struct.items()
        if isinstance(value, np.ndarray) and value.size >= _FEWEST_ADDED and not _OWN_ARRAYS.fullmatch(name)
    }


def eeglab_stream(name: str, struct: dict[str, Any], path: Path) -> Stream:
    """EEGLAB keeps microvolts, channels × samples × trials, in the struct or in an `.fdt` file beside it."""
    places = _table(struct.get("chanlocs"))
    labels = _texts(places.get("labels"))
    if isinstance(struct["data"], str):
        channels = int(struct["nbchan"])
        samples, read = _beside(path, struct["data"], channels)
        if samples < int(struct.get("pnts", 0)) * int(struct.get("trials", 1)):
            raise InputError("Its .fdt file holds fewer samples than it should. Copy that again.")
    else:
        values = np.asarray(struct["data"])
        channels = int(struct.get("nbchan") or len(labels) or len(np.atleast_2d(values)))
        if channels > 1 and values.shape[:1] != (channels,):
            raise InputError(
                f"`{name}` has the shape {values.shape}. Save it as {channels} channels × samples."
            )
        values = values.reshape(channels, -1, order="F").T
        samples = len(values)
        read = rows_of(values)
    events = _table(struct.get("event"))
    types = _texts(places.get("type"))
    # A latency counts samples from 1, through all trials.
    onsets = _numbers(events.get("latency")) - 1
    trials = int(struct.get("trials") or 1)
    return Stream(
        name=name,
        role="signal",
        channels=channels,
        samples=samples,
        rate_hz=float(struct["srate"]),
        read=read,
        names=labels if len(labels) == channels else None,
        units=("µV",) * channels,
        types=types if len(types) == channels else (),
        events=_fields_as_events(events, onsets, "type"),
        notes=(_JOINED.format(trials),) if trials > 1 else (),
    )


def _beside(path: Path, stated: str, channels: int) -> tuple[int, Callable[[int, int], Array]]:
    """A pair of files is often renamed without the name inside, which may then be that of another pair."""
    files = (path.with_suffix(".fdt"), path.with_name(PureWindowsPath(stated).name or path.name))
    file = next((file for file in files if file.suffix.lower() == ".fdt" and file.is_file()), None)
    if file is None:
        raise InputError(
            f"Its samples are in {stated!r:.80}, which is no .fdt file beside it. Keep them together."
        )

    def read(start: int, stop: int) -> Array:
        values = np.fromfile(file, "<f4", (stop - start) * channels, offset=4 * start * channels)
        return values.reshape(-1, channels)

    return file.stat().st_size // (4 * channels), read


def fieldtrip_stream(name: str, struct: dict[str, Any], event: Any) -> Stream:
    """`event` is any variable of that name. `hdr` describes the file that was read, before any resampling."""
    labels = _texts(struct["label"])
    trials = _cells(struct["trial"], 2 if len(labels) > 1 else 1)
    if len(labels) > 1 and any(trial.shape[:-1] != (len(labels),) for trial in trials):
        raise InputError(f"`{name}` does not fit its {len(labels)} labels. Save it as channels × samples.")
    values = [trial.reshape(len(labels), -1).T for trial in trials]
    edges = np.cumsum([0, *map(len, values)])
    times = _cells(struct.get("time", []), 1)
    times = times * len(trials) if len(times) == 1 else times
    stated_hz = float(next(iter(_numbers(struct.get("fsample"))), 0))
    shown_hz = rate_of(times[0].astype(np.float64)) if times else 0.0
    rate_hz = stated_hz or shown_hz
    notes = [_JOINED.format(len(trials))] if len(trials) > 1 else []
    if shown_hz and abs(shown_hz / rate_hz - 1) > _RATE_TOLERANCE:
        notes.append(
            f"Its `fsample` is {stated_hz:g} Hz, but its `time` shows {shown_hz:g} Hz. "
            "The first is used; file.rate_hz sets another."
        )
    starts_s = np.array([time[0] if len(time) else 0.0 for time in times] or [0.0] * len(trials))
    header = _struct(struct.get("hdr"))
    units = _by_label(labels, struct, header, "chanunit")
    events = _trial_events(struct, edges[:-1] - starts_s * rate_hz) if len(trials) > 1 else ()
    listed = struct.get("event", _struct(struct.get("cfg")).get("event", header.get("event", event)))
    events += _listed_events(struct, _table(listed), edges, starts_s[0], rate_hz, default=not events)
    return Stream(
        name=name,
        role="signal",
        channels=len(labels),
        samples=int(edges[-1]),
        rate_hz=rate_hz or None,
        read=rows_of(values[0] if len(values) == 1 else np.concatenate(values)),
        names=labels,
        scale=scale_of(units),
        units=units,
        types=_by_label(labels, struct, header, "chantype"),
        events=events,
        notes=tuple(notes),
    )


def _trial_events(struct: dict[str, Any], onsets: Floats) -> tuple[Events, ...]:
    """Each column of `trialinfo`, at each trial's time 0."""
    info = struct.get("trialinfo")
    if not isinstance(info, np.ndarray | list):
        return ()
    if len(info) != len(onsets) or np.asarray(info).dtype.kind == "O":
        return ()
    return tuple(
        Events(
            name="trialinfo" if number == 1 else f"trialinfo.{number}",
            markers=tuple(map(Marker, onsets.tolist(), _texts(column))),
            form="trials",
            rate_hz=1.0,
            default=number == 1,
        )
        for number, column in enumerate(np.reshape(info, (len(onsets), -1)).T, 1)
    )


def _listed_events(
    struct: dict[str, Any],
    table: dict[str, list[Any]],
    edges: Array,
    start_s: float,
    rate_hz: float,
    default: bool,
) -> tuple[Events, ...]:
    """Their samples count from 1 in the original file, as do the ends of each trial in `sampleinfo`."""
    samples = _numbers(table.get("sample"))
    spans = _numbers(np.ravel(struct.get("sampleinfo", [])))
    original_hz = float(next(iter(_numbers(_struct(struct.get("hdr")).get("Fs"))), rate_hz))
    if len(spans) == 2 * (len(edges) - 1) and (original_hz == rate_hz or len(edges) > 2):
        first, last = spans.reshape(-1, 2).T
        trial = np.maximum(0, np.searchsorted(first, samples, side="right") - 1)
        inside = (first[trial] <= samples) & (samples <= last[trial])
        pace = np.diff(edges) / (last - first + 1)
        onsets = np.where(inside, edges[trial] + (samples - first[trial]) * pace[trial], np.nan)
    elif len(edges) == 2 and original_hz:
        onsets = ((samples - 1) / original_hz - start_s) * rate_hz
    else:
        return ()
    labels = [
        value or kind for value, kind in zip_longest(_texts(table.get("value")), _texts(table.get("type")))
    ]
    return _fields_as_events({"event": labels, **table}, onsets, "event" if default else "")


def _fields_as_events(table: dict[str, list[Any]], onsets: Floats, default: str) -> tuple[Events, ...]:
    return tuple(
        Events(field, tuple(map(Marker, onsets.tolist(), _texts(values))), "notes", 1.0, field == default)
        for field, values in table.items()
        if len(values) == len(onsets) > 0
    )


def _by_label(
    labels: tuple[str, ...], struct: dict[str, Any], header: dict[str, Any], field: str
) -> tuple[str, ...]:
    """The header lists every channel of the file, of which some may have been chosen since."""
    own = _texts(struct.get(field, struct.get(field.removeprefix("chan"))))
    if len(own) in (1, len(labels)):
        return own * (len(labels) // len(own))
    stated = _texts(header.get(field))
    listed = _texts(header.get("label"))
    if not listed and len(stated) == len(labels):
        listed = labels
    known = dict(zip(listed, stated, strict=False))
    return tuple(known.get(label, "").removeprefix("unknown") for label in labels)


def _struct(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _table(value: Any) -> dict[str, list[Any]]:
    """An array of structs, by field. One of a single struct has lost its lists on the way."""
    if isinstance(value, list) and value and all(isinstance(row, dict) for row in value):
        return {field: [row.get(field) for row in value] for field in value[0]}
    fields = _struct(value)
    if all(isinstance(each, list) for each in fields.values()):
        return fields
    return {field: _items(each) or [""] for field, each in fields.items()}


def _items(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray):
        return list(value.ravel().tolist())
    if value is None:
        return []
    return value if isinstance(value, list) else [value]


def _texts(value: Any) -> tuple[str, ...]:
    """MATLAB's `[]` is blank."""
    return tuple(" ".join(map(text_of, _items(item))) for item in _items(value))


def _numbers(value: Any) -> Floats:
    firsts = (next(iter(_items(item)), None) for item in _items(value))
    return np.array(
        [first if isinstance(first, int | float | np.number) else np.nan for first in firsts], np.float64
    )


def _cells(value: Any, ndim: int) -> list[Array]:
    """A cell array of arrays with so many axes. One of a single cell has lost its list on the way."""
    if isinstance(value, list) or np.ndim(value) > ndim:
        return [np.asarray(cell) for cell in value]
    return [np.asarray(value)]
