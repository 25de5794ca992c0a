"""The recorder process. It writes each batch as it comes, and ends when the node does, however that ends."""

import math
import shutil
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

import msgspec
import numpy as np

from bci_rt.errors import InputError
from bci_rt.node import recorder_protocol as records
from bci_rt.node.file_cache import keep_out_of_cache
from bci_rt.node.realtime import lower_priority
from bci_rt.storage.session import SessionWriter
from bci_rt.storage.session.format import XDF_FILE
from bci_rt.storage.writing import remove_folder

_FREE_CHECK_S = 1.0
_NICENESS = 5
_decode = msgspec.msgpack.Decoder(list[records.Item]).decode


class BatchWriter:
    """Turns the node's items into calls of a SessionWriter."""

    def __init__(self, begin: records.Begin) -> None:
        self._begin = begin
        self._writer = SessionWriter(begin.folder, begin, begin.seed)
        keep_out_of_cache(self._writer.folder / XDF_FILE)
        self._streams: dict[str, tuple[int, str | None]] = {}
        self._end: records.End | None = None
        self._free_bytes = 0
        self._free_checked = -math.inf

    def write(self, items: list[records.Item]) -> records.DiskStatus:
        writer = self._writer
        problem = None
        for item in items:
            self._take(item)
        try:
            if self._end is None:
                writer.flush()
            else:
                writer.close(self._end.summary)
        except OSError as error:
            problem = f"the disk refuses data ({error.strerror})"
        if time.monotonic() - self._free_checked > _FREE_CHECK_S:
            with suppress(OSError):
                self._free_bytes = shutil.disk_usage(writer.folder).free
                self._free_checked = time.monotonic()
        return records.DiskStatus(
            str(writer.folder), writer.bytes_written, self._free_bytes, problem, writer.abandoned
        )

    def close(self) -> None:
        with suppress(OSError):
            self._writer.close()
        if self._begin.scratch:
            remove_folder(Path(self._begin.folder))

    def _take(self, item: records.Item) -> None:
        writer = self._writer
        match item:
            case records.Samples(key, values, stamps):
                stream, dtype = self._streams[key]
                rows = np.frombuffer(values, dtype) if isinstance(values, bytes) else values
                writer.samples(stream, rows, np.frombuffer(stamps))
            case records.Sent(state, at):
                writer.state(state, at)
            case records.Entered(record, at) | records.Happened(record, at) | records.Installed(record, at):
                writer.keep(record, at)
            case records.Offset(key, sender_time, offset_s):
                writer.clock_offset(self._streams[key][0], sender_time, offset_s)
            case records.StreamHeader(key, xml, dtype, is_source=True):
                self._streams[key] = writer.add_source(xml, np.dtype(dtype)), dtype
            case records.DerivedSignal(joined=True):
                self._streams[item.key] = writer.add_joined(item.layout), "int64"
            case records.DerivedSignal():
                self._streams[item.key] = writer.add_counts(item.layout), "float32"
            case records.StreamHeader(key, xml, dtype, layout):
                stream = writer.add_signal(layout, np.dtype(dtype), xml) if layout else writer.add_stream(xml)
                self._streams[key] = stream, dtype
            case records.End():
                self._end = item


def main() -> None:
    # A service manager or a logout signals every process at once. This one must write the last data.
    for name in ("SIGTERM", "SIGHUP"):
        signal.signal(getattr(signal, name, signal.SIGTERM), signal.SIG_IGN)
    writer = None
    while (frame := records.read_frame(sys.stdin.buffer)) is not None:
        items = _decode(frame)
        try:
            if isinstance(items[0], records.Begin):
                writer = BatchWriter(items[0])
                lower_priority(_NICENESS)
            progress = writer.write(items) if writer else records.DiskStatus()
        except InputError as error:
            progress = records.DiskStatus(problem=str(error), given_up=True)
        with suppress(OSError), open(sys.stdout.fileno(), "wb", closefd=False) as answers:
            records.write_frame(answers, records.encode(progress))
    if writer:
        writer.close()


if __name__ == "__main__":
    main()
