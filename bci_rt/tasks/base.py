"""What a task is: settings that can start a game, which watches the cursor and says what the subject sees."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from random import Random
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from bci_rt.config.base import Settings
from bci_rt.messages.state import Point, TaskView

LEAD_S = 0.35
"""How far ahead of a moving target to aim, to make up for the time that steering takes."""

Radius = Annotated[float, Field(gt=0, le=1)]
Seconds = Annotated[float, Field(ge=0, le=3600)]


@dataclass(frozen=True)
class Setup:
    """What a game may need to know of the session."""

    random: Random
    """The only source of chance, so that a seed fixes the game."""
    classes: tuple[str, ...] = ()
    """The classes that the decoder names, if any."""
    decision_s: float | None = None
    """How long after a cue a class decoder's window is full. None with a continuous decoder."""
    clicks: bool = False
    """Whether the subject can click. If not, a game that needs selections takes them by dwell."""


class Outcome(NamedTuple):
    """A `cue`, `hit`, `miss` or the like, on its way to becoming an event."""

    kind: str
    text: str
    data: dict[str, Any]


class Game(ABC):
    """A running task. Its time passes only in `advance`, so it stands still whenever the cursor must."""

    anchor: Point | None = None
    """Where the game holds the cursor, while the subject is not to move it."""
    cued_s: float | None = None
    """The time since the running trial's cue."""

    def __init__(self) -> None:
        self.score = 0
        self.hits = 0
        self.outcomes: list[Outcome] = []

    @property
    def busy(self) -> bool:
        """Whether a block whose time is up should wait a moment, for a trial to end."""
        return False

    @abstractmethod
    def begin(self, cursor: Point) -> None:
        """Start a block."""

    @abstractmethod
    def advance(self, cursor: Point, step_s: float) -> None:
        """Let one step pass, at the end of which the cursor is at `cursor`."""

    @abstractmethod
    def view(self) -> TaskView:
        """The scene. States keep it, so nothing in it may change afterwards."""

    def aim(self, view: TaskView) -> Point | None:
        """Where a good player would now be heading."""
        return view.target if view.phase == "move" else None

    def set_up(self, setup: Setup) -> None:  # noqa: B027
        """Another model is in use, with other classes or timing. Most games need not know."""

    def click(self, cursor: Point) -> None:  # noqa: B027
        """The subject has clicked. Most games take no notice."""

    def interrupt(self) -> None:  # noqa: B027
        """The signal or the session broke off. Most games can just carry on afterwards."""

    def hit(self, data: dict[str, Any] | None = None, text: str = "Target reached.", points: int = 1) -> None:
        self.hits += 1
        self.score += points
        self.outcomes.append(Outcome("hit", text, data or {}))

    def miss(self, text: str = "Target not reached in time.") -> None:
        self.outcomes.append(Outcome("miss", text, {}))

    def cue(self, label: str) -> None:
        self.cued_s = 0.0
        self.outcomes.append(Outcome("cue", f"Cue for {label!r}.", {"label": label}))


class Task(Settings):
    """The `[task]` table."""

    kind: str

    @property
    def axes(self) -> int | None:
        """How many dimensions the workspace has. None leaves that to the model."""
        return 2

    @property
    def axis_names(self) -> tuple[str, ...]:
        """What to call each axis. Empty leaves that to the model."""
        return ()

    @abstractmethod
    def start(self, setup: Setup) -> Game:
        """A new game."""
