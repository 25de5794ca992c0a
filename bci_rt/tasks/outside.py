"""A task that another program owns: it sends its targets with the `target` command."""

from math import dist
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bci_rt.axes import LONGEST_NAME, are_axis_names
from bci_rt.config.base import Listed, Text
from bci_rt.errors import InputError
from bci_rt.limits import MAX_AXES, MAX_CLASSES
from bci_rt.messages.commands import SetTarget
from bci_rt.messages.state import Point, TaskView
from bci_rt.tasks.base import Game, Setup, Task
from bci_rt.tasks.reach import CURSOR_RADIUS, Reach


class Outside(Task):
    """Another program runs the task, and sends its targets with the `target` command."""

    kind: str = "outside"
    dims: int = Field(2, ge=1, le=MAX_AXES)
    """How many dimensions the game has."""
    names: Annotated[tuple[Text, ...], Listed, Field(max_length=MAX_AXES)] = ()
    """What to call each of them, such as the fingers of a hand."""

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if len(self.names) not in (0, self.dims):
            raise ValueError(
                f"has {len(self.names)} names for {self.dims} dimensions. "
                f"Set task.dims = {len(self.names)}, or give one name for each."
            )
        if not are_axis_names(self.names):
            raise ValueError(f"needs names that differ, each of 1 to {LONGEST_NAME} printable characters.")
        return self

    @property
    def axes(self) -> int:
        return self.dims

    @property
    def axis_names(self) -> tuple[str, ...]:
        return self.names

    def start(self, setup: Setup) -> Game:
        return OutsideGame()


class OutsideGame(Game):
    """Mirrors the game's target, and counts a hit the first time that the cursor touches each."""

    def __init__(self) -> None:
        super().__init__()
        self._shown = SetTarget(None)
        self._reach: Reach | None = None
        self._choices: dict[str, Point] | None = None
        self._own_score: int | None = None

    @property
    def keeps_score(self) -> bool:
        """Whether the game sends a score of its own."""
        return self._own_score is not None

    def show(self, target: SetTarget, cursor: Point) -> None:
        """Take the game's newest target. One that has moved by less than its radius is still the same."""
        place = target.pos
        label = target.label
        last = self._shown
        if place is not None and len(place) != len(cursor):
            raise InputError(
                f"The target has {len(place)} coordinates, but the workspace has {len(cursor)}. "
                'Send as many, or set task.kind = "outside" and task.dims.'
            )
        if label is not None and place is not None:
            self._remember(label, place)
        self._shown = target
        if target.score is not None:
            self._own_score = target.score
        nudged = bool(place and last.pos and dist(place, last.pos) < target.radius)
        same = label == last.label and (place == last.pos or nudged)
        contact = target.radius + CURSOR_RADIUS
        if not same:
            self._reach = Reach(cursor, place, contact) if place else None
            self.cued_s = None
            if label is not None:
                self.cue(label)
        elif self._reach and place:
            self._reach.target = place
            self._reach.contact = contact

    def _remember(self, label: str, place: Point) -> None:
        choices = {**(self._choices or {}), label: place}
        if len(choices) > MAX_CLASSES:
            raise InputError(f"The game has sent over {MAX_CLASSES} labels. Label only its classes.")
        self._choices = choices

    def begin(self, cursor: Point) -> None:
        if self._reach:
            self._reach = Reach(cursor, self._reach.target, self._reach.contact)

    def advance(self, cursor: Point, step_s: float) -> None:
        if self.cued_s is not None:
            self.cued_s += step_s
        if self._reach and self._reach.advance(cursor, step_s):
            self.hit(self._reach.metrics())
            self._reach = None

    def view(self) -> TaskView:
        shown = self._shown
        waiting: Literal["rest", "cue"] = "rest" if shown.label is None else "cue"
        return TaskView(
            "outside",
            shown.pos,
            shown.radius,
            self.score if self._own_score is None else self._own_score,
            self.hits,
            "move" if shown.pos else waiting,
            shown.label,
            self._choices,
        )
