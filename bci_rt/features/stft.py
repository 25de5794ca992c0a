"""Relative band power from a short-time Fourier transform (Hammer et al. 2013 and 2016)."""

from collections.abc import Sequence

import numpy as np
import scipy

from bci_rt.arrays import Floats, Ints
from bci_rt.config.base import Band, Window
from bci_rt.dsp import spectra, windows
from bci_rt.dsp.simd import LANES
from bci_rt.dsp.workspace import Workspace
from bci_rt.errors import InputError
from bci_rt.features.base import Feature, FeatureStage

_TOP_SHARE_OF_RATE = 0.4
_FEWEST_SAMPLES = 4
_LEAST_DENSITY = 1e-100
"""A bin with less at calibration was flat, and gets no weight."""


class Stft(Feature):
    """Each bin's power under a Hann window over its power at calibration; then the log of the band's mean."""

    kind: str = "stft"
    band_hz: Band
    """The band's edges. The high one is left out, and so is anything above 0.4 of the sampling rate."""
    window_s: Window = 0.25
    """The window's length. The bins lie 1 / window_s hertz apart."""

    def _bins(self, rate_hz: float) -> tuple[int, Ints]:
        """The window's length in samples, and the bins of the band."""
        length = windows.samples_in(self.window_s, rate_hz, _FEWEST_SAMPLES)
        low_hz = self.band_hz[0]
        top_hz = _TOP_SHARE_OF_RATE * rate_hz
        bins_hz = np.arange(length) * rate_hz / length
        bins = np.flatnonzero((bins_hz >= low_hz) & (bins_hz < min(self.band_hz[1], top_hz)))
        if not len(bins):
            raise InputError(
                f"The band {low_hz:g}–{self.band_hz[1]:g} Hz has no bin: they lie {bins_hz[1]:.3g} Hz apart "
                f"and end at {top_hz:g} Hz. Change band_hz or window_s, or remove this feature."
            )
        return length, bins

    def thresholds(self, pieces: Sequence[Floats], rate_hz: float) -> Floats:
        """Bins × channels of typical power density. Pieces shorter than the window give it more coarsely."""
        length, bins = self._bins(rate_hz)
        densities = [
            scipy.signal.welch(piece, rate_hz, nperseg=min(length, len(piece)), nfft=length, axis=0)[1][bins]
            for piece in pieces
        ]
        return np.asarray(np.median(densities, axis=0), np.float64)

    def build(self, space: Workspace, thresholds: Floats | None) -> FeatureStage:
        length, bins = self._bins(space.rate_hz)
        typical = np.ones((len(bins), space.channels)) if thresholds is None else thresholds
        if typical.shape != (len(bins), space.channels):
            raise InputError("The model's calibration does not fit its settings. Train it again.")
        # The kernel's window is twice Hann's, whose squares sum to 3/8 of its length.
        to_density = np.where(bins, 2, 1)[:, None] / (1.5 * length * space.rate_hz)
        weights = space.padded(to_density / len(bins) / np.where(typical > _LEAST_DENSITY, typical, np.inf))
        around = np.arange(bins[0] - 1, bins[-1] + 2) % length
        ring = windows.ring_of(space, length)
        sums = space.state(len(around), 4, space.width)
        circle = spectra.unit_circle(np.arange(length) / length)
        change = space.array(len(space.signal), LANES)
        out = space.array(1, space.width)
        return FeatureStage(
            on_samples=[spectra.slide.bind(space.clock, space.signal, around, circle, ring, change, sums)],
            on_step=[spectra.log_hann_power.bind(space.clock, around, circle, sums, weights, out[0])],
            out=out,
            delay_s=(length / 2 - 1) / space.rate_hz,
            warmup_s=length / space.rate_hz,
            rewinds=False,  # The sums would lack some of the window's samples, and let offsets through.
        )
