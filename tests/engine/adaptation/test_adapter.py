"""Through the engine, with a small subject whose channels fire with its push towards the target."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_rt.dsp.adaptive import SHARE, STARTED
from bci_rt.dsp.kernel import Kernel
from bci_rt.engine.adaptation.adapter import Adapter
from bci_rt.engine.engine import Engine
from bci_rt.messages.commands import Adapt, Exclude, Pause, Revert, Select, SetTarget
from bci_rt.messages.inputs import Freshness, Hand, Install
from bci_rt.model.control import Steering, SteeringSource
from bci_rt.model.drift import MOST_RESCALING
from bci_rt.storage.models import file_of, parse_model
from bci_rt.training.train import train
from tests.toy import FIXED, recording_of, untuned

RATE_HZ, CHANNELS = 10, 24
TUNING = np.random.default_rng(0).standard_normal((2, CHANNELS))
RETUNED = np.random.default_rng(1).standard_normal((2, CHANNELS))


def config_of(**changes):
    plain = {"step_ms": 1000 / RATE_HZ, "task.kind": "pursuit", "adapt.enabled": True} | FIXED
    return untuned("binned", plain | {key.replace("__", "."): value for key, value in changes.items()})


@cache
def model_of(kind="kalman"):
    rng = np.random.default_rng(2)
    velocity = 0.7 * np.repeat(rng.standard_normal((200, 2)), 5, axis=0)
    neural = velocity @ TUNING + 5 + rng.standard_normal((len(velocity), CHANNELS))
    state = {"decoder__state": "velocity"} if kind == "kalman" else {}
    return train(config_of(decoder__kind=kind, **state), recording_of(neural, RATE_HZ, velocity=velocity))


class Loop:
    def __init__(self, kind="kalman", **changes):
        self.model = model_of(kind)
        self.engine = Engine(config_of(**changes), self.model.layout, self.model)
        self.rng, self.push = np.random.default_rng(3), np.zeros(2)
        self.samples, self.states = [], []

    def play(self, seconds, tuning=TUNING, gain=1.0, shift=0.0):
        """Returns the hits."""
        before = self.engine.summary()["hits"]
        for _ in range(round(seconds * RATE_HZ)):
            self.samples.append(gain * (self.push @ tuning + self.rng.standard_normal(CHANNELS)) + 5 + shift)
            (state,) = self.engine.push(self.samples[-1][None])
            error = np.subtract(state.task.target or state.cursor.pos, state.cursor.pos)
            self.push = error / max(0.3, np.hypot(*error))
            self.states.append(state)
        return self.engine.summary()["hits"] - before

    def velocities(self, seconds):
        return np.array([state.decoded.vel for state in self.states[-round(seconds * RATE_HZ) :]])

    def response(self):
        """What the pipeline as it now stands makes of a fixed signal."""
        self.engine.settle()
        self.engine.pipeline.restart()
        return self.engine.pipeline.push(5 + np.random.default_rng(4).standard_normal((40, CHANNELS)))[:, 1:]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["auto", "kalman", "regression"])
def test_it_regains_control_after_every_channel_is_tuned_anew(kind):
    frozen, adapting = Loop(kind, adapt__enabled=False), Loop(kind)
    before = frozen.play(40)
    adapting.play(100, RETUNED)
    assert frozen.play(40, RETUNED) < 0.3 * before
    assert adapting.play(40, RETUNED) > 0.8 * before


@pytest.mark.slow
def test_knowing_the_target_gives_no_control_without_a_signal():
    assert Loop().play(200, 0 * TUNING) < 0.1 * Loop().play(200)


def test_an_outside_games_targets_teach_it():
    loop, rng = Loop(task__kind="outside"), np.random.default_rng(5)
    hits = []
    for _ in range(50):
        assert loop.engine.apply(SetTarget(rng.uniform(-0.7, 0.7, 2).tolist())).ok
        hits.append(loop.play(2.5, -TUNING))
    assert sum(hits[:5]) <= 2 and sum(hits[-10:]) >= 8


def test_a_cursor_that_follows_position_is_adapted_too():
    rng = np.random.default_rng(6)
    position = np.repeat(rng.uniform(-0.8, 0.8, (100, 2)), 20, axis=0)
    neural = position @ TUNING + 0.5 * rng.standard_normal((len(position), CHANNELS))
    config = config_of(decoder__kind="kalman", cursor__follows="position")
    model = train(config, recording_of(neural, RATE_HZ, position))
    engine, place, errors = Engine(config, model.layout, model), np.zeros(2), []
    for _ in range(150 * RATE_HZ):
        (state,) = engine.push(place @ RETUNED + 0.5 * rng.standard_normal((1, CHANNELS)))
        errors.append(np.hypot(*(place - state.decoded.pos)))
        place = np.array(state.task.target)
    assert np.median(errors[-400:]) < 0.5 * np.median(errors[:40])


def test_normalisation_finds_each_features_new_mean_and_spread():
    loop = Loop(task__kind="none", adapt__normalise_half_life_s=20)
    gain, shift = np.geomspace(0.5, 2, CHANNELS), np.linspace(-2, 2, CHANNELS)
    loop.play(200, gain=gain, shift=shift)
    samples = np.array(loop.samples)
    weights = 0.5 ** (np.arange(len(samples))[::-1] / RATE_HZ / 20)
    mean = np.average(samples, axis=0, weights=weights)
    spread = np.sqrt(np.average((samples - mean) ** 2, axis=0, weights=weights))
    found_mean, found_factor = loop.engine.pipeline.scaling[0, :, :CHANNELS]
    assert found_mean == pytest.approx(mean, abs=0.01)
    assert 1 / found_factor == pytest.approx(spread, rel=0.04)


def test_the_last_of_32_axes_has_a_weight_on_its_own_output():
    rng = np.random.default_rng(7)
    velocity = np.repeat(rng.standard_normal((200, 32)), 5, axis=0)
    config = config_of(decoder__kind="regression", decoder__variables="velocity", task__kind="none")
    neural = velocity + rng.standard_normal(velocity.shape)
    model = train(config, recording_of(neural, RATE_HZ, velocity=velocity))
    correction = Adapter(config, model, pipeline := model.pipeline()).correction
    regression, correction._table[SHARE] = correction._regression, 1
    regression.counters[STARTED], regression.weights[31, -1] = 1, model.typical_speed
    doubled = np.where(np.arange(32) == 31, 2, 1) * model.pipeline().push(neural[:20])[:, 1:]
    np.testing.assert_allclose(pipeline.push(neural[:20])[:, 1:], doubled)


def test_an_excluded_channel_keeps_its_scaling_and_a_dead_one_is_not_blown_up():
    loop = Loop(adapt__normalise_half_life_s=1)
    loop.engine.apply(Exclude(0))
    loop.play(40, gain=np.arange(CHANNELS) != 1)
    scaling, trained = loop.engine.pipeline.scaling[0], loop.model.scaling[0]
    assert np.array_equal(scaling[:, 0], trained[:, 0])
    assert 1 < scaling[1, 1] / trained[1, 1] <= MOST_RESCALING


@pytest.mark.parametrize(
    "changes", [{"task__kind": "none"}, {"blocks": [{"mode": "brain"}], "task__rest_s": 500}]
)
def test_bias_is_halved_in_a_half_life(changes):
    loop = Loop(adapt__half_life_s=0, adapt__normalise_half_life_s=0, adapt__bias_half_life_s=20, **changes)
    loop.play(10)
    means = []
    for _ in range(2):
        loop.play(20, shift=TUNING[0])
        means.append(loop.velocities(20)[:, 0].mean())
    assert means[0] > 0.4 and means[1] == pytest.approx(means[0] / 2, abs=0.08)


def test_until_it_adapts_the_output_is_the_models_to_the_bit():
    loop = Loop(adapt__enabled=False)
    loop.play(10)
    pipeline = loop.model.pipeline()
    rows = pipeline.push(np.array(loop.samples))
    assert np.array_equal(loop.velocities(10), rows[:, 1:3])


@pytest.mark.parametrize("command", [Adapt(False), Pause(), Freshness(False)])
def test_it_keeps_what_it_has_and_learns_no_more_while_frozen_paused_or_stale(command):
    loops = Loop(), Loop()
    for loop in loops:
        loop.play(20, RETUNED)
    assert loops[0].engine.apply(command).ok
    loops[0].play(10, shift=1.0)
    assert np.array_equal(loops[0].response(), loops[1].response())
    assert not np.allclose(loops[0].response(), Loop().response(), atol=0.05)


def test_it_learns_nothing_from_broken_samples():
    loops = Loop(), Loop()
    for loop in loops:
        loop.play(20, RETUNED)
    loops[0].play(5, shift=np.nan)
    assert {state.status for state in loops[0].states[-5 * RATE_HZ :]} == {"fault"}
    for loop in loops:
        loop.engine.apply(Pause())
        loop.play(2)
    assert np.array_equal(loops[0].response(), loops[1].response())


def test_it_can_be_thawed_with_nothing_compiled(monkeypatch):
    loop = Loop(adapt__enabled=False)
    monkeypatch.delattr(Kernel, "bind")
    assert loop.play(30, -TUNING) <= 1
    loop.engine.apply(Adapt(True))
    assert loop.play(90, -TUNING) > 20


def test_a_new_model_starts_afresh_and_the_old_one_comes_back_as_it_was():
    loop, fresh = Loop(), Loop().response()
    loop.play(20, RETUNED)
    adapted = loop.response()
    loop.engine.apply(Install("again", "load"), loop.engine.prepare(loop.model))
    assert np.array_equal(loop.response(), fresh)
    loop.engine.apply(Revert())
    assert np.array_equal(loop.response(), adapted)


@pytest.mark.slow
@settings(max_examples=5)
@given(st.lists(st.integers(0, 10 * RATE_HZ), max_size=8))
def test_the_states_do_not_depend_on_how_the_samples_are_split(cuts):
    loop, again = Loop(), Loop().engine
    loop.play(10, RETUNED)
    pieces = np.split(np.array(loop.samples), sorted(cuts))
    assert [state for piece in pieces for state in again.push(piece)] == loop.states


@pytest.mark.slow
def test_an_hour_of_turning_tuning_leaves_it_in_control_at_the_same_speed():
    loop, hits, speeds = Loop(), [], []
    for minute in range(60):
        hits.append(loop.play(60, np.cos(minute / 5) * TUNING + np.sin(minute / 5) * RETUNED))
        speeds.append(np.sqrt(np.mean(loop.velocities(60) ** 2)))
        loop.states.clear()
    assert min(hits) > 0.7 * hits[0]
    assert speeds == pytest.approx([speeds[0]] * 60, rel=0.35)


@pytest.mark.slow
def test_a_weak_decoder_that_is_still_right_is_left_as_it_is():
    rng = np.random.default_rng(8)
    velocity = 0.5 * np.repeat(rng.standard_normal((800, 2)), 5, axis=0).clip(-2, 2)
    neural = 0.15 * velocity @ TUNING + rng.standard_normal((len(velocity), CHANNELS))
    config = config_of(decoder__kind="auto", blocks=[{"mode": "brain", "seconds": 0.1}, {"mode": "hand"}])
    model = train(config, recording_of(neural[:2500], RATE_HZ, velocity=velocity[:2500]))
    engine, adapted = Engine(config, model.layout, model), []
    for sample, axes in zip(neural[2500:], velocity[2500:], strict=True):
        engine.apply(Hand(axes.tolist()))
        adapted.append(engine.push(sample[None])[0].decoded.vel)
    frozen = model.pipeline().push(neural[2500:])[:, 3:5]
    ours, theirs = (np.corrcoef(np.ravel(each), velocity[2500:].ravel())[0, 1] for each in (adapted, frozen))
    assert not np.array_equal(adapted, frozen) and ours > theirs - 0.01


@pytest.mark.parametrize("tune", [False, True])
def test_what_it_has_learnt_becomes_a_model_that_gives_the_same_output(tune, monkeypatch):
    if tune:
        source = SteeringSource(None, [[1.2, 0.1], [0.0, 0.9]], [0.1, 0.0], 0.5)
        model = replace(model_of(), steering=Steering((source,), 1.0, 0.1, 1.0, 1.0, 1.0, 1.0))
        monkeypatch.setitem(globals(), "model_of", lambda kind: model)
    loop = Loop()
    assert loop.engine.adapted() is None
    loop.play(40, RETUNED, gain=1.5, shift=0.5)
    name, learnt = loop.engine.adapted()
    saved = parse_model(file_of(learnt), name).pipeline(steer=True)
    samples = 5 + np.random.default_rng(4).standard_normal((40, CHANNELS))
    np.testing.assert_allclose(saved.push(samples)[:, 1:], loop.response(), atol=1e-9)
    assert name == "model-001-adapted.npz" and not np.allclose(loop.response(), Loop().response(), atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("tells", [True, False])
def test_with_no_target_known_it_learns_from_what_is_selected(tells):
    """The tuning turns by 100° in five minutes, and only the subject knows the target."""
    loop, rng = Loop(task__kind="none"), np.random.default_rng(5)
    target, selected = np.zeros(2), []
    for step in range(300 * RATE_HZ):
        angle = np.radians(100) * step / (300 * RATE_HZ)
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        (state,) = loop.engine.push(5 + loop.push @ turn @ TUNING + rng.standard_normal((1, CHANNELS)))
        error = target - state.cursor.pos
        loop.push = error / max(0.3, np.hypot(*error))
        if np.hypot(*error) < 0.1:
            selected.append(step / RATE_HZ)
            target = rng.uniform(-0.8, 0.8, 2)
            assert not tells or loop.engine.apply(Select()).ok
    first, last = np.histogram(selected, [0, 60, 240, 300])[0][[0, 2]]
    assert last > 0.5 * first if tells else last < 0.1 * first
