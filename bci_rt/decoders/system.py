"""A linear recursion on the features: the form that steady-state Kalman filters and filter banks share."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np
import scipy

from bci_rt.arrays import Array, Floats
from bci_rt.decoders.base import DecoderStage, Fitted
from bci_rt.dsp import linear
from bci_rt.dsp.workspace import Workspace


@dataclass(frozen=True)
class System:
    """state = transition · state + gain · features + drive, and then output = readout · state + offset."""

    transition: Floats
    gain: Floats
    drive: Floats
    readout: Floats
    offset: Floats

    @classmethod
    def stored(cls, weights: Mapping[str, Array]) -> "System":
        """The one that gave these `weights`."""
        gain = weights["gain"].reshape(len(weights["gain"]), -1)
        return cls(weights["transition"], gain, weights["drive"], weights["readout"], weights["offset"])

    def run(self, features: Array) -> Floats:
        """The output for steps × features, from a state of 0."""
        return run_together([self], features)[0]

    def is_stable(self) -> bool:
        """Whether its state stays bounded. A Kalman filter whose noise is all but singular may not."""
        finite = np.isfinite(self.transition).all()
        return bool(finite and abs(np.linalg.eigvals(self.transition)).max() < 1 + 1e-6)

    def mixed(self, matrix: Floats) -> "System":
        """The system whose output is `matrix` times this one's."""
        return replace(self, readout=matrix @ self.readout, offset=matrix @ self.offset)

    def pruned(self) -> "System":
        """Without the states that never reach the output."""
        keep = self.readout.any(axis=0)
        while self.transition[np.ix_(keep, ~keep)].any():
            keep = keep | self.transition[keep].any(axis=0)
        transition = self.transition[np.ix_(keep, keep)]
        return System(transition, self.gain[keep], self.drive[keep], self.readout[:, keep], self.offset)

    def weights(self, rows: int) -> dict[str, Array]:
        """As a model stores them, with the gain as states × rows × channels."""
        return asdict(self) | {"gain": self.gain.reshape(len(self.gain), rows, -1)}


def run_together(systems: Sequence[System], features: Array) -> list[Floats]:
    """Each one's output for steps × features, from a state of 0. The features are read only once."""
    driven = features @ np.vstack([system.gain for system in systems]).T.astype(features.dtype)
    ends = np.cumsum([len(system.gain) for system in systems])
    outputs = []
    for system, own in zip(systems, np.hsplit(driven, ends[:-1]), strict=True):
        states = np.array(own + system.drive, np.float64, order="C")
        linear.recur_over.bind(system.transition.T.copy(), states)()
        outputs.append(states @ system.readout.T + system.offset)
    return outputs


def added(systems: Sequence[System]) -> System:
    """One system whose output is the sum of theirs."""
    return System(
        transition=np.asarray(
            scipy.linalg.block_diag(*(system.transition for system in systems)), np.float64
        ),
        gain=np.vstack([system.gain for system in systems]),
        drive=np.concatenate([system.drive for system in systems]),
        readout=np.hstack([system.readout for system in systems]),
        offset=np.sum([system.offset for system in systems], axis=0),
    )


def build_system(space: Workspace, z: Floats, fitted: Fitted, outputs: int) -> DecoderStage:
    """The kernels of a stored `System`."""
    drive = fitted.take("drive", None)
    size = len(drive)
    gain = space.padded(fitted.take("gain", size, len(z), space.channels))
    transposed = fitted.take("transition", size, size).T.copy()
    readout = fitted.take("readout", outputs, size)
    offset = fitted.take("offset", outputs)
    driven = space.array(size)
    state = space.state(size)
    out = space.array(outputs)
    calls = [
        linear.project.bind(gain, drive, z, driven),
        linear.recur.bind(transposed, driven, state),
        linear.read_out.bind(readout, offset, state, out),
    ]
    return DecoderStage(calls, out)
