"""The simulated brain: which electrodes are tuned and how, and how that drifts."""

from dataclasses import dataclass

import numpy as np

from bci_rt.arrays import Bools, Floats, Ints
from bci_rt.config.sim import Drift

_FEWEST_TUNED = 4


@dataclass(frozen=True)
class Planted:
    """The truth that an analysis should find."""

    positions_mm: Floats
    """A row for each electrode."""
    strength: Floats
    """For each electrode, 0.5 to 1 if it is tuned and 0 if not."""
    preferred: Floats
    """Electrodes × 3. The first two columns are a unit vector."""
    speed_type: Bools
    """Where the slow potential follows speed, and not velocity."""
    pickup: Floats
    """From −1 to 1: sets each electrode's share of the hum and the bursts."""
    click: Floats
    """From −1 to 1: how each electrode answers a click."""

    @property
    def electrodes(self) -> Ints:
        return np.flatnonzero(self.strength)

    @property
    def preferred_rad(self) -> Floats:
        return np.arctan2(self.preferred[:, 1], self.preferred[:, 0])


def plant(positions_mm: Floats, share: float, speed_share: float, rng: np.random.Generator) -> Planted:
    """Tune the `share` of the electrodes nearest to one of them; `speed_share` of those to speed."""
    channels = len(positions_mm)
    distance = np.linalg.norm(positions_mm - positions_mm[rng.integers(channels)], axis=1)
    count = max(min(channels, _FEWEST_TUNED), round(share * channels))
    tuned = rng.permutation(np.argsort(distance, kind="stable")[:count])
    strength = np.zeros(channels)
    speed_type = np.zeros(channels, bool)
    strength[tuned] = rng.uniform(0.5, 1, len(tuned))
    speed_type[tuned] = np.diff(np.floor(speed_share * np.arange(len(tuned) + 1))) > 0
    angle = np.zeros(channels)
    for group in (tuned[~speed_type[tuned]], tuned[speed_type[tuned]]):
        # Stratified, so that even a few electrodes cover every direction.
        angle[group] = 2 * np.pi * (np.arange(len(group)) + rng.random(len(group))) / max(3, len(group))
    preferred = np.column_stack([np.cos(angle), np.sin(angle), rng.uniform(-1, 1, channels)])
    pickup, click = rng.uniform(-1, 1, (2, channels))
    return Planted(positions_mm, strength, preferred, speed_type, pickup, click)


class Cortex:
    """The planted tuning as drift has left it by now."""

    def __init__(self, planted: Planted, drift: Drift, rng: np.random.Generator) -> None:
        self.planted = planted
        self._drift = drift
        channels = len(planted.strength)
        self._final_log_gain = drift.gain * rng.standard_normal(channels)
        self._final_baseline = drift.baseline * rng.standard_normal(channels)
        self._order_of_loss = rng.permutation(channels)
        self._final_turn_rad = np.radians(
            drift.rotation_deg + drift.scatter_deg * rng.standard_normal(channels)
        )
        self.progress = 0.0
        """How much of the drift has happened. It moves in thousandths, to spare most ticks the work."""
        self.preferred = planted.preferred
        self.baseline = np.zeros(channels)
        """The change in log resting amplitude or firing rate."""
        self.gain: Floats | None = None
        """0 for a lost electrode. None while all are 1."""

    def age(self, time_s: float) -> None:
        drift = self._drift
        progress = round(min(1.0, max(0.0, (time_s - drift.start_s) / drift.over_s)), 3)
        if progress == self.progress:
            return
        self.progress = progress
        if drift.rotation_deg or drift.scatter_deg:
            angle = self.planted.preferred_rad + self._final_turn_rad * progress
            self.preferred = np.column_stack([np.cos(angle), np.sin(angle), self.planted.preferred[:, 2]])
        if drift.baseline:
            self.baseline = self._final_baseline * progress
        if drift.gain or drift.lost:
            self.gain = np.exp(self._final_log_gain * progress)
            self.gain[self._order_of_loss[: round(drift.lost * progress * len(self.gain))]] = 0
