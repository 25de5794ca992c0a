"""Circular tracking (Schalk et al. 2007)."""

from math import atan2, cos, dist, sin, tau

from pydantic import Field

from bci_rt.messages.state import Point, TaskView
from bci_rt.tasks.base import LEAD_S, Game, Radius, Setup, Task
from bci_rt.tasks.reach import CURSOR_RADIUS


class Circle(Task):
    """A target that circles anticlockwise, to be followed."""

    kind: str = "circle"
    period_s: float = Field(6.3, ge=0.5, le=3600)
    """The time that the target takes for one turn."""
    distance: Radius = 0.85
    """The circle's radius, in a workspace that is 2 wide."""
    radius: Radius = 0.15
    """The target's radius."""
    dwell_s: float = Field(0.5, gt=0, le=3600)
    """Each unbroken stretch of this length on the target is a hit."""

    def start(self, setup: Setup) -> Game:
        return _Orbit(self)


class _Orbit(Game):
    def __init__(self, task: Circle) -> None:
        super().__init__()
        self._task = task
        self._angle = 0.0
        self._inside_s = 0.0

    def begin(self, cursor: Point) -> None:
        self._angle = atan2(cursor[1], cursor[0])
        self._inside_s = 0.0

    def _place(self, ahead_s: float = 0.0) -> Point:
        angle = self._angle + tau * ahead_s / self._task.period_s
        return [self._task.distance * cos(angle), self._task.distance * sin(angle)]

    def advance(self, cursor: Point, step_s: float) -> None:
        inside = dist(cursor, self._place()) <= self._task.radius + CURSOR_RADIUS
        self._inside_s = self._inside_s + step_s if inside else 0.0
        if self._inside_s >= self._task.dwell_s:
            self._inside_s = 0.0
            self.hit({}, "Target followed.")
        self._angle = (self._angle + tau * step_s / self._task.period_s) % tau

    def view(self) -> TaskView:
        return TaskView(self._task.kind, self._place(), self._task.radius, self.score, self.hits)

    def aim(self, view: TaskView) -> Point:
        return self._place(LEAD_S)
