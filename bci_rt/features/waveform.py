"""A band's waveform, which is what CSP takes."""

from pydantic import Field

from bci_rt.arrays import Floats
from bci_rt.config.base import Band
from bci_rt.dsp import design, filters
from bci_rt.dsp.workspace import Workspace
from bci_rt.features.base import Feature, FeatureStage


class Waveform(Feature):
    """A Butterworth band-pass, sampled at each step."""

    kind: str = "waveform"
    band_hz: Band
    """The band's edges. Anything above half the step rate aliases, which does not change its variance."""
    order: int = Field(4, ge=1, le=8)
    """The order, as in scipy's `butter`: the band-pass has this many second-order sections."""

    def build(self, space: Workspace, thresholds: Floats | None) -> FeatureStage:
        sos = design.butterworth(self.band_hz, self.order, space.rate_hz)
        out = space.array(1, space.width)
        delay_s = design.group_delay_s(sos, sum(self.band_hz) / 2, space.rate_hz)
        return FeatureStage(
            on_samples=filters.bind_sampled(space, sos, out[0]),
            on_step=[],
            out=out,
            delay_s=delay_s,
            warmup_s=design.SETTLING_DELAYS * delay_s,
            keeps_offset=not self.band_hz[0],
        )
