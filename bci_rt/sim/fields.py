"""Field potentials: ECoG, the LFP of Utah arrays, and EEG. docs/simulator.md explains the sizes."""

import math
from dataclasses import dataclass

import numpy as np

from bci_rt.arrays import Array
from bci_rt.config.sim import SimSettings
from bci_rt.sim.cortex import Cortex, Planted
from bci_rt.sim.noise import TOP_SHARE, Background, Bursts, Coloured, HighPass, Hum, band_filter, pink_filter
from bci_rt.sim.recorded import RecordedBackground
from bci_rt.sim.subject import REACH_SPEED, Intention

_PAGE_VALUES = 2**14
"""Noise is made this much at a time: enough to spread scipy's overhead, too little to delay a live push."""
_DRIFT_UV = 100.0
"""How far an offset moves for each unit of drift in the baseline."""
_SLOW_BELOW_HZ = 4.0
_GAMMA_ABOVE_HZ = 40.0
_DEEPEST = 4.0
"""The most that a rhythm's log amplitude may change, however high `snr` is."""

# The rows of the weights, one for each part of the intention.
_VELOCITY = slice(0, 3)
_SPEED = 3
_GOAL = slice(4, 7)
_GOAL_LENGTH = 7
_CLICK = 8
_DRIVES = 9


@dataclass(frozen=True)
class Rhythm:
    """Band-limited noise on the tuned electrodes, whose log amplitude follows the intention."""

    band_hz: tuple[float, float]
    resting_uv: float
    by_speed: float = 0.0
    by_goal: float = 0.0
    """The change for a goal in any direction."""
    by_direction: float = 0.0
    """The further change for a goal in the electrode's preferred direction."""

    def carries_direction(self, carrier: str) -> bool:
        """Under this setting of `sim.direction`. Rhythms between the slow potential and gamma always do."""
        low_hz, high_hz = self.band_hz
        if carrier == "gamma":
            return high_hz > _SLOW_BELOW_HZ
        return carrier == "both" or low_hz < _GAMMA_ABOVE_HZ


@dataclass(frozen=True)
class Tissue:
    """What one kind of electrode sees. Changes are for an electrode of strength 1 at `REACH_SPEED`."""

    pitch_mm: float
    arrays: int
    tuned_share: float
    background_uv_at_1hz: float
    knee_hz: float
    spread_mm: float
    hum_uv: float
    high_pass_hz: float
    slow_uv: float
    rhythms: tuple[Rhythm, ...]


TISSUES = {
    "ecog": Tissue(
        pitch_mm=10,
        arrays=1,
        tuned_share=1 / 3,
        background_uv_at_1hz=22,
        knee_hz=10,
        spread_mm=15,
        hum_uv=20,
        high_pass_hz=0.15,
        slow_uv=50,
        rhythms=(Rhythm((13, 30), 20, by_speed=-0.7), Rhythm((60, 200), 5, by_speed=0.7, by_direction=0.12)),
    ),
    "lfp": Tissue(
        pitch_mm=0.4,
        arrays=2,
        tuned_share=1,
        background_uv_at_1hz=30,
        knee_hz=15,
        spread_mm=1,
        hum_uv=10,
        high_pass_hz=0.3,
        slow_uv=30,
        rhythms=(
            Rhythm((0.5, 4), 30, by_goal=0.3, by_direction=0.5),
            Rhythm((14, 30), 25, by_speed=-0.7),
            Rhythm((48, 200), 10, by_goal=0.2, by_direction=0.3),
        ),
    ),
    "eeg": Tissue(
        pitch_mm=25,
        arrays=1,
        tuned_share=1 / 3,
        background_uv_at_1hz=8,
        knee_hz=20,
        spread_mm=50,
        hum_uv=10,
        high_pass_hz=0.1,
        slow_uv=3,
        rhythms=(
            Rhythm((8, 13), 8, by_goal=-0.25, by_direction=-0.25),
            Rhythm((16, 26), 4, by_goal=-0.15, by_direction=-0.15),
        ),
    ),
}


class FieldNoise:
    """The brain's own background, hum and bursts."""

    def __init__(self, settings: SimSettings, planted: Planted, rng: np.random.Generator) -> None:
        tissue = TISSUES[settings.amplifier]
        pink = pink_filter(tissue.background_uv_at_1hz, tissue.knee_hz, settings.rate_hz)
        self._background = Background(pink, planted.positions_mm, tissue.spread_mm, rng)
        self._hum = Hum(settings.mains_hz, settings.rate_hz)
        self._hum_uv = (tissue.hum_uv * (0.75 + 0.25 * planted.pickup)).astype(np.float32)
        self._bursts = Bursts(settings.bursts, planted.pickup, settings.rate_hz, rng)

    def page(self, rows: int) -> Array:
        """Rows × channels, in µV."""
        return self._background.page(rows) + self._hum.page(rows) * self._hum_uv + self._bursts.page(rows)


class FieldAmplifier:
    """Microvolts as float32, a tick at a time."""

    microvolts_per_count = None

    def __init__(
        self,
        settings: SimSettings,
        cortex: Cortex,
        tick: int,
        recorded: RecordedBackground | None,
        rng: np.random.Generator,
    ) -> None:
        tissue = TISSUES[settings.amplifier]
        rate_hz = settings.rate_hz
        self._cortex = cortex
        self._tick = tick
        self._carrier = settings.direction
        self._slow_uv = tissue.slow_uv
        self._depth = settings.snr * cortex.planted.strength
        self._tuned = cortex.planted.electrodes
        self._noise = recorded or FieldNoise(settings, cortex.planted, rng)
        edge_hz = tissue.high_pass_hz if settings.high_pass_hz is None else settings.high_pass_hz
        self._high_pass = HighPass(edge_hz, rate_hz, settings.channels)
        self._session_offset_uv = settings.offset_uv * rng.standard_normal(settings.channels)
        self._rhythms = [rhythm for rhythm in tissue.rhythms if rhythm.band_hz[0] < TOP_SHARE * rate_hz]
        self._carriers = [
            Coloured(band_filter(rhythm.band_hz, rate_hz), len(self._tuned), rng) for rhythm in self._rhythms
        ]
        rise = np.arange(1, tick + 1) / tick
        self._ramps = np.column_stack([1 - rise, rise]).astype(np.float32)
        self._slow = np.zeros((2, settings.channels), np.float32)
        """Before this tick, and after it. It is ramped between them, or its steps would leak into gamma."""
        self._page_rows = tick * max(1, _PAGE_VALUES // (tick * settings.channels))
        self._turn_page()
        self._retune()

    def _retune(self) -> None:
        """Take up the cortex's drift, as weights on the intention.

        Their columns give each electrode's slow potential in µV, and then for each rhythm the change in each
        tuned electrode's log amplitude.
        """
        cortex = self._cortex
        tuned = self._tuned
        self._progress = cortex.progress
        preferred = cortex.preferred.T
        slow = np.zeros((_DRIVES, len(self._depth)))
        slow[_SPEED] = -1.0 * cortex.planted.speed_type  # negative, as the motor potential is
        if self._carrier != "gamma":
            slow[_VELOCITY] = preferred * ~cortex.planted.speed_type
        weights = [slow * self._slow_uv * self._depth]
        for rhythm in self._rhythms:
            change = np.zeros((_DRIVES, len(tuned)))
            change[_SPEED] = rhythm.by_speed
            change[_GOAL_LENGTH] = rhythm.by_goal
            change[_CLICK] = 2 * rhythm.by_speed * np.maximum(cortex.planted.click[tuned], 0)
            if rhythm.carries_direction(self._carrier):
                change[_GOAL] = rhythm.by_direction * preferred[:, tuned]
            weights.append(change * self._depth[tuned])
        self._weights = np.hstack(weights).astype(np.float32)
        resting_uv = np.outer([rhythm.resting_uv for rhythm in self._rhythms], np.exp(cortex.baseline[tuned]))
        self._resting_uv = resting_uv.astype(np.float32)
        self._offset_uv = (self._session_offset_uv + _DRIFT_UV * cortex.baseline).astype(np.float32)

    def tick(self, intention: Intention) -> Array:
        if self._row == self._page_rows:
            self._turn_page()
        if self._progress != self._cortex.progress:
            self._retune()
        rows = slice(self._row, self._row + self._tick)
        self._row += self._tick
        velocity = (intention.velocity / REACH_SPEED).tolist()
        goal = intention.goal.tolist()
        drive = np.array(
            [*velocity, math.hypot(*velocity), *goal, math.hypot(*goal), intention.click], np.float32
        )
        response = drive @ self._weights
        channels = len(self._depth)
        self._slow[0] = self._slow[1]
        self._slow[1] = response[:channels]
        change = np.minimum(response[channels:], _DEEPEST).reshape(self._resting_uv.shape)
        rhythms = self._waves[rows] * (self._resting_uv * np.exp(change))
        block: Array = self._page[rows] + self._ramps @ self._slow
        block[:, self._tuned] += rhythms.sum(axis=1)
        block = self._high_pass.apply(block) + self._offset_uv
        if self._cortex.gain is not None:
            block *= self._cortex.gain
        return block

    def _turn_page(self) -> None:
        self._page = self._noise.page(self._page_rows)
        self._waves = np.stack([carrier.page(self._page_rows) for carrier in self._carriers], axis=1)
        self._row = 0
