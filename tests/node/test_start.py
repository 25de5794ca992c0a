"""What stops a session from starting, and what `streams` says."""

import shlex
import threading

import pytest

from bci_rt.config.header import Header
from bci_rt.errors import InputError
from bci_rt.lsl.outlet import Outlet, labelled
from bci_rt.node.recorder import Recorder
from bci_rt.node.run import run_node
from bci_rt.settings import load_config
from tests.node.live import lab
from tests.sim.listening import unique_name
from tests.support import cli, cli_json, free_port


def refusal(name, model=None, recorder=None, **settings):
    own = {"signal.stream": name, "publish.port": free_port(), "signal.wait_s": 60, "task.kind": "none"}
    config = load_config("ecog-pursuit", own | {key.replace("__", "."): v for key, v in settings.items()})
    with pytest.raises(InputError) as raised:
        run_node(config, model, recorder, 0.1, threading.Event())
    return str(raised.value)


def amplifier(name, channels=16, rate_hz=1000, source_id=""):
    return Outlet(Header(name, "EEG", channels, rate_hz, "float32", source_id))


@pytest.mark.slow
def test_a_missing_stream_lists_what_was_seen():
    with amplifier(other := f"-{unique_name()}"):
        message = refusal("absent", signal__wait_s=1.5)
    assert all(part in message for part in ("'absent'", other, 'lsl.scope = "lab"'))


@pytest.mark.slow
def test_two_streams_of_one_name_are_both_listed():
    with amplifier(name := unique_name(), source_id="left"), amplifier(name, source_id="right"):
        message = refusal(name)
    assert all(part in message for part in ("2 streams", "'left'", "'right'", "signal.stream"))


@pytest.mark.parametrize(("shape", "named"), [({"channels": 12}, "12"), ({"rate_hz": 2000}, "2000")])
def test_a_stream_that_does_not_suit_the_model(model, shape, named):
    with amplifier(name := unique_name(), **shape):
        assert named in refusal(name, model)


def test_a_band_above_nyquist():
    with amplifier(name := unique_name(), rate_hz=250):
        assert "Nyquist" in refusal(name)


def test_a_folder_that_cannot_be_recorded_in(tmp_path):
    (tmp_path / "file").touch()
    with amplifier(name := unique_name()), Recorder() as recorder:
        assert "Cannot record" in refusal(name, recorder=recorder, record__folder=str(tmp_path / "file"))


@pytest.mark.slow
def test_sigterm_while_waiting_ends_with_a_summary(tmp_path):
    with lab() as rig:
        rig.run("--record", tmp_path)
        rig.next_state(lambda state: state.status == "waiting")
        summary = rig.node.stop()
    assert (summary["steps"], summary["recording"]) == (0, None) and not list(tmp_path.iterdir())


@pytest.mark.slow
def test_streams_suggests_a_profile():
    axes = labelled("LeftX", "LeftY", "RightX", "RightY", "L2", "R2")
    with Outlet(Header(name := unique_name(), "HID", 6, 60, "double64", columns=axes)):
        (found,) = [stream for stream in cli_json("streams")["streams"] if stream["name"] == name]
    assert (found["role"], found["profile"], found["channels"], found["rate"]) == ("hand", "gamepad", 6, 60)


@pytest.mark.slow
def test_streams_gives_the_options_that_choose_each():
    tag = unique_name()
    names = [f"{tag} amp", f"[{tag}] Bob's $amp"]
    with amplifier(names[0]), amplifier(names[1]):
        lines = [line for line in cli("streams").stdout.splitlines() if line.startswith("For ")]
    options = [shlex.split(line[line.index("--set") :]) for line in lines if tag in line]
    assert {load_config("binned", words[1::2]).signal.stream for words in options} == set(names)
