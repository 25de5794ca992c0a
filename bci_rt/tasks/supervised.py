"""A plugin's game, behind a check of all that it gives."""

from collections.abc import Callable
from typing import Any

import msgspec

from bci_rt.dsp.supervisor import Supervisor, is_plugin
from bci_rt.errors import InputError
from bci_rt.messages.state import Point, TaskView
from bci_rt.tasks.base import Game, Outcome, Setup, Task

_Counts = tuple[int, int, float | None]


def start_game(task: Task, setup: Setup) -> Game:
    return SupervisedGame(task, setup) if is_plugin(task) else task.start(setup)


class SupervisedGame(Game):
    """After a failure it stands still, showing its last good scene, until `supervisor.failure` is cleared."""

    def __init__(self, task: Task, setup: Setup) -> None:
        super().__init__()
        self.supervisor = Supervisor(f"task {task.kind!r}")
        self._game = self.supervisor.require(lambda: task.start(setup))
        self._axes = task.axes or 2
        self._view = TaskView(task.kind, None, 0.0, 0, phase="rest")
        self._aim: Point | None = None
        self._busy = False

    @property
    def busy(self) -> bool:
        return self._busy

    def begin(self, cursor: Point) -> None:
        self._axes = len(cursor)
        self._call(lambda game: game.begin(list(cursor)))

    def advance(self, cursor: Point, step_s: float) -> None:
        self._axes = len(cursor)
        self._call(lambda game: game.advance(list(cursor), step_s))

    def click(self, cursor: Point) -> None:
        self._call(lambda game: game.click(list(cursor)))

    def set_up(self, setup: Setup) -> None:
        self._call(lambda game: game.set_up(setup))

    def interrupt(self) -> None:
        self._call(lambda game: game.interrupt())

    def view(self) -> TaskView:
        return self._view

    def aim(self, view: TaskView) -> Point | None:
        return self._aim

    def _call(self, action: Callable[[Game], None]) -> None:
        if self.supervisor.failure is None:
            self.supervisor.attempt(lambda: self._act(action))

    def _act(self, action: Callable[[Game], None]) -> None:
        game = self._game
        action(game)
        view = _as_sent(game.view(), TaskView)
        aim, anchor = _as_sent((game.aim(view), game.anchor), list[Point | None])
        for place in (view.target, aim, anchor, *(view.choices or {}).values()):
            if place is not None and len(place) != self._axes:
                raise InputError(f"It gave the place {place}, but the workspace has {self._axes} axes.")
        outcomes = _as_sent(game.outcomes, list[Outcome])
        self.hits, self.score, self.cued_s = _as_sent((game.hits, game.score, game.cued_s), _Counts)
        self._view = view
        self._aim = aim
        self.anchor = anchor
        self._busy = bool(game.busy)
        self.outcomes += outcomes
        game.outcomes.clear()


def _as_sent(value: object, kind: Any) -> Any:
    """A copy as a client would get it. Arrays become lists, and a number that is not finite is refused."""
    return msgspec.json.decode(msgspec.json.encode(value, enc_hook=lambda array: array.tolist()), type=kind)
