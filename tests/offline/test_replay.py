"""Replay of a session with fits, swaps, adaptation, commands and faults."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from bci_rt.errors import BciError, InputError
from bci_rt.messages import commands
from bci_rt.messages.inputs import Freshness, Gap
from bci_rt.offline.compare import Comparison
from bci_rt.offline.rehearse import Rehearsal, rehearse
from bci_rt.offline.replay import Replay, verified, write_states
from bci_rt.storage.models import file_of
from bci_rt.storage.session import SessionWriter, open_session
from tests.sessions import run_for, small, small_model
from tests.support import cli, cli_json


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    faults = [{"kind": "nan", "at_s": 19, "seconds": 0.1}, {"kind": "flat", "at_s": 21, "seconds": 3}]
    config = small(("hand", 15), ("brain", None), adapt__enabled=True, sim__faults=faults)
    with SessionWriter(tmp_path_factory.mktemp("sessions"), config, 7) as writer:
        rehearsal = Rehearsal(config, 7, writer=writer)
        run_for(rehearsal, 18)
        rehearsal.runner.install(rehearsal.engine.prepare(small_model()), file_of(small_model()), "load")
        for given in (
            commands.SetGain(1.1),
            commands.Pause(),
            commands.Resume(),
            Freshness(False),
            Freshness(True),
            Gap("lost"),
            commands.Exclude("E2"),
            commands.Revert(),
            commands.Train(),
            commands.Adapt(False),
        ):
            run_for(rehearsal, 1)
            assert rehearsal.apply(given).ok
        run_for(rehearsal, 2)
        rehearsal.flush()
    return writer.folder


def verify(session):
    return list(verified(session, Replay(session).states()))


def altered(folder, tmp_path, sample):
    """A copy with one value of one sample changed a little."""
    path = shutil.copytree(folder, tmp_path / "copy", copy_function=shutil.copyfile) / "session.xdf"
    row = open_session(folder).recording.read(sample, sample + 1)[0]
    path.write_bytes(path.read_bytes().replace(row.tobytes(), np.r_[row[:1] + 1, row[1:]].tobytes()))
    return path


def test_every_state_comes_out_the_same(folder):
    states = verify(open_session(folder))
    assert len(states) == 1500
    assert {state.status for state in states} == {"ok", "warmup", "paused", "stale", "fault"}


def test_a_session_that_began_with_a_model_replays(tmp_path):
    summary = rehearse(small(("brain", 2)), model=small_model(), record=tmp_path)
    assert len(verify(open_session(tmp_path))) == summary["steps"]


def test_an_altered_sample_names_its_step(folder, tmp_path):
    done = cli("replay", altered(folder, tmp_path, 8503), "--verify", "--json", status=1)
    assert "Step 851 (sample 8510)" in done.stderr
    assert json.loads(done.stdout)["verified"] is False


def test_an_altered_sample_fails_even_where_no_state_shows_it(folder, tmp_path):
    with pytest.raises(BciError, match="altered"):
        verify(open_session(altered(folder, tmp_path, 100)))


def test_a_lost_command_names_the_field(folder, monkeypatch):
    session = open_session(folder)
    entries = [entry for entry in session.entries() if not isinstance(entry.input, commands.Pause)]
    monkeypatch.setattr(session, "entries", lambda: entries)
    with pytest.raises(BciError, match="status was 'paused' and is now"):
        verify(session)


def test_states_without_their_samples_fail(folder):
    session = open_session(folder)
    session.recording = replace(session.recording, samples=14_500)
    with pytest.raises(BciError, match=r"Step 1451 .* not in the recording"):
        verify(session)


def test_a_torn_file_is_checked_as_far_as_it_goes(folder, tmp_path):
    path = shutil.copytree(folder, tmp_path / "copy", copy_function=shutil.copyfile) / "session.xdf"
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 4 // 5])
    assert 1000 < len(verify(open_session(path))) < 1500


def test_another_model_gives_its_own_output_and_moves_nothing(folder, tmp_path):
    model, out = folder / "models" / "model-002.npz", tmp_path / "states.jsonl"
    result = cli_json("replay", folder, "--verify", "--model", model, "--out", out)
    calibration = result["comparison"][0]
    assert (result["verified"], calibration["recorded"]) == (True, None)
    assert calibration["other"] > 0.6
    session, lines = open_session(folder), [json.loads(line) for line in out.read_text().splitlines()]
    assert [line["cursor"]["pos"] for line in lines] == [state.cursor.pos for state in session.states()]
    pipeline = small_model().pipeline(session.layout)
    expected = pipeline.push(session.recording.read(0, 5000))[:, pipeline.columns.index("vel_0")]
    assert [line["decoded"]["vel"][0] for line in lines[:500]] == expected.tolist()


def test_the_recorded_model_scores_as_the_recording_does(tmp_path):
    rehearse(small(("brain", 4), adapt__enabled=False), model=small_model(), record=tmp_path)
    session = open_session(tmp_path)
    comparison = Comparison(session, small_model())
    write_states(comparison.states(Replay(session).states()), None)
    (scores,) = comparison.scores()
    assert scores["recorded"] == scores["other"] > 0.3


def test_out_never_replaces_a_recording(folder):
    with pytest.raises(InputError, match="stays"):
        write_states([], folder / "session.xdf")
