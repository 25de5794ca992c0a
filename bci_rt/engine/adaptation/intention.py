"""What the subject meant at each step, as far as the task shows it. Nothing here touches a decoder."""

from collections import deque
from math import dist, hypot, sqrt
from typing import NamedTuple

from bci_rt.dsp.design import rate_of
from bci_rt.messages.state import Point, State, TaskView

REACTION_S = 0.35
"""For this long after a new target or a break, the subject may still be doing something else."""
_SIGHT_S = 0.25
"""A subject who steers acts on what the screen showed this long ago."""
LONG_REST_S = 3.0
"""Beyond this a rest is no longer part of play, and would crowd out what was learnt of movement."""
_PACE_HALF_LIFE_S = 60.0
_STILL = 1e-12
"""Below this mean squared speed there has been no movement to scale."""


class IntentionEstimate(NamedTuple):
    """An estimate of one step."""

    velocity: Point
    """In the decoder's units."""
    place: Point | None
    """In the workspace; None at rest."""


class Refit:
    """As in ReFIT: wherever the cursor went, the subject meant to make for the target.

    The velocity is the engine's own estimate, which points at the target and is 0 on it and at rest. It is
    scaled to be as fast as the training data on the whole, so that adapting does not change the gain.
    """

    def __init__(self, typical_speed: float, step: int, step_s: float) -> None:
        self._typical_speed = typical_speed
        self._step = step
        self._step_s = step_s
        self._rate = rate_of(_PACE_HALF_LIFE_S, step_s)
        self._squares = self._weight = 0.0
        self._seen: deque[Point] = deque(maxlen=1 + round(_SIGHT_S / step_s))
        self._last: State | None = None
        self._steady_s = self._rest_s = 0.0
        self._has_played = False
        self.blind = True
        """Whether the task says nothing at all: there is none, or a game has yet to send a target."""

    @property
    def idle(self) -> bool:
        """Whether the subject has been at rest for long."""
        return self._rest_s > LONG_REST_S

    def estimate(self, state: State) -> IntentionEstimate | None:
        """The intention at this step, or None where it is in doubt. Steps left out count as a break."""
        task = state.task
        last = self._last
        self._last = state
        steady = last is not None and last.sample + self._step == state.sample and _same(last.task, task)
        self._steady_s = self._steady_s + self._step_s if steady else 0.0
        place = task.target if task.phase == "move" else None
        self._has_played |= place is not None
        self.blind = not self._has_played and state.mode != "rest" and task.kind in ("none", "outside")
        self._rest_s = 0.0 if place or self.blind else self._rest_s + self._step_s
        if self.blind or state.intent is None:
            return None
        self._seen.append(state.intent.vel)
        if state.mode in ("hand", "watch"):
            velocity = state.intent.vel
            place = state.intent.pos
        else:
            velocity = self._seen[0] if place else [0.0] * len(state.intent.vel)
        pace = self._pace(velocity)
        if self._steady_s < REACTION_S:
            return None
        return IntentionEstimate([pace * speed for speed in velocity], place)

    def _pace(self, velocity: Point) -> float:
        """Take in a velocity, and return what gives the recent ones the training data's mean square."""
        if not self.idle:
            self._squares += self._rate * (hypot(*velocity) ** 2 - self._squares)
            self._weight += self._rate * (1 - self._weight)
        return self._typical_speed * sqrt(self._weight / self._squares) if self._squares > _STILL else 0.0


def _same(before: TaskView, now: TaskView) -> bool:
    """Whether the subject still has the same thing to do. A target may glide, but not jump."""
    if before.target is None or now.target is None:
        return before.target is now.target
    return before.phase == now.phase and dist(before.target, now.target) <= now.radius
