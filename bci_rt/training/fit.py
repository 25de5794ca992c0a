"""Fitting a model to extracted features, and running one over them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bci_rt.arrays import Array, Bools, Floats, Ints
from bci_rt.decoders.base import Decoder, Fit, TrainingSet, Trials
from bci_rt.decoders.variables import Variable
from bci_rt.dsp.supervisor import Supervisor, is_plugin
from bci_rt.dsp.workspace import Workspace
from bci_rt.errors import InputError
from bci_rt.model.guard import held_shares, tally_of
from bci_rt.model.model import Model
from bci_rt.model.readout import Trained
from bci_rt.model.standardiser import TIGHT_LIMIT_SD, z_limit
from bci_rt.training.dataset import Dataset
from bci_rt.training.feature_stats import aligned, measure_scaling, measure_stats, robust_scaling

_FEWEST_STEPS = 50


class Screened(NamedTuple):
    """Some of a dataset's steps, less those that the live decoder would not be given."""

    training: TrainingSet
    values: Array
    """The features behind its standard scores, with their offsets aligned."""
    held: dict[str, Any]
    """The `share` of the steps that were held or kept out, and that of each of the `causes`."""


def fit(data: Dataset, mask: Bools | None = None) -> tuple[Model, Floats | None]:
    """A model, without scores, that has learnt its scaling and weights from the steps in `mask` alone.

    With it comes the decoder's own cross-validated output, if it makes any.
    """
    return fit_screened(data, screen(data, mask))


def fit_screened(data: Dataset, screened: Screened) -> tuple[Model, Floats | None]:
    training = screened.training
    result = fit_decoder(data.recipe.decoder, training)
    if not all(np.isfinite(array).all() for array in result.weights.values()):
        raise InputError(
            "The fit gave weights that are not finite. Check the signal and the movement's units."
        )
    model = Model(
        data.recipe,
        data.channel_stats,
        data.rows,
        training.scaling,
        result.weights,
        data.dims,
        data.classes,
        typical_speed(training),
        result.summary,
        stats=measure_stats(data, training),
        held=screened.held,
        warnings=data.warnings,
        axes=data.axes,
    )
    return model, result.held_out


def typical_speed(training: TrainingSet) -> float:
    """The speed's root mean square; 0 for a class decoder."""
    return float(np.sqrt(np.nanmean(training.movement["speed"] ** 2))) if training.movement else 0.0


def fit_decoder(decoder: Decoder, training: TrainingSet) -> Fit:
    if not is_plugin(decoder):
        return decoder.fit(training)
    return Supervisor(f"decoder {decoder.kind!r}").require(
        lambda: _as_stored(decoder.fit(_read_only(training)))
    )


def _read_only(training: TrainingSet) -> TrainingSet:
    """What is measured after the fit must not change with what a plugin does to its data."""

    def view(array: Array) -> Array:
        return np.broadcast_to(array, array.shape)

    movement = {name: view(values) for name, values in training.movement.items()}
    arrays: dict[str, Any] = {
        name: view(value) for name, value in vars(training).items() if isinstance(value, np.ndarray)
    }
    return replace(training, movement=movement, **arrays)


def _as_stored(result: object) -> Fit:
    """A plugin's fit, as a model file will give it back. Its own word on its score is not taken."""
    if not isinstance(result, Fit):
        raise InputError(f"`fit` returned a {type(result).__name__}. Return a `Fit`.")
    weights = {str(name): np.array(value) for name, value in result.weights.items()}
    for name, array in weights.items():
        if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
            raise InputError(
                f"Its weights {name!r} are not finite numbers. Store bytes as an array of uint8."
            )
        array.flags.writeable = False
    return Fit(weights, str(result.summary))


def training_set(data: Dataset, mask: Bools | None = None) -> TrainingSet:
    """What a decoder may see of the steps in `mask`."""
    return screen(data, mask).training


def screen(data: Dataset, mask: Bools | None = None) -> Screened:
    allowed = np.ones(len(data.values), bool) if mask is None else mask
    trials = data.trials
    usable = np.zeros(len(allowed), bool)
    if data.classes:
        trials = _trials_within(data, allowed)
        for last in trials.last_steps:
            usable[last + 1 - trials.window : last + 1] = True
    else:
        usable[data.scored] = True
    usable &= allowed & data.warm
    values = aligned(data, usable)
    causes = data.causes
    if z_limit(data.recipe.signal) <= TIGHT_LIMIT_SD and usable.any():
        # An artefact that the guard let through must not widen the scaling that is to find it.
        refused = replace(data, values=values).refusals(robust_scaling(values, usable))
        causes = np.where(usable, refused, causes)
        usable &= refused == 0
    if not data.classes and usable.sum() < _FEWEST_STEPS:
        raise InputError(
            f"Only {usable.sum()} steps have both movement and a usable signal, and a fit needs at least "
            f"{_FEWEST_STEPS}. Record for longer, and check that the two overlap in time."
        )
    scaling = measure_scaling(values, usable)
    z, refused = standardised(data, values, scaling)
    causes = np.where(usable, refused, causes)
    usable &= refused == 0
    movement = only_at(usable, data.movement)
    training = TrainingSet(
        z, data.rows, data.step_s, usable, movement, trials, data.classes, scaling, data.click
    )
    return Screened(training, values, held_shares(tally_of(causes[data.counted & allowed])))


def only_at(mask: Bools, movement: Mapping[Variable, Floats]) -> dict[Variable, Floats]:
    """The movement at these steps, and NaN at the others."""
    return {name: np.where(mask[:, None], values, np.nan) for name, values in movement.items()}


def _trials_within(data: Dataset, allowed: Bools) -> Trials:
    trials = data.trials
    windows = [slice(last + 1 - trials.window, last + 1) for last in trials.last_steps]
    keep = np.array([allowed[window].all() and data.warm[window].mean() > 0.5 for window in windows], bool)
    counts = np.bincount(trials.labels[keep], minlength=len(data.classes))
    if counts.min() < 2:
        raise InputError(
            f"Class {data.classes[counts.argmin()]!r} has {counts.min()} usable trials, and each needs 2. "
            "Record more, or check decoder.classes, decoder.window_s and decoder.offset_s."
        )
    return replace(trials, last_steps=trials.last_steps[keep], labels=trials.labels[keep])


def standardised(data: Dataset, values: Array, scaling: Floats) -> tuple[Array, Ints]:
    """Standard scores against fixed baselines, and for each step the cause for which it is held, or 0."""
    z = np.empty_like(values)
    causes = np.empty(len(values), np.int64)
    done = 0
    for rows in replace(data, values=values).run(Trained(scaling)):
        steps = slice(done, done + len(rows))
        z[steps] = rows[:, 1:].reshape(len(rows), values.shape[1], -1)[..., : values.shape[2]]
        causes[steps] = rows[:, 0]
        done = steps.stop
    return z, causes


def predict(model: Model, data: Dataset, steps: slice = slice(None)) -> tuple[Floats, Ints]:
    """The model's output for these steps from a fresh start, as steps × columns; and why each was held."""
    rows = np.concatenate(list(data.run(model.decoding, steps)))
    return rows[:, 1:], rows[:, 0].astype(np.int64)


def delay_of(model: Model, data: Dataset) -> float:
    """How far in the past, in seconds, the decoder's estimate lies."""
    space = Workspace(1 / data.step_s, 1, data.values.shape[2])
    return model.recipe.decoder.build(space, space.array(len(data.rows), space.width), model.fitted).delay_s
