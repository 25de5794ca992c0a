"""Live sessions with the simulator, of two amplifiers and of spike events. They are never made anew.

Their XDF files are stored compressed. Replay is exact only in the release that recorded them.
"""

import json
import lzma
import shutil
from pathlib import Path

import numpy as np
import pytest
import pyxdf

from bci_rt import load_config, load_model, read, train
from bci_rt.messages.state import WIRE_VERSION
from bci_rt.storage.models import MODEL_VERSION
from bci_rt.storage.session import open_session
from bci_rt.storage.session.format import ABOUT_PATH, SESSION_VERSION

HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def sessions(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    for name in ("joined", "spikes"):
        shutil.copytree(HERE / "v2" / name, folder / name, copy_function=shutil.copyfile)
        packed = (folder / name / "session.xdf.xz").read_bytes()
        (folder / name / "session.xdf").write_bytes(lzma.decompress(packed))
    return {name: open_session(folder / name) for name in ("joined", "spikes")}


def streams_of(session):
    streams = pyxdf.load_xdf(session.xdf.path, synchronize_clocks=False, dejitter_timestamps=False)[0]
    return {stream["info"]["name"][0]: stream["time_series"] for stream in streams}


def signal_of(recording):
    return recording.read(0, recording.samples)


def test_two_amplifiers_open_side_by_side_across_a_restart(sessions):
    streams = streams_of(sessions["joined"])
    left, right = streams["left + right"].T
    recording = read(sessions["joined"].folder)
    expected = np.hstack([streams["left"][left], streams["right"][right]])
    np.testing.assert_array_equal(signal_of(recording), expected)
    assert expected.shape == (5640, 8)
    assert 2000 in [change.sample for change in recording.changes if change.gap]
    assert recording.movement.click.any()


def test_spike_events_open_as_their_counts(sessions):
    streams = streams_of(sessions["spikes"])
    counts = signal_of(read(sessions["spikes"].folder))
    np.testing.assert_array_equal(counts, streams["spikes counts"])
    np.testing.assert_allclose(counts.sum(axis=0), np.bincount(streams["spikes"][:, 0]), rtol=0.1)


@pytest.mark.parametrize(("name", "steps", "hits"), [("joined", 564, 24), ("spikes", 477, 15)])
def test_the_rest_of_a_session_opens_whole(sessions, name, steps, hits):
    session = sessions[name]
    streams = streams_of(session)
    assert session.closed and session.altered() is None
    assert (session.summary["steps"], session.summary["hits"]) == (steps, hits)
    assert len(list(session.states())) == len(streams["bci-rt states"]) >= steps
    assert len(session.events()) == len(streams["bci-rt events"])
    assert len(session.entries()) == len(streams["bci-rt journal"])
    assert session.config.step_ms == 100


@pytest.mark.parametrize("name", ["joined", "spikes"])
def test_a_session_is_decoded_by_its_model_and_trains(sessions, name):
    session = sessions[name]
    recording = read(session.folder)
    pipeline = load_model(session.folder / "models" / "model-001.npz").pipeline()
    decoded = pipeline.push(signal_of(recording))[:, pipeline.columns.index("vel_0")]
    meant = recording.movement.velocity[:, 0]
    known = np.isfinite(meant)
    assert np.corrcoef(decoded[known], meant[known])[0, 1] > 0.7

    kalman = load_config(session.folder / "settings.toml", ["decoder.kind=kalman", "cursor.tune=false"])
    assert train(kalman, recording).above_chance


def test_an_export_keeps_its_sessions_calibration(sessions):
    export, source = read(HERE / "v2" / "spikes-export.npz"), read(sessions["spikes"].folder)
    np.testing.assert_array_equal(signal_of(export), signal_of(source))
    assert export.calibration == source.calibration != ()
    assert export.movement.reach == 1


def test_every_format_version_has_a_stored_example(sessions):
    def versions_to(newest):
        return set(range(1, newest + 1))

    def model_version(path):
        with np.load(path) as arrays:
            return json.loads(arrays["metadata"].tobytes())["version"] if "metadata" in arrays else None

    stored = [open_session(HERE / "v1" / "session"), *sessions.values()]
    headers = [json.loads(session.xdf.info.findtext(ABOUT_PATH)) for session in stored]
    assert {header["version"] for header in headers} == versions_to(SESSION_VERSION)
    assert set(map(model_version, HERE.rglob("*.npz"))) - {None} == versions_to(MODEL_VERSION)
    states = [json.loads(path.read_bytes()) for path in HERE.glob("v*/state.json")]
    assert {state["v"] for state in states} == versions_to(WIRE_VERSION)
