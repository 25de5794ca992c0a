"""The simulated subject, who sees the published states and means to move."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from bci_rt.arrays import Floats
from bci_rt.config.sim import SimSettings
from bci_rt.messages.state import State
from bci_rt.sim.aim import Aim, aim, goal, padded

REACH_SPEED = 1.0
"""Workspace units a second, far from the target. The cortex's sizes are stated for this speed."""
_TRIAL_SPEED = 1.5
"""A cued reach is prepared and has a deadline, so it is brisker."""
_TOP_SPEED = 2.0
_APPROACH = 0.3
"""The distance within which the subject slows down."""
_SMOOTH_S = 0.06
_WOBBLE = 0.2
"""Motor noise, as a share of the speed."""
_WOBBLE_S = 0.3
"""How long motor noise keeps its direction."""
_WELL_INSIDE = 0.85
"""The share of a cell's half-width within which the subject clicks."""
_SURE_S = 0.05
"""How long the cursor is seen there before a click."""
_CLICK_S = 0.4
"""How long a click is tried."""
_RECOVERY_S = 0.3
"""The pause after a click."""
_PATIENCE_S = 1.0
"""How long a frozen screen holds the subject's attention."""


class Intention(NamedTuple):
    """What the cortex is told. Both have three dimensions, whatever the task has."""

    velocity: Floats
    goal: Floats
    """The direction of the trial's class, or without classes the velocity, at most 1 long."""
    click: float = 0.0
    """From 0 to 1."""


class _Sight(NamedTuple):
    tick: int
    state: State
    travelled: Floats
    """How far the subject's own commands had carried the hand when this state was shown."""


class Subject:
    """Steers for the target from delayed sight, allowing for the commands that have yet to show."""

    def __init__(
        self, settings: SimSettings, tick_s: float, rng: np.random.Generator, by_cue: bool = False
    ) -> None:
        self._tick_s = tick_s
        self._rng = rng
        self._rate_hz = settings.rate_hz
        self._delay_ticks = round(settings.visual_delay_s / tick_s)
        self._lead_ticks = round(settings.lead_s / tick_s)
        self._follow_share = -math.expm1(-tick_s / _SMOOTH_S)
        self._wobble_keep = math.exp(-tick_s / _WOBBLE_S)
        self._tick = 0
        self._coming: deque[_Sight] = deque()
        self._seen: _Sight | None = None
        self._before: State | None = None
        self._velocity = np.zeros(3)
        self._goal = np.zeros(3)
        self._wobble = np.zeros(3)
        self._planned = np.zeros(3)
        """The sum of all movement that has been intended."""
        self._travelled = np.zeros(3)
        """The part of that which the hand has carried out."""
        self._on_the_way = deque([self._velocity] * self._lead_ticks)
        self.hand_velocity = self._velocity
        """The intention of `lead_s` ago, which the hand carries out now."""
        self._pointer: Aim | None = None
        self._by_cue = by_cue
        self._on_target_s = 0.0
        self._click = 0.0
        self._clicks_seen = 0
        self._presses = deque([False] * self._lead_ticks)
        self._since_click_s = math.inf
        self.clicking = False
        """Whether the subject means to click."""
        self.button = False
        """Whether the hand does so, which is `lead_s` later."""

    def see(self, state: State) -> None:
        self._coming.append(_Sight(self._tick, state, self._travelled))

    def obey(self, pointer: Aim) -> None:
        """From now on, take the aim from a person instead of the task."""
        self._pointer = pointer

    def step(self) -> Intention:
        """Live for one tick."""
        while self._coming and self._coming[0].tick + self._delay_ticks <= self._tick:
            self._before = self._seen.state if self._seen else None
            self._seen = self._coming.popleft()
        wish, direction = self._wish()
        self.clicking = self._is_clicking()
        self._presses.append(self.clicking)
        self.button = self._presses.popleft()
        self._click += self._follow_share * (self.clicking - self._click)
        if self._click <= 1e-6:
            self._click = 0.0
        self._velocity = _within(self._velocity + self._follow_share * (wish - self._velocity), _TOP_SPEED)
        if direction is None:
            direction = _within(self._velocity / REACH_SPEED, 1.0)
        self._goal = self._goal + self._follow_share * (direction - self._goal)
        self._on_the_way.append(self._velocity)
        self.hand_velocity = self._on_the_way.popleft()
        self._planned = self._planned + self._velocity * self._tick_s
        self._travelled = self._travelled + self.hand_velocity * self._tick_s
        self._tick += 1
        return Intention(self._velocity, self._goal, self._click)

    def _is_clicking(self) -> bool:
        """On cue where calibration gives one, and otherwise in a grid's target, until it is seen to count."""
        self._since_click_s += self._tick_s
        state = self._seen.state if self._seen else None
        if state and state.clicks != self._clicks_seen:
            self._clicks_seen = state.clicks
            self._since_click_s = max(self._since_click_s, _CLICK_S)
        if state is None or not state.task.grid or state.task.grid.dwell is not None:
            return False
        if state.mode == "watch" or (state.mode == "hand" and self._by_cue):
            return state.clicking
        task = state.task
        away = max(map(abs, np.subtract(task.target, state.cursor.pos))) if task.target else math.inf
        there = state.status == "ok" and away < _WELL_INSIDE * task.radius
        self._on_target_s = self._on_target_s + self._tick_s if there else 0.0
        if self._on_target_s >= _SURE_S and self._since_click_s > _CLICK_S + _RECOVERY_S:
            self._since_click_s = 0.0
        return self._since_click_s < _CLICK_S

    def _wish(self) -> tuple[Floats, Floats | None]:
        """The velocity that the subject would like, and the direction of the trial's class."""
        if self._pointer is not None and self._pointer.place is None:
            return self._pointer.velocity, None
        seen = self._seen
        age_ticks = self._tick - seen.tick if seen else math.inf
        if seen is None or (age_ticks - self._delay_ticks) * self._tick_s > _PATIENCE_S:
            return np.zeros(3), None
        if self._pointer is not None:
            return self._steer(seen, self._pointer), None
        if seen.state.status != "ok" or seen.state.mode == "rest":
            return np.zeros(3), None
        ahead_s = (age_ticks + self._lead_ticks) * self._tick_s + _SMOOTH_S
        wish = self._steer(seen, aim(seen.state, self._before, ahead_s, self._rate_hz))
        return self._wobbled(wish, len(seen.state.cursor.pos)), goal(seen.state)

    def _steer(self, seen: _Sight, target: Aim) -> Floats:
        """The target's own velocity, plus a pull that is full far from it and fades within `_APPROACH`."""
        if target.place is None:
            return target.velocity
        unseen = self._planned - seen.travelled + self._velocity * _SMOOTH_S
        error = target.place - padded(seen.state.cursor.pos) - unseen
        distance = math.sqrt(error @ error) + 1e-12
        speed = REACH_SPEED if seen.state.task.label is None else _TRIAL_SPEED
        return target.velocity + error * (speed * math.tanh(distance / _APPROACH) / distance)

    def _wobbled(self, wish: Floats, dims: int) -> Floats:
        """With motor noise: a first-order autoregressive process of unit variance, scaled by the speed."""
        kick = self._rng.standard_normal(3) * math.sqrt(1 - self._wobble_keep**2)
        self._wobble = self._wobble * self._wobble_keep + kick
        self._wobble[dims:] = 0
        return wish + self._wobble * (_WOBBLE * math.sqrt(wish @ wish))


def _within(vector: Floats, limit: float) -> Floats:
    length = math.sqrt(vector @ vector)
    if length < 1e-9:
        return np.zeros(3)  # left to decay, it would turn subnormal and slow everything that it touches
    return vector if length <= limit else vector * (limit / length)
