"""A session's clicks: cued or pressed during calibration, and decoded under brain control."""

from math import dist

from bci_rt.config.session import ClickSettings
from bci_rt.messages.state import State

_ON_TARGET_S = 0.3
"""The cue comes once the cursor has been on the target for so long."""
_CUE_S = 0.7
_TEACHING_MODES = {"none": (), "cue": ("hand", "watch"), "button": ("hand",)}
"""For each value of `click.calibrate`."""


class Clicks:
    """Counts them, and says when one is being made."""

    def __init__(self, settings: ClickSettings) -> None:
        self._source = settings.calibrate
        self.count = 0
        self.button = False
        """Whether the controller's is down."""
        self.decoded = 0
        """The count of the pipeline in use, as it last stood."""
        self._was_down = False
        self._on_target_s = 0.0

    def teaches(self, mode: str) -> bool:
        """Whether clicks come from the cue or the button in a block of this mode."""
        return mode in _TEACHING_MODES[self._source]

    @property
    def cued(self) -> bool:
        return self._on_target_s >= _ON_TARGET_S

    def plan(self, state: State) -> None:
        """Put into a state of calibration the click that is known before its samples come."""
        state.clicking = self.cued or (self._source == "button" and self.button)
        if self._source == "cue":
            clicked = self._on_target_s >= _ON_TARGET_S + _CUE_S
        else:
            clicked = state.clicking and not self._was_down
        state.clicks += clicked

    def settle(self, state: State, step_s: float) -> bool:
        """Take in a state that has been sent. Returns whether it holds a new click."""
        clicked = state.clicks > self.count
        self.count = state.clicks
        self._was_down = state.clicking
        task = state.task
        there = task.phase == "move" and task.target and dist(task.target, state.cursor.pos) <= task.radius
        cueing = self._source == "cue" and self.teaches(state.mode) and state.status == "ok" and not clicked
        self._on_target_s = self._on_target_s + step_s if cueing and there else 0.0
        return clicked
