"""Delayed centre-out reaching (Ince et al. 2010)."""

from typing import Annotated

from pydantic import Field

from bci_rt.config.base import Listed
from bci_rt.limits import MAX_CLASSES
from bci_rt.messages.state import Point
from bci_rt.tasks.base import Game, Radius, Seconds, Setup, Task
from bci_rt.tasks.reach import ring
from bci_rt.tasks.trials import Rules, TrialGame

_Range = Annotated[tuple[Seconds, Seconds], Listed]


class CentreOut(Task):
    """Hold in the centre, see one of a ring of targets, wait, then reach for it."""

    kind: str = "centre-out"
    targets: int = Field(8, ge=2, le=MAX_CLASSES)
    """How many. Their classes are 0, 1… anticlockwise from the right, unless the decoder has others."""
    distance: Radius = 0.7
    """From the centre to each target, in a workspace that is 2 wide."""
    radius: Radius = 0.15
    """A target's radius."""
    hold_s: Seconds = 0.8
    """The time in the centre before the cue."""
    cue_s: _Range = (0.5, 0.7)
    """The shortest and longest cue."""
    delay_s: _Range = (0.8, 1.0)
    """The shortest and longest wait after the cue. It lasts until a class decoder's window is full."""
    move_s: float = Field(1.0, gt=0, le=3600)
    """The time allowed for getting to the target."""
    dwell_s: Seconds = 0.8
    """How long the cursor must stay on the target."""

    def _places(self, classes: tuple[str, ...]) -> dict[str, Point]:
        numbers = tuple(str(index) for index in range(self.targets))
        return ring(numbers if set(classes) in (set(), set(numbers)) else classes, self.distance)

    def start(self, setup: Setup) -> Game:
        rules = Rules(
            kind=self.kind,
            places=self._places,
            radius=self.radius,
            first_phase="hold",
            first_s=self.hold_s,
            cue_s=self.cue_s,
            delay_s=(min(self.delay_s), max(self.delay_s)),
            move_s=self.move_s,
            dwell_s=self.dwell_s,
        )
        return TrialGame(rules, setup)
