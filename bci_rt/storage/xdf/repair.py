"""A clean copy of a torn or damaged file: its whole chunks as they are, and a footer for every stream."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bci_rt.errors import InputError
from bci_rt.storage.guard import naming_file
from bci_rt.storage.writing import create_private, staged
from bci_rt.storage.xdf.chunks import DamageError
from bci_rt.storage.xdf.header import info_xml
from bci_rt.storage.xdf.reader import Span, XdfFile, XdfStream, open_xdf
from bci_rt.storage.xdf.writer import XdfWriter

_BATCH_BYTES = 1024**2


@dataclass(frozen=True)
class Repair:
    """What was kept and what was not."""

    out: Path
    damage: str | None
    dropped_bytes: int
    streams: list[dict[str, str | int]]


def repair(source: Path, target: Path) -> Repair:
    """Write the copy. The original is left alone."""
    with naming_file(source):
        xdf = open_xdf(source)
        if not xdf.streams:
            raise InputError("It ends before its first stream, so there is nothing to save.")
    with staged(target) as draft, create_private(draft) as file:
        writer = XdfWriter(file)
        writer.begin(info_xml({"version": "1.0"}, xdf.info))
        ids = {stream: writer.add_stream(stream.xml.encode()) for stream in xdf.streams.values()}
        for stream, stream_id in ids.items():
            for sender_time, offset_s in stream.clock_offsets:
                writer.clock_offset(stream_id, sender_time, offset_s)
        kept = _copy_samples(xdf, writer, ids)
        writer.finish()
    counts: list[dict[str, str | int]] = [{"name": s.header.name, "samples": kept[s]} for s in ids]
    return Repair(target, xdf.damage, xdf.skipped_bytes, counts)


def _copy_samples(xdf: XdfFile, writer: XdfWriter, ids: dict[XdfStream, int]) -> dict[XdfStream, int]:
    """In the order of the original. Returns how many samples of each stream were kept."""
    kept = dict.fromkeys(ids, 0)
    last = dict.fromkeys(ids, 0.0)
    for span, data, stream in heapq.merge(*map(_chunks, ids), key=lambda chunk: chunk[0].offset):
        try:
            times = stream.stamps(span, data, last[stream])
        except DamageError as error:
            xdf.damage = xdf.damage or f"at byte {span.offset}, {error}"
            # What follows a hole in a session would be misplaced, as `open_xdf` also finds.
            if xdf.is_session:
                xdf.skipped_bytes += xdf.path.stat().st_size - span.offset
                break
            xdf.skipped_bytes += span.size
            continue
        writer.samples(ids[stream], len(times), [data], *np.nan_to_num(times[[0, -1]]))
        kept[stream] += len(times)
        last[stream] = times[-1]
        if writer.queued_bytes > _BATCH_BYTES:
            writer.flush()
    return kept


def _chunks(stream: XdfStream) -> Iterator[tuple[Span, bytes, XdfStream]]:
    return ((span, data, stream) for span, data in stream.payloads())
