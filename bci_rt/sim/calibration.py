"""A simulated calibration recording, made without an engine or a decoder."""

from random import Random

import numpy as np

from bci_rt.messages.state import Decoded, Mode, Motion, State
from bci_rt.recording import Marker, Movement, Recording
from bci_rt.settings import Config
from bci_rt.sim.rig import TICK_S, Rig
from bci_rt.tasks.base import Game, Setup
from bci_rt.tasks.cued import Cued
from bci_rt.tasks.pursuit import Pursuit
from bci_rt.tasks.supervised import start_game

_BOUT_S = 7.0
_PAUSE_S = 1.5
"""Tasks without trials are played in bouts, so that the recording holds rest as well."""


def record(config: Config, seconds: float, seed: int = 0) -> Recording:
    """The subject playing the task by hand, with the hand's movement and any cues.

    Where the settings have no task of their own, it is pursuit, or cued trials for a class decoder.
    """
    if config.task.kind in ("none", "outside"):
        config = config.model_copy(update={"task": Cued() if config.decoder.classifies else Pursuit()})
    rig = Rig(config, seed)
    game = _start(config, seed)
    rate_hz = rig.layout.rate_hz
    samples = round(seconds * rate_hz)
    step = max(1, round(TICK_S * rate_hz))
    step_s = step / rate_hz
    neural = np.empty((samples, rig.layout.channels), rig.dtype)
    ends = [min(start + step, samples) for start in range(0, samples, step)]
    position, velocity = np.full((2, len(ends), rig.dims), np.nan)
    markers: list[Marker] = []
    cursor = [0.0] * rig.dims
    game.begin(cursor)
    has_trials = game.view().choices is not None
    for index, end in enumerate(ends):
        neural[index * step : end] = rig.advance(end - index * step)[0]
        moved = np.clip(cursor + rig.hand_velocity * step_s, -1, 1)
        if game.anchor is None or game.anchor == cursor:
            position[index] = moved
            velocity[index] = rig.hand_velocity
        cursor = game.anchor or moved.tolist()
        in_bout = end / rate_hz % (_BOUT_S + _PAUSE_S) < _BOUT_S
        mode: Mode = "hand" if has_trials or in_bout else "rest"
        if mode == "hand":
            game.advance(cursor, step_s)
        markers += [Marker(end / rate_hz, cue.data["label"]) for cue in game.outcomes if cue.kind == "cue"]
        game.outcomes.clear()
        shown = Motion(cursor, rig.hand_velocity.tolist())
        rig.see(State(sample=end, status="ok", mode=mode, cursor=shown, decoded=Decoded(), task=game.view()))
    return Recording(
        source=f"simulated {config.sim.amplifier}, seed {seed}",
        layout=rig.layout,
        samples=samples,
        read=lambda start, stop: neural[start:stop],
        movement=Movement(np.array(ends) / rate_hz, position, velocity, reach=1.0),
        markers=tuple(markers),
        mains_hz=rig.mains_hz,
    )


def _start(config: Config, seed: int) -> Game:
    decoder = config.decoder
    classes = tuple(getattr(decoder, "classes", ()))
    decision_s = getattr(decoder, "offset_s", 0.0) + getattr(decoder, "window_s", 0.0)
    return start_game(config.task, Setup(Random(seed), classes, decision_s if decoder.classifies else None))
