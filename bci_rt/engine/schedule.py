"""The order of a session's blocks, and the fits between them."""

from collections.abc import Callable
from dataclasses import dataclass, field

from bci_rt.config.session import Block
from bci_rt.engine.event_log import EventLog
from bci_rt.engine.metrics import Metrics, Tally, describe_block
from bci_rt.messages.state import Awaited, BlockView

_WAITS = {
    "nothing": "The session has ended.",
    "windows": "Waiting for the windows to open.",
    "accept": "A new model is ready. Accept it, reject it, or calibrate more.",
    "fit": "Fitting the decoder.",
    "model": "There is no model. Load one with `bci-rt ctl load FILE`, or start with --model.",
}


@dataclass
class BlockRun:
    """A block that has begun. It covers the samples after `start`, up to `stop`."""

    index: int
    block: Block
    start: int
    seconds: float | None
    """Its length, with what the operator has added."""
    stop: int = 0
    elapsed_s: float = 0.0
    calibrated_s: float = 0.0
    discarded: bool = False
    tally: Tally = field(default_factory=Tally)

    @property
    def title(self) -> str:
        return f"Block {self.index + 1} ({self.block.title})"

    def metrics(self) -> Metrics:
        names = {"index": self.index, "name": self.block.title, "mode": self.block.mode}
        return names | self.tally.metrics(self.elapsed_s) | {"discarded": self.discarded}


class Schedule:
    """Steps through the blocks. A block that needs a model waits for one, or goes back to calibration."""

    def __init__(
        self,
        blocks: tuple[Block, ...],
        log: EventLog,
        on_start: Callable[[], None],
        swapping: Callable[[], bool],
    ) -> None:
        """`swapping` says whether another model comes into use at the end of this step."""
        self.blocks = list(blocks)
        self.index = 0
        self.runs: list[BlockRun] = []
        self.current: BlockRun | None = None
        """None before a block could start, and after the last."""
        self.finished = False
        self.fitting = False
        self.has_model = False
        self.offered = False
        """Whether a fitted model waits to be accepted."""
        self.held: str | None = None
        """Why no block starts until the operator says so."""
        self.windows_opening = False
        self.unfitted = False
        """Whether the calibration has changed since the last fit began."""
        self.assist_override: float | None = None
        self._log = log
        self._on_start = on_start
        self._swapping = swapping
        self._fit_again = False
        self._fit_asked_in: BlockRun | None = None

    @property
    def running(self) -> bool:
        return self.current is not None

    @property
    def block(self) -> Block:
        return self.blocks[min(self.index, len(self.blocks) - 1)]

    @property
    def at_end(self) -> bool:
        return self.index >= len(self.blocks)

    @property
    def scored(self) -> bool:
        """Whether a block is running in which the model steers."""
        return self.running and self.block.needs_model

    @property
    def calibrating(self) -> bool:
        return self.running and self.block.calibrates

    def calibration_s(self) -> float:
        """How much calibration there is to fit to."""
        return sum(run.calibrated_s for run in self.runs if not run.discarded)

    @property
    def fit_asked_in_this_block(self) -> bool:
        return self.running and self._fit_asked_in is self.current

    @property
    def assist(self) -> float:
        """The computer's share of the cursor's movement, in a block that the brain drives."""
        block = self.block
        if self.assist_override is not None:
            return self.assist_override
        if block.mode != "assist":
            return 0.0
        first, last = block.assist
        done = self.current.elapsed_s / block.seconds if self.current and block.seconds else 0.0
        return first + (last - first) * min(1.0, done)

    @property
    def awaits(self) -> Awaited:
        """What must come before the next block can start."""
        if self.finished:
            return "nothing"
        if self.windows_opening:
            return "windows"
        if self.offered and not self.fitting:
            return "accept"
        if self.held is not None:
            return "start"
        return "fit" if self.fitting or self._swapping() else "model"

    def waiting_for(self) -> str:
        """Why no block is running."""
        awaits = self.awaits
        return f"{self.held} {self._on_starting()}" if awaits == "start" else _WAITS[awaits]

    def whereabouts(self) -> str:
        """Which block is running, or else why none is."""
        if self.running:
            return f"Block {self.index + 1} of {len(self.blocks)}: {self.block.title}."
        return self.waiting_for()

    def _on_starting(self) -> str:
        if self.at_end:
            return "Start ends the session."
        if self.block.needs_model and not self.has_model:
            if self._last_calibration() is None or self.fitting:
                return "After Start the session waits for a model."
            return "Start calibrates again, and adds to the calibration so far."
        return f"Start begins block {self.index + 1} ({self.block.title})."

    def view(self) -> BlockView:
        """Of a step that is no training data."""
        block = self.block
        run = self.current
        index = min(self.index, len(self.blocks) - 1)
        elapsed_s = round(run.elapsed_s, 4) if run else 0.0
        seconds = run.seconds if run else block.seconds
        return BlockView(index, len(self.blocks), block.title, elapsed_s, seconds, False)

    def tick(self, step_s: float, calibrating: bool, may_end: bool) -> None:
        """Count a step of the running block."""
        run = self.current
        assert run is not None
        run.elapsed_s += step_s
        if calibrating:
            run.calibrated_s += step_s
            self.unfitted = True
        if may_end and run.seconds is not None and run.elapsed_s > run.seconds - step_s / 2:
            self.next_block()

    def next_block(self) -> None:
        self._leave_block()
        self.fit_if_due()
        self.proceed()

    def hold(self, reason: str) -> None:
        """Start no block until `release`."""
        self.held = reason

    def release(self) -> None:
        self.held = None
        self.proceed()

    def proceed(self) -> None:
        """Start the block that is due, if it can start."""
        if self.running or self.finished or self.windows_opening or self.held is not None:
            return
        if not self.at_end and not self.block.needs_model:
            self.start_block()
        elif self.fitting or self.offered or self._swapping():
            return
        elif self.at_end:
            self.stop()
        elif self.has_model:
            self.start_block()
        elif (index := self._last_calibration()) is not None:
            self._calibrate_again(index)

    def _calibrate_again(self, index: int) -> None:
        """Go back to this block, for want of a model."""
        self._log.add("repeat", "There is no model yet, so calibration goes on.", level="warning")
        if any(run.index == index and run.calibrated_s for run in self.runs):
            # Under numbers of their own, so that either try can be discarded.
            self.blocks[self.index : self.index] = self.blocks[index : self.index]
        else:
            self.index = index
        self.start_block()

    def _last_calibration(self) -> int | None:
        earlier = enumerate(self.blocks[: self.index])
        return max((at for at, block in earlier if block.calibrates and not block.needs_model), default=None)

    def run_now(self, block: Block, again: bool) -> None:
        """Put a block in ahead of all that remain. With `again`, the one that it cuts short follows anew."""
        cut = [self.block] if self.running and again else []
        if self.running:
            self._leave_block()
        self.blocks[self.index : self.index] = [block, *cut]
        if block.needs_model or not block.calibrates:
            self.fit_if_due()
        self.release()

    def discard(self, run: BlockRun) -> None:
        """Leave a block out of every fit from now on, and end it if it is running."""
        run.discarded = True
        if run is self.current:
            self._leave_block()
        text = f"{run.title} stays in the recording, but is left out of every fit and score."
        self._log.add("discard", text, {"index": run.index, "start": run.start, "stop": run.stop})
        if run.calibrated_s:
            self._cancel_fit("The fit is cancelled, since it was using that block.")
            self.unfitted = True

    def fit_if_due(self) -> None:
        if self.unfitted and self.calibration_s() and not self.calibrating:
            self.request_fit()

    def request_fit(self, asked: bool = False) -> None:
        """Ask the driver for a fit. One runs at a time, so a second wish waits for the first's answer."""
        self.unfitted = False
        if self.fitting:
            self._fit_again = True
        else:
            self.fitting = True
            self._fit_asked_in = self.current if asked else None
            self._log.add("train", f"Fitting a decoder to {self.calibration_s():.0f} s of calibration.")

    def fit_answered(self) -> None:
        """The fit has given a model, or has failed."""
        self.fitting = False
        if self._fit_again and not self.finished:
            self._fit_again = False
            self.request_fit()
        self.proceed()

    def _cancel_fit(self, text: str) -> None:
        if self.fitting:
            self.fitting = self._fit_again = False
            self.unfitted = True
            self._log.add("fit_cancelled", text, level="warning")

    def stop(self) -> None:
        if self.running:
            self._end_block()
        self._cancel_fit("The fit is cancelled, so it gave no model.")
        self.finished = True
        self._log.add("finished", self.waiting_for())

    def start_block(self) -> None:
        block = self.block
        self.current = BlockRun(self.index, block, self._log.sample, block.seconds)
        self.runs.append(self.current)
        data = {"index": self.index, "name": block.title, "mode": block.mode, "seconds": block.seconds}
        self._log.add("block_start", self.whereabouts(), data)
        self._on_start()

    def _leave_block(self) -> None:
        if self.running:
            self._end_block()
        self.index += 1

    def _end_block(self) -> None:
        assert self.current is not None
        self.current.stop = self._log.sample
        metrics = self.current.metrics()
        self._log.add("block_end", f"End of block {self.index + 1}. {describe_block(metrics)}.", metrics)
        self.current = None
        self.assist_override = None
