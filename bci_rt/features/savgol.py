"""The slow potential by a causal Savitzky-Golay filter (Pistohl et al. 2008)."""

import numpy as np
from pydantic import Field

from bci_rt.arrays import Floats
from bci_rt.config.base import Window
from bci_rt.dsp.high_pass import bind_high_pass
from bci_rt.dsp.windows import bind_weigh, samples_in
from bci_rt.dsp.workspace import Workspace
from bci_rt.features.base import Feature, FeatureStage


class Savgol(Feature):
    """A polynomial fitted to the past window, read off at its newest sample."""

    kind: str = "savgol"
    window_s: Window = 0.5
    """How much of the past the polynomial is fitted to."""
    order: int = Field(2, ge=1, le=8)
    """The polynomial's degree."""
    high_pass_hz: float = Field(0.1, ge=0, le=10)
    """The cut-off of a first-order high-pass that follows; 0 for none."""

    def build(self, space: Workspace, thresholds: Floats | None) -> FeatureStage:
        length = samples_in(self.window_s, space.rate_hz, self.order + 1)
        # Powers of the sample number, which scipy fits, lose all precision over thousands of samples.
        basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, length), self.order)
        remember, weigh, out = bind_weigh(space, basis[-1:] @ np.linalg.pinv(basis), space.signal)
        warmup_s = length / space.rate_hz
        on_step = [weigh, *bind_high_pass(space, self.high_pass_hz, warmup_s, out)]
        return FeatureStage([remember], on_step, out, 0.0, warmup_s, keeps_offset=not self.high_pass_hz)
