"""Threshold crossings and spike-band power, from one band-pass of broadband data."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field, field_validator

from bci_rt.arrays import Floats
from bci_rt.config.base import Band, Listed
from bci_rt.dsp import design, filters, spikes
from bci_rt.dsp.fitting import median_size
from bci_rt.dsp.simd import LANES
from bci_rt.dsp.workspace import Workspace
from bci_rt.errors import InputError
from bci_rt.features.base import Feature, FeatureStage
from bci_rt.limits import MAX_WINDOW_S

_MEDIAN_OF_UNIT_NOISE = 0.6745
"""The median of |x| for a standard normal x."""
_SETTLING_CYCLES = 10
"""Of the band's low edge."""
_ROWS: tuple[str, ...] = ("crossings", "power")


class Spikes(Feature):
    """An order-4 Butterworth band-pass; then crossings per second, and the root mean square."""

    kind: str = "spikes"
    band_hz: Band = (300.0, 5000.0)
    """The spike band's edges."""
    take: Annotated[tuple[Literal["crossings", "power"], ...], Listed, Field(min_length=1, max_length=2)] = (
        "crossings",
        "power",
    )
    """Whether the decoder gets the threshold crossings, the spike-band power, or both."""
    threshold_sd: float = Field(4.0, gt=0, le=100)
    """How far below zero each channel's threshold lies, in SDs of its noise at calibration."""
    refractory_s: float = Field(0.001, ge=0, le=1)
    """The least time between two crossings that count."""
    smooth_s: float = Field(0.0, ge=0, le=MAX_WINDOW_S)
    """The time constant of a smoother that follows; 0 for none."""

    single_precision: ClassVar[bool] = True

    @field_validator("band_hz")
    @classmethod
    def _has_low_edge(cls, band_hz: tuple[float, float]) -> tuple[float, float]:
        if not band_hz[0]:
            raise ValueError("starts at 0, but spikes need the slow potential removed. Try [300, 5000].")
        return band_hz

    def thresholds(self, pieces: Sequence[Floats], rate_hz: float) -> Floats:
        """One for each channel, in the signal's unit, from pieces of samples × channels.

        The noise's SD comes from the median size of the filtered signal, which spikes hardly move.
        """
        sos = design.butterworth(self.band_hz, spikes.ORDER, rate_hz)
        sizes = [median_size(sos, piece) for piece in pieces]
        return np.asarray(-self.threshold_sd * np.median(sizes, axis=0) / _MEDIAN_OF_UNIT_NOISE)

    def build(self, space: Workspace, thresholds: Floats | None) -> FeatureStage:
        if thresholds is not None and thresholds.shape != (space.channels,):
            raise InputError("The model's thresholds do not fit its channels. Train it again.")
        feedback, gain = spikes.resonators(self.band_hz, space.rate_hz)
        levels = np.full(space.channels, -np.inf) if thresholds is None else thresholds / gain
        out = space.array(2, space.width)
        counts, squares, waits = space.state(3, space.width, dtype=space.dtype)
        below = space.state(2, space.width, dtype=np.int32)
        band = spikes.spike_band.bind(
            space.clock,
            space.signal,
            feedback.astype(space.dtype),
            space.padded(levels, space.dtype),
            space.state(spikes.ORDER, 2, space.width + LANES, dtype=space.dtype),
            space.array(len(space.signal), LANES, dtype=space.dtype),
            below,
            squares,
        )
        refractory = max(1, round(self.refractory_s * space.rate_hz))
        keep = design.retention(self.smooth_s, space.step_s)
        level = space.state(2, space.width)
        rows = [row for row, name in enumerate(_ROWS) if name in self.take]
        taken = slice(rows[0], rows[-1] + 1)
        sos = design.butterworth(self.band_hz, spikes.ORDER, space.rate_hz)
        band_delay_s = design.group_delay_s(sos, float(np.sqrt(np.prod(self.band_hz))), space.rate_hz)
        return FeatureStage(
            on_samples=[band, spikes.count_crossings.bind(space.clock, below, refractory, waits, counts)],
            on_step=[
                filters.smooth.bind(counts, 1 / space.step_s, keep, filters.LINEAR, level[0], out[0]),
                filters.smooth.bind(squares, gain**2 / space.step, keep, filters.ROOT, level[1], out[1]),
            ],
            out=out[taken],
            delay_s=band_delay_s + space.step_s * (0.5 + keep / (1 - keep)),
            warmup_s=_SETTLING_CYCLES / self.band_hz[0] + design.SETTLING_DELAYS * self.smooth_s,
            rows=_ROWS[taken],
        )
