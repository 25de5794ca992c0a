"""Reading a session, also one that is torn or still being written."""

from __future__ import annotations

import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import msgspec

from bci_rt.config.non_neural import Include, included, only_neural
from bci_rt.config.text import read_toml
from bci_rt.errors import InputError, shorten
from bci_rt.messages.events import Event
from bci_rt.messages.inputs import Entry
from bci_rt.messages.state import State
from bci_rt.recording import Layout, Recording
from bci_rt.storage.guard import naming_file, native_rows
from bci_rt.storage.session import format as fmt
from bci_rt.storage.session.history import History, cues_of, discarded_in
from bci_rt.storage.session.joined import JoinedStream
from bci_rt.storage.xdf.reader import XdfFile, XdfStream, open_xdf

if TYPE_CHECKING:
    from bci_rt.model.model import Model
    from bci_rt.settings import Config

T = TypeVar("T")


class Session:
    """A recorded session, as it stood when it was opened. Each part is read when it is asked for."""

    def __init__(self, xdf: XdfFile) -> None:
        self.xdf = xdf
        self.folder = xdf.path.parent
        text = xdf.info.findtext(fmt.ABOUT_PATH, "")
        version = msgspec.json.decode(text, type=fmt.Version).version
        if version > fmt.SESSION_VERSION:
            raise InputError(
                f"It is a session of format {version}, and this release reads up to "
                f"{fmt.SESSION_VERSION}. Upgrade bci-rt."
            )
        about = msgspec.json.decode(text, type=fmt.About)
        self.seed = about.seed
        self.started = about.started
        self.versions = about.versions
        self._parts: dict[str, XdfStream] = {}
        self._signal: tuple[XdfStream, Layout] | None = None
        self.raw_streams: dict[int, XdfStream] = {}
        """The neural, hand and marker streams, by id."""
        for stream_id, stream in xdf.streams.items():
            if part := stream.header.desc.get(fmt.PART_KEY):
                self._parts[part] = stream
                continue
            self.raw_streams[stream_id] = stream
            if layout := stream.header.desc.get(fmt.LAYOUT_KEY):
                is_joined = fmt.JOINED_KEY in stream.header.desc
                signal = JoinedStream(stream, self.sources) if is_joined else stream
                self._signal = signal, _layout_of(signal, layout)

    @property
    def sources(self) -> list[XdfStream]:
        """The raw streams that the signal was made from, if it is not one itself."""
        return [stream for stream in self.raw_streams.values() if fmt.SOURCE_KEY in stream.header.desc]

    @property
    def streams(self) -> list[XdfStream]:
        """Every stream of the file, with the signal as the engine had it."""
        streams = self.xdf.streams.values()
        return [self.signal if fmt.JOINED_KEY in stream.header.desc else stream for stream in streams]

    @property
    def closed(self) -> bool:
        """Whether the recording was ended properly."""
        return self.xdf.closed

    @cached_property
    def config(self) -> Config:
        from bci_rt.settings import load_config

        return load_config(self._beside(fmt.SETTINGS_FILE))

    @cached_property
    def summary(self) -> dict[str, Any] | None:
        """What the run printed at its end, if it got that far."""
        try:
            return msgspec.json.decode((self.folder / fmt.SUMMARY_FILE).read_bytes(), type=dict[str, Any])
        except (OSError, msgspec.DecodeError):
            return None

    @property
    def simulated(self) -> bool:
        rehearsed = self.summary is not None and "latency_ms" not in self.summary
        return rehearsed or self.signal.header.source_id.startswith("simulated")

    @cached_property
    def had_task(self) -> bool:
        """False for a session that only decoded."""
        first = next(self.states(), None)
        return (
            first is None
            or first.task.kind != "none"
            or self.recording.movement is not None
            or bool(self.recording.markers)
        )

    @property
    def has_signal(self) -> bool:
        return self._signal is not None

    @property
    def signal(self) -> XdfStream:
        return self._neural()[0]

    @property
    def layout(self) -> Layout:
        return self._neural()[1]

    @cached_property
    def recording(self) -> Recording:
        """The neural signal, with calibration's movement, the cues, and what changed on the way."""
        signal, layout = self._neural()
        with naming_file(self.xdf.path):
            events = self.events()
            history = self._history(discarded_in(events))
            entries = self.entries()
            changes = history.changes(entries, layout, self._channels_in("exclude"))
        return Recording(
            source=str(self.xdf.path),
            layout=layout,
            samples=signal.samples,
            read=native_rows(self.xdf.path, signal.samples, signal.read),
            movement=history.movement(entries),
            markers=cues_of(events, layout.rate_hz),
            notes=self.xdf.notes,
            changes=changes,
            calibration=history.calibration(),
            discarded=history.discarded,
            surveyed_until=history.surveyed_until(),
        )

    def _history(self, discarded: tuple[range, ...]) -> History:
        return History(self.states(), self.layout.rate_hz, discarded)

    def neural_recording(self, include: Include = ()) -> Recording:
        """`recording`, less the channels that its samples show not to be neural."""
        return only_neural(self.recording, (*self.included, *include), self.signal.header.each("type"))

    @cached_property
    def included(self) -> list[int]:
        """What the session's settings took back into the signal. A rehearsal lacks the rig's channels."""
        columns: set[int] = set()
        for channel in self._channels_in("include"):
            with suppress(InputError):
                columns |= included(self.layout, [channel])
        return sorted(columns)

    def _channels_in(self, setting: str) -> list[str | int]:
        return list(self.settings_as_written("signal").get(setting, ()))

    def settings_as_written(self, table: str) -> dict[str, Any]:
        """Read without validation, so that a session opens without the plugins that it ran on."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            return dict(read_toml(self.folder / fmt.SETTINGS_FILE)[table])
        return {}

    @property
    def models(self) -> list[str]:
        """The names of the session's models, oldest first."""
        return sorted(path.name for path in (self.folder / fmt.MODELS_FOLDER).glob("*.npz"))

    def model(self, name: str) -> Model:
        from bci_rt.storage.models import load_model

        return load_model(self._beside(fmt.MODELS_FOLDER, Path(name).name))

    def entries(self) -> list[Entry]:
        """Every input to the engine besides samples, in order."""
        return sorted(self._decoded("journal", Entry), key=lambda entry: entry.sample)

    def events(self) -> list[Event]:
        return list(self._decoded("events", Event))

    def states(self) -> Iterator[State]:
        return self._decoded("states", State)

    def altered(self) -> str | None:
        """A sentence on the first raw samples that are not as they were recorded, if there are any."""
        sums = defaultdict(list)
        for checksum in self._decoded("checksums", fmt.Checksum):
            sums[checksum.stream].append(checksum)
        for stream_id, stream in self.raw_streams.items():
            found = (
                fmt.Checksum(stream_id, span.start, span.stop, zlib.crc32(data))
                for span, data in stream.payloads()
            )
            for actual, expected in zip_longest(found, sums[stream_id]):
                # A crash can leave the last checksum without its samples.
                torn = actual is None and expected is sums[stream_id][-1]
                if actual != expected and not torn:
                    where = expected or actual
                    return (
                        f"Samples {where.start} to {where.stop - 1} of the stream {stream.header.name!r} "
                        "do not match their checksum: the file was altered after it was recorded."
                    )
        return None

    def _neural(self) -> tuple[XdfStream, Layout]:
        if self._signal is None:
            raise InputError(f"{self.xdf.path} ended before any signal came. See {fmt.LOG_FILE} beside it.")
        return self._signal

    def _beside(self, *names: str) -> Path:
        if not (path := self.folder.joinpath(*names)).is_file():
            raise InputError(f"The session lacks {path}. Copy its whole folder, not the XDF file alone.")
        return path

    def _frames(self, part: fmt.OwnStream, start: int = 0) -> Iterator[bytes]:
        with naming_file(self.xdf.path):
            if part in self._parts:
                yield from (row[0] for row in self._parts[part].texts(start))

    def _decoded(self, part: fmt.OwnStream, kind: type[T], start: int = 0) -> Iterator[T]:
        with naming_file(self.xdf.path):
            yield from map(msgspec.json.Decoder(kind).decode, self._frames(part, start))


def _layout_of(stream: XdfStream, text: str) -> Layout:
    layout = msgspec.json.decode(text, type=Layout)
    columns = range(stream.header.channels)
    if not stream.numeric or layout.channels != len(columns) or any(c not in columns for c in layout.aside):
        raise InputError("Its signal does not match its own description. The file is damaged: copy it again.")
    return layout


def find_xdf(path: Path) -> Path:
    """The file that a path means: itself, a session folder's file, or that of the only session inside."""
    if not path.exists():
        raise InputError(f"There is no file or folder {path}. Check the path.")
    if not path.is_dir():
        return path
    if (path / fmt.XDF_FILE).exists():
        return path / fmt.XDF_FILE
    found = sorted(path.glob(f"*/{fmt.XDF_FILE}"), reverse=True)
    if not found:
        raise InputError(f"{path} is a folder with no {fmt.XDF_FILE}. Name a session's folder, or a file.")
    if len(found) > 1:
        raise InputError(f"{path} holds several sessions. Name one: {shorten((p.parent for p in found), 5)}.")
    return found[0]


def open_session(path: str | Path) -> Session:
    """The session in a folder or its XDF file."""
    file = find_xdf(Path(path).expanduser())
    with naming_file(file):
        xdf = open_xdf(file)
        if not xdf.is_session:
            raise InputError(
                "It is not a session that bci-rt recorded. Name a folder from `run` or `rehearse`."
            )
        return Session(xdf)
