"""Spike times in NWB and NEV files. The Blackrock files are put together here, and checked against neo."""

import gc
import struct
import tracemalloc
from datetime import UTC, datetime

import numpy as np
import pynwb
import pytest
from neo.rawio import BlackrockRawIO
from pynwb.behavior import BehavioralTimeSeries, SpatialSeries

from bci_rt.errors import InputError
from bci_rt.recording import ACTIVE, AWAY
from bci_rt.storage.describe import taken_line
from bci_rt.storage.read import read
from tests.storage.files import decoded, microvolts, settings, whole

RNG = np.random.default_rng(0)
TRAINS = [np.sort(RNG.uniform(0, 20, 400)) for _ in range(3)]
TIMES_S = np.arange(1000) / 50
PATH = np.column_stack([np.sin(TIMES_S), np.cos(TIMES_S)])


def new_nwb(trains=TRAINS, observed=None):
    nwb = pynwb.NWBFile("", "id", datetime(2024, 1, 1, tzinfo=UTC))
    for at, train in enumerate(trains):
        nwb.add_unit(
            spike_times=train, **({"obs_intervals": np.array(observed[at], float)} if observed else {})
        )
    return nwb


def series(name, data, kind=pynwb.TimeSeries, **timing):
    return kind(name=name, data=data, unit="cm", **(timing or {"timestamps": TIMES_S}))


@pytest.fixture
def written(tmp_path):
    def write(nwb):
        with pynwb.NWBHDF5IO(tmp_path / "a.nwb", "w") as io:
            io.write(nwb)
        return lambda **overrides: read(tmp_path / "a.nwb", settings(**overrides) if overrides else None)

    return write


def known_at(movement, times_s):
    values = movement.velocity if movement.position is None else movement.position
    return np.isfinite(np.interp(times_s, movement.times_s, values[:, 0])).tolist()


def test_units_are_counted_causally_beside_their_behaviour_and_trials(written):
    nwb = new_nwb()
    behaviour = nwb.create_processing_module("behavior", "")
    for name in ("cursor_pos", "eye_pos", "hand_pos"):
        behaviour.add(series(name, PATH * len(name), SpatialSeries))
    behaviour.add(series("hand_vel", -PATH))
    for column in ("target_id", "go_cue_time", "is_valid"):
        nwb.add_trial_column(column, "")
    for start, target, valid in [(1.0, 0.0, True), (5.0, 3.0, True), (9.0, np.nan, True), (13.0, 2.0, False)]:
        nwb.add_trial(start, start + 2, target_id=target, go_cue_time=start + 0.5, is_valid=valid)
    nwb.add_invalid_time_interval(17.0, 18.0)
    load = written(nwb)

    recording = load()
    edges_s = np.arange(-1, recording.samples) / 50
    np.testing.assert_array_equal(whole(recording).T, [np.histogram(train, edges_s)[0] for train in TRAINS])
    np.testing.assert_array_equal(recording.read(70, 90), whole(recording)[70:90])
    np.testing.assert_array_equal(recording.movement.position[:600], 8 * PATH[:600])
    np.testing.assert_array_equal(recording.movement.velocity[:600], -PATH[:600])
    assert known_at(recording.movement, [4, 14, 16, 17.5]) == [True, False, True, False]
    assert (recording.markers, recording.notes) == (((1, "0"), (5, "3")), ())
    for words in (
        "3 channels at 50 Hz in spikes a bin, from 'units'",
        "in cm",
        "cursor_pos, eye_pos",
        "1.0 s by invalid_times",
    ):
        assert words in taken_line(recording)
    other = load(file__rate_hz=200, hand__stream="cursor_pos", file__events_at="go_cue_time")
    assert (other.layout.rate_hz, whole(other).sum(), other.markers[0]) == (200, 1200, (1.5, "0"))
    np.testing.assert_array_equal(other.movement.position[:600], 10 * PATH[:600])


def test_a_series_for_each_axis_is_one_movement_within_its_mask(written):
    nwb = new_nwb()
    axes = [series(name, PATH[:, at]) for at, name in enumerate(("index", "mrs"))]
    nwb.add_acquisition(BehavioralTimeSeries(axes, name="finger_vel"))
    nwb.add_acquisition(series("eval_mask", TIMES_S < 10))
    movement = written(nwb)().movement
    assert (movement.names, movement.position) == (("index", "mrs"), None)
    np.testing.assert_array_equal(movement.velocity, np.where(TIMES_S[:, None] < 10, PATH, np.nan))


def test_a_period_in_the_place_of_a_rate_is_seen_through(written):
    nwb = new_nwb()
    for name in ("OpenLoopKinematics", "OpenLoopKinematicsVelocity"):
        nwb.add_acquisition(series(name, np.tile(PATH, 2), rate=0.02, description="tx,ty,tz,g1"))
    recording = written(nwb)()
    np.testing.assert_allclose(recording.movement.times_s, TIMES_S)
    assert recording.movement.names == ("tx", "ty", "tz", "g1") and recording.movement.position is not None
    assert "taken as its period" in recording.notes[0]


def test_where_no_unit_was_observed_nothing_is_learnt_and_one_alone_is_excluded(written):
    nwb = new_nwb(observed=[[[0.0, 5], [8, 20]], [[0.0, 5], [8, 20]], [[0.0, 5], [8, 12], [16, 20]]])
    nwb.add_acquisition(series("hand", PATH, SpatialSeries))
    recording = written(nwb)()
    assert known_at(recording.movement, [4, 6, 14]) == [True, False, True]
    assert [(change.sample, set(change.excluded), change.activity) for change in recording.changes] == [
        (250, set(), AWAY),
        (400, set(), ACTIVE),
        (600, {2}, ACTIVE),
        (800, set(), ACTIVE),
    ]


def test_behaviour_alone_is_no_signal(written):
    nwb = new_nwb([])
    nwb.create_processing_module("behavior", "").add(series("licks", PATH))
    nwb.add_acquisition(series("cursor_vel", PATH))
    with pytest.raises(InputError, match="no regularly sampled signal"):
        written(nwb)()


def write_nev(path, packets, version=2):
    """Packets of (stamp, number, reason or unit, code), for electrodes 1 to 3 and an analogue input."""
    extensions = b"".join(
        struct.pack("<8sH2xH18x", b"NEUEVWAV", number, 250)
        + struct.pack("<8sH22s", b"NEUEVLBL", number, label)
        for number, label in [(1, b"elec1"), (2, b"elec2"), (3, b"elec3"), (129, b"ainp1")]
    )
    kind, minor, stamp = (b"BREVENTS", 0, "Q") if version == 3 else (b"NEURALEV", 3, "I")
    head = struct.pack(
        "<8sBBH4I8H288xI",
        kind,
        version,
        minor,
        1,
        336 + len(extensions),
        104,
        30_000,
        30_000,
        2024,
        1,
        1,
        1,
        0,
        0,
        0,
        0,
        8,
    )
    body = b"".join(struct.pack(f"<{stamp}HBxH", *packet).ljust(104, b"\0") for packet in packets)
    path.write_bytes(head + extensions + body)
    return path


def nsx_header(labels, period, version=2, resolution=30_000):
    kind, minor = (b"BRSMPGRP", 0) if version == 3 else (b"NEURALCD", 3)
    head = struct.pack(
        "<8sBBI272xII8HI",
        kind,
        version,
        minor,
        314 + 66 * len(labels),
        period,
        resolution,
        2024,
        1,
        1,
        1,
        0,
        0,
        0,
        0,
        len(labels),
    )
    ranges = -32_764, 32_764, -8191, 8191
    return head + b"".join(
        struct.pack("<2sH16s2x4h16s20x", b"CC", at, label, *ranges, b"uV")
        for at, label in enumerate(labels, 1)
    )


SPIKES = [(int(time_s * 30_000), at + 1, at, 0) for at, train in enumerate(TRAINS) for time_s in train]
CUES = [(30_000 * at, 0, 1, code) for at, code in [(2, 7), (3, 0), (6, 9), (7, 0)]]
JOYSTICK = (1000 * PATH).astype("<i2")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("version", [2, 3])
def test_the_spikes_of_a_nev_file_agree_with_neo_and_find_the_movement_beside_them(tmp_path, version):
    path = write_nev(tmp_path / "a.nev", sorted([*SPIKES, *CUES, (5000, 2, 255, 0)]), version)
    packet = struct.pack("<BQI" if version == 3 else "<BII", 1, 30_000, len(JOYSTICK))
    (tmp_path / "a.ns1").write_bytes(
        nsx_header([b"ainp1", b"ainp2"], 600, version) + packet + JOYSTICK.tobytes()
    )
    recording = read(path, settings(hand__channels="ainp1"))
    reader = BlackrockRawIO(str(path))
    reader.parse_header()
    sorted_units = [
        at for at, name in enumerate(reader.header["spike_channels"]["name"]) if "255" not in name
    ]
    stamps = [reader.get_spike_timestamps(0, 0, at) for at in sorted_units]
    del reader
    gc.collect()  # neo leaves its file open.
    expected = [np.histogram(each, 600 * np.arange(-1, recording.samples) + 0.5)[0] for each in stamps]
    np.testing.assert_array_equal(whole(recording).T[:3], expected)
    assert (decoded(recording), recording.markers) == (["elec1", "elec2", "elec3"], ((2, "7"), (6, "9")))
    np.testing.assert_allclose(recording.movement.times_s, 1 + TIMES_S)
    np.testing.assert_array_equal(recording.movement.position[:, 0], JOYSTICK[:, 0] / 4)
    assert read(tmp_path / "a.ns1").markers == ((pytest.approx(1), "7"), (pytest.approx(5), "9"))


def test_a_clock_that_begins_again_keeps_events_with_their_samples(tmp_path):
    write_nev(tmp_path / "a.nev", [(60_000, 0, 1, 1), (120_000, 0, 1, 2), (30_000, 0, 1, 3)])
    stretch = struct.pack("<BII", 1, 0, 500) + JOYSTICK[:500].tobytes()
    (tmp_path / "a.ns1").write_bytes(nsx_header([b"a", b"b"], 600) + stretch + stretch[:-400])
    recording = read(tmp_path / "a.ns1")
    assert recording.markers == tuple(
        (pytest.approx(at), code) for at, code in [(2, "1"), (4, "2"), (11, "3")]
    )
    assert recording.samples == 900 and "cut short" in recording.notes[0]


def test_rows_with_times_of_their_own_are_joined_at_a_gap(tmp_path):
    rows = np.zeros(1000, [("flag", "u1"), ("stamp", "<u8"), ("count", "<u4"), ("values", "<i2", 2)])
    rows["flag"], rows["count"], rows["values"] = 1, 1, JOYSTICK
    rows["stamp"] = 10**18 + 20_000_000 * np.arange(1000) + 3 * 10**9 * (np.arange(1000) >= 333)
    (tmp_path / "a.ns1").write_bytes(nsx_header([b"a", b"b"], 600, 3, 10**9) + rows.tobytes())
    recording = read(tmp_path / "a.ns1")
    np.testing.assert_array_equal(microvolts(recording), JOYSTICK / 4)
    assert "1 gap(s), 3 s in all, the first at 6.64 s" in recording.notes[0]


def test_a_long_broadband_file_is_neither_loaded_nor_mapped(tmp_path, monkeypatch):
    with (tmp_path / "a.ns6").open("wb") as file:
        file.write(nsx_header([b"a", b"b"], 1) + struct.pack("<BII", 1, 0, 2**24))
        file.seek(4 * (2**24 - len(JOYSTICK)), 1)
        file.write(JOYSTICK.tobytes())
    monkeypatch.delattr("mmap.mmap")
    tracemalloc.start()
    recording = read(tmp_path / "a.ns6")
    last = recording.read(2**24 - len(JOYSTICK), 2**24)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert last.tolist() == JOYSTICK.tolist() and peak < 2**24
