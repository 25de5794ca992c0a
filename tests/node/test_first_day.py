"""A live session that waits for its windows and its operator."""

from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from bci_rt.offline.replay import Replay, verified
from bci_rt.storage.session import open_session
from bci_rt.system import quote
from tests.node.live import gone, lab
from tests.support import wait_for


def test_a_window_that_fails_holds_the_session_and_the_console_outlasts_it(model, tmp_path, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    with lab() as rig:
        rig.start("sim")
        rig.run("--model", model, "--record", tmp_path, "--screen", 7, "--console")
        problem = rig.event("windows").text
        if "Qt " in problem:
            pytest.skip(problem)
        assert problem.startswith("The subject's window could not open")
        rig.next_state(lambda state: state.awaits == "start")
        assert not any(state.status == "ok" for state in rig.states)
        consoles = rig.node.children(" console ")
        rig.stack.callback(lambda: [end(console) for console in consoles])

        assert not rig.send("acknowledge", text="no such alarm").ok
        assert rig.send("acknowledge", text="window").ok
        assert "could not open" in rig.status()["acknowledged"][0]
        assert rig.send("start").ok
        rig.next_state(lambda state: state.status == "ok" and state.mode == "brain")

        # It began with a model, and so with no use for the hand.
        assert rig.send("calibrate", seconds=1).ok
        rig.next_state(lambda state: state.mode == "hand" and state.status == "ok" and all(state.cursor.vel))
        rig.until(lambda: rig.status()["fit"])
        assert "gives no model" in rig.send("stop").message
        summary = rig.node.result()
        assert Path(summary["model_path"]) == Path(summary["recording"], "models", "model-001.npz")
        words = wait_for(lambda: next((event.text for event in rig.events if event.kind == "summary"), None))
        settings = quote(str(Path(summary["recording"], "settings.toml")))
        assert "fit was cancelled" in words and f"bci-rt train {settings}" in words
        assert "There is no screen 7" in rig.node.errors
        assert consoles and not gone(consoles)
    session = open_session(summary["recording"])
    assert sum(1 for _ in verified(session, Replay(session).states())) == summary["steps"]


def end(process):
    with suppress(psutil.Error):
        process.kill()
