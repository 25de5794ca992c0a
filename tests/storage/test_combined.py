"""Another recorder's file of several amplifiers or of spike events, and a joined session cut short."""

import numpy as np
import pytest

from bci_rt.config.header import Header
from bci_rt.errors import InputError
from bci_rt.recording import Layout
from bci_rt.storage.read import read
from bci_rt.storage.session import SessionWriter, open_session
from bci_rt.storage.xdf.header import header_xml
from tests.storage.files import footer, header, offset, samples, settings, whole, write_xdf


def test_two_amplifiers_are_joined_by_their_corrected_timestamps(tmp_path):
    left, right = 10 + np.arange(1000) / 100, 11 + np.arange(1000) / 100.1
    path = write_xdf(
        tmp_path / "two.xdf",
        *(header(stream, name, 1, 100, fmt="double64") for stream, name in ((1, "A"), (2, "B"))),
        header(3, "C", 1, 128),
        samples(1, np.sin(9 * left)[:, None], left, "double64"),
        samples(2, np.sin(9 * right)[:, None], right + 500, "double64"),
        samples(3, [[0], [1]], [10, 11]),
        offset(2, 511, -500),
        *map(footer, (1, 2, 3)),
    )
    recording = read(path, settings(signal__stream=["A", "B"]))
    assert recording.layout.names == ("A:0", "B:0")
    assert np.array_equal(whole(recording)[:, 0], np.sin(9 * left[100:]))
    assert np.ptp(whole(recording), axis=1).max() < 9 * 0.005
    with pytest.raises(InputError, match="'A' at 100 Hz, 'C' at 128 Hz"):
        read(path, settings(signal__stream=["A", "C"]))


def test_spike_events_are_counted_in_steps(tmp_path):
    rng = np.random.default_rng(0)
    times, channels = 5 + np.sort(rng.uniform(0, 2, 500)), rng.integers(1, 6, 500)
    labels = "".join(f"<channel><label>{label}</label></channel>" for label in ("unit", "electrode"))
    path = write_xdf(
        tmp_path / "spikes.xdf",
        header(1, "S", 2, 0, "SpikeEvents", "int16", f"<channels>{labels}</channels>"),
        samples(1, np.c_[0 * channels, channels], times, "int16"),
        footer(1),
    )
    recording = read(path, settings(signal__spike_channels=[1, 4]))
    edges = times[0] + np.arange(recording.samples + 1) / 100, np.arange(1, 6) - 0.5
    assert np.array_equal(whole(recording), np.histogram2d(times, channels, edges)[0])
    assert any("channel 5, which are not counted" in note for note in recording.notes)


def test_a_joined_session_that_is_cut_anywhere_gives_its_start(tmp_path):
    values = np.arange(40).reshape(-1, 1)
    with SessionWriter(tmp_path, settings(signal__stream=["A", "B"])) as writer:
        sources = [
            writer.add_source(header_xml(Header(name, "EEG", 1, 100), None, {}).decode(), dtype)
            for name, dtype in (("A", "i2"), ("B", "f4"))
        ]
        index = writer.add_joined(Layout(100, 2))
        writer.flush()
        begun = writer.bytes_written
        for rows in np.split(values, 4):
            for source, sign in zip(sources, (1, -0.5), strict=True):
                writer.samples(source, sign * rows, rows[:, 0] / 100)
            writer.samples(index, np.hstack([rows, np.maximum(0, rows - 1)]), rows[:, 0] / 100)
            writer.flush()
    expected, file = np.hstack([values, -0.5 * np.maximum(0, values - 1)]), writer.folder / "session.xdf"
    content, lengths = file.read_bytes(), set()
    assert b'{"version":2,' in content
    for size in range(begun, len(content), 97):
        file.write_bytes(content[:size])
        signal = whole(open_session(file).recording)
        assert np.array_equal(signal, expected[: len(signal)])
        lengths.add(len(signal))
    assert lengths == {0, 10, 20, 30, 40}
