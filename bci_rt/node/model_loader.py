"""Getting models ready off the loop, whether they are fitted or loaded."""

import subprocess
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import TypeVar

import msgspec
import psutil

from bci_rt import plugins
from bci_rt.engine.decoding import ActiveModel
from bci_rt.engine.engine import Engine
from bci_rt.errors import BciError, InputError, describe
from bci_rt.messages.commands import Reply
from bci_rt.messages.inputs import TrainingFailed, model_name
from bci_rt.messages.monitor import FitProgress
from bci_rt.node import children
from bci_rt.node.publisher import Publisher
from bci_rt.node.realtime import stand_back
from bci_rt.node.recorder import Recorder
from bci_rt.node.recorder_protocol import read_frame
from bci_rt.node.trainer_process import FIT, GIVE_WAY, Result, Stage
from bci_rt.runner import Runner
from bci_rt.storage.models import parse_model, read_model_file
from bci_rt.storage.session.format import MODELS_FOLDER
from bci_rt.wire.server import Answer

T = TypeVar("T")
Ready = tuple[ActiveModel, bytes]

_DISK_PATIENCE_S = 30.0
_IDLE_PATIENCE_S = 10.0
"""A trainer that uses no processor time for so long has hung."""
_LONGEST_FIT_S = 900.0
_PREPARE_AFTER_S = 3.0
"""A trainer starts so far into a calibration block, clear of the session's own start."""
_MISSES_TO_GIVE_WAY = 5
_decode = msgspec.msgpack.Decoder(Stage | Result).decode


def in_thread(job: Callable[[], T]) -> Future[T]:
    """As an executor would, but behind the loop, and without holding up the end of the process."""
    future: Future[T] = Future()

    def work() -> None:
        stand_back()
        try:
            future.set_result(job())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return future


class Fit:
    """One run of the trainer process, and the thread that watches it. It prepares until it is asked."""

    def __init__(self, engine: Engine, recorder: Recorder | None) -> None:
        self.stage = Stage("Starting", 0.0)
        self.began = 0.0
        self._recorder = recorder
        self._trainer: children.Child | None = None
        self._cancelled = False
        self._spawning = threading.Lock()
        self._marks: SimpleQueue[int] = SimpleQueue()
        self.job = in_thread(lambda: self._run(engine))

    def ask(self) -> None:
        """Have a model fitted to all that has been recorded by now."""
        self.began = time.monotonic()
        self._marks.put(self._recorder.flush() if self._recorder else 0)

    def has_died(self) -> bool:
        return self.job.done() or (self._trainer is not None and self._trainer.poll() is not None)

    def give_way(self) -> None:
        if self._trainer is not None:
            children.tell(self._trainer, GIVE_WAY)

    def cancel(self) -> None:
        """The thread that watches the process sees to its remains."""
        self._cancelled = True
        self._marks.put(0)
        if self._trainer is not None:
            self._trainer.kill()

    def close(self) -> None:
        with self._spawning:
            self.cancel()
            if self._trainer is not None:
                self._trainer.wait()

    def _run(self, engine: Engine) -> tuple[Result, ActiveModel | None]:
        recorder = self._recorder
        if recorder is None:
            raise BciError("The calibration data have not reached the disk.")
        with self._spawning:
            if self._cancelled:
                raise BciError("The fit was stopped.")
            arguments = recorder.folder, *plugins.FILES
            trainer = children.spawn("bci_rt.node.trainer_process", *arguments, stdout=subprocess.PIPE)
            self._trainer = trainer
        try:
            if not recorder.wait_for(self._marks.get(), _DISK_PATIENCE_S):
                cause = f": {recorder.failure}" if recorder.failure else ""
                raise BciError(f"The calibration data have not reached the disk{cause}.")
            children.tell(trainer, FIT)
            result = None if self._cancelled else output_of(trainer, on_stage=self._hear)
        finally:
            children.stop([trainer])
        if result is None:
            raise BciError(
                f"The trainer died (status {trainer.returncode}). Check free memory, then `bci-rt ctl train`."
            )
        return result, engine.prepare(parse_model(result.file, "The new model")) if result.file else None

    def _hear(self, stage: Stage) -> None:
        self.stage = stage


class ModelLoader:
    """Runs each job in a thread, which for a fit only watches the trainer process."""

    def __init__(self, engine: Engine, publisher: Publisher, first: Path | None) -> None:
        self._engine = engine
        self._publisher = publisher
        self._fit: Fit | None = None
        self._next_fit: Fit | None = None
        """One that is being prepared, and has not been asked for."""
        self._misses = 0
        self._steering_misses = 0
        self._loading: tuple[Future[Ready], Path, Answer] | None = None
        self.origins = {model_name(1): first.absolute()} if first else {}
        """The file that each model came from which was not fitted here."""

    def fit(self) -> None:
        if self._next_fit and self._next_fit.has_died():
            self._next_fit.cancel()
            self._next_fit = None
        self._fit = self._next_fit or self._new_fit()
        self._next_fit = None
        self._fit.ask()

    def _new_fit(self) -> Fit:
        self._steering_misses = 0
        return Fit(self._engine, self._publisher.recorder)

    def tend(self, misses: int) -> None:
        """Start a trainer while calibration runs. `misses` counts the deadlines that the loop has missed.

        A trainer has ordinary priority, since the subject waits for it. It loses that if steps are late while
        the subject steers.
        """
        state = self._publisher.last
        fit = self._fit or self._next_fit
        if fit is None:
            calibrating = (
                state.block and state.block.calibrating and state.block.elapsed_s >= _PREPARE_AFTER_S
            )
            if calibrating and self._publisher.recorder:
                self._next_fit = self._new_fit()
        elif state.status == "ok" and state.mode in ("assist", "brain"):
            before = self._steering_misses
            self._steering_misses += misses - self._misses
            if before < _MISSES_TO_GIVE_WAY <= self._steering_misses:
                fit.give_way()
        self._misses = misses

    def cancel_fit(self) -> None:
        if self._fit:
            self._fit.cancel()
            self._fit = None

    def progress(self) -> FitProgress | None:
        if (fit := self._fit) is None:
            return None
        return FitProgress(fit.stage.name, fit.stage.done, round(time.monotonic() - fit.began, 1))

    def load(self, name: str, answer: Answer) -> None:
        if self._loading:
            raise InputError("Another model is being loaded. Try again when that is done.")
        path = Path(name).expanduser()
        self._loading = in_thread(lambda: self._prepare(read_model_file(path), name)), path, answer

    def deliver(self, runner: Runner) -> None:
        """Put in what has become ready. Whatever a job ran into, the session goes on and is told."""
        if self._fit and self._fit.job.done():
            job = self._fit.job
            self._fit = None
            error = job.exception()
            result, active = (Result(reason=describe(error)), None) if error else job.result()
            details = active.model.summary if active and active.model else result.details
            if details:
                self._publisher.tell("fit", details)
            if active and result.file:
                runner.install(active, result.file, "fit", result.verdict)
            else:
                runner.enter(TrainingFailed(result.reason, result.verdict))
        if self._loading and self._loading[0].done():
            loading, path, answer = self._loading
            self._loading = None
            if error := loading.exception():
                answer(Reply(False, describe(error)))
            else:
                loaded, file = loading.result()
                answer(runner.install(loaded, file, "load"))
                self.origins[loaded.name] = path.absolute()

    def path_of(self, name: str | None) -> str | None:
        """Where one of the session's models can be found afterwards."""
        if name and (folder := self._publisher.recording):
            return str(Path(folder, MODELS_FOLDER, name))
        return str(self.origins[name]) if name in self.origins else None

    def title_of(self, name: str | None) -> str | None:
        """A model's name, with that of the file which it came from."""
        if name not in self.origins:
            return name
        origin = self.origins[name]
        in_a_session = origin.parent.name == MODELS_FOLDER
        return f"{name} ({origin.parent.parent.name + '/' if in_a_session else ''}{origin.name})"

    def close(self) -> None:
        for fit in filter(None, (self._fit, self._next_fit)):
            fit.close()

    def _prepare(self, file: bytes, source: str) -> Ready:
        return self._engine.prepare(parse_model(file, source)), file


def output_of(
    trainer: children.Child,
    patience_s: float = _IDLE_PATIENCE_S,
    on_stage: Callable[[Stage], None] = lambda stage: None,
) -> Result | None:
    """The trainer's result, or None if it dies first. Raises BciError if it hangs."""
    pipe = trainer.stdout
    assert pipe is not None

    def listen() -> Result | None:
        while (frame := read_frame(pipe)) is not None:
            if isinstance(news := _decode(frame), Result):
                return news
            on_stage(news)
        trainer.wait()
        return None

    ending = in_thread(listen)
    started = time.monotonic()
    worked_s = -1.0
    while not wait([ending], patience_s).done:
        before_s = worked_s
        with suppress(psutil.Error):
            worked_s = children.processor_time_s(trainer)
        if worked_s == before_s or time.monotonic() - started > _LONGEST_FIT_S:
            trainer.kill()
            raise BciError("The trainer hung, and was stopped. Try `bci-rt ctl train`, or a lighter decoder.")
    return ending.result()
