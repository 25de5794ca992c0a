"""Retrospective target inference (Jarosiewicz et al. 2015).

Where nobody knows the subject's target, what they go on to select was it. So the steps before a selection
are kept, and learnt from afterwards as if that target had been on the screen.
"""

from collections import deque
from math import dist

from msgspec.structs import replace

from bci_rt.engine.adaptation.correction import Example
from bci_rt.messages.state import Motion, Point, State
from bci_rt.tasks.base import LEAD_S

_BEFORE_S = 5.0
"""Earlier than this, the subject may have been making for something else."""
_RADIUS = 0.15
_MOST_WAITING_S = 20.0


def tells_of_aim(state: State) -> bool:
    """Whether a recalled step is to be learnt from: it nears its target, and is not yet on it.

    One that moves away may have been meant for something else, and on the target the aim is in doubt.
    """
    assert state.intent and state.task.target
    nears = sum(a * b for a, b in zip(state.cursor.vel, state.intent.vel, strict=True)) > 0
    return nears and dist(state.cursor.pos, state.task.target) > state.task.radius


class Selections:
    """Gives the steps back, a few at a time, with their target and the intention that follows from it."""

    def __init__(self, top_speed: float, step_s: float) -> None:
        self._top_speed = top_speed
        self._unexplained: deque[tuple[State, Example]] = deque(maxlen=round(_BEFORE_S / step_s) + 1)
        self._waiting: deque[tuple[State, Example, Point]] = deque(maxlen=round(_MOST_WAITING_S / step_s) + 1)

    def keep(self, state: State, example: Example) -> None:
        self._unexplained.append((state, example))

    def forget(self) -> None:
        """What came before a break says nothing of a selection after it."""
        self._unexplained.clear()

    def select(self, place: Point) -> None:
        self._waiting += ((state, example, place) for state, example in self._unexplained)
        self.forget()

    def take(self, count: int) -> list[tuple[State, Example]]:
        """Up to so many steps, oldest first."""
        steps = [self._waiting.popleft() for _ in range(min(count, len(self._waiting)))]
        return [(self._aimed_at(place, state), example) for state, example, place in steps]

    def _aimed_at(self, place: Point, state: State) -> State:
        cursor = state.cursor.pos
        time_s = max(LEAD_S, dist(place, cursor) / self._top_speed)
        velocity = [(there - here) / time_s for there, here in zip(place, cursor, strict=True)]
        task = replace(state.task, target=place, radius=_RADIUS, phase="move")
        return replace(state, task=task, intent=Motion(cursor, velocity))
