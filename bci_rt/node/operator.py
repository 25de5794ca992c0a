"""Who attends a live session: its windows, and an operator at the terminal."""

import math
import threading
from dataclasses import dataclass, field

from bci_rt.messages.commands import Accept, Start
from bci_rt.messages.inputs import Hold, WindowsUp
from bci_rt.node.publisher import Publisher
from bci_rt.node.windows import Windows
from bci_rt.runner import Runner

_LOOK_EVERY_S = 0.1
_ANSWERS: dict[str | None, Start | Accept] = {"start": Start(), "accept": Accept()}


@dataclass(frozen=True)
class Attendance:
    """What a session waits for."""

    wait: bool = False
    """Whether the operator starts it, and accepts each fitted model."""
    windows: Windows = field(default_factory=Windows)
    enter: threading.Event | None = None
    """Set by Enter at the terminal."""
    temporary_model: bool = False
    """Whether the file of the model that it begins with goes when it ends."""

    @property
    def hold(self) -> Hold | None:
        return Hold(self.wait, bool(self.windows.all)) if self.wait or self.windows.all else None


class Operator:
    """Tells the engine of the windows, and the operator of what the engine waits for."""

    def __init__(self, attendance: Attendance, runner: Runner, publisher: Publisher) -> None:
        self._windows = attendance.windows
        self._enter = attendance.enter
        self._runner = runner
        self._publisher = publisher
        self.ready_at = math.inf if self._windows.all else 0.0
        """When the windows were up, or known not to come."""
        self._asked: str | None = None
        self._looked = 0.0
        if hold := attendance.hold:
            runner.enter(hold)

    def attend(self, now: float) -> None:
        if now - self._looked < _LOOK_EVERY_S:
            return
        self._looked = now
        if not self._windows.opening():
            problem = self._windows.problem()
            self._publisher.alarm("windows", problem)
            if self.ready_at > now:
                self.ready_at = now
                self._runner.enter(WindowsUp(problem))
        self._ask()

    def _ask(self) -> None:
        state = self._publisher.last
        awaits = state.awaits if state.status == "waiting" and state.sample else None
        answer = _ANSWERS.get(awaits)
        pressed = self._enter is not None and self._enter.is_set()
        if self._enter and pressed:
            self._enter.clear()
        if answer is None:
            self._asked = None
        elif state.detail != self._asked:
            self._asked = state.detail
            use = "Press Enter here, or use" if self._enter else "Use"
            ways = f"{use} the console or `bci-rt ctl {awaits}`."
            self._publisher.terminal.say(f"Waiting. {state.detail} {ways}")
        elif pressed:
            self._runner.enter(answer)
