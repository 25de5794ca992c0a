import struct
import tracemalloc

import numpy as np
import pytest
import pyxdf
from hypothesis import given
from hypothesis import strategies as st

from bci_rt.errors import InputError
from bci_rt.storage.export import export
from bci_rt.storage.read import read, read_contents
from bci_rt.storage.session import open_session
from bci_rt.storage.xdf.chunks import BOUNDARY
from bci_rt.storage.xdf.reader import open_xdf
from bci_rt.storage.xdf.repair import repair
from tests.storage import files
from tests.storage.files import chunk, footer, header, offset, samples, settings, whole, write_xdf
from tests.support import cli, cli_json


def ramp(stream, times):
    return samples(stream, np.arange(len(times))[:, None], times)


@given(
    fmt=st.sampled_from(list(files.FORMATS)),
    stamped=st.lists(st.lists(st.booleans(), max_size=6), min_size=1, max_size=5),
    ends=st.tuples(st.integers(0, 30), st.integers(0, 30)),
)
def test_any_format_chunking_and_omitted_times_read_as_in_pyxdf(tmp_path, fmt, stamped, ends):
    rng, parts = np.random.default_rng(0), []
    for at, flags in enumerate([[True], *stamped]):
        times = [at + row / 90 if flag else None for row, flag in enumerate(flags)]
        parts.append(samples(1, rng.integers(-99, 99, (len(flags), 3)), times, fmt))
    path = write_xdf(tmp_path / "a.xdf", header(1, "amp", 3, 100, fmt=fmt), *parts)
    expected = pyxdf.load_xdf(path, dejitter_timestamps=False, synchronize_clocks=False)[0][0]
    stream = open_xdf(path).streams[1]
    np.testing.assert_array_equal(stream.read(*sorted(ends)), expected["time_series"][slice(*sorted(ends))])
    np.testing.assert_allclose(stream.times(2), expected["time_stamps"][::2])


@pytest.mark.parametrize("restart", [3.0, 1005.0, 9000.0], ids=["back", "overlapping", "forward"])
def test_movement_and_markers_follow_a_clock_reset(tmp_path, restart):
    true = np.arange(4000) / 100
    shift = np.where(true < 20, 1000, restart - 20)
    offsets = [offset(1, (true + shift)[at], -shift[at]) for at in range(100, 4000, 500)]
    path = write_xdf(
        tmp_path / "a.xdf",
        *(header(1, "amp", 1, 100), ramp(1, true + shift), *offsets),
        *(header(2, "stick", 1, 50, "Position"), ramp(2, true[::2] + 7), offset(2, 7, -7)),
        *(header(3, "cues", 1, 0, "Markers", "string"), samples(3, ["a", "b"], [5, 30], "string")),
    )
    recording = read(path)
    assert recording.markers == ((pytest.approx(5), "a"), (pytest.approx(30), "b"))
    np.testing.assert_allclose(recording.movement.times_s, true[::2], atol=1e-6)
    assert "reset" in " ".join(recording.notes)


def test_lost_samples_move_later_events_but_bursts_do_not(tmp_path):
    true = np.delete(np.arange(10_000) / 1000, slice(4000, 4500))
    late = np.repeat(np.where(np.arange(950) % 40 == 20, 0.06, 0), 10)
    cues = header(2, "cues", 1, 0, "Markers", "int32"), samples(2, [[1], [2]], [3.9, 4.6], "int32")
    recording = read(write_xdf(tmp_path / "a.xdf", header(1, "amp", 1, 1000), ramp(1, true + late), *cues))
    assert recording.markers == ((pytest.approx(3.9, abs=0.003), "1"), (pytest.approx(4.1, abs=0.003), "2"))
    assert "1 gap(s), 0.5 s" in " ".join(recording.notes)


@pytest.mark.parametrize(("rate", "expected"), [(100, np.nan), (0, 99)], ids=["joystick", "mouse"])
def test_a_silent_controller_is_unknown_unless_it_reports_only_changes(tmp_path, rate, expected):
    times = np.arange(400) / 100
    hand = header(2, "hand", 1, rate, "Position"), ramp(2, np.delete(times, slice(100, 300)))
    movement = read(write_xdf(tmp_path / "a.xdf", header(1, "amp", 1, 100), ramp(1, times), *hand)).movement
    np.testing.assert_equal(np.interp(2.0, movement.times_s, movement.position[:, 0]), expected)


def test_doubt_lists_the_choices_and_names_the_setting(tmp_path):
    times, parts = np.arange(9) / 100, [header(5, "idle", 1, 100)]
    for stream, (name, kind) in enumerate([("A", "EEG"), ("B", "EEG"), ("L", "HID"), ("R", "HID")], 1):
        parts += [header(stream, name, 1, 100, kind), samples(stream, np.full((9, 1), stream), times)]
    path = write_xdf(tmp_path / "a.xdf", *parts)
    with pytest.raises(InputError, match=r"signal\.stream.*'A'.*'B'"):
        read(path)
    with pytest.raises(InputError, match="'idle' is empty"):
        read(path, settings(signal__stream="idle"))
    with pytest.raises(InputError, match="no stream 'C'"):
        read(path, settings(signal__stream="C"))
    unsure = read(path, settings(signal__stream="id2"))
    assert whole(unsure)[0, 0] == 2 and unsure.movement is None
    assert "Set hand.stream to one of: 'L'" in " ".join(unsure.notes)
    assert read(path, settings(signal__stream="A", hand__stream="R")).movement.position[0, 0] == 4


def test_units_and_trigger_channels_are_taken_as_they_are_live(tmp_path):
    desc = "<channel><label>C3</label><unit>mV</unit></channel><channel><label>Trigger</label></channel>"
    values = [[0.1, 0], [0.2, 5], [0.1, 5], [0.3, 0]]
    parts = header(1, "amp", 2, 10, desc=f"<channels>{desc}</channels>"), samples(1, values, [1, *[None] * 3])
    recording = read(write_xdf(tmp_path / "a.xdf", *parts), settings(file__events="trigger"))
    assert (recording.layout.scale, recording.layout.aside) == ((1000, 1), (1,))
    assert recording.markers == ((pytest.approx(0.1), "5"),)


def test_a_jump_back_that_no_offset_explains_is_refused(tmp_path):
    with pytest.raises(InputError, match="jump back"):
        read(write_xdf(tmp_path / "a.xdf", header(1, "amp", 1, 1), ramp(1, [100, 101, 3, 4])))


ENTITIES = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
CLAIMS = {
    "chunk length": struct.pack("<BQH", 8, 2**62, 3),
    "sample count": chunk(3, struct.pack("<IBQ", 1, 8, 2**60)),
    "channel count": header(2, "b", 10**12, 100),
    "samples of no channels": header(2, "b", 0, 100) + chunk(3, struct.pack("<IBQ", 2, 8, 3) + bytes(3)),
    "rate": header(2, "b", 1, "nan"),
    "format": header(2, "b", 1, 1, fmt="O"),
    "entities": chunk(2, f'\2\0\0\0<!DOCTYPE i [<!ENTITY e0 "x">{ENTITIES}]><info>&e9;</info>'.encode()),
    "long paths": header(2, "b", 1, 1, desc=f"<{'a' * 10**5}>{'<b/>' * 10**4}</{'a' * 10**5}>"),
    "second header": header(1, "again", 1, 1),
    "zeros after a power cut": bytes(4096),
}


@pytest.mark.parametrize("claim", CLAIMS)
def test_what_a_header_claims_costs_no_memory(tmp_path, claim):
    path = write_xdf(tmp_path / "a.xdf", header(1, "amp", 1, 100), ramp(1, [0, 0.01]), CLAIMS[claim])
    tracemalloc.start()
    xdf = open_xdf(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert xdf.damage and peak < 10 * 1024**2
    assert whole(read(path)).tolist() == [[0], [1]]


@pytest.mark.slow
def test_damaged_files_give_a_result_or_an_input_error(tmp_path):
    session = (files.record_session(tmp_path, steps=4)[0] / "session.xdf").read_bytes()
    rng, path, outcomes = np.random.default_rng(0), tmp_path / "a.xdf", set()
    for trial in range(200):
        data = bytearray(session if trial % 2 else session.replace(b"bci_rt>", b"others>"))
        for at in rng.integers(0, len(data), 2):
            data[at] = rng.choice([0, 1, 4, 8, 57, 255])
        path.write_bytes(data)
        try:
            recording = read(path)
            outcomes.add(whole(recording).shape == (recording.samples, recording.layout.channels))
        except InputError as error:
            assert not isinstance(error.__cause__, TypeError | LookupError | AttributeError | Warning), trial
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


@pytest.mark.parametrize(
    ("good", "bad"),
    [
        (b'{"version"', b'{"versiom"'),
        (b'"started":"2', b'"started":"x'),
        (struct.pack("<Bd", 8, 50.001), struct.pack("<Bd", 4, 50.001)),
    ],
    ids=["no version", "no date", "bad timestamp"],
)
def test_what_fuzzing_found_is_an_input_error(tmp_path, good, bad):
    file = files.record_session(tmp_path)[0] / "session.xdf"
    file.write_bytes(file.read_bytes().replace(good, bad))
    with pytest.raises(InputError, match=r"session\.xdf") as error:
        export(file, "npz", tmp_path / "a.npz")
    assert isinstance(error.value.__cause__, ValueError)


def test_reading_resumes_at_a_boundary_and_repair_drops_a_bad_chunk(tmp_path):
    bad = ramp(1, [3.0]).replace(struct.pack("<Bd", 8, 3.0), struct.pack("<Bd", 7, 3.0))
    parts = ramp(1, [0, 1]), b"rubbish", chunk(5, BOUNDARY), ramp(1, [2]), bad, ramp(1, [4]), footer(1)
    path = write_xdf(tmp_path / "a.xdf", header(1, "amp", 1, 1), *parts)
    with pytest.raises(InputError, match="bci-rt repair"):
        read(path)
    repair(path, tmp_path / "b.xdf")
    assert read_contents(tmp_path / "b.xdf").streams[0].times(1).tolist() == [0, 1, 2, 4]


def test_repair_makes_a_torn_session_fit_for_pyxdf(tmp_path):
    folder, raw = files.record_session(tmp_path)
    last = list(open_session(folder).signal.spans())[-1]
    torn = (folder / "session.xdf").read_bytes()[: last.offset + 20]
    (folder / "session.xdf").write_bytes(torn)
    result = cli_json("repair", folder)
    assert {"name": "neural", "samples": 80} in result["streams"] and result["dropped_bytes"] > 20
    neural = next(s for s in pyxdf.load_xdf(result["out"])[0] if s["info"]["name"] == ["neural"])
    np.testing.assert_array_equal(neural["time_series"], raw[:80])
    assert neural["footer"]["info"]["sample_count"] == ["80"]
    repaired = open_session(result["out"])
    assert repaired.closed and repaired.altered() is None and len(list(repaired.states())) == 8
    assert (folder / "session.xdf").read_bytes() == torn
    assert "never overwritten" in cli("repair", folder, status=2).stderr


@pytest.mark.parametrize("kind", ["Wheel", "Mouse", "HID"])
def test_a_hand_stream_is_found_in_a_file_as_it_is_live(tmp_path, kind):
    times = np.arange(400) / 100
    hand = header(2, "hand", 1, 100, kind), ramp(2, times)
    assert read(write_xdf(tmp_path / "a.xdf", header(1, "amp", 1, 100), ramp(1, times), *hand)).movement


@pytest.mark.parametrize("rate", [0, 10], ids=["on change", "steady"])
def test_a_marker_streams_zeros_are_no_events(tmp_path, rate):
    codes = (
        header(2, "port", 1, rate, "Markers", "int32"),
        samples(2, [[0], [4], [0], [0], [6]], np.arange(5) / 10, "int32"),
    )
    recording = read(
        write_xdf(tmp_path / "a.xdf", header(1, "amp", 1, 10), ramp(1, np.arange(9) / 10), *codes)
    )
    assert recording.markers == ((pytest.approx(0.1), "4"), (pytest.approx(0.4), "6"))


@pytest.mark.parametrize("stated", [0, 500])
def test_the_setting_corrects_the_rate_that_a_stream_states(tmp_path, stated):
    cues = header(2, "cues", 1, 0, "Markers", "string"), samples(2, ["go"], [12.0], "string")
    path = write_xdf(
        tmp_path / "a.xdf", header(1, "amp", 1, stated), ramp(1, 10 + np.arange(300) / 100), *cues
    )
    recording = read(path, settings(file__rate_hz=100))
    assert (recording.layout.rate_hz, recording.markers) == (100, ((pytest.approx(2), "go"),))
