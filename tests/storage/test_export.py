import csv
import json
import tracemalloc
from dataclasses import replace

import mne
import mne_bids
import numpy as np
import pynwb
import pytest

from bci_rt import load_config, train
from bci_rt.errors import BciError, InputError
from bci_rt.offline.decode import write_decoded
from bci_rt.recording import RESTING, Change, Marker
from bci_rt.storage import export as export_module
from bci_rt.storage.export import bundle as bundle_module
from bci_rt.storage.export import export
from bci_rt.storage.export import npz as npz_module
from bci_rt.storage.read import read
from tests.analysis.made import trials
from tests.storage.files import microvolts, record_session, settings, whole
from tests.support import cli, cli_json
from tests.toy import samples_of, tuned, with_samples

NAMES = {"npz": "a.npz", "csv": "a.csv", "fif": "a_raw.fif", "nwb": "a.nwb", "bids": "a"}


@pytest.fixture
def session(tmp_path):
    folder, raw = record_session(tmp_path / "sessions")
    return folder, raw * [0.25, 0.5, 1]


def exported(source, to, folder):
    export(source, to, out := folder / NAMES[to])
    return next(out.rglob("*.vhdr")) if to == "bids" else out


@pytest.mark.slow
@pytest.mark.parametrize("to", NAMES)
def test_a_session_reads_back_from_every_format(session, tmp_path, to):
    recording = read(exported(session[0], to, tmp_path))
    layout, movement = recording.layout, recording.movement
    np.testing.assert_allclose((whole(recording) * (layout.scale or 1))[:, :3], session[1], rtol=1e-6)
    decoded = [name for at, name in enumerate(layout.names) if at not in layout.aside]
    assert decoded == ["a", r"\xe9'<" if to == "fif" else "é'<"]
    assert layout.rate_hz == 1000 and (pytest.approx(0.04), "left") in recording.markers
    velocity = np.interp([0.029, 0.034, 0.08], movement.times_s, movement.velocity[:, 1])
    np.testing.assert_allclose(velocity, [0.5, 0.625, np.nan], rtol=1e-6)


@pytest.mark.parametrize("to", NAMES)
def test_an_array_recording_survives_two_exports(tmp_path, to):
    rng = np.random.default_rng(0)
    neural, position = rng.poisson(3, (300, 4)).astype(np.uint8), rng.normal(size=(300, 2))
    np.savez(tmp_path / "in.npz", neural=neural, neural_rate=1 / 0.07, position=position)
    export(exported(tmp_path / "in.npz", to, tmp_path), "npz", tmp_path / "out.npz")
    with np.load(tmp_path / "out.npz") as out:
        np.testing.assert_allclose(out["neural"], neural, rtol=1e-6)
        np.testing.assert_allclose(out["position"], position, atol=1e-4)
        assert out["neural_rate"] == pytest.approx(1 / 0.07)


def test_csv_holds_output_without_looking_ahead_and_notes_as_text(session, tmp_path):
    with exported(session[0], "csv", tmp_path).open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [rows[at]["decoded_vel_0"] for at in (68, 69, 78, 79)] == ["", "0.75", "0.75", "0.875"]
    assert rows[30]["note"] == 'marker: grün | note: =HYPERLINK("x","<b>é</b>") +1'


@pytest.mark.parametrize("to", ["csv", "bids"])
def test_no_name_or_label_becomes_a_formula(tmp_path, to):
    labels = {
        "channel_names": ["=A1", "@b"],
        "event_times": [0.1, 0.2, 0.3],
        "event_labels": ["+x", "\t=1", "-1"],
    }
    np.savez(tmp_path / "in.npz", neural=np.ones((50, 2)), neural_rate=100, **labels)
    export(tmp_path / "in.npz", to, tmp_path / NAMES[to])
    tables = [path for path in tmp_path.rglob("*") if path.suffix in (".csv", ".tsv")]
    cells = {
        cell
        for path in tables
        for line in path.read_text().splitlines()
        for cell in line.replace("\t", ",").split(",")
    }
    assert {"'=A1", "'+x", "'=1", "-1"} <= cells
    assert not [cell for cell in cells if cell.startswith(("=", "+", "@"))]


def test_fif_is_in_volts_for_mne(session, tmp_path):
    raw = mne.io.read_raw_fif(exported(session[0], "fif", tmp_path), verbose="error")
    np.testing.assert_allclose(raw.get_data("ecog").T, session[1][:, :2] * 1e-6, rtol=1e-6)
    assert raw.get_data("decoded_speed")[0, -1] == 2
    assert any("HYPERLINK" in text for text in raw.annotations.description)


def test_bids_passes_the_reader_of_mne_bids(session, tmp_path):
    path = mne_bids.get_bids_path_from_fname(exported(session[0], "bids", tmp_path))
    raw = mne_bids.read_raw_bids(path, verbose="error")
    assert path.datatype == "ieeg" and "left" in raw.annotations.description
    np.testing.assert_allclose(raw.get_data("ecog").T, session[1][:, :2] * 1e-6, rtol=1e-6)
    assert raw.get_data("decoded_speed")[0, -1] == 2


@pytest.mark.slow
def test_nwb_passes_the_validator_of_pynwb(session, tmp_path):
    path = exported(session[0], "nwb", tmp_path)
    assert not pynwb.validate(path=str(path))
    with pynwb.NWBHDF5IO(path) as io:
        nwb = io.read()
        np.testing.assert_allclose(nwb.acquisition["neural"].get_data_in_units(), session[1] * 1e-6)
        assert nwb.processing["behavior"]["decoded_vel"].data[-1].tolist() == [9 / 8, -1]
        assert list(nwb.intervals["log"]["kind"][:]) == ["marker", "note"]
        assert nwb.subject.subject_id and (nwb.subject.age, nwb.subject.sex) == ("P0D/", "U")
        assert nwb.processing["behavior"]["Position"]["position"].unit == "n.a."


def test_out_may_be_a_folder(session, tmp_path):
    (empty := tmp_path / "empty").mkdir()
    export(session[0], "bids", empty)
    assert (empty / "dataset_description.json").is_file()
    assert export(session[0], "csv", tmp_path)["out"] == str(tmp_path / f"{session[0].name}.csv")


def test_a_failed_export_leaves_nothing_behind(session, tmp_path, monkeypatch):
    def fill_the_disk(bundle, path):
        path.write_bytes(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(npz_module, "write", fill_the_disk)
    with pytest.raises(BciError, match="No space left"):
        export(session[0], "npz", tmp_path / "a.npz")
    with pytest.raises(InputError, match="Choose from: bids"):
        export(session[0], "xlsx")
    assert [path.name for path in tmp_path.iterdir()] == ["sessions"]


def test_the_command_names_its_output_and_never_overwrites(session, tmp_path):
    written = cli_json("export", session[0], "--to", "NPZ", cwd=tmp_path)
    assert written["out"] == f"{session[0].name}.npz" and (tmp_path / written["out"]).is_file()
    assert "never overwritten" in cli("export", session[0], "--to", "npz", cwd=tmp_path, status=2).stderr


@pytest.mark.parametrize("to", NAMES)
def test_twelve_named_axes_survive_an_export(tmp_path, to):
    rng, names = np.random.default_rng(0), tuple(f"joint {axis}, left hand" for axis in range(12))
    position, velocity = rng.normal(size=(2, 100, 12))
    movement = {"position": position, "velocity": velocity, "axis_names": names}
    np.savez(tmp_path / "in.npz", neural=rng.normal(size=(100, 4)), neural_rate=20, **movement)
    recording = read(exported(tmp_path / "in.npz", to, tmp_path))
    assert recording.movement.names == names
    assert recording.layout.channels - len(recording.layout.aside) == 4
    np.testing.assert_allclose(recording.movement.position, position, atol=1e-4)
    np.testing.assert_allclose(recording.movement.velocity, velocity, atol=1e-4)


def exported_as_a_session(recording, to, folder, monkeypatch):
    """A session's recording, with a log, need not be rehearsed to be exported."""
    gathered = bundle_module.gather
    np.savez(folder / "in.npz", neural=np.ones((9, 2)), neural_rate=20)
    monkeypatch.setattr(bundle_module, "recording_of", lambda *_: recording)
    log = [bundle_module.LogLine(time_s, "block_start", "Block 1.") for time_s in (0.0, 1.0)]
    monkeypatch.setattr(export_module, "gather", lambda *given: replace(gathered(*given), log=log))
    return read(exported(folder / "in.npz", to, folder))


def with_history(recording):
    changes = Change(0, activity=RESTING), Change(60, excluded=frozenset([1])), Change(500, gap=True)
    spans = {
        "calibration": (range(100, 700), range(800, recording.samples - 200)),
        "discarded": (range(700, 800),),
    }
    return replace(recording, changes=changes, **spans)


@pytest.fixture(scope="module")
def steered():
    toy = tuned()
    click = np.arange(len(toy.movement.times_s)) % 50 < 8
    neural = samples_of(toy) + 3.0 * click[:, None] * (np.arange(toy.layout.channels) == 0)
    movement = replace(toy.movement, click=click, reach=1.0, names=("across", "up"))
    recording = with_history(replace(with_samples(toy, neural), movement=movement))
    return recording, train(settings(decoder__kind="kalman", cursor__tune=False), recording)


@pytest.mark.parametrize("to", NAMES)
def test_an_export_trains_as_its_source_does(steered, tmp_path, monkeypatch, to):
    source, model = steered
    recording = exported_as_a_session(source, to, tmp_path, monkeypatch)
    for part in ("calibration", "discarded", "changes", "markers", "notes"):
        assert getattr(recording, part) == getattr(source, part)
    np.testing.assert_array_equal(recording.movement.click, source.movement.click)
    again = train(settings(decoder__kind="kalman", cursor__tune=False), recording)
    assert again.axes == model.axes and again.click
    for name, weights in model.weights.items():
        np.testing.assert_allclose(again.weights[name], weights, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("to", NAMES)
def test_only_the_cues_come_back_as_events_and_as_they_were(tmp_path, monkeypatch, to):
    markers = tuple(Marker(at / 2, label) for at, label in enumerate(["0", "=left", "0", "é: x", "0"], 1))
    source = replace(tuned(), movement=None, markers=markers)
    assert exported_as_a_session(source, to, tmp_path, monkeypatch).markers == tuple(
        (pytest.approx(time_s), label) for time_s, label in markers
    )


def test_an_export_that_was_cut_since_says_what_it_has_lost(steered, tmp_path, monkeypatch):
    exported_as_a_session(steered[0], "csv", tmp_path, monkeypatch)
    (tmp_path / "b.csv").write_text("\n".join((tmp_path / "a.csv").read_text().splitlines()[:300]))
    recording = read(tmp_path / "b.csv")
    assert recording.calibration is None and "changed since it was exported" in recording.notes[0]


@pytest.mark.parametrize(
    ("variables", "given", "types"),
    [
        ({"channel_names": ["C3", "Cz", "EMG arm", "VEOG"]}, None, ["eeg", "eeg", "emg", "eog"]),
        (
            {"channel_names": ["ECOG_1", "LFP1", "b", "c"], "channel_types": ["", "", "dbs", "ecg"]},
            None,
            ["ecog", "seeg", "dbs", "ecg"],
        ),
        ({"neural_rate": 20, "aside": [3]}, None, ["misc"] * 4),
        ({"aside": [3]}, "seeg", ["seeg", "seeg", "seeg", "misc"]),
    ],
)
@pytest.mark.parametrize("to", ["fif", "bids"])
def test_channels_are_called_what_they_are(tmp_path, to, variables, given, types):
    neural = np.random.default_rng(0).normal(0, 20, (50, 4))
    np.savez(tmp_path / "in.npz", **{"neural": neural, "neural_rate": 500} | variables)
    export(tmp_path / "in.npz", to, tmp_path / NAMES[to], settings(file__type=given))
    if to == "bids":
        (path,) = tmp_path.rglob("*.vhdr")
        raw = mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(path), verbose="error")
        about = json.loads(path.with_suffix(".json").read_text())
        assert (about["Manufacturer"], about["RecordingDuration"]) == ("n/a", raw.times[-1])
        assert path.parent.name == ("eeg" if "eeg" in types else "ieeg")
    else:
        raw = mne.io.read_raw_fif(path := tmp_path / NAMES[to], verbose="error")
    assert raw.get_channel_types() == types
    np.testing.assert_allclose(
        raw.get_data().T, neural * np.where(np.array(types) == "misc", 1, 1e-6), rtol=1e-6
    )
    assert read(path).layout.aside == read(tmp_path / "in.npz").layout.aside


@pytest.mark.parametrize("to", ["csv", "npz"])
def test_a_unit_in_a_name_is_not_applied_twice(tmp_path, to):
    (tmp_path / "in.csv").write_text("t,C3 (mV),C4\n0,1,5\n0.01,-2,6\n")
    assert microvolts(read(exported(tmp_path / "in.csv", to, tmp_path))).tolist() == [[1000, 5], [-2000, 6]]


def test_bids_is_written_in_pieces(tmp_path):
    np.savez(tmp_path / "in.npz", neural=np.ones((2**18, 16), np.int16), neural_rate=1000)
    tracemalloc.start()
    export(tmp_path / "in.npz", "bids", tmp_path / "a")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert next(tmp_path.rglob("*.eeg")).stat().st_size == 2**24 > peak


def test_a_decoded_label_is_no_formula(tmp_path):
    made = trials(0)
    recording = replace(made, markers=tuple(Marker(time_s, f"={label}") for time_s, label in made.markers))
    model = train(load_config("binned-direction", ["decoder.kind=lda"]), recording)
    write_decoded(model, model.pipeline(), recording, tmp_path / "a.csv", lambda *_: None)
    labels = {line.split(",")[1] for line in (tmp_path / "a.csv").read_text().splitlines()[1:]}
    assert labels - {""} == {f"'{label}" for label in model.classes}


def test_a_sessions_subject_is_the_exports(session, tmp_path):
    (session[0] / "settings.toml").write_text('[record]\nsubject = "P-07"')
    assert exported(session[0], "bids", tmp_path).name.startswith("sub-P07_")
