"""A band's power or envelope, through recursive filters."""

from typing import Literal

from pydantic import Field

from bci_rt.arrays import Floats
from bci_rt.config.base import Band
from bci_rt.dsp import design, filters
from bci_rt.dsp.workspace import Workspace
from bci_rt.features.base import Feature, FeatureStage
from bci_rt.limits import MAX_WINDOW_S

_SCALES = {"power": filters.LINEAR, "amplitude": filters.ROOT, "log": filters.LOG}


class Power(Feature):
    """A Butterworth band-pass, squared, averaged over each step and smoothed."""

    kind: str = "power"
    band_hz: Band
    """The band's edges."""
    order: int = Field(4, ge=1, le=8)
    """The order, as in scipy's `butter`: the band-pass has this many second-order sections."""
    smooth_s: float = Field(0.05, ge=0, le=MAX_WINDOW_S)
    """The smoother's time constant."""
    scale: Literal["log", "amplitude", "power"] = "log"
    """Log power, power, or `amplitude`: the band's envelope, as a root mean square."""

    def build(self, space: Workspace, thresholds: Floats | None) -> FeatureStage:
        low_hz, high_hz = self.band_hz
        sos = design.butterworth(self.band_hz, self.order, space.rate_hz)
        rows = space.scratch
        out = space.array(1, space.width)
        sums = space.state(space.width)
        level = space.state(space.width)
        keep = design.retention(self.smooth_s, space.step_s)
        band_delay_s = design.group_delay_s(sos, (low_hz + high_hz) / 2, space.rate_hz)
        return FeatureStage(
            on_samples=[
                filters.bind_sections(space, sos, space.signal, rows),
                filters.accumulate.bind(space.clock, rows, True, sums),
            ],
            on_step=[filters.smooth.bind(sums, 1 / space.step, keep, _SCALES[self.scale], level, out[0])],
            out=out,
            delay_s=band_delay_s + space.step_s * (0.5 + keep / (1 - keep)),
            warmup_s=design.SETTLING_DELAYS * (band_delay_s + self.smooth_s),
        )
