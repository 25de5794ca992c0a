"""Neurodata Without Borders, through pynwb. Each time series is a stream, and so is a table of units."""

import json
import re
import warnings
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bci_rt.arrays import Array
from bci_rt.config.non_neural import words_of
from bci_rt.config.signal import FileSettings
from bci_rt.config.units import microvolts_per
from bci_rt.errors import InputError
from bci_rt.recording import Marker
from bci_rt.storage.choose import is_velocity, joined
from bci_rt.storage.contents import Contents, Events, Mask, Stream, StreamRole
from bci_rt.storage.formats import require
from bci_rt.storage.formats.neighbours import text_of
from bci_rt.storage.formats.nwb_tables import intervals_s, invalid_trials, trial_events, units_stream
from bci_rt.storage.guard import check_size, memory_ceiling
from bci_rt.storage.timeline import rate_of, spans_of

_LONGEST_LIST = 2000
_STAMPS_FOR_RATE = 2**20
_NAME_COLUMNS = ("label", "channel_name")
_KEEPS = re.compile(r"((eval|train|valid|good|keep)_?)?mask|(is_?)?valid", re.IGNORECASE)
_DROPS = re.compile(r"(invalid|bad|exclude|artifact|artefact)(_?mask)?|blacklist", re.IGNORECASE)
_MOVEMENT_WORDS = frozenset(("pos", "position", "vel", "velocity"))
_NOT_THE_SUBJECTS = frozenset(("eye", "eyes", "gaze", "pupil", "target", "decoded"))


def load(path: Path, settings: FileSettings) -> Contents:
    pynwb = require("pynwb", "nwb")
    with warnings.catch_warnings(), memory_ceiling(path):
        warnings.simplefilter("ignore")
        with pynwb.NWBHDF5IO(path, "r") as io:
            nwb = io.read()
            trials = nwb.trials if nwb.trials is not None and len(nwb.trials) else None
            tables = (item for item in nwb.objects.values() if isinstance(item, pynwb.misc.Units))
            spikes = [
                units_stream(t, trials, settings) for t in tables if len(t) and "spike_times" in t.colnames
            ]
            every = [item for item in nwb.objects.values() if isinstance(item, pynwb.TimeSeries)]
            series = _series(path, [item for item in every if _is_table(item)], spikes, pynwb)
            notes = [_notes(item) for item in every if isinstance(item, pynwb.misc.AnnotationSeries)]
            masks = [mask for mask in map(_mask, series) if mask]
            if trials is not None:
                masks += invalid_trials(trials)
            if nwb.invalid_times is not None:
                masks.append(Mask("invalid_times", intervals_s(nwb.invalid_times), drops_events=True))
            carried = nwb.scratch.get("carried")
            return Contents(
                format="NWB",
                streams=(*spikes, *sorted(_one_movement(series), key=lambda stream: stream.name)),
                events=(*(trial_events(trials, settings) if trials is not None else ()), *notes),
                masks=tuple(mask for mask in masks if len(mask.spans_s)),
                carried="" if carried is None else text_of(carried.data),
            )


def _series(path: Path, items: list[Any], spikes: list[Stream], pynwb: Any) -> list[Stream]:
    """A stream for each series, and one for each group that has a series for each axis."""
    counts = Counter(item.name for item in items)
    spikes_s = max((stream.samples / (stream.rate_hz or 1.0) for stream in spikes), default=0.0)
    groups: dict[Any, list[tuple[str, Stream]]] = defaultdict(list)
    for item in sorted(items, key=lambda item: item.name):
        stream = _stream(path, item, _role(item, pynwb), counts[item.name] > 1)
        groups[item.parent].append((item.name, _with_period(stream, spikes_s)))
    streams = []
    for group, members in groups.items():
        names, parts = zip(*members, strict=True)
        holds_axes = isinstance(group, pynwb.behavior.BehavioralTimeSeries | pynwb.behavior.Position)
        one_axis = 1, parts[0].samples, parts[0].rate_hz
        alike = all((part.channels, part.samples, part.rate_hz) == one_axis for part in parts)
        if holds_axes and alike and (len(parts) > 1 or _role_by_name(group.name)):
            role = "position" if isinstance(group, pynwb.behavior.Position) else _role_by_name(group.name)
            streams.append(replace(joined(parts, group.name), names=names, role=role or "other"))
            parts = tuple(replace(part, role="other", name=f"{group.name}/{name}") for name, part in members)
        streams += parts
    return streams


def _with_period(stream: Stream, spikes_s: float) -> Stream:
    """Some files, such as FALCON's H1, have a series' period in place of its rate."""
    period_s = stream.rate_hz or 1.0
    if stream.times or period_s >= 1 or not 0.8 * spikes_s < stream.samples * period_s < 1.25 * spikes_s:
        return stream
    note = f"{stream.name!r} states {period_s:g} Hz, which is taken as its period so as to fit the spikes."
    return replace(stream, rate_hz=float(f"{1 / period_s:.7g}"), notes=(note,))


def _mask(stream: Stream) -> Mask | None:
    name = stream.name.rpartition("/")[2]
    if stream.channels != 1 or not stream.samples or not (_KEEPS.fullmatch(name) or _DROPS.fullmatch(name)):
        return None
    marked = np.nan_to_num(stream.columns([0])[:, 0]) != 0
    return Mask(name, spans_of(stream.stamps(), marked == bool(_DROPS.fullmatch(name))))


def _one_movement(streams: list[Stream]) -> list[Stream]:
    """The only position, or else the only velocity, is the movement, together with its twin."""
    positions = [stream for stream in streams if stream.role == "position"]
    velocities = [stream for stream in streams if stream.role == "velocity"]
    main = next((found[0] for found in (positions, velocities) if len(found) == 1), None)
    if main is None:
        return streams

    def key(stream: Stream) -> tuple[object, ...]:
        return set(words_of(stream.name)) - _MOVEMENT_WORDS, stream.samples, stream.channels

    twins = (s for s in streams if key(s) == key(main) and is_velocity(s) != is_velocity(main))
    plain = [s for s in velocities if s.name.lower() == "velocity" and key(s)[1:] == key(main)[1:]]
    twin = next((s for s in (*twins, *plain) if s is not main and s.role != "signal"), None)
    roles: dict[Stream | None, StreamRole | None] = dict.fromkeys((*positions, *velocities), "other")
    roles |= {main: main.role, twin: "position" if is_velocity(main) else "velocity"}
    return [replace(stream, role=roles.get(stream, stream.role)) for stream in streams]


def _is_table(series: Any) -> bool:
    return hasattr(series.data, "file") and series.data.dtype.kind in "iufb" and series.data.ndim in (1, 2)


def _role(series: Any, pynwb: Any) -> StreamRole | None:
    if isinstance(series, pynwb.ecephys.SpikeEventSeries):
        return "other"
    if isinstance(series, pynwb.ecephys.ElectricalSeries) or series.name == "neural":
        return "signal"
    if role := _role_by_name(series.name):
        return role
    if isinstance(series, pynwb.behavior.SpatialSeries):
        looks = isinstance(series.parent, pynwb.behavior.EyeTracking | pynwb.behavior.CompassDirection)
        return "other" if looks else "position"
    return "other" if re.search("behavio|/stimulus/|tracking", series.data.name.lower()) else None


def _role_by_name(name: str) -> StreamRole | None:
    words = set(words_of(name))
    if words & _NOT_THE_SUBJECTS or _KEEPS.fullmatch(name) or _DROPS.fullmatch(name):
        return "other"
    if words & {"vel", "velocity"}:
        return "velocity"
    return "position" if words & _MOVEMENT_WORDS else None


def _commented(series: Any, key: str) -> list[Any]:
    with suppress(ValueError, TypeError, KeyError, RecursionError):
        return list(json.loads(series.comments)[key])
    return []


def _axis_names(series: Any, channels: int) -> list[Any] | None:
    """NWB has no field for them. An export keeps them in the comments, and FALCON in the description."""
    names = _commented(series, "axis_names")
    if len(names) != channels and re.fullmatch(r"\w+(, ?\w+)+", series.description[:_LONGEST_LIST]):
        names = re.findall(r"\w+", series.description)
    return names if len(names) == channels else None


def _stream(path: Path, series: Any, role: StreamRole | None, by_path: bool) -> Stream:
    place = series.data.name
    samples, channels = (*series.data.shape, 1)[:2]
    name = place.removesuffix("/data").lstrip("/") if by_path else series.name
    electrodes = getattr(series, "electrodes", None) if role == "signal" else None
    if electrodes is not None and len(electrodes) != channels:
        raise InputError(
            f"{name!r} is {samples} × {channels} but has {len(electrodes)} electrodes. "
            "Save it as samples × channels."
        )
    unit = microvolts_per(series.unit) or 1.0
    per_channel = getattr(series, "channel_conversion", None)
    scale = np.ones(channels) * series.conversion * unit * (1 if per_channel is None else per_channel[:])
    offsets = series.offset * unit / scale
    stamped = series.timestamps.name if series.rate is None else None
    rate_hz = rate_of(series.timestamps[:_STAMPS_FOR_RATE]) if stamped else float(series.rate)

    def read(start: int, stop: int) -> Array:
        block = _dataset(path, place, slice(start, stop)).reshape(-1, channels)
        return np.asarray(block + offsets) if offsets.any() else block

    def times(stride: int) -> Array:
        check_size(8 * samples // stride, f"The timestamps of {name!r}")
        return _dataset(path, str(stamped), slice(0, samples, stride)).astype(np.float64)

    if electrodes is None:
        names = _axis_names(series, channels)
        types = None
        bad = [column in _commented(series, "aside") for column in range(channels)]
    else:
        names = _column(electrodes, _NAME_COLUMNS)
        types = _column(electrodes, ("type",))
        bad = _column(electrodes, ("aside", "bad")) or []
    return Stream(
        name=name,
        role=role,
        channels=channels,
        samples=samples,
        rate_hz=rate_hz,
        read=read,
        names=tuple(map(str, names)) if names else None,
        scale=None if np.allclose(scale, 1, rtol=1e-7, atol=0) else tuple(scale.tolist()),
        aside=tuple(column for column, is_bad in enumerate(bad) if is_bad),
        units=(_unit(series),) * channels,
        types=tuple(map(text_of, types or ())),
        times=times if stamped else None,
        start_s=float(series.starting_time or 0.0),
    )


def _unit(series: Any) -> str:
    """That of the stored values, where `conversion` only turns one voltage into another."""
    microvolts = microvolts_per(series.unit)
    if microvolts is None:
        return "" if series.unit.lower() in ("n/a", "unknown", "a.u.", "n.a.") else str(series.unit)
    for unit, size_uv in (("µV", 1), ("mV", 1000)):
        if np.isclose(size_uv, microvolts * series.conversion):
            return unit
    return str(series.unit)


def _dataset(path: Path, place: str, rows: slice) -> Array:
    with require("h5py", "nwb").File(path, "r") as file:
        return np.asarray(file[place][rows])


def _column(region: Any, wanted: tuple[str, ...]) -> list[Any] | None:
    name = next((name for name in wanted if name in region.table.colnames), None)
    return None if name is None else list(np.asarray(region.table[name].data[:])[region.data[:]])


def _notes(series: Any) -> Events:
    times_s = map(float, series.get_timestamps()[:])
    return Events(series.name, tuple(map(Marker, times_s, map(text_of, series.data[:]))))
