"""Files that other programs wrote, against those programs' usual readers."""

import gc
import json
import shutil
import struct
import warnings
from datetime import UTC, datetime

import mne
import neo
import numpy as np
import pynwb
import pytest
import pyxdf
from BCI2kReader.BCI2kReader import BCI2kReader

from bci_rt.cli.commands import info, train
from bci_rt.errors import InputError
from bci_rt.storage.describe import describe
from bci_rt.storage.read import read, read_contents
from tests.storage.files import decoded, microvolts, record_session, settings, whole
from tests.support import cli, cli_json
from tests.toy import samples_of, tuned


def test_every_public_file_opens(data):
    paths = sorted((data / "formats").iterdir())
    assert len(paths) >= 15
    for path in paths:
        assert describe(path)["recording"]["seconds"] > 0, path


def test_xdf_streams_agree_with_pyxdf(data):
    for path in sorted((data / "formats").glob("*.xdf")):
        expected = {s["info"]["stream_id"]: s for s in pyxdf.load_xdf(path, dejitter_timestamps=False)[0]}
        contents = read_contents(path)
        labels = [
            row[0]
            for s in expected.values()
            if isinstance(s["time_series"], list)
            for row in s["time_series"]
        ]
        assert [marker.label for marker in contents.markers()] == labels
        for stream, reference in zip(contents.streams, expected.values(), strict=True):
            np.testing.assert_allclose(stream.times(1), reference["time_stamps"], rtol=0, atol=1e-3)
            if stream.role != "text" and stream.samples:
                np.testing.assert_array_equal(stream.read(0, stream.samples), reference["time_series"])


@pytest.mark.parametrize(
    "name", ["sample_ecog_ieeg.fif", "test_NO.vhdr", "test_bdf_stim_channel.bdf", "test_utf8_annotations.edf"]
)
def test_values_and_events_agree_with_mne(data, name):
    raw = mne.io.read_raw(data / "formats" / name, preload=True, verbose="error")
    recording, stim = read(data / "formats" / name), np.array(raw.get_channel_types()) == "stim"
    pieces = np.vstack([recording.read(0, 33), recording.read(33, recording.samples)])
    np.testing.assert_allclose(pieces, raw.get_data().T * np.where(stim, 1, 1e6), rtol=1e-12)
    assert (recording.layout.names, recording.layout.rate_hz) == (tuple(raw.ch_names), raw.info["sfreq"])
    others = np.isin(raw.ch_names, ["EMGright", "EMGleft", "ramp", "pulse", "ECG"])
    assert recording.layout.aside == tuple(np.flatnonzero(stim | others))
    expected = list(zip(raw.annotations.onset, raw.annotations.description, strict=True))
    expected = [event for event in expected if event[1] != "New Segment/"]  # which older mne keeps
    if stim.any():
        expected = [(at / 500, str(code)) for at, _, code in mne.find_events(raw, verbose="error")]
    assert list(recording.markers) == expected


@pytest.mark.filterwarnings("ignore:Cannot rescale to voltage", "ignore::ResourceWarning")
@pytest.mark.parametrize("name", ["Test_anonymized.ns3", "example_2.ns2", "test_NEURALCD_raw.ns3"])
def test_blackrock_agrees_with_neo(data, name):
    path = data / "formats" / name
    (signal,) = neo.io.BlackrockIO(str(path), nsx_to_load=int(name[-1])).read_segment().analogsignals
    gc.collect()  # neo leaves its file open.
    recording = read(path)
    expected = signal.magnitude if name.endswith("2") else signal.rescale("uV").magnitude
    np.testing.assert_allclose(whole(recording) * recording.layout.scale, expected, rtol=1e-6)
    assert whole(recording).dtype == np.int16 and recording.layout.rate_hz == signal.sampling_rate


def test_the_stretches_of_a_paused_blackrock_recording_are_joined(data, tmp_path):
    source = data / "formats" / "Test_anonymized.ns3"
    more = np.arange(250, dtype="<i2").reshape(50, 5)
    (tmp_path / "a.ns3").write_bytes(
        source.read_bytes() + struct.pack("<BII", 1, 300_000, 50) + more.tobytes()
    )
    recording = read(tmp_path / "a.ns3")
    np.testing.assert_array_equal(recording.read(90, 150), np.vstack([whole(read(source))[90:], more]))
    assert "1 gap(s), 6.15 s" in recording.notes[0]


def test_a_slower_edf_channel_keeps_its_unit_and_has_no_seams(tmp_path):
    def fields(width, *values):
        return "".join(str(value).ljust(width) for value in values)

    head = fields(8, 0) + fields(80, "X", "X") + fields(8, "01.01.24", "00.00.00", 768) + fields(44, "")
    head += fields(8, 4, 1) + fields(4, 2) + fields(16, "C3", "force") + fields(80, "", "")
    head += fields(8, "uV", "N", *[-999, -999, 999, 999] * 2) + fields(80, "", "") + fields(8, 100, 25)
    force = np.round(500 * np.sin(np.arange(100) * np.pi / 25))
    records = np.hstack([np.arange(400).reshape(4, 100) % 7, force.reshape(4, 25)]).astype("<i2")
    (tmp_path / "a.edf").write_bytes((head + fields(32, "", "")).encode() + records.tobytes())
    recording = read(tmp_path / "a.edf", settings(hand__channels="force"))
    np.testing.assert_allclose(recording.movement.position[::4, 0], force, atol=1e-6)
    np.testing.assert_array_equal(recording.read(133, 170), whole(recording)[133:170])


def test_bci2000_agrees_with_its_reader_and_its_states_are_events_or_movement(data):
    path = data / "formats" / "eeg1_1.dat"
    with warnings.catch_warnings(action="ignore"), BCI2kReader(str(path)) as reader:
        signal, states = reader.readall()
    recording = read(path, settings(hand__channels="StimulusCode"))
    np.testing.assert_array_equal(recording.read(900, 1000), signal.T[900:1000])
    np.testing.assert_array_equal(recording.movement.position, states["StimulusCode"].T)
    assert recording.markers[:2] == ((4.2, "2"), (12.4, "1"))
    with pytest.raises(InputError, match="Did you mean 'StimulusCode'"):
        read(path, settings(file__events="StimulusCod"))


def test_grip_force_comes_out_of_the_same_file(data):
    (path,) = (data / "gripforce").glob("*.vhdr")
    recording = read(path, settings(hand__channels="MOV_RIGHT"))
    assert (recording.layout.aside, recording.mains_hz) == ((9,), 60)
    np.testing.assert_array_equal(recording.movement.position, whole(recording)[:, 9:])
    assert "implausible" in recording.notes[0]


def test_streams_of_one_name_are_told_apart_by_type_or_channel(data):
    path = data / "formats" / "sub-P001_ses-S001_task-Default_run-001_eeg.xdf"
    by_type = read(path, settings(signal__stream="Muse", hand__stream="GYRO"))
    by_channel = read(path, settings(hand__channels="GYRO_Y"))
    assert by_type.layout.names[0] == "TP9"
    np.testing.assert_array_equal(by_channel.movement.position, by_type.movement.position[:, [1]])
    with pytest.raises(InputError, match=r"hand\.stream to a source id or type.*ACC.*GYRO"):
        read(path, settings(hand__stream="Muse"))


def test_a_truncated_edf_is_read_as_far_as_it_goes(data, tmp_path):
    source = data / "eeg-fists-feet" / "S001R05.edf"
    (tmp_path / "a.edf").write_bytes(source.read_bytes()[:100_000])
    recording = read(tmp_path / "a.edf")
    np.testing.assert_array_equal(whole(recording), read(source).read(0, 640))
    assert "does not match the file size" in recording.notes[0]


def test_brainvision_without_its_header_says_so(data, tmp_path):
    with pytest.raises(InputError, match=r"test_NO\.vhdr is missing"):
        read(shutil.copy(data / "formats" / "test_NO.eeg", tmp_path))


def test_bids_sidecars_are_inherited_and_amend_the_file(tmp_path):
    (folder := tmp_path / "sub-1" / "ieeg").mkdir(parents=True)
    info = mne.create_info(["a", "b", "c"], 100.0, "eeg")
    raw = mne.io.RawArray(np.zeros((3, 200)), info, first_samp=500, verbose="error")
    raw.set_annotations(mne.Annotations([0.5], 0, ["own"])).save(path := folder / "sub-1_task-x_ieeg.fif")
    assert read(path).markers == ((0.5, "own"),)
    (tmp_path / "dataset_description.json").write_text("{}")
    (tmp_path / "task-x_ieeg.json").write_text(json.dumps({"PowerLineFrequency": 50}))
    (tmp_path / "task-y_ieeg.json").write_text(json.dumps({"PowerLineFrequency": 60}))
    (folder / "sub-1_channels.tsv").write_text(
        "name\ttype\tstatus\na\tECOG\tbad\nb\tSEEG\tgood\nc\tEMG\tgood\n"
    )
    (folder / "sub-1_task-x_events.tsv").write_text("onset\tduration\ttrial_type\n1.5\t0\tleft\n")
    recording = read(path)
    assert (recording.layout.aside, recording.mains_hz, recording.markers) == ((0, 2), 50, ((1.5, "left"),))


def test_nwb_series_are_scaled_and_aligned(tmp_path):
    nwb = pynwb.NWBFile(
        session_description="", identifier="id", session_start_time=datetime(2024, 1, 1, tzinfo=UTC)
    )
    group = nwb.create_electrode_group("g", "", "M1", nwb.create_device("amp"))
    for _ in range(2):
        nwb.add_electrode(group=group, location="M1")
    counts = np.arange(400, dtype=np.int16).reshape(200, 2)
    region = nwb.create_electrode_table_region([0, 1], "")
    timing = {"timestamps": 10 + np.arange(200) / 100, "conversion": 2e-6, "offset": 1e-3}
    nwb.add_acquisition(pynwb.ecephys.ElectricalSeries(name="ecog", data=counts, electrodes=region, **timing))
    nwb.add_acquisition(
        pynwb.behavior.SpatialSeries(name="hand", data=np.arange(10.0), starting_time=10.5, rate=10.0)
    )
    nwb.add_trial(start_time=11.0, stop_time=12.0)
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb", "w") as io:
        io.write(nwb)
    recording = read(tmp_path / "a.nwb")
    np.testing.assert_allclose(whole(recording) * recording.layout.scale, 2 * counts + 1000)
    np.testing.assert_allclose(recording.movement.times_s, 0.5 + np.arange(10) / 10)
    assert (recording.layout.rate_hz, recording.markers) == (100, ((pytest.approx(1), "trial"),))


def test_info_describes_a_session(tmp_path):
    folder, _ = record_session(tmp_path)
    facts = cli_json("info", folder)
    assert {"name": "neural", "channels": 3, "samples": 100, "rate": 1000}.items() <= facts["streams"][
        0
    ].items()
    assert facts["session"]["closed"] and facts["recording"]["events"] == {"left": 1}
    assert "set aside: count" in cli("info", folder).stdout
    assert "no file or folder" in cli("info", tmp_path / "absent.xdf", status=2).stderr


def test_info_lists_a_file_that_leaves_its_signal_open(tmp_path):
    np.savez(tmp_path / "a.npz", x=np.ones((9, 2)), y=np.ones((9, 3)))
    facts = describe(tmp_path / "a.npz")
    assert [stream["name"] for stream in facts["streams"]] == ["x", "y"]
    assert facts["recording"] is None and "signal.stream" in facts["notes"][0]


COUNTS = np.random.default_rng(0).integers(-500, 500, (200, 6)).astype("<i2")
UNITS = {"C3": "UV", "C4": "mv", "Cz": "nV", "Pz": "\u03bcV", "ECG ECG1": "mV", "X9": "%"}
IN_MICROVOLTS = COUNTS * np.array([1, 1e3, 1e-3, 1, 1e3, 1])


def write_edf(path, units):
    def fields(width, values):
        return b"".join(str(value).encode().ljust(width) for value in values)

    blank, size = [""] * len(units), 256 * (len(units) + 1)
    head = fields(8, [0]) + fields(80, "XX") + fields(8, ["01.01.24", "00.00.00", size]) + fields(44, [""])
    head += fields(8, [1, 2]) + fields(4, [len(units)]) + fields(16, units) + fields(80, blank)
    head += fields(8, [*units.values(), *np.repeat([-999, 999] * 2, len(units))]) + fields(80, blank)
    path.write_bytes(head + fields(8, [200] * len(units)) + fields(32, blank) + COUNTS.T.tobytes())
    return path


def write_brainvision(path, units):
    channels = (f"Ch{at}={name},,1,{unit}" for at, (name, unit) in enumerate(units.items(), 1))
    common = "[Common Infos]\nCodepage=UTF-8\nDataFile=a.eeg"
    path.write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}\nMarkerFile=a.vmrk\n"
        f"DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels={len(units)}\nSamplingInterval=10000\n"
        "[Binary Infos]\nBinaryFormat=INT_16\n[Channel Infos]\n" + "\n".join(channels) + "\n[Comment]\n",
        "utf-8",
    )
    path.with_suffix(".vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}\n[Marker Infos]\n"
        "Mk1=New Segment,,1,1,0\nMk2=Stimulus,S  1,51,1,0\n"
        "Mk3=Stimulus,S  0,61,1,0\nMk4=New Segment,,91,1,0\n"
    )
    COUNTS.tofile(path.with_suffix(".eeg"))
    return path


@pytest.mark.parametrize(("write", "name"), [(write_edf, "a.edf"), (write_brainvision, "a.vhdr")])
def test_each_channels_unit_is_honoured_in_any_spelling(tmp_path, write, name):
    recording = read(write(tmp_path / name, UNITS))
    np.testing.assert_allclose(microvolts(recording), IN_MICROVOLTS, atol=1e-6)
    assert decoded(recording) == ["C3", "C4", "Cz", "Pz"]


def test_a_corrected_rate_moves_the_events_with_their_samples(tmp_path):
    path = write_brainvision(tmp_path / "a.vhdr", UNITS)
    assert read(path).markers == ((0.5, "Stimulus/S  1"),)
    assert read(path, settings(file__rate_hz=200)).markers == ((0.25, "Stimulus/S  1"),)


def test_bids_gives_the_units_that_a_file_lacks_and_any_column_as_events(tmp_path):
    path = write_edf(tmp_path / "sub-1_task-x_eeg.edf", dict.fromkeys(UNITS, ""))
    rows = "".join(f"{name}\tEEG\t{unit}\n" for name, unit in UNITS.items())
    (tmp_path / "sub-1_channels.tsv").write_text(f"name\ttype\tunits\n{rows}", "utf-8")
    (tmp_path / "sub-1_events.tsv").write_text(
        "onset\tvalue\thand\n0.5\t3\tleft\n0.6\t0\tn/a\n1\tn/a\tright\n"
    )
    np.testing.assert_allclose(microvolts(read(path)), IN_MICROVOLTS, atol=1e-6)
    assert read(path).markers == ((0.5, "3"),)
    assert read(path, settings(file__events="hand")).markers == ((0.5, "left"), (1, "right"))


@pytest.mark.slow
def test_info_and_train_say_what_they_took(tmp_path, capsys):
    toy = tuned()
    variables = {
        "rate": samples_of(toy),
        "kin": toy.movement.position,
        "kin_unit": "cm",
        "spare": np.arange(5),
    }
    np.savez(tmp_path / "a.npz", **variables)
    overrides = ["signal.stream=rate", "hand.stream=kin", "file.rate_hz=20"]
    info.command(tmp_path / "a.npz", overrides=overrides)
    described = capsys.readouterr().out
    train.command(
        "binned", [tmp_path / "a.npz"], tmp_path / "m.npz", overrides=[*overrides, "decoder.kind=kalman"]
    )
    line = capsys.readouterr().out.splitlines()[0]
    for words in (
        "channels at 20 Hz with no stated unit, from 'rate'",
        "at 20 Hz in cm, as position from kin",
    ):
        assert words in line and words in described
    assert line.endswith("Events: none. Left out: spare.") and "left out  spare" in described
