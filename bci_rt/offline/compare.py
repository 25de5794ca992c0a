"""What another model would have decoded in a recorded session."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from msgspec.structs import replace

from bci_rt.engine.engine import Engine
from bci_rt.messages.commands import Adapt, Exclude
from bci_rt.messages.inputs import Entry, Gap
from bci_rt.messages.state import Decoded, Point, State
from bci_rt.model.model import Model
from bci_rt.storage.session import Session
from bci_rt.tasks.none import NoTask
from bci_rt.training.scoring import correlation


class Agreement:
    """How closely a decoder follows the subject's intention over one block."""

    def __init__(self) -> None:
        self._velocities: list[tuple[Point, Point]] = []
        self._decisions: list[bool] = []

    def add(self, state: State, decoded: Decoded) -> None:
        if decoded.label is not None and state.task.label is not None and state.task.phase == "move":
            self._decisions.append(decoded.label == state.task.label)
        elif decoded.vel and state.intent:
            self._velocities.append((decoded.vel, state.intent.vel))

    def score(self) -> float | None:
        """The share of right decisions while the cursor was free, or velocity's mean correlation."""
        if self._decisions:
            return float(np.mean(self._decisions))
        if not self._velocities:
            return None
        decoded, meant = (np.array(side) for side in zip(*self._velocities, strict=True))
        axes = np.flatnonzero(np.ptp(meant[:, : decoded.shape[1]], axis=0))
        return float(correlation(decoded[:, axes], meant[:, axes]).mean()) if len(axes) else None


class Comparison:
    """Runs `model` beside a replay. It moves nothing, since the subject saw only the recorded cursor."""

    def __init__(self, session: Session, model: Model) -> None:
        self._session = session
        config = session.config.model_copy(update={"task": NoTask()})
        self._engine = Engine(config, session.layout, model)
        self._engine.apply(Adapt(False))
        self._blocks: dict[tuple[int, str], tuple[Agreement, Agreement]] = defaultdict(
            lambda: (Agreement(), Agreement())
        )

    def _outputs(self) -> Iterator[State]:
        for item in self._session.recording.interleaved(self._session.entries()):
            if not isinstance(item, Entry):
                yield from self._engine.push(item)
            elif isinstance(item.input, Gap | Exclude):
                self._engine.apply(item.input)

    def states(self, replayed: Iterable[State]) -> Iterator[State]:
        """`replayed`, with the other model's newest output as `decoded`, whatever its step."""
        outputs = self._outputs()
        decoded = Decoded()
        coming = next(outputs, None)
        for state in replayed:
            while coming is not None and coming.sample <= state.sample:
                decoded = coming.decoded
                coming = next(outputs, None)
            if state.status == "ok" and state.block and state.mode != "rest":
                recorded, other = self._blocks[state.block.index, state.block.name]
                recorded.add(state, state.decoded)
                other.add(state, decoded)
            yield replace(state, decoded=decoded)

    def scores(self) -> list[dict[str, Any]]:
        """For each block, the agreement of the recorded decoder and of the other."""
        return [
            {"index": index, "name": name, "recorded": recorded.score(), "other": other.score()}
            for (index, name), (recorded, other) in self._blocks.items()
        ]
