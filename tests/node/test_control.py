"""One node, with its operator, its console and some careless clients."""

import json
import re
import signal

import pytest
import pyxdf
import zmq

from bci_rt.config.header import Header
from bci_rt.lsl.outlet import Outlet
from bci_rt.messages.monitor import Channels, Health, Signals, Spectrum
from tests.node.live import lab, replays_exactly
from tests.sim.listening import listen, unique_name
from tests.support import cli, cli_json, interpreter, interrupt


@pytest.fixture(scope="module")
def rig(model, tmp_path_factory):
    names = {"signal__stream": f"O'Neill's \"é\" {unique_name()}", "lsl__markers": unique_name()}
    with lab(publish__lsl="true", realtime__cpu=4095, **names) as rig:
        rig.run("--model", model, "--record", tmp_path_factory.mktemp("control"), traced=True)
        rig.next_state(lambda state: state.status == "waiting")
        rig.early = rig.send("status"), rig.send("pause")
        rig.start("sim")
        rig.next_state()
        yield rig


@pytest.fixture
def context():
    context = zmq.Context()
    yield context
    context.destroy(linger=0)


def test_it_answers_before_its_streams_are_found(rig):
    status, pause = rig.early
    assert (status.ok, status.data["status"], pause.ok) == (True, "waiting", False)


def test_pinning_falls_back_with_a_message(rig):
    assert "cannot be pinned to processor 4095" in rig.node.errors


def test_ctl_pauses_resumes_and_reports(rig):
    assert "Paused" in cli("ctl", "pause", "--port", rig.port).stdout
    rig.next_state(lambda state: state.status == "paused")
    assert cli_json("ctl", "status", "--port", rig.port)["data"]["paused"]
    words = cli("ctl", "status", "--port", rig.port).stdout
    assert "paused: yes" in words and "budget_ms 10," in words
    assert rig.send("resume").ok
    rig.next_state()
    assert "no calibration data" in cli("ctl", "train", "--port", rig.port, status=1).stderr


def test_a_model_is_loaded_and_reverted_and_a_bad_one_refused(rig, model, tmp_path):
    (tmp_path / "bad.npz").write_bytes(b"no model")
    refusal = rig.send("load", path=str(tmp_path / "bad.npz"))
    assert not refusal.ok and "not a bci-rt model" in refusal.message
    assert rig.send("load", path=str(model)).ok
    rig.until(lambda: rig.send("revert").ok)
    rig.next_state()


def test_the_console_is_fed_every_topic(rig):
    assert rig.send("exclude", channel=3).ok
    seen = {}

    def complete():
        seen.update({type(message): message for message in rig.client.monitor()})
        return {Health, Channels, Signals, Spectrum} <= seen.keys() and any(seen[Channels].rms)

    rig.until(complete)
    channels, spectrum, signals = seen[Channels], seen[Spectrum], seen[Signals]
    assert channels.quality[3] == "excluded"
    assert sorted(channels.grid) == [(row, column) for row in range(4) for column in range(4)]
    assert len(signals.low) == len(signals.high) > 0 and len(signals.low[0]) == len(signals.names)
    assert spectrum.power_db[0] > spectrum.power_db[-1] + 10
    assert seen[Health].rate_hz == 1000 and seen[Health].recorded_bytes > 0


@pytest.mark.parametrize(
    "frames",
    [[b"\xff\x00"], [b""], [b"[]"], [b'{"cmd": "gain", "value": -1}'], [b"x" * 100_000], [b"{}", b"{}"]],
    ids=["binary", "empty", "list", "range", "oversized", "frames"],
)
def test_a_malformed_command_gets_an_error(rig, context, frames):
    with context.socket(zmq.REQ) as socket:
        socket.connect(f"tcp://127.0.0.1:{rig.port + 2}")
        socket.send_multipart(frames)
        assert socket.poll(60_000)
        assert json.loads(socket.recv())["ok"] is False
    assert rig.status()["gain"] > 0


def test_clients_that_never_read_or_vanish_leave_the_loop_alone(rig, context):
    deaf, rude = context.socket(zmq.SUB), context.socket(zmq.DEALER)
    deaf.rcvhwm = rude.rcvhwm = 1
    deaf.rcvbuf = rude.rcvbuf = 1024
    deaf.subscribe(b"")
    deaf.connect(f"tcp://127.0.0.1:{rig.port}")
    rude.connect(f"tcp://127.0.0.1:{rig.port + 2}")
    for _ in range(500):
        rude.send(b'{"cmd": "status"}')
    rude.send(b" " * 2_000_000)
    first = rig.next_state()
    last = rig.next_state(lambda state: state.status == "ok" and state.sample > first.sample + 1000)
    for socket in (deaf, rude):
        socket.close(linger=0)
    numbers = [state.seq for state in rig.states if first.seq <= state.seq <= last.seq]
    assert numbers == list(range(first.seq, last.seq + 1))
    assert rig.send("status").ok


def test_states_and_events_also_go_out_over_lsl(rig):
    run = rig.states[-1].run
    states, events = (
        listen(name, lambda info: info.source_id().endswith(run))
        for name in ("bci-rt-states", "bci-rt-events")
    )
    rig.send("note", text="over LSL")
    assert json.loads(states.take(1)[0][0][0])["run"] == run
    rig.until(lambda: "over LSL" in events.take(1)[0][0][0])


def test_a_second_node_on_the_same_port_is_refused(rig):
    second = rig.start("run", "--no-record")
    second.result(status=2)
    assert f"Port {rig.port} is in use" in second.errors


def test_a_node_that_was_held_up_catches_up_as_stale(rig):
    process = interpreter(rig.node.process)
    before = rig.next_state()
    process.suspend()
    try:
        listen(rig.settings["hand.stream"]).take(100)
    finally:
        process.resume()
    rig.next_state(lambda state: state.status == "ok" and state.sample > before.sample + 1500)
    old = [state for state in rig.states if state.seq > before.seq and state.t_sent - state.t_sample > 0.5]
    # The state that was being sent at that very moment cannot be helped.
    assert len(old) > 10 and sum(state.status == "ok" for state in old) <= 1


def test_it_loads_no_slow_library_and_nothing_at_all_once_it_runs(rig):
    """Each of these would add up to a second to the start, and any import would hold up a step."""
    assert rig.send("adapt", enabled=True).ok
    rig.next_state()
    slow = re.compile(
        r"scipy\.(?!linalg|version|_)|sklearn|mne|matplotlib|joblib|PySide6|bci_rt\.(sim|analysis)"
    )
    assert "numba" in rig.node.imports()
    assert list(filter(slow.match, rig.node.imports())) == []
    assert rig.node.imports(after="Recording in") == []


def test_ctrl_c_ends_with_a_summary_and_a_recording_that_pyxdf_opens(rig):
    name = rig.settings["lsl.markers"]
    with Outlet(Header(name, "Markers", 1, 0, "string")) as markers:
        rig.event("stream", name)
        markers.push([["go é"]])
        start = rig.next_state()
        rig.next_state(lambda state: state.sample > start.sample + 500)
        interrupt(rig.node.process, signal.SIGINT)
        summary = rig.node.result()
    assert summary["steps"] == summary["samples"] // 10 and summary["lost_samples"] == 0
    streams, _ = pyxdf.load_xdf(f"{summary['recording']}/session.xdf")
    by_name = {stream["info"]["name"][0]: stream for stream in streams}
    assert by_name[name]["time_series"] == [["go é"]]
    assert by_name[rig.settings["signal.stream"]]["time_series"].shape == (summary["samples"], 16)
    assert by_name[rig.settings["signal.stream"]]["clock_times"]
    assert len(by_name[rig.settings["hand.stream"]]["time_series"]) > 100
    assert replays_exactly(summary["recording"])
