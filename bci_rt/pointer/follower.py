"""When the pointer follows the cursor, and when it clicks."""

import time
from collections.abc import Callable, Sequence
from math import dist, inf
from threading import Event

import msgspec

from bci_rt.messages.state import Point, State
from bci_rt.pointer.desktop import Desktop
from bci_rt.pointer.monitors import ScreenArea, pixel_at
from bci_rt.wire.client import Client, not_a_node

YIELD_S = 3.0
"""How long the real mouse and keyboard must be left alone before the subject has the pointer again."""
_SILENCE_S = 0.5
"""A node sends at least ten states a second, so a longer gap than this is a break."""
_POLL_S = 0.05
_DWELL_RADIUS = 0.05
"""How far the cursor may stray during a dwell, in a workspace that is 2 wide."""
_REARM_RADIUS = 0.15
"""How far it must go after a click before it may dwell again. One that is held on a button wanders less."""
_MOST_CLICKS = 2
"""Skipped states may hide a double click. More than that would be a burst."""


class Dwell:
    """Clicks once where the cursor has moved to and stayed. One that only rests never clicks."""

    def __init__(self, dwell_s: float) -> None:
        self._dwell_s = dwell_s
        self._place: Point = []
        self._due_s = inf

    def disarm(self, cursor: Point) -> None:
        """No click comes until the cursor has left this place."""
        self._place = cursor
        self._due_s = inf

    def clicks(self, cursor: Point, now_s: float) -> bool:
        armed = self._due_s < inf
        if dist(cursor, self._place) > (_DWELL_RADIUS if armed else _REARM_RADIUS):
            self._place = cursor
            self._due_s = now_s + self._dwell_s
        return now_s >= self._due_s


class PointerDriver:
    """Gives the pointer to the subject while their brain steers, and nobody else wants it."""

    def __init__(
        self,
        desktop: Desktop,
        monitors: Sequence[ScreenArea],
        dwell_s: float | None,
        say: Callable[[str], None],
    ) -> None:
        self._desktop = desktop
        self._monitors = monitors
        self._dwell = Dwell(dwell_s or inf)
        self._say = say
        self._said = ""
        self._before: State | None = None
        """The last state, if the pointer followed it."""
        self._heard_s = -inf

    def run(self, client: Client, stop: Event) -> None:
        while not stop.is_set():
            try:
                state = client.latest(_POLL_S)
            except msgspec.MsgspecError as error:
                raise not_a_node(error) from None
            self.take(state, time.perf_counter())

    def take(self, state: State | None, now_s: float) -> None:
        """Act on the newest state, or on there being none."""
        idle_s = self._desktop.idle_s()
        silent = now_s - self._heard_s > _SILENCE_S
        if silent:
            self._before = None
        if state is None:
            if silent:
                self._tell("Waiting: no states are coming. Start `bci-rt run`, or check the port and keys.")
            return
        self._heard_s = now_s
        if reason := _hindrance(state, idle_s):
            self._before = None
            self._tell(reason)
        else:
            self._follow(state, now_s)
            self._before = state
            self._tell("The subject has the pointer. Move the mouse or press a key to take it.")

    def _follow(self, state: State, now_s: float) -> None:
        cursor = state.cursor.pos
        before = self._before
        pixel = pixel_at(cursor, self._monitors)
        self._desktop.move(pixel)
        if before is None or before.run != state.run or state.t_sent - before.t_sent > _SILENCE_S:
            # Clicks from before a break were aimed at what was on the screen then.
            self._dwell.disarm(cursor)
            return
        clicks = min(state.clicks - before.clicks, _MOST_CLICKS)
        kind = "Decoded"
        if clicks <= 0 and self._dwell.clicks(cursor, now_s):
            clicks = 1
            kind = "Dwell"
        for _ in range(clicks):
            self._desktop.click()
            self._say(f"{kind} click at {pixel[0]}, {pixel[1]}.")
            self._dwell.disarm(cursor)

    def _tell(self, message: str) -> None:
        if message != self._said:
            self._said = message
            self._say(message)


def _hindrance(state: State, idle_s: float) -> str | None:
    """Why the pointer must be left alone, if it must."""
    if state.status != "ok":
        return f"The pointer is held while the session's status is {state.status!r}."
    if state.mode != "brain":
        # In calibration the computer steers and clicks for the task's targets, whatever lies under them.
        return f"The pointer is held until a brain block. The session is in {state.mode} mode."
    if idle_s < YIELD_S:
        return f"Yielded to the mouse or keyboard, until both have been left alone for {YIELD_S:g} s."
    return None
