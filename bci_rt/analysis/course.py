"""What happened during a recorded session, from its states and events."""

from array import array
from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np

from bci_rt.arrays import Floats
from bci_rt.messages.events import Event
from bci_rt.messages.state import State
from bci_rt.storage.session import Session, catalogue

_PATH_STEP_S = 0.04


@dataclass
class CursorPath:
    """Where the cursor and its target were during one block."""

    name: str
    mode: str
    axes: list[str] | None = None
    times_s: list[float] = field(default_factory=list)
    cursor: list[list[float]] = field(default_factory=list)
    targets: list[list[float]] = field(default_factory=list)
    """NaN while there was none."""
    grid_size: int | None = None

    def add(self, time_s: float, state: State) -> None:
        if not self.times_s or time_s - self.times_s[-1] >= _PATH_STEP_S:
            self.grid_size = state.task.grid.size if state.task.grid else None
            self.times_s.append(time_s)
            self.cursor.append(state.cursor.pos)
            self.targets.append(state.task.target or [np.nan] * len(state.cursor.pos))


@dataclass(frozen=True)
class Course:
    """What the report needs of one session."""

    name: str
    started: datetime
    closed: bool
    simulated: bool
    rate_hz: float
    events: list[Event]
    summary: dict[str, Any]
    """Empty if the session did not end properly."""
    paths: list[CursorPath]
    statuses: Counter[str]
    """How many states had each status."""
    ages_ms: Floats
    """Steps × (time in seconds, age of the newest sample when the state left). Empty for a rehearsal."""

    @property
    def blocks(self) -> list[dict[str, Any]]:
        """The metrics of each block that ended, except rests and what was discarded."""
        return [block for block in self.all_blocks if not block["discarded"]]

    @property
    def all_blocks(self) -> list[dict[str, Any]]:
        """As `blocks`, with the discarded ones too."""
        discarded = {event.data["index"] for event in self.of_kind("discard")}
        ended = (event.data for event in self.of_kind("block_end") if event.data["mode"] != "rest")
        return [block | {"discarded": block["index"] in discarded} for block in ended]

    @property
    def faults(self) -> list[Event]:
        return [event for event in self.events if event.level != "info"]

    def of_kind(self, kind: str) -> list[Event]:
        return [event for event in self.events if event.kind == kind]

    def hits_per_min(self, mode: str) -> float | None:
        return catalogue.hits_per_min(self.blocks, mode)

    def unassisted_rate(self, key: str) -> float | None:
        return catalogue.unassisted_rate(self.blocks, key)


def follow(session: Session) -> Course:
    """One pass through the states."""
    rate_hz = session.layout.rate_hz
    paths: list[CursorPath] = []
    statuses = Counter[str]()
    ages = array("d")
    running = None
    for state in session.states():
        statuses[state.status] += 1
        time_s = state.sample / rate_hz
        block = state.block
        if state.status != "ok":
            continue
        if state.t_sent > state.t_sample > 0:
            ages.extend((time_s, 1000 * (state.t_sent - state.t_sample)))
        if state.mode == "rest" or state.task.kind == "none":
            continue
        now = block.index if block else None, state.mode
        if now != running:
            running = now
            name = f"{block.index + 1}. {block.name}" if block else state.mode
            paths.append(CursorPath(name, state.mode, state.axes))
        paths[-1].add(time_s, state)
    return Course(
        name=session.folder.resolve().name,
        started=session.started,
        closed=session.closed,
        simulated=session.simulated,
        rate_hz=rate_hz,
        events=session.events(),
        summary=session.summary or {},
        paths=paths,
        statuses=statuses,
        ages_ms=np.array(ages).reshape(-1, 2),
    )
