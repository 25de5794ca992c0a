import errno
import io
import os
import stat
import subprocess
import sys
import tracemalloc

import msgspec
import numpy as np
import pytest
import pyxdf

from bci_rt.errors import InputError
from bci_rt.messages.commands import Exclude, Note
from bci_rt.messages.events import Event
from bci_rt.messages.inputs import Entry
from bci_rt.recording import Layout
from bci_rt.storage.read import read
from bci_rt.storage.session import SessionWriter, open_session
from bci_rt.storage.session import writer as writer_module
from bci_rt.storage.session.carry_over import carry_over
from bci_rt.storage.xdf.reader import open_xdf
from tests.storage.files import NOTE, record_session, settings, state_at, whole


def test_a_session_gives_back_what_went_in(tmp_path):
    folder, raw = record_session(tmp_path)
    session = open_session(folder)
    assert (session.seed, session.closed, session.summary) == (7, True, {"hits": 3})
    assert session.config == settings()
    assert session.layout == Layout(1000.0, 3, ("a", "é'<", "count"), (0.25, 0.5, 1.0), (2,))
    assert session.versions["numpy"] == np.__version__
    assert session.entries() == [Entry(30, Note(NOTE))]
    assert list(session.states()) == [state_at(step) for step in range(10)]
    assert [event.kind for event in session.events()] == ["note", "cue"]
    assert session.altered() is None
    assert (folder / "session.log").read_text().endswith("cue at sample 40: 'Left.'\n")
    np.testing.assert_array_equal(whole(session.recording), raw, strict=True)


def test_the_folder_its_file_and_its_parent_give_the_calibration_data(tmp_path):
    folder, _ = record_session(tmp_path)
    for path in (folder, folder / "session.xdf", tmp_path):
        recording = read(path, settings(signal__stream="an amplifier"))
        assert recording.markers == ((0.04, "left"),)
        np.testing.assert_allclose(recording.movement.times_s, np.arange(9, 100, 10) / 1000)
        np.testing.assert_array_equal(recording.movement.velocity[:6, 1], np.arange(6) / 4)
        assert np.isnan(recording.movement.position[6:]).all()


def test_a_session_without_a_task_gives_its_hand_and_marker_streams(tmp_path):
    recording = read(record_session(tmp_path, kind="none")[0])
    assert recording.layout.scale == (0.25, 0.5, 1.0)
    assert recording.markers == ((pytest.approx(0.03), "grün"),)
    np.testing.assert_array_equal(recording.movement.position[:, 0], np.arange(10))


def test_pyxdf_opens_it_with_default_options(tmp_path, caplog):
    folder, raw = record_session(tmp_path)
    streams = {s["info"]["name"][0]: s for s in pyxdf.load_xdf(folder / "session.xdf")[0]}
    assert not [record for record in caplog.records if record.levelname == "ERROR"]
    np.testing.assert_array_equal(streams["neural"]["time_series"], raw)
    np.testing.assert_allclose(streams["neural"]["time_stamps"], 50.5 + np.arange(100) / 1000, atol=1e-9)
    assert streams["marks"]["time_series"] == [["grün"]]
    assert streams["stick"]["time_series"][4].tolist() == [4, -4]
    assert streams["bci-rt states"]["time_series"][9] == [msgspec.json.encode(state_at(9)).decode()]


def test_pyxdf_does_not_smooth_over_a_gap(tmp_path):
    times = np.concatenate([np.arange(2000), 2400 + np.arange(2000)]) / 1000
    with SessionWriter(tmp_path, settings()) as writer:
        writer.samples(writer.add_signal(Layout(1000.0, 1), np.float32), np.zeros((4000, 1)), times)
    np.testing.assert_array_equal(pyxdf.load_xdf(writer.folder / "session.xdf")[0][-1]["time_stamps"], times)


def test_sessions_never_share_a_folder(tmp_path):
    folders = {record_session(tmp_path, steps=1)[0] for _ in range(3)}
    assert len(folders) == 3
    with pytest.raises(InputError, match="several sessions"):
        read(tmp_path)


@pytest.mark.skipif(os.name != "posix", reason="permissions are POSIX")
def test_only_the_owner_can_read_a_session(tmp_path):
    folder, _ = record_session(tmp_path)
    assert {stat.S_IMODE(path.stat().st_mode) for path in (folder, *folder.rglob("*"))} == {0o600, 0o700}


def test_any_altered_raw_byte_is_found(tmp_path):
    file = record_session(tmp_path, steps=4)[0] / "session.xdf"
    good = file.read_bytes()
    for stream in open_session(file).raw_streams.values():
        span = list(stream.spans())[-1]
        for at in range(span.offset, span.offset + span.size, 7):
            file.write_bytes(good[:at] + bytes([good[at] ^ 1]) + good[at + 1 :])
            found = open_session(file).altered()
            assert f"Samples {span.start} to {span.stop - 1} of the stream {stream.header.name!r}" in found


@pytest.mark.slow
def test_a_file_cut_at_any_byte_gives_no_wrong_sample(tmp_path):
    folder, raw = record_session(tmp_path, steps=4)
    file, counts = folder / "session.xdf", set()
    # The four streams of the session's own come first, and are of the same build as the rest.
    first, previous = file.read_bytes().index(b"<name>neural") - 60, None
    for size in reversed(range(first, file.stat().st_size)):
        os.truncate(file, size)
        found = [list(stream.spans()) for stream in open_xdf(file).streams.values()]
        if found == previous:
            continue
        previous = found
        try:
            session = open_session(file)
            recording = session.recording
        except InputError:
            assert 0 in counts
            continue
        counts.add(recording.samples)
        np.testing.assert_array_equal(whole(recording), raw[: recording.samples])
        assert recording.notes and not session.closed and session.altered() is None
        for step, state in enumerate(session.states()):
            assert state == state_at(step) and state.sample <= recording.samples
            assert session.entries() or step < 3
    assert counts == {0, 20, 40}


class SmallDisk(io.FileIO):
    room = 10**9

    def write(self, data):
        if self.tell() >= self.room:
            raise OSError(errno.ENOSPC, "No space left on device")
        return super().write(data[: self.room - self.tell()])


@pytest.fixture
def filling(tmp_path, monkeypatch):
    """A writer with ten samples on a disk that has room for a part of ten more."""
    monkeypatch.setattr(writer_module, "create_private", lambda path: SmallDisk(path, "x"))
    writer = SessionWriter(tmp_path, settings())
    signal = writer.add_signal(Layout(100.0, 4), np.float32)

    def add(first):
        writer.samples(signal, np.full((10, 4), first), np.arange(first, first + 10) / 100)
        writer.flush()

    add(0)
    monkeypatch.setattr(SmallDisk, "room", writer.bytes_written + 150)
    return writer, add


def test_a_full_disk_leaves_whole_chunks_and_loses_nothing_once_it_has_room(filling):
    writer, add = filling
    with pytest.raises(OSError, match="No space"):
        add(10)
    assert open_xdf(writer.folder / "session.xdf").damage is None
    assert read(writer.folder).samples == 10
    SmallDisk.room = 10**9
    add(20)
    writer.close()
    assert whole(read(writer.folder))[::10, 0].tolist() == [0, 10, 20]
    assert open_session(writer.folder).altered() is None


def test_a_disk_that_stays_full_ends_the_recording_and_never_leaves_a_hole(filling, monkeypatch):
    writer, add = filling
    monkeypatch.setattr(writer_module, "MAX_UNWRITTEN_BYTES", 2000)
    for first in range(10, 200, 10):
        with pytest.raises(OSError, match=r"No space|has ended"):
            add(first)
    SmallDisk.room = 10**9
    with pytest.raises(OSError, match="has ended"):
        writer.close()
    assert writer.abandoned
    assert read(writer.folder).samples == 10


def test_memory_for_reading_does_not_grow_with_the_length(tmp_path):
    def peak(seconds):
        with SessionWriter(tmp_path, settings()) as writer:
            signal = writer.add_signal(Layout(30_000.0, 32), np.int16)
            for tenth in range(10 * seconds):
                writer.samples(signal, np.ones((3000, 32), np.int16), tenth / 10 + np.arange(3000) / 30_000)
                writer.flush()
        tracemalloc.start()
        total = sum(int(block[:, 0].sum()) for block in read(writer.folder).blocks())
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert total == 30_000 * seconds
        return most

    assert peak(30) < 1.1 * peak(5)


def test_a_newer_format_and_a_lone_file_are_explained(tmp_path):
    file = record_session(tmp_path)[0] / "session.xdf"
    alone = tmp_path / "alone.xdf"
    alone.write_bytes(file.read_bytes())
    with pytest.raises(InputError, match="whole folder"):
        _ = open_session(alone).config
    alone.write_bytes(file.read_bytes().replace(b'{"version":1,', b'{"version":9,'))
    with pytest.raises(InputError, match=r"format 9.*Upgrade"):
        read(alone)


def test_reading_a_session_loads_no_heavy_library(tmp_path):
    code = (
        "import sys; from bci_rt.storage.read import read; read(sys.argv[1]);"
        "assert not {'mne', 'neo', 'pynwb', 'numba', 'scipy'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code, record_session(tmp_path)[0]]).returncode == 0


def test_exclusions_carry_over_where_names_are_blank_or_repeated(tmp_path):
    layout = Layout(100.0, 6, ("A", "Ref", "Ref", "", "B", "B"))
    with SessionWriter(tmp_path, settings(signal__exclude=["B"])) as writer:
        writer.add_signal(layout, np.float32)
        writer.keep(Event(kind="model", sample=0, text="", data={"name": "model-001.npz"}), 0.0)
        for channel in ("Ref@2", 3, "unknown"):
            writer.keep(Entry(0, Exclude(channel)), 0.0)
    assert layout.columns_of(carry_over(writer.folder).excluded) == {2, 3, 4, 5}
