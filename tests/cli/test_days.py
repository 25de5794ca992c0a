"""A subject's days, from the command line."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import typer

from bci_rt import load_model, read
from bci_rt.analysis.course import follow
from bci_rt.analysis.report import days
from bci_rt.analysis.sources import open_sources
from bci_rt.cli.app import build_app
from bci_rt.cli.days import settings_for_day
from bci_rt.errors import InputError
from bci_rt.messages import commands
from bci_rt.offline.rehearse import Rehearsal
from bci_rt.offline.replay import Replay, verified
from bci_rt.storage.models import save_model
from bci_rt.storage.session import SessionWriter, open_session
from bci_rt.storage.session.carry_over import carry_over
from bci_rt.storage.session.catalogue import find_sessions
from tests.engine.test_top_up import RELEASED, day, first
from tests.sessions import run_for, small, small_model
from tests.toy import samples_of

COMMANDS = typer.main.get_command(build_app()).commands


def call(*words):
    COMMANDS[words[0]].main([*map(str, words[1:])], standalone_mode=False)


def json_of(capsys, *words):
    capsys.readouterr()
    call(*words, "--json")
    return json.loads(capsys.readouterr().out)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """P1 calibrates, plays on that model, and tops it up. P2 has one session, with an operator."""
    folder = tmp_path_factory.mktemp("lab")
    config = small(("hand", 30), ("rest", 1), ("brain", 20), record__folder=str(folder / "recordings"))
    (folder / "lab.toml").write_text(config.to_toml(), encoding="utf-8")
    brief = ("--set", 'blocks=[{mode="brain", seconds=2}]')
    for seed, more in enumerate([(), ("--model", "last", *brief), ("--model", "last", "--top-up", 8)]):
        call("rehearse", folder / "lab.toml", "--subject", "P1", "--seed", seed, *more)
    config = small(("brain", 60), record__subject="P2", cursor__gate=0.1)
    with SessionWriter(folder / "recordings" / "P2", config) as writer:
        rehearsal = Rehearsal(config, 0, small_model(), writer)
        for command in (
            commands.SetGain(2.5),
            commands.Exclude(3),
            commands.Exclude(4),
            commands.Adapt(True),
        ):
            assert rehearsal.apply(command).ok
        assert not rehearsal.apply(commands.Save()).ok
        run_for(rehearsal, 3)
        for command in (commands.Exclude(4, excluded=False), commands.Save(), commands.Stop()):
            assert rehearsal.apply(command).ok
        rehearsal.flush()
    return folder


def sessions_of(lab, subject):
    return sorted((lab / "recordings" / subject).iterdir())


def test_sessions_are_listed_oldest_first_and_a_top_up_keeps_the_hits(lab, capsys):
    listed = json_of(capsys, "sessions", lab / "recordings")["sessions"]
    assert [each["subject"] for each in listed] == ["P1", "P1", "P1", "P2"]
    assert [each["calibration_s"] for each in listed] == [30, 0, 8, None]
    assert listed[2]["hits_per_min"] > 0.75 * listed[0]["hits_per_min"] > 10
    call("sessions", lab / "recordings", "--subject", "P2")
    assert "not closed" in (table := capsys.readouterr().out) and "P1" not in table


def test_a_top_up_adds_to_the_last_model_and_replays(lab, capsys):
    session = open_session(sessions_of(lab, "P1")[2])
    assert [block["name"] for block in session.summary["blocks"]] == ["top-up", "rest", "brain"]
    assert "hand (30 s)" in next(event.text for event in session.events() if event.kind == "protocol")
    facts = json_of(capsys, "info", carry_over(lab / "recordings" / "P1").model)
    assert facts["history"][1].startswith("Topped up with 8 s") and len(facts["channels"]) == 16
    assert sum(1 for _ in verified(session, Replay(session).states())) == session.summary["steps"]


@pytest.mark.slow
def test_calibrating_in_a_session_tops_up_the_given_model_unless_afresh(tmp_path):
    for afresh in (False, True):
        with SessionWriter(tmp_path, config := small(("hand", 8), ("brain", 5))) as writer:
            rehearsal = Rehearsal(config, 0, small_model(), writer)
            assert rehearsal.apply(commands.Calibrate(afresh=afresh)).ok
            run_for(rehearsal, 9)
        assert rehearsal.engine.model().summary.startswith("Cross-validated" if afresh else "Topped up")


def test_a_day_starts_with_what_the_last_one_ended_with(lab, capsys):
    def start(*overrides):
        return settings_for_day("run", str(lab / "lab.toml"), overrides, None, "P2", Path("last"), None)

    config, model = start()
    assert model == sessions_of(lab, "P2")[0] / "models" / "model-001-adapted.npz"
    assert load_model(model).summary == "Adapted for 2 s."
    assert (config.cursor.gain, config.cursor.gate, config.signal.exclude) == (2.5, 0.1, ("E4",))
    assert "cursor.gain = 2.5" in capsys.readouterr().err
    config, _ = start("cursor.gain=1", "signal.exclude=[]")
    assert (config.cursor.gain, config.cursor.gate, config.signal.exclude) == (1, 0.1, ())


def test_a_session_of_the_first_release_gives_its_model():
    assert carry_over(RELEASED).model == RELEASED / "models" / "model-001.npz"


@pytest.mark.parametrize(
    ("subject", "model", "top_up", "cause"),
    [
        (None, "last", None, "Give --subject, as one of: P1, P2"),
        ("P3", "last", None, "no session of P3"),
        ("../P1", None, None, "cannot name a folder"),
        ("P1", None, 15, "Give --model too"),
        ("P1", "last", 0, "Give the seconds"),
    ],
)
def test_nothing_is_guessed(lab, subject, model, top_up, cause):
    with pytest.raises(InputError, match=cause):
        settings_for_day("run", str(lab / "lab.toml"), (), None, subject, model and Path(model), top_up)


def test_training_on_a_folder_passes_over_sessions_with_no_calibration(lab, capsys):
    call("train", lab / "lab.toml", lab / "recordings" / "P1", "--out", lab / "all.npz")
    assert f"Passed over {sessions_of(lab, 'P1')[1]}, which has no calibration" in capsys.readouterr().err
    assert load_model(lab / "all.npz").above_chance
    with pytest.raises(InputError, match="several subjects"):
        call("train", lab / "lab.toml", lab / "recordings", "--out", lab / "all.npz")


def test_the_report_sets_the_days_side_by_side(lab):
    sources = open_sources([lab / "recordings" / "P1"])
    assert (len(sources.sessions), len(sources.recordings)) == (3, 2)
    plot, table = days.section(SimpleNamespace(courses=[follow(each) for each in sources.sessions]))
    assert [row[0] for row in table.rows] == [folder.name for folder in sessions_of(lab, "P1")]
    listed = find_sessions(lab / "recordings" / "P1")[0]
    assert list(plot.figure.axes[0].lines[0].get_ydata()) == [each.hits_per_min for each in listed]


@pytest.mark.slow
def test_decode_tells_of_a_stale_model_adapts_and_takes_a_top_up(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_model(first(), "old.npz")
    later = day(40, 1, change=0.6)
    np.savez("later.npz", neural=samples_of(later), neural_rate=20, position=later.movement.position)
    decode = ("decode", "old.npz", "later.npz", "--out", "out.csv")
    assert "stale" in json_of(capsys, *decode, "--set", "adapt.enabled=true")["warnings"][-1]
    expected = first().pipeline(adapt=True).push(samples_of(read("later.npz")))
    np.testing.assert_array_equal(np.loadtxt("out.csv", delimiter=",", skiprows=1), expected)
    call("train", "binned", "later.npz", "--from", "old.npz", "--out", "old.npz")
    assert not any("stale" in warning for warning in json_of(capsys, *decode)["warnings"])
