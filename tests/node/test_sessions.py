"""Whole sessions against the simulator, and real recordings played into the node."""

import csv
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import zmq

from bci_rt.settings import load_config
from bci_rt.sim.calibration import record
from bci_rt.storage.models import save_model
from bci_rt.storage.read import read
from bci_rt.training.train import train
from tests.node.live import Program, faults, gone, lab, replays_exactly
from tests.support import WINDOWS, cli, wait_for
from tests.toy import untuned

PROTOCOL = '[{mode="hand",seconds=15},{mode="assist",seconds=1},{mode="brain"}]'
# Small, clear signals, so that a short calibration will do. The features, decoder and task are as shipped.
PRESETS = {
    "ecog-circle": ({"sim.channels": 16, "sim.snr": 3}, 40),
    "ecog-driving": ({"sim.channels": 16, "sim.snr": 3}, 40),
    "utah-spikes": ({"sim.channels": 16, "sim.snr": 3}, 25),
    "utah-direction": ({"sim.channels": 32, "sim.snr": 3}, 200),
    "eeg-imagery": ({"sim.snr": 3}, 150),
}


def from_nothing(folder):
    """Calibration through a loss of the hand, a trainer that dies, a second fit, and brain control."""
    with lab(blocks=PROTOCOL, sim__faults=faults(("hand_loss", 3, 1))) as rig:
        rig.start("sim")
        rig.run("--record", folder, traced=True)
        trainer = rig.until(lambda: rig.node.children("trainer"))[0]
        trainer.suspend()  # It starts during the block, and is to die during the fit.
        rig.event("train")
        rig.status()
        trainer.kill()
        assert "The trainer died" in rig.event("training_failed").text
        rig.next_state(lambda state: state.mode == "hand")
        waiting = rig.until(lambda: rig.node.children("trainer"))
        waiting[0].kill()  # One that dies before it is needed costs nothing.
        rig.until(lambda: gone(waiting))
        assert rig.send("next").ok
        rig.next_state(lambda state: state.mode == "brain")
        start = rig.states[-1].task.hits
        rig.next_state(lambda state: state.task.hits > start)
        children = rig.node.children()
        assert rig.node.imports(after="Recording in") == []
        assert rig.send("stop").ok
        return rig.node.result(), rig.states, gone(children)


def with_a_model(preset, folder):
    settings, calibration_s = PRESETS[preset]
    config = load_config(preset, settings)
    save_model(train(config, [record(config, calibration_s, 1)]), folder / "model.npz")
    with lab(preset, **settings) as rig:
        rig.start("sim")
        rig.run("--model", folder / "model.npz", "--record", folder)
        rig.next_state(lambda state: state.task.hits)
        return rig.node.stop()


@pytest.fixture(scope="module")
def sessions(tmp_path_factory):
    """They spend most of their time waiting for samples, so three run at once. Wine carries only one."""
    with ThreadPoolExecutor(1 if WINDOWS else 3) as pool:
        running = {"from nothing": pool.submit(from_nothing, tmp_path_factory.mktemp("session"))}
        return running | {
            name: pool.submit(with_a_model, name, tmp_path_factory.mktemp(name)) for name in PRESETS
        }


def test_one_command_goes_from_nothing_to_brain_control_and_replays(sessions):
    summary, _, no_child_left = sessions["from nothing"].result()
    assert [block["mode"] for block in summary["blocks"]] == ["hand", "hand", "assist", "brain"]
    assert summary["brain_hits"] >= 1 and summary["lost_samples"] == 0 and no_child_left
    assert replays_exactly(summary["recording"])


def test_calibration_pauses_while_the_hand_is_gone(sessions):
    _, states, _ = sessions["from nothing"].result()
    without = [state for state in states if 3500 < state.sample < 3900]
    assert without and not any(state.status == "ok" or state.block.calibrating for state in without)
    assert len({state.block.elapsed_s for state in without}) == 1


@pytest.mark.parametrize("preset", PRESETS)
def test_each_closed_loop_preset_scores_live_and_replays(sessions, preset):
    summary = sessions[preset].result()
    assert summary["brain_hits"] >= 1 and replays_exactly(summary["recording"])


@pytest.mark.parametrize(("name", "preset"), [("hand42", "binned"), ("hybrid-ecog", "ecog-pursuit")])
def test_a_plain_subscriber_receives_what_decode_writes(data, tmp_path, name, preset):
    model, test, table = tmp_path / "model.npz", data / name / "test.npz", tmp_path / "decoded.csv"
    config = untuned(preset, {"decoder.kind": "kalman"})
    save_model(train(config, [read(data / name / "train.npz", config)]), model)
    cli("decode", model, test, "--out", table)
    with table.open() as file:
        written = list(csv.DictReader(file))

    received = {}
    with lab(preset, task__kind="none") as rig, zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.rcvhwm = 0
        socket.subscribe(b"")
        socket.connect(f"tcp://127.0.0.1:{rig.port}")
        rig.run("--model", model, "--no-record")
        rig.until(lambda: socket.poll(100))
        speed = 4 if WINDOWS else 20  # Wine's sockets carry far fewer messages a second.
        Program(
            rig.stack, "play", test, "--stream", rig.settings["signal.stream"], "--speed", speed, "--loop"
        )
        last = int(written[-1]["sample"])

        def all_in():
            while socket.poll(0):
                state = json.loads(socket.recv())
                received.setdefault(state["sample"], state["decoded"])
                if state["sample"] >= last:
                    return True
            return False

        rig.until(all_in)
        assert rig.node.stop()["recording"] is None

    for row in written:
        decoded = received[int(row.pop("sample"))]
        values = [*decoded["pos"], *decoded["vel"], decoded["speed"]]
        np.testing.assert_allclose(values, [float(cell) for cell in row.values()], rtol=1e-6, atol=1e-9)


@pytest.mark.slow
def test_no_record_trains_from_a_temporary_folder_that_even_a_kill_removes(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    with lab(record__folder=tmp_path / "kept") as rig:
        rig.start("sim")
        rig.run("--no-record")
        rig.next_state()
        assert rig.status()["recording"] is None and list(tmp_path.glob("*/*/session.xdf"))
        rig.node.process.kill()
        assert wait_for(lambda: not list(tmp_path.iterdir()))
