"""Small files for the tests. XDF is put together here from its specification, apart from our writer."""

import struct

import msgspec
import numpy as np

from bci_rt.config.header import Header
from bci_rt.messages.commands import Note
from bci_rt.messages.events import Event
from bci_rt.messages.inputs import Entry
from bci_rt.messages.state import BlockView, Decoded, Motion, State, TaskView
from bci_rt.recording import Layout
from bci_rt.settings import load_config
from bci_rt.storage.session import SessionWriter

FORMATS = {"int16": "<i2", "int32": "<i4", "float32": "<f4", "double64": "<f8", "int8": "i1", "int64": "<i8"}
NOTE = '=HYPERLINK("x","<b>é</b>")\n\t+1'


def settings(**overrides):
    return load_config("binned", {key.replace("__", "."): value for key, value in overrides.items()})


def whole(recording):
    return recording.read(0, recording.samples)


def chunk(tag, content):
    return struct.pack("<BQH", 8, len(content) + 2, tag) + content


def header(stream, name, channels, rate, kind="EEG", fmt="float32", desc=""):
    xml = (
        f"<info><name>{name}</name><type>{kind}</type><channel_count>{channels}</channel_count>"
        f"<nominal_srate>{rate}</nominal_srate><channel_format>{fmt}</channel_format>"
        f"<source_id>id{stream}</source_id><desc>{desc}</desc></info>"
    )
    return chunk(2, struct.pack("<I", stream) + xml.encode())


def samples(stream, values, times, fmt="float32"):
    """A time of None is left out, as LabRecorder does where it follows from the rate."""
    content = struct.pack("<IBI", stream, 4, len(values))
    for row, time in zip(values, times, strict=True):
        content += b"\0" if time is None else struct.pack("<Bd", 8, time)
        if fmt == "string":
            content += struct.pack("<BI", 4, len(row.encode())) + row.encode()
        else:
            content += np.asarray(row, FORMATS[fmt]).tobytes()
    return chunk(3, content)


def offset(stream, time, value):
    return chunk(4, struct.pack("<Idd", stream, time, value))


def footer(stream):
    return chunk(6, struct.pack("<I", stream) + b"<info/>")


def write_xdf(path, *chunks):
    path.write_bytes(b"XDF:" + chunk(1, b"<info><version>1.0</version></info>") + b"".join(chunks))
    return path


def state_at(step, kind="pursuit"):
    """Steps of ten samples, of which the first six are calibration and the later ones are decoded."""
    return State(
        sample=10 * (step + 1),
        status="ok",
        mode="hand",
        cursor=Motion([step / 100, 0.0], [0.0, 0.0]),
        decoded=Decoded(vel=[step / 8, -1.0], speed=2.0) if step >= 6 else Decoded(),
        task=TaskView(kind, [0.5, 0.5], 0.1, 0),
        block=BlockView(0, 1, "block", 0.0, None, calibrating=step < 6 and kind != "none"),
        intent=Motion([step / 10, 1.0], [2.0, step / 4]),
    )


def record_session(parent, steps=10, kind="pursuit"):
    """A closed session at 1 kHz, and its raw samples."""
    raw = np.random.default_rng(0).integers(-2000, 2000, (10 * steps, 3), dtype=np.int16)
    with SessionWriter(parent, settings(), seed=7) as writer:
        signal = writer.add_signal(Layout(1000.0, 3, ("a", "é'<", "count"), (0.25, 0.5, 1.0), (2,)), np.int16)
        hand = writer.add_stream(Header("stick", "Position", 2, 100.0))
        marks = writer.add_stream(Header("marks", "Markers", 1, 0.0, "string"))
        for stream in (signal, hand, marks):
            writer.clock_offset(stream, 50.0, 0.5)
        for step in range(steps):
            time = 50 + step / 100
            if step == 3:
                writer.keep(Entry(30, Note(NOTE)), time)
                writer.keep(Event(kind="note", sample=30, text=NOTE), time)
                writer.samples(marks, [["grün"]], [time])
            if step == 4 and kind != "none":
                writer.keep(Event(kind="cue", sample=40, text="Left.", data={"label": "left"}), time)
            writer.samples(signal, raw[10 * step : 10 * step + 10], time + np.arange(10) / 1000)
            writer.samples(hand, np.array([[step, -step]]), [time])
            writer.state(msgspec.json.encode(state_at(step, kind)), time)
            if step % 2:
                writer.flush()
        writer.close({"hits": np.int64(3)})
    return writer.folder, raw


def microvolts(recording):
    return whole(recording) * np.array(recording.layout.scale or 1)


def decoded(recording):
    return [
        name for column, name in enumerate(recording.layout.labels) if column not in recording.layout.aside
    ]
