"""Driving an engine so that it can be replayed. Live runs, rehearsals and replays all go through here."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from bci_rt.engine.decoding import ActiveModel
from bci_rt.engine.engine import Engine
from bci_rt.errors import InputError
from bci_rt.messages.commands import Reply
from bci_rt.messages.events import Event
from bci_rt.messages.inputs import Entry, Input, Install, ModelFile, ModelSource, model_name
from bci_rt.messages.verdict import Verdict
from bci_rt.model.model import Model
from bci_rt.storage.models import file_of
from bci_rt.storage.session import Session, open_session
from bci_rt.training.dataset import Progress
from bci_rt.training.train import doubt_about, train
from bci_rt.training.verdict import Rival, judge

Record = Entry | Event | ModelFile


class Runner:
    """Journals each input with its sample, passes on the engine's events, and asks for its fits."""

    def __init__(
        self,
        engine: Engine,
        keep: Callable[[Record], None] = lambda record: None,
        fit: Callable[[], None] = lambda: None,
        model_file: bytes | None = None,
    ) -> None:
        """`fit` must lead to `install` or `TrainingFailed`. `model_file` is what the engine began with."""
        self.engine = engine
        self._keep = keep
        self._fit = fit
        self._models = 0
        if model_file is not None:
            keep(Entry(0, self._name(model_file, "start")))

    def enter(self, input: Input, model: ActiveModel | None = None) -> Reply:
        self._keep(Entry(self.engine.sample, input))
        return self.engine.apply(input, model)

    def install(
        self, model: ActiveModel, file: bytes, source: ModelSource, verdict: Verdict | None = None
    ) -> Reply:
        return self.enter(self._name(file, source, verdict), model)

    def attend(self) -> None:
        """Deal with what has happened in the engine."""
        while events := self.engine.take_events():
            for event in events:
                self._keep(event)
                if event.kind in ("save", "finished") and (adapted := self.engine.adapted()):
                    self._keep(ModelFile(adapted[0], file_of(adapted[1])))
            wishes = [event.kind for event in events if event.kind in ("train", "fit_cancelled")]
            if wishes[-1:] == ["train"]:
                self._fit()

    def _name(self, file: bytes, source: ModelSource, verdict: Verdict | None = None) -> Install:
        self._models += 1
        name = model_name(self._models)
        self._keep(ModelFile(name, file))
        return Install(name, source, verdict)


class UselessModel(InputError):
    """A fit has ended, and its model cannot control anything."""

    def __init__(self, message: str, model: Model) -> None:
        super().__init__(message)
        self.model = model


def judge_in_session(model: Model, session: Session) -> Verdict:
    """The verdict on a model that has just been fitted to a session, beside the one that is in use there."""
    rival = None
    if facts := [event.data for event in session.events() if event.kind == "model"]:
        name = facts[-1]["name"]
        with suppress(InputError):  # One that went in a moment ago may not have reached the disk.
            rival = Rival(name, session.model(name), session.recording, facts[-1]["learnt_until"])
    return judge(model, session.config.cursor.follows, rival)


def _start(session: Session) -> Model | None:
    """The model that a fit adds to: one that was given or loaded, in a top-up or on `calibrate`."""
    name, tops_up = None, bool(session.config.adapt.top_up_s)
    for event in session.events():
        if event.kind == "model" and not event.data.get("learnt_until", 1):
            name = event.data["name"]
        elif event.kind == "operator" and event.data["cmd"] == "calibrate":
            name, tops_up = None if event.data["afresh"] else name, True
    return session.model(name) if name and tops_up else None


def fit_session(folder: str | Path, progress: Progress | None = None) -> Model:
    """A model of a running session's calibration so far. Raises InputError if none is worth installing."""
    session = open_session(folder)
    # The recording knows what is excluded by now.
    signal = session.config.signal.model_copy(update={"exclude": ()})
    recording = session.neural_recording()
    model = train(
        session.config.model_copy(update={"signal": signal}), [recording], progress, _start(session)
    )
    if recording.layout != session.layout:
        model = replace(model, warnings=(*model.warnings, recording.notes[-1]))
    if doubt := doubt_about(model):
        raise UselessModel(f"{doubt} {model.summary}", model)
    return model
