"""What a decoder is to give: a recording's movement at each step, or its trials."""

import re
from collections.abc import Sequence

import numpy as np

from bci_rt.arrays import Floats
from bci_rt.decoders.base import ClassDecoder, Trials
from bci_rt.decoders.variables import Variable
from bci_rt.errors import InputError, shorten
from bci_rt.limits import MAX_AXES, MAX_CLASSES
from bci_rt.recording import Movement, Recording


def check_movement(recordings: Sequence[Recording]) -> None:
    """Raises InputError unless all have movement, on the same axes."""
    dims = set()
    for recording in recordings:
        if recording.movement is None:
            raise InputError(
                f"{recording.source} holds no movement to learn from. Name its movement with hand.stream or "
                "hand.channels, or use a class decoder on its events."
            )
        given = recording.movement.position, recording.movement.velocity
        dims |= {values.shape[1] for values in given if values is not None}
    names = {r.movement.names for r in recordings if r.movement and r.movement.names}
    if len(set(map(frozenset, names))) < len(names):
        orders = " and ".join(sorted(", ".join(each) for each in names))
        raise InputError(f"The recordings have their axes in different orders: {orders}. Set hand.channels.")
    if len(dims) > 1 or not 1 <= min(dims, default=1) <= MAX_AXES:
        raise InputError(
            f"The movement has {' and '.join(map(str, sorted(dims)))} dimensions, but needs 1 to {MAX_AXES}, "
            "and the same number throughout. Choose them with hand.channels."
        )


def movement_at(movement: Movement, times_s: Floats, step_s: float) -> dict[Variable, Floats]:
    """All six variables as times × columns, at evenly spaced times, NaN where the movement is unknown."""
    given = movement.position, movement.velocity
    position, velocity = (
        None if values is None else _resample(movement.times_s, values, times_s) for values in given
    )
    if velocity is None:
        if position is None:
            raise InputError("The movement has neither position nor velocity. Give at least one.")
        velocity = derivative(position, step_s)
    if position is None:
        position = np.where(np.isnan(velocity), np.nan, np.nancumsum(velocity, axis=0) * step_s)
    speed = np.linalg.norm(velocity, axis=1, keepdims=True)
    acceleration = derivative(velocity, step_s)
    return {
        "position": position,
        "velocity": velocity,
        "speed": speed,
        "direction": velocity / np.where(speed == 0, 1.0, speed),
        "acceleration": acceleration,
        "acceleration_size": np.linalg.norm(acceleration, axis=1, keepdims=True),
    }


def _resample(known_s: Floats, values: Floats, times_s: Floats) -> Floats:
    """Linear interpolation, which holds each end for one typical interval and is NaN beyond."""
    if len(known_s) < 2:
        return np.full((len(times_s), values.shape[1]), np.nan)
    values = np.where(np.isfinite(values), values, np.nan)
    result = np.column_stack([np.interp(times_s, known_s, column) for column in values.T])
    margin_s = np.median(np.diff(known_s))
    result[(times_s < known_s[0] - margin_s) | (times_s > known_s[-1] + margin_s)] = np.nan
    return result


def derivative(values: Floats, step_s: float) -> Floats:
    """Of steps × columns, per second: by five points, or by as many as are known near an end or a gap."""
    padded = np.pad(values, ((2, 2), (0, 0)), constant_values=np.nan)
    far_before, before, now, after, far_after = (padded[shift : shift + len(values)] for shift in range(5))
    result = (8 * (after - before) - (far_after - far_before)) / 12
    for fallback in ((after - before) / 2, after - now, now - before):
        result = np.where(np.isnan(result), fallback, result)
    return np.where(np.isnan(now), np.nan, result / step_s)


def classes_in(decoder: ClassDecoder, recordings: Sequence[Recording]) -> tuple[str, ...]:
    """The classes that the settings name, or else every label, with numbers in their order."""
    found = sorted({marker.label for recording in recordings for marker in recording.markers}, key=_natural)
    classes = tuple(dict.fromkeys(decoder.classes or found))
    seen = "It has no events, or none during calibration."
    if found:
        seen = f"Its event labels are: {shorten(found)}."
    if missing := [label for label in classes if label not in found]:
        raise InputError(f"The data has no events labelled {shorten(missing)}. {seen} Set decoder.classes.")
    if not 2 <= len(classes) <= MAX_CLASSES:
        raise InputError(
            f"A class decoder needs 2 to {MAX_CLASSES} classes, and the data gives {len(classes)}. {seen} "
            "Set decoder.classes, or choose a continuous decoder."
        )
    return classes


def _natural(label: str) -> list[str | int]:
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d{1,18})", label))]


def trials_in(
    decoder: ClassDecoder, classes: Sequence[str], recording: Recording, step_s: float, steps: int
) -> Trials:
    """The trials whose windows lie within the recording's `steps`."""
    window = decoder.window_steps(step_s)
    starts = sorted(
        (round((marker.time_s + decoder.offset_s) / step_s), classes.index(marker.label))
        for marker in recording.markers
        if marker.label in classes
    )
    inside = np.array([pair for pair in starts if 0 <= pair[0] <= steps - window], np.int64).reshape(-1, 2)
    return Trials(inside[:, 0] + window - 1, inside[:, 1], window)
