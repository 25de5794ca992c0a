"""Cued trials: wait, see which target is meant, wait again, go there, see the result."""

from collections.abc import Callable
from dataclasses import dataclass
from math import dist
from typing import Literal

from bci_rt.messages.state import Point, TaskView
from bci_rt.tasks.base import Game, Outcome, Setup
from bci_rt.tasks.reach import CURSOR_RADIUS, Reach

_CENTRE = [0.0, 0.0]
_FEEDBACK_S = 0.4
_Phase = Literal["rest", "hold", "cue", "delay", "move", "feedback"]


@dataclass(frozen=True)
class Rules:
    """One task's trials. A pair of times is a range, drawn from anew for each trial."""

    kind: str
    places: Callable[[tuple[str, ...]], dict[str, Point]]
    """Where the targets lie, given the decoder's classes."""
    radius: float
    first_phase: Literal["rest", "hold"]
    first_s: float
    cue_s: tuple[float, float]
    delay_s: tuple[float, float]
    move_s: float
    dwell_s: float


class TrialGame(Game):
    """Runs trials in shuffled rounds, so that every class comes equally often."""

    def __init__(self, rules: Rules, setup: Setup) -> None:
        super().__init__()
        self._rules = rules
        self._label = ""
        self._reach = Reach(_CENTRE, _CENTRE, rules.radius)
        self.set_up(setup)

    def set_up(self, setup: Setup) -> None:
        self._setup = setup
        self._choices = self._rules.places(setup.classes)
        self._round: list[str] = []
        self._wait()

    @property
    def busy(self) -> bool:
        return self.cued_s is not None

    def begin(self, cursor: Point) -> None:
        self._wait()

    def interrupt(self) -> None:
        """A decoder's window is timed from the cue, so a broken trial is dropped, and comes again."""
        if self.busy:
            self.outcomes.append(Outcome("dropped", "The trial was cut short.", {"label": self._label}))
            self._round.insert(0, self._label)
        self._wait()

    def _wait(self) -> None:
        self.cued_s = None
        self._enter(self._rules.first_phase, self._rules.first_s, _CENTRE)

    def _enter(self, phase: _Phase, seconds: float, anchor: Point | None) -> None:
        self._phase = phase
        self._left_s = seconds
        self.anchor = anchor

    def advance(self, cursor: Point, step_s: float) -> None:
        if self.cued_s is not None:
            self.cued_s += step_s
        self._left_s -= step_s
        if self._phase == "move":
            self._judge(cursor, step_s)
        elif self._left_s < step_s / 2:
            self._next_phase(cursor)

    def _next_phase(self, cursor: Point) -> None:
        rules = self._rules
        random = self._setup.random
        if self._phase == "feedback":
            self._wait()
        elif self.cued_s is None:
            if dist(cursor, _CENTRE) <= rules.radius:
                self._start_trial()
        elif self._phase == "cue" and rules.delay_s[1] > 0:
            self._enter("delay", random.uniform(*rules.delay_s), _CENTRE)
        elif self.cued_s >= (self._setup.decision_s or 0.0):
            target = self._choices[self._label]
            self._reach = Reach(cursor, target, rules.radius + CURSOR_RADIUS, rules.dwell_s)
            self._enter("move", rules.move_s, None)

    def _start_trial(self) -> None:
        if not self._round:
            self._round = list(self._choices)
            self._setup.random.shuffle(self._round)
        self._label = self._round.pop()
        self.cue(self._label)
        self._enter("cue", self._setup.random.uniform(*self._rules.cue_s), _CENTRE)

    def _judge(self, cursor: Point, step_s: float) -> None:
        if self._reach.advance(cursor, step_s):
            # A class is decided before the cursor is free, and that time must count too.
            since_cue = {} if self._setup.decision_s is None else {"time_s": self.cued_s}
            self.hit(self._reach.metrics() | since_cue)
        elif (wrong := self._wrong_choice(cursor)) is not None:
            self.miss(f"Chose {wrong!r} instead of {self._label!r}.")
        elif self._reach.overdue(self._rules.move_s):
            self.miss()
        else:
            return
        self.cued_s = None
        self._enter("feedback", _FEEDBACK_S, cursor)

    def _wrong_choice(self, cursor: Point) -> str | None:
        """With classes, another target is a wrong answer; a steered cursor may pass over one."""
        if self._setup.decision_s is None:
            return None
        choices = self._choices
        nearest = min(choices, key=lambda label: dist(cursor, choices[label]))
        touched = dist(cursor, choices[nearest]) <= self._reach.contact
        return nearest if touched and nearest != self._label else None

    def view(self) -> TaskView:
        rules = self._rules
        running = self.cued_s is not None
        shown = running or self._phase == "feedback"
        return TaskView(
            rules.kind,
            self._choices[self._label] if shown else None,
            rules.radius,
            self.score,
            self.hits,
            self._phase,
            self._label if running else None,
            self._choices,
        )
