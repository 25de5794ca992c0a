"""Band amplitudes from an autoregressive model (Schalk et al. 2007)."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from bci_rt.arrays import Floats
from bci_rt.config.base import Band, Window
from bci_rt.dsp import design, spectra, windows
from bci_rt.dsp.simd import LANES
from bci_rt.dsp.workspace import Workspace
from bci_rt.features.base import Feature, FeatureStage

_SCHALK_BANDS_HZ = ((8, 12), (18, 24), (35, 42), (42, 70), (70, 100), (100, 140), (140, 190))


class Autoregressive(Feature):
    """Burg's spectrum of the past window, as amplitude per √Hz, averaged over each band in steps of 1 Hz."""

    kind: str = "autoregressive"
    bands_hz: Annotated[tuple[Band, ...], Field(min_length=1, max_length=64)] = _SCHALK_BANDS_HZ
    """The edges of each band."""
    window_s: Window = 0.333
    """The window's length."""
    order: int = Field(50, ge=1, le=256)
    """How many past samples the autoregressive model predicts from."""
    smooth_steps: int = Field(1, ge=1, le=1000)
    """The length of a running mean over steps that follows; 1 for none."""

    def build(self, space: Workspace, thresholds: Floats | None) -> FeatureStage:
        rate_hz = space.rate_hz
        length = windows.samples_in(self.window_s, rate_hz, 2 * self.order + 1)
        for band_hz in self.bands_hz:
            design.check_band(band_hz, rate_hz)
        grids_hz = [np.linspace(low, high, math.ceil(high - low) + 1) for low, high in self.bands_hz]
        all_hz = np.unique(np.concatenate(grids_hz))
        circles = space.array(len(all_hz), self.order + 1, 2)
        circles[:] = spectra.unit_circle(np.outer(all_hz / rate_hz, np.arange(self.order + 1)))
        shares = np.column_stack([np.isin(all_hz, grid) / len(grid) for grid in grids_hz])
        ring = windows.ring_of(space, length)
        out = space.array(len(grids_hz), space.width)
        work = space.array(length, 2, LANES), space.array(self.order + 1, LANES)
        one_sided = np.ascontiguousarray(shares * math.sqrt(2 / rate_hz))
        span_s = (length - 1) / rate_hz + (self.smooth_steps - 1) * space.step_s
        return FeatureStage(
            on_samples=[windows.remember.bind(space.clock, space.signal, ring)],
            on_step=[
                spectra.autoregressive_amplitudes.bind(space.clock, ring, circles, one_sided, *work, out),
                *windows.bind_running_mean(space, self.smooth_steps, out),
            ],
            out=out,
            delay_s=span_s / 2,
            warmup_s=span_s,
            rows=spectra.band_names(self.bands_hz),
        )
