"""What training needs of a recording and no standard format has a place for. An export carries it as JSON."""

from dataclasses import replace
from typing import Annotated

import msgspec
import numpy as np

from bci_rt.axes import are_axis_names
from bci_rt.recording import ACTIVE, AWAY, Change, Movement, Recording
from bci_rt.storage.contents import Events
from bci_rt.storage.events import idle_labels
from bci_rt.storage.timeline import spans_of, within

MARK = "bci-rt:"
"""Before the JSON, in a field that may hold other text."""

_Sample = Annotated[int, msgspec.Meta(ge=0)]
_Activity = Annotated[int, msgspec.Meta(ge=ACTIVE, le=AWAY)]


class Carried(msgspec.Struct, omit_defaults=True):
    """`samples` and `channels` show whether the file has been cut since."""

    samples: int
    channels: tuple[str, ...] = ()
    """The labels of the channels that `changes` exclude, which count them from 0."""
    calibration: tuple[tuple[_Sample, _Sample], ...] | None = None
    discarded: tuple[tuple[_Sample, _Sample], ...] = ()
    changes: tuple[tuple[_Sample, bool, tuple[_Sample, ...], _Activity], ...] = ()
    """The fields of each `Change`."""
    clicks_s: tuple[tuple[float, float], ...] | None = None
    reach: Annotated[float, msgspec.Meta(gt=0)] | None = None
    classes: tuple[str, ...] = ()
    """Labels that are events, though they could be taken to mean that nothing happened."""
    axes: tuple[str, ...] = ()


def carried_by(recording: Recording) -> str:
    """The JSON for an export of this recording, in ASCII, or nothing if there is nothing to carry."""
    movement = recording.movement
    labels = recording.layout.labels
    spans = recording.calibration
    columns = sorted({column for change in recording.changes for column in change.excluded})
    clicks = None
    if movement and movement.click is not None:
        clicks = spans_of(movement.times_s, movement.click)
    carried = Carried(
        samples=recording.samples,
        channels=tuple(labels[column] for column in columns),
        calibration=None if spans is None else tuple((span.start, span.stop) for span in spans),
        discarded=tuple((span.start, span.stop) for span in recording.discarded),
        changes=tuple(
            (change.sample, change.gap, tuple(sorted(map(columns.index, change.excluded))), change.activity)
            for change in recording.changes
        ),
        clicks_s=None if clicks is None else tuple(map(tuple, clicks.round(7).tolist())),
        reach=movement.reach if movement else None,
        classes=tuple(sorted(idle_labels(Events("", recording.markers, "codes")))),
        axes=movement.names if movement else (),
    )
    if carried == Carried(recording.samples):
        return ""
    text = msgspec.json.encode(carried).decode()
    # A table's cell must hold it as it is, so blanks and bars are escaped along with all beyond ASCII.
    return "".join(char if "!" <= char <= "~" and char != "|" else _escaped(char) for char in text)


def _escaped(char: str) -> str:
    units = char.encode("utf-16-be").hex(" ", 2).split()
    return "".join(f"\\u{unit}" for unit in units)


def parse_carried(text: str, samples: int) -> tuple[Carried, tuple[str, ...]]:
    """What a file of so many samples carries, and a note if that cannot be used."""
    try:
        carried = msgspec.json.decode(text, type=Carried) if text else Carried(samples)
    except (msgspec.DecodeError, RecursionError):
        carried = None
    if carried and carried.samples == samples:
        return carried, ()
    return Carried(samples), (
        "It has been changed since it was exported, so its calibration, exclusions and clicks are not known, "
        "and all of it counts. Export it again to train as on its source.",
    )


def with_carried(recording: Recording, carried: Carried) -> Recording:
    """The recording as it was before its export."""
    places = {label: column for column, label in enumerate(recording.layout.labels)}
    columns = {at: places[label] for at, label in enumerate(carried.channels) if label in places}
    changes = tuple(
        Change(sample, gap, frozenset(columns[at] for at in excluded if at in columns), activity)
        for sample, gap, excluded, activity in sorted(carried.changes, key=lambda change: change[0])
    )
    movement = recording.movement
    if movement and recording.origin.movement.startswith(("position", "velocity")):
        movement = _restored(movement, carried)
    spans = carried.calibration
    calibration = None if spans is None else tuple(range(a, min(b, recording.samples)) for a, b in spans)
    return replace(
        recording,
        movement=movement,
        changes=changes or recording.changes,
        calibration=calibration,
        discarded=tuple(range(*span) for span in carried.discarded),
    )


def _restored(movement: Movement, carried: Carried) -> Movement:
    """With its clicks, its reach and the names of its axes."""
    if carried.clicks_s is not None:
        click = within(movement.times_s, np.array(carried.clicks_s).reshape(-1, 2))
        movement = replace(movement, click=click)
    values = movement.velocity if movement.position is None else movement.position
    names_fit = values is not None and values.shape[1] == len(carried.axes) and are_axis_names(carried.axes)
    if names_fit and not movement.names:
        movement = replace(movement, names=carried.axes)
    return replace(movement, reach=carried.reach)
