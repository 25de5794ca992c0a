"""What a fit may learn from, and what it refuses."""

from dataclasses import replace

import numpy as np
import pytest

from bci_rt import train
from bci_rt.errors import InputError
from bci_rt.recording import Movement
from bci_rt.settings import Recipe
from bci_rt.training.dataset import extract
from bci_rt.training.fit import fit, training_set
from bci_rt.training.scoring import folds_of
from bci_rt.training.train import doubt_about
from bci_rt.training.truth import movement_at
from tests.toy import recording_of, samples_of, tuned, untuned, with_samples

BINNED = untuned("binned")


def test_variables_of_a_circle():
    known_s, times_s = np.arange(0, 10, 0.001), np.arange(1, 9, 0.05)
    position = 2 * np.column_stack([np.cos(3 * known_s), np.sin(3 * known_s)])
    got = movement_at(Movement(known_s, position, None), times_s, 0.05)
    tangent = np.column_stack([-np.sin(3 * times_s), np.cos(3 * times_s)])
    expected = {"velocity": 6 * tangent, "speed": 6, "direction": tangent, "acceleration_size": 18}
    for name, values in expected.items():
        np.testing.assert_allclose(got[name][4:-4], np.broadcast_to(values, got[name].shape)[4:-4], atol=2e-3)


def test_movement_is_unknown_in_gaps_and_beyond_its_ends():
    position = np.array([[0.0], [1], [np.nan], [3], [4]])
    got = movement_at(Movement(np.arange(5.0), position, None), np.arange(8.0), 1)["velocity"][:, 0]
    assert np.isnan(got).tolist() == [False, False, True, False, False, False, True, True]


@pytest.mark.parametrize("kind", ["auto", "kalman"])
def test_a_fit_learns_nothing_from_outside_its_mask(kind):
    data = extract(Recipe.of(untuned("binned", {"decoder.kind": kind})), [tuned()])
    mask = np.arange(len(data.values)) < 800
    movement = {name: np.where(mask[:, None], values, 9.0) for name, values in data.movement.items()}
    altered = replace(data, movement=movement, values=np.where(mask[:, None, None], data.values, 3))
    (ours, _), (theirs, _) = fit(data, mask), fit(altered, mask)
    np.testing.assert_array_equal(ours.scaling, theirs.scaling)
    np.testing.assert_equal(ours.weights, theirs.weights)


def test_several_recordings_match_by_channel_name():
    names = tuple("abcdefghijkl")
    second = tuned(seed=1)
    flipped = recording_of(samples_of(second)[:, ::-1], 20, second.movement.position, names=names[::-1])
    assert train(BINNED, [tuned(names=names), flipped]).scores["r"]["vel_0"] > 0.9


@pytest.mark.parametrize(
    ("recordings", "message"),
    [
        ([], "no recording"),
        ([replace(tuned(), movement=None)], "holds no movement"),
        ([tuned(1)], "Only 20 steps"),
        ([tuned(), tuned(dims=1)], "1 and 2 dimensions"),
        ([tuned(), tuned(channels=5)], "does not match the first recording"),
        ([recording_of(np.full((200, 3), np.nan), 20, np.ones((200, 1)))], "Only 0 steps"),
    ],
)
def test_unfit_data_is_refused(recordings, message):
    with pytest.raises(InputError, match=message):
        train(BINNED, recordings)


def test_folds_keep_a_second_clear_of_their_tests():
    for training, test in folds_of(extract(Recipe.of(BINNED), [tuned()])):
        assert abs(np.subtract.outer(np.flatnonzero(training), np.flatnonzero(test))).min() == 21


@pytest.mark.parametrize("size", [15, 1e4], ids=["that the guard lets through", "that the guard holds"])
def test_an_artefact_is_not_trained_on(size):
    recording = tuned(noise=3)
    samples = samples_of(recording).copy()
    samples[600:620] += size * samples.std(axis=0) * np.resize([1, -1], (20, 1))
    recipe = Recipe.of(untuned("binned", {"signal.guard": True}))
    usable = training_set(extract(recipe, [with_samples(recording, samples)])).usable
    assert not usable[600:620].any()
    assert usable.mean() > 0.9


@pytest.mark.slow
def test_the_score_of_what_auto_chooses_is_not_that_of_the_luckiest():
    config = untuned("binned", {"decoder.variables": "velocity"})
    noise = (tuned(40, dims=1, noise=1e3, seed=seed) for seed in range(30))
    assert np.mean([train(config, recording).scores["r"]["vel_0"] for recording in noise]) < 0.015


def test_speed_alone_beats_chance_but_does_not_steer():
    recording = tuned(120)
    speed = np.linalg.norm(recording.movement.velocity, axis=1, keepdims=True)
    model = train(
        BINNED, with_samples(recording, speed + np.random.default_rng(0).standard_normal((2400, 12)))
    )
    assert model.above_chance
    assert "only speed beats chance" in doubt_about(model)
