from functools import cache

import numpy as np
import pytest
from scipy import linalg

from bci_rt.engine.adaptation.patterns import Patterns, Trial
from bci_rt.engine.engine import Engine
from bci_rt.messages.commands import Pause, Resume
from bci_rt.recording import Layout, Marker, Recording
from bci_rt.settings import load_config
from bci_rt.training.train import train

RATE_HZ, CLASSES = 20, ("a", "b", "c")


def config_of(**adapt):
    decoder = {"kind": "csp", "classes": CLASSES, "window_s": 1, "offset_s": 0.2, "filters": 2}
    return load_config(
        "binned",
        {
            "step_ms": 1000 / RATE_HZ,
            "decoder": decoder,
            "task": {"kind": "cued", "rest_s": 0.2},
            "adapt": adapt,
        },
    )


def emit(rng, label, steps, channels, first=0):
    """Noise, which is louder on one channel for each class."""
    samples = rng.standard_normal((steps, channels))
    if label in CLASSES:
        samples[:, first + CLASSES.index(label)] *= 3
    return samples


@cache
def model_of(channels):
    rng, labels = np.random.default_rng(0), CLASSES * 20
    neural = np.vstack([emit(rng, label, 2 * RATE_HZ, channels) for label in labels])
    markers = tuple(Marker(2.0 * index, label) for index, label in enumerate(labels))
    layout = Layout(RATE_HZ, channels)
    return train(
        config_of(), Recording("toy", layout, len(neural), lambda a, b: neural[a:b], markers=markers)
    )


@pytest.mark.slow
@pytest.mark.parametrize("channels", [8, 150])
def test_the_covariances_forget_by_the_half_life_and_the_filters_become_theirs(channels):
    model, rng = model_of(channels), np.random.default_rng(1)
    decoder, pipeline = model.recipe.decoder, model.pipeline()
    patterns = Patterns(decoder, 3.0, model, pipeline)
    expected = model.weights["covariances"].astype(float)
    for label in [0, 1, 2] * 4:
        z = emit(rng, CLASSES[label], 100, channels, first=4)
        x = z * model.weights["spread"] + model.weights["origin"]
        # A trial of each class makes one half-life.
        expected[label] = (expected[label] + x.T @ x / len(x)) / 2
        for step in range(150):
            patterns.learn(None if step else Trial(label, list(z[:, None])))
    assert patterns.covariances == pytest.approx(expected)
    for sides, found in zip(model.weights["code"].T, patterns.filters[:, 0], strict=True):
        exact = decoder.contrast(expected, sides)[0][0]
        for end in (0, -1):
            assert linalg.subspace_angles(exact[[end]].T, found[[end]].T)[0] < 0.1


def accuracy(engine, trials, first, rng):
    label, right = None, []
    while len(right) < trials:
        label = engine.push(emit(rng, label, 1, 8, first))[0].task.label
        right += [event.kind == "hit" for event in engine.take_events() if event.kind in ("hit", "miss")]
    return np.mean(right)


@pytest.mark.slow
def test_it_follows_classes_that_move_to_other_channels():
    model, rng = model_of(8), np.random.default_rng(2)
    frozen, adapting = (
        Engine(config_of(enabled=on, half_life_s=10), model.layout, model) for on in (False, True)
    )
    assert accuracy(adapting, 10, 0, rng) >= 0.9
    accuracy(adapting, 40, 4, rng)
    assert accuracy(frozen, 30, 4, rng) < 0.6
    assert accuracy(adapting, 30, 4, rng) > 0.85


def test_only_whole_trials_count_and_only_once_they_are_over():
    model, rng = model_of(8), np.random.default_rng(3)
    engine = Engine(config_of(enabled=True), model.layout, model)
    gain = engine.pipeline.decoder.live["gain"]
    trained = gain.copy()

    def play_until(condition):
        while not condition(engine.push(rng.standard_normal((1, 8)))[0].task):
            pass

    play_until(lambda task: task.label)
    engine.push(rng.standard_normal((10, 8)))
    engine.apply(Pause())
    engine.push(rng.standard_normal((1, 8)))
    engine.apply(Resume())
    play_until(lambda task: task.phase == "move")
    engine.push(rng.standard_normal((5, 8)))
    assert np.array_equal(gain, trained)
    play_until(lambda task: task.phase == "rest")
    engine.push(rng.standard_normal((10, 8)))
    assert not np.array_equal(gain, trained)
