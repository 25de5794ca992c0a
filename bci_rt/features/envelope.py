"""A band's envelope through Blackman filters and a causal Hilbert transformer (Ince et al. 2010)."""

import numpy as np
from pydantic import Field

from bci_rt.arrays import Floats
from bci_rt.config.base import Band, Window
from bci_rt.dsp import blackman, design, windows
from bci_rt.dsp.workspace import Workspace
from bci_rt.features.base import Feature, FeatureStage
from bci_rt.limits import MAX_RATE_HZ


class Envelope(Feature):
    """The size of the band's analytic signal at every sample, low-passed and sampled at each step."""

    kind: str = "envelope"
    band_hz: Band
    """The band's edges."""
    window_s: Window = 0.1
    """The band-pass's length. Its edges are 5.5 / window_s hertz wide, so a narrow band needs it long."""
    smooth_hz: float = Field(30.0, ge=0.1, le=MAX_RATE_HZ)
    """The cut-off of the low-pass on the envelope."""

    def build(self, space: Workspace, thresholds: Floats | None) -> FeatureStage:
        rate_hz = space.rate_hz
        design.check_band(self.band_hz, rate_hz)
        length = windows.samples_in(self.window_s, rate_hz, 3) | 1
        sizes = space.scratch
        ring = windows.ring_of(space, length + len(sizes))
        taps = blackman.analytic(self.band_hz, length, rate_hz).view(np.float64).reshape(-1, 2)
        smoother = np.ones(1)
        if self.smooth_hz < rate_hz / 2:
            smooth_length = round(blackman.shortest_s(self.smooth_hz) * rate_hz) | 1
            smoother = blackman.low_pass(self.smooth_hz, smooth_length, rate_hz)
        remember_sizes, weigh, out = windows.bind_weigh(space, smoother[None], sizes)
        span_s = (length + len(smoother) - 2) / rate_hz
        on_samples = [
            windows.remember.bind(space.clock, space.signal, ring),
            windows.envelope.bind(space.clock, taps, ring, sizes),
            remember_sizes,
        ]
        return FeatureStage(on_samples, [weigh], out, delay_s=span_s / 2, warmup_s=span_s)
