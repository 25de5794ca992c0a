"""The slow potential, or any band's waveform, through recursive filters."""

from pydantic import Field

from bci_rt.arrays import Floats
from bci_rt.config.base import Band
from bci_rt.dsp import design, filters
from bci_rt.dsp.high_pass import bind_high_pass
from bci_rt.dsp.workspace import Workspace
from bci_rt.features.base import Feature, FeatureStage


class Slow(Feature):
    """A Butterworth low-pass, sampled at each step, then a first-order high-pass."""

    kind: str = "slow"
    band_hz: Band = (0.1, 4.0)
    """The cut-offs of the high-pass and the low-pass. A first of 0 leaves out the high-pass."""
    order: int = Field(2, ge=1, le=8)
    """The order of the low-pass filter."""

    def build(self, space: Workspace, thresholds: Floats | None) -> FeatureStage:
        low_hz, high_hz = self.band_hz
        design.check_band(self.band_hz, space.rate_hz)
        sos = design.butterworth((0, high_hz), self.order, space.rate_hz)
        out = space.array(1, space.width)
        warmup_s = self.order / high_hz
        high_pass = bind_high_pass(space, low_hz, warmup_s, out)
        return FeatureStage(
            on_samples=filters.bind_sampled(space, sos, out[0]),
            on_step=high_pass,
            out=out,
            delay_s=design.group_delay_s(sos, high_hz / 4, space.rate_hz),
            warmup_s=warmup_s,
            keeps_offset=not low_hz,
        )
