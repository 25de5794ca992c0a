"""XDF from any recorder."""

import math
from pathlib import Path

import numpy as np

from bci_rt.arrays import Floats
from bci_rt.config.header import is_hand_type, is_marker_type, is_neural_type
from bci_rt.config.signal import FileSettings
from bci_rt.recording import Marker
from bci_rt.storage.contents import Contents, Events, Stream, StreamRole
from bci_rt.storage.session import Session
from bci_rt.storage.session.format import LAYOUT_KEY, SOURCE_KEY
from bci_rt.storage.xdf.clock import clock_runs, ends_in_garbage, synchronise
from bci_rt.storage.xdf.reader import XdfStream, open_xdf

_MOST_CODES = 2**22
"""A longer stream of codes at a steady rate is not searched for events."""


def load(path: Path, settings: FileSettings) -> Contents:
    xdf = open_xdf(path)
    session = Session(xdf) if xdf.is_session else None
    sources = session.raw_streams if session else xdf.streams
    return Contents(
        format="bci-rt session" if session else "XDF",
        streams=tuple(map(_stream, session.streams if session else xdf.streams.values())),
        events=tuple(_events(source) for source in sources.values() if _role(source) == "text"),
        session=session,
        notes=xdf.notes,
    )


def _role(source: XdfStream) -> StreamRole | None:
    kind = source.header.type.strip().lower()
    if LAYOUT_KEY in source.header.desc:
        return "signal"
    if SOURCE_KEY in source.header.desc:
        return None
    if not source.numeric or is_marker_type(kind):
        return "text"
    if is_neural_type(kind):
        return "signal"
    return "position" if is_hand_type(kind) else None


def _times(source: XdfStream, stride: int) -> Floats:
    return synchronise(source.times(stride), source.clock_offsets)


def _stream(source: XdfStream) -> Stream:
    header = source.header
    samples = source.samples
    counted = source.footer.findtext("sample_count", "").strip() if source.footer is not None else ""
    # An outlet that is destroyed under LabRecorder leaves a bogus last sample and clock offset.
    if counted.isdecimal() and samples == int(counted) + 1 and ends_in_garbage(source.clock_offsets):
        samples -= 1
        source.clock_offsets.pop()
    resets = len(clock_runs(source.clock_offsets)) - 1
    note = f"The clock of {header.name!r} was reset {resets} time(s), which is corrected for."
    return Stream(
        name=header.name,
        channels=header.channels,
        samples=samples,
        rate_hz=header.rate_hz,
        read=source.read,
        role=_role(source),
        header=header,
        names=header.names,
        times=lambda stride: _times(source, stride)[: math.ceil(samples / stride)],
        notes=(note,) if resets > 0 else (),
    )


def _events(source: XdfStream) -> Events:
    """Each sample, or at a steady rate each change of code, with its channels joined by blanks."""
    name = source.header.name
    steady = source.numeric and source.header.rate_hz
    if steady and source.samples * source.header.channels > _MOST_CODES:
        return Events(name, ())
    times_s = _times(source, 1)
    if not source.numeric:
        labels = [b" ".join(row).decode(errors="replace").strip() for row in source.texts()]
        return Events(name, tuple(map(Marker, times_s.tolist(), labels)))
    codes = source.read(0, source.samples)
    if steady and len(codes):
        changed = np.r_[True, np.diff(np.nan_to_num(codes), axis=0).any(axis=1)]
        times_s, codes = times_s[changed], codes[changed]
    labels = [" ".join(f"{code:.15g}" for code in row) for row in codes.tolist()]
    return Events(name, tuple(map(Marker, times_s.tolist(), labels)), "codes")
