"""How `auto` steers: by weights across the features alone, with no memory.

What a decoder learns of calibration's rhythm is of no use to a subject who steers, and gets in their way. So
all filtering in time is left to the tuner.
"""

from collections.abc import Sequence

import numpy as np

from bci_rt.arrays import Array, Bools, Floats
from bci_rt.decoders.base import Decoder, DecoderStage, Fit, Fitted, TrainingSet
from bci_rt.decoders.folds import inner_folds, row_stride
from bci_rt.decoders.laguerre import Bank
from bci_rt.decoders.ridge import Ridge
from bci_rt.decoders.system import System, build_system
from bci_rt.dsp.fitting import low_pass
from bci_rt.dsp.workspace import Workspace

_SPANS_S = (0.04, 0.4)
"""Of the running means that are regressed on. The short has more examples, and the long sees slow noise."""
_PENALTIES = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0)
_LEAST_RESPONSE = 0.05
"""Features that give back less of a behaviour have too little of it to leak."""
_JUDGED_S = 0.3
"""A cursor adds up its velocity, so weights are judged by their output's mean over about so long."""


class Projection(Decoder):
    """A ridge regression, chosen by its held-out output at the frequencies that a cursor follows."""

    kind: str = "projection"

    def fit(self, data: TrainingSet) -> Fit:
        dims = data.dims
        usable = np.flatnonzero(data.usable)
        steps = usable[:: row_stride(data.step_s, len(usable), data.flat.shape[1])]
        behaviour = data.behaviour()
        folds = inner_folds(data.usable, data.step_s)
        whole, *parts = _tunings(data.flat, behaviour, [data.usable, *(data.usable & f[0] for f in folds)])
        truth = _smoothed(behaviour[usable, :dims], data.step_s)
        candidates = []
        for span_s in _SPANS_S:
            bank = Bank(1, span_s / data.step_s)
            targets = bank.regressors(np.nan_to_num(behaviour), steps).astype(np.float64)
            ridge = Ridge(bank.regressors(data.flat, steps), targets, [train[steps] for train, _ in folds])
            held_out = np.full((len(behaviour), len(_PENALTIES) * dims), np.nan)
            for (train, test), tuning in zip(folds, parts, strict=True):
                fits = [
                    _for_velocity(each, tuning, dims) for each, _ in ridge.solve(_PENALTIES, train[steps])
                ]
                all_weights, offsets = map(np.hstack, zip(*fits, strict=True))
                held_out[test] = data.flat[test] @ all_weights.astype(data.flat.dtype) + offsets
            decoded = np.hsplit(_smoothed(held_out[usable], data.step_s), len(_PENALTIES))
            merits = [float((each * truth).sum()) for each in decoded]
            best = int(np.argmax(merits))
            output = np.hsplit(held_out, len(_PENALTIES))[best].copy()
            candidates.append((merits[best], output, ridge.equations(), _PENALTIES[best]))
        _, output, equations, penalty = max(candidates, key=lambda candidate: candidate[0])
        weights, offset = _for_velocity(equations.solve([penalty])[0][0], whole, dims)
        system = System(np.zeros((dims, dims)), weights.T, np.zeros(dims), np.eye(dims), offset)
        return Fit(system.weights(data.z.shape[1]), "a projection", output)

    def build(self, space: Workspace, z: Floats, fitted: Fitted) -> DecoderStage:
        return build_system(space, z, fitted, fitted.dims)


def _tunings(features: Array, behaviour: Floats, masks: Sequence[Bools]) -> list[Floats]:
    """For each mask of steps, (columns + 1) × features.

    That is what each feature gains with each column of `behaviour`, and then its resting level.
    """
    design = np.column_stack([behaviour, np.ones(len(behaviour))])
    inverses = np.zeros((len(masks), *design.T.shape), features.dtype)
    for inverse, steps in zip(inverses, masks, strict=True):
        inverse[:, steps] = np.linalg.pinv(design[steps], 1e-6)
    return np.vsplit(np.asarray(inverses.reshape(-1, len(features)) @ features, np.float64), len(masks))


def _for_velocity(weights: Floats, tuning: Floats, dims: int) -> tuple[Floats, Floats]:
    """Weights for velocity that neither speed nor a click moves, and the offset that makes rest 0.

    Band power follows speed far more than direction. What leaked of it would push the cursor the same way
    whenever the subject tried harder.
    """
    velocity, others = np.hsplit(weights, [dims])
    patterns = tuning[dims:-1]
    left, responses, right = np.linalg.svd(patterns @ others)
    inverse = np.divide(1, responses, out=np.zeros_like(responses), where=responses > _LEAST_RESPONSE)
    velocity = velocity - others @ (right.T * inverse @ left.T @ (patterns @ velocity))
    return velocity, -tuning[-1] @ velocity


def _smoothed(values: Floats, step_s: float) -> Floats:
    """Each column centred, smoothed and of length 1, so that the product of two is their correlation."""
    smooth = low_pass(values - values.mean(axis=0), _JUDGED_S, step_s)
    return np.asarray(smooth / (np.linalg.norm(smooth, axis=0) + np.finfo(float).tiny))
