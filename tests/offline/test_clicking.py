"""A session from calibration to clicking on the grid."""

import pytest

from bci_rt import load_config
from bci_rt.offline.rehearse import rehearse
from bci_rt.offline.replay import Replay, verified
from bci_rt.storage.session import open_session
from tests.node.live import lab
from tests.sessions import SMALL


@pytest.mark.slow
@pytest.mark.parametrize("calibrate", ["cue", "button", "none"])
def test_it_selects_by_click_or_else_by_dwell_and_replays(tmp_path, calibrate):
    blocks = [{"mode": "hand", "seconds": 45}, {"mode": "brain", "seconds": 20}]
    settings = {"blocks": blocks, "click.calibrate": calibrate, "cursor.tune": True, "cursor.gain": 1}
    summary = rehearse(load_config("ecog-grid", SMALL | settings | {"sim.channels": 32}), record=tmp_path)
    assert summary["blocks"][-1]["bits_per_s"] > 0.7
    session = open_session(summary["recording"])
    states = [state for state in verified(session, Replay(session).states()) if state.mode == "brain"]
    grid = states[-1].task.grid
    assert (grid.dwell is None) == (calibrate != "none")
    if calibrate != "none":
        assert states[-1].clicks - states[0].clicks == pytest.approx(grid.correct + grid.wrong, abs=1)
        assert all(state.cursor.vel == [0, 0] for state in states if state.clicking)


@pytest.mark.slow
def test_the_controllers_button_clicks_over_lsl():
    with lab("ecog-grid", click__calibrate="button", sim__channels=8) as rig:
        rig.start("sim")
        rig.run("--no-record")
        assert rig.next_state(lambda state: state.task.hits).clicks >= 1
