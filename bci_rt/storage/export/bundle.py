"""All that an export holds, on the signal's axis, whatever the format."""

from __future__ import annotations

import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bci_rt.arrays import Array, Floats
from bci_rt.axes import SPATIAL_AXES
from bci_rt.config.units import microvolts_per, split_unit
from bci_rt.errors import InputError
from bci_rt.messages.state import State
from bci_rt.recording import Marker, Recording
from bci_rt.storage.columns import NAME_SEPARATOR, is_track
from bci_rt.storage.contents import Contents
from bci_rt.storage.export.channel_types import MISC, channel_types
from bci_rt.storage.read import read_contents, recording_of
from bci_rt.storage.session import Session
from bci_rt.storage.timeline import timeline_of

if TYPE_CHECKING:
    from bci_rt.settings import Config

_SHORT_NAMES = {"position": "pos", "velocity": "vel"}
_ROUNDING_S = 1e-9
_PIECE_VALUES = 2**18


class LogLine(NamedTuple):
    """An event of a session other than a cue."""

    time_s: float
    kind: str
    text: str


@dataclass(frozen=True)
class StepTrack:
    """A few values that change more slowly than the signal. NaN means unknown."""

    name: str
    times_s: Floats
    values: Floats
    axes: tuple[str, ...] = ()
    """The name of each column, where they have names."""

    @property
    def is_movement(self) -> bool:
        return self.name in _SHORT_NAMES

    @property
    def columns(self) -> list[str]:
        """Such as `pos_0`, which is what programs look for, or beyond three axes `pos_0:thumb`."""
        if self.name == "decoded_speed":
            return [self.name]
        stem = _SHORT_NAMES.get(self.name, self.name)
        if len(self.axes) > SPATIAL_AXES:
            return [f"{stem}_{axis}{NAME_SEPARATOR}{name}" for axis, name in enumerate(self.axes)]
        return [f"{stem}_{axis}" for axis in range(self.values.shape[1])]

    def at(self, times_s: Floats) -> Floats:
        """Movement is interpolated. Output is held, so that no row shows what was decoded later."""
        row = np.searchsorted(self.times_s, times_s + _ROUNDING_S, side="right") - 1
        values = self.values[row]
        if self.is_movement:
            between = np.column_stack([np.interp(times_s, self.times_s, axis) for axis in self.values.T])
            values = np.where((times_s - self.times_s[row] > _ROUNDING_S)[:, None], between, values)
        step_s = (self.times_s[-1] - self.times_s[0]) / max(1, len(self.times_s) - 1)
        values[(row < 0) | (times_s > self.times_s[-1] + step_s)] = np.nan
        return values


@dataclass(frozen=True)
class Bundle:
    """A recording, with what its session adds."""

    recording: Recording
    tracks: list[StepTrack]
    log: list[LogLine]
    started: datetime
    types: tuple[str, ...]
    """Each channel's, in mne's words."""
    guesses: tuple[str, ...] = ()
    """Notes on those types."""
    subject: str = ""
    manufacturer: str = ""

    @property
    def decoded_type(self) -> str:
        aside = self.recording.layout.aside
        return next((kind for column, kind in enumerate(self.types) if column not in aside), MISC)

    @cached_property
    def markers(self) -> list[Marker]:
        """The events that have a sample, for formats that give each one."""
        half_s = 0.5 / self.recording.layout.rate_hz
        return [
            each for each in self.recording.markers if -half_s <= each.time_s <= self.recording.duration_s
        ]

    @cached_property
    def units(self) -> list[str]:
        """Each channel's, if a name such as `C3 (mV)` would otherwise mislead; or else none."""
        sizes = [microvolts_per(split_unit(label)[1]) for label in self.recording.layout.labels]
        return ["uV" if size else "" for size in sizes] if set(sizes) - {None, 1} else []

    @property
    def piece_rows(self) -> int:
        """So many samples are few enough to turn into text."""
        return max(1, _PIECE_VALUES // self.recording.layout.channels)

    @property
    def track_columns(self) -> list[str]:
        return [column for track in self.tracks for column in track.columns]

    def signal(self, start: int, stop: int) -> Array:
        """Rows of the signal in microvolts."""
        block = self.recording.read(start, stop)
        scale = self.recording.layout.scale
        return block if scale is None else block * np.array(scale)

    def track_rows(self, start: int, stop: int) -> Floats:
        """Every track at these samples, for formats that have only one rate."""
        times_s = np.arange(start, stop) / self.recording.layout.rate_hz
        return np.hstack([np.empty((len(times_s), 0)), *(track.at(times_s) for track in self.tracks)])

    def rows(self, start: int, stop: int) -> Floats:
        """The signal, and then every track."""
        return np.hstack([self.signal(start, stop), self.track_rows(start, stop)])

    def pieces(self) -> Iterator[tuple[int, int]]:
        """Every sample, as ranges."""
        rows, samples = self.piece_rows, self.recording.samples
        return ((start, min(start + rows, samples)) for start in range(0, samples, rows))

    def sample_at(self, time_s: float) -> int:
        """The nearest sample."""
        return min(max(0, round(time_s * self.recording.layout.rate_hz)), self.recording.samples - 1)


def gather(path: Path, config: Config | None) -> Bundle:
    """What there is to export of a file or a session."""
    contents = read_contents(path, config)
    recording = _without_tracks(recording_of(path, contents, config))
    if not recording.samples:
        raise InputError(f"{path} holds no samples, so there is nothing to export.")
    session = contents.session
    simulated = _setting(session, "sim", "amplifier") if session and session.simulated else None
    types, guesses = channel_types(recording, simulated, config.file.type if config else None)
    bundle = Bundle(
        recording=recording,
        tracks=_movement_tracks(recording),
        log=[],
        started=datetime.fromtimestamp(path.stat().st_mtime, UTC),
        types=types,
        guesses=guesses,
        subject=_setting(session, "record", "subject") if session else _bids_subject(path),
        manufacturer=_manufacturer(contents, recording),
    )
    if not session:
        return bundle
    outputs, decisions = _from_states(session)
    log = sorted([*_events(session), *decisions, *_marker_streams(session, contents)])
    return replace(bundle, tracks=bundle.tracks + outputs, log=log, started=session.started)


def _movement_tracks(recording: Recording) -> list[StepTrack]:
    movement = recording.movement
    if not movement or not len(movement.times_s):
        return []
    return [
        StepTrack(name, movement.times_s, values, movement.names) for name, values in movement.given().items()
    ]


def _bids_subject(path: Path) -> str:
    named = re.search(r"(?:^|_)sub-([a-zA-Z0-9]+)", path.name)
    return named[1] if named else ""


def _manufacturer(contents: Contents, recording: Recording) -> str:
    header = next((s.header for s in contents.streams if s.name == recording.origin.signal), None)
    description = header.desc if header else {}
    return next((value for key, value in description.items() if key.endswith("manufacturer")), "")


def _setting(session: Session, table: str, key: str) -> str:
    return str(session.settings_as_written(table).get(key, ""))


def _without_tracks(recording: Recording) -> Recording:
    """Drops the channels `pos_0…` and `vel_0…` of an earlier export, which are written again as tracks."""
    layout = recording.layout
    kept = [at for at, name in enumerate(layout.labels) if not (recording.movement and is_track(name))]
    if len(kept) == layout.channels:
        return recording
    narrower = replace(
        layout,
        channels=len(kept),
        names=tuple(layout.labels[at] for at in kept),
        scale=layout.scale and tuple(layout.scale[at] for at in kept),
        aside=tuple(new for new, at in enumerate(kept) if at in layout.aside),
    )
    changes = tuple(
        change._replace(excluded=frozenset(kept.index(at) for at in change.excluded if at in kept))
        for change in recording.changes
    )
    return replace(
        recording,
        layout=narrower,
        read=lambda start, stop: recording.read(start, stop)[:, kept],
        changes=changes,
    )


def _outputs(state: State) -> dict[str, list[float] | None]:
    decoded = state.decoded
    return {
        "decoded_pos": decoded.pos,
        "decoded_vel": decoded.vel,
        "decoded_speed": None if decoded.speed is None else [decoded.speed],
        "cursor": state.cursor.pos,
        "target": state.task.target,
    }


def _from_states(session: Session) -> tuple[list[StepTrack], list[LogLine]]:
    """The outputs at each step, and a line for each change of the decoded class."""
    times_s = array("d")
    tables: dict[str, list[array[float]]] = {}
    axes: tuple[str, ...] = ()
    decisions = []
    label = None
    for state in session.states():
        time_s = (state.sample - 1) / session.layout.rate_hz
        if time_s < 0 or (times_s and time_s <= times_s[-1]):
            continue
        for name, point in _outputs(state).items():
            _append(tables.setdefault(name, []), point or [], len(times_s))
        axes = tuple(state.axes or axes)
        times_s.append(time_s)
        if state.decoded.label not in (label, None):
            decisions.append(LogLine(time_s, "decoded", str(state.decoded.label)))
        label = state.decoded.label
    times = np.array(times_s)
    tracks = [
        StepTrack(name, times, np.column_stack(columns), axes if len(axes) == len(columns) else ())
        for name, columns in sorted(tables.items())
        if columns
    ]
    return tracks, decisions


def _append(columns: list[array[float]], point: list[float], rows: int) -> None:
    """Add a row to a table of so many. A point with more axes than those before it widens the table."""
    while len(columns) < len(point):
        columns.append(array("d", [np.nan]) * rows)
    for axis, column in enumerate(columns):
        column.append(point[axis] if axis < len(point) else np.nan)


def _events(session: Session) -> list[LogLine]:
    rate_hz = session.layout.rate_hz
    return [LogLine(e.sample / rate_hz, e.kind, e.text) for e in session.events() if e.kind != "cue"]


def _marker_streams(session: Session, contents: Contents) -> list[LogLine]:
    """Where the task's cues are the events, other programs' markers go into the log."""
    markers = contents.markers()
    if not markers or not session.had_task:
        return []
    timeline = timeline_of(contents.stream_of(session), session.layout.rate_hz)
    times_s = timeline(np.array([marker.time_s for marker in markers])).tolist()
    return [LogLine(time_s, "marker", marker.label) for time_s, marker in zip(times_s, markers, strict=True)]
