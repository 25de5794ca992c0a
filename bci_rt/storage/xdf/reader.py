"""Reads XDF in pieces. Only whole chunks count, so that a torn file gives no wrong sample."""

import os
from array import array
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from bci_rt.arrays import Array, Floats
from bci_rt.errors import InputError
from bci_rt.storage.xdf import chunks
from bci_rt.storage.xdf.chunks import DamageError, Tag
from bci_rt.storage.xdf.header import DTYPES, parse_header, parse_xml

_MAX_HEADER_BYTES = 8 * 1024**2
_HEAD_BYTES = 32
"""Enough for a chunk's length and tag, and all of a clock offset."""
_SEARCH_BYTES = 1024**2


class Span(NamedTuple):
    """One chunk's samples, and the bytes of the file that hold them."""

    start: int
    stop: int
    offset: int
    size: int


class XdfStream:
    """One stream of a file."""

    def __init__(self, path: Path, xml: str) -> None:
        self.path = path
        self.xml = xml
        self.header = header = parse_header(xml)
        self.clock_offsets: list[tuple[float, float]] = []
        """When each was measured, on the sender's clock, and what to add to reach the recorder's."""
        self.footer: Element | None = None
        self._edges = array("q", [0])
        """The first sample of each chunk, and then the number of samples."""
        self._offsets = array("q")
        self._sizes = array("q")
        # A string takes at least the two bytes of its length.
        self._row_bytes = header.channels * (DTYPES[header.format].itemsize if self.numeric else 2)
        self._unpacked: tuple[Span, Array] | None = None

    @property
    def numeric(self) -> bool:
        return self.header.format != "string"

    @property
    def samples(self) -> int:
        return self._edges[-1]

    def add_chunk(self, count: int, offset: int, size: int) -> None:
        """Note a chunk, once its size shows that it can hold what it claims."""
        spare = size - count * (1 + self._row_bytes)
        spare_is_timestamps = spare % 8 == 0 and spare <= 8 * count
        if spare < 0 or (count and not self._row_bytes) or (self.numeric and not spare_is_timestamps):
            raise DamageError("a chunk's size does not fit its samples")
        if count:
            self._edges.append(self.samples + count)
            self._offsets.append(offset)
            self._sizes.append(size)

    def spans(self, start: int = 0) -> Iterator[Span]:
        """The chunks from the one that holds sample `start`."""
        for at in range(bisect_right(self._edges, start) - 1, len(self._offsets)):
            yield Span(self._edges[at], self._edges[at + 1], self._offsets[at], self._sizes[at])

    def payloads(self, start: int = 0) -> Iterator[tuple[Span, bytes]]:
        """Each chunk's samples as they are stored, from the one that holds sample `start`."""
        with self.path.open("rb") as file:
            for span in self.spans(start):
                yield span, _read_at(file, span.offset, span.size)

    def read(self, start: int, stop: int) -> Array:
        """Rows of a numeric stream."""
        stop = min(stop, self.samples)
        rows = np.empty((max(0, stop - start), self.header.channels), DTYPES[self.header.format])
        with self.path.open("rb") as file:
            for span in self.spans(start):
                if span.start >= stop:
                    break
                first, last = max(start, span.start), min(stop, span.stop)
                rows[first - start : last - start] = self._rows(file, span, first - span.start, last - first)
        return rows

    def _rows(self, file: BinaryIO, span: Span, skip: int, count: int) -> Array:
        layout = DTYPES[self.header.format], self.header.channels
        record_bytes = chunks.STAMP_BYTES + self._row_bytes
        if span.size == (span.stop - span.start) * record_bytes:
            data = _read_at(file, span.offset + skip * record_bytes, count * record_bytes)
            return chunks.unpack_numbers(data, count, *layout)[0]
        # Records of mixed size can only be found from the chunk's start, so keep it for the next call.
        kept = self._unpacked
        if kept is None or kept[0] != span:
            data = _read_at(file, span.offset, span.size)
            kept = self._unpacked = span, chunks.unpack_numbers(data, span.stop - span.start, *layout)[0]
        return kept[1][skip : skip + count]

    def texts(self, start: int = 0) -> Iterator[list[bytes]]:
        """Each sample of a string stream, from `start` on."""
        for span, data in self.payloads(start):
            rows = chunks.unpack_texts(data, span.stop - span.start, self.header.channels)[0]
            yield from rows[max(0, start - span.start) :]

    def stamps(self, span: Span, data: bytes, previous: float) -> Floats:
        """The times in one of `payloads`. One that is omitted follows the one before at the stream's rate."""
        count = span.stop - span.start
        header = self.header
        if self.numeric:
            stated = chunks.unpack_numbers(data, count, DTYPES[header.format], header.channels)[1]
        else:
            stated = chunks.unpack_texts(data, count, header.channels)[1]
        times = np.concatenate([[previous], stated])
        index = np.arange(count + 1)
        anchor = np.maximum.accumulate(np.where(np.isnan(times), 0, index))
        with np.errstate(all="ignore"):
            return np.asarray(times[anchor] + (index - anchor) / (header.rate_hz or np.inf))[1:]

    def times(self, stride: int = 1) -> Floats:
        """The time of every nth sample, on the sender's clock."""
        pieces = [np.empty(0)]
        times = np.zeros(1)
        for span, data in self.payloads():
            times = self.stamps(span, data, times[-1])
            pieces.append(times[-span.start % stride :: stride].copy())
        return np.concatenate(pieces)


@dataclass
class XdfFile:
    """Where everything in a file is."""

    path: Path
    info: Element = field(default_factory=lambda: Element("info"))
    streams: dict[int, XdfStream] = field(default_factory=dict)
    damage: str | None = None
    """The first place at which the file is torn or damaged."""
    skipped_bytes: int = 0
    indexed_bytes: int = len(chunks.MAGIC)
    """Where the last whole chunk ends."""

    @property
    def closed(self) -> bool:
        return self.damage is None and all(stream.footer is not None for stream in self.streams.values())

    @property
    def is_session(self) -> bool:
        return self.info.find("bci_rt") is not None

    @property
    def notes(self) -> tuple[str, ...]:
        if self.closed:
            return ()
        lost = f" ({self.damage}; {self.skipped_bytes} bytes are ignored)" if self.damage else ""
        return (
            f"The file is unfinished or damaged{lost}. Every whole chunk is used; "
            "`bci-rt repair` writes a clean copy for other programs.",
        )


def open_xdf(path: Path) -> XdfFile:
    """Index a file, which may be torn or still growing."""
    xdf = XdfFile(path)
    index_further(xdf)
    return xdf


def index_further(xdf: XdfFile) -> None:
    """Take in what follows the last whole chunk. One that was cut short may be whole by now."""
    xdf.damage = None
    xdf.skipped_bytes = 0
    with xdf.path.open("rb") as file:
        if file.read(len(chunks.MAGIC)) != chunks.MAGIC:
            raise InputError(
                "It does not begin as an XDF file does. Check that it is one, and not compressed."
            )
        at = xdf.indexed_bytes
        end = os.fstat(file.fileno()).st_size
        while at < end:
            try:
                at = xdf.indexed_bytes = _index_chunk(xdf, file, at, end)
            except DamageError as error:
                xdf.damage = xdf.damage or f"at byte {at}, {error}"
                # A session counts its time in samples, so what follows a hole would be misplaced.
                resume = end if xdf.is_session else _after_boundary(file, at, end)
                xdf.skipped_bytes += resume - at
                at = resume


def file_header(path: Path) -> Element:
    """The first chunk alone, which is quick however long the file is."""
    xdf = XdfFile(path)
    with path.open("rb") as file:
        _index_chunk(xdf, file, len(chunks.MAGIC), os.fstat(file.fileno()).st_size)
    return xdf.info


def _index_chunk(xdf: XdfFile, file: BinaryIO, at: int, end: int) -> int:
    """Take note of the chunk at `at`, and return where the next one starts."""
    file.seek(at)
    head = file.read(_HEAD_BYTES)
    length, tag_at = chunks.unpack_length(head, 0)
    following = at + tag_at + length
    if length < 2 or following > end:
        raise DamageError("a chunk is cut short")
    tag = int.from_bytes(head[tag_at : tag_at + 2], "little")
    content = head[tag_at + 2 : tag_at + length]
    offset = at + tag_at + 2
    size = length - 2
    if tag == Tag.FILE_HEADER:
        xdf.info = parse_xml(_xml_at(file, offset, size))
    elif tag in (Tag.STREAM_HEADER, Tag.SAMPLES, Tag.CLOCK_OFFSET, Tag.STREAM_FOOTER):
        _index_stream_chunk(xdf, file, Tag(tag), content, offset, size)
    return following


def _index_stream_chunk(xdf: XdfFile, file: BinaryIO, tag: Tag, head: bytes, offset: int, size: int) -> None:
    stream_id = int.from_bytes(head[:4], "little")
    if size < 4 or (stream_id in xdf.streams) == (tag == Tag.STREAM_HEADER):
        raise DamageError("a chunk belongs to no one stream")
    if tag == Tag.STREAM_HEADER:
        xdf.streams[stream_id] = XdfStream(xdf.path, _xml_at(file, offset + 4, size - 4))
    elif tag == Tag.SAMPLES:
        count, used = chunks.unpack_length(head, 4)
        xdf.streams[stream_id].add_chunk(count, offset + used, size - used)
    elif tag == Tag.STREAM_FOOTER:
        xdf.streams[stream_id].footer = parse_xml(_xml_at(file, offset + 4, size - 4))
    elif size == chunks.CLOCK_OFFSET.size:
        xdf.streams[stream_id].clock_offsets.append(chunks.CLOCK_OFFSET.unpack(head)[1:])
    else:
        raise DamageError("a clock offset is malformed")


def _xml_at(file: BinaryIO, offset: int, size: int) -> str:
    if size > _MAX_HEADER_BYTES:
        raise DamageError(f"a header claims {size} bytes")
    return _read_at(file, offset, size).decode(errors="replace")


def _read_at(file: BinaryIO, offset: int, size: int) -> bytes:
    file.seek(offset)
    if len(data := file.read(size)) < size:
        raise DamageError("the file has become shorter since it was opened")
    return data


def _after_boundary(file: BinaryIO, at: int, end: int) -> int:
    """Where reading can start again after damage."""
    for start in range(at, end, _SEARCH_BYTES):
        file.seek(start)
        found = file.read(_SEARCH_BYTES + len(chunks.BOUNDARY)).find(chunks.BOUNDARY)
        if found >= 0:
            return start + found + len(chunks.BOUNDARY)
    return end
