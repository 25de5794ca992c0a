"""Which model decodes: swapping one in, going back, and the channels that all of them leave out."""

from collections.abc import Sequence

from bci_rt.decoders.base import ClassDecoder, Decoder
from bci_rt.engine.adaptation import Adapter
from bci_rt.engine.event_log import EventLog
from bci_rt.errors import InputError, shorten
from bci_rt.messages.events import Level
from bci_rt.messages.inputs import model_name
from bci_rt.messages.monitor import Quality
from bci_rt.messages.state import Decoded
from bci_rt.model.model import Model
from bci_rt.model.normaliser import Staleness
from bci_rt.model.pipeline import Pipeline
from bci_rt.recording import Layout, find_channel
from bci_rt.settings import Config
from bci_rt.tasks.reach import ring

_CHECKED_S = 60.0
"""For so long, the features are compared with those that a given model was trained on."""
_ALL_CLEAR = {"size": "The signal's amplitude matches the model's again.", "hum": "The stray hum has gone."}


def decision_s(decoder: Decoder) -> float | None:
    """How long after a cue a class decoder's window is full."""
    return decoder.offset_s + decoder.window_s if isinstance(decoder, ClassDecoder) else None


class ActiveModel:
    """A model with its pipeline built, ready for use. With no model it only checks the signal."""

    def __init__(self, config: Config, layout: Layout, model: Model | None) -> None:
        self.model = model
        self.name = model_name(1) if model else ""
        """Its file among the session's models."""
        self.learnt_until = 0
        """The sample up to which it was fitted to this session."""
        self.pipeline = (
            model.pipeline(layout, steer=model.steers) if model else Pipeline.untrained(config, layout)
        )
        self.adapter = Adapter(config, model, self.pipeline) if model else None
        self.staleness = Staleness(self.pipeline) if model else None
        self.classes = model.classes if model else ()
        self.places = ring(self.classes)
        """Where each class sends the cursor, in a task that has no target for it."""
        self.decision_s = decision_s(model.recipe.decoder) if model else None
        columns = self.pipeline.columns
        self.pos = _span(columns, "pos_")
        self.vel = _span(columns, "vel_")
        self._pos = _slice(self.pos)
        self._vel = _slice(self.vel)
        # Column 0 is the sample count, so 0 stands for a column that is not there.
        self._speed = _span(columns, "speed").start
        self._label = _span(columns, "label").start
        self.steer = _span(columns, "steer_")
        self.clicks = _span(columns, "clicks").start if model and model.click and model.click.reliable else 0
        """The column that counts clicks; 0 if there are none to go by."""
        self.gives_speed = bool(self._speed or self.vel)

    @property
    def has_adapted(self) -> bool:
        return bool(self.adapter and self.adapter.learnt_s)

    def decoded(self, row: list[float]) -> Decoded:
        """A row of the pipeline's output, as the wire carries it."""
        if self._label:
            index = row[self._label]
            return Decoded(None, None, None, self.classes[int(index)] if index >= 0 else None)
        return Decoded(
            row[self._pos] if self._pos else None,
            row[self._vel] if self._vel else None,
            row[self._speed] if self._speed else None,
        )


def _span(columns: Sequence[str], prefix: str) -> range:
    found = [index for index, name in enumerate(columns) if name.startswith(prefix)]
    return range(found[0], found[-1] + 1) if found else range(0)


def _slice(span: range) -> slice | None:
    return slice(span.start, span.stop) if span else None


class Decoding:
    """The model in use, the one before it, and one that waits for the end of the step."""

    def __init__(self, first: ActiveModel, excluded: frozenset[int], log: EventLog) -> None:
        first.pipeline.extractor.leave_out(excluded)
        self.previous: ActiveModel | None = None
        self.incoming: ActiveModel | None = None
        self._log = log
        self.warnings: dict[str, str] = {}
        self._findings = (0.0, 0.0)
        self._use(first)

    def _use(self, new: ActiveModel) -> None:
        self.current = new
        self._quality = list(new.pipeline.quality)
        self._quality_changes = new.pipeline.quality_changes

    @property
    def excluded(self) -> frozenset[int]:
        """The columns that the settings or the operator have left out. A new model takes them over."""
        return self.current.pipeline.extractor.excluded

    def swap(self) -> bool:
        """Put the incoming model in, if there is one and a step has just ended."""
        old = self.current
        new = self.incoming
        if new is None or old.pipeline.due != old.pipeline.step:
            return False
        new.pipeline.take_over(old.pipeline)
        self.previous = old if old.model else None
        self.incoming = None
        self._use(new)
        return True

    def exclude(self, channel: str | int, excluded: bool) -> str:
        """Leave a channel out or take it back, and say what became of it."""
        pipeline = self.current.pipeline
        column = find_channel(pipeline.layout.labels, channel)
        name = pipeline.layout.labels[column]
        if column in pipeline.layout.aside and column not in pipeline.extractor.columns:
            raise InputError(f"Channel {name!r} is not being decoded. Choose one that is.")
        pipeline.extractor.leave_out(self.excluded | {column} if excluded else self.excluded - {column})
        self.report_channels()
        if isinstance(channel, str) and channel.casefold() != name.casefold():
            name += f" (position {column}, counted from 0)"
        if excluded:
            return f"Channel {name} is excluded."
        answer = f"Channel {name} is no longer excluded."
        if not pipeline.knows(column):
            answer += " This model was trained without it; the next fit may use it."
        return answer

    def check_staleness(self, adapting: bool) -> None:
        """Take in a step of work, during the first minute of a model that was not fitted here."""
        staleness = self.current.staleness
        if staleness is None or self.current.learnt_until:
            return
        if staleness.warning or staleness.seen_s > _CHECKED_S:
            return
        staleness.observe()
        if staleness.warning:
            remedy = "Adaptation is following the change." if adapting else "Until then, turn adaptation on."
            top_up = "Top it up with a short calibration: `calibrate 60` now, or --top-up 60 next time."
            self._log.add("stale_model", f"{staleness.warning} {top_up} {remedy}", level="warning")

    def report_signal(self) -> None:
        """Log a change of the signal's size or hum."""
        guard = self.current.pipeline.extractor.guard
        findings = guard.size_ratio, guard.stray_hum_hz
        if findings == self._findings:
            return
        self._findings = findings
        warnings = guard.warnings()
        for kind in sorted(self.warnings.keys() - warnings.keys()):
            self._log.add(kind, _ALL_CLEAR[kind])
        for kind, text in warnings.items():
            if text != self.warnings.get(kind):
                self._log.add(kind, text, level="warning")
        self.warnings = warnings

    def report_channels(self) -> None:
        """Log the channels whose condition has changed."""
        pipeline = self.current.pipeline
        if pipeline.quality_changes == self._quality_changes:
            return
        quality = list(pipeline.quality)
        changed: dict[Quality, list[str]] = {}
        for name, before, now in zip(pipeline.channels, self._quality, quality, strict=True):
            if now != before:
                changed.setdefault(now, []).append(name)
        self._quality = quality
        self._quality_changes = pipeline.quality_changes
        for now, names in changed.items():
            verdict = "Back in use" if now == "good" else f"Left out as {now}"
            level: Level = "warning" if now in ("flat", "noisy") else "info"
            data = {"quality": now, "channels": names}
            self._log.add("channel", f"{verdict}: channel {shorten(names)}.", data, level)
