"""The state: one frame of JSON for each step, complete in itself."""

from typing import Literal

from msgspec import Struct

WIRE_VERSION = 1

Status = Literal["ok", "waiting", "warmup", "stale", "paused", "fault"]
Mode = Literal["rest", "hand", "watch", "assist", "brain"]
Awaited = str
"""`windows`, `start`, `fit`, `accept`, `model`, or `nothing` once the session has ended."""
Point = list[float]


class Motion(Struct, gc=False):
    """A place in the workspace (−1 to 1, y up) and a velocity per second, for each axis."""

    pos: Point
    vel: Point


class Decoded(Struct, gc=False):
    """The decoder's output in the units of its training data. What it does not give is null."""

    pos: Point | None = None
    vel: Point | None = None
    speed: float | None = None
    label: str | None = None


class Road(Struct, gc=False):
    """The driving task's scene. x is in the workspace; "ahead" is the time in seconds to reach the car."""

    distance_s: float
    """How long the car has been driving, for scrolling."""
    ahead_s: list[float]
    left: list[float]
    """The centre of the left branch at each of `ahead_s`. Without a split it equals `right`."""
    right: list[float]
    coins: list[Point]
    """Each is [x, ahead]."""
    obstacles: list[Point]


class Typing(Struct, gc=False):
    """Copy typing on the grid. `prompt`, and `right` followed by `wrong`, start at the same character."""

    keys: str
    """A character for each cell. "⌫" deletes."""
    prompt: str
    """The part of the text to copy that is near the subject's place in it."""
    right: str
    """What has been typed of that part, up to the first error."""
    wrong: str
    """What has been typed from the first error on, and must be deleted."""
    characters: int
    """How many characters stand correctly typed in this block."""


class GridView(Struct, gc=False):
    """The grid task's scene. Cells fill the workspace, and count from 0, row by row from the top left."""

    size: int
    """How many cells lie along each side."""
    correct: int
    """Counts this block's selections of the target."""
    wrong: int
    """Counts this block's selections of other cells."""
    selected: int | None
    """The cell last selected in this block."""
    dwell: float | None
    """How much of the dwell time has passed in the cursor's cell, from 0 to 1. Null where clicks select."""
    typing: Typing | None = None


class TaskView(Struct, gc=False):
    """What the subject sees of the task."""

    kind: str
    target: Point | None
    radius: float
    """The target's radius; in driving, half the road's width; in the grid, half a cell's."""
    score: int
    hits: int = 0
    phase: Literal["rest", "hold", "cue", "delay", "move", "feedback"] = "move"
    """The subject is to make for the target only in `move`."""
    label: str | None = None
    """The class of the running trial, from its cue until its end."""
    choices: dict[str, Point] | None = None
    """Where each class's target lies, in tasks that have classes."""
    cursor_radius: float = 0.04
    road: Road | None = None
    grid: GridView | None = None


class BlockView(Struct, gc=False):
    """Where the session stands in its protocol."""

    index: int
    count: int
    name: str
    elapsed_s: float
    seconds: float | None
    """The block's length; null if it runs until stopped."""
    calibrating: bool
    """Whether this step counts as training data."""
    score: int | None = None
    """What the task's score has gained in this block; in a rest or a wait, in the block before."""
    hits: int | None = None


class State(Struct, kw_only=True, gc=False):
    """Everything that a display or a game needs at one step."""

    v: int = WIRE_VERSION
    run: str = ""
    """Changes when the node restarts."""
    seq: int = 0
    """Counts messages."""
    sample: int
    """Counts samples consumed."""
    t_sample: float = 0.0
    """When the newest sample was taken, on the node's LSL clock."""
    t_sent: float = 0.0
    status: Status
    """`ok` only while the output comes from fresh data; otherwise the cursor is at rest."""
    mode: Mode
    cursor: Motion
    decoded: Decoded
    task: TaskView
    block: BlockView | None = None
    intent: Motion | None = None
    """What the subject is taken to be doing, where that is known."""
    detail: str | None = None
    """Why the status is not `ok`, for the operator."""
    assist: float = 0.0
    """The computer's share of the cursor's movement, in a block that the brain drives."""
    axes: list[str] | None = None
    """The name of each axis, where the task or the model has names."""
    clicks: int = 0
    """Counts the subject's clicks, so that a client which skips states misses none."""
    clicking: bool = False
    """Whether a click is being made. In calibration it is the cue, or the controller's button."""
    awaits: Awaited | None = None
    """What must come before the next block can start. Null while one is running."""
    texts: dict[str, str] | None = None
    """Those of the `[texts]` settings that a display needs now."""


def block_score(state: State) -> int:
    """The score to show: the block's, or the session's from a node that has no other."""
    return state.task.score if state.block is None or state.block.score is None else state.block.score
