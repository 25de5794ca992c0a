"""Several amplifiers, spike events and a wrong rate, through real LSL into nodes that run side by side."""

import gc
import sys
from contextlib import ExitStack
from functools import partial

import numpy as np
import pylsl
import pytest
import pyxdf

from bci_rt.config.header import Header
from bci_rt.config.signal import SignalSettings
from bci_rt.config.sources import join_amplifiers
from bci_rt.errors import InputError
from bci_rt.lsl.outlet import Outlet, labelled
from bci_rt.node.recorder import Recorder
from bci_rt.node.run import run_node
from bci_rt.offline.replay import Replay, verified
from bci_rt.settings import load_config
from bci_rt.storage.read import read
from bci_rt.storage.session import open_session
from bci_rt.training.train import train
from bci_rt.wire.client import Client
from tests.node.live import PATIENCE_S, SMALL
from tests.sim.listening import running, simulating, unique_name
from tests.support import WINDOWS, free_port, wait_for

STALL = {"kind": "stall", "at_s": 3, "seconds": 1}
RESTART = {"kind": "restart", "at_s": 6, "seconds": 0.5}
SECONDS = 12
SAMPLES_PER_S = {"joined": 1000, "events": 100, "slow": 200}


def settings(preset, folder, **given):
    own = {"signal.stream": unique_name(), "hand.stream": unique_name(), "publish.port": free_port()}
    own |= {"signal.wait_s": PATIENCE_S, "lsl.markers": [], "record.folder": str(folder)}
    own |= {"blocks": [{"mode": "hand", "seconds": 600}]}
    return load_config(preset, own | given)


def slow_amplifier(name, stop):
    """It states 500 Hz and takes 400, and its counter has eight bits and a step of two."""
    with Outlet(Header(name, "EEG", 2, 500, columns=labelled("E1", "Index"))) as outlet:
        zero, sent = pylsl.local_clock(), 0
        while not stop.wait(0.01):
            counts = np.arange(sent, sent := int((pylsl.local_clock() - zero) * 400))
            if len(counts):
                outlet.push(np.c_[np.sin(counts), 2 * counts % 256].astype(np.float32))


@pytest.fixture(scope="module")
def sessions(tmp_path_factory):
    folder, interval_s = tmp_path_factory.mktemp("sources"), sys.getswitchinterval()
    two = {"signal.stream": [unique_name(), unique_name()], "signal.counter": "counter"}
    configs = {
        "joined": settings("ecog-pursuit", folder, **SMALL, **two, **{"sim.faults": [STALL, RESTART]}),
        "events": settings("utah-events", folder, **{"sim.snr": 3, "sim.faults": [STALL, RESTART]}),
        "slow": settings("binned", folder, **{"signal.counter": "Index", "blocks": []}),
    }
    groups = [[name] for name in configs] if WINDOWS else [configs]  # Wine keeps only one session on time.
    found = {}
    for names in groups:
        found |= side_by_side({name: configs[name] for name in names})
    sys.setswitchinterval(interval_s)
    gc.unfreeze()
    return found


def side_by_side(configs):
    with ExitStack() as stack:
        runs = {}
        for name, config in configs.items():
            slow = partial(slow_amplifier, config.signal.stream)
            stack.enter_context(running(slow) if name == "slow" else simulating(config))
        for name, config in configs.items():
            job = partial(run_node, config, None, stack.enter_context(Recorder()), None)
            runs[name] = stack.enter_context(running(job))
        for name, config in configs.items():
            with Client(port=config.publish.port) as client:

                def is_done(client=client, run=runs[name], samples=SECONDS * SAMPLES_PER_S[name]):
                    return run.done() or getattr(client.latest(0.2), "sample", 0) > samples

                wait_for(is_done, PATIENCE_S)
    return {name: open_session(run.result()["recording"]) for name, run in runs.items()}


def model_of(session):
    quick = load_config("binned", {"decoder.kind": "kalman", "cursor.tune": False})
    config = session.config.model_copy(update={"decoder": quick.decoder, "cursor": quick.cursor})
    return train(config, [read(session.folder)])


def raw(session):
    streams = pyxdf.load_xdf(session.xdf.path, synchronize_clocks=False, dejitter_timestamps=False)[0]
    return {stream["info"]["name"][0]: stream for stream in streams}


def test_joined_amplifiers_are_side_by_side_sample_for_sample(sessions):
    session = sessions["joined"]
    (first, second), streams = session.config.signal.stream, raw(session)
    numbers = streams[f"{first} + {second}"]["time_series"]
    parts = [streams[name]["time_series"][numbers[:, at]] for at, name in enumerate((first, second))]
    assert np.array_equal(session.recording.read(0, len(numbers)), np.hstack(parts))
    stamps = [streams[name]["time_stamps"][numbers[:, at]] for at, name in enumerate((first, second))]
    assert np.mean(abs(stamps[0] - stamps[1]) < 1e-4) > 0.99
    assert session.layout.labels[8:10] == (f"{first}:counter", "E9") and session.layout.aside == (8, 17)


def test_the_amplifier_that_stalls_is_named_and_the_other_is_recorded_meanwhile(sessions):
    session = sessions["joined"]
    first, second = session.config.signal.stream
    details = {state.detail for state in session.states() if state.status == "stale"}
    assert f"No samples come from {second!r}. Check the amplifier and its cable." in details
    assert session.summary["reconnections"] == 1
    counter = raw(session)[first]["time_series"][:, -1]
    assert (np.diff(counter) == 1).all() and len(counter) > session.recording.samples + 1400


def test_spike_events_are_counted_and_their_silence_is_no_stall(sessions):
    session = sessions["events"]
    name, streams = session.config.signal.stream, raw(session)
    counts = session.recording.read(0, session.recording.samples)
    sent = np.bincount(streams[name]["time_series"][:, 0], minlength=96)
    assert (counts.sum(axis=0) <= sent).all() and counts.sum() + session.summary[
        "lost_samples"
    ] > 0.97 * sent.sum()
    silent = np.flatnonzero(np.convolve(counts.sum(axis=1), np.ones(50), "valid") == 0)
    assert "ok" in {state.status for state in session.states() if state.sample - 49 in silent}
    assert any("has gone" in (state.detail or "") for state in session.states())
    assert session.summary["reconnections"] == 1


@pytest.mark.parametrize("name", ["joined", "events"])
def test_such_a_session_replays_exactly_and_trains(sessions, name):
    session = sessions[name]
    assert sum(1 for _ in verified(session, Replay(session).states())) >= 100 * SECONDS
    model, recording = model_of(session), read(session.folder)
    moved = np.isfinite(recording.movement.velocity[:, 0])
    rows = model.pipeline().push(recording.read(0, recording.samples))
    decoded = rows[: len(moved), model.pipeline().columns.index("vel_0")]
    assert np.corrcoef(decoded[moved], recording.movement.velocity[moved, 0])[0, 1] > 0.5


def test_a_wrong_rate_is_named_in_hertz_and_is_no_loss(sessions):
    session = sessions["slow"]
    *_, alarm = (event for event in session.events() if event.kind == "rate")
    assert alarm.level == "alarm" and "not the 500 Hz" in alarm.text and "signal.rate_hz" in alarm.text
    assert session.summary["measured_rate_hz"] == pytest.approx(400, abs=4)
    assert session.summary["lost_samples"] == 0


def test_labels_that_differ_are_kept_and_include_goes_by_the_joined_signal():
    left = Header("A", "EEG", 2, 500, "int16", columns=labelled("C3", "EMG1"), desc={"unit": "mV"})
    right = Header("B", "EEG", 2, 500, columns=labelled("C4", "EMG2"))
    layout = join_amplifiers([left, right], SignalSettings(include=["EMG2"])).layout
    assert (layout.names, layout.aside) == (("C3", "EMG1", "C4", "EMG2"), (1,))
    assert layout.scale == (1000, 1000, 1, 1)


def test_a_counter_that_both_streams_have_renames_no_electrode():
    left = Header("A", "EEG", 2, 500, columns=labelled("E1", "counter"))
    right = Header("B", "EEG", 2, 500, columns=labelled("E2", "counter"))
    layout = join_amplifiers([left, right], SignalSettings()).layout
    assert layout.names == ("E1", "A:counter", "E2", "B:counter")


def test_different_rates_are_refused_by_name():
    with pytest.raises(InputError, match="'A' at 500 Hz, 'B' at 512 Hz"):
        join_amplifiers([Header("A", "EEG", 2, 500), Header("B", "EEG", 2, 512)], SignalSettings())


@pytest.mark.parametrize(
    ("typed", "meant"),
    [('["A", 2]', ("A", "2")), ("[A, B]", ("A", "B")), ('["A"]', "A"), ("[A] x, y", "[A] x, y"), ("7", "7")],
)
def test_streams_as_they_are_typed(typed, meant):
    assert load_config("binned", [f"signal.stream={typed}"]).signal.stream == meant


@pytest.mark.parametrize(
    "setting", ["stream=[]", 'stream=["A", "A"]', "stream=[[1]]", "spike_channels=0", "spike_channels=[9, 1]"]
)
def test_settings_that_name_no_signal(setting):
    with pytest.raises(InputError, match=r"signal\.s.* (takes|names a stream twice)"):
        load_config("binned", [f"signal.{setting}"])


def test_a_model_of_the_events_preset_decodes_through_silence(sessions):
    pipeline = model_of(sessions["events"]).pipeline()
    pipeline.push(sessions["events"].recording.read(0, 200))
    pipeline.push(np.zeros((1000, 96), np.float32))
    assert pipeline.warm
