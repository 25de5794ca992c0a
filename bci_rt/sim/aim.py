"""What the subject makes of a task: where to be, and which class to think of."""

import math
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bci_rt.arrays import Floats
from bci_rt.messages.state import Road, State

_JUMP_SPEED = 3.0
_JUMP_DISTANCE = 0.4
"""A target that moves faster, or further at once, has jumped, and is not expected to keep going."""
_GLANCE_S = 0.1
"""The stretch over which a driver reads the road's slope."""


class Aim(NamedTuple):
    """A place to make for, if any, and the velocity that keeps up with it."""

    place: Floats | None
    velocity: Floats


def padded(point: Sequence[float]) -> Floats:
    """A point in three dimensions."""
    return np.array([*point, 0.0, 0.0, 0.0][:3])


def aim(state: State, before: State | None, ahead_s: float, rate_hz: float) -> Aim:
    """Where the cursor should be `ahead_s` after `state`, which is when a command given now takes effect."""
    task = state.task
    if task.phase == "move" and task.road is not None:
        return _drive(task.road, state.cursor.pos[0], task.radius, ahead_s)
    if task.phase != "move" or task.target is None:
        return Aim(None, np.zeros(3))
    target = padded(task.target)
    if before is None or before.task.target in (None, task.target) or before.sample >= state.sample:
        return Aim(target, np.zeros(3))
    moved = target - padded(before.task.target or ())
    took_s = (state.sample - before.sample) / rate_hz
    if math.hypot(*moved) > min(_JUMP_DISTANCE, _JUMP_SPEED * took_s):
        return Aim(target, np.zeros(3))
    return Aim(target + moved * (ahead_s / took_s), moved / took_s)


def goal(state: State) -> Floats | None:
    """The direction of the running trial's class, from its cue on. None where there is no such trial."""
    task = state.task
    if task.label is None or task.phase not in ("cue", "delay", "move"):
        return None
    place = padded((task.choices or {}).get(task.label) or task.target or ())
    if not place.any():  # A class with no place gets a direction of its own, the same in every run.
        angle = math.radians(zlib.crc32(task.label.encode()) % 360)
        return padded((math.cos(angle), math.sin(angle)))
    return place / math.hypot(*place)


def _drive(road: Road, car: float, half_width: float, ahead_s: float) -> Aim:
    """Follow the branch that has the coins and not the obstacles, or else the nearer one."""

    def centre(branch: list[float], at_s: float) -> float:
        return float(np.interp(at_s, road.ahead_s, branch))

    def count(things: list[list[float]], branch: list[float]) -> int:
        return sum(abs(x - centre(branch, at_s)) <= half_width for x, at_s in things)

    def cost(branch: list[float]) -> tuple[int, float]:
        return count(road.obstacles, branch) - count(road.coins, branch), abs(centre(branch, ahead_s) - car)

    branch = road.left if road.left == road.right else min(road.left, road.right, key=cost)
    slope = (centre(branch, ahead_s + _GLANCE_S / 2) - centre(branch, ahead_s - _GLANCE_S / 2)) / _GLANCE_S
    return Aim(padded([centre(branch, ahead_s)]), padded([slope]))
