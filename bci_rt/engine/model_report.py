"""What the operator is told when a model comes into use."""

from collections.abc import Iterator

from bci_rt.engine.cursor import Cursor
from bci_rt.engine.decoding import ActiveModel
from bci_rt.engine.event_log import EventLog
from bci_rt.errors import shorten
from bci_rt.settings import Config

NO_GATE = "The decoder gives neither speed nor velocity, so the speed gate stays open."
_FAR_GAIN = 3.0
"""A gain beyond this factor, up or down, was probably meant for a model that is not tuned."""


def announce(active: ActiveModel, log: EventLog) -> None:
    """Name the model, and say how its channels match the signal's and what its training warned of."""
    model = active.model
    assert model is not None
    facts = {"name": active.name, "learnt_until": active.learnt_until, "scores": dict(model.scores)}
    log.add("model", f"{active.name} is in use. {model.summary}", facts)
    match = active.pipeline.extractor.match
    if match.warning:
        log.add("labels", match.warning, level="warning")
    if match.remark:
        log.add("labels", match.remark)
    if not active.learnt_until:  # Otherwise the fit's verdict has given them.
        for text in model.warnings:
            log.add("mismatch", f"From the model's training: {text}", level="warning")


def mismatches(active: ActiveModel, config: Config, cursor: Cursor) -> Iterator[str]:
    """A sentence for each way in which the model does not suit the task or the cursor."""
    model = active.model
    assert model is not None
    axes = len(cursor.pos)
    if model.dims not in (0, axes):
        yield f"The model decodes {model.dims} axes and the task has {axes}; only the first ones are used."
    if model.dims and not (active.pos or active.steer):
        yield "The model decodes neither position nor velocity, so it does not move the cursor."
    if model.axes and config.task.axis_names not in ((), model.axes):
        yield f"The model's axes are {shorten(model.axes)}, and go to the task's in that order."
    if model.steering and not 1 / _FAR_GAIN <= cursor.gain <= _FAR_GAIN:
        yield f"cursor.gain is {cursor.gain:g}, on top of steering that is tuned already. Try 1."
    if model.dims and config.cursor.tune and not model.steering and cursor.gain == 1:
        yield "This model's steering is not tuned. If the cursor is slow, raise cursor.gain or train again."
    if model.dims and cursor.gate.threshold and not active.gives_speed:
        yield NO_GATE
