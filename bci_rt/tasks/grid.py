"""The grid task, and copy typing on the same grid (Pandarinath et al. 2017)."""

from math import floor, log2
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from bci_rt.config.base import Text
from bci_rt.messages.state import GridView, Point, TaskView
from bci_rt.tasks import keyboard
from bci_rt.tasks.base import Game, Outcome, Setup, Task
from bci_rt.tasks.reach import Reach

_PANGRAM = "the quick brown fox jumps over the lazy dog."


def bit_rate(cells: int, correct: int, wrong: int, seconds: float) -> float:
    """The achieved bit rate in bits a second: log₂(cells − 1) · max(correct − wrong, 0) / seconds.

    One cell is taken to be a delete key, so it carries nothing, and each wrong selection costs a correct one.
    """
    return log2(cells - 1) * max(correct - wrong, 0) / seconds


def cell_at(point: Point, size: int) -> int:
    """The cell that a point of the workspace is in. Cells count from 0, row by row from the top left."""
    column = floor((1 + point[0]) / 2 * size)
    row = floor((1 - point[1]) / 2 * size)
    return min(max(row, 0), size - 1) * size + min(max(column, 0), size - 1)


def cell_centre(cell: int, size: int) -> Point:
    row, column = divmod(cell, size)
    return [round((2 * column + 1) / size - 1, 6), round(1 - (2 * row + 1) / size, 6)]


class Grid(Task):
    """Select the lit cell of a grid, by a click or else by dwell. Selecting any other counts against."""

    kind: str = "grid"
    size: int = Field(6, ge=2, le=30)
    """How many cells lie along each side of the workspace."""
    dwell_s: float = Field(0.5, gt=0, le=3600)
    """How long the cursor must stay in a cell to select it, where the subject cannot click."""
    layout: Literal["cells", "keyboard"] = "cells"
    """Blank cells with a random target, or 6×6 keys on which to copy `prompt`."""
    prompt: Annotated[Text, Field(max_length=10_000), AfterValidator(keyboard.typeable)] = _PANGRAM
    """The text to copy on the keyboard. Each block starts it afresh, and it repeats."""

    @model_validator(mode="after")
    def _suits_layout(self) -> Self:
        if self.layout == "keyboard" and self.size != keyboard.SIZE:
            raise ValueError(f"has size {self.size}, but the keyboard's is {keyboard.SIZE}. Leave size out.")
        if self.layout != "keyboard" and self.prompt != _PANGRAM:
            raise ValueError('has a prompt but no keys to type it on. Set task.layout = "keyboard".')
        return self

    def start(self, setup: Setup) -> Game:
        return _GridGame(self, setup)


class _GridGame(Game):
    """Every selection ends the trial, right or wrong, and the next target shows at once."""

    def __init__(self, task: Grid, setup: Setup) -> None:
        super().__init__()
        self._task = task
        self._random = setup.random
        self._clicks = setup.clicks
        self.begin([0.0, 0.0])

    def begin(self, cursor: Point) -> None:
        self._correct = 0
        self._wrong = 0
        self._selected: int | None = None
        self._cell = cell_at(cursor, self._task.size)
        self._typing = keyboard.CopyTyping(self._task.prompt) if self._task.layout == "keyboard" else None
        self._start_trial(cursor)

    def _start_trial(self, cursor: Point) -> None:
        size = self._task.size
        if self._typing:
            self._target = keyboard.KEYS.index(self._typing.wanted())
        else:
            # Any cell, the cursor's own too: the bit rate holds only for targets that cannot be foreseen.
            self._target = self._random.randrange(size**2)
        self._typing_view = self._typing.view() if self._typing else None
        self._reach = Reach(cursor, cell_centre(self._target, size), 1 / size)
        self._dwelt_s = 0.0

    def set_up(self, setup: Setup) -> None:
        self._clicks = setup.clicks
        self._dwelt_s = 0.0

    def interrupt(self) -> None:
        self._dwelt_s = 0.0

    def advance(self, cursor: Point, step_s: float) -> None:
        self._reach.advance(cursor, step_s)
        if self._clicks:
            return
        cell = cell_at(cursor, self._task.size)
        self._dwelt_s = self._dwelt_s + step_s if cell == self._cell else 0.0
        self._cell = cell
        if self._dwelt_s > max(0.0, self._task.dwell_s - step_s / 2):
            self._select(cursor)

    def click(self, cursor: Point) -> None:
        if self._clicks:
            self._select(cursor)

    def _select(self, cursor: Point) -> None:
        cell = cell_at(cursor, self._task.size)
        self._selected = cell
        data: dict[str, Any] = {"cell": cell, "target": self._target}
        if self._typing:
            self._typing.press(keyboard.KEYS[cell])
            data |= {"key": keyboard.KEYS[cell], "characters": self._typing.characters}
        if cell == self._target:
            self._correct += 1
            self.hit(data | self._reach.metrics(), "Target selected.")
        else:
            self._wrong += 1
            self.score -= 1
            self.outcomes.append(Outcome("miss", "Wrong cell selected.", data))
        self._start_trial(cursor)

    def view(self) -> TaskView:
        task = self._task
        dwell = None if self._clicks else round(self._dwelt_s / task.dwell_s, 2)
        grid = GridView(task.size, self._correct, self._wrong, self._selected, dwell, self._typing_view)
        return TaskView(task.kind, self._reach.target, 1 / task.size, self.score, self.hits, grid=grid)
