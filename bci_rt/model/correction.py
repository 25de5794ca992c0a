"""What top-ups and adaptation have added to a trained output. It serves every kind of continuous decoder.

    corrected = mix · output + a linear filter of the features + offset

One correction after another is again one of this form, so a model does not grow with the days.
"""

from collections.abc import Mapping

import numpy as np

from bci_rt.arrays import Array, Floats
from bci_rt.decoders.base import Fitted
from bci_rt.decoders.laguerre import Bank
from bci_rt.decoders.system import added, build_system
from bci_rt.dsp import linear
from bci_rt.dsp.program import AnyCall
from bci_rt.dsp.workspace import Workspace
from bci_rt.errors import InputError

Correction = Mapping[str, Array]
"""Empty for none. Else `mix`, `offset`, and outputs × (filters · rows · channels) for some of the banks."""

_BANKS = {"recent": (1, 0.2), "past": (4, 1.0)}
"""How many Laguerre filters, and the seconds that they span. Stored models rely on these."""


def bank_of(name: str, step_s: float) -> Bank:
    size, span_s = _BANKS[name]
    return Bank(size, span_s / step_s)


def followed_by(first: Correction, second: Correction) -> dict[str, Array]:
    """The correction that does what `first` does, and then `second`."""
    joined = {name: second["mix"] @ values for name, values in first.items()}
    for name, values in second.items():
        if name not in joined:
            joined[name] = values
        elif name != "mix":
            joined[name] = joined[name] + values
    return joined


def faded(correction: Correction, share: float) -> dict[str, Array]:
    """The correction that changes the output by only this share as much."""
    less = {name: share * values for name, values in correction.items()}
    if less:
        less["mix"] += (1 - share) * np.eye(len(less["mix"]))
    return less


def bind_correction(
    space: Workspace, z: Floats, correction: Correction, floor: Floats, values: Floats, out: Floats
) -> list[AnyCall]:
    """The calls that leave the corrected `values` in `out`, which may be the same, at `floor` or above."""
    stored = Fitted(correction, (), 0, ())
    outputs = len(values)
    banks = {name: bank_of(name, space.step_s) for name in _BANKS if name in correction}
    if not banks:
        raise InputError("The model's top-up does not fit its settings. Train it again.")
    offset = stored.take("offset", outputs) / len(banks)
    features = len(z) * space.channels
    weights = {name: stored.take(name, outputs, bank.size * features) for name, bank in banks.items()}
    system = added([bank.system(weights[name].T, offset) for name, bank in banks.items()])
    term = build_system(space, z, Fitted(system.weights(len(z)), (), 0, ()), outputs)
    mix = stored.take("mix", outputs, outputs)
    return [*term.on_step, linear.mix_in.bind(mix, np.array(floor, np.float64), values, term.out, out)]
