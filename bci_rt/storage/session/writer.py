"""Writing a session. Everything but `flush` and `close` only copies into memory."""

from __future__ import annotations

import errno
import io
import platform
import tomllib
import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from importlib.metadata import PackageNotFoundError, version
from itertools import count
from pathlib import Path
from typing import Any, Protocol, Self, get_args

import msgspec
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from bci_rt import __version__
from bci_rt.arrays import Array
from bci_rt.config.header import Header
from bci_rt.errors import InputError
from bci_rt.messages.events import Event
from bci_rt.messages.inputs import Entry, ModelFile
from bci_rt.recording import Layout
from bci_rt.storage.session import format as fmt
from bci_rt.storage.writing import create_private
from bci_rt.storage.xdf.chunks import pack_numbers, pack_texts
from bci_rt.storage.xdf.header import DTYPES, format_of, header_xml, info_xml, parse_header
from bci_rt.storage.xdf.writer import XdfWriter

MAX_UNWRITTEN_BYTES = 64 * 1024**2
# Without this, pyxdf straightens the timestamps across a gap.
_KEEP_GAPS = {"desc/synchronization/can_drop_samples": "true"}


class HasToml(Protocol):
    """A session's settings, such as a Config."""

    def to_toml(self) -> str: ...


@dataclass
class _Buffer:
    """A stream's samples since the last flush."""

    id: int
    header: Header
    start: int = 0
    count: int = 0
    first_time: float = 0.0
    last_time: float = 0.0
    records: list[bytes] = field(default_factory=list)

    def add(self, records: bytes, count: int, first_time: float, last_time: float) -> None:
        if not self.count:
            self.first_time = first_time
        self.last_time = last_time
        self.count += count
        self.records.append(records)


class SessionWriter:
    """A new session in a folder of its own inside `parent`. Use it from one thread at a time."""

    def __init__(self, parent: str | Path, config: HasToml, seed: int = 0) -> None:
        started = datetime.now().astimezone().replace(microsecond=0)
        settings = config.to_toml()
        try:
            self.folder = _new_folder(Path(parent).expanduser(), started)
            (self.folder / fmt.MODELS_FOLDER).mkdir(0o700)
            with create_private(self.folder / fmt.SETTINGS_FILE) as file:
                file.write(settings.encode())
            self._log = create_private(self.folder / fmt.LOG_FILE)
            self._xdf = XdfWriter(create_private(self.folder / fmt.XDF_FILE))
        except OSError as error:
            raise InputError(
                f"Cannot record in {parent}: {error.strerror}. Choose another with --record."
            ) from None
        self.abandoned = False
        """True once the disk has refused for so long that data were dropped. Nothing more is written."""
        self._lines: list[str] = []
        self._models: list[ModelFile] = []
        self._raw: dict[int, _Buffer] = {}
        self._sources: list[Header] = []
        joined = isinstance(tomllib.loads(settings).get("signal", {}).get("stream"), list)
        about = fmt.About(fmt.JOINED_VERSION if joined else fmt.PLAIN_VERSION, seed, started, _versions())
        self._xdf.begin(
            info_xml({"version": "1.0", "datetime": started.isoformat(), fmt.ABOUT_PATH: _json(about)})
        )
        self._own = {part: self._declare_own(part) for part in get_args(fmt.OwnStream)}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    @property
    def bytes_written(self) -> int:
        return self._xdf.bytes_written

    def add_signal(self, layout: Layout, dtype: DTypeLike, xml: str | None = None) -> int:
        """Declare the neural stream, with its source's XML if any. It must get just what the engine gets."""
        source = parse_header(xml) if xml else Header("neural", "EEG", layout.channels, layout.rate_hz)
        labels = tuple({"label": name} for name in layout.names or ())
        header = replace(source, format=format_of(np.dtype(dtype)), columns=labels)
        return self._declare_raw(header, xml, {f"desc/{fmt.LAYOUT_KEY}": _json(layout)})

    def add_source(self, xml: str, dtype: DTypeLike) -> int:
        """Declare a stream that the signal is made from: one of several amplifiers, or spike events."""
        header = replace(parse_header(xml), format=format_of(np.dtype(dtype)))
        self._sources.append(header)
        return self._declare_raw(header, xml, {f"desc/{fmt.SOURCE_KEY}": str(len(self._sources) - 1)})

    def add_counts(self, layout: Layout) -> int:
        """Declare the signal as the binned events of the source that has been declared, as float32."""
        name = f"{self._sources[0].name} counts"
        labels = tuple({"label": label} for label in layout.labels)
        header = Header(
            name, "Spikes", layout.channels, layout.rate_hz, "float32", self._derived_id(), labels
        )
        return self._declare_raw(header, None, {f"desc/{fmt.LAYOUT_KEY}": _json(layout)})

    def add_joined(self, layout: Layout) -> int:
        """Declare the signal as the sources side by side. Its rows are their sample numbers, as int64."""
        names = [source.name for source in self._sources]
        labels = tuple({"label": name} for name in names)
        header = Header(
            " + ".join(names), "Index", len(names), layout.rate_hz, "int64", self._derived_id(), labels
        )
        marks = {f"desc/{fmt.LAYOUT_KEY}": _json(layout), f"desc/{fmt.JOINED_KEY}": "true"}
        return self._declare_raw(header, None, marks)

    def _derived_id(self) -> str:
        return f"{self._sources[0].source_id} (bci-rt)"

    def add_stream(self, header: Header | str) -> int:
        """Declare a hand or marker stream, by its header or its XML."""
        if isinstance(header, str):
            return self._declare_raw(parse_header(header), header, {})
        return self._declare_raw(header, None, {})

    def samples(self, stream: int, values: Array | Sequence[Sequence[Any]], times: ArrayLike) -> None:
        """Rows of a declared stream as they arrived, with their sender's timestamps."""
        buffer = self._raw[stream]
        stamps = np.asarray(times, np.float64)
        if not len(values) or self.abandoned:
            return
        if buffer.header.format == "string":
            rows = ([_utf8(text) for text in row] for row in values)
            records = b"".join(pack_texts(row, time) for row, time in zip(rows, stamps, strict=True))
        else:
            block = np.reshape(values, (len(stamps), buffer.header.channels))
            records = pack_numbers(block, stamps, DTYPES[buffer.header.format])
        buffer.add(records, len(stamps), stamps[0], stamps[-1])

    def clock_offset(self, stream: int, sender_time: float, offset_s: float) -> None:
        """What must be added to a stream's timestamps to reach the node's clock, and when that held."""
        self._xdf.clock_offset(stream, sender_time, offset_s)

    def state(self, frame: bytes, time: float) -> None:
        """A state as it went on the wire."""
        self._put("states", frame, time)

    def keep(self, record: Entry | Event | ModelFile, time: float) -> None:
        """An input to the engine, given before the samples that follow it; an event; or a model."""
        if isinstance(record, ModelFile):
            self._models.append(record)
        elif isinstance(record, Entry):
            self._put("journal", msgspec.json.encode(record), time)
        else:
            self._put("events", msgspec.json.encode(record), time)
            line = f"{record.level} {record.kind} at sample {record.sample}: {record.text!r}"
            self._lines.append(f"{datetime.now().isoformat(' ', 'milliseconds')} {line}\n")

    def flush(self) -> None:
        """Hand everything so far to the system, after which killing this process cannot lose it.

        Raises OSError if the disk refuses. The file ends at a whole chunk, and the next call tries again.
        """
        lines, self._lines = self._lines, []
        with suppress(OSError):
            self._log.write(_utf8("".join(lines)))
        if self.abandoned:
            self._xdf.discard()
            raise OSError(errno.ENOSPC, "The disk refused data for too long, and the recording has ended")
        for buffer in self._raw.values():
            self._add_checksum(buffer)
        # In this order, a file that is cut anywhere holds the causes of every state in it.
        journal, checksums, states, events = self._own.values()
        for buffer in (journal, checksums, *self._raw.values(), states, events):
            self._queue(buffer)
        try:
            try:
                self._write_models()
            finally:
                self._xdf.flush()
        except OSError:
            self.abandoned = self._xdf.queued_bytes > MAX_UNWRITTEN_BYTES
            raise

    def close(self, summary: Mapping[str, Any] | None = None) -> None:
        """Finish the files. Raises OSError if the disk refuses, but closes them all the same."""
        if self._xdf.file.closed:
            return
        with self._log, self._xdf.file:
            self.flush()
            self._xdf.finish()
        if summary is not None:
            with create_private(self.folder / fmt.SUMMARY_FILE) as file:
                file.write(msgspec.json.format(_json(summary).encode()))

    def _write_models(self) -> None:
        """A model that the disk refuses stays here for the next try."""
        while self._models:
            path = self.folder / fmt.MODELS_FOLDER / self._models[0].name
            path.unlink(missing_ok=True)
            with io.BufferedWriter(create_private(path)) as file:
                file.write(self._models[0].content)
            del self._models[0]

    def _declare_raw(self, header: Header, xml: str | None, extra: dict[str, str]) -> int:
        stream = self._xdf.add_stream(header_xml(header, xml, _KEEP_GAPS | extra))
        self._raw[stream] = _Buffer(stream, header)
        return stream

    def _declare_own(self, part: fmt.OwnStream) -> _Buffer:
        header = Header(name=f"bci-rt {part}", type="JSON", channels=1, rate_hz=0, format="string")
        stream = self._xdf.add_stream(header_xml(header, None, {f"desc/{fmt.PART_KEY}": part}))
        # These are stamped on the recorder's own clock, which other readers expect to be told.
        self._xdf.clock_offset(stream, 0.0, 0.0)
        return _Buffer(stream, header)

    def _put(self, part: fmt.OwnStream, text: bytes, time: float) -> None:
        if not self.abandoned:
            self._own[part].add(pack_texts([text], time), 1, time, time)

    def _add_checksum(self, buffer: _Buffer) -> None:
        if not buffer.count:
            return
        crc32 = 0
        for records in buffer.records:
            crc32 = zlib.crc32(records, crc32)
        checksum = fmt.Checksum(buffer.id, buffer.start, buffer.start + buffer.count, crc32)
        self._put("checksums", msgspec.json.encode(checksum), self._own["states"].last_time)

    def _queue(self, buffer: _Buffer) -> None:
        if buffer.count:
            self._xdf.samples(buffer.id, buffer.count, buffer.records, buffer.first_time, buffer.last_time)
            buffer.start += buffer.count
            buffer.count = 0
            buffer.records = []


def _new_folder(parent: Path, started: datetime) -> Path:
    parent.mkdir(parents=True, exist_ok=True)
    name = f"{started:%Y-%m-%d_%H-%M-%S}"
    folder = parent / name
    attempts = count(2)
    while True:
        try:
            folder.mkdir(0o700)
        except FileExistsError:
            folder = parent / f"{name}_{next(attempts)}"
        else:
            return folder.resolve()


def _versions() -> dict[str, str]:
    versions = {"bci-rt": __version__, "python": platform.python_version()}
    for package in ("numpy", "scipy", "numba", "llvmlite", "scikit-learn", "pylsl", "pyzmq"):
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    return versions | {"system": f"{platform.system()} {platform.release()} {platform.machine()}"}


def _json(value: object) -> str:
    return msgspec.json.encode(value, enc_hook=_plain).decode()


def _plain(value: Any) -> Any:
    """numpy's values as Python's, and anything else as text."""
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _utf8(text: str | bytes) -> bytes:
    return text if isinstance(text, bytes) else text.encode(errors="replace")
