"""Every band of every good channel, whatever the decoder uses: what the report's analyses share.

The live kernels compute the bands. Each is then moved back by its own delay and smoothed both ways in time,
so that a lag found here is the brain's and not a filter's. Nothing here is a live result.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, signal

from bci_rt.analysis.statistics import standardised
from bci_rt.arrays import Array, Bools, Floats, Ints
from bci_rt.decoders.base import Trials
from bci_rt.decoders.variables import Variable
from bci_rt.dsp.quality import GOOD
from bci_rt.errors import InputError
from bci_rt.features.base import Feature
from bci_rt.features.power import Power
from bci_rt.features.raw import Raw
from bci_rt.features.slow import Slow
from bci_rt.features.spikes import Spikes
from bci_rt.model.extractor import Extractor
from bci_rt.recording import Recording
from bci_rt.settings import Recipe
from bci_rt.training.dataset import Dataset, Progress, extract

SLOW, WHOLE = "slow potential", "signal"
LOWEST_FIELD_RATE_HZ = 100.0
"""A slower signal is taken for counts or ready-made features, which have no bands."""
TOP_SHARE = 0.4
"""Of the sampling rate: where an amplifier's own low-pass tends to set in."""

_BANDS_HZ = {
    "delta": (0.5, 4),
    "theta": (4, 8),
    "alpha": (8, 12),
    "beta": (13, 30),
    "low gamma": (30, 45),
    "high gamma": (55, 300),
    "300–600 Hz": (300, 600),
    "600–1000 Hz": (600, 1000),
}
_NARROWEST_BAND = 1.4
"""A named band that the rate cuts short is kept while its top is so many times its bottom."""

# A long recording gets longer steps, so that a band has about so many values.
_SHORTEST_STEP_S = 0.025
_LONGEST_STEP_S = 0.1
_VALUES_A_BAND = 2e6
_MOST_CHANNELS = 1024

_SMOOTH_S = 0.05
_DRIFT_HZ = 0.1
_MOST_SDS = 5.0

# The regressions take rows so far apart, or further if there would be too many.
_ROW_S = 0.05
_MOST_ROWS = 12_000
_FEWEST_ROWS = 100


@dataclass(frozen=True)
class Survey:
    """Standardised bands, in step with the movement or the trials."""

    bands: tuple[str, ...]
    features: tuple[Feature, ...]
    """What computes each band."""
    channels: Ints
    """Which of the decoded channels these are."""
    values: Array
    """Steps × bands × channels in float32."""
    known: Bools
    """The steps at which the signal was usable."""
    step_s: float
    movement: dict[Variable, Floats]
    trials: Trials

    @cached_property
    def _paired(self) -> Ints:
        return np.flatnonzero(self.known & np.isfinite(self.movement["velocity"]).all(axis=1))

    @cached_property
    def _stride(self) -> int:
        return max(1, int(_ROW_S / self.step_s + 0.01), math.ceil(len(self._paired) / _MOST_ROWS))

    @property
    def row_s(self) -> float:
        """The time between two `rows`."""
        return self._stride * self.step_s

    @property
    def rows(self) -> Ints:
        """Steps with both signal and movement, far enough apart to differ."""
        rows = self._paired[:: self._stride]
        if len(rows) < _FEWEST_ROWS:
            raise InputError(f"It needs {_FEWEST_ROWS * self.row_s:.0f} s of movement with a usable signal.")
        return rows

    def before(self, rows: Ints, lead_s: float) -> Array:
        """The bands as they were `lead_s` before these steps."""
        return self.values.take(rows - round(lead_s / self.step_s), axis=0, mode="clip")

    def target(self, variable: Variable, rows: Ints) -> Array:
        """Rows × axes, standardised."""
        return standardised(np.nan_to_num(self.movement[variable][rows])).astype(np.float32)


def take_survey(data: Dataset, recordings: Sequence[Recording], progress: Progress) -> Survey:
    """Compute the bands of the recordings that `data` came from, with its cleaning and calibration."""
    channel_stats = data.channel_stats
    channels = np.flatnonzero(channel_stats.verdicts == GOOD)
    if len(channels) > _MOST_CHANNELS:
        raise InputError(f"It takes at most {_MOST_CHANNELS} channels. Leave some out with signal.exclude.")
    seconds = sum(recording.duration_s for recording in recordings)
    step_s = float(np.clip(seconds * len(channels) / _VALUES_A_BAND, _SHORTEST_STEP_S, _LONGEST_STEP_S))
    features = _features(data.recipe, channel_stats.layout.rate_hz)
    recipe = data.recipe.model_copy(update={"step_ms": 1000 * step_s, "features": features})
    bands = extract(recipe, recordings, (), lambda _, done: progress("Computing bands", done), channel_stats)
    stages = Extractor(recipe, channel_stats, channel_stats.layout).features

    known = bands.warm
    values = np.zeros((*bands.values.shape[:2], len(channels)), np.float32)
    if not known.any():
        raise InputError("The signal was never usable for long enough for the filters to settle.")
    for row, (name, _) in enumerate(bands.rows):
        for span in (span for span in bands.spans if known[span].any()):
            filled = _fill_gaps(bands.values[span, row][:, channels])
            values[span, row] = _tidy(filled, features[name], stages[name].delay_s, bands.step_s)
        values[known, row] = standardised(values[known, row]).clip(-_MOST_SDS, _MOST_SDS)
    values[~known] = 0
    names = tuple(f"spike {row}" if row else name for name, row in bands.rows)
    used = tuple(features[name] for name, _ in bands.rows)
    return Survey(names, used, channels, values, known, bands.step_s, bands.movement, bands.trials)


def _features(recipe: Recipe, rate_hz: float) -> dict[str, Feature]:
    """The bands of Hammer et al. 2016, as far as the rate allows, and spikes where the decoder uses them."""
    if rate_hz < LOWEST_FIELD_RATE_HZ or all(isinstance(f, Raw) for f in recipe.features.values()):
        return {WHOLE: Raw()}
    features: dict[str, Feature] = {SLOW: Slow(band_hz=(0, 4))}
    for name, (low_hz, high_hz) in _BANDS_HZ.items():
        top_hz = min(high_hz, TOP_SHARE * rate_hz)
        named_by_its_edges = name[0].isdigit()
        if top_hz >= (high_hz if named_by_its_edges else _NARROWEST_BAND * low_hz):
            features[name] = Power(band_hz=(low_hz, top_hz), order=3, smooth_s=0, scale="amplitude")
    return features | {name: f for name, f in recipe.features.items() if isinstance(f, Spikes)}


def _fill_gaps(values: Array) -> Floats:
    """Steps × channels with straight lines across what is not finite."""
    filled = np.zeros(values.shape)
    steps = np.arange(len(values))
    for channel, column in enumerate(values.T):
        there = np.isfinite(column)
        if there.any():
            filled[:, channel] = np.interp(steps, steps[there], column[there])
    return filled


def _tidy(values: Floats, feature: Feature, delay_s: float, step_s: float) -> Floats:
    """Steps × channels, centred and with the delay undone.

    A potential is high-passed, and anything else is smoothed. An amplitude becomes its logarithm.
    """
    whole, part = divmod(delay_s / step_s, 1)
    steps = np.arange(len(values)) + int(whole)
    early, late = (values.take(steps + more, axis=0, mode="clip") for more in (0, 1))
    values = (1 - part) * early + part * late
    if isinstance(feature, Slow):
        sos = signal.butter(1, _DRIFT_HZ, "highpass", fs=1 / step_s, output="sos")
        padding = min(len(values) - 1, round(1 / _DRIFT_HZ / step_s))
        return np.asarray(signal.sosfiltfilt(sos, values, axis=0, padtype="even", padlen=padding))
    values = ndimage.gaussian_filter1d(values, _SMOOTH_S / step_s, axis=0)
    if isinstance(feature, Power):
        values = np.log(np.maximum(values, 1e-3 * values.mean(axis=0) + np.finfo(float).tiny))
    return np.asarray(values - values.mean(axis=0))
