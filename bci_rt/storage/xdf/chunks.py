"""The bytes of XDF 1.0: `XDF:`, then chunks of a length, a tag and a content, all little-endian."""

import struct
from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from bci_rt.arrays import Array, Floats

MAGIC = b"XDF:"
BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
STREAM_ID = struct.Struct("<I")
CLOCK_OFFSET = struct.Struct("<Idd")
STAMP_BYTES = 9
"""A flag of 8, then the time as a double. An omitted time is a flag of 0 alone."""
_STAMPED = 8
_STAMP = struct.Struct("<Bd")


class Tag(IntEnum):
    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    BOUNDARY = 5
    STREAM_FOOTER = 6


class DamageError(ValueError):
    """These bytes are not what the format allows."""


def pack_length(length: int) -> bytes:
    width = 1 if length < 2**8 else (4 if length < 2**32 else 8)
    return bytes([width]) + length.to_bytes(width, "little")


def unpack_length(data: bytes, at: int) -> tuple[int, int]:
    """The length at `at`, and where the next field starts."""
    width = data[at] if at < len(data) else 0
    end = at + 1 + width
    if width not in (1, 4, 8) or end > len(data):
        raise DamageError("a length is malformed")
    return int.from_bytes(data[at + 1 : end], "little"), end


def pack_chunk(tag: Tag, *parts: bytes) -> bytes:
    return b"".join([pack_length(2 + sum(map(len, parts))), tag.to_bytes(2, "little"), *parts])


def _record(dtype: np.dtype[np.generic], channels: int) -> np.dtype[np.void]:
    return np.dtype([("flag", "u1"), ("time", "<f8"), ("values", dtype, (channels,))])


def pack_numbers(values: Array, times: Floats, dtype: np.dtype[np.generic]) -> bytes:
    """Stamping every sample makes the records equal in size, so that numpy handles a chunk at once."""
    records = np.empty(len(values), _record(dtype, values.shape[1]))
    records["flag"] = _STAMPED
    records["time"] = times
    records["values"] = values
    return records.tobytes()


def pack_texts(row: Sequence[bytes], time: float) -> bytes:
    return _STAMP.pack(_STAMPED, time) + b"".join(pack_length(len(text)) + text for text in row)


def unpack_numbers(
    data: bytes, count: int, dtype: np.dtype[np.generic], channels: int
) -> tuple[Array, Floats]:
    """Values and times, with NaN where a time is omitted."""
    row_bytes = dtype.itemsize * channels
    if len(data) == count * (STAMP_BYTES + row_bytes):
        records = np.frombuffer(data, _record(dtype, channels))
        if np.any(records["flag"] != _STAMPED):
            raise DamageError("a timestamp is malformed")
        return records["values"], records["time"]
    starts = np.empty(count, np.int64)
    at = 0
    for sample in range(count):
        starts[sample] = at
        at = _after_stamp(data, at) + row_bytes
    if at != len(data):
        raise DamageError("the samples do not fill their chunk")
    raw = np.frombuffer(data + bytes(8), np.uint8)
    stamped = raw[starts] == _STAMPED
    windows = np.lib.stride_tricks.sliding_window_view
    times = np.where(stamped, windows(raw, 8)[starts + 1].view("<f8")[:, 0], np.nan)
    return windows(raw, row_bytes)[starts + 1 + 8 * stamped].view(dtype), times


def unpack_texts(data: bytes, count: int, channels: int) -> tuple[list[list[bytes]], Floats]:
    """Rows of strings and their times, with NaN where a time is omitted."""
    rows = []
    times = np.full(count, np.nan)
    at = 0
    for sample in range(count):
        start = at
        at = _after_stamp(data, start)
        row = []
        for _ in range(channels):
            length, at = unpack_length(data, at)
            row.append(data[at : at + length])
            at += length
        if data[start]:
            times[sample] = _STAMP.unpack_from(data, start)[1]
        rows.append(row)
    if at != len(data):
        raise DamageError("the samples do not fill their chunk")
    return rows, times


def _after_stamp(data: bytes, at: int) -> int:
    if at >= len(data) or data[at] not in (0, _STAMPED):
        raise DamageError("a timestamp is malformed")
    return at + 1 + data[at]
