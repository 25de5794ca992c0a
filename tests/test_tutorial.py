"""The tutorial's commands, read from its page and run in order in an empty folder."""

import re
from pathlib import Path

import numpy as np
import pytest
import tomli_w

from bci_rt import BciError, load_config
from bci_rt.config.loading import merge
from bci_rt.config.text import read_toml
from tests.node.live import Program, lab
from tests.test_docs import COMMANDS, ROOT, commands_in

TUTORIAL = ROOT / "docs" / "tutorial.md"
SECONDS = {"hand": 11, "rest": 0.1, "assist": 0.1, "brain": 2}
TOP_UP_S = 6
CLEAR_SIGNAL = {
    "step_ms": 20,
    "sim": {"channels": 20, "rate_hz": 500, "snr": 3, "bursts": 0, "high_pass_hz": 0, "offset_uv": 0},
    "signal": {"mains_hz": 50},
    "decoder": {"kind": "kalman"},
    "cursor": {"tune": False, "gain": 1.5},
}
"""With these, a few seconds of calibration give control."""


def shorten(path, rig):
    """Edit the copied settings: seconds for minutes, and streams and ports that no other test has."""
    table = merge(read_toml(path), CLEAR_SIGNAL)
    for key, value in rig.settings.items():
        name, setting = key.split(".")
        table = merge(table, {name: {setting: value}})
    table["lsl"]["markers"] = []
    for block in table["blocks"]:
        block["seconds"] = SECONDS[block["mode"]]
    path.write_text(tomli_w.dumps(table), encoding="utf-8")


class Reader:
    """Types each command, and waits where the page says to. They have no screen, so they open no window."""

    def __init__(self, rig):
        self.rig = rig
        self.simulator = None
        self.checks = []
        self.sessions = []

    def type(self, name, *words):
        if name == "ctl":
            self.wait_for_prompt("accept" if words == ("accept",) else "start")
            in_process(name, *words, "--port", self.rig.port)
            return
        if self.rig.node:
            self.rig.node.result()
        if name == "sim":
            if self.simulator:
                self.simulator.stop()
            self.simulator = self.start(name, *words)
        elif name == "run":
            words = [word for word in words if word not in ("--display", "--console")]
            shorter = ["--top-up", TOP_UP_S] if "--top-up" in words else []
            self.rig.node = self.start(name, *words, *shorter)
            self.sessions.append(self.rig.node)
        elif name in ("doctor", "streams"):  # They use LSL, whose settings a process takes only once.
            self.checks.append(self.start(name, *words))
        else:
            in_process(name, *words)
        if name == "examples":
            shorten(Path("examples/rig.toml"), self.rig)

    def start(self, *words):
        return Program(self.rig.stack, *words, "--json")

    def wait_for_prompt(self, wanted):
        while self.rig.until(self.prompt) != wanted:
            assert self.rig.send("start").ok  # The fit was no better than chance, so calibrate again.

    def prompt(self):
        awaits = self.rig.next_state(lambda state: state.awaits in ("start", "accept")).awaits
        return awaits if self.rig.status().get("awaits") == awaits else None  # The state may be an old one.


def in_process(name, *words):
    COMMANDS[name].main([str(word) for word in words], standalone_mode=False)


@pytest.mark.slow
def test_the_tutorial_leads_to_brain_control_on_two_days(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with lab("tutorial") as rig:
        reader = Reader(rig)
        for command in commands_in(TUTORIAL):
            reader.type(*command)
        doctor, streams = reader.checks
        assert doctor.result(doctor.process.wait())["checks"]  # A busy computer may fail them.
        assert "streams" in streams.result()
        first, second = (session.result() for session in reader.sessions)
        said_on_the_second_day = reader.sessions[1].errors

    steered = [state for state in rig.states if state.mode == "brain" and state.status == "ok"]
    cursor = np.ravel([state.cursor.vel for state in steered if state.intent])
    intended = np.ravel([state.intent.vel for state in steered if state.intent])
    assert np.corrcoef(cursor, intended)[0, 1] > 0.2
    assert second["blocks"][0]["name"] == "top-up"
    assert [day["blocks"][-1]["name"] for day in (first, second)] == ["brain", "brain"]
    assert Path(first["recording"]).name in said_on_the_second_day
    assert "signal.exclude = E20" in said_on_the_second_day
    assert "every state as recorded" in capsys.readouterr().out
    assert "Across days" in Path("P01-report.html").read_text(encoding="utf-8")


def test_the_page_gives_the_blocks_of_its_settings_file():
    shown = re.findall(r"^\| (\w+) \| (\d+) \|", TUTORIAL.read_text(encoding="utf-8"), re.M)
    blocks = load_config(ROOT / "examples" / "rig.toml").blocks
    assert [(name.lower(), int(seconds)) for name, seconds in shown] == [(b.title, b.seconds) for b in blocks]


def test_the_examples_are_copied_and_overwrite_nothing(tmp_path, capsys):
    (tmp_path / "rig.toml").write_text("mine")
    in_process("examples", tmp_path)
    assert (tmp_path / "rig.toml").read_text() == "mine"
    assert f"kept  {tmp_path / 'rig.toml'}" in capsys.readouterr().out
    for name in ("game.py", "node/client.mjs", "node/.npmrc", "onnx_decoder/pyproject.toml"):
        assert (tmp_path / name).read_bytes() == (ROOT / "examples" / name).read_bytes()
    assert not (tmp_path / "node" / "node_modules").exists()


def test_a_file_in_the_examples_way_is_named_before_anything_is_written(tmp_path):
    (tmp_path / "node").touch()
    with pytest.raises(BciError, match="node is not a folder"):
        in_process("examples", tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["node"]
