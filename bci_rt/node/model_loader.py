"""Getting models ready off the loop, whether they are fitted or loaded."""

import subprocess
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import psutil

from bci_rt import plugins
from bci_rt.engine.decoding import ActiveModel
from bci_rt.engine.engine import Engine
from bci_rt.errors import BciError, InputError, describe
from bci_rt.messages.commands import Reply
from bci_rt.messages.inputs import TrainingFailed
from bci_rt.node import children
from bci_rt.node.realtime import stand_back
from bci_rt.node.recorder import Recorder
from bci_rt.runner import Runner
from bci_rt.storage.models import parse_model, read_model_file
from bci_rt.wire.server import Answer

T = TypeVar("T")
Ready = tuple[ActiveModel, bytes]

_DISK_PATIENCE_S = 30.0
_IDLE_PATIENCE_S = 10.0
"""A trainer that uses no processor time for so long has hung."""
_LONGEST_FIT_S = 900.0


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


class ModelLoader:
    """Runs each job in a thread, which for a fit only watches the trainer process."""

    def __init__(self, engine: Engine, recorder: Recorder | None) -> None:
        self._engine = engine
        self._recorder = recorder
        self._fitting: Future[Ready] | None = None
        self._loading: tuple[Future[Ready], Answer] | None = None
        self._trainer: children.Child | None = None
        self._closed = False
        self._spawning = threading.Lock()

    def fit(self) -> None:
        mark = self._recorder.flush() if self._recorder else 0
        self._fitting = in_thread(lambda: self._prepare(self._train(mark), "The new model"))

    def load(self, name: str, answer: Answer) -> None:
        if self._loading:
            raise InputError("Another model is being loaded. Try again when that is done.")
        self._loading = (
            in_thread(lambda: self._prepare(read_model_file(Path(name).expanduser()), name)),
            answer,
        )

    def deliver(self, runner: Runner) -> None:
        """Put in what has become ready. Whatever a job ran into, the session goes on and is told."""
        if self._fitting and self._fitting.done():
            job, self._fitting = self._fitting, None
            if error := job.exception():
                runner.enter(TrainingFailed(describe(error)))
            else:
                runner.install(*job.result(), "fit")
        if self._loading and self._loading[0].done():
            (job, answer), self._loading = self._loading, None
            error = job.exception()
            answer(Reply(False, describe(error)) if error else runner.install(*job.result(), "load"))

    def close(self) -> None:
        with self._spawning:
            self._closed = True
            if self._trainer is not None:
                self._trainer.kill()
                self._trainer.wait()

    def _prepare(self, file: bytes, source: str) -> Ready:
        return self._engine.prepare(parse_model(file, source)), file

    def _train(self, mark: int) -> bytes:
        recorder = self._recorder
        if recorder is None or not recorder.wait_for(mark, _DISK_PATIENCE_S):
            cause = f": {recorder.failure}" if recorder and recorder.failure else ""
            raise BciError(f"The calibration data have not reached the disk{cause}.")
        with self._spawning:
            if self._closed:
                raise BciError("The session has ended.")
            arguments = recorder.folder, *plugins.FILES
            trainer = children.spawn("bci_rt.node.trainer_process", *arguments, stdout=subprocess.PIPE)
            self._trainer = trainer
        try:
            output = output_of(trainer)
        finally:
            children.stop([trainer])
        if trainer.returncode == InputError.exit_status:
            raise BciError(output.decode(errors="replace"))
        if trainer.returncode:
            raise BciError(
                f"The trainer died (status {trainer.returncode}). Check free memory, then `bci-rt ctl train`."
            )
        return output


def output_of(trainer: children.Child, patience_s: float = _IDLE_PATIENCE_S) -> bytes:
    """All that the trainer writes until it ends. Raises BciError if it hangs."""
    pipe = trainer.stdout
    assert pipe is not None
    ending = in_thread(lambda: (pipe.read(), trainer.wait()))
    started = time.monotonic()
    worked_s = -1.0
    while not wait([ending], patience_s).done:
        before_s = worked_s
        with suppress(psutil.Error):
            worked_s = children.processor_time_s(trainer)
        if worked_s == before_s or time.monotonic() - started > _LONGEST_FIT_S:
            trainer.kill()
            raise BciError("The trainer hung, and was stopped. Try `bci-rt ctl train`, or a lighter decoder.")
    return ending.result()[0]
