"""An endless road: low-passed white noise, with splits, coins and obstacles, laid a stretch at a time."""

from collections import deque
from math import pi, sin
from random import Random
from typing import NamedTuple

import numpy as np

SPACING_S = 0.05
"""The time from one point of the road to the next."""
_STRETCH = 200
"""How many points are laid at a time."""
_SPLIT = range(100, 180)
"""The points of a stretch over which the road may split."""
_COIN_EVERY = 20
_SPLIT_SHARE = 0.6
"""The share of stretches that have a split."""
_BRANCH_OFFSET = 0.36
"""How far each branch strays from the centre."""
_SWAY = 0.25
"""The standard deviation of the road's centre."""
_LIMIT = 0.55
"""The farthest that the road's centre goes, in a workspace that is 2 wide."""


class RoadPoint(NamedTuple):
    """The road at one moment. Without a split its branches coincide."""

    left: float
    right: float
    best: float
    """The branch that has the coins and no obstacle."""
    coin: bool
    obstacle: float | None


class Track:
    """The points from the car onwards."""

    def __init__(self, cutoff_hz: float, random: Random) -> None:
        # Loading scipy.signal takes most of a second, which only this task should pay for.
        from scipy import signal

        self._random = random
        self._filter = signal.sosfilt
        self._sections = signal.butter(3, cutoff_hz, fs=1 / SPACING_S, output="sos")
        self._state = np.zeros((len(self._sections), 2))
        response = signal.sosfilt(self._sections, signal.unit_impulse(10_000))
        self._scale = _SWAY / float(np.linalg.norm(response))
        self.points: deque[RoadPoint] = deque()
        self._lay()

    def pass_point(self) -> RoadPoint:
        """Drive on by one point, and return the point that the car is now on."""
        self.points.popleft()
        if len(self.points) < _STRETCH // 2:
            self._lay()
        return self.points[0]

    def _lay(self) -> None:
        noise = [self._random.gauss(0.0, self._scale) for _ in range(_STRETCH)]
        sway, self._state = self._filter(self._sections, noise, zi=self._state)
        centres = (_LIMIT * np.tanh(sway / _LIMIT)).tolist()
        side = self._random.choice((-1, 1)) if self._random.random() < _SPLIT_SHARE else 0
        self.points.extend(_point(index, centre, side) for index, centre in enumerate(centres))


def _point(index: int, centre: float, side: int) -> RoadPoint:
    """`side` is that of the good branch, or 0 in a stretch with no split."""
    split = side != 0 and index in _SPLIT
    offset = _BRANCH_OFFSET * sin(pi * (index - _SPLIT.start) / len(_SPLIT)) ** 2 if split else 0.0
    blocked = split and index == _SPLIT.start + len(_SPLIT) // 2
    return RoadPoint(
        left=round(centre - offset, 3),
        right=round(centre + offset, 3),
        best=round(centre + side * offset, 3),
        coin=index % _COIN_EVERY == _COIN_EVERY - 1,
        obstacle=round(centre - side * offset, 3) if blocked else None,
    )
