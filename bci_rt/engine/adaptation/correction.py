"""What adapts in a continuous decoder: a linear term on its output, and a bias.

The trained weights stay as they are, so this serves every kind of decoder, and falls back on them. For each
corrected column, in the units of the training data:

    corrected = trained + share × (weights · regressors) − bias
"""

from dataclasses import replace
from math import ceil, hypot, inf, sqrt
from typing import NamedTuple

import numpy as np

from bci_rt.arrays import Array, Floats
from bci_rt.config.session import AdaptSettings, CursorSettings
from bci_rt.decoders.variables import spans_of
from bci_rt.dsp import adaptive
from bci_rt.dsp.adaptive import BIAS, FLOOR, PRIOR, SHARE
from bci_rt.dsp.design import rate_of
from bci_rt.dsp.simd import LANES
from bci_rt.dsp.workspace import Workspace
from bci_rt.engine.adaptation.intention import IntentionEstimate
from bci_rt.engine.adaptation.regression import ForgettingRidge
from bci_rt.model.correction import bank_of, followed_by
from bci_rt.model.model import Model
from bci_rt.model.pipeline import Pipeline

_STRETCH_HALF_LIFE_S = 20.0
_MOST_STRETCH = 1.5
_FEATURES_PRIOR = 10.0
"""One over the ridge in seconds of data, shared among the features."""
_OUTPUT_PRIOR = 1.0
"""The same, for each of the decoder's outputs."""
_PROOF_HALF_LIFE_S = 60.0
_PROOF_S = 3.0
"""The regression starts as if it had been of no use for so long."""
_LEAST_PROOF, _FULL_PROOF = 0.2, 0.7
"""Between these best shares of the regression's result, the share that is used goes from 0 to 1."""
_TINY = 1e-300
"""Keeps a divisor from 0."""


class Example(NamedTuple):
    """A step, as it is needed to learn from it now or later."""

    regressors: Floats
    """The smoothed features (rows × padded channels, flat), then the columns to correct, scaled."""
    output: Floats
    """The trained decoder's columns, and any tuned drive's."""


class Correction:
    """Corrects the variable that steers the cursor, and with velocity the speed that works the gate.

    A tuned drive is given the correction that is learnt for the decoded velocity, and a bias of its own.
    Least squares on the drive itself would undo the tuning, which accepts noise to keep a held command.
    """

    def __init__(
        self, settings: AdaptSettings, cursor: CursorSettings, model: Model, pipeline: Pipeline
    ) -> None:
        spans = spans_of(model.recipe.decoder.outputs, model.dims)
        drive = pipeline.control.drive
        step_s = pipeline.step_s
        self._by_position = drive is None or ("position" in spans and cursor.follows == "position")
        self._dims = model.dims
        self._gain = cursor.gain or 1.0
        steering = spans["position"] if self._by_position else spans.get("velocity", drive)
        columns = np.r_[steering].tolist()
        if not self._by_position and "speed" in spans:
            columns.append(spans["speed"].start)
        self._columns = np.array(columns)
        self._drive = drive if drive and not self._by_position and drive.start not in columns else None
        self._bias_rate = rate_of(settings.bias_half_life_s, step_s)
        self._stretch_rate = rate_of(_STRETCH_HALF_LIFE_S, step_s)
        self._power = self._agreement = 0.0
        self._proof = _Proof(model.dims, len(columns), step_s)

        space = Workspace(1 / step_s, 1, 1)
        self._shape = pipeline.scaled.shape
        features = pipeline.scaled.reshape(-1)
        self._output = pipeline.control.output
        self._regressors = space.array(len(features) + ceil(len(columns) / LANES) * LANES)
        fit = ForgettingRidge(space, len(self._regressors), len(columns), settings.half_life_s)
        self._regression = fit
        self._table = table = space.array(adaptive.COLUMN_ROWS, len(columns))
        size = 1 / self._gain if self._by_position else model.typical_speed or 1.0
        table[PRIOR] = sqrt(_OUTPUT_PRIOR) / size
        table[FLOOR, : model.dims] = -inf
        self._drive_bias = space.array(model.dims)
        self._bank = bank_of("recent", step_s)
        self._prior = sqrt(_FEATURES_PRIOR / max(1, int(np.count_nonzero(model.scaling[:, 1]))))
        out = space.array(len(self._output))
        inputs = fit.counters, features, self._bank.pole, self._prior, self._regressors, fit.weights
        calls = [adaptive.correct.bind(*inputs, self._columns, table, self._output, out)]
        if self._drive:
            learnt = fit.counters, self._regressors[: len(features)], fit.weights, table, self._drive_bias
            calls.append(adaptive.correct_drive.bind(*learnt, self._output[self._drive], out[self._drive]))
        pipeline.append(calls, out, self._regressors)

    def start(self) -> None:
        """Until this is called the correction costs nothing, and the output is the decoder's to the bit."""
        self._regression.counters[adaptive.STARTED] = 1

    def example(self) -> Example:
        """The step that the pipeline has just completed."""
        return Example(self._regressors.copy(), self._output.copy())

    def learn(self, example: Example, intention: IntentionEstimate, weights_too: bool) -> None:
        """Move the bias, and perhaps the weights, towards what would have given this intention."""
        if (wanted := self._wanted(intention)) is None:
            return
        fit = self._regression
        table = self._table
        axes = slice(self._dims)
        trained = example.output[self._columns]
        change = fit.weights @ example.regressors
        corrected = trained + table[SHARE] * change - table[BIAS]
        self._centre_drive(example, wanted[axes])
        if weights_too:
            target = np.array(wanted)
            target[axes] *= self._stretch(trained[axes], corrected[axes], target[axes])
            fit.x[:] = example.regressors
            fit.y[:] = target - trained + table[BIAS]
            table[SHARE] = self._proof.shares(change, fit.y)
            fit.learn()
        table[BIAS] += self._bias_rate * (corrected - wanted)

    def _stretch(self, trained: Floats, corrected: Floats, wanted: Floats) -> float:
        """What to multiply intentions by, so that the output stays as large as the trained decoder's.

        They are only estimates, and a regression on them as they are would slow the cursor down.
        """
        self._power += self._stretch_rate * (float(trained @ trained) - self._power)
        self._agreement += self._stretch_rate * (float(corrected @ wanted) - self._agreement)
        return max(1.0, self._power / max(self._agreement, self._power / _MOST_STRETCH, _TINY))

    def centre(self, example: Example) -> None:
        """With no intention to go by: in a bounded workspace, velocity is 0 in the long run."""
        if self._by_position:
            return
        table = self._table
        axes = slice(self._dims)
        change = table[SHARE] * (self._regression.weights @ example.regressors) - table[BIAS]
        table[BIAS, axes] += self._bias_rate * (example.output[self._columns] + change)[axes]
        self._centre_drive(example, [0.0] * self._dims)

    def _centre_drive(self, example: Example, wanted: list[float]) -> None:
        if self._drive is None:
            return
        dims = self._dims
        features = self._shape[0] * self._shape[1]
        drive = example.output[self._drive]
        weights = self._regression.weights[:dims]
        change = weights[:, :features] @ example.regressors[:features]
        change += weights[:, features : features + dims] @ (drive * self._table[PRIOR, :dims])
        corrected = drive + self._table[SHARE, :dims] * change - self._drive_bias
        self._drive_bias += self._bias_rate * (corrected - wanted)

    def _wanted(self, intention: IntentionEstimate) -> list[float] | None:
        if len(intention.velocity) != self._dims:
            return None
        if self._by_position:
            return [axis / self._gain for axis in intention.place] if intention.place else None
        return [*intention.velocity, hypot(*intention.velocity)][: len(self._columns)]

    def added_to(self, model: Model) -> Model:
        """The model that this was made for, with what has been learnt so far."""
        decoded = len(model.recipe.decoder.columns(model.dims))
        channels = model.scaling.shape[2]
        axes = np.arange(self._dims)
        drive_bias = self._drive_bias
        if self._columns[0] < decoded:
            new = self._stored(self._columns, decoded, self._table[BIAS], channels)
            model = replace(model, correction=followed_by(model.correction, new))
        else:
            drive_bias = self._table[BIAS, axes]
        if model.steering and not self._by_position:
            new = self._stored(axes, self._dims, drive_bias, channels)
            steering = replace(model.steering, correction=followed_by(model.steering.correction, new))
            model = replace(model, steering=steering)
        return model

    def _stored(self, columns: Array, outputs: int, bias: Floats, channels: int) -> dict[str, Array]:
        """The first so many corrected columns, as these `columns` of a correction of so many `outputs`.

        `mix` is outputs × outputs, `recent` is outputs × (rows × channels), and `offset` is outputs.
        """
        count = len(columns)
        features = self._shape[0] * self._shape[1]
        weights = self._regression.weights[:count] * self._table[SHARE, :count, None]
        on_features = weights[:, :features].reshape(count, *self._shape)[..., :channels].reshape(count, -1)
        mix = np.eye(outputs)
        offset = np.zeros(outputs)
        recent = np.zeros((outputs, on_features.shape[1]))
        mix[np.ix_(columns, columns)] += weights[:, features : features + count] * self._table[PRIOR, :count]
        recent[columns] = on_features * self._prior / self._bank.gain
        offset[columns] = -bias
        return {"mix": mix, "recent": recent, "offset": offset}


class _Proof:
    """How far the regression has earned its place, on steps that it had not yet learnt from.

    Where the trained decoder is still right, the regression fits only noise, and is left out.
    """

    def __init__(self, dims: int, columns: int, step_s: float) -> None:
        self._groups = (np.arange(columns) >= dims).astype(np.intp)
        """The axes are judged together, and speed apart."""
        self._rate = rate_of(_PROOF_HALF_LIFE_S, step_s)
        self._doubt = rate_of(_PROOF_HALF_LIFE_S, _PROOF_S)
        self._steps = 0
        self._products, self._squares = np.zeros((2, 2))

    def shares(self, change: Floats, error: Floats) -> Floats:
        """Take in a step's regression and the error that it was to explain. Returns each column's share.

        All three have one value for each column. The best share is the least-squares factor from `change` to
        `error`, Σ change × error / Σ change², shrunk while little has been seen.
        """
        self._steps += 1
        self._products += self._rate * (np.bincount(self._groups, change * error, 2) - self._products)
        self._squares += self._rate * (np.bincount(self._groups, change * change, 2) - self._squares)
        seen = 1 - (1 - self._rate) ** self._steps
        best = self._products / np.maximum(self._squares, _TINY) * seen / (seen + self._doubt)
        shares = np.clip((best - _LEAST_PROOF) / (_FULL_PROOF - _LEAST_PROOF), 0, 1)
        return np.asarray(shares[self._groups])
