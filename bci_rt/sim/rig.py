"""The simulated subject, amplifier and controller as one, with no clock or socket."""

import numpy as np

from bci_rt.arrays import Array, Floats
from bci_rt.config.electrodes import electrode_positions
from bci_rt.config.sim import SimSettings
from bci_rt.config.sources import spike_names
from bci_rt.messages.state import State
from bci_rt.recording import Layout
from bci_rt.settings import Config
from bci_rt.sim import spikes
from bci_rt.sim.aim import Aim, padded
from bci_rt.sim.cortex import Cortex, Planted, plant
from bci_rt.sim.faults import FaultSchedule, spoil
from bci_rt.sim.fields import TISSUES, FieldAmplifier
from bci_rt.sim.recorded import RecordedBackground
from bci_rt.sim.subject import Subject

TICK_S = 0.01
_SPIKING: dict[str, type[spikes.SpikeAmplifier | spikes.SpikeCounter | FieldAmplifier]] = {
    "spikes": spikes.SpikeAmplifier,
    "events": spikes.SpikeCounter,
}


class Rig:
    """States go in; raw samples and the controller's axes come out.

    `sim.seed` chooses the brain and `seed` the noise, so a model from one seed works on another. Everything
    runs in ticks of about 10 ms, which makes the samples independent of how they are asked for.
    """

    def __init__(self, config: Config, seed: int = 0) -> None:
        sim = config.sim
        behaving, noise, self._spoiling = np.random.default_rng([seed, sim.seed, 1]).spawn(3)
        recorded = RecordedBackground(sim.background, noise) if sim.background else None
        if recorded:
            sim = recorded.shape(sim)
        self.settings = sim
        self.tick = max(1, round(TICK_S * sim.rate_hz))
        self._tick_s = self.tick / sim.rate_hz
        planting, drifting = np.random.default_rng(sim.seed).spawn(2)
        self.planted = _plant(sim, config.signal.electrodes, planting)
        self._cortex = Cortex(self.planted, sim.drift, drifting)
        self._subject = Subject(sim, self._tick_s, behaving, config.click.calibrate == "cue")
        self.mains_hz = recorded.mains_hz if recorded else sim.mains_hz
        amplifier = _SPIKING.get(sim.amplifier, FieldAmplifier)
        self._amplifier = amplifier(sim, self._cortex, self.tick, recorded, noise)
        count_uv = self._amplifier.microvolts_per_count
        self._schedule = FaultSchedule(sim, count_uv is not None, seed)
        names = tuple(f"E{number}" for number in range(1, sim.channels + 1))
        if sim.amplifier == "events":
            names = spike_names((config.signal.spike_channels or (0,))[0], sim.channels)
        scale = (count_uv,) * sim.channels if count_uv else None
        self.layout = Layout(sim.rate_hz, sim.channels, names, scale)
        self.dtype = np.dtype(np.int16 if count_uv else np.float32)
        self._ready: Array = np.empty((0, sim.channels), self.dtype)
        self._made = 0
        self.dims = config.task.axes or 2
        self._sets_position = config.hand.sets == "position"
        self._full_tilt_speed = config.cursor.speed
        self._holding = False
        self._tilt = np.zeros(3)

    def see(self, state: State) -> None:
        """Show the subject a state, which takes `sim.visual_delay_s` to sink in."""
        self._subject.see(state)
        steering = self._holding and state.task.phase == "move"
        if self._sets_position and state.mode == "hand" and not steering:
            self._tilt = padded(state.cursor.pos)  # the hand waits where the task has put the cursor
        self._holding = state.mode == "hand"

    def follow(self, axes: list[float] | None) -> None:
        """Take the intention from a real controller from now on. None is a hand at rest."""
        if axes is None:
            self._subject.obey(Aim(None, np.zeros(3)))
        elif self._sets_position:
            self._subject.obey(Aim(padded(axes), np.zeros(3)))
        else:
            self._subject.obey(Aim(None, padded(axes) * self._full_tilt_speed))

    def advance(self, samples: int) -> tuple[Array, list[float]]:
        """The next samples × channels, and the controller's axes after them."""
        ready = self._ready
        pieces = [ready] if len(ready) else []
        pieces += [self._next_tick() for _ in range(len(ready), samples, self.tick)]
        if pieces:
            ready = np.concatenate(pieces) if len(pieces) > 1 else pieces[0]
        self._ready = ready[samples:]
        return ready[:samples], self._in_task(self._tilt).tolist()

    @property
    def hand_velocity(self) -> Floats:
        """What the hand does now, or would do if it held the controller."""
        return self._in_task(self._subject.hand_velocity)

    def _in_task(self, vector: Floats) -> Floats:
        """The subject has three axes, and keeps still along any further ones."""
        return np.concatenate([vector, np.zeros(self.dims)])[: self.dims]

    @property
    def button(self) -> bool:
        """Whether the controller's button is down."""
        return self._holding and self._subject.button

    @property
    def clicking(self) -> bool:
        """Whether the subject means to click."""
        return self._subject.clicking

    def _next_tick(self) -> Array:
        first = self._made
        rate_hz = self.layout.rate_hz
        self._made += self.tick
        self._cortex.age(first / rate_hz)
        block = self._amplifier.tick(self._subject.step())
        for strike in self._schedule.during(first, self._made):
            spoil(block, first, strike, rate_hz, self._amplifier.microvolts_per_count or 1.0, self._spoiling)
        self._move_controller()
        return block

    def _move_controller(self) -> None:
        velocity = self._subject.hand_velocity
        if self._holding and self._sets_position:
            tilt = self._tilt + velocity * self._tick_s
        elif self._holding:
            tilt = velocity / self._full_tilt_speed
        elif self._sets_position:
            return  # Let go, a mouse stays where it is, and a stick springs back.
        else:
            tilt = np.zeros(3)
        self._tilt = np.minimum(1.0, np.maximum(-1.0, tilt))


def _plant(sim: SimSettings, electrodes: str | None, rng: np.random.Generator) -> Planted:
    if sim.amplifier in _SPIKING:
        positions_mm = electrode_positions(electrodes, sim.channels, spikes.PITCH_MM, 1)
        share = spikes.TUNED_SHARE
    else:
        tissue = TISSUES[sim.amplifier]
        positions_mm = electrode_positions(electrodes, sim.channels, tissue.pitch_mm, tissue.arrays)
        share = tissue.tuned_share
    return plant(positions_mm, share, sim.speed_share, rng)
