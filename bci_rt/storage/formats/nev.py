"""Blackrock's NEV, versions 2.1 to 3.0: the times of spikes and of digital events, without the waveforms."""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, Literal

import numpy as np

from bci_rt.arrays import Floats, Ints
from bci_rt.errors import InputError

_HEADER = struct.Struct("<8sB3xIII308xI")
_EXTENSION = struct.Struct("<8sH22s")
_PIECE_BYTES = 2**24
_LONGEST_PACKET_BYTES = 4096

# A packet's number says what it is.
_DIGITAL = 0
_LAST_ELECTRODE = 10_000
_COMMENT = 0xFFFF

# The byte after that holds a digital event's reasons as bits, a spike's unit, or a comment's character set.
_PORT_CHANGED = 1
_SERIAL = 128
_NOISE = 255
_UTF_16 = 1

_CLASSIC_ELECTRODES = 128
_CLASSIC_CHANNELS = 144
_OVERFLOWED_NV = {21_516: 152_592.547}
"""An analogue input's step does not fit its 16 bits."""


@dataclass(frozen=True)
class Nev:
    """`spikes` and `events` say which of the `times_s` are theirs."""

    times_s: Floats
    spikes: Ints
    columns: Ints
    """Each spike's electrode, as an index of `names`. An electrode's sorted units are taken together."""
    names: list[str]
    nanovolts: dict[int, float]
    events: list[tuple[str, Literal["codes", "notes"], dict[int, str]]]


def unpack(file: BinaryIO, layout: struct.Struct) -> tuple[Any, ...]:
    if len(raw := file.read(layout.size)) < layout.size:
        raise InputError("It ends within a header. Copy it again.")
    return layout.unpack(raw)


def text_in(field: bytes) -> str:
    return field.partition(b"\0")[0].decode("latin-1").strip()


def electrode_name(number: int) -> str:
    """For a file without labels, which is from a system of 128 electrodes and 16 analogue inputs."""
    is_input = _CLASSIC_ELECTRODES < number <= _CLASSIC_CHANNELS
    return f"ainp{number - _CLASSIC_ELECTRODES}" if is_input else f"chan{number}"


def read_nev(path: Path) -> Nev:
    with path.open("rb") as file:
        kind, version, offset, packet_bytes, resolution, extensions = unpack(file, _HEADER)
        stamp_bytes = 8 if version >= 3 else 4
        packets_fit = stamp_bytes + 4 <= packet_bytes <= _LONGEST_PACKET_BYTES
        if kind not in (b"NEURALEV", b"BREVENTS") or not resolution or not packets_fit:
            raise InputError("It is no Blackrock NEV file, or its header is damaged. Copy it again.")
        nanovolts = {}
        labels = {}
        for name, number, rest in (unpack(file, _EXTENSION) for _ in range(extensions)):
            if name == b"NEUEVWAV":
                step = int.from_bytes(rest[2:4], "little")
                nanovolts[number] = _OVERFLOWED_NV.get(step, float(step))
            elif name == b"NEUEVLBL":
                labels[number] = text_in(rest[:16])
        file.seek(offset)
        heads, comments = _read_packets(file, stamp_bytes, packet_bytes)
    numbers, reasons = heads["number"], heads["reason"]
    is_spike = (numbers != _DIGITAL) & (numbers <= _LAST_ELECTRODE)
    electrodes = np.union1d(numbers[is_spike], list(nanovolts)).astype(np.int64)
    spikes = np.flatnonzero(is_spike & (reasons != _NOISE))
    changed = (numbers == _DIGITAL) & (reasons & _PORT_CHANGED > 0)
    digital, serial = (
        {at: str(heads["code"][at]) for at in np.flatnonzero(changed & (reasons & _SERIAL == port)).tolist()}
        for port in (0, _SERIAL)
    )
    wide = electrodes.max(initial=0) > _CLASSIC_CHANNELS
    return Nev(
        times_s=heads["stamp"] / resolution,
        spikes=spikes,
        columns=np.searchsorted(electrodes, numbers[spikes]),
        names=[labels.get(at) or (f"chan{at}" if wide else electrode_name(at)) for at in electrodes.tolist()],
        nanovolts={number: step for number, step in nanovolts.items() if step},
        events=[("digital", "codes", digital), ("serial", "codes", serial), ("comments", "notes", comments)],
    )


def _read_packets(file: BinaryIO, stamp_bytes: int, packet_bytes: int) -> tuple[Any, dict[int, str]]:
    """The first fields of each packet that is of use, and the comments by their place among those."""
    head = np.dtype(
        [("stamp", f"<u{stamp_bytes}"), ("number", "<u2"), ("reason", "u1"), ("", "u1"), ("code", "<u2")]
    )
    parts = [np.empty(0, head)]
    comments = {}
    count = 0
    while len(raw := file.read(_PIECE_BYTES // packet_bytes * packet_bytes)) >= packet_bytes:
        rows = np.frombuffer(raw, np.uint8, len(raw) // packet_bytes * packet_bytes).reshape(-1, packet_bytes)
        firsts = np.zeros((len(rows), head.itemsize), np.uint8)
        firsts[:, :packet_bytes] = rows[:, : head.itemsize]
        heads = firsts.view(head)[:, 0]
        # A stamp of all ones marks the rest of the packet before.
        timed = heads["stamp"] != np.iinfo(head["stamp"]).max
        kept = np.flatnonzero(timed & ((heads["number"] <= _LAST_ELECTRODE) | (heads["number"] == _COMMENT)))
        for at in np.flatnonzero(heads["number"][kept] == _COMMENT).tolist():
            text = rows[kept[at], stamp_bytes + 8 :].tobytes()
            if heads["reason"][kept[at]] == _UTF_16:
                comments[count + at] = text.decode("utf-16-le", "replace").partition("\0")[0]
            else:
                comments[count + at] = text_in(text)
        parts.append(heads[kept])
        count += len(kept)
    return np.concatenate(parts), comments
