"""Blackrock's NSx, versions 2.1 to 3.0. Only the rows that are asked for are read, and nothing is mapped."""

import struct
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO

import numpy as np

from bci_rt.arrays import Array, Floats, Ints
from bci_rt.config.units import microvolts_per
from bci_rt.errors import InputError
from bci_rt.limits import MAX_CHANNELS
from bci_rt.storage.contents import Stream
from bci_rt.storage.formats.nev import electrode_name, text_in, unpack

_CLOCK_HZ = 30_000
_OLD_HEADER = struct.Struct("<16xII")
_HEADER = struct.Struct("<BxI272xII16xI")
_CHANNEL = struct.Struct("<4x16s2x4h16s20x")
_NANOSECONDS = 10**9
_LEAST_GAP_S = 0.001


@dataclass(frozen=True)
class Nsx:
    """The samples, and for each unbroken stretch its first sample and its times on the file's clock."""

    stream: Stream
    firsts: Ints
    starts_s: Floats
    ends_s: Floats


@dataclass(frozen=True)
class _Block:
    """Rows that lie evenly spaced in the file."""

    offset: int
    rows: int
    start_s: float


def read_nsx(path: Path, nanovolts: Mapping[int, float]) -> Nsx:
    """`nanovolts` has each electrode's step from the NEV file, since version 2.1 states none itself."""
    size = path.stat().st_size
    notes: list[str] = []
    with path.open("rb") as file:
        kind = file.read(8)
        if kind not in (b"NEURALSG", b"NEURALCD", b"BRSMPGRP"):
            raise InputError("It is no Blackrock NSx file. Give it its proper suffix.")
        is_old = kind == b"NEURALSG"
        if is_old:
            period, channels = unpack(file, _OLD_HEADER)
        else:
            version, offset, period, resolution, channels = unpack(file, _HEADER)
        if not 0 < channels <= MAX_CHANNELS or not period or not (is_old or resolution):
            raise InputError("Its header is damaged. Copy it again.")
        rate_hz = _CLOCK_HZ / period
        row_bytes = 2 * channels
        if is_old:
            numbers = unpack(file, struct.Struct(f"<{channels}I"))
            described = [_old_channel(number, nanovolts) for number in numbers]
            # As in other readers, the last row of this version is left out.
            blocks = [_Block(file.tell(), max(0, (size - file.tell()) // row_bytes - 1), 0.0)]
        else:
            described = [_channel(*unpack(file, _CHANNEL)) for _ in range(channels)]
            packet = struct.Struct("<BQI" if version >= 3 else "<BII")
            file.seek(offset)
            if resolution == _NANOSECONDS and size > offset and unpack(file, packet)[2] == 1:
                row_bytes += packet.size
                blocks = _stamped_rows(file, packet, offset, (size - offset) // row_bytes, row_bytes, rate_hz)
            else:
                blocks = _packets(file, packet, offset, size, row_bytes, resolution, notes)
    names, units, gains, offsets = zip(*described, strict=True)
    if not any(units):
        notes.append("It states no unit, so its values are raw counts.")
    blocks = [block for block in blocks if block.rows]
    edges = np.cumsum([0, *(block.rows for block in blocks)])
    stream = Stream(
        name="neural",
        role="signal",
        channels=channels,
        samples=int(edges[-1]),
        rate_hz=rate_hz,
        read=_reader(path, blocks, edges, row_bytes, np.array(offsets)),
        names=names,
        scale=tuple(gain * (microvolts_per(unit) or 1.0) for gain, unit in zip(gains, units, strict=True)),
        units=units,
        notes=tuple(notes),
    )
    starts_s = np.array([block.start_s for block in blocks])
    return Nsx(stream, edges[:-1], starts_s, starts_s + np.diff(edges) / rate_hz)


def _old_channel(number: int, nanovolts: Mapping[int, float]) -> tuple[str, str, float, float]:
    """As `_channel`, in version 2.1."""
    if number not in nanovolts:
        return electrode_name(number), "", 1.0, 0.0
    return electrode_name(number), "uV", nanovolts[number] / 1000, 0.0


def _channel(
    label: bytes, low: int, high: int, least: int, most: int, unit: bytes
) -> tuple[str, str, float, float]:
    """Its name and unit, the unit's amount in one count, and the counts to add."""
    if high == low or most == least:
        return text_in(label), "", 1.0, 0.0
    gain = (most - least) / (high - low)
    return text_in(label), text_in(unit), gain, (least - low * gain) / gain


def _packets(
    file: BinaryIO,
    packet: struct.Struct,
    offset: int,
    size: int,
    row_bytes: int,
    resolution: int,
    notes: list[str],
) -> list[_Block]:
    """One packet for each stretch between pauses."""
    blocks: list[_Block] = []
    while offset + packet.size <= size:
        file.seek(offset)
        flag, stamp, rows = unpack(file, packet)
        if flag != 1:
            notes.append(f"It is damaged at byte {offset}, and is read up to there.")
            break
        offset += packet.size
        held = (size - offset) // row_bytes
        # A recorder that crashes never fills in the count.
        if rows > held or (rows == 0 < held and file.read(1) != b"\1"):
            notes.append("Its last stretch was not closed or is cut short, and is read as far as it goes.")
            return [*blocks, _Block(offset, held, stamp / resolution)]
        blocks.append(_Block(offset, rows, stamp / resolution))
        offset += rows * row_bytes
    return blocks


def _stamped_rows(
    file: BinaryIO, packet: struct.Struct, offset: int, rows: int, row_bytes: int, rate_hz: float
) -> list[_Block]:
    """Each row is a packet with its own time. One a second is looked at, and gaps are found by halving."""

    def time_s(row: int) -> float:
        file.seek(offset + row * row_bytes)
        return float(unpack(file, packet)[1] / _NANOSECONDS)

    def gaps(first: int, last: int) -> list[int]:
        if abs(time_s(last) - time_s(first) - (last - first) / rate_hz) < max(_LEAST_GAP_S, 0.5 / rate_hz):
            return []
        middle = (first + last) // 2
        return [last] if middle == first else gaps(first, middle) + gaps(middle, last)

    seconds = range(0, rows, max(1, round(rate_hz)))
    firsts = sorted({*seconds, *(row for ends in pairwise([*seconds, rows - 1]) for row in gaps(*ends))})
    return [
        _Block(offset + first * row_bytes + packet.size, after - first, time_s(first))
        for first, after in pairwise([*firsts, rows])
    ]


def _reader(
    path: Path, blocks: list[_Block], edges: Ints, row_bytes: int, offsets: Floats
) -> Callable[[int, int], Array]:
    def read(start: int, stop: int) -> Array:
        values = np.empty((stop - start, len(offsets)), np.int16)
        with path.open("rb") as file:
            for at in range(np.searchsorted(edges, start, side="right") - 1, np.searchsorted(edges, stop)):
                first, after = max(start, int(edges[at])), min(stop, int(edges[at + 1]))
                if first < after:
                    file.seek(blocks[at].offset + (first - int(edges[at])) * row_bytes)
                    raw = file.read((after - first) * row_bytes)
                    rows = np.ndarray((after - first, len(offsets)), "<i2", raw, strides=(row_bytes, 2))
                    values[first - start : after - start] = rows
        return np.asarray(values + offsets) if abs(offsets).max() > 1e-6 else values

    return read
