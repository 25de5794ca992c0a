"""The subject's behaviour, seen through the controller and scored by the real tasks."""

from random import Random

import numpy as np
import pytest

from bci_rt.settings import load_config
from bci_rt.sim.calibration import record
from bci_rt.sim.rig import Rig
from bci_rt.tasks.base import Setup
from tests.sim.scenes import scene

SMALL = {"sim.channels": 2, "sim.rate_hz": 100}


def tilts(state, ticks=60, **overrides):
    rig = Rig(load_config("ecog-pursuit", SMALL | overrides))
    rig.see(state)
    return np.array([rig.advance(1)[1] for _ in range(ticks)]), rig


@pytest.mark.parametrize(("delay_s", "lead_s"), [(0.0, 0.0), (0.1, 0.1), (0.25, 0.05)])
def test_the_hand_starts_after_the_visual_delay_and_the_lead(delay_s, lead_s):
    axes, _ = tilts(scene(), **{"sim.visual_delay_s": delay_s, "sim.lead_s": lead_s})
    assert np.flatnonzero(axes[:, 0])[0] == round(100 * (delay_s + lead_s))


@pytest.mark.parametrize(
    "state",
    [scene(mode="rest"), scene(status="paused"), scene(target=None), scene(phase="cue"), scene(phase="hold")],
)
def test_the_subject_rests_unless_asked_to_move(state):
    axes, rig = tilts(state)
    assert not axes.any()
    assert not rig.hand_velocity.any()


@pytest.mark.parametrize("mode", ["watch", "assist", "brain"])
def test_without_the_controller_the_subject_only_intends(mode):
    axes, rig = tilts(scene(mode=mode), 40)
    assert not axes.any()
    assert rig.hand_velocity[0] > 0.4


def test_the_subject_gives_up_on_a_frozen_screen():
    axes, _ = tilts(scene(), 400)
    assert axes[:100].any()
    assert not axes[-1].any()


def test_a_pointer_draws_the_cursor_towards_it():
    _, rig = tilts(scene(target=None), 1, **{"hand.sets": "position"})
    rig.follow([0.0, -0.9])
    rig.advance(40)
    assert rig.hand_velocity[1] < -0.5


@pytest.mark.slow
@pytest.mark.parametrize("sets", ["velocity", "position"])
@pytest.mark.parametrize(
    ("kind", "least"), [("pursuit", 8), ("circle", 25), ("driving", 11), ("centre-out", 3), ("cued", 4)]
)
def test_every_task_is_played_well_by_hand(kind, least, sets):
    config = load_config("ecog-pursuit", SMALL | {"task.kind": kind, "hand.sets": sets})
    rig, game = Rig(config), config.task.start(Setup(Random(0)))
    cursor = [0.0] * rig.dims
    game.begin(cursor)
    for sample in range(2000):
        axes = np.array(rig.advance(1)[1])
        moved = axes if sets == "position" else cursor + axes * config.cursor.speed * 0.01
        cursor = game.anchor or np.clip(moved, -1, 1).tolist()
        game.advance(cursor, 0.01)
        state = scene(cursor=cursor, sample=sample)
        state.task = game.view()
        rig.see(state)
    failures = [outcome for outcome in game.outcomes if outcome.kind in ("miss", "crash")]
    assert game.hits >= least
    assert len(failures) <= game.hits / 4


def test_a_recording_holds_movement_that_adds_up_and_some_rest():
    recording = record(load_config("ecog-pursuit", SMALL), 10.5)
    movement = recording.movement
    assert recording.samples == len(movement.times_s) == 1050
    np.testing.assert_allclose(np.diff(movement.position, axis=0), movement.velocity[1:] / 100, atol=1e-9)
    speed = np.linalg.norm(movement.velocity, axis=1)
    assert speed[840] < 1e-3 < 0.8 < speed.max()


def test_a_recording_of_trials_holds_their_cues():
    recording = record(load_config("ecog-pursuit", SMALL | {"task.kind": "cued"}), 15)
    assert {marker.label for marker in recording.markers} == {"left", "right"}
