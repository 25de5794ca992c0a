"""What could steer: the decoder on each group of features, each characterised on held-out steps."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bci_rt.arrays import Array, Floats
from bci_rt.decoders.base import Decoder, Fitted, TrainingSet
from bci_rt.decoders.projection import Projection
from bci_rt.decoders.variables import spans_of
from bci_rt.errors import InputError
from bci_rt.model.control import rows_of
from bci_rt.model.extractor import Extractor
from bci_rt.model.readout import Trained
from bci_rt.training.calibration import RUN_IN_S
from bci_rt.training.dataset import Dataset
from bci_rt.training.fit import fit_decoder, only_at
from bci_rt.training.plant import Plant, identify
from bci_rt.training.scoring import folds_of

_BRAIN_LEAD_S = 0.1


class Candidate(NamedTuple):
    """A decoder on some of the features, and its plant."""

    feature: str | None
    weights: dict[str, Array]
    plant: Plant
    delay_s: float


def candidates(data: Dataset, training: TrainingSet, decoded: Floats, every: int) -> Iterator[Candidate]:
    """The decoder's form for steering, on all the features and on each table of them alone.

    `decoded` is the model's own held-out output. Plants are in ticks of `every` steps.
    """
    own = data.recipe.decoder
    decoder = own.for_steering()
    stages = Extractor(data.recipe, data.channel_stats, data.channel_stats.layout).features
    command = _ticks(training.movement["velocity"], every)
    for feature in (None, *(stages if len(stages) > 1 else ())):
        form = own
        output = decoded
        weights: dict[str, Array] = {}
        if feature or decoder != own:
            try:
                weights, output = _held_out(decoder, data, training, feature)
                form = decoder
            except InputError:  # It cannot work on these features alone, or on so many.
                if feature:
                    continue
        if "velocity" not in form.outputs:
            return
        output = _ticks(output[:, spans_of(form.outputs, data.dims)["velocity"]], every)
        known = np.asarray(np.isfinite(output).all(axis=1) & np.isfinite(command).all(axis=1))
        if known.sum() * every * data.step_s < RUN_IN_S:
            continue
        plant = identify(command, output, known, every * data.step_s, lags=not isinstance(form, Projection))
        if plant:
            delay_s = stages[feature].delay_s if feature else max(stage.delay_s for stage in stages.values())
            # How far the brain led the movement is not known, so not all of a shift counts.
            yield Candidate(feature, weights, plant, max(delay_s, plant.shift_s - _BRAIN_LEAD_S))


def _ticks(values: Floats, every: int) -> Floats:
    whole = len(values) // every
    return np.asarray(values[: whole * every].reshape(whole, every, -1).mean(axis=1))


def _held_out(
    decoder: Decoder, data: Dataset, training: TrainingSet, feature: str | None
) -> tuple[dict[str, Array], Floats]:
    """The decoder's weights on these features, and its cross-validated output."""
    rows = rows_of(data.rows, feature)
    z = np.ascontiguousarray(training.z[:, rows])
    training = replace(training, z=z, rows=data.rows[rows], scaling=training.scaling[rows])
    whole = fit_decoder(decoder, training)
    if whole.held_out is not None:
        return whole.weights, whole.held_out
    recipe = data.recipe.model_copy(update={"decoder": decoder})
    scores = replace(data, recipe=recipe, values=z, keeps_offset=np.zeros(z.shape[1], bool))
    as_they_are = np.zeros_like(training.scaling) + np.array([[0.0], [1.0]])
    output = np.full((len(z), len(decoder.columns(data.dims))), np.nan)
    for train, test in folds_of(data):
        usable = training.usable & train
        movement = only_at(usable, training.movement)
        steps = np.flatnonzero(test)
        run = slice(max(0, steps[0] - round(RUN_IN_S / data.step_s)), steps[-1] + 1)
        with suppress(InputError):  # the other folds hold too little to fit
            weights = fit_decoder(decoder, replace(training, usable=usable, movement=movement)).weights
            trained = Trained(as_they_are, fitted=Fitted(weights, training.rows, data.dims, ()))
            output[test] = np.concatenate(list(scores.run(trained, run)))[test[run], 1:]
    return whole.weights, output
