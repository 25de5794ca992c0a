"""From recordings to a model with its cross-validated score."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bci_rt.decoders.base import TrainingSet
from bci_rt.errors import InputError, PluginError
from bci_rt.model.control import Steering
from bci_rt.model.model import Model
from bci_rt.recording import Recording
from bci_rt.settings import Config, Recipe
from bci_rt.training.click import with_click
from bci_rt.training.copies import with_copy_warnings
from bci_rt.training.dataset import Dataset, Progress, extract
from bci_rt.training.extraction import HeadStart
from bci_rt.training.fit import fit_screened, screen, typical_speed
from bci_rt.training.scoring import (
    Evaluation,
    HeldOut,
    better_than_chance,
    chance_warning,
    decisions,
    describe_scores,
    folds_of,
    run_split,
    score,
)
from bci_rt.training.top_up import top_up, top_up_dataset
from bci_rt.training.tuner import purpose_of, tune

_FARTHEST_S = 1.5
LEAST_BITS_PER_S = 0.2
_NO_STEERING = (
    "This signal decodes, but will hardly steer: a command is too weak, or too brief, against its slow "
    "noise. Try a longer calibration, other features or a longer dwell."
)


def train(
    config: Config,
    recordings: Recording | Sequence[Recording],
    progress: Progress | None = None,
    start: Model | None = None,
) -> Model:
    """Fit the configured features and decoder. A poor model is returned too: see its `above_chance`.

    Given a model to `start` from, top that up. It keeps its own features and decoder.
    """
    several = [recordings] if isinstance(recordings, Recording) else recordings
    progress = progress or (lambda what, done: None)
    return train_on(dataset_for(config, several, progress, start), config, several, progress, start)


def dataset_for(
    config: Config,
    recordings: Sequence[Recording],
    progress: Progress | None,
    start: Model | None,
    head_start: HeadStart | None = None,
) -> Dataset:
    """The first half of `train`."""
    if start is not None:
        return top_up_dataset(start, config, recordings, progress, head_start)
    return extract(Recipe.of(config), recordings, config.signal.exclude, progress, head_start=head_start)


def train_on(
    data: Dataset, config: Config, recordings: Sequence[Recording], progress: Progress, start: Model | None
) -> Model:
    """The second half of `train`."""
    progress("Fitting" if start is None else "Topping up", 0.0)
    data = with_copy_warnings(data, recordings)
    if start is not None:
        return top_up(start, config, data)
    screened = screen(data)
    model, held_out = fit_screened(data, screened)
    if held_out is None:
        tests = _cross_validate(data, progress)
    else:
        steps = np.asarray(np.isfinite(held_out).all(axis=1))
        tests = [HeldOut(steps, held_out[steps], data.causes[steps], 0.0, model.summary)]
    if not tests:
        return replace(model, summary=f"Too little data to cross-validate. Fitted {model.summary}.")
    result = Evaluation.of(data, tests)
    model = _with_scores(model, result)
    if data.classes:
        return model
    training = screened.training
    if data.click is not None or config.click.calibrate != "none":
        progress("Fitting clicks", 0.0)
        model = with_click(model, data, training, config.click.refractory_s)
    if config.cursor.tune:
        progress("Tuning the steering", 0.0)
        reaches = [each.movement.reach for each in recordings if each.movement and each.movement.reach]
        purpose = purpose_of(config.task, bool(reaches), bool(model.click and model.click.reliable))
        reach = reaches[0] if reaches else _reach(recordings, data.spans, training)
        tuned = tune(data, training, result.output, purpose, reach, config.cursor.max_speed)
        model = _with_steering(model, tuned)
    return model


def _with_scores(model: Model, result: Evaluation) -> Model:
    better = better_than_chance(result.data, result.output)
    scores = score(result.data, result.output) | {"better_than_chance": better}
    past = f", of the movement {result.delay_s:.2g} s before" if result.delay_s else ""
    return replace(
        model,
        summary=f"Cross-validated {describe_scores(scores)}{past}. Fitted {model.summary}.",
        scores=scores,
        above_chance=bool(better),
        held_out=decisions(result.data, result.output),
    )


def _reach(recordings: Sequence[Recording], spans: Sequence[slice], training: TrainingSet) -> float:
    """Half the movement's range, which stands for the workspace where a recording has none."""
    position = training.movement["position"]
    parts = [position[span][training.usable[span]] for span in spans if training.usable[span].any()]
    reach = max(float(np.ptp(np.percentile(part, [0.5, 99.5], axis=0), axis=0).max()) for part in parts) / 2
    if reach and all(each.movement and each.movement.position is not None for each in recordings):
        return reach
    # A position that is only a sum of velocities may wander without end.
    return min(reach or np.inf, _FARTHEST_S * typical_speed(training))


def _with_steering(model: Model, tuned: tuple[Steering, dict[str, Any]] | None) -> Model:
    if tuned is None:
        untuned = (
            "The steering is not tuned, which takes 10 s in which a decoded velocity follows the movement."
        )
        return replace(model, summary=f"{model.summary} {untuned}")
    steering, facts = tuned
    names = " + ".join(source.feature or "all features" for source in steering.sources)
    ways = {"dwell": f"{facts['dwell_s']:g} s of dwell", "click": "click", "touch": "reaching the target"}
    how = ways[facts["selects_by"]]
    summary = (
        f"Steers by {names} at gain {steering.gain:.2g}, smoothing {steering.smoothing_s:.2g} s: "
        f"predicted {facts['bits_per_s']:.1f} bits/s on the tuner's own task, selecting by {how}."
    )
    warnings = model.warnings
    if facts["bits_per_s"] < LEAST_BITS_PER_S and model.above_chance:
        summary += f" {_NO_STEERING}"
        warnings += (_NO_STEERING,)
    scores = {**model.scores, "steering": facts}
    return replace(
        model, steering=steering, summary=f"{model.summary} {summary}", scores=scores, warnings=warnings
    )


def doubt_about(model: Model) -> str | None:
    """Why a model that has just been trained is of no use for control, if it is not."""
    return chance_warning(model.recipe.decoder.outputs, model.scores.get("better_than_chance", ()))


def _cross_validate(data: Dataset, progress: Progress) -> list[HeldOut]:
    """A fold is passed over if the others hold too little to fit, but not if a plugin is at fault."""
    tests = []
    folds = folds_of(data)
    for index, split in enumerate(folds):
        progress("Cross-validating", index / len(folds))
        try:
            tests.append(run_split(data, *split))
        except PluginError:
            raise
        except InputError:
            continue
    return tests
