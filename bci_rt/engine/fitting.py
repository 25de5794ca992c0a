"""Fitting a model to extracted features, and running one over them."""

from dataclasses import replace

import numpy as np

from bci_rt.arrays import Array, Bools, Floats
from bci_rt.decoders.base import TrainingSet, Trials
from bci_rt.dsp.program import Program
from bci_rt.dsp.quality import TOO_MANY
from bci_rt.dsp.workspace import Workspace
from bci_rt.engine.extraction import Extracted
from bci_rt.engine.model import Model
from bci_rt.engine.pipeline import z_limit
from bci_rt.errors import InputError

_FEWEST_STEPS = 50
_PIECE_VALUES = 2**21


def fit(data: Extracted, mask: Bools | None = None) -> tuple[Model, Floats | None]:
    """A model, without scores, that has learnt its scaling and weights from the steps in `mask` alone.

    With it comes the decoder's own cross-validated output, if it makes any.
    """
    training = training_set(data, mask)
    result = data.recipe.decoder.fit(training)
    dims, speed = 0, 0.0
    if training.movement:
        dims, speed = training.dims, float(np.sqrt(np.nanmean(training.movement["speed"] ** 2)))
    if not all(np.isfinite(array).all() for array in result.weights.values()):
        raise InputError(
            "The fit gave weights that are not finite. Check the signal and the movement's units."
        )
    model = Model(
        data.recipe,
        data.calibration,
        data.rows,
        training.scaling,
        result.weights,
        dims,
        data.classes,
        speed,
        result.summary,
    )
    return model, result.held_out


def training_set(data: Extracted, mask: Bools | None = None) -> TrainingSet:
    """What a decoder may see of the steps in `mask`."""
    allowed = np.ones(len(data.values), bool) if mask is None else mask
    trials, usable = data.trials, np.zeros(len(allowed), bool)
    if data.classes:
        trials = _trials_within(data, allowed)
        for last in trials.last_steps:
            usable[last + 1 - trials.window : last + 1] = True
    else:
        usable[data.scored] = True
    usable &= allowed & data.warm
    if not data.classes and usable.sum() < _FEWEST_STEPS:
        raise InputError(
            f"Only {usable.sum()} steps have both movement and a usable signal, and a fit needs at least "
            f"{_FEWEST_STEPS}. Record for longer, and check that the two overlap in time."
        )
    scaling = _scaling(data.values, usable)
    z, artefacts = standardise(data.values, scaling, z_limit(data.recipe))
    usable &= ~artefacts
    movement = {name: np.where(usable[:, None], values, np.nan) for name, values in data.movement.items()}
    return TrainingSet(z, data.rows, data.step_s, usable, movement, trials, data.classes, scaling)


def _trials_within(data: Extracted, allowed: Bools) -> Trials:
    trials, warm = data.trials, data.warm
    windows = [slice(last + 1 - trials.window, last + 1) for last in trials.last_steps]
    keep = np.array([allowed[window].all() and warm[window].mean() > 0.5 for window in windows], bool)
    counts = np.bincount(trials.labels[keep], minlength=len(data.classes))
    if counts.min() < 2:
        raise InputError(
            f"Class {data.classes[counts.argmin()]!r} has {counts.min()} usable trials, and each needs 2. "
            "Record more, or check decoder.classes, decoder.window_s and decoder.offset_s."
        )
    return replace(trials, last_steps=trials.last_steps[keep], labels=trials.labels[keep])


def _scaling(values: Array, usable: Bools) -> Floats:
    """A feature that never varies gets a factor of 0."""
    scaling = np.zeros((values.shape[1], 2, values.shape[2]))
    for row in range(values.shape[1]):
        part = values[usable, row]
        missing = np.isnan(part)
        count = np.maximum(len(part) - missing.sum(axis=0), 1)
        mean = np.nansum(part, axis=0, dtype=np.float64) / count
        deviation = np.where(missing, 0.0, part - mean)
        spread = np.sqrt(np.einsum("ij,ij->j", deviation, deviation) / count)
        scaling[row] = mean, np.divide(1, spread, out=np.zeros_like(spread), where=spread > 1e-7 * abs(mean))
    return scaling


def standardise(values: Array, scaling: Floats, limit: float) -> tuple[Array, Bools]:
    """As the live kernel does it; and the steps that it would take for artefacts."""
    z = values - scaling[:, 0].astype(np.float32)
    with np.errstate(over="ignore"):
        z *= scaling[:, 1].astype(np.float32)
    missing = np.isnan(z)
    z[missing] = 0
    beyond = ((z > limit) | (z < -limit)).sum(axis=2)
    artefacts = (beyond > np.maximum(1, TOO_MANY * (~missing).sum(axis=2))).any(axis=1)
    z[artefacts] = 0
    return z.clip(-limit, limit, out=z), artefacts


def predict(model: Model, data: Extracted, steps: slice = slice(None)) -> Floats:
    """The compiled decoder's output for these steps, from a fresh start, as steps × its columns."""
    values = data.values[steps]
    space = Workspace(1 / data.step_s, 1, values.shape[2])
    z = space.array(len(data.rows), space.width)
    space.signal = z.reshape(1, -1)
    stage = model.recipe.decoder.build(space, z, model.fitted)
    program = Program(space, range(z.size), [], stage.on_step, stage.out)
    outputs = []
    for piece in np.array_split(values, values.size // _PIECE_VALUES + 1):
        padded = np.zeros((len(piece), *z.shape), np.float32)
        padded[..., : space.channels] = standardise(piece, model.scaling, z_limit(model.recipe))[0]
        outputs.append(program.run(padded.reshape(len(piece), z.size)))
    return np.concatenate(outputs)


def delay_of(model: Model, data: Extracted) -> float:
    """How far in the past, in seconds, the decoder's estimate lies."""
    space = Workspace(1 / data.step_s, 1, data.values.shape[2])
    return model.recipe.decoder.build(space, space.array(len(data.rows), space.width), model.fitted).delay_s
