"""Cued classes, such as imagined movements."""

from pydantic import Field

from bci_rt.tasks.base import Game, Seconds, Setup, Task
from bci_rt.tasks.reach import ring
from bci_rt.tasks.trials import Rules, TrialGame

_TARGET_RADIUS = 0.15


class Cued(Task):
    """Rest, then do what the cue names. The classes are `decoder.classes`, or else "left" and "right"."""

    kind: str = "cued"
    rest_s: Seconds = 1.5
    """The rest before each cue."""
    cue_s: Seconds = 1.0
    """The cue's length. It lasts at least until the decoder's window is full."""
    move_s: float = Field(3.0, gt=0, le=3600)
    """The time allowed after the cue for the cursor to get to a target."""

    def start(self, setup: Setup) -> Game:
        rules = Rules(
            kind=self.kind,
            places=lambda classes: ring(classes or ("left", "right")),
            radius=_TARGET_RADIUS,
            first_phase="rest",
            first_s=self.rest_s,
            cue_s=(self.cue_s, self.cue_s),
            delay_s=(0.0, 0.0),
            move_s=self.move_s,
            dwell_s=0.0,
        )
        return TrialGame(rules, setup)
