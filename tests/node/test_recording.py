"""A disk that is slow or full, and a node that is killed."""

import os
import stat
from pathlib import Path

import psutil
import pytest

from bci_rt.storage.session import open_session
from tests.node.live import gone, lab, replays_exactly
from tests.support import wait_for


def begin(rig, model, folder):
    """Returns the recorder's process once samples flow."""
    rig.start("sim")
    rig.run("--model", model, "--record", folder)
    rig.next_state()
    return rig.node.children("recorder_process")[0]


def test_a_slow_disk_raises_an_alarm_and_a_stuck_one_ends_only_the_recording(model, tmp_path):
    with lab(record__buffer_mb=1) as rig:
        recorder = begin(rig, model, tmp_path)
        recorder.suspend()
        try:
            assert rig.event("disk", "slow").level == "alarm"
            recorder.resume()
            before_the_hole = rig.event("disk", "nothing was lost").sample
            recorder.suspend()
            stopped = rig.event("disk", "RECORDING HAS STOPPED")
        finally:
            recorder.resume()
        rig.next_state(lambda state: state.status == "ok" and state.sample > stopped.sample + 500)
        assert stopped.text in rig.status()["alarms"]
        summary = rig.node.stop(status=1)
        assert "The recording is incomplete" in rig.node.errors
    assert before_the_hole < open_session(summary["recording"]).recording.samples <= stopped.sample
    assert replays_exactly(summary["recording"])


@pytest.mark.skipif(not hasattr(psutil.Process, "rlimit"), reason="needs limits on a running process")
def test_a_full_disk_loses_nothing_if_space_comes_back_and_a_dead_recorder_is_an_alarm(model, tmp_path):
    with lab() as rig:
        recorder = begin(rig, model, tmp_path)
        unlimited, facts = recorder.rlimit(psutil.RLIMIT_FSIZE), rig.status()
        recorder.rlimit(psutil.RLIMIT_FSIZE, (facts["recorded_bytes"] + 30_000, unlimited[1]))
        full = rig.event("disk", "NOT RECORDING")
        rig.next_state(lambda state: state.status == "ok" and state.sample > full.sample + 300)
        assert full.text in rig.status()["alarms"]
        assert open_session(facts["recording"]).recording.samples > 0

        since = len(rig.events)
        recorder.rlimit(psutil.RLIMIT_FSIZE, unlimited)
        rig.until(lambda: any("nothing was lost" in event.text for event in rig.events[since:]))
        recorder.kill()
        rig.event("disk", "recorder process died")
        rig.next_state()
        rig.node.stop(status=1)
    assert open_session(facts["recording"]).recording.samples >= full.sample + 250
    assert replays_exactly(facts["recording"])


def test_kill_9_loses_under_250_ms_and_leaves_no_child(model, tmp_path):
    with lab(realtime__busy_wait="true") as rig:
        recorder = begin(rig, model, tmp_path)
        folder, children = Path(rig.status()["recording"]), rig.node.children()
        # Even what a busy disk has not yet taken must survive.
        recorder.suspend()
        try:
            start = rig.next_state()
            rig.next_state(lambda state: state.status == "ok" and state.sample > start.sample + 500)
            rig.node.process.kill()
            rig.node.process.wait()
        finally:
            recorder.resume()
        wait_for(lambda: gone(children))
    heard = max(state.sample for state in rig.states if state.status != "stale")
    assert open_session(folder).recording.samples >= heard - 250
    assert replays_exactly(folder)
    if os.name == "posix":
        assert all(stat.S_IMODE(path.stat().st_mode) & 0o077 == 0 for path in [folder, *folder.rglob("*")])
