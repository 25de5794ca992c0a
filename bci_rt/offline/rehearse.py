"""A whole session against the simulated subject, as fast as the processor allows."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import msgspec
import numpy as np

from bci_rt.arrays import Array
from bci_rt.config.header import Header
from bci_rt.engine.engine import Engine
from bci_rt.engine.protocol import blocks_of, needs_hand
from bci_rt.errors import BciError, InputError
from bci_rt.messages.commands import NextBlock, Reply
from bci_rt.messages.events import Event
from bci_rt.messages.inputs import Hand, Input, TrainingFailed
from bci_rt.messages.state import State
from bci_rt.model.model import Model
from bci_rt.runner import Record, Runner, SessionFit
from bci_rt.settings import Config
from bci_rt.sim.rig import Rig
from bci_rt.storage.models import file_of
from bci_rt.storage.session import SessionWriter

OPEN_BLOCK_S = 60.0
"""How long a block with no length of its own is rehearsed."""
_MAX_FAILED_FITS = 3
_MAX_HELD_S = 120.0
"""How long the cursor may be held, since no operator will come to help."""
_FLUSH_EVERY_S = 1.0

Listener = Callable[[Event], None]


class Rehearsal:
    """Does for the engine what the node does live. Fits read the recording, so they need a `writer`."""

    def __init__(
        self,
        config: Config,
        seed: int = 0,
        model: Model | None = None,
        writer: SessionWriter | None = None,
        listener: Listener | None = None,
    ) -> None:
        self.rig = Rig(config, seed)
        self.engine = Engine(config, self.rig.layout, model, seed)
        self.failures: list[str] = []
        """Why each fit that failed did so."""
        self._writer = writer
        self._listener = listener
        self._run = f"{seed:04x}"
        self._rate_hz = self.rig.layout.rate_hz
        self._steps = 0
        self._in_hand_block = False
        self._unwritten: list[tuple[int, Array, list[float]]] = []
        """Each step's sample count, samples and controller axes."""
        self._has_hand = needs_hand(config, model is not None)
        if writer:
            block, axes = self.rig.advance(0)
            self._signal = writer.add_signal(self.rig.layout, block.dtype)
            if self._has_hand:
                self._hand = writer.add_stream(Header("hand", "HID", len(axes), 0.0, "double64"))
        self.runner = Runner(self.engine, self._keep, self._fit, file_of(model) if model and writer else None)
        self.runner.attend()

    @property
    def time_s(self) -> float:
        return self.engine.sample / self._rate_hz

    def step(self) -> State:
        """Simulate one step, and deal with whatever it sets off."""
        engine = self.engine
        writer = self._writer
        block, axes = self.rig.advance(engine.due())
        if self._in_hand_block:
            self.runner.enter(Hand(axes, self.rig.button))
        (state,) = engine.push(block)
        self._steps += 1
        state.run = self._run
        state.seq = self._steps
        state.t_sample = state.t_sent = (state.sample - 1) / self._rate_hz
        self.rig.see(state)
        if writer:
            self._unwritten.append((state.sample, block.copy(), axes))
            writer.state(msgspec.json.encode(state), state.t_sent)
            if len(self._unwritten) * engine.pipeline.step_s >= _FLUSH_EVERY_S:
                self.flush()
        self.runner.attend()
        return state

    def flush(self) -> None:
        """Write what has been simulated so far. Samples go in batches, which costs far less than singly."""
        if self._writer is None:
            return
        if self._unwritten:
            ends, blocks, axes = zip(*self._unwritten, strict=True)
            samples = np.arange(ends[0] - len(blocks[0]), ends[-1])
            self._writer.samples(self._signal, np.concatenate(blocks), samples / self._rate_hz)
            if self._has_hand:
                self._writer.samples(self._hand, axes, (np.array(ends) - 1) / self._rate_hz)
            self._unwritten = []
        self._writer.flush()

    def apply(self, input: Input, model: Model | None = None) -> Reply:
        """Journal an input and give it to the engine. `model` goes with `Install`."""
        reply = self.runner.enter(input, self.engine.prepare(model) if model else None)
        self.runner.attend()
        return reply

    def _keep(self, record: Record) -> None:
        if self._writer:
            self._writer.keep(record, self.time_s)
        if isinstance(record, Event):
            if record.kind == "block_start":
                self._in_hand_block = record.data["mode"] == "hand"
            if self._listener:
                self._listener(record)

    def _fit(self) -> None:
        if self._writer is None:
            return
        self.flush()
        try:
            model = SessionFit(self._writer.folder).model()
            active = self.engine.prepare(model)
        except InputError as failure:
            self.failures.append(str(failure))
            self.runner.enter(TrainingFailed(str(failure)))
        else:
            self.runner.install(active, file_of(model), "fit")

    def finish(self) -> None:
        """Run to the end of the protocol."""
        free_s = self.time_s
        while not self.engine.finished():
            state = self.step()
            block = state.block
            if state.status == "ok":
                free_s = self.time_s
                if block and block.seconds is None and block.elapsed_s >= OPEN_BLOCK_S:
                    self.apply(NextBlock())
            elif self.time_s - free_s > _MAX_HELD_S:
                raise BciError(f"The status stayed {state.status!r} for {_MAX_HELD_S:.0f} s. {state.detail}")
            if len(self.failures) >= _MAX_FAILED_FITS and self.engine.model() is None:
                raise BciError(f"{_MAX_FAILED_FITS} fits failed, so there is no model. {self.failures[-1]}")


def rehearse(
    config: Config,
    seed: int = 0,
    model: Model | None = None,
    record: Path | None = None,
    listener: Listener | None = None,
) -> dict[str, Any]:
    """Run the protocol to its end and return its summary. The session gets a new folder inside `record`."""
    if config.task.kind == "outside":
        raise InputError("An outside game cannot join a rehearsal. Try it against `run` and `sim` instead.")
    blocks = blocks_of(config, model is not None)
    decisive = next((block for block in blocks if block.calibrates or block.needs_model), None)
    if model is None and decisive and decisive.needs_model:
        raise InputError(
            "Nothing is calibrated before the decoder is needed. "
            "Give --model, or a task and a hand or watch block."
        )
    with ExitStack() as stack:
        parent = record
        if parent is None and any(block.calibrates for block in blocks):
            parent = Path(stack.enter_context(TemporaryDirectory(prefix="bci-rt-")))
        writer = stack.enter_context(SessionWriter(parent, config, seed)) if parent else None
        rehearsal = Rehearsal(config, seed, model, writer, listener)
        try:
            rehearsal.finish()
        finally:
            rehearsal.flush()
        folder = str(writer.folder) if writer and record else None
        # With no clock there is no deadline to miss.
        summary = rehearsal.engine.summary() | {"deadline_misses": 0, "recording": folder}
        if writer:
            writer.close(summary)
        return summary
