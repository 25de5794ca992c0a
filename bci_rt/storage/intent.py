"""A session's training data: the movement in its states and the cues among its events."""

from array import array
from collections.abc import Iterable

import numpy as np

from bci_rt.messages.events import Event
from bci_rt.messages.state import State
from bci_rt.recording import Marker, Movement


def movement_of(states: Iterable[State], rate_hz: float) -> Movement | None:
    """What the subject meant to do at each step of calibration, and NaN at every other step."""
    samples, known, values = array("q"), array("q"), array("d")
    for state in states:
        if state.sample <= (samples[-1] if samples else 0):
            continue
        if state.intent and state.block and state.block.calibrating:
            known.append(len(samples))
            values.extend(state.intent.pos + state.intent.vel)
        samples.append(state.sample)
    if not known:
        return None
    table = np.full((len(samples), len(values) // len(known)), np.nan)
    table[np.array(known)] = np.array(values).reshape(len(known), -1)
    # A state belongs to the newest of the samples that it counts.
    return Movement((np.array(samples) - 1) / rate_hz, *np.hsplit(table, 2))


def cues_of(events: Iterable[Event], rate_hz: float) -> tuple[Marker, ...]:
    """The start and class of each trial that was not cut short."""
    cues: list[Marker] = []
    for event in events:
        if event.kind == "cue" and event.data.get("label") is not None:
            cues.append(Marker(event.sample / rate_hz, str(event.data["label"])))
        elif event.kind == "dropped":
            del cues[-1:]
    return tuple(cues)
