"""A band's waveform through a Blackman filter (Ince et al. 2010)."""

from bci_rt.arrays import Floats
from bci_rt.config.base import Band, Window
from bci_rt.dsp import blackman, design
from bci_rt.dsp.high_pass import bind_high_pass
from bci_rt.dsp.windows import bind_weigh, samples_in
from bci_rt.dsp.workspace import Workspace
from bci_rt.features.base import Feature, FeatureStage


class Fir(Feature):
    """A linear-phase band-pass, sampled at each step."""

    kind: str = "fir"
    band_hz: Band
    """The band's edges. A low edge too slow for the window is a first-order high-pass instead."""
    window_s: Window = 0.5
    """The filter's length, which is twice its delay."""

    def build(self, space: Workspace, thresholds: Floats | None) -> FeatureStage:
        design.check_band(self.band_hz, space.rate_hz)
        length = samples_in(self.window_s, space.rate_hz, 3) | 1
        low_hz, high_hz = self.band_hz
        if not low_hz or self.window_s < blackman.shortest_s(low_hz):
            taps = blackman.low_pass(high_hz, length, space.rate_hz)
            high_pass_hz = low_hz
        else:
            taps = blackman.analytic(self.band_hz, length, space.rate_hz).real
            high_pass_hz = 0.0
        remember, weigh, out = bind_weigh(space, taps[None], space.signal)
        delay_s = (length - 1) / 2 / space.rate_hz
        warmup_s = length / space.rate_hz
        on_step = [weigh, *bind_high_pass(space, high_pass_hz, warmup_s, out)]
        return FeatureStage([remember], on_step, out, delay_s, warmup_s, keeps_offset=not low_hz)
