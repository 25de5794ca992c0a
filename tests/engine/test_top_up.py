"""Adding a little new data to a model."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from bci_rt import load_model, read, train
from bci_rt.decoders import update
from bci_rt.errors import InputError
from bci_rt.recording import Marker
from bci_rt.storage.models import file_of, parse_model
from bci_rt.training.verdict import judge
from tests.decoders.test_classes import RATE_HZ, WINDOW, decisions, trials
from tests.toy import FIXED, recording_of, samples_of, tuned, untuned, with_samples

CHANNELS = 40
NAMES = tuple(f"E{number}" for number in range(CHANNELS))
RELEASED = Path(__file__).parents[1] / "promises" / "v1" / "session"


def day(seconds, seed, change=0.0):
    """A `change` gives each channel another gain, another level, and some of another's tuning."""
    recording = tuned(seconds, channels=CHANNELS, noise=4, seed=seed, names=NAMES)
    rng, neural = np.random.default_rng(5), samples_of(recording)
    gain, level = np.exp(change * rng.standard_normal(CHANNELS)), 5 * change * rng.standard_normal(CHANNELS)
    return with_samples(recording, gain * (neural + change * np.roll(neural, 1, axis=1)) + level)


@cache
def first(kind="regression"):
    return train(untuned("binned", {"decoder.kind": kind}), day(150, 0))


def topped(model, recording):
    return train(untuned("binned"), recording, start=model)


def r2(model, change):
    test = day(100, 9, change)
    decoded = model.pipeline().push(samples_of(test))[400:, 3:5]
    truth = test.movement.velocity[400:]
    return 1 - np.mean((decoded - truth) ** 2) / truth.var()


def test_each_pair_of_priors_is_a_ridge_regression():
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal((50, 7)), rng.standard_normal((50, 2))
    for solution, (mix, weight) in zip(update._solve(x, y, 2, 0.1), update._PRIORS, strict=True):
        scale = np.sqrt([mix] * 2 + [weight] * 5)
        expected = Ridge(alpha=1 / 0.1, fit_intercept=False).fit(x * scale, y).coef_ * scale
        np.testing.assert_allclose(solution, expected.T, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["auto", "kalman", "regression"])
def test_it_beats_both_the_old_model_and_a_new_one_of_the_same_data(kind):
    short = day(15, 1, change=0.6)
    new = train(untuned("binned", {"decoder.kind": kind}), short)
    assert r2(topped(first(kind), short), 0.6) > max(r2(first(kind), 0.6), r2(new, 0.6)) + 0.02


def test_on_an_unchanged_day_it_loses_next_to_nothing():
    model = topped(first("auto"), day(15, 1))
    assert r2(model, 0) > r2(first("auto"), 0) - 0.03
    assert judge(model).grade == "good"


def test_it_keeps_adding_and_the_file_does_not_grow():
    models = [first()]
    for seed in range(1, 7):
        models.append(parse_model(file_of(topped(models[-1], day(10, seed, change=1))), "saved"))
    assert r2(models[-1], 1) > r2(models[1], 1) + 0.03
    assert len(models[-1].history) == 7
    assert len(file_of(models[-1])) < len(file_of(models[1])) + 1000


def test_channels_are_found_by_name():
    short, order = day(15, 1, change=0.6), np.arange(CHANNELS)[::-1]
    turned = with_samples(short, samples_of(short)[:, order])
    turned = replace(turned, layout=replace(short.layout, names=NAMES[::-1]))
    assert r2(topped(first(), turned), 0.6) == pytest.approx(r2(topped(first(), short), 0.6), abs=1e-6)


def test_a_channel_that_is_left_out_for_a_day_comes_back():
    without = train(untuned("binned", {"signal.exclude": "E3"}), day(15, 1), start=first())
    assert without.pipeline().quality[3] == "excluded"
    again = topped(without, day(15, 2))
    assert again.pipeline().quality[3] == "good" and again.scaling[0, 1, 3] > 0


def test_a_day_with_no_signal_is_no_better_than_chance():
    dead = day(60, 1)
    noise = np.random.default_rng(0).normal(5, 4, samples_of(dead).shape)
    assert judge(topped(first(), with_samples(dead, noise))).grade == "chance"


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (tuned(15, channels=CHANNELS, dims=3), "the new movement has 3 axes"),
        (tuned(15, channels=7), "cannot top this model up"),
        (recording_of(samples_of(day(15, 1)), 20, 10 * day(15, 1).movement.position), "in one unit"),
        (tuned(1, channels=CHANNELS), "Record for longer"),
    ],
)
def test_data_that_do_not_fit_are_refused(other, cause):
    with pytest.raises(InputError, match=cause):
        topped(first(), other)


def test_a_model_of_the_first_release_is_topped_up():
    old, session = load_model(RELEASED / "models" / "model-001.npz"), read(RELEASED)
    model = parse_model(file_of(topped(old, session)), "saved")
    assert model.recipe.decoder == old.recipe.decoder and model.history[0] == old.summary
    before, after = (each.pipeline().push(samples_of(session))[100:, 1:] for each in (old, model))
    assert not np.array_equal(before, after)
    assert np.corrcoef(before[:, 2], after[:, 2])[0, 1] > 0.8


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "effect"), [("lda", {"louder": 0, "shifted": 0.6}), ("csp", {"louder": 1})])
def test_a_class_decoder_learns_classes_that_have_changed_places(kind, effect):
    def session(seed, count, swap):
        windows, labels = trials(3, count, seed=seed, **effect)
        labels = np.array([1, 0, 2])[labels] if swap else labels
        markers = tuple(Marker(at * WINDOW / RATE_HZ, str(label)) for at, label in enumerate(labels))
        plain = recording_of(windows.reshape(-1, windows.shape[2]), RATE_HZ)
        return replace(plain, markers=markers), windows, labels

    def accuracy(model, swap):
        _, windows, labels = session(9, 30, swap)
        return (decisions(model, windows) == labels).mean()

    config = untuned("binned", {"decoder": {"kind": kind, "window_s": WINDOW / RATE_HZ}} | FIXED)
    model = train(config, session(0, 30, False)[0])
    assert accuracy(topped(model, session(1, 3, False)[0]), False) > accuracy(model, False) - 0.05
    assert accuracy(model, True) < 0.4 < 0.8 < accuracy(topped(model, session(1, 15, True)[0]), True)
