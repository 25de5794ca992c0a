"""Running a recorded session through the engine again, and holding the result against the recording."""

from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from bci_rt.engine.engine import Engine
from bci_rt.errors import BciError, InputError
from bci_rt.messages.inputs import Entry, Hold, Install
from bci_rt.messages.state import State
from bci_rt.runner import Runner
from bci_rt.storage.session import Session
from bci_rt.storage.writing import replacing
from bci_rt.training.dataset import Progress

_STATE_START = b'{"v":'


class Replay:
    """A recorded session's engine, made anew. Fits are not repeated: their models are in the session."""

    def __init__(self, session: Session) -> None:
        self._session = session
        first = next((entry.input for entry in session.entries()), None)
        given = session.model(first.name) if isinstance(first, Install) and first.source == "start" else None
        hold = next((entry.input for entry in session.entries() if isinstance(entry.input, Hold)), None)
        self.engine = Engine(session.config, session.layout, given, session.seed, hold)

    def states(self, progress: Progress | None = None) -> Iterator[State]:
        """The state of every step."""
        session = self._session
        runner = Runner(self.engine)
        for item in session.recording.interleaved(session.entries()):
            if not isinstance(item, Entry):
                yield from self.engine.push(item)
                if progress:
                    progress("Replaying", self.engine.sample / session.recording.samples)
            elif not isinstance(item.input, Install):
                runner.enter(item.input)
            elif item.input.source != "start":
                runner.enter(item.input, self.engine.prepare(session.model(item.input.name)))
            runner.attend()


def write_states(states: Iterable[State], out: Path | None) -> None:
    """Run through `states`, writing each as a line of JSON if there is an `out`."""
    if out is None:
        deque(states, maxlen=0)
        return
    if out.is_file():
        with out.open("rb") as existing:
            if existing.read(len(_STATE_START)) not in (b"", _STATE_START):
                raise InputError(f"{out} exists and does not hold states, so it stays. Choose another --out.")
    with replacing(out) as draft, draft.open("wb") as file:
        file.writelines(msgspec.json.encode(state) + b"\n" for state in states)


def verified(session: Session, replayed: Iterable[State]) -> Iterator[State]:
    """Passes `replayed` on, and raises BciError at the first step that is not as recorded, bit for bit.

    States sent between steps, while no samples came, are skipped. The file of a session that crashed may
    hold a few more samples than states.
    """
    recorded = iter(session.states())
    step = 0
    for step, state in enumerate(replayed, start=1):
        original = next((old for old in recorded if old.sample >= state.sample or old.status == "ok"), None)
        if original is None and not session.closed:
            break
        problem = _difference(original, state) if original else "the recording has no state for it"
        if problem:
            raise _failure(session, step, state.sample, problem)
        yield state
    else:
        extra = next((old for old in recorded if old.status == "ok"), None)
        if extra:
            raise _failure(session, step + 1, extra.sample, "its samples are not in the recording")
    if altered := session.altered():
        raise BciError(altered)


def _failure(session: Session, step: int, sample: int, problem: str) -> BciError:
    cause = session.altered() or "Replay is exact only on the machine and version that made the recording."
    return BciError(f"Step {step} (sample {sample}) is the first that differs: {problem}.\n{cause}")


def _difference(original: State, state: State) -> str | None:
    """JSON holds each float's shortest exact form, so equal text means equal bits."""
    original = replace(original, run=state.run, seq=state.seq, t_sample=state.t_sample, t_sent=state.t_sent)
    if original.block and state.block and original.block.score is None:  # recorded before these existed
        original.block.score = state.block.score
        original.block.hits = state.block.hits
        original.awaits = state.awaits
    if msgspec.json.encode(original) == msgspec.json.encode(state):
        return None
    return _first_field(msgspec.to_builtins(original), msgspec.to_builtins(state), "")


def _first_field(recorded: Any, replayed: Any, path: str) -> str:
    if isinstance(recorded, dict) and isinstance(replayed, dict):
        for key, value in recorded.items():
            if msgspec.json.encode(value) != msgspec.json.encode(replayed.get(key)):
                return _first_field(value, replayed.get(key), f"{path}.{key}" if path else key)
    return f"{path} was {recorded!r:.120} and is now {replayed!r:.120}"
