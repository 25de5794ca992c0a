"""Samples and inputs go in; states and events come out. There is no clock, socket, file or thread in here."""

from typing import Any

from msgspec import to_builtins
from msgspec.structs import asdict

from bci_rt.arrays import Array
from bci_rt.config.session import Block
from bci_rt.dsp.guard import FAILED
from bci_rt.dsp.steering import CLICKING
from bci_rt.dsp.supervisor import Supervisor
from bci_rt.engine.commands import HANDLERS, UNLOGGED, set_tilt
from bci_rt.engine.cursor import follow
from bci_rt.engine.decoding import ActiveModel
from bci_rt.engine.session import SessionState
from bci_rt.errors import InputError, counted
from bci_rt.messages.commands import Command, GetStatus, NextBlock, Note, Reply
from bci_rt.messages.events import Event
from bci_rt.messages.inputs import Hand, Hold, Input, Install, Suspend, adapted_name
from bci_rt.messages.monitor import BlockStatus
from bci_rt.messages.state import State, Status
from bci_rt.model.guard import DETAILS, held_shares
from bci_rt.model.model import Model
from bci_rt.recording import Layout
from bci_rt.settings import Config

_DONE = Reply(True, "")
_FINDING_OFFSETS = "The electrodes' offsets have moved, and are being measured."


class Engine:
    """One session. The same samples, inputs and seed give the same states, however the samples are split.

    Each state is planned before its samples arrive, so that `push` has only the decoder's output to fill in.
    What follows from a state (hits, blocks, adaptation, the next plan) waits for `settle`, which the driver
    calls once it has sent the state, and which every other method calls first if the driver has not.
    """

    def __init__(
        self,
        config: Config,
        layout: Layout,
        model: Model | None = None,
        seed: int = 0,
        hold: Hold | None = None,
    ) -> None:
        self._config = config
        self._layout = layout
        self._max_speed = config.cursor.max_speed
        self._session = SessionState(config, ActiveModel(config, layout, model), seed, hold or Hold())
        self._sent: State | None = None
        self._plan()

    def _plan(self) -> None:
        self._active = self._session.decoding.current
        self.pipeline = self._active.pipeline
        self._due = self.pipeline.due
        self._next, self._motion = self._session.plan()
        self.pipeline.set_activity(self._session.activity(self._next))

    def due(self) -> int:
        """How many samples the current step lacks."""
        self.settle()
        return self._due

    @property
    def sample(self) -> int:
        """How many samples have been consumed."""
        return self.pipeline.sample

    def model(self) -> Model | None:
        self.settle()
        return self._active.model

    def adapted(self) -> tuple[str, Model] | None:
        """The model in use as adaptation has left it, and a name for its file. None if it has not adapted."""
        self.settle()
        active = self._active
        if active.adapter is None or not active.has_adapted:
            return None
        return adapted_name(active.name), active.adapter.model()

    def warnings(self) -> dict[str, str]:
        """What is lastingly wrong with the signal as a whole, by kind."""
        self.settle()
        return self._session.decoding.warnings

    def plugins(self) -> list[Supervisor]:
        """Those that are in use."""
        return self._session.plugins()

    def finished(self) -> bool:
        self.settle()
        return self._session.schedule.finished

    def push(self, block: Array) -> list[State]:
        """Consume samples × channels, and return a state for each step that they complete."""
        if self._sent is not None:
            self.settle()
        pipeline = self.pipeline
        if len(block) > self._due:
            return self._push_stepwise(block)
        rows = pipeline.push(block).tolist()
        if not rows:
            self._due = pipeline.due
            return []
        state = self._next
        if not pipeline.warm:
            state = self._unusable(state)
            if pipeline.cause != FAILED:
                state.decoded = self._active.decoded(rows[0])
        else:
            if self._motion:
                state.cursor = follow(self._motion, rows[0], pipeline.step_s, self._max_speed)
            state.decoded = self._active.decoded(rows[0])
            if self._active.clicks:
                self._add_click(state, int(rows[0][self._active.clicks]))
        self._sent = state
        return [state]

    def _add_click(self, state: State, decoded: int) -> None:
        clicks = self._session.clicks
        if state.status == "ok" and state.mode in ("assist", "brain"):
            state.clicks += decoded - clicks.decoded
            state.clicking = bool(self.pipeline.control.clicks[CLICKING])
            if state.clicking:
                state.cursor = self._session.cursor.at_rest()
        clicks.decoded = decoded

    def _push_stepwise(self, block: Array) -> list[State]:
        states: list[State] = []
        while len(block):
            due = self.due()
            states += self.push(block[:due])
            block = block[due:]
        return states

    def _unusable(self, planned: State) -> State:
        """What to send in place of the planned state, now that the step's output cannot be used."""
        if planned.status != "ok":
            return planned
        if self.pipeline.suspect:
            failures = [plugin.failure for plugin in self.pipeline.plugins if plugin.failure]
            size = None if self.pipeline.cause == FAILED else self._session.decoding.warnings.get("size")
            detail = " ".join(failures) or size or DETAILS[self.pipeline.cause]
            return self._session.halted(planned.sample, "fault", detail)
        detail = _FINDING_OFFSETS if self.pipeline.finding_offsets else "The filters are settling."
        return self._session.halted(planned.sample, "warmup", detail)

    def settle(self) -> None:
        """Do the work that could wait until the last state had been sent."""
        if self._sent is not None:
            state = self._sent
            self._sent = None
            self._session.settle(state)
            self._plan()

    def prepare(self, model: Model) -> ActiveModel:
        """Build what `Install` needs. This takes a while, and is safe in another thread."""
        return ActiveModel(self._config, self._layout, model)

    def apply(self, input: Input, active: ActiveModel | None = None) -> Reply:
        """Act on a command or another input. It takes effect from the step that is under way."""
        self.settle()
        session = self._session
        if isinstance(input, Hand):
            set_tilt(session, input.axes)
            session.clicks.button = input.button
            session.hand_problem = input.problem
            if self._next.mode == "hand":
                self._plan()
            return _DONE
        if isinstance(input, Suspend):
            for plugin in session.plugins():
                plugin.suspended |= plugin.name == input.plugin
            return _DONE
        if isinstance(input, Hold):
            return _DONE
        if isinstance(input, GetStatus):
            return self._status()
        session.log.sample = self.sample
        place = len(session.log)
        try:
            message = self._act(input, active)
        except InputError as refusal:
            return Reply(False, str(refusal))
        if isinstance(input, Command) and not isinstance(input, UNLOGGED):
            text = f"Next block. {message}" if isinstance(input, NextBlock) else message
            session.log.add("operator", text, to_builtins(input), place=place)
        session.swap()
        session.look()
        self._plan()
        return Reply(True, message)

    def _act(self, input: Input, active: ActiveModel | None) -> str:
        session = self._session
        if session.schedule.finished and not isinstance(input, Note):
            raise InputError("The session has ended.")
        if type(input) in HANDLERS:
            return HANDLERS[type(input)](session, input)
        if not isinstance(input, Install) or active is None or active.model is None:
            raise InputError("The engine reads no files. Pass it Install, with a model from `prepare`.")
        active.name = input.name
        if input.source == "fit":
            session.handover.take(active, input.verdict)
        else:
            session.handover.withdraw()
            session.decoding.incoming = active
        return f"Installed {input.name}. {active.model.summary}"

    def _status(self) -> Reply:
        facts = self.describe()
        block = facts["block"]
        where = f"Block {block['index'] + 1} of {block['count']} ({block['name']})"
        hits = counted(block["hits"], "hit")
        sentences = [f"{where}, {block['elapsed_s']:.0f} s in; {hits}.", self._next.detail]
        if facts["model_name"]:
            sentences.append(f"{facts['model_name']} is in use.")
        return Reply(True, " ".join(filter(None, sentences)), to_builtins(facts))

    def take_events(self) -> list[Event]:
        """The events since the last call. One of kind `train` asks for `Install` or `TrainingFailed`."""
        self.settle()
        return self._session.log.take()

    def idle_state(self, status: Status, detail: str | None = None) -> State:
        """A state to send while no samples come. It changes nothing."""
        self.settle()
        return self._session.halted(self.sample, status, detail)

    def describe(self) -> dict[str, Any]:
        """The session as it stands."""
        self.settle()
        session = self._session
        model = self._active.model
        schedule = session.schedule
        offer = session.handover.offer
        block = self._next.block
        assert block is not None
        return {
            "sample": self.sample,
            "mode": self._next.mode,
            "block": asdict(block) | {"calibrating": schedule.calibrating},
            "blocks": self._blocks(),
            "awaits": self._next.awaits,
            "paused": session.paused,
            "finished": schedule.finished,
            "hits": session.game.hits,
            "model": model.summary if model else None,
            "model_name": self._active.name or None,
            "offer": offer.name if offer else None,
            "verdict": session.handover.verdict,
            "training": schedule.fitting,
            "adapting": session.adapting,
            "gain": session.cursor.gain,
            "smoothing_s": session.smoothing_s,
            "assist": schedule.assist,
            "gate": session.cursor.gate.threshold,
            "excluded": sorted(self._layout.labels[column] for column in session.decoding.excluded),
        }

    def _blocks(self) -> list[BlockStatus]:
        schedule = self._session.schedule
        blocks = [
            BlockStatus(block.title, block.mode, block.seconds, "skipped" if at < schedule.index else "due")
            for at, block in enumerate(schedule.blocks)
        ]
        for run in schedule.runs:
            status = blocks[run.index]
            status.hits = run.tally.hits
            if run is schedule.current:
                status.progress = "running"
                status.seconds = run.seconds
            else:
                status.progress = "discarded" if run.discarded else "done"
                status.seconds = round(run.elapsed_s, 1)
        return blocks

    def blocks_ahead(self) -> list[Block]:
        """The running block and those to come."""
        schedule = self._session.schedule
        return schedule.blocks[schedule.index :]

    def summary(self) -> dict[str, Any]:
        """The session's metrics. `brain_hits` counts only the unassisted hits of brain blocks."""
        self.settle()
        session = self._session
        model = self._active.model
        schedule = session.schedule
        offer = session.handover.offer
        blocks = [run.metrics() for run in schedule.runs]
        by_brain = [block for block in blocks if block["mode"] == "brain" and not block["discarded"]]
        return {
            "steps": session.steps,
            "seconds": self.sample / self._layout.rate_hz,
            "hits": session.game.hits,
            "brain_hits": sum(block["hits"] - block["assisted_hits"] for block in by_brain),
            "score": self._next.task.score,
            "model": model.summary if model else None,
            "model_name": self._active.name or None,
            "offer": offer.name if offer else None,
            "adapted_name": adapted_name(self._active.name) if self._active.has_adapted else None,
            "unfitted_s": round(schedule.calibration_s(), 3) if schedule.unfitted else 0.0,
            "held": held_shares(session.faults.steps),
            "blocks": blocks,
        }
