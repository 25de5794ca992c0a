"""The slow potential as a running mean: the local motor potential of Schalk et al. 2007."""

import numpy as np
from pydantic import Field

from bci_rt.arrays import Floats
from bci_rt.config.base import Window
from bci_rt.dsp.high_pass import bind_high_pass
from bci_rt.dsp.windows import bind_running_mean, bind_weigh, samples_in
from bci_rt.dsp.workspace import Workspace
from bci_rt.features.base import Feature, FeatureStage


class Mean(Feature):
    """The mean of the past window."""

    kind: str = "mean"
    window_s: Window = 0.333
    """The window's length."""
    smooth_steps: int = Field(1, ge=1, le=1000)
    """The length of a running mean over steps that follows; 1 for none."""
    high_pass_hz: float = Field(0.1, ge=0, le=10)
    """The cut-off of a first-order high-pass that follows; 0 for none."""

    def build(self, space: Workspace, thresholds: Floats | None) -> FeatureStage:
        length = samples_in(self.window_s, space.rate_hz)
        remember, weigh, out = bind_weigh(space, np.full((1, length), 1 / length), space.signal)
        span_s = (length - 1) / space.rate_hz + (self.smooth_steps - 1) * space.step_s
        warmup_s = span_s + 1 / space.rate_hz
        on_step = [
            weigh,
            *bind_running_mean(space, self.smooth_steps, out),
            *bind_high_pass(space, self.high_pass_hz, warmup_s, out),
        ]
        return FeatureStage(
            [remember], on_step, out, span_s / 2, warmup_s, keeps_offset=not self.high_pass_hz
        )
