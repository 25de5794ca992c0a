"""Complex regression on Fourier descriptors (Hammer et al. 2013).

Each descriptor of the movement is regressed on the signal's of the same frequency, and the inverse
transform is read at the window's peak. Both steps are linear, so they fold into one weight for each feature.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field

from bci_rt.arrays import Array, Floats
from bci_rt.decoders.base import Decoder, DecoderStage, Fit, Fitted, Rows, TrainingSet
from bci_rt.decoders.variables import Variables
from bci_rt.dsp import linear
from bci_rt.dsp.descriptors import Descriptors
from bci_rt.dsp.workspace import Workspace
from bci_rt.errors import InputError

_FEWEST_WINDOWS = 10


class Fourier(Decoder):
    """It needs one `fourier` feature, whose `at` decides between the window's centre and the present."""

    kind: str = "fourier"
    variables: Variables = ("position", "velocity")
    """What to decode."""
    ridge: float = Field(0.1, ge=1e-6, le=1e6)
    """The penalty on the weights, in units of a descriptor's variance."""

    def fit(self, data: TrainingSet) -> Fit:
        which = _descriptors(data.rows)
        length = round(which.window_s / data.step_s)
        if length < 2 * which.bins:
            raise InputError(
                f"{which.bins} descriptors need {2 * which.bins} steps in a window, and there are {length}. "
                "Lower step_ms, or the feature's bins."
            )
        before = np.full((length - 1, len(self.columns(data.dims))), np.nan)
        windows = sliding_window_view(np.vstack([before, data.stacked(self.variables)]), length, axis=0)
        steps = np.flatnonzero(np.isfinite(windows[:, 0]).all(axis=1))
        if len(steps) < _FEWEST_WINDOWS:
            raise InputError(
                f"Only {len(steps)} windows of {which.window_s:g} s hold unbroken movement, too few to fit. "
                "Record for longer, or shorten the feature's window_s."
            )
        known = windows[steps]
        z = data.z.reshape(len(data.z), which.bins, len(which.parts), -1)
        gain = np.zeros((known.shape[1], *z.shape[1:]))
        offset = np.zeros(known.shape[1])
        parts = np.array([1, 1j])[: len(which.parts)]
        for index, (taps, share) in enumerate(zip(which.taps(length), which.inverse(length), strict=True)):
            movement = known @ taps.real + 1j * (known @ taps.imag)
            weights, constant = _complex_ridge(parts @ z[steps, index], movement, self.ridge)
            gain[:, index] = share * (weights.T[:, None] * parts[:, None]).real
            offset += share * constant.real
        when = f"{which.delay_s:g} s in the past" if which.delay_s else "in the present"
        summary = f"a complex regression on {which.bins} Fourier descriptors, for the movement {when}"
        return Fit({"gain": gain.reshape(len(gain), *data.z.shape[1:]), "offset": offset}, summary)

    def build(self, space: Workspace, z: Floats, fitted: Fitted) -> DecoderStage:
        out = space.array(len(self.columns(fitted.dims)))
        gain = space.padded(fitted.take("gain", len(out), len(z), space.channels))
        call = linear.project.bind(gain, fitted.take("offset", len(out)), z, out)
        return DecoderStage([call], out, _descriptors(fitted.rows).delay_s)


def _descriptors(rows: Rows) -> Descriptors:
    which = Descriptors.named([name for _, name in rows])
    if which is None:
        raise InputError(
            'The fourier decoder needs one feature of kind "fourier", and no other. '
            "Change the features, or decoder.kind."
        )
    return which


def _complex_ridge(x: Array, y: Array, penalty: float) -> tuple[Array, Array]:
    """Channels × columns of weights, and the offsets, from complex rows × channels and rows × columns."""
    x_mean = x.mean(axis=0)
    y_mean = y.mean(axis=0)
    x = x - x_mean
    gram = x.conj().T @ x
    gram += penalty * max(gram.diagonal().real.mean(), 1.0) * np.eye(len(gram))
    weights = np.linalg.solve(gram, x.conj().T @ y)
    return weights, y_mean - x_mean @ weights
