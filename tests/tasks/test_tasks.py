"""The tasks, played by scripted cursors."""

from collections import Counter
from itertools import groupby, pairwise
from math import dist, log2, pi
from random import Random

import msgspec
import numpy as np
import pytest
from scipy import signal

from bci_rt.errors import InputError
from bci_rt.messages.commands import SetTarget
from bci_rt.tasks import TASKS
from bci_rt.tasks.base import Setup
from bci_rt.tasks.reach import Reach
from bci_rt.tasks.road import SPACING_S, Track

STEP_S = 0.01


def start(kind, seed=0, classes=(), decision_s=None, **settings):
    task = TASKS[kind](**settings)
    game = task.start(Setup(Random(seed), classes, decision_s))
    game.begin([0.0] * (task.axes or 2))
    return game


def on_target(view):
    return view.target


def play(game, seconds, goal=on_target, axes=2):
    """Head for `goal(view)` at 3 units a second wherever the game allows, and return each step's view."""
    cursor, views = np.zeros(axes), []
    for _ in range(round(seconds / STEP_S)):
        views.append(game.view())
        if (place := game.anchor or goal(views[-1])) is not None:
            cursor = cursor + (place - cursor) * min(1, 3 * STEP_S / max(dist(place, cursor), 1e-12))
        game.advance(cursor.tolist(), STEP_S)
    return views


def count(game):
    return Counter(outcome.kind for outcome in game.outcomes)


def targets_of(views):
    return [target for target, _ in groupby(view.target for view in views)]


@pytest.mark.parametrize("kind", TASKS)
def test_a_seed_fixes_the_game_and_a_view_never_changes(kind):
    axes = TASKS[kind]().axes or 2
    game = start(kind, seed=3)
    first = game.view()
    frozen = msgspec.json.encode(first)
    assert play(game, 8, axes=axes) == play(start(kind, seed=3), 8, axes=axes)
    assert msgspec.json.encode(first) == frozen
    assert first.kind == kind


@pytest.mark.parametrize("kind", ["pursuit", "circle", "driving", "centre-out", "cued"])
def test_following_the_target_scores_and_staying_away_does_not(kind):
    axes = TASKS[kind]().axes
    good, idle = start(kind), start(kind)
    play(good, 20, axes=axes)
    play(idle, 20, lambda view: None if axes == 2 else [1.0], axes)
    assert good.hits == count(good)["hit"] >= 4
    assert idle.hits == 0


def test_pursuit_visits_all_nine_places_of_the_grid():
    game = start("pursuit")
    targets = targets_of(play(game, 30))
    assert {tuple(place) for place in targets} == {(x, y) for x in (-0.7, 0, 0.7) for y in (-0.7, 0, 0.7)}
    assert len(targets) - game.hits in (0, 1)


def test_free_places_lie_far_apart():
    targets = targets_of(play(start("pursuit", places="free"), 30))
    assert len({tuple(place) for place in targets}) > 30
    assert min(dist(*pair) for pair in pairwise(targets)) >= 0.75


def test_pursuit_times_out_and_rests():
    game = start("pursuit", timeout_s=1, rest_s=0.5, rest_every=2)
    views = play(game, 5, lambda view: None)
    assert count(game) == {"miss": 4}
    assert sum(view.phase == "rest" and view.target is None for view in views) == pytest.approx(100, abs=2)


def test_a_reach_is_measured_along_its_path():
    reach = Reach([0.0, 0.0], [0.3, 0.4], contact=0.05, dwell_s=1.0)
    steps = [[0.3, 0.0], [0.3, 0.4], [0.3, 0.4]]
    assert [reach.advance(place, 0.5) for place in steps] == [False, False, True]
    assert reach.metrics() == pytest.approx({"time_s": 1.5, "efficiency": 5 / 7, "bits": log2(6)})


def test_leaving_the_target_starts_the_dwell_again():
    reach = Reach([0.0], [0.5], contact=0.1, dwell_s=1.0)
    assert [reach.advance([x], 0.5) for x in (0.5, 0.0, 0.5, 0.5)] == [False, False, False, True]


def test_the_circle_turns_anticlockwise_in_its_period():
    x, y = np.array([view.target for view in play(start("circle"), 6.31)]).T
    assert np.hypot(x, y) == pytest.approx(0.85)
    assert np.unwrap(np.arctan2(y, x))[-1] == pytest.approx(2 * pi)


def test_centre_out_keeps_the_papers_timing_and_balances_its_targets():
    game = start("centre-out")
    phases = [(phase, len(list(run)) * STEP_S) for phase, run in groupby(v.phase for v in play(game, 64))]
    assert [phase for phase, _ in phases[:6]] == ["hold", "cue", "delay", "move", "feedback", "hold"]
    for name, (low, high) in {"hold": (0.8, 0.8), "cue": (0.5, 0.7), "delay": (0.8, 1.0)}.items():
        assert all(low - 0.011 < seconds < high + 0.011 for phase, seconds in phases[:-1] if phase == name)
    labels = [outcome.data["label"] for outcome in game.outcomes if outcome.kind == "cue"]
    assert Counter(labels[:16]) == dict.fromkeys("01234567", 2)
    assert game.view().choices["2"] == [0.0, 0.7]


def test_the_cursor_is_freed_only_once_the_decoders_window_is_full():
    views = play(start("cued", classes=("T1", "T2"), decision_s=2.5), 4.5)
    assert sum(view.phase == "cue" for view in views) == pytest.approx(250, abs=1)
    assert views[0].choices == {"T1": [-0.7, 0.0], "T2": [0.7, 0.0]}


def test_the_wrong_class_is_a_miss():
    game = start("cued", decision_s=1.0)
    play(game, 10, lambda view: view.target and [-view.target[0], 0.0])
    assert game.hits == 0
    assert [outcome.text[:5] for outcome in game.outcomes if outcome.kind == "miss"] == ["Chose"] * 3


def test_an_interrupted_trial_is_dropped_unscored():
    game = start("cued")
    play(game, 2)
    assert game.busy
    game.interrupt()
    assert (game.busy, game.view().label, count(game)) == (False, None, {"cue": 1, "dropped": 1})


def test_the_road_is_low_passed_noise_that_stays_on_the_screen():
    course = Track(1.5, Random(0))
    points = [course.pass_point() for _ in range(20_000)]
    hertz, power = signal.welch(np.mean([p[:2] for p in points], axis=1), 1 / SPACING_S, nperseg=200)
    relative = np.interp([1.5, 4.0], hertz, power) / power[2:7].mean()
    assert relative[0] == pytest.approx(0.5, abs=0.15)
    assert relative[1] < 0.02
    assert max(max(-point.left, point.right) for point in points) < 1


@pytest.mark.slow
def test_the_wrong_branch_strikes_obstacles_and_leaving_the_road_costs_points():
    good, wrong, off = (start("driving", cutoff_hz=0.3) for _ in range(3))
    views = play(good, 60, axes=1)
    play(wrong, 60, lambda view: [view.road.left[0] + view.road.right[0] - view.target[0]], axes=1)
    play(off, 60, lambda view: [1.0], axes=1)
    assert any(view.road.obstacles for view in views)
    assert (good.score, count(good)["crash"]) == (10 * good.hits, 0)
    assert wrong.score == 10 * wrong.hits - 20 * count(wrong)["crash"] < 10 * wrong.hits
    assert off.score < -200


def test_an_outside_target_that_drifts_is_hit_once():
    game = start("outside")
    for step in range(100):
        game.show(SetTarget([step / 200, 0.0], label="a"), [0.0, 0.0])
        game.advance([step / 200, 0.0], STEP_S)
    assert count(game) == {"cue": 1, "hit": 1}
    game.show(SetTarget(None, score=7), [0.0, 0.0])
    assert (game.view().phase, game.view().score) == ("rest", 7)
    with pytest.raises(InputError, match="3 coordinates"):
        game.show(SetTarget([0.0, 0.0, 0.0]), [0.0, 0.0])
