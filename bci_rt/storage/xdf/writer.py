"""Writes XDF in batches, each of which reaches the file whole or not at all."""

import os
from contextlib import suppress
from dataclasses import dataclass, field
from io import FileIO

from bci_rt.storage.xdf import chunks
from bci_rt.storage.xdf.chunks import Tag, pack_chunk
from bci_rt.storage.xdf.header import info_xml

_BATCHES_PER_BOUNDARY = 100


@dataclass
class _Totals:
    samples: int = 0
    first_time: float = 0.0
    last_time: float = 0.0


@dataclass
class XdfWriter:
    """Queues chunks in the order given, until `flush`. It takes over `file`."""

    file: FileIO
    bytes_written: int = 0
    queued_bytes: int = 0
    _queue: list[bytes] = field(default_factory=list)
    _totals: dict[int, _Totals] = field(default_factory=dict)
    _batches: int = 0

    def begin(self, header_xml: bytes) -> None:
        self._add(chunks.MAGIC + pack_chunk(Tag.FILE_HEADER, header_xml))

    def add_stream(self, header_xml: bytes) -> int:
        """Declare a stream, and return its id."""
        stream = len(self._totals) + 1
        self._totals[stream] = _Totals()
        self._add(pack_chunk(Tag.STREAM_HEADER, chunks.STREAM_ID.pack(stream), header_xml))
        return stream

    def samples(
        self, stream: int, count: int, records: list[bytes], first_time: float, last_time: float
    ) -> None:
        """One chunk of samples that are already packed."""
        totals = self._totals[stream]
        if not totals.samples:
            totals.first_time = first_time
        totals.last_time = last_time
        totals.samples += count
        self._add(pack_chunk(Tag.SAMPLES, chunks.STREAM_ID.pack(stream), chunks.pack_length(count), *records))

    def clock_offset(self, stream: int, sender_time: float, offset_s: float) -> None:
        self._add(pack_chunk(Tag.CLOCK_OFFSET, chunks.CLOCK_OFFSET.pack(stream, sender_time, offset_s)))

    def flush(self) -> None:
        """Hand the queue to the system. If that fails, the file is as it was and the queue is kept."""
        try:
            for chunk in self._queue:
                rest = memoryview(chunk)
                while rest:
                    rest = rest[self.file.write(rest) :]
        except OSError:
            with suppress(OSError):
                self.file.seek(self.bytes_written)
                self.file.truncate()
            raise
        self.bytes_written += self.queued_bytes
        self.discard()
        self._batches += 1
        if self._batches % _BATCHES_PER_BOUNDARY == 0:
            self._add(pack_chunk(Tag.BOUNDARY, chunks.BOUNDARY))

    def discard(self) -> None:
        """Forget what is queued."""
        self._queue = []
        self.queued_bytes = 0

    def finish(self) -> None:
        """Write each stream's footer, and wait until the disk has it all."""
        for stream, totals in self._totals.items():
            footer = {
                "first_timestamp": repr(float(totals.first_time)),
                "last_timestamp": repr(float(totals.last_time)),
                "sample_count": str(totals.samples),
            }
            self._add(pack_chunk(Tag.STREAM_FOOTER, chunks.STREAM_ID.pack(stream), info_xml(footer)))
        self.flush()
        os.fsync(self.file.fileno())

    def _add(self, chunk: bytes) -> None:
        self._queue.append(chunk)
        self.queued_bytes += len(chunk)
