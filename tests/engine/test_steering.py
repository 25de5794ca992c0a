"""The tuner, the steering output and the click decoder, on made-up signal whose plant is known."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import signal

from bci_rt import load_config, load_model, read, train
from bci_rt.dsp.fitting import low_pass
from bci_rt.engine.engine import Engine
from bci_rt.errors import InputError
from bci_rt.messages.commands import SetSmoothing
from bci_rt.storage.models import file_of, parse_model, save_model
from bci_rt.training.plant import identify
from tests.toy import recording_of, samples_of

RATE_HZ = 25
STEP_S = 1 / RATE_HZ
TUNED = {"signal.baseline_s": 0, "cursor.tune": True}
MIXING = np.random.default_rng(1).standard_normal((3, 16))


def command(seed, seconds=120):
    white = np.random.default_rng(seed).standard_normal((seconds * RATE_HZ, 2))
    position = signal.sosfiltfilt(
        signal.butter(2, 0.3, fs=RATE_HZ, output="sos"), white, axis=0, padtype=None
    )
    position /= 2.5 * position.std()
    return position, np.gradient(position, axis=0) * RATE_HZ


def neural(velocity, noise, seed, click=0.0):
    clean = velocity @ MIXING[:2] + np.reshape(click, (-1, 1)) * MIXING[2]
    return clean + noise * np.random.default_rng(seed).standard_normal(clean.shape)


def clicks(steps):
    return np.arange(steps) % (3 * RATE_HZ) >= 2.6 * RATE_HZ


@cache
def recording(noise=1.0, click=False, unit=1.0):
    position, velocity = command(0)
    labels = clicks(len(position)) if click else None
    plain = recording_of(neural(velocity, noise, 5, 2.0 * labels if click else 0), RATE_HZ, unit * position)
    return replace(plain, movement=replace(plain.movement, click=labels))


@cache
def model(kind="auto", **options):
    return train(load_config("binned", TUNED | {"decoder.kind": kind}), recording(**options))


def hits_a_minute(model, unit=1.0):
    """A plain user with 200 ms of delay, who must hold each target for half a second."""
    pipeline, rng = model.pipeline(steer=True), np.random.default_rng(3)
    seen, target, held, hits = [np.zeros(2)] * 5, np.array([0.5, 0.5]), 0, 0
    for step in range(60 * RATE_HZ):
        error = target - seen[-5]
        push = 0.7 * error / max(0.45, np.hypot(*error))
        seen.append(seen[-1] + pipeline.push(neural(push[None], 1.0, step))[0, -2:] * STEP_S / unit)
        held = held + 1 if abs(seen[-1] - target).max() < 1 / 6 else 0
        if held > RATE_HZ / 2:
            target, held, hits = rng.uniform(-0.8, 0.8, 2), 0, hits + 1
    return hits


@pytest.mark.parametrize(("fading", "lag_s"), [(0.0, 0.0), (1.0, 0.0), (0.0, 0.4)])
def test_a_plant_is_found_as_it_was_made(fading, lag_s):
    velocity = command(0)[1]
    answer = low_pass(velocity, lag_s, STEP_S)
    answer -= fading * low_pass(answer, 1.0, STEP_S)
    mixing = np.array([[0.5, 0.1], [0.0, 0.3]])
    noise = 0.05 * np.random.default_rng(0).standard_normal(answer.shape)
    plant = identify(
        velocity, answer @ mixing.T + [0.2, -0.1] + noise, np.ones(len(noise), bool), STEP_S, True
    )
    assert (plant.fading, plant.lag_s) == pytest.approx((fading, lag_s), abs=0.05)
    np.testing.assert_allclose(plant.matrix @ mixing, np.eye(2), atol=0.08)
    np.testing.assert_allclose(plant.matrix @ [0.2, -0.1], -plant.offset, atol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["auto", "kalman", "regression"])
def test_every_kind_steers_once_it_is_tuned(kind):
    assert hits_a_minute(model(kind)) > 20
    assert model(kind).scores["steering"]["bits_per_s"] > 1.5
    assert "predicted" in model(kind).summary


@pytest.mark.slow
def test_the_movements_range_is_the_workspace_whatever_its_unit():
    assert model(unit=50.0).steering.reach == pytest.approx(50 * model().steering.reach)
    assert hits_a_minute(model(unit=50.0), 50.0) == pytest.approx(hits_a_minute(model()), abs=4)


@pytest.mark.slow
def test_long_rests_and_other_origins_change_neither_a_full_push_nor_the_workspace():
    def made(origin):
        position, velocity = command(0)
        moving = np.arange(len(position)) < 0.08 * len(position)
        position = np.where(moving[:, None], position, position[moving][-1]) + origin
        return recording_of(neural(velocity * moving[:, None], 0.2, 0), RATE_HZ, position)

    steering = train(load_config("binned", TUNED), [made(0), made(100)]).steering
    assert steering.top_speed > 0.3 * model().steering.top_speed
    assert steering.reach < model().steering.reach


@pytest.mark.slow
def test_features_that_hold_a_command_are_chosen_over_cleaner_ones_that_do_not():
    position, velocity = command(0)
    rng = np.random.default_rng(0)
    faded = velocity - low_pass(velocity, 0.6, STEP_S)
    drifting = low_pass(rng.standard_normal((len(faded), 16)), 1.0, STEP_S)
    fast = np.resize([1.0, 1.0, -1.0, -1.0], (len(faded), 1)) * np.exp(0.15 * neural(velocity, 1.0, 1))
    features = {"features.rate": {"kind": "mean", "window_s": 0.16}, "features.power": {"kind": "power"}}
    features["features.power"] |= {"band_hz": [4, 9], "order": 1, "smooth_s": 0}
    made = recording_of(20 * (faded @ MIXING[:2] + 4 * drifting) + 200 * fast, RATE_HZ, position)
    plants = train(load_config("binned", TUNED | features), made).scores["steering"]["plants"]
    held = {plant["features"]: plant["held"] for plant in plants}
    assert held["power"] == 1
    assert sum(plant["share"] * plant["held"] for plant in plants) > 0.4


@pytest.mark.slow
def test_a_signal_that_decodes_but_cannot_steer_is_named():
    position, velocity = command(0)
    slow = low_pass(np.random.default_rng(0).standard_normal((len(velocity), 2)), 0.5, STEP_S)
    poor = train(
        load_config("binned", TUNED), recording_of(neural(velocity + 6 * slow, 0.1, 0), RATE_HZ, position)
    )
    assert poor.above_chance
    assert "will hardly steer" in poor.warnings[0]


@pytest.mark.slow
def test_steering_adds_columns_only_on_request_and_survives_storage_and_chunking():
    samples, tuned = samples_of(recording())[:500], model(click=True)
    plain, steering = tuned.pipeline(), tuned.pipeline(steer=True)
    assert steering.columns == (*plain.columns, "steer_0", "steer_1")
    rows = steering.push(samples)
    np.testing.assert_array_equal(rows[:, :-2], plain.push(samples))
    stored = parse_model(file_of(tuned), "").pipeline(steer=True)
    np.testing.assert_array_equal(
        np.concatenate([stored.push(part) for part in np.array_split(samples, 77)]), rows
    )
    assert "clicks" not in model().pipeline().columns


def test_an_untuned_model_steers_by_its_decoded_velocity():
    rows = replace(model(), steering=None).pipeline(steer=True).push(samples_of(recording()))
    np.testing.assert_array_equal(rows[:, -2:], rows[:, 3:5])


def test_the_cursor_follows_the_steering_and_its_smoothing_can_be_set():
    def velocities(*commands):
        engine = Engine(load_config("binned", {"cursor.max_speed": 100}), recording().layout, model())
        for each in commands:
            assert engine.apply(each).ok
        return np.array([state.cursor.vel for state in engine.push(samples)])

    samples = neural(np.zeros((50, 2)), 1.0, 0)
    steering = model().pipeline(steer=True).push(samples)[:, -2:]
    np.testing.assert_allclose(velocities(), steering / model().steering.reach)
    assert np.diff(velocities(SetSmoothing(1.0)), axis=0).std() < 0.3 * np.diff(velocities(), axis=0).std()
    np.testing.assert_array_equal(velocities(SetSmoothing(1.0), SetSmoothing(None)), velocities())


def test_adaptation_corrects_what_steers():
    def heading(adapting):
        """Where a push to the right goes after a minute of reaching, with every channel's tuning turned."""
        config = load_config("binned", {"task.kind": "pursuit", "adapt.enabled": adapting})
        engine, push = Engine(config, recording().layout, model()), np.zeros(2)
        turn = np.array([[0.7, 0.7], [-0.7, 0.7]])
        for step in range(60 * RATE_HZ):
            (state,) = engine.push(neural(push[None] @ turn, 1.0, step))
            push = np.clip(state.intent.vel, -0.7, 0.7)
        x, y = engine.pipeline.push(neural(np.tile([0.7, 0], (25, 1)) @ turn, 0.0, 0))[-1, -2:]
        return abs(np.degrees(np.arctan2(y, x)))

    assert heading(True) < 20 < 35 < heading(False)


@pytest.mark.slow
def test_a_files_clicks_are_found_in_time_once_each_and_hold_the_cursor(tmp_path):
    made = recording(click=True)
    arrays = {"neural": samples_of(made), "neural_rate": RATE_HZ, "position": made.movement.position}
    np.savez(tmp_path / "a.npz", **arrays, click=made.movement.click.astype(int))
    save_model(train(load_config("binned", TUNED), read(tmp_path / "a.npz")), tmp_path / "model.npz")
    pipeline = load_model(tmp_path / "model.npz").pipeline(steer=True)
    velocity = command(9)[1]
    labels = clicks(len(velocity))
    rows = pipeline.push(neural(velocity, 1.0, 9, 2.0 * labels))
    found = np.flatnonzero(np.diff(rows[:, pipeline.columns.index("clicks")], prepend=0))
    onsets = np.flatnonzero(np.diff(labels.astype(int)) > 0) + 1
    assert len(found) == len(onsets)
    assert ((found >= onsets) & (found <= onsets + 0.5 * RATE_HZ)).all()
    assert not rows[found, -2:].any()

    np.savez(tmp_path / "b.npz", **arrays, click=np.arange(len(labels)))
    with pytest.raises(InputError, match="0 and 1"):
        read(tmp_path / "b.npz")


def test_a_click_that_is_held_counts_once_and_frees_the_cursor():
    held = np.r_[np.zeros(25), np.full(100, 2.0)]
    rows = model(click=True).pipeline(steer=True).push(neural(np.ones((125, 2)), 0.1, 0, held))
    assert rows[-1, -3] == 1
    assert rows[-1, -2:].all()


def test_clicks_that_the_signal_does_not_carry_leave_selection_to_dwell():
    unseen = replace(recording(), movement=recording(click=True).movement)
    trained = train(load_config("binned", {"cursor.tune": False}), unseen)
    assert not trained.click.reliable
    assert "by dwell" in trained.warnings[0]
