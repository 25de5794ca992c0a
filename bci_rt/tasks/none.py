"""No task: the node only decodes."""

from bci_rt.messages.state import Point, TaskView
from bci_rt.tasks.base import Game, Setup, Task


class NoTask(Task):
    """Only decode. There are no targets and no blocks, and no hand stream is needed."""

    kind: str = "none"

    @property
    def axes(self) -> None:
        return None

    def start(self, setup: Setup) -> Game:
        return _Empty()


class _Empty(Game):
    def begin(self, cursor: Point) -> None:
        """There is nothing to set up."""

    def advance(self, cursor: Point, step_s: float) -> None:
        """There is nothing to reach."""

    def view(self) -> TaskView:
        return TaskView("none", None, 0.0, 0)
