"""Field potentials: ECoG, the LFP of Utah arrays, and EEG. docs/simulator.md explains the sizes."""

import math
from dataclasses import dataclass

import numpy as np

from bci_rt.arrays import Array
from bci_rt.config.sim import SimSettings
from bci_rt.sim.cortex import Cortex
from bci_rt.sim.noise import Background, Coloured, Hum, band_filter, pink_filter
from bci_rt.sim.subject import REACH_SPEED, Intention

_PAGE_VALUES = 2**14
"""Noise is made this much at a time: enough to spread scipy's overhead, too little to delay a live push."""
_OFFSET_UV = 100.0
_DEEPEST = 4.0
"""The most that a rhythm's log amplitude may change, however high `snr` is."""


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
        slow_uv=50,
        rhythms=(Rhythm((13, 30), 20, by_speed=-0.7), Rhythm((60, 200), 5, by_speed=0.7)),
    ),
    "lfp": Tissue(
        pitch_mm=0.4,
        arrays=2,
        tuned_share=1,
        background_uv_at_1hz=30,
        knee_hz=15,
        spread_mm=1,
        hum_uv=10,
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
        slow_uv=3,
        rhythms=(
            Rhythm((8, 13), 8, by_goal=-0.25, by_direction=-0.25),
            Rhythm((16, 26), 4, by_goal=-0.15, by_direction=-0.15),
        ),
    ),
}


class FieldAmplifier:
    """Microvolts as float32, a tick at a time."""

    microvolts_per_count = None

    def __init__(
        self, settings: SimSettings, cortex: Cortex, tick: int, mains_hz: float, rng: np.random.Generator
    ) -> None:
        tissue, planted, rate_hz = TISSUES[settings.amplifier], cortex.planted, settings.rate_hz
        self._cortex, self._tick, self._slow_uv = cortex, tick, tissue.slow_uv
        self._depth = settings.snr * planted.strength
        pink = pink_filter(tissue.background_uv_at_1hz, tissue.knee_hz, rate_hz)
        self._background = Background(pink, planted.positions_mm, tissue.spread_mm, rng)
        self._hum = Hum(mains_hz, rate_hz)
        self._hum_uv = (tissue.hum_uv * (0.75 + 0.25 * planted.pickup)).astype(np.float32)
        self._offset_uv = (_OFFSET_UV * planted.pickup).astype(np.float32)
        top_hz = 0.45 * rate_hz
        rhythms = [rhythm for rhythm in tissue.rhythms if rhythm.band_hz[0] < top_hz]
        self._tuned = planted.electrodes
        self._carriers = [
            Coloured(band_filter((r.band_hz[0], min(r.band_hz[1], top_hz)), rate_hz), len(self._tuned), rng)
            for r in rhythms
        ]
        self._rhythms = rhythms
        rise = np.arange(1, tick + 1) / tick
        self._ramps = np.column_stack([1 - rise, rise]).astype(np.float32)
        self._slow = np.zeros((2, settings.channels), np.float32)
        """Before this tick, and after it. It is ramped between them, or its steps would leak into gamma."""
        self._page_rows = tick * max(1, _PAGE_VALUES // (tick * settings.channels))
        self._turn_page()
        self._retune()

    def _retune(self) -> None:
        """Take up the cortex's drift, as weights on (velocity, speed, goal, the goal's length)."""
        cortex, tuned = self._cortex, self._tuned
        self._progress = cortex.progress
        preferred, speed_type = cortex.preferred.T, cortex.planted.speed_type
        # Negative with speed, as the motor potential is.
        slow = np.vstack([preferred * ~speed_type, -1.0 * speed_type, np.zeros((4, len(speed_type)))])
        weights = [slow * self._slow_uv * self._depth]
        for rhythm in self._rhythms:
            change = np.zeros((8, len(tuned)))
            change[3], change[7] = rhythm.by_speed, rhythm.by_goal
            change[4:7] = rhythm.by_direction * preferred[:, tuned]
            weights.append(change * self._depth[tuned])
        self._weights = np.hstack(weights).astype(np.float32)
        resting_uv = np.outer([rhythm.resting_uv for rhythm in self._rhythms], np.exp(cortex.baseline[tuned]))
        self._resting_uv = resting_uv.astype(np.float32)

    def tick(self, intention: Intention) -> Array:
        if self._row == self._page_rows:
            self._turn_page()
        if self._progress != self._cortex.progress:
            self._retune()
        rows = slice(self._row, self._row + self._tick)
        self._row += self._tick
        velocity, goal = (intention.velocity / REACH_SPEED).tolist(), intention.goal.tolist()
        drive = np.array([*velocity, math.hypot(*velocity), *goal, math.hypot(*goal)], np.float32)
        response, channels = drive @ self._weights, len(self._depth)
        self._slow[0], self._slow[1] = self._slow[1], response[:channels]
        change = np.minimum(response[channels:], _DEEPEST).reshape(self._resting_uv.shape)
        rhythms = self._waves[rows] * (self._resting_uv * np.exp(change))
        block: Array = self._page[rows] + self._ramps @ self._slow
        block[:, self._tuned] += rhythms.sum(axis=1)
        if self._cortex.gain is not None:
            block *= self._cortex.gain
        return block

    def _turn_page(self) -> None:
        rows = self._page_rows
        self._page = self._background.page(rows) + self._hum.page(rows) * self._hum_uv + self._offset_uv
        self._page += _OFFSET_UV * self._cortex.baseline
        self._waves = np.stack([carrier.page(rows) for carrier in self._carriers], axis=1)
        self._row = 0
