"""What every feature, decoder and task must do, as a check that a lab can run on its own."""

from collections.abc import Mapping
from random import Random
from typing import Any

import numpy as np

from bci_rt.arrays import Array, Floats
from bci_rt.config.signal import Cleaning
from bci_rt.decoders.base import Decoder
from bci_rt.decoders.kalman import Kalman
from bci_rt.errors import BciError, InputError
from bci_rt.features.base import Feature
from bci_rt.features.raw import Raw
from bci_rt.messages.state import TaskView
from bci_rt.model.model import Model
from bci_rt.plugins import KINDS
from bci_rt.recording import Layout, Marker, Movement, Recording
from bci_rt.settings import Recipe
from bci_rt.storage.models import file_of, parse_model
from bci_rt.tasks.base import Setup, Task
from bci_rt.tasks.supervised import SupervisedGame
from bci_rt.training.dataset import extract
from bci_rt.training.fit import fit

_SECONDS = 20
_CHANNELS = 19
"""More than one vector of channels, and less than two."""
_STEP_MS = 40
_CHUNKS = (1, 0, 7, 90, 3, 41)
_GAME_STEPS = 3000
_GAME_STEP_S = 0.01
_PULL_PER_S = 3
"""The cursor's speed over its distance from the goal."""


def check_plugin(kind: Feature | Decoder | Task | type[Any], rate_hz: float = 500.0) -> None:
    """Run a registered class, or an instance with its settings, on made-up signal at this rate.

    Raises BciError at the first thing that would go wrong in a session or a replay.
    """
    kind = kind() if isinstance(kind, type) else kind
    if not any(type(kind) in kinds.values() for kinds in KINDS.values()):
        raise InputError(f"{type(kind).__name__} is not registered. Put @bci_rt.register above its class.")
    if isinstance(kind, Task):
        _insist(
            _play(kind) == _play(kind),
            "The same seed gave two different games. Draw only from `setup.random`.",
        )
    elif isinstance(kind, Feature):
        check_model(*trained_on_noise({"it": kind}, Kalman(), rate_hz))
    else:
        check_model(*trained_on_noise({"it": Raw()}, kind, rate_hz))


def trained_on_noise(
    features: Mapping[str, Feature], decoder: Decoder, rate_hz: float
) -> tuple[Model, Floats]:
    """A model, and the samples that it was fitted to: noise with a movement in it, and cues."""
    rng = np.random.default_rng(0)
    times_s = np.arange(round(_SECONDS * rate_hz)) / rate_hz
    position = np.sin(times_s[:, None] * [1.3, 2.1]) + np.cos(times_s[:, None] * [3.7, 0.9])
    velocity = np.gradient(position, axis=0) * rate_hz
    samples = np.hstack([position, velocity]) @ rng.standard_normal((4, _CHANNELS))
    samples += 5 + 3 * rng.standard_normal(samples.shape)
    labels = getattr(decoder, "classes", ()) or "abc"
    cues_s = np.arange(1, _SECONDS - 1, 0.3).tolist()
    recording = Recording(
        "noise",
        Layout(rate_hz, _CHANNELS),
        len(samples),
        lambda start, stop: samples[start:stop],
        Movement(times_s, position, velocity),
        tuple(Marker(time_s, labels[index % len(labels)]) for index, time_s in enumerate(cues_s)),
    )
    cleaning = Cleaning(reference="none", mains_hz=0, guard=False)
    recipe = Recipe(step_ms=_STEP_MS, signal=cleaning, features=dict(features), decoder=decoder)
    return fit(extract(recipe, [recording]))[0], samples


def check_model(model: Model, samples: Floats) -> None:
    """Shapes, chunking, causality, storage and restarts."""
    step = model.recipe.step(model.layout.rate_hz)
    middle = len(samples) // step // 4 * step
    samples, other = samples[: 2 * middle], samples[2 * middle : 3 * middle]
    output = _decode(model, [samples])
    _insist(bool(np.isfinite(output[-1]).all()), "It gives no output.")
    again = _decode(model, [samples])
    _insist(
        _same(again, output),
        "Two runs differ. Seed every random generator, and share no state between stages.",
    )
    cuts = np.cumsum(np.resize(_CHUNKS, len(samples) * len(_CHUNKS) // sum(_CHUNKS)))
    chunked = _decode(model, np.split(samples, cuts))
    _insist(_same(chunked, output), "Its output depends on how samples are split.")
    changed = _decode(model, [samples[:middle], other])
    earlier = slice(middle // step)
    _insist(_same(changed[earlier], output[earlier]), "Later samples change earlier output.")
    _insist(not _same(changed, output), "Its output does not follow the signal.")
    stored = _decode(parse_model(file_of(model), "The stored model"), [samples])
    _insist(_same(stored, output), "Storing changes it. Keep all that it learns in its Fit.")
    pipeline = model.pipeline()
    pipeline.push(other)
    pipeline.restart()
    restarted = pipeline.push(samples)
    _insist(_same(restarted[:, 1:], output[:, 1:]), "State survives a restart. Clear it all in `reset`.")
    flat = _decode(model, [np.zeros_like(samples)], "On a flat signal: ")
    _insist(bool(np.isfinite(flat[-1]).all()), "A flat signal gives no finite output.")


def _decode(model: Model, blocks: list[Array], where: str = "") -> Floats:
    pipeline = model.pipeline()
    rows = np.concatenate([pipeline.push(block) for block in blocks])
    for plugin in pipeline.plugins:
        _insist(plugin.last_failure is None, f"{where}{plugin.last_failure}")
    return rows


def _play(task: Task) -> list[TaskView]:
    game = SupervisedGame(task, Setup(Random(0)))
    cursor = [0.0] * (task.axes or 2)
    game.begin(cursor)
    views = []
    for _ in range(_GAME_STEPS):
        _insist(game.supervisor.failure is None, game.supervisor.failure or "")
        views.append(game.view())
        goal = game.anchor or game.aim(views[-1]) or cursor
        cursor = [at + _PULL_PER_S * _GAME_STEP_S * (to - at) for at, to in zip(cursor, goal, strict=True)]
        game.advance(cursor, _GAME_STEP_S)
    return views


def _same(first: Floats, second: Floats) -> bool:
    return first.tobytes() == second.tobytes()


def _insist(holds: bool, problem: str) -> None:
    if not holds:
        raise BciError(problem)
