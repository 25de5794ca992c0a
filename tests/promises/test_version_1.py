"""A simulated session, its model and a state of format version 1. These files are never made anew."""

import json
from pathlib import Path

import msgspec
import numpy as np
import pyxdf

from bci_rt import State, load_config, load_model, read, train
from bci_rt.storage.session import open_session

FOLDER = Path(__file__).with_name("v1")
SESSION, MODEL = FOLDER / "session", FOLDER / "session" / "models" / "model-001.npz"


def test_the_session_opens_whole():
    session, recording = open_session(SESSION), read(SESSION)
    streams = {stream["info"]["name"][0]: stream for stream in pyxdf.load_xdf(SESSION / "session.xdf")[0]}
    (neural,) = (s["time_series"] for s in streams.values() if s["info"]["channel_count"] == ["8"])
    np.testing.assert_array_equal(recording.read(0, recording.samples), neural)
    assert session.altered() is None
    assert [state.sample for state in session.states()] == list(range(10, len(neural) + 1, 10))
    assert {"block_start", "model", "finished"} <= {event.kind for event in session.events()}
    assert {"Hand", "Install"} <= {type(entry.input).__name__ for entry in session.entries()}
    assert session.config == load_config(SESSION / "settings.toml")
    assert train(session.config, recording).above_chance


def test_the_model_decodes_as_it_did():
    recording = read(SESSION)
    rows = load_model(MODEL).pipeline().push(recording.read(0, recording.samples))
    np.testing.assert_allclose(rows, np.loadtxt(FOLDER / "decoded.csv", delimiter=",", skiprows=1), atol=1e-6)


def test_the_state_keeps_every_field():
    def kept(old, new):
        return (
            all(kept(value, new[key]) for key, value in old.items()) if isinstance(old, dict) else old == new
        )

    frame = (FOLDER / "state.json").read_bytes()
    assert kept(json.loads(frame), json.loads(msgspec.json.encode(msgspec.json.decode(frame, type=State))))
