"""Finding a controller's axes, centre, range, sign and dead zone, and keeping them for the next day."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import platformdirs
import tomli_w
from pydantic import Field

from bci_rt.config.base import Settings
from bci_rt.config.loading import validate
from bci_rt.config.text import read_toml
from bci_rt.controllers.axes import DEAD_ZONE, LEAST_TRAVEL, Axis, uncalibrated
from bci_rt.controllers.sdl import Description, Gamepad
from bci_rt.errors import BciError, InputError
from bci_rt.limits import MAX_AXES

_DIRECTIONS = (("right", "left"), ("up", "down"), ("forward", "back"))
_POLLS = 25
_POLL_S = 0.01
_NOISE_MARGIN = 2.0
_WIDEST_DEAD_ZONE = 0.5


class _Saved(Settings):
    axes: tuple[Axis, ...] = Field(min_length=1, max_length=MAX_AXES)


def calibration_path(device: Description) -> Path:
    return platformdirs.user_config_path("bci-rt") / "controllers" / f"{device.guid}.toml"


def load_axes(device: Description, indices: Sequence[int] = ()) -> list[Axis]:
    """The axes with these numbers, calibrated where they have been; by default all the calibrated ones."""
    path = calibration_path(device)
    saved = validate(_Saved, read_toml(path), str(path)).axes if path.exists() else ()
    by_index = {axis.index: axis for axis in saved}
    indices = indices or list(by_index) or _first_axes(device)
    _check(device, indices)
    return [by_index.get(axis.index, axis) for axis in uncalibrated(indices)]


def save_axes(device: Description, axes: Sequence[Axis]) -> Path:
    path = calibration_path(device)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".part")
    draft.write_text(tomli_w.dumps({"axes": [axis.model_dump() for axis in axes]}), encoding="utf-8")
    return draft.replace(path)


def _first_axes(device: Description) -> range:
    return range(2 if device.axes > 1 else 1)


def _check(device: Description, indices: Sequence[int]) -> None:
    if len(indices) > MAX_AXES or len(set(indices)) < len(indices):
        raise InputError(f"Cannot use the axes {list(indices)}. Give 1 to {MAX_AXES} different ones.")
    if absent := [index for index in indices if not 0 <= index < device.axes]:
        raise InputError(
            f"{device.name} has {device.axes} axes, counted from 0, and no axis {absent[0]}. Change --axis."
        )


def calibrate(controller: Gamepad, ask: Callable[[str], object], indices: Sequence[int] = ()) -> list[Axis]:
    """Lead the user through each extreme. `ask` shows a request, and returns once it is met.

    Without `indices`, each direction takes the axis that moved most, and a controller that does not move
    up and down is a wheel.
    """

    def measure(request: str) -> np.ndarray:
        ask(request)
        return _poll(controller)

    device = controller.description
    _check(device, indices or _first_axes(device))
    further = [(f"one way on axis {n}", f"the other way on axis {n}") for n in indices[len(_DIRECTIONS) :]]
    directions = [*_DIRECTIONS, *further][: len(indices or _first_axes(device))]
    ends = [
        [np.median(measure(f"Hold the controller fully {way}"), axis=0) for way in ways]
        for ways in directions
    ]
    # Rest comes last, because some axes read 0 until they have first moved.
    rest = measure("Let go of the controller")
    axes: list[Axis] = []
    for place, (plus, minus) in enumerate(ends):
        travel = np.abs(plus - minus)
        travel[[axis.index for axis in axes]] = 0
        index = indices[place] if indices else int(travel.argmax())
        if travel[index] >= 2 * LEAST_TRAVEL:
            axes.append(_fit(index, minus[index], plus[index], rest[:, index]))
        elif indices or not axes:
            ways = " and ".join(directions[place])
            which = f"Axis {index} did not move" if indices else "Nothing moved"
            raise InputError(f"{which} between {ways}. Calibrate again, holding each end as you press Enter.")
    return axes


def _poll(controller: Gamepad) -> np.ndarray:
    """Polls × axes, from −1 to 1."""
    rows = []
    for _ in range(_POLLS):
        controller.update()
        rows.append(controller.readings())
        time.sleep(_POLL_S)
    if not controller.attached:
        raise BciError("The controller was unplugged. Plug it in and calibrate again.")
    return np.array(rows)


def _fit(index: int, minus: float, plus: float, rest: np.ndarray) -> Axis:
    """From an axis's reading at each end, and its readings at rest."""
    centre = float(np.median(rest))
    if min(minus, plus) - LEAST_TRAVEL > centre or centre > max(minus, plus) + LEAST_TRAVEL:
        raise InputError(f"Axis {index} rests outside the range that it was moved over. Calibrate again.")
    shortest = min(side for side in (abs(plus - centre), abs(minus - centre)) if side >= LEAST_TRAVEL)
    noise = float(np.abs(rest - centre).max()) / shortest
    dead_zone = min(_WIDEST_DEAD_ZONE, max(DEAD_ZONE, _NOISE_MARGIN * noise))
    return Axis(index=index, minus=float(minus), centre=centre, plus=float(plus), dead_zone=dead_zone)
