"""Fourier descriptors of the slow potential (Hammer et al. 2013)."""

from typing import Literal

import numpy as np
from pydantic import Field

from bci_rt.arrays import Floats
from bci_rt.config.base import Window
from bci_rt.dsp import descriptors
from bci_rt.dsp.high_pass import bind_high_pass
from bci_rt.dsp.windows import bind_weigh, samples_in
from bci_rt.dsp.workspace import Workspace
from bci_rt.features.base import Feature, FeatureStage


class FourierDescriptors(Feature):
    """The first bins of the past window's Fourier transform."""

    kind: str = "fourier"
    window_s: Window = 2.0
    """The window's length. The bins lie 1 / window_s hertz apart."""
    bins: int = Field(10, ge=1, le=64)
    """How many frequency bins are kept, from 0 Hz upwards."""
    keep: Literal["both", "phase", "magnitude"] = "both"
    """What the decoder gets of each Fourier coefficient: its phase, its magnitude, or both."""
    at: descriptors.Moment = "present"
    """Where the window peaks. `centre` is the published form, and lags by half the window."""
    high_pass_hz: float = Field(0.1, ge=0, le=10)
    """The cut-off of a first-order high-pass on the signal; 0 for none."""

    def build(self, space: Workspace, thresholds: Floats | None) -> FeatureStage:
        length = samples_in(self.window_s, space.rate_hz, 2 * self.bins + 1)
        parts = ("magnitude",) if self.keep == "magnitude" else ("real", "imaginary")
        which = descriptors.Descriptors(self.window_s, self.bins, self.at, parts)
        taps = which.taps(length)
        real_taps = np.stack([taps.real, taps.imag], axis=1).reshape(-1, length)
        remember, weigh, out = bind_weigh(space, real_taps, space.signal)
        warmup_s = length / space.rate_hz
        pairs = out.reshape(self.bins, 2, -1)
        # Filters commute, so the high-pass can work on the descriptors, once a step.
        on_step = [weigh, *bind_high_pass(space, self.high_pass_hz, warmup_s, out)]
        if self.keep == "phase":
            on_step.append(descriptors.to_phase.bind(pairs))
        elif self.keep == "magnitude":
            out = space.array(self.bins, space.width)
            on_step.append(descriptors.to_magnitude.bind(pairs, out))
        keeps_offset = self.keep == "both" and not self.high_pass_hz
        return FeatureStage([remember], on_step, out, which.delay_s, warmup_s, which.names, keeps_offset)
