"""Random-target pursuit (Pistohl et al. 2008)."""

from math import dist
from typing import Literal

from pydantic import Field

from bci_rt.messages.state import Point, TaskView
from bci_rt.tasks.base import Game, Seconds, Setup, Task
from bci_rt.tasks.reach import CURSOR_RADIUS, Reach

_EXTENT = 0.7
_GRID = (-_EXTENT, 0.0, _EXTENT)
_FREE_JUMP = 0.75
"""The paper's 7.5 cm in its workspace of 20 cm."""


class Pursuit(Task):
    """A target that jumps to another place when the cursor touches it."""

    kind: str = "pursuit"
    places: Literal["grid", "free"] = "grid"
    """Where targets appear: on a 3×3 `grid`, or `free`, anywhere at least 0.75 from the last."""
    radius: float = Field(0.15, gt=0, le=0.3)
    """The target's radius, in a workspace that is 2 wide."""
    cursor_radius: float = Field(CURSOR_RADIUS, ge=0, le=0.15)
    """The cursor's radius. A hit needs only their edges to touch."""
    dwell_s: Seconds = 0.0
    """How long the cursor must stay on the target."""
    timeout_s: float = Field(8.0, gt=0, le=3600)
    """After this long a target counts as missed, and jumps."""
    rest_s: Seconds = 0.0
    """The length of a rest between targets, during which the cursor stays free."""
    rest_every: int = Field(1, ge=1, le=10_000)
    """How many targets come between rests."""

    def start(self, setup: Setup) -> Game:
        return _Chase(self, setup)


class _Chase(Game):
    def __init__(self, task: Pursuit, setup: Setup) -> None:
        super().__init__()
        self._task = task
        self._random = setup.random
        self._place = [0.0, 0.0]
        self._reach: Reach | None = None
        self._targets = 0
        self._rest_s = 0.0

    def begin(self, cursor: Point) -> None:
        contact = self._task.radius + self._task.cursor_radius
        place = self._draw()
        while dist(place, cursor) <= contact or not self._is_new(place):
            place = self._draw()
        self._place = place
        self._reach = Reach(cursor, place, contact, self._task.dwell_s)

    def _draw(self) -> Point:
        if self._task.places == "grid":
            return [self._random.choice(_GRID) for _ in range(2)]
        return [round(self._random.uniform(-_EXTENT, _EXTENT), 3) for _ in range(2)]

    def _is_new(self, place: Point) -> bool:
        return place != self._place if self._task.places == "grid" else dist(place, self._place) >= _FREE_JUMP

    def advance(self, cursor: Point, step_s: float) -> None:
        if self._reach is None:
            self._rest_s -= step_s
        elif self._reach.advance(cursor, step_s):
            self.hit(self._reach.metrics())
            self._end_reach()
        elif self._reach.overdue(self._task.timeout_s):
            self.miss()
            self._end_reach()
        if self._reach is None and self._rest_s <= 0:
            self.begin(cursor)

    def _end_reach(self) -> None:
        self._reach = None
        self._targets += 1
        self._rest_s = 0.0 if self._targets % self._task.rest_every else self._task.rest_s

    def view(self) -> TaskView:
        task = self._task
        return TaskView(
            task.kind,
            self._place if self._reach else None,
            task.radius,
            self.score,
            self.hits,
            "move" if self._reach else "rest",
            cursor_radius=task.cursor_radius,
        )
