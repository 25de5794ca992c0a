"""Blocks, fits and commands, with the test in the driver's place."""

from itertools import groupby
from typing import get_args

import pytest

from bci_rt.engine.commands import HANDLERS
from bci_rt.engine.protocol import blocks_of, needs_hand
from bci_rt.messages import commands
from bci_rt.messages.inputs import Freshness, Install, TrainingFailed
from bci_rt.offline.rehearse import Rehearsal
from bci_rt.storage.session.history import cues_of
from tests.sessions import run_for, small, small_model


class Run(Rehearsal):
    """With no writer, nothing answers a `train` event but the test."""

    def __init__(self, *blocks, model=None, **settings):
        self.events = []
        super().__init__(small(*blocks, **settings), 0, model, listener=self.events.append)

    def of(self, kind):
        return [event for event in self.events if event.kind == kind]

    def course(self, seconds):
        return [key for key, _ in groupby((s.mode, s.status) for s in run_for(self, seconds))]


def test_a_session_waits_for_its_fit_then_runs_to_its_end():
    run = Run(("hand", 2), ("rest", 0.5), ("brain", 1))
    assert run.course(5) == [("hand", "warmup"), ("hand", "ok"), ("rest", "ok"), ("rest", "waiting")]
    assert len(run.of("train")) == 1
    assert not run.apply(commands.NextBlock()).ok
    run.apply(Install("fitted"), small_model())
    assert run.course(3)[-2:] == [("brain", "ok"), ("rest", "waiting")]
    assert run.engine.finished()
    assert [(e.data["mode"], e.data["seconds"]) for e in run.of("block_end")] == [
        ("hand", 2),
        ("rest", 0.5),
        ("brain", 1),
    ]
    assert run.events[-1].kind == "finished"


def test_a_failed_first_fit_repeats_calibration_and_a_later_one_keeps_the_model():
    run = Run(("watch", 1), {"mode": "brain", "seconds": 1, "calibrate": True}, ("brain", None))
    run_for(run, 3)
    run.apply(TrainingFailed("Chance."))
    assert run.of("training_failed")[0].level == "alarm"
    assert run.course(2) == [("watch", "ok"), ("rest", "waiting")]
    run.apply(Install("second"), small_model())
    run_for(run, 2)
    assert len(run.of("train")) == 3
    run.apply(TrainingFailed("Chance."))
    assert run.course(1) == [("brain", "ok")]


def test_fits_run_one_at_a_time_and_the_last_is_awaited():
    run = Run(("watch", 1), ("watch", 1))
    run_for(run, 4)
    run.apply(Install("by the operator", "load"), small_model())
    assert len(run.of("train")) == 1
    run.apply(Install("first"), small_model())
    assert (len(run.of("train")), run.engine.finished()) == (2, False)
    run.apply(Install("second"), small_model())
    assert run.engine.finished()


def test_a_skipped_calibration_asks_for_no_fit():
    run = Run(("hand", None), ("brain", None))
    assert run.apply(commands.NextBlock()).message == "Block 1 of 2: hand."
    run.apply(Install("loaded", "load"), small_model())
    assert run.apply(commands.NextBlock()).message == "Block 2 of 2: brain."
    assert not run.of("train")


def test_with_no_calibration_a_session_waits_for_a_model():
    run = Run(("brain", None))
    assert "load" in run.step().detail
    run.apply(Install("loaded", "load"), small_model())
    assert run.course(2)[-1] == ("brain", "ok")


def test_a_given_model_starts_under_brain_control():
    def modes(config, has_model):
        return [(block.mode, block.seconds) for block in blocks_of(config, has_model)]

    from_nothing = small(("hand", 5), ("brain", 5))
    assert modes(from_nothing, True) == [("brain", None)]
    assert modes(small(("brain", 5), ("rest", 1)), True) == [("brain", 5), ("rest", 1)]
    assert (needs_hand(from_nothing, False), needs_hand(from_nothing, True)) == (True, False)
    assert not needs_hand(small(("hand", 5), task__kind="none"), False)


def test_assistance_fades_and_can_be_overridden():
    run = Run(("brain", 0.1), {"mode": "assist", "seconds": 2, "assist": [1, 0.2]}, model=small_model())
    run.apply(commands.SetGain(0))
    states = [state for state in run_for(run, 2) if state.mode == "assist" and state.intent.vel[0]]
    for state in states:
        assert state.cursor.vel[0] / state.intent.vel[0] == pytest.approx(1 - 0.4 * state.block.elapsed_s)
    assert len(states) > 10
    run.apply(commands.SetAssist(0))
    assert run.step().cursor.vel == [0, 0]


def test_a_watched_cursor_goes_straight_and_its_figures_agree_with_its_states():
    run = Run(("watch", 20), task__rest_s=0)
    states = run_for(run, 22)
    figures = run.of("block_end")[0].data
    assert figures["hits"] == len(run.of("hit")) == states[-1].task.hits > 10
    assert figures["time_to_target_s"] == pytest.approx(20 / figures["hits"], rel=0.1)
    assert 0.9 < figures["path_efficiency"] <= 1
    assert 1 < figures["throughput_bits_s"] < 4
    assert run.engine.summary()["brain_hits"] == 0


def test_a_block_lets_its_trial_finish_and_a_pause_drops_it():
    run = Run(("watch", 1.5), ("rest", None), task__kind="centre-out")
    run_for(run, 7)
    assert [event.kind for event in run.events[1:4]] == ["cue", "hit", "block_end"]
    run = Run(("watch", None), task__kind="centre-out")
    assert run_for(run, 2)[-1].task.label is not None
    run.apply(commands.Pause())
    assert run_for(run, 0.1)[-1].task.label is None
    assert (len(run.of("cue")), cues_of(run.events, 500)) == (1, ())


def test_a_trial_outlasts_a_short_backlog_only():
    run = Run(("watch", None), task__kind="centre-out")
    run_for(run, 2)
    run.apply(Freshness(False))
    assert run_for(run, 0.3)[-1].task.label is not None
    assert run_for(run, 0.3)[-1].task.label is None


def test_an_outside_games_targets_steer_calibration():
    run = Run(("watch", None), task__kind="outside", task__dims=3)
    assert run.apply(commands.SetTarget([0.5, -0.5, 0.2], score=4)).ok
    last = run_for(run, 4)[-1]
    assert last.cursor.pos == pytest.approx([0.5, -0.5, 0.2], abs=0.01)
    assert (last.task.hits, last.task.score, last.block.calibrating) == (1, 4, True)
    assert "2 coordinates" in run.apply(commands.SetTarget([0.0, 0.0])).message


def test_every_command_has_a_handler():
    answered_elsewhere = {commands.GetStatus, commands.LoadModel, commands.Inspect, commands.Acknowledge}
    assert set(get_args(commands.Command)) - set(HANDLERS) == answered_elsewhere


@pytest.mark.parametrize(
    ("command", "remedy"),
    [
        (commands.Train(), "no calibration data"),
        (commands.Revert(), "no earlier model"),
        (commands.SetAssist(0.5), "assist or brain block"),
        (commands.Exclude("E99"), "E99"),
        (commands.SetTarget([0.0, 0.0]), "outside"),
        (commands.LoadModel("a.npz"), "reads no files"),
    ],
)
def test_a_refusal_says_why(command, remedy):
    reply = Run(("hand", None)).apply(command)
    assert not reply.ok
    assert remedy in reply.message


def test_commands_show_in_the_status_and_outlast_a_change_of_model():
    run = Run(model=small_model())
    run_for(run, 2)
    for command in (
        commands.SetGain(3),
        commands.SetGate(0.4),
        commands.Adapt(True),
        commands.Exclude(2),
        commands.Note("électrode"),
        commands.Pause(),
        commands.Recentre(),
    ):
        assert run.apply(command).message
    run.apply(Install("other", "load"), small_model(2))
    facts = run.apply(commands.GetStatus()).data
    assert [facts[key] for key in ("gain", "gate", "adapting", "excluded")] == [3, 0.4, True, ["E3"]]
    assert run.engine.pipeline.quality[2] == "excluded"
    assert (run.step().cursor.pos, run.of("note")[0].text) == ([0, 0], "électrode")
    for expected in (small_model(), small_model(2)):
        assert run.apply(commands.Revert()).ok
        assert run.engine.model() is expected
    assert run.apply(commands.Stop()).ok
    assert run.engine.finished()
    assert not run.apply(commands.Resume()).ok
