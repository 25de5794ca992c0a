"""Broadband recordings of one cosine-tuned unit an electrode. docs/simulator.md explains the sizes."""

import math

import numpy as np

from bci_rt.arrays import Array
from bci_rt.config.sim import SimSettings
from bci_rt.errors import InputError
from bci_rt.sim.cortex import Cortex
from bci_rt.sim.noise import Bursts, Coloured, HighPass, Hum, pink_filter
from bci_rt.sim.recorded import RecordedBackground
from bci_rt.sim.subject import REACH_SPEED, Intention

PITCH_MM = 0.4
TUNED_SHARE = 0.75
_SLOWEST_RATE_HZ = 10_000
_COUNT_UV = 0.25
_NOISE_UV = 15.0
_HUM_UV = 10.0
_LFP_UV_AT_1HZ = 30.0
_LFP_KNEE_HZ = 15.0
_HIGH_PASS_HZ = 0.3
_TROUGH_UV = (60.0, 150.0)
_WAVEFORM_S = 0.0016
_RESTING_HZ = (10.0, 30.0)
_BY_VELOCITY_HZ = 20.0
_BY_SPEED_HZ = 5.0
_BY_GOAL_HZ = 5.0
_BY_CLICK_HZ = 24.0
"""Across units, a click then changes the rates as much as a movement at full speed does."""
_FASTEST_HZ = 300.0
_BANK_VALUES = 2**21


class SpikeNoise:
    """White noise on each electrode, over a field potential, hum and bursts that all share, in counts.

    Drawing 30 million Gaussian numbers a second would take a core, so each page's white noise is a stretch
    from a random place in a bank drawn once.
    """

    def __init__(self, settings: SimSettings, rows: int, rng: np.random.Generator) -> None:
        rate_hz = settings.rate_hz
        self._rng = rng
        self._channels = settings.channels
        self._bank = _counts(
            _NOISE_UV * rng.standard_normal(_BANK_VALUES + rows * self._channels, np.float32)
        )
        self._lfp = Coloured(pink_filter(_LFP_UV_AT_1HZ, _LFP_KNEE_HZ, rate_hz), 1, rng)
        self._hum = Hum(settings.mains_hz, rate_hz)
        self._bursts = Bursts(settings.bursts, np.zeros(1), rate_hz, rng)
        self._high_pass = _high_pass(settings, 1)

    def page(self, rows: int) -> Array:
        start = self._rng.integers(_BANK_VALUES)
        white = self._bank[start : start + rows * self._channels].reshape(rows, self._channels)
        shared_uv = self._lfp.page(rows) + _HUM_UV * self._hum.page(rows) + self._bursts.page(rows)
        return np.asarray(white + _counts(self._high_pass.apply(shared_uv)))


def _high_pass(settings: SimSettings, channels: int) -> HighPass:
    edge_hz = _HIGH_PASS_HZ if settings.high_pass_hz is None else settings.high_pass_hz
    return HighPass(edge_hz, settings.rate_hz, channels)


def _counts(microvolts: Array) -> Array:
    """Within half of the range, so that what is added to them cannot wrap around."""
    return np.rint(microvolts / _COUNT_UV).clip(-(2**14), 2**14).astype(np.int16)


class SpikeAmplifier:
    """Counts as int16, a tick at a time."""

    microvolts_per_count = _COUNT_UV

    def __init__(
        self,
        settings: SimSettings,
        cortex: Cortex,
        tick: int,
        recorded: RecordedBackground | None,
        rng: np.random.Generator,
    ) -> None:
        rate_hz = settings.rate_hz
        channels = settings.channels
        count_uv = self.microvolts_per_count
        if rate_hz < _SLOWEST_RATE_HZ:
            remedy = "Choose a broadband sim.background" if recorded else "Set sim.rate_hz = 30000"
            raise InputError(f"Spikes cannot be simulated at {rate_hz:g} Hz. {remedy}.")
        self._cortex = cortex
        self._rng = rng
        self._tick = tick
        self._tick_s = tick / rate_hz
        self._noise = recorded or SpikeNoise(settings, tick, rng)
        self._high_pass = _high_pass(settings, channels) if recorded else None
        self._offsets = _counts(settings.offset_uv * rng.standard_normal(channels)).clip(-(2**13), 2**13)
        brain = np.random.default_rng(settings.seed)
        self._units = Units(settings, cortex, brain)
        troughs = brain.uniform(*_TROUGH_UV, (channels, 1)) / count_uv
        self._waveforms = np.rint(troughs * _waveform(rate_hz)).astype(np.int16)
        self._tails = np.zeros((self._waveforms.shape[1], channels), np.int16)

    def tick(self, intention: Intention) -> Array:
        tick = self._tick
        length, channels = self._tails.shape
        noise = self._noise.page(tick)
        if self._high_pass:
            noise = _counts(self._high_pass.apply(noise))
        # The tick, and after it room for the ends of waveforms, which carry over into the next.
        sheet = np.empty((tick + length, channels), np.int16)
        np.add(noise, self._offsets, out=sheet[:tick])
        sheet[tick:] = 0
        sheet[:length] += self._tails
        counts = self._rng.poisson(self._units.rates_hz(intention) * self._tick_s)
        units = np.repeat(np.arange(channels), counts)
        rows = self._rng.integers(tick, size=(len(units), 1)) + np.arange(length)
        places = rows * channels + units[:, None]
        np.add.at(sheet.reshape(-1), places.ravel(), self._waveforms[units].ravel())
        self._tails = sheet[tick:]
        if self._cortex.gain is None:
            return sheet[:tick]
        scaled = sheet[:tick] * self._cortex.gain.astype(np.float32)
        return np.asarray(np.clip(scaled, -32768, 32767), np.int16)


class SpikeCounter:
    """An amplifier that finds the spikes itself. Each sample is their count, as float32."""

    microvolts_per_count = None

    def __init__(
        self,
        settings: SimSettings,
        cortex: Cortex,
        tick: int,
        recorded: RecordedBackground | None,
        rng: np.random.Generator,
    ) -> None:
        if recorded:
            raise InputError('Spike events have no background. Unset sim.background, or simulate "spikes".')
        self._cortex = cortex
        self._rng = rng
        self._shape = (tick, settings.channels)
        self._rate_hz = settings.rate_hz
        self._units = Units(settings, cortex, np.random.default_rng(settings.seed))

    def tick(self, intention: Intention) -> Array:
        rates_hz = self._units.rates_hz(intention)
        if self._cortex.gain is not None:  # An electrode that is lost has no spikes.
            rates_hz = rates_hz * (self._cortex.gain > 0)
        return self._rng.poisson(rates_hz / self._rate_hz, self._shape).astype(np.float32)


class Units:
    """One cosine-tuned unit an electrode."""

    def __init__(self, settings: SimSettings, cortex: Cortex, brain: np.random.Generator) -> None:
        self._cortex = cortex
        self._depth = settings.snr * cortex.planted.strength
        self._resting_hz = brain.uniform(*_RESTING_HZ, settings.channels)

    def rates_hz(self, intention: Intention) -> Array:
        """For each unit: its resting rate, plus terms linear in velocity, goal, click and speed."""
        velocity = intention.velocity / REACH_SPEED
        tuned = self._cortex.preferred @ (_BY_VELOCITY_HZ * velocity + _BY_GOAL_HZ * intention.goal)
        if intention.click:
            tuned += _BY_CLICK_HZ * intention.click * self._cortex.planted.click
        change = self._depth * (tuned + _BY_SPEED_HZ * math.sqrt(velocity @ velocity))
        return np.asarray(np.clip(self._resting_hz * np.exp(self._cortex.baseline) + change, 0, _FASTEST_HZ))


def _waveform(rate_hz: float) -> Array:
    """A trough of −1, then a slower peak of the same area."""
    ms = 1000 * np.arange(round(_WAVEFORM_S * rate_hz)) / rate_hz
    shape = 0.4 * np.exp(-0.5 * ((ms - 0.85) / 0.25) ** 2) - np.exp(-0.5 * ((ms - 0.35) / 0.1) ** 2)
    return np.asarray(shape / -shape.min())
