"""Driving an engine so that it can be replayed. Live runs, rehearsals and replays all go through here."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from bci_rt.dsp.supervisor import is_plugin
from bci_rt.engine.decoding import ActiveModel
from bci_rt.engine.engine import Engine
from bci_rt.errors import InputError
from bci_rt.messages.commands import Reply
from bci_rt.messages.events import Event
from bci_rt.messages.inputs import Entry, Input, Install, ModelFile, ModelSource, model_name
from bci_rt.messages.verdict import Verdict
from bci_rt.model.model import Model
from bci_rt.settings import Config
from bci_rt.storage.models import file_of
from bci_rt.storage.session import Session
from bci_rt.storage.session.growing import GrowingSession
from bci_rt.training.dataset import Dataset, Progress
from bci_rt.training.extraction import HeadStart
from bci_rt.training.train import dataset_for, doubt_about, train_on
from bci_rt.training.verdict import Rival, judge

Record = Entry | Event | ModelFile

_SETTLED_S = 0.5
_PRACTISE_AFTER_S = 30.0
_MOST_PRACTISED_FEATURES = 1024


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
                    name, model = adapted
                    self._keep(ModelFile(name, file_of(model)))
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


class SessionFit:
    """The fit of a session's calibration so far, which can be prepared while that is still recorded."""

    def __init__(self, folder: str | Path) -> None:
        self.session = GrowingSession(folder)
        self._head_start = HeadStart()
        self._practised = False

    def get_ahead(self) -> None:
        """Read what is new, and compute what a fit will need of it. The model will be the same."""
        self.session.refresh()
        recording = self.session.neural_recording()
        rate_hz = recording.layout.rate_hz
        calibration = recording.calibration or (range(0),)
        # The states and inputs of the newest samples may be yet to come.
        settled = min(recording.samples, calibration[-1].stop) - round(_SETTLED_S * rate_hz)
        if recording.surveyed_until is None or settled < recording.surveyed_until:
            return
        recording = replace(recording, samples=settled)
        config = _fitting_config(self.session)
        start = _start(self.session)
        data = dataset_for(config, [recording], None, start, self._head_start)
        if rival := _rival(self.session, self._head_start):
            with suppress(InputError):  # The verdict will say why.
                rival._replace(recording=replace(rival.recording, samples=settled)).dataset()
        if not self._practised and _worth_practising(data):
            self._practised = True
            ActiveModel(config, recording.layout, train_on(data, config, [recording], _silent, start))

    def model(self, progress: Progress | None = None) -> Model:
        """Raises InputError if none is worth installing."""
        session = self.session
        session.refresh()
        recording = session.neural_recording()
        config = _fitting_config(session)
        start = _start(session)
        data = dataset_for(config, [recording], progress, start, self._head_start)
        model = train_on(data, config, [recording], progress or _silent, start)
        if recording.layout != session.layout:
            model = replace(model, warnings=(*model.warnings, recording.notes[-1]))
        if doubt := doubt_about(model):
            raise UselessModel(f"{doubt} {model.summary}", model)
        return model

    def verdict(self, model: Model) -> Verdict:
        return judge_in_session(model, self.session, self._head_start)


def _silent(what: str, done: float) -> None:
    """Shows no progress."""


def _worth_practising(data: Dataset) -> bool:
    """Whether a fit that only serves to load or compile kernels should be over before the block is."""
    long_enough = data.counted.sum() * data.step_s >= _PRACTISE_AFTER_S
    small = data.values[0].size <= _MOST_PRACTISED_FEATURES
    return bool(long_enough and small and not is_plugin(data.recipe.decoder))


def judge_in_session(model: Model, session: Session, head_start: HeadStart | None = None) -> Verdict:
    """The verdict on a model that has just been fitted to a session, beside the one that is in use there."""
    return judge(model, session.config.cursor.follows, _rival(session, head_start))


def _rival(session: Session, head_start: HeadStart | None) -> Rival | None:
    for event in reversed(session.events()):
        if event.kind == "model":
            name = event.data["name"]
            try:
                model = session.model(name)
            except InputError:  # One that went in a moment ago may not have reached the disk.
                return None
            return Rival(name, model, session.recording, event.data["learnt_until"], head_start)
    return None


def _start(session: Session) -> Model | None:
    """The model that a fit adds to: one that was given or loaded, in a top-up or on `calibrate`."""
    name = None
    tops_up = bool(session.config.adapt.top_up_s)
    for event in session.events():
        if event.kind == "model" and not event.data.get("learnt_until", 1):
            name = event.data["name"]
        elif event.kind == "operator" and event.data["cmd"] == "calibrate":
            tops_up = True
            if event.data["afresh"]:
                name = None
    return session.model(name) if name and tops_up else None


def _fitting_config(session: Session) -> Config:
    """Its settings without their exclusions, since the recording knows what is excluded by now."""
    signal = session.config.signal.model_copy(update={"exclude": ()})
    return session.config.model_copy(update={"signal": signal})
