"""The signal itself, for counts, rates and features that were computed elsewhere."""

from pydantic import Field

from bci_rt.arrays import Floats
from bci_rt.dsp import design, filters
from bci_rt.dsp.workspace import Workspace
from bci_rt.features.base import Feature, FeatureStage
from bci_rt.limits import MAX_WINDOW_S


class Raw(Feature):
    """The mean of each step's samples."""

    kind: str = "raw"
    smooth_s: float = Field(0.0, ge=0, le=MAX_WINDOW_S)
    """The time constant of a smoother that follows; 0 for none."""

    def build(self, space: Workspace, thresholds: Floats | None) -> FeatureStage:
        sums = space.state(space.width)
        level = space.state(space.width)
        out = space.array(1, space.width)
        keep = design.retention(self.smooth_s, space.step_s)
        return FeatureStage(
            on_samples=[filters.accumulate.bind(space.clock, space.signal, False, sums)],
            on_step=[filters.smooth.bind(sums, 1 / space.step, keep, filters.LINEAR, level, out[0])],
            out=out,
            delay_s=(space.step - 1) / 2 / space.rate_hz + space.step_s * keep / (1 - keep),
            warmup_s=design.SETTLING_DELAYS * self.smooth_s,
            keeps_offset=True,
        )
